"""Filling in the cells between a sector's radials, by trying the candidate horizons on each cell's own path."""

import math
from typing import NamedTuple

import numpy as np

from covmap.compiled import compiled, inlined
from covmap.engine.prefetch import prefetch
from covmap.engine.profile_kernels import LOWEST_NU
from covmap.engine.radial.layout import (
    LOWEST,
    TILE_STEPS,
    GroundSamples,
    Sector,
    SectorFrame,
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

_OFF_THE_ENDS = f32(1e-3)  # cells


class CellPaths(NamedTuple):
    """From the antenna to a device in each cell of one line."""

    gradients: Singles
    drops: Singles
    """The Earth falls away by drop·x² metres."""
    sights: Singles
    """The slope to the device on a flat Earth, in metres a step."""


class PathExtremes(NamedTuple):
    """For each path, the highest values among the points tried. Heights are above its line of sight."""

    from_gateway: Singles
    """Height over distance from the gateway; 0 if the device is in sight."""
    from_device: Singles
    tightest: Singles
    """Height squared, with its sign, over the product of both distances. It goes as ν²."""


class PathPoints(NamedTuple):
    """One point on each path."""

    xs: Singles
    above_sight_m: Singles


@inlined
def try_candidates(
    flat: Singles,
    count: int,
    candidates: Steps,
    x: float,
    frame: SectorFrame,
    paths: CellPaths,
    extremes: PathExtremes,
    points: PathPoints,
    samples: GroundSamples,
    with_crossings: bool,
) -> None:
    """Read each cell's own path at its candidate step, and where it crosses the nearest line of the other axis."""
    origin, line_stride, across, first_x, site_offset, antenna_m = frame
    gradients, nears, indices, shares = paths.gradients, points.xs, samples.indices, samples.shares
    for j in range(count):
        step = max(candidates[j], i32(1))
        nears[j] = first_x + f32(i32(step - 1))
        offset = site_offset + gradients[j] * nears[j]
        shares[j] = offset - np.floor(offset)
        indices[j] = origin + step * line_stride + i32(np.floor(offset)) * across
    read_between(flat, count, across, samples)
    _try_points(count, x, samples.heights_m, antenna_m, paths, points, extremes)
    if not with_crossings:
        return
    for j in range(count):
        line = np.floor(site_offset + gradients[j] * nears[j] + f32(0.5))
        crossing = (line - site_offset) / gradients[j]
        inside = (crossing > _OFF_THE_ENDS) & (crossing < x - _OFF_THE_ENDS)
        steps = (crossing if inside else first_x) - first_x + f32(1)
        nears[j], shares[j] = (crossing if inside else f32(np.nan)), steps - np.floor(steps)
        indices[j] = origin + i32(line) * across + i32(steps) * line_stride
    read_between(flat, count, line_stride, samples)
    _try_points(count, x, samples.heights_m, antenna_m, paths, points, extremes)


@inlined
def _try_points(
    count: int,
    x: float,
    heights_m: Singles,
    antenna_m: float,
    paths: CellPaths,
    points: PathPoints,
    extremes: PathExtremes,
) -> None:
    """Raise the extremes by points at these heights. NaN changes none."""
    nears, above_sight_m = points
    for j in range(count):
        far = x - nears[j]
        above_sight_m[j] = heights_m[j] - antenna_m + nears[j] * (paths.drops[j] * far - paths.sights[j])
    from_gateway, from_device, tightest = extremes
    for j in range(count):
        above_m, near = above_sight_m[j], nears[j]
        scaled = above_m / (near * (x - near))
        first, second, third = scaled * (x - near), scaled * near, scaled * abs(above_m)
        from_gateway[j] = first if first > from_gateway[j] else from_gateway[j]
        from_device[j] = second if second > from_device[j] else from_device[j]
        tightest[j] = third if third > tightest[j] else tightest[j]


class CandidateHorizons(NamedTuple):
    """The steps worth trying for each cell of a line."""

    left: Steps
    """The device's obstacle on the radial to one side."""
    right: Steps
    horizon: Steps
    """The gateway's horizon on the nearer radial."""
    previous: Steps
    """The step just before the cell."""


def fill_cells(
    flat: Singles,
    sector: Sector,
    ends: Terminals,
    traced: TracedRadials,
    owns_diagonals: bool,
    nu: Singles,
    height_over_mean_m: Singles,
    rises: Singles,
) -> None:
    """Fill in the sector's cells, line by line. Those on or behind unknown ground get a ν of NaN.

    `rises`, unless it is empty, gets the tangent of the elevation at which each path leaves the antenna:
    towards the device, or over the horizon that hides it.
    """
    widest = int((sector.high_gradient - sector.low_gradient) * sector.radius) + 3
    float_rows, int_rows = np.empty((16, widest), f32), np.empty((6, widest), i32)
    _fill(flat, sector, ends, traced, owns_diagonals, float_rows, int_rows, nu, height_over_mean_m, rises)


@compiled
def _fill(
    flat: Singles, sector: Sector, ends: Terminals, traced: TracedRadials, owns_diagonals: bool, float_rows: Singles,
    int_rows: Steps, nu: Singles, height_over_mean_m: Singles, rises: Singles,
) -> None:  # fmt: skip
    """`float_rows` and `int_rows` are rows to work in."""
    frame, site_y, across = frame_of(sector, ends), sector.site_y, sector.across
    gradients, drops, sights = float_rows[0], float_rows[1], float_rows[2]
    from_gateway, from_device, tightest = float_rows[3], float_rows[4], float_rows[5]
    paths, extremes = CellPaths(gradients, drops, sights), PathExtremes(from_gateway, from_device, tightest)
    candidates = CandidateHorizons(int_rows[0], int_rows[1], int_rows[2], int_rows[3])
    samples, points = (
        GroundSamples(int_rows[4], float_rows[6], float_rows[7], float_rows[8]),
        PathPoints(float_rows[9], float_rows[10]),
    )
    left_radials, radial_shares = int_rows[5], float_rows[11]
    steps_m, grounds_m, means_m, found_nu = float_rows[12], float_rows[13], float_rows[14], float_rows[15]
    for step in range(1, line_count(sector) + 1):
        exact_x = sector.first_x + step - 1
        half = min(math.sqrt(max(sector.radius * sector.radius - exact_x * exact_x, 0)), exact_x)
        low = max(math.ceil(site_y + sector.low_gradient * exact_x), math.ceil(site_y - half))
        high = min(math.ceil(site_y + sector.high_gradient * exact_x) - 1, math.floor(site_y + half))
        count, x, first_y = high - low + 1, f32(sector.first_x - 1 + step), f32(low - site_y)
        if count <= 0:
            continue
        start = sector.origin + step * sector.line_stride + (low - math.floor(site_y)) * across
        _fetch_ahead(sector, step, start, low, count, traced, flat, nu, height_over_mean_m)
        for j in range(count):
            gradients[j] = (first_y + f32(i32(j))) / x
            steps_m[j] = f32(sector.cell_m) * np.sqrt(f32(1) + gradients[j] * gradients[j])
            drops[j] = steps_m[j] * steps_m[j] * f32(0.5 / ends.earth_radius_m)
        _ask_radials(count, step, sector, traced, gradients, left_radials, radial_shares, candidates, means_m)
        for j in range(count):
            grounds_m[j] = flat[u32(start + j * across)]
        for j in range(count):
            sights[j] = (grounds_m[j] - frame.antenna_m + f32(ends.device_height_m)) / x
            candidates.previous[j] = step - 1
        for j in range(count):
            from_gateway[j], from_device[j], tightest[j] = 0, 0, LOWEST
        for kind in range(len(candidates) if step > 1 else 0):
            with_crossings = kind < len(candidates) - 1  # not for the step just before the cell
            try_candidates(flat, count, candidates[kind], x, frame, paths, extremes, points, samples, with_crossings)
        for j in range(count):
            hidden = from_gateway[j] > 0
            tightness = from_gateway[j] * from_device[j] if hidden else -tightest[j]
            square = f32(2 / ends.wavelength_m) * x / steps_m[j] * tightness
            size_nu = np.sqrt(square if hidden or square < f32(LOWEST_NU**2) else f32(LOWEST_NU**2))
            found_nu[j] = (size_nu if hidden else -size_nu) + f32(0) * (sights[j] + means_m[j])  # NaN if either is
        first = int(not owns_diagonals and abs(low - site_y) == exact_x)
        last = count - int(not owns_diagonals and abs(high - site_y) == exact_x)
        for j in range(first, last):
            index = u64(start + j * across)
            nu[index], height_over_mean_m[index] = found_nu[u64(j)], f32(ends.gateway_height_m) - means_m[u64(j)]
        for j in range(first, last if len(rises) else 0):
            rises[start + j * across] = (sights[j] - drops[j] * x + from_gateway[j]) / steps_m[j]


@inlined
def _fetch_ahead(
    sector: Sector,
    step: int,
    start: int,
    low: int,
    count: int,
    traced: TracedRadials,
    flat: Singles,
    nu: Singles,
    heights_m: Singles,
) -> None:
    """What a line 16 steps on will touch. A cache line holds 16 cells, so each step fetches for every 16th."""
    ahead = start + 16 * sector.line_stride + int(16 * sector.low_gradient) * sector.across
    for j in range((step - low) % 16 - 16, count + 16, 16):
        prefetch(flat, ahead + j * sector.across)
        prefetch(nu, ahead + j * sector.across)
        prefetch(heights_m, ahead + j * sector.across)
    for radial in range(step % TILE_STEPS, sector.radials, TILE_STEPS):
        at = place_of(sector, step + TILE_STEPS, radial)
        prefetch(traced.means_m, at)
        prefetch(traced.horizons, at)
        prefetch(traced.obstacles, at)


@inlined
def _ask_radials(
    count: int, step: int, sector: Sector, traced: TracedRadials, gradients: Singles, lefts: Steps, shares: Singles,
    candidates: CandidateHorizons, means_m: Singles,
) -> None:  # fmt: skip
    """For each cell of a line: both neighbouring radials' obstacles, the nearer one's horizon, and the mean ground."""
    first = i32(place_of(sector, step, 0))
    radials_a_gradient = f32(1 / ((sector.high_gradient - sector.low_gradient) / (sector.radials - 1)))
    for j in range(count):
        place = (gradients[j] - f32(sector.low_gradient)) * radials_a_gradient
        whole = np.floor(np.minimum(np.maximum(place, f32(0)), f32(sector.radials - 2)))
        lefts[j], shares[j] = i32(whole) * TILE_STEPS + first, place - whole
    for j in range(count):
        candidates.horizon[j] = lefts[j] + TILE_STEPS * (shares[j] > f32(0.5))
    for j in range(count):
        left, right = u32(lefts[j]), u64(u32(lefts[j])) + u64(TILE_STEPS)
        left_m, right_m, horizon = (
            traced.means_m[left],
            traced.means_m[right],
            traced.horizons[u32(candidates.horizon[j])],
        )
        candidates.left[j], candidates.right[j] = traced.obstacles[left], traced.obstacles[right]
        candidates.horizon[j], means_m[j] = horizon, left_m + (right_m - left_m) * shares[j]
