"""The plan's keys for the model and its calibration, and the old rules that stored calibrations keep.

A calibration's values were fitted on top of the rules of its day, so it keeps those that would move its path losses:

- Versions 1 and 2 take Ld_flat at the mast's height. Their trees are added to the terrain (scene/old_trees.py), their
  polygons fill cells and have no outline, "hedge" is shrub, and `clutter.polygon_class` wins over a building tag.
- Version 1 also keeps the land-cover classes of covmap 0.1.

The version stands in [model], so that it goes along when the fitted values are copied elsewhere.
"""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from covmap.plan.key_types import Choice, FilePath, Height, Number, Section, Text, Whole
from covmap.radio.delivery import DELIVERY_CEILING

CALIBRATION_VERSION = 3

Climate = Literal[
    "equatorial", "continental-subtropical", "maritime-subtropical", "desert", "continental-temperate",
    "maritime-temperate-land", "maritime-temperate-sea",
]  # fmt: skip
Percent = Annotated[Number, Field(ge=1, le=99)]


class ModelKeys(Section):
    """How the path loss is predicted. A key that the chosen model does not use gets a warning."""

    name: Annotated[str, Choice] = "hata"
    """The path-loss model. `covmap models` lists them."""
    environment: Annotated[str, Choice] = "suburban"
    """The kind of country, such as "open" or "urban". Each model has its own list."""
    terrain: Annotated[Literal["diffraction", "los", "none"], Choice] = "diffraction"
    """How hills count. With diffraction they weaken the signal, with los they block it, and with none they are
    ignored."""
    diffraction_weight: Annotated[Number, Field(ge=0, le=2)] = 0.5
    """The share of the hills' diffraction loss that is added to a formula such as Hata's."""
    sigma_db: Annotated[Number, Field(gt=0, le=40)] | None = None
    """The typical error of a prediction, which sets the chance that a packet arrives. Default: 11. For `range` it is
    shadowing alone: the model's published value, or else 8."""
    delivery_ceiling: Annotated[Number, Field(gt=0, le=1)] = DELIVERY_CEILING
    """The share of packets that even a strong link delivers."""
    delivery_shift_db: Annotated[Number, Field(ge=-60, le=60)] = 0.0
    """How far above the sensitivity half of those packets are lost. It moves the chance, and not the margin."""
    fading_db: Annotated[Number, Field(ge=0, le=40)] = 0.0
    """The spread that fading and interference add to `sigma_db` in that chance."""
    calibrated_for: Text | None = None
    """Written by `calibrate`: the model and frequency that were fitted. Using another gets a warning."""
    calibration_version: Annotated[Literal[1, 2, 3], Whole] | None = None
    """Written by `calibrate`: the rules that the fit rests on. A calibration without it is from covmap 0.1."""
    offset_db: Annotated[Number, Field(ge=-150, le=150)] = 0.0
    """Loss added to every path."""
    extra_slope_db: Annotated[Number, Field(ge=-60, le=100)] = 0.0
    """Loss added for each tenfold increase in distance, counted from 1 km."""
    obstruction_db: Annotated[Number, Field(ge=0, le=20)] = 0.0
    """Loss added for the square root of the metres that the direct ray runs through trees and buildings. `calibrate`
    fits it."""
    beyond_20km: Annotated[Literal["p529", "straight"], Choice] = "p529"
    """For the Hata models: past 20 km, bend the curve as ITU-R P.529 does, or keep it straight."""
    reference: Annotated[Literal["mile", "km"], Choice] = "mile"
    """For `lee`: the distance at which its intercepts are read."""
    e0_db: Annotated[Number, Field(ge=-100, le=200)] | None = None
    """For `tuned-hata`: the offset, which is 64.15 in plain Hata. Default: 54.36."""
    beta: Annotated[Number, Field(gt=0, le=5)] | None = None
    """For `tuned-hata`: the factor on the slope, which is 1 in plain Hata. Default: 0.887."""
    intercept_db: Annotated[Number, Field(ge=0, le=300)] | None = None
    """For `log-distance`: the loss at 1 km, for a device at 1 m. Default: the environment's, moved by 20·log f to your
    frequency."""
    slope_db: Annotated[Number, Field(gt=0, le=150)] | None = None
    """For `log-distance`: the loss for each tenfold increase in distance. Default: the environment's."""
    height_slope_db: Annotated[Number, Field(ge=-60, le=60)] | None = None
    """For `log-distance`: the change in loss for a device ten times as high. Default: the environment's, or 0 if you
    give `intercept_db`."""
    mast_slope_db: Annotated[Number, Field(ge=-60, le=0)] | None = None
    """For `log-distance`: the change in loss for a mast ten times as high. Default: 0."""
    reference_mast_m: Height | None = None
    """For `log-distance`: the mast's height at which that change is 0. Default: 10."""
    building_height_m: Height | None = None
    """For `walfisch-ikegami` and `m1225`: the height of the roofs. Default: 9."""
    building_spacing_m: Height | None = None
    """For `walfisch-ikegami`: from one building's centre to the next. Default: 35."""
    street_width_m: Height | None = None
    """For `walfisch-ikegami`: the width of the device's street. Default: half the spacing."""
    street_angle_deg: Annotated[Number, Field(ge=0, le=90)] | None = None
    """For `walfisch-ikegami`: the angle between that street and the path. Default: 90."""
    walls: Annotated[int, Field(ge=0, le=100)] | None = None
    """For `indoor`: the number of walls between the two ends. Default: 0."""
    floors: Annotated[int, Field(ge=0, le=100)] | None = None
    """For `indoor`: the number of floors between the two ends. Default: 0."""
    clutter_m: Annotated[Number, Field(ge=0, le=100)] | None = None
    """For `p1812` and `blend`: the height of hedges, trees and buildings, wherever land cover gives nothing taller.
    Default: 8."""
    climate: Annotated[Climate, Choice] | None = None
    """For `itm`: the radio climate. Default: "continental-temperate"."""
    ground_permittivity: Annotated[Number, Field(ge=1.5, le=100)] | None = None
    """For `itm`: the ground's relative permittivity. Default: 15, which is average ground."""
    ground_conductivity_s_m: Annotated[Number, Field(gt=0, le=10)] | None = None
    """For `itm`: the ground's conductivity. Default: 0.005."""
    refractivity: Annotated[Number, Field(ge=250, le=400)] | None = None
    """For `itm`, `p1812` and `blend`: the air's refractivity at sea level, N0. Default: 301 for `itm`, otherwise
    325."""
    refractivity_lapse: Annotated[Number, Field(gt=0, lt=157)] | None = None
    """For `p1812` and `blend`: ΔN, the fall of refractivity over the lowest kilometre. Default: 45."""
    polarisation: Annotated[Literal["vertical", "horizontal"], Choice] | None = None
    """For `itm`, `p1812` and `blend`: that of the antennas. Default: "vertical"."""
    time_percent: Percent | None = None
    """For `itm`, `p1812` and `blend`: the loss is not exceeded for this share of the time. P.1812 takes 50 at most.
    Default: 50."""
    location_percent: Percent | None = None
    """For `itm`, `p1812` and `blend`: the loss is not exceeded at this share of places. Default: 50."""
    situation_percent: Percent | None = None
    """For `itm`: the confidence, over areas that look alike. Default: 50."""
    variability_mode: Annotated[Literal[0, 1, 2, 3, 10, 11, 12, 13, 20, 21, 22, 23, 30, 31, 32, 33], Whole] | None = (
        None
    )
    """For `itm`: how the three percentages combine, in Longley-Rice's own numbering. Default: 3."""


def has_old_rules(keys: ModelKeys) -> bool:
    """Whether the plan holds a calibration of version 1 or 2."""
    return keys.calibration_version == 2 or has_first_calibration(keys)


def has_first_calibration(keys: ModelKeys) -> bool:
    """Then fields and woods are quasi-open, and trees count by the plan's device height rather than each point's."""
    return keys.calibration_version == 1 or (keys.calibration_version is None and bool(keys.calibrated_for))


def _rising(span: list[float]) -> list[float]:
    if span[0] > span[1]:
        raise ValueError("give the lowest first")
    return span


Surveyed = Annotated[list[Annotated[Number, Field(ge=0)]], Field(min_length=2, max_length=2), AfterValidator(_rising)]
Error = Annotated[Number, Field(ge=0)]


class CalibrationKeys(Section):
    """What a survey covered and what it taught. `covmap calibrate` writes these keys."""

    survey: Text | None = None
    """The name of the log that the model was fitted to, for captions."""
    spots: Annotated[int, Field(ge=1)] | None = None
    """How many measured spots the fit rests on."""
    distances_km: Surveyed | None = None
    """The survey's shortest and longest distance. An answer at under half the first, or over twice the second, gets a
    warning."""
    gateway_heights_m: Surveyed | None = None
    """The survey's lowest and highest mast, with the same warning."""
    device_heights_m: Surveyed | None = None
    """The survey's lowest and highest device, with the same warning."""
    error_db: Error | None = None
    """The typical error (RMSE) away from the route, at spots that the fit had not seen."""
    near_error_db: Error | None = None
    """The typical error near the route, where the correction applies."""
    offset_error_db: Error | None = None
    """The standard error of the offset, if the survey supported no more than an offset."""
    centre: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    """The latitude and longitude of a spot in the middle of the survey."""
    rests_on: Annotated[dict[str, dict[str, Any]] | None, Field(repr=False)] = None
    """The fitted values, and the terrain, land cover and soil that they were fitted on. A change in any of them gets a
    warning."""
    correction: FilePath | None = None
    """The file with each gateway's offset and the kriged residuals. Without it, the fitted model is used
    alone."""
    correction_json: Annotated[Text | None, Field(repr=False)] = None
    """That file's content, in a plan that has not been written yet. If both are given, `correction` is used."""
