"""The map of a draft: `run`, step for step, but reusing what the last plan has in common with the next."""

import dataclasses
from collections.abc import Collection, Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from covmap.engine.best_server import BestServer
from covmap.errors import InputError, Message, SilentWarningLog
from covmap.export.result import Result
from covmap.geo.grid import Grid, nearest_turn
from covmap.jobs.coverage.coverage_map import CoverageMap
from covmap.jobs.coverage.demand import Demand
from covmap.jobs.coverage.run import checked_extent, fold_masts, masts_of
from covmap.plan.schema import Plan
from covmap.plan.sections.land import DownloadKeys, TerrainKeys
from covmap.plan.sections.model import has_first_calibration, has_old_rules
from covmap.planner.editing.features import fields_in
from covmap.progress import Progress, silent
from covmap.scene.grids.area import grid_of_discs, with_cells_that_fit, with_fringe
from covmap.scene.grids.work_grid import centre_of
from covmap.scene.mast_coverage import MastCoverage, cover_mast
from covmap.scene.scene import Scene
from covmap.tables.devices.fields import Fields
from covmap.tables.network.gateways import Site
from covmap.terrain.dem import Terrain

MastKey = tuple[tuple[int, ...], tuple[Site, ...]]
"""A mast's site numbers on the map, and those sites."""


@dataclass(frozen=True)
class Outcome:
    """A draft's plan, and as much of its map as could be made."""

    plan: Plan
    fields: Fields | None = None
    scene: Scene | None = None
    """None until there is a site or a field."""
    map: CoverageMap | None = None
    """None until there is a site."""
    grid: Grid | None = None
    """The map's, on the scene's lattice."""
    radius_m: float = 0.0
    masts: dict[MastKey, MastCoverage] = field(default_factory=dict)
    demand: Demand | None = None
    messages: tuple[Message, ...] = ()
    """Warnings and notes."""
    is_checked: bool = True
    """False while the warning about the radius is still that of the last outcome."""
    problem: str | None = None
    """Why a plan that was opened has no map."""

    @property
    def result(self) -> Result | None:
        return self.map.result if self.map else None


MOST_SITES = 500
MOST_HELD_CELLS = 150_000_000
"""In all masts' discs together, at about ten bytes each."""
Blocks = list[tuple[Grid, BestServer]]


class _UncheckedDemand(Demand):
    def heard_past_radius(self, *_: Any, **__: Any) -> tuple[list[str], int]:
        return [], 0


class IncrementalMapper:
    """For one thread at a time."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._rest: tuple[dict[MastKey, MastCoverage], Blocks] = ({}, [])

    def outcome_of(self, plan: Plan, last: Outcome, in_haste: bool = False) -> Outcome:
        """`in_haste` leaves out the check beyond the radius, which takes a third of the time and gives one warning."""
        fields, of_fields = fields_in(Path(plan.area.fields), plan.tables) if plan.area.fields else (None, ())
        if not plan.sites and not fields:
            own_terrain(plan)  # so that a bad DEM is told of at once
            return Outcome(plan)
        if len(plan.sites or ()) > MOST_SITES:
            raise InputError(f"The planner takes up to {MOST_SITES} gateways. Map a larger network with covmap run.")
        warnings = SilentWarningLog(of_fields)
        scene = Scene.of(plan, warnings, self._progress, needs_sites=bool(plan.sites), fields=fields)
        if not plan.sites:
            return Outcome(plan, fields, scene, messages=tuple(warnings))
        scene = with_cells_that_fit(scene, warnings)
        radius_m, grid = checked_extent(scene)
        known = last.scene if last.map else None  # terrain that gave no map may remember a failed download
        known = known if known and _ground_of(known, last.fields) == _ground_of(scene, fields) else None
        if known:  # its tiles are open and checked already
            scene = replace(scene, terrain=known.terrain, landcover=known.landcover)
        if not known or (_sweeps_of(known), last.radius_m) != (_sweeps_of(scene), radius_m):
            last = replace(last, masts={})
        masts = self._masts(scene, radius_m, last)
        demand = _demand(scene, grid, last if last.fields is fields else Outcome(plan))
        for found in masts.values():
            warnings.add_all(found.warnings)
        # A frame counts each site's own cells in it, so it needs the masts one by one.
        parts = self._parts(masts, replace(last, masts={}) if scene.frame else last)
        judged = demand
        if in_haste and demand:
            judged = _UncheckedDemand(*(getattr(demand, each.name) for each in dataclasses.fields(demand)))
            warnings.add_all(each for each in last.messages if each.code == "fields-cut-by-radius")
        coverage = fold_masts(_without_site_rasters(scene), radius_m, judged, parts, warnings)
        return Outcome(plan, fields, scene, coverage, grid, radius_m, masts, demand, tuple(warnings), judged is demand)

    def rest_of(self, outcome: Outcome, leaving: Collection[MastKey]) -> Blocks:
        """The map without those masts. Only the cells that they reach are folded again."""
        kept = {key: found for key, found in outcome.masts.items() if key not in leaving}
        if not kept or outcome.map is None:
            return []
        held, blocks = self._rest
        if held.keys() != kept.keys() or any(held[key] is not found for key, found in kept.items()):
            blocks = []
            for block, servers in outcome.map.store.blocks():
                reached = [part for key in leaving if (part := block.overlap(outcome.masts[key].grid))]
                if reached:
                    servers, part = deepcopy(servers), reached[0] if len(reached) == 1 else block
                    servers.put(part.slices_in(block), _folded(part, kept))
                blocks.append((block, servers))
            self._rest = kept, blocks
        return blocks

    def _masts(self, scene: Scene, radius_m: float, last: Outcome) -> dict[MastKey, MastCoverage]:
        keys = [(tuple(each), tuple(scene.sites[number - 1] for number in each)) for each in masts_of(scene, radius_m)]
        disc = grid_of_discs(scene, scene.sites[:1], radius_m)
        if (cells := disc.width * disc.height * len(keys)) > MOST_HELD_CELLS:
            raise InputError(
                f"{len(keys)} masts of {radius_m / 1000:g} km at {disc.cell_x:g} m are {cells / 1e6:,.0f} million "
                f"cells, and the planner holds {MOST_HELD_CELLS / 1e6:,.0f} million. Lower the map radius or raise "
                "the cell size, or use covmap run."
            )
        swept = {sectors: found for (_, sectors), found in last.masts.items()}
        due = [sectors for _, sectors in keys if sectors not in swept]
        for done, sectors in enumerate(due):
            self._progress("Mapping gateways", done, len(due))
            swept[sectors] = cover_mast(scene, sectors, radius_m)
        return {key: swept[key[1]] for key in keys}

    def _parts(self, masts: dict[MastKey, MastCoverage], last: Outcome) -> Iterator[tuple[Any, MastCoverage]]:
        """The masts that stay come folded already, each block as one mast with every site for a sector."""
        staying = [key for key in masts if key in last.masts]
        if staying:
            by_number = sorted(pair for key in masts for pair in zip(key[0], masts[key].reaches, strict=True))
            numbers, reaches = zip(*by_number, strict=True)
            for block, servers in self.rest_of(last, last.masts.keys() - masts.keys()):
                yield numbers, replace(masts[staying[0]], grid=block, servers=servers, reaches=reaches, warnings=())
        yield from ((key[0], found) for key, found in masts.items() if key not in last.masts)


def _folded(block: Grid, masts: dict[MastKey, MastCoverage]) -> BestServer:
    servers = BestServer.empty(block.shape)
    for (numbers, _), found in masts.items():
        if both := block.overlap(found.grid):
            renumbered = np.array([0, *numbers], np.uint16)
            servers.merge(both.slices_in(block), found.servers, both.slices_in(found.grid), renumbered)
    return servers


def _without_site_rasters(scene: Scene) -> Scene:
    """The page never shows them."""
    output = scene.plan.output
    if "sites" not in (output.layers or ()):
        return scene
    return replace(scene, plan=scene.plan.model_copy(update={"output": output.model_copy(update={"layers": None})}))


def _ground_of(scene: Scene, fields: Fields | None) -> object:
    """All that the terrain and the land cover depend on."""
    plan, crops = scene.plan, fields and scene.plan.clutter.crops and fields.table
    rules = has_old_rules(plan.model), has_first_calibration(plan.model)
    sampling = scene.terrain.sampling(scene.lattice.cell_x)
    return plan.terrain, plan.download, plan.clutter, rules, crops, scene.lattice, sampling


def _sweeps_of(scene: Scene) -> object:
    """All that a mast's result depends on, besides the ground, its own sites and the radius."""
    unused = dict.fromkeys(("sites", "place", "quote", "backhaul"), True)
    return scene.device.plan.model_dump(exclude={**unused, "area": {"fields", "min_gateways"}})


def _demand(scene: Scene, grid: Grid, last: Outcome) -> Demand | None:
    """It depends on the map's grid only where that cuts the fields short."""
    if scene.fields is None:
        return None
    if last.demand and last.scene and last.scene.lattice == scene.lattice:
        window, (lons, lats) = with_fringe(grid), scene.fields.corners
        box_lons, box_lats = window.outline()
        is_whole = _within(nearest_turn(lons, window.centre[0]), box_lons) and _within(lats, box_lats)
        is_same_rows = np.array_equal(last.demand.fields.indices, scene.fields.indices)
        if is_same_rows and ((is_whole and not last.demand.beyond.any()) or last.grid == grid):
            return replace(last.demand, fields=scene.fields)
    return Demand.of(scene.fields, scene.lattice, grid)


def _within(inner: Any, outer: Any) -> bool:
    return outer.min() < inner.min() and inner.max() < outer.max()


def own_terrain(plan: Plan) -> tuple[Terrain, np.ndarray, np.ndarray] | None:
    """That of the plan's files, and the longitudes and latitudes of their corners."""
    files = [path for path in plan.terrain.dem or () if path not in ("auto", "flat")]
    return (
        _opened(plan.terrain.model_copy(update={"dem": files}).model_dump_json(exclude_unset=True)) if files else None
    )


@lru_cache(maxsize=1)
def _opened(keys_json: str) -> tuple[Terrain, np.ndarray, np.ndarray] | None:
    keys = TerrainKeys.model_validate_json(keys_json)
    outline = Terrain(keys, DownloadKeys(), 0, 0, SilentWarningLog(), silent).outline()
    if outline is None:
        return None
    return Terrain(keys, DownloadKeys(), *centre_of(*outline), SilentWarningLog(), silent), *outline
