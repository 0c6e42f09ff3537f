"""A correction drawn out on its own lattice, so that reading it at a place costs the same for any survey."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.geo.crs import EARTH_RADIUS_M
from covmap.geo.grid import Coordinates, Grid
from covmap.scene.correction.stored import REACH_LENGTHS, Correction, correlation


class Plane(NamedTuple):
    """The stereographic projection of a sphere (Snyder 1987, Map Projections: A Working Manual, eq. 21-2 to 21-4)."""

    lon: float
    lat: float

    def east_north_m(self, lons: Coordinates, lats: Coordinates) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        turn, lat, middle = np.radians(np.subtract(lons, self.lon)), np.radians(lats), np.radians(self.lat)
        towards = np.cos(lat) * np.cos(turn)
        scale_m = 2 * EARTH_RADIUS_M / np.maximum(1 + np.sin(middle) * np.sin(lat) + np.cos(middle) * towards, 1e-30)
        return scale_m * np.cos(lat) * np.sin(turn), scale_m * (np.cos(middle) * np.sin(lat) - np.sin(middle) * towards)


Singles = NDArray[np.float32]
Steps = tuple[Singles, Singles]
"""East and north on the correction's lattice."""
_KNOT_CELLS = 64


@dataclass(frozen=True)
class Surface:
    """It is 0 along its rim, and beyond."""

    west: int
    south: int
    values: Singles

    def at(self, east: Singles, north: Singles) -> Singles:
        height, width = self.values.shape
        x, y = east - np.float32(self.west), north - np.float32(self.south)
        found = np.zeros(x.shape, np.float32)
        inside = (x > 0) & (x < width - 1) & (y > 0) & (y < height - 1)
        x, y = x[inside], y[inside]
        left, low = np.floor(x), np.floor(y)
        x, y, corner = x - left, y - low, low.astype(np.intp) * width + left.astype(np.intp)
        flat = self.values.ravel()
        below, above = (flat.take(corner + up) * (1 - x) + flat.take(corner + (up + 1)) * x for up in (0, width))
        found[inside] = below + (above - below) * y
        return found


@lru_cache(maxsize=64)
def loss_surface(correction: Correction, gateway: int | None) -> Surface | None:
    """In dB: one gateway's own part, or with None the part that all share."""
    if correction.covariance is None:
        return None
    share = correction.covariance.shared if gateway is None else 1 - correction.covariance.shared
    nodes = _nodes(correction, gateway)
    return _stamped(nodes, share * nodes[:, 2], _stamp(correction), np.add)


@lru_cache(maxsize=64)
def explained_surface(correction: Correction, gateway: int | None) -> Surface | None:
    """In dB²: what the best single node explains. All of them together explain a little more, so σ errs high."""
    if correction.covariance is None:
        return None
    nodes = _nodes(correction, gateway)
    return _stamped(nodes, nodes[:, 4 if gateway is None else 3], _stamp(correction) ** 2, np.maximum)


def steps_at(correction: Correction, lons: NDArray, lats: NDArray) -> Steps:
    east_m, north_m = Plane(correction.lon, correction.lat).east_north_m(lons, lats)
    return (east_m / correction.step_m).astype(np.float32), (north_m / correction.step_m).astype(np.float32)


def steps_on(correction: Correction, grid: Grid) -> Callable[[slice, slice], Steps]:
    """For any window of a grid. Only knots are projected, and they are the lattice's own, whatever the window."""
    cell_m = float(grid.true_cell_m(*grid.centre))
    every = int(np.clip(2 ** round(np.log2(2000 / cell_m)), 1, _KNOT_CELLS))
    left, top = -(grid.col % every), -(grid.row % every)
    cols, rows = np.meshgrid(np.arange(left, grid.width + every, every), np.arange(top, grid.height + every, every))
    with np.errstate(invalid="ignore"):
        knots = steps_at(correction, *grid.lon_lat(cols, rows))

    def between(values: Singles, span: slice, first: int) -> Singles:
        index, rest = np.divmod(np.arange(span.start, span.stop) - first, every)
        return values[index] + (values[index + 1] - values[index]) * (rest / every).astype(np.float32)[:, None]

    def in_window(rows: slice, cols: slice) -> Steps:
        east, north = (between(np.ascontiguousarray(between(each.T, cols, left).T), rows, top) for each in knots)
        return east, north

    return in_window


def _nodes(correction: Correction, gateway: int | None) -> NDArray[np.float64]:
    chosen = correction.gateways if gateway is None else [correction.gateways[gateway]]
    return np.array([node for each in chosen for node in each.nodes], float).reshape(-1, 5)


def _stamp(correction: Correction) -> Singles:
    assert correction.covariance
    length_m = correction.covariance.length_m
    reach = int(REACH_LENGTHS * length_m / correction.step_m) + 1
    along_m = np.arange(-reach, reach + 1) * correction.step_m
    return correlation(np.hypot(along_m, along_m[:, None]), length_m).astype(np.float32)


def _stamped(nodes: NDArray[np.float64], heights: NDArray, stamp: Singles, combine: np.ufunc) -> Surface | None:
    if not len(nodes):
        return None
    places, side = nodes[:, :2].astype(int), len(stamp)
    first = places.min(0)
    values = np.zeros((np.ptp(places, axis=0) + side)[::-1], np.float32)
    for (col, row), height in zip((places - first).tolist(), heights.tolist(), strict=True):
        part = values[row : row + side, col : col + side]
        combine(part, stamp * np.float32(height), out=part)
    return Surface(int(first[0]) - side // 2, int(first[1]) - side // 2, values)
