"""The preview of a drag: the moving mast on coarser cells, over the rest of the map, which is folded once."""

import math
import time
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from covmap.engine.best_server import BestServer
from covmap.geo.grid import Grid
from covmap.jobs.coverage.spots import best_servers
from covmap.planner.live.mapper import Blocks, IncrementalMapper, Outcome
from covmap.planner.live.pictures import PREVIEW_PIXELS, Canvas, Viewport, coarser
from covmap.scene.backhaul import hops_from
from covmap.scene.mast_coverage import MastCoverage, cover_mast
from covmap.scene.scene import refuse_sites_off
from covmap.tables.network.gateways import Site

_FINEST_CELLS, _COARSEST_CELLS = 150, 45
"""Along the radius."""
_MAX_SWEEP_S = 0.05
_MOST_SAMPLES, _MOST_PATHS = 40_000, 200


class Drag:
    def __init__(self, mapper: IncrementalMapper, outcome: Outcome, numbers: Sequence[int], viewport: Viewport) -> None:
        """The sites with those `numbers` move. Any others of their mast stay behind, and are drawn as they were."""
        assert outcome.scene and outcome.map and outcome.grid
        self.outcome, self.numbers, self.viewport = outcome, tuple(numbers), viewport
        self._scene, self._map = outcome.scene, outcome.map
        rest = mapper.rest_of(outcome, [key for key in outcome.masts if set(key[0]) <= set(numbers)])
        self._canvas = Canvas.of(outcome.grid, viewport, PREVIEW_PIXELS)
        self._background = self._canvas and self._canvas.sampled(rest)
        self._radius_cells = outcome.radius_m / self._scene.lattice.cell_x
        self._share = _ShareEstimate(outcome, rest, numbers) if outcome.demand and len(outcome.demand.rows) else None

    def preview(self, places: Sequence[tuple[float, float]], resolution: "PreviewResolution") -> dict[str, Any]:
        """With each of the moving sites at its (lat, lon)."""
        sectors = [
            replace(self._scene.sites[number - 1], lat=lat, lon=lon)
            for number, (lat, lon) in zip(self.numbers, places, strict=True)
        ]
        refuse_sites_off(self._scene.terrain, sectors)
        start_s, start_cpu_s = time.perf_counter(), time.process_time()
        stride = resolution.stride(self._radius_cells)
        found = cover_mast(
            replace(self._scene, lattice=coarser(self._scene.lattice, stride)), sectors, self.outcome.radius_m
        )
        resolution.learn(min(time.perf_counter() - start_s, time.process_time() - start_cpu_s))  # waiting is not work
        picture = None
        if self._canvas and self._background:
            servers = deepcopy(self._background)
            if part := self._canvas.cells_of(found.grid, found.servers):
                whole = slice(0, None), slice(0, None)
                servers.merge(part[0], part[1], whole, np.array([0, *self.numbers], np.uint16))
            picture = self._canvas.picture(self._map, servers, self.viewport.layer)
        shares = self._share.with_mast(sectors, found, stride) if self._share else {}
        return {
            "picture": picture,
            "coveredFraction": min(shares.values(), default=None),
            "byType": shares,
            "hops": [asdict(hop) for hop in hops_from(self._scene, sectors, with_profiles=False)],
        }


class PreviewResolution:
    """How coarse previews are. A model that reads every profile, or a slow machine, gets coarser cells."""

    def __init__(self) -> None:
        self._cells, self._slow, self._quick = float(_FINEST_CELLS), 0, 0

    def stride(self, radius_cells: float) -> int:
        return math.ceil(radius_cells / self._cells)

    def learn(self, sweep_s: float) -> None:
        """Not from one sweep alone, which may have opened a new tile."""
        self._slow = self._slow + 1 if sweep_s > _MAX_SWEEP_S else 0
        self._quick = self._quick + 1 if sweep_s < _MAX_SWEEP_S / 2.5 else 0
        if self._slow > 1:
            self._cells = max(_COARSEST_CELLS, self._cells * 0.9 * math.sqrt(_MAX_SWEEP_S / sweep_s))
        elif self._quick > 2:
            self._cells = min(_FINEST_CELLS, self._cells * 1.2)


class _ShareEstimate:
    """The fields' covered share, from a sample of their cells and points."""

    def __init__(self, outcome: Outcome, rest: Blocks, moving: Sequence[int]) -> None:
        assert outcome.demand and outcome.scene
        self._scene, demand = outcome.scene, outcome.demand
        # The map does not stand for a sensor or another type's device, so those are judged by paths, as at rest.
        is_on_map, picked, stands_for = demand.is_on_map(self._scene), list[int](), np.zeros(len(demand.rows), int)
        groups = 2 * demand.type_of + is_on_map
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            step = math.ceil(len(rows) / (_MOST_SAMPLES if group % 2 else _MOST_PATHS))
            stands_for[rows] = len(picked) + np.arange(len(rows)) // step
            picked += rows[::step].tolist()
        self._rows, self._cols, self._type_of = demand.rows[picked], demand.cols[picked], demand.type_of[picked]
        self._shares, self._types = np.bincount(stands_for, demand.type_shares), demand.fields.type_names
        self._by_path = np.flatnonzero(~is_on_map[picked])
        self._probes = demand.devices(self._scene, np.array(picked)[self._by_path])
        counts = sum((self._counts(grid, servers, 1) for grid, servers in rest), np.zeros(len(picked), int))
        staying = [site for number, site in enumerate(self._scene.sites, 1) if number not in moving]
        self._wanted = demand.min_gateways[picked] - self._with_probes(counts, staying)

    def with_mast(self, sectors: list[Site], found: MastCoverage, stride: int) -> dict[str, float]:
        """By device type."""
        counts = self._with_probes(self._counts(found.grid, found.servers, stride), sectors)
        shares = np.bincount(self._type_of, self._shares * (counts >= self._wanted), len(self._types))
        return dict(zip(self._types, shares.tolist(), strict=True))

    def _with_probes(self, counts: Any, sites: list[Site]) -> Any:
        if len(self._by_path) and sites:
            counts[self._by_path] = best_servers(replace(self._scene, sites=sites), self._probes).site_count
        return counts

    def _counts(self, grid: Grid, servers: BestServer, stride: int) -> Any:
        rows, cols = self._rows // stride - grid.row, self._cols // stride - grid.col
        inside = (rows >= 0) & (rows < grid.height) & (cols >= 0) & (cols < grid.width)
        counts = np.zeros(len(rows), int)
        counts[inside] = servers.site_count[rows[inside], cols[inside]]
        return counts
