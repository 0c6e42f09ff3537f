"""The loss from the whole profile of each path: the reference that the map is held to."""

import math
from typing import NamedTuple

import numpy as np

from covmap.compiled import compiled, inlined
from covmap.engine.profile_kernels import ground_at, trace_profile
from covmap.engine.sweep import Mast
from covmap.parallel.threads import on_all_cores
from covmap.radio.models.p1812.loss import basic_loss_db
from covmap.radio.models.p1812.profiles import Profiles, summarise
from covmap.radio.models.p1812.terms import CLEARING_M, SHORTEST_PATH_M, Floats, P1812Settings, Singles

_POINTS_A_CALL = 100_000


class Surfaces(NamedTuple):
    ground_m: Singles
    """NaN where unknown."""
    surface_m: Singles
    """With `raise_m` added, the top of the clutter. So clutter of one height needs no array of its own."""
    raise_m: float


class Surroundings(NamedTuple):
    """What stands around each of some devices."""

    clutter_m: Singles
    stand_m: Singles
    """The height of the wood or town that it is in, or 0. The clutter nearest to it is at least so high."""


def exact_loss_db(
    land: Surfaces, mast: Mast, cols: Floats, rows: Floats, distances_m: Floats, mast_heights_m: Floats,
    device_heights_m: Floats, around: Surroundings, settings: P1812Settings,
) -> Floats:  # fmt: skip
    """To devices at those positions, which must lie inside the arrays, over known ground."""
    ends = np.column_stack([cols, rows, np.maximum(distances_m, SHORTEST_PATH_M), around.stand_m]).astype(float)
    most_points = (abs(cols - mast.col) + abs(rows - mast.row)).astype(int) + 7
    firsts = np.flatnonzero(np.diff(np.cumsum(most_points) // _POINTS_A_CALL, prepend=-1)).tolist()
    losses_db = np.empty(len(ends))

    def fill(chunk: slice) -> None:
        profiles = Profiles(np.zeros(len(ends[chunk]) + 1, np.int64), *np.empty((3, most_points[chunk].sum())))
        _cut_profiles(land, float(mast.col), float(mast.row), ends[chunk], profiles)
        profiles.ground_m[profiles.starts[:-1]] += mast.lift_m
        paths = summarise(profiles, mast_heights_m[chunk], device_heights_m[chunk], around.clutter_m[chunk], settings)
        losses_db[chunk] = basic_loss_db(paths, settings)

    on_all_cores(fill, map(slice, firsts, [*firsts[1:], len(ends)]))
    return losses_db


@compiled
def _cut_profiles(land: Surfaces, col: float, row: float, ends: Floats, profiles: Profiles) -> None:
    """For each row of `ends`: a column, a row, a distance, and the height of the stand that the device is in."""
    for i in range(len(ends)):
        start, end_col, end_row, length_m = profiles.starts[i], ends[i, 0], ends[i, 1], ends[i, 2]
        along_m, ground_m, surface_m = (
            profiles.distances_m[start:],
            profiles.ground_m[start:],
            profiles.surface_m[start:],
        )
        count = trace_profile(land.ground_m, col, row, end_col, end_row, length_m, along_m, ground_m)
        cols_a_m, rows_a_m = (end_col - col) / length_m, (end_row - row) / length_m
        if length_m >= 2 * CLEARING_M:
            for near_m in (CLEARING_M, length_m - CLEARING_M):
                height_m = ground_at(land.ground_m, col + cols_a_m * near_m, row + rows_a_m * near_m)
                _insert(along_m, ground_m, count, near_m, height_m)
                count += 1
        for k in range(count):
            near_m, top_m = along_m[k], ground_m[k]
            if CLEARING_M <= near_m <= length_m - CLEARING_M:
                if land.surface_m is not land.ground_m:
                    top_m = ground_at(land.surface_m, col + cols_a_m * near_m, row + rows_a_m * near_m)
                top_m = (top_m if top_m > ground_m[k] else ground_m[k]) + land.raise_m
                if near_m == length_m - CLEARING_M:
                    top_m = max(top_m, ground_m[k] + ends[i, 3])
            surface_m[k] = top_m
        profiles.starts[i + 1] = start + count


@inlined
def _insert(along_m: Floats, ground_m: Floats, count: int, near_m: float, height_m: float) -> None:
    while along_m[count - 1] > near_m:
        along_m[count], ground_m[count] = along_m[count - 1], ground_m[count - 1]
        count -= 1
    if math.isnan(height_m):  # the path only passes beside an unknown cell
        share = (near_m - along_m[count - 1]) / (along_m[count + 1] - along_m[count - 1])
        height_m = ground_m[count - 1] + (ground_m[count + 1] - ground_m[count - 1]) * share
    along_m[count], ground_m[count] = near_m, height_m
