"""The public face of a comparison, and its files."""

import os
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from covmap.export.folders.destination import Destination
from covmap.export.gis.geotiff import style_of, tags_of, write_raster
from covmap.export.gis.vectors import band_outlines, placed, vector_crs, write_features
from covmap.export.layers import RasterFormat
from covmap.export.pages.comparison_page import ComparedCells, comparison_page
from covmap.export.style.colours import CHANGE_CLASSES, GAINED, LOST, MARGIN_STEPS, NOT_COMPARED
from covmap.export.wording.words import km2_text
from covmap.geo.regrid import stride_for, thinning
from covmap.jobs.comparison import cell_changes
from covmap.jobs.comparison.cell_changes import ChangeRasters
from covmap.jobs.coverage.result import RasterResult

_LAYERS = {
    "margin_change": RasterFormat("margin_change", "Margin of B less margin of A", "dB", np.nan),
    "coverage_change": RasterFormat(
        "coverage_change", "Covered in neither (0), lost (1), gained (2), covered in both (3)", "", NOT_COMPARED
    ),
}
_FILES = (
    *(f"{name}.{kind}" for name in _LAYERS for kind in ("tif", "qml")),
    *("coverage_change.gpkg", "comparison.html"),
)


def comparison_destination(folder: Path, compared: list[Path], overwrite: bool) -> Destination:
    inputs = [each / name for each in compared for name in ("summary.json", "margin.tif", "fields.gpkg")]
    return Destination(folder, {"comparison.json": _FILES}, inputs, overwrite)


class Comparison(RasterResult):
    """What `compare` found, with the layers "margin_change" and "coverage_change". In Jupyter it shows itself as a map.

    Folders that were compared must stay as they are while it is in use.
    """

    def __init__(self, changes: ChangeRasters, summary: dict[str, Any], field_shapes: list[Any]) -> None:
        super().__init__(changes, _LAYERS)
        self._changes, self._field_shapes = changes, field_shapes
        self.summary = summary
        """What comparison.json holds."""

    def __repr__(self) -> str:
        return f"<Comparison: {km2_text(self.summary['gained_km2'])} gained, {km2_text(self.summary['lost_km2'])} lost>"

    def _repr_html_(self) -> str:
        from covmap.export.pages.offline_page import inline_frame

        return inline_frame(self._page())

    def write(self, folder: str | os.PathLike[str] = "outputs/comparison", *, overwrite: bool = False) -> list[Path]:
        """Write the two layers, their polygons, comparison.html and comparison.json.

        Args:
            folder: Where to.
            overwrite: Whether to replace files that covmap did not write, or that were edited.

        Returns:
            The files that were written.
        """
        changes, summary = self._changes, self.summary
        compared = [each.folder for each in (changes.a, changes.b) if each.folder]
        destination = comparison_destination(Path(folder), compared, overwrite)
        with destination.writing({"comparison.json": summary}) as staging:
            classes = [(value, colour, label) for value, (colour, label) in CHANGE_CLASSES.items()]
            for name, layer in _LAYERS.items():
                tags = tags_of(name, {key: value for key, value in summary.items() if key != "sites"})
                colours = None if name == "margin_change" else {value: colour for value, colour, _ in classes}
                read = partial(changes.read, name)
                write_raster(staging / f"{name}.tif", layer, read, changes.windows(), changes.grid, tags, colours)
                (staging / f"{name}.qml").write_bytes(style_of(classes if colours else MARGIN_STEPS, not colours))
            self._write_polygons(staging / "coverage_change.gpkg")
            (staging / "comparison.html").write_text(self._page(), "utf-8")
        return [Path(folder, name) for name in (*_FILES, "comparison.json")]

    @cached_property
    def _overview(self) -> ComparedCells:
        """As many of the cells that sites can reach as pictures can show."""
        grid = self._changes.within_reach()
        stride = stride_for(grid, cell_changes.WHOLE_CELLS)
        shown = grid.thinned(stride)
        classes, margins_db = (
            np.full(shown.shape, NOT_COMPARED, np.uint8),
            np.full((2, *shown.shape), np.nan, np.float32),
        )
        for window in filter(None, map(grid.overlap, self._changes.windows())):
            (picked, target), cells = thinning(window, grid, stride), self._changes.cells(window)
            classes[target] = cells.classes[picked]
            margins_db[0][target], margins_db[1][target] = cells.margin_a_db[picked], cells.margin_b_db[picked]
        return ComparedCells(shown, stride, classes, margins_db)

    def _write_polygons(self, path: Path) -> None:
        grid, _, classes, _ = self._overview
        outlines = band_outlines(classes * np.isin(classes, (GAINED, LOST)))
        words = ["gained" if kind == GAINED else "lost" for kind in outlines]
        columns = {"change": words, "area_km2": [self.summary[f"{word}_km2"] for word in words]}
        crs = vector_crs(self._changes.a.result) or vector_crs(self._changes.b.result) or grid.crs
        credits = self.summary["attribution"]
        write_features(path, "coverage_change", placed(outlines, grid, crs), columns, crs, credits, "MultiPolygon")

    def _page(self) -> str:
        return comparison_page(self.summary, self._overview, self._field_shapes)
