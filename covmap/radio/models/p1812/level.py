"""The loss over level ground, with its clutter."""

from typing import Any

import numpy as np

from covmap.radio.models.p1812.loss import basic_loss_db
from covmap.radio.models.p1812.profiles import Profiles, summarise
from covmap.radio.models.p1812.terms import (
    CLEARING_M,
    CLUTTER_M,
    LEAST_HEIGHT_M,
    SHORTEST_PATH_M,
    Floats,
    Settings,
    Singles,
    settings_of,
)
from covmap.radio.numbers import Values

_SHARES = (1 - np.cos(np.linspace(0, np.pi, 256))) / 2
"""Where the points lie: closest near the ends, as the horizons of low antennas do."""
_PATHS_A_CALL = 512


def level_loss_db(
    distance_m: Values,
    frequency_mhz: float,
    gateway_height_m: Values,
    device_height_m: Values,
    environment: str = "",
    clutter_m: float = CLUTTER_M,
    **options: Any,
) -> Values:
    """The basic transmission loss in dB over level inland ground, with `clutter_m` of clutter from 50 m off each end.

    Distances and heights are in m, and broadcast. An antenna under 1 m is taken to be at 1 m. `options` are those of
    `settings_of`. The method has no environments.

    Source: Recommendation ITU-R P.1812.
    """
    settings = settings_of(frequency_mhz, **options)
    given = np.broadcast_arrays(distance_m, gateway_height_m, device_height_m)
    paths = np.maximum(np.reshape(given, (3, -1)), [[SHORTEST_PATH_M], [LEAST_HEIGHT_M], [LEAST_HEIGHT_M]])
    losses_db = np.full(paths.shape[1], np.nan, np.result_type(distance_m, gateway_height_m, device_height_m, 1.0))
    known = np.flatnonzero(np.isfinite(paths).all(axis=0))
    for first in range(0, len(known), _PATHS_A_CALL):
        at = known[first : first + _PATHS_A_CALL]
        losses_db[at] = _loss_db(paths[0, at], paths[1, at], paths[2, at], clutter_m, settings)
    return losses_db.reshape(given[0].shape)[()]


def _loss_db(lengths_m: Floats, gateways_m: Floats, devices_m: Floats, clutter_m: float, settings: Settings) -> Singles:
    ends_m = lengths_m[:, None]
    clearing_m = np.minimum(CLEARING_M, ends_m / 2)
    along_m = np.sort(np.hstack([ends_m * _SHARES, clearing_m, ends_m - clearing_m]))
    surface_m = np.where((along_m >= CLEARING_M) & (along_m <= ends_m - CLEARING_M), float(clutter_m), 0.0)
    starts = np.arange(len(lengths_m) + 1, dtype=np.int64) * along_m.shape[1]
    profiles = Profiles(starts, along_m.ravel(), np.zeros(along_m.size), surface_m.ravel())
    return basic_loss_db(summarise(profiles, gateways_m, devices_m, clutter_m, settings), settings)
