"""Shapes in longitude and latitude: across the antimeridian, inside a window, and cell by cell."""

import math
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from covmap.geo.grid import GEOD, Grid, nearest_turn

Shapes = NDArray[np.object_]
Cells = tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]
"""Rows, columns, and how much of a shape lies in each: its points, its length in cells, or a share of the cell."""

_NEAR_ANTIMERIDIAN_DEG = 150
_MANY_VERTICES = 300
_LONGEST_SCRAMBLED_TRACK_DEG = 20.0
_CROSSINGS_AT_ONCE = 500_000


def parts_of(shape: Any, dimension: int) -> Shapes:
    """Its single points (0), lines (1) or polygons (2)."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[(shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)]


def unwrapped(shapes: Shapes) -> Shapes:
    """A shape that steps from 179.9° to −179.9° runs on to 180.1° instead, and not the long way round."""
    shapes = shapes.copy()
    west, _, east, _ = shapely.bounds(shapes).T
    for i in np.flatnonzero((west < -_NEAR_ANTIMERIDIAN_DEG) & (east > _NEAR_ANTIMERIDIAN_DEG)):
        from_greenwich = np.abs(shapely.get_coordinates(shapes[i])[:, 0])
        is_cut = np.ptp(shapely.bounds(shapely.get_parts(shapes[i]))[:, ::2], axis=1).max() < 180
        # A box from −180° to 180° does mean the whole way round.
        if _NEAR_ANTIMERIDIAN_DEG < from_greenwich.min() < 180 and not is_cut:
            shapes[i] = _turned_to(shapes[i], 180)
    return shapes


def cut_at_antimeridian(shapes: Shapes) -> Shapes:
    """Valid `unwrapped` shapes within ±180° again, with parts on either side, as RFC 7946 has them."""
    shapes = shapes.copy()
    for i in np.flatnonzero(shapely.bounds(shapes)[:, 2] > 180):
        if dimension := shapely.get_dimensions(shapes[i]):
            west, east = (_clipped(shapes[i], shapely.box(edge, -90, edge + 180, 90)) for edge in (0, 180))
            shapes[i] = _joined([*west, *_turned_to(east, -180)], dimension)
        else:
            shapes[i] = _turned_to(shapes[i], 0)
    return shapes


def are_scrambled(shapes: Shapes) -> NDArray[np.bool_]:
    """The shapes whose vertices are in no order: the usual step from one to the next crosses much of the shape.

    Mending such an outline takes the square of its vertices. A short track passes, since a parked receiver makes one.
    """
    found = np.zeros(len(shapes), bool)
    for i in np.flatnonzero(shapely.get_num_coordinates(shapes) > _MANY_VERTICES):
        shape, points = shapes[i], shapely.get_coordinates(shapes[i])
        spread = np.hypot(*np.subtract(*np.percentile(points, [75, 25], axis=0)))
        if np.median(np.hypot(*np.diff(points, axis=0).T)) > spread / 4:
            is_line = shapely.get_dimensions(shape) == 1
            found[i] = shape.length > _LONGEST_SCRAMBLED_TRACK_DEG if is_line else not shape.is_valid
    return found


def split_by(shapes: Shapes, window: Grid) -> tuple[Shapes, NDArray[np.float64]]:
    """Each shape's part in the window, and the points, metres or square metres of the rest.

    It is cut in degrees, since no grid holds another continent.
    """
    lons, lats = window.outline()
    box, turned = shapely.box(lons.min(), lats.min(), lons.max(), lats.max()), _turned_to(shapes, window.centre[0])
    # One that lies across the opposite meridian would now stretch right round the Earth.
    turned_deg, given_deg = (np.ptp(shapely.bounds(each)[:, ::2], axis=1) for each in (turned, shapes))
    turned = np.where(turned_deg > given_deg + 180, shapes, turned)
    near, beyond = shapes.copy(), np.zeros(len(shapes))
    for i in np.flatnonzero(~shapely.covers(box, shapely.envelope(turned))):
        dimension = shapely.get_dimensions(shapes[i])
        inside = _clipped(turned[i], box)
        if dimension == 1:
            outside = GEOD.geometry_length(turned[i]) - sum(map(GEOD.geometry_length, inside))
        else:
            outside = sum(map(_size, parts_of(shapely.difference(shapely.make_valid(turned[i]), box), dimension)))
        near[i], beyond[i] = _joined(inside, dimension), max(outside, 0 if len(inside) else 1e-6)
    return near, beyond


def _turned_to(shapes: Any, lon: float) -> Any:
    return shapely.transform(shapes, lambda at: np.column_stack([nearest_turn(at[:, 0], lon), at[:, 1]]))


def _clipped(shape: Any, box: Any) -> Shapes:
    """An intersection would first cut a line wherever it crosses itself, and a tractor's does so without end."""
    dimension = shapely.get_dimensions(shape)
    inside = shapely.clip_by_rect(shape, *box.bounds) if dimension == 1 else shapely.make_valid(shape) & box
    return parts_of(inside, dimension)


def _joined(parts: Any, dimension: int) -> Any:
    return (shapely.MultiPoint, shapely.MultiLineString, shapely.MultiPolygon)[dimension](list(parts))


def _size(part: Any) -> float:
    if part.geom_type == "Point":
        return 1.0
    outer_m2, *holes_m2 = (abs(GEOD.polygon_area_perimeter(*ring.xy)[0]) for ring in shapely.get_rings(part))
    return outer_m2 - sum(holes_m2)


def cells_of(shape: Any) -> Cells:
    """Of a shape from `in_cells`."""
    return (_cells_of_points, _cells_of_lines, _cells_of_area)[shapely.get_dimensions(shape)](shape)


def _summed(rows: NDArray, cols: NDArray, sizes: NDArray[np.float64]) -> Cells:
    rows, cols = np.floor([rows, cols]).astype(np.int64)
    left, width = cols.min(), np.ptp(cols) + 1
    cells, which = np.unique(rows * width + cols - left, return_inverse=True)
    return cells // width, cells % width + left, np.bincount(which, sizes).astype(float)


def _cells_of_points(shape: Any) -> Cells:
    cols, rows = shapely.get_coordinates(shape).T
    return _summed(rows, cols, np.ones(len(cols)))


def _cells_of_lines(shape: Any) -> Cells:
    """A bounded number of cell borders at a time, however long the lines are."""
    points, part = shapely.get_coordinates(shapely.get_parts(shape), return_index=True)
    starts, ends = (each[np.diff(part) == 0] for each in (points[:-1], points[1:]))
    batch = np.cumsum(np.abs(ends - starts).sum(axis=1) + 1) // _CROSSINGS_AT_ONCE
    found = [_cells_of_segments(starts[batch == each], ends[batch == each]) for each in np.unique(batch)]
    return _summed(*map(np.concatenate, zip(*found, strict=True)))


def _cells_of_segments(starts: NDArray[np.float64], ends: NDArray[np.float64]) -> Cells:
    # A place on the segments is a segment's number plus the share of the way along it.
    steps, places = ends - starts, [np.arange(len(starts) + 1.0)]
    first, counts = np.floor(np.minimum(starts, ends)) + 1, np.abs(np.floor(ends) - np.floor(starts)).astype(np.int64)
    for axis, count in enumerate(counts.T):
        segment = np.repeat(np.arange(len(starts)), count)
        border = first[segment, axis] + np.arange(len(segment)) - (np.cumsum(count) - count)[segment]
        places.append(segment + (border - starts[segment, axis]) / steps[segment, axis])
    cuts = np.unique(np.concatenate(places))
    segment = cuts[:-1].astype(np.int64)
    cols, rows = (starts[segment] + steps[segment] * ((cuts[:-1] + cuts[1:]) / 2 - segment)[:, None]).T
    return _summed(rows, cols, np.diff(cuts) * np.hypot(*steps.T)[segment])


def _cells_of_area(shape: Any) -> Cells:
    """Whole cells inside it, and the exact part of each cell on its edge."""
    from rasterio.features import rasterize

    left, top = (math.floor(value) - 1 for value in shape.bounds[:2])
    shape = shapely.transform(shape, lambda points: points - (left, top))
    if not shape.is_valid:  # its halves meet again at the antimeridian
        shape = shapely.union_all(shapely.make_valid(shapely.get_parts(shape)))
    size = math.ceil(shape.bounds[3]) + 1, math.ceil(shape.bounds[2]) + 1
    inside = rasterize([shape], size, dtype="uint8").astype(bool)
    edge = rasterize(shapely.get_rings(parts_of(shape, 2)), size, all_touched=True, dtype="uint8").astype(bool)
    rows, cols = np.nonzero(inside | edge)
    sizes, cut = np.ones(len(rows)), edge[rows, cols]
    # Row by row first, since cutting a long outline to each cell would take its length squared.
    strips = np.array([shapely.intersection(shape, shapely.box(0, row, size[1], row + 1)) for row in range(size[0])])
    boxes = shapely.box(cols[cut], rows[cut], cols[cut] + 1, rows[cut] + 1)
    sizes[cut] = shapely.area(shapely.intersection(strips[rows[cut]], boxes))
    return rows + top, cols + left, sizes
