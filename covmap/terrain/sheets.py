"""What the ground around a pixel says of it: fills of 0, untagged nodata values, sea floor, and credibility.

All of that is judged on a sheet, the tiles of one lattice that touch, and never on a file. So the same ground
gives the same heights however it is cut, and in every window. A sheet is sampled only when a window holds a
value of 0 or less, and a large one only in the zones that are read.
"""

import itertools
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from covmap.geo.grid import Coordinates
from covmap.terrain.below_sea import LOWEST_LAND_M, Waters, waters_of
from covmap.terrain.credibility import PROBE_PIXELS, UNIT_REMEDY, ceiling_m, doubt_of_header, doubt_of_texture
from covmap.terrain.heights import HeightFile
from covmap.terrain.rasters.mosaic import Mosaic
from covmap.terrain.voids import Shore, far_from_lowland, is_like_a_fill, shore_of

_NODATA_SUSPECTS = (-1, -99, -100, -999, -8888, -9998)
"""Voids where no other depths are near them."""
_SAMPLE_PIXELS = 2_000_000
_STRIP_PIXELS = 16_000_000
_ZONE_M, _ZONE_PIXELS = 120_000, (2500, 12_000)
Window = tuple[slice, slice]
_scanning = threading.RLock()


@dataclass
class HeightMosaic(Mosaic):
    """A mosaic of `HeightFile`s, which gives their heights as judged."""

    place: tuple[float, float]
    """The longitude and latitude at which pixels are measured, and near which their texture is judged."""
    _sheets: dict[str, "Sheet"] = field(default_factory=dict)
    """By the path of each tile that was read."""

    def read(self, rows: slice, cols: slice) -> NDArray[np.float32]:
        heights_m = np.full((rows.stop - rows.start, cols.stop - cols.start), np.nan, np.float32)
        for tile, window, top, left in self.overlaps(rows, cols):
            _lay(self._sheet_of(tile.path).read(tile.path, *window), heights_m[top:, left:])
        return heights_m

    def _sheet_of(self, path: str) -> "Sheet":
        with _scanning:
            if path not in self._sheets:
                sheet = Sheet(self.touching(path), self.place)
                self._sheets |= dict.fromkeys(sheet.tiles, sheet)
            return self._sheets[path]


def _lay(part_m: NDArray[np.float32], whole_m: NDArray[np.float32]) -> None:
    """Into the corner of `whole_m`, under what is there. A height beats a 0, which may be another tile's margin."""
    target_m = whole_m[: part_m.shape[0], : part_m.shape[1]]
    np.copyto(target_m, part_m, where=np.isnan(target_m) | ((target_m == 0) & ~np.isnan(part_m)))


class Sheet:
    """Tiles on one lattice that touch."""

    def __init__(self, mosaic: Mosaic, place: tuple[float, float]) -> None:
        self.mosaic, self._place = mosaic, place
        self.tiles = {tile.path: (cast(HeightFile, tile), top, left) for tile, top, left in mosaic.tiles}
        self.pixel_m = math.sqrt(math.prod(mosaic.pixel_m(*place)))
        side = np.clip(_ZONE_M / self.pixel_m, *_ZONE_PIXELS)
        self.zones = [
            Zone(self, (rows, cols), margin=int(side) // 8)
            for rows, cols in itertools.product(*(_even_parts(span, side) for span in mosaic.extent))
        ]

    def read(self, path: str, rows: slice, cols: slice) -> NDArray[np.float32]:
        """A window of one tile, in its own pixels."""
        tile, top, left = self.tiles[path]
        heights_m = tile.read(rows, cols)
        top, left = top + rows.start, left + cols.start
        lowest_m = np.fmin.reduce(heights_m, axis=None)
        if tile.keys.nodata != []:
            judged_m = [tile.height_of(mark) for mark in (0, *_NODATA_SUSPECTS)]
            for level_m in {lowest_m, np.fmax.reduce(heights_m, axis=None)}.difference(judged_m):
                if is_like_a_fill(heights_m, level_m, self.pixel_m):
                    tile.remarks.add(
                        f"has a level patch at {level_m:,.0f} m with cliffs all round. If that marks missing heights, "
                        f"set terrain.nodata = {tile.value_of(level_m):.6g}. If it is ground, set terrain.nodata = []."
                    )
        if lowest_m <= max(tile.height_of(0), np.float32(0)):
            down, across = top + np.arange(heights_m.shape[0]), left + np.arange(heights_m.shape[1])
            for zone in self.zones:
                own_rows, own_cols = _within(down, zone.window[0]), _within(across, zone.window[1])
                if (part_m := heights_m[own_rows, own_cols]).size:
                    with _scanning:
                        zone.settle(tile, part_m, down[own_rows], across[own_cols])
        if (highest_m := float(np.fmax.reduce(heights_m, axis=None))) > -math.inf:
            tile.refuse_impossible(highest_m)
            if not tile.keys.height_unit:  # with which the user vouches for them
                row, col = np.unravel_index((heights_m == highest_m).argmax(), heights_m.shape)
                self._doubt(tile, highest_m, ceiling_m(*self.mosaic.lon_lat(left + col, top + row)))
        return heights_m

    def sample_m(self, rows: slice, cols: slice, step: int) -> NDArray[np.float32]:
        """Every `step`-th pixel of a window, not yet judged. A stored 0 is 0, whatever the file's offset."""
        sample_m = np.full([len(range(span.start, span.stop, step)) for span in (rows, cols)], np.nan, np.float32)
        for each, (own_rows, own_cols), top, left in self.mosaic.overlaps(rows, cols):
            tile = cast(HeightFile, each)
            own_cols = slice(own_cols.start + -left % step, own_cols.stop)
            if own_cols.start >= own_cols.stop:
                continue
            strip = step * max(1, _STRIP_PIXELS // (step * (own_cols.stop - own_cols.start)))
            for first in range(own_rows.start + -top % step, own_rows.stop, strip):
                part_m = tile.read(slice(first, min(first + strip, own_rows.stop)), own_cols)[::step, ::step]
                part_m[part_m == tile.height_of(0)] = 0
                _lay(part_m, sample_m[(top + first - own_rows.start) // step :, math.ceil(left / step) :])
        return sample_m

    def _doubt(self, tile: HeightFile, highest_m: float, top_m: float) -> None:
        if highest_m > top_m:
            tile.remarks.add(
                f"has heights that are not credible there: over {top_m:,.0f} m, more than any ground in that "
                f"region. {UNIT_REMEDY}"
            )
        elif not tile.raw.unit:
            with _scanning:
                if doubt := self._doubt_of_texture or doubt_of_header(tile.raw):
                    tile.remarks.add(doubt)

    @cached_property
    def _doubt_of_texture(self) -> str | None:
        rows, cols = (
            _span_near(middle, span, PROBE_PIXELS)
            for middle, span in zip(self.mosaic.pixel_at(*self._place) or (0, 0), self.mosaic.extent, strict=True)
        )
        return doubt_of_texture(self.sample_m(rows, cols, 1), self.pixel_m)


class Zone:
    """A part of a sheet that is judged as one, on a sample that reaches `margin` pixels past it."""

    def __init__(self, sheet: Sheet, window: Window, margin: int) -> None:
        self._sheet, self.window = sheet, window
        self._rows, self._cols = (
            slice(max(span.start - margin, whole.start), min(span.stop + margin, whole.stop))
            for span, whole in zip(window, sheet.mosaic.extent, strict=True)
        )
        pixels = (self._rows.stop - self._rows.start) * (self._cols.stop - self._cols.start)
        self._step = math.ceil(math.sqrt(pixels / _SAMPLE_PIXELS))
        self._pixel_m = self._step * sheet.pixel_m
        self._is_nodata: dict[float, bool] = {}

    def settle(self, tile: HeightFile, heights_m: NDArray[np.float32], rows: NDArray, cols: NDArray) -> None:
        """Correct, in place, a tile's heights at those rows and columns of the mosaic."""
        at = np.ix_((rows - self._rows.start) // self._step, (cols - self._cols.start) // self._step)
        if tile.keys.nodata != []:
            for mark_m in map(tile.height_of, _NODATA_SUSPECTS):
                if (marked := heights_m == mark_m).any() and self._is_untagged_nodata(float(mark_m)):
                    heights_m[marked] = np.nan
            if (zero := heights_m == tile.height_of(0)).any() and not self._zero_is_a_height(tile):
                self._clear_fills(tile, heights_m, zero, at)
        if tile.keys.below_sea_level == "sea":
            np.maximum(heights_m, 0, out=heights_m)
        elif tile.keys.below_sea_level == "auto" and (heights_m < 0).any():
            self._raise_sea_floor(tile, heights_m, at)

    def _zero_is_a_height(self, tile: HeightFile) -> bool:
        """An offset is often the lowest height, which is then stored as 0."""
        zero_m = tile.height_of(0)
        return bool(zero_m != 0 and (np.abs(self._sample_m[self._sample_m != 0] - zero_m) < 20).any())

    def _clear_fills(self, tile: HeightFile, heights_m: NDArray[np.float32], zero: NDArray, at: tuple) -> None:
        shore, is_tagged = self._shore, tile.raw.keeps_zeros
        inland = zero if shore is Shore.INLAND else zero & self._far_from_lowland[at]
        heights_m[inland] = np.nan
        if inland.any() and not is_tagged:
            tile.remarks.add(
                "has pixels of 0 right beside high ground. They are taken as unknown, not as sea level. "
                "If they are sea, set terrain.nodata = []."
            )
        if not (zero & ~inland).any():
            return
        if shore is Shore.UNCLEAR and is_tagged:
            heights_m[zero] = np.nan
            tile.remarks.add("tags 0 as nodata, so those pixels are unknown. If they are sea, set terrain.nodata = [].")
        elif shore is Shore.UNCLEAR:
            tile.remarks.add(
                "has pixels of 0 right beside high ground. They are taken as sea level. "
                "If they only fill the file's margin or voids, set terrain.nodata = 0."
            )
        elif is_tagged:
            tile.remarks.add(
                "tags 0 as nodata, but those pixels lie along low shores, so they are taken as sea at 0 m. "
                "If they are unknown ground, set terrain.nodata = 0."
            )

    def _raise_sea_floor(self, tile: HeightFile, heights_m: NDArray[np.float32], at: tuple) -> None:
        surface_m = self._waters.surface_m[at]
        if (heights_m < surface_m - 2).any():
            tile.remarks.add(
                "has depths that are taken as sea floor and raised to the water's surface. "
                'If they are dry land, set terrain.below_sea_level = "land".'
            )
        np.maximum(heights_m, surface_m, out=heights_m)
        heights_m[heights_m < LOWEST_LAND_M] = np.nan
        if self._waters.doubtful[at].any():
            tile.remarks.add(
                "has ground below sea level that is taken as dry land. "
                'If it is sea floor, set terrain.below_sea_level = "sea".'
            )

    @cached_property
    def _sample_m(self) -> NDArray[np.float32]:
        return self._sheet.sample_m(self._rows, self._cols, self._step)

    def _is_untagged_nodata(self, mark_m: float) -> bool:
        if mark_m not in self._is_nodata:
            self._is_nodata[mark_m] = not ((self._sample_m != mark_m) & (np.abs(self._sample_m - mark_m) < 20)).any()
        return self._is_nodata[mark_m]

    @cached_property
    def _unmarked_m(self) -> NDArray[np.float32]:
        """The sample, with NaN for untagged nodata."""
        tiles = [cast(HeightFile, tile) for tile, *_ in self._sheet.mosaic.overlaps(self._rows, self._cols)]
        marks_m = {float(tile.height_of(mark)) for tile in tiles if tile.keys.nodata != [] for mark in _NODATA_SUSPECTS}
        nodata_m = [
            mark_m for mark_m in marks_m if (self._sample_m == mark_m).any() and self._is_untagged_nodata(mark_m)
        ]
        return np.where(np.isin(self._sample_m, nodata_m), np.nan, self._sample_m) if nodata_m else self._sample_m

    @cached_property
    def _shore(self) -> Shore:
        """Zeros with no land in sight go with those of the nearest zone that has some."""
        rows, cols = self.window
        for zone in sorted(
            self._sheet.zones,
            key=lambda each: math.hypot(each.window[0].start - rows.start, each.window[1].start - cols.start),
        ):
            if (np.abs(zone._unmarked_m) > 0).any():
                return shore_of(zone._unmarked_m, zone._pixel_m)
        return Shore.COAST

    @cached_property
    def _far_from_lowland(self) -> NDArray[np.bool_]:
        return far_from_lowland(self._unmarked_m, self._pixel_m)

    @cached_property
    def _waters(self) -> Waters:
        def lon_lat(cols: Coordinates, rows: Coordinates) -> tuple[Coordinates, Coordinates]:
            return self._sheet.mosaic.lon_lat(
                self._cols.start + cols * self._step, self._rows.start + rows * self._step
            )

        # Zeros around a clipped sea are the file's margin; a few that mark the shore do no harm as such.
        return waters_of(np.where(self._unmarked_m == 0, np.nan, self._unmarked_m), self._pixel_m, lon_lat)


def _even_parts(span: slice, most: float) -> Iterator[slice]:
    edges = np.linspace(span.start, span.stop, math.ceil((span.stop - span.start) / most) + 1).round().astype(int)
    return itertools.starmap(slice, itertools.pairwise(edges.tolist()))


def _within(ascending: NDArray, span: slice) -> slice:
    return slice(*np.searchsorted(ascending, [span.start, span.stop]))


def _span_near(middle: int, whole: slice, length: int) -> slice:
    start = max(whole.start, min(middle - length // 2, whole.stop - length))
    return slice(start, min(start + length, whole.stop))
