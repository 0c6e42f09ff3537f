"""Absorption in rain and in soil.

Source: Recommendation ITU-R P.838-3, second-hand. It is tested against ITU's 64 validation cases.
"""

import cmath
import math

from covmap.radio.numbers import wavelength_m

# Each is a sum of Gaussians (a, b, c) in log f, and a straight line (m, c).
_LOG_K_HORIZONTAL = (
    ((-5.33980, -0.10008, 1.13098), (-0.35351, 1.26970, 0.45400), (-0.23789, 0.86036, 0.15354),
     (-0.94158, 0.64552, 0.16817)),
    (-0.18961, 0.71147),
)  # fmt: skip
_LOG_K_VERTICAL = (
    ((-3.80595, 0.56934, 0.81061), (-3.44965, -0.22911, 0.51059), (-0.39902, 0.73042, 0.11899),
     (0.50167, 1.07319, 0.27195)),
    (-0.16398, 0.63297),
)  # fmt: skip
_ALPHA_HORIZONTAL = (
    ((-0.14318, 1.82442, -0.55187), (0.29591, 0.77564, 0.19822), (0.32177, 0.63773, 0.13164),
     (-5.37610, -0.96230, 1.47828), (16.1721, -3.29980, 3.43990)),
    (0.67849, -1.95537),
)  # fmt: skip
_ALPHA_VERTICAL = (
    ((-0.07771, 2.33840, -0.76284), (0.56727, 0.95545, 0.54039), (-0.20238, 1.14520, 0.26809),
     (-48.2991, 0.791669, 0.116226), (48.5833, 0.791459, 0.116479)),
    (-0.053739, 0.83433),
)  # fmt: skip
POLARISATION_TILT_DEG = {"horizontal": 0.0, "circular": 45.0, "vertical": 90.0}
LOWEST_MHZ = 1000.0


def rain_coefficients(frequency_mhz: float, tilt_deg: float, elevation_deg: float = 0.0) -> tuple[float, float]:
    """k and α, from their fits for horizontal (H) and vertical (V) polarisation.

        k = s·kH + (1 − s)·kV,  α = (s·kH·αH + (1 − s)·kV·αV)/k,  s = (1 + cos²θ·cos 2τ)/2

    The arguments are those of `rain_db_per_km`.
    """
    log_f = math.log10(max(frequency_mhz, LOWEST_MHZ) / 1000)
    log_kh, log_kv, alpha_h, alpha_v = (
        sum(a * math.exp(-(((log_f - b) / c) ** 2)) for a, b, c in bells) + slope * log_f + constant
        for bells, (slope, constant) in (_LOG_K_HORIZONTAL, _LOG_K_VERTICAL, _ALPHA_HORIZONTAL, _ALPHA_VERTICAL)
    )
    horizontal = (1 + math.cos(math.radians(elevation_deg)) ** 2 * math.cos(math.radians(2 * tilt_deg))) / 2
    kh, kv = horizontal * 10**log_kh, (1 - horizontal) * 10**log_kv
    return kh + kv, (kh * alpha_h + kv * alpha_v) / (kh + kv)


def rain_db_per_km(rain_mm_h: float, frequency_mhz: float, tilt_deg: float, elevation_deg: float = 0.0) -> float:
    """The loss in dB/km in rain of one even rate.

        γ = k·R^α

    Args:
        rain_mm_h: R in mm/h.
        frequency_mhz: In MHz. Below the 1 GHz where the Recommendation starts, 1 GHz serves as an upper bound.
        tilt_deg: τ, the polarisation's angle from the horizontal, in degrees.
        elevation_deg: θ, the path's angle above the horizontal, in degrees.
    """
    k, alpha = rain_coefficients(frequency_mhz, tilt_deg, elevation_deg)
    return k * rain_mm_h**alpha


BURIED_HEIGHT_M = 0.2
"""Where a buried antenna's path through the air is taken to start."""
FARTHEST_REPORTED_M = 530.0
"""The radius of a buried network in Balivada et al. 2022, Sensors 22(10) 3913: the longest that we found reported."""
_VACUUM_F_M = 8.8541878128e-12
_WATER_AT_INFINITY = 4.9


def absorption_db_m(frequency_mhz: float, clay_fraction: float, moisture: float) -> float:
    """What uniform, thawed soil absorbs of a plane wave, in dB a metre.

        α = 8.686·(2π/λ)·Im √ε
        √ε = n_dry + (n_bound − 1)·min(m, m_t) + (n_free − 1)·max(m − m_t, 0),  m_t = 0.02863 + 0.30673·C

    Args:
        frequency_mhz: The carrier in MHz.
        clay_fraction: C, clay's share of the dry soil's mass, 0 to 1.
        moisture: m, water's share of the volume, 0 to 1.

    Source: Mironov, Kosolapova and Fomin 2009, IEEE Trans. Geosci. Remote Sens. 47(7); second-hand.
    """
    clay, omega = clay_fraction, math.tau * frequency_mhz * 1e6

    def water(static: float, relaxation_s: float, conductivity_s_m: float) -> complex:
        debye = (static - _WATER_AT_INFINITY) / (1 - 1j * omega * relaxation_s)
        return cmath.sqrt(_WATER_AT_INFINITY + debye + 1j * conductivity_s_m / (omega * _VACUUM_F_M))

    bound = water(79.8 - 85.4 * clay + 32.7 * clay**2, 1.062e-11 + 3.45e-12 * clay, 0.3112 + 0.467 * clay)
    free = water(100, 8.5e-12, 0.3631 + 1.217 * clay)
    most_bound = 0.02863 + 0.30673 * clay
    dry = max(0.03952 - 0.04038 * clay, 0)  # the fit would turn to a gain in pure clay
    extinction = dry + bound.imag * min(moisture, most_bound) + free.imag * max(moisture - most_bound, 0)
    return 20 / math.log(10) * math.tau / wavelength_m(frequency_mhz) * extinction
