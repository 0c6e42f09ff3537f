"""Longley-Rice from the whole profile of each path."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled, inlined
from covmap.engine.profile_kernels import Floats, Heights
from covmap.engine.sweep import Mast
from covmap.parallel.threads import on_all_cores
from covmap.radio.models.itm.loss import losses_db
from covmap.radio.models.itm.profile import PathTable, new_paths, read_profiles
from covmap.radio.models.itm.settings import ItmSettings

whole: Any = np.int64
"""For constant arguments: numba would compile a function again for each literal."""


class SampleLine(NamedTuple):
    """A start and one step, in cells."""

    col: float
    row: float
    col_step: float
    row_step: float


@inlined
def height_at(ground: Heights, line: SampleLine, step: int) -> float:
    """Bilinear. Beside unknown ground it is the mean of the known corners, since a known path may pass there."""
    col, row = line.col + line.col_step * step, line.row + line.row_step * step
    left, top = np.uint32(int(col)), np.uint32(int(row))
    right, bottom = np.uint32(left + 1), np.uint32(top + 1)
    corners = ground[top, left], ground[top, right], ground[bottom, left], ground[bottom, right]
    upper_m = corners[0] + (corners[1] - corners[0]) * (col - left)
    lower_m = corners[2] + (corners[3] - corners[2]) * (col - left)
    height_m = upper_m + (lower_m - upper_m) * (row - top)
    if math.isnan(height_m):
        total_m = known = 0.0
        for corner_m in corners:
            if not math.isnan(corner_m):
                total_m, known = total_m + corner_m, known + 1
        return total_m / known
    return height_m


@inlined
def read_line(ground: Heights, line: SampleLine, first: int, last: int, heights_m: Floats) -> None:
    """Fill in those steps. Unknown ground is level with the step before: the sweep says which paths it spoils."""
    for step in range(first, last + 1):
        height_m = height_at(ground, line, step)
        heights_m[step] = heights_m[max(step - 1, 0)] if math.isnan(height_m) else height_m


_PATHS_A_CALL = 256


def path_losses_db(
    ground: Heights, mast: Mast, cols: Floats, rows: Floats, paths: PathTable, settings: ItmSettings
) -> Floats:
    """To each position, whose path comes from `new_paths` and is filled in. The array must hold all of them."""
    ground, found_db = np.ascontiguousarray(ground, np.float32), np.empty(len(paths))
    cols, rows = cols.astype(float) - mast.col, rows.astype(float) - mast.row
    points = np.maximum(np.floor(np.hypot(cols, rows) + 0.5), 1).astype(np.int64) + 1

    def fill(first: int) -> None:
        part = slice(first, first + _PATHS_A_CALL)
        starts = np.append(0, np.cumsum(points[part]))
        heights_m = np.zeros(starts[-1])
        _read_ground(ground, float(mast.col), float(mast.row), cols[part], rows[part], starts, heights_m)
        heights_m[starts[:-1]] += mast.lift_m
        read_profiles(heights_m, starts, settings.sea_level_refractivity, paths[part])
        found_db[part] = losses_db(paths[part], settings)

    on_all_cores(fill, range(0, len(paths), _PATHS_A_CALL))
    return found_db


def cell_losses_db(
    ground: Heights, mast: Mast, cols: NDArray[np.intp], rows: NDArray[np.intp], device_m: float, settings: ItmSettings
) -> Floats:
    """To the centres of some cells."""
    paths = new_paths(np.hypot(cols - mast.col, rows - mast.row) * mast.cell_m, mast.height_m, device_m)
    return path_losses_db(ground, mast, cols.astype(float), rows.astype(float), paths, settings)


@compiled
def _read_ground(
    ground: Heights, col: float, row: float, cols: Floats, rows: Floats, starts: NDArray[np.int64], heights_m: Floats
) -> None:
    for i in range(len(cols)):
        steps = starts[i + 1] - starts[i] - 1
        read_line(
            ground, SampleLine(col, row, cols[i] / steps, rows[i] / steps), whole(0), steps, heights_m[starts[i] :]
        )
