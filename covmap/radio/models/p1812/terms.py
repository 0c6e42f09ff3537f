"""What the steps of the method share: its settings, and the summary of each path."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError

Singles = NDArray[np.float32]
Floats = NDArray[np.float64]

CLUTTER_M = 8.0
CLEARING_M = 50.0
"""Clutter starts this far from each end. Starting at the first point would tie the loss to the profile's step."""
NEAR_FIELD_M = 250.0
"""The Recommendation starts here. On shorter paths the loss in clutter fades, to none where there is no room for it."""
LEAST_HEIGHT_M = 1.0
SHORTEST_PATH_M = 1.0
_EARTH_RADIUS_M = 6_371_000.0
RARE_RADIUS_M = 3 * _EARTH_RADIUS_M
"""aβ (7b): the effective radius that is exceeded for β0 percent of the time."""


class P1812Settings(NamedTuple):
    frequency_ghz: float
    wavelength_m: float
    radius_m: float
    """ae (7a): the Earth's median effective radius."""
    refractivity: float
    latitude_deg: float
    time_percent: float
    location_percent: float
    is_vertical: bool

    @property
    def radii_m(self) -> tuple[float, ...]:
        """Those that diffraction is worked out for."""
        return (self.radius_m, RARE_RADIUS_M) if self.time_percent < 50 else (self.radius_m,)


def settings_of(
    frequency_mhz: float,
    latitude_deg: float = 45.0,
    refractivity: float = 325.0,
    refractivity_lapse: float = 45.0,
    polarisation: str = "vertical",
    time_percent: float = 50.0,
    location_percent: float = 50.0,
) -> P1812Settings:
    if not 1 <= time_percent <= 50:
        raise InputError(
            f"model.time_percent is {time_percent:g}, but ITU-R P.1812 holds only for 1 to 50% of the time. "
            "For a link that must work more of the time, keep 50 and raise radio.fade_margin_db."
        )
    frequency_ghz, radius_m = float(frequency_mhz) / 1000, _EARTH_RADIUS_M * 157 / (157 - refractivity_lapse)  # (6)
    numbers = radius_m, refractivity, latitude_deg, time_percent, location_percent
    radius_m, refractivity, latitude_deg, time_percent, location_percent = map(float, numbers)
    return P1812Settings(
        frequency_ghz, 0.2998 / frequency_ghz, radius_m, refractivity, latitude_deg, time_percent, location_percent,
        polarisation == "vertical",
    )  # fmt: skip


class PathSummary(NamedTuple):
    """All that the loss depends on, with an entry for each path."""

    distance_m: Singles
    climb_m: Singles
    """The device's antenna above the gateway's."""
    gateway_slope: Singles
    """How much more steeply than the direct ray the gateway's horizon lies, over bare ground; 0 in sight."""
    device_slope: Singles
    gateway_horizon_m: Singles
    """dlt: how far away the horizon is, or in sight the point of highest ν."""
    device_horizon_m: Singles
    gateway_smooth_m: Singles
    """(37): the antenna above the smooth Earth that diffraction is measured against."""
    device_smooth_m: Singles
    gateway_duct_m: Singles
    """(92): the antenna above the smooth Earth that ducts lie on."""
    device_duct_m: Singles
    roughness_m: Singles
    """hm (93)."""
    terrain_nu: Singles
    """Bullington's ν without the clutter, for the near field."""
    nu: Singles
    """Bullington's ν over the ground and its clutter. A row for each of `P1812Settings.radii_m`."""
    smooth_nu: Singles
    """The same over the smooth Earth. Where it is NaN, the Recommendation's closed form stands in."""
    land_m: Singles
    """dtm: the longest stretch of land."""
    inland_m: Singles
    """dlm: the longest stretch away from the coast."""
    sea_share: Singles
    """ω."""
    coupling_db: Singles
    """Act + Acr (49): the gain of ends beside the sea."""
    device_clearance_m: Singles
    """The device's antenna above the clutter where it stands."""


def inland_summary(count: int, settings: P1812Settings) -> PathSummary:
    """Room for paths that lie wholly inland. All up to `nu` is yet to be filled in, and so is the clearance."""
    distance_m, *others = np.empty((13, count), np.float32)
    nu, smooth_nu = np.full((2, len(settings.radii_m), count), np.nan, np.float32)
    none = np.zeros(count, np.float32)
    return PathSummary._make([distance_m, *others[:-1], nu, smooth_nu, distance_m, distance_m, none, none, others[-1]])
