"""How a sector of radials lies on the grid, the types that its steps share, and reading the ground on it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import inlined

Singles = NDArray[np.float32]
Steps = NDArray[np.int32]

f32, i32 = np.float32, np.int32
u32, u64 = np.uint32, np.uint64  # unsigned indices spare numba a check for negative ones
LOWEST = f32(-1e30)
TILE_STEPS = 16


class Terminals(NamedTuple):
    """What all the paths from one mast share."""

    site_ground_m: float
    gateway_height_m: float
    device_height_m: float
    wavelength_m: float
    earth_radius_m: float


class Sector(NamedTuple):
    """Evenly spaced radials, and how they lie in a flattened array. Lengths without a unit are in cells."""

    origin: int
    """The cell beside the site on the line of step k is at origin + k·line_stride."""
    line_stride: int
    across: int
    first_x: float
    site_y: float
    low_gradient: float
    high_gradient: float
    radials: int
    radius: float
    cell_m: float


class TracedRadials(NamedTuple):
    """What a sector's radials found for a device at each step, as `place_of` lays it out."""

    means_m: Singles
    """The mean ground, above the site's."""
    horizons: NDArray[np.uint16]
    """The step of the gateway's horizon."""
    obstacles: NDArray[np.uint16]
    """The step of the device's obstacle."""


class SectorFrame(NamedTuple):
    """What the vectorised loops need of a sector and its mast, as int32 and float32."""

    origin: int
    line_stride: int
    across: int
    first_x: float
    site_offset: float
    """The site's y beyond the cell at `origin`."""
    antenna_m: float
    """The antenna's height, on the ground's datum."""


@inlined
def frame_of(sector: Sector, ends: Terminals) -> SectorFrame:
    site_offset, antenna_m = sector.site_y - math.floor(sector.site_y), ends.site_ground_m + ends.gateway_height_m
    return SectorFrame(
        i32(sector.origin),
        i32(sector.line_stride),
        i32(sector.across),
        f32(sector.first_x),
        f32(site_offset),
        f32(antenna_m),
    )


@inlined
def place_of(sector: Sector, step: int, radial: int) -> int:
    """Results are written along a radial and read across the sector. In small tiles, both stay in the cache."""
    within = step & (TILE_STEPS - 1)
    return (step - within) * sector.radials + radial * TILE_STEPS + within


@inlined
def line_count(sector: Sector) -> int:
    last_x = sector.radius / math.sqrt(1 + max(sector.low_gradient, -sector.high_gradient, 0) ** 2)
    return int(last_x - sector.first_x + 1)


class GroundSamples(NamedTuple):
    """Points that each lie between two cells of the flattened ground."""

    indices: Steps
    """The first of the two cells."""
    shares: Singles
    """How far the point is from there to the second."""
    firsts_m: Singles
    """The height of the first."""
    heights_m: Singles


@inlined
def read_between(flat: Singles, count: int, stride: int, samples: GroundSamples) -> None:
    """Fill in the heights of samples whose second cell is `stride` after the first."""
    indices, shares, firsts_m, heights_m = samples
    # The scattered reads have a loop of their own, since they would keep any other from being vectorised.
    for j in range(count):
        firsts_m[j], heights_m[j] = flat[u32(indices[j])], flat[u32(indices[j] + stride)]
    for j in range(count):
        between_m = firsts_m[j] + (heights_m[j] - firsts_m[j]) * shares[j]
        heights_m[j] = between_m if shares[j] > 0 else firsts_m[j]  # an unknown neighbour of no weight is ignored
