"""The cells of a sector, a block at a time: reading the candidate horizons on each cell's own path, and summing up.

On its own path, a slope across the radials cannot draw spokes.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled
from covmap.engine.p1812.radials import HORIZON, OBSTACLE, PEAK, CandidateSteps, height_between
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
    u64,
)
from covmap.radio.models.p1812.profiles import bullington_nu, height_above_m, sinking_m
from covmap.radio.models.p1812.terms import P1812Settings, PathSummary, inland_summary


class CellBlock(NamedTuple):
    """The paths to some cells. x and y are as in `engine.radial`."""

    indices: Steps
    """In the flattened ground."""
    steps: Steps
    xs: Singles
    gradients: Singles
    steps_m: Singles
    sights: Singles
    """The slope from antenna to antenna on a flat Earth, in metres a step."""
    places: Singles
    """Among the sector's radials, which are at whole numbers."""


def cells_of(
    flat: Singles, sector: Sector, ends: Terminals, owns_diagonals: bool, block_size: int
) -> Iterator[CellBlock]:
    """In blocks of whole lines, with about that many cells."""
    xs = sector.first_x + np.arange(line_count(sector))
    halves = np.minimum(np.sqrt(np.maximum(sector.radius * sector.radius - xs * xs, 0)), xs)
    lows = np.ceil(sector.site_y + np.maximum(sector.low_gradient * xs, -halves))
    highs = np.minimum(np.ceil(sector.site_y + sector.high_gradient * xs) - 1, np.floor(sector.site_y + halves))
    if not owns_diagonals:
        lows, highs = lows + (abs(lows - sector.site_y) == xs), highs - (abs(highs - sector.site_y) == xs)
    lines = np.column_stack([np.arange(len(xs)) + 1, lows, highs - lows + 1]).astype(np.int64)[highs >= lows]
    for block in np.split(lines, np.flatnonzero(np.diff(np.cumsum(lines[:, 2]) // block_size)) + 1):
        if count := block[:, 2].sum():
            cells = CellBlock._make([*np.empty((2, count), i32), *np.empty((5, count), f32)])
            _fill(flat, sector, ends.device_height_m - ends.site_ground_m - ends.gateway_height_m, block, cells)
            yield cells


@compiled
def _fill(flat: Singles, sector: Sector, lift_m: float, lines: NDArray[np.int64], cells: CellBlock) -> None:
    """Each row of `lines` is a step, the y of its first cell, and its count of cells."""
    indices, steps, xs, gradients, steps_m, sights, places = cells
    at = u64(0)
    for line in range(len(lines)):
        step, low = lines[line, 0], lines[line, 1]
        index = sector.origin + step * sector.line_stride + (low - math.floor(sector.site_y)) * sector.across
        x, y = f32(sector.first_x + step - 1), f32(low - sector.site_y)
        for _ in range(lines[line, 2]):
            indices[at], steps[at], xs[at], gradients[at] = index, step, x, y / x
            sights[at] = (flat[u32(index)] + f32(lift_m)) / x
            at, index, y = at + u64(1), index + sector.across, y + f32(1)
    radials_a_gradient = f32((sector.radials - 1) / (sector.high_gradient - sector.low_gradient))
    for j in range(len(xs)):
        steps_m[j] = f32(sector.cell_m) * np.sqrt(f32(1) + gradients[j] * gradients[j])
        places[j] = min(
            max((gradients[j] - f32(sector.low_gradient)) * radials_a_gradient, f32(0)), f32(sector.radials - 1.001)
        )


@compiled
def ask_radials(cells: CellBlock, candidates: CandidateSteps, steps: Steps) -> None:
    """The first rows of `steps` get both neighbouring radials' obstacles, and the nearer one's horizon and peak."""
    for j in range(len(cells.places)):
        step, left, nearer = u32(cells.steps[j]), u32(i32(cells.places[j])), u32(i32(cells.places[j] + f32(0.5)))
        steps[0, j], steps[1, j] = candidates[step, left, OBSTACLE], candidates[step, u32(left + 1), OBSTACLE]
        steps[2, j], steps[3, j] = candidates[step, nearer, HORIZON], candidates[step, nearer, PEAK]


@compiled
def interpolate_fits(cells: CellBlock, fits_m: Singles, own_m: Singles) -> None:
    """`own_m` is by end and cell."""
    for j in range(len(cells.places)):
        step, left = u32(cells.steps[j]), u32(i32(cells.places[j]))
        right, share = u32(left + 1), cells.places[j] - f32(left)
        for end in range(2):
            own_m[end, j] = fits_m[step, left, end] + (fits_m[step, right, end] - fits_m[step, left, end]) * share


@compiled
def put(cells: CellBlock, values: Singles, unknown: Singles, flat: Singles) -> None:
    """Store each cell's value, or NaN if `unknown` is."""
    for j in range(len(values)):
        flat[u32(cells.indices[j])] = values[j] + f32(0) * (unknown[j] + cells.sights[j])


_OFF_THE_ENDS = f32(1e-3)  # cells


class CandidatePoints(NamedTuple):
    """By point and cell."""

    xs: Singles
    above_m: Singles
    """Above the direct ray, on a flat Earth. NaN for a point that does not count."""


def read_candidates(
    flat: Singles, raise_m: float, clearing_m: float, frame: SectorFrame, cells: CellBlock, steps: Steps,
    crossings: int, points: CandidatePoints,
) -> None:  # fmt: skip
    """A point for each row of `steps`. The first `crossings` give another, where the path crosses the other axis."""
    indices, shares = np.empty(len(cells.xs), i32), np.empty(len(cells.xs), f32)
    _read_candidates(flat, raise_m, clearing_m, frame, cells, steps, crossings, points, indices, shares)


@compiled
def _read_candidates(
    flat: Singles, raise_m: float, clearing_m: float, frame: SectorFrame, cells: CellBlock, steps: Steps,
    crossings: int, points: CandidatePoints, indices: Steps, shares: Singles,
) -> None:  # fmt: skip
    origin, line_stride, across, first_x, site_offset, antenna_m = frame
    count, gradients, lengths = len(cells.xs), cells.gradients, cells.xs
    for k in range(len(steps) + crossings):
        xs, above_m = points.xs[k], points.above_m[k]
        if k < len(steps):
            candidates, stride = steps[k], across
            for j in range(count):
                step = max(candidates[j], i32(1))
                xs[j] = first_x + f32(i32(step - 1))
                offset = site_offset + gradients[j] * xs[j]
                shares[j] = offset - np.floor(offset)
                indices[j] = origin + step * line_stride + i32(np.floor(offset)) * across
        else:
            nears, stride = points.xs[k - len(steps)], line_stride
            for j in range(count):
                line = np.floor(site_offset + gradients[j] * nears[j] + f32(0.5))
                crossing = (line - site_offset) / gradients[j]
                inside = (crossing > 0) & (crossing < lengths[j])
                along = (crossing if inside else first_x) - first_x + f32(1)
                xs[j], shares[j] = (crossing if inside else f32(np.nan)), along - np.floor(along)
                indices[j] = origin + i32(line) * across + i32(along) * line_stride
        for j in range(count):  # scattered reads would keep any other loop from being vectorised
            above_m[j] = height_between(flat, np.int64(indices[j]), stride, shares[j])
        for j in range(count):
            x = xs[j]
            height_m, from_end = above_m[j] - (antenna_m - f32(raise_m)) - x * cells.sights[j], min(x, lengths[j] - x)
            counts = (from_end > _OFF_THE_ENDS) & (from_end * cells.steps_m[j] >= f32(clearing_m))
            above_m[j] = height_m if counts else f32(np.nan)


@compiled
def read_clearing_edge(
    flat: Singles, raises_m: Singles, clearing_m: float, at_device: bool, frame: SectorFrame, cells: CellBlock,
    xs: Singles, above_m: Singles,
) -> None:  # fmt: skip
    """The point where the clutter starts, at one end. It lies between four cells."""
    origin, line_stride, across, first_x, site_offset, antenna_m = frame
    for j in range(len(xs)):
        clearing, half = f32(clearing_m) / cells.steps_m[j], cells.xs[j] * f32(0.5)
        near = min(clearing, half)
        xs[j] = cells.xs[j] - near if at_device else near
        above_m[j] = raises_m[j] - antenna_m - xs[j] * cells.sights[j] if clearing <= half else f32(np.nan)
    for j in range(len(xs)):
        along, offset = xs[j] - first_x + f32(1), site_offset + cells.gradients[j] * xs[j]
        share, onwards = offset - np.floor(offset), along - np.floor(along)
        index = origin + i32(along) * line_stride + i32(np.floor(offset)) * across
        near_m, far_m = (
            height_between(flat, index, across, share),
            height_between(flat, index + line_stride, across, share),
        )
        above_m[j] += near_m + (far_m - near_m) * onwards if onwards > 0 else near_m


_ROUNDING = f32(1.00001)


class CellExtremes(NamedTuple):
    """As in `radio.models.p1812.profiles`, for each cell, and with distances in steps."""

    from_gateway: Singles
    from_device: Singles
    tightest: Singles
    highest_m: Singles


def extremes_of(cells: CellBlock, points: CandidatePoints, count: int, radius_m: float) -> CellExtremes:
    """Of the first `count` points."""
    found = np.zeros((4, len(cells.xs)), f32)
    found[2] = LOWEST
    extremes = CellExtremes(*found)
    _raise_extremes(cells.xs, cells.steps_m, points, count, f32(0.5 / radius_m), extremes)
    return extremes


@compiled
def _raise_extremes(
    lengths: Singles, steps_m: Singles, points: CandidatePoints, count: int, bend: float, found: CellExtremes
) -> None:
    from_gateway, from_device, tightest, highest_m = found
    for k in range(count):
        xs, heights_m = points.xs[k], points.above_m[k]
        for j in range(len(lengths)):
            near, far = xs[j], lengths[j] - xs[j]
            above_m = heights_m[j] + near * far * (steps_m[j] * steps_m[j] * bend)
            scaled = above_m / (near * far)
            first, second, third = scaled * far, scaled * near, scaled * abs(above_m)
            from_gateway[j] = first if first > from_gateway[j] else from_gateway[j]  # NaN changes none
            from_device[j] = second if second > from_device[j] else from_device[j]
            tightest[j] = third if third > tightest[j] else tightest[j]
            highest_m[j] = above_m if above_m > highest_m[j] else highest_m[j]


@compiled
def fill_nu(cells: CellBlock, found: CellExtremes, wavelength_m: float, nus: Singles) -> None:
    for j in range(len(nus)):
        length = cells.xs[j] / cells.steps_m[j]  # the extremes are per step, and ν² has two of them
        nus[j] = bullington_nu(found.from_gateway[j], found.from_device[j], found.tightest[j], length, wavelength_m)


def summarise(
    cells: CellBlock,
    points: CandidatePoints,
    count: int,
    fits_m: Singles,
    ends: Terminals,
    lift_m: float,
    settings: P1812Settings,
) -> PathSummary:
    """All that rests on the terrain, which is the first `count` points. Heights count from the site's ground."""
    paths, lengths, steps_m = inland_summary(len(cells.xs), settings), cells.xs, cells.steps_m
    terrain, flat = (extremes_of(cells, points, count, radius_m) for radius_m in (settings.radius_m, math.inf))
    np.multiply(lengths, steps_m, out=paths.distance_m)
    np.multiply(lengths, cells.sights, out=paths.climb_m)
    np.divide(terrain.from_gateway, steps_m, out=paths.gateway_slope)
    np.divide(terrain.from_device, steps_m, out=paths.device_slope)
    fill_nu(cells, terrain, ends.wavelength_m, paths.terrain_nu)

    mast_m, device_height_m = ends.gateway_height_m - lift_m, ends.device_height_m
    heights_m = paths.gateway_smooth_m, paths.device_smooth_m, paths.gateway_duct_m, paths.device_duct_m
    _fill_heights(paths.climb_m, flat, fits_m, mast_m, lift_m, device_height_m, *heights_m)

    firsts, lasts, paths.roughness_m[:] = lengths * 0.5, lengths * 0.5, 0
    _find_horizons(lengths, steps_m, points, count, f32(0.5 / settings.radius_m), terrain, firsts, lasts)
    _raise_roughness(lengths, points, count, firsts, lasts, *heights_m[2:], paths.roughness_m)
    np.multiply(firsts, steps_m, out=paths.gateway_horizon_m)
    np.multiply(lengths - lasts, steps_m, out=paths.device_horizon_m)
    return paths


@compiled
def _fill_heights(
    climbs_m: Singles, flat: CellExtremes, fits_m: Singles, mast_m: float, lift_m: float, device_height_m: float,
    gateway_smooth_m: Singles, device_smooth_m: Singles, gateway_duct_m: Singles, device_duct_m: Singles,
) -> None:  # fmt: skip
    for j in range(len(climbs_m)):
        first_sinks_m, last_sinks_m = sinking_m(flat.highest_m[j], flat.from_gateway[j], flat.from_device[j])
        first_m, last_m = np.float64(fits_m[0, j]), np.float64(fits_m[1, j])
        ground_m = lift_m + mast_m + climbs_m[j] - device_height_m
        gateway_smooth_m[j] = height_above_m(mast_m, lift_m, first_m - first_sinks_m)
        device_smooth_m[j] = height_above_m(device_height_m, ground_m, last_m - last_sinks_m)
        gateway_duct_m[j] = height_above_m(mast_m, lift_m, first_m)
        device_duct_m[j] = height_above_m(device_height_m, ground_m, last_m)


@compiled
def _find_horizons(
    lengths: Singles, steps_m: Singles, points: CandidatePoints, count: int, bend: float, terrain: CellExtremes,
    firsts: Singles, lasts: Singles,
) -> None:  # fmt: skip
    """The x of the points that gave the extremes, found again to within rounding."""
    for k in range(count):
        xs, heights_m = points.xs[k], points.above_m[k]
        for j in range(len(lengths)):
            near, far = xs[j], lengths[j] - xs[j]
            above_m = heights_m[j] + near * far * (steps_m[j] * steps_m[j] * bend)
            hides, tight = above_m > 0, above_m * abs(above_m) >= terrain.tightest[j] * near * far * _ROUNDING
            is_first = (hides & (above_m * _ROUNDING >= terrain.from_gateway[j] * near)) | (tight & ~hides)
            is_last = (hides & (above_m * _ROUNDING >= terrain.from_device[j] * far)) | (tight & ~hides)
            firsts[j], lasts[j] = (near if is_first else firsts[j]), (near if is_last else lasts[j])


@compiled
def _raise_roughness(
    lengths: Singles, points: CandidatePoints, count: int, firsts: Singles, lasts: Singles, gateways_m: Singles,
    devices_m: Singles, roughness_m: Singles,
) -> None:  # fmt: skip
    """Between the horizons. The direct ray runs from `gateways_m` to `devices_m` above the smooth Earth."""
    for k in range(count):
        xs, heights_m = points.xs[k], points.above_m[k]
        for j in range(len(lengths)):
            height_m = heights_m[j] + gateways_m[j] + (devices_m[j] - gateways_m[j]) * xs[j] / lengths[j]
            counts = (xs[j] >= firsts[j]) & (xs[j] <= lasts[j]) & (height_m > roughness_m[j])
            roughness_m[j] = height_m if counts else roughness_m[j]
