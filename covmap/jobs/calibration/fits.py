"""The models that a survey is compared with and the fits that are tried on it, all scored alike."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from covmap.geo.crs import in_space_m
from covmap.jobs.calibration import regression
from covmap.jobs.calibration.regression import Design, Fit, Mask
from covmap.jobs.calibration.survey import ONE_SHADOW_M, Survey, group_labels
from covmap.plan.sections.model import ModelKeys
from covmap.radio.clutter import COVERS
from covmap.radio.models import hata
from covmap.radio.models.catalogue import MODELS, name_of
from covmap.radio.numbers import Floats
from covmap.radio.propagation import Propagation

SPREAD_ALONE, OFFSET_ALONE = "fitted spread", "fitted offset"
OFFSET_PRIOR_SIGMA_DB = 9.0
"""About as much as maps are biased, and as spots scatter, so that n spots move a map by n/(n + 1) of their error."""
_OBSTRUCTION_PRIOR_SIGMA_DB = 1.5
_FEWEST_SPOTS_OF_A_CLASS = 5
_CLASS_PRIOR_SIGMA_DB = 4.0
UNTUNED: dict[str, Any] = dict.fromkeys(("offset_db", "extra_slope_db", "obstruction_db"), 0.0) | {
    "e0_db": None,
    "beta": None,
}
UNTUNED |= dict.fromkeys(("intercept_db", "slope_db", "height_slope_db", "mast_slope_db", "reference_mast_m"))


@dataclass(frozen=True)
class Parameter:
    key: str
    default: float
    prior_sigma: float
    low: float
    high: float


_MAST_SLOPE = Parameter("mast_slope_db", -20, 4, -30, -10)
"""Lee's and flat earth's 20 dB a decade. Few surveys have masts enough to tell, so it may never fade to nothing."""


@dataclass(frozen=True)
class ModelForm:
    name: str
    keys: dict[str, Any]
    """Of the plan's [model] table."""
    parameters: list[Parameter] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    """Kinds of cover that get a loss of their own."""

    def design(self, survey: Survey) -> Design:
        """Every parameter acts linearly, so a unit step of the real model gives its columns."""
        defaults = self.keys | {each.key: each.default for each in self.parameters}
        terms_db = survey.terms_with_db(defaults)
        steps = [survey.terms_with_db(defaults | {each.key: each.default + 1}) - terms_db for each in self.parameters]
        kinds = np.array([cover.kind for cover in survey.covers])[survey.spots.cover]
        steps += [np.tile(1.0 * np.isin(kinds, self._sharing(kind, survey)), (2, 1)) for kind in self.classes]
        of_model, of_floor = np.reshape(steps, (len(steps), *terms_db.shape)).transpose(1, 2, 0)
        bounds = [(each.low - each.default, each.high - each.default) for each in self.parameters]
        return Design(
            terms_db[0],
            terms_db[1],
            of_model - of_floor,
            of_floor,
            np.array([each.prior_sigma for each in self.parameters] + [_CLASS_PRIOR_SIGMA_DB] * len(self.classes)),
            np.array(bounds + [(-20, 30)] * len(self.classes), float),
        )

    def settings(self, survey: Survey, coefficients: Floats) -> dict[str, Any]:
        """As overrides of the plan."""
        own, of_classes = np.split(coefficients[: len(self.parameters) + len(self.classes)], [len(self.parameters)])
        fitted = {each.key: round(float(each.default + by), 4) for each, by in zip(self.parameters, own, strict=True)}
        settings = {f"model.{key}": value for key, value in (self.keys | fitted).items()}
        if self.classes and survey.scene and survey.scene.landcover:
            losses_db = dict(survey.scene.landcover.extra_db)
            for kind, by in zip(self.classes, of_classes, strict=True):
                for each in self._sharing(kind, survey):
                    losses_db[each] = round(losses_db.get(each, 0) + float(by), 4)
            settings["clutter.loss_db"] = losses_db
        return settings

    def _sharing(self, kind: str, survey: Survey) -> list[str]:
        """Woods with no loss of their own take farmland's, or a fit that dims the fields would leave them brighter."""
        woods = {cover.kind for cover in survey.covers if cover.canopy_m} & COVERS.keys()
        return [kind, *sorted(woods - set(self.classes))] if kind == "farmland" else [kind]


def published_models(survey: Survey) -> Iterator[tuple[str, Propagation]]:
    """Every model and environment that applies, as published, in the plan's terrain mode."""
    indoors = survey.propagation({}).model.is_indoor
    for name, model in MODELS.items():
        twin = name == ("hata" if survey.radio.frequency_mhz > hata.HIGHEST_HATA_MHZ else "cost231-hata")
        if twin or (model.is_indoor != indoors and name != "free-space"):
            continue
        if model.reads_profile and (survey.scene is None or survey.plan.model.terrain != "diffraction"):
            continue
        for environment in model.environments or ("",):
            keys = {**UNTUNED, "name": name, "environment": environment}
            yield f"{name} {environment}".strip(), survey.propagation(keys)


def forms_to_fit(survey: Survey, offset_only: bool) -> list[ModelForm]:
    """The fullest comes last. All keep the plan's terrain mode, so hills still cast shadows, and a mast's effect."""
    own, keys = survey.propagation({}), survey.plan.model
    obstruction = Parameter("obstruction_db", keys.obstruction_db, _OBSTRUCTION_PRIOR_SIGMA_DB, 0, 20)
    obstructions = [obstruction] if not offset_only and _is_obstructed(survey) else []
    others = [] if own.model.is_indoor else _of_other_models(survey, own, obstructions)
    mast: dict[str, Any] = {}
    if not (own.model.is_indoor or own.model.reads_profile or _has_mast_effect(own)):
        if name_of(own.model) != "log-distance":
            return others[:1] if offset_only else others
        mast = {"mast_slope_db": _MAST_SLOPE.default, "reference_mast_m": _usual_mast_m(survey)}

    offset = Parameter("offset_db", keys.offset_db, OFFSET_PRIOR_SIGMA_DB, -150, 150)
    if offset_only:
        return [ModelForm(OFFSET_ALONE, mast, [offset])]
    full = [offset, Parameter("extra_slope_db", keys.extra_slope_db, 8, -_slope_to_spare_db(survey, own), 60)]
    if own.terrain == "diffraction" and not own.model.reads_profile:
        full.append(Parameter("diffraction_weight", keys.diffraction_weight, 0.2, 0, 2))
    full += obstructions
    kinds = Counter(survey.covers[number].kind for number in survey.spots.heard.cover.tolist())
    classes = [kind for kind in COVERS if _FEWEST_SPOTS_OF_A_CLASS <= kinds[kind] < kinds.total()]
    return [
        ModelForm(SPREAD_ALONE, mast),
        ModelForm(OFFSET_ALONE, mast, [offset]),
        *others,
        ModelForm("fitted terrain model" if len(full) > 2 else "fitted offset and slope", mast, full, classes),
    ]


def _is_obstructed(survey: Survey) -> bool:
    """Whether enough of the paths run through trees or buildings."""
    if not (survey.scene and survey.plan.clutter.given()):
        return False
    without_db, with_db = (survey.terms_with_db({"obstruction_db": each})[1] for each in (0.0, 1.0))
    return int(np.sum(with_db > without_db)) >= _FEWEST_SPOTS_OF_A_CLASS


def _of_other_models(survey: Survey, own: Propagation, more: list[Parameter]) -> list[ModelForm]:
    def keys_for(name: str, environment: str) -> dict[str, Any]:
        unused = (key for key in own.model.options if key not in MODELS[name].options)
        cleared = {key: ModelKeys.model_fields[key].default for key in unused}
        return {**UNTUNED, **cleared, "name": name, "environment": environment}

    environment = survey.plan.model.environment if own.model.environments == hata.ENVIRONMENTS else "suburban"
    mohammed = [Parameter("e0_db", hata.UNTUNED_E0_DB, 15, -100, 200), Parameter("beta", 1, 0.22, 0.5, 2.5)]
    line = keys_for("log-distance", "oulu") | {"reference_mast_m": _usual_mast_m(survey)}
    return [
        ModelForm("fitted hata", keys_for("tuned-hata", environment), mohammed + more),
        ModelForm("fitted log-distance", line, _line(survey) + more),
    ]


def _has_mast_effect(own: Propagation) -> bool:
    return bool(own.model_db(2000.0, 10.0, 2.0) > own.model_db(2000.0, 40.0, 2.0) + 1)


def _usual_mast_m(survey: Survey) -> float:
    return float(np.median(survey.spots.gateway_height_m))


def _line(survey: Survey) -> list[Parameter]:
    """Hawwa's line with a mast term, starting from the plain Hata of a suburb and Lee's height terms."""
    plain = survey.propagation({**UNTUNED, "name": "hata", "environment": "suburban"})
    at_1_km, at_10_km = (float(plain.model_db(distance_m, _usual_mast_m(survey), 1.0)) for distance_m in (1e3, 1e4))
    return [
        Parameter("intercept_db", at_1_km, 20, 0, 300),
        Parameter("slope_db", at_10_km - at_1_km, 10, 15, 80),
        Parameter("height_slope_db", -10, 6, -40, 0),
        _MAST_SLOPE,
    ]


def _slope_to_spare_db(survey: Survey, own: Propagation) -> float:
    """How much flatter the model may get before loss grows by under 15 dB a decade, even from a hilltop."""
    mast_m = own.model.highest_effective_m if own.terrain == "diffraction" else survey.spots.gateway_height_m.max()
    bare = replace(own, extra_slope_db=0.0)
    return max(float(np.min(bare.model_db(1e4, mast_m, 2.0) - bare.model_db(1e3, mast_m, 2.0))) - 15, 0.0)


_SHADOW_CORRELATION = 0.5
_PLAINLY_WORSE_DB = 0.25
_WORTH_MORE_TERMS, _WORTH_ANOTHER_MODEL = 3.0, 2.0
"""What each must gain in held-out log likelihood."""


@dataclass(frozen=True)
class Trial:
    row: dict[str, Any]
    predicted_db: Floats
    held_out_db: Floats
    """From a fit that has not seen the spot's block."""


@dataclass(frozen=True)
class FittedTrial(Trial):
    design: Design
    """For every spot, also those that the screening dropped."""
    fit: Fit
    held_out_cost: float
    """The negative log likelihood of `held_out_db`, plus what the fit's terms must earn."""


def unfitted_trial(survey: Survey, name: str, predicted_db: Floats) -> Trial:
    """A model that has seen none of the survey, so that its error needs no cross-validation."""
    errors = regression.errors_db(predicted_db, survey.observations)
    return Trial({"name": name, "fitted": False, **errors, "cv_rmse_db": errors["rmse_db"]}, predicted_db, predicted_db)


def published_rows(survey: Survey) -> list[dict[str, Any]]:
    if not (sample := regression.sample_of(len(survey.spots.site))).all():
        survey = survey.with_only(sample)
    return [
        unfitted_trial(survey, name, survey.terms_db(propagation, by_cover=False).max(0)).row
        for name, propagation in published_models(survey)
    ]


def fitted_trial(survey: Survey, form: ModelForm, design: Design, safe: Mask) -> FittedTrial:
    """`survey` has only the `safe` ones of the design's spots."""
    own, observed = design.where(safe), survey.observations
    whole = regression.fit(own, observed)
    predicted_db = own.predicted_db(whole.coefficients)
    held_out_db = regression.cross_validated_db(own, observed, survey.blocks, whole)
    error_db = regression.errors_db(held_out_db, observed)["rmse_db"]
    row = {
        "name": form.name,
        "fitted": True,
        **regression.errors_db(predicted_db, observed),
        "cv_rmse_db": error_db,
        "sigma_db": round(regression.shrunk_sigma_db(error_db, observed), 2),
        "settings": form.settings(survey, whole.coefficients),
    }
    cost = regression.profile_likelihood(held_out_db, observed)[0]
    cost += _WORTH_MORE_TERMS * (len(form.parameters) > 1) + _WORTH_ANOTHER_MODEL * ("name" in form.keys)
    return FittedTrial(row, predicted_db, held_out_db, design, whole, cost)


def best_first(trials: list[FittedTrial]) -> list[FittedTrial]:
    """By likelihood, since near a truncation point the RMSE slightly favours too little loss.

    The plan's own values stay among them only if every fit would make the map plainly worse.
    """
    ranked = sorted(trials, key=lambda trial: trial.held_out_cost)
    changed = [trial for trial in ranked if trial.row["name"] != SPREAD_ALONE]
    return ranked if changed[0].row["cv_rmse_db"] > ranked[0].row["cv_rmse_db"] + _PLAINLY_WORSE_DB else changed


def offset_error_db(survey: Survey, sigma_db: float) -> float:
    """The posterior σ of the offset. Spots in one shadow are not independent, which is Kish's design effect."""
    spots = survey.spots
    weights = survey.observations.weights
    if survey.scene:
        shadows = group_labels(*np.floor(in_space_m(spots.lon, spots.lat) / ONE_SHADOW_M).T)
        weights = weights / (1 + _SHADOW_CORRELATION * (np.bincount(shadows, spots.is_heard)[shadows] - 1).clip(0))
    return float((weights.sum() / sigma_db**2 + OFFSET_PRIOR_SIGMA_DB**-2) ** -0.5)
