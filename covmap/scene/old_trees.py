"""How trees counted up to covmap 0.2. Stored calibrations keep it, since their fits rest on it.

The trees that are taller than a device are added to the terrain, so one in a wood stands on the treetops.
"""

import math

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled
from covmap.engine.sweep import Mast
from covmap.radio.clutter import DEEPEST_FOLIAGE_M
from covmap.radio.numbers import Floats, Values
from covmap.terrain.surface import Surface

_STEP_CELLS = 0.5


class OldTrees:
    def __init__(
        self, surface: Surface, canopies_m: NDArray[np.float32], mast: Mast, in_terrain: bool, device_m: float | None
    ) -> None:
        """`canopies_m` is by cover. `device_m` stands for every device's height, as it did in covmap 0.1."""
        self._surface, self._canopies_m, self._mast = surface, canopies_m, mast
        self._in_terrain, self._device_m = in_terrain, device_m
        self._surface_m: dict[int, NDArray[np.float32]] = {}
        self._woods: dict[int, NDArray[np.bool_]] = {}

    def tiers(self, heights_m: Values) -> Values:
        """How many of the canopies each device is not below. Devices of one tier have one `surface_m`."""
        if self._device_m is not None:
            heights_m = np.full(np.shape(heights_m), self._device_m)
        return np.searchsorted(np.sort(self._canopies_m), np.asarray(heights_m, np.float32), "right")

    def surface_m(self, device_m: float) -> NDArray[np.float32]:
        """The terrain with its trees; the very same array if there are none. Only the last answer is kept."""
        terrain_m, tier = self._surface.terrain_m, int(self.tiers(device_m))
        if self._in_terrain:
            return terrain_m
        if tier not in self._surface_m:
            top_m = self._surface.top_m(self._canopies_m * self._is_taller(tier))
            if top_m is not terrain_m:
                row, col = int(self._mast.row), int(self._mast.col)
                top_m[row : row + 2, col : col + 2] = terrain_m[row : row + 2, col : col + 2]  # the mast's foot
            self._surface_m = {tier: top_m}
        return self._surface_m[tier]

    def stand_m(self, cover: NDArray[np.uint8], cols: Values, rows: Values, heights_m: Values) -> NDArray[np.float32]:
        """The length of each path in the trees over its device. The other arguments broadcast to `cover`."""
        mast, tiers, found = self._mast, self.tiers(heights_m), np.zeros(cover.shape, np.float32)
        for tier in np.unique(tiers).tolist():
            at = (self._canopies_m[cover] > heights_m) & (tiers == tier)
            own_cols, own_rows = (np.broadcast_to(each, cover.shape)[at].astype(float) for each in (cols, rows))
            if (woods := self._woods.get(tier)) is None:
                woods = self._is_taller(tier)[self._surface.cover]
                self._woods = {tier: woods}
            depths = np.empty(len(own_cols))
            _fill_depths(woods, mast.col, mast.row, own_cols, own_rows, DEEPEST_FOLIAGE_M / mast.cell_m, depths)
            found[at] = depths * mast.cell_m
        return found

    def _is_taller(self, tier: int) -> NDArray[np.bool_]:
        return self._canopies_m > np.sort(self._canopies_m)[tier - 1]


@compiled
def _fill_depths(
    wooded: NDArray[np.bool_], mast_col: float, mast_row: float, cols: Floats, rows: Floats, deepest: float,
    depths: Floats,
) -> None:  # fmt: skip
    """In cells, from each position towards the mast, up to the first cell that is not wooded."""
    for i in range(len(cols)):
        length = math.hypot(mast_col - cols[i], mast_row - rows[i])
        end = min(length, deepest)
        depth = _STEP_CELLS
        while depth < end:
            share = (depth + _STEP_CELLS / 2) / length
            col, row = cols[i] + (mast_col - cols[i]) * share, rows[i] + (mast_row - rows[i]) * share
            if not wooded[int(row + 0.5), int(col + 0.5)]:
                break
            depth += _STEP_CELLS
        depths[i] = min(depth, end)
