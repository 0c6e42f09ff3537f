"""Walking the rays of a fan, to nominate the steps that matter to a device at each step."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled
from covmap.engine.fan.layout import LOWEST, Fan, Frame, Singles, Steps, Terminals, f32, i32, line_count, u32
from covmap.engine.fan.obstacles import NEAR_STEPS, Hull, passes_over, tightest_step
from covmap.engine.p1812.land import height_between
from covmap.radio.models.p1812.smooth_earth import fitted_ends_m, moments_of

Nominees = NDArray[np.uint16]
HORIZON, OBSTACLE, PEAK = range(3)
_UNSEEN = f32(-1e9)


class Rays(NamedTuple):
    """Where the rays of a fan run."""

    xs: Singles
    """Of each step. Step 0 is the site."""
    gradients: Singles
    steps_m: Singles
    lengths: Steps
    """Each ray's last step."""


def rays_of(fan: Fan) -> Rays:
    gradients, spacing = np.linspace(fan.low_gradient, fan.high_gradient, fan.rays, retstep=True)
    stretches = np.hypot(1, gradients)
    lengths = np.minimum(fan.radius / stretches * (1 + spacing) - fan.first_x + 2, line_count(fan))
    xs = np.append(0, fan.first_x + np.arange(int(fan.radius) + 3))
    return Rays(xs.astype(f32), gradients.astype(f32), (fan.cell_m * stretches).astype(f32), lengths.astype(i32))


@compiled
def read_rays(flat: Singles, frame: Frame, rays: Rays, heights_m: Singles) -> None:
    """Fill in the heights by ray and step."""
    xs = rays.xs
    for ray in range(len(heights_m)):
        for step in range(rays.lengths[ray] + 1):
            offset = frame.site_offset + rays.gradients[ray] * xs[step]
            index = frame.origin + step * frame.line_stride + i32(np.floor(offset)) * frame.across
            heights_m[ray, step] = height_between(flat, index, frame.across, offset - np.floor(offset))


@compiled
def fit_rays(rays: Rays, heights_m: Singles, site_m: float, fits_m: Singles) -> None:
    """By step and ray: both ends of the ground's fitted line, above the site. NaN from the first unknown ground on."""
    for ray in range(len(heights_m)):
        v1 = v2 = near = near_m = 0.0
        for step in range(1, rays.lengths[ray] + 1):
            x, height_m = np.float64(rays.xs[u32(step)]), heights_m[ray, u32(step)] - site_m
            first, second = moments_of(near, near_m, x, height_m)
            v1, v2, near, near_m = v1 + first, v2 + second, x, height_m
            fits_m[u32(step), ray, 0], fits_m[u32(step), ray, 1] = fitted_ends_m(v1, v2, x)


def nominate(
    rays: Rays, ground_m: Singles, surface_m: Singles, raise_m: float, clearing_m: float, ends: Terminals
) -> Nominees:
    """By step, ray and kind. Devices stand on the ground, behind `surface_m` plus `raise_m` beyond `clearing_m`."""
    size = len(rays.xs)
    nominees, work = np.zeros((size, len(ground_m), 3), np.uint16), np.empty((5, size), f32)
    nearness, horizons = np.empty(NEAR_STEPS, f32), np.zeros(size, i32)
    _walk(rays, ground_m, surface_m, raise_m, clearing_m, ends, work, nearness, horizons, nominees)
    return nominees


@compiled
def _walk(
    rays: Rays, ground_m: Singles, surface_m: Singles, raise_m: float, clearing_m: float, ends: Terminals,
    work: Singles, nearness: Singles, horizons: Steps, nominees: Nominees,
) -> None:  # fmt: skip
    """As `fan.obstacles.nominate`, but the hull ends `lag` steps short of the device.

    The peak, which stands highest above the direct ray, is the corner where the hull's slope falls below the ray's.
    """
    xs, levels_m, slopes, hull = rays.xs, work[0], work[1], Hull(work[2], work[3], work[4])
    antenna_m = ends.site_ground_m + ends.gateway_height_m
    top_datum_m, device_datum_m = f32(antenna_m - raise_m), f32(antenna_m - ends.device_height_m)
    hull.slopes[0] = -LOWEST
    for ray in range(len(ground_m)):
        step_m = rays.steps_m[ray]
        drop, clearing = f32(step_m * step_m / (2 * ends.earth_radius_m)), f32(clearing_m / step_m)
        clear = f32(ends.wavelength_m * step_m / 2)  # ν = −1, safely past the −0.78 where loss ends
        lag = max(math.ceil(clearing), 1)
        for i in range(NEAR_STEPS):
            nearness[i] = f32(1) / f32(i32(NEAR_STEPS - i)) if NEAR_STEPS - i >= lag else -LOWEST
        horizon = top = tangent = peak = np.int64(0)
        steepest = _UNSEEN
        for step in range(1, rays.lengths[ray] + 1):
            at, newest = u32(step), u32(max(step - lag, 0))
            x = xs[at]
            levels_m[at] = surface_m[ray, at] - top_datum_m - drop * x * x
            slopes[at] = levels_m[at] / x if x >= clearing else _UNSEEN
            device_m = ground_m[ray, at] - device_datum_m - drop * x * x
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
            horizons[at] = nominees[at, ray, HORIZON] = horizon
            if horizon == 0 or device_m >= steepest * x:
                nominees[at, ray, OBSTACLE] = tightest_step(
                    step, device_m / x, clear / x, xs, slopes, horizons, nearness
                )
                continue
            tangent = min(tangent + 1, top)
            while tangent < top and passes_over(hull, tangent + 1, x, device_m):
                tangent += 1
            while not passes_over(hull, tangent, x, device_m):
                tangent -= 1
            nominees[at, ray, OBSTACLE] = int(hull.xs[u32(tangent)] - xs[1] + f32(1.5))
            if clearing_m == 0:  # only the bare ground's peak is asked for
                peak = min(peak, top)
                while peak < top and hull.slopes[u32(peak + 1)] * x > device_m:
                    peak += 1
                while peak > 0 and hull.slopes[u32(peak)] * x <= device_m:
                    peak -= 1
                nominees[at, ray, PEAK] = int(hull.xs[u32(peak)] - xs[1] + f32(1.5))
