"""What a calibration says of itself."""

from typing import Any

from covmap.jobs.calibration import support
from covmap.jobs.calibration.plan_check import what_to_check
from covmap.jobs.calibration.survey import Survey
from covmap.plan.sections.model import CalibrationKeys
from covmap.radio.models.catalogue import MODELS

_GATEWAY_GAP_DB = 6.0
_WORTH_A_WORD_DB, _WORTH_A_CHANGE_DB = 0.2, 1.0


def refusal(survey: Survey, reasons: list[str], contradictions: list[str]) -> str:
    if contradictions:
        opening = "The stated budget and the log cannot both be true, so the plan is unchanged."
        return " ".join([opening, *contradictions, what_to_check(survey), *reasons])
    advice = support.FIXED_ADVICE if survey.log.fixed_devices else support.ADVICE
    return " ".join(["This survey cannot support a fit, so the plan is unchanged.", *reasons, advice])


def success(survey: Survey, keys: CalibrationKeys, best: dict[str, Any], before_db: float) -> str:
    distances_km = survey.spots.distance_m / 1000
    sentences = [
        f"Calibrated on {keys.spots:,} spots, {distances_km.min():.3g} to {distances_km.max():.3g} km out, at "
        f"{survey.radio.frequency_mhz:g} MHz. The {best['name']} is {keys.error_db:.1f} dB off (RMSE) where it "
        f"was not fitted; uncalibrated, the plan is {before_db:.1f} dB off at the same spots."
    ]
    if keys.near_error_db is not None:
        sentences.append(f"Near the route, what was learnt of the land brings that to {keys.near_error_db:.1f} dB.")
    elif before_db - best["cv_rmse_db"] < _WORTH_A_WORD_DB:
        sentences.append("So the survey confirms the plan's model rather than improving it.")
    return " ".join(sentences)


def note_a_better_model(survey: Survey, best: dict[str, Any], published: list[dict[str, Any]]) -> None:
    """Profile models are slower to map with, so a fit never moves a plan to one unasked."""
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


def warn_of_limits(survey: Survey, sites: list[dict[str, Any]]) -> None:
    sound = (site for site in sites if site["spots"] >= support.FEWEST_SPOTS)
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
