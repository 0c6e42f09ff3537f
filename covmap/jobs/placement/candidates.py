"""The gateways that could be built, and which demand points each would cover."""

from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from covmap.errors import InputError, WarningLog
from covmap.jobs.coverage.demand import Demand
from covmap.jobs.placement.high_ground import proposed_places
from covmap.limits import MAX_CANDIDATES
from covmap.scene.masts import ONE_MAST_WITHIN_M
from covmap.scene.paths import distances_m
from covmap.scene.scene import Scene, refuse_sites_off
from covmap.tables.mapping import table_for
from covmap.tables.network.gateways import Site, check_antenna
from covmap.tables.network.sites import sites_in
from covmap.tables.reader import read_table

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
