"""A scene's model, with a calibration's gateway offsets and kriged residuals, and the σ that is then left."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from covmap.geo.grid import Grid
from covmap.radio.delivery import prediction_sigma_db
from covmap.radio.propagation import Propagation
from covmap.scene.correction import (
    Correction,
    Singles,
    Steps,
    explained_field,
    loss_field,
    read_correction,
    steps_at,
    steps_on,
)
from covmap.scene.models.choice import path_model
from covmap.scene.models.interface import DiscLoss, PathLoss, PathModel, Window
from covmap.scene.paths import Paths
from covmap.scene.scene import Scene
from covmap.scene.site_view import SiteView
from covmap.tables.network.gateways import Site

_STRIP_CELLS = 262_144


def model_of(scene: Scene) -> PathModel:
    """The model that every job uses."""
    model, correction = path_model(scene.propagation), correction_of(scene)
    return _Corrected(model, correction) if correction else model


def correction_of(scene: Scene) -> Correction | None:
    """None also under another model or band, whose errors are not those that were measured."""
    found, propagation = read_correction(scene.plan.calibration), scene.propagation
    if found is None or found.model != model_words(propagation):
        return None
    return found if found.is_in_band(propagation.frequency_mhz) else None


def model_words(propagation: Propagation) -> str:
    return propagation.label.rpartition(", ")[0]


def correction_db(scene: Scene, paths: Paths) -> NDArray[np.float64]:
    """The part of each path's loss that comes from the correction."""
    correction = correction_of(scene)
    return _on_paths_db(correction, paths) if correction else np.zeros(len(paths))


def has_uncertainty(scene: Scene) -> bool:
    """Whether σ differs from place to place."""
    correction = correction_of(scene)
    return bool(correction and correction.covariance)


def sigma_at_db(scene: Scene, site: Site, lons: NDArray, lats: NDArray) -> Singles:
    """σ of the loss from a site to each place: the plan's, and less where the survey went."""
    correction = correction_of(scene)
    if not (correction and correction.covariance):
        return np.full(np.shape(lons), prediction_sigma_db(scene.plan.model), np.float32)
    steps = steps_at(correction, lons, lats)
    explained_db2 = _explained_db2(correction, None, steps)
    if (gateway := _as_surveyed(correction, site)) is not None:
        explained_db2 = np.maximum(explained_db2, _explained_db2(correction, gateway, steps))
    return _sigma_db(scene, correction, explained_db2)


def sigma_on_db(scene: Scene, grid: Grid, strongest: NDArray[np.uint16]) -> Singles | float:
    """σ in each cell, for the site whose number (from 1) `strongest` holds. One float if it is the same everywhere."""
    correction = correction_of(scene)
    if not (correction and correction.covariance):
        return prediction_sigma_db(scene.plan.model)
    found = (_as_surveyed(correction, site) for site in scene.sites)
    gateway_of = np.array([-1, *(-1 if each is None else each for each in found)], np.int32)
    sigma_db, steps_in = np.empty(grid.shape, np.float32), steps_on(correction, grid)
    height = max(1, _STRIP_CELLS // grid.width)
    for top in range(0, grid.height, height):
        rows = slice(top, min(top + height, grid.height))
        (east, north), gateways = steps_in(rows, slice(0, grid.width)), gateway_of[strongest[rows]]
        explained_db2 = _explained_db2(correction, None, (east, north))
        for gateway in np.flatnonzero(np.bincount(gateways[explained_db2 > 0] + 1)[1:]).tolist():
            at = gateways == gateway
            own_db2 = _explained_db2(correction, gateway, (east[at], north[at]))
            explained_db2[at] = np.maximum(explained_db2[at], own_db2)
        sigma_db[rows] = _sigma_db(scene, correction, explained_db2)
    return sigma_db


def _as_surveyed(correction: Correction, site: Site) -> int | None:
    """Its place among the correction's gateways, if its paths are still those that were measured."""
    index = correction.index_of(site)
    return index if index is not None and correction.gateways[index].has_height(site.gateway.height_m) else None


@dataclass(frozen=True)
class _Corrected:
    model: PathModel
    correction: Correction

    def over_disc(self, view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> DiscLoss:
        disc, model_db = self.model.over_disc(view, radius_m, device_m, with_rise)
        correction = self.correction
        gateway = correction.index_of(view.site)
        offset_db = 0.0 if gateway is None else correction.gateways[gateway].offset_db
        fields = [each for part in dict.fromkeys((None, gateway)) if (each := loss_field(correction, part))]
        steps_in = steps_on(correction, view.grid)

        def loss_db(window: Window) -> Singles:
            path_db = model_db(window)
            path_db += offset_db
            if fields:
                steps = steps_in(*window)
                for field in fields:
                    path_db += field.at(*steps)
            return path_db

        return DiscLoss(disc, loss_db)

    def on_paths(self, paths: Paths) -> PathLoss:
        loss, added_db = self.model.on_paths(paths), _on_paths_db(self.correction, paths)
        return loss._replace(model_db=loss.model_db + added_db, floor_db=loss.floor_db + added_db)


def _on_paths_db(correction: Correction, paths: Paths) -> NDArray[np.float64]:
    view, added_db = paths.view, np.zeros(len(paths))
    steps = steps_at(correction, *view.grid.lon_lat(paths.cols, paths.rows))
    if shared := loss_field(correction, None):
        added_db += shared.at(*steps)
    if (gateway := correction.index_of(view.site)) is not None:
        own = loss_field(correction, gateway)
        added_db += correction.gateways[gateway].offset_db + (own.at(*steps) if own else 0.0)
    return added_db


def _explained_db2(correction: Correction, gateway: int | None, steps: Steps) -> Singles:
    field = explained_field(correction, gateway)
    return field.at(*steps) if field else np.zeros(steps[0].shape, np.float32)


def _sigma_db(scene: Scene, correction: Correction, explained_db2: Singles) -> Singles:
    assert correction.covariance
    full_db = prediction_sigma_db(scene.plan.model)
    return np.sqrt(np.maximum(full_db**2 - explained_db2, min(correction.covariance.noise_db, full_db) ** 2))
