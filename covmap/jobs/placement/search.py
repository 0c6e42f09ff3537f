"""The search: choose gateways on demand points, then verify the choice on the full map and repair it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, SilentWarningLog, WarningLog
from covmap.export.wording.words import money
from covmap.jobs.coverage.coverage_map import CoverageMap
from covmap.jobs.coverage.demand import Demand
from covmap.jobs.coverage.run import map_scene
from covmap.jobs.placement import cover, solver
from covmap.jobs.placement.candidates import Areas, named, offered_sites, priced
from covmap.jobs.placement.cover import Choice, CoverProblem, Shares, meets
from covmap.jobs.placement.demand_points import DemandPoints, refined, shares_of, stratified_sample
from covmap.jobs.quote import battery_changes, quote_keys, quote_of
from covmap.jobs.reach import LinkTable, link_table
from covmap.parallel.workers import Workers
from covmap.progress import Progress
from covmap.scene.backhaul import backhaul_of, by_mast, hub_of
from covmap.scene.devices.devices import Devices
from covmap.scene.grids.area import radius_of_m
from covmap.scene.masts import mast_numbers
from covmap.scene.scene import Scene
from covmap.tables.network.gateways import Site
from covmap.tables.network.prices import currency_of

DEFAULT_TARGET = 0.95
_PLACES_PER_TASK = 20
_MOST_REPAIRS = 20
_SAMPLING_SLACK = 0.005
"""How much more of the fields a choice may cover than of a sample of them."""


@dataclass(frozen=True)
class MappedChoice:
    chosen: Choice
    coverage: CoverageMap
    warnings: WarningLog
    """Not issued, since the map may be thrown away."""
    heard: NDArray[np.int64]
    """From how many masts, for each row of the demand."""
    shares: Shares

    def progress_to(self, target: float) -> list[float]:
        """Level by level, so that lists compare as they should."""
        return np.minimum(self.shares, target).sum(1).round(12).tolist()


@dataclass(frozen=True)
class Answer:
    mapped: MappedChoice
    points: DemandPoints
    problem: CoverProblem
    solved: Choice
    """Before any repair."""
    targets: Shares
    """What the choice was solved for, and what `bounds` are for."""
    bounds: solver.Solution
    most_share: float | None
    """With a count or a budget: what the lowest type could have at the very most."""
    reachable: Shares


class Search:
    def __init__(
        self, scene: Scene, listed: list[Site], areas: Areas, workers: Workers, progress: Progress, warnings: WarningLog
    ) -> None:
        assert scene.fields and scene.home
        self.workers, self.progress, keys, lattice = workers, progress, scene.plan.place, scene.lattice
        self.target = None if keys.count or keys.budget is not None else keys.target or DEFAULT_TARGET
        self.currency = currency_of(scene.plan, [*scene.sites, *listed])
        self.demand = Demand.of(scene.fields, lattice, lattice.around(*lattice.position(*scene.home.corners.T)))
        tallest = replace(scene.radio.gateway, height_m=max(keys.heights_m or [scene.radio.gateway.height_m]))
        masts = [*scene.sites, *listed, Site("", 0, 0, tallest)]
        self.radius_m = radius_of_m(replace(scene, sites=masts), has_all_sites=False)
        offered = offered_sites(scene, listed, areas, self.demand, self.radius_m, warnings)
        self.scene = self._with_surface_cached(scene, offered) if workers.is_local else scene
        self.candidates = priced(self.scene, offered, areas, warnings)
        self.battery_price = sum(item.once for item in quote_keys(scene.plan).items or () if item.per == "battery")
        self._offer = self._problem_with_no_points()
        progress("Finding candidates", 1, 1)

    def _with_surface_cached(self, scene: Scene, offered: list[Site]) -> Scene:
        lattice, demand, hub = scene.lattice, self.demand, hub_of(scene)
        sites = [*scene.sites, *offered, *([hub] if hub else [])]
        cols, rows = lattice.position(*np.array([(site.lon, site.lat) for site in sites]).T)
        reach = lattice.around(demand.cols, demand.rows, self.radius_m / lattice.cell_x)
        near = (abs(cols - reach.col - reach.width / 2) < reach.width / 2) & (
            abs(rows - reach.row - reach.height / 2) < reach.height / 2
        )
        cols, rows = np.append(cols[near], demand.cols), np.append(rows[near], demand.rows)
        return scene.with_surface_cached(lattice.around(cols, rows, 4))

    def _problem_with_no_points(self) -> CoverProblem:
        candidates, keys, demand = self.candidates, self.scene.plan.place, self.demand
        ones, none = np.ones(len(candidates.sites)), np.zeros(0, np.int64)
        return CoverProblem(
            covers=np.zeros((len(ones), 0), bool),
            weights=np.zeros(0),
            needs=none,
            groups=none,
            shape=(int(demand.min_gateways.max(initial=1)), len(demand.fields.type_names)),
            costs=candidates.totals if candidates.is_priced else ones,
            places=np.array(mast_numbers(candidates.sites, chained=False)),
            penalties=candidates.penalties,
            outlays=ones if keys.budget is None else candidates.once,
            most_outlay=(keys.count or math.inf) if keys.budget is None else self._left_of(keys.budget),
        )

    def _left_of(self, budget: float) -> float:
        """After the new gateways that the plan has already."""
        if not self.candidates.once.any():
            raise InputError("place.budget needs prices. Set place.costs, or give the candidates a cost.")
        scene, quiet = self.scene, SilentWarningLog()
        quote = quote_of(scene, backhaul_of(scene, quiet), {}, None, quiet)
        spent = sum(line.once for line in quote.lines if line.per != "farm") if quote else 0.0
        given, cheapest = money(budget, self.currency), self.candidates.once.min()
        if spent > budget:
            raise InputError(f"The plan's new sites cost {money(spent, self.currency)}, over the budget of {given}.")
        if cheapest > budget and not scene.sites:
            raise InputError(
                f"A budget of {given} buys no gateway: the cheapest costs {money(cheapest, self.currency)}."
            )
        return budget - spent

    def answer(self, on_choice: Callable[[list[Site]], None] | None) -> Answer:
        """`on_choice` is told the sites of each rough answer on the way."""
        told: list[Choice] = [[]]

        def tell(chosen: Choice) -> None:
            if on_choice and chosen and set(chosen) != set(told[-1]):
                told.append(chosen)
                on_choice(self.sites_of(chosen))

        def tell_rough(so_far: DemandPoints) -> None:
            tell(self._solved(so_far.problem(self.demand, self._offer), 0)[0].chosen)

        points = self._points(np.ones(len(self.demand.rows), bool), None, tell_rough if on_choice else None)
        problem = points.problem(self.demand, self._offer)
        if not problem.reachable.any() and not self.scene.sites:
            raise InputError("No candidate covers any of the fields. Try higher masts, or other candidates.")
        self.progress("Solving", 0, 1)
        is_sampled = len(points.rows) < len(self.demand.rows)
        bounds, targets, most_share = self._solved(problem, self.scene.plan.place.time_limit_s, is_sampled)
        chosen = refined(problem, points, self.demand.type_of[points.rows], bounds.chosen, targets)
        chosen = cover.by_marginal_gain(problem, chosen)
        if not chosen and not self.scene.sites:
            raise InputError("No gateway within place.budget covers any of the fields.")
        tell(chosen)
        self.progress("Solving", 1, 1)
        mapped, reachable = self._mapped(chosen), problem.reachable
        if self.target:
            mapped, reachable = self._repaired(points, mapped, self.target, reachable)
        return Answer(mapped, points, problem, chosen, targets, bounds, most_share, reachable)

    def _solved(
        self, problem: CoverProblem, limit_s: float, is_sampled: bool = False
    ) -> tuple[solver.Solution, Shares, float | None]:
        """The cheapest choice for the targets, those targets, and with a count or a budget the bound on the share."""
        if self.target:
            targets = np.minimum(self.target, problem.reachable)
            # What covers all the fields covers all the sample, so a target of 1 needs no slack.
            slack = _SAMPLING_SLACK if is_sampled and self.target < 1 and (targets == self.target).all() else 0
            return solver.least_cost_cover(problem, targets, limit_s, slack), targets, None
        most = solver.maximal_cover(problem, limit_s * 0.7)
        targets = problem.shares(most.chosen)
        cheapest = solver.least_cost_cover(problem, targets, limit_s * 0.15, start=most.chosen)
        if self.scene.plan.place.count and self.candidates.is_priced:  # a count's bound is a number of gateways
            fewest = solver.least_cost_cover(replace(problem, costs=problem.outlays), targets, limit_s * 0.15)
            cheapest = replace(cheapest, bound=fewest.bound)
        return cheapest, targets, most.bound

    def sites_of(self, chosen: Choice) -> list[Site]:
        return named(self.scene.sites, [self.candidates.sites[index] for index in chosen])

    def _points(
        self,
        wanted: NDArray[np.bool_],
        heard: NDArray[np.int64] | None,
        on_part: Callable[[DemandPoints], None] | None = None,
    ) -> DemandPoints:
        """A sample of the wanted rows. `heard` is from a map, in a repair. `on_part` gets it while it is incomplete."""
        demand, scene, is_first = self.demand, self.scene, heard is None
        rows, strata = stratified_sample(demand, wanted, np.zeros(len(wanted), np.int64) if heard is None else heard)
        devices, weights = demand.devices(scene, rows), np.bincount(strata, demand.type_shares[wanted]).astype(float)
        with_batteries = bool(is_first and self.battery_price and devices.kinds[0].traffic)
        masts = by_mast(scene.sites) if is_first else []
        own = self._links([site for mast in masts for site in mast], devices, with_batteries, "Trying existing sites")
        if heard is None:
            starts = np.cumsum([0, *map(len, masts)])
            heard_here = np.sum([0 * rows, *((own.margins_db[a:b] >= 0).any(0) for a, b in pairwise(starts))], 0)
        else:
            heard_here = heard[rows]

        def points_of(table: LinkTable) -> DemandPoints:
            margins_db = np.vstack([table.margins_db, own.margins_db.max(0, initial=-np.inf)])
            years = np.vstack([table.battery_years, np.fmax.reduce(own.battery_years, initial=np.nan)])
            if with_batteries:
                counts = demand.sizes * (demand.devices_by_feature(scene) / demand.totals)[demand.feature]
                prices = self.battery_price * np.bincount(strata, counts[wanted])
                years = battery_changes(scene.plan, years, devices.kinds, devices.kind) * prices
            return DemandPoints(rows, weights, heard_here, margins_db, years.astype(np.float32))

        stage = "Trying candidates" if is_first else "Repairing a shortfall"
        on_table = (lambda table: on_part(points_of(table))) if on_part else None
        return points_of(self._links(self.candidates.sites, devices, with_batteries, stage, on_table))

    def _links(
        self,
        sites: list[Site],
        devices: Devices,
        with_batteries: bool,
        stage: str,
        on_part: Callable[[LinkTable], None] | None = None,
    ) -> LinkTable:
        """Each task has places from all over, so that the first few already give a fair answer."""
        places = [list(run) for _, run in groupby(range(len(sites)), lambda i: (sites[i].lon, sites[i].lat))]
        count = math.ceil(len(places) / _PLACES_PER_TASK)
        parts = [[index for place in places[first::count] for index in place] for first in range(count)]
        tasks = [([sites[index] for index in part], devices, self.radius_m, with_batteries) for part in parts]
        table = LinkTable.empty(len(sites), len(devices), with_batteries)
        for done, (index, found) in enumerate(self.workers.map(link_table, self.scene, tasks), 1):
            table.margins_db[parts[index]], table.battery_years[parts[index]] = found
            self.progress(stage, done, count)
            if on_part and done < count and done in (1, count // 3):
                on_part(table)
        return table

    def _mapped(self, chosen: Choice) -> MappedChoice:
        """As `run` would map them."""
        scene, warnings = replace(self.scene, sites=self.scene.sites + self.sites_of(chosen)), SilentWarningLog()
        coverage = map_scene(scene, self.workers, self.progress, warnings)
        heard = self.demand.population(coverage.scene, coverage.store).service.servers.site_count.astype(np.int64)
        return MappedChoice(chosen, coverage, warnings, heard, shares_of(self.demand, heard))

    def _repaired(
        self, points: DemandPoints, best: MappedChoice, target: float, reachable: Shares
    ) -> tuple[MappedChoice, Shares]:
        """While the map falls short, raise, move or add masts for what it leaves uncovered.

        Also returns the most that any choice could cover, as far as the repair has learnt it.
        """
        targets, rest, may_move = np.full(self._offer.shape, target), None, True
        for _ in range(_MOST_REPAIRS):
            if meets(best.shares, targets):
                return best, reachable
            if rest is None:
                rest = self._as_mapped(points, best).problem(self.demand, self._offer)
                reachable = rest.reachable
            trial = cover.repaired(rest, best.chosen, targets, may_move)
            if trial == best.chosen:
                break
            if (mapped := self._mapped(trial)).progress_to(target) > best.progress_to(target):
                best, rest = mapped, None
            elif may_move:  # a move may uncover cells that no point stands for
                may_move = False
            else:  # the profiles promise what the map does not give
                rest = replace(rest, covers=rest.covers.copy())
                rest.covers[list(set(trial) - set(best.chosen))] = False
        return self._raised(best, targets), reachable

    def _as_mapped(self, points: DemandPoints, mapped: MappedChoice) -> DemandPoints:
        """With the map's word on the choice: new points where it falls short, and the old ones for the rest."""
        demand, chosen = self.demand, mapped.chosen
        is_short, needs = mapped.heard < demand.min_gateways, demand.min_gateways[points.rows]
        met = points.where(~is_short[points.rows] & (points.covers[chosen].sum(0) + points.heard >= needs))
        types = demand.type_of[met.rows]
        met = replace(met, weights=met.weights * mapped.shares[-1][types] / np.bincount(types, met.weights)[types])
        if not is_short.any():
            return met
        short = self._points(is_short, mapped.heard)
        promised = short.covers[chosen].sum(0)
        short.margins_db[np.ix_(chosen, promised > short.heard)] = -np.inf  # no more than the map hears
        return met.joined(replace(short, heard=short.heard - short.covers[chosen].sum(0)))

    def _raised(self, mapped: MappedChoice, targets: Shares) -> MappedChoice:
        """Higher masts, if they meet the targets. At the very edge of coverage only the map can tell."""
        places, heights_m = self._offer.places, [site.gateway.height_m for site in self.candidates.sites]
        offers = [
            sorted(np.flatnonzero(places == places[i]).tolist(), key=heights_m.__getitem__) for i in mapped.chosen
        ]
        raised = [each[-1] for each in offers]
        if meets(mapped.shares, targets) or raised == mapped.chosen:
            return mapped
        if not meets((best := self._mapped(raised)).shares, targets):
            return mapped
        for i, old in enumerate(mapped.chosen[:_MOST_REPAIRS]):
            for lower in offers[i][offers[i].index(old) : -1]:
                if meets((trial := self._mapped([*best.chosen[:i], lower, *best.chosen[i + 1 :]])).shares, targets):
                    best = trial
                    break
        return best
