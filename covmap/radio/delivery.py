"""The share of packets that a link of a given predicted margin delivers."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from covmap.radio.budget import connection_probability
from covmap.radio.numbers import Values

UNCALIBRATED_SIGMA_DB = 11.0
"""The RMSE of uncalibrated maps on real surveys: each map's own bias, and the scatter about it."""
DELIVERY_CEILING = 0.95
"""Strong links in a survey of 23 gateways delivered 92 to 96%."""


class DeliveryKeys(Protocol):
    """A plan's [model] table, or a result's record of it."""

    @property
    def sigma_db(self) -> float | None: ...
    @property
    def delivery_ceiling(self) -> float: ...
    @property
    def delivery_shift_db(self) -> float: ...
    @property
    def fading_db(self) -> float: ...


def prediction_sigma_db(model: DeliveryKeys) -> float:
    """The σ of a predicted loss, away from any surveyed route."""
    return model.sigma_db or UNCALIBRATED_SIGMA_DB


def delivery_probability(
    margin_db: Values, fade_margin_db: float, model: DeliveryKeys, sigma_db: Values | None = None
) -> NDArray:
    """The chance, 0 to 1, that a packet arrives. It is NaN where the margin is.

        p = ceiling · Φ((M + F − shift) / √(σ² + fading²))

    Args:
        margin_db: M in dB, the most path loss less the predicted path loss.
        fade_margin_db: F in dB. It is a reserve, and so is added back.
        model: Gives the ceiling, the shift and the fading.
        sigma_db: σ in dB, where kriging has lowered it. Default: the model's.
    """
    sigma_db = prediction_sigma_db(model) if sigma_db is None else sigma_db
    spread_db = np.hypot(sigma_db, model.fading_db) if model.fading_db else sigma_db
    chance = connection_probability(margin_db, fade_margin_db - model.delivery_shift_db, spread_db)
    return np.where(np.isnan(margin_db), np.nan, chance * model.delivery_ceiling)
