"""The fields that belong together, and the outliers far from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from covmap.geo.crs import EARTH_RADIUS_M, in_space_m
from covmap.limits import MAX_RADIUS_KM

Places = NDArray[np.float64]
"""Rows of longitude and latitude."""

_GAP_KM = 30.0
"""Fields and sites belong together if a chain of steps no longer than this joins them."""
_FEWEST_IN_A_FARM = 3
_MOST_OUTLIER_SHARE = 1 / 3
_WIDEST_SHAPE_KM = 1000.0


@dataclass(frozen=True)
class Home:
    """The fields that say where the plan is."""

    middles: Places
    corners: Places


def home_of(
    shapes: NDArray[np.object_],
    sites: Sequence[tuple[float, float]],
    may_add_sites: bool,
    has_ground: Callable[[float, float], bool] | None = None,
) -> Home | None:
    """The fields around the sites. If sites may be added, also the other farms, unless `has_ground` denies them.

    `shapes` and `sites` are in longitude and latitude.
    """
    middles, corners, piece = _pieces(shapes)
    places = np.vstack([middles, *sites])
    own, of_sites = np.split(_clusters(places, _GAP_KM), [len(middles)])
    kept = np.isin(own, of_sites)
    if may_add_sites:
        labels = dict.fromkeys(own.tolist())
        known = [each for each in labels if not has_ground or any(has_ground(*at) for at in middles[own == each])]
        sizes = np.bincount(own)[own] * np.isin(own, known)
        if not kept.any() and sizes.any():
            kept = own == own[sizes.argmax()]
        regions = _clusters(middles, MAX_RADIUS_KM)
        others = ~kept & (sizes > 0) & np.isin(regions, regions[kept])
        # Outliers are few. Where many fields stand apart, that is how the estate lies.
        is_scattered = (others & (sizes < _FEWEST_IN_A_FARM)).mean() > _MOST_OUTLIER_SHARE
        kept |= others & ((sizes >= _FEWEST_IN_A_FARM) | is_scattered)
    if not kept.any():
        return None
    return Home(middles[kept], corners[kept[piece]])


def _pieces(shapes: NDArray[np.object_]) -> tuple[Places, Places, NDArray[np.intp]]:
    """The middle of each feature, or of each part of a wide one; their corners; and each corner's piece."""
    west, south, east, north = shapely.bounds(shapes).T
    spans_km = np.radians(np.hypot((east - west) * np.cos(np.radians(south)), north - south)) * EARTH_RADIUS_M / 1000
    pieces, middles = list(shapes), list(shapely.point_on_surface(shapes))
    for i in np.flatnonzero(spans_km > _GAP_KM)[::-1]:
        middles[i : i + 1], pieces[i : i + 1] = zip(*map(_without_jumps, shapely.get_parts(shapes[i])), strict=True)
    return shapely.get_coordinates(middles), *shapely.get_coordinates(pieces, return_index=True)


def _without_jumps(part: shapely.Geometry) -> tuple[shapely.Geometry, shapely.Geometry]:
    """Its middle and its corners, less any corner that has jumped away."""
    corners = np.unique(shapely.get_coordinates(part), axis=0)
    clusters = _clusters(corners, _GAP_KM)
    most = clusters == np.bincount(clusters).argmax()
    is_absurd = np.ptp(in_space_m(*corners.T), axis=0).max() / 1000 > _WIDEST_SHAPE_KM
    if not most.all() and (is_absurd or (~most).mean() <= _MOST_OUTLIER_SHARE):
        return shapely.Point(corners[most][most.sum() // 2]), shapely.multipoints(corners[most])
    return part.point_on_surface(), part


def _clusters(places: Places, gap_km: float) -> NDArray[np.int64]:
    """Single-linkage clusters: a label for each place, shared by those that steps of about `gap_km` or less join."""
    points_km = in_space_m(*places.T) / 1000
    if np.linalg.norm(np.ptp(points_km, axis=0)) <= gap_km:
        return np.zeros(len(places), np.int64)
    from scipy.sparse import coo_array, csgraph  # slow to import, and one farm does without
    from scipy.spatial import KDTree

    # One place stands for its close neighbours, or a dense cluster's pairs would fill the memory.
    _, first, cube = np.unique(points_km // (gap_km / 10), axis=0, return_index=True, return_inverse=True)
    pairs = KDTree(points_km[first]).query_pairs(gap_km, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T.astype(np.int32))), shape=(len(first),) * 2)
    return csgraph.connected_components(links, directed=False)[1][cube.ravel()].astype(np.int64)
