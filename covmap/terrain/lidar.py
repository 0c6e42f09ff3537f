"""The measured heights of trees and roofs, on the cells of a map."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog
from covmap.geo.grid import Grid
from covmap.geo.resample import take
from covmap.parallel.threads import on_all_cores
from covmap.plan.schema import Plan
from covmap.terrain.dem import Terrain
from covmap.terrain.dem_files import clutter_files
from covmap.terrain.heights import TALLEST_CLUTTER_M, HeightFile, Role
from covmap.terrain.rasters.mosaic import Mosaic, mosaics_of, patches, pooled
from covmap.terrain.surface import Surface

_BLOCK_PIXELS = 1024
_LOWEST_CLUTTER_M = 0.5
_DEEPEST_BELOW_GROUND_M = 10.0
"""A top that is further under the ground is a fill."""
_COARSEST_CELL_M = 10.0
_COARSEST_GROUND_M = 15.0


class MeasuredHeights:
    """From clutter.dsm and clutter.heights, and then from a folder of terrain. The first that knows a cell gives it."""

    def __init__(self, plan: Plan, terrain: Terrain, warnings: WarningLog) -> None:
        self._terrain = terrain
        self._sources: list[tuple[Mosaic, Role]] = []
        given: dict[Role, list[str] | None] = {"dsm": plan.clutter.dsm, "heights": plan.clutter.heights}
        for role, patterns in given.items():
            files = [terrain.height_file(each) for each in clutter_files(patterns or [], role, plan.terrain)]
            for mosaic in _finest_first(files):
                self._check(mosaic, role, warnings)
                self._sources.append((mosaic, role))
            for file in files:
                for remark in file.remarks:
                    warnings.warn("terrain-assumption", f"{file.path} {remark}")
        named = {tile.path for mosaic, _ in self._sources for tile, _, _ in mosaic.tiles}
        for role, files in terrain.clutter_files.items():
            self._sources += [(each, role) for each in _finest_first([f for f in files if f.path not in named])]

    def files_under(self, grid: Grid) -> list[str]:
        return [path for mosaic, _ in self._sources for path in mosaic.files_under(grid)]

    def read(self, surface: Surface, warnings: WarningLog) -> NDArray[np.float32] | None:
        """As `Surface.heights_m`. The pixels are read a block at a time, so memory follows the cells."""
        grid = surface.grid
        heights_m = np.full(grid.shape, np.nan, np.float32)
        for mosaic, role in self._sources:
            if near := mosaic.part_of(grid):
                self._add(mosaic, role, near, heights_m[near.slices_in(grid)])
                if grid.cell_x > max(_COARSEST_CELL_M, 2 * mosaic.tiles[0][0].pixel_m):
                    warnings.note(
                        "cells-coarser-than-heights",
                        f"A tree or roof fills its whole cell of {grid.cell_x:.3g} m, so a sensor beside one may seem "
                        f"to be under it. Set area.resolution_m to {_COARSEST_CELL_M:g} or less to tell them apart.",
                    )
        gaps = np.isnan(heights_m)
        if (gaps & ~np.isnan(surface.terrain_m)).any():
            warnings.warn(
                "heights-gaps",
                "The heights of trees and roofs do not cover all the ground that was read. In their gaps the land "
                "cover's heights are used, or bare ground where it has none.",
                "The measured heights of trees and buildings cover only part of the area.",
            )
        return None if gaps.all() else heights_m

    def _add(self, mosaic: Mosaic, role: Role, grid: Grid, heights_m: NDArray[np.float32]) -> None:
        """Fill the gaps of `heights_m` with the highest pixel in each cell."""
        split = math.ceil(grid.cell_x / mosaic.tiles[0][0].pixel_m - 0.01)

        def add_block(block: Grid) -> None:
            own_m = heights_m[block.slices_in(grid)]
            if not (gaps := np.isnan(own_m)).any():
                return
            fine = block.subdivided(split)
            knots = mosaic.knots(fine)
            if (window := knots.source_window(margin=1)) and any(mosaic.overlaps(*window)):
                pixels_m = self._above_ground_m(mosaic, role, *window)
                pixels_m[(pixels_m > TALLEST_CLUTTER_M) | (pixels_m < -_DEEPEST_BELOW_GROUND_M)] = np.nan
                index = knots.nearest_index(pixels_m.shape, window[0].start, window[1].start)
                highest_m = pooled(np.fmax, take(pixels_m, index, np.nan), split)
                np.copyto(own_m, np.where(highest_m < _LOWEST_CLUTTER_M, 0, highest_m), where=gaps)

        on_all_cores(add_block, grid.blocks(max(_BLOCK_PIXELS // split, 1)))

    def _above_ground_m(self, mosaic: Mosaic, role: Role, rows: slice, cols: slice) -> NDArray[np.float32]:
        """The ground is taken off pixel by pixel. Off a whole cell's highest top, a slope would look like a wall."""
        pixels_m = mosaic.read(rows, cols)
        if role == "dsm":
            if not mosaic.grid:
                raise InputError(f"{mosaic.tiles[0][0].path} is rotated. Make it north-up, as gdalwarp does.")
            wanted = ~np.isnan(pixels_m)
            pixels_m -= self._terrain.ground_m(mosaic.grid.part(rows, cols), mosaic.tiles[0][0].pixel_m, wanted)
        return pixels_m

    def _check(self, mosaic: Mosaic, role: Role, warnings: WarningLog) -> None:
        """On the tile nearest to the sites."""
        row, col = mosaic.pixel_at(*self._terrain.place) or (0, 0)
        tile, top, left = min(mosaic.tiles, key=lambda each: math.hypot(each[1] - row, each[2] - col))
        windows = patches(slice(top, top + tile.height), slice(left, left + tile.width), side=128)
        found_m = np.array([self._above_ground_m(mosaic, role, *window) for window in windows])
        found_m = found_m[np.isfinite(found_m) & (np.array([mosaic.read(*window) for window in windows]) != 0)]
        usual_m, lowest_m = np.percentile(found_m, [50, 1]) if found_m.size else (0, 0)
        is_lifted = role == "dsm" and lowest_m > TALLEST_CLUTTER_M / 4
        if is_lifted or not -_DEEPEST_BELOW_GROUND_M < usual_m < TALLEST_CLUTTER_M * 0.6:
            other = "heights, if it counts from the ground" if role == "dsm" else "dsm, if it counts from sea level"
            raise InputError(
                f"clutter.{role}: by {tile.path}, trees and roofs would usually stand {usual_m:,.0f} m above the "
                f"ground of terrain.dem. Name it in clutter.{other}. Otherwise check its unit and its vertical datum."
            )
        ground = self._terrain.finest_under(*([each] for each in self._terrain.place))
        if self._terrain.is_surface or (role == "dsm" and ground and ground[1] > _COARSEST_GROUND_M):
            warnings.warn(
                "heights-over-unfit-terrain",
                f"clutter.{role} needs the bare ground of the same survey in terrain.dem. Over a coarse DEM or a "
                "surface model, trees and roofs come out too high or too low.",
            )


def _finest_first(files: Sequence[HeightFile]) -> list[Mosaic]:
    return sorted(mosaics_of(files), key=lambda mosaic: mosaic.tiles[0][0].pixel_m)
