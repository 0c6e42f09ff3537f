"""How far a radio reaches over level ground, swept over any of the plan's keys."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from covmap.errors import InputError, WarningLog, listing
from covmap.limits import MAX_RANGE_ROWS
from covmap.plan.device_types import plan_for_type
from covmap.plan.key_types import Choice, Number, Section
from covmap.plan.loading import PlanSource, checked, load_plan
from covmap.plan.schema import Plan
from covmap.radio import absorption
from covmap.radio.budget import connection_probability
from covmap.radio.models.catalogue import Span, model_named, name_of
from covmap.radio.networks import lora
from covmap.radio.propagation import FARTHEST_RANGE_M, Propagation, extrapolation_warning, low_device_warning
from covmap.scene.devices import burial
from covmap.scene.devices.devices import Device
from covmap.scene.models.ducting import warn_of_ducting
from covmap.scene.radio_setup import (
    propagation_of,
    radio_of,
    warn_of_model,
    warn_of_unused_keys,
    warn_of_unused_walls,
)
from covmap.scene.surveyed import not_surveyed, warn_outside_survey
from covmap.tables.network.gateways import Site

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]


class Question(Section):
    """What a range table may be asked besides the plan's keys."""

    max_loss_db: Annotated[Number, Field(gt=0, le=300)] | None = None
    reliability: Annotated[Number, Field(gt=0, lt=1)] | None = None
    rain_mm_h: Annotated[Number, Field(ge=0, le=500)] | None = None
    rain_db_km: Annotated[Number, Field(ge=0, le=200)] | None = None
    polarisation: Annotated[Literal["vertical", "horizontal", "circular"], Choice] = "vertical"
    payload_bytes: Annotated[int, Field(ge=0, le=255)] = 23
    coding_rate: Literal["4/5", "4/6", "4/7", "4/8"] = "4/5"
    distance_km: Annotated[Number, Field(gt=0, le=20_000)] | None = None


@dataclass(frozen=True)
class _Answer:
    row: Row
    propagation: Propagation
    used: dict[str, float]


def range_table(plan: PlanSource | None = None, sweep: Mapping[str, Any] | None = None) -> "pd.DataFrame":
    """Tabulate the range over level ground, for each combination of the values in `sweep`.

    Args:
        plan: A plan file, a mapping of the same shape, or a `Plan`. It needs no sites. Default: every key's default.
        sweep: Maps plan keys, such as "gateway.height_m", to a value or several. It also takes max_loss_db,
            reliability (0 to 1), rain_mm_h, rain_db_km, polarisation, payload_bytes, coding_rate and distance_km.

    Returns:
        A row for each combination, with its `range_km`.

    Examples:
        >>> import covmap
        >>> covmap.range_table(sweep={"gateway.height_m": [30, 60]}).range_km.round(1).tolist()
        [6.5, 9.7]
    """
    import pandas as pd

    return pd.DataFrame(range_rows(load_plan(plan or {}), sweep or {}))


def range_rows(plan: Plan, sweep: Mapping[str, Any]) -> list[Row]:
    choices = {key: _several(values) for key, values in sweep.items()}
    count = math.prod(map(len, choices.values()))
    if not 0 < count <= MAX_RANGE_ROWS:
        raise InputError(f"The sweep has {count:,} combinations; give 1 to {MAX_RANGE_ROWS:,}.")
    warnings, answers = WarningLog(), []
    for values in itertools.product(*choices.values()):
        keys = dict(zip(choices, values, strict=True))
        question = checked(Question, {key: keys.pop(key) for key in list(keys) if "." not in key}, "The range")
        plans = [_with_keys(plan, keys)]
        if plans[0].model.environment == "all":
            environments = model_named(plans[0].model.name).environments or ["all"]
            plans = [load_plan(plans[0], {"model.environment": each}) for each in environments]
        answers += [_answer(each, question, keys, warnings) for each in plans]

    warn_of_unused_keys(plans[0].model, (answer.propagation.model for answer in answers), warnings)
    uses = [(each.propagation.model, not_surveyed(plans[0], each.propagation, _spans(each.used))) for each in answers]
    if warning := extrapolation_warning(uses):
        warnings.note("outside-model-range", warning)
    used = {key: [answer.used[key] for answer in answers] for key in answers[0].used}
    warn_outside_survey(plans[0], {key: (min(values), max(values)) for key, values in used.items()}, warnings)
    columns = dict.fromkeys(key for answer in answers for key in answer.row)
    return [{key: answer.row.get(key) for key in columns} for answer in answers]


def _is_of_types(key: str) -> bool:
    return key.startswith(("device.type", "device_types."))


def _with_keys(plan: Plan, keys: dict[str, Any]) -> Plan:
    """With one device. A swept key wins over that device's type."""
    of_types = {key: value for key, value in keys.items() if _is_of_types(key)}
    alone = plan_for_type(load_plan(plan, of_types) if of_types else plan)
    return load_plan(alone, {key: keys[key] for key in keys if key not in of_types})


def _several(values: Any) -> Sequence[Any]:
    several = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return [value.item() if hasattr(value, "item") else value for value in several]


def column_of(key: str) -> str:
    """The column that shows a swept key."""
    section, _, name = key.rpartition(".")
    return f"{section}_{name}" if section in ("gateway", "device") else "model" if key == "model.name" else name


def _spans(used: dict[str, float]) -> dict[str, Span]:
    return {key: (value, value) for key, value in used.items()}


def _answer(plan: Plan, question: Question, swept: Mapping[str, Any], warnings: WarningLog) -> _Answer:
    radio = radio_of(plan, warnings)
    model = propagation_of(plan.model, radio.frequency_mhz)
    warn_of_model(plan, radio, model, warnings)
    warn_of_unused_walls(model, warnings)
    budget, heights_m = radio.budget(), (radio.gateway.height_m, radio.device.height_m)
    if warning := low_device_warning(model.model, heights_m[1]):
        warnings.warn("low-antenna", warning)
    row: Row = {"preset": plan.radio.preset} if question.max_loss_db is None else {}
    row |= {"model": name_of(model.model), "environment": model.environment, "frequency_mhz": radio.frequency_mhz}
    row |= {"gateway_height_m": heights_m[0], "device_height_m": heights_m[1]}
    for key in swept:
        section, _, name = key.partition(".")
        row.setdefault(
            column_of(key),
            swept[key] if key.startswith(("device.type", "device_types.")) else getattr(getattr(plan, section), name),
        )
    row |= question.model_dump(include=question.model_fields_set & {"polarisation", "payload_bytes", "coding_rate"})

    if question.max_loss_db is None:
        fade_db, budget_db = radio.fade_margin_db, budget.max_loss_db + radio.fade_margin_db
        for warning in radio.region_warnings({"the gateway": radio.gateway}):
            warnings.warn("over-power-limit", warning)
        receiver = radio.gateway if budget.deciding_direction == "uplink" else radio.device
        if radio.spreading_factor and radio.bandwidth_khz:
            modem = radio.spreading_factor, radio.bandwidth_khz, int(question.coding_rate[-1])
            row |= {"spreading_factor": modem[0], "bandwidth_khz": modem[1], "bit_rate_bps": lora.bit_rate_bps(*modem)}
            row["time_on_air_ms"] = lora.time_on_air_ms(*modem, question.payload_bytes)
        row |= {"direction": budget.deciding_direction, "sensitivity_dbm": receiver.sensitivity_dbm}
    else:
        if unused := [key for key in swept if key in ("radio.spreading_factor", "radio.bandwidth_khz")]:
            raise InputError(f"A stated loss replaces the budget, so {listing(unused)} can have no effect. Give one.")
        fade_db, budget_db = plan.radio.fade_margin_db or 0.0, question.max_loss_db
    if question.reliability is not None:
        fade_db = model.sigma_db * NormalDist().inv_cdf(question.reliability)
        if "radio.fade_margin_db" in swept:
            raise InputError("A reliability sets the fade margin. Give one or the other.")
        row["reliability"] = question.reliability
    if question.reliability is not None or question.distance_km is not None:
        row["sigma_db"] = model.sigma_db
    row |= {"fade_margin_db": fade_db, "max_loss_db": budget_db - fade_db}

    rain_db_km = _rain_db_km(question, radio.frequency_mhz, warnings)
    if rain_db_km is not None:
        row |= {"rain_mm_h": question.rain_mm_h} if question.rain_mm_h is not None else {}
        row["rain_db_km"] = rain_db_km
    device = Device(plan, radio)
    walls_db, foliage_db, soil_db = map(float, device.enclosure)
    row |= {"building_and_foliage_db": walls_db + foliage_db} if walls_db + foliage_db else {}
    row |= {"device_depth_m": device.depth_m, "soil_db": soil_db} if soil_db else {}
    enclosure_db = walls_db + foliage_db + soil_db
    of_soil = burial.soil_summary(plan, radio.frequency_mhz, device.depth_m)
    for assumed in device.assumed + of_soil.get("assumed", []):
        warnings.note("assumptions", assumed)
    range_m = model.range_m(budget_db - fade_db - enclosure_db, *heights_m, rain_db_km or 0.0)
    if range_m > 0.99 * FARTHEST_RANGE_M:
        raise InputError(f"{model.model.title} never loses {row['max_loss_db']:g} dB with these heights and keys.")
    row["range_km"] = range_m / 1000
    if soil_db:
        burial.warn_past_evidence(range_m, warnings)
    reached = Site("the mast", 0, 0, radio.gateway), max(range_m, (question.distance_km or 0) * 1000), heights_m[1]
    warn_of_ducting(replace(model, terrain="none"), [reached], warnings)

    if (distance_km := question.distance_km) is not None:
        loss_db = float(model.plain_loss_db(distance_km * 1000, *heights_m))
        loss_db += enclosure_db + (rain_db_km or 0.0) * distance_km
        chance = float(connection_probability(budget_db - loss_db, 0.0, model.sigma_db))
        row |= {"distance_km": distance_km, "path_loss_db": loss_db, "probability": chance}
    used = {"frequency_mhz": radio.frequency_mhz, "distance_km": distance_km or range_m / 1000}
    return _Answer(row, model, used | {"gateway_height_m": heights_m[0], "device_height_m": heights_m[1]})


def _rain_db_km(question: Question, frequency_mhz: float, warnings: WarningLog) -> float | None:
    if question.rain_mm_h is None:
        return question.rain_db_km
    if question.rain_db_km is not None:
        raise InputError("Give rain as a rate (rain_mm_h) or as a loss (rain_db_km), not both.")
    if frequency_mhz < absorption.LOWEST_MHZ:
        warnings.warn("rain-below-range", "ITU-R P.838 starts at 1 GHz. Its loss there is used, as an upper bound.")
    return absorption.rain_db_per_km(
        question.rain_mm_h, frequency_mhz, absorption.POLARISATION_TILT_DEG[question.polarisation]
    )
