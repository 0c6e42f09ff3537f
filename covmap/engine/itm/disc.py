"""Longley-Rice for every cell of a swept disc, from radials walked in steps of one cell."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled, inlined
from covmap.engine.itm.paths import SampleLine, cell_losses_db, height_at, read_line, whole
from covmap.engine.profile_kernels import Floats, Heights
from covmap.engine.sweep import Disc, sectors_around
from covmap.parallel.threads import on_all_cores
from covmap.radio.models.itm.loss import losses_db
from covmap.radio.models.itm.profile import (
    HEIGHT,
    LEAST_HEIGHT_M,
    MOST_SAMPLES,
    PATH,
    Path,
    PathTable,
    Sums,
    air_at,
    assume_horizons,
    elevation_m,
    fill_sums,
    fitted_span,
    foreground,
    irregularity_m,
    line_height_m,
)
from covmap.radio.models.itm.settings import ItmSettings

GAPS_A_SECTOR = 32
GAPS_A_STATISTIC = 4
"""Δh and the air vary slowly, so only each fourth radial measures them."""
_STATISTICS_GROWTH = 1.04
"""And it does so only when it has grown by this factor."""
IRREGULARITY, REFRACTIVITY, CURVATURE = range(3)


class ItmMast(NamedTuple):
    """What all the paths from one mast share. Lengths without a unit are in cells."""

    col: float
    row: float
    cell_m: float
    radius: float
    ground_m: float
    gateway_m: float
    device_m: float
    sea_level_refractivity: float


class ItmSector(NamedTuple):
    """x runs away from the site along one axis of the grid, and the radials y = gradient·x are evenly spaced."""

    along_rows: bool
    direction: int
    low_gradient: float
    high_gradient: float


class ItmRadials(NamedTuple):
    """By radial and step, for a device at that step."""

    sums: Sums
    horizons: NDArray[np.int32]
    """The steepest step seen from the gateway, and the steepest seen from the device."""
    statistics: Floats
    """IRREGULARITY, REFRACTIVITY and CURVATURE."""


def new_radials(site: ItmMast) -> ItmRadials:
    points = int(site.radius) + 2
    return ItmRadials(
        np.empty((GAPS_A_SECTOR + 1, points, 3)),
        np.empty((GAPS_A_SECTOR + 1, points, 2), np.int32),
        np.empty((GAPS_A_SECTOR // GAPS_A_STATISTIC + 1, points, 3)),
    )


def walk_radials(ground: Heights, site: ItmMast, sector: ItmSector, radials: ItmRadials) -> None:
    points = radials.sums.shape[1]
    _walk(ground, site, sector, np.empty(points), np.empty((points, 3)), np.empty(MOST_SAMPLES), radials)


@compiled
def _walk(
    ground: Heights,
    site: ItmMast,
    sector: ItmSector,
    heights_m: Floats,
    hull: Floats,
    samples_m: Floats,
    radials: ItmRadials,
) -> None:
    steps = len(heights_m) - 1
    curvature = air_at(site.sea_level_refractivity, site.ground_m)[1]
    for radial in range(GAPS_A_SECTOR + 1):
        gradient = sector.low_gradient + (sector.high_gradient - sector.low_gradient) * radial / GAPS_A_SECTOR
        x = 1 / math.sqrt(1 + gradient * gradient)
        along, across = sector.direction * x, gradient * x
        line = SampleLine(
            site.col, site.row, along if sector.along_rows else across, across if sector.along_rows else along
        )
        sums, horizons = radials.sums[radial], radials.horizons[radial]
        heights_m[0] = site.ground_m
        read_line(ground, line, whole(1), steps, heights_m)
        fill_sums(heights_m, steps, sums)
        _find_horizons(heights_m, site, curvature, hull, horizons)
        if radial % GAPS_A_STATISTIC == 0:
            _fill_statistics(sums, horizons, site, samples_m, radials.statistics[radial // GAPS_A_STATISTIC])


_STEP, _LEVEL, _SLOPE = range(3)


@inlined
def _find_horizons(
    heights_m: Floats, site: ItmMast, curvature: float, hull: Floats, horizons: NDArray[np.int32]
) -> None:
    """A device's horizon is on the upper convex hull of the ground from the gateway's horizon on.

    `hull` has a row for each corner, with the slope of the edge that comes into it.
    """
    drop, antenna_m = 0.5 * curvature * site.cell_m * site.cell_m, site.ground_m + site.gateway_m
    steepest, top, tangent = -np.inf, 0, 0
    hull[0, _STEP], hull[0, _LEVEL], hull[0, _SLOPE] = 1, 0, np.inf
    horizons[0, 0] = horizons[0, 1] = 1
    for step in range(1, len(heights_m)):
        level_m = heights_m[step] - antenna_m - drop * step * step
        tangent = min(tangent, top)
        while tangent < top and _passes_over(hull, tangent + 1, step, level_m + site.device_m):
            tangent += 1
        while not _passes_over(hull, tangent, step, level_m + site.device_m):
            tangent -= 1
        horizons[step, 0], horizons[step, 1] = hull[0, _STEP], hull[tangent, _STEP]
        if level_m > steepest * step:
            steepest, top = level_m / step, 0
        else:
            while not _passes_over(hull, top, step, level_m):
                top -= 1
            hull[top + 1, _SLOPE] = (level_m - hull[top, _LEVEL]) / (step - hull[top, _STEP])
            top += 1
        hull[top, _STEP], hull[top, _LEVEL] = step, level_m


@inlined
def _passes_over(hull: Floats, corner: int, step: int, level_m: float) -> bool:
    return corner == 0 or hull[corner, _LEVEL] + hull[corner, _SLOPE] * (step - hull[corner, _STEP]) > level_m


@inlined
def _fill_statistics(sums: Sums, horizons: NDArray[np.int32], site: ItmMast, samples_m: Floats, found: Floats) -> None:
    """Δh and the air at some steps, joined by straight lines."""
    before, last = 0, len(sums) - 1
    while before < last:
        step = min(int(before * _STATISTICS_GROWTH) + 2, last)
        out, back = whole(horizons[step, 0]), max(step - horizons[step, 1], 1)
        antenna_m = site.ground_m + site.gateway_m
        if (sums[out, HEIGHT] - antenna_m) * step < (sums[step, HEIGHT] + site.device_m - antenna_m) * out:
            out = back = step
        near, far = foreground(site.gateway_m, site.cell_m, out), foreground(site.device_m, site.cell_m, back)
        found[step, IRREGULARITY] = irregularity_m(sums, near, step - far, site.cell_m, samples_m)
        found[step, REFRACTIVITY], found[step, CURVATURE] = air_at(site.sea_level_refractivity, elevation_m(sums, step))
        for kind in range(3):
            change = (found[step, kind] - found[before, kind]) / (step - before) if before else 0.0
            for between in range(before, step):
                found[between, kind] = found[step, kind] - change * (step - between)
        before = step


NEAREST = 24
"""Cells nearer to the mast than this many are left out. Their whole profiles cost little."""
_TRIED_STEPS = 3
"""So many steps before each device are always tried as its horizon."""
_OWN_STEPS = 12
"""A device's ground line that is no longer than this is fitted on its own path."""


def describe_cells(
    ground: Heights,
    nu: Heights,
    site: ItmMast,
    sector: ItmSector,
    radials: ItmRadials,
    paths: PathTable,
    cells: NDArray[np.int64],
) -> int:
    """Fill in a path for each of the sector's cells that has a ν, and its index in the flat grid. Returns how many."""
    own_m, own_sums = np.empty(_OWN_STEPS + 1), np.empty((_OWN_STEPS + 1, 3))
    return _describe(ground, nu, site, sector, radials, own_m, own_sums, paths, cells)


@compiled
def _describe(
    ground: Heights, nu: Heights, site: ItmMast, sector: ItmSector, radials: ItmRadials, own_m: Floats,
    own_sums: Floats, paths: PathTable, cells: NDArray[np.int64],
) -> int:  # fmt: skip
    site_x, site_y = (site.col, site.row) if sector.along_rows else (site.row, site.col)
    radials_a_gradient = GAPS_A_SECTOR / (sector.high_gradient - sector.low_gradient)
    count = 0
    for ahead in range(int(site.radius) + 2):
        line = int(site_x) + sector.direction * ahead
        x = sector.direction * (line - site_x)
        for across in range(math.ceil(site_y + sector.low_gradient * x), math.ceil(site_y + sector.high_gradient * x)):
            y = across - site_y
            length = math.sqrt(x * x + y * y)
            col, row = (line, across) if sector.along_rows else (across, line)
            is_ours = abs(y) <= x if sector.along_rows else abs(y) < x  # a diagonal has one owner
            if not is_ours or length < NEAREST or length > site.radius or math.isnan(nu[row, col]):
                continue
            steps = int(length + 0.5)
            inwards = SampleLine(float(col), float(row), (site.col - col) / steps, (site.row - row) / steps)
            place = min(max((y / x - sector.low_gradient) * radials_a_gradient, 0.0), GAPS_A_SECTOR - 1e-9)
            path, cells[count] = paths[count], row * ground.shape[1] + col
            count += 1

            path.distance_m = length * site.cell_m
            path.gateway.height_m, path.device.height_m = site.gateway_m, site.device_m
            _interpolate_statistics(path, radials.statistics, place / GAPS_A_STATISTIC, steps)
            own_m[0] = ground[row, col]
            read_line(ground, inwards, whole(1), whole(_TRIED_STEPS), own_m)
            out, back = _try_horizons(path, ground, inwards, own_m, site, radials.horizons, int(place), length)

            step_m = path.distance_m / steps
            near, far = foreground(site.gateway_m, step_m, out), foreground(site.device_m, step_m, back)
            first, last = fitted_span(near, far, out, steps)
            line_m = _line_between_radials(radials.sums, place, first, last, 0.0)
            path.gateway.effective_m = site.gateway_m + max(site.ground_m - line_m, 0.0)
            first, last = fitted_span(far, near, back, steps)
            if last <= _OWN_STEPS:
                read_line(ground, inwards, whole(_TRIED_STEPS + 1), last, own_m)
                fill_sums(own_m, last, own_sums)
                line_m = line_height_m(own_sums, first, last, 0.0)
            else:
                line_m = _line_between_radials(radials.sums, place, steps - last, steps - first, length)
            path.device.effective_m = site.device_m + max(own_m[0] - line_m, 0.0)
            if out == steps:
                assume_horizons(path)
    return count


@inlined
def _interpolate_statistics(path: Path, statistics: Floats, place: float, step: int) -> None:
    left, right, share = statistics[int(place), step], statistics[int(place) + 1, step], place - int(place)
    path.irregularity_m = max(left[IRREGULARITY] + (right[IRREGULARITY] - left[IRREGULARITY]) * share, 0.0)
    path.refractivity = left[REFRACTIVITY] + (right[REFRACTIVITY] - left[REFRACTIVITY]) * share
    path.curvature = left[CURVATURE] + (right[CURVATURE] - left[CURVATURE]) * share


@inlined
def _line_between_radials(sums: Floats, place: float, first: int, last: int, at: float) -> float:
    left_m = line_height_m(sums[int(place)], first, last, at)
    return left_m + (line_height_m(sums[int(place) + 1], first, last, at) - left_m) * (place - int(place))


@inlined
def _try_horizons(
    path: Path, ground: Heights, inwards: SampleLine, own_m: Floats, site: ItmMast, horizons: NDArray[np.int32],
    radial: int, length: float,
) -> tuple[int, int]:  # fmt: skip
    """The steps from each end to its horizon, among those beside the device and those that both radials name."""
    steps, short = int(length + 0.5), int(length)
    step_m = path.distance_m / steps
    drop, gateway_m = 0.5 * path.curvature * step_m * step_m, site.ground_m + site.gateway_m
    sight = (own_m[0] + site.device_m - gateway_m) / steps
    left, right = horizons[radial], horizons[radial + 1]
    named = left[steps, 0], right[steps, 0], left[short, 1], right[short, 1], left[short + 1, 1], right[short + 1, 1]
    # Each end's rise over the line of sight, in metres a step.
    out, out_rise, back, back_rise, tried = steps, 0.0, steps, 0.0, 0
    for i in range(_TRIED_STEPS + len(named)):
        if i < _TRIED_STEPS:
            far, height_m = i + 1, own_m[i + 1]
        else:
            far = steps - named[i - _TRIED_STEPS]
            if far <= _TRIED_STEPS or far == tried:
                continue
            height_m, tried = height_at(ground, inwards, far), far
        near = steps - far
        above_m = height_m - gateway_m + near * (drop * far - sight)
        from_gateway, from_device = above_m / near, above_m / far
        out, out_rise = (near, from_gateway) if from_gateway > out_rise else (out, out_rise)
        back, back_rise = (far, from_device) if from_device > back_rise else (back, back_rise)
    path.gateway.horizon_m, path.gateway.horizon_angle = out * step_m, (out_rise + sight - drop * steps) / step_m
    path.device.horizon_m, path.device.horizon_angle = back * step_m, (back_rise - sight - drop * steps) / step_m
    return out, back


def disc_losses_db(ground: Heights, disc: Disc, device_m: float, settings: ItmSettings) -> Heights:
    """In the shape of the ground that was swept. NaN where the disc's ν is."""
    ground, mast = np.ascontiguousarray(ground, np.float32), disc.mast
    place = float(mast.col), float(mast.row), float(mast.cell_m), disc.radius_m / mast.cell_m, disc.site_ground_m
    heights_m = max(float(mast.height_m), LEAST_HEIGHT_M), max(float(device_m), LEAST_HEIGHT_M)
    site = ItmMast(*place, *heights_m, settings.sea_level_refractivity)
    found_db = np.full(ground.shape, np.nan, np.float32)

    def fill(sector: ItmSector) -> None:
        radials, lines = new_radials(site), int(site.radius) + 3
        most = int(lines * (lines * (sector.high_gradient - sector.low_gradient) / 2 + 2))
        paths, cells = np.empty(most, PATH), np.empty(most, np.int64)
        walk_radials(ground, site, sector, radials)
        count = describe_cells(ground, disc.nu, site, sector, radials, paths, cells)
        found_db.ravel()[cells[:count]] = losses_db(paths[:count], settings)

    on_all_cores(fill, _sectors(disc))
    rows, cols = np.nonzero(np.isnan(found_db) > np.isnan(disc.nu))  # those beside the mast
    found_db[rows, cols] = cell_losses_db(ground, mast, cols, rows, device_m, settings)
    return found_db


def _sectors(disc: Disc) -> Iterator[ItmSector]:
    """The sweep's sectors, cut narrow enough for their radials' sums to stay in the processor's cache."""
    for sector, along_rows in sectors_around(disc.mast, disc.radius_m, disc.nu.shape, has_voids=False):
        edges = np.linspace(
            sector.low_gradient, sector.high_gradient, math.ceil((sector.radials - 1) / GAPS_A_SECTOR) + 1
        )
        for low, high in pairwise(edges.tolist()):
            yield ItmSector(along_rows, 1 if sector.line_stride > 0 else -1, low, high)
