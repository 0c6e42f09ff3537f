"""The delivery curve of a survey that counts its lost packets, and how true the stated chances are."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, logit, ndtr

from covmap.radio.delivery import DELIVERY_CEILING, delivery_probability
from covmap.radio.numbers import Floats

_PRIOR_MEANS, _PRIOR_SIGMAS = np.array([0.0, math.log(3), logit(DELIVERY_CEILING)]), np.array([5.0, 0.7, 1.0])
_BOUNDS = [(-50, 50), (math.log(0.5), math.log(30)), (logit(0.2), logit(0.995))]
"""Of the shift in dB, the log of the fading in dB, and the logit of the ceiling."""
_STEP_DB, _HEAVIEST_SPOT = 0.25, 5.0
_CHANCE_BINS = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 1)


class LevelSample(NamedTuple):
    """The levels of packets that all arrived, or were all lost."""

    excess_db: Floats
    """The level above the sensitivity: the margin with no fade margin."""
    weights: Floats
    sigma_db: float
    """Of that level: 0 if it was measured."""

    def binned(self) -> "LevelSample":
        steps, step_of = np.unique(np.round(self.excess_db / _STEP_DB), return_inverse=True)
        return LevelSample(steps * _STEP_DB, np.bincount(step_of, self.weights).astype(float), self.sigma_db)


@dataclass(frozen=True)
class DeliveryCurve:
    """Its fields are the plan's keys."""

    sigma_db: float | None = None
    delivery_shift_db: float = 0.0
    fading_db: float = 3.0
    delivery_ceiling: float = DELIVERY_CEILING

    @classmethod
    def fitted(cls, arrived: LevelSample, lost: LevelSample) -> "DeliveryCurve":
        """The maximum a posteriori curve: a probit with a ceiling."""
        arrived, lost = arrived.binned(), lost.binned()

        def cost(values: Floats) -> float:
            def chance(packets: LevelSample) -> Floats:
                spread_db = math.hypot(packets.sigma_db, math.exp(values[1]))
                return expit(values[2]) * ndtr((packets.excess_db - values[0]) / spread_db)

            # The constant keeps a few packets from far past the edge from setting it.
            likelihood = arrived.weights @ np.log(chance(arrived) + 1e-3) + lost.weights @ np.log1p(-chance(lost))
            return float(np.sum(((values - _PRIOR_MEANS) / _PRIOR_SIGMAS) ** 2) / 2 - likelihood)

        shift_db, log_fading, logit_ceiling = minimize(cost, _PRIOR_MEANS, method="L-BFGS-B", bounds=_BOUNDS).x.tolist()
        ceiling = float(expit(logit_ceiling))
        return cls(lost.sigma_db, round(shift_db, 2), round(math.exp(log_fading), 2), round(ceiling, 3))

    @property
    def settings(self) -> dict[str, float]:
        """As overrides of the plan."""
        return {f"model.{key}": value for key, value in vars(self).items() if key != "sigma_db"}


@dataclass(frozen=True)
class Deliveries:
    """A row for each spot whose lost packets were counted."""

    delivered: Floats
    """The share of its packets."""
    weights: Floats

    @classmethod
    def of(cls, arrived: NDArray[np.int64], lost: NDArray[np.int64], weights: Floats) -> "Deliveries":
        """More packets tell more of a spot, but they all share its shadow."""
        sent = arrived + lost
        return cls(arrived / sent, weights * np.minimum(np.sqrt(sent), _HEAVIEST_SPOT))

    def curve(self, excess_db: Floats, sigma_db: float, used: NDArray[np.bool_] | bool = True) -> DeliveryCurve:
        """For predicted levels with that σ, from the `used` spots."""
        shares = self.delivered, 1 - self.delivered
        return DeliveryCurve.fitted(
            *(LevelSample(excess_db, share * self.weights * used, sigma_db) for share in shares)
        )

    def held_out_chances(self, excess_db: Floats, sigma_db: float, folds: NDArray[np.int64]) -> Floats:
        """Each fold's, from a curve that was fitted to the others."""
        chances = np.empty(len(folds))
        for inside in (folds == fold for fold in np.unique(folds)):
            chances[inside] = delivery_probability(excess_db[inside], 0.0, self.curve(excess_db, sigma_db, ~inside))
        return chances

    def score(self, chances: Floats) -> dict[str, Any]:
        """The Brier score of single packets, and the reliability table: stated against delivered, by stated chance."""

        def mean(values: Floats, among: NDArray[np.bool_] | bool = True) -> float:
            return round(float(np.average(values, weights=self.weights * among)), 3)

        bins = [(low, high, (chances >= low) & (chances < high + (high == 1))) for low, high in pairwise(_CHANCE_BINS)]
        return {
            "brier": mean(self.delivered * (1 - chances) ** 2 + (1 - self.delivered) * chances**2),
            "bins": [
                {"from": low, "to": high, "spots": int(at.sum())}
                | {"stated": mean(chances, at), "delivered": mean(self.delivered, at)}
                for low, high, at in bins
                if at.any()
            ],
        }
