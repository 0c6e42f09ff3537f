"""Choosing the lattice that the engine works on, and the grid that the results are delivered on."""

import math
from dataclasses import replace

import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError

from covmap.errors import InputError
from covmap.geo.crs import map_crs
from covmap.geo.grid import GEOD, WGS84, Coordinates, Grid, ground_steps_m, nearest_turn, transformer, turn_of
from covmap.limits import MAX_CELLS
from covmap.plan.sections.land import AreaKeys
from covmap.terrain.dem import FLAT_RESOLUTION_M, Terrain

_TRUE_ENOUGH = 0.003
"""A CRS is worked in directly if its scale, in every direction, is within this of 1 around the sites."""
_PROBE_M = 50_000.0
_MOST_COARSENING = 1.5


def centre_of(lons: Coordinates, lats: Coordinates) -> tuple[float, float]:
    """The middle of the places' bounding box, also across the antimeridian."""
    lons = nearest_turn(np.asarray(lons), lons[0])
    return float(nearest_turn((lons.min() + lons.max()) / 2, 0)), (min(lats) + max(lats)) / 2


def utm_zone(lon: float, lat: float) -> CRS:
    return CRS.from_epsg((32600 if lat >= 0 else 32700) + int((lon + 180) // 6) % 60 + 1)


def chosen_crs(area: AreaKeys, lon: float, lat: float) -> CRS:
    return utm_zone(lon, lat) if area.crs is None else crs_reaching(area.crs, "area.crs", lon, lat)


def crs_reaching(given: str, key: str, lon: float, lat: float) -> CRS:
    crs = map_crs(given, key).to_2d()
    try:
        reaches = bool(np.isfinite(ground_steps_m(crs, lon, lat)).all())
    except ProjError:
        reaches = False
    if not reaches:
        raise InputError(f"{key} = '{given}' cannot map the sites near {lat:.2f}, {lon:.2f}.")
    return crs


def work_lattice(
    area: AreaKeys, terrain: Terrain, lons: Coordinates, lats: Coordinates, centre: tuple[float, float] | None = None
) -> Grid:
    """Square cells in metres, in the plan's CRS if that is true to scale here, else in the UTM zone.

    A `centre` is where the zone is chosen and the DEM's pixels are measured, instead of among the sites.
    """
    lon, lat = centre or centre_of(lons, lats)
    crs = chosen_crs(area, lon, lat)
    if area.crs and not _is_true_to_scale(crs, lon, lat):
        crs = utm_zone(lon, lat)
    finest = terrain.finest_under(lons, lats)
    if finest and centre:
        finest = finest[0], math.sqrt(math.prod(finest[0].pixel_m(lon, lat)))
    if finest:
        t = finest[0].transform
        is_north_up = t.a > 0 and not t.b and not t.d
        same_cells = is_north_up and math.isclose(t.a, -t.e) and math.isclose(area.resolution_m or t.a, t.a)
        if same_cells and finest[0].crs.equals(crs, ignore_axis_order=True):
            return Grid(crs, t.c, t.f, t.a, t.a)  # the DEM's own pixels, so nothing is smoothed
    cell_m = area.resolution_m or (float(f"{finest[1]:.3g}") if finest else FLAT_RESOLUTION_M)
    return Grid(crs, 0.0, 0.0, cell_m, cell_m)


def aligned_with(target: Grid, lattice: Grid, lon: float, lat: float, keeps_size: bool) -> Grid:
    """Cells near the lattice's in size that share their centres with the target's, if its CRS can be worked in."""
    if not math.isclose(target.cell_x, target.cell_y) or not _is_true_to_scale(target.crs, lon, lat):
        return lattice
    ratio = target.cell_x / lattice.cell_x
    below = 2 * math.floor((max(ratio, 1 / ratio) - 1) / 2) + 1  # only an odd number of cells has a middle one
    sizes_m = [target.cell_x / odd if ratio > 1 else target.cell_x * odd for odd in (below, below + 2)]
    sizes_m = [size_m for size_m in sizes_m if size_m <= _MOST_COARSENING * lattice.cell_x]
    cell_m = min(sizes_m, key=lambda size_m: abs(math.log(size_m / lattice.cell_x)))
    if keeps_size and not math.isclose(cell_m, lattice.cell_x):
        return lattice
    return Grid(target.crs, target.anchor_x, target.anchor_y, cell_m, cell_m)


def delivery_grid(area: AreaKeys, work: Grid) -> Grid:
    """The work grid itself, or one in the plan's CRS whose cells have the same true size."""
    lon, lat = work.centre
    crs = chosen_crs(area, lon, lat)
    if area.crs is None or crs == work.crs:
        return work
    cell_x, cell_y = np.linalg.norm(ground_steps_m(crs, lon, lat), axis=1) * work.cell_x
    if math.isclose(cell_x, cell_y, rel_tol=0.01):
        cell_x = cell_y = math.sqrt(cell_x * cell_y)
    project = transformer(WGS84, crs).transform
    centre_x, centre_y = project(lon, lat)
    lattice = Grid(crs, centre_x, centre_y, float(cell_x), float(cell_y))
    lons, lats = work.outline()
    if not turn_of(crs) and np.ptp(project(lons, lats)[0]) > 10 * cell_x * max(work.shape):
        raise InputError(f"area.crs = '{area.crs}' tears the map apart at its edge. Leave it out to get UTM.")
    return lattice.around(*lattice.position(lons, lats))


def refuse_too_many_cells(grid: Grid, remedy: str, most: int = MAX_CELLS) -> None:
    cells = grid.width * grid.height
    if cells > most:
        enough_m = math.ceil(grid.cell_x * math.sqrt(cells / most) * 1.02)
        raise InputError(
            f"{grid.width * grid.cell_x / 1000:,.0f} × {grid.height * grid.cell_y / 1000:,.0f} km at "
            f"{grid.cell_x:g} m is {cells / 1e6:,.0f} million cells, and the limit is {most / 1e6:,.0f} million. "
            f"Set area.resolution_m to {enough_m} or more, or {remedy}."
        )


def own_zone(lattice: Grid, lon: float, lat: float) -> Grid:
    """The lattice, or for a place too far from its centre line, the same cells in that place's zone."""
    return lattice if _is_true_to_scale(lattice.crs, lon, lat, 0.02) else replace(lattice, crs=utm_zone(lon, lat))


def _is_true_to_scale(crs: CRS, lon: float, lat: float, tolerance: float = _TRUE_ENOUGH) -> bool:
    lons, lats, _ = GEOD.fwd([lon] * 4, [lat] * 4, [0, 90, 180, 270], [_PROBE_M] * 4)
    steps = ground_steps_m(crs, lons, lats)
    if not np.isfinite(steps).all() or (np.linalg.det(steps) < 0).any():  # a mirrored map would turn azimuths round
        return False
    return bool(np.abs(np.linalg.svd(steps, compute_uv=False) - 1).max() < tolerance)
