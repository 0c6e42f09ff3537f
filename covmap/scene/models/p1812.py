"""ITU-R P.1812 on a scene's land: which clutter stands where."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from covmap.engine.p1812.disc import DiscJob, sweep_losses
from covmap.engine.p1812.exact import Surfaces, Surroundings, exact_loss_db
from covmap.radio.models.p1812.terms import CLUTTER_M, P1812Settings, settings_of
from covmap.radio.numbers import Floats
from covmap.radio.propagation import Propagation
from covmap.scene.models.interface import DiscLoss
from covmap.scene.paths import Paths
from covmap.scene.site_view import SiteView

_BUILDINGS_M = {"suburban": 10.0, "urban": 15.0, "dense-urban": 20.0}
"""The Recommendation's representative heights."""


@dataclass(frozen=True)
class P1812Method:
    propagation: Propagation

    def over_disc(self, view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> DiscLoss:
        land, by_cover = self._surfaces(view), self._by_cover(view)
        job = DiscJob(land, view.cover, by_cover, view.mast, radius_m, float(device_m), self._settings(view))
        disc, losses_db = sweep_losses(job, with_rise)
        if view.swept_m(device_m) is not view.terrain_m:  # what is in sight is the same for every model
            disc = view.sweep(radius_m, device_m, with_rise)
        return DiscLoss(disc, lambda window: losses_db[window].copy())

    def on_paths(self, paths: Paths) -> Floats:
        view, cover = paths.view, paths.clutter.cover
        kinds = np.zeros(len(paths), np.uint8) if cover is None else cover
        around = Surroundings(*(heights_m[kinds] for heights_m in self._by_cover(view)))
        ends = paths.cols, paths.rows, paths.geometry.distance_m, paths.mast_heights_m, paths.device_heights_m
        return exact_loss_db(self._surfaces(view), view.mast, *ends, around, self._settings(view))

    @property
    def _clutter_m(self) -> float:
        return float(self.propagation.options.get("clutter_m", CLUTTER_M))

    def _settings(self, view: SiteView) -> P1812Settings:
        options = {key: value for key, value in self.propagation.options.items() if key != "clutter_m"}
        return settings_of(self.propagation.frequency_mhz, view.site.lat, **options)

    def _by_cover(self, view: SiteView) -> Surroundings:
        """For a device in each of the scene's covers. Only water lowers the clutter."""
        if view.cover is None:
            return Surroundings(np.full(1, self._clutter_m, np.float32), np.zeros(1, np.float32))
        covers = view.scene.covers
        own_m = np.maximum(view.woods_m, [_BUILDINGS_M.get(each.kind, 0) for each in covers], dtype=np.float32)
        dry = np.array([each.kind != "water" for each in covers])
        return Surroundings(np.maximum(own_m, self._clutter_m * dry, dtype=np.float32), own_m)

    def _surfaces(self, view: SiteView) -> Surfaces:
        """A surface model holds the woods and towns already, so there they raise nothing along the path.

        But it puts a device on top of its own stand, which therefore still counts at the clutter nearest to it.
        """
        ground_m = np.ascontiguousarray(view.terrain_m, np.float32)
        if view.cover is None:
            return Surfaces(ground_m, ground_m, self._clutter_m)
        heights_m: NDArray[np.float32] = self._by_cover(view).clutter_m
        if view.scene.terrain.is_surface:
            heights_m = np.minimum(heights_m, np.float32(self._clutter_m))
        return Surfaces(ground_m, np.ascontiguousarray(view.surface.top_m(heights_m)), 0.0)
