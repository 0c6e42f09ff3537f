"""Residual kriging of shadow fading: its variogram, each gateway's offset, and the fitted surface.

The variogram is fitted by pairwise likelihood (Varin, Reid and Firth 2011): a bivariate normal density, divided by the
chance that both losses lie below their truncation points.

Spots gather at the nodes of a lattice. The field at the nodes has a Gaussian process prior, and each loss is a
truncated normal about the trend plus the field. That is log-concave, so Newton's method finds the posterior mode
(Rasmussen and Williams 2006, Gaussian Processes for Machine Learning, algorithm 3.1).

Where lost packets are not counted, that allows for those at a spot, but not for whole shadows from which none came.
Near the edge the log holds only the strong patches, and they would brighten the gaps between them. So part of that
selection bias is taken off each residual.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import expit, logit, ndtr

from covmap.jobs.calibration import regression
from covmap.jobs.calibration.fits import FittedTrial
from covmap.jobs.calibration.regression import Design, Observations, inverse_mills
from covmap.jobs.calibration.screening import FEWEST_TO_JUDGE, Screening
from covmap.jobs.calibration.survey import ONE_SHADOW_M, Labels, Survey, group_labels
from covmap.radio.numbers import Floats
from covmap.radio.propagation import Propagation
from covmap.scene.correction import (
    CORRECTION_FORMAT_VERSION,
    MOST_NODES_A_SIDE,
    Correction,
    Covariance,
    TangentPlane,
    correlation,
    hardware_of,
)
from covmap.scene.models.calibrated import model_words
from covmap.tables.network.gateways import Site

_PRIOR_MEANS = np.array([logit(0.64), math.log(1000), logit(0.5)])
_PRIOR_SIGMAS = np.array([0.7, 0.4, 0.7])
_BOUNDS = [(logit(0.01), logit(0.93)), (math.log(100), math.log(1500)), (logit(0.05), logit(0.95))]
"""Of the partial sill over the sill, the range in metres, and the share that gateways have in common."""
_MOST_ANCHORS = 600
_LEAST_CORRELATION, _LEAST_GAIN = 0.1, 2.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def fit_variogram(
    places_m: Floats, gateway: NDArray[np.int64], observed: Observations, predicted_db: Floats, sigma_db: float
) -> Covariance | None:
    """None if neighbours are no more alike than any two spots. With one gateway, half counts as shared."""
    one, other = _pairs(places_m)
    apart_m, is_own = np.hypot(*(places_m[one] - places_m[other]).T), gateway[one] == gateway[other]
    residual, truncation_z = (
        (observed.loss_db - predicted_db) / sigma_db,
        np.clip((observed.limit_db - predicted_db) / sigma_db, -3, 6),
    )
    squares, product = residual[one] ** 2 + residual[other] ** 2, residual[one] * residual[other]
    cut = (
        np.maximum(truncation_z[one], truncation_z[other]) < 4
    )  # elsewhere the chance that both arrive does not depend on ρ
    limits = truncation_z[one][cut], truncation_z[other][cut]
    weight = min(1.0, len(places_m) / len(one))  # pairs share their spots, and must not count for more than those

    def pairs_cost(rho: Floats) -> float:
        rest = 1 - rho**2
        density = np.sum((squares - 2 * rho * product) / rest + np.log(rest)) / 2
        return weight * float(density + np.log(bivariate_cdf(*limits, rho[cut])).sum())

    def correlations(values: Floats) -> Floats:
        return expit(values[0]) * correlation(apart_m, math.exp(values[1])) * np.where(is_own, 1, expit(values[2]))

    def cost(values: Floats) -> float:
        return pairs_cost(correlations(values)) + float(np.sum(((values - _PRIOR_MEANS) / _PRIOR_SIGMAS) ** 2)) / 2

    found = minimize(cost, _PRIOR_MEANS, method="L-BFGS-B", bounds=_BOUNDS, options={"ftol": 1e-7}).x
    rho = correlations(found)
    if rho.max() < _LEAST_CORRELATION or pairs_cost(0 * rho) - pairs_cost(rho) < _LEAST_GAIN:
        return None
    return Covariance(
        land_db=round(sigma_db * math.sqrt(expit(found[0])), 2),
        noise_db=round(sigma_db * math.sqrt(expit(-found[0])), 2),
        length_m=round(math.exp(found[1])),
        shared=round(float(expit(found[2])), 2),
    )


def bivariate_cdf(one: Floats, other: Floats, rho: Floats) -> Floats:
    """The standard bivariate normal distribution, by Sheppard's integral over the angle asin ρ."""
    angle = np.arcsin(rho)
    sine = np.sin(angle[:, None] * ((_NODES + 1) / 2))
    density = np.exp((2 * (one * other)[:, None] * sine - (one**2 + other**2)[:, None]) / (2 * (1 - sine**2)))
    return ndtr(one) * ndtr(other) + angle * (density @ _WEIGHTS) / (4 * math.pi)


def _pairs(places_m: Floats) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Some spots, each with its 1st, 2nd, 4th, 8th ... neighbour, so that short and long lags all count."""
    count = len(places_m)
    anchors = np.arange(count)
    if count > _MOST_ANCHORS:
        anchors = np.random.default_rng(0).choice(count, _MOST_ANCHORS, replace=False)
    ranks = [2**power + 1 for power in range(11) if 2**power < count / 2]
    others = KDTree(places_m).query(places_m[anchors], k=ranks)[1]
    pairs = np.unique(np.sort(np.column_stack([np.repeat(anchors, len(ranks)), others.ravel()])), axis=0)
    one, other = pairs[pairs[:, 0] != pairs[:, 1]].T
    return one, other


_OFFSET_PRIOR_SIGMA_DB = 6.0


@dataclass(frozen=True)
class SurveyedMasts:
    sectors: list[list[Site]]
    noise_floors_dbm: list[float | None]
    """Learnt from the log. Of sectors, the highest."""
    of_spot: Labels
    plane: TangentPlane
    places_m: Floats
    """Of each spot, east and north on that plane."""

    @classmethod
    def of(cls, survey: Survey) -> "SurveyedMasts | None":
        """None for a table of distances, and indoors."""
        spots = survey.spots
        if survey.scene is None or survey.scene.propagation.model.is_indoor:
            return None
        used, site_of_spot = np.unique(spots.site, return_inverse=True)
        keys = [survey.sites[index].sweep_key for index in used]
        number_of = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        sectors = [[site for site in survey.sites if site.sweep_key == key] for key in number_of]
        places_m = np.column_stack(TangentPlane(spots.lon[0], spots.lat[0]).east_north_m(spots.lon, spots.lat))
        middle = np.abs(places_m - (places_m.min(0) + places_m.max(0)) / 2).max(1).argmin()
        plane = TangentPlane(round(float(spots.lon[middle]), 5), round(float(spots.lat[middle]), 5))
        places_m = np.column_stack(plane.east_north_m(spots.lon, spots.lat))
        learnt = [(survey.sites[index].sweep_key, dbm) for index, dbm in survey.log.noise_floors_dbm.items()]
        floors_dbm = [max((round(dbm, 1) for at, dbm in learnt if at == key), default=None) for key in number_of]
        return cls(sectors, floors_dbm, np.array([number_of[key] for key in keys])[site_of_spot], plane, places_m)

    def with_offsets(self, design: Design) -> Design:
        """Spots in one shadow are not independent, so a gateway's prior is narrowed by how crowded they are."""
        if len(self.sectors) < 2:
            return design
        patches = group_labels(self.of_spot, *np.floor(self.places_m / ONE_SHADOW_M).T)
        separate_share = np.bincount(self.of_spot, 1 / np.bincount(patches)[patches]) / np.bincount(self.of_spot)
        return replace(
            design, gateway=self.of_spot, gateway_prior_sigma_db=_OFFSET_PRIOR_SIGMA_DB * np.sqrt(separate_share)
        )

    def keys(self, number: int) -> dict[str, Any]:
        """What a correction knows a gateway by."""
        sectors = self.sectors[number]
        return {
            "names": [site.name for site in sectors],
            "lon": sectors[0].lon,
            "lat": sectors[0].lat,
            "height_m": sectors[0].gateway.height_m,
            "hardware": [hardware_of(site.gateway) for site in sectors],
            "noise_floor_dbm": self.noise_floors_dbm[number],
        }


_MOST_NODES = 2000
_STEPS_A_LENGTH = 12
_LEAST_PRECISION = 1e-9
_SETTLED_DB, _MOST_ROUNDS = 0.5, 20
_BIAS_REMOVED, _LEAST_TRUNCATION_Z = 0.6, -1.0
"""Chosen on simulated surveys. With none removed their edge is 1 to 3 dB too bright; with all, the spots that were
heard there are too dark by more."""


@dataclass(frozen=True)
class KrigedField:
    """Each column has a row for every node."""

    weights: Floats
    """The field anywhere is the sum of these, each times its node's covariance with that place."""
    precision: Floats
    """Of a node's spots together, in 1/dB²."""


class Kriging:
    def __init__(self, places_m: Floats, gateway: Labels, covariance: Covariance) -> None:
        """`places_m` are east and north of the survey's middle."""
        self.covariance, length_m = covariance, covariance.length_m
        self.step_m = math.ceil(max(length_m / _STEPS_A_LENGTH, 2 * np.abs(places_m).max() / MOST_NODES_A_SIDE, 10))
        side_m, most = float(self.step_m), max(_MOST_NODES, 4 * (gateway.max() + 1))
        while (node_of := group_labels(gateway, *np.floor(places_m / side_m).T)).max() >= most:
            side_m *= max(1.1, math.sqrt(node_of.max() / most))
        columns = (*(places_m / self.step_m).T, gateway)
        east, north, self.gateway = (np.rint(np.bincount(node_of, each) / np.bincount(node_of)) for each in columns)
        self._node_of, self.steps = node_of, np.column_stack([east, north])

        # The semivariance between a spot and its node adds to the nugget.
        missed = 1 - np.mean(correlation(np.hypot(*(places_m - self.steps[node_of] * self.step_m).T), length_m))
        self._noise_db = math.sqrt(covariance.noise_db**2 + missed * covariance.land_db**2)
        sill_db2 = covariance.land_db**2 * correlation(cdist(self.steps, self.steps) * self.step_m, length_m)
        self._shared_db2 = covariance.shared * sill_db2
        self._prior_db2 = np.where(self.gateway[:, None] == self.gateway, sill_db2, self._shared_db2)

    def field(self, observed: Observations, fitted_db: Floats, used: NDArray[np.bool_]) -> KrigedField:
        """From the `used` spots alone."""
        nodes, node_of = np.unique(self._node_of[used], return_inverse=True)
        observed, noise_db = observed.where(used), self._noise_db
        fitted_db = fitted_db[used] - _BIAS_REMOVED * self._selection_bias_db(observed.truncation_db - fitted_db[used])
        prior_db2, loss_db = self._prior_db2[np.ix_(nodes, nodes)], np.zeros(len(nodes))
        for _ in range(_MOST_ROUNDS):
            at_db = fitted_db + loss_db[node_of]
            information = observed.information(at_db, noise_db)
            precision = np.bincount(node_of, information).astype(float) + _LEAST_PRECISION
            score = -np.bincount(node_of, observed.neg_log_likelihood(at_db, noise_db)[1])
            weights = cho_solve(_factor(prior_db2, precision), loss_db + score / precision, check_finite=False)
            before_db, loss_db = loss_db, prior_db2 @ weights
            is_linear = np.allclose(information * noise_db**2, observed.weights, 1e-3)
            if is_linear or np.abs(loss_db - before_db).max() < _SETTLED_DB:
                break
        columns = np.zeros((2, len(self.steps)))
        columns[:, nodes] = weights, precision
        return KrigedField(*columns)

    def at_spots_db(self, field: KrigedField) -> Floats:
        return (self._prior_db2 @ field.weights)[self._node_of]

    def explained_db2(self, field: KrigedField) -> Floats:
        """The reduction in kriging variance at each node: for its own gateway, and for one that is new."""
        lower = _factor(self._prior_db2, np.maximum(field.precision, _LEAST_PRECISION))[0]
        whitened = (solve_triangular(lower, each, lower=True) for each in (self._prior_db2, self._shared_db2))
        return np.array([np.square(each).sum(0) for each in whitened])

    def _selection_bias_db(self, headroom_db: Floats) -> Floats:
        """How far below 0 the field is on average where a packet arrives, with that much from trend to truncation."""
        land_db = self.covariance.land_db
        sigma_db = math.hypot(land_db, self.covariance.noise_db)
        return land_db**2 / sigma_db * inverse_mills(np.maximum(headroom_db / sigma_db, _LEAST_TRUNCATION_Z))


def _factor(prior_db2: Floats, precision: Floats) -> tuple[Floats, bool]:
    total_db2 = prior_db2.copy()
    total_db2[np.diag_indices(len(precision))] += 1 / precision + 1e-6
    return cho_factor(total_db2.T, lower=True, overwrite_a=True, check_finite=False)


SQUARES_M = (250, 1000)
_FOLDS = 5
_LEAST_GAIN_DB, _CHANCE_GAIN_DB = 0.2, 4.0
"""The second, over the root of the number of spots, is what a small survey may gain by chance."""


@dataclass(frozen=True)
class KrigingResult:
    correction: Correction | None
    squares: list[dict[str, Any]]
    """For each size of held-out square, the RMSE of the fit and that with kriging."""
    held_out: "HeldOut | None"
    """In the smallest squares."""

    @property
    def near_error_db(self) -> float | None:
        """None if kriging is not used."""
        return round(self.squares[0]["kriged_rmse_db"], 2) if self.correction and self.correction.covariance else None

    @property
    def summary(self) -> dict[str, Any]:
        covariance = self.correction.covariance if self.correction else None
        return {"kriged": bool(covariance), "covariance": covariance and dict(covariance), "squares": self.squares}


class HeldOut(NamedTuple):
    """A row for every spot."""

    loss_db: Floats
    """Predicted without the spot's fold."""
    folds: Labels


def krige_residuals(masts: SurveyedMasts, screen: Screening, best: FittedTrial, model: Propagation) -> KrigingResult:
    design, coefficients, safe, credible = best.design, best.fit.coefficients, screen.safe, screen.credible
    everywhere, heard = screen.survey.observations, safe & screen.survey.spots.is_heard
    observed, widest = everywhere.where(safe), replace(everywhere, truncation_db=screen.widest_truncation_db)
    trend_db, covariance = design.predicted_db(coefficients), None
    if heard.sum() >= FEWEST_TO_JUDGE:
        places = masts.places_m[heard], masts.of_spot[heard]
        covariance = fit_variogram(*places, everywhere.where(heard), trend_db[heard], best.fit.sigma_db)
    kriging = Kriging(masts.places_m, masts.of_spot, covariance) if covariance else None
    squares: list[dict[str, Any]] = []
    trials = []
    for side_m in SQUARES_M:
        folds = _folds(masts.places_m, side_m)
        if len(np.unique(folds[heard])) < _FOLDS or heard.sum() < FEWEST_TO_JUDGE:
            continue
        plain_db, kriged_db = np.zeros((2, len(folds)))
        for inside in (folds == fold for fold in range(_FOLDS)):
            others = regression.fit_without(design.where(safe), observed, inside[safe], best.fit)
            fitted_db = design.predicted_db(others.coefficients)
            plain_db[inside] = fitted_db[inside]
            if kriging:
                field_db = kriging.at_spots_db(kriging.field(widest, fitted_db, credible & ~inside))
                kriged_db[inside] = (fitted_db + field_db)[inside]
        plain = regression.errors_db(plain_db[safe], observed)["rmse_db"]
        kriged = regression.errors_db(kriged_db[safe], observed)["rmse_db"] if kriging else None
        squares.append({"side_m": side_m, "fit_rmse_db": plain, "kriged_rmse_db": kriged})
        trials.append((plain_db, kriged_db, folds))

    gains_db = [each["fit_rmse_db"] - each["kriged_rmse_db"] for each in squares] if kriging else []
    needed_db = max(_LEAST_GAIN_DB, _CHANCE_GAIN_DB / np.sqrt(heard.sum()))
    if not gains_db or gains_db[0] < needed_db or min(gains_db) < -_LEAST_GAIN_DB:
        kriging = None
    held_out = next((HeldOut(kriged if kriging else plain, folds) for plain, kriged, folds in trials), None)
    if not kriging and masts.noise_floors_dbm == [None]:
        return KrigingResult(None, squares, held_out)
    offsets_db = design.offsets_db(coefficients) if len(masts.sectors) > 1 else np.zeros(1)
    nodes = _stored_nodes(kriging, widest, trend_db, credible) if kriging else {}
    keys = {
        "format_version": CORRECTION_FORMAT_VERSION,
        "model": model_words(model),
        "frequency_mhz": model.frequency_mhz,
        **masts.plane._asdict(),
        "step_m": kriging.step_m if kriging else 100,
        "covariance": covariance if kriging else None,
        "gateways": [
            {**masts.keys(number), "offset_db": round(offset_db, 2), "nodes": nodes.get(number, [])}
            for number, offset_db in enumerate(offsets_db.tolist())
        ],
    }
    return KrigingResult(Correction.model_validate(keys), squares, held_out)


def _folds(places_m: Floats, side_m: float) -> Labels:
    """Whole squares, dealt out at random. All gateways' spots in a square go together, since they share its shadows."""
    squares = group_labels(*np.floor(places_m / side_m).T)
    return np.random.default_rng(0).permutation(squares.max() + 1)[squares] % _FOLDS


def _stored_nodes(
    kriging: Kriging, observed: Observations, fitted_db: Floats, used: Any
) -> dict[int, list[list[float]]]:
    field = kriging.field(observed, fitted_db, used)
    weights_db = (field.weights * kriging.covariance.land_db**2).round(3)
    rows = np.column_stack([kriging.steps, weights_db, *kriging.explained_db2(field).round(1)])
    heard = field.precision > 0
    return {int(each): rows[heard & (kriging.gateway == each)].tolist() for each in np.unique(kriging.gateway)}
