"""correction.json, with each surveyed gateway's offset and the kriged residuals, and its value at any place."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from covmap.errors import InputError
from covmap.geo.crs import EARTH_RADIUS_M
from covmap.geo.grid import GEOD, Coordinates, Grid
from covmap.plan.key_types import Latitude, Longitude
from covmap.plan.sections.model import CalibrationKeys
from covmap.radio.budget import Station
from covmap.tables.network.gateways import Site
from covmap.text import read_bytes

CORRECTION_FORMAT_VERSION = 1
REACH_LENGTHS = 6
"""At this many of its lengths the correlation is exactly 0."""
MOST_NODES_A_SIDE = 1500
_UNMOVED_M, _SAME_HEIGHT_M = 3.0, 0.05
"""Enough for the rounding of a table that was saved again."""
_SAME_BAND = 0.1
_Node = Annotated[int, Field(ge=-MOST_NODES_A_SIDE, le=MOST_NODES_A_SIDE)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Variance = Annotated[float, Field(ge=0)]


def correlation(distance_m: NDArray, length_m: float) -> NDArray:
    """Gudmundson's exponential, times Wendland's (1 − r)⁴(4r + 1), which ends it and keeps it a valid covariance."""
    ratio = np.minimum(distance_m * (1 / (REACH_LENGTHS * length_m)), 1)
    return np.exp(ratio * -REACH_LENGTHS) * np.square(np.square(1 - ratio)) * (4 * ratio + 1)


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Covariance(_Part):
    """The variogram of shadow fading: land_db² is its partial sill, noise_db² its nugget and length_m its range.

    The covariance of two spots is land_db² · correlation · (1 for one gateway, `shared` for two).
    """

    land_db: Annotated[float, Field(ge=0)]
    noise_db: Annotated[float, Field(ge=0)]
    length_m: Annotated[float, Field(gt=0, le=10_000)]
    shared: _Share


class SurveyedGateway(_Part):
    """A mast as it was surveyed. Its sectors see the same shadows, and count as one."""

    names: list[str]
    lon: Longitude
    lat: Latitude
    height_m: float
    hardware: list[dict[str, Any]]
    """Of each sector."""
    offset_db: float
    noise_floor_dbm: Annotated[float, Field(ge=-150, le=-50)] | None = None
    """Learnt from the log, in 125 kHz."""
    nodes: list[tuple[_Node, _Node, float, _Variance, _Variance]] = []
    """Steps east and north, the kriging weight in dB, and how much variance (dB²) the survey explains there: for this
    gateway, and for any other."""

    def has_height(self, height_m: float) -> bool:
        return abs(height_m - self.height_m) <= _SAME_HEIGHT_M


class Correction(_Part):
    format_version: Literal[1]
    model: str
    """The residuals are those of this model, environment and terrain mode."""
    frequency_mhz: Annotated[float, Field(gt=0)]
    lon: Longitude
    lat: Latitude
    step_m: Annotated[float, Field(ge=10)]
    """The nodes lie on a square lattice about that place."""
    covariance: Covariance | None
    """None where kriging did not help."""
    gateways: list[SurveyedGateway]

    def __hash__(self) -> int:
        return hash((self.lon, self.lat, self.model))

    def is_in_band(self, frequency_mhz: float) -> bool:
        return abs(frequency_mhz / self.frequency_mhz - 1) <= _SAME_BAND

    def index_of(self, site: Site) -> int | None:
        """Which gateway a site is: one at its place that has its name, or else its height."""
        here = [
            (index, each)
            for index, each in enumerate(self.gateways)
            if abs(each.lat - site.lat) < 1e-4 and GEOD.inv(site.lon, site.lat, each.lon, each.lat)[2] <= _UNMOVED_M
        ]
        found = [(site.name in each.names, each.has_height(site.gateway.height_m), index) for index, each in here]
        is_named, has_height, index = max(found, default=(False, False, 0))
        return index if is_named or has_height else None


def hardware_of(gateway: Station) -> dict[str, Any]:
    """The stated figures that a measured loss was worked out with."""
    return {"gain_dbi": gateway.gain_dbi, "loss_db": gateway.loss_db, **gateway.antenna.keys()}


def with_noise_floor(site: Site, learnt_dbm: float | None) -> Site:
    """One that the plan states wins."""
    if learnt_dbm is None or site.gateway.noise_floor_dbm is not None:
        return site
    return replace(site, gateway=replace(site.gateway, noise_floor_dbm=round(learnt_dbm, 1)))


def with_learnt_noise(sites: list[Site], keys: CalibrationKeys, frequency_mhz: float) -> list[Site]:
    """The surveyed ones with their noise floors. Those hold for any model, but only in the survey's band."""
    correction = read_correction(keys)
    if correction is None or not correction.is_in_band(frequency_mhz):
        return sites
    indices = map(correction.index_of, sites)
    floors_dbm = (None if index is None else correction.gateways[index].noise_floor_dbm for index in indices)
    return list(map(with_noise_floor, sites, floors_dbm))


def read_correction(keys: CalibrationKeys) -> Correction | None:
    if not keys.correction:
        return _parsed(keys.correction_json, "calibration.correction_json") if keys.correction_json else None
    if not Path(keys.correction).exists():
        raise InputError(
            f"calibration.correction names {keys.correction}, which does not exist. Copy it along with the plan, or "
            "remove that key to use the fitted model alone."
        )
    return _parsed(read_bytes(Path(keys.correction)), keys.correction)


@lru_cache(maxsize=4)
def _parsed(text: str | bytes, source: str) -> Correction:
    try:
        keys = json.loads(text)
        version = keys.get("format_version") if isinstance(keys, dict) else None
    except (ValueError, RecursionError):
        keys = version = None
    if isinstance(version, int) and version > CORRECTION_FORMAT_VERSION:
        raise InputError(f"{source} has format_version {version}, from a newer covmap. Upgrade covmap to open it.")
    try:
        return Correction.model_validate(keys)
    except ValidationError:
        raise InputError(f"{source} is damaged, or is not a correction from `calibrate`. Calibrate again.") from None


class TangentPlane(NamedTuple):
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
class LatticeField:
    """A kriged field drawn out on the correction's lattice, so that reading it costs the same for any survey.

    It is 0 along its rim, and beyond.
    """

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
def loss_field(correction: Correction, gateway: int | None) -> LatticeField | None:
    """In dB: one gateway's own part, or with None the part that all share."""
    if correction.covariance is None:
        return None
    share = correction.covariance.shared if gateway is None else 1 - correction.covariance.shared
    nodes = _nodes(correction, gateway)
    return _convolved(nodes, share * nodes[:, 2], _kernel(correction), np.add)


@lru_cache(maxsize=64)
def explained_field(correction: Correction, gateway: int | None) -> LatticeField | None:
    """In dB²: what the best single node explains. All of them together explain a little more, so σ errs high."""
    if correction.covariance is None:
        return None
    nodes = _nodes(correction, gateway)
    return _convolved(nodes, nodes[:, 4 if gateway is None else 3], _kernel(correction) ** 2, np.maximum)


def steps_at(correction: Correction, lons: NDArray, lats: NDArray) -> Steps:
    east_m, north_m = TangentPlane(correction.lon, correction.lat).east_north_m(lons, lats)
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


def _kernel(correction: Correction) -> Singles:
    assert correction.covariance
    length_m = correction.covariance.length_m
    reach = int(REACH_LENGTHS * length_m / correction.step_m) + 1
    along_m = np.arange(-reach, reach + 1) * correction.step_m
    return correlation(np.hypot(along_m, along_m[:, None]), length_m).astype(np.float32)


def _convolved(nodes: NDArray[np.float64], heights: NDArray, kernel: Singles, combine: np.ufunc) -> LatticeField | None:
    if not len(nodes):
        return None
    places, side = nodes[:, :2].astype(int), len(kernel)
    first = places.min(0)
    values = np.zeros((np.ptp(places, axis=0) + side)[::-1], np.float32)
    for (col, row), height in zip((places - first).tolist(), heights.tolist(), strict=True):
        part = values[row : row + side, col : col + side]
        combine(part, kernel * np.float32(height), out=part)
    return LatticeField(int(first[0]) - side // 2, int(first[1]) - side // 2, values)
