"""Placement: choose gateways on demand points, then verify the choice on the full map and repair it."""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, SilentWarningLog, WarningLog
from covmap.export.wording.placement_words import bound_in_words, warn_of_shortfall
from covmap.jobs.coverage.coverage_map import CoverageMap
from covmap.jobs.coverage.demand import Demand
from covmap.jobs.coverage.run import map_scene
from covmap.jobs.placement import solver
from covmap.jobs.placement.candidates import Candidate, all_candidates, listed_candidates, named
from covmap.jobs.placement.repair import Repair
from covmap.jobs.placement.result import Placement
from covmap.jobs.placement.solver import cost_curve, count_curve
from covmap.jobs.reach import points_covered
from covmap.limits import LOWEST_MAST_M
from covmap.parallel.workers import Workers, workers_at
from covmap.plan.loading import PlanSource, load_plan
from covmap.progress import Progress, silent
from covmap.scene.grids.area import radius_of_m, with_cells_that_fit
from covmap.scene.masts import mast_numbers
from covmap.scene.scene import Scene
from covmap.tables.mapping import warn_of_absent_columns
from covmap.tables.network.gateways import Site, own_keys
from covmap.version import __version__

PLACEMENT_FORMAT_VERSION = 1
DEFAULT_TARGET = 0.95
MOST_DEMAND_POINTS = 4000
_SITES_PER_TASK = 20
_SAMPLING_SLACK = 0.005
"""How much more of the fields a choice may cover than of a sample of them."""


def place(
    plan: PlanSource,
    *,
    target: float | None = None,
    count: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Placement:
    """The fewest or cheapest new gateways that cover the share `target` of the fields, or the best `count`.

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
    goal = {"place.target": target, "place.count": count} if (target, count) != (None, None) else {}
    plan = load_plan(plan, goal)
    if plan.place.target and plan.place.count:
        raise InputError("Give a target or a count, not both.")
    if not plan.area.fields:
        raise InputError('Placement needs something to cover. Set area.fields = "fields.geojson".')
    with workers_at(scheduler) as workers:
        progress("Finding candidates", 0, 1)
        warnings = WarningLog()
        scene = Scene.of(plan, warnings, progress, needs_sites=False)
        warn_of_absent_columns(plan, warnings)
        listed = listed_candidates(scene, warnings)
        if listed and _has_outliers(scene):  # a field is no outlier if a candidate stands near it
            scene = Scene.of(plan, warnings, progress, needs_sites=False, candidates=[each.site for each in listed])
        return _Search(with_cells_that_fit(scene, warnings), listed, workers, progress, warnings).placement()


def _has_outliers(scene: Scene) -> bool:
    assert scene.fields and scene.home
    return len(np.unique(scene.home.corners, axis=0)) < len(np.unique(np.column_stack(scene.fields.corners), axis=0))


def _tall_enough(candidates: list[Candidate], warnings: WarningLog) -> list[Candidate]:
    """Crops, stock and machines block a very low mast, which no model sees. It is tried only if no other is offered."""
    tall = [each for each in candidates if each.site.gateway.height_m >= LOWEST_MAST_M]
    if len(tall) < len(candidates):
        warnings.warn(
            "mast-too-low",
            f"Masts under {LOWEST_MAST_M:g} m were left out, since crops and machines would block them."
            if tall
            else f"Every mast on offer is under {LOWEST_MAST_M:g} m, too low to rely on: crops and machines would "
            "block it. Offer a higher one in place.heights_m.",
        )
    return tall or candidates


@dataclass(frozen=True)
class _DemandSample:
    """Demand points: a stratified sample of the demand's rows, each weighted by its stratum's share."""

    rows: NDArray[np.int64]
    shares: NDArray[np.float64]

    @classmethod
    def of(cls, demand: Demand, wanted: NDArray[np.bool_]) -> "_DemandSample":
        """Every wanted cell if they are few. Else one from each square, picked in proportion to its share."""
        rows, side = np.flatnonzero(wanted), 1.0
        shares = demand.shares[rows]
        while True:
            squares = (demand.rows[rows] // side).astype(np.int64) * 2**31 + (demand.cols[rows] // side).astype(
                np.int64
            )
            distinct, group = np.unique(squares, return_inverse=True)
            if len(distinct) <= MOST_DEMAND_POINTS:
                break
            side *= max(1.1, (len(distinct) / MOST_DEMAND_POINTS) ** 0.5)
        order = np.lexsort((np.random.default_rng(0).exponential(size=len(rows)) / shares, group))
        return cls(
            rows[order[np.searchsorted(group[order], np.arange(len(distinct)))]],
            np.bincount(group, shares).astype(float),
        )


class _Search:
    def __init__(
        self, scene: Scene, listed: list[Candidate], workers: Workers, progress: Progress, warnings: WarningLog
    ) -> None:
        self.workers, self.progress, self.warnings, self.keys = workers, progress, warnings, scene.plan.place
        self._warnings_of = WeakKeyDictionary[CoverageMap, WarningLog]()  # only the final map's are issued
        assert scene.fields and scene.home
        home = scene.lattice.around(*scene.lattice.position(*scene.home.corners.T))
        self.demand = Demand.of(scene.fields, scene.lattice, home)
        heights_m = self.keys.heights_m or [scene.radio.gateway.height_m]
        tallest = Site("", 0, 0, replace(scene.radio.gateway, height_m=max(heights_m)))
        masts = [*scene.sites, *(each.site for each in listed), tallest]
        self.radius_m = radius_of_m(replace(scene, sites=masts), has_all_sites=False)
        self.candidates = all_candidates(scene, listed, self.demand, self.radius_m, warnings)
        if not scene.propagation.model.is_indoor:
            self.candidates = _tall_enough(self.candidates, warnings)
        sites = [*scene.sites, *(each.site for each in self.candidates)]
        cols, rows = scene.lattice.position(*np.array([(site.lon, site.lat) for site in sites]).T)
        reach = scene.lattice.around(self.demand.cols, self.demand.rows, self.radius_m / scene.lattice.cell_x)
        near = (abs(cols - reach.col - reach.width / 2) < reach.width / 2) & (
            abs(rows - reach.row - reach.height / 2) < reach.height / 2
        )
        cols, rows = np.append(cols[near], self.demand.cols), np.append(rows[near], self.demand.rows)
        everything = scene.lattice.around(cols, rows, 4)
        self.scene = scene.with_surface_cached(everything) if workers.is_local else scene
        progress("Finding candidates", 1, 1)

    def placement(self) -> Placement:
        keys, scene = self.keys, self.scene
        points = _DemandSample.of(self.demand, np.ones(len(self.demand.rows), bool))
        unmerged = self._problem(points, self._heard_from_existing(points), "Trying candidates")
        problem = unmerged.merged()
        reachable = min(float(problem.shares[problem.reachable].sum()), 1.0)
        if not reachable and not scene.sites:
            raise InputError("No candidate covers any of the fields. Try higher masts, or other candidates.")

        self.progress("Solving", 0, 1)
        target = None if keys.count else keys.target or DEFAULT_TARGET
        if target is None:
            solution = solver.maximal_cover(problem, keys.count or 0, keys.time_limit_s * 0.8)
            by_number = replace(problem, costs=np.ones(len(problem.costs)))
            least = solver.least_cost_cover(by_number, problem.share(solution.chosen), keys.time_limit_s * 0.2).bound
        else:
            solution = solver.least_cost_cover(problem, min(target, reachable), keys.time_limit_s)
            least = solution.bound
        bound_for = problem.share(solution.chosen) if target is None else min(target, reachable)
        self.progress("Solving", 1, 1)
        if not solution.chosen and not scene.sites:
            raise InputError(f"With area.min_gateways = {scene.plan.area.min_gateways}, so few gateways cover nothing.")

        chosen = self._by_marginal_gain(problem, solution.chosen)
        coverage = self._mapped(chosen)
        if target is not None:
            heights_m = [each.site.gateway.height_m for each in self.candidates]
            repair = Repair(unmerged, points.rows, self.demand, heights_m, self._mapped, self._uncovered_problem)
            chosen, coverage, most = repair.of(chosen, coverage, target)
            reachable = reachable if most is None else most
        self.warnings.add_all(self._warnings_of[coverage])
        if chosen and len(coverage.scene.sites) > 1:
            reached, needed_km = self.demand.heard_past_radius(coverage.scene, np.ones(len(self.demand.rows), bool))
            if reached:
                self.warnings.warn(
                    "placement-cut-by-radius",
                    "These gateways reach fields beyond the radius, which the search did not count, so fewer masts "
                    f"may do. Raise area.radius_km to {needed_km} or more, and place again before you buy.",
                )
        coverage.summary.update(self.warnings.record())
        coverage.refresh()
        share, new = coverage.result.covered_fraction or 0.0, [self.candidates[index] for index in chosen]
        is_sampled = len(points.rows) < len(self.demand.rows)
        rows = self._rows(new)
        by_cost = target is not None and bool((problem.costs != 1).any())
        least = min(least, problem.cost(chosen) if target else len(chosen))
        summary = {
            "format_version": PLACEMENT_FORMAT_VERSION,
            "covmap_version": __version__,
            "gateways": len(rows),
            "new_gateways": len(new),
            "cost": problem.cost(chosen) if (problem.costs != 1).any() else None,
            "currency": keys.currency,
            "covered_fraction": share,
            "target": target,
            "target_met": None if target is None else share >= target - solver.TOLERANCE,
            "count": keys.count,
            "lower_bound": least if by_cost else round(least) + len(scene.sites),
            "lower_bound_of": "cost" if by_cost else "gateways",
            "lower_bound_for_fraction": bound_for,
            "upper_bound_fraction": max(solution.bound, share) if target is None else None,
            "is_optimal": self._is_optimal(problem, solution, chosen, share, target, is_sampled),
            "added_in_repair": len(chosen) - len(solution.chosen),
            "changed_in_repair": len(set(solution.chosen) - set(chosen)),
            "reachable_fraction": max(reachable, share),
            "candidates": len(self.candidates),
            "places": len(set(problem.places.tolist())),
            "radius_km": self.radius_m / 1000,
            "demand_points": len(points.rows),
            "field_cells": len(self.demand.rows),
            "sites": rows,
            "curve": count_curve(problem, chosen, share, len(scene.sites)),
            "cost_curve": cost_curve(problem, chosen, share, len(scene.sites)) if by_cost else None,
            "short_fields": _short_fields(coverage),
        }
        summary["bound_meaning"] = bound_in_words(summary)
        warn_of_shortfall(summary, self.demand.outliers, self.warnings)
        return Placement(rows, coverage, summary | self.warnings.record())

    def _covered(self, sites: list[Site], points: _DemandSample, stage: str) -> NDArray[np.bool_]:
        devices = self.demand.devices(self.scene, points.rows)
        starts = range(0, len(sites), _SITES_PER_TASK)
        tasks = [(sites[start : start + _SITES_PER_TASK], devices, self.radius_m) for start in starts]
        covered = np.zeros((len(sites), len(devices)), bool)
        for done, (index, part) in enumerate(self.workers.map(points_covered, self.scene, tasks), 1):
            covered[starts[index] : starts[index] + len(part)] = part
            self.progress(stage, done, len(tasks))
        return covered

    def _heard_from_existing(self, points: _DemandSample) -> NDArray[np.int64]:
        sites, masts = self.scene.sites, dict[int, Any]()
        for mast, covered in zip(
            mast_numbers(sites), self._covered(sites, points, "Trying existing sites"), strict=True
        ):
            masts[mast] = masts.get(mast, False) | covered
        return sum(masts.values(), np.zeros(len(points.rows), np.int64))

    def _problem(self, points: _DemandSample, heard: NDArray[Any], stage: str) -> solver.CoverProblem:
        sites = [each.site for each in self.candidates]
        places = np.array(mast_numbers(sites, chained=False))
        needs = np.maximum(self.scene.plan.area.min_gateways - heard.astype(np.int64), 0)
        costs = np.array([each.cost for each in self.candidates])
        return solver.CoverProblem(self._covered(sites, points, stage), points.shares, needs, costs, places)

    @staticmethod
    def _by_marginal_gain(problem: solver.CoverProblem, chosen: solver.Choice) -> solver.Choice:
        """In the order in which to build them."""
        ordered: solver.Choice = []
        while rest := [each for each in chosen if each not in ordered]:
            ordered.append(rest[int(problem.gains(ordered)[rest].argmax())])
        return ordered

    def _is_optimal(
        self,
        problem: solver.CoverProblem,
        solution: solver.Solution,
        chosen: solver.Choice,
        share: float,
        target: float | None,
        is_sampled: bool,
    ) -> bool:
        """Whether the proof on the demand points holds for the map too."""
        if not solution.is_optimal:
            return False
        if target is None:
            return share >= (1 if is_sampled else solution.bound) - 1e-6
        if share < target - solver.TOLERANCE or problem.cost(chosen) > problem.cost(solution.chosen):
            return False
        if not is_sampled or target == 1:  # what covers all the fields covers all the sample
            return True
        eased = solver.least_cost_cover(problem, target - _SAMPLING_SLACK, self.keys.time_limit_s / 4)
        return problem.cost(chosen) <= eased.bound * (1 + 1e-6)

    def _mapped(self, chosen: solver.Choice) -> CoverageMap:
        """As `run` would map them."""
        sites = self.scene.sites + named(self.scene.sites, [self.candidates[index] for index in chosen])
        warnings = SilentWarningLog()
        coverage = map_scene(replace(self.scene, sites=sites), self.workers, self.progress, warnings)
        self._warnings_of[coverage] = warnings
        return coverage

    def _uncovered_problem(self, heard: NDArray[np.uint16]) -> solver.CoverProblem:
        points = _DemandSample.of(self.demand, heard < self.scene.plan.area.min_gateways)
        return self._problem(points, heard[points.rows], "Repairing a shortfall")

    def _rows(self, new: list[Candidate]) -> list[dict[str, Any]]:
        existing = self.scene.sites
        states = [{"status": "existing"}] * len(existing) + [{"status": "new", "cost": each.cost} for each in new]
        if all(each.cost == 1 for each in self.candidates):
            states = [{"status": state["status"]} for state in states]
        sites = existing + named(existing, new)
        return [own_keys(site, self.scene.radio.gateway) | state for site, state in zip(sites, states, strict=True)]


def _short_fields(coverage: CoverageMap) -> list[dict[str, Any]]:
    assert coverage.fields is not None
    columns = coverage.fields.columns
    pairs = zip(columns["name"], columns["covered_fraction"], strict=True)
    return [{"name": name, "covered_fraction": share} for name, share in pairs if share < 1]
