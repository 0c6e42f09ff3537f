"""Walking the radials of a sector: the candidate horizons and the mean ground, for a device at each step."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled, inlined
from covmap.engine.prefetch import prefetch
from covmap.engine.profile_kernels import MEAN_GROUND_END_M, MEAN_GROUND_START
from covmap.engine.radial.layout import (
    LOWEST,
    TILE_STEPS,
    GroundSamples,
    Sector,
    Singles,
    Steps,
    Terminals,
    TracedRadials,
    f32,
    frame_of,
    i32,
    line_count,
    place_of,
    read_between,
    u32,
    u64,
)

NEAR_STEPS = 256
_SEARCH_SLACK = f32(1.1)  # the in-sight search skips points that could improve ν² by less than this


class Radial(NamedTuple):
    """One radial, by step. Step 0 is the site."""

    xs: Singles
    levels_m: Singles
    """The ground above the antenna, less the Earth's drop."""
    slopes: Singles
    """Of the line from the antenna to the ground, in metres a step."""
    horizons: Steps
    obstacles: Steps


class Hull(NamedTuple):
    """The corners of the upper convex hull of the ground walked so far."""

    xs: Singles
    levels_m: Singles
    slopes: Singles
    """Of the edge that comes into each corner."""


@inlined
def find_candidates(
    steps: int, radial: Radial, device_height_m: float, clear: float, nearness: Singles, hull: Hull
) -> None:
    """For a device at each step of a radial, find the two steps that fix its ν.

    `horizons` gets the steepest point seen from the gateway. `obstacles` gets the steepest seen from
    a hidden device, which lies on the ground's upper convex hull, or the tightest for one in sight.
    Nothing before the horizon can hide a device, so the hull starts there.
    """
    xs, levels_m, slopes, horizons, obstacles = radial
    horizon, steepest, obstacle = 0, LOWEST, 0
    top, tangent = 0, 0
    horizons[0], obstacles[0], hull.slopes[0] = 0, 0, -LOWEST
    for step in range(1, steps + 1):
        x, level_m = xs[u32(step)], levels_m[u32(step)]
        device_m = level_m + device_height_m
        horizons[u32(step)] = horizon
        if device_m < steepest * x:
            # The tangent is the last corner whose incoming edge, carried on, passes over the device.
            tangent = min(tangent + 1, top)
            while tangent < top and passes_over(hull, tangent + 1, x, device_m):
                tangent += 1
            while not passes_over(hull, tangent, x, device_m):
                tangent -= 1
            obstacle = int(hull.xs[u32(tangent)] - xs[1] + f32(1.5))
        else:
            obstacle = tightest_step(step, device_m / x, clear / x, xs, slopes, horizons, nearness)
        obstacles[u32(step)] = obstacle

        if slopes[u32(step)] > steepest:
            horizon, steepest, top = step, slopes[u32(step)], 0
        else:
            while not passes_over(hull, top, x, level_m):
                top -= 1
            hull.slopes[u32(top + 1)] = (level_m - hull.levels_m[u32(top)]) / (x - hull.xs[u32(top)])
            top += 1
        hull.xs[u32(top)], hull.levels_m[u32(top)] = x, level_m


@inlined
def passes_over(hull: Hull, corner: int, x: float, level_m: float) -> bool:
    at = u32(corner)
    return corner == 0 or hull.levels_m[at] + hull.slopes[at] * (x - hull.xs[at]) > level_m


@inlined
def tightest_step(
    step: int, sight: float, clear: float, xs: Singles, slopes: Singles, horizons: Steps, nearness: Singles
) -> int:
    """The step that comes nearest to a direct ray in sight, in Fresnel radii; 0 if none is under `clear`.

    ν² goes as (sight − slope)²·x/(end − x). The last 256 steps are all tried. Further back, the first
    factor only grows among the points that the gateway sees, so each point tried says how far to jump.
    `nearness` is 1/(end − x) for those last steps.
    """
    first = max(step - NEAR_STEPS, 1)
    skipped = NEAR_STEPS - (step - first)
    packed = i32(f32(clear).view(i32) | (NEAR_STEPS - 1))
    unbeaten = packed
    for i in range(step - first):
        gap = sight - slopes[u64(first + i)]
        tightness = f32(gap * gap * xs[u64(first + i)] * nearness[u64(skipped + i)])
        # Positive floats sort as their bits do, so the lowest bits can carry the step through one minimum.
        trial = i32(tightness.view(i32) & i32(-NEAR_STEPS) | i32(i))
        packed = trial if trial < packed else packed
    best, least = (0 if packed == unbeaten else first + packed % NEAR_STEPS), i32(packed).view(f32)

    end, i = xs[step], horizons[first]
    while i > 0 and least > 0:
        gap = (sight - slopes[u32(i)]) * (sight - slopes[u32(i)])
        if gap * xs[u32(i)] < least * (end - xs[u32(i)]):
            best, least = i, gap * xs[u32(i)] / (end - xs[u32(i)])
        reach = end * least / (least + gap * _SEARCH_SLACK)
        i = horizons[u32(min(i, int(reach - xs[1] + f32(2))))]
    return best


@inlined
def fill_means(
    steps: int, xs: Singles, heights_m: Singles, start: float, end: float, areas: Singles, means_m: Singles
) -> None:
    """The mean ground from the share `start` of the way to each step, or to `end` if that comes first."""
    last = min(steps, int(end - xs[1] + 2))
    area = 0.0
    areas[0] = 0
    for step in range(1, last + 1):
        area += (heights_m[u32(step - 1)] + heights_m[u32(step)]) * f32(0.5) * (xs[u32(step)] - xs[u32(step - 1)])
        areas[u32(step)] = area
    for step in range(1, last + 1):
        means_m[u32(step)] = _area_up_to(start * xs[u32(step)], xs, heights_m, areas)
    for step in range(1, last + 1):
        x = xs[u64(step)]
        means_m[u64(step)] = (areas[u64(step)] - means_m[u64(step)]) / (x - start * x)
    if last and xs[last] > end:
        between = _area_up_to(end, xs, heights_m, areas) - _area_up_to(start * end, xs, heights_m, areas)
        for step in range(last, steps + 1):
            means_m[u32(step)] = between / (end - start * end)


@inlined
def _area_up_to(x: float, xs: Singles, heights_m: Singles, areas: Singles) -> float:
    """The area under a radial's ground from the site to `x`."""
    i = u32(i32(x - xs[1] + f32(1)))
    part = x - xs[i]
    rise_m = heights_m[u32(i + 1)] - heights_m[i]
    if i == 0:
        rise_m /= xs[1]
    return areas[i] + part * (heights_m[i] + f32(0.5) * rise_m * part)


_NEARNESS = (1 / np.arange(NEAR_STEPS, 0, -1)).astype(f32)


def trace_radials(flat: Singles, sector: Sector, ends: Terminals) -> TracedRadials:
    """Walk each radial up to its first unknown ground. The mean ground is NaN from there on."""
    traced, size = untraced(sector), int(sector.radius) + 4 + TILE_STEPS
    xs = (sector.first_x - 1 + np.arange(size)).astype(f32)
    xs[0] = 0
    _trace(flat, sector, ends, xs, _NEARNESS, np.zeros((10, size), f32), np.empty((3, size), i32), traced)
    return traced


def untraced(sector: Sector) -> TracedRadials:
    size = (int(sector.radius) + 4 + TILE_STEPS) * sector.radials
    return TracedRadials(np.empty(size, f32), np.empty(size, np.uint16), np.empty(size, np.uint16))


@compiled
def _trace(
    flat: Singles, sector: Sector, ends: Terminals, xs: Singles, nearness: Singles, float_rows: Singles,
    int_rows: Steps, traced: TracedRadials,
) -> None:  # fmt: skip
    """`float_rows` and `int_rows` are rows to work in."""
    frame, spacing = frame_of(sector, ends), (sector.high_gradient - sector.low_gradient) / (sector.radials - 1)
    lines = line_count(sector)
    heights_m, levels_m, slopes, areas, radial_means_m = (
        float_rows[0],
        float_rows[1],
        float_rows[2],
        float_rows[3],
        float_rows[4],
    )
    samples = GroundSamples(int_rows[0], float_rows[5], float_rows[6], heights_m)
    walked = Radial(xs, levels_m, slopes, int_rows[1], int_rows[2])
    hull = Hull(float_rows[7], float_rows[8], float_rows[9])
    for radial in range(sector.radials):
        gradient = sector.low_gradient + radial * spacing
        step_m = sector.cell_m * math.sqrt(1 + gradient * gradient)
        steps = min(lines, int(sector.radius * sector.cell_m / step_m * (1 + spacing) - sector.first_x + 2))
        for step in range(steps + 1):
            offset = frame.site_offset + f32(gradient) * xs[step]
            samples.shares[step] = offset - np.floor(offset)
            samples.indices[step] = frame.origin + i32(step) * frame.line_stride + i32(np.floor(offset)) * frame.across
        read_between(flat, steps + 1, frame.across, samples)
        heights_m[0], unknown, drop = ends.site_ground_m, 0, f32(step_m * step_m / (2 * ends.earth_radius_m))
        for step in range(steps + 1):
            heights_m[step] -= f32(ends.site_ground_m)
            unknown += math.isnan(heights_m[step])
            levels_m[step] = heights_m[step] - drop * xs[step] * xs[step] - f32(ends.gateway_height_m)
            slopes[step] = levels_m[step] / xs[step]
        if unknown:
            steps = 0
            while not math.isnan(heights_m[steps + 1]):
                steps += 1
        for step in range(radial % 4, steps + 1, 4):  # four radials in turn fetch the ground that later ones will cross
            prefetch(flat, samples.indices[step] + int(f32(6 * spacing) * xs[step]) * frame.across)
        clear = f32(ends.wavelength_m * step_m / 2)  # ν = −1, safely past the −0.78 where loss ends
        find_candidates(steps, walked, f32(ends.device_height_m), clear, nearness, hull)
        fill_means(steps, xs, heights_m, f32(MEAN_GROUND_START), f32(MEAN_GROUND_END_M / step_m), areas, radial_means_m)
        for step in range(steps + 1, lines + TILE_STEPS):
            radial_means_m[step], walked.horizons[step], walked.obstacles[step] = np.nan, 0, 0
        _store(radial_means_m, lines, radial, sector, traced.means_m)
        _store(walked.horizons, lines, radial, sector, traced.horizons)
        _store(walked.obstacles, lines, radial, sector, traced.obstacles)


@inlined
def _store(values: NDArray, lines: int, radial: int, sector: Sector, tiles: NDArray) -> None:
    for first in range(0, lines + 1, TILE_STEPS):
        at = u64(place_of(sector, first, radial))
        prefetch(tiles, place_of(sector, first, radial + 2))
        for i in range(TILE_STEPS):
            tiles[at + u64(i)] = values[u64(first + i)]
