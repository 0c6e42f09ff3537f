"""Where a measurement is most likely to change what is called covered: a greedy preposterior analysis.

A map's errors are taken as a Gaussian field: a bias that all places share, shadows that neighbours share, and a nugget.
Measuring at j moves the margin at i by a normal amount with σ = |Cij|/√Cjj. So each place scores the demand whose
verdict it may turn. The best is chosen, the covariance is conditioned on it, and so on. Places in the shadow of
one that was chosen count for less, since a fit also needs spots that are apart.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from covmap.radio.delivery import delivery_probability, prediction_sigma_db
from covmap.radio.numbers import Floats, Values
from covmap.scene.scene import Scene

if TYPE_CHECKING:
    from covmap.engine.best_server import BestServer
    from covmap.jobs.coverage.demand import Demand

_FEWEST, _MOST = 5, 10
_WORTH_A_STOP = 0.03
"""Of the first stop's score."""
_SAMPLED_PLACES = 250
_UNCALIBRATED_BIAS_SHARE, _CALIBRATED_BIAS_SHARE, _SHADOW_SHARE = 0.4, 0.05, 0.64
"""Of the variance, and of what the bias leaves of it."""
_SHADOW_RANGE_M, _NEAREST_M = 700.0, 30.0


def stops_in_fields(scene: Scene, demand: "Demand", servers: "BestServer") -> list[dict[str, Any]]:
    """A summary's "survey_stops", the best first. `servers` has the demand's rows."""
    model = scene.plan.model
    places_m = np.column_stack([demand.cols, demand.rows]).astype(float) * scene.lattice.cell_x
    margins_db = np.where(servers.strongest > 0, servers.margin_db, np.nan)
    rows = best_stops(places_m, margins_db, demand.shares, prediction_sigma_db(model), bool(model.calibrated_for))
    devices = demand.devices(scene, np.array(rows, np.intp))
    return [
        {
            "lat": round(float(lat), 5),
            "lon": round(float(lon), 5),
            "field": demand.fields.names[demand.feature[row]],
            "site": scene.sites[servers.strongest[row] - 1].name,
            "margin_db": round(float(margins_db[row]), 1),
            "probability": round(float(delivery_probability(margins_db[row], scene.radio.fade_margin_db, model)), 2),
        }
        for row, lon, lat in zip(rows, devices.lons, devices.lats, strict=True)
    ]


def best_stops(
    places_m: Floats, margins_db: Floats, demand: Floats, sigma_db: Values, is_calibrated: bool
) -> list[int]:
    """The rows of five to ten places, or of all if there are fewer. Those with a margin of NaN are passed over."""
    sigmas_db = np.broadcast_to(sigma_db, margins_db.shape)
    doubt = np.nan_to_num(chance_of_turning(margins_db, sigmas_db))
    rows = np.flatnonzero(doubt * demand > 0)
    if len(rows) > _SAMPLED_PLACES:  # by importance, so that a small doubtful corner is not missed
        total = np.cumsum(doubt[rows] * demand[rows])
        drawn = np.searchsorted(total, (np.arange(_SAMPLED_PLACES) + 0.5) / _SAMPLED_PLACES * total[-1])
        rows, times = np.unique(rows[drawn], return_counts=True)
        weights = times / doubt[rows]
    else:
        weights = demand[rows]
    margins_db, sigmas_db, doubt = margins_db[rows], sigmas_db[rows], doubt[rows]
    apart_m = np.linalg.norm(places_m[rows, None] - places_m[rows], axis=2)
    bias = _CALIBRATED_BIAS_SHARE if is_calibrated else _UNCALIBRATED_BIAS_SHARE
    shadows = _SHADOW_SHARE * np.exp(-apart_m / _SHADOW_RANGE_M) + (1 - _SHADOW_SHARE) * np.eye(len(rows))
    covariance = np.outer(sigmas_db, sigmas_db) * (bias + (1 - bias) * shadows)

    chosen: list[int] = []
    scores: list[float] = []
    novelty = np.ones(len(rows))
    while novelty.any() and len(chosen) < _MOST:
        moves_db = covariance / np.sqrt(np.maximum(covariance.diagonal(), 1e-9))
        # A packet that is sure to arrive, or to be lost, convinces nobody: hence the place's own doubt.
        score = weights @ chance_of_turning(margins_db[:, None], np.abs(moves_db) + 1e-3) * doubt * novelty
        best = int(np.where(novelty > 0, score, -1).argmax())
        if len(chosen) >= _FEWEST and score[best] <= _WORTH_A_STOP * scores[0]:
            break
        chosen.append(int(rows[best]))
        scores.append(float(score[best]))
        covariance -= np.outer(moves_db[:, best], moves_db[:, best])
        novelty *= np.where(apart_m[best] < _NEAREST_M, 0, 1 - np.exp(-apart_m[best] / _SHADOW_RANGE_M))
    return chosen


def chance_of_turning(margins_db: Floats, sigma_db: Values) -> Floats:
    """That an error with this σ changes the margin's sign, by the logistic approximation to Φ."""
    return 1 / (1 + np.exp(np.minimum(1.702 * np.abs(margins_db) / sigma_db, 80)))
