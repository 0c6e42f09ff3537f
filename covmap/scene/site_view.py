"""One mast's surroundings: its ground, its trees and its bearings. Maps and predictions both go through here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from covmap.engine.foliage import fill_stand_depths
from covmap.engine.sweep import Mast
from covmap.errors import Message
from covmap.geo.grid import ground_steps_m
from covmap.plan.schema import has_first_calibration
from covmap.radio.antenna import Antenna
from covmap.radio.clutter import DEEPEST_FOLIAGE_M, entry_loss_db, foliage_loss_db
from covmap.radio.numbers import Selection, Values
from covmap.scene.devices.devices import Enclosure
from covmap.scene.scene import Scene
from covmap.tables.network.gateways import Site
from covmap.terrain.surface import Surface


@dataclass(frozen=True)
class Clutter:
    """What is around each of some devices."""

    cover: NDArray[np.uint8] | None
    """Places in the scene's list of covers; None if the plan has no land cover."""
    foliage_db: Values
    """In the trees right beside the device. It stands apart because some models count those trees themselves."""
    fixed_db: Values
    """In walls, and the cover's own loss."""
    soil_db: Values
    """Over a buried antenna."""
    stated_foliage_db: Values
    """The part of `foliage_db` that the plan gives the device, whatever the land cover."""

    @property
    def loss_db(self) -> Values:
        return self.foliage_db + self.fixed_db + self.soil_db

    def where(self, chosen: Selection) -> "Clutter":
        return Clutter(*(each[chosen] if np.ndim(each) else each for each in vars(self).values()))


class SiteView:
    """A window of ground that holds a mast."""

    def __init__(self, scene: Scene, site: Site, surface: Surface) -> None:
        self.scene, self.site, self.grid = scene, site, surface.grid
        self.surface = surface
        self.filled, self.terrain_m, self.cover = surface.filled, surface.terrain_m, surface.cover
        self.mast: Mast = scene.mast(site, surface)
        self.warnings = surface.warnings
        self._surface_m: dict[int, NDArray[np.float32]] = {}
        self._woods: dict[int, NDArray[np.bool_]] = {}
        if self.cover is not None and scene.terrain.is_surface:
            under = scene.covers[self.cover[round(self.mast.row), round(self.mast.col)]]
            if under.canopy_m > 5:
                self.warnings += (
                    Message(
                        "site-on-treetops",
                        f"Site '{site.name}' is in {under.kind}, whose treetops the DEM gives as the ground. "
                        "Its height_m counts from there: lower it by the trees' height.",
                    ),
                )

    def surface_m(self, device_m: float) -> NDArray[np.float32]:
        """The ground with the trees that are taller than the device. A surface model has them already.

        If that is not `terrain_m` itself, ν is the larger of that over each of them, so that trees never help.
        """
        if self.cover is None or self.scene.terrain.is_surface:
            return self.terrain_m
        tier = int(self._tiers(device_m))
        if tier not in self._surface_m:
            top_m = self.surface.top_m(self._canopies_m * self._is_taller(tier))
            if top_m is not self.terrain_m:
                foot = np.s_[int(self.mast.row) : int(self.mast.row) + 2, int(self.mast.col) : int(self.mast.col) + 2]
                top_m[foot] = self.terrain_m[foot]  # the mast's height is above the soil
            self._surface_m = {tier: top_m}
        return self._surface_m[tier]

    def under_same_trees(self, heights_m: NDArray[np.float64]) -> list[NDArray[np.bool_]]:
        """The devices in groups, each of which has one `surface_m`."""
        tiers = self._tiers(heights_m)
        return [tiers == tier for tier in np.unique(tiers)]

    def cover_under(self, cols: Values, rows: Values) -> NDArray[np.uint8] | None:
        return None if self.cover is None else self.cover[np.rint(rows).astype(int), np.rint(cols).astype(int)]

    def clutter(
        self, cover: NDArray[np.uint8] | None, cols: Values, rows: Values, heights_m: Values, enclosure: Enclosure
    ) -> Clutter:
        """For devices at those positions and heights, which broadcast to the shape of `cover`."""
        frequency_mhz, (walls_db, leaves_db, buried_db) = self.scene.radio.frequency_mhz, enclosure
        if cover is None:
            return Clutter(None, leaves_db, walls_db, buried_db, leaves_db)
        covers = self.scene.covers
        entry_db, own_db = np.array(
            [(entry_loss_db(each.building, frequency_mhz), each.loss_db) for each in covers], np.float32
        ).T
        under = self._canopies_m[cover] > heights_m
        cols, rows = (np.broadcast_to(values, cover.shape)[under].astype(float) for values in (cols, rows))
        mast, depths = self.mast, np.empty(len(cols))
        tiers = self._tiers(heights_m)
        for tier in np.unique(tiers):
            at = np.broadcast_to(tiers == tier, cover.shape)[under]
            found, deepest = depths[at], DEEPEST_FOLIAGE_M / mast.cell_m
            fill_stand_depths(self._wooded(int(tier)), mast.col, mast.row, cols[at], rows[at], deepest, found)
            depths[at] = found
        shares = np.array([each.foliage_share for each in covers])[cover[under]]
        trees_db = np.zeros(cover.shape, np.float32)
        trees_db[under] = shares * foliage_loss_db(depths * mast.cell_m, frequency_mhz)
        # The plan and the cover may speak of the same wall or trees, so the larger counts.
        fixed_db = np.maximum(entry_db[cover], walls_db) + own_db[cover]
        return Clutter(cover, np.maximum(trees_db, leaves_db), fixed_db, buried_db, leaves_db)

    def clutter_in(self, window: tuple[slice, slice], device_m: float) -> Clutter:
        """For a device in every cell of a window."""
        rows, cols = (each.astype(np.float32) for each in np.ogrid[window])
        return self.clutter(
            None if self.cover is None else self.cover[window], cols, rows, device_m, self.scene.device.enclosure
        )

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

    @cached_property
    def _canopies_m(self) -> NDArray[np.float32]:
        return self.surface.canopies_m

    def _tiers(self, heights_m: Values) -> Values:
        """How many of the covers' canopies each device is not below."""
        if has_first_calibration(self.scene.plan.model):
            heights_m = np.full(np.shape(heights_m), self.scene.radio.device.height_m)
        return np.searchsorted(np.sort(self._canopies_m), np.asarray(heights_m, np.float32), "right")

    def _is_taller(self, tier: int) -> NDArray[np.bool_]:
        """The covers whose trees are taller than the devices of that tier."""
        return self._canopies_m > np.sort(self._canopies_m)[tier - 1]

    def _wooded(self, tier: int) -> NDArray[np.bool_]:
        """The cells of those covers. Only the last answer is kept."""
        woods = self._woods.get(tier)
        if woods is None:
            woods = self._is_taller(tier)[self.cover]
            self._woods = {tier: woods}
        return woods
