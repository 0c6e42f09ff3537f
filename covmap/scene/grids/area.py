"""How far each site is mapped, and the grid that holds it all."""

import math
from dataclasses import replace

import numpy as np

from covmap.engine.sweep import RIM_CELLS
from covmap.errors import InputError, WarningLog
from covmap.geo.grid import GEOD, Grid, nearest_turn
from covmap.limits import DEFAULT_RADIUS_CAP_KM, MAX_CELLS, MAX_MAP_CELLS
from covmap.scene.grids.work_grid import own_zone, refuse_too_many_cells
from covmap.scene.scene import Scene
from covmap.tables.network.gateways import Site

_EASY_CELLS = 40_000_000
"""Around one site, where covmap chooses the resolution."""
_LIDAR_M = 5.0
_FRINGE_CELLS, _WIDEST_FRINGE_M = 300, 10_000.0
"""How far past the sites' discs a map grows to show a field."""


def reach_m(scene: Scene, site: Site, lifted: bool) -> float:
    """Of the plan's best device: on level ground, or if `lifted`, at the most that terrain can add to the mast."""
    height_m = max(site.gateway.height_m, scene.propagation.model.highest_effective_m if lifted else 0)
    groups = [scene.device.at(np.zeros(1), np.zeros(1)), *([scene.fields.devices] if scene.fields else ())]
    antennas_m = np.concatenate([each.heights_m for each in groups])
    budgets_db = np.concatenate(
        [each.each(lambda kind: kind.radio.budget(site.gateway).max_loss_db) - sum(each.enclosure) for each in groups]
    )
    # Only a device with more budget than every higher one can reach farthest.
    order = np.lexsort((-budgets_db, -antennas_m))
    best = order[np.unique(np.maximum.accumulate(budgets_db[order]), return_index=True)[1]]
    model = scene.propagation
    kindest = {(model.environment_in(cover.environment), min(cover.loss_db, 0)) for cover in scene.covers}
    return max(
        replace(model, environment=environment).range_m(budgets_db[i] - loss_db, height_m, float(antennas_m[i]))
        for environment, loss_db in kindest
        for i in best
    )


def terrain_reach_m(scene: Scene) -> float:
    """The distance from a site past which the DEM has nothing; infinite if it has no edge."""
    if (outline := scene.terrain.outline()) is None:
        return math.inf
    # The farthest corner from any site is one that is extreme in some direction, and likewise the site.
    sites = _extremes(*np.array([(site.lon, site.lat) for site in scene.sites]).T)
    return _farthest_m(sites, _extremes(*outline))


def _extremes(lons: np.ndarray, lats: np.ndarray) -> np.ndarray:
    """Rows of longitude and latitude, of the outermost place in each of many directions."""
    lons, turns = nearest_turn(lons, lons[0]), np.linspace(0, math.tau, 32, endpoint=False)
    outermost = [np.argmax(lons * math.cos(turn) + lats * math.sin(turn)) for turn in turns]
    return np.column_stack([lons, lats])[outermost]


def _farthest_m(starts: np.ndarray, ends: np.ndarray) -> float:
    return float(np.max(GEOD.inv(*np.repeat(starts, len(ends), 0).T, *np.tile(ends, (len(starts), 1)).T)[2]))


def with_cells_that_fit(scene: Scene, warnings: WarningLog) -> Scene:
    """The scene for a map: with no resolution in the plan, pixels too fine for the radius are taken several at a time.

    Where the sites stand plays no part, so that `place` and a later `run` have the same cells.
    """
    area, lattice = scene.plan.area, scene.lattice
    if area.resolution_m or scene.terrain.is_flat or scene.propagation.model.is_indoor:
        return scene
    if area.radius_km:
        radius_m = area.radius_km * 1000
    else:
        radius_m = _budget_radius_m(scene, [Site("", 0, 0, scene.radio.gateway), *scene.sites])
        if (outline := scene.terrain.outline()) is not None:
            radius_m = min(radius_m, _farthest_m(corners := _extremes(*outline), corners))
    cells = (2.01 * radius_m / lattice.cell_x + 2 * RIM_CELLS) ** 2
    if cells <= (MAX_CELLS if area.radius_km or lattice.cell_x >= _LIDAR_M else _EASY_CELLS):
        return scene
    cell_m = round(lattice.cell_x * math.ceil(math.sqrt(cells / _EASY_CELLS)), 9)
    warnings.warn(
        "cells-coarsened",
        f"The map has cells of {cell_m:g} m, since the DEM's {lattice.cell_x:g} m would be too many to reach "
        f"{radius_m / 1000:.3g} km. For finer cells, set a smaller area.radius_km, or area.resolution_m.",
    )
    return replace(scene, lattice=replace(lattice, cell_x=cell_m, cell_y=cell_m))


def radius_of_m(scene: Scene, has_all_sites: bool = True) -> float:
    """The plan's, or else as far as the budget reaches and, once the sites are known, the DEM."""
    if scene.propagation.model.is_indoor:
        raise InputError("The indoor model counts walls, which a map does not know. Use it in range or predict.")
    if scene.plan.area.radius_km:
        radius_m = scene.plan.area.radius_km * 1000
        if radius_m < 2 * scene.lattice.cell_x:
            raise InputError(f"area.radius_km is {radius_m:g} m, under two cells of {scene.lattice.cell_x:g} m.")
        return radius_m
    radius_m = _budget_radius_m(scene, scene.sites)
    if has_all_sites and (known_m := terrain_reach_m(scene) + 3 * scene.lattice.cell_x) < radius_m:
        return math.ceil(known_m / 100) * 100.0
    return radius_m


def _budget_radius_m(scene: Scene, sites: list[Site]) -> float:
    lifted = scene.propagation.terrain == "diffraction" and not scene.terrain.is_flat
    kinds = {site.gateway: site for site in sites}.values()
    farthest_m = max(reach_m(scene, site, lifted) for site in kinds) + 3 * scene.lattice.cell_x
    return min(math.ceil(farthest_m / 500) * 500.0, DEFAULT_RADIUS_CAP_KM * 1000)


def grid_of_discs(scene: Scene, sites: list[Site], radius_m: float) -> Grid:
    lattice = scene.lattice
    lons, lats = np.array([site.lon for site in sites]), np.array([site.lat for site in sites])
    extremes = {int(lons.argmin()), int(lons.argmax())}
    if any(own_zone(lattice, lons[i], lats[i]) is not lattice for i in extremes):
        odd = sites[int(np.abs(lons - np.median(lons)).argmax())] if len(sites) > 2 else sites[-1]
        raise InputError(
            f"Site '{odd.name}' ({odd.lat:.4f}, {odd.lon:.4f}) is too far from the rest of the plan for one map. "
            "Check for a lost minus sign or swapped latitude and longitude, or split the plan."
        )
    grid = lattice.around(*lattice.position(lons, lats), radius_m / lattice.true_cell_m(lons, lats) + RIM_CELLS)
    if len(sites) == 1:
        refuse_too_many_cells(grid, "lower area.radius_km")
    return grid


def with_fringe(grid: Grid) -> Grid:
    """Grown by the strip in which a field is still shown. One past it is an outlier."""
    cells = min(_FRINGE_CELLS, math.ceil(_WIDEST_FRINGE_M / grid.cell_x))
    return grid.part(slice(-cells, grid.height + cells), slice(-cells, grid.width + cells))


def whole_grid(scene: Scene, radius_m: float) -> Grid:
    """It holds every site's disc, and the fields in their fringe."""
    grid = grid_of_discs(scene, scene.sites, radius_m)
    grid_of_discs(scene, scene.sites[:1], radius_m)  # refuses a disc that is too large
    if scene.fields:
        cols, rows = grid.position(*scene.fields.corners)
        fringe = with_fringe(grid)
        width = grid.col - fringe.col
        near = (cols > -width) & (cols < grid.width + width) & (rows > -width) & (rows < grid.height + width)
        cols, rows = np.append(cols[near], [1, grid.width - 2]), np.append(rows[near], [1, grid.height - 2])
        grid = grid.around(cols, rows, reach=1)
    refuse_too_many_cells(grid, "map places that are far apart separately", MAX_MAP_CELLS)
    return grid
