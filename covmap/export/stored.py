"""Reading back a map that `run`, `place` or `batch` left in a folder."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from numpy.typing import NDArray
from pydantic import ValidationError
from pyproj import CRS
from rasterio.errors import RasterioError
from rasterio.windows import Window

from covmap.errors import InputError, WarningLog, listing
from covmap.export.folders.records import Record, read_record
from covmap.export.layers import LAYERS, MapContent
from covmap.export.result import SUMMARY_FORMAT_VERSION, FieldTable, Result
from covmap.geo.grid import WGS84, Grid, in_crs
from covmap.geo.regrid import grid_of_file, stride_for, thinning
from covmap.radio.budget import band_of

_WINDOW_CELLS = 4096
_MOST_SHOWN_CELLS = 17_000_000


def read_map(folder: Path, warnings: WarningLog) -> tuple[dict[str, Any], Result, "StoredRasters"]:
    """What its summary.json holds, the same as a `Result`, and its layers."""
    if folder.is_file() and (folder.name == "summary.json" or (folder.suffix == ".tif" and folder.stem in LAYERS)):
        folder = folder.parent
    if not folder.is_dir():
        what = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {what}. Give a folder that run or place has written.")
    record = read_record(folder / "summary.json")
    if not record:
        inner = sorted(str(path.parent) for path in folder.glob("*/summary.json"))
        hint = f"Did you mean {listing(inner)}?" if inner else "Give a folder that run or place has written."
        raise InputError(f"{folder} holds no map: it has no summary.json from covmap. {hint}")
    if record.keys["format_version"] not in range(1, SUMMARY_FORMAT_VERSION + 1):
        raise InputError(f"{folder} was written by a later covmap. Upgrade to open it.")
    names = tuple(name for name in LAYERS if f"{name}.tif" in record.files and (folder / f"{name}.tif").is_file())
    fields = _read_fields(folder / "fields.gpkg", warnings) if "fields" in record.keys else None
    try:
        return record.keys, Result.of(record.keys, names, fields), StoredRasters(folder, record, names, warnings)
    except (ValidationError, TypeError) as error:
        key = ".".join(map(str, error.errors()[0]["loc"])) if isinstance(error, ValidationError) else "messages"
        raise InputError(f"{folder / 'summary.json'} was changed, and its {key} is missing or wrong.") from None


@dataclass(frozen=True)
class StoredRasters:
    """The `Rasters` of a folder."""

    folder: Path
    record: Record
    names: tuple[str, ...]
    warnings: WarningLog

    @cached_property
    def grid(self) -> Grid:
        if not self.names:
            raise InputError(f'The map in {self.folder} has no GeoTIFF. Run it again with "margin" in output.layers.')
        return grid_of_file(self._checked("margin" if "margin" in self.names else self.names[0]), str(self.folder))

    def windows(self) -> list[Grid]:
        return self.grid.tiles(_WINDOW_CELLS)

    def read(self, name: str, window: Grid) -> NDArray:
        path, layer = self._checked(name), LAYERS[name]
        try:
            with rasterio.open(path.absolute()) as raster:
                if raster.shape != self.grid.shape:
                    raise InputError(f"{path} no longer has the cells of the map's other layers. Run its plan again.")
                values = raster.read(1, window=Window.from_slices(*window.slices_in(self.grid)), masked=True)
        except RasterioError:
            raise InputError(f"{path} is damaged. Run its plan again.") from None
        return values.astype(layer.dtype).filled(layer.nodata)

    def content(self, result: Result) -> MapContent:
        """The bands alone, on level ground: a folder holds no heights."""
        if "margin" not in self.names:
            raise InputError(
                f'The map in {self.folder} has no margin.tif. Run it again with "margin" in output.layers.'
            )
        stride = stride_for(self.grid, _MOST_SHOWN_CELLS)
        grid = self.grid.thinned(stride)
        margin_db = np.empty(grid.shape, np.float32)
        for window in self.windows():
            picked, target = thinning(window, self.grid, stride)
            margin_db[target] = self.read("margin", window)[picked]
        known, layers = ~np.isnan(margin_db), {"bands": band_of(margin_db)}
        ground_m = np.where(known, np.float32(0), np.float32(np.nan))
        return MapContent(
            result, grid, stride, layers.__getitem__, known.astype(np.uint16), np.zeros_like(known), grid, ground_m
        )

    def _checked(self, name: str) -> Path:
        path = self.folder / f"{name}.tif"
        if name not in self._states:
            self._states[name] = self.record.files[path.name].state_of(path)
        if self._states[name] == "damaged":
            raise InputError(f"{path} was cut short. Run its plan again.")
        if self._states[name] == "edited":
            self.warnings.warn("result-edited", f"{path} was changed after covmap wrote it, and is read as it is now.")
        return path

    @cached_property
    def _states(self) -> dict[str, str]:
        return {}


def _read_fields(path: Path, warnings: WarningLog) -> FieldTable | None:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    from covmap.tables.formats.gis_files import private_copy
    from covmap.tables.formats.kinds import GEOPACKAGE

    rows: list[dict[str, Any]] = []
    shapes = []
    try:
        with private_copy(path.absolute(), GEOPACKAGE, str(path)) as copy:
            names = [name for name, _ in pyogrio.list_layers(copy)]
            # Beside `fields`, the other layers repeat its rows. covmap 0.1 wrote only those for mixed kinds.
            layers = [pyogrio.raw.read(copy, name) for name in (["fields"] if "fields" in names else names)]
    except (DataLayerError, DataSourceError, InputError):
        layers = []
    for meta, _, wkb, columns in layers:
        if wkb is None or not {"name", "covered_fraction"} <= set(meta["fields"]):  # such as QGIS's table of styles
            continue
        located = in_crs(shapely.from_wkb(wkb), CRS(meta["crs"]), WGS84)
        for shape, *cells in zip(located, *map(np.ndarray.tolist, columns), strict=True):
            row = {key: None if _is_blank(cell) else cell for key, cell in zip(meta["fields"], cells, strict=True)}
            if shape and row["covered_fraction"] is not None:  # a row that was added in a GIS has no share
                rows.append(row | {"name": str(row["name"])})
                shapes.append(shape)
    if not rows:
        warnings.warn("fields-unreadable", f"{path} cannot be read, so the fields are not listed one by one.")
        return None
    return FieldTable({key: [row.get(key) for row in rows] for key in rows[0]}, np.array(shapes, object))


def _is_blank(cell: object) -> bool:
    return isinstance(cell, float) and math.isnan(cell)
