"""Whether a survey can support a fit, and whether the fitted plan agrees with the log.

The fits lean on the stated budget. If that is wrong they can still score well, by taking the packets for a far tail.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from covmap.jobs.calibration.fits import UNTUNED
from covmap.jobs.calibration.regression import fit, profile_likelihood, shifted
from covmap.jobs.calibration.screening import FEWEST_TO_JUDGE, supports_only_an_offset
from covmap.jobs.calibration.survey import Survey
from covmap.plan.schema import Plan
from covmap.radio.models.catalogue import MODELS
from covmap.radio.models.free_space import free_space_loss_db
from covmap.radio.numbers import Floats
from covmap.scene.surveyed import warn_of_early_edge

_FEWEST_IF_STEADY, _STEADY_DB, _SURE = 4, 1.5, 0.975
_CHANCE_GAIN, _LEAST_GAIN_A_SPOT = 3.0, 0.03
"""In log likelihood. A sound survey gains 0.5 a spot, or 0.05 if it lost most of its packets."""
_FLATTEST_SLOPE_DB = 15.0
"""A loss that grows more slowly than free space's 20 dB a decade is suspect, unless distance explains it well."""
NO_SNR = "The log shows no SNR below zero, and without SNR a weak LoRa packet reads as the noise floor."
_GATEWAY_GAP_DB, _WORTH_A_CHANGE_DB = 6.0, 1.0


def too_flat(survey: Survey) -> list[str]:
    """Reasons to believe, beyond chance, that the log does not measure path loss."""
    spots = survey.spots.heard
    fewest = _FEWEST_IF_STEADY if spots.loss_db.std() < _STEADY_DB else FEWEST_TO_JUDGE
    if len(np.unique(spots.distance_m)) < fewest:
        return []
    (across, together), (_, variance) = np.cov(np.log10(spots.distance_m), spots.loss_db, aweights=spots.weights)
    slope_db, freedom = together / across, max(spots.weights.sum() - 2, 1)
    error_db = math.sqrt(max(variance - slope_db * together, 0) / across / freedom)
    steepest_db = slope_db + stdtrit(freedom, _SURE) * error_db
    if steepest_db >= _FLATTEST_SLOPE_DB or (slope_db > 0 and slope_db * together > variance / 2):
        return []
    return [f"The signal hardly follows distance: loss changes by {slope_db:.0f} dB a decade, where 25 to 45 is usual."]


def too_noisy(survey: Survey, held_out_db: Floats) -> list[str]:
    """Lost packets flatten a sound survey too. But then the fit is likelier than one value for everywhere."""
    if not (reasons := too_flat(survey)):
        return []
    observed = survey.observations
    design = shifted(np.full(len(held_out_db), np.average(observed.loss_db, weights=observed.weights)))
    flat_cost, flat_db = profile_likelihood(design.predicted_db(fit(design, observed).coefficients), observed)
    best_cost, best_db = profile_likelihood(held_out_db, observed)
    if flat_cost - best_cost > _LEAST_GAIN_A_SPOT * observed.weights.sum() - _CHANCE_GAIN:
        return []
    return [
        *reasons,
        f"The best fit is {best_db:.1f} dB off, and one value for everywhere would be {flat_db:.1f} dB off.",
    ]


_SLACK_DB = 3.0
_MOST_DARK, _MOST_IMPOSSIBLE, _MOST_PAST_BUDGET = 0.5, 0.25, 0.1
"""Shares of the spots."""
_FARTHEST_OFF_DB, _ODD_SHIFT_DB = 12.0, 18.0


@dataclass(frozen=True)
class PlanCheck:
    figures: dict[str, float]
    contradictions: list[str]
    """Why the budget and the log cannot both be true."""
    doubts: list[str]


def checked_against_log(survey: Survey, before_db: Floats, written_db: Floats) -> PlanCheck:
    """`survey` has every spot, and its truncation points are the stated budget's."""
    spots, heard = survey.spots, survey.spots.is_heard

    def mean(values: NDArray) -> float:
        return round(float(np.average(values[heard], weights=spots.weights[heard])), 3)

    def from_usual_db() -> float:
        """Some models, such as Longley-Rice, are that far from most surveys whatever the budget."""
        if survey.propagation({}).model.is_indoor:
            return np.inf
        usual = survey.propagation({**UNTUNED, "name": "hata", "environment": "suburban"})
        return mean(written_db - survey.terms_db(usual, by_cover=False).max(0))

    bias_db, dark = mean(spots.loss_db - written_db), mean(written_db > spots.truncation_db)
    figures = {"bias_db": bias_db, "rmse_db": round(mean((spots.loss_db - written_db) ** 2) ** 0.5, 3), "dark": dark}
    contradictions, doubts = [], []
    if dark > _MOST_DARK:
        contradictions.append(f"The fitted plan would call {dark:.0%} of the spots dark, yet packets came from them.")
    if abs(bias_db) > _FARTHEST_OFF_DB:
        way = "weaker" if bias_db < 0 else "stronger"
        contradictions.append(f"The fitted plan would be {abs(bias_db):.0f} dB {way} than the packets that arrived.")
    if heard.sum() < FEWEST_TO_JUDGE:  # the fit is held back on purpose
        contradictions = []
    if (past := mean(spots.loss_db > spots.truncation_db + _SLACK_DB)) > _MOST_PAST_BUDGET:
        doubts.append(
            f"The stated budget and the log cannot both be true: {past:.0%} of the spots were heard over "
            f"{_SLACK_DB:g} dB past the budget's end, so maps will call such places dark. {what_to_check(survey)}"
        )
    if abs(shift_db := mean(written_db - before_db)) > _ODD_SHIFT_DB and abs(from_usual_db()) > _ODD_SHIFT_DB:
        doubts.append(
            f"The fit {'adds' if shift_db > 0 else 'takes off'} {abs(shift_db):.0f} dB of loss, which is more than "
            f"land usually explains. If the stated budget is wrong, the fit holds only for this very device. "
            f"{what_to_check(survey)}"
        )
    return PlanCheck(figures, contradictions, doubts)


def beats_free_space(survey: Survey) -> list[str]:
    """Reflection adds up to 6 dB here and there, but not over much of a survey."""
    spots = survey.spots.heard
    if survey.propagation({}).model.is_indoor:
        return []
    lacking_db = free_space_loss_db(spots.distance_m, survey.radio.frequency_mhz) - spots.loss_db
    share = float(np.average(lacking_db > _SLACK_DB, weights=spots.weights))
    if share <= _MOST_IMPOSSIBLE or (share < 1 and np.count_nonzero(lacking_db > _SLACK_DB) < 2):
        return []
    return [f"At {share:.0%} of the spots the signal is stronger than that budget gives even in free space."]


def what_to_check(survey: Survey) -> str:
    sender, receiver = ("device", "gateway") if survey.log.direction == "uplink" else ("gateway", "device")
    power_dbm = getattr(survey.radio, sender).power_dbm
    return (
        f"Check {sender}.power_dbm ({power_dbm:g} dBm), {receiver}.sensitivity_dbm, both ends' gain_dbi and loss_db, "
        "and which end sent the packets."
    )


def note_a_better_model(survey: Survey, best: dict[str, Any], published: list[dict[str, Any]]) -> None:
    """Profile models are slower to map with, so a fit never moves a plan to one unasked."""
    if supports_only_an_offset(survey):
        return
    rivals = [row for row in published if MODELS[row["name"].partition(" ")[0]].reads_profile]
    rival = min([best, *rivals], key=lambda row: row["scatter_db"])
    name, _, environment = rival["name"].partition(" ")
    if rival["scatter_db"] < best["scatter_db"] - _WORTH_A_CHANGE_DB:
        keys = f"--set model.name={name}" + f" --set model.environment={environment}" * bool(environment)
        survey.warnings.note(
            "better-model",
            f"{rival['name']} follows this survey more closely: its scatter is {rival['scatter_db']:.1f} dB, against "
            f"{best['scatter_db']:.1f}. Try calibrating again with {keys}.",
        )


def warn_of_limits(survey: Survey, fitted: Plan, sites: list[dict[str, Any]]) -> None:
    if (before := survey.plan.calibration.spots or 0) > 2 * (fitted.calibration.spots or 0):
        survey.warnings.warn(
            "calibration-replaced",
            f"This replaces a calibration on {before:,} spots by one on {fitted.calibration.spots:,}. To keep what "
            "both found, put both logs in one folder and calibrate on that.",
        )
    warn_of_early_edge(fitted, survey.radio.fade_margin_db, survey.warnings)
    sound = (site for site in sites if site["spots"] >= FEWEST_TO_JUDGE)
    losses_db = {site["name"]: site["offset_db"] + site["bias_db"] for site in sound}
    if losses_db and (gap_db := max(losses_db.values()) - min(losses_db.values())) > _GATEWAY_GAP_DB:
        weakest, *_, strongest = sorted(losses_db, key=lambda name: -losses_db[name])
        survey.warnings.warn(
            "gateway-offset-gap",
            f"Gateway '{weakest}' hears {gap_db:.0f} dB less than '{strongest}' for the same path. Check their "
            "heights, antennas and cables, and calibrate again after a repair.",
        )
    if (lost := sum(survey.dropped.values())) > survey.log.rows / 4:
        survey.warnings.warn(
            "rows-dropped", f"{lost:,} of the log's {survey.log.rows:,} rows were dropped. The report says why."
        )
    flat = survey.plan.terrain.dem in (None, ["flat"]) or survey.plan.model.terrain != "diffraction"
    if survey.scene is None and not flat and not survey.propagation({}).model.is_indoor:
        survey.warnings.warn(
            "log-without-positions",
            "The log has no positions, so the fit takes in the survey's own hills, and maps add the terrain again. "
            'They err on the cautious side; set model.terrain = "none" for the bare line.',
        )
