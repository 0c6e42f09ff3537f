"""A plan's model, put together from its method, its rule for low antennas and its clutter.

A profile method is imported only when it is used.
"""

import copy
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from covmap.radio.models.blend import halves_of
from covmap.radio.models.free_space import free_space_loss_db
from covmap.radio.numbers import Floats
from covmap.radio.propagation import Propagation, apart_m
from covmap.scene.models.clutter import WithClutter
from covmap.scene.models.formula import FormulaModel
from covmap.scene.models.interface import DiscLoss, PathLoss, PathModel, Window
from covmap.scene.paths import Paths
from covmap.scene.site_view import SiteView


@dataclass(frozen=True)
class BlendMethod:
    first: PathModel
    second: PathModel

    def over_disc(self, view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> DiscLoss:
        disc, first_db = self.first.over_disc(view, radius_m, device_m, with_rise)
        second_db = self.second.over_disc(view, radius_m, device_m, False).loss_db

        def loss_db(window: Window) -> NDArray[np.float32]:
            return (first_db(window) + second_db(window)) * np.float32(0.5)

        return DiscLoss(disc, loss_db)

    def on_paths(self, paths: Paths) -> Floats:
        return (self.first.on_paths(paths).total_db + self.second.on_paths(paths).total_db) / 2


@dataclass(frozen=True)
class WithLowAntennas:
    propagation: Propagation
    model: PathModel

    def over_disc(self, view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> DiscLoss:
        mast_m, raised_device_m, low_db = self.propagation.raised_to_least(view.mast.height_m, device_m)
        if not low_db:
            return self.model.over_disc(view, radius_m, device_m, with_rise)
        raised = copy.copy(view)
        raised.mast = replace(view.mast, height_m=float(mast_m))
        raised_db = self.model.over_disc(raised, radius_m, float(raised_device_m), False).loss_db

        def loss_db(window: Window) -> NDArray[np.float32]:
            return raised_db(window) + np.float32(low_db)

        # Line of sight and the antenna's angle stay those of the true heights.
        return DiscLoss(view.sweep(radius_m, device_m, with_rise), loss_db)

    def on_paths(self, paths: Paths) -> PathLoss:
        masts_m, devices_m, low_db = self.propagation.raised_to_least(paths.mast_heights_m, paths.device_heights_m)
        if not np.any(low_db):
            return self.model.on_paths(paths)
        raised = self.model.on_paths(paths.at_heights(np.asarray(masts_m), np.asarray(devices_m)))
        return raised._replace(model_db=raised.model_db + low_db, floor_db=raised.floor_db + low_db)


class ProfileMethod(Protocol):
    """A published method's own loss. It is never asked about an antenna below its least height."""

    def over_disc(self, view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> DiscLoss:
        """As `PathModel.over_disc`, with no loss for foliage or walls."""

    def on_paths(self, paths: Paths) -> Floats:
        """For paths whose terrain is known."""


@dataclass(frozen=True)
class ProfileModel:
    propagation: Propagation
    method: ProfileMethod

    def over_disc(self, view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> DiscLoss:
        disc, own_db = self.method.over_disc(view, radius_m, device_m, with_rise)
        propagation = self.propagation

        def loss_db(window: Window) -> NDArray[np.float32]:
            path_db = own_db(window)
            east_m2, south_m2 = disc.squared_offsets_m2(*window)
            apart = np.float32(apart_m(0.0, view.mast.height_m, device_m))
            distance_m = np.maximum(np.sqrt(east_m2 + south_m2[:, None]), apart)
            if propagation.offset_db or propagation.extra_slope_db:
                path_db += propagation.calibration_db(distance_m)
            np.maximum(path_db, free_space_loss_db(distance_m, propagation.frequency_mhz), out=path_db)
            return path_db

        return DiscLoss(disc, loss_db)

    def on_paths(self, paths: Paths) -> PathLoss:
        known, own_db = ~np.isnan(paths.geometry.nu), np.full(len(paths), np.nan)
        if known.any():
            own_db[known] = self.method.on_paths(paths if known.all() else paths.where(known))
        distance_m = apart_m(paths.geometry.distance_m, paths.mast_heights_m, paths.device_heights_m)
        return PathLoss(
            own_db + self.propagation.calibration_db(distance_m),
            np.asarray(free_space_loss_db(distance_m, self.propagation.frequency_mhz)),
        )


def path_model(propagation: Propagation) -> PathModel:
    return WithClutter(propagation, _bare_model(propagation))


def _bare_model(propagation: Propagation) -> PathModel:
    return WithLowAntennas(propagation, _own_model(propagation))


def _own_model(propagation: Propagation) -> PathModel:
    # Without diffraction a profile method is only its loss over level ground, which is a formula like any other.
    match propagation.model.reads_profile if propagation.terrain == "diffraction" else "":
        case "itm":
            from covmap.scene.models.itm import ItmMethod

            return ProfileModel(propagation, ItmMethod(propagation))
        case "p1812":
            from covmap.scene.models.p1812 import P1812Method

            return ProfileModel(propagation, P1812Method(propagation))
        case "blend":
            return ProfileModel(propagation, BlendMethod(*map(_bare_model, halves_of(propagation))))
    return FormulaModel(propagation)
