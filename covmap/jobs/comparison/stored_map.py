"""A map as `run`, `place` or `batch` left it in a folder."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.errors import RasterioError
from rasterio.windows import Window
from scipy.spatial import KDTree

from covmap.errors import InputError, WarningLog, listing, recorded_messages
from covmap.export.folders.records import read_record
from covmap.geo.grid import GEOD, Coordinates, Grid
from covmap.geo.regrid import grid_of_file, regrid
from covmap.jobs.coverage.summary import SUMMARY_FORMAT_VERSION
from covmap.plan.sections.land import FRAMING_KEYS

_KEYS = {"covered_km2", "sites", "settings", "attribution", "warnings"}
_RIM_CELLS = 1.5


@dataclass(frozen=True)
class StoredMap:
    label: str
    folder: Path
    summary: dict[str, Any]
    grid: Grid

    @classmethod
    def open(cls, label: str, given: str | os.PathLike[str], warnings: WarningLog) -> "StoredMap":
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"{label} should be a folder of results. Write the map first, and give its folder.")
        folder = Path(given)
        if folder.is_file() and folder.name in ("summary.json", "margin.tif"):
            folder = folder.parent
        if not folder.is_dir():
            what = "is a file" if folder.exists() else "does not exist"
            raise InputError(f"{folder} {what}. compare takes two folders that run or place has written.")
        record = read_record(folder / "summary.json")
        if not record or not record.keys.keys() >= _KEYS:
            inner = sorted(str(path.parent) for path in folder.glob("*/summary.json"))
            hint = f"Did you mean {listing(inner)}?" if inner else "Give a folder that run or place has written."
            raise InputError(f"{folder} holds no map: it has no summary.json from covmap. {hint}")
        if record.keys["format_version"] not in range(1, SUMMARY_FORMAT_VERSION + 1):
            raise InputError(f"{folder} was written by a later covmap. Upgrade to compare it.")
        path = folder / "margin.tif"
        if not path.is_file() or path.name not in record.files:
            raise InputError(f'The map in {folder} has no margin.tif. Run it again with "margin" in output.layers.')
        state = record.files[path.name].state_of(path)
        if state == "damaged":
            raise InputError(f"{path} was cut short. Run its plan again.")
        if state == "edited":
            warnings.warn("result-edited", f"{path} was changed after covmap wrote it, and is compared as it is now.")
        return cls(label, folder, record.keys, grid_of_file(path, label))

    @property
    def area_keys(self) -> dict[str, Any]:
        return self.summary["settings"]["area"]

    @property
    def is_framed(self) -> bool:
        return bool(self.area_keys.keys() & FRAMING_KEYS)

    @property
    def is_cut_short(self) -> bool:
        """Whether its coverage goes on past its radius."""
        return any(message.code == "cut-by-radius" for message in recorded_messages(self.summary))

    def margin_db(self, window: Grid) -> NDArray[np.float32]:
        """On a window of any grid."""
        path, values = self.folder / "margin.tif", np.full(window.shape, np.nan, np.float32)
        try:
            with rasterio.open(path.absolute()) as raster:

                def read(part: Grid) -> list[NDArray]:
                    found = raster.read(1, window=Window.from_slices(*part.slices_in(self.grid)), out_dtype="float32")
                    return [np.where(found == raster.nodata, np.nan, found)]

                regrid(self.grid, read, window, [values], np.nan)
        except RasterioError:
            raise InputError(f"{path} is damaged. Run its plan again.") from None
        return values

    def is_out_of_range(self, lons: Coordinates, lats: Coordinates) -> NDArray[np.bool_]:
        """Which of these nodata places are beyond every site's radius, rather than unknown or off the plan's area."""
        radius_m = 1000 * self.area_keys["radius_km"] - _RIM_CELLS * self.area_keys["resolution_m"]
        beyond = self._sites.query(_on_ellipsoid_m(lons, lats))[0] > 0.995 * radius_m  # a map's scale is not quite true
        if self.is_framed:
            with np.errstate(invalid="ignore"):
                cols, rows = np.array(self.grid.position(lons, lats)) + 0.5
            beyond &= (cols >= 0) & (cols < self.grid.width) & (rows >= 0) & (rows < self.grid.height)
        return np.asarray(beyond)

    @cached_property
    def _sites(self) -> KDTree:
        return KDTree(_on_ellipsoid_m(*np.array([(site["lon"], site["lat"]) for site in self.summary["sites"]]).T))


def _on_ellipsoid_m(lons: Coordinates, lats: Coordinates) -> NDArray[np.float64]:
    """Earth-centred x, y and z on WGS84, between which a straight line is as good as the way along the ground."""
    lon, lat, squared_eccentricity = np.radians(lons), np.radians(lats), GEOD.es
    normal_m = GEOD.a / np.sqrt(1 - squared_eccentricity * np.sin(lat) ** 2)
    directions = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - squared_eccentricity) * np.sin(lat)
    return np.column_stack([normal_m * each for each in directions])
