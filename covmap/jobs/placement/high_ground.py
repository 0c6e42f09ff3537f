"""Places worth trying for a gateway: high ground in and around the fields, spread over all of it."""

import math
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.features import rasterize
from scipy import ndimage
from scipy.spatial import KDTree

from covmap.geo.grid import Grid, in_cells
from covmap.jobs.coverage.demand import Demand
from covmap.scene.grids.work_grid import refuse_too_many_cells
from covmap.scene.scene import Scene
from covmap.terrain.surface import Surface

_SURROUNDINGS_M = 3000.0
"""Ground is high if it stands above the mean of a square this wide."""
_SHARE_IN_FIELDS = 0.25
_MOST_SEARCHED_CELLS = 40_000_000
_SMALL_DEM_DEG = 0.1
"""The search stops at the edge of a DEM as small as a lidar tile, whose cells are many."""
Mask = NDArray[np.bool_]


def proposed_places(
    scene: Scene, demand: Demand, allowed: Any, forbidden: Any, radius_m: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Longitudes and latitudes. With allowed areas, all of them within the radius are searched."""
    keys, lattice = scene.plan.place, scene.lattice
    reach = (min(keys.around_km * 1000, radius_m) if allowed is None else radius_m) / lattice.cell_x
    grid = lattice.around(demand.cols, demand.rows, reach + 2)
    limits = None
    if allowed is not None:
        limits = shapely.total_bounds(in_cells(allowed, lattice))
    elif (outline := scene.terrain.outline()) is not None and np.ptp(outline, axis=1).max() < _SMALL_DEM_DEG:
        corners = lattice.position(*outline)
        limits = *np.min(corners, axis=1), *np.max(corners, axis=1)
    if limits is not None:
        left, top, right, bottom = limits
        cols = np.clip([left, right], grid.col, grid.col + grid.width)
        rows = np.clip([top, bottom], grid.row, grid.row + grid.height)
        grid = lattice.around(np.append(demand.cols, cols), np.append(demand.rows, rows), 3)
    refuse_too_many_cells(grid, "give place.candidates", _MOST_SEARCHED_CELLS)
    land = scene.surface(grid)
    in_fields = np.zeros(grid.shape, bool)
    in_fields[demand.rows - grid.row, demand.cols - grid.col] = True
    usable = _buildable(scene, land) & (ndimage.distance_transform_edt(~in_fields) <= reach)
    near = usable.copy()
    if allowed is not None:
        usable &= _centres_in(allowed, grid)
    if forbidden is not None:
        usable &= ~_centres_in(forbidden, grid)

    standing_m = _standing_m(land.terrain_m, _SURROUNDINGS_M / grid.cell_x)
    own = _highest_apart(standing_m, usable & in_fields, math.ceil(keys.proposals * _SHARE_IN_FIELDS))
    usable[tuple(own.T)] = False
    rows, cols = np.vstack([_highest_apart(standing_m, usable, keys.proposals - len(own)), own]).T
    lons, lats = (np.array(values, float) for values in grid.lon_lat(cols, rows))
    if allowed is None:
        return lons, lats

    # A yard may hold no cell's centre, or lose them all to higher ground next door.
    yards = shapely.point_on_surface(
        allowed[~shapely.intersects(allowed, shapely.multipoints(np.column_stack([lons, lats])))]
    )
    more_lons, more_lats = shapely.get_coordinates(yards[: keys.proposals]).T
    cols, rows = (np.rint(values).astype(int) for values in grid.position(more_lons, more_lats))
    inside = (rows >= 0) & (rows < grid.height) & (cols >= 0) & (cols < grid.width)
    inside[inside] = near[rows[inside], cols[inside]]
    return np.append(lons, more_lons[inside]), np.append(lats, more_lats[inside])


def _buildable(scene: Scene, land: Surface) -> Mask:
    buildable = ndimage.binary_erosion(np.isfinite(land.terrain_m) & ~land.filled, np.ones((3, 3)))
    if land.cover is not None:
        # On a surface model a wood looks like high ground, and a mast would stand on its treetops.
        unfit = [each.kind == "water" or (each.canopy_m > 5 and scene.terrain.is_surface) for each in scene.covers]
        buildable &= ~np.array(unfit)[land.cover]
    return buildable


def _centres_in(shapes: Any, grid: Grid) -> Mask:
    return rasterize(in_cells(shapes, grid), grid.shape, dtype="uint8").astype(bool)


def _standing_m(heights_m: NDArray[np.float32], side: float) -> NDArray[np.float32]:
    known = np.isfinite(heights_m)
    total_m, count = (
        ndimage.uniform_filter(each, round(side) | 1) for each in (np.nan_to_num(heights_m), known * np.float32(1))
    )
    return (heights_m - total_m / np.maximum(count, 1e-6)).round(2)


def _highest_apart(standing_m: NDArray[np.float32], usable: Mask, count: int) -> NDArray[np.int64]:
    """Rows and columns of up to `count` cells: the highest first, none near a higher one, as far apart as can be."""
    cells = np.argwhere(usable)
    cells = cells[np.argsort(-standing_m[usable], kind="stable")]
    if len(cells) <= count or not count:
        return cells[:count]
    side = max(1, int(math.sqrt(len(cells) / count) / 4))
    tops = cells[np.sort(np.unique(cells // side @ [usable.shape[1], 1], return_index=True)[1])]
    tree = KDTree(tops)

    def spaced(spacing: float) -> list[int]:
        free = np.ones(len(tops), bool)
        kept: list[int] = []
        while free[index := int(free.argmax())] and len(kept) <= count:
            kept.append(index)
            free[tree.query_ball_point(tops[index], spacing)] = False
        return kept

    close, far = 0.5, float(max(usable.shape))
    while far / close > 1.03:
        middle = math.sqrt(close * far)
        close, far = (middle, far) if len(spaced(middle)) > count else (close, middle)
    return tops[spaced(close)[:count]]
