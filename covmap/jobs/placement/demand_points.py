"""Demand points: a sample of the fields with what each candidate would give there, as a cover problem."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from covmap.jobs.coverage.demand import Demand
from covmap.jobs.placement.cover import Choice, CoverProblem, Shares, meets
from covmap.radio.numbers import Floats

MOST_DEMAND_POINTS = 4000
"""Of areas and tracks together, and as many again of sensors."""
_LEAST_FOR_A_TYPE = 0.25  # of those
Whole = NDArray[np.int64]


def stratified_sample(demand: Demand, wanted: NDArray[np.bool_], apart: Whole) -> tuple[Whole, Whole]:
    """The rows that are picked, and for each wanted row the pick that stands for it.

    Few rows are all picked. Of more, one is picked from each square, in proportion to its share. Rows of another type
    or need, or that differ in `apart`, never stand for each other.
    """
    rows = np.flatnonzero(wanted)
    is_point = demand.is_point[rows]
    parts = demand.type_of[rows] * 2 + is_point
    kinds = demand.fields.devices.kind[demand.feature[rows]] * (apart.max(initial=0) + 1) + apart[rows]
    strata, count = np.arange(len(rows)), 0
    for part in np.unique(parts):
        own = np.flatnonzero(parts == part)
        alike = np.unique(parts[is_point == part % 2]).size
        most, side = MOST_DEMAND_POINTS * max(1 / alike, _LEAST_FOR_A_TYPE), 1.0
        stratum, kind = np.arange(len(own)), np.unique(kinds[own], return_inverse=True)[1]
        while stratum.max() + 1 > max(most, 4 * (kind.max() + 1) if kind.any() else 1):
            down, across = ((each[rows[own]] - each.min()) // side for each in (demand.rows, demand.cols))
            squares = (kind * (down.max() + 1) + down) * (across.max() + 1) + across
            stratum = np.unique(squares, return_inverse=True)[1]
            side *= max(1.1, ((stratum.max() + 1) / most) ** 0.5)
        strata[own], count = count + stratum, count + stratum.max() + 1
    order = np.lexsort((np.random.default_rng(0).exponential(size=len(rows)) / demand.type_shares[rows], strata))
    return rows[order[np.searchsorted(strata[order], np.arange(count))]], strata


def shares_of(demand: Demand, heard: NDArray[np.integer]) -> Shares:
    """Given how many masts each row of the demand hears."""
    needs = demand.min_gateways
    return np.array([demand.covered_fractions(heard >= np.minimum(needs, n + 1)) for n in range(needs.max(initial=1))])


@dataclass(frozen=True)
class DemandPoints:
    rows: Whole
    """Of the demand."""
    weights: Floats
    """The share of its type that each stands for."""
    heard: Whole
    """From how many of the plan's own masts."""
    margins_db: NDArray[np.float16]
    """From each candidate, and in a last row from the best of the plan's own sites."""
    upkeep: NDArray[np.float32]
    """Likewise, what batteries cost in the quote's years if that gateway is the best. No columns if they are free."""

    @property
    def covers(self) -> NDArray[np.bool_]:
        return self.margins_db[:-1] >= 0

    def upkeep_of(self, chosen: Choice) -> float:
        return float(self.upkeep[[*chosen, -1]].min(0).sum(dtype=float))

    @property
    def least_upkeep(self) -> float:
        return float(self.upkeep.min(0).sum(dtype=float))

    def where(self, kept: NDArray[np.bool_]) -> "DemandPoints":
        columns = self.rows[kept], self.weights[kept], self.heard[kept], self.margins_db[:, kept]
        return DemandPoints(*columns, self.upkeep[:, :0])

    def joined(self, other: "DemandPoints") -> "DemandPoints":
        return DemandPoints(*map(np.hstack, zip(vars(self).values(), vars(other).values(), strict=True)))

    def problem(self, demand: Demand, offer: CoverProblem) -> CoverProblem:
        """The candidates of `offer` on these points, which stand once for each level."""
        levels, types = np.arange(offer.shape[0])[:, None], offer.shape[1]
        needs = np.maximum(np.minimum(demand.min_gateways[self.rows], levels + 1) - self.heard, 0)
        return replace(
            offer,
            covers=np.tile(self.covers, len(levels)),
            weights=np.tile(self.weights, len(levels)),
            needs=needs.ravel(),
            groups=(levels * types + demand.type_of[self.rows]).ravel(),
        ).merged()


def refined(problem: CoverProblem, points: DemandPoints, types: Whole, chosen: Choice, targets: Shares) -> Choice:
    """Move, add or drop one gateway at a time for a lower total with batteries, then a lower penalty, then more margin.

    The margin is the one that the target's share of the lowest type has. `types` has each point's.
    """
    targets = np.minimum(targets, problem.shares(chosen))

    def margins_db(best_db: NDArray[np.float32]) -> Floats:
        """For each row of best margins. Their mean breaks ties."""
        lowest_db = np.full(len(best_db), np.inf)
        for number in np.flatnonzero(targets[0] > 0):
            own_db, weights = best_db[:, types == number], points.weights[types == number]
            order, rows = np.argsort(-own_db, 1), np.arange(len(own_db))
            last = (np.cumsum(weights[order], 1) >= targets[0, number] - 1e-9).argmax(1)
            lowest_db = np.minimum(lowest_db, own_db[rows, order[rows, last]])
        return lowest_db.clip(0, 200).round(1) + 1e-3 * best_db.clip(0, 50) @ points.weights / len(targets[0])

    def rank(choice: Choice) -> tuple[float, ...]:
        margin_db = margins_db(points.margins_db[[*choice, -1]].astype(np.float32).max(0, keepdims=True))[0]
        total = problem.cost(choice) + points.upkeep_of(choice)
        return round(total, 2), len(choice), round(problem.penalties[choice].sum(), 6), -round(margin_db, 4)

    def with_one_more(rest: Choice) -> Choice:
        works = np.flatnonzero(problem.is_free(rest) & meets(problem.shares_with_each(rest), targets))
        if not len(works):
            return chosen
        totals = problem.costs[works] + np.minimum(points.upkeep[works], points.upkeep[[*rest, -1]].min(0)).sum(1)
        works = works[totals <= totals.min() + 0.005]
        works = works[problem.penalties[works] <= problem.penalties[works].min() + 1e-7]
        had_db = points.margins_db[[*rest, -1]].astype(np.float32).max(0)
        parts = np.array_split(works, len(works) // 200 + 1)
        found_db = np.concatenate([margins_db(np.maximum(points.margins_db[part], had_db)) for part in parts])
        return [*rest, int(works[found_db.argmax()])]

    before = None
    while chosen != before:
        before = chosen
        for old in [*before, *[None] * bool(points.upkeep.size)]:
            rest = [each for each in chosen if each != old]
            chosen = min(
                chosen, with_one_more(rest), rest if meets(problem.shares(rest), targets) else chosen, key=rank
            )
    return chosen
