"""Calibration: try the fits, choose by cross-validation, krige the residuals, and check the result against the log."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from covmap.export.wording import survey_words
from covmap.jobs.calibration import checks, regression, screening
from covmap.jobs.calibration.checks import PlanCheck, beats_free_space, checked_against_log
from covmap.jobs.calibration.fits import (
    FittedTrial,
    Trial,
    best_first,
    fitted_trial,
    forms_to_fit,
    published_trials,
    unfitted_trial,
)
from covmap.jobs.calibration.kriging import KrigingResult, SurveyedMasts, krige_residuals
from covmap.jobs.calibration.reading import read_survey
from covmap.jobs.calibration.result import Calibration
from covmap.jobs.calibration.survey import Survey
from covmap.plan.loading import PlanSource, load_plan
from covmap.plan.schema import PLAN_FORMAT_VERSION, Plan
from covmap.plan.sections.model import CALIBRATION_VERSION, has_first_calibration
from covmap.progress import Progress, silent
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
class _Outcome:
    survey: Survey
    """With only the spots that were fitted and scored."""
    plan: Plan
    trials: list[FittedTrial]
    """The best first."""
    before_db: Floats
    written_db: Floats
    kriged: KrigingResult | None = None
    offsets_db: dict[str, float] = field(default_factory=dict)
    check: PlanCheck | None = None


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
    if has_first_calibration(given.model) and whole.scene and whole.scene.landcover:
        whole.warnings.warn(
            "calibration-refitted",
            "The plan's calibration is from covmap 0.1. It is fitted anew on today's land-cover classes, "
            "and its error before the fit is judged on them too.",
        )
    file_name = None if hasattr(log, "columns") else Path(whole.log.source).name
    before_db = whole.terms_with_db({}).max(0) + whole.spots.clutter_db + whole.correction_db(whole.plan)
    found = _attempt(whole, before_db, file_name, progress)
    outcome = found if isinstance(found, _Outcome) else _Outcome(whole, given, [], before_db, before_db)

    survey, spots = outcome.survey, outcome.survey.spots
    own = unfitted_trial(survey, UNCALIBRATED, outcome.before_db)
    published = published_trials(survey)
    best = outcome.trials[0] if outcome.trials else own
    sites = _site_rows(survey, best.held_out_db, outcome.offsets_db)
    no_snr = [checks.NO_SNR] if screening.has_flat_rssi(whole) else []
    if isinstance(found, _Refusal):
        if found.contradictions:
            words = survey_words.contradicted([*found.contradictions, checks.what_to_check(survey), *no_snr])
        else:
            words = survey_words.unsupported(found.reasons + no_snr, bool(survey.log.fixed_devices))
        survey.warnings.warn("calibration-caveat", words)
    else:
        words = survey_words.calibrated(
            outcome.plan.calibration, best.row["name"], survey.radio.frequency_mhz, own.row["cv_rmse_db"]
        )
        for warning in no_snr:
            survey.warnings.warn(
                "survey-truncated", f"{warning} Such packets were left out, so the edge of coverage is extrapolated."
            )
        for doubt in found.check.doubts if found.check else ():
            survey.warnings.warn("survey-contradicts-plan", doubt)
        checks.warn_of_limits(survey, sites)
        checks.note_a_better_model(survey, best.row, [trial.row for trial in published])

    sigma_db, blocks = best.row.get("sigma_db", survey.propagation({}).sigma_db), survey.blocks()
    expected_db = spots.observations.expected_db(best.held_out_db, sigma_db) if outcome.trials else best.held_out_db
    names = np.array([*(site.name for site in survey.sites), ""], object)
    columns = {
        "site": names[spots.site], "lat": spots.lat, "lon": spots.lon, "height_m": spots.device_height_m,
        "distance_km": spots.distance_m / 1000, "packets": spots.packets, "block": blocks,
        "measured_db": spots.loss_db, "cut_off_db": spots.truncation_db, "uncalibrated_db": own.predicted_db,
        "calibrated_db": outcome.written_db, "held_out_median_db": best.held_out_db,
        "held_out_db": expected_db,
    }  # fmt: skip
    trials = [own, *outcome.trials, *published]
    summary = {
        "format_version": CALIBRATION_VERSION,
        "covmap_version": __version__,
        "supported": isinstance(found, _Outcome),
        "verdict": words,
        "best": best.row["name"],
        "sigma_db": sigma_db,
        "log": file_name or "a data frame",
        "readings": survey.readings,
        "rows": survey.log.rows,
        "dropped": dict(survey.dropped),
        "packets": int(spots.packets.sum()),
        "snr_corrected": survey.log.snr_corrected,
        "spots": len(spots.site),
        "blocks": len(np.unique(blocks)),
        "cut_off_db": round(float(np.median(spots.truncation_db)), 2),
        "budget_cut_off_db": round(float(np.median(whole.spots.truncation_db)), 2),
        "models": sorted((trial.row for trial in trials), key=lambda row: row["cv_rmse_db"]),
        "land": outcome.kriged.summary if outcome.kriged else None,
        "against_log": outcome.check.figures if outcome.check else None,
        "sites": sites,
        "attribution": survey.scene.credits if survey.scene else [],
        **survey.warnings.record(),
    }
    return Calibration(survey, given, outcome.plan, summary, columns)


def _attempt(whole: Survey, before_db: Floats, name: str | None, progress: Progress) -> _Outcome | _Refusal:
    # Lost packets flatten a survey too, but that the fit allows for.
    reasons = whole.objections or checks.too_thin(whole)
    if reasons := reasons or (checks.too_flat(whole) if screening.has_flat_rssi(whole) else []):
        return _Refusal(reasons)
    if contradictions := beats_free_space(whole):
        return _Refusal([], contradictions)
    progress("Fitting", 0, 2)
    masts, tried = SurveyedMasts.of(whole), forms_to_fit(whole)
    designs = [masts.with_offsets(form.design(whole)) if masts else form.design(whole) for form in tried]
    screen = screening.screened(whole, designs[-1])
    spots = replace(whole.spots, truncation_db=screen.truncation_db).where(screen.safe)
    survey = replace(whole, spots=spots, dropped=screen.dropped)
    if reasons := checks.too_thin(survey):
        return _Refusal(reasons)

    blocks = survey.blocks()
    trials = [fitted_trial(survey, *pair, screen.safe, blocks) for pair in zip(tried, designs, strict=True)]
    trials = best_first(trials)
    best = trials[0]
    if reasons := checks.too_noisy(survey, best.held_out_db):
        return _Refusal(reasons)
    progress("Fitting", 1, 2)
    plan = load_plan(whole.plan, {**best.row["settings"], "model.sigma_db": best.row["sigma_db"]})
    model = propagation_of(plan.model, whole.radio.frequency_mhz)
    kriged = krige_residuals(masts, whole.spots.observations, screen, best, model) if masts else None
    plan = load_plan(plan, {"model.calibrated_for": model.label, "calibration": _record(survey, name, best, kriged)})
    plan = load_plan(plan, {"calibration.rests_on": basis_of(plan, whole.scene, bool(spots.depth_m.any()))})
    progress("Fitting", 2, 2)

    bare = replace(best.design, gateway=None)
    written_db = bare.predicted_db(best.fit.coefficients) + whole.correction_db(plan)
    check = checked_against_log(whole, before_db, written_db)
    if check.contradictions:
        return _Refusal([], check.contradictions)
    gateways = kriged.correction.gateways if kriged and kriged.correction else []
    offsets_db = {each: gateway.offset_db for gateway in gateways for each in gateway.names}
    return _Outcome(survey, plan, trials, before_db[screen.safe], written_db[screen.safe], kriged, offsets_db, check)


def _record(survey: Survey, name: str | None, best: Trial, kriged: KrigingResult | None) -> dict[str, Any]:
    """The plan's [calibration] table."""
    spots = survey.spots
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
        "error_db": round(best.row["cv_rmse_db"], 2),
        "near_error_db": kriged and kriged.near_error_db,
        "correction_json": kriged.correction.model_dump_json() if kriged and kriged.correction else None,
    }
    return {key: value for key, value in keys.items() if value is not None}


def _site_rows(survey: Survey, held_out_db: Floats, offsets_db: dict[str, float]) -> list[dict[str, Any]]:
    rows = []
    for index in np.unique(survey.spots.site[survey.spots.site >= 0]):
        site, at = survey.sites[index], survey.spots.site == index
        row = {"name": site.name, "lat": site.lat, "lon": site.lon, "spots": int(at.sum())}
        errors = regression.errors_db(held_out_db[at], survey.spots.observations.where(at))
        rows.append({**row, "offset_db": offsets_db.get(site.name, 0.0), **errors})
    return rows
