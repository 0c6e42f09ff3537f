"""Summing up profiles from every one of their points: Attachment 1 of the Recommendation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled
from covmap.radio.models.p1812.horizons import bullington_nu, extremes_of
from covmap.radio.models.p1812.smooth_earth import fitted_ends_m, height_above_m, moments_of, sinking_m
from covmap.radio.models.p1812.terms import RARE_RADIUS_M, Floats, Settings, Singles, Summary, inland_summary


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
    settings: Settings,
) -> Summary:  # fmt: skip
    """As inland paths. `device_clutter_m` is the clutter's height where each device stands."""
    paths = inland_summary(len(profiles.starts) - 1, settings)
    paths.device_clearance_m[:] = device_heights_m - device_clutter_m
    heights_m = np.array([gateway_heights_m, device_heights_m], float)
    _fill(profiles, heights_m, np.zeros(np.diff(profiles.starts).max()), settings, paths)
    return paths


@compiled
def _fill(profiles: Profiles, heights_m: Floats, zeros: Floats, settings: Settings, paths: Summary) -> None:
    for i in range(len(paths.distance_m)):
        start, end = profiles.starts[i], profiles.starts[i + 1]
        along_m, ground_m, surface_m = (
            profiles.distances_m[start:end],
            profiles.ground_m[start:end],
            profiles.surface_m[start:end],
        )
        length_m, mast_m, post_m = along_m[-1], heights_m[0, i], heights_m[1, i]
        gateway_m, device_m = ground_m[0] + mast_m, ground_m[-1] + post_m
        paths.distance_m[i], paths.climb_m[i] = length_m, device_m - gateway_m

        bare = extremes_of(along_m, ground_m, gateway_m, device_m, settings.radius_m)
        paths.gateway_slope[i], paths.device_slope[i] = bare.from_gateway, bare.from_device
        paths.gateway_horizon_m[i] = along_m[bare.gateway_horizon]
        paths.device_horizon_m[i] = length_m - along_m[bare.device_horizon]

        v1 = v2 = 0.0
        for k in range(1, end - start):
            first, second = moments_of(along_m[k - 1], ground_m[k - 1], along_m[k], ground_m[k])
            v1, v2 = v1 + first, v2 + second
        first_m, last_m = fitted_ends_m(v1, v2, length_m)
        flat = extremes_of(along_m, ground_m, gateway_m, device_m, math.inf)
        first_sinks_m, last_sinks_m = sinking_m(flat.highest_m, flat.from_gateway, flat.from_device)
        gateway_smooth_m = height_above_m(mast_m, ground_m[0], first_m - first_sinks_m)
        device_smooth_m = height_above_m(post_m, ground_m[-1], last_m - last_sinks_m)
        paths.gateway_smooth_m[i], paths.device_smooth_m[i] = gateway_smooth_m, device_smooth_m
        paths.gateway_duct_m[i] = height_above_m(mast_m, ground_m[0], first_m)
        paths.device_duct_m[i] = height_above_m(post_m, ground_m[-1], last_m)

        first_m, last_m = min(first_m, ground_m[0]), min(last_m, ground_m[-1])  # (90)
        slope, roughness_m = (last_m - first_m) / length_m, -math.inf  # (91)
        for k in range(bare.gateway_horizon, bare.device_horizon + 1):
            roughness_m = max(roughness_m, ground_m[k] - first_m - slope * along_m[k])  # (93)
        paths.roughness_m[i] = roughness_m

        for row in range(len(paths.nu)):
            radius_m, wave_m = RARE_RADIUS_M if row else settings.radius_m, settings.wavelength_m
            found = extremes_of(along_m, surface_m, gateway_m, device_m, radius_m)
            paths.nu[row, i] = bullington_nu(found[0], found[1], found[2], length_m, wave_m)
            found = extremes_of(along_m, zeros, gateway_smooth_m, device_smooth_m, radius_m)
            paths.smooth_nu[row, i] = bullington_nu(found[0], found[1], found[2], length_m, wave_m)
