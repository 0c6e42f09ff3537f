"""Tiles that share a pixel lattice, joined into one endless raster before anything is resampled."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS

from covmap.geo.grid import WGS84, Coordinates, Grid, ground_steps_m, nearest_turn, transformer, turn_of
from covmap.geo.regrid import part_under
from covmap.geo.resample import Knots
from covmap.terrain.rasters.formats import RasterFile

_ALIGNED_PIXELS = 0.01
_STRIP_PIXELS = 16_000_000


@dataclass
class Mosaic:
    """Pixel (0, 0) is the corner of the box around the tiles. Where tiles overlap, the first with a value wins."""

    crs: CRS
    transform: Affine
    tiles: list[tuple[RasterFile, int, int]]
    """Each with its first row and column."""

    @classmethod
    def of(cls, raster: RasterFile) -> "Mosaic":
        return cls(raster.crs, raster.transform, [(raster, 0, 0)])

    @cached_property
    def grid(self) -> Grid | None:
        """Its pixels as cells; None if they are rotated."""
        t, (rows, cols) = self.transform, self.extent
        return None if t.b or t.d else Grid(self.crs, t.c, t.f, t.a, -t.e).part(rows, cols)

    def pixel_m(self, lon: float, lat: float) -> tuple[float, float]:
        """A pixel's true width and height at that place; infinite where the CRS does not reach."""
        steps = ground_steps_m(self.crs, lon, lat)
        if not np.isfinite(steps).all():
            return math.inf, math.inf
        t = self.transform
        width_m, height_m = np.linalg.norm(np.linalg.solve(steps, [[t.a, t.b], [t.d, t.e]]), axis=0)
        return float(width_m), float(height_m)

    def decimation_for(self, cell_m: float, lon: float, lat: float) -> int:
        """Pixels much finer than the cells are averaged first; picking single ones would add noise."""
        return max(1, int(cell_m / max(self.pixel_m(lon, lat)) + 0.01))

    @cached_property
    def extent(self) -> tuple[slice, slice]:
        """The rows and columns of the box around the tiles."""
        tops, lefts, bottoms, rights = self._boxes.T.tolist()
        return slice(min(tops), max(bottoms)), slice(min(lefts), max(rights))

    def pixel_at(self, lon: float, lat: float) -> tuple[int, int] | None:
        """A row and a column; None where the CRS does not reach."""
        x, y = transformer(WGS84, self.crs).transform(lon, lat)
        if not math.isfinite(x + y):
            return None
        col, row = _pixel_of(self.transform, self._unwrapped(x, x), y)
        return math.floor(row), math.floor(col)

    def lon_lat(self, cols: Coordinates, rows: Coordinates) -> tuple[Coordinates, Coordinates]:
        """Whole `cols` and `rows` are the centres of pixels."""
        t, cols, rows = self.transform, cols + 0.5, rows + 0.5
        lon, lat = transformer(self.crs, WGS84).transform(t.a * cols + t.b * rows + t.c, t.d * cols + t.e * rows + t.f)
        with np.errstate(invalid="ignore"):
            return nearest_turn(lon, 0), lat

    def corners(self) -> tuple[Coordinates, Coordinates]:
        """The longitudes and latitudes of every tile's corners."""
        return self.lon_lat(self._boxes[:, [1, 3, 3, 1]].ravel() - 0.5, self._boxes[:, [0, 0, 2, 2]].ravel() - 0.5)

    def holds(self, lon: float, lat: float) -> bool:
        pixel = self.pixel_at(lon, lat)
        return pixel is not None and any(self.overlaps(*(slice(number, number + 1) for number in pixel)))

    def touching(self, path: str) -> "Mosaic":
        """That tile and all that are joined to it, directly or through others, on the same pixels."""
        starts, stops = self._boxes[:, :2], self._boxes[:, 2:]
        joined = np.array([tile.path == path for tile, _, _ in self.tiles])
        waiting = np.flatnonzero(joined).tolist()
        while waiting:
            number = waiting.pop()
            new = ~joined & ((starts <= stops[number]) & (starts[number] <= stops)).all(axis=1)
            joined |= new
            waiting += np.flatnonzero(new).tolist()
        return Mosaic(self.crs, self.transform, [self.tiles[number] for number in np.flatnonzero(joined)])

    def knots(self, grid: Grid, decimation: int = 1, near: tuple[float, float] | None = None) -> Knots:
        """Where the grid's cells lie among this mosaic's pixels, taken `decimation` × `decimation` at a time.

        Columns are counted around the Earth towards the longitude and latitude `near`, or else the grid.
        """
        project = transformer(grid.crs, self.crs).transform
        near_x = transformer(WGS84, self.crs).transform(*near)[0] if near else None

        def locate(cols: Coordinates, rows: Coordinates) -> tuple[Coordinates, Coordinates]:
            x, y = project(*grid.xy(cols, rows))
            x = self._unwrapped(x, x.flat[0] if near_x is None else near_x)
            col, row = _pixel_of(self.transform, x, y)
            return col / decimation - 0.5, row / decimation - 0.5

        return Knots.of(grid, locate)

    def overlaps(self, rows: slice, cols: slice) -> Iterator[tuple[RasterFile, tuple[slice, slice], int, int]]:
        """Each tile that meets a window: the part in the tile's own pixels, and its corner in the window."""
        for tile, top, left in self.tiles:
            turns = (0, -self._turn_pixels, self._turn_pixels) if self._turn_pixels else (0,)
            for first_col in (left + turn for turn in turns):
                own_rows = slice(max(rows.start - top, 0), min(rows.stop - top, tile.height))
                own_cols = slice(max(cols.start - first_col, 0), min(cols.stop - first_col, tile.width))
                if own_rows.start < own_rows.stop and own_cols.start < own_cols.stop:
                    corner = top + own_rows.start - rows.start, first_col + own_cols.start - cols.start
                    yield tile, (own_rows, own_cols), *corner

    def files_under(self, grid: Grid) -> list[str]:
        """The files on disk whose tiles the grid touches."""
        window = self.knots(grid).source_window(margin=1)
        parts = self.overlaps(*window) if window else ()
        return sorted({file for tile, part, *_ in parts for file in tile.files_under(*part)})

    def part_of(self, grid: Grid) -> Grid | None:
        """A window of the grid that holds all that the tiles touch."""
        near = part_under(grid, self.grid) if self.grid and self.transform.e < 0 and not self._turn else grid
        return near and near.part(slice(-1, near.height + 1), slice(-1, near.width + 1)).overlap(grid)

    def resampled(self, grid: Grid) -> NDArray[np.float32]:
        """Bilinearly, for a grid whose cells are no larger than the pixels."""
        knots = self.knots(grid)
        rows, cols = knots.source_window(margin=2) or (slice(0, 1), slice(0, 1))
        return knots.bilinear(self.read(rows, cols), rows.start, cols.start)

    def read(self, rows: slice, cols: slice) -> NDArray[np.float32]:
        """Any window, with NaN where no tile has a value."""
        values = np.full((rows.stop - rows.start, cols.stop - cols.start), np.nan, np.float32)
        for tile, window, top, left in self.overlaps(rows, cols):
            part = tile.read(*window)
            target = values[top : top + part.shape[0], left : left + part.shape[1]]
            np.copyto(target, part, where=np.isnan(target))
        return values

    def read_decimated(self, rows: slice, cols: slice, decimation: int) -> NDArray[np.float32]:
        """A window of the means of `decimation` × `decimation` pixels, read in strips to bound the memory."""
        if decimation == 1:
            return self.read(rows, cols)
        width = cols.stop - cols.start
        strip = max(1, _STRIP_PIXELS // (width * decimation * decimation))
        means = np.full((rows.stop - rows.start, width), np.nan, np.float32)
        for top in range(rows.start, rows.stop, strip):
            bottom = min(top + strip, rows.stop)
            window = enlarged(slice(top, bottom), decimation), enlarged(cols, decimation)
            if any(self.overlaps(*window)):
                pixels = self.read(*window)
                voids = np.isnan(pixels)
                pixels[voids] = 0
                known, total = (pooled(np.add, each, decimation, np.float64) for each in (~voids, pixels))
                means[top - rows.start : bottom - rows.start] = np.where(known, total / np.maximum(known, 1), np.nan)
        return means

    def joins(self, raster: RasterFile) -> bool:
        """Whether the raster is near enough, if it is on this lattice, to be found in it."""
        x = _middle_x(raster)
        return self._unwrapped(x, x) == x

    def _unwrapped(self, x: Coordinates, near_x: float) -> Coordinates:
        """Such as -170° for a raster that counts from 0° to 360°."""
        if self._turn_pixels:
            return nearest_turn(x, near_x, self._turn_pixels * self.transform.a)
        return nearest_turn(x, _middle_x(self.tiles[0][0]), self._turn) if self._turn else x

    @cached_property
    def _boxes(self) -> NDArray[np.int64]:
        return np.array([(top, left, top + tile.height, left + tile.width) for tile, top, left in self.tiles])

    @cached_property
    def _turn(self) -> float | None:
        return turn_of(self.crs)

    @cached_property
    def _turn_pixels(self) -> int:
        """Columns in a turn around the Earth, if whole, so that tiles join across the antimeridian; else 0."""
        if not self._turn or self.transform.b or self.transform.d:
            return 0
        columns = self._turn / abs(self.transform.a)
        return round(columns) if abs(columns - round(columns)) < _ALIGNED_PIXELS else 0


def _middle_x(raster: RasterFile) -> float:
    t = raster.transform
    return t.c + (t.a * raster.width + t.b * raster.height) / 2


def enlarged(span: slice, factor: int) -> slice:
    return slice(span.start * factor, span.stop * factor)


def pooled(combine: np.ufunc, pixels: NDArray, side: int, dtype: type = np.float32) -> NDArray:
    """One value for each square of pixels. One axis at a time is far quicker than both at once."""
    for _ in range(2):
        pixels = combine.reduce(pixels.reshape(-1, side, pixels.shape[1]), axis=1, dtype=dtype).T
    return pixels


def patches(rows: slice, cols: slice, side: int = 340) -> list[tuple[slice, slice]]:
    """Up to nine windows of one size, spread over a window."""

    def spans(whole: slice) -> list[slice]:
        length = min(side, whole.stop - whole.start)
        count = min(math.ceil((whole.stop - whole.start) / side), 3)
        starts = np.linspace(whole.start, whole.stop - length, count, dtype=int).tolist()
        return [slice(start, start + length) for start in starts]

    return [(down, across) for down in spans(rows) for across in spans(cols)]


def mosaics_of(rasters: Sequence[RasterFile]) -> list[Mosaic]:
    mosaics: list[Mosaic] = []
    for raster in rasters:
        for mosaic in mosaics:
            if corner := _aligned_corner(mosaic, raster):
                mosaic.tiles.append((raster, *corner))
                break
        else:
            mosaics.append(Mosaic.of(raster))
    return [_from_its_corner(mosaic) for mosaic in mosaics]


def _from_its_corner(mosaic: Mosaic) -> Mosaic:
    """So that the same pixels are averaged together, whichever tile comes first."""
    top, left = (span.start for span in mosaic.extent)
    t = mosaic.transform
    moved = Affine(t.a, t.b, t.c + t.a * left + t.b * top, t.d, t.e, t.f + t.d * left + t.e * top)
    return Mosaic(mosaic.crs, moved, [(tile, row - top, col - left) for tile, row, col in mosaic.tiles])


def _aligned_corner(mosaic: Mosaic, raster: RasterFile) -> tuple[int, int] | None:
    """The raster's first row and column in the mosaic, if all its pixels are the mosaic's."""
    cols, rows = np.array([0, raster.width, 0]), np.array([0, 0, raster.height])
    t = raster.transform
    found_cols, found_rows = _pixel_of(mosaic.transform, t.a * cols + t.b * rows + t.c, t.d * cols + t.e * rows + t.f)
    left, top = round(found_cols[0]), round(found_rows[0])
    misfit = max(np.abs(found_cols - cols - left).max(), np.abs(found_rows - rows - top).max())
    aligned = misfit < _ALIGNED_PIXELS and raster.crs.equals(mosaic.crs, ignore_axis_order=True)
    return (top, left) if aligned and mosaic.joins(raster) else None


def _pixel_of(transform: Affine, x: Coordinates, y: Coordinates) -> tuple[Coordinates, Coordinates]:
    """Column and row, whole at pixel corners."""
    t = transform
    east, north, area = x - t.c, y - t.f, t.a * t.e - t.b * t.d
    return (t.e * east - t.b * north) / area, (t.a * north - t.d * east) / area
