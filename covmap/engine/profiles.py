"""Path geometry from the whole profile of each path: the reference that the sweep is held to."""

import numpy as np
from numpy.typing import NDArray

from covmap.engine.profile_kernels import Floats, fill_exact_geometry, trace_profile
from covmap.engine.sweep import Mast
from covmap.parallel.threads import on_all_cores
from covmap.radio.diffraction import EFFECTIVE_EARTH_RADIUS_M
from covmap.radio.numbers import Values
from covmap.radio.propagation import PathGeometry

_PATHS_A_CALL = 1024


def ground_profile(
    ground: NDArray[np.float32], mast: Mast, col: float, row: float, distance_m: float
) -> tuple[Floats, Floats]:
    """Distances and ground heights from the mast to a position, both ends included."""
    _check_inside(ground, mast, col, row)
    distances_m, heights_m = np.empty((2, int(abs(col - mast.col) + abs(row - mast.row)) + 5))
    ends = float(mast.col), float(mast.row), float(col), float(row)
    count = trace_profile(ground, *ends, float(distance_m), distances_m, heights_m)
    heights_m[0] += mast.lift_m
    return distances_m[:count], heights_m[:count]


def exact_paths(
    ground: NDArray[np.float32],
    mast: Mast,
    cols: Floats,
    rows: Floats,
    distances_m: Floats,
    device_heights_m: Floats,
    wavelength_m: float,
    mast_heights_m: Floats | None = None,
) -> list[PathGeometry]:
    """The geometry of the path to each position, for each row of `mast_heights_m`, which has a height for each path."""
    ground = np.ascontiguousarray(ground, np.float32)
    _check_inside(ground, mast, cols, rows)
    ends = np.column_stack([cols, rows, distances_m, device_heights_m]).astype(float)
    masts_m = np.full((1, len(ends)), mast.height_m) if mast_heights_m is None else mast_heights_m
    heights_m = np.ascontiguousarray(masts_m.T + mast.lift_m, float)
    found, most_points = np.empty((*heights_m.shape, 3)), sum(ground.shape) + 5

    def fill(first: int) -> None:
        chunk = slice(first, first + _PATHS_A_CALL)
        start = float(mast.col), float(mast.row), heights_m[chunk]
        profile = np.empty(most_points), np.empty(most_points)
        fill_exact_geometry(ground, *start, wavelength_m, EFFECTIVE_EARTH_RADIUS_M, ends[chunk], *profile, found[chunk])

    on_all_cores(fill, range(0, len(ends), _PATHS_A_CALL))
    return [PathGeometry(distances_m, *each) for each in found.transpose(1, 2, 0)]


def _check_inside(ground: NDArray[np.float32], mast: Mast, cols: Values, rows: Values) -> None:
    """Compiled code checks no bounds."""
    for positions, size in zip((np.append(rows, mast.row), np.append(cols, mast.col)), ground.shape, strict=True):
        if not ((positions >= 0) & (positions < size - 1)).all():
            raise ValueError("The ground array does not hold the path.")
