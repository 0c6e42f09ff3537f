"""The basic transmission loss: free space, and the attenuation of (4.1) at the wanted percentages.

The attenuation has three ranges: line of sight (section 4.2), diffraction (4.1) and scatter (4.3).
Section 5 moves it from the median.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled, inlined
from covmap.radio.models.itm.profile import (
    End,
    Path,
    PathTable,
    air_at,
    bend,
    irregularity_share,
    new_paths,
    roughness_m,
    smooth_horizon_m,
)
from covmap.radio.models.itm.series import exp, log, sine_and_cosine
from covmap.radio.models.itm.settings import (
    INDIVIDUAL,
    MHZ_A_WAVE_NUMBER,
    MOBILE,
    SINGLE_MESSAGE,
    Curve,
    ItmSettings,
    Quantile,
    plan_settings,
)
from covmap.radio.numbers import Values

DB_A_LOG = 10 / math.log(10)
# The paper rounds these two to 151.03 and 0.1, which would move a loss by hundredths of a dB.
_VOGLER_A = 150.9703
_WEIGHT_SCALE = 0.099866


@inlined
def diffraction_line(path: Path, settings: ItmSettings, smooth_m: float, scale_m: float) -> tuple[float, float]:
    """A_ed in dB and m_d in dB a metre (4.3 to 4.8). `smooth_m` is d_Ls, and `scale_m` is X_ae."""
    gateway, device, k = path.gateway, path.device, settings.wave_number
    impedance = math.sqrt(settings.impedance.real**2 + settings.impedance.imag**2)
    horizons_m, heights_m2 = gateway.horizon_m + device.horizon_m, gateway.height_m * device.height_m
    # A_fo (4.10)
    clutter_db = min(15.0, 0.5 * DB_A_LOG * log(1 + 4.77e-4 * k * heights_m2 * roughness_m(path, smooth_m)))
    gateway_x, gateway_db = _height_gain(gateway, k, impedance)
    device_x, device_db = _height_gain(device, k, impedance)
    lift = math.sqrt((gateway.effective_m * device.effective_m + 10) / (heights_m2 + 10))

    near_m, apart_m = max(smooth_m, horizons_m + 1.37866 * scale_m), 2.75732 * scale_m
    ends_x, gains_db = gateway_x + device_x, gateway_db + device_db
    near_db = _attenuation_db(path, k, impedance, ends_x, gains_db, lift, near_m)
    slope = (_attenuation_db(path, k, impedance, ends_x, gains_db, lift, near_m + apart_m) - near_db) / apart_m
    return near_db + clutter_db - slope * near_m, slope


@inlined
def _attenuation_db(
    path: Path, k: float, impedance: float, ends_x: float, gains_db: float, lift: float, at_m: float
) -> float:
    """A_diff without the clutter factor: two knife edges over rough land, a rounded Earth over smooth (4.11)."""
    gateway, device = path.gateway, path.device
    horizons_m = gateway.horizon_m + device.horizon_m
    angle, between_m = bend(path) + at_m * path.curvature, at_m - horizons_m  # (4.12)
    edges_db = _knife_edge_db(gateway, k, angle, between_m) + _knife_edge_db(device, k, angle, between_m)  # (4.14)
    x = max(_arc(k, impedance, between_m, angle)[0] + ends_x, 1.0)  # (4.19)
    rounded_db = 0.05751 * x - DB_A_LOG * log(x) - gains_db - 20  # (4.20, 6.3, 6.7)
    relief = min(k * path.irregularity_m * irregularity_share(at_m) * (0.5 / math.pi), 1000.0)
    q = relief * (lift + (horizons_m + bend(path) / path.curvature) / at_m)
    return edges_db + (rounded_db - edges_db) / (1 + _WEIGHT_SCALE * math.sqrt(q))  # (4.9)


@inlined
def _knife_edge_db(end: End, k: float, angle: float, between_m: float) -> float:
    """Fn(v) of one horizon (4.13, 6.1)."""
    v2 = (0.25 / math.pi) * k * angle * angle * end.horizon_m * between_m / (between_m + end.horizon_m)
    return 6.02 + 9.11 * math.sqrt(v2) - 1.27 * v2 if v2 < 2.4**2 else 12.953 + DB_A_LOG * log(v2)


@inlined
def _arc(k: float, impedance: float, length_m: float, angle: float) -> tuple[float, float]:
    """Vogler's x and |K| for an arc of ground that turns through an angle (4.15 to 4.18, 6.2)."""
    alpha = exp(log(k * length_m / angle) * (1 / 3))
    admittance = 1 / (alpha * impedance)
    # B(K) is fitted for small K. A horizon a few metres away would take it below zero, and the loss to NaN.
    return _VOGLER_A * max(1.607 - admittance, 0.0) * alpha * angle, admittance


@inlined
def _height_gain(end: End, k: float, impedance: float) -> tuple[float, float]:
    """x_j, and F(x_j, K_j) in dB (6.4 to 6.6)."""
    x, admittance = _arc(k, impedance, end.horizon_m, 2 * end.effective_m / end.horizon_m)
    x_db = DB_A_LOG * log(max(x, 1.0))
    low_db, high_db = 4 * x_db - 117, 0.05751 * x - x_db
    if x >= 2000:
        return x, high_db
    if x >= 200:
        return x, high_db + 0.0134 * x * exp(-0.005 * x) * (low_db - high_db)
    log_k = log(admittance)
    if admittance < 1e-5 or -x * log_k * log_k * log_k > 5495:
        return x, low_db
    return x, 2.5e-5 * x * x / admittance + 2 * DB_A_LOG * log_k - 15


@inlined
def line_of_sight_db(path: Path, settings: ItmSettings, smooth_m: float, intercept_db: float, slope: float) -> float:
    """A curve A + K1·d + K2·ln d through two nearer points, which meets the diffraction line at `smooth_m`."""
    k, horizons_m = settings.wave_number, path.gateway.horizon_m + path.device.horizon_m
    d0, d2, a2 = (
        1.908 * k * path.gateway.effective_m * path.device.effective_m,
        smooth_m,
        intercept_db + slope * smooth_m,
    )
    if intercept_db >= 0:
        d0 = min(d0, 0.5 * horizons_m)  # (4.28)
        d1 = 0.75 * d0 + 0.25 * horizons_m  # (4.29)
    else:
        d1 = max(-intercept_db / slope, 0.25 * horizons_m)  # (4.39)
    weight = 1 / (1 + MHZ_A_WAVE_NUMBER * k * path.irregularity_m / max(10e3, smooth_m))  # (4.43)
    a1 = weight * _two_rays_db(path, settings, d1) + (1 - weight) * (intercept_db + slope * d1)  # (4.44, 4.45)

    k1, k2 = max(a2 - a1, 0.0) / (d2 - d1), 0.0  # (4.40)
    if d0 < d1:
        a0 = weight * _two_rays_db(path, settings, d0) + (1 - weight) * (intercept_db + slope * d0)
        log1, log2 = log(d1 / d0), log(d2 / d0)
        k2 = max(((d2 - d0) * (a1 - a0) - (d1 - d0) * (a2 - a0)) / ((d2 - d0) * log1 - (d1 - d0) * log2), 0.0)  # (4.32)
        if intercept_db >= 0 or k2 > 0:
            k1 = (a2 - a0 - k2 * log2) / (d2 - d0)  # (4.33)
            if k1 < 0:
                k1, k2 = 0.0, max(a2 - a0, 0.0) / log2  # (4.35)
    if k1 == 0 and k2 == 0:
        k1 = slope  # (4.37)
    return a2 + k1 * (path.distance_m - d2) + k2 * log(path.distance_m / d2)  # (4.1, 4.42)


@inlined
def _two_rays_db(path: Path, settings: ItmSettings, at_m: float) -> float:
    """A_t: the direct ray with the one that rough ground reflects (4.46 to 4.51)."""
    k, ground = settings.wave_number, settings.impedance
    both_m = path.gateway.effective_m + path.device.effective_m
    sine = both_m / math.sqrt(at_m * at_m + both_m * both_m)
    # (sin ψ − Z)/(sin ψ + Z), written out because a complex division is slow.
    scale = exp(-min(k * roughness_m(path, at_m) * sine, 10.0)) / ((sine + ground.real) ** 2 + ground.imag**2)
    real, imaginary = scale * (sine * sine - ground.real**2 - ground.imag**2), scale * -2 * sine * ground.imag
    power = real * real + imaginary * imaginary
    size = math.sqrt(sine / power) if power < max(0.25, sine) else 1.0
    phase = 2 * k * path.gateway.effective_m * path.device.effective_m / at_m
    if phase > math.pi / 2:
        phase = math.pi - (math.pi / 2) ** 2 / phase
    phase_sine, phase_cosine = sine_and_cosine(phase)
    return -DB_A_LOG * log(1 + size * (size * power + 2 * (real * phase_cosine - imaginary * phase_sine)))


_APART_M = 200e3
_GAIN_CURVES = ((24.0, 25.0), (45.0, 80.0), (68.0, 177.0), (80.0, 395.0), (105.0, 705.0))  # (6.13)


@inlined
def scatter_start_m(path: Path, k: float, smooth_m: float, scale_m: float) -> float:
    """The least that d_x can be (4.58). The paper's "log" is 0.3 times the natural one in NTIA's program."""
    return max(smooth_m, path.gateway.horizon_m + path.device.horizon_m + 0.3 * scale_m * log(k * MHZ_A_WAVE_NUMBER))


@inlined
def with_scatter_db(path: Path, k: float, start_m: float, diffraction_db: float, slope: float) -> float:
    """The diffraction line up to d_x, and the scatter line from there on (4.1, 4.52 to 4.59)."""
    horizons_m, intercept_db = path.gateway.horizon_m + path.device.horizon_m, diffraction_db - slope * path.distance_m
    near_m, far_m = horizons_m + _APART_M, horizons_m + 2 * _APART_M
    near_gain_db = far_gain_db = _frequency_gain_db(path, k, far_m)
    if far_gain_db <= 15:
        near_gain_db = _frequency_gain_db(path, k, near_m)
        if near_gain_db > 15:
            near_gain_db = far_gain_db
    near_db, far_db = _scatter_db(path, k, near_m) + near_gain_db, _scatter_db(path, k, far_m) + far_gain_db
    if math.isnan(near_db):
        return diffraction_db
    scatter_slope = (far_db - near_db) / _APART_M
    change_m = max(start_m, (near_db - intercept_db - scatter_slope * near_m) / (slope - scatter_slope))
    return diffraction_db + (scatter_slope - slope) * max(path.distance_m - change_m, 0.0)


@inlined
def _scatter_db(path: Path, k: float, at_m: float) -> float:
    """A_scat without H_0 (4.60, 4.63, 6.8, 6.9)."""
    angle = bend(path) + at_m * path.curvature
    span_m = angle * at_m
    if span_m <= 10e3:
        base_db, db_a_m, db_a_decade = 133.4, 0.332e-3, -10.0
    elif span_m <= 70e3:
        base_db, db_a_m, db_a_decade = 104.6, 0.212e-3, -2.5
    else:
        base_db, db_a_m, db_a_decade = 71.8, 0.157e-3, 5.0
    air_db = 0.1 * (path.refractivity - 301) * math.exp(-span_m / 40e3)
    spread_db = 10 * math.log10(k * MHZ_A_WAVE_NUMBER * angle**4)
    return spread_db + base_db + db_a_m * span_m + db_a_decade * math.log10(span_m) - air_db


@inlined
def _frequency_gain_db(path: Path, k: float, at_m: float) -> float:
    """H_0 (4.61 to 4.67, 6.10 to 6.14). NaN where both antennas are too low for scatter to be defined."""
    wide, narrow = path.gateway, path.device
    if wide.horizon_m < narrow.horizon_m:
        wide, narrow = narrow, wide
    angle = wide.horizon_angle + narrow.horizon_angle + at_m * path.curvature
    r1, r2 = 2 * k * angle * wide.effective_m, 2 * k * angle * narrow.effective_m
    if max(r1, r2) < 0.2:
        return math.nan
    lead_m = wide.horizon_m - narrow.horizon_m
    asymmetry = (at_m - lead_m) / (at_m + lead_m)
    crossing_m = asymmetry * at_m * angle / (1 + asymmetry) ** 2
    air = 0.031 - 2.32e-3 * path.refractivity + 5.67e-6 * path.refractivity**2
    efficiency = crossing_m / 1755.6 * (1 + air * math.exp(-(min(crossing_m / 8000, 1.7) ** 6)))

    curve, mean_db = min(max(efficiency, 1.0), 5.0) - 1, 0.0
    for number in range(int(curve), math.ceil(curve) + 1):
        second, fourth = _GAIN_CURVES[number]
        product = (1 + second / r1**2 + fourth / r1**4) * (1 + second / r2**2 + fourth / r2**4)
        mean_db += (1 - abs(curve - number)) * 5 * math.log10(product)
    skew = math.log10(max(asymmetry, 0.1)) * math.log10(min(max(r2 / (r1 * asymmetry), 0.1), 10.0))
    gain_db = max(mean_db + min(mean_db, 6 * (0.6 - math.log10(max(efficiency, 1.0))) * skew), 0.0)
    if efficiency >= 1:
        return gain_db
    root = math.sqrt(2)
    least_db = 10 * math.log10(((1 + root / r1) * (1 + root / r2)) ** 2 * (r1 + r2) / (r1 + r2 + 2 * root))
    return least_db + efficiency * (gain_db - least_db)


@inlined
def quantile_db(reference_db: float, path: Path, k: float, wanted: Quantile) -> float:
    """A(z_T, z_L, z_S) (5.1 to 5.5)."""
    reach_m = math.sqrt(18e6 * path.gateway.effective_m) + math.sqrt(18e6 * path.device.effective_m)
    reach_m += exp(log(575.7e12 / k) / 3)
    effective_km = 130 * min(path.distance_m / reach_m, 1.0) + max(path.distance_m - reach_m, 0.0) / 1000
    loss_db = reference_db - _curve_db(wanted.median, effective_km)
    if wanted.time != 0 or wanted.location != 0 or wanted.situation != 0:
        loss_db -= _deviation_db(path, k, wanted, effective_km)
    return loss_db if loss_db >= 0 else loss_db * (29 - loss_db) / (29 - 10 * loss_db)


@inlined
def _deviation_db(path: Path, k: float, wanted: Quantile, effective_km: float) -> float:
    """Y_T + Y_L + Y_S (5.6 to 5.11). Spreads that a service cannot tell apart add as variances."""
    relief = k * path.irregularity_m * irregularity_share(path.distance_m)
    time_db = _curve_db(wanted.time_spread, effective_km)
    place_db = 10 * relief / (relief + 13) if wanted.over_places else 0.0
    situation_db = 5 + 3 * exp(-effective_km / 100) if wanted.over_situations else 0.0
    by_time_db, by_place_db, z = time_db * wanted.time, place_db * wanted.location, wanted.situation
    variance = situation_db**2 + by_time_db**2 / (7.8 + z * z) + by_place_db**2 / (24 + z * z)
    if wanted.service == SINGLE_MESSAGE:
        return z * math.sqrt(time_db**2 + place_db**2 + variance)
    if wanted.service == INDIVIDUAL:
        return by_time_db + z * math.sqrt(place_db**2 + variance)
    if wanted.service == MOBILE:
        return wanted.time * math.sqrt(time_db**2 + place_db**2) + z * math.sqrt(variance)
    return by_time_db + by_place_db + z * math.sqrt(variance)


@inlined
def _curve_db(curve: Curve, effective_km: float) -> float:
    plateau_db, hump_db, rise_km, place_km, width_km = curve
    height_db = plateau_db + hump_db * width_km**2 / (width_km**2 + (effective_km - place_km) ** 2)
    return height_db * effective_km**2 / (rise_km**2 + effective_km**2)


Floats = NDArray[np.float64]


def losses_db(paths: PathTable, settings: ItmSettings) -> Floats:
    found_db, slopes, starts_m = np.empty((3, len(paths)))
    _fill_losses(paths, settings, found_db, slopes, starts_m)
    return found_db


@compiled
def _fill_losses(paths: PathTable, settings: ItmSettings, found_db: Floats, slopes: Floats, starts_m: Floats) -> None:
    """Scatter is rare and full of branches. It has a loop of its own, so that the other two can be vectorised."""
    k = settings.wave_number
    for i in range(len(paths)):
        path = paths[i]
        smooth_m = smooth_horizon_m(path.gateway, path.curvature) + smooth_horizon_m(path.device, path.curvature)
        scale_m = exp(log(k * path.curvature * path.curvature) * (-1 / 3))  # (4.2)
        intercept_db, slope = diffraction_line(path, settings, smooth_m, scale_m)
        reference_db = intercept_db + slope * path.distance_m
        if path.distance_m < smooth_m:
            reference_db = line_of_sight_db(path, settings, smooth_m, intercept_db, slope)
        found_db[i], slopes[i], starts_m[i] = reference_db, slope, scatter_start_m(path, k, smooth_m, scale_m)
    for i in range(len(paths)):
        if paths[i].distance_m > starts_m[i]:
            found_db[i] = with_scatter_db(paths[i], k, starts_m[i], found_db[i], slopes[i])
    for i in range(len(paths)):
        free_space_db = 32.45 + 2 * DB_A_LOG * log(k * (MHZ_A_WAVE_NUMBER / 1000) * paths[i].distance_m)
        found_db[i] = free_space_db + quantile_db(max(found_db[i], 0.0), paths[i], k, settings.quantile)


def level_loss_db(
    distance_m: Values,
    frequency_mhz: float,
    gateway_height_m: Values,
    device_height_m: Values,
    environment: str = "",
    **options: Any,
) -> Values:
    """The options are those of `settings_of`. The method has no environments."""
    settings = plan_settings(frequency_mhz, options)
    given = np.broadcast_arrays(distance_m, gateway_height_m, device_height_m)
    paths = new_paths(*(each.ravel() for each in given))
    _level(paths, settings.sea_level_refractivity)
    precision = np.result_type(distance_m, gateway_height_m, device_height_m, 1.0)
    return losses_db(paths, settings).astype(precision).reshape(given[0].shape)[()]


@compiled
def _level(paths: PathTable, refractivity: float) -> None:
    for i in range(len(paths)):
        path = paths[i]
        path.refractivity, path.curvature = air_at(refractivity, 0.0)
        for end in (path.gateway, path.device):
            end.effective_m = end.height_m
            end.horizon_m = smooth_horizon_m(end, path.curvature)
            end.horizon_angle = -end.horizon_m * path.curvature
