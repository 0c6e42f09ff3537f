"""All that the method knows of a path, and how that is read from evenly spaced heights (sections 1.1, 1.3 and 3).

Places are in steps of the profile. With running sums, a line costs the same however long it is.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled, inlined
from covmap.radio.models.itm.series import exp
from covmap.radio.numbers import Floats, Values

END = np.dtype(
    [
        ("height_m", float),  # h_g, above the ground at its foot
        ("effective_m", float),  # h_e, above the ground before it
        ("horizon_m", float),  # d_L
        ("horizon_angle", float),  # θ_e, in radians above the horizontal
    ]
)
PATH = np.dtype(
    [
        ("distance_m", float),
        ("irregularity_m", float),  # Δh
        ("refractivity", float),  # N_s
        ("curvature", float),  # γ_e, the inverse of the effective Earth's radius in metres
        ("gateway", END),
        ("device", END),
    ]
)
End = Any
"""One record of END."""
Path = Any
"""One record of PATH."""
PathTable = NDArray[Any]

LEAST_HEIGHT_M = 0.5
_SHORTEST_M = 1.0


def new_paths(distances_m: Floats, gateway_heights_m: Values, device_heights_m: Values) -> PathTable:
    """With nothing of their ground yet. An antenna below the method's least height is taken to be at it."""
    paths = np.zeros(len(distances_m), PATH)
    paths["distance_m"] = np.maximum(distances_m, _SHORTEST_M)
    paths["gateway"]["height_m"] = np.maximum(gateway_heights_m, LEAST_HEIGHT_M)
    paths["device"]["height_m"] = np.maximum(device_heights_m, LEAST_HEIGHT_M)
    return paths


@inlined
def air_at(sea_level_refractivity: float, elevation_m: float) -> tuple[float, float]:
    """N_s and γ_e: thinner air bends rays less (1.2, 1.3)."""
    refractivity = sea_level_refractivity * exp(-elevation_m / 9460)
    return refractivity, 157e-9 * (1 - 0.04665 * exp(refractivity / 179.3))


@inlined
def smooth_horizon_m(end: End, curvature: float) -> float:
    """d_Ls (3.5)."""
    return math.sqrt(2 * end.effective_m / curvature)


@inlined
def irregularity_share(length_m: float) -> float:
    """Δh(s)/Δh: a short stretch shows only some of the land's relief (3.9)."""
    return 1 - 0.8 * exp(length_m * (-1 / 50e3))


@inlined
def roughness_m(path: Path, length_m: float) -> float:
    """σ_h(s) (3.10)."""
    relief_m = path.irregularity_m * irregularity_share(length_m)
    return 0.78 * relief_m * exp(-0.5 * math.sqrt(math.sqrt(relief_m)))


@inlined
def bend(path: Path) -> float:
    """θ_e, the angle between the two horizon rays without the Earth's curve (3.8)."""
    gateway, device = path.gateway, path.device
    return max(gateway.horizon_angle + device.horizon_angle, -(gateway.horizon_m + device.horizon_m) * path.curvature)


@inlined
def assume_horizons(path: Path) -> None:
    """Ends that see each other have no horizons, so they get those that are usual in such land (1.3, 3.3, 3.4)."""
    for raised in (False, True):
        for end in (path.gateway, path.device):
            smooth_m = smooth_horizon_m(end, path.curvature)
            share = exp(-0.07 * math.sqrt(path.irregularity_m / max(end.effective_m, 5.0)))
            end.horizon_m = smooth_m * share
            end.horizon_angle = (0.65 * path.irregularity_m * (1 / share - 1) - 2 * end.effective_m) / smooth_m
        shortfall = path.distance_m / (path.gateway.horizon_m + path.device.horizon_m)
        if shortfall < 1 or raised:
            return
        path.gateway.effective_m *= shortfall * shortfall
        path.device.effective_m *= shortfall * shortfall


Sums = NDArray[np.float64]
"""A row for each point: its height z, and the integrals of z and of step·z up to it, by the trapezoid rule."""
HEIGHT, AREA, MOMENT = range(3)
Span = tuple[int, int]


@inlined
def fill_sums(heights_m: NDArray[np.float64], steps: int, sums: Sums) -> None:
    sums[0, HEIGHT] = heights_m[0]
    area = moment = sums[0, AREA] = sums[0, MOMENT] = 0.0
    for step in range(1, steps + 1):
        before_m, here_m = heights_m[step - 1], heights_m[step]
        area += 0.5 * (before_m + here_m)
        moment += 0.5 * (before_m * (step - 1) + here_m * step)
        sums[step, HEIGHT], sums[step, AREA], sums[step, MOMENT] = here_m, area, moment


@inlined
def line_height_m(sums: Sums, first: int, last: int, at: float) -> float:
    """Of the least-squares line through the points from `first` to `last`, of which those two count half."""
    length, middle = float(last - first), 0.5 * (first + last)
    area = sums[last, AREA] - sums[first, AREA]
    tilt = sums[last, MOMENT] - sums[first, MOMENT] - middle * area
    spread = length * length + 2
    return (area * spread + 12 * tilt * (at - middle)) / (length * spread)


@inlined
def elevation_m(sums: Sums, steps: int) -> float:
    """z_s of (1.2): the mean height, without a tenth of the path at each end."""
    first = steps // 10
    last = steps - first
    total_m = sums[last, AREA] - sums[first, AREA] + 0.5 * (sums[first, HEIGHT] + sums[last, HEIGHT])
    return total_m / (last - first + 1)


@inlined
def foreground(height_m: float, step_m: float, horizon: int) -> float:
    """The steps beside an antenna that do not count: 15 of its heights, or a tenth of the way to its horizon."""
    return min(15 * height_m / step_m, horizon / 10)


@inlined
def fitted_span(near: float, far: float, horizon: int, steps: int) -> Span:
    """The points of one end's line, counted from that end. `near` is its foreground and `far` the other's."""
    return int(near), math.ceil(steps - far if horizon == steps else 9 * horizon / 10)


MOST_SAMPLES = 245


@inlined
def irregularity_m(sums: Sums, first: float, last: float, step_m: float, samples_m: NDArray[np.float64]) -> float:
    """Between two places inside a profile, in steps. `samples_m` is room to work in."""
    if last - first < 2:
        return 0.0
    tenth = min(max(int(0.1 * (last - first + 8)), 4), 25)
    gaps = 10 * tenth - 6
    stride, tilt = (last - first) / gaps, 0.0
    for i in range(gaps + 1):
        place = first + i * stride
        step = int(place)
        samples_m[i] = sums[step, HEIGHT] + (sums[step + 1, HEIGHT] - sums[step, HEIGHT]) * (place - step)
        tilt += samples_m[i] * (i - 0.5 * gaps)
    tilt -= 0.25 * gaps * (samples_m[gaps] - samples_m[0])  # the two ends count half, as in a ground line
    slope = 12 * tilt / (gaps * (gaps * gaps + 2))
    for i in range(gaps + 1):
        samples_m[i] -= slope * i
    low_m = _ranked(samples_m, tenth - 1, gaps)
    return (_ranked(samples_m, gaps + 1 - tenth, gaps) - low_m) / irregularity_share((last - first) * step_m)


@inlined
def _ranked(values: NDArray[np.float64], rank: int, last: int) -> float:
    """The value that sorting would put at `rank`, by Hoare's selection. numpy's takes seconds to compile."""
    first = 0
    while first < last:
        pivot, up, down = values[rank], first, last
        while up <= down:
            while values[up] < pivot:
                up += 1
            while pivot < values[down]:
                down -= 1
            if up <= down:
                values[up], values[down] = values[down], values[up]
                up, down = up + 1, down - 1
        if down < rank:
            first = up
        if rank < up:
            last = down
    return values[rank]


def read_profiles(
    heights_m: NDArray[np.float64], starts: NDArray[np.int64], refractivity: float, paths: PathTable
) -> None:
    """Fill in paths that have their distances and their antennas' heights.

    Each one's ground, from the gateway to the device, runs from its place in `starts` up to the next.
    """
    sums = np.empty((np.diff(starts).max(initial=0), 3))
    _read(heights_m, starts, refractivity, sums, np.empty(MOST_SAMPLES), paths)


@compiled
def _read(
    heights_m: NDArray[np.float64], starts: NDArray[np.int64], refractivity: float, sums: Sums,
    samples_m: NDArray[np.float64], paths: PathTable,
) -> None:  # fmt: skip
    for i in range(len(paths)):
        path, steps = paths[i], starts[i + 1] - starts[i] - 1
        gateway, device, step_m = path.gateway, path.device, path.distance_m / steps
        fill_sums(heights_m[starts[i] :], steps, sums)
        path.refractivity, path.curvature = air_at(refractivity, elevation_m(sums, steps))
        out, back = _find_horizons(path, sums, steps)
        near, far = foreground(gateway.height_m, step_m, out), foreground(device.height_m, step_m, back)
        path.irregularity_m = irregularity_m(sums, near, steps - far, step_m, samples_m)
        first, last = fitted_span(near, far, out, steps)
        gateway.effective_m = gateway.height_m + max(sums[0, HEIGHT] - line_height_m(sums, first, last, 0.0), 0)
        first, last = fitted_span(far, near, back, steps)
        line_m = line_height_m(sums, steps - last, steps - first, float(steps))
        device.effective_m = device.height_m + max(sums[steps, HEIGHT] - line_m, 0)
        if out == steps:
            assume_horizons(path)


@inlined
def _find_horizons(path: Path, sums: Sums, steps: int) -> tuple[int, int]:
    """The steps from each end to the steepest point that it sees, which may be the other end."""
    step_m, drop = path.distance_m / steps, 0.5 * path.curvature
    gateway_m, device_m = sums[0, HEIGHT] + path.gateway.height_m, sums[steps, HEIGHT] + path.device.height_m
    out, out_angle = steps, (device_m - gateway_m) / path.distance_m - drop * path.distance_m
    for step in range(1, steps):
        angle = (sums[step, HEIGHT] - gateway_m) / (step * step_m) - drop * step * step_m
        if angle > out_angle:
            out, out_angle = step, angle
    back, back_angle = steps, -np.inf
    for step in range(steps - out, 0, -1):  # nothing before the gateway's horizon can be the device's
        angle = (sums[steps - step, HEIGHT] - device_m) / (step * step_m) - drop * step * step_m
        if angle > back_angle:
            back, back_angle = step, angle
    path.gateway.horizon_m, path.gateway.horizon_angle = out * step_m, out_angle
    path.device.horizon_m, path.device.horizon_angle = back * step_m, back_angle
    return out, back
