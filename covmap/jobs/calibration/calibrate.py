"""Calibration: try the fits, choose by cross-validation, krige the residuals, and check the result against the log."""

import os
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from covmap.export.wording import survey_words
from covmap.jobs.calibration import checks, regression, screening
from covmap.jobs.calibration.checks import PlanCheck
from covmap.jobs.calibration.delivery import Deliveries
from covmap.jobs.calibration.fits import (
    OFFSET_ALONE,
    FittedTrial,
    Trial,
    best_first,
    fitted_trial,
    forms_to_fit,
    offset_error_db,
    published_rows,
    unfitted_trial,
)
from covmap.jobs.calibration.kriging import KrigingResult, SurveyedMasts, krige_residuals
from covmap.jobs.calibration.reading import read_survey
from covmap.jobs.calibration.regression import Mask
from covmap.jobs.calibration.result import Calibration
from covmap.jobs.calibration.survey import Survey
from covmap.plan.loading import PlanSource, load_plan
from covmap.plan.schema import PLAN_FORMAT_VERSION, Plan
from covmap.plan.sections.model import CALIBRATION_VERSION, has_first_calibration, has_old_rules
from covmap.progress import Progress, silent
from covmap.radio.delivery import delivery_probability, prediction_sigma_db
from covmap.radio.numbers import Floats
from covmap.scene.radio_setup import propagation_of
from covmap.scene.surveyed import basis_of
from covmap.version import __version__

if TYPE_CHECKING:
    import pandas as pd

UNCALIBRATED = "uncalibrated"
NEW_CALIBRATION = {"format_version": PLAN_FORMAT_VERSION, "model.calibration_version": CALIBRATION_VERSION}


@dataclass(frozen=True)
class _Refusal:
    reasons: list[str]
    contradictions: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _FittedSurvey:
    survey: Survey
    """With only the spots that were fitted and scored."""
    plan: Plan
    trials: list[FittedTrial]
    """The best first."""
    before_db: Floats
    written_db: Floats
    kriged: KrigingResult | None = None
    check: PlanCheck | None = None
    delivery: dict[str, Any] | None = None


def calibrate(
    plan: PlanSource, log: "str | os.PathLike[str] | pd.DataFrame", *, progress: Progress = silent
) -> Calibration:
    """Fit the plan's model to a survey. If the survey cannot support a fit, the plan comes back as it was.

    Args:
        plan: A Plan, a plan file or a mapping. It describes the survey as it was: its gateways and its tracker.
        log: The survey, as a file, a folder or a (Geo)DataFrame. It has places with levels in dBm, or distances in km
            with losses in dB.
        progress: Called with a stage's name, its finished steps and its total.

    Examples:
        >>> import covmap, numpy as np, pandas as pd
        >>> km = np.geomspace(0.2, 8, 60)
        >>> log = pd.DataFrame({"distance_km": km, "path_loss_db": 125 + 30 * np.log10(km) + 3 * np.sin(range(60))})
        >>> covmap.calibrate({}, log).summary["supported"]
        True
    """
    given = load_plan(plan)
    whole = read_survey(load_plan(given, NEW_CALIBRATION), log, progress)
    if has_old_rules(given.model) and whole.scene and whole.scene.landcover:
        whole.warnings.warn(
            "calibration-refitted",
            f"The plan's calibration is from covmap {'0.1' if has_first_calibration(given.model) else '0.2'}. It is "
            "fitted anew on today's land-cover classes, and its error before the fit is judged on them too.",
        )
    file_name = None if hasattr(log, "columns") else Path(whole.log.source).name
    before_db = whole.terms_with_db({}).max(0) + whole.correction_db(whole.plan)
    found = _attempt(whole, before_db, file_name, progress)
    outcome = found if isinstance(found, _FittedSurvey) else _FittedSurvey(whole, given, [], before_db, before_db)

    survey, spots, heard = outcome.survey, outcome.survey.spots, outcome.survey.spots.is_heard
    own, published = unfitted_trial(survey, UNCALIBRATED, outcome.before_db), published_rows(survey)
    best, blocks = outcome.trials[0] if outcome.trials else own, survey.blocks
    sigma_db = best.row.get("sigma_db", prediction_sigma_db(given.model))
    summary = {
        "format_version": CALIBRATION_VERSION,
        "covmap_version": __version__,
        "supported": isinstance(found, _FittedSurvey),
        "best": best.row["name"],
        "sigma_db": sigma_db,
        "change_db": round(float(np.average(best.predicted_db - outcome.before_db, weights=spots.weights)), 2),
        "offset_error_db": round(offset_error_db(survey, sigma_db), 2) if best.row["name"] == OFFSET_ALONE else None,
        "log": file_name or "a data frame",
        "readings": survey.readings,
        "rows": survey.log.rows,
        "dropped": dict(survey.dropped),
        "packets": int(spots.packets.sum()),
        "lost": survey.log.losses,
        "snr_corrected": survey.log.snr_corrected,
        "spots": int(heard.sum()),
        "silent_spots": int((~heard).sum()),
        "blocks": len(np.unique(blocks)),
        "cut_off_db": round(float(np.median(survey.observations.limit_db[heard])), 2),
        "budget_cut_off_db": round(float(np.median(whole.spots.heard.truncation_db)), 2),
        "models": sorted([own.row, *(each.row for each in outcome.trials), *published], key=itemgetter("cv_rmse_db")),
        "land": outcome.kriged.summary if outcome.kriged else None,
        "delivery": outcome.delivery,
        "against_log": outcome.check.figures if outcome.check else None,
        "sites": _site_rows(survey, best.held_out_db, outcome.kriged),
        "attribution": survey.scene.credits if survey.scene else [],
    }
    no_snr = [checks.NO_SNR] if screening.may_have_flat_rssi(whole) else []
    if isinstance(found, _FittedSurvey):
        verdict = survey_words.calibrated(outcome.plan.calibration, summary, own.row["cv_rmse_db"])
        if screening.has_flat_rssi(whole):
            words = f"{checks.NO_SNR} Such packets were left out, so the edge of coverage is extrapolated."
            survey.warnings.warn("survey-truncated", words)
        elif no_snr:
            words = f"{checks.NO_SNR} So the fit may be too hopeful. If the log has no SNR, add it."
            survey.warnings.warn("survey-without-snr", words)
        for doubt in found.check.doubts if found.check else ():
            survey.warnings.warn("survey-contradicts-plan", doubt)
        checks.warn_of_limits(survey, outcome.plan, summary["sites"])
        checks.note_a_better_model(survey, best.row, published)
    else:
        if found.contradictions:
            verdict = survey_words.contradicted([*found.contradictions, checks.what_to_check(survey), *no_snr])
        else:
            verdict = survey_words.unsupported(found.reasons + no_snr, bool(survey.log.fixed_devices))
        survey.warnings.warn("calibration-caveat", verdict)

    names = np.array([*(site.name for site in survey.sites), ""], object)
    expected_db = survey.observations.expected_db(best.held_out_db, sigma_db) if outcome.trials else best.held_out_db
    columns = {
        "site": names[spots.site], "lat": spots.lat, "lon": spots.lon, "height_m": spots.device_height_m,
        "distance_km": spots.distance_m / 1000, "packets": spots.packets, "block": blocks,
        "measured_db": spots.loss_db, "cut_off_db": survey.observations.limit_db, "uncalibrated_db": own.predicted_db,
        "calibrated_db": outcome.written_db, "held_out_median_db": best.held_out_db, "held_out_db": expected_db,
        "lost": spots.lost, "sensor": survey.sensor_names,
    }  # fmt: skip
    return Calibration(survey, given, outcome.plan, summary | {"verdict": verdict} | survey.warnings.record(), columns)


def _attempt(whole: Survey, before_db: Floats, name: str | None, progress: Progress) -> _FittedSurvey | _Refusal:
    # Lost packets flatten a survey too, but that the fit allows for.
    if reasons := whole.objections or (checks.too_flat(whole) if screening.has_flat_rssi(whole) else []):
        return _Refusal(reasons)
    if contradictions := checks.beats_free_space(whole):
        return _Refusal([], contradictions)
    progress("Fitting", 0, 2)
    offset_only = screening.supports_only_an_offset(whole)
    masts, forms = SurveyedMasts.of(whole), forms_to_fit(whole, offset_only)
    designs = [masts.with_offsets(form.design(whole)) if masts else form.design(whole) for form in forms]
    screen = screening.screened(whole, designs[-1])
    survey = replace(screen.survey, spots=screen.survey.spots.where(screen.safe))
    if not survey.spots.is_heard.any():
        return _Refusal(["None of its levels is clear of the noise floor."])

    trials = best_first([fitted_trial(survey, *pair, screen.safe) for pair in zip(forms, designs, strict=True)])
    best = trials[0]
    if reasons := checks.too_noisy(survey, best.held_out_db):
        return _Refusal(reasons)
    progress("Fitting", 1, 2)
    plan = load_plan(whole.plan, {**best.row["settings"], "model.sigma_db": best.row["sigma_db"]})
    model = propagation_of(plan.model, whole.radio.frequency_mhz)
    kriged = krige_residuals(masts, screen, best, model) if masts else None
    curve, delivery = _delivery(whole, before_db, screen.safe, best, kriged)
    record = _record(survey, name, best, kriged, offset_only)
    plan = load_plan(plan, {"model.calibrated_for": model.label, "calibration": record, **curve})
    plan = load_plan(plan, {"calibration.rests_on": basis_of(plan, whole.scene, bool(whole.spots.depth_m.any()))})
    progress("Fitting", 2, 2)

    written_db = replace(best.design, gateway=None).predicted_db(best.fit.coefficients) + whole.correction_db(plan)
    check = checks.checked_against_log(whole, before_db, written_db)
    if check.contradictions:
        return _Refusal([], check.contradictions)
    return _FittedSurvey(survey, plan, trials, before_db[screen.safe], written_db[screen.safe], kriged, check, delivery)


def _delivery(
    whole: Survey, before_db: Floats, safe: Mask, best: FittedTrial, kriged: KrigingResult | None
) -> tuple[dict[str, float], dict[str, Any] | None]:
    """The plan's keys for the delivery curve, and the summary's "delivery". Both rest on held-out predictions."""
    counted, spots = whole.spots.is_counted, whole.spots.where(whole.spots.is_counted)
    if not spots.lost.any():
        return {}, None
    if kriged and kriged.held_out:
        (loss_db, folds), side_m = kriged.held_out, kriged.squares[0]["side_m"]
    else:
        loss_db, folds, side_m = best.design.predicted_db(best.fit.coefficients), whole.blocks, None
        loss_db[safe] = best.held_out_db
    sigma_db = (kriged and kriged.near_error_db) or best.row["sigma_db"]
    deliveries = Deliveries.of(spots.packets, spots.lost, spots.weights)
    excess_db, stated_db = (
        spots.truncation_db - each[counted] for each in (loss_db, before_db + whole.noise_relief_db)
    )
    before = delivery_probability(stated_db, 0.0, whole.plan.model)
    after = deliveries.held_out_chances(excess_db, sigma_db, folds[counted])
    scores = {"side_m": side_m, "before": deliveries.score(before), "after": deliveries.score(after)}
    curve = deliveries.curve(excess_db, sigma_db)
    if whole.log.fixed_devices:  # those that were never heard are not in the log, which flatters the edge
        curve = replace(curve, delivery_shift_db=max(curve.delivery_shift_db, 0.0))
    return curve.settings, scores


def _record(
    survey: Survey, name: str | None, best: Trial, kriged: KrigingResult | None, offset_only: bool
) -> dict[str, Any]:
    """The plan's [calibration] table."""
    spots, sigma_db = survey.spots.heard, best.row["sigma_db"]
    surveyed = {
        "distances_km": spots.distance_m / 1000,
        "gateway_heights_m": spots.gateway_height_m,
        "device_heights_m": spots.device_height_m,
    }
    keys = {
        "survey": name,
        "spots": len(spots.site),
        **{key: [round(float(values.min()), 3), round(float(values.max()), 3)] for key, values in surveyed.items()},
        "centre": survey.centre,
        "error_db": sigma_db if offset_only else round(best.row["cv_rmse_db"], 2),
        "offset_error_db": round(offset_error_db(survey, sigma_db), 2) if offset_only else None,
        "near_error_db": kriged and kriged.near_error_db,
        "correction_json": kriged.correction.model_dump_json() if kriged and kriged.correction else None,
    }
    return {key: value for key, value in keys.items() if value is not None}


def _site_rows(survey: Survey, held_out_db: Floats, kriged: KrigingResult | None) -> list[dict[str, Any]]:
    gateways = kriged.correction.gateways if kriged and kriged.correction else []
    offsets_db = {each: gateway.offset_db for gateway in gateways for each in gateway.names}
    rows, spots = [], survey.spots
    for index in np.unique(spots.site[(spots.site >= 0) & spots.is_heard]).tolist():
        site, at = survey.sites[index], spots.site == index
        floor_dbm = survey.log.noise_floors_dbm.get(index)
        row = {"name": site.name, "lat": site.lat, "lon": site.lon, "spots": int(spots.is_heard[at].sum())}
        row |= {"offset_db": offsets_db.get(site.name, 0.0), "noise_floor_dbm": floor_dbm and round(floor_dbm, 1)}
        rows.append(row | regression.errors_db(held_out_db[at], survey.observations.where(at)))
    return rows
