"""Reading a plan from a file or a mapping, with overrides, and naming what is wrong in it."""

import copy
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from covmap.errors import InputError, WarningLog, suggest
from covmap.plan.key_types import likely_meant, nested_sections, sections_of
from covmap.plan.paths import (
    PATH_KEYS,
    anchor_paths,
    path_from,
    path_in,
    path_slots,
)
from covmap.plan.schema import PLAN_FORMAT_VERSION, Origin, Plan
from covmap.plan.toml_text import parse_toml
from covmap.radio.networks.presets import PRESETS
from covmap.text import decode, is_unicode, read_bytes

PlanSource = Plan | Mapping[str, Any] | str | os.PathLike[str]
Keys = TypeVar("Keys", bound=BaseModel)

_LORA_KEYS, _NBIOT_KEYS = ("spreading_factor", "bandwidth_khz", "downlink_window", "server"), ("coverage_level",)


def load_plan(source: PlanSource, overrides: Mapping[str, Any] | None = None) -> Plan:
    """Read and check a plan.

    Paths in a file are relative to it, and all others to the current folder. A key that names a table, such as `sites`,
    `area.fields`, `place.candidates` or `clutter.polygons`, also takes a GeoDataFrame or a DataFrame. The plan keeps a
    copy, which is saved beside any plan file that covmap writes from it.

    Args:
        source: A TOML file, a mapping of the same shape, or a Plan.
        overrides: Values by dotted key. A key's name ends in its unit, as `gateway.height_m` does.

    Returns:
        The plan, which every other function takes.

    Examples:
        >>> import covmap, geopandas as gpd
        >>> sites = gpd.GeoDataFrame({"name": ["Silo"]}, geometry=gpd.points_from_xy([16.55], [49.42]), crs=4326)
        >>> plan = covmap.load_plan({"sites": sites, "terrain": {"dem": "flat"}}, {"gateway.height_m": "50 ft"})
        >>> plan.gateway.height_m
        15.24
    """
    if isinstance(source, Plan):
        keys = source.model_dump(exclude_unset=True)
        return _plan_of(keys, overrides, "The plan", plan_file(source), source.tables.frames)
    if isinstance(source, Mapping):
        return _plan_of(copy.deepcopy(dict(source)), overrides, "The plan", None, {})
    return plan_in_file(Path(source), read_bytes(Path(source)), overrides)


def plan_in_file(path: Path, data: bytes, overrides: Mapping[str, Any] | None = None) -> Plan:
    """The plan that the file would be with this content."""
    keys = _parse(path, data)
    if isinstance(keys.setdefault("output", {}), dict):
        keys["output"].setdefault("dir", f"outputs/{path.stem}")
    for table, key, dotted in path_slots(keys):
        table[key] = path_in(path.absolute().parent, dotted, table[key])
    return _plan_of(keys, overrides, str(path), path.absolute(), {})


def _plan_of(
    keys: dict[str, Any], overrides: Mapping[str, Any] | None, where: str, file: Path | None, frames: dict[str, str]
) -> Plan:
    _drop_other_radios_keys(keys, (overrides or {}).get("radio.preset"))
    for key, value in (overrides or {}).items():
        _set(keys, key, value)
    frames = anchor_paths(keys, Path.cwd(), where, frames)
    version = keys.get("format_version")
    if isinstance(version, int) and version > PLAN_FORMAT_VERSION:
        raise InputError(f"{where} has format_version {version}, from a newer covmap. Upgrade covmap to open it.")
    plan = checked(Plan, keys, where)
    if frames:
        plan = plan.model_copy(update={"tables": plan.tables.holding(frames)})
    plan._origin = Origin(file)
    return plan


def plan_file(plan: Plan) -> Path | None:
    """The file that the plan was loaded from, which no result may replace."""
    return plan._origin.file


def parse_setting(setting: str) -> tuple[str, Any]:
    """A command line's KEY=VALUE. Text needs no quotes, and the key's type decides what a number is."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not key:
        raise InputError(f"--set takes KEY=VALUE, such as model.name=lee, not '{setting}'.")
    if text.startswith(("[", "{", '"', "'")):
        try:
            as_text, as_path, _ = parse_toml(f"value = {text}", "--set")
            return key, (as_path if key in PATH_KEYS else as_text)["value"]
        except InputError:
            if text.startswith("[") and text.endswith("]"):  # the shell ate the quotes
                return key, [part.strip() for part in text[1:-1].split(",")]
    return key, text


def checked(kind: type[Keys], keys: Mapping[str, Any], where: str) -> Keys:
    """Validate, and turn pydantic's report into one message in the plan's own terms."""
    try:
        return kind.model_validate(keys)
    except ValidationError as error:
        faults = [fault for fault in error.errors() if not _is_other_form_of_sites(fault)]
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        faults.sort(key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{where}: {' '.join(_describe(fault, kind) for fault in faults[:5])}") from None


def _parse(path: Path, data: bytes) -> dict[str, Any]:
    text = decode(data, str(path))
    readings = parse_toml(text, str(path))
    keys = readings[0]
    for (table, key, _), (escaped, _, _), (literal, _, _) in zip(*map(list, map(path_slots, readings)), strict=True):
        table[key] = _meant_path(escaped[key], literal[key], path)
    if not is_unicode(data) and not repr(keys).replace("°", "").isascii():
        WarningLog().warn(
            "encoding-guessed", f"{path} is not UTF-8 and was read as Western European text. Save it as UTF-8."
        )
    return keys


def _meant_path(escaped: Any, literal: Any, plan_path: Path) -> Any:
    """In "dem\\u0172.tif" the backslash could start a letter's code or a file's name."""
    if isinstance(escaped, list):
        return [_meant_path(one, other, plan_path) for one, other in zip(escaped, literal, strict=True)]
    if escaped == literal or not isinstance(escaped, str):
        return escaped
    if os.path.lexists(path_from(plan_path.parent, literal)):
        return literal
    if not os.path.lexists(path_from(plan_path.parent, escaped)):
        WarningLog().warn(
            "path-escaped", f"{plan_path}: the path {literal} was read as {escaped}. Write / between folders."
        )
    return escaped


def _drop_other_radios_keys(keys: dict[str, Any], preset: Any) -> None:
    """So that one override tries a LoRa plan with NB-IoT, or the reverse. An override cannot remove a key."""
    if isinstance(preset, str) and preset in PRESETS and isinstance(radio := keys.get("radio"), dict):
        for key in _NBIOT_KEYS if PRESETS[preset].is_lora else _LORA_KEYS:
            radio.pop(key, None)


def _set(keys: dict[str, Any], dotted: str, value: Any) -> None:
    *sections, last = dotted.split(".")
    for section in sections:
        keys = keys.setdefault(section, {})
        if not isinstance(keys, dict):
            raise InputError(f"Cannot set '{dotted}': '{section}' is not a table of keys.")
    keys[last] = value


def _is_other_form_of_sites(fault: Any) -> bool:
    """`sites` is a file name or a list, and pydantic reports a fault against both."""
    if fault["loc"][:1] != ("sites",) or len(fault["loc"]) != 2:
        return False
    return fault["type"] == "list_type" or isinstance(fault["input"], list)


def _describe(fault: Any, kind: type[BaseModel]) -> str:
    steps = [step for step in fault["loc"] if isinstance(step, str) and "[" not in step]
    key = ".".join(steps)
    numbers = [step for step in fault["loc"] if isinstance(step, int)]
    if steps[:1] == ["sites"] and numbers:
        key = f"{'.'.join(steps[1:])} of site {numbers[0] + 1}".removeprefix(" of ")
    elif steps[:2] == ["quote", "items"] and numbers:
        key = f"{'.'.join(steps[2:])} of quote item {numbers[0] + 1}".removeprefix(" of ")
    if fault["type"] == "extra_forbidden":
        return f"Unknown key '{key}'. {_key_advice(steps, kind)}"
    if fault["type"] == "missing":
        return f"{key} is missing."
    if fault["type"] in ("too_short", "string_too_short"):
        return f"{key} is empty. Give it a value, or leave it out."
    if key == "sites":
        return "sites should be a file name, or [[sites]] tables with double brackets."
    if fault["type"] == "model_type":
        return f"{key} should be a table of keys, not {fault['input']!r}."
    reason = fault["msg"].replace("Input should", "it should").removeprefix("Value error, ")
    if fault["type"] == "value_error" and isinstance(fault["input"], dict):  # the reason names the key
        return f"{reason}." if not key else f"{key}{': ' if numbers or ' = ' not in reason[:30] else '.'}{reason}."
    meant = likely_meant(steps[-1], fault["input"], fault.get("ctx", {})) if steps else ""
    return f"{key} = {fault['input']!r} is not possible: {reason.split(', unable to')[0]}.{meant}"


def _key_advice(steps: list[str], kind: type[BaseModel]) -> str:
    *sections, wrong = steps
    homes = [key for key in _dotted_keys(kind) if key.rpartition(".")[2] == wrong]
    if wrong == "sites":
        return "Put it at the top of the plan, above the first [table]."
    if homes and len(sections) < 2 and sections != ["sites"]:
        return f"Did you mean {' or '.join(repr(home) for home in homes)}?"
    for section in sections:
        kind = nested_sections(kind).get(section, kind)
    longer = [key for key in kind.model_fields if key.startswith(wrong)]
    return suggest(longer[0] if longer else wrong, kind.model_fields)


def _dotted_keys(kind: type[BaseModel]) -> Iterator[str]:
    for name, section in sections_of(kind).items():
        yield from (f"{name}.{key}" for key in section.model_fields)
