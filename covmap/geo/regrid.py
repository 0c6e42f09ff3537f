"""Carrying cells from one grid to another of any CRS and cell size. Each takes the value under its centre."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError
from covmap.geo.crs import map_crs
from covmap.geo.grid import Grid
from covmap.geo.resample import knots_between, take

_PIECE_CELLS = 1024
_MOST_CELLS_BETWEEN_KNOTS = 4
"""Past this many source cells to one of the target's, knots lie too far apart, and PROJ is asked about every cell."""
_WIDEST_OUTLINE_M = 2_000_000.0  # that of a continent may have no shape in a local CRS
_LONGEST_EVEN_PIECE_M = 8_000.0  # a degree of longitude changes by 0.15% over this, at latitude 50


def part_under(grid: Grid, other: Grid) -> Grid | None:
    """The window of `grid` that holds all that it shares with a grid of any CRS."""
    if same := other.on_lattice_of(grid):
        return grid.overlap(same)
    if _across_m(other) > max(_WIDEST_OUTLINE_M, _across_m(grid)):
        return grid
    return grid.overlap(grid.covering(*other.outline(65)))


def regrid(
    source: Grid, read: Callable[[Grid], Sequence[NDArray]], target: Grid, arrays: Sequence[NDArray], outside: float
) -> None:
    """Put what `read` gives for windows of `source` into the target's `arrays`, which hold `outside` already."""
    if same := target.on_lattice_of(source):
        if shared := same.overlap(source):
            for values, found in zip(arrays, read(shared), strict=True):
                values[shared.slices_in(same)] = found
        return
    if not (live := part_under(target, source)):
        return
    lon, lat = source.centre
    ratio = float(target.true_cell_m(lon, lat) / source.true_cell_m(lon, lat))
    for piece in live.blocks(max(int(_PIECE_CELLS / max(ratio, 1)), 1)):
        if found_in := (_by_knots if ratio <= _MOST_CELLS_BETWEEN_KNOTS else _cell_by_cell)(piece, source):
            window, index = found_in
            for values, found in zip(arrays, read(window), strict=True):
                values[piece.slices_in(target)] = take(np.ascontiguousarray(found), index, outside)


def even_pieces(grid: Grid) -> Iterator[tuple[Grid, float]]:
    """Windows small enough that their cells have one true area, with that area in km²."""
    side = max(int(_LONGEST_EVEN_PIECE_M / grid.true_cell_m(*grid.centre)), 1)
    pieces = list(grid.blocks(side))
    cols, rows = np.array(
        [(p.col - grid.col + (p.width - 1) / 2, p.row - grid.row + (p.height - 1) / 2) for p in pieces]
    ).T
    return zip(pieces, (grid.true_cell_m(*grid.lon_lat(cols, rows)) ** 2 / 1e6).tolist(), strict=True)


def area_km2(grid: Grid, chosen: NDArray[np.bool_]) -> float:
    """The true area of the chosen cells."""
    return float(sum(km2 * np.count_nonzero(chosen[piece.slices_in(grid)]) for piece, km2 in even_pieces(grid)))


def stride_for(grid: Grid, most_cells: int) -> int:
    """For `Grid.thinned`."""
    return math.ceil(math.sqrt(grid.width * grid.height / most_cells)) | 1


def thinning(window: Grid, whole: Grid, stride: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Which of a window's cells `whole.thinned` keeps, and where they lie in it."""
    picked, target = [], []
    for span in window.slices_in(whole):
        first = (stride // 2 - span.start) % stride
        start = (span.start + first) // stride
        picked.append(slice(first, None, stride))
        target.append(slice(start, start + len(range(span.start + first, span.stop, stride))))
    return tuple(picked), tuple(target)


def part_with(grid: Grid, chosen: NDArray[np.bool_]) -> Grid | None:
    """The smallest window that holds the chosen cells."""
    rows, cols = (np.flatnonzero(chosen.any(axis)) for axis in (1, 0))
    return grid.around(cols, rows) if len(rows) else None


def _across_m(grid: Grid) -> float:
    return float(max(grid.shape) * grid.true_cell_m(*grid.centre))


def _by_knots(piece: Grid, source: Grid) -> tuple[Grid, NDArray[np.int32]] | None:
    knots = knots_between(piece, source)
    spans = knots.source_window(margin=1)
    if not spans or not (window := source.part(*spans).overlap(source)):
        return None
    return window, knots.nearest_index(window.shape, window.row - source.row, window.col - source.col)


def _cell_by_cell(piece: Grid, source: Grid) -> tuple[Grid, NDArray[np.int32]] | None:
    centres = np.meshgrid(np.arange(piece.width, dtype=float), np.arange(piece.height, dtype=float))
    with np.errstate(invalid="ignore"):
        cols, rows = np.floor(np.array(source.position(*piece.lon_lat(*centres))) + 0.5)
    inside = (cols >= 0) & (cols < source.width) & (rows >= 0) & (rows < source.height)
    if not inside.any():
        return None
    window = source.around(cols[inside], rows[inside])
    index = np.full(piece.shape, -1, np.int32)
    index[inside] = (rows[inside] - rows[inside].min()) * window.width + cols[inside] - cols[inside].min()
    return window, index


def grid_of_file(path: Path, label: str) -> Grid:
    """Only its header is read. `label` is the key or argument that names it."""
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    if not path.exists():
        raise InputError(f"{label}: there is no file {path}.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(path.absolute()) as raster:
                crs, t, width, height = raster.crs, raster.transform, raster.width, raster.height
    except RasterioError:
        hint = " For the outline of polygons, use area.clip." * (label == "area.like")
        raise InputError(f"{label}: {path} is not a raster that can be read, such as a GeoTIFF.{hint}") from None
    if not crs or t.is_identity or t.is_degenerate:
        lack = "coordinate system" if not crs else "position"
        raise InputError(
            f"{label}: {path} has no {lack}, so it does not say where its cells lie. Give it one in a GIS."
        )
    if t.a < 0 or math.hypot(t.b * height / t.a if t.a else 1, t.d * width / t.e if t.e else 1) > 1e-3:
        raise InputError(f"{label}: the rows of {path} do not run west to east. Make it north-up, as gdalwarp does.")
    grid = Grid(map_crs(crs.to_wkt(), f"{label}: {path}").to_2d(), t.c, t.f, t.a, -t.e, 0, 0, width, height)
    lon, lat = grid.centre
    if not (math.isfinite(lon) and abs(lat) <= 90):
        raise InputError(f"{label}: the cells of {path} are no place on Earth in {grid.crs.name}. Check its CRS.")
    return grid
