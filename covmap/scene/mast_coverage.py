"""The coverage of one mast: the task that a run repeats, here or on a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covmap.engine.best_server import FILLED, IN_DOUBT, NO_GROUND, UNCLASSED, BestServer
from covmap.errors import Message
from covmap.geo.grid import Grid
from covmap.parallel.threads import on_all_cores
from covmap.scene.grids.area import grid_of_discs
from covmap.scene.models.calibrated import model_of
from covmap.scene.scene import Scene
from covmap.scene.site_view import SiteView
from covmap.tables.network.gateways import Site

_STRIP_CELLS = 131_072  # a strip's losses then stay in the processor's cache


@dataclass(frozen=True)
class SiteReach:
    """What one site does by itself."""

    ground_m: float
    covered_km2: float
    farthest_m: float


@dataclass(frozen=True)
class MastCoverage:
    """It depends on its mast and the plan alone, so a map can swap it for another and keep the rest."""

    grid: Grid
    servers: BestServer
    """Its sites are the mast's sectors, numbered from 1."""
    reaches: tuple[SiteReach, ...]
    warnings: tuple[Message, ...]


def cover_mast(scene: Scene, sectors: Sequence[Site], radius_m: float) -> MastCoverage:
    """The sites of one mast, which count as one gateway. Those at the very same place and height share a sweep."""
    sweeps: dict[tuple[float, float, float], list[int]] = {}
    for index, site in enumerate(sectors):
        sweeps.setdefault(site.sweep_key, []).append(index)
    if len(sweeps) == 1:
        return _sweep(scene, sectors, radius_m)
    grid = grid_of_discs(scene, list(sectors), radius_m)
    servers = BestServer.empty(grid.shape)
    reaches: dict[int, SiteReach] = {}
    warnings: list[Message] = []
    for indices in sweeps.values():
        part = _sweep(scene, [sectors[index] for index in indices], radius_m)
        numbers = np.array([0, *(index + 1 for index in indices)], np.uint16)
        servers.merge(part.grid.slices_in(grid), part.servers, part.grid.slices_in(part.grid), numbers)
        reaches.update(zip(indices, part.reaches, strict=True))
        warnings += part.warnings
    np.minimum(servers.site_count, 1, out=servers.site_count)
    return MastCoverage(grid, servers, tuple(map(reaches.__getitem__, sorted(reaches))), tuple(dict.fromkeys(warnings)))


def _sweep(scene: Scene, sectors: Sequence[Site], radius_m: float) -> MastCoverage:
    view = SiteView(scene, sectors[0], scene.surface(grid_of_discs(scene, [sectors[0]], radius_m)))
    shaped = any(site.gateway.antenna.is_shaped for site in sectors)
    disc, path_loss_db = model_of(scene).over_disc(view, radius_m, scene.radio.device.height_m, shaped)
    budgets = [
        (scene.radio.budget(site.gateway).max_loss_db, scene.radio.max_loss_by_spreading_factor_db(site.gateway))
        for site in sectors
    ]
    servers = BestServer.empty(view.grid.shape)

    def add_strip(strip: tuple[slice, slice]) -> list[tuple[int, float]]:
        """Each sector's covered cells, and the farthest of them."""
        path_db, found = path_loss_db(strip), []
        for number, (site, budget) in enumerate(zip(sectors, budgets, strict=True), 1):
            loss_db = path_db
            if disc.rise is not None and site.gateway.antenna.is_shaped:
                rows, cols = (each.astype(np.float32) for each in np.ogrid[strip])
                off_beam_db = view.antenna_loss_db(site.gateway.antenna, disc.rise[strip], cols, rows)
                loss_db = (path_db + off_beam_db).astype(np.float32, copy=False)
            found.append(servers.add_sector(disc, strip, number, loss_db, *budget))
        _mark_land(view, strip, servers.part(strip))
        return found

    strips = np.array(on_all_cores(add_strip, disc.strips(_STRIP_CELLS)))
    cell_km2 = view.mast.cell_m**2 / 1e6
    reaches = tuple(
        SiteReach(disc.site_ground_m, strips[:, i, 0].sum() * cell_km2, float(strips[:, i, 1].max()))
        for i in range(len(sectors))
    )
    return MastCoverage(view.grid, servers, reaches, view.warnings)


def _mark_land(view: SiteView, strip: tuple[slice, slice], servers: BestServer) -> None:
    marks = servers.marks
    if (doubtful := servers.has(IN_DOUBT)).any():
        marks[doubtful & np.isnan(view.terrain_m[strip])] |= NO_GROUND
    if view.filled[strip].any():
        marks[(servers.strongest > 0) & view.filled[strip]] |= FILLED
    if view.cover is not None:
        marks[(servers.strongest > 0) & (view.cover[strip] == 0)] |= UNCLASSED
