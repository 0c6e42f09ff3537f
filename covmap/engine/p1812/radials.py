"""Walking the radials of a sector, to find the steps that matter to a device at each step."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled, inlined
from covmap.engine.radial.layout import (
    LOWEST,
    Sector,
    SectorFrame,
    Singles,
    Steps,
    Terminals,
    f32,
    i32,
    line_count,
    u32,
)
from covmap.engine.radial.radials import NEAR_STEPS, Hull, passes_over, tightest_step
from covmap.radio.models.p1812.profiles import fitted_ends_m, moments_of

CandidateSteps = NDArray[np.uint16]
HORIZON, OBSTACLE, PEAK = range(3)
_UNSEEN = f32(-1e9)


class RadialLayout(NamedTuple):
    """Where the radials of a sector run."""

    xs: Singles
    """Of each step. Step 0 is the site."""
    gradients: Singles
    steps_m: Singles
    lengths: Steps
    """Each radial's last step."""


def radials_of(sector: Sector) -> RadialLayout:
    gradients, spacing = np.linspace(sector.low_gradient, sector.high_gradient, sector.radials, retstep=True)
    stretches = np.hypot(1, gradients)
    lengths = np.minimum(sector.radius / stretches * (1 + spacing) - sector.first_x + 2, line_count(sector))
    xs = np.append(0, sector.first_x + np.arange(int(sector.radius) + 3))
    return RadialLayout(
        xs.astype(f32), gradients.astype(f32), (sector.cell_m * stretches).astype(f32), lengths.astype(i32)
    )


@inlined
def height_between(flat: Singles, index: int, stride: int, share: float) -> float:
    """Between two cells of a flattened array. An unknown neighbour of no weight is ignored."""
    first_m, second_m = flat[np.uint32(index)], flat[np.uint32(index + stride)]
    return first_m + (second_m - first_m) * share if share > 0 else first_m


@compiled
def read_radials(flat: Singles, frame: SectorFrame, radials: RadialLayout, heights_m: Singles) -> None:
    """Fill in the heights by radial and step."""
    xs = radials.xs
    for radial in range(len(heights_m)):
        for step in range(radials.lengths[radial] + 1):
            offset = frame.site_offset + radials.gradients[radial] * xs[step]
            index = frame.origin + step * frame.line_stride + i32(np.floor(offset)) * frame.across
            heights_m[radial, step] = height_between(flat, index, frame.across, offset - np.floor(offset))


@compiled
def fit_radials(radials: RadialLayout, heights_m: Singles, site_m: float, fits_m: Singles) -> None:
    """By step and radial: both ends of the ground's fitted line, above the site. NaN from unknown ground on."""
    for radial in range(len(heights_m)):
        v1 = v2 = near = near_m = 0.0
        for step in range(1, radials.lengths[radial] + 1):
            x, height_m = np.float64(radials.xs[u32(step)]), heights_m[radial, u32(step)] - site_m
            first, second = moments_of(near, near_m, x, height_m)
            v1, v2, near, near_m = v1 + first, v2 + second, x, height_m
            fits_m[u32(step), radial, 0], fits_m[u32(step), radial, 1] = fitted_ends_m(v1, v2, x)


def find_candidates(
    radials: RadialLayout, ground_m: Singles, surface_m: Singles, raise_m: float, clearing_m: float, ends: Terminals
) -> CandidateSteps:
    """By step, radial and kind. Devices stand on the ground, behind `surface_m` plus `raise_m` beyond `clearing_m`."""
    size = len(radials.xs)
    candidates, work = np.zeros((size, len(ground_m), 3), np.uint16), np.empty((5, size), f32)
    nearness, horizons = np.empty(NEAR_STEPS, f32), np.zeros(size, i32)
    _walk(radials, ground_m, surface_m, raise_m, clearing_m, ends, work, nearness, horizons, candidates)
    return candidates


@compiled
def _walk(
    radials: RadialLayout, ground_m: Singles, surface_m: Singles, raise_m: float, clearing_m: float, ends: Terminals,
    work: Singles, nearness: Singles, horizons: Steps, candidates: CandidateSteps,
) -> None:  # fmt: skip
    """As `radial.radials.find_candidates`, but the hull ends `lag` steps short of the device.

    The peak, which stands highest above the direct ray, is the corner where the hull turns less steep than it.
    """
    xs, levels_m, slopes, hull = radials.xs, work[0], work[1], Hull(work[2], work[3], work[4])
    antenna_m = ends.site_ground_m + ends.gateway_height_m
    top_datum_m, device_datum_m = f32(antenna_m - raise_m), f32(antenna_m - ends.device_height_m)
    hull.slopes[0] = -LOWEST
    for radial in range(len(ground_m)):
        step_m = radials.steps_m[radial]
        drop, clearing = f32(step_m * step_m / (2 * ends.earth_radius_m)), f32(clearing_m / step_m)
        clear = f32(ends.wavelength_m * step_m / 2)  # ν = −1, safely past the −0.78 where loss ends
        lag = max(math.ceil(clearing), 1)
        for i in range(NEAR_STEPS):
            nearness[i] = f32(1) / f32(i32(NEAR_STEPS - i)) if NEAR_STEPS - i >= lag else -LOWEST
        horizon = top = tangent = peak = np.int64(0)
        steepest = _UNSEEN
        for step in range(1, radials.lengths[radial] + 1):
            at, newest = u32(step), u32(max(step - lag, 0))
            x = xs[at]
            levels_m[at] = surface_m[radial, at] - top_datum_m - drop * x * x
            slopes[at] = levels_m[at] / x if x >= clearing else _UNSEEN
            device_m = ground_m[radial, at] - device_datum_m - drop * x * x
            if math.isnan(device_m):
                break
            if newest > 0 and slopes[newest] > _UNSEEN:
                if slopes[newest] > steepest:
                    horizon, steepest, top = np.int64(newest), slopes[newest], 0
                else:
                    while not passes_over(hull, top, xs[newest], levels_m[newest]):
                        top -= 1
                    rise_m = levels_m[newest] - hull.levels_m[u32(top)]
                    hull.slopes[u32(top + 1)] = rise_m / (xs[newest] - hull.xs[u32(top)])
                    top += 1
                hull.xs[u32(top)], hull.levels_m[u32(top)] = xs[newest], levels_m[newest]
            horizons[at] = candidates[at, radial, HORIZON] = horizon
            if horizon == 0 or device_m >= steepest * x:
                candidates[at, radial, OBSTACLE] = tightest_step(
                    step, device_m / x, clear / x, xs, slopes, horizons, nearness
                )
                continue
            tangent = min(tangent + 1, top)
            while tangent < top and passes_over(hull, tangent + 1, x, device_m):
                tangent += 1
            while not passes_over(hull, tangent, x, device_m):
                tangent -= 1
            candidates[at, radial, OBSTACLE] = int(hull.xs[u32(tangent)] - xs[1] + f32(1.5))
            if clearing_m == 0:  # only the terrain's peak is asked for
                peak = min(peak, top)
                while peak < top and hull.slopes[u32(peak + 1)] * x > device_m:
                    peak += 1
                while peak > 0 and hull.slopes[u32(peak)] * x <= device_m:
                    peak -= 1
                candidates[at, radial, PEAK] = int(hull.xs[u32(peak)] - xs[1] + f32(1.5))
