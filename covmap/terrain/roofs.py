"""Places that a fine surface model puts on a roof or a tree."""

import math

import numpy as np
from numpy.typing import NDArray

from covmap.geo.grid import Coordinates
from covmap.terrain.rasters.mosaic import Mosaic

_WIDEST_ROOF_M = 100.0
_LOWEST_ROOF_M = 2.0
_FEWEST_WAYS_DOWN = 5
_DIRECTIONS = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)])


def raised_by_m(mosaic: Mosaic, lons: Coordinates, lats: Coordinates) -> NDArray[np.float64]:
    """How far each place is above its surroundings, if most ways from it lead down a wall. A hill has no walls.

    Walls up count against walls down, so a yard among buildings is not raised. NaN off the mosaic.
    """
    assert mosaic.grid
    with np.errstate(invalid="ignore"):
        pixels = mosaic.grid.position(np.asarray(lons), np.asarray(lats))
        cols, rows = np.nan_to_num(pixels, posinf=-1e9, neginf=-1e9).round().astype(np.int64)
    pixel_m = mosaic.tiles[0][0].pixel_m
    reach = math.ceil(_WIDEST_ROOF_M / pixel_m)
    rays = _DIRECTIONS[:, :, None] * np.arange(reach + 1)
    raised_m, places = np.full(len(cols), np.nan), np.column_stack([rows, cols])
    blocks, block_of = np.unique(places // 256, axis=0, return_inverse=True)
    for number, corner in enumerate(blocks * 256 - reach):
        window = [slice(start, start + 256 + 2 * reach) for start in corner.tolist()]
        if any(mosaic.overlaps(*window)):
            own = block_of.ravel() == number
            at = (places[own] - corner)[:, None, :, None] + rays
            along_m = mosaic.read(*window)[at[:, :, 0], at[:, :, 1]]
            steps_m = np.nan_to_num(np.diff(along_m))
            steps_m -= np.median(steps_m, axis=2, keepdims=True)
            walls_m = np.where(np.abs(steps_m) > min(pixel_m, 3.0), steps_m, 0)
            drops_m = np.sort(-np.cumsum(walls_m, axis=2).min(axis=2))[:, -_FEWEST_WAYS_DOWN]
            raised_m[own] = np.where(drops_m >= _LOWEST_ROOF_M, drops_m, 0) + 0 * along_m[:, 0, 0]
    return raised_m
