"""Partial set cover and maximal covering: a greedy search with interchange, then an integer programme for the proof."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from covmap.radio.numbers import Floats

Choice = list[int]

TOLERANCE = 1e-9
_PARTIAL_CREDIT = 0.3
"""To the greedy search, what a point is worth while it hears some of the gateways that it needs."""
_MOST_INTERCHANGES = 60
_SHARE_SCALE = 1e4  # lifts shares well above the solver's tolerance of 1e-6


@dataclass(frozen=True)
class CoverProblem:
    covers: NDArray[np.bool_]
    """Candidates by demand points."""
    shares: Floats
    needs: NDArray[np.int64]
    """How many more gateways each point must hear; 0 if existing sites do."""
    costs: Floats
    places: NDArray[np.int64]
    """Candidates at one place are its mast heights, of which one at most is built."""

    def share(self, chosen: Choice) -> float:
        return float(self.shares[self.covers[chosen].sum(0) >= self.needs].sum())

    def cost(self, chosen: Choice) -> float:
        return float(self.costs[chosen].sum())

    @cached_property
    def reachable(self) -> NDArray[np.bool_]:
        """The points that enough places can cover, at some height."""
        order = np.argsort(self.places)
        starts = np.flatnonzero(np.diff(self.places[order], prepend=-1))
        return np.logical_or.reduceat(self.covers[order], starts).sum(0) >= self.needs

    def merged(self) -> "CoverProblem":
        """The same problem with one point for all that have the same candidates and need."""
        keys = np.column_stack([np.packbits(self.covers & (self.needs > 0), axis=0).T, self.needs.astype(np.uint8)])
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        shares = np.bincount(group.ravel(), self.shares).astype(float)
        return CoverProblem(self.covers[:, first], shares, self.needs[first], self.costs, self.places)

    def gains(self, chosen: Choice, partial_credit: float = _PARTIAL_CREDIT) -> Floats:
        """What adding each candidate is worth; -1 where its place is taken."""
        lacking = self.needs - self.covers[chosen].sum(0)
        worth = self.shares * self.reachable * np.where(lacking == 1, 1, partial_credit * (lacking > 1))
        return np.where(np.isin(self.places, self.places[chosen]), -1, self._covers_as_numbers @ worth)

    @cached_property
    def _covers_as_numbers(self) -> sparse.csr_array:
        return sparse.csr_array(self.covers, dtype=float)


@dataclass(frozen=True)
class Solution:
    chosen: Choice
    bound: float
    """The least cost, or for a count the greatest share, that any choice could have."""
    is_optimal: bool


def greedy(problem: CoverProblem, target: float, most: int, by_cost: bool, start: Choice | None = None) -> Choice:
    """In the order of choosing, until the target or `most` is reached or nothing helps."""
    chosen = list(start or ())
    while len(chosen) < most and problem.share(chosen) < target - TOLERANCE:
        gains = problem.gains(chosen)
        if gains.max() <= 0:
            break
        # A free mast still counts for something, and of two equal ones the cheaper wins.
        price = problem.costs + 1e-6 * (problem.costs.max() or 1)
        chosen.append(int(np.argmax(gains / price ** (1 if by_cost else 1e-9))))
    return chosen


def interchanged(problem: CoverProblem, chosen: Choice, keep_cost: bool) -> Choice:
    """Teitz and Bart's interchange: swap one gateway at a time while that covers more, or as much for less."""
    chosen, changed = list(chosen), len(chosen) <= _MOST_INTERCHANGES
    while changed:
        changed = False
        for i, old in enumerate(chosen):
            gains = problem.gains(chosen[:i] + chosen[i + 1 :], partial_credit=0)
            if keep_cost:
                gains[problem.costs > problem.costs[old]] = -1
            best = np.flatnonzero(gains >= gains.max() - TOLERANCE * 1e-3)
            new = int(best[np.argmin(problem.costs[best])])
            if gains[new] > gains[old] + TOLERANCE or (
                gains[new] >= gains[old] and problem.costs[new] < problem.costs[old]
            ):
                chosen[i], changed = new, True
    return chosen


def pruned(problem: CoverProblem, chosen: Choice, target: float) -> Choice:
    """Without the gateways that the target can do without, the dearest first."""
    for candidate in sorted(chosen, key=lambda each: -problem.costs[each]):
        rest = [each for each in chosen if each != candidate]
        if problem.share(rest) >= target - TOLERANCE:
            chosen = rest
    return chosen


def repaired(problem: CoverProblem, chosen: Choice, target: float, may_move: bool) -> Choice:
    """Add, raise or move masts until the target is met or nothing helps, by the step that gains most for its cost."""
    chosen = list(chosen)
    least_price = 1e-6 * (problem.costs.max() or 1)
    while (short := target - problem.share(chosen)) > TOLERANCE:
        best_worth, best = 0.0, chosen
        for i in range(len(chosen) + 1):  # each mast's replacement, then one more mast
            rest, old = chosen[:i] + chosen[i + 1 :], chosen[i : i + 1]
            gains = problem.gains(rest, partial_credit=0 if old else _PARTIAL_CREDIT)
            if old:
                gains = (gains - gains[old]) * (may_move | (problem.places == problem.places[old]))
            prices = np.maximum(problem.costs - problem.cost(old), 0) + least_price * (1 if old else 2)
            worths = np.where(gains > TOLERANCE * 1e-3, np.minimum(gains, short) / prices, 0)
            if worths.max() > best_worth:
                best_worth, best = worths.max(), [*chosen[:i], int(worths.argmax()), *chosen[i + 1 :]]
        if best is chosen:
            break
        chosen = best
    return chosen


def least_cost_cover(problem: CoverProblem, target: float, time_limit_s: float) -> Solution:
    """The least cost that covers `target`. If no choice does, the greedy one that comes nearest."""
    starts = [greedy(problem, target, len(problem.costs), by_cost) for by_cost in (True, False)]
    trials = [pruned(problem, interchanged(problem, start, keep_cost=True), target) for start in starts]
    found = _integer_programme(problem, time_limit_s, target=target)
    if found.x is not None:
        trials.append(pruned(problem, _chosen_in(problem, found), target))
    chosen = min(
        trials, key=lambda each: (max(target - TOLERANCE - problem.share(each), 0), problem.cost(each), len(each))
    )
    chosen = pruned(problem, interchanged(problem, chosen, keep_cost=True), min(target, problem.share(chosen)))

    least = problem.costs.min() if problem.share([]) < target - TOLERANCE else 0.0
    bound = max(least, _dual_bound(found) * (problem.costs.max() or 1))
    if (problem.costs % 1 == 0).all():
        bound = math.ceil(bound - 1e-6 * max(problem.costs.max(), 1))
    bound = min(max(bound, least), problem.cost(chosen))
    is_met = problem.share(chosen) >= target - TOLERANCE
    return Solution(chosen, bound, is_met and problem.cost(chosen) <= bound * (1 + 1e-6))


def maximal_cover(problem: CoverProblem, count: int, time_limit_s: float) -> Solution:
    """The greatest share that `count` gateways cover."""
    trials = [interchanged(problem, greedy(problem, 1, count, by_cost=False), keep_cost=False)]
    found = _integer_programme(problem, time_limit_s, count=count)
    if found.x is not None:
        trials.append(interchanged(problem, _chosen_in(problem, found), keep_cost=False))
    chosen = max(trials, key=lambda each: (round(problem.share(each), 9), -problem.cost(each)))
    share = problem.share(chosen)
    most = problem.share([]) - _dual_bound(found) / _SHARE_SCALE
    bound = max(min(most, float(problem.shares[problem.reachable].sum())), share)
    return Solution(pruned(problem, chosen, share), bound, bound - share < 1e-6)


def _integer_programme(
    problem: CoverProblem, time_limit_s: float, target: float | None = None, count: int = 0
) -> OptimizeResult:
    """x says which candidates are built, and y which points are covered: need·y ≤ the x that cover it."""
    open_points = problem.reachable & (problem.needs > 0)
    if time_limit_s <= 0 or not open_points.any():
        return OptimizeResult(x=None)
    needs, shares = problem.needs[open_points], problem.shares[open_points] * _SHARE_SCALE
    candidates, no_x, no_y = len(problem.costs), np.zeros(len(problem.costs)), np.zeros(len(needs))
    hearing = sparse.hstack(
        [sparse.csr_array(problem.covers[:, open_points].T, dtype=float), -sparse.diags_array(1.0 * needs)]
    )
    shape = problem.places.max() + 1, candidates + len(needs)
    one_mast = sparse.csr_array((no_x + 1, (problem.places, np.arange(candidates))), shape)
    if target is None:
        objective, goal = np.append(no_x, -shares), LinearConstraint(np.append(no_x + 1, no_y), ub=count)
    else:
        objective = np.append(problem.costs / (problem.costs.max() or 1), no_y)
        goal = LinearConstraint(np.append(no_x, shares), lb=(target - TOLERANCE - problem.share([])) * _SHARE_SCALE)
    return milp(
        objective,
        constraints=[LinearConstraint(hearing, lb=0), LinearConstraint(one_mast, ub=1), goal],
        integrality=np.append(no_x + 1, needs > 1),  # with a need of 1, y comes out whole by itself
        bounds=Bounds(0, np.append(~_dominated(problem, open_points), no_y + 1)),
        options={"time_limit": time_limit_s, "mip_rel_gap": 0},
    )


def _dominated(problem: CoverProblem, open_points: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Candidates that the best choice can do without, since another covers all they do for no more."""
    covers = problem.covers[:, open_points].astype(np.float32)
    sizes = covers.sum(1)
    dominated = sizes == 0
    if problem.needs.max() > 1:  # then both of a pair may be wanted
        return dominated
    rank = np.empty(len(sizes), int)
    rank[np.lexsort((problem.costs, -sizes))] = range(len(sizes))
    is_alone = np.bincount(problem.places)[problem.places] == 1
    for chunk in np.array_split(np.arange(len(sizes)), len(sizes) // 500 + 1):
        better = (covers[chunk] @ covers.T == sizes[chunk, None]) & (rank < rank[chunk, None])
        # The other's place must be free to take it: it has one height only, or is this very place.
        better &= (problem.costs <= problem.costs[chunk, None]) & (
            is_alone | (problem.places == problem.places[chunk, None])
        )
        dominated[chunk] |= better.any(1)
    return dominated


def _chosen_in(problem: CoverProblem, found: OptimizeResult) -> Choice:
    return np.flatnonzero(found.x[: len(problem.costs)] > 0.5).tolist()


def _dual_bound(found: OptimizeResult) -> float:
    bound = found.get("mip_dual_bound")
    return float(bound) if bound is not None and math.isfinite(bound) else -math.inf


_MORE_ON_THE_CURVE = 3
_MOST_CURVE_INTERCHANGES = 20


def count_curve(problem: CoverProblem, chosen: Choice, share: float, existing: int) -> list[dict[str, Any]]:
    """A point for each number of gateways, whatever they cost. `share` is what the map of `chosen` covers."""
    shares = [
        problem.share(each) for each in _greedy_sequence(problem, len(chosen) + _MORE_ON_THE_CURVE, by_cost=False)
    ]
    shares += [shares[-1]] * (len(chosen) + 1 - len(shares))
    shares[len(chosen)] = share
    return [{"gateways": existing + i, "covered_fraction": each} for i, each in enumerate(shares)]


def cost_curve(problem: CoverProblem, chosen: Choice, share: float, existing: int) -> list[dict[str, Any]]:
    """The best choice found for each cost, cheapest first. Each covers more than the one before."""
    longest = len(chosen) + _MORE_ON_THE_CURVE
    extended = greedy(problem, 1, longest, True, chosen)
    choices = [extended[:count] for count in range(len(extended) + 1)]
    choices += [*_greedy_sequence(problem, longest, by_cost=True), *_greedy_sequence(problem, longest, by_cost=False)]
    cost = problem.cost(chosen)
    points = [(problem.cost(each), problem.share(each), len(each)) for each in choices]
    # These are estimates from the demand points. Where one contradicts the full map of the choice, the map is right.
    points = [each for each in points if each[0] > cost or (each[0] < cost and each[1] < share - TOLERANCE)]
    curve: list[dict[str, Any]] = []
    for price, covered, count in sorted([*points, (cost, share, len(chosen))], key=lambda each: (each[0], -each[1])):
        if not curve or covered > curve[-1]["covered_fraction"] + TOLERANCE:
            curve.append({"cost": price, "gateways": existing + count, "covered_fraction": covered})
    return curve


def _greedy_sequence(problem: CoverProblem, longest: int, by_cost: bool) -> list[Choice]:
    """A good choice of 0, 1, 2, ... gateways, for as long as more help."""
    choices: list[Choice] = [[]]
    for count in range(1, longest + 1):
        more = greedy(problem, 1, count, by_cost, choices[-1])
        if len(more) < count:
            break
        choices.append(interchanged(problem, more, keep_cost=by_cost) if count <= _MOST_CURVE_INTERCHANGES else more)
    return choices
