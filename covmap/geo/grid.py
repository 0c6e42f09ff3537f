"""Grids of cells on the Earth, and true distances on them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS, Geod, Transformer

GEOD = Geod(ellps="WGS84")
WGS84 = CRS.from_epsg(4326)
Coordinates = Any
"""A float or an array of them."""
_LONGEST_CHORD_M = 50_000.0
"""Up to here the arc over a chord is within 2 mm of the geodesic."""


def transformer(source: CRS, target: CRS) -> Transformer:
    return _transformer(source.srs, target.srs)  # by their text, since hashing a CRS writes out its WKT each time


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def nearest_turn(value: Coordinates, centre: float, turn: float = 360.0) -> Coordinates:
    """The same longitude, or x on a cylinder, written within half a turn of `centre`."""
    return value - turn * np.round((value - centre) / turn)


def distances_from_m(lon: float, lat: float, lons: Coordinates, lats: Coordinates) -> NDArray[np.float64]:
    """Along the ground, from one place to each of the others."""
    lons, lats = np.asarray(lons, float), np.asarray(lats, float)
    chords_m = np.linalg.norm(geocentric_m(lons, lats) - geocentric_m(lon, lat), axis=1)
    distances_m = chords_m * (1 + chords_m**2 / (24 * GEOD.a**2))  # the arc over a chord, far quicker than a geodesic
    if (far := chords_m > _LONGEST_CHORD_M).any():
        distances_m[far] = GEOD.inv(np.full(far.sum(), lon), np.full(far.sum(), lat), lons[far], lats[far])[2]
    return distances_m


def geocentric_m(lons: Coordinates, lats: Coordinates) -> NDArray[np.float64]:
    """Rows of Earth-centred x, y and z on WGS84."""
    lon, lat = np.radians(lons), np.radians(lats)
    sine = np.sin(lat)
    normal_m = GEOD.a / np.sqrt(1 - GEOD.es * sine**2)
    from_axis_m = normal_m * np.cos(lat)
    return np.column_stack([from_axis_m * np.cos(lon), from_axis_m * np.sin(lon), normal_m * (1 - GEOD.es) * sine])


def rims(lons: Coordinates, lats: Coordinates, radius_m: float) -> tuple[Coordinates, Coordinates]:
    """The longitudes and latitudes of 48 points on a true circle around each place."""
    starts = np.reshape(lons, (-1, 1)), np.reshape(lats, (-1, 1))
    lon, lat, azimuth, distance_m = map(np.ravel, np.broadcast_arrays(*starts, np.arange(0, 360, 7.5), radius_m))
    return GEOD.fwd(lon, lat, azimuth, distance_m)[:2]


def ground_steps_m(crs: CRS, lon: Coordinates, lat: Coordinates) -> NDArray[np.float64]:
    """How x and y change per metre east and north, as [..., (x, y), (east, north)]."""
    lon, lat = np.asarray(lon, float), np.asarray(lat, float)
    project = transformer(WGS84, crs).transform
    here = np.stack(project(lon, lat), -1)
    columns = []
    for azimuth in (90.0, 0.0):
        changes = []
        for step_m in (10.0, -10.0):
            there = GEOD.fwd(lon, lat, np.full(lon.shape, azimuth), np.full(lon.shape, step_m))[:2]
            with np.errstate(invalid="ignore"):
                changes.append((np.stack(project(*there), -1) - here) / step_m)
        # One of the two steps may cross the map's edge at the antimeridian.
        ahead_is_whole = np.abs(changes[0]).sum(-1) < 2 * np.abs(changes[1]).sum(-1)
        columns.append(np.where(ahead_is_whole[..., None], changes[0], changes[1]))
    return np.stack(columns, -1)


def units_per_m(crs: CRS, lon: Coordinates, lat: Coordinates) -> Coordinates:
    """The map's scale: CRS units per true metre, by area."""
    return np.sqrt(np.abs(np.linalg.det(ground_steps_m(crs, lon, lat))))


def turn_of(crs: CRS) -> float | None:
    """How much x grows in a turn around the Earth, for a CRS in which that is one number."""
    return _turn_of(crs.srs)


@lru_cache(maxsize=64)
def _turn_of(srs: str) -> float | None:
    crs = CRS(srs)
    if crs.is_geographic:
        return math.tau / crs.axis_info[0].unit_conversion_factor
    project = transformer(WGS84, crs).transform
    xs = np.array([project([10.0, 11.0, 12.0], [lat] * 3)[0] for lat in (10.0, 50.0)])
    if not np.isfinite(xs).all():
        return None
    steps = np.diff(xs)
    return float(steps[0, 0] * 360) if np.allclose(steps, steps[0, 0], rtol=1e-9) else None


@dataclass(frozen=True)
class Grid:
    """A north-up window on an endless lattice of cells, whose cell (0, 0) has its corner at the anchor.

    Windows on one lattice share their cells exactly, so a result does not depend on how it was cut.
    """

    crs: CRS
    anchor_x: float
    anchor_y: float
    cell_x: float
    cell_y: float
    col: int = 0
    row: int = 0
    width: int = 0
    height: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def transform(self) -> Affine:
        left, top = self.xy(-0.5, -0.5)
        return Affine(self.cell_x, 0, left, 0, -self.cell_y, top)

    def xy(self, cols: Coordinates, rows: Coordinates) -> tuple[Coordinates, Coordinates]:
        """Whole `cols` and `rows` are the centres of this window's cells."""
        return (
            self.anchor_x + (self.col + cols + 0.5) * self.cell_x,
            self.anchor_y - (self.row + rows + 0.5) * self.cell_y,
        )

    def lon_lat(self, cols: Coordinates, rows: Coordinates) -> tuple[Coordinates, Coordinates]:
        return transformer(self.crs, WGS84).transform(*self.xy(cols, rows))

    def position(self, lon: Coordinates, lat: Coordinates) -> tuple[Coordinates, Coordinates]:
        """The inverse of `lon_lat`."""
        x, y = transformer(WGS84, self.crs).transform(lon, lat)
        if turn := turn_of(self.crs):
            x = nearest_turn(x, self.xy(self.width / 2, 0)[0], turn)
        return (x - self.anchor_x) / self.cell_x - 0.5 - self.col, (self.anchor_y - y) / self.cell_y - 0.5 - self.row

    def true_cell_m(self, lon: Coordinates, lat: Coordinates) -> Coordinates:
        """The side of a square with a cell's area on the ground at that place."""
        return math.sqrt(abs(self.cell_x * self.cell_y)) / units_per_m(self.crs, lon, lat)

    def part(self, rows: slice, cols: slice) -> "Grid":
        """Another window, counted from this one's corner. It may reach outside this one."""
        width, height = cols.stop - cols.start, rows.stop - rows.start
        return replace(self, col=self.col + cols.start, row=self.row + rows.start, width=width, height=height)

    def around(self, cols: Coordinates, rows: Coordinates, reach: Coordinates = 0) -> "Grid":
        """The smallest window with every centre within `reach` cells of the positions, and one past it."""
        return self.part(
            slice(math.floor(np.min(rows - reach)), math.ceil(np.max(rows + reach)) + 1),
            slice(math.floor(np.min(cols - reach)), math.ceil(np.max(cols + reach)) + 1),
        )

    def covering(self, lons: Coordinates, lats: Coordinates) -> "Grid":
        """The smallest window whose cells hold those places. It is empty if none has a position in this CRS."""
        with np.errstate(invalid="ignore"):
            edges = np.array(self.position(lons, lats)) + 0.5
        edges = edges[:, np.isfinite(edges).all(axis=0)].round(6)
        if not edges.size:
            return self.part(slice(0, 0), slice(0, 0))
        cols, rows = (slice(math.floor(each.min()), math.ceil(each.max())) for each in edges)
        return self.part(rows, cols)

    def overlap(self, other: "Grid") -> "Grid | None":
        """The cells that this shares with another window on its lattice."""
        top, bottom = max(self.row, other.row), min(self.row + self.height, other.row + other.height)
        left, right = max(self.col, other.col), min(self.col + self.width, other.col + other.width)
        if top >= bottom or left >= right:
            return None
        return replace(self, col=left, row=top, width=right - left, height=bottom - top)

    def on_lattice_of(self, other: "Grid") -> "Grid | None":
        """These very cells as a window of another lattice; None unless they agree to a thousandth of a cell."""
        (left, right), (top, bottom) = self.xy(np.array([-0.5, self.width - 0.5]), np.array([-0.5, self.height - 0.5]))
        cols = (np.array([left, right]) - other.anchor_x) / other.cell_x
        rows = (other.anchor_y - np.array([top, bottom])) / other.cell_y
        col, row = round(cols[0]), round(rows[0])
        misfit = np.abs([*(cols - (col, col + self.width)), *(rows - (row, row + self.height))]).max()
        if misfit > 1e-3 or not (self.crs is other.crs or self.crs.equals(other.crs, ignore_axis_order=True)):
            return None
        return replace(other, col=col, row=row, width=self.width, height=self.height)

    def thinned(self, stride: int) -> "Grid":
        """Cells of `stride` × `stride`, each centred on one of these. `stride` is odd."""
        if stride == 1:
            return self
        height, width = (max(len(range(stride // 2, size, stride)), 1) for size in self.shape)
        return Grid(self.crs, *self.xy(-0.5, -0.5), self.cell_x * stride, self.cell_y * stride, 0, 0, width, height)

    def subdivided(self, count: int) -> "Grid":
        """The same ground, with `count` × `count` cells for each of these."""
        window = (each * count for each in (self.col, self.row, self.width, self.height))
        return Grid(self.crs, self.anchor_x, self.anchor_y, self.cell_x / count, self.cell_y / count, *window)

    def slices_in(self, whole: "Grid") -> tuple[slice, slice]:
        """Where this window lies in the arrays of one that holds it."""
        top, left = self.row - whole.row, self.col - whole.col
        return slice(top, top + self.height), slice(left, left + self.width)

    def blocks(self, side: int) -> Iterator["Grid"]:
        """This window cut along every `side`-th line of the lattice."""
        for rows in _cuts(self.row, self.height, side):
            for cols in _cuts(self.col, self.width, side):
                yield self.part(rows, cols)

    def tiles(self, side: int) -> list["Grid"]:
        """As `blocks`, but counted from this window's own corner, so that they hold whole tiles of a GeoTIFF."""
        corners = replace(self, col=0, row=0).blocks(side)
        return [replace(each, col=each.col + self.col, row=each.row + self.row) for each in corners]

    def outline(self, points_per_side: int = 17) -> tuple[Coordinates, Coordinates]:
        """Longitudes and latitudes along the outer edge, unbroken across the antimeridian."""
        along = np.linspace(0, 1, points_per_side)
        zeros, ones = np.zeros_like(along), np.ones_like(along)
        cols = np.concatenate([along, ones, 1 - along, zeros]) * self.width - 0.5
        rows = np.concatenate([zeros, along, ones, 1 - along]) * self.height - 0.5
        lon, lat = self.lon_lat(cols, rows)
        return nearest_turn(lon, self.centre[0]), lat

    @property
    def centre(self) -> tuple[float, float]:
        return self.lon_lat((self.width - 1) / 2, (self.height - 1) / 2)


def _cuts(first: int, count: int, side: int) -> Iterator[slice]:
    for start in range(-(first % side), count, side):
        yield slice(max(start, 0), min(start + side, count))


_LONGEST_EDGE_DEG = 0.02  # so that a long edge along a parallel bends with it


def in_cells(shapes: Sequence[Any] | NDArray, grid: Grid) -> NDArray:
    """WGS84 shapes with x in columns and y in rows, whole at the corners of cells."""

    def place(points: NDArray) -> NDArray:
        return np.nan_to_num(np.column_stack(grid.position(*points.T)) + 0.5, posinf=1e9, neginf=-1e9)

    bent = np.array(shapes, object)
    is_long = shapely.length(bent) > _LONGEST_EDGE_DEG
    bent[is_long] = shapely.segmentize(bent[is_long], _LONGEST_EDGE_DEG)
    return shapely.transform(bent, place)


def in_crs(shapes: NDArray, source: CRS, target: CRS) -> NDArray:
    if source.equals(target, ignore_axis_order=True):
        return shapes
    return shapely.transform(shapes, lambda points: np.column_stack(transformer(source, target).transform(*points.T)))
