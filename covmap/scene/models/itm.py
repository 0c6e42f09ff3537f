"""Longley-Rice as a profile method. It reads the terrain alone."""

from dataclasses import dataclass

from covmap.engine.itm.disc import disc_losses_db
from covmap.engine.itm.paths import path_losses_db
from covmap.radio.models.itm.profile import new_paths
from covmap.radio.models.itm.settings import ItmSettings, plan_settings
from covmap.radio.numbers import Floats
from covmap.radio.propagation import Propagation
from covmap.scene.models.interface import DiscLoss
from covmap.scene.paths import Paths
from covmap.scene.site_view import SiteView


@dataclass(frozen=True)
class ItmMethod:
    propagation: Propagation

    def over_disc(self, view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> DiscLoss:
        disc = view.sweep(radius_m, device_m, with_rise)
        found_db = disc_losses_db(view.terrain_m, disc, device_m, self._settings)
        return DiscLoss(disc, lambda window: found_db[window].copy())

    def on_paths(self, paths: Paths) -> Floats:
        table = new_paths(paths.geometry.distance_m, paths.mast_heights_m, paths.device_heights_m)
        return path_losses_db(paths.view.terrain_m, paths.view.mast, paths.cols, paths.rows, table, self._settings)

    @property
    def _settings(self) -> ItmSettings:
        return plan_settings(self.propagation.frequency_mhz, self.propagation.options)
