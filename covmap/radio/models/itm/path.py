"""All that the method knows of a path (sections 1.1, 1.3 and 3)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import inlined
from covmap.radio.models.itm.series import exp
from covmap.radio.numbers import Floats, Values

END = np.dtype(
    [
        ("height_m", float),  # h_g, above the ground at its foot
        ("effective_m", float),  # h_e, above the ground before it
        ("horizon_m", float),  # d_L
        ("horizon_angle", float),  # θ_e, in radians above the horizontal
    ]
)
PATH = np.dtype(
    [
        ("distance_m", float),
        ("irregularity_m", float),  # Δh
        ("refractivity", float),  # N_s
        ("curvature", float),  # γ_e, the inverse of the effective Earth's radius in metres
        ("gateway", END),
        ("device", END),
    ]
)
End = Any
"""One record of END."""
Path = Any
"""One record of PATH."""
PathTable = NDArray[Any]

LEAST_HEIGHT_M = 0.5
_SHORTEST_M = 1.0


def new_paths(distances_m: Floats, gateway_heights_m: Values, device_heights_m: Values) -> PathTable:
    """With nothing of their ground yet. An antenna below the method's least height is taken to be at it."""
    paths = np.zeros(len(distances_m), PATH)
    paths["distance_m"] = np.maximum(distances_m, _SHORTEST_M)
    paths["gateway"]["height_m"] = np.maximum(gateway_heights_m, LEAST_HEIGHT_M)
    paths["device"]["height_m"] = np.maximum(device_heights_m, LEAST_HEIGHT_M)
    return paths


@inlined
def air_at(sea_level_refractivity: float, elevation_m: float) -> tuple[float, float]:
    """N_s and γ_e: thinner air bends rays less (1.2, 1.3)."""
    refractivity = sea_level_refractivity * exp(-elevation_m / 9460)
    return refractivity, 157e-9 * (1 - 0.04665 * exp(refractivity / 179.3))


@inlined
def smooth_horizon_m(end: End, curvature: float) -> float:
    """d_Ls (3.5)."""
    return math.sqrt(2 * end.effective_m / curvature)


@inlined
def irregularity_share(length_m: float) -> float:
    """Δh(s)/Δh: a short stretch shows only some of the land's relief (3.9)."""
    return 1 - 0.8 * exp(length_m * (-1 / 50e3))


@inlined
def roughness_m(path: Path, length_m: float) -> float:
    """σ_h(s) (3.10)."""
    relief_m = path.irregularity_m * irregularity_share(length_m)
    return 0.78 * relief_m * exp(-0.5 * math.sqrt(math.sqrt(relief_m)))


@inlined
def bend(path: Path) -> float:
    """θ_e, the angle between the two horizon rays without the Earth's curve (3.8)."""
    gateway, device = path.gateway, path.device
    return max(gateway.horizon_angle + device.horizon_angle, -(gateway.horizon_m + device.horizon_m) * path.curvature)


@inlined
def assume_horizons(path: Path) -> None:
    """Ends that see each other have no horizons, so they get those that are usual in such land (1.3, 3.3, 3.4)."""
    for raised in (False, True):
        for end in (path.gateway, path.device):
            smooth_m = smooth_horizon_m(end, path.curvature)
            share = exp(-0.07 * math.sqrt(path.irregularity_m / max(end.effective_m, 5.0)))
            end.horizon_m = smooth_m * share
            end.horizon_angle = (0.65 * path.irregularity_m * (1 / share - 1) - 2 * end.effective_m) / smooth_m
        shortfall = path.distance_m / (path.gateway.horizon_m + path.device.horizon_m)
        if shortfall < 1 or raised:
            return
        path.gateway.effective_m *= shortfall * shortfall
        path.device.effective_m *= shortfall * shortfall
