"""Models that are a formula in distance and heights, such as Hata and Lee. Terrain enters as a path's geometry."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.engine.loss_table import LossTable
from covmap.radio.propagation import Propagation
from covmap.scene.models.interface import DiscLoss, PathLoss, Window
from covmap.scene.paths import Paths
from covmap.scene.site_view import SiteView


@dataclass(frozen=True)
class FormulaModel:
    propagation: Propagation

    def over_disc(self, view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> DiscLoss:
        disc = view.sweep(radius_m, device_m, with_rise)
        variants, variant_of_cover = self._by_environment(view)
        table = LossTable.of(variants, view.mast.height_m, device_m, radius_m)

        def loss_db(window: Window) -> NDArray[np.float32]:
            cover = None if view.cover is None else view.cover[window]
            return table.loss_db(disc, *window, None if cover is None else variant_of_cover[cover])

        return DiscLoss(disc, loss_db)

    def on_paths(self, paths: Paths) -> PathLoss:
        variants, variant_of_cover = self._by_environment(paths.view)
        cover = paths.clutter.cover if paths.by_cover else None
        if cover is None:
            variants = [self.propagation]
        model_db, floor_db = np.empty((2, len(paths)))
        for number, variant in enumerate(variants):
            there: Any = ... if cover is None else variant_of_cover[cover] == number
            if variant.model.is_indoor and paths.devices.partitions:
                variant = replace(
                    variant, options={key: counts[there] for key, counts in paths.devices.partitions.items()}
                )
            heights_m = paths.mast_heights_m[there], paths.device_heights_m[there]
            model_db[there], floor_db[there] = variant.terms_db(paths.geometry.where(there), *heights_m)
        return PathLoss(model_db, floor_db)

    def _by_environment(self, view: SiteView) -> tuple[list[Propagation], NDArray[np.uint8]]:
        """The model in each environment that the land cover calls for, and each cover's place in that list."""
        environments = [self.propagation.environment_in(cover.environment) for cover in view.scene.covers]
        distinct, places = np.unique(environments, return_inverse=True)
        return [replace(self.propagation, environment=str(each)) for each in distinct], places.astype(np.uint8)
