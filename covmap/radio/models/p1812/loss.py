"""The basic transmission loss: line of sight, diffraction, ducting and troposcatter, and how they are blended."""

import math
from typing import Any

import numpy as np

from covmap.compiled import compiled, inlined
from covmap.radio.models.p1812.diffraction import diffraction_db
from covmap.radio.models.p1812.profiles import Profiles, horizon_angle_mrad, inland_factor, ln_duct_percent, summarise
from covmap.radio.models.p1812.series import LN_10, exp, ln, log10
from covmap.radio.models.p1812.terms import (
    CLEARING_M,
    CLUTTER_M,
    LEAST_HEIGHT_M,
    SHORTEST_PATH_M,
    Floats,
    P1812Settings,
    PathSummary,
    Singles,
    settings_of,
)
from covmap.radio.numbers import Values


@inlined
def free_space_db(distance_m: float, climb_m: float, frequency_ghz: float) -> float:
    """Lbfs (8)."""
    return 92.4 + 10 * log10((distance_m * distance_m + climb_m * climb_m) * (frequency_ghz * 1e-3) ** 2)


@inlined
def focusing_db(horizons_km: float) -> float:
    """Es (9) for each decade by which the share of time is above 50%. `horizons_km` is dlt + dlr."""
    return 2.6 * (1 - exp(-0.1 * horizons_km))


AREA_WIDTH_M = 100.0
"""wa: the side of the square over which locations vary. It is fixed, so that no result follows the size of a cell."""


@inlined
def deviate(percent: float) -> float:
    """I(x), by Attachment 2: the standard normal value that is exceeded so often."""
    size = _tail_deviate(ln(min(percent, 100 - percent)))
    return size if percent <= 50 else -size


@inlined
def _tail_deviate(ln_percent: float) -> float:
    t = math.sqrt(2 * (2 * LN_10 - ln_percent))
    return t - (2.515516698 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))


@inlined
def rare_weight(time_percent: float, ln_duct_percent: float) -> float:
    """Fi (40): 0 at the median, and 1 for β0 percent of the time or less."""
    return min(deviate(time_percent) / _tail_deviate(ln_duct_percent), 1.0)


@inlined
def location_sigma_db(frequency_ghz: float, clearance_m: float) -> float:
    """σL·u(h), sections 4.8 and 4.10. It fades out over the first 10 m above the clutter."""
    return (0.52 + 0.024 * frequency_ghz) * AREA_WIDTH_M**0.28 * min(max(1 - 0.1 * clearance_m, 0.0), 1.0)


@inlined
def scatter_constant_db(settings: P1812Settings) -> float:
    """The terms of (44) that all paths share."""
    f = settings.frequency_ghz
    frequency_db = 25 * math.log10(f) - 2.5 * math.log10(f / 2) ** 2  # (45)
    return 190.1 + frequency_db - 0.15 * settings.refractivity - 10.125 * math.log10(50 / settings.time_percent) ** 0.7


@inlined
def scatter_db(constant_db: float, distance_km: float, angle_mrad: float) -> float:
    """Lbs (44)."""
    return constant_db + 20 * log10(distance_km) + 0.573 * angle_mrad


def ducting(paths: PathSummary, settings: P1812Settings) -> tuple[Singles, Singles, Singles]:
    """Lba (46) in dB, and two things found on the way: the angular distance θ (82) in mrad, and ln β0."""
    losses_db, angles_mrad, taus, ln_percents = np.empty((4, len(paths.distance_m)), np.float32)
    _fill_ducting(paths, settings, losses_db, angles_mrad, taus, ln_percents)
    return losses_db, angles_mrad, ln_percents


@compiled
def _fill_ducting(
    paths: PathSummary,
    settings: P1812Settings,
    losses_db: Singles,
    angles_mrad: Singles,
    taus: Singles,
    ln_percents: Singles,
) -> None:
    count, f, radius_km = len(paths.distance_m), settings.frequency_ghz, settings.radius_m / 1000
    cube_root = f ** (1 / 3)
    fixed_db = 102.45 + 20 * math.log10(f) + (45.375 - 137 * f + 92.5 * f * f if f < 0.5 else 0.0)  # (47, 47a)
    for i in range(count):
        d, climb_m = paths.distance_m[i], paths.climb_m[i]
        first_mrad = horizon_angle_mrad(climb_m, paths.gateway_slope[i], d, settings.radius_m)
        last_mrad = horizon_angle_mrad(-climb_m, paths.device_slope[i], d, settings.radius_m)
        angle_mrad = d * (1 / radius_km) + first_mrad + last_mrad
        first_km, last_km = paths.gateway_horizon_m[i] * 1e-3, paths.device_horizon_m[i] * 1e-3
        first_steep, last_steep = max(first_mrad - 0.1 * first_km, 0.0), max(last_mrad - 0.1 * last_km, 0.0)  # (48a)
        shields = (1 + 0.361 * first_steep * math.sqrt(f * first_km)) * (
            1 + 0.361 * last_steep * math.sqrt(f * last_km)
        )
        coupled_db = 20 * log10((first_km + last_km) * shields) + 0.264 * cube_root * (first_steep + last_steep)  # (48)
        along_db = 5e-5 * radius_km * cube_root * (angle_mrad - first_steep - last_steep)  # (50-52)
        losses_db[i], angles_mrad[i] = fixed_db + coupled_db + paths.coupling_db[i] + along_db, angle_mrad
    for i in range(count):
        taus[i] = inland_factor(paths.inland_m[i] * 1e-3)
    for i in range(count):
        ln_percents[i] = ln_duct_percent(paths.land_m[i] * 1e-3, taus[i], settings.latitude_deg)
    for i in range(count):
        d_km = paths.distance_m[i] * 1e-3
        between_km = d_km - (paths.gateway_horizon_m[i] + paths.device_horizon_m[i]) * 1e-3
        ln_mu2 = _ln_geometry_factor(d_km, paths.gateway_duct_m[i], paths.device_duct_m[i], taus[i], radius_km)
        ln_mu3 = -4.6e-5 * max(paths.roughness_m[i] - 10.0, 0.0) * (43 + 6 * min(between_km, 40.0))  # (56)
        losses_db[i] += _time_term_db(d_km, ln_percents[i] + ln_mu2 + ln_mu3, settings.time_percent)  # (54)


@inlined
def _ln_geometry_factor(distance_km: float, first_m: float, last_m: float, tau: float, radius_km: float) -> float:
    """ln μ2 (55)."""
    alpha = max(-0.6 - 3.5e-9 * exp(3.1 * ln(distance_km)) * tau, -3.4)
    spread = first_m + last_m + 2 * math.sqrt(first_m * last_m)
    return min(alpha * ln(500 / radius_km * distance_km * distance_km / spread), 0.0)


@inlined
def _time_term_db(distance_km: float, ln_beta: float, time_percent: float) -> float:
    """A(p) (53)."""
    log_beta, ln_ratio = ln_beta * (1 / LN_10), ln(time_percent) - ln_beta
    decay = (9.51 + log_beta * (0.198 * log_beta - 4.8)) * 1e-6 * exp(1.13 * ln(distance_km))
    gamma = 1.076 * exp(-1.012 * ln(2.0058 - log_beta) - decay)
    return -12 + (1.2 + 3.7e-3 * distance_km) * ln_ratio * (1 / LN_10) + 12 * exp(gamma * ln_ratio)


def basic_loss_db(paths: PathSummary, settings: P1812Settings) -> Singles:
    """Lb (69): the loss that is not exceeded for the settings' shares of time and of locations."""
    diffractions_db = diffraction_db(paths, settings)
    losses_db, sights_db = np.empty((2, len(paths.distance_m)), np.float32)
    _blend(paths, settings, diffractions_db[0], diffractions_db[-1], *ducting(paths, settings), sights_db, losses_db)
    return losses_db


@compiled
def _blend(
    paths: PathSummary, settings: P1812Settings, medians_db: Singles, rares_db: Singles, ducts_db: Singles,
    angles_mrad: Singles, ln_duct_percents: Singles, sights_db: Singles, losses_db: Singles,
) -> None:  # fmt: skip
    count, f, p = len(medians_db), settings.frequency_ghz, settings.time_percent
    scatter_base_db, location_deviate = scatter_constant_db(settings), deviate(settings.location_percent)
    for i in range(count):
        free_db = free_space_db(paths.distance_m[i], paths.climb_m[i], f)
        decade_db = focusing_db((paths.gateway_horizon_m[i] + paths.device_horizon_m[i]) * 1e-3)
        sight_db = free_db + decade_db * (ln(p) - math.log(50)) * (1 / LN_10)  # (10)
        rare_sight_db = free_db + decade_db * (ln_duct_percents[i] - math.log(50)) * (1 / LN_10)  # (11)

        weight = rare_weight(p, ln_duct_percents[i])
        edge_db = medians_db[i] + weight * (rares_db[i] - medians_db[i])  # (41)
        median_db, diffracted_db = free_db + medians_db[i], sight_db + edge_db  # (42, 43)
        land_db = (1.0 - paths.sea_share[i]) * edge_db
        near_db = (
            median_db + (rare_sight_db + land_db - median_db) * weight if weight < 1 else sight_db + land_db
        )  # (59)

        ducted_db = _soft_maximum(ducts_db[i], sight_db, 2.5)  # (60)
        long_share = 1 - _fading(paths.distance_m[i] * (1 / 20_000), 0.5)  # (58)
        far_db = diffracted_db + min(ducted_db - diffracted_db, 0.0) * long_share  # (61)
        losses_db[i] = far_db + (near_db - far_db) * _fading(angles_mrad[i] * (1 / 0.3), 0.8)  # (57, 62)
        sights_db[i] = sight_db
    for i in range(count):
        scattered_db = scatter_db(scatter_base_db, paths.distance_m[i] * 1e-3, angles_mrad[i])
        combined_db = -_soft_maximum(-scattered_db, -losses_db[i], 5 / LN_10)  # (63)
        spread_db = location_deviate * location_sigma_db(f, paths.device_clearance_m[i])
        losses_db[i] = max(sights_db[i], combined_db - spread_db)


@inlined
def _soft_maximum(first: float, second: float, width: float) -> float:
    """width·ln(e^(first/width) + e^(second/width)), in a form that cannot overflow."""
    return max(first, second) + width * ln(1 + exp(-abs(first - second) * (1 / width)))


@inlined
def _fading(ratio: float, steepness: float) -> float:
    """1 − (1 + tanh(3·steepness·(ratio − 1)))/2, which falls from 1 to 0 as the ratio passes 1."""
    return 1 / (1 + exp(6 * steepness * (ratio - 1)))


_SHARES = (1 - np.cos(np.linspace(0, np.pi, 256))) / 2
"""Where the points lie: closest near the ends, as the horizons of low antennas do."""
_PATHS_A_CALL = 512


def level_loss_db(
    distance_m: Values,
    frequency_mhz: float,
    gateway_height_m: Values,
    device_height_m: Values,
    environment: str = "",
    clutter_m: float = CLUTTER_M,
    **options: Any,
) -> Values:
    """The basic transmission loss in dB over level inland ground, with `clutter_m` of clutter from 50 m off each end.

    Distances and heights are in m, and broadcast. An antenna under 1 m is taken to be at 1 m. `options` are those of
    `settings_of`. The method has no environments.

    Source: Recommendation ITU-R P.1812.
    """
    settings = settings_of(frequency_mhz, **options)
    given = np.broadcast_arrays(distance_m, gateway_height_m, device_height_m)
    paths = np.maximum(np.reshape(given, (3, -1)), [[SHORTEST_PATH_M], [LEAST_HEIGHT_M], [LEAST_HEIGHT_M]])
    losses_db = np.full(paths.shape[1], np.nan, np.result_type(distance_m, gateway_height_m, device_height_m, 1.0))
    known = np.flatnonzero(np.isfinite(paths).all(axis=0))
    for first in range(0, len(known), _PATHS_A_CALL):
        at = known[first : first + _PATHS_A_CALL]
        losses_db[at] = _loss_db(paths[0, at], paths[1, at], paths[2, at], clutter_m, settings)
    return losses_db.reshape(given[0].shape)[()]


def _loss_db(
    lengths_m: Floats, gateways_m: Floats, devices_m: Floats, clutter_m: float, settings: P1812Settings
) -> Singles:
    ends_m = lengths_m[:, None]
    clearing_m = np.minimum(CLEARING_M, ends_m / 2)
    along_m = np.sort(np.hstack([ends_m * _SHARES, clearing_m, ends_m - clearing_m]))
    surface_m = np.where((along_m >= CLEARING_M) & (along_m <= ends_m - CLEARING_M), float(clutter_m), 0.0)
    starts = np.arange(len(lengths_m) + 1, dtype=np.int64) * along_m.shape[1]
    profiles = Profiles(starts, along_m.ravel(), np.zeros(along_m.size), surface_m.ravel())
    return basic_loss_db(summarise(profiles, gateways_m, devices_m, clutter_m, settings), settings)
