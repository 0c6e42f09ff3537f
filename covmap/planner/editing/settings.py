"""The plan keys that the page may change, and its words for them. None of them names a file or an address."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, get_args

from covmap.errors import InputError, suggest
from covmap.jobs.placement.place import DEFAULT_TARGET
from covmap.jobs.starters import models
from covmap.plan.key_types import sections_of
from covmap.plan.loading import checked
from covmap.plan.schema import Plan
from covmap.plan.sections.quote import BackhaulKeys, QuoteKeys
from covmap.plan.sections.radio import DeviceKeys
from covmap.planner.editing.draft import Draft
from covmap.radio.networks.presets import PRESETS
from covmap.tables.network.prices import price_in

FORMS = {
    "settings": {
        "radio.preset": "Network",
        "radio.spreading_factor": "Spreading factor",
        "radio.coverage_level": "Coverage level",
        "radio.server": "Network server",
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
    },
    "goal": {"place.target": "Share to cover, %", "place.count": "Or how many", "place.budget": "Or a budget"},
    "quote": {
        "quote.customer": "Customer",
        "quote.prepared_by": "Prepared by",
        "place.currency": "Currency",
        "quote.tax_percent": "Tax, %",
        "quote.years": "Years",
        "quote.valid_until": "Valid until",
    },
    "backhaul": {
        "backhaul.hub.height_m": "Farmhouse antenna, m",
        "backhaul.cellular": "If a hop is blocked",
        "backhaul.frequency_mhz": "Hop frequency, MHz",
    },
    "map": {"device.type": "The map is for"},
}
"""The label of each key, by the part of the page that shows it."""
LABELS = {key: label for form in FORMS.values() for key, label in form.items()}
_LABELS_ELSEWHERE = {
    "place.heights_m": "Masts on offer",
    "place.costs": "Masts on offer",
    "place.allowed": "Mast area",
    "place.mains": "Mains area",
    "backhaul.hub": "Farmhouse",
    "clutter.crops": "Full-grown height",
    "tables.crs": "Coordinate system",
    "tables.decimal": "Decimal mark",
    "tables.encoding": "Code page",
}
_OF_ONE_NETWORK = ("frequency_mhz", "spreading_factor", "bandwidth_khz", "downlink_window", "coverage_level", "server")
_TEXT_KEYS = ("name", "site", "per", "type", "customer", "prepared_by", "currency", "valid_until")
_PRICE_KEYS = ("cost", "once", "yearly", "budget")
_REFUSED_KEY = re.compile(r"^(?:[\w. -]+\.)?([a-z_]+)(?= = | is missing| is empty)")
_SCRATCH_PATH = re.compile(
    r"(?:[A-Za-z]:)?[\\/][^'\n]*?\.covmap-planner-\w+[\\/]\w+[\\/]?(?:(fields|obstacles|allowed|mains)\.geojson)?"
)
_PHRASES = {'status = "new"': "the status “To be built”", "no canopy_m": "no height", "no width_m": "no width"}
_ADVICE = re.compile(r"\b(set|add|name|put|give|raise|lower|use)\b|[=\[]", re.IGNORECASE)
_DECIMAL_COMMA = r"[+-]?(0,\d+|\d+,(\d{1,2}|\d{4,}))\s*[^\d,.]*"


def typed(key: str, value: Any) -> Any:
    """What a box's text means. A blank is no value, and 0,3 is 0.3. 2,400 is in doubt, and is left to be refused."""
    if not isinstance(value, str) or not (value := " ".join(value.split())) or key.rpartition(".")[2] in _TEXT_KEYS:
        return None if value == "" else value
    value = value.replace(",", ".") if re.fullmatch(_DECIMAL_COMMA, value) else value
    if key == "place.target":
        return f"{value.rstrip('% ')}%"
    return value.rstrip("% ") if key.endswith("_percent") else value


def with_prices_read(draft: Draft, boxes: Mapping[str, Any]) -> tuple[Draft, dict[str, Any]]:
    """Each box as `typed` has it. A price may name a currency, which must be the plan's, or becomes it."""
    values = {key: typed(key, text) for key, text in boxes.items()}
    for key, text in values.items():
        if isinstance(text, str) and key.rpartition(".")[2] in _PRICE_KEYS:
            try:
                values[key], currency = price_in(text)
            except ValueError as error:
                raise InputError(f"'{text}' {str(error).partition('. Set')[0]}.") from None
            if currency and (own := draft.get("place.currency")) not in (None, currency):
                try:
                    price_in(f"{own} 1 {currency}")  # as with EUR and €
                except ValueError:
                    raise InputError(f"The plan's prices are in {own}, not {currency}. Nothing is converted.") from None
            draft = draft.with_keys({"place.currency": draft.get("place.currency") or currency})
    return draft, values


def with_checked_keys(draft: Draft, changes: Mapping[str, Any]) -> Draft:
    """Read as in a plan, so that "40 ft" is taken."""
    plan = checked(Plan, draft.with_keys(changes).sections, "The plan")
    return replace(draft, sections=plan.model_dump(exclude_unset=True, exclude_none=True))


def with_setting(draft: Draft, dotted: str, text: Any) -> tuple[Draft, str]:
    """A blank returns the key to its default. Also describes the change."""
    if dotted not in LABELS:
        raise InputError(f"The planner does not change '{dotted}'. {suggest(dotted, LABELS)}")
    draft, values = with_prices_read(draft, {dotted: text})
    value = values[dotted]
    outdated = [
        each for each in _outdated_by(draft, dotted, value) if value is not None and draft.get(each) is not None
    ]
    draft = with_checked_keys(draft, {dotted: value} | dict.fromkeys(outdated))
    (label, _, unit), value = LABELS[dotted].partition(","), _shown(dotted, draft.get(dotted))
    shown = "default" if value is None else f"{value:g}{unit}" if isinstance(value, float) else value
    cleared = " and ".join(LABELS.get(key, key.partition(".")[2]).partition(",")[0] for key in outdated)
    cleared = f", and cleared {cleared.lower().replace('_', ' ')}" if cleared and dotted not in FORMS["goal"] else ""
    return draft, f"{label}: {_choices(draft, lambda _: None).get(dotted, {}).get(value, shown)}{cleared}"


def _outdated_by(draft: Draft, dotted: str, value: Any) -> list[str]:
    if dotted == "radio.preset" and value != (draft.get(dotted) or Plan().radio.preset):
        return [f"radio.{key}" for key in _OF_ONE_NETWORK]
    if dotted == "model.name" and draft.get("model.environment") not in models().get(value, {}).get("environments", ()):
        return ["model.environment"]
    if dotted in FORMS["goal"]:
        return [key for key in FORMS["goal"] if key != dotted]
    return ["device.depth_m"] if dotted == "device.height_m" else []


def forms(draft: Draft, in_effect: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """A row for each key that applies: its own value, the value in effect, and its choices if it has any."""
    defaults = Draft(Plan(backhaul=BackhaulKeys(), quote=QuoteKeys()).model_dump(), ())
    if not any(map(draft.get, FORMS["goal"])):
        defaults = defaults.with_keys({"place.target": DEFAULT_TARGET})
    # The map's device may be a type's, and these keys are for devices that have none.
    of_type = ("device", "traffic") if draft.get("device.type") else ()
    in_effect = {section: keys for section, keys in in_effect.items() if section not in of_type}

    def effective(dotted: str) -> Any:
        found = (each.get(dotted) for each in (draft, Draft(in_effect, ()), defaults))
        return _shown(dotted, next((value for value in found if value is not None), None))

    choices = _choices(draft, effective)

    def row(dotted: str, label: str) -> dict[str, Any]:
        value, options = _shown(dotted, draft.get(dotted)), choices.get(dotted, {})
        blank = {"": "Default"} if options and (effective(dotted) is None or dotted.endswith("coverage_level")) else {}
        return {"key": dotted, "label": label, "value": value, "effective": effective(dotted)} | {
            "choices": list((blank | options).items())
        }

    return {
        name: [row(dotted, label) for dotted, label in form.items() if choices.get(dotted) != {}]
        for name, form in FORMS.items()
    }


def _shown(dotted: str, value: Any) -> Any:
    return round(value * 100, 9) if dotted == "place.target" and value else value


def _choices(draft: Draft, effective: Any) -> dict[str, dict[Any, str]]:
    """A key with no choice at all does not apply."""
    preset, catalogue = PRESETS.get(effective("radio.preset")), models()
    is_lora, types = preset is None or preset.is_lora, draft.get("device_types") or {}
    environments = catalogue.get(effective("model.name"), {}).get("environments", ())
    return {
        "radio.preset": {name: each.title for name, each in PRESETS.items()},
        "radio.spreading_factor": {factor: f"SF{factor}" for factor in range(7, 13) if is_lora},
        "radio.coverage_level": {level: f"Level {level}" for level in range(3) if not is_lora},
        "radio.server": {"things-stack": "The Things Stack", "chirpstack": "ChirpStack"} if is_lora else {},
        "device.building": {kind: kind for kind in buildings()},
        "device.type": {"": "Sensors with no type"} | {name: name for name in types} if types else {},
        "model.name": {name: model["title"] for name, model in catalogue.items() if model["maps"]},
        "model.environment": {each: each for each in environments},
        "area.min_gateways": {number: str(number) for number in range(1, 5)},
        "backhaul.cellular": {True: "Use cellular", False: "No gateway there"},
    }


def buildings() -> tuple[str, ...]:
    return get_args(DeviceKeys.model_fields["building"].annotation)


def page_text(message: str) -> str:
    """A message for someone who has never seen the plan file.

    A key becomes the page's label, or else plain words. Advice to write a key that the page lacks is left out, as is
    the folder in which a dropped file waits.
    """
    message = _SCRATCH_PATH.sub(
        lambda path: f"“{path[1].title()}”" if path[1] else "", message.removeprefix("The plan: ")
    )
    for written, shown in _PHRASES.items():
        message = message.replace(written, shown)
    keys, labels = _key_pattern(), LABELS | _LABELS_ELSEWHERE
    message = keys.sub(lambda key: f"“{labels[key[0]].partition(',')[0]}”" if key[0] in labels else key[0], message)
    message = _REFUSED_KEY.sub(lambda key: f"“{_as_words(key[1]).capitalize()}”", message)
    first, *rest = re.split(r"(?<=[.?]) (?=[A-Z])", message)
    kept = [each for each in rest if not (keys.search(each) and _ADVICE.search(each))]
    return keys.sub(lambda key: _as_words(key[0]), " ".join([first.partition("\n")[0], *kept]))


def _as_words(key: str) -> str:
    return re.sub(r"_(m|db[im]?|deg|min|mah)$|[._\[\]]+", " ", key).strip()


@cache
def _key_pattern() -> re.Pattern[str]:
    sections = sections_of(Plan)
    keys = "|".join(rf"{name}\.(?:{'|'.join(kind.model_fields)})" for name, kind in sections.items())
    return re.compile(rf"(?<![\w/\\.'-])(?:{keys})(?:\.\w+)*\b|\[+(?:sites|{'|'.join(sections)})[\w.]*\]+")
