"""The loss to every cell of a disc."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.engine.p1812.cells import (
    CandidatePoints,
    CellBlock,
    ask_radials,
    cells_of,
    extremes_of,
    fill_nu,
    interpolate_fits,
    put,
    read_candidates,
    read_clearing_edge,
    summarise,
)
from covmap.engine.p1812.exact import Surfaces, Surroundings
from covmap.engine.p1812.radials import CandidateSteps, find_candidates, fit_radials, radials_of, read_radials
from covmap.engine.profile_kernels import LOWEST_NU, ground_at
from covmap.engine.radial.layout import Sector, SectorFrame, Singles, Terminals, frame_of
from covmap.engine.sweep import Disc, Mast, position_of, sectors_around
from covmap.parallel.threads import on_all_cores
from covmap.radio.diffraction import EFFECTIVE_EARTH_RADIUS_M
from covmap.radio.models.free_space import free_space_loss_db
from covmap.radio.models.p1812.loss import basic_loss_db
from covmap.radio.models.p1812.terms import CLEARING_M, SHORTEST_PATH_M, P1812Settings

_BLOCK_CELLS = 12_000
_TERRAIN_POINTS = 5
"""The four candidates of `ask_radials`, and the step before the cell."""
_CLUTTER_STEPS = 3
"""The obstacles and the horizon. Each gives two points."""
_ALL_POINTS = _TERRAIN_POINTS + 2 * _CLUTTER_STEPS + 2


class DiscJob(NamedTuple):
    land: Surfaces
    cover: NDArray[np.uint8] | None
    by_cover: Surroundings
    """With one entry if there is no cover."""
    mast: Mast
    radius_m: float
    device_m: float
    settings: P1812Settings


def sweep_losses(job: DiscJob, with_rise: bool) -> tuple[Disc, Singles]:
    """The terrain's disc, with no mean ground, and the losses. NaN outside the radius and where unknown."""
    sweep, mast, ground_m = _Sweep(job, with_rise), job.mast, job.land.ground_m

    def clear(rows: slice) -> bool:
        """Returns whether any ground there is unknown."""
        sweep.nu[rows] = sweep.losses_db[rows] = np.nan
        return math.isnan(ground_m[rows].min())

    has_voids = any(on_all_cores(clear, [slice(top, top + 256) for top in range(0, len(ground_m), 256)]))
    sectors = list(sectors_around(mast, job.radius_m, ground_m.shape, has_voids))
    if not has_voids:  # radials only find candidates, so half as many do, unless they must also find every unknown cell
        sectors = [
            (sector._replace(radials=sector.radials // 2 + 1), owns_diagonals) for sector, owns_diagonals in sectors
        ]
    on_all_cores(lambda which: sweep.fill_sector(*which), sectors)
    if sweep.col.is_integer() and sweep.row.is_integer():  # no radial reaches a centre right under the mast
        under, climb_m = (int(sweep.row), int(sweep.col)), job.device_m - sweep.ends.gateway_height_m
        sweep.nu[under] = LOWEST_NU
        sweep.losses_db[under] = free_space_loss_db(
            math.hypot(SHORTEST_PATH_M, climb_m), job.settings.frequency_ghz * 1000
        )
        if sweep.rise is not None:
            sweep.rise[under] = math.copysign(1e6, climb_m)
    no_means = np.broadcast_to(np.float32(np.nan), ground_m.shape)
    site_ground_m = sweep.ends.site_ground_m + mast.lift_m
    return Disc(mast, job.radius_m, site_ground_m, sweep.nu, no_means, sweep.rise), sweep.losses_db


class _Sweep:
    def __init__(self, job: DiscJob, with_rise: bool) -> None:
        ground_m, mast = job.land.ground_m, job.mast
        self.job, self.ground_m, self.surface_m = job, ground_m.ravel(), job.land.surface_m.ravel()
        self.cover = None if job.cover is None else job.cover.ravel()
        self.col, self.row = position_of(mast, job.radius_m, ground_m.shape)
        heights_m = ground_at(ground_m, self.col, self.row), float(mast.height_m + mast.lift_m), job.device_m
        self.ends = Terminals(*heights_m, job.settings.wavelength_m, job.settings.radius_m)
        self.nu, self.losses_db = np.empty(ground_m.shape, np.float32), np.empty(ground_m.shape, np.float32)
        self.rise = np.zeros(ground_m.shape, np.float32) if with_rise else None

    def fill_sector(self, sector: Sector, owns_diagonals: bool) -> None:
        job, ends, radials = self.job, self.ends, radials_of(sector)
        frame = frame_of(sector, ends)
        ground_m, surface_m = np.empty((2, sector.radials, len(radials.xs)), np.float32)
        read_radials(self.ground_m, frame, radials, ground_m)
        if job.land.surface_m is job.land.ground_m:
            surface_m = ground_m
        else:
            read_radials(self.surface_m, frame, radials, surface_m)
        fits_m = np.full((len(radials.xs), sector.radials, 2), np.nan, np.float32)
        fit_radials(radials, ground_m, ends.site_ground_m, fits_m)
        terrain = find_candidates(radials, ground_m, ground_m, 0.0, 0.0, ends)
        cluttered = [
            find_candidates(
                radials, ground_m, surface_m, job.land.raise_m, CLEARING_M, ends._replace(earth_radius_m=radius_m)
            )
            for radius_m in job.settings.radii_m
        ]
        for cells in cells_of(self.ground_m, sector, ends, owns_diagonals, _BLOCK_CELLS):
            self._fill_block(frame, cells, terrain, fits_m, cluttered)

    def _fill_block(
        self,
        frame: SectorFrame,
        cells: CellBlock,
        terrain: CandidateSteps,
        fits_m: Singles,
        cluttered: list[CandidateSteps],
    ) -> None:
        job, ends, count = self.job, self.ends, len(cells.xs)
        points = CandidatePoints(*np.empty((2, _ALL_POINTS, count), np.float32))
        steps, own_fits_m = np.empty((_TERRAIN_POINTS, count), np.int32), np.empty((2, count), np.float32)
        ask_radials(cells, terrain, steps)
        steps[-1] = cells.steps - 1
        read_candidates(self.ground_m, 0.0, 0.0, frame, cells, steps, 0, points)
        interpolate_fits(cells, fits_m, own_fits_m)
        unknown = own_fits_m[0]
        paths = summarise(cells, points, _TERRAIN_POINTS, own_fits_m, ends, float(job.mast.lift_m), job.settings)

        kinds = 0 if self.cover is None else self.cover.take(cells.indices)
        paths.device_clearance_m[:] = job.device_m - job.by_cover.clutter_m.take(kinds)
        self._read_clearing_edges(frame, cells, job.by_cover.stand_m.take(kinds), points)
        on_clutter = CandidatePoints(*(each[_TERRAIN_POINTS:] for each in points))
        for candidates, radius_m, nus in zip(cluttered, job.settings.radii_m, paths.nu, strict=True):
            ask_radials(cells, candidates, steps)
            chosen = steps[:_CLUTTER_STEPS]
            read_candidates(self.surface_m, job.land.raise_m, CLEARING_M, frame, cells, chosen, len(chosen), on_clutter)
            fill_nu(cells, extremes_of(cells, points, _ALL_POINTS, radius_m), ends.wavelength_m, nus)
        put(cells, basic_loss_db(paths, job.settings), unknown, self.losses_db.ravel())

        usual, nus = extremes_of(cells, points, _TERRAIN_POINTS, EFFECTIVE_EARTH_RADIUS_M), paths.nu[0]
        fill_nu(cells, usual, ends.wavelength_m, nus)
        put(cells, nus, unknown, self.nu.ravel())
        if self.rise is not None:
            dips = paths.distance_m * (0.5 / EFFECTIVE_EARTH_RADIUS_M)
            put(cells, (cells.sights + usual.from_gateway) / cells.steps_m - dips, unknown, self.rise.ravel())

    def _read_clearing_edges(
        self, frame: SectorFrame, cells: CellBlock, stands_m: Singles, points: CandidatePoints
    ) -> None:
        """Into the last two points."""
        (xs, above_m), raises_m = points, np.full(len(cells.xs), self.job.land.raise_m, np.float32)
        read_clearing_edge(self.surface_m, raises_m, CLEARING_M, False, frame, cells, xs[-2], above_m[-2])
        read_clearing_edge(self.surface_m, raises_m, CLEARING_M, True, frame, cells, xs[-1], above_m[-1])
        if self.cover is not None:
            read_clearing_edge(self.ground_m, stands_m, CLEARING_M, True, frame, cells, xs[-1], raises_m)
            np.maximum(above_m[-1], raises_m, out=above_m[-1])
