"""The compiled exact profile of one path, and its geometry.

Positions are in cells, with whole numbers at cell centres. A profile holds a point wherever its
path crosses a row or a column of centres, so no ridge in the grid can slip between two points.
"""

import math

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled, inlined

Floats = NDArray[np.float64]
Heights = NDArray[np.float32]

LOWEST_NU = -100.0
_ONE = np.uint64(1)  # an unsigned index needs no test for being negative
_TOUCHING = 1e-6  # cells; a crossing this near to an end is the end itself
MEAN_GROUND_END_M = 15_000.0
MEAN_GROUND_START = 0.2  # as a share of its end


@inlined
def _between(first: float, second: float, share: float) -> float:
    """Linear interpolation that ignores an unknown neighbour of no weight."""
    if share < _TOUCHING:
        return first
    if share > 1 - _TOUCHING:
        return second
    return first + (second - first) * share


@compiled
def ground_at(ground: Heights, col: float, row: float) -> float:
    """The bilinear height at a position that is at least one cell inside the array."""
    left, top = int(col), int(row)
    upper = _between(float(ground[top, left]), float(ground[top, left + 1]), col - left)
    lower = _between(float(ground[top + 1, left]), float(ground[top + 1, left + 1]), col - left)
    return _between(upper, lower, row - top)


@inlined
def _crossings(start: float, change: float) -> tuple[float, float]:
    """The share of the way at which a path first crosses a whole number, and the share between two."""
    if abs(change) < _TOUCHING:
        return 2.0, 2.0
    gap = math.floor(start + _TOUCHING) + 1 - start if change > 0 else start + 1 - math.ceil(start - _TOUCHING)
    return gap / abs(change), 1 / abs(change)


@compiled
def trace_profile(
    ground: Heights,
    col: float,
    row: float,
    end_col: float,
    end_row: float,
    length_m: float,
    distances_m: Floats,
    heights_m: Floats,
) -> int:
    """Fill in each profile point's distance and its height, ends included; return their count."""
    cols, rows = end_col - col, end_row - row
    last_share = 1 - _TOUCHING / max(abs(cols), abs(rows), _TOUCHING)
    next_col, col_step = _crossings(col, cols)
    next_row, row_step = _crossings(row, rows)
    distances_m[0], heights_m[0] = 0.0, ground_at(ground, col, row)
    count = _ONE
    while min(next_col, next_row) < last_share:
        share = min(next_col, next_row)
        at_col, at_row = col + cols * share, row + rows * share
        if next_col == share:
            left, top = np.uint64(at_col + 0.5), np.uint64(at_row)
            first_m, second_m, weight = ground[top, left], ground[top + _ONE, left], at_row - top
            next_col += col_step
        else:
            left, top = np.uint64(at_col), np.uint64(at_row + 0.5)
            first_m, second_m, weight = ground[top, left], ground[top, left + _ONE], at_col - left
        if next_row == share:
            next_row += row_step
        distances_m[count], heights_m[count] = (
            share * length_m,
            _between(np.float64(first_m), np.float64(second_m), weight),
        )
        count += _ONE
    distances_m[count], heights_m[count] = length_m, ground_at(ground, end_col, end_row)
    return int(count) + 1


@inlined
def _seen_from_device(
    distances_m: Floats, heights_m: Floats, device_height_m: float, curvature: float
) -> tuple[float, float]:
    """What no mast's height changes: the mean ground, NaN if any is unknown, and the slope to the device's horizon."""
    length_m, device_m = distances_m[-1], heights_m[-1] + device_height_m
    end_m = min(length_m, MEAN_GROUND_END_M)
    start_m = MEAN_GROUND_START * end_m
    area_m2, horizon = 0.0, -1e30
    for i in range(1, len(distances_m)):
        before_m, near_m, height_m = distances_m[i - 1], distances_m[i], heights_m[i]
        if math.isnan(height_m):
            return math.nan, math.nan
        if start_m <= before_m and near_m <= end_m:
            area_m2 += (near_m - before_m) * (heights_m[i - 1] + height_m) / 2
        elif near_m > start_m and before_m < end_m:
            low_m, high_m = max(before_m, start_m), min(near_m, end_m)
            middle = ((low_m + high_m) / 2 - before_m) / (near_m - before_m)
            area_m2 += (high_m - low_m) * _between(heights_m[i - 1], height_m, middle)
        far_m = length_m - near_m
        over_m = height_m + near_m * far_m * curvature - device_m
        if far_m > 0:
            horizon = max(horizon, over_m / far_m)
    return area_m2 / (end_m - start_m), horizon


@inlined
def _geometry(
    distances_m: Floats,
    heights_m: Floats,
    gateway_height_m: float,
    device_height_m: float,
    wavelength_m: float,
    curvature: float,
    from_device: tuple[float, float],
) -> tuple[float, float, float]:
    """ν is by the Bullington construction of ITU-R P.526.

    If the ground cuts the ray, the edge stands where the two horizon rays meet, which reduces to
    ν² = 2d/λ times the product of their slopes above the ray. Otherwise it is the highest ν of any point.
    """
    length_m, (mean_ground_m, device_horizon) = distances_m[-1], from_device
    antenna_m = heights_m[0] + gateway_height_m
    rise_m = heights_m[-1] + device_height_m - antenna_m
    if length_m == 0 and not math.isnan(rise_m):
        return LOWEST_NU, gateway_height_m, math.copysign(1e6, rise_m)
    if math.isnan(rise_m + mean_ground_m):
        return math.nan, math.nan, math.nan
    slope, scale = rise_m / length_m, 2 * length_m / wavelength_m
    is_hidden, horizon, tightest = device_horizon + slope > 0, 0.0, 1e30
    for i in range(1, len(distances_m) - 1):
        near_m, far_m = distances_m[i], length_m - distances_m[i]
        above_ray_m = heights_m[i] - antenna_m + near_m * (far_m * curvature - slope)
        if is_hidden:
            horizon = max(horizon, above_ray_m / near_m)
        else:
            tightest = min(tightest, above_ray_m * above_ray_m / (near_m * far_m))
    nu = math.sqrt(scale * horizon * (device_horizon + slope)) if is_hidden else -math.sqrt(scale * tightest)
    return max(nu, LOWEST_NU), antenna_m - mean_ground_m, slope - length_m * curvature + horizon


@compiled
def profile_geometry(
    distances_m: Floats,
    heights_m: Floats,
    gateway_height_m: float,
    device_height_m: float,
    wavelength_m: float,
    earth_radius_m: float,
) -> tuple[float, float, float]:
    """ν, the antenna's height above the mean ground and the rise of its ray, from every point of a profile."""
    curvature = 1 / (2 * earth_radius_m)
    from_device = _seen_from_device(distances_m, heights_m, device_height_m, curvature)
    return _geometry(distances_m, heights_m, gateway_height_m, device_height_m, wavelength_m, curvature, from_device)


@compiled
def fill_exact_geometry(
    ground: Heights,
    col: float,
    row: float,
    gateway_heights_m: Floats,
    wavelength_m: float,
    earth_radius_m: float,
    ends: Floats,
    distances_m: Floats,
    heights_m: Floats,
    found: Floats,
) -> None:
    """`profile_geometry` for each row of `ends`: a column, a row, a distance and a device's height.

    Each profile is traced once, for all the masts in its row of `gateway_heights_m`.
    `distances_m` and `heights_m` have room for the longest profile.
    """
    curvature = 1 / (2 * earth_radius_m)
    for i in range(len(ends)):
        count = trace_profile(ground, col, row, ends[i, 0], ends[i, 1], ends[i, 2], distances_m, heights_m)
        along_m, ground_m, device_m = distances_m[:count], heights_m[:count], ends[i, 3]
        from_device = _seen_from_device(along_m, ground_m, device_m, curvature)
        for j in range(gateway_heights_m.shape[1]):
            found[i, j, 0], found[i, j, 1], found[i, j, 2] = _geometry(
                along_m, ground_m, gateway_heights_m[i, j], device_m, wavelength_m, curvature, from_device
            )
