"""The public face of a placement, and its files."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covmap.export.text_files import write_csv, write_plan
from covmap.export.wording.placement_words import outcome_in_words
from covmap.jobs.coverage.coverage_map import CoverageMap, Writers, check_map_folder
from covmap.jobs.coverage.result import Coverage
from covmap.parallel.workers import SecondProcess
from covmap.plan.loading import load_plan
from covmap.plan.paths import portable_keys, with_sites_file
from covmap.plan.schema import Plan
from covmap.progress import Progress, silent
from covmap.scene.surveyed import surveyed_keys

if TYPE_CHECKING:
    import geopandas as gpd

_PLACED_COMMENT = "The plan with the gateways that covmap place chose. Try: covmap run placed.toml"


def check_placement_folder(plan: Plan, overwrite: bool, folder: Path | None = None) -> None:
    beside = {"placement.json": ("sites.csv", "placed.toml", "curve.png", *_frames(plan))}
    check_map_folder(plan, folder or placement_folder(plan), overwrite, more=["proposal.html"], beside=beside)


def placement_folder(plan: Plan) -> Path:
    return Path(plan.output.dir or "outputs/placement")


def _placed_keys(plan: Plan, folder: Path, currency: str | None) -> dict[str, Any]:
    """The whole plan with the chosen sites. Its results go to a subfolder, so that the placement's stay."""
    keys = with_sites_file(portable_keys(plan, folder), "sites.csv")
    if currency:  # it may have come from the earlier sites file
        keys["place"] = keys.get("place", {}) | {"currency": currency}
    keys["output"] = keys.get("output", {}) | {"dir": "coverage"}
    if surveyed := surveyed_keys(plan):  # a calibration of 0.1 tells them only by its own comment and sites
        keys["calibration"] = keys.get("calibration", {}) | surveyed
    return keys


class Placement:
    """What `place` found. `coverage` is the chosen sites' run, and `summary` holds what placement.json does."""

    def __init__(self, found: CoverageMap, summary: dict[str, Any]) -> None:
        self._map, self.coverage, self.summary = found, Coverage(found), summary

    def __repr__(self) -> str:
        return f"<Placement: {outcome_in_words(self.summary)[0].removesuffix('.')}>"

    def _repr_html_(self) -> str:
        return self.coverage._repr_html_()

    @property
    def sites(self) -> "gpd.GeoDataFrame":
        """The rows of sites.csv."""
        import geopandas as gpd

        frame = gpd.GeoDataFrame(self.summary["sites"])
        return frame.set_geometry(gpd.points_from_xy(frame.lon, frame.lat), crs="EPSG:4326")

    def write(
        self, folder: str | os.PathLike[str] | None = None, *, progress: Progress = silent, overwrite: bool = False
    ) -> list[Path]:
        """Write the proposal, placed.toml, sites.csv, placement.json, curve.png and the maps.

        Args:
            folder: Where to. Default: the plan's `output.dir`.
            progress: Called with a stage's name, the steps done and the steps in all.
            overwrite: Whether to replace files that covmap did not write, or that were edited. Inputs never are.

        Returns:
            The files that were written.
        """
        return write_placement(self, Path(folder or placement_folder(self._map.scene.plan)), progress, overwrite)


def write_placement(
    placement: Placement, folder: Path, progress: Progress, overwrite: bool, second: SecondProcess | None = None
) -> list[Path]:
    found, summary, second = placement._map, placement.summary, second or SecondProcess()
    plan = found.scene.plan
    files: Writers = {
        "sites.csv": partial(_write_sites, rows=summary["sites"]),
        "placed.toml": lambda path: write_plan(path, _placed_keys(plan, folder, summary["currency"]), _PLACED_COMMENT),
        "curve.png": lambda path: second.give("covmap.export.figures.charts:write_curve", path, summary),
    }
    files |= {name: partial(Path.write_text, data=text, encoding="utf-8") for name, text in _frames(plan).items()}
    return found.write(folder, progress, overwrite, second, {"placement.json": (summary, files)})


def _frames(plan: Plan) -> dict[str, str]:
    """The data frames that placed.toml still names, by their files."""
    return load_plan(plan, {"sites": None}).tables.frames


def _write_sites(path: Path, rows: list[dict[str, Any]]) -> None:
    header = list(dict.fromkeys(key for row in rows for key in row))
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, header, ([row.get(key) for key in header] for row in rows), decimals=17)
