"""Truncated regression with normal priors, for losses that were observed only when the packet arrived.

A loss y is normal about its prediction μ, and is in the survey only if it is below the truncation point c. So its
density is divided by Φ((c − μ)/σ). Far from c that is 1, and what is left is ridge regression.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize, minimize_scalar
from scipy.special import log_ndtr

from covmap.radio.numbers import Floats

SIGMA_BOUNDS_DB = (0.1, 40.0)
_OUT_OF_REACH_SIGMAS = 6.0
_ENOUGH_SPOTS = 12_000


@dataclass(frozen=True)
class Observations:
    loss_db: Floats
    weights: Floats
    truncation_db: Floats

    def where(self, chosen: NDArray[np.bool_]) -> "Observations":
        return Observations(self.loss_db[chosen], self.weights[chosen], self.truncation_db[chosen])

    def expected_db(self, predicted_db: Floats, sigma_db: float) -> Floats:
        """The mean loss of the packets that would arrive."""
        return predicted_db - sigma_db * inverse_mills((self.truncation_db - predicted_db) / sigma_db)

    def truncated_moments(self, predicted_db: Floats, sigma_db: float) -> tuple[Floats, Floats]:
        """The truncated normal's mean, and its variance as a share of σ²."""
        truncation_z = (self.truncation_db - predicted_db) / sigma_db
        mills_ratio = inverse_mills(truncation_z)
        return predicted_db - sigma_db * mills_ratio, np.clip(1 - mills_ratio * (mills_ratio + truncation_z), 1e-4, 1)

    def neg_log_likelihood(self, predicted_db: Floats, sigma_db: float) -> tuple[float, Floats, float]:
        """With its derivatives by each μ and by log σ."""
        residual, truncation_z = (
            (self.loss_db - predicted_db) / sigma_db,
            (self.truncation_db - predicted_db) / sigma_db,
        )
        log_cdf, mills_ratio = _log_cdf_and_mills(truncation_z)
        cost = self.weights @ (residual**2 / 2 + log_cdf) + self.weights.sum() * math.log(sigma_db)
        by_sigma = self.weights @ (1 - residual**2 - mills_ratio * truncation_z)
        return float(cost), -self.weights * (residual + mills_ratio) / sigma_db, float(by_sigma)


@dataclass(frozen=True)
class Design:
    """μ = max(base + X·θ, floor) + added + Z·θ + the gateway's offset.

    θ is each parameter's change from its default. The gateways' offsets follow θ among the coefficients, and their mean
    is taken off: what all gateways share belongs in the model.
    """

    base_db: Floats
    floor_db: Floats
    added_db: Floats
    model_columns: Floats
    """X, the columns of the parameters that act under the floor."""
    added_columns: Floats
    """Z, those that act on top of it."""
    prior_sigma: Floats
    """Of each element of θ."""
    bounds: Floats
    gateway: NDArray[np.int64] | None = None
    gateway_prior_sigma_db: Floats = field(default_factory=lambda: np.zeros(0))

    def where(self, chosen: NDArray[np.bool_]) -> "Design":
        names = ("base_db", "floor_db", "added_db", "model_columns", "added_columns", "gateway")
        return replace(self, **{name: rows[chosen] for name in names if (rows := getattr(self, name)) is not None})

    def offsets_db(self, coefficients: Floats) -> Floats:
        own_db = coefficients[len(self.prior_sigma) :]
        return own_db - own_db.mean() if len(own_db) else own_db

    def predicted_db(self, coefficients: Floats) -> Floats:
        own = coefficients[: len(self.prior_sigma)]
        loss_db = (
            np.maximum(self.base_db + self.model_columns @ own, self.floor_db)
            + self.added_db
            + self.added_columns @ own
        )
        return loss_db if self.gateway is None else loss_db + self.offsets_db(coefficients)[self.gateway]

    def gradient(self, coefficients: Floats, by_mean: Floats) -> Floats:
        above_floor = self.base_db + self.model_columns @ coefficients[: len(self.prior_sigma)] > self.floor_db
        by_change = (by_mean * above_floor) @ self.model_columns + by_mean @ self.added_columns
        by_offset = self.by_gateway(by_mean)
        return np.append(by_change, by_offset - by_offset.mean()) if len(by_offset) else by_change

    def by_gateway(self, values: Floats) -> Floats:
        if self.gateway is None:
            return np.zeros(0)
        return np.bincount(self.gateway, values, len(self.gateway_prior_sigma_db)).astype(float)


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    sigma_db: float
    cost: float
    """The negative log posterior."""


def fit(design: Design, observed: Observations, start: Fit | None = None) -> Fit:
    """The maximum a posteriori coefficients and σ."""
    start = start or _ridge_fit(design, observed)
    prior_sigma = np.append(design.prior_sigma, design.gateway_prior_sigma_db)
    # Preconditioned by each coefficient's approximate standard error, so that the search needs few steps.
    information = np.append(
        observed.weights @ (design.model_columns + design.added_columns) ** 2, design.by_gateway(observed.weights)
    )
    units = np.append(information / start.sigma_db**2 + prior_sigma**-2.0, 2 * observed.weights.sum()) ** -0.5

    def cost(values: Floats) -> tuple[float, Floats]:
        coefficients, sigma_db = (values * units)[:-1], math.exp(values[-1] * units[-1])
        total, by_mean, by_sigma = observed.neg_log_likelihood(design.predicted_db(coefficients), sigma_db)
        by_change = design.gradient(coefficients, by_mean) + coefficients / prior_sigma**2
        return total + float(np.sum((coefficients / prior_sigma) ** 2)) / 2, np.append(by_change, by_sigma) * units

    offsets_db = np.tile([-99.0, 99.0], (len(design.gateway_prior_sigma_db), 1))
    bounds = np.vstack([design.bounds.reshape(-1, 2), offsets_db, np.log(SIGMA_BOUNDS_DB)]) / units[:, None]
    first = np.clip(np.append(start.coefficients, math.log(start.sigma_db)) / units, *bounds.T)
    found = minimize(cost, first, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12, "gtol": 0.02})
    return Fit((found.x * units)[:-1], math.exp(found.x[-1] * units[-1]), float(found.fun))


def _ridge_fit(design: Design, observed: Observations) -> Fit:
    """A starting point. It ignores the floor and the truncation, since both hide the gradient."""
    columns = (design.model_columns + design.added_columns) * design.prior_sigma
    residual_db = observed.loss_db - design.base_db - design.added_db
    weighted = columns.T * observed.weights
    scaled = np.linalg.solve(weighted @ columns + 64 * np.eye(len(design.prior_sigma)), weighted @ residual_db)
    sigma_db = math.sqrt(np.average((residual_db - columns @ scaled) ** 2, weights=observed.weights))
    return Fit(np.append(scaled * design.prior_sigma, 0 * design.gateway_prior_sigma_db), max(sigma_db, 1.0), math.inf)


def fit_without(design: Design, observed: Observations, left_out: NDArray[np.bool_], whole: Fit) -> Fit:
    """For cross-validation. A few values need no more than a sample of a large survey."""
    share = min(1.0, _ENOUGH_SPOTS / len(left_out))
    chosen = ~left_out & (np.random.default_rng(0).random(len(left_out)) < share)
    return fit(design.where(chosen), replace(observed, weights=observed.weights / share).where(chosen), whole)


def cross_validated_db(design: Design, observed: Observations, blocks: NDArray[np.int64], whole: Fit) -> Floats:
    """Each block's μ, from a fit to the other blocks alone."""
    predicted_db = np.empty(len(blocks))
    for block in np.unique(blocks):
        inside = blocks == block
        others = fit_without(design, observed, inside, whole)
        predicted_db[inside] = design.where(inside).predicted_db(others.coefficients)
    return predicted_db


def errors_db(predicted_db: Floats, observed: Observations) -> dict[str, float]:
    """Bias, scatter and RMSE, corrected for truncation. With no truncation point in reach they are the plain ones."""
    residual_db = observed.loss_db - predicted_db
    bias_db = float(np.average(residual_db, weights=observed.weights))
    scatter_db = math.sqrt(np.average((residual_db - bias_db) ** 2, weights=observed.weights))
    if scatter_db > SIGMA_BOUNDS_DB[0] and np.min(observed.truncation_db - predicted_db - bias_db) < 5 * scatter_db:
        found = fit(shifted(predicted_db + bias_db), observed, Fit(np.zeros(1), scatter_db, math.inf))
        bias_db, scatter_db = bias_db + float(found.coefficients[0]), found.sigma_db
    errors = {"bias_db": bias_db, "scatter_db": scatter_db, "rmse_db": math.hypot(bias_db, scatter_db)}
    return {name: round(value, 3) for name, value in errors.items()}


def shifted(base_db: Floats) -> Design:
    """Those values plus an intercept."""
    ones = np.ones((len(base_db), 1))
    return Design(base_db, base_db, 0 * base_db, 0 * ones, ones, np.array([30.0]), np.array([[-99.0, 99]]))


def cost_about(predicted_db: Floats, observed: Observations) -> float:
    """The negative log likelihood of those predictions, under the spread that suits them best."""
    return observed.neg_log_likelihood(predicted_db, sigma_about_db(predicted_db, observed))[0]


def sigma_about_db(predicted_db: Floats, observed: Observations) -> float:
    """The spread about those predictions, lost packets included. With no truncation point in reach it is their RMSE."""
    return float(
        minimize_scalar(
            lambda sigma_db: observed.neg_log_likelihood(predicted_db, sigma_db)[0], bounds=SIGMA_BOUNDS_DB
        ).x
    )


def inverse_mills(truncation_z: Floats) -> Floats:
    """The inverse Mills ratio φ/Φ, accurate far into the tail."""
    return _log_cdf_and_mills(truncation_z)[1]


def _log_cdf_and_mills(truncation_z: Floats) -> tuple[Floats, Floats]:
    """log Φ and φ/Φ. They are most of a fit's work, and nothing for spots far from the truncation point."""
    log_cdf, mills_ratio = np.zeros((2, len(truncation_z)))
    near = np.flatnonzero(truncation_z < _OUT_OF_REACH_SIGMAS)
    log_cdf[near] = found = log_ndtr(truncation_z[near])
    mills_ratio[near] = np.exp(truncation_z[near] ** 2 * -0.5 - math.log(math.tau) / 2 - found)
    return log_cdf, mills_ratio
