"""Candidate sites for gateways: the plan's list, or high ground spread over the fields and around them."""

import math
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.features import rasterize
from scipy import ndimage
from scipy.spatial import KDTree

from covmap.errors import InputError, WarningLog
from covmap.geo.grid import Grid, in_cells
from covmap.jobs.coverage.demand import Demand
from covmap.limits import MAX_CANDIDATES
from covmap.scene.grids.work_grid import refuse_too_many_cells
from covmap.scene.masts import ONE_MAST_WITHIN_M
from covmap.scene.paths import distances_m
from covmap.scene.scene import Scene, refuse_sites_off
from covmap.tables.mapping import table_for
from covmap.tables.network.gateways import Site, check_antenna
from covmap.tables.network.sites import sites_in
from covmap.tables.reader import read_table
from covmap.terrain.surface import Surface

_SURROUNDINGS_M = 3000.0
"""The topographic position index is the height above the mean of a square this wide."""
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

    position_m = _topographic_position_m(land.terrain_m, _SURROUNDINGS_M / grid.cell_x)
    own = _highest_apart(position_m, usable & in_fields, math.ceil(keys.proposals * _SHARE_IN_FIELDS))
    usable[tuple(own.T)] = False
    rows, cols = np.vstack([_highest_apart(position_m, usable, keys.proposals - len(own)), own]).T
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


def _topographic_position_m(heights_m: NDArray[np.float32], side: float) -> NDArray[np.float32]:
    known = np.isfinite(heights_m)
    total_m, count = (
        ndimage.uniform_filter(each, round(side) | 1) for each in (np.nan_to_num(heights_m), known * np.float32(1))
    )
    return (heights_m - total_m / np.maximum(count, 1e-6)).round(2)


def _highest_apart(position_m: NDArray[np.float32], usable: Mask, count: int) -> NDArray[np.int64]:
    """Rows and columns of up to `count` cells: the highest first, none near a higher one, as far apart as can be."""
    cells = np.argwhere(usable)
    cells = cells[np.argsort(-position_m[usable], kind="stable")]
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


_DEGREE_DIGITS = 6  # 0.1 m


@dataclass(frozen=True)
class Candidate:
    site: Site
    cost: float
    is_proposed: bool


def listed_candidates(scene: Scene, warnings: WarningLog) -> list[Candidate]:
    """From the plan's file. A row with a height keeps it; the others try each of place.heights_m."""
    keys = scene.plan.place
    if not keys.candidates:
        return []
    path = Path(keys.candidates)
    table = table_for("candidates", path, scene.plan.tables, warnings)
    if not len(table):
        raise InputError(f"{path} lists no candidates.")
    heights_given = scene.plan.gateway.model_copy(update={"height_m": scene.radio.gateway.height_m})
    plan = scene.plan.model_copy(update={"gateway": heights_given}) if keys.heights_m else scene.plan
    sites = sites_in(table, plan, scene.radio.gateway, path.parent)
    refuse_sites_off(scene.terrain, sites)
    own_costs, has_height = table.numbers("cost"), np.isfinite(table.numbers("height_m"))
    options, candidates = _options(scene), []
    for i, site in enumerate(sites):
        check_antenna(site.name, site.gateway.antenna, scene.radio.frequency_mhz, warnings)
        cost = own_costs[i]
        must_state = (table.find("cost") and not keys.costs) or (
            has_height[i] and keys.costs and site.gateway.height_m not in options
        )
        if cost < 0 or (np.isnan(cost) and must_state):
            raise InputError(f"{table.where(i)} needs a cost of 0 or more, to be weighed against the others.")
        if has_height[i] or not keys.heights_m:
            if keys.costs and not np.isnan(cost):
                warnings.warn(
                    "candidate-own-cost",
                    f"{path}: a row with its own height and cost is not charged place.costs for a mast.",
                )
            own = {site.gateway.height_m: options.get(site.gateway.height_m, 1.0) if np.isnan(cost) else cost}
        elif keys.costs:
            own = {height_m: mast + np.nan_to_num(cost) for height_m, mast in options.items()}
        else:
            own = dict.fromkeys(options, np.nan_to_num(cost, nan=1))
        candidates += [Candidate(_at_height(site, height_m), float(each), False) for height_m, each in own.items()]
    return candidates


def all_candidates(
    scene: Scene, listed: list[Candidate], demand: Demand, radius_m: float, warnings: WarningLog
) -> list[Candidate]:
    """The listed ones, or else proposed ones, that are allowed and not at an existing site."""
    keys = scene.plan.place
    allowed, forbidden = (_areas(scene, path, warnings) for path in (keys.allowed, keys.forbidden))
    candidates = listed
    if not keys.candidates:
        check_antenna("[gateway]", scene.radio.gateway.antenna, scene.radio.frequency_mhz, warnings)
        lons, lats = (
            each.round(_DEGREE_DIGITS).tolist() for each in proposed_places(scene, demand, allowed, forbidden, radius_m)
        )
        sites = [Site("proposed", lat, lon, scene.radio.gateway) for lon, lat in zip(lons, lats, strict=True)]
        options = _options(scene)
        candidates = [Candidate(_at_height(site, each), options[each], True) for site in sites for each in options]
    points = shapely.points(np.array([(each.site.lon, each.site.lat) for each in candidates]).reshape(-1, 2))
    kept = np.ones(len(candidates), bool)
    for site in scene.sites:
        kept &= distances_m(site, *shapely.get_coordinates(points).T) > ONE_MAST_WITHIN_M
    for shapes, wanted in ((allowed, True), (forbidden, False)):
        if shapes is not None:
            kept &= np.isin(np.arange(len(points)), shapely.STRtree(shapes).query(points, "intersects")[0]) == wanted
    if not kept.any():
        raise InputError("No candidate is left. Check place.allowed and place.forbidden, and that the DEM covers them.")
    if kept.sum() > MAX_CANDIDATES:
        raise InputError(f"{kept.sum():,} candidates, counting each height, are over the limit of {MAX_CANDIDATES:,}.")
    return [each for each, keep in zip(candidates, kept, strict=True) if keep]


def named(existing: list[Site], chosen: list[Candidate]) -> list[Site]:
    """The chosen ones as sites, with names that no other has."""
    taken, sites = {site.name for site in existing}, []
    for candidate in chosen:
        stem = "Gateway" if candidate.is_proposed else candidate.site.name
        names = (f"{stem} {number}" if number > 1 or candidate.is_proposed else stem for number in count(1))
        sites.append(replace(candidate.site, name=next(name for name in names if name not in taken)))
        taken.add(sites[-1].name)
    return sites


def _options(scene: Scene) -> dict[float, float]:
    """Each mast height with its cost, lowest first, so that a tie goes to the lower mast."""
    keys = scene.plan.place
    heights_m = keys.heights_m or [scene.radio.gateway.height_m]
    costs = keys.costs or [1.0] * len(heights_m)
    if len(costs) != len(heights_m):
        raise InputError(f"place.costs has {len(costs)} values for {len(heights_m)} in place.heights_m. Give one each.")
    return dict(sorted(zip(heights_m, costs, strict=True)))


def _at_height(site: Site, height_m: float) -> Site:
    return replace(site, gateway=replace(site.gateway, height_m=height_m))


def _areas(scene: Scene, path: str | None, warnings: WarningLog) -> Any:
    if path is None:
        return None
    table = read_table(Path(path), scene.plan.tables, warnings, holds="areas")
    shapes = table.geometries()
    if not len(shapes) or not shapely.area(shapes).all():
        raise InputError(f"{path} should hold polygons, and nothing else.")
    return shapes
