"""The ground on a grid, and what stands on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from covmap.errors import Message
from covmap.geo.grid import Grid
from covmap.parallel import buffers
from covmap.radio.clutter import NO_COVER, Cover


@dataclass(frozen=True)
class Surface:
    """The terrain (DTM), the class of what stands on it, and from those its top (DSM)."""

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
        return replace(self, grid=grid, terrain_m=terrain_m, filled=self.filled[window], cover=cover)
