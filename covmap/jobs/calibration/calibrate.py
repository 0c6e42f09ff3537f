"""Calibration: try the fits, choose by cross-validation, learn the land, and check the result against the log."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from covmap.jobs.calibration import forms, ranking, regression, screening, support, verdict
from covmap.jobs.calibration.kriging import Land, Masts, learnt
from covmap.jobs.calibration.plan_check import PlanCheck, beats_free_space, checked_against_log
from covmap.jobs.calibration.reading import read_survey
from covmap.jobs.calibration.result import Calibration
from covmap.jobs.calibration.survey import Survey
from covmap.plan.loading import PlanSource, load_plan
from covmap.plan.schema import CALIBRATION_VERSION, NEW_CALIBRATION, Plan, has_first_calibration
from covmap.progress import Progress, silent
from covmap.radio.numbers import Floats
from covmap.scene.radio_setup import propagation_of
from covmap.version import __version__

if TYPE_CHECKING:
    import pandas as pd

UNCALIBRATED = "uncalibrated"


@dataclass(frozen=True)
class _Refusal:
    reasons: list[str]
    contradictions: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Outcome:
    survey: Survey
    """With only the spots that were fitted and scored."""
    plan: Plan
    trials: list[ranking.FittedTrial]
    """The best first."""
    before_db: Floats
    written_db: Floats
    land: Land | None = None
    offsets_db: dict[str, float] = field(default_factory=dict)
    check: PlanCheck | None = None


def calibrate(
    plan: PlanSource, log: "str | os.PathLike[str] | pd.DataFrame", *, progress: Progress = silent
) -> Calibration:
    """Fit the plan's model to a survey. If the survey cannot support a fit, the plan comes back as it was."""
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
    own = ranking.as_it_is(survey, UNCALIBRATED, outcome.before_db)
    published = ranking.published(survey)
    best = outcome.trials[0] if outcome.trials else own
    sites = _site_rows(survey, best.unseen_db, outcome.offsets_db)
    no_snr = [support.NO_SNR] if screening.has_flat_rssi(whole) else []
    if isinstance(found, _Refusal):
        words = verdict.refusal(survey, found.reasons + no_snr, found.contradictions)
        survey.warnings.warn("calibration-caveat", words)
    else:
        words = verdict.success(survey, outcome.plan.calibration, best.row, own.row["cv_rmse_db"])
        for warning in no_snr:
            survey.warnings.warn(
                "survey-truncated", f"{warning} Such packets were left out, so the edge of coverage is extrapolated."
            )
        for doubt in found.check.doubts if found.check else ():
            survey.warnings.warn("survey-contradicts-plan", doubt)
        verdict.warn_of_limits(survey, sites)
        verdict.note_a_better_model(survey, best.row, [trial.row for trial in published])

    sigma_db, blocks = best.row.get("sigma_db", survey.propagation({}).sigma_db), survey.blocks()
    names = np.array([*(site.name for site in survey.sites), ""], object)
    columns = {
        "site": names[spots.site], "lat": spots.lat, "lon": spots.lon, "height_m": spots.device_height_m,
        "distance_km": spots.distance_m / 1000, "packets": spots.packets, "block": blocks,
        "measured_db": spots.loss_db, "cut_off_db": spots.cut_off_db, "uncalibrated_db": own.predicted_db,
        "calibrated_db": outcome.written_db, "held_out_median_db": best.unseen_db,
        "held_out_db": spots.observations.expected_db(best.unseen_db, sigma_db) if outcome.trials else best.unseen_db,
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
        "cut_off_db": round(float(np.median(spots.cut_off_db)), 2),
        "budget_cut_off_db": round(float(np.median(whole.spots.cut_off_db)), 2),
        "models": sorted((trial.row for trial in trials), key=lambda row: row["cv_rmse_db"]),
        "land": outcome.land.summary if outcome.land else None,
        "against_log": outcome.check.figures if outcome.check else None,
        "sites": sites,
        "attribution": survey.scene.credits if survey.scene else [],
        **survey.warnings.record(),
    }
    return Calibration(survey, given, outcome.plan, summary, columns)


def _attempt(whole: Survey, before_db: Floats, name: str | None, progress: Progress) -> _Outcome | _Refusal:
    # Lost packets flatten a survey too, but that the fit allows for.
    reasons = whole.objections or support.too_thin(whole)
    if reasons := reasons or (support.too_flat(whole) if screening.has_flat_rssi(whole) else []):
        return _Refusal(reasons)
    if contradictions := beats_free_space(whole):
        return _Refusal([], contradictions)
    progress("Fitting", 0, 2)
    masts, tried = Masts.of(whole), forms.fits(whole)
    designs = [masts.with_offsets(form.design(whole)) if masts else form.design(whole) for form in tried]
    screen = screening.screened(whole, designs[-1])
    spots = replace(whole.spots, cut_off_db=screen.cut_off_db).where(screen.safe)
    survey = replace(whole, spots=spots, dropped=screen.dropped)
    if reasons := support.too_thin(survey):
        return _Refusal(reasons)

    blocks = survey.blocks()
    trials = [ranking.fitted(survey, *pair, screen.safe, blocks) for pair in zip(tried, designs, strict=True)]
    trials = ranking.best_first(trials)
    best = trials[0]
    if reasons := support.too_noisy(survey, best.unseen_db):
        return _Refusal(reasons)
    progress("Fitting", 1, 2)
    plan = load_plan(whole.plan, {**best.row["settings"], "model.sigma_db": best.row["sigma_db"]})
    model = propagation_of(plan.model, whole.radio.frequency_mhz)
    land = learnt(masts, whole.spots.observations, screen, best, model) if masts else None
    plan = load_plan(plan, {"model.calibrated_for": model.label, "calibration": _record(survey, name, best, land)})
    progress("Fitting", 2, 2)

    bare = replace(best.design, gateway=None)
    written_db = bare.predicted_db(best.fit.changes) + whole.correction_db(plan)
    check = checked_against_log(whole, before_db, written_db)
    if check.contradictions:
        return _Refusal([], check.contradictions)
    gateways = land.correction.gateways if land and land.correction else []
    offsets_db = {each: gateway.offset_db for gateway in gateways for each in gateway.names}
    return _Outcome(survey, plan, trials, before_db[screen.safe], written_db[screen.safe], land, offsets_db, check)


def _record(survey: Survey, name: str | None, best: ranking.Trial, land: Land | None) -> dict[str, Any]:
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
        "error_db": round(best.row["cv_rmse_db"], 2),
        "near_error_db": land and land.near_error_db,
        "correction_json": land.correction.model_dump_json() if land and land.correction else None,
    }
    return {key: value for key, value in keys.items() if value is not None}


def _site_rows(survey: Survey, unseen_db: Floats, offsets_db: dict[str, float]) -> list[dict[str, Any]]:
    rows = []
    for index in np.unique(survey.spots.site[survey.spots.site >= 0]):
        site, at = survey.sites[index], survey.spots.site == index
        row = {"name": site.name, "lat": site.lat, "lon": site.lon, "spots": int(at.sum())}
        errors = regression.errors_db(unseen_db[at], survey.spots.observations.where(at))
        rows.append({**row, "offset_db": offsets_db.get(site.name, 0.0), **errors})
    return rows
