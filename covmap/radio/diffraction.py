"""Diffraction over a terrain profile.

Source: Recommendation ITU-R P.526, second-hand. The loss is tested against the validation logs of ITU-R P.1812,
which uses the same method.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.radio.numbers import Floats, Values, log10

EFFECTIVE_EARTH_RADIUS_M = 6_371_000.0 * 4 / 3
CLEAR_NU = -0.78
"""An obstacle with a lower ν costs nothing."""


def knife_edge_loss_db(nu: Values) -> Values:
    """The loss in dB behind one sharp edge across the path. NaN stays NaN.

        J(ν) = 6.9 + 20·log(√((ν − 0.1)² + 1) + ν − 0.1) above ν = −0.78, else 0

    `nu` has no unit: ν = h·√(2/λ·(1/d1 + 1/d2)) for an edge h above the direct ray, d1 and d2 from the ends.
    """
    shifted = np.maximum(nu, CLEAR_NU) - 0.1
    return (6.9 + 20 * log10(np.sqrt(shifted * shifted + 1) + shifted)) * (nu > CLEAR_NU)


def bullington_loss_db(nu: Values, distance_m: Values) -> Values:
    """The loss in dB over a whole profile, taken as one edge where the two ends' horizon rays cross.

        Ld = J(ν) + (1 − e^(−J(ν)/6))·(10 + 0.02·d)

    `nu` is that edge's, or in sight the highest on the profile. d is `distance_m`, in km in the equation.
    """
    edge_db = knife_edge_loss_db(nu)
    return edge_db + (1 - np.exp(edge_db / -6)) * (10 + 2e-5 * distance_m)


def flat_ground_nu(
    distance_m: Values, gateway_height_m: Values, device_height_m: Values, wavelength_m: float
) -> Values:
    """Bullington's ν over level ground on a 4/3 Earth, in closed form. All arguments are in m.

    It is the limit of ever finer profiles, so no sampled level profile exceeds it. Angles are taken to be small.
    """
    diameter_m = 2 * EFFECTIVE_EARTH_RADIUS_M
    height_sum_m = gateway_height_m + device_height_m
    height_gap_m = gateway_height_m - device_height_m
    bulge = distance_m / diameter_m

    # Beyond the horizon: how far each end's tangent to the Earth rises above the direct ray.
    tilt = height_gap_m / distance_m
    from_gateway = bulge + tilt - 2 * (gateway_height_m / diameter_m) ** 0.5
    from_device = bulge - tilt - 2 * (device_height_m / diameter_m) ** 0.5
    hidden = np.sqrt(np.abs(from_gateway * from_device))

    # In sight: the worst point is at (1 + b)/2 of the way, where m·b³ − (m + 1)·b + c = 0.
    m = bulge * distance_m / (2 * height_sum_m)
    c = height_gap_m / height_sum_m
    root = np.sqrt(3 * m / (m + 1))
    b = 2 / root * np.sin(np.arcsin(np.clip(1.5 * c * root / (m + 1), -1, 1)) / 3)
    spread = np.sqrt(np.maximum(1 - b * b, 1e-12))
    seen = bulge * spread / 2 - (height_sum_m - height_gap_m * b) / (distance_m * spread)

    is_hidden = distance_m > radio_horizon_m(gateway_height_m, device_height_m)
    return np.where(is_hidden, hidden, seen) * np.sqrt(distance_m * (2 / wavelength_m))


def radio_horizon_m(gateway_height_m: Values, device_height_m: Values) -> Values:
    """The farthest that antennas of those heights see each other over level ground on a 4/3 Earth."""
    diameter_m = 2 * EFFECTIVE_EARTH_RADIUS_M
    return (diameter_m * gateway_height_m) ** 0.5 + (diameter_m * device_height_m) ** 0.5


@dataclass(frozen=True)
class Profile:
    along_m: Floats
    ground_m: Floats
    surface_m: Floats
    """The ground with the trees and buildings on it. The antennas stand on the ground."""
    is_building: NDArray[np.bool_]
    gateway_height_m: float
    device_height_m: float
    wavelength_m: float

    def bulge_m(self, along_m: Floats) -> Floats:
        return along_m * (self.along_m[-1] - along_m) / (2 * EFFECTIVE_EARTH_RADIUS_M)

    def ray_m(self, along_m: Floats) -> Floats:
        ends_m = self.ground_m[0] + self.gateway_height_m, self.ground_m[-1] + self.device_height_m
        return np.interp(along_m, (0, self.along_m[-1]), ends_m)

    def fresnel_radius_m(self, along_m: Floats) -> Floats:
        return np.sqrt(self.wavelength_m * along_m * (self.along_m[-1] - along_m) / self.along_m[-1])

    def obstacle(self) -> dict[str, Any] | None:
        """The point that reaches farthest into the Fresnel zone, or comes nearest to it.

        The trees or the building over the device are left out, since they count as its terminal clutter. A point
        that is not the ground has a `kind`.
        """
        is_over = np.logical_and.accumulate((self.surface_m - self.ground_m > self.device_height_m)[::-1])[::-1]
        along_m, surface_m = self.along_m[1:-1], np.where(is_over, self.ground_m, self.surface_m)[1:-1]
        if not len(along_m):
            return None
        above_ray_m = surface_m + self.bulge_m(along_m) - self.ray_m(along_m)
        radii_m = self.fresnel_radius_m(along_m)
        worst = np.argmax(above_ray_m / radii_m)
        kind = "building" if self.is_building[worst + 1] else "trees"
        return {
            **({"kind": kind} if surface_m[worst] > self.ground_m[worst + 1] else {}),
            "distance_km": float(along_m[worst] / 1000),
            "elevation_m": float(surface_m[worst]),
            "above_ray_m": float(above_ray_m[worst]),
            "fresnel_radius_m": float(radii_m[worst]),
        }
