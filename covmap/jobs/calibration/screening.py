"""Which spots a fit may use, and the truncation point of each.

Truncating a survey at any loss short of where packets begin to go missing, and telling the fit so, is
valid whatever happens beyond. So the real edge, which may be soft or differ from the budget's, need
not be found: it is enough to stay clear of it. Where the log counts its lost packets, the edge is fitted instead.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from covmap.jobs.calibration import regression
from covmap.jobs.calibration.delivery import DeliveryCurve, LevelSample
from covmap.jobs.calibration.regression import Design, Mask
from covmap.jobs.calibration.survey import OUT_OF_REACH_DB, Survey
from covmap.radio.numbers import Floats

_SAFE_SHARE, _EDGE_SHARE = 0.9, 0.99
_FEWEST_OF_A_GATEWAY = 30
_UNTRUNCATED_DB = 60.0
_MOST_LOST_A_SPOT = 4.0
"""So that the last spot or two of a drive cannot pass for an edge."""
_OUTLIER_SIGMAS, _OUTLIER_DB = 3.5, 15.0
_TRUE_RSSI_DBM, _BELOW_ANY_NOISE_DBM = -112.0, -125.0
"""A LoRa gateway's RSSI flattens towards its noise floor, near −117 dBm at 125 kHz."""
FEWEST_TO_JUDGE = 10
"""Fewer spots than this cannot tell an outlier, a slope or a contradiction from chance."""
_LEAST_DISTANCE_RATIO, _EDGE_TURNS = 1.5, 3


@dataclass(frozen=True)
class Screening:
    """Each column has a row for every spot of the survey."""

    survey: Survey
    """With the safe truncation points, the fitted edge, and the count of what is not safe."""
    safe: Mask
    """Counted, or well short of the edge. Fits and scores use these alone."""
    credible: Mask
    """Those, and the spots at the edge, which are real shadows that kriging should show."""
    widest_truncation_db: Floats
    """The loss past which no credible spot could have arrived."""


def supports_only_an_offset(survey: Survey) -> bool:
    """Too few spots, or too narrow a ring of them, to say anything of distance."""
    spots = survey.spots.heard
    near_m, far_m = np.quantile(spots.distance_m, [0.05, 0.95])
    return bool(round(spots.weights.sum()) < FEWEST_TO_JUDGE or far_m < _LEAST_DISTANCE_RATIO * near_m)


def screened(survey: Survey, design: Design) -> Screening:
    """Outliers and the uncounted spots at the edge are dropped and counted."""
    is_flat = has_flat_rssi(survey)
    if is_flat:  # the weak packets that arrived cannot be read, so the lost ones would have no counterweight
        survey = replace(survey, spots=replace(survey.spots, is_counted=np.zeros_like(survey.spots.is_counted)))
    spots, dropped, observed = survey.spots, survey.dropped.copy(), survey.observations
    kept = spots.is_heard | spots.is_counted

    def drop(chosen: Mask, reason: str) -> None:
        dropped[reason] += int(spots.packets[chosen & kept].sum())
        kept[chosen] = False

    if spots.is_heard.sum() >= FEWEST_TO_JUDGE:
        plain = replace(observed, truncation_db=observed.loss_db + OUT_OF_REACH_DB, lost_weights=0 * spots.weights)
        residual_db = spots.loss_db - design.predicted_db(regression.fit(design, plain).coefficients)
        residual_db -= np.nanmedian(residual_db)
        # Only the strong side: a very weak spot may be a real shadow, and dropping it would flatter the map.
        robust_sigma_db = 1.4826 * np.nanmedian(np.abs(residual_db))
        drop(-residual_db > max(_OUTLIER_SIGMAS * robust_sigma_db, _OUTLIER_DB), "far stronger than the rest")

    truncation_db = spots.truncation_db.copy()
    if (uncounted := spots.is_heard & ~spots.is_counted).any():
        alone = replace(survey, spots=spots.where(uncounted))
        truncation_db[uncounted] = _truncation_points_db(alone, design.where(uncounted), kept[uncounted])
    widest_db, past_db = truncation_db.copy(), np.where(uncounted, spots.loss_db - truncation_db, -np.inf)
    for site in np.unique(spots.site[past_db > 0]):
        own = (spots.site == site) & uncounted
        widest_db[own] += max(np.quantile(past_db[own], _EDGE_SHARE), 0) + 0.5
    if is_flat:
        readable_db = np.where(spots.from_rssi, spots.lossless_dbm - _TRUE_RSSI_DBM, np.inf)
        drop(spots.loss_db > readable_db, "near the noise floor, with no SNR")
        truncation_db, widest_db = np.minimum(truncation_db, readable_db), np.minimum(widest_db, readable_db)
    elif may_have_flat_rssi(survey):  # such a reading can show that the plan is too hopeful, but not the reverse
        is_weak = spots.lossless_dbm - spots.loss_db < _TRUE_RSSI_DBM - 3
        drop(is_weak & (spots.from_rssi > 0) & (spots.loss_db < design.base_db), "near the noise floor, with no SNR")
    credible = kept & ~(uncounted & (spots.loss_db > widest_db))
    drop(past_db > 0, "at the edge of reception, where packets go missing")
    survey = replace(survey, spots=replace(spots, truncation_db=truncation_db), dropped=+dropped)
    if observed.lost_weights[kept].any() and spots.is_heard[kept].any():
        survey = replace(survey, edge=_fitted_edge(survey, design, kept))
    return Screening(survey, kept, credible, np.where(spots.is_counted, OUT_OF_REACH_DB, widest_db))


def _fitted_edge(survey: Survey, design: Design, usable: Mask) -> DeliveryCurve:
    """By turns with the model. The weakest levels that arrived pin the edge, so few turns are needed."""
    usable = usable & regression.sample_of(len(usable))
    survey, design, found = replace(survey, spots=survey.spots.where(usable)), design.where(usable), None
    counted, budget_db = survey.spots.is_counted, survey.spots.truncation_db
    for _ in range(_EDGE_TURNS):
        observed = survey.observations
        found = regression.fit(design, observed, found)
        arrived = LevelSample(budget_db - observed.loss_db, observed.weights * counted, 0.0)
        lost = LevelSample(budget_db - design.predicted_db(found.coefficients), observed.lost_weights, found.sigma_db)
        survey = replace(survey, edge=DeliveryCurve.fitted(arrived, lost))
    return survey.edge


def may_have_flat_rssi(survey: Survey) -> bool:
    """Whether weak LoRa packets stop at the noise floor, with no SNR to tell them apart."""
    spots = survey.spots.heard
    if not survey.radio.preset.is_lora or survey.log.snr_corrected or not spots.from_rssi.any():
        return False
    rssi_dbm = (spots.lossless_dbm - spots.loss_db)[spots.from_rssi > 0]
    return bool((rssi_dbm < _TRUE_RSSI_DBM - 3).mean() > 0.1 and (rssi_dbm < _BELOW_ANY_NOISE_DBM).mean() < 0.02)


def has_flat_rssi(survey: Survey) -> bool:
    """In a small survey that may be chance, and it has no spots to spare."""
    return bool(survey.spots.is_heard.sum() >= _FEWEST_OF_A_GATEWAY and may_have_flat_rssi(survey))


def _truncation_points_db(survey: Survey, design: Design, usable: Mask) -> Floats:
    """Fit to each gateway's stronger spots, and see whether it has as many weaker ones as that fit expects."""
    spots = survey.spots
    past_db = spots.loss_db - spots.truncation_db
    if len(past_db) < _FEWEST_OF_A_GATEWAY or supports_only_an_offset(survey):  # it cannot show an edge of its own
        return spots.truncation_db + _UNTRUNCATED_DB * (past_db > 0).any()
    _, gateway, counts = np.unique(spots.site, return_inverse=True, return_counts=True)
    groups = np.where(counts[gateway] >= _FEWEST_OF_A_GATEWAY, gateway, -1)
    members = [groups == group for group in np.unique(groups)]
    shifts_db = np.zeros(len(groups))
    for own in members:
        enough = own.sum() >= _FEWEST_OF_A_GATEWAY
        beyond = (past_db[own] > 0).any()
        shifts_db[own] = np.quantile(past_db[own], _SAFE_SHARE) + 1e-6 if enough else _UNTRUNCATED_DB * beyond
    safe = usable & (past_db <= shifts_db)
    observed = replace(survey.observations, truncation_db=spots.truncation_db + shifts_db)
    found = regression.fit(design.where(safe), observed.where(safe))
    headroom_db = spots.truncation_db - design.predicted_db(found.coefficients)

    for own in (own for own in members if own.sum() >= _FEWEST_OF_A_GATEWAY):
        shift_db = shifts_db[own][0]
        hears_past_budget = (past_db[own] > 2).sum() > max(1, 0.01 * own.sum())
        for trial_db in [_UNTRUNCATED_DB] * bool(hears_past_budget) + [0.0] * bool(shift_db < 0):
            within, up_to_trial = (
                log_ndtr((headroom_db[own & safe] + each) / found.sigma_db) for each in (shift_db, trial_db)
            )
            expected = np.expm1(np.minimum(up_to_trial - within, np.log1p(_MOST_LOST_A_SPOT))).sum()
            counted = (own & (past_db > shift_db) & (past_db <= trial_db)).sum()
            if counted > min(expected - 3 * np.sqrt(expected), 0.6 * expected):  # `expected` is itself rough
                shifts_db[own] = trial_db
                break
    return spots.truncation_db + shifts_db


_FEWEST_SPOTS = 6
_LEAST_DECADES = 0.3
_FADING_DB, _STEADY_DB = 4.0, 1.8
"""Standard deviations: the most of one fixed link, and less than the edge of reception leaves of any survey."""
_FLATTEST_SLOPE_DB, _USUAL_SLOPE_DB = 10.0, 15.0
_NEAR_TRUNCATION_DB = 12.0
_BAND_DB = 2.5
_FEWEST_IN_BAND, _EXCESS = 10, 3.0
FLOOR_CLEARANCE_DB = 3.0


@dataclass(frozen=True)
class Plateau:
    kind: Literal["all", "some", "floor"]
    """All of a gateway's levels; some, among others that follow distance; or its weakest, which go no lower."""
    level_dbm: float
    spots: NDArray[np.bool_]


def plateau_in(level_dbm: Floats, distance_m: Floats, weakest_dbm: Floats) -> Plateau | None:
    """Among one gateway's spots. Close to `weakest_dbm` levels are alike only because the weaker ones were lost."""
    decades = np.log10(distance_m)
    if len(decades) < _FEWEST_SPOTS or _span(decades) < _LEAST_DECADES:
        return None
    clear = level_dbm - weakest_dbm > _NEAR_TRUNCATION_DB
    slope_db, residuals_db = _line(decades, level_dbm)
    error_db = residuals_db.std(ddof=2) / decades.std() / np.sqrt(len(decades))
    is_steady = level_dbm.std() < (_FADING_DB if clear.mean() > 0.5 else _STEADY_DB)
    if is_steady and -slope_db + 2 * error_db < _FLATTEST_SLOPE_DB:
        return Plateau("all", float(np.median(level_dbm)), np.ones(len(decades), bool))
    return _crowded_band(level_dbm, decades, clear)


def _crowded_band(level_dbm: Floats, decades: Floats, clear: NDArray[np.bool_]) -> Plateau | None:
    """The fullest band of levels, if it holds far more spots than the line through the others can explain."""
    ordered = np.sort(level_dbm[clear])
    if len(ordered) < _FEWEST_IN_BAND:
        return None
    counts = np.searchsorted(ordered, ordered + 2 * _BAND_DB, "right") - np.arange(len(ordered))
    middle_dbm = float(ordered[counts.argmax() + counts.max() // 2])
    inside = np.abs(level_dbm - middle_dbm) <= _BAND_DB
    others = np.abs(level_dbm - middle_dbm) > 2 * _BAND_DB
    if inside.sum() < max(_FEWEST_IN_BAND, 0.15 * len(inside)) or others.sum() < _FEWEST_IN_BAND:
        return None
    if _span(decades[inside]) < _LEAST_DECADES or _span(decades[others]) < _LEAST_DECADES:
        return None
    slope_db, residuals_db = _line(decades[others], level_dbm[others])
    if -slope_db < _USUAL_SLOPE_DB or -_line(decades[inside], level_dbm[inside])[0] > _FLATTEST_SLOPE_DB / 2:
        return None
    line_dbm = level_dbm[others].mean() + slope_db * (decades - decades[others].mean())
    sigma_db = max(float(residuals_db.std()), 1.0)
    within = ndtr((middle_dbm + _BAND_DB - line_dbm) / sigma_db) - ndtr((middle_dbm - _BAND_DB - line_dbm) / sigma_db)
    beside = ~inside & ~others  # a hilltop may give a crowd too, but a wide one
    if inside.sum() < max(_EXCESS * within.sum(), within.sum() + 6 * np.sqrt(within.sum()), 2 * beside.sum()):
        return None
    if not (others & (level_dbm < middle_dbm)).any():
        return Plateau("floor", middle_dbm, level_dbm < middle_dbm + FLOOR_CLEARANCE_DB)
    return Plateau("some", middle_dbm, inside | (~others & (np.abs(level_dbm - line_dbm) > 2 * sigma_db)))


def plateau_words(name: str, plateau: Plateau, distances_m: Floats) -> str:
    cause = {
        "all": "The packets came through a relay, or the receiver is stuck or reads only its own noise.",
        "some": "They probably came through a relay, or the receiver was stuck for a while.",
        "floor": "That is the receiver's noise floor or its lowest reading; log the SNR to see below it.",
    }[plateau.kind]
    return (
        f"At {len(distances_m):,} spots the level for '{name}' stays the same at any distance: about "
        f"{plateau.level_dbm:.0f} dBm from {distances_m.min():,.0f} to {distances_m.max():,.0f} m. {cause}"
    )


def _span(decades: Floats) -> float:
    return float(np.ptp(np.quantile(decades, [0.1, 0.9])))


def _line(decades: Floats, level_dbm: Floats) -> tuple[float, Floats]:
    """The least-squares slope in dB a decade, and what it leaves."""
    across, about_db = decades - decades.mean(), level_dbm - level_dbm.mean()
    slope_db = float(across @ about_db / (across @ across))
    return slope_db, about_db - slope_db * across
