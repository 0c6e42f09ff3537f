"""Truncated and censored regression with normal priors, for losses that are measured only when the packet arrives.

A loss y is normal about its prediction μ. What the log says of lost packets decides its likelihood:

- If it says nothing, y is in the survey only because it is below the truncation point c. So its density is divided by
  Φ((c − μ)/σ).
- If it counts them, y keeps its plain density, and each lost packet is a censored observation with the probability
  1 − ceiling · Φ((edge − μ)/√(σ² + fading²)). The ceiling keeps a collision from being taken for a shadow.

Far from both, what is left is ridge regression.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize, minimize_scalar
from scipy.special import log_ndtr, ndtr

from covmap.radio.delivery import DELIVERY_CEILING
from covmap.radio.numbers import Floats

Mask = NDArray[np.bool_]
SIGMA_BOUNDS_DB = (0.1, 40.0)
USUAL_SIGMA_DB, SIGMA_PRIOR_SPOTS = 9.0, 8.0
"""The log-normal prior of σ: the scatter of real surveys about a fitted offset, and how many spots that is worth."""
ENOUGH_SPOTS = 12_000
"""For a few coefficients, or a score."""
_OUT_OF_REACH_SIGMAS = 6.0


@dataclass(frozen=True)
class Observations:
    """A row for each spot. Its weight is shared between the packets that arrived and those that were lost."""

    loss_db: Floats
    """Any finite value where `weights` is 0."""
    weights: Floats
    truncation_db: Floats
    lost_weights: Floats
    edge_db: Floats
    """The loss at which half of the packets arrive. Either this or `truncation_db` is far out of reach."""
    fading_db: float = 3.0
    ceiling: float = DELIVERY_CEILING

    def where(self, chosen: Mask) -> "Observations":
        return replace(self, **{name: rows[chosen] for name, rows in vars(self).items() if np.ndim(rows)})

    def scaled(self, factor: float) -> "Observations":
        return replace(self, weights=self.weights * factor, lost_weights=self.lost_weights * factor)

    @property
    def limit_db(self) -> Floats:
        """The most loss with which a packet arrives."""
        return np.minimum(self.truncation_db, self.edge_db)

    def expected_db(self, predicted_db: Floats, sigma_db: float) -> Floats:
        """The mean loss of the packets that would arrive."""
        return predicted_db - sigma_db * inverse_mills((self.limit_db - predicted_db) / sigma_db)

    def neg_log_likelihood(self, predicted_db: Floats, sigma_db: float) -> tuple[float, Floats, float]:
        """With its derivatives by each μ and by log σ."""
        residual, truncation_z = (
            (self.loss_db - predicted_db) / sigma_db,
            (self.truncation_db - predicted_db) / sigma_db,
        )
        log_cdf, mills_ratio = _log_cdf_and_mills(truncation_z)
        cost = self.weights @ (residual**2 / 2 + log_cdf) + self.weights.sum() * math.log(sigma_db)
        by_mean = -self.weights * (residual + mills_ratio) / sigma_db
        by_sigma = self.weights @ (1 - residual**2 - mills_ratio * truncation_z)

        lost, spread_db = np.flatnonzero(self.lost_weights), math.hypot(sigma_db, self.fading_db)
        edge_z, chance, hazard = self._of_losing(lost, predicted_db, spread_db)
        weights = self.lost_weights[lost]
        by_mean[lost] -= weights * hazard / spread_db
        by_sigma -= weights @ (hazard * edge_z) * (sigma_db / spread_db) ** 2
        return float(cost - weights @ np.log(chance)), by_mean, float(by_sigma)

    def information(self, predicted_db: Floats, sigma_db: float) -> Floats:
        """The second derivative by each μ. For a lost packet its negative part is left out, as in Gauss-Newton."""
        truncation_z = (self.truncation_db - predicted_db) / sigma_db
        mills_ratio = inverse_mills(truncation_z)
        information = self.weights * np.clip(1 - mills_ratio * (mills_ratio + truncation_z), 1e-4, 1) / sigma_db**2
        lost, spread_db = np.flatnonzero(self.lost_weights), math.hypot(sigma_db, self.fading_db)
        edge_z, _, hazard = self._of_losing(lost, predicted_db, spread_db)
        information[lost] += self.lost_weights[lost] * hazard * (hazard - np.minimum(edge_z, 0)) / spread_db**2
        return information

    def _of_losing(
        self, rows: NDArray[np.intp], predicted_db: Floats, spread_db: float
    ) -> tuple[Floats, Floats, Floats]:
        """How many spreads short of the edge those rows are, the chance of losing a packet, and the hazard."""
        edge_z = (self.edge_db[rows] - predicted_db[rows]) / spread_db
        chance = 1 - self.ceiling * ndtr(edge_z)
        return edge_z, chance, self.ceiling * np.exp(edge_z**2 * -0.5) / (math.sqrt(math.tau) * chance)


@dataclass(frozen=True)
class Design:
    """μ = max(base + X·θ, floor) + Z·θ + the gateway's offset.

    θ is each parameter's change from its default. The gateways' offsets follow θ among the coefficients, and their mean
    is taken off: what all gateways share belongs in the model.
    """

    base_db: Floats
    floor_db: Floats
    model_columns: Floats
    """X, the part of each parameter's effect that the floor can hide."""
    added_columns: Floats
    """Z, the part that comes on top."""
    prior_sigma: Floats
    """Of each element of θ."""
    bounds: Floats
    gateway: NDArray[np.int64] | None = None
    gateway_prior_sigma_db: Floats = field(default_factory=lambda: np.zeros(0))

    def where(self, chosen: Mask) -> "Design":
        names = ("base_db", "floor_db", "model_columns", "added_columns", "gateway")
        return replace(self, **{name: rows[chosen] for name in names if (rows := getattr(self, name)) is not None})

    def offsets_db(self, coefficients: Floats) -> Floats:
        own_db = coefficients[len(self.prior_sigma) :]
        return own_db - own_db.mean() if len(own_db) else own_db

    def predicted_db(self, coefficients: Floats) -> Floats:
        own = coefficients[: len(self.prior_sigma)]
        loss_db = np.maximum(self.base_db + self.model_columns @ own, self.floor_db) + self.added_columns @ own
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


def fit(design: Design, observed: Observations, start: Fit | None = None) -> Fit:
    """The maximum a posteriori coefficients and σ."""
    start = start or _ridge_fit(design, observed)
    prior_sigma = np.append(design.prior_sigma, design.gateway_prior_sigma_db)
    # Preconditioned by each coefficient's approximate standard error, so that the search needs few steps.
    weights, columns = observed.weights + observed.lost_weights / 4, design.model_columns + design.added_columns
    information = np.append(weights @ columns**2, design.by_gateway(weights)) / start.sigma_db**2 + prior_sigma**-2.0
    units = np.append(information, 2 * (observed.weights.sum() + SIGMA_PRIOR_SPOTS)) ** -0.5

    def cost(values: Floats) -> tuple[float, Floats]:
        coefficients, log_sigma = (values * units)[:-1], values[-1] * units[-1]
        total, by_mean, by_sigma = observed.neg_log_likelihood(design.predicted_db(coefficients), math.exp(log_sigma))
        unusual = log_sigma - math.log(USUAL_SIGMA_DB)
        total += float(np.sum((coefficients / prior_sigma) ** 2)) / 2 + SIGMA_PRIOR_SPOTS * unusual**2
        by_change = design.gradient(coefficients, by_mean) + coefficients / prior_sigma**2
        return total, np.append(by_change, by_sigma + 2 * SIGMA_PRIOR_SPOTS * unusual) * units

    offsets_db = np.tile([-99.0, 99.0], (len(design.gateway_prior_sigma_db), 1))
    bounds = np.vstack([design.bounds.reshape(-1, 2), offsets_db, np.log(SIGMA_BOUNDS_DB)]) / units[:, None]
    first = np.clip(np.append(start.coefficients, math.log(start.sigma_db)) / units, *bounds.T)
    found = minimize(cost, first, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12, "gtol": 0.02})
    return Fit((found.x * units)[:-1], math.exp(found.x[-1] * units[-1]))


def _ridge_fit(design: Design, observed: Observations) -> Fit:
    """A starting point. It ignores the floor and the lost packets, since both hide the gradient."""
    columns = (design.model_columns + design.added_columns) * design.prior_sigma
    residual_db = observed.loss_db - design.base_db
    weighted = columns.T * observed.weights
    scaled = np.linalg.solve(weighted @ columns + 64 * np.eye(len(design.prior_sigma)), weighted @ residual_db)
    sigma_db = math.sqrt(np.average((residual_db - columns @ scaled) ** 2, weights=observed.weights))
    return Fit(np.append(scaled * design.prior_sigma, 0 * design.gateway_prior_sigma_db), max(sigma_db, 1.0))


def sample_of(count: int) -> Mask:
    """All rows of a survey, or about ENOUGH_SPOTS of a large one."""
    return np.random.default_rng(0).random(count) < ENOUGH_SPOTS / count


def fit_without(design: Design, observed: Observations, left_out: Mask, whole: Fit) -> Fit:
    """For cross-validation."""
    sample = sample_of(len(left_out))
    chosen = sample & ~left_out
    return fit(design.where(chosen), observed.where(chosen).scaled(1 / sample.mean()), whole)


def cross_validated_db(design: Design, observed: Observations, blocks: NDArray[np.int64], whole: Fit) -> Floats:
    """Each block's μ, from a fit to the other blocks alone."""
    predicted_db = np.empty(len(blocks))
    for block in np.unique(blocks):
        inside = blocks == block
        others = fit_without(design, observed, inside, whole)
        predicted_db[inside] = design.where(inside).predicted_db(others.coefficients)
    return predicted_db


def errors_db(predicted_db: Floats, observed: Observations) -> dict[str, float]:
    """Bias, scatter and RMSE with the lost packets allowed for. With none in reach they are the plain ones."""
    residual_db = observed.loss_db - predicted_db
    bias_db = float(np.average(residual_db, weights=observed.weights))
    scatter_db = math.sqrt(np.average((residual_db - bias_db) ** 2, weights=observed.weights))
    if scatter_db > SIGMA_BOUNDS_DB[0] and np.min(observed.limit_db - predicted_db - bias_db) < 5 * scatter_db:
        found = fit(shifted(predicted_db + bias_db), observed, Fit(np.zeros(1), scatter_db))
        bias_db, scatter_db = bias_db + float(found.coefficients[0]), found.sigma_db
    errors = {"bias_db": bias_db, "scatter_db": scatter_db, "rmse_db": math.hypot(bias_db, scatter_db)}
    return {name: round(value, 3) for name, value in errors.items()}


def shrunk_sigma_db(error_db: float, observed: Observations) -> float:
    """An error that was measured on those spots, drawn towards the usual as far as they are few."""
    share = SIGMA_PRIOR_SPOTS / (SIGMA_PRIOR_SPOTS + observed.weights.sum())
    return float(np.clip(error_db, *SIGMA_BOUNDS_DB) ** (1 - share) * USUAL_SIGMA_DB**share)


def shifted(base_db: Floats) -> Design:
    """Those values plus an intercept."""
    ones = np.ones((len(base_db), 1))
    return Design(base_db, base_db, 0 * ones, ones, np.array([30.0]), np.array([[-99.0, 99]]))


def profile_likelihood(predicted_db: Floats, observed: Observations) -> tuple[float, float]:
    """The negative log likelihood of those predictions under the σ that suits them best, and that σ."""
    found = minimize_scalar(lambda sigma: observed.neg_log_likelihood(predicted_db, sigma)[0], bounds=SIGMA_BOUNDS_DB)
    return float(found.fun), float(found.x)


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
