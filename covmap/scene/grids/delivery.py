"""Resampling the computed cells to the output grid."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from covmap.engine.best_server import BestServer
from covmap.geo.grid import Grid
from covmap.geo.regrid import even_pieces, part_under, regrid, stride_for
from covmap.scene.grids.work_grid import delivery_grid
from covmap.scene.scene import Scene

_MOST_GROUND_CELLS = 17_000_000
BLOCK_CELLS = 2048


class ComputedCells(Protocol):
    def read(self, grid: Grid) -> BestServer: ...

    def blocks(self) -> Iterator[tuple[Grid, BestServer]]: ...


class Delivery:
    def __init__(self, scene: Scene, work: Grid, store: ComputedCells) -> None:
        self._scene, self._work, self._store, self._frame = scene, work, store, scene.frame
        self.grid = scene.frame.grid if scene.frame else delivery_grid(scene.plan.area, work)
        """That of the rasters."""
        self.shown = (part_under(self.grid, work) if scene.frame else None) or self.grid
        """The part of it that sites can reach, which pictures show."""

    def read(self, window: Grid) -> BestServer:
        if self.grid is self._work:
            return self._store.read(window)
        servers = BestServer.empty(window.shape)
        carry(self._scene, self._work, self._store.read, window, servers, 0)
        return servers

    def blocks(self) -> Iterator[tuple[Grid, BestServer]]:
        """The cells to count, in windows whose cells have one area."""
        if not self._frame:
            yield from self._store.blocks()
            return
        for block in self.shown.blocks(BLOCK_CELLS):
            servers = self.read(block)
            for piece, _ in even_pieces(block):
                yield piece, servers.part(piece.slices_in(block))

    def ground(self, stride: int) -> tuple[Grid, NDArray[np.float32]]:
        """Heights for the relief under pictures that show every `stride`-th cell."""
        grid = self._work
        if self._frame:
            near = part_under(grid, self.shown) or grid
            grid = near.part(slice(-2, near.height + 2), slice(-2, near.width + 2)).overlap(grid) or grid
            stride = stride_for(grid, _MOST_GROUND_CELLS)
        grid = grid.thinned(stride)
        land = self._scene.surface(grid) if stride == 1 else self._scene.terrain.read(grid, grid.cell_x)
        if not (frame := self._frame) or frame.clip is None:
            return grid, land.terrain_m
        # Ground that was clipped away is left blank, or it would look uncovered.
        is_kept = np.zeros(grid.shape, bool)
        regrid(frame.grid, lambda window: [frame.inside(window)], grid, [is_kept], False)
        return grid, np.where(is_kept, land.terrain_m, np.float32(np.nan))


def carry(
    scene: Scene,
    source: Grid,
    read: Callable[[Grid], Sequence[NDArray]],
    window: Grid,
    arrays: Sequence[NDArray],
    outside: float,
) -> None:
    """Fill `arrays`, which hold `outside` already, with a window of the delivered grid, clipped as the plan asks."""
    regrid(source, read, window, arrays, outside)
    if scene.frame and scene.frame.clip is not None and (live := part_under(window, source)):
        cut = ~scene.frame.inside(live)
        for values in arrays:
            values[live.slices_in(window)][cut] = outside
