"""One mast's surroundings: its ground, its obstacles and its bearings. Maps and predictions both go through here."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.engine.obstacles import ObstacleCells, Obstacles, OutlineEdges
from covmap.engine.sweep import Disc, Mast, sweep
from covmap.errors import Message
from covmap.geo.grid import ground_steps_m
from covmap.plan.sections.model import has_first_calibration, has_old_rules
from covmap.radio.antenna import Antenna
from covmap.radio.clutter import CROP, PIT_LOSS_DB, entry_loss_db
from covmap.radio.numbers import Floats, Selection, Values
from covmap.scene.devices.devices import Devices, Enclosure
from covmap.scene.old_trees import OldTrees
from covmap.scene.scene import Scene
from covmap.tables.network.gateways import Site
from covmap.terrain.surface import Surface

_HEADROOM_M = 3.0
"""What reaches this far above an antenna may be a roof. Lower things, such as a hedge in its cell, cost a share."""


@dataclass(frozen=True)
class Clutter:
    """What is around each of some devices."""

    cover: NDArray[np.uint8] | None
    """Places in the scene's list of covers; None if the plan has no land cover."""
    is_indoors: Values
    """Whether what stands over the device is its building, and so has no foliage."""
    least_foliage_db: Values
    """What stands over the device costs this at least, whatever the path."""
    fixed_db: Values
    """In walls, and the cover's own loss."""
    roofed_db: Values
    """The part of `fixed_db` that a device escapes if it is above the roof of its footprint."""
    soil_db: Values
    """Over a buried antenna."""
    old_stand_m: Values
    """As `OldTrees.stand_m`, under a stored calibration."""

    def where(self, chosen: Selection) -> "Clutter":
        return Clutter(*(each[chosen] if np.ndim(each) else each for each in vars(self).values()))


class SiteView:
    """A window of ground that holds a mast."""

    def __init__(self, scene: Scene, site: Site, surface: Surface) -> None:
        self.scene, self.site, self.grid, self.surface = scene, site, surface.grid, surface
        self.filled, self.terrain_m, self.cover = surface.filled, surface.terrain_m, surface.cover
        self.mast: Mast = scene.mast(site, surface)
        is_wide = np.array([not each.is_outlined and each.kind != CROP.kind for each in surface.covers])
        self.woods_m = surface.canopies_m * is_wide
        """By cover, the height of trees that fill their cells. A surface model has them, and so has P.1812."""
        self.old_trees = None
        if self.cover is not None and has_old_rules(scene.plan.model):
            device_m = scene.radio.device.height_m if has_first_calibration(scene.plan.model) else None
            self.old_trees = OldTrees(surface, self.woods_m, self.mast, scene.terrain.is_surface, device_m)
        self.obstacles = self.obstacles_but_woods = self._obstacles(with_woods=False)
        if self.woods_m.any() and not self.old_trees:
            self.obstacles = self._obstacles(with_woods=True)

    @property
    def warnings(self) -> tuple[Message, ...]:
        name, at = self.site.name, (round(self.mast.row), round(self.mast.col))
        found, cover = self.surface.warnings, 0 if self.cover is None else self.cover[at]
        if self.scene.terrain.is_surface and self.woods_m[cover] > 5:
            words = (
                f"Site '{name}' is in {self.surface.covers[cover].kind}, whose treetops the DEM gives as the ground. "
                "Its height_m counts from there: lower it by the trees' height."
            )
            found += (Message("site-on-treetops", words),)
        if self.obstacles_but_woods and (top_m := self.obstacles_but_woods.at_mast_m) > self.mast.height_m:
            words = (
                f"The antenna of site '{name}', at {self.mast.height_m:g} m, is below the roof or trees there, which "
                f"reach {top_m:.3g} m. Its height_m counts from the ground, also for a mast on a roof."
            )
            found += (Message("antenna-under-obstacle", words),)
        return found

    def _obstacles(self, with_woods: bool) -> Obstacles | None:
        surface, outlines, mast = self.surface, self.surface.outlines, self.mast
        is_crop = np.array([each.kind == CROP.kind and not each.is_outlined for each in surface.covers])
        crops_m = surface.canopies_m * is_crop
        assumed_m = crops_m + self.woods_m * with_woods
        if outlines is None and surface.heights_m is None and not assumed_m.any():
            return None
        cells = ObstacleCells(
            np.ascontiguousarray(self.terrain_m, np.float32),
            np.empty((0, 0), np.float32) if surface.heights_m is None else np.ascontiguousarray(surface.heights_m),
            np.empty((0, 0), np.uint8) if self.cover is None else np.ascontiguousarray(self.cover),
            assumed_m,
            crops_m,
            (self.woods_m == 0) | (with_woods and not self.scene.terrain.is_surface),
        )
        edges = OutlineEdges(np.empty((0, 4)), np.empty(0, np.int32), np.empty(0, np.float32))
        if outlines:
            edges = OutlineEdges(outlines.edges - (mast.col, mast.row) * 2, outlines.shape, outlines.heights_m)
        return Obstacles(cells, edges, mast, self.scene.propagation.wavelength_m)

    def swept_m(self, device_m: float) -> NDArray[np.float32]:
        """What a model takes for the ground: the terrain itself, unless a stored calibration adds its trees.

        Then ν is the larger of that over each of them, so that trees never help.
        """
        return self.old_trees.surface_m(device_m) if self.old_trees else self.terrain_m

    def sweep(self, radius_m: float, device_m: float, with_rise: bool) -> Disc:
        """The geometry of the path to every cell, which each model's map starts from."""
        ground_m, ends = self.swept_m(device_m), (self.mast, radius_m, device_m, self.scene.propagation.wavelength_m)
        disc = sweep(ground_m, *ends, with_rise)
        if ground_m is not self.terrain_m:
            np.maximum(disc.nu, sweep(self.terrain_m, *ends).nu, out=disc.nu)
        return disc

    def cover_under(self, cols: Values, rows: Values) -> NDArray[np.uint8] | None:
        return None if self.cover is None else self.cover[_nearest(cols, rows)]

    def clutter_at(self, cover: NDArray[np.uint8] | None, cols: Floats, rows: Floats, devices: Devices) -> Clutter:
        return self._clutter(cover, _nearest(cols, rows), cols, rows, devices.heights_m, devices.enclosure)

    def clutter_in(self, window: tuple[slice, slice], device_m: float) -> Clutter:
        """For a device in every cell of a window."""
        rows, cols = (each.astype(np.float32) for each in np.ogrid[window])
        cover = None if self.cover is None else self.cover[window]
        return self._clutter(cover, window, cols, rows, device_m, self.scene.device.enclosure)

    def _clutter(
        self, cover: NDArray[np.uint8] | None, cells: Any, cols: Values, rows: Values, heights_m: Values,
        enclosure: Enclosure,
    ) -> Clutter:  # fmt: skip
        frequency_mhz, covers = self.scene.radio.frequency_mhz, self.surface.covers
        walls_db, foliage_db, buried_db = enclosure
        entry_db = np.array([entry_loss_db(each.building, frequency_mhz) for each in covers], np.float32)
        own_db = np.array([each.loss_db for each in covers], np.float32)
        # The plan and the cover may speak of the same wall or trees, so the larger counts.
        walls_db, outlines, roofed_db = np.maximum(of_cover(entry_db, cover), walls_db), self.surface.outlines, 0.0
        if outlines and np.any(heights_m >= outlines.heights_m[outlines.is_building].min(initial=np.inf)):
            roofed_db = (walls_db - enclosure[0]) * of_cover(np.array([each.is_outlined for each in covers]), cover)
        is_indoors = of_cover(entry_db > 0, cover)
        if self.surface.heights_m is not None:  # what no class names may be a tree or a roof: the dearer counts
            is_unnamed = of_cover((self.surface.canopies_m == 0) & (entry_db == 0), cover)
            share = is_unnamed * np.fmax((self.surface.heights_m[cells] - heights_m) / _HEADROOM_M, 0).clip(max=1)
            barn_db = np.float32(entry_loss_db("barn", frequency_mhz))
            foliage_db = np.maximum(foliage_db, share * barn_db - walls_db, dtype=np.float32)
            is_indoors = is_indoors | ((share > 0) & (walls_db > barn_db - 0.01) & (walls_db != PIT_LOSS_DB))
        stand_m = self.old_trees.stand_m(cover, cols, rows, heights_m) if self.old_trees and cover is not None else 0.0
        return Clutter(cover, is_indoors, foliage_db, walls_db + of_cover(own_db, cover), roofed_db, buried_db, stand_m)

    def antenna_loss_db(self, antenna: Antenna, rise: Values, cols: Values, rows: Values) -> Values:
        """How far below its full gain the antenna is, towards each device or the ridge that hides it."""
        if not antenna.is_shaped:
            return 0.0
        x, y = cols - self.mast.col, self.mast.row - rows
        east, north = (along_x * x + along_y * y for along_x, along_y in self._to_east_north)
        return antenna.attenuation_db(np.degrees(np.arctan2(east, north)), np.degrees(np.arctan(rise)))

    @cached_property
    def _to_east_north(self) -> NDArray:
        """Grid north is not true north."""
        return np.linalg.inv(ground_steps_m(self.grid.crs, self.site.lon, self.site.lat))


def of_cover(values: NDArray, cover: NDArray[np.uint8] | None) -> Any:
    """Values by cover, for each device. One stands for all if they are the same."""
    return values[0].item() if cover is None or (values == values[0]).all() else values.take(cover)


def _nearest(cols: Values, rows: Values) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    return np.rint(rows).astype(np.intp), np.rint(cols).astype(np.intp)
