"""A finished map, as the jobs that build on one use it: its cells, its pictures and its files."""

import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covmap.errors import InputError, SilentWarningLog
from covmap.export.content import RASTER_LAYERS, FieldTable, MapContent
from covmap.export.finishing import finisher, write_figure, write_page
from covmap.export.folders.destination import Destination
from covmap.export.folders.records import read_record
from covmap.export.gis.geotiff import qgis_style, tags_of, write_geotiff, write_raster
from covmap.geo.grid import Grid
from covmap.geo.regrid import part_under
from covmap.jobs.coverage.layers import Layers, layer_names
from covmap.jobs.coverage.store import BestServerStore
from covmap.jobs.inputs import inputs_of, pattern_files
from covmap.parallel.sidecar import Sidecar, working_with
from covmap.parallel.threads import run_with_helper_thread
from covmap.plan.schema import Plan
from covmap.plan.sections.output import LAYERS
from covmap.progress import Progress
from covmap.scene.radio_setup import radio_of
from covmap.scene.scene import Scene
from covmap.scene.site_maps import SitePowers, site_files
from covmap.tables.network.sites import read_sites

if TYPE_CHECKING:
    import folium
    from matplotlib.figure import Figure

Writers = dict[str, Callable[[Path], object]]
_EXPORTS = {"kmz": "map.kmz", "gpkg": "bands.gpkg", "geojson": "bands.geojson", "map": "map.html", "png": "map.png"}
_FIRST = ("map.png", "bands.gpkg", "bands.geojson", "map.html")  # so that a sidecar is never kept waiting
_SITE_POWER = replace(RASTER_LAYERS["rx_power"], description="Uplink power received at this one site")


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
    wanted, quiet = plan.output.layers or LAYERS, SilentWarningLog()
    radio, is_corrected = radio_of(plan, quiet), bool(plan.calibration.correction or plan.calibration.correction_json)
    rasters = [name for name in layer_names(plan, radio, is_corrected) if name in wanted]
    names = [f"{name}.{kind}" for name in rasters for kind in ("tif", "qml")]
    names += [file for layer, file in _EXPORTS.items() if layer in wanted]
    names += ["fields.csv", "fields.gpkg"] if plan.area.fields else []
    names += ["proposal.html"] if plan.area.fields and "proposal" in wanted else []
    if "sites" in wanted and plan.sites:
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
        self.scene, self.store, self.summary, self.fields = scene, store, summary, fields
        summary["settings"]["output"].pop("basemap_url", None)  # it may hold a key, and only the page needs it
        self._site_powers = site_powers
        self.layers = Layers(scene, grid, store)

    def to_folium(self) -> "folium.Map":
        from covmap.export.pages.web_map import build_web_map

        return build_web_map(**self._page_parts())

    def to_figure(self) -> "Figure":
        from covmap.export.figures.map_figure import build_figure

        return build_figure(**self._figure_parts())

    def _page_parts(self) -> dict[str, Any]:
        from covmap.export.pages.page_parts import page_parts

        parts = page_parts(self.content)
        return parts | {"output_keys": parts["output_keys"] | {"basemap_url": self.scene.plan.output.basemap_url}}

    def _figure_parts(self) -> dict[str, Any]:
        from covmap.export.figures.backdrop import figure_parts

        return figure_parts(self.content)

    def write(
        self,
        folder: Path,
        more: Writers,
        beside: Mapping[str, tuple[dict[str, Any], Writers]],
        progress: Progress,
        overwrite: bool = False,
    ) -> list[Path]:
        """`more` files are part of the map. `beside` has the results that arrive with it: their records and files."""
        sidecar = finisher()
        results = {**beside, "summary.json": (self.summary, self._writers(sidecar) | more)}
        own = results["summary.json"][1]
        writers = own | {name: write for _, files in beside.values() for name, write in files.items()}
        names = {record: list(files) for record, (_, files) in results.items()}
        outdates = _comparison_in(folder) + ([] if self._is_placed_in(folder) else ["placement.json"])
        patterns = [pattern.path for site in self.scene.sites if (pattern := site.gateway.antenna.pattern)]
        destination = Destination(folder, names, inputs_of(self.scene.plan, *patterns), overwrite, outdates)
        records = {record: keys for record, (keys, _) in results.items()}
        with destination.writing(records) as staging, working_with(sidecar):
            progress("Writing results", 0, len(writers))
            # Drawing is mostly Python and compressing is mostly not, so they run well side by side.
            order = dict.fromkeys(name for name in (*_FIRST, *reversed(writers)) if name in writers)
            side_by_side = self.layers.stride == 1 and "map.png" in own
            if side_by_side:
                _ = self.content  # made before the threads start, since they share it and the store has no lock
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

    def _writers(self, sidecar: Sidecar) -> Writers:
        wanted = self.scene.plan.output.layers or LAYERS
        writers: Writers = {}
        for name in (name for name in self.layers.names if name in wanted):
            writers[f"{name}.tif"] = partial(self._write_layer, name)
            writers[f"{name}.qml"] = partial(Path.write_bytes, data=qgis_style(name, self.summary))
        if self._site_powers:
            for number, file in enumerate(site_files(self.scene.sites), 1):
                writers[file] = partial(self._write_site, self._site_powers, number)
        if "kmz" in wanted:
            from covmap.export.gis.kmz import write_kmz

            writers["map.kmz"] = lambda path: write_kmz(path, self.content)
        if "gpkg" in wanted or "geojson" in wanted:
            from covmap.export.gis import vectors as polygons

            outlines = cache(lambda: polygons.band_outlines(self.content.layer("bands")))

            def write_bands(write: Callable[..., None], path: Path) -> None:
                sidecar.give(partial(write, path, self.summary, self.content.grid, outlines()))

            if "gpkg" in wanted:
                writers["bands.gpkg"] = partial(write_bands, polygons.write_band_geopackage)
            if "geojson" in wanted:
                writers["bands.geojson"] = partial(write_bands, polygons.write_band_geojson)
        if self.fields:
            from covmap.export.gis.vectors import vector_crs, write_fields_csv, write_fields_geopackage

            writers["fields.csv"] = partial(write_fields_csv, fields=self.fields)
            credits, crs = self.summary["attribution"], vector_crs(self.summary["settings"])
            writers["fields.gpkg"] = partial(write_fields_geopackage, fields=self.fields, credits=credits, crs=crs)
        if "proposal" in wanted and self.fields:
            from covmap.jobs.proposal import write_proposal

            writers["proposal.html"] = lambda path: write_proposal(path, self.scene, self.content)
        if "map" in wanted:
            writers["map.html"] = lambda path: sidecar.give(partial(write_page, path, self._page_parts()))
        if "png" in wanted:
            writers["map.png"] = lambda path: sidecar.give(partial(write_figure, path, self._figure_parts()))
        return writers

    def _write_layer(self, name: str, path: Path) -> None:
        layers = self.layers
        write_geotiff(path, name, partial(layers.read, name), layers.windows(), layers.grid, self.summary)

    def _write_site(self, powers: SitePowers, number: int, path: Path) -> None:
        grid, windows, site = self.layers.grid, self.layers.windows(), self.summary["sites"][number - 1]
        if len(windows) > 1:
            live = part_under(grid, powers.grids[number])
            windows = [window for window in windows if live and window.overlap(live)]
        tags = tags_of("sites", {**self.summary, "sites": [site]})
        write_raster(
            path, _SITE_POWER, lambda part: _SITE_POWER.rounded(powers.read(number, part)), windows, grid, tags
        )

    @cached_property
    def content(self) -> MapContent:
        return self.layers.content(self.summary, self.fields)
