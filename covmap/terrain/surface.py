"""The ground on a grid, and what stands on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from covmap.errors import Message
from covmap.geo.grid import Grid
from covmap.parallel import buffers
from covmap.radio.clutter import NO_COVER, Cover


@dataclass(frozen=True)
class Outlines:
    """The shapes that cells are too coarse for: buildings, hedges and narrow strips of trees."""

    edges: NDArray[np.float64]
    """Rows of column, row, column and row, whole at cell centres. Each shape has all its rings, never clipped."""
    shape: NDArray[np.int32]
    """For each edge, its shape's place in the arrays below. It never falls from one edge to the next."""
    heights_m: NDArray[np.float32]
    is_building: NDArray[np.bool_]

    def within(self, rows: slice, cols: slice) -> "Outlines | None":
        """Those whose bounding boxes touch a window, counted from its corner."""
        west, north, east, south = self._bounds
        kept = (east >= cols.start - 1) & (west <= cols.stop) & (south >= rows.start - 1) & (north <= rows.stop)
        if not kept.any():
            return None
        own, numbers = kept[self.shape], np.cumsum(kept, dtype=np.int32) - 1
        edges = self.edges[own] - (cols.start, rows.start) * 2
        return Outlines(edges, numbers[self.shape[own]], self.heights_m[kept], self.is_building[kept])

    @cached_property
    def _bounds(self) -> NDArray[np.float64]:
        starts = np.searchsorted(self.shape, np.arange(len(self.heights_m)))
        return np.hstack([extreme.reduceat(self.edges[:, :2], starts) for extreme in (np.minimum, np.maximum)]).T


@dataclass(frozen=True)
class Surface:
    """The terrain (DTM), and the class and height of what stands on it."""

    grid: Grid
    terrain_m: NDArray[np.float32]
    """NaN where unknown."""
    filled: NDArray[np.bool_]
    """Where a small void was filled."""
    cover: NDArray[np.uint8] | None = None
    """Each cell's place in `covers`; None if the plan has no clutter."""
    covers: Sequence[Cover] = (NO_COVER,)
    warnings: tuple[Message, ...] = ()
    """What had to be assumed in reading it."""
    heights_m: NDArray[np.float32] | None = None
    """The highest thing in each cell above the terrain, as lidar measured it: 0 in the open, and NaN in its gaps."""
    outlines: Outlines | None = None

    @property
    def canopies_m(self) -> NDArray[np.float32]:
        """The height of the trees in each of `covers`."""
        return np.array([each.canopy_m for each in self.covers], np.float32)

    def top_m(self, clutter_m: NDArray[np.float32]) -> NDArray[np.float32]:
        """The terrain raised by a clutter height for each of `covers`; `terrain_m` itself if that raises nothing."""
        if self.cover is None or not (raised_m := clutter_m[self.cover]).any():
            return self.terrain_m
        return self.terrain_m + raised_m

    def holds(self, grid: Grid) -> bool:
        rows, cols = grid.slices_in(self.grid)
        inside = min(rows.start, cols.start, self.grid.height - rows.stop, self.grid.width - cols.stop) >= 0
        return inside and grid == self.grid.part(rows, cols)

    def part(self, grid: Grid) -> "Surface":
        window = grid.slices_in(self.grid)
        cover = None if self.cover is None else self.cover[window]
        terrain_m = self.terrain_m[window]
        if not terrain_m.flags.c_contiguous:
            terrain_m = buffers.empty(grid.shape, np.float32)
            terrain_m[:] = self.terrain_m[window]
        heights_m = None if self.heights_m is None else np.ascontiguousarray(self.heights_m[window])
        outlines = self.outlines and self.outlines.within(*window)
        return Surface(grid, terrain_m, self.filled[window], cover, self.covers, self.warnings, heights_m, outlines)
