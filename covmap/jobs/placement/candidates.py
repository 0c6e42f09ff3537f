"""Candidate sites for gateways: the plan's list, or high ground spread over the fields and around them."""

import math
from dataclasses import dataclass, replace
from itertools import compress, count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.features import rasterize
from scipy import ndimage
from scipy.spatial import KDTree

from covmap.errors import InputError, WarningLog
from covmap.geo.grid import Grid, in_cells
from covmap.jobs.coverage.demand import Demand
from covmap.jobs.quote import have_mains, lie_in, price_of, quote_keys, read_areas
from covmap.limits import LOWEST_MAST_M, MAX_CANDIDATES
from covmap.radio.numbers import Floats
from covmap.scene.backhaul import hops_from, hub_of, kind_without_hub
from covmap.scene.grids.work_grid import refuse_too_many_cells
from covmap.scene.masts import ONE_MAST_WITHIN_M
from covmap.scene.paths import distances_m
from covmap.scene.scene import Scene, refuse_sites_off
from covmap.tables.mapping import table_for
from covmap.tables.network.gateways import Site, check_antenna
from covmap.tables.network.sites import sites_in
from covmap.tables.table import Table
from covmap.terrain.surface import Surface

_SURROUNDINGS_M = 3000.0
"""The topographic position index is the height above the mean of a square this wide."""
_SHARE_IN_FIELDS, _SHARE_IN_YARDS = 0.25, 0.1
_MOST_SEARCHED_CELLS = 40_000_000
_SMALL_DEM_DEG = 0.1
"""The search stops at the edge of a DEM as small as a lidar tile, whose cells are many."""
_DEGREE_DIGITS = 6  # 0.1 m
_DEGREE_M = 111_000.0
Mask = NDArray[np.bool_]


class Areas(NamedTuple):
    """The polygons that the plan names, if it does."""

    allowed: Any
    forbidden: Any
    mains: Any

    @classmethod
    def of(cls, scene: Scene, warnings: WarningLog) -> "Areas":
        return cls(*(read_areas(scene.plan, getattr(scene.plan.place, key), warnings) for key in cls._fields))

    def permit(self, lons: Floats, lats: Floats) -> Mask:
        kept = np.ones(len(lons), bool) if self.allowed is None else lie_in(self.allowed, lons, lats)
        return kept if self.forbidden is None else kept & ~lie_in(self.forbidden, lons, lats)


@dataclass(frozen=True)
class Candidates:
    """Each gateway that could be built. A site's own `cost` is its mast's alone, and None if masts have no prices."""

    sites: list[Site]
    once: Floats
    """With its power and backhaul."""
    totals: Floats
    """Over the quote's years."""
    is_priced: bool
    is_on_own_land: Mask

    @property
    def penalties(self) -> Floats:
        """Another's land counts 1. Where masts have no prices, a little more stands for a taller one's."""
        heights_m = [site.gateway.height_m if site.cost is None else 0 for site in self.sites]
        return np.where(self.is_on_own_land, 0.0, 1.0) + 1e-4 * np.unique(heights_m, return_inverse=True)[1] / len(
            set(heights_m)
        )


def listed_sites(scene: Scene, areas: Areas, warnings: WarningLog) -> list[Site]:
    """From the plan's file. A row with a height keeps it; the others try each of place.heights_m."""
    keys = scene.plan.place
    if not keys.candidates:
        return []
    path, options = Path(keys.candidates), _options(scene)
    table = table_for("candidates", path, scene.plan.tables, warnings)
    if not len(table):
        raise InputError(f"{path} lists no candidates.")
    if len(table) * len(options) > MAX_CANDIDATES:
        table = _permitted_rows(table, areas, len(options))
    heights_given = scene.plan.gateway.model_copy(update={"height_m": scene.radio.gateway.height_m})
    plan = scene.plan.model_copy(update={"gateway": heights_given}) if keys.heights_m else scene.plan
    rows = [site for site in sites_in(table, plan, scene.radio.gateway, path.parent) if site.enabled]
    refuse_sites_off(scene.terrain, rows)
    sites, has_costs = [], bool(table.find("cost"))
    for site in rows:
        check_antenna(site.name, site.gateway.antenna, scene.radio.frequency_mhz, warnings)
        has_height, height_m = site.stated and site.stated.height_m, site.gateway.height_m
        if site.cost is None and (has_height and height_m not in options if keys.costs else has_costs):
            raise InputError(f"{site.origin} needs a cost of 0 or more, to be weighed against the others.")
        if has_height or not keys.heights_m:
            if keys.costs and site.cost is not None:
                warnings.warn(
                    "candidate-own-cost",
                    f"{path}: a row with its own height and cost is not charged place.costs for a mast.",
                )
            sites.append(_offered(site, height_m, options.get(height_m) if site.cost is None else site.cost))
        else:
            for height_m, cost in options.items():
                sites.append(_offered(site, height_m, site.cost if cost is None else cost + (site.cost or 0)))
    return sites


def _permitted_rows(table: Table, areas: Areas, heights: int) -> Table:
    """A long list is counted by its columns, since making a site of each row takes a while."""
    tolerant = replace(table, faults={})
    kept = np.flatnonzero(areas.permit(*tolerant.lon_lat()))
    _refuse_count(int(np.where(np.isnan(tolerant.numbers("height_m")[kept]), heights, 1).sum()))
    return table.subset(kept)


def _refuse_count(count: int) -> None:
    if not count:
        raise InputError("No candidate is left. Check place.allowed and place.forbidden, and that the DEM covers them.")
    if count > MAX_CANDIDATES:
        raise InputError(f"{count:,} candidates, counting each height, are over the limit of {MAX_CANDIDATES:,}.")


def offered_sites(
    scene: Scene, listed: list[Site], areas: Areas, demand: Demand, radius_m: float, warnings: WarningLog
) -> list[Site]:
    """The listed ones, or else proposed ones, that are allowed, tall enough and not at one of the plan's sites."""
    sites, gateway = listed, scene.radio.gateway
    if not scene.plan.place.candidates:
        check_antenna("[gateway]", gateway.antenna, scene.radio.frequency_mhz, warnings)
        places = np.round(_proposed_places(scene, demand, areas, radius_m), _DEGREE_DIGITS).T.tolist()
        options = _options(scene).items()
        sites = [_offered(Site("", lat, lon, gateway), *option) for lon, lat in places for option in options]
    lons, lats = np.array([(site.lon, site.lat) for site in sites]).reshape(-1, 2).T
    kept = areas.permit(lons, lats)
    for site in scene.sites:
        kept &= distances_m(site, lons, lats) > ONE_MAST_WITHIN_M
    _refuse_count(int(kept.sum()))
    sites = list(compress(sites, kept))
    return sites if scene.propagation.model.is_indoor else _tall_enough(sites, warnings)


def _tall_enough(sites: list[Site], warnings: WarningLog) -> list[Site]:
    """Crops, stock and machines block a very low mast, which no model sees. It is tried only if no other is offered."""
    tall = [site for site in sites if site.gateway.height_m >= LOWEST_MAST_M]
    if len(tall) < len(sites):
        warnings.warn(
            "mast-too-low",
            f"Masts under {LOWEST_MAST_M:g} m were left out, since crops and machines would block them."
            if tall
            else f"Every mast on offer is under {LOWEST_MAST_M:g} m, too low to rely on: crops and machines would "
            "block it. Offer a higher one in place.heights_m.",
        )
    return tall or sites


def priced(scene: Scene, sites: list[Site], areas: Areas, warnings: WarningLog) -> Candidates:
    """With each one's power and backhaul. Those that would have no backhaul are left out."""
    kinds = [kind_without_hub(scene)] * len(sites)
    if hops := hops_from(scene, sites, with_profiles=False):
        sites, kinds = (
            list(compress(sites, (hop.backhaul for hop in hops))),
            [hop.backhaul for hop in hops if hop.backhaul],
        )
        if not sites:
            lowest_m = min((hop.clear_from_m for hop in hops if hop.clear_from_m), default=None)
            raise InputError(
                "No candidate has a clear hop to the hub, and backhaul.cellular is false. Raise the hub, or offer "
                + (f"a mast of {lowest_m:g} m or more." if lowest_m else "places nearer to it.")
            )
        if len(sites) < len(hops):
            warnings.note(
                "candidates-without-backhaul",
                f"{len(hops) - len(sites):,} of {len(hops):,} candidates, counting each height, have no clear hop to "
                "the hub and were left out.",
            )
    mains = have_mains(scene.plan, sites, warnings)
    sites = [replace(site, mains=each) for site, each in zip(sites, mains, strict=True)]
    prices = [
        price_of(scene, "", site.cost or 0.0, bool(site.mains), kind) for site, kind in zip(sites, kinds, strict=True)
    ]
    once, yearly = np.array([(price.once, price.yearly) for price in prices]).T
    totals = once + quote_keys(scene.plan).years * yearly
    is_priced = bool(totals.any()) or sites[0].cost is not None
    return Candidates(sites, once, totals, is_priced, _are_on_own_land(scene, sites, areas))


def _are_on_own_land(scene: Scene, sites: list[Site], areas: Areas) -> Mask:
    """In a field or a yard with mains, or within a cell of a sensor, a track or the hub."""
    assert scene.fields
    lons, lats = np.array([(site.lon, site.lat) for site in sites]).T
    shapes, is_field, hub = scene.fields.shapes, scene.fields.dimensions == 2, hub_of(scene)
    spots = shapely.STRtree([*shapes[~is_field], *([shapely.Point(hub.lon, hub.lat)] if hub else [])])
    near = spots.query(shapely.points(lons, lats), "dwithin", 1.5 * scene.lattice.cell_x / _DEGREE_M)[0]
    land = shapes[is_field] if areas.mains is None else np.append(shapes[is_field], areas.mains)
    return lie_in(land, lons, lats) | np.isin(np.arange(len(sites)), near)


def named(existing: list[Site], chosen: list[Site]) -> list[Site]:
    """With names that no other has. A proposed one has none yet."""
    taken, sites = {site.name for site in existing}, []
    for site in chosen:
        names = (
            site.name if site.name and number == 1 else f"{site.name or 'Gateway'} {number}" for number in count(1)
        )
        sites.append(replace(site, name=next(name for name in names if name not in taken)))
        taken.add(sites[-1].name)
    return sites


def _options(scene: Scene) -> dict[float, float | None]:
    """Each mast height with its cost, lowest first."""
    keys = scene.plan.place
    heights_m = keys.heights_m or [scene.radio.gateway.height_m]
    if keys.costs and len(keys.costs) != len(heights_m):
        raise InputError(
            f"place.costs has {len(keys.costs)} values for {len(heights_m)} in place.heights_m. Give one each."
        )
    return dict(sorted(zip(heights_m, keys.costs, strict=True))) if keys.costs else dict.fromkeys(sorted(heights_m))


def _offered(site: Site, height_m: float, cost: float | None) -> Site:
    return replace(site, gateway=replace(site.gateway, height_m=height_m), cost=cost, status="new")


def _proposed_places(
    scene: Scene, demand: Demand, areas: Areas, radius_m: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Longitudes and latitudes. With allowed areas, all of them within the radius are searched."""
    keys, lattice, (allowed, forbidden, mains) = scene.plan.place, scene.lattice, areas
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
    near, usable = usable, usable & _is_open(land)
    if allowed is not None:
        usable &= _centres_in(allowed, grid)
    if forbidden is not None:
        usable &= ~_centres_in(forbidden, grid)

    position_m = _topographic_position_m(land.terrain_m, _SURROUNDINGS_M / grid.cell_x)
    is_edge = (demand.fields.dimensions[demand.feature] == 2) & (demand.sizes < 0.6 * grid.cell_x**2)
    is_own = np.zeros(grid.shape, bool)
    is_own[demand.rows[~is_edge] - grid.row, demand.cols[~is_edge] - grid.col] = True
    reserved = [(is_own, _SHARE_IN_FIELDS), *([] if mains is None else [(_centres_in(mains, grid), _SHARE_IN_YARDS)])]
    cells = np.zeros((0, 2), np.int64)
    for part, share in reserved:
        cells = np.vstack([cells, _highest_apart(position_m, usable & part, math.ceil(keys.proposals * share))])
        usable[tuple(cells.T)] = False
    rows, cols = np.vstack([_highest_apart(position_m, usable, max(keys.proposals - len(cells), 0)), cells]).T
    lons, lats = (np.array(values, float) for values in grid.lon_lat(cols, rows))

    # A yard may hold no cell's centre, or lose them all to higher ground next door. A mast at the hub needs no hop.
    yards = np.concatenate([np.empty(0, object), *(each for each in (mains, allowed) if each is not None)])
    empty = yards[~shapely.intersects(yards, shapely.multipoints(np.column_stack([lons, lats])))][: keys.proposals]
    hubs = [shapely.Point(hub.lon, hub.lat)] if (hub := hub_of(scene)) else []
    more_lons, more_lats = shapely.get_coordinates([*hubs, *shapely.point_on_surface(empty)]).T
    cols, rows = (np.rint(values).astype(int) for values in grid.position(more_lons, more_lats))
    inside = (rows >= 0) & (rows < grid.height) & (cols >= 0) & (cols < grid.width)
    inside[inside] = near[rows[inside], cols[inside]]
    return np.append(lons, more_lons[inside]), np.append(lats, more_lats[inside])


def _buildable(scene: Scene, land: Surface) -> Mask:
    buildable = ndimage.binary_erosion(np.isfinite(land.terrain_m) & ~land.filled, np.ones((3, 3)))
    if land.cover is not None:
        # On a surface model a wood looks like high ground, and a mast would stand on its treetops.
        unfit = [each.kind == "water" or (each.canopy_m > 5 and scene.terrain.is_surface) for each in land.covers]
        buildable &= ~np.array(unfit)[land.cover]
    return buildable


def _is_open(land: Surface) -> Mask:
    """With no building or measured tree in the cell. A yard may have no such cell, and is tried all the same."""
    is_open = np.ones(land.grid.shape, bool) if land.heights_m is None else ~(land.heights_m > LOWEST_MAST_M)
    if land.cover is not None:
        is_open &= np.array([each.building == "none" for each in land.covers])[land.cover]
    return is_open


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
