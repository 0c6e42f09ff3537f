"""A finished map, as the jobs that build on one use it: its cells, its pictures and its files."""

import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from covmap.errors import InputError, SilentWarningLog
from covmap.export.figures.backdrop import figure_parts, write_thumbnail
from covmap.export.folders.destination import Destination
from covmap.export.folders.records import read_record
from covmap.export.gis import vectors
from covmap.export.gis.geotiff import qgis_style, tags_of, write_raster
from covmap.export.layers import LAYERS, Layer, MapContent, MapSetup, layer_names
from covmap.export.proposal.layout import lay_out
from covmap.export.result import FieldTable, Result
from covmap.geo.grid import Grid
from covmap.geo.regrid import part_under
from covmap.jobs.coverage.layers import ComputedRasters
from covmap.jobs.coverage.store import BestServerStore
from covmap.jobs.inputs import inputs_of, pattern_files
from covmap.parallel.threads import run_with_helper_thread
from covmap.parallel.workers import SecondProcess
from covmap.plan.device_types import plan_for_type
from covmap.plan.schema import Plan
from covmap.progress import Progress, silent
from covmap.scene.radio_setup import radio_of
from covmap.scene.scene import Scene
from covmap.scene.site_maps import SitePowers, site_files
from covmap.tables.network.sites import read_sites

Writers = dict[str, Callable[[Path], object]]
_EXPORTS = {"kmz": "map.kmz", "gpkg": "bands.gpkg", "geojson": "bands.geojson", "map": "map.html", "png": "map.png"}
_FIRST = ("map.png", "proposal.html", "bands.gpkg", "bands.geojson", "fields.gpkg", "map.html")
"""So that a second process is never kept waiting."""
_WRITE_PAGE, _WRITE_FIGURE = "covmap.export.pages.web_map:write_page", "covmap.export.figures.map_figure:write_figure"
_WRITE_PROPOSAL = "covmap.export.proposal.drawing:write_proposal"
_SITE_POWER = replace(LAYERS["rx_power"], description="Uplink power received at this one site")


def map_folder(plan: Plan) -> Path:
    return Path(plan.output.dir or "outputs/coverage")


def check_map_folder(
    plan: Plan,
    folder: Path,
    overwrite: bool,
    more: Collection[str] = (),
    beside: Mapping[str, Collection[str]] | None = None,
    tables: Collection[object] = (),
) -> None:
    """Refuse before the work what `CoverageMap.write` would refuse after it."""
    wants, quiet = plan.output.wants, SilentWarningLog()
    radio, is_corrected = radio_of(plan, quiet), bool(plan.calibration.correction or plan.calibration.correction_json)
    rasters = [name for name in layer_names(MapSetup(plan_for_type(plan), radio, is_corrected)) if wants(name)]
    names = [f"{name}.{kind}" for name in rasters for kind in ("tif", "qml")]
    names += [file for layer, file in _EXPORTS.items() if wants(layer)]
    names += ["fields.csv", "fields.gpkg"] if plan.area.fields else []
    names += ["proposal.html"] if plan.area.fields and wants("proposal") else []
    if wants("sites") and plan.sites:
        with suppress(InputError):  # the job will say what is wrong with them
            names += site_files(read_sites(plan, radio.gateway, quiet))
    results = {**(beside or {}), "summary.json": [*names, *more]}
    inputs = inputs_of(plan, *tables, *(pattern_files(plan) if plan.sites and folder.is_dir() else ()))
    Destination(folder, results, inputs, overwrite, ["placement.json", *_comparison_in(folder)]).check()


def _comparison_in(folder: Path) -> list[str]:
    """One that lies beside a map is taken to speak of it, and leaves when the map is made anew."""
    return ["comparison.json"] if read_record(folder / "summary.json") else []


class CoverageMap:
    def __init__(
        self,
        scene: Scene,
        grid: Grid,
        store: BestServerStore,
        summary: dict[str, Any],
        fields: FieldTable | None,
        site_powers: SitePowers | None = None,
    ) -> None:
        self.scene, self.store, self.fields, self._site_powers = scene, store, fields, site_powers
        self.layers = ComputedRasters(scene, grid, store)
        self.summary = summary
        """What summary.json will hold. Users may change it, and `refresh` brings `result` in line."""
        self.refresh()

    def refresh(self) -> None:
        self.result = Result.of(self.summary, self.layers.names, self.fields)

    @property
    def content(self) -> MapContent:
        return replace(self._content, result=self.result)

    @cached_property
    def _content(self) -> MapContent:
        return self.layers.content(self.result)

    def page_parts(self) -> dict[str, Any]:
        from covmap.export.pages.page_parts import page_parts

        return page_parts(self.content, self.scene.plan.output.basemap_url)

    def figure_parts(self) -> dict[str, Any]:
        return figure_parts(self.content)

    def write(
        self,
        folder: Path,
        progress: Progress = silent,
        overwrite: bool = False,
        second: SecondProcess | None = None,
        beside: Mapping[str, tuple[dict[str, Any], Writers]] | None = None,
    ) -> list[Path]:
        """`beside` has the results that arrive with the map: their records and files."""
        self.refresh()
        second, beside = second or SecondProcess(), beside or {}
        results = {**beside, "summary.json": (self.summary, self._writers(second))}
        own = results["summary.json"][1]
        writers = own | {name: write for _, files in beside.values() for name, write in files.items()}
        names = {record: list(files) for record, (_, files) in results.items()}
        outdates = _comparison_in(folder) + ([] if self._is_placed_in(folder) else ["placement.json"])
        patterns = [pattern.path for site in self.scene.sites if (pattern := site.gateway.antenna.pattern)]
        destination = Destination(folder, names, inputs_of(self.scene.plan, *patterns), overwrite, outdates)
        records = {record: keys for record, (keys, _) in results.items()}
        # Libraries save and restore the warning filters, which two threads can leave muddled.
        with destination.writing(records) as staging, second, warnings.catch_warnings():
            progress("Writing results", 0, len(writers))
            # Drawing is mostly Python and compressing is mostly not, so they run well side by side.
            order = dict.fromkeys(name for name in (*_FIRST, *reversed(writers)) if name in writers)
            side_by_side = self.layers.stride == 1 and "map.png" in own
            if side_by_side:
                _ = self._content  # made before the threads start, since they share it and the store has no lock
                # folium's imports hide this one themselves, but the other thread may put back the earlier filters.
                warnings.filterwarnings("ignore", "SOCKS support in urllib3")
            run_with_helper_thread(
                [partial(writers[name], staging / name) for name in order],
                side_by_side,
                lambda done: progress("Writing results", done, len(writers)),
            )
        return [folder / name for name in (*writers, *results)]

    def _is_placed_in(self, folder: Path) -> bool:
        """Whether the folder's placement chose these very sites, and found the same share covered."""

        def facts(keys: dict[str, Any]) -> object:
            sites = [
                (site["name"], *(round(site[key], 6) for key in ("lat", "lon", "height_m"))) for site in keys["sites"]
            ]
            return sorted(sites), round(keys.get("covered_fraction", -1), 6)

        placed, mapped = read_record(folder / "placement.json"), read_record(folder / "summary.json")
        if not placed or not mapped or placed.is_edited or mapped.is_edited:
            return False
        sections = ("radio", "gateway", "device", "model", "clutter", "soil")
        is_same_plan = all(mapped.keys["settings"].get(key) == self.summary["settings"].get(key) for key in sections)
        return is_same_plan and facts(placed.keys) == facts(self.summary)

    def _writers(self, second: SecondProcess) -> Writers:
        output, result = self.scene.plan.output, self.result
        writers: Writers = {}
        for layer in (LAYERS[name] for name in result.layer_names if output.wants(name)):
            writers[f"{layer.name}.tif"] = partial(self._write_layer, layer)
            writers[f"{layer.name}.qml"] = partial(Path.write_bytes, data=qgis_style(layer, result))
        if self._site_powers:
            for number, file in enumerate(site_files(self.scene.sites), 1):
                writers[file] = partial(self._write_site, self._site_powers, number)
        if output.wants("kmz"):
            from covmap.export.gis.kmz import write_kmz

            writers["map.kmz"] = lambda path: write_kmz(path, self.content)

        outlines = cache(lambda: vectors.band_outlines(self.content.layer("bands")))
        for name, write in (("gpkg", vectors.write_band_geopackage), ("geojson", vectors.write_band_geojson)):
            if output.wants(name):
                writers[f"bands.{name}"] = partial(
                    lambda write, path: second.give(write, path, result, self.content.grid, outlines()), write
                )
        if self.fields:
            writers["fields.csv"] = partial(vectors.write_fields_csv, fields=self.fields)
            writers["fields.gpkg"] = lambda path: second.give(
                vectors.write_fields_geopackage, path, self.fields, result
            )
        if self.fields and (output.wants("proposal") or result.placement):
            writers["proposal.html"] = lambda path: second.give(_WRITE_PROPOSAL, path, lay_out({"": self.content}))
        if output.wants("map"):
            writers["map.html"] = lambda path: second.give(_WRITE_PAGE, path, self.page_parts())
        if "batch" in self.summary:
            writers["thumbnail.png"] = lambda path: write_thumbnail(path, self.content)
        if output.wants("png"):
            writers["map.png"] = lambda path: second.give(_WRITE_FIGURE, path, self.figure_parts())
        return writers

    def _write_layer(self, layer: Layer, path: Path) -> None:
        rasters, classes = self.layers, layer.legend(self.result).classes
        # A colour table makes only nodata transparent, so it suits a layer only if all its other values have colours.
        colours = {int(each.least): each.colour for each in classes} if layer.nodata == 0 else None
        read, tags = partial(rasters.read, layer.name), tags_of(layer.name, self.summary)
        write_raster(path, layer, read, rasters.windows(), rasters.grid, tags, colours)

    def _write_site(self, powers: SitePowers, number: int, path: Path) -> None:
        grid, windows, site = self.layers.grid, self.layers.windows(), self.result.sites[number - 1]
        if len(windows) > 1:
            live = part_under(grid, powers.grids[number])
            windows = [window for window in windows if live and window.overlap(live)]
        tags = tags_of("sites", {**self.summary, "sites": [site.record()]})
        write_raster(
            path, _SITE_POWER, lambda part: _SITE_POWER.rounded(powers.read(number, part)), windows, grid, tags
        )
