"""Placement: the job, and its summary of what was chosen and what was proved."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from covmap.errors import InputError, WarningLog
from covmap.export.result import FieldTable
from covmap.export.wording.placement_words import bound_in_words, warn_of_shortfall
from covmap.jobs.placement.candidates import Areas, listed_sites
from covmap.jobs.placement.cover import TOLERANCE, Choice, CoverProblem, greedy, interchanged, meets, towards
from covmap.jobs.placement.result import Placement
from covmap.jobs.placement.search import DEFAULT_TARGET as DEFAULT_TARGET
from covmap.jobs.placement.search import Answer, Search
from covmap.jobs.quote import gateway_items
from covmap.parallel.workers import workers_at
from covmap.plan.loading import PlanSource, load_plan
from covmap.plan.schema import Plan
from covmap.progress import Progress, silent
from covmap.scene.grids.area import with_cells_that_fit
from covmap.scene.scene import Scene
from covmap.tables.mapping import warn_of_absent_columns
from covmap.tables.network.gateways import Site, own_keys
from covmap.version import __version__

PLACEMENT_FORMAT_VERSION = 1
_MORE_ON_THE_CURVE = 3
_MOST_CURVE_INTERCHANGES = 20
Rows = list[dict[str, Any]]


def place(
    plan: PlanSource,
    *,
    target: float | None = None,
    count: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Placement:
    """The fewest or cheapest new gateways that cover the share `target` of the fields, or the best `count`.

    The cost is the total over `quote.years`. With `place.budget`, it finds the most coverage that the sum buys.

    Args:
        plan: A Plan, a plan file or a mapping. It needs `area.fields`.
        target: The share of the fields to cover, from 0 to 1, in place of `place.target`.
        count: How many new gateways to place, in place of a target.
        scheduler: The address of a Dask cluster, such as "tcp://host:8786".
        progress: Called with a stage's name, its finished steps and its total.

    Examples:
        >>> import covmap, geopandas as gpd, shapely
        >>> fields = gpd.GeoDataFrame(geometry=[shapely.box(16.55, 49.42, 16.555, 49.423)], crs=4326)
        >>> plan = {"terrain": {"dem": "flat"}, "area": {"fields": fields, "radius_km": 1}, "place": {"around_km": 0}}
        >>> len(covmap.place(plan, target=0.95).sites)
        1
    """
    return find_placement(with_goal(plan, target, count), scheduler, progress)


def with_goal(plan: PlanSource, target: float | None, count: int | None) -> Plan:
    """A target or a count replaces the plan's own. It does not replace a budget, which is a limit on spending."""
    return load_plan(plan, {"place.target": target, "place.count": count} if (target, count) != (None, None) else {})


def find_placement(
    plan: Plan,
    scheduler: str | None = None,
    progress: Progress = silent,
    on_answer: Callable[[Rows], None] | None = None,
    warnings: WarningLog | None = None,
) -> Placement:
    """`on_answer` gets the rows of the sites to add, for each rough answer on the way."""
    keys, warnings = plan.place, WarningLog() if warnings is None else warnings
    if keys.target and keys.count:
        raise InputError("Give a target or a count, not both.")
    if keys.budget is not None and (keys.target or keys.count):
        raise InputError(f"Give place.budget or a {'target' if keys.target else 'count'}, not both.")
    if not plan.area.fields:
        raise InputError('Placement needs something to cover. Set area.fields = "fields.geojson".')
    with workers_at(scheduler) as workers:
        progress("Finding candidates", 0, 1)
        scene = Scene.of(plan, warnings, progress, needs_sites=False)
        warn_of_absent_columns(plan, warnings)
        areas = Areas.of(scene, warnings)
        listed = listed_sites(scene, areas, warnings)
        if listed and _has_outliers(scene):  # a field is no outlier if a candidate stands near it
            scene = Scene.of(plan, warnings, progress, needs_sites=False, candidates=listed)
        search = Search(with_cells_that_fit(scene, warnings), listed, areas, workers, progress, warnings)
        answer = search.answer(on_answer and (lambda sites: on_answer(_rows(scene, sites))))

    coverage = answer.mapped.coverage
    warnings.add_all(answer.mapped.warnings)
    if answer.mapped.chosen and len(coverage.scene.sites) > 1:
        reached, needed_km = search.demand.heard_past_radius(coverage.scene, np.ones(len(search.demand.rows), bool))
        if reached:
            warnings.warn(
                "placement-cut-by-radius",
                "These gateways reach fields beyond the radius, which the search did not count, so fewer masts "
                f"may do. Raise area.radius_km to {needed_km} or more, and place again before you buy.",
            )
    are_proposed = bool(answer.mapped.chosen) and not keys.candidates
    coverage.summary |= {
        "placement": {"target": search.target, "places_are_proposed": are_proposed},
        **warnings.record(),
    }
    coverage.refresh()
    summary = _summary(search, answer)
    summary["bound_meaning"] = bound_in_words(summary)
    warn_of_shortfall(summary, search.demand.outliers, warnings)
    return Placement(coverage, summary | warnings.record())


def _has_outliers(scene: Scene) -> bool:
    assert scene.fields and scene.home
    return len(np.unique(scene.home.corners, axis=0)) < len(np.unique(np.column_stack(scene.fields.corners), axis=0))


def _rows(scene: Scene, sites: list[Site]) -> Rows:
    """Each states its status, so that a row means the same wherever it is copied to."""
    return [own_keys(replace(site, status="new" if site.is_new else "existing"), scene.radio.gateway) for site in sites]


def _summary(search: Search, answer: Answer) -> dict[str, Any]:
    keys, target, problem, mapped = search.scene.plan.place, search.target, answer.problem, answer.mapped
    chosen, sites, own = mapped.chosen, mapped.coverage.scene.sites, len(search.scene.sites)
    result, mapped_summary = mapped.coverage.result, mapped.coverage.summary
    share, costs = (
        result.covered_fraction or 0.0,
        [site.cost for site in sites if site.is_new and site.cost is not None],
    )
    cost = float(sum(costs)) if costs or search.candidates.sites[0].cost is not None else None

    # The solver weighs only what differs between choices. What they all cost is added to its figures.
    if keys.count or not search.candidates.is_priced:
        measure, fixed, least = "gateways", float(own), min(answer.bounds.bound, len(chosen))
    else:
        by_total = bool(gateway_items(search.scene) or answer.points.upkeep.size)
        whole = mapped_summary["quote"]["total"] if by_total else cost or 0.0
        measure, fixed = "total" if by_total else "cost", whole - problem.cost(chosen)
        least = min(answer.bounds.bound, problem.cost(chosen)) - _avoidable_upkeep(answer)
    unlimited = replace(problem, most_outlay=np.inf)
    return {
        "format_version": PLACEMENT_FORMAT_VERSION,
        "covmap_version": __version__,
        "gateways": len(sites),
        "new_gateways": sum(site.is_new for site in sites),
        "added_gateways": len(chosen),
        "cost": cost,
        "currency": search.currency,
        "covered_fraction": share,
        "covered_once_fraction": float(mapped.shares[0].min()) if len(mapped.shares) > 1 else None,
        "target": target,
        "target_met": None if target is None else share >= target - TOLERANCE,
        "count": keys.count,
        "budget": keys.budget,
        "lower_bound": round(least + fixed) if measure == "gateways" else round(least + fixed, 6),
        "lower_bound_of": measure,
        "lower_bound_for_fraction": float(answer.targets[-1].min()),
        "upper_bound_fraction": None if answer.most_share is None else max(answer.most_share, share),
        "is_optimal": _is_optimal(search, answer),
        "added_in_repair": len(chosen) - len(answer.solved),
        "changed_in_repair": len(set(answer.solved) - set(chosen)),
        "reachable_fraction": min(max(float(answer.reachable[-1].min()), share), 1.0),
        "candidates": len(problem.costs),
        "places": len(set(problem.places.tolist())),
        "radius_km": search.radius_m / 1000,
        "demand_points": len(answer.points.rows),
        "field_cells": len(search.demand.rows),
        "sites": _rows(search.scene, sites),
        "curve": count_curve(unlimited, chosen, share, own),
        "cost_curve": None if measure == "gateways" else cost_curve(unlimited, chosen, share, own, fixed),
        "short_fields": _short_fields(result.field_table),
        **{key: mapped_summary[key] for key in ("device_types", "quote", "failures") if key in mapped_summary},
    }


def _avoidable_upkeep(answer: Answer) -> float:
    """The most that other gateways could save in batteries."""
    return answer.points.upkeep_of(answer.mapped.chosen) - answer.points.least_upkeep


def _is_optimal(search: Search, answer: Answer) -> bool:
    """Whether the proof on the demand points holds for the map too."""
    shares, is_sampled = answer.mapped.shares, len(answer.points.rows) < len(search.demand.rows)
    if answer.most_share is not None:
        return bool(shares[-1].min() >= (1 if is_sampled else answer.most_share) - 1e-6)
    cost = answer.problem.cost(answer.mapped.chosen) + _avoidable_upkeep(answer)
    return bool(meets(shares, np.full(shares.shape, search.target))) and cost <= answer.bounds.eased_bound * (1 + 1e-6)


def _short_fields(table: FieldTable | None) -> Rows:
    assert table
    keys = [key for key in ("name", "device_type", "covered_fraction") if key in table.columns]
    rows = (dict(zip(keys, values, strict=True)) for values in zip(*(table.columns[key] for key in keys), strict=True))
    return [row for row in rows if row["covered_fraction"] < 1]


def count_curve(problem: CoverProblem, chosen: Choice, share: float, own: int) -> Rows:
    """A point for each number of gateways, whatever they cost. `share` is what the map of `chosen` covers."""
    shares = [_share(problem, each) for each in _greedy_sequence(problem, len(chosen) + _MORE_ON_THE_CURVE, False)]
    shares += [shares[-1]] * (len(chosen) + 1 - len(shares))
    shares[len(chosen)] = share
    return [{"gateways": own + i, "covered_fraction": each} for i, each in enumerate(shares)]


def cost_curve(problem: CoverProblem, chosen: Choice, share: float, own: int, fixed_cost: float) -> Rows:
    """The best choice found for each cost, cheapest first. Each covers more than the one before."""
    longest, cost = len(chosen) + _MORE_ON_THE_CURVE, problem.cost(chosen)
    extended = greedy(problem, problem.reachable, longest, problem.costs, chosen)
    choices = [extended[:count] for count in range(len(extended) + 1)]
    choices += [*_greedy_sequence(problem, longest, True), *_greedy_sequence(problem, longest, False)]
    points = [(problem.cost(each), _share(problem, each), len(each)) for each in choices]
    # These are estimates from the demand points. Where one contradicts the full map of the choice, the map is right.
    points = [each for each in points if each[0] > cost or (each[0] < cost and each[1] < share - TOLERANCE)]
    curve: Rows = []
    for price, covered, count in sorted([*points, (cost, share, len(chosen))], key=lambda each: (each[0], -each[1])):
        if not curve or covered > curve[-1]["covered_fraction"] + TOLERANCE:
            curve.append({"cost": round(fixed_cost + price, 6), "gateways": own + count, "covered_fraction": covered})
    return curve


def _share(problem: CoverProblem, chosen: Choice) -> float:
    return float(problem.shares(chosen)[-1].min())


def _greedy_sequence(problem: CoverProblem, longest: int, by_cost: bool) -> list[Choice]:
    """A good choice of 0, 1, 2, ... gateways, for as long as more help."""
    choices: list[Choice] = [[]]
    for count in range(1, longest + 1):
        more = greedy(problem, problem.reachable, count, problem.costs if by_cost else None, choices[-1])
        if len(more) < count:
            break
        is_small = count <= _MOST_CURVE_INTERCHANGES
        choices.append(interchanged(problem, more, towards(problem.reachable), by_cost) if is_small else more)
    return choices
