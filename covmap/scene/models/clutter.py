"""Trees, buildings, walls and soil, added to a model that has read the terrain. Each obstacle counts once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from covmap.engine.obstacles import Obstruction
from covmap.radio.clutter import DEEPEST_FOLIAGE_M, foliage_loss_db
from covmap.radio.diffraction import CLEAR_NU, knife_edge_loss_db
from covmap.radio.models.blend import halves_of
from covmap.radio.models.free_space import free_space_loss_db
from covmap.radio.numbers import Values, log10
from covmap.radio.propagation import BLOCKED_LOSS_DB, Propagation
from covmap.scene.models.interface import DiscLoss, PathLoss, PathModel, Window
from covmap.scene.paths import Paths
from covmap.scene.site_view import Clutter, SiteView, of_cover

_USUAL_HEIGHTS_M = 10.0, 1.5


@dataclass(frozen=True)
class WithClutter:
    propagation: Propagation
    model: PathModel

    def over_disc(self, view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> DiscLoss:
        disc, terrain_db = self.model.over_disc(view, radius_m, device_m, with_rise)
        rules = self._rules(view, by_cover=True)
        kinds = {view.obstacles, *(rule.obstacles for rule in rules)}
        found = {each: each.over_disc(radius_m, device_m) for each in kinds if each}
        nu = np.maximum(disc.nu, found[view.obstacles].nu) if view.obstacles else disc.nu

        def loss_db(window: Window) -> NDArray[np.float32]:
            path_db, clutter = terrain_db(window), view.clutter_in(window, device_m)
            if self.propagation.terrain == "los":
                path_db[nu[window] > 0] = BLOCKED_LOSS_DB
            east_m2, south_m2 = disc.squared_offsets_m2(*window)
            distance_m = np.sqrt(east_m2 + south_m2[:, None]) if found else 0.0
            for rule in rules:
                obstruction = found[rule.obstacles].part(window) if rule.obstacles else None
                for part_db in rule.losses_db(clutter, obstruction, distance_m):
                    if np.any(part_db):
                        path_db += part_db / len(rules)
            return path_db

        return DiscLoss(replace(disc, nu=nu), loss_db)

    def on_paths(self, paths: Paths) -> PathLoss:
        loss, rules = self.model.on_paths(paths), self._rules(paths.view, paths.by_cover)
        if self.propagation.terrain == "los":
            loss = loss._replace(model_db=np.where(paths.nu > 0, BLOCKED_LOSS_DB, loss.model_db))
        parts = []
        for rule in rules:
            obstruction = paths.behind(rule.obstacles) if rule.obstacles else None
            parts.append(rule.losses_db(paths.clutter, obstruction, paths.geometry.distance_m))
        clutter_db, obstacles_db = (sum(each) / len(rules) for each in zip(*parts, strict=True))
        return loss._replace(clutter_db=clutter_db, obstacles_db=obstacles_db)

    def _rules(self, view: SiteView, by_cover: bool) -> list["_ClutterRule"]:
        """Each half of the blend counts obstacles in its own way."""
        own = self.propagation
        parts = halves_of(own) if own.model.reads_profile == "blend" else [own]
        return [_ClutterRule(each, view, by_cover) for each in parts]


class _ClutterRule:
    """What one model leaves to be added."""

    def __init__(self, propagation: Propagation, view: SiteView, by_cover: bool) -> None:
        self._propagation, covers, has_woods = propagation, view.scene.covers, propagation.model.has_own_clutter
        self.obstacles = view.obstacles_but_woods if has_woods else view.obstacles
        shares = np.array([each.foliage_share for each in covers], np.float32)
        self._old_shares = shares * (not has_woods)
        self._shares = shares * (view.woods_m == 0) if has_woods or view.old_trees else shares
        if self.obstacles:
            environments = [propagation.environment_in(each.environment if by_cover else None) for each in covers]
            lines = {each: _excess_line_db(replace(propagation, environment=each)) for each in set(environments)}
            self._excess_lines_db = np.array([lines[each] for each in environments], np.float32).T

    def losses_db(self, clutter: Clutter, obstruction: Obstruction | None, distance_m: Values) -> Sequence[Values]:
        """The terminal clutter loss, and the loss behind the obstacles on the way."""
        propagation, cover, fixed_db = self._propagation, clutter.cover, clutter.fixed_db + clutter.soil_db

        def in_stand_db(shares: NDArray[np.float32], stand_m: Values) -> Values:
            if not np.any(stand_m):
                return 0.0
            full_db = foliage_loss_db(np.minimum(stand_m, DEEPEST_FOLIAGE_M), propagation.frequency_mhz)
            return of_cover(shares, cover) * full_db

        foliage_db = np.maximum(clutter.least_foliage_db, in_stand_db(self._old_shares, clutter.old_stand_m))
        if obstruction is None:
            return foliage_db + fixed_db, 0.0
        at_1_km_db, slope_db = (of_cover(each, cover) for each in self._excess_lines_db)
        excess_db = np.maximum(at_1_km_db + slope_db * log10(np.maximum(distance_m, 1) / 1000), 0)
        stand_db = in_stand_db(self._shares, obstruction.stand_m * np.logical_not(clutter.is_indoors))
        if propagation.model.has_own_clutter:  # it has the device down among clutter already
            stand_db = _added_db(excess_db, stand_db)
        foliage_db = np.maximum(foliage_db, stand_db, dtype=np.float32)
        if np.any(clutter.roofed_db):
            fixed_db = fixed_db - clutter.roofed_db * (obstruction.stand_m == 0)
        obstacles_db: Values = 0.0
        if propagation.terrain == "diffraction" and obstruction.nu.max(initial=CLEAR_NU) > CLEAR_NU:
            most_db = float(foliage_loss_db(np.inf, propagation.frequency_mhz))
            edge_db = np.minimum(knife_edge_loss_db(obstruction.nu), most_db)
            obstacles_db = _added_db(foliage_db, _added_db(excess_db, edge_db))
        if propagation.obstruction_db:
            obstacles_db = obstacles_db + propagation.obstruction_db * np.sqrt(obstruction.depth_m)
        return foliage_db + fixed_db, obstacles_db


def _added_db(held_db: Values, more_db: Values) -> Values:
    """What a loss adds to one that partly has the same causes: the two combine as the root of their squares' sum."""
    return np.sqrt(held_db * held_db + more_db * more_db) - held_db


def _excess_line_db(propagation: Propagation) -> tuple[float, float]:
    """A model's loss over that of free space, which holds the clutter of ordinary land: at 1 km, and for each decade.

    The heights are fixed, and nothing fitted counts, so that neither a taller mast nor a calibration moves a shadow.
    """
    options = propagation.options if propagation.model.reads_profile else {}
    published = replace(propagation, options=options, offset_db=0.0, extra_slope_db=0.0)
    distances_m = np.array([1e3, 1e4])
    free_db = free_space_loss_db(distances_m, propagation.frequency_mhz)
    near_db, far_db = np.asarray(published.plain_loss_db(distances_m, *_USUAL_HEIGHTS_M) - free_db)
    return near_db, far_db - near_db
