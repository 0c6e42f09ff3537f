"""Which of the rasters that a plan's paths lead to are its DEM, and their values as heights in metres.

What needs the ground around it, such as a fill of 0 or sea floor, is judged across files in `sheets`.


What needs the ground around it, such as a fill of 0 or sea floor, is judged across files in `sheets`.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog, listing
from covmap.geo.crs import map_crs
from covmap.plan.sections.land import TerrainKeys, metres_per
from covmap.terrain.credibility import (
    HIGHEST_M,
    PROBE_PIXELS,
    UNIT_REMEDY,
    doubt_of_texture,
    is_bytes,
    is_named_as_derived,
)
from covmap.terrain.download.copernicus import credits_for
from covmap.terrain.rasters.finding import find_rasters
from covmap.terrain.rasters.formats import RasterFile, StoredRaster
from covmap.terrain.rasters.mosaic import Mosaic, mosaics_of

_DEEPEST_M, _ABSURD_M = -11_100.0, 1e6
_LOW_MARKS = (-32768, -32767, -9999)
_HIGH_MARKS = (9999, 32767, 65535, 99999, 999999)
"""Voids where they cannot be heights."""
_SURFACE_MODEL = re.compile(
    r"copernicus|srtm|nasadem|astgtm|aw3d|alpsml|_[13]arc_v\d|(?<![a-z])(aster|alos|dsm)(?![a-z])", re.IGNORECASE
)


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
        is_named = any(_SURFACE_MODEL.search(name) or name.lower().endswith(".hgt") for name in names)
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


def height_files(patterns: list[str], keys: TerrainKeys, warnings: WarningLog) -> list[HeightFile]:
    others: list[str] = []

    def heights_among(found: list[StoredRaster]) -> list[StoredRaster]:
        twins = Counter(map(_outline, found))  # a layer made from a DEM has the DEM's own outline
        plain = [raster for raster in found if not is_bytes(raster) and not is_named_as_derived(raster)]
        odd = {raster.path for raster in plain if twins[_outline(raster)] > 1 and _has_odd_texture(raster, keys)}
        sound = {_outline(raster) for raster in plain if raster.path not in odd}
        kept = {each.path: each for each in plain if each.path not in odd or _outline(each) not in sound}
        taken = set(map(_outline, kept.values()))
        waiting = [raster for raster in found if _outline(raster) not in taken]
        while more := next((raster for raster in waiting if _continues(raster, [*kept.values()], keys)), None):
            kept[more.path] = more
            waiting = [raster for raster in waiting if _outline(raster) != _outline(more)]
        others.extend(raster.path for raster in found if raster.path not in kept)
        return [raster for raster in found if raster.path in kept]

    crs = None if keys.crs is None else map_crs(keys.crs, "terrain.crs")
    rasters = find_rasters(patterns, crs=crs, choose=heights_among)
    if left_out := [path for path in others if all(path != raster.path for raster in rasters)]:
        warnings.warn(
            "rasters-left-out",
            f"Not taken for heights: {listing(left_out)}. To use such a file, name it in terrain.dem.",
        )
    return [HeightFile.of(raster, keys) for raster in rasters]


def _outline(raster: StoredRaster) -> tuple:
    return raster.width, raster.height, *(f"{term:.9g}" for term in raster.transform[:6])


def _lies_beside(one: StoredRaster, other: StoredRaster) -> bool:
    """Roughly, to spare the exact test."""
    a, b = one.transform, other.transform
    reach = (one.width + one.height + other.width + other.height) * math.hypot(a.a, a.d)
    return math.isclose(a.determinant, b.determinant, rel_tol=0.01) and math.hypot(a.c - b.c, a.f - b.f) <= reach


def _has_odd_texture(raster: StoredRaster, keys: TerrainKeys) -> bool:
    rows, cols = (
        slice(max(count - PROBE_PIXELS, 0) // 2, min((count + PROBE_PIXELS) // 2, count))
        for count in (raster.height, raster.width)
    )
    alone = Mosaic(raster.crs, raster.transform, [(raster, 0, 0)])
    pixel_m = math.sqrt(math.prod(alone.pixel_m(*alone.lon_lat(cols.start, rows.start))))
    return doubt_of_texture(HeightFile.of(raster, keys).read(rows, cols), pixel_m) is not None


def _continues(raster: StoredRaster, tiles: list[StoredRaster], keys: TerrainKeys) -> bool:
    """Whether the ground of the tiles runs on into the raster, as into one that is called south_slope.tif."""
    tiles = [tile for tile in tiles if _lies_beside(tile, raster)]
    if not tiles or (raster.unit and not metres_per(raster.unit)):
        return False
    mosaic = mosaics_of([HeightFile.of(each, keys) for each in (raster, *tiles)])[0]
    (own, top, left), *around = mosaic.tiles
    rows, cols = slice(top, top + own.height), slice(left, left + own.width)
    beside = Mosaic(mosaic.crs, mosaic.transform, around)
    edges = [(slice(row - 2, row + 2), cols) for row in (rows.start, rows.stop)]
    edges += [(rows, slice(col - 2, col + 2)) for col in (cols.start, cols.stop)]
    for number, edge in enumerate(edges):
        if not any(beside.overlaps(*edge)):
            continue
        lines_m = mosaic.read(*edge)
        steps_m = np.abs(np.diff(lines_m if number < 2 else lines_m.T, axis=0))
        steps_m = steps_m[:, np.isfinite(steps_m).all(axis=0)]
        if steps_m.size:
            before_m, across_m, after_m = steps_m.mean(axis=1)
            if across_m < 2 * min(before_m, after_m):
                return True
    return False
