"""Path geometry from one site to every cell of a disc, at a cost linear in the number of cells."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from covmap.engine.profile_kernels import ground_at, profile_geometry
from covmap.engine.radial.cells import fill_cells
from covmap.engine.radial.layout import Sector, Terminals
from covmap.engine.radial.radials import trace_radials
from covmap.parallel import buffers
from covmap.parallel.threads import on_all_cores
from covmap.radio.diffraction import EFFECTIVE_EARTH_RADIUS_M

RIM_CELLS = 3
"""The ground that a sweep needs beyond its radius."""
_RADIALS_A_SECTOR = 96
_RADIAL_GAP_M = 60.0
"""At the rim, radials are this far apart, but between one and two cells."""
_FEWEST_RADIALS_A_RADIAN = 512
_PAST_DIAGONAL = math.asinh(1.001)


@dataclass(frozen=True)
class Mast:
    """A gateway's place in an array of ground heights, whose cell centres are at whole numbers."""

    col: float
    row: float
    height_m: float
    cell_m: float
    """The true size of a cell at this place."""
    lift_m: float = 0.0
    """How far its foot is above the array's ground, which rounds off hilltops."""


@dataclass(frozen=True)
class Disc:
    """A sweep's result, in the shape of its ground array. NaN outside the radius and where unknown."""

    mast: Mast
    radius_m: float
    site_ground_m: float
    nu: NDArray[np.float32]
    height_over_mean_m: NDArray[np.float32]
    rise: NDArray[np.float32] | None

    def squared_offsets_m2(self, rows: slice, cols: slice) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Of each column and each row from the mast. A cell's two add up to its distance squared."""
        east, south = np.arange(cols.start, cols.stop) - self.mast.col, np.arange(rows.start, rows.stop) - self.mast.row
        return (east * self.mast.cell_m).astype(np.float32) ** 2, (south * self.mast.cell_m).astype(np.float32) ** 2

    def strips(self, cells: int) -> Iterator[tuple[slice, slice]]:
        """Windows of about that many cells, which hold the disc and little else."""
        height, width = self.nu.shape
        radius, rows = self.radius_m / self.mast.cell_m + 1, max(1, cells // width)
        for top in range(0, height, rows):
            bottom = min(top + rows, height)
            nearest = max(top - self.mast.row, self.mast.row - (bottom - 1), 0)
            if nearest < radius:
                half = math.sqrt(radius**2 - nearest**2)
                yield slice(top, bottom), slice(int(self.mast.col - half), int(self.mast.col + half) + 1)


def sweep(
    ground: NDArray[np.float32],
    mast: Mast,
    radius_m: float,
    device_height_m: float,
    wavelength_m: float,
    with_rise: bool = False,
) -> Disc:
    """Sweep the disc around a mast. `ground` is NaN where unknown and reaches RIM_CELLS past the disc."""
    ground = np.ascontiguousarray(ground, np.float32)
    height = len(ground)
    col, row = position_of(mast, radius_m, ground.shape)
    nu, height_over_mean_m = buffers.empty(ground.shape, np.float32), buffers.empty(ground.shape, np.float32)
    rise = np.zeros(ground.shape if with_rise else 0, np.float32)
    site_ground_m = ground_at(ground, col, row)
    heights_m = float(mast.height_m + mast.lift_m), float(device_height_m)
    ends = Terminals(site_ground_m, *heights_m, wavelength_m, EFFECTIVE_EARTH_RADIUS_M)

    def clear(rows: slice) -> bool:
        """Returns whether any ground there is unknown."""
        nu[rows] = height_over_mean_m[rows] = np.nan
        return math.isnan(ground[rows].min())

    has_voids = any(on_all_cores(clear, [slice(top, top + 256) for top in range(0, height, 256)]))

    def fill(which: tuple[Sector, bool]) -> None:
        sector, along_rows = which
        flat = ground.ravel()
        traced = trace_radials(flat, sector, ends)
        fill_cells(flat, sector, ends, traced, along_rows, nu.ravel(), height_over_mean_m.ravel(), rise.ravel())

    on_all_cores(fill, sectors_around(mast, radius_m, ground.shape, has_voids))
    if col.is_integer() and row.is_integer():  # no radial reaches a centre right under the mast
        under = int(row), int(col)
        nu[under], height_over_mean_m[under], down = profile_geometry(np.zeros(2), np.full(2, site_ground_m), *ends[1:])
        if with_rise:
            rise[under] = down
    return Disc(mast, radius_m, site_ground_m + mast.lift_m, nu, height_over_mean_m, rise if with_rise else None)


def position_of(mast: Mast, radius_m: float, shape: tuple[int, ...]) -> tuple[float, float]:
    """The column and row that a sweep starts from, in an array of that shape."""
    col, row = _snapped(mast.col), _snapped(mast.row)
    if min(col, row, shape[1] - 1 - col, shape[0] - 1 - row) < radius_m / mast.cell_m + RIM_CELLS - 1:
        raise ValueError("The ground array does not hold the disc and its rim.")
    return col, row


def sectors_around(
    mast: Mast, radius_m: float, shape: tuple[int, ...], has_voids: bool
) -> Iterator[tuple[Sector, bool]]:
    """The sectors that fill the disc, each with whether it runs along the rows. Those that do own the diagonals."""
    col, row = position_of(mast, radius_m, shape)
    radius, cell_m = radius_m / mast.cell_m, float(mast.cell_m)
    edges = _sector_edges(radius, cell_m, has_voids)
    for along_rows, direction, (low, high) in product((True, False), (1, -1), pairwise(edges)):
        along, across, x, y = (1, shape[1], col, row) if along_rows else (shape[1], 1, row, col)
        site_line = math.floor(x) if direction > 0 else math.ceil(x)
        origin, first_x = site_line * along + math.floor(y) * across, direction * (site_line + direction - x)
        yield (
            Sector(origin, direction * along, across, first_x, y, low, high, _RADIALS_A_SECTOR + 1, radius, cell_m),
            along_rows,
        )


def _sector_edges(radius: float, cell_m: float, has_voids: bool) -> list[float]:
    """The gradients between sectors. sinh(t), with t in even steps, spaces radials evenly along the rim's lines."""
    # Radials under a cell apart let no unknown cell slip between them. A sector's own are even, hence the 0.9.
    gap_cells = 0.9 if has_voids else min(max(_RADIAL_GAP_M / cell_m, 1), 2)
    radials_a_radian = max(radius / gap_cells, min(2 * radius, _FEWEST_RADIALS_A_RADIAN))
    sectors = math.ceil(2 * _PAST_DIAGONAL * radials_a_radian / _RADIALS_A_SECTOR)
    return np.sinh(np.linspace(-_PAST_DIAGONAL, _PAST_DIAGONAL, sectors + 1)).tolist()


def _snapped(position: float) -> float:
    """Put a mast that rounding left a hair from a line of centres on it, so each cell has one owner."""
    return float(round(position) if abs(position - round(position)) < 1e-5 else position)
