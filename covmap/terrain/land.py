"""The land on a grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from covmap.errors import Message
from covmap.geo.grid import Grid
from covmap.parallel import buffers


@dataclass(frozen=True)
class Land:
    """The terrain and its cover on a grid."""

    grid: Grid
    heights_m: NDArray[np.float32]
    """NaN where unknown."""
    filled: NDArray[np.bool_]
    """Where a small void was filled."""
    cover: NDArray[np.uint8] | None = None
    """Places in the scene's list of covers; None if the plan has no clutter."""
    warnings: tuple[Message, ...] = ()
    """What had to be assumed in reading it."""

    def holds(self, grid: Grid) -> bool:
        rows, cols = grid.slices_in(self.grid)
        inside = min(rows.start, cols.start, self.grid.height - rows.stop, self.grid.width - cols.stop) >= 0
        return inside and grid == self.grid.part(rows, cols)

    def part(self, grid: Grid) -> "Land":
        window = grid.slices_in(self.grid)
        cover = None if self.cover is None else self.cover[window]
        heights_m = self.heights_m[window]
        if not heights_m.flags.c_contiguous:
            heights_m = buffers.empty(grid.shape, np.float32)
            heights_m[:] = self.heights_m[window]
        return Land(grid, heights_m, self.filled[window], cover, self.warnings)
