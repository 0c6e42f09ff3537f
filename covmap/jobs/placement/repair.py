"""Mending a choice that meets the target on the demand points, but not on the map."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from covmap.jobs.coverage.coverage_map import CoverageMap
from covmap.jobs.coverage.demand import Demand
from covmap.jobs.placement import solver

_MOST_REPAIRS = 20


@dataclass(frozen=True)
class Repair:
    problem: solver.CoverProblem
    """Not merged: its points are the rows `point_rows` of the demand."""
    point_rows: NDArray[np.int64]
    demand: Demand
    heights_m: list[float]
    """Of each candidate."""
    mapped: Callable[[solver.Choice], CoverageMap]
    uncovered_problem: Callable[[NDArray[np.uint16]], solver.CoverProblem]
    """For the rows of the demand that hear too few masts, given how many each row hears."""

    def of(
        self, chosen: solver.Choice, coverage: CoverageMap, target: float
    ) -> tuple[solver.Choice, CoverageMap, float | None]:
        """While the map falls short, raise, move or add masts for the cells that it leaves dark.

        Also returns the most that any choice could cover, if the target stays out of reach.
        """
        rest, may_move, most = None, True, None
        for _ in range(_MOST_REPAIRS):
            if _share(coverage) >= target - solver.TOLERANCE:
                break
            if rest is None:
                rest = self._as_mapped(chosen, coverage)
                most = float(rest.shares[rest.reachable].sum())
            trial = solver.repaired(rest, chosen, target, may_move)
            if trial == chosen:
                break
            if _share(mapped := self.mapped(trial)) > _share(coverage):
                chosen, coverage, rest = trial, mapped, None
            elif may_move:  # a move may darken cells that no point stands for
                may_move = False
            else:  # the profiles promise what the map does not give
                rest = replace(rest, covers=rest.covers.copy())
                rest.covers[list(set(trial) - set(chosen))] = False
        if _share(coverage) < target - solver.TOLERANCE:
            chosen, coverage = self._raised(chosen, coverage, target)
        return chosen, coverage, None if _share(coverage) >= target - solver.TOLERANCE else most

    def _as_mapped(self, chosen: solver.Choice, coverage: CoverageMap) -> solver.CoverProblem:
        """The problem with the map's word on the choice: its dark cells, and the old points for the covered ones."""
        heard = self.demand.servers(coverage.scene, coverage.store).site_count
        problem, needed = self.problem, coverage.scene.plan.area.min_gateways
        is_dark = heard < needed
        lit = ~is_dark[self.point_rows] & (problem.covers[chosen].sum(0) >= problem.needs)
        lit_shares = problem.shares[lit] * _share(coverage) / (problem.shares[lit].sum() or 1)
        if not is_dark.any():
            return replace(problem, covers=problem.covers[:, lit], shares=lit_shares, needs=problem.needs[lit])
        dark = self.uncovered_problem(heard)
        dark.covers[chosen] &= dark.covers[chosen].sum(0) <= needed - dark.needs  # no more than the map hears
        return replace(
            problem,
            covers=np.hstack([problem.covers[:, lit], dark.covers]),
            shares=np.append(lit_shares, dark.shares),
            needs=np.append(problem.needs[lit], dark.needs + dark.covers[chosen].sum(0)),
        )

    def _raised(self, chosen: solver.Choice, coverage: CoverageMap, target: float) -> tuple[solver.Choice, CoverageMap]:
        """Higher masts, if they meet the target. At the very edge of coverage only the map can tell."""
        places, heights_m = self.problem.places, self.heights_m
        offers = [sorted(np.flatnonzero(places == places[i]).tolist(), key=heights_m.__getitem__) for i in chosen]
        raised = [each[-1] for each in offers]
        if raised == chosen or _share(best := self.mapped(raised)) < target - solver.TOLERANCE:
            return chosen, coverage
        for i, old in enumerate(chosen[:_MOST_REPAIRS]):
            for lower in offers[i][offers[i].index(old) : -1]:
                trial = [*raised[:i], lower, *raised[i + 1 :]]
                if _share(mapped := self.mapped(trial)) >= target - solver.TOLERANCE:
                    raised, best = trial, mapped
                    break
        return raised, best


def _share(coverage: CoverageMap) -> float:
    return coverage.result.covered_fraction or 0.0
