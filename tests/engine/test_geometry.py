"""The sweep and the exact profile against hand calculations, with 2R = 16,989,333 m and λ = 0.3 m.

A wall of height w, d1 from the mast and d2 from the device, stands h = w + d1·d2/2R − (the line of
sight's height there) above the path, and ν = h·√(2d / λ·d1·d2). Behind two, ν² = 2d/λ · h/d1 · h'/d2'.
The radial leaves towards the device or the wall that hides it, at a rise of Δheight/distance − distance/2R.
"""

from typing import NamedTuple

import numpy as np
import pytest

from covmap.engine.profile_kernels import fill_exact_geometry
from covmap.engine.sweep import Mast, sweep
from covmap.radio.diffraction import EFFECTIVE_EARTH_RADIUS_M


class Case(NamedTuple):
    length_m: float
    mast_m: float
    device_m: float
    walls_m: dict[float, float]
    """Heights, by share of the way."""
    nu: float
    rise: float


CASES = {
    # h = 66.4 + 1.4127 − 82, which only just costs anything; the rise is −100/10,000 − 0.0005886.
    "in sight": Case(10_000, 122, 22, {0.4: 66.4}, -0.7477, -0.0105886),
    # h = 170 + 1.4127 − 82; the rise is 48/4,000 − 0.0002354.
    "hidden": Case(10_000, 122, 22, {0.4: 170}, 4.7125, 0.0117646),
    # h = 30 + 5.886 − 8.4 and h' = 95 + 5.886 − 3.6; the rise is 20/5,000 − 0.0002943.
    # On a flat Earth the far wall would be the mast's horizon.
    "curvature picks the horizon": Case(25_000, 10, 2, {0.2: 30, 0.8: 95}, 4.2222, 0.0037057),
}
MIDDLE, EAST, SOUTH = 105, 80, 60  # a slanting path of 100 cells


def by_sweep(ground, case):
    mast = Mast(MIDDLE, MIDDLE, case.mast_m, case.length_m / 100)
    disc = sweep(ground, mast, 1.02 * case.length_m, case.device_m, 0.3, with_rise=True)
    return [values[MIDDLE + SOUTH, MIDDLE + EAST] for values in (disc.nu, disc.height_over_mean_m, disc.rise)]


def by_profile(ground, case):
    ends, found = np.array([[MIDDLE + EAST, MIDDLE + SOUTH, case.length_m, case.device_m]], float), np.empty((1, 1, 3))
    col = row = float(MIDDLE)
    profile = np.empty((2, sum(ground.shape) + 5))
    masts_m = np.full((1, 1), float(case.mast_m))
    fill_exact_geometry(ground, col, row, masts_m, 0.3, EFFECTIVE_EARTH_RADIUS_M, ends, *profile, found)
    return found[0, 0]


@pytest.mark.parametrize("geometry", [by_sweep, by_profile])
@pytest.mark.parametrize("name", CASES)
def test_nu_and_the_rays_rise_over_walls_on_a_curved_earth(geometry, name):
    case, ground = CASES[name], np.full((211, 211), 500, "float32")
    for share, height_m in case.walls_m.items():
        ground[:, MIDDLE + round(share * EAST)] += height_m
    nu, _, rise = geometry(ground, case)
    assert nu == pytest.approx(case.nu, abs=5e-4)
    assert rise == pytest.approx(case.rise, abs=2e-7)


@pytest.mark.parametrize("geometry", [by_sweep, by_profile])
def test_the_mean_ground_of_a_long_path_is_that_from_3_to_15_km(geometry):
    ground = np.tile(500 - np.arange(211, dtype="float32"), (211, 1))  # it falls 80 m in 25 km, so 28.8 m in 9 km
    _, height_over_mean_m, _ = geometry(ground, CASES["curvature picks the horizon"])
    assert height_over_mean_m == pytest.approx(10 + 28.8, abs=0.01)
