"""The two questions that every model answers: the loss over a mast's disc, and the loss on given paths."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from covmap.engine.sweep import Disc
from covmap.radio.numbers import Floats, Values
from covmap.scene.paths import Paths
from covmap.scene.site_view import SiteView

Window = tuple[slice, slice]


class DiscLoss(NamedTuple):
    disc: Disc
    loss_db: Callable[[Window], NDArray[np.float32]]
    """A new array with the path loss in a window; NaN where `disc.nu` is. Threads may share it."""


class PathLoss(NamedTuple):
    """The terms stand apart because a calibration moves only the first. NaN over unknown terrain."""

    model_db: Floats
    floor_db: Floats
    """The least that physics allows."""
    clutter_db: Values = 0.0
    """In the trees, walls and soil around each device."""
    obstacles_db: Values = 0.0
    """Behind the trees and buildings on the way. Only `model.obstruction_db` and the choice of model move it."""

    @property
    def total_db(self) -> Floats:
        return np.maximum(self.model_db, self.floor_db) + self.clutter_db + self.obstacles_db


class PathModel(Protocol):
    def over_disc(self, view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> DiscLoss:
        """For a device of that height in every cell. `with_rise` asks for the elevation angles that antennas need."""

    def on_paths(self, paths: Paths) -> PathLoss:
        """From each path's exact profile."""
