"""Partial set cover with several targets, and its heuristics: greedy choice, interchange, and exchange of pairs."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from covmap.radio.numbers import Floats

Choice = list[int]
Shares = Floats
"""What is covered, by level and device type. Level 0 is by one gateway, and the last by all that a device needs."""
Worth = Callable[[Shares], Floats]

TOLERANCE = 1e-9
LEAST_SAVING = 1e-5
_MOST_INTERCHANGED, _MOST_EXCHANGED = 60, 8  # gateways in a choice
_MOST_PAIRED = 2000  # candidates


@dataclass(frozen=True)
class CoverProblem:
    covers: NDArray[np.bool_]
    """Candidates by demand points."""
    weights: Floats
    """Each point's share of its group."""
    needs: NDArray[np.int64]
    """How many more gateways each point must hear; 0 if the plan's own sites do."""
    groups: NDArray[np.int64]
    """Each point's flat index in `Shares`."""
    shape: tuple[int, int]
    """Of `Shares`."""
    costs: Floats
    places: NDArray[np.int64]
    """Candidates at one place are its mast heights, of which one at most is built."""
    penalties: Floats
    """Of two choices of equal cost, that with the lower sum of these is better."""
    outlays: Floats
    most_outlay: float = math.inf
    """A budget or a count, which the sum of a choice's `outlays` may not pass."""

    def shares(self, chosen: Choice) -> Shares:
        return self._summed(self.lacking(chosen) <= 0)

    def lacking(self, chosen: Choice) -> NDArray[np.int64]:
        return self.needs - self.covers[chosen].sum(0)

    def cost(self, chosen: Choice) -> float:
        return float(self.costs[chosen].sum())

    def spare(self, chosen: Choice) -> float:
        return self.most_outlay * (1 + 1e-12) - float(self.outlays[chosen].sum())

    def rank(self, chosen: Choice, targets: Shares) -> tuple[float, ...]:
        """Lower is better."""
        short = np.maximum(targets - TOLERANCE - self.shares(chosen), 0).sum(1)
        penalty = round(self.penalties[chosen].sum(), 6)
        return (self.spare(chosen) < 0, *short.tolist(), round(self.cost(chosen), 6), len(chosen), penalty)

    def is_free(self, chosen: Choice) -> NDArray[np.bool_]:
        """The candidates that could be added."""
        return ~np.isin(self.places, self.places[chosen]) & (self.outlays <= self.spare(chosen))

    def shares_with_each(self, chosen: Choice) -> Shares:
        """With a first axis for the candidate that is added."""
        return self.shares(chosen) + self.heard_by_each(self.lacking(chosen) == 1).reshape(-1, *self.shape)

    def heard_by_each(self, points: NDArray[np.bool_]) -> Floats:
        """Candidates by groups: the weight of those points that each covers."""
        weights = np.zeros((len(self.weights), math.prod(self.shape)))
        weights[np.arange(len(weights)), self.groups] = self.weights * points
        return self._sparse_covers @ weights

    @cached_property
    def is_reachable(self) -> NDArray[np.bool_]:
        """The points that enough places can cover, at some height."""
        order = np.argsort(self.places)
        starts = np.flatnonzero(np.diff(self.places[order], prepend=-1))
        return np.logical_or.reduceat(self.covers[order], starts).sum(0) >= self.needs

    @property
    def reachable(self) -> Shares:
        return self._summed(self.is_reachable)

    def merged(self) -> "CoverProblem":
        """The same problem with one point for all that have the same candidates, need and group."""
        bits = np.ascontiguousarray(np.packbits(self.covers & (self.needs > 0), axis=0).T)
        patterns = np.unique(bits.view(f"V{bits.shape[1]}").ravel(), return_inverse=True)[1]
        keys = np.column_stack([patterns, self.needs, self.groups])
        _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        covers, weights = (
            np.ascontiguousarray(self.covers[:, first]),
            np.bincount(same.ravel(), self.weights).astype(float),
        )
        return replace(self, covers=covers, weights=weights, needs=self.needs[first], groups=self.groups[first])

    def among(self, kept: NDArray[np.intp]) -> "CoverProblem":
        """With only those candidates."""
        names = "covers", "costs", "places", "penalties", "outlays"
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def _summed(self, points: NDArray[np.bool_]) -> Shares:
        return np.bincount(self.groups, self.weights * points, math.prod(self.shape)).astype(float).reshape(self.shape)

    @cached_property
    def _sparse_covers(self) -> sparse.csr_array:
        return sparse.csr_array(self.covers, dtype=float)


def meets(shares: Shares, targets: Shares) -> NDArray[np.bool_]:
    return np.asarray((shares >= targets - TOLERANCE).all((-2, -1)))


def towards(targets: Shares) -> Worth:
    """Coverage past a target counts for a little: it lets a gateway be spared, or leads on to the next level."""
    return lambda shares: (np.minimum(shares, targets) + 1e-3 * shares).sum((-2, -1))


def greedy(problem: CoverProblem, targets: Shares, most: int, prices: Floats | None, start: Choice) -> Choice:
    """Add what gains most for its price, until the targets or `most` gateways are reached or nothing helps."""
    chosen, worth = list(start), towards(targets)
    # A free mast still counts for something, and with no prices the cheaper of two equal ones wins.
    prices = _above_zero(problem.costs) ** 1e-9 if prices is None else _above_zero(prices)
    while len(chosen) < most and not meets(shares := problem.shares(chosen), targets):
        gains = (worth(problem.shares_with_each(chosen)) - worth(shares)) * problem.is_free(chosen)
        if gains.max() <= 1e-15:
            break
        chosen.append(int(np.argmax(gains / prices)))
    return chosen


def _above_zero(prices: Floats) -> Floats:
    return prices + 1e-6 * (prices.max() or 1)


def interchanged(problem: CoverProblem, chosen: Choice, worth: Worth, keep_cost: bool) -> Choice:
    """Teitz and Bart's interchange: swap one gateway at a time while that is worth more, or as much for less."""
    chosen, changed, costs = list(chosen), len(chosen) <= _MOST_INTERCHANGED, problem.costs
    while changed:
        changed = False
        for i, old in enumerate(chosen):
            rest = chosen[:i] + chosen[i + 1 :]
            worths = worth(problem.shares_with_each(rest))
            is_allowed = problem.is_free(rest) & (costs <= (costs[old] if keep_cost else math.inf))
            is_allowed[old] = True
            best = np.flatnonzero(is_allowed & (worths >= worths[is_allowed].max() - 1e-14))
            new = int(best[np.argmin(costs[best])])
            if worths[new] > worths[old] + 1e-13 or (worths[new] >= worths[old] and costs[new] < costs[old]):
                chosen[i], changed = new, True
    return chosen


def pruned(problem: CoverProblem, chosen: Choice, targets: Shares) -> Choice:
    """Without the gateways that add nothing towards the targets, the dearest first."""
    targets = np.minimum(targets, problem.shares(chosen))
    for candidate in sorted(chosen, key=lambda each: -problem.costs[each]):
        if meets(problem.shares(rest := [each for each in chosen if each != candidate]), targets):
            chosen = rest
    return chosen


def quick_cover(problem: CoverProblem, targets: Shares) -> Choice:
    """A cheap choice that meets the targets, or else comes near."""
    starts = (greedy(problem, targets, len(problem.costs), prices, []) for prices in (problem.costs, None))
    trials = [pruned(problem, interchanged(problem, start, towards(targets), True), targets) for start in starts]
    return min(trials, key=lambda each: problem.rank(each, targets))


def completed(
    problem: CoverProblem, kept: Choice, targets: Shares, most_cost: float, pool: NDArray[np.intp] | None = None
) -> tuple[Choice | None, bool]:
    """The best way to meet the targets for at most that cost by adding up to two, and whether every way was tried."""
    short, lacking = (targets - TOLERANCE - problem.shares(kept)).ravel(), problem.lacking(kept)
    if (short <= 0).all():
        return kept, True
    most_cost += 1e-6 - problem.cost(kept)
    pool = np.arange(len(problem.costs)) if pool is None else pool
    pool = pool[(problem.is_free(kept) & (problem.costs <= most_cost))[pool]]
    is_open = (lacking > 0) & (lacking <= 2)
    heard = problem.heard_by_each(is_open)  # two gain no more than the sum of what each hears
    has_partner = problem.costs[pool] + problem.costs[pool].min(initial=math.inf) <= most_cost
    partners_best = heard[pool[has_partner]].max(0, initial=0)
    pool = pool[(heard[pool] + partners_best * has_partner[:, None] >= short).all(1)]
    is_complete, pool = len(pool) <= _MOST_PAIRED, pool[np.argsort(-heard[pool].sum(1), kind="stable")[:_MOST_PAIRED]]

    def of_pairs(values: Floats) -> Floats:
        """The sum for each two candidates, and on the diagonal each one's own."""
        return values[:, None] + values - np.diag(values)

    is_single = np.eye(len(pool), dtype=bool)
    costs, outlays = of_pairs(problem.costs[pool]), of_pairs(problem.outlays[pool])
    works = (costs <= most_cost) & (outlays <= problem.spare(kept))
    works &= is_single | (problem.places[pool, None] != problem.places[pool])
    for group in np.flatnonzero(short > 0):
        points = np.flatnonzero(is_open & (problem.groups == group))
        covers, weights = problem.covers[pool][:, points].astype(float), problem.weights[points]
        is_last = lacking[points] == 1
        # A point that both hear counts once if it lacks one gateway, and only then if it lacks two.
        by_both = (covers * np.where(is_last, -weights, weights)) @ covers.T
        works &= of_pairs(covers @ (weights * is_last)) + by_both * ~is_single >= short[group]
    if not works.any():
        return None, is_complete
    for values in (costs, ~is_single, of_pairs(problem.penalties[pool])):
        works &= values <= values[works].min() + 1e-7
    return kept + np.unique(pool[np.argwhere(works)[0]]).tolist(), is_complete


def cheapest_three(
    problem: CoverProblem, targets: Shares, most_cost: float, deadline: float
) -> tuple[Choice | None, bool]:
    """As `completed`, for up to three: branch and bound on the one of them that hears most."""
    heard = problem.heard_by_each(problem.needs > 0).sum(1)
    short = np.maximum(targets - TOLERANCE - problem.shares([]), 0).sum()
    order, best, is_complete = np.argsort(-heard, kind="stable"), None, True
    for i, first in enumerate(order[3 * heard[order] >= short].tolist()):
        if time.monotonic() > deadline:
            return best, False
        if problem.costs[first] <= most_cost and problem.spare([first]) >= 0:
            trial, is_exact = completed(problem, [first], targets, most_cost, order[i + 1 :])
            is_complete &= is_exact
            if trial is not None:
                best, most_cost = trial, problem.cost(trial) - LEAST_SAVING
    return best, is_complete


def exchanged(problem: CoverProblem, chosen: Choice, targets: Shares, deadline: float) -> Choice:
    """Replace two gateways at a time while that ranks better. So a choice of one or two becomes the best such."""
    while len(chosen) <= _MOST_EXCHANGED and time.monotonic() < deadline:
        for kept in combinations(chosen, max(len(chosen) - 2, 0)):
            trial, _ = completed(problem, list(kept), targets, problem.cost(chosen))
            if trial is not None and problem.rank(trial, targets) < problem.rank(chosen, targets):
                chosen = pruned(problem, trial, targets)
                break
        else:
            break
    return chosen


def repaired(problem: CoverProblem, chosen: Choice, targets: Shares, may_move: bool) -> Choice:
    """Add, raise or move masts until the targets are met or nothing helps, by the step that gains most for its cost."""
    least_price = 1e-6 * (problem.costs.max() or 1)
    while not meets(shares := problem.shares(chosen), targets):
        best_worth, best, met = 0.0, chosen, np.minimum(shares, targets)
        for i in range(len(chosen) + 1):  # each mast's replacement, then one more mast
            rest, old = chosen[:i] + chosen[i + 1 :], chosen[i : i + 1]
            after = problem.shares_with_each(rest)
            gains = (np.minimum(after, targets) - met).sum((1, 2)) * meets(after, met) * problem.is_free(rest)
            if old and not may_move:
                gains *= problem.places == problem.places[old]
            prices = np.maximum(problem.costs - problem.cost(old), 0) + least_price * (2 - len(old))
            prices *= 1 + 1e-3 * problem.penalties
            worths = np.where(gains > TOLERANCE * 1e-3, gains / prices, 0)
            if worths.max() > best_worth:
                best_worth, best = worths.max(), [*chosen[:i], int(worths.argmax()), *chosen[i + 1 :]]
        if best is chosen:
            break
        chosen = best
    return chosen


def by_marginal_gain(problem: CoverProblem, chosen: Choice) -> Choice:
    """In the order in which to build them."""
    ordered: Choice = []
    while rest := [each for each in chosen if each not in ordered]:
        ordered.append(rest[int(problem.shares_with_each(ordered)[rest].sum((1, 2)).argmax())])
    return ordered
