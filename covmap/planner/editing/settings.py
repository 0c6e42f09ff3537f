"""The plan keys that the page may change. None of them names a file or an address."""

from collections.abc import Mapping
from typing import Any, get_args

from covmap.errors import InputError, suggest
from covmap.jobs.starters import models
from covmap.plan.loading import checked
from covmap.plan.schema import Plan
from covmap.plan.sections.radio import DeviceKeys
from covmap.planner.editing.draft import Draft
from covmap.radio.networks.presets import PRESETS

LABELS = {
    "radio.preset": "Network",
    "radio.spreading_factor": "Spreading factor",
    "radio.coverage_level": "Coverage level",
    "radio.fade_margin_db": "Fade margin, dB",
    "device.height_m": "Sensor height, m",
    "device.depth_m": "Sensor depth, m",
    "device.building": "Building around it",
    "traffic.interval_min": "Message interval, min",
    "device.battery_mah": "Battery, mAh",
    "model.name": "Model",
    "model.environment": "Surroundings",
    "gateway.height_m": "Usual mast, m",
    "area.min_gateways": "Gateways per field",
    "area.radius_km": "Map radius, km",
    "area.resolution_m": "Cell size, m",
}
_OF_ONE_NETWORK = ("frequency_mhz", "spreading_factor", "bandwidth_khz", "downlink_window", "coverage_level")


def with_setting(draft: Draft, dotted: str, value: Any) -> tuple[Draft, list[str]]:
    """A blank value returns the key to its default. Also gives the keys that had to go with the old value."""
    if dotted not in LABELS:
        raise InputError(f"The planner does not change '{dotted}'. {suggest(dotted, LABELS)}")
    section, key = dotted.split(".")
    if value in (None, ""):
        return draft.with_keys({dotted: None}), []
    value = getattr(getattr(checked(Plan, {section: {key: value}}, "The plan"), section), key)
    outdated = [each for each in _outdated_by(draft, dotted, value) if draft.get(each) is not None]
    return draft.with_keys({dotted: value} | dict.fromkeys(outdated)), outdated


def title_of_choice(dotted: str, value: Any) -> str | None:
    """As the page's list has it, where that is not the plan's own word."""
    if dotted == "radio.preset" and value in PRESETS:
        return PRESETS[value].title
    return models().get(value, {}).get("title") if dotted == "model.name" else None


def _outdated_by(draft: Draft, dotted: str, value: Any) -> list[str]:
    if dotted == "radio.preset" and value != (draft.get(dotted) or Plan().radio.preset):
        return [f"radio.{key}" for key in _OF_ONE_NETWORK]
    if dotted == "model.name" and draft.get("model.environment") not in models().get(value, {}).get("environments", ()):
        return ["model.environment"]
    return ["device.depth_m"] if dotted == "device.height_m" else []


def settings_form(draft: Draft, in_effect: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row for each key that applies: its own value, the value in effect, and its choices if it has any."""
    defaults, catalogue = Plan().model_dump(), models()

    def effective(dotted: str) -> Any:
        section, key = dotted.split(".")
        found = (in_effect.get(section, {}).get(key), draft.get(dotted), (defaults[section] or {}).get(key))
        return next((value for value in found if value is not None), None)

    is_lora = getattr(PRESETS.get(effective("radio.preset")), "is_lora", False)
    choices: dict[str, dict[Any, str]] = {
        "radio.preset": {name: preset.title for name, preset in PRESETS.items()},
        "radio.spreading_factor": {factor: f"SF{factor}" for factor in range(7, 13) if is_lora},
        "radio.coverage_level": {level: f"Level {level}" for level in range(3) if not is_lora},
        "device.building": {kind: kind for kind in get_args(DeviceKeys.model_fields["building"].annotation)},
        "model.name": {name: model["title"] for name, model in catalogue.items() if model["maps"]},
        "model.environment": {
            each: each for each in catalogue.get(effective("model.name"), {}).get("environments", ())
        },
        "area.min_gateways": {number: str(number) for number in range(1, 5)},
    }
    rows = []
    for dotted, label in LABELS.items():
        section, key = dotted.split(".")
        if choices.get(dotted) != {} and key in (defaults[section] or {key: None}):
            row = {"key": dotted, "label": label, "value": draft.get(dotted), "effective": effective(dotted)}
            blank = (
                [("", "Default")] if dotted in choices and (row["effective"] is None or key == "coverage_level") else []
            )
            rows.append(row | {"choices": [*blank, *choices.get(dotted, {}).items()]})
    if "traffic" not in draft.sections:  # its defaults hold only once the section is there
        next(row for row in rows if row["key"] == "traffic.interval_min")["effective"] = None
    return rows
