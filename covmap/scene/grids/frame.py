"""The grid that a plan fixes with area.like, area.bounds or area.clip. Where its sites stand plays no part in it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS

from covmap.errors import InputError, WarningLog
from covmap.geo.crs import map_crs
from covmap.geo.grid import GEOD, WGS84, Coordinates, Grid, distances_from_m, in_cells, nearest_turn, rims, transformer
from covmap.geo.regrid import grid_of_file
from covmap.limits import MAX_MAP_CELLS, MAX_RADIUS_KM
from covmap.plan.schema import Plan
from covmap.plan.sections.land import AreaKeys
from covmap.scene.grids.work_grid import (
    aligned_with,
    centre_of,
    delivery_grid,
    own_zone,
    refuse_too_many_cells,
    work_lattice,
)
from covmap.tables.reader import read_table
from covmap.terrain.dem import Terrain

_NEAR_M = 200_000.0
"""A raster whose middle is this near the sites chooses the UTM zone, so that moving a site cannot change it."""


@dataclass(frozen=True)
class Frame:
    grid: Grid
    key: str
    """The plan key that gave the grid."""
    clip: shapely.STRtree | None = None
    """Polygons in the grid's columns and rows, whole at the corners of cells."""

    def inside(self, window: Grid) -> NDArray[np.bool_]:
        """The cells whose centres the clip keeps."""
        from rasterio.features import rasterize

        if self.clip is None:
            return np.ones(window.shape, bool)
        rows, cols = window.slices_in(self.grid)
        near = self.clip.geometries[self.clip.query(shapely.box(cols.start, rows.start, cols.stop, rows.stop))]
        if not len(near):
            return np.zeros(window.shape, bool)
        return rasterize(near, window.shape, transform=Affine.translation(cols.start, rows.start), dtype="uint8") > 0

    def lies_within(self, lon: float, lat: float, radius_m: float) -> bool:
        """Whether every cell that is kept lies that near the place."""
        lons, lats = self.grid.outline()
        if self.clip is not None:
            corners = shapely.get_coordinates(shapely.convex_hull(self.clip.geometries))
            lons, lats = self.grid.lon_lat(*(corners.clip(0, self.grid.shape[::-1]).T - 0.5))
        return bool(distances_from_m(lon, lat, lons, lats).max() <= radius_m)

    def refuse_out_of_reach(self, lons: Coordinates, lats: Coordinates, radius_m: float) -> None:
        """The map would be nodata throughout."""
        kept = shapely.box(0, 0, self.grid.width, self.grid.height)
        for lon, lat in zip(lons, lats, strict=True):
            with np.errstate(invalid="ignore"):
                rim = np.column_stack(self.grid.position(*rims(lon, lat, radius_m)))
            disc = shapely.convex_hull(shapely.multipoints(rim[np.isfinite(rim).all(axis=1)] + 0.5)) & kept
            if not disc.is_empty and (self.clip is None or len(self.clip.query(disc, "intersects"))):
                return
        lon, lat = self.grid.centre
        raise InputError(
            f"No site is within the radius of {radius_m / 1000:g} km of {'area.clip' if self.clip else self.key}, "
            f"which lies around latitude {lat:.3f}, longitude {lon:.3f}. Check it, or raise area.radius_km."
        )


def lattice_and_frame(
    plan: Plan, terrain: Terrain, lons: Coordinates, lats: Coordinates, warnings: WarningLog
) -> tuple[Grid, Frame | None]:
    """The cells to work on for sites or fields at those places, and the cells to deliver if the plan fixes them."""
    area = plan.area
    if not (area.like or area.bounds or area.clip):
        return work_lattice(area, terrain, lons, lats), None
    polygons = _clip_polygons(plan, warnings) if area.clip else None
    if area.like:
        key, (lattice, grid) = "area.like", _like(area, terrain, lons, lats)
    else:
        key = "area.bounds" if area.bounds else "area.clip"
        outline = (
            _bounds_outline(area) if area.bounds else shapely.get_coordinates(shapely.segmentize(polygons, 0.02)).T
        )
        _refuse_far_off(key, outline[0], outline[1], lons, lats)
        lattice, grid = _around(key, area, terrain, *outline)
    frame = Frame(grid, key, None if polygons is None else shapely.STRtree(in_cells(polygons, grid)))
    if frame.clip is not None and not any(frame.inside(block).any() for block in grid.blocks(2048)):
        raise InputError(
            f"area.clip: the polygons of {area.clip} hold the centre of no cell of the map. "
            "They lie outside it, or are smaller than its cells."
        )
    return lattice, frame


def _like(area: AreaKeys, terrain: Terrain, lons: Coordinates, lats: Coordinates) -> tuple[Grid, Grid]:
    if area.bounds:
        raise InputError(
            "area.like and area.bounds both give the map's extent. Remove one; area.clip goes with either."
        )
    grid = grid_of_file(Path(str(area.like)), "area.like")
    if area.crs and not map_crs(area.crs, "area.crs").to_2d().equals(grid.crs, ignore_axis_order=True):
        raise InputError(f"area.like is in {grid.crs.name}, but area.crs is '{area.crs}'. Remove one of them.")
    if grid.width * grid.height > MAX_MAP_CELLS:
        raise InputError(
            f"area.like: {area.like} has {grid.width * grid.height / 1e6:,.0f} million cells, and the limit is "
            f"{MAX_MAP_CELLS / 1e6:,.0f} million. Cut out the part that you need."
        )
    centre = centre_of(lons, lats)
    ring = rims(*centre, _reach_m(lons, lats))
    if not grid.overlap(grid.covering(*ring)):
        raise _far_off("area.like", grid.centre, centre)
    if GEOD.inv(*centre, *grid.centre)[2] < _NEAR_M:
        centre = centre_of(*([each] for each in grid.centre))
    lattice = work_lattice(area.model_copy(update={"crs": None}), terrain, lons, lats, centre)
    return aligned_with(grid, lattice, *centre, keeps_size=bool(area.resolution_m)), grid


def _around(key: str, area: AreaKeys, terrain: Terrain, lons: NDArray, lats: NDArray) -> tuple[Grid, Grid]:
    centre = centre_of(lons, lats)
    some = slice(None, None, math.ceil(len(lons) / 64))
    probes = ([centre[0]], [centre[1]]) if terrain.has_tile_at(*centre) else (lons[some], lats[some])
    lattice = work_lattice(area, terrain, probes[0], probes[1], centre)
    turned = nearest_turn(lons, centre[0])
    if any(own_zone(lattice, lons[i], lats[i]) is not lattice for i in (turned.argmin(), turned.argmax())):
        raise InputError(f"{key} spans {np.ptp(turned):.0f}° of longitude, which is too wide for one map.")
    grid = lattice.covering(lons, lats)
    refuse_too_many_cells(grid, f"make {key} smaller", MAX_MAP_CELLS)
    grid = delivery_grid(area, grid).covering(lons, lats)
    if area.bounds and grid.crs.equals(_crs_of_bounds(area), ignore_axis_order=True):
        west, south, east, north = area.bounds
        spans = (east - west + 360 * (east < west)) / grid.cell_x, (north - south) / grid.cell_y
        width, height = (max(math.ceil(round(span, 6)), 1) for span in spans)
        grid = Grid(grid.crs, west, north, grid.cell_x, grid.cell_y, 0, 0, width, height)
        if grid.crs.is_geographic:  # such cells have no round size to keep, so they may fit the bounds exactly
            grid = replace(grid, cell_x=grid.cell_x * spans[0] / width, cell_y=grid.cell_y * spans[1] / height)
        lattice = aligned_with(grid, lattice, *centre, keeps_size=True)
    return lattice, grid


def _crs_of_bounds(area: AreaKeys) -> CRS:
    west, south, east, north = area.bounds or []
    if max(abs(west), abs(east)) <= 360 and max(abs(south), abs(north)) <= 90:
        return WGS84
    if not area.crs or (crs := map_crs(area.crs, "area.crs").to_2d()).is_geographic:
        raise InputError(
            f"area.bounds = {area.bounds} is not west, south, east and north in degrees. "
            "If these are projected coordinates, name their system in area.crs."
        )
    return crs


def _bounds_outline(area: AreaKeys) -> NDArray[np.float64]:
    west, south, east, north = area.bounds or []
    if _crs_of_bounds(area) is WGS84 and east - west > 180:
        raise InputError(f"area.bounds spans {east - west:.0f}° of longitude, which is too wide for one map.")
    box = shapely.box(west, south, east + 360 * (east < west), north)
    xs, ys = shapely.get_coordinates(shapely.segmentize(box, box.length / 256)).T
    outline = np.array(transformer(_crs_of_bounds(area), WGS84).transform(xs, ys))
    if not np.isfinite(outline).all():
        raise InputError(f"area.bounds = {area.bounds} is no place on Earth in area.crs = '{area.crs}'.")
    return outline


def _clip_polygons(plan: Plan, warnings: WarningLog) -> NDArray[np.object_]:
    keys = plan.tables.model_copy(update={"columns": None})
    shapes = read_table(Path(str(plan.area.clip)), keys, warnings, holds="areas").geometries()
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(np.array(shapes, object))))
    polygons = parts[shapely.area(parts) > 0]
    if not len(polygons):
        raise InputError(f"area.clip: {plan.area.clip} has no polygons. Points and lines cannot clip a map.")
    return polygons


def _refuse_far_off(key: str, edge_lons: NDArray, edge_lats: NDArray, lons: Coordinates, lats: Coordinates) -> None:
    """Before any terrain is fetched for the wrong place."""
    middle, centre = centre_of(edge_lons, edge_lats), centre_of(lons, lats)
    if GEOD.inv(*middle, *centre)[2] > _reach_m(lons, lats) + _spread_m(edge_lons, edge_lats):
        raise _far_off(key, middle, centre)


def _far_off(key: str, middle: tuple[float, float], centre: tuple[float, float]) -> InputError:
    order = " Its order is west, south, east, north: longitude comes first." * (key == "area.bounds")
    return InputError(
        f"{key} lies around latitude {middle[1]:.3f}, longitude {middle[0]:.3f}, out of reach of the plan's "
        f"places around latitude {centre[1]:.3f}, longitude {centre[0]:.3f}.{order}"
    )


def _reach_m(lons: Coordinates, lats: Coordinates) -> float:
    return 1000 * MAX_RADIUS_KM + _spread_m(lons, lats)


def _spread_m(lons: Coordinates, lats: Coordinates) -> float:
    return float(distances_from_m(*centre_of(lons, lats), lons, lats).max())
