"""Summing up a profile: its horizons, its smooth Earth and its radio-climatic zones (Attachment 1)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled, inlined
from covmap.radio.models.p1812.series import LN_10, arctan, exp, ln
from covmap.radio.models.p1812.terms import RARE_RADIUS_M, Floats, P1812Settings, PathSummary, Singles, inland_summary

NO_POINT = -1e30


class ProfileExtremes(NamedTuple):
    """The highest values among a profile's inner points. Heights are above the direct ray."""

    from_gateway: float
    """Height over distance from the gateway: Stim − Str (13, 14). It is 0 on a path in sight."""
    from_device: float
    tightest: float
    """Height squared, with its sign, over the product of both distances. It goes as ν² (15)."""
    highest_m: float
    gateway_horizon: int
    """The point that gives `from_gateway` (78), or in sight the one that gives `tightest`."""
    device_horizon: int


@inlined
def extremes_of(
    distances_m: Floats, heights_m: Floats, gateway_m: float, device_m: float, radius_m: float
) -> ProfileExtremes:
    """Between antennas at those heights, which are on the profile's datum."""
    length_m = distances_m[-1]
    sight, bend = (device_m - gateway_m) / length_m, 0.5 / radius_m
    from_gateway, from_device, tightest, highest_m = 0.0, 0.0, NO_POINT, 0.0
    gateway_horizon = device_horizon = tightest_point = 0
    for i in range(1, len(distances_m) - 1):
        near_m, far_m = distances_m[i], length_m - distances_m[i]
        above_m = heights_m[i] - gateway_m + near_m * (bend * far_m - sight)
        if above_m > 0:
            highest_m = max(highest_m, above_m)
            if above_m > from_gateway * near_m:
                from_gateway, gateway_horizon = above_m / near_m, i
            if above_m >= from_device * far_m:
                from_device, device_horizon = above_m / far_m, i
        elif -above_m * above_m >= tightest * near_m * far_m:
            tightest, tightest_point = -above_m * above_m / (near_m * far_m), i
    if from_gateway == 0:
        gateway_horizon = device_horizon = tightest_point
    return ProfileExtremes(from_gateway, from_device, tightest, highest_m, gateway_horizon, device_horizon)


@inlined
def bullington_nu(from_gateway: float, from_device: float, tightest: float, length_m: float, wave_m: float) -> float:
    """(15) in sight. Otherwise the edge stands where the two horizon rays meet, and (18, 19) reduce to a product."""
    size = math.sqrt(2 / wave_m * length_m * (from_gateway * from_device if from_gateway > 0 else -tightest))
    return size if from_gateway > 0 else -min(size, 100.0)


@inlined
def horizon_angle_mrad(climb_m: float, slope: float, length_m: float, radius_m: float) -> float:
    """θt or θr (75-81), for an end whose horizon lies `slope` above the direct ray, which climbs by `climb_m`."""
    return 1000 * arctan(climb_m / length_m - length_m * (0.5 / radius_m) + slope)


@inlined
def moments_of(near_m: float, near_height_m: float, far_m: float, far_height_m: float) -> tuple[float, float]:
    """What the stretch between two points adds to v1 and v2 (83, 84)."""
    weighted = far_height_m * (2 * far_m + near_m) + near_height_m * (far_m + 2 * near_m)
    return (far_m - near_m) * (near_height_m + far_height_m), (far_m - near_m) * weighted


@inlined
def fitted_ends_m(v1: float, v2: float, length_m: float) -> tuple[float, float]:
    """hst and hsr (85, 86): the least-squares line, at the gateway and at the device."""
    scale = 1 / (length_m * length_m)
    return (2 * v1 * length_m - v2) * scale, (v2 - v1 * length_m) * scale


@inlined
def sinking_m(highest_m: float, from_gateway: float, from_device: float) -> tuple[float, float]:
    """How far each end of the line sinks for diffraction (88), from the extremes over a flat Earth (87)."""
    scale = highest_m / (from_gateway + from_device) if from_gateway > 0 else 0.0
    return scale * from_gateway, scale * from_device


@inlined
def height_above_m(antenna_m: float, ground_m: float, line_m: float) -> float:
    """An antenna's height above the line, which is never taken to be above the ground (89, 90)."""
    return antenna_m + max(ground_m - line_m, 0.0)


class Profiles(NamedTuple):
    """Profiles from gateway to device, laid end to end."""

    starts: NDArray[np.int64]
    """Each one's first point, and then the end of the last."""
    distances_m: Floats
    ground_m: Floats
    surface_m: Floats
    """The ground with its clutter."""


def summarise(
    profiles: Profiles, gateway_heights_m: Floats, device_heights_m: Floats, device_clutter_m: Singles | float,
    settings: P1812Settings,
) -> PathSummary:  # fmt: skip
    """As inland paths. `device_clutter_m` is the clutter's height where each device stands."""
    paths = inland_summary(len(profiles.starts) - 1, settings)
    paths.device_clearance_m[:] = device_heights_m - device_clutter_m
    heights_m = np.array([gateway_heights_m, device_heights_m], float)
    _fill(profiles, heights_m, np.zeros(np.diff(profiles.starts).max()), settings, paths)
    return paths


@compiled
def _fill(profiles: Profiles, heights_m: Floats, zeros: Floats, settings: P1812Settings, paths: PathSummary) -> None:
    for i in range(len(paths.distance_m)):
        start, end = profiles.starts[i], profiles.starts[i + 1]
        along_m, ground_m, surface_m = (
            profiles.distances_m[start:end],
            profiles.ground_m[start:end],
            profiles.surface_m[start:end],
        )
        length_m, mast_m, device_height_m = along_m[-1], heights_m[0, i], heights_m[1, i]
        gateway_m, device_m = ground_m[0] + mast_m, ground_m[-1] + device_height_m
        paths.distance_m[i], paths.climb_m[i] = length_m, device_m - gateway_m

        terrain = extremes_of(along_m, ground_m, gateway_m, device_m, settings.radius_m)
        paths.gateway_slope[i], paths.device_slope[i] = terrain.from_gateway, terrain.from_device
        paths.terrain_nu[i] = bullington_nu(terrain[0], terrain[1], terrain[2], length_m, settings.wavelength_m)
        paths.gateway_horizon_m[i] = along_m[terrain.gateway_horizon]
        paths.device_horizon_m[i] = length_m - along_m[terrain.device_horizon]

        v1 = v2 = 0.0
        for k in range(1, end - start):
            first, second = moments_of(along_m[k - 1], ground_m[k - 1], along_m[k], ground_m[k])
            v1, v2 = v1 + first, v2 + second
        first_m, last_m = fitted_ends_m(v1, v2, length_m)
        flat = extremes_of(along_m, ground_m, gateway_m, device_m, math.inf)
        first_sinks_m, last_sinks_m = sinking_m(flat.highest_m, flat.from_gateway, flat.from_device)
        gateway_smooth_m = height_above_m(mast_m, ground_m[0], first_m - first_sinks_m)
        device_smooth_m = height_above_m(device_height_m, ground_m[-1], last_m - last_sinks_m)
        paths.gateway_smooth_m[i], paths.device_smooth_m[i] = gateway_smooth_m, device_smooth_m
        paths.gateway_duct_m[i] = height_above_m(mast_m, ground_m[0], first_m)
        paths.device_duct_m[i] = height_above_m(device_height_m, ground_m[-1], last_m)

        first_m, last_m = min(first_m, ground_m[0]), min(last_m, ground_m[-1])  # (90)
        slope, roughness_m = (last_m - first_m) / length_m, -math.inf  # (91)
        for k in range(terrain.gateway_horizon, terrain.device_horizon + 1):
            roughness_m = max(roughness_m, ground_m[k] - first_m - slope * along_m[k])  # (93)
        paths.roughness_m[i] = roughness_m

        for row in range(len(paths.nu)):
            radius_m, wave_m = RARE_RADIUS_M if row else settings.radius_m, settings.wavelength_m
            found = extremes_of(along_m, surface_m, gateway_m, device_m, radius_m)
            paths.nu[row, i] = bullington_nu(found[0], found[1], found[2], length_m, wave_m)
            found = extremes_of(along_m, zeros, gateway_smooth_m, device_smooth_m, radius_m)
            paths.smooth_nu[row, i] = bullington_nu(found[0], found[1], found[2], length_m, wave_m)


SEA, COAST, INLAND = 1, 3, 4


def with_zones(path: PathSummary, distances_m: Floats, zones: NDArray[np.int_], antennas_m: Floats) -> PathSummary:
    """The summary of one path whose points lie in those zones. `antennas_m` are both ends' heights above the sea."""
    edges_m = np.concatenate([[0], (distances_m[1:] + distances_m[:-1]) / 2, distances_m[-1:]])

    def stretches_m(inside: NDArray[np.bool_]) -> Floats:
        changes_m = edges_m[np.flatnonzero(np.diff(inside, prepend=False, append=False))]
        return np.append(changes_m[1::2] - changes_m[::2], 0)

    sea_share = stretches_m(zones == SEA).sum() / distances_m[-1]
    # (49) for an end at sea. One on land is taken to be far from the coast, as in ITU's validation.
    coupling_db = np.sum(-3 * (1 + np.tanh(0.07 * (50 - antennas_m))) * (zones[[0, -1]] == SEA)) * (sea_share >= 0.75)
    found = [stretches_m(zones != SEA).max()], [stretches_m(zones == INLAND).max()], [sea_share], [coupling_db]
    land_m, inland_m, shares, couplings_db = np.array(found, np.float32)
    return path._replace(land_m=land_m, inland_m=inland_m, sea_share=shares, coupling_db=couplings_db)


@inlined
def inland_factor(inland_km: float) -> float:
    """τ (3)."""
    return 1 - exp(-4.12e-4 * exp(2.41 * ln(inland_km + 1e-9)))


@inlined
def ln_duct_percent(land_km: float, tau: float, latitude_deg: float) -> float:
    """ln β0 (2, 4, 5), where β0 is the share of time for which the lowest air bends rays very strongly."""
    ln_mu1 = min(0.2 * ln(exp(-LN_10 * land_km / (16 - 6.6 * tau)) + exp(-5 * LN_10 * (0.496 + 0.354 * tau))), 0.0)
    latitude = abs(latitude_deg)
    temperate = LN_10 * (1.67 - 0.015 * latitude) + ln_mu1 * (1 - 0.935 + 0.0176 * latitude)
    return temperate if latitude <= 70 else ln(4.17) + 1.3 * ln_mu1
