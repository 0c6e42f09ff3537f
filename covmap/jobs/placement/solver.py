"""The least cost for a target, and the most coverage for a budget, each with a proof where one can be had."""

import ctypes
import math
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from covmap.jobs.placement.cover import (
    LEAST_SAVING,
    TOLERANCE,
    Choice,
    CoverProblem,
    Shares,
    cheapest_three,
    exchanged,
    greedy,
    interchanged,
    meets,
    pruned,
    quick_cover,
    towards,
)
from covmap.radio.numbers import Floats

_SHARE_SCALE = 1e4  # lifts shares well above the solver's tolerance of 1e-6
_MEAN_WEIGHT = 1e-4
"""Beside the lowest type's share, the mean of all only breaks ties."""


@dataclass(frozen=True)
class Solution:
    chosen: Choice
    bound: float
    """The least cost, or from `maximal_cover` the greatest share, that any choice could have."""
    eased_bound: float = 0.0
    """The least cost with the slack taken off every target."""


def least_cost_cover(
    problem: CoverProblem, targets: Shares, time_limit_s: float, slack: float = 0.0, start: Choice | None = None
) -> Solution:
    """The cheapest choice that meets the targets. If none does, one that comes near."""
    deadline = time.monotonic() + time_limit_s

    def best_of(*trials: Choice | None) -> Choice:
        return min((each for each in trials if each is not None), key=lambda each: problem.rank(each, targets))

    chosen = exchanged(problem, best_of(start, quick_cover(problem, targets)), targets, deadline)
    bounds = [0.0]
    # A bound for the eased targets holds for the true ones too, so the first proof is often the only one.
    for eased, part in ((targets - slack, 0.25), (targets, 1)) if slack else ((targets, 1),):
        known_cost = problem.cost(chosen) if meets(problem.shares(chosen), targets) else math.inf
        if bounds[-1] >= known_cost * (1 - 1e-6):
            break
        found, bound = _proof(problem, eased, known_cost, (deadline - time.monotonic()) * part)
        bounds.append(max(bound, bounds[-1]))
        if found is not None:
            chosen = best_of(chosen, pruned(problem, interchanged(problem, found, towards(targets), True), targets))

    unpenalised = np.flatnonzero(problem.penalties < 1)
    if problem.penalties[chosen].max(initial=0) >= 1 and len(unpenalised):
        fewer = problem.among(unpenalised)
        if meets(fewer.reachable, targets):
            chosen = best_of(
                chosen, unpenalised[exchanged(fewer, quick_cover(fewer, targets), targets, deadline)].tolist()
            )
        chosen = exchanged(problem, chosen, targets, deadline)
    return Solution(chosen, min(bounds[-1], problem.cost(chosen)), bounds[:2][-1])


def _proof(problem: CoverProblem, targets: Shares, known_cost: float, limit_s: float) -> tuple[Choice | None, float]:
    """The best choice found, and a lower bound. Trying every three settles most farms sooner than the programme."""
    if meets(problem.shares([]), targets):
        return [], 0.0
    found, bound, deadline = None, float(problem.costs.min()), time.monotonic() + limit_s
    four_cheapest = float(np.sort(problem.costs)[:4].sum()) if len(problem.costs) > 3 else math.inf
    if limit_s > 0 and bound < known_cost <= four_cheapest:
        found, is_complete = cheapest_three(problem, targets, known_cost - LEAST_SAVING, deadline - limit_s / 2)
        if is_complete:
            return found, known_cost if found is None else problem.cost(found)
    if bound < known_cost and (limit_s := deadline - time.monotonic()) > 0:
        outcome = _integer_programme(problem, targets, limit_s)
        found, bound = outcome.chosen or found, max(bound, outcome.bound)
        if (problem.costs % 1 == 0).all():
            bound = math.ceil(bound - 1e-6 * max(problem.costs.max(), 1))
    return found, bound


def maximal_cover(problem: CoverProblem, time_limit_s: float) -> Solution:
    """The greatest share of the lowest type within the problem's `most_outlay`, level after level."""
    deadline, (levels, _), reachable = time.monotonic() + time_limit_s, problem.shape, problem.reachable

    def by_level(shares: Shares) -> Floats:
        return shares.min(-1) + _MEAN_WEIGHT * shares.mean(-1)

    def best_from(*starts: Choice) -> Choice:
        def worth(shares: Shares) -> Floats:
            return by_level(shares) @ 1e-5 ** np.arange(levels)

        trials = [*starts, *(interchanged(problem, start, worth, False) for start in starts)]
        return max(trials, key=lambda each: (*by_level(problem.shares(each)).round(11), -problem.cost(each)))

    most = len(problem.costs)
    chosen = best_from(*(greedy(problem, reachable, most, prices, []) for prices in (problem.outlays, None)))
    for level in range(levels):
        shares, bound = problem.shares(chosen), float(reachable[level].min())
        limit_s = (deadline - time.monotonic()) / (levels - level)
        if limit_s > 0 and not meets(shares[[level]], reachable[[level]]):
            outcome = _integer_programme(problem, shares * (np.arange(levels) < level)[:, None], limit_s, level)
            if outcome.chosen and problem.spare(outcome.chosen) >= 0:
                chosen = best_from(chosen, outcome.chosen)
            bound = 0 if outcome.is_proved else min(bound, outcome.bound / (1 + _MEAN_WEIGHT))
    shares = problem.shares(chosen)
    return Solution(pruned(problem, chosen, shares), max(bound, float(shares[-1].min())))


class _Outcome(NamedTuple):
    chosen: Choice | None
    bound: float
    is_proved: bool


def _integer_programme(problem: CoverProblem, targets: Shares, limit_s: float, level: int | None = None) -> _Outcome:
    """Meet the targets at the least cost, or with the greatest lowest share z at that `level`.

    x says which candidates are built, and y which points are covered: need·y ≤ the x that cover it.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    points = np.flatnonzero(problem.is_reachable & (problem.needs > 0))
    count, needs, types = len(problem.costs), problem.needs[points], problem.shape[1]
    x, y, z = np.arange(count), count + np.arange(len(points)), count + len(points)

    def matrix(values: Floats, rows: NDArray[np.int64], cols: NDArray[np.int64], height: int) -> sparse.csr_array:
        return sparse.csr_array((values, (rows, cols)), (height, z + 1))

    point, candidate = np.nonzero(problem.covers[:, points].T)
    hearing = matrix(np.ones(len(point)), point, candidate, len(y)) - matrix(needs.astype(float), y - count, y, len(y))
    gains = matrix(problem.weights[points] * _SHARE_SCALE, problem.groups[points], y, targets.size)
    had = problem.shares([]).ravel() * _SHARE_SCALE
    constraints = [
        LinearConstraint(hearing, lb=0),
        LinearConstraint(matrix(np.ones(count), problem.places, x, problem.places.max() + 1), ub=1),
        LinearConstraint(gains, lb=(targets.ravel() - TOLERANCE) * _SHARE_SCALE - had),
        LinearConstraint(matrix(problem.outlays, 0 * x, x, 1), ub=problem.spare([])),
    ]
    objective = np.zeros(z + 1)
    if level is None:
        unit, offset = problem.costs.max() or 1, 0.0
        objective[x] = problem.costs / unit
    else:
        own = np.arange(types) + level * types
        lowest = matrix(np.ones(types), np.arange(types), np.full(types, z), types)
        constraints.append(LinearConstraint(gains[own] - lowest, lb=-had[own]))
        objective -= _MEAN_WEIGHT * gains[own].sum(0) / types + (np.arange(z + 1) == z)
        unit, offset = -1 / _SHARE_SCALE, _MEAN_WEIGHT * had[own].mean() / _SHARE_SCALE
    with _OUTPUT.without_highs():
        found = milp(
            objective,
            constraints=constraints,
            integrality=np.concatenate([np.ones(count), needs > 1, [0]]),  # with a need of 1, y is whole by itself
            bounds=Bounds(0, np.concatenate([~_dominated(problem, points), np.ones(len(y)), [_SHARE_SCALE]])),
            options={"time_limit": limit_s, "mip_rel_gap": 0},
        )
    dual = found.get("mip_dual_bound")
    bound = (dual if dual is not None and math.isfinite(dual) else -math.inf) * unit + offset
    chosen = None if found.x is None else np.flatnonzero(found.x[x] > 0.5).tolist()
    return _Outcome(chosen, float(bound), found.status == 0)


def _dominated(problem: CoverProblem, points: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Candidates that the best choice can do without, since another covers all they do for no more."""
    covers = problem.covers[:, points].astype(np.float32)
    sizes = covers.sum(1)
    dominated = sizes == 0
    if problem.needs.max() > 1:  # then both of a pair may be wanted
        return dominated
    rank = np.empty(len(sizes), int)
    rank[np.lexsort((problem.costs, -sizes))] = range(len(sizes))
    is_alone = np.bincount(problem.places)[problem.places] == 1
    for chunk in np.array_split(np.arange(len(sizes)), len(sizes) // 500 + 1):
        better = (covers[chunk] @ covers.T == sizes[chunk, None]) & (rank < rank[chunk, None])
        better &= (problem.costs <= problem.costs[chunk, None]) & (problem.outlays <= problem.outlays[chunk, None])
        # The other's place must be free to take it: it has one height only, or is this very place.
        better &= is_alone | (problem.places == problem.places[chunk, None])
        dominated[chunk] |= better.any(1)
    return dominated


class _StandardOutput:
    """HiGHS 1.12 prints a debugging line from C, whatever its options. What other threads print meanwhile is kept."""

    def __init__(self) -> None:
        self._lock, self._solves, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def without_highs(self) -> Iterator[None]:
        with self._lock, suppress(OSError):  # a program with no console has no standard output
            self._solves += 1
            if self._solves == 1:
                held = self._undo.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                self._undo.callback(self._restore, os.dup(1), held)
                os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            with self._lock:
                self._solves -= 1
                if not self._solves:
                    self._undo.close()

    @staticmethod
    def _restore(original: int, held: IO[bytes]) -> None:
        with suppress(OSError):
            ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
        os.dup2(original, 1)
        held.seek(0)
        with os.fdopen(original, "wb") as output:
            output.writelines(line for line in held if not line.startswith(b"Highs"))


_OUTPUT = _StandardOutput()
