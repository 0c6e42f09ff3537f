"""Delta-Bullington diffraction: one edge for the real profile, and a correction from the smooth Earth."""

import math

import numpy as np

from covmap.compiled import compiled, inlined
from covmap.radio.models.p1812.series import LN_10, exp, ln, log10, sine_of_third
from covmap.radio.models.p1812.terms import CLEARING_M, NEAR_FIELD_M, P1812Settings, PathSummary, Singles

LAND, SEA = (22.0, 0.003), (80.0, 5.0)
"""Relative permittivity, and conductivity in S/m."""


@compiled
def fill_clearances(
    distances_m: Singles, gateways_m: Singles, devices_m: Singles, radius_m: float, wavelength_m: float,
    radii_m: Singles, shares: Singles, nus: Singles,
) -> None:  # fmt: skip
    """For antennas at those heights above a sphere: the radius to find the first term for, and its share in (27).

    `nus` gets Bullington's ν over the sphere, by the closed form that needs no profile.
    """
    for i in range(len(distances_m)):
        d, first_m, last_m = np.float64(distances_m[i]), np.float64(gateways_m[i]), np.float64(devices_m[i])
        first_root, last_root = math.sqrt(first_m), math.sqrt(last_m)
        grazing_m = 0.5 * (d / (first_root + last_root)) ** 2  # (26); the path is in sight (22) on any larger sphere
        near = _reflection_share(d, first_m, last_m, radius_m)
        far = 1 - near
        clearance_m = first_m * far + last_m * near - d * d * near * far * (0.5 / radius_m)  # (23)
        in_zones = clearance_m / math.sqrt(near * far * d * wavelength_m)
        tilt, dip = d * (0.5 / radius_m), math.sqrt(2 / radius_m)
        climb = (last_m - first_m) / d
        slopes = (tilt - dip * first_root - climb) * (tilt - dip * last_root + climb)
        in_sight = grazing_m < radius_m
        radii_m[i] = min(grazing_m, radius_m)
        shares[i] = max(1 - in_zones * (math.sqrt(1000) / 17.456), 0.0) if in_sight else 1.0  # (25, 27)
        nus[i] = -math.sqrt(2) * in_zones if in_sight else math.sqrt(2 / wavelength_m * d * abs(slopes))


@inlined
def _reflection_share(distance_m: float, first_m: float, last_m: float, radius_m: float) -> float:
    """dse1/d (24): how far along the path the ray would reflect."""
    scale = 1 / (first_m + last_m)
    c, m = (first_m - last_m) * scale, distance_m * distance_m * scale * (0.25 / radius_m)
    root = math.sqrt((m + 1) / (3 * m))
    return 0.5 + root * sine_of_third(1.5 * c / (root * (m + 1)))


@compiled
def add_first_terms(
    distances_m: Singles, gateways_m: Singles, devices_m: Singles, radii_m: Singles, weights: Singles,
    ground: tuple[float, float], settings: P1812Settings, losses_db: Singles,
) -> None:  # fmt: skip
    """Add each path's share (28) of the first term of the residue series (36), over one kind of ground."""
    f, (permittivity, conductivity) = settings.frequency_ghz, ground
    lossy = (18 * conductivity / f) ** 2
    admittance = 0.036 * f ** (-1 / 3) * ((permittivity - 1) ** 2 + lossy) ** -0.25  # (29a)
    if settings.is_vertical:
        admittance *= math.sqrt(permittivity**2 + lossy)  # (29b)
    distance_scale, height_scale = 21.88e-3 * f ** (1 / 3), 0.9575 * f ** (2 / 3)
    for i in range(len(distances_m)):
        ln_root = ln(radii_m[i] * 1e-3) * (-1 / 3)
        root = exp(ln_root)
        k2 = (admittance * root) ** 2
        beta = (1 + k2 * (1.6 + 0.67 * k2)) / (1 + k2 * (4.5 + 1.53 * k2))  # (30)
        x = distance_scale * beta * root * root * distances_m[i]  # (31)
        b = height_scale * beta * beta * root  # (32, 35), for each metre of height
        least_db = 2 + 20 / LN_10 * (ln(admittance) + ln_root)
        gains_db = max(_height_gain_db(b * gateways_m[i]), least_db) + max(_height_gain_db(b * devices_m[i]), least_db)
        losses_db[i] -= weights[i] * (_distance_term_db(x) + gains_db)


@inlined
def _distance_term_db(x: float) -> float:
    """F(X) (33)."""
    ln_x = ln(x)
    near_db = -20 / LN_10 * ln_x - 5.6488 * exp(1.425 * ln_x)
    return 11 + 10 / LN_10 * ln_x - 17.6 * x if x >= 1.6 else near_db


@inlined
def _height_gain_db(b: float) -> float:
    """G(Y) (34)."""
    log = log10(b - 1.1 if b > 2 else b + 0.1 * b * b * b)
    return 17.6 * math.sqrt(abs(b - 1.1)) - 5 * log - 8 if b > 2 else 20 * log


def diffraction_db(paths: PathSummary, settings: P1812Settings) -> Singles:
    """Ld (39), with a row for each of the settings' radii."""
    losses_db = np.zeros_like(paths.nu)
    radii_m, shares, closed_nu = np.empty((3, len(paths.distance_m)), np.float32)
    ends = paths.distance_m, paths.gateway_smooth_m, paths.device_smooth_m
    for row, radius_m in enumerate(settings.radii_m):
        fill_clearances(*ends, radius_m, settings.wavelength_m, radii_m, shares, closed_nu)
        add_first_terms(*ends, radii_m, 1 - paths.sea_share, LAND, settings, losses_db[row])
        if paths.sea_share.any():
            add_first_terms(*ends, radii_m, paths.sea_share, SEA, settings, losses_db[row])
        _add_bullington(paths.distance_m, paths.nu[row], paths.smooth_nu[row], closed_nu, shares, losses_db[row])
        _fade_clutter(paths.distance_m, paths.nu[row], paths.terrain_nu, losses_db[row])
    return losses_db


@compiled
def _add_bullington(
    distances_m: Singles, nus: Singles, smooth_nus: Singles, closed_nus: Singles, shares: Singles, losses_db: Singles
) -> None:
    """Turn the sphere's first terms into the whole loss."""
    for i in range(len(distances_m)):
        given, closed = smooth_nus[i], closed_nus[i]
        smooth_db = _bullington_db(closed if math.isnan(given) else given, distances_m[i])
        sphere_db = shares[i] * losses_db[i]  # (27)
        losses_db[i] = _bullington_db(nus[i], distances_m[i]) + max(sphere_db - smooth_db, 0.0)


@compiled
def _fade_clutter(distances_m: Singles, nus: Singles, terrain_nus: Singles, losses_db: Singles) -> None:
    """Or the loss would jump by 20 dB and more at the length where a path first has room for clutter."""
    for i, distance_m in enumerate(distances_m):
        if distance_m < NEAR_FIELD_M:
            share = min((NEAR_FIELD_M - distance_m) / (NEAR_FIELD_M - 2 * CLEARING_M), 1.0)
            losses_db[i] -= share * (_bullington_db(nus[i], distance_m) - _bullington_db(terrain_nus[i], distance_m))


@inlined
def _bullington_db(nu: float, distance_m: float) -> float:
    shifted = max(nu, -1.0) - 0.1
    edge_db = 6.9 + 20 * log10(math.sqrt(shifted * shifted + 1) + shifted) if nu > -0.78 else 0.0  # (12)
    return edge_db + (1 - exp(edge_db * (-1 / 6))) * (10 + 0.02e-3 * distance_m)  # (21)
