"""What all the paths of a plan share: the wave, the ground, the air and the wanted percentages (section 1)."""

import cmath
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from covmap.errors import InputError

Curve = tuple[float, float, float, float, float]
"""In the effective distance: a plateau and a hump in dB, then in km the rise, and the hump's place and width."""
FrequencyFactor = tuple[float, float, float]
"""A base, and a hump's height and narrowness in the logarithm of the frequency."""

_NONE = (1.0, 0.0, 0.0)


class Climate(NamedTuple):
    median: Curve
    """V_med (5.5)."""
    fading: Curve
    """σ_T− (5.7)."""
    lifting: Curve
    """σ_T+ (5.7)."""
    ducting_deviate: float
    """z_D (table 5.1)."""
    ducting_factor: float
    """C_D (table 5.1)."""
    fading_factor: FrequencyFactor = _NONE
    lifting_factor: FrequencyFactor = _NONE


CLIMATES = {
    "equatorial": Climate(
        (-9.67, 12.7, 144.9, 190.3, 133.8), (2.13, 159.5, 762.2, 123.6, 94.5), (2.11, 102.3, 636.9, 134.8, 95.6),
        1.282, 1.224,
    ),
    "continental-subtropical": Climate(
        (-0.62, 9.19, 228.9, 205.2, 143.6), (2.66, 7.67, 100.4, 172.5, 136.4), (6.87, 15.53, 138.7, 143.7, 98.6),
        2.161, 0.801, lifting_factor=(0.93, 0.31, 2.0),
    ),
    "maritime-subtropical": Climate(
        (1.26, 15.5, 262.6, 185.2, 99.8), (6.11, 6.65, 138.2, 242.2, 178.6), (10.08, 9.6, 165.3, 225.7, 129.7),
        1.282, 1.38,
    ),
    "desert": Climate(
        (-9.21, 9.05, 84.1, 101.1, 98.6), (1.98, 13.11, 139.1, 132.7, 193.5), (3.68, 159.3, 464.4, 93.1, 94.2),
        20.0, 1.0, lifting_factor=(0.93, 0.19, 1.79),
    ),
    "continental-temperate": Climate(
        (-0.62, 9.19, 228.9, 205.2, 143.6), (2.68, 7.16, 93.7, 186.8, 133.5), (4.75, 8.12, 93.2, 135.9, 113.4),
        1.282, 1.224, fading_factor=(0.92, 0.25, 1.77), lifting_factor=(0.93, 0.31, 2.0),
    ),
    "maritime-temperate-land": Climate(
        (-0.39, 2.86, 141.7, 315.9, 167.4), (6.86, 10.38, 187.8, 169.6, 108.9), (8.58, 13.97, 216.0, 152.0, 122.7),
        1.282, 1.518,
    ),
    "maritime-temperate-sea": Climate(
        (3.15, 857.9, 2222.0, 164.8, 116.3), (8.51, 169.8, 609.8, 119.9, 106.6), (8.43, 8.19, 136.2, 188.5, 122.9),
        1.282, 1.518,
    ),
}  # fmt: skip
"""In the order of Longley-Rice's numbers, 1 to 7."""


SINGLE_MESSAGE, INDIVIDUAL, MOBILE, BROADCAST = range(4)
"""The last digit of a variability mode. 10 more leaves out the spread over places, and 20 that over situations."""
MHZ_A_WAVE_NUMBER = 47.7


class Quantile(NamedTuple):
    """The wanted percentages as normal deviates, which are negative above 50%."""

    time: float
    location: float
    situation: float
    service: int
    over_places: bool
    over_situations: bool
    median: Curve
    time_spread: Curve
    """σ_T for this time deviate and frequency."""


class ItmSettings(NamedTuple):
    wave_number: float
    """k, in radians a metre (1.1)."""
    impedance: complex
    """The ground's Z_g (1.4)."""
    sea_level_refractivity: float
    quantile: Quantile


def settings_of(
    frequency_mhz: float,
    climate: str = "continental-temperate",
    ground_permittivity: float = 15.0,
    ground_conductivity_s_m: float = 0.005,
    refractivity: float = 301.0,
    polarisation: str = "vertical",
    time_percent: float = 50.0,
    location_percent: float = 50.0,
    situation_percent: float = 50.0,
    variability_mode: int = BROADCAST,
) -> ItmSettings:
    """From the plan's keys. The default mode is the one in which each of the three percentages counts."""
    wave_number = frequency_mhz / MHZ_A_WAVE_NUMBER
    permittivity = complex(ground_permittivity, 18_000 * ground_conductivity_s_m / frequency_mhz)  # (1.5)
    impedance = cmath.sqrt(permittivity - 1) / (permittivity if polarisation == "vertical" else 1)
    time, location, situation = map(_deviate, (time_percent, location_percent, situation_percent))
    left_out, service = divmod(int(variability_mode), 10)
    if service == SINGLE_MESSAGE:
        time = situation
    if service != BROADCAST:
        location = time if service == MOBILE else situation
    curves = CLIMATES[climate].median, _time_spread(CLIMATES[climate], time, wave_number)
    quantile = Quantile(time, location, situation, service, left_out % 2 == 0, left_out < 2, *curves)
    return ItmSettings(wave_number, impedance, float(refractivity), quantile)


def plan_settings(frequency_mhz: float, options: Mapping[str, Any]) -> ItmSettings:
    """As `settings_of`, but a percentage that the variability mode would ignore is refused."""
    settings = settings_of(frequency_mhz, **options)
    wanted = settings.quantile
    used = {"time_percent": wanted.time, "location_percent": wanted.location if wanted.over_places else 0.0}
    for key, deviate in used.items():
        if _deviate(options.get(key, 50)) not in (0, deviate):
            raise InputError(
                f"model.{key} = {options[key]:g} has no effect with model.variability_mode = "
                f"{options['variability_mode']}. Remove one of them: the default mode uses all three percentages."
            )
    return settings


def _deviate(percent: float) -> float:
    """The normal deviate that is exceeded so often, by Abramowitz and Stegun 26.2.23."""
    if percent == 50:
        return 0.0
    t = math.sqrt(-2 * math.log(min(percent, 100 - percent) / 100))
    size = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    return math.copysign(size, 50 - percent)


def _time_spread(climate: Climate, deviate: float, wave_number: float) -> Curve:
    """The curve that gives Y_T when multiplied by the deviate (5.6 to 5.8)."""
    plateau_db, hump_db, rise_km, place_km, width_km = climate.fading if deviate < 0 else climate.lifting
    base, hump, narrowness = climate.fading_factor if deviate < 0 else climate.lifting_factor
    factor = base + hump / (1 + (narrowness * math.log(0.133 * wave_number)) ** 2)
    if deviate > climate.ducting_deviate:
        factor *= climate.ducting_factor + (1 - climate.ducting_factor) * climate.ducting_deviate / deviate
    return plateau_db * factor, hump_db * factor, rise_km, place_km, width_km
