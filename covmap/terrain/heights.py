"""A DEM file's values as heights in metres: its unit, and the voids that a value alone gives away.

What needs the ground around it, such as a fill of 0 or sea floor, is judged across files in `sheets`.
"""

import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError
from covmap.plan.sections.land import TerrainKeys, metres_per
from covmap.terrain.credibility import (
    HIGHEST_M,
    UNIT_REMEDY,
)
from covmap.terrain.download.copernicus import credits_for
from covmap.terrain.rasters.formats import RasterFile, StoredRaster
from covmap.terrain.rasters.mosaic import patches

_DEEPEST_M, _ABSURD_M = -11_100.0, 1e6
_LOW_MARKS = (-32768, -32767, -9999)
_HIGH_MARKS = (9999, 32767, 65535, 99999, 999999)
"""Voids where they cannot be heights."""
TALLEST_CLUTTER_M = 100.0
Role = Literal["terrain", "dsm", "heights"]
"""Bare ground (DTM), the tops of trees and roofs, or their heights above the ground (CHM)."""
# The names in English, German, French, Spanish, Czech and Swiss deliveries.
_ROLE_NAMES: dict[Role, str] = {
    "heights": r"chm|ndsm|ndom|mnh|mnc|vhm|canopy([-_ ]?height\w*)?",
    "dsm": r"dsm|b?dom|mns|mds|dmp|swisssurface3d|aster|alos",
    "terrain": r"dtm|dgm|mnt|mdt|dmr|swissalti3d",
}
_SATELLITE_DSM = re.compile(r"copernicus|srtm|nasadem|astgtm|aw3d|alpsml|_[13]arc_v\d|\.hgt$", re.IGNORECASE)


def role_by_name(raster: StoredRaster) -> Role | None:
    """Only a hint."""
    return _role_in(raster.stored.name)


def _role_in(name: str) -> Role | None:
    roles = (role for role, words in _ROLE_NAMES.items() if re.search(f"(?<![a-z])({words})(?![a-z])", name.lower()))
    return next(roles, None)


@dataclass(frozen=True)
class HeightFile(RasterFile):
    raw: StoredRaster
    keys: TerrainKeys
    remarks: set[str] = field(default_factory=set, compare=False)
    """What was assumed in the reads so far. Threads add to it; the main thread warns."""

    @classmethod
    def of(cls, raw: StoredRaster, keys: TerrainKeys) -> "HeightFile":
        if raw.is_picture:
            raise InputError(
                f"{raw.path} is a colour picture, not heights. Name the DEM it was made from. "
                "If one of its bands holds heights, save that band alone."
            )
        if raw.nodata == 0 and raw.offset == 0:  # the tag also blanks the sea, so its zeros are judged too
            raw = replace(raw, keeps_zeros=True)
        return cls(raw.path, raw.crs, raw.transform, raw.width, raw.height, raw, keys)

    @property
    def file(self) -> str:
        return self.raw.file

    def files_under(self, rows: slice, cols: slice) -> list[str]:
        return self.raw.files_under(rows, cols)

    @property
    def is_surface(self) -> bool:
        """By its name, its archive's, or those of the tiles behind a VRT."""
        files = self.files_under(slice(0, self.height), slice(0, self.width))
        names = [self.raw.stored.name, *(Path(file).name for file in files)]
        is_named = any(_SATELLITE_DSM.search(name) or _role_in(name) == "dsm" for name in names)
        return self.raw.driver == "SRTMHGT" or is_named or bool(credits_for([self.path]))

    def read(self, rows: slice, cols: slice) -> NDArray[np.float32]:
        """With NaN for all that can be told to be a void from its value alone."""
        raw = self.raw
        values = raw.read(rows, cols)
        scale, offset = raw.scale * self._unit_m, raw.offset * self._unit_m
        with np.errstate(over="ignore", invalid="ignore"):
            heights_m = values if (scale, offset) == (1, 0) else (values * np.float64(scale) + offset).astype("f4")
            marks = [*_LOW_MARKS, *(self.keys.nodata or ())]
            marks += [mark for mark in _HIGH_MARKS if mark * scale + offset > HIGHEST_M]
            marks += {"int16": [32767], "uint16": [65535]}.get(raw.dtype, [])
            low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
            for mark in np.array(marks, np.float32):
                if low <= mark <= high:
                    heights_m[values == mark] = np.nan
        heights_m[(heights_m < _DEEPEST_M) | (heights_m > _ABSURD_M)] = np.nan
        return heights_m

    def sample_m(self) -> NDArray[np.float32]:
        """Some patches of it, one under the other."""
        windows = patches(slice(0, self.height), slice(0, self.width), side=128)
        return np.vstack([np.pad(self.read(*each), ((0, 1), (0, 0)), constant_values=np.nan) for each in windows])

    def height_of(self, value: float) -> np.float32:
        """What `read` gives for that stored value."""
        return np.float32(value * (self.raw.scale * self._unit_m) + self.raw.offset * self._unit_m)

    def value_of(self, height_m: np.float32) -> float:
        return (float(height_m) / self._unit_m - self.raw.offset) / self.raw.scale

    def refuse_impossible(self, highest_m: float) -> None:
        if highest_m > HIGHEST_M:
            raise InputError(
                f"{self.path} has heights up to {highest_m:,.0f} m, above any on Earth. {UNIT_REMEDY} "
                "If that value marks voids, set terrain.nodata to it."
            )

    @cached_property
    def _unit_m(self) -> float:
        tag, key = self.raw.unit, self.keys.height_unit
        of_key = metres_per(key or "")
        if of_tag := metres_per(tag):
            if of_key and not math.isclose(of_key, of_tag, rel_tol=1e-4):
                self.remarks.add(f"says that its heights are in '{tag}', so terrain.height_unit is not applied to it.")
            return of_tag
        if of_key and of_key != 1 and self._is_copernicus_tile:
            self.remarks.add("is a whole Copernicus tile, in metres, so terrain.height_unit is not applied to it.")
            return 1.0
        if of_key:
            return of_key
        if tag:
            raise InputError(f"{self.path} has values in '{tag}'. If they are heights, set terrain.height_unit.")
        axis = self.crs.axis_info[0]
        if "foot" in axis.unit_name.lower():
            self.remarks.add(
                "does not give the unit of its heights. Feet are assumed, as its coordinates are in feet. "
                'Set terrain.height_unit to "ft" or "m".'
            )
            return axis.unit_conversion_factor
        if self.crs.is_projected and re.search("North American|NAD ?(27|83)", self.crs.datum.name):  # type: ignore[union-attr]
            self.remarks.add(
                "does not give the unit of its heights. Metres are assumed, but North American DEMs are often in "
                'feet. Set terrain.height_unit to "m" or "ft".'
            )
        return 1.0

    @property
    def _is_copernicus_tile(self) -> bool:
        """By its shape: one degree of floats, whose first pixel is centred on the north-west corner."""
        t = self.transform
        corner = np.array([t.c + t.a / 2, t.f + t.e / 2])
        is_degree = np.allclose([t.a * self.width, -t.e * self.height], 1, atol=1e-6)
        is_placed = self.crs.is_geographic and is_degree and np.allclose(corner, corner.round(), rtol=0, atol=1e-6)
        return is_placed and self.height in (1200, 3600) and self.raw.dtype == "float32"
