"""The kinds of value that a plan's keys take, and their units."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from covmap import units
from covmap.limits import MAX_RADIUS_KM

_WITH_UNIT = re.compile(r"[+-]?[.,]?\d[\d.,]*(e[+-]?\d+)?\s*([a-z]+|['°%])\.?")
_SHARE_ENDINGS = ("target", "fraction", "moisture", "probability")
_RADIO_MHZ = (100, 6000)
MOST_MONEY = 1e12


def in_own_unit(key: str, value: Any, is_list: bool) -> Any:
    """'50 ft' as a number in the key's unit. What has no unit comes back as it is. A ValueError names the key."""
    ending = key.rpartition("_")[2]
    if ending not in units.KEY_UNITS and ending not in _SHARE_ENDINGS:
        return value
    if is_list and isinstance(value, str):
        parts = [part.strip() for part in value.split(",")]
        if len({bool(_WITH_UNIT.fullmatch(units.plain(part))) for part in parts}) > 1:
            raise ValueError(f"{key} = {value!r} needs a unit on each value or on none, and points for decimals")
        value = parts
    if isinstance(value, list | tuple):
        return [in_own_unit(key, each, False) for each in value]
    if isinstance(value, dict):
        return {name: in_own_unit(key, each, False) for name, each in value.items()}
    text = units.plain(value) if isinstance(value, str) else ""
    if not _WITH_UNIT.fullmatch(text) and not re.fullmatch(r"-?\d+,\d+|-[\d.]+", text):  # as in 12,5 and −137
        return value
    known = units.KEY_UNITS.get(ending) or units.named_units("percent", lambda percent: percent / 100)
    try:
        return float(f"{units.quantity(text.replace('%', 'percent'), known, '', None, ','):.12g}")
    except ValueError as error:
        reason = str(error).replace('Set tables.decimal to "." or ","', "Write one of those")
        raise ValueError(f"{key} = {value!r} {reason}") from None


def likely_meant(key: str, value: Any, limits: dict[str, Any]) -> str:
    """The sentence that follows a refused value, if another unit would explain it. `limits` has the bound it broke."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return ""
    ending, most = key.rpartition("_")[2], limits.get("le", limits.get("lt", math.inf))
    guesses: list[float] = []
    if ending == "mhz":
        guesses = [mhz for mhz in (number / 1e6, number / 1e3, number * 1e3) if _RADIO_MHZ[0] <= mhz <= _RADIO_MHZ[1]]
    elif ending == "khz":
        guesses = [khz for khz in (number / 1e3, number * 1e3) if f"{khz:g}" in re.findall(r"\d+", str(limits))]
    elif ending == "km" and number > most >= number / 1e3:
        guesses = [number / 1e3]
    elif most == 1 and 1 < number <= 100:
        return f" Did you mean {number / 100:g}? It is a share of 1, not a percentage."
    elif key.endswith("sensitivity_dbm") and 60 <= number <= 180:
        guesses = [-number]
    elif ending == "dbm" and most < number <= 100_000 and "sensitivity" not in key:
        return f" Did you mean {10 * math.log10(number):.3g}, which is {number:g} mW?"
    names = {"mhz": "MHz", "khz": "kHz", "dbm": "dBm"}
    return f" Did you mean {guesses[0]:g}? The unit is {names.get(ending, ending)}." if guesses else ""


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


def _plain_money(value: Any) -> Any:
    if isinstance(value, str) and units.THOUSANDS_OR_DECIMAL.fullmatch(value.strip()):
        raise ValueError("it could be thousands or a fraction, so write it with no separator, or with two decimals")
    return value


def _in_degrees(key: str) -> BeforeValidator:
    """Takes text such as 49°25'15"N, as in a table."""

    def read(value: Any) -> Any:
        try:
            return units.degrees(value, key) if isinstance(value, str) else value
        except ValueError as error:
            raise ValueError(f"it {error}") from None

    return BeforeValidator(read)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float | Path) else value


def _split_at_commas(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else _as_list(value)


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, Path | int) and not isinstance(value, bool) else value


def as_choice(value: Any) -> Any:
    """Take 'Large City' and 'large_city' for 'large-city'."""
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value


def _as_whole(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.strip().isdecimal() else value


Number = Annotated[float, BeforeValidator(_no_flag), Field(allow_inf_nan=False)]
Text = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Choice = BeforeValidator(as_choice)
OneOrMore = BeforeValidator(_as_list)
CommaList = BeforeValidator(_split_at_commas)
Whole = BeforeValidator(_as_whole)
Height = Annotated[Number, Field(gt=0, le=1000)]
Latitude = Annotated[Number, _in_degrees("lat"), Field(ge=-90, le=90)]
Longitude = Annotated[Number, _in_degrees("lon"), Field(ge=-180, le=180)]
Money = Annotated[Number, BeforeValidator(_plain_money), Field(ge=0, le=MOST_MONEY)]
Kilometres = Annotated[Number, Field(gt=0, le=MAX_RADIUS_KM)]


@dataclass(frozen=True)
class PathRule:
    """Marks a key that names files, which are relative to the plan's own."""

    words: tuple[str, ...] = ()
    """Values that are no path, such as "auto"."""
    is_table: bool = False
    """Then a folder is read as one table, and from Python a data frame may take the file's place."""


FilePath = Annotated[Text, PathRule()]
TablePath = Annotated[Text, PathRule(is_table=True)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _read_units(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        return keys | {
            key: in_own_unit(key, value, is_list="list[" in str(cls.model_fields[key].annotation))
            for key, value in keys.items()
            if key in cls.model_fields and isinstance(value, str | list | tuple | dict)
        }

    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return self.model_dump(exclude_none=True)


def sections_of(kind: type[BaseModel]) -> dict[str, type[Section]]:
    """Its tables of keys by name, also those that may be left out."""
    return {
        name: inner
        for name, field in kind.model_fields.items()
        for inner in (field.annotation, *get_args(field.annotation))
        if isinstance(inner, type) and issubclass(inner, Section)
    }


def nested_sections(kind: type[BaseModel]) -> dict[str, type[Section]]:
    """As `sections_of`, and also those that come as a list of tables, or as tables by name."""
    return {
        name: part
        for name, field in kind.model_fields.items()
        for part in _parts_of([field.annotation])
        if isinstance(part, type) and issubclass(part, Section)
    }


def path_rules(kind: type[BaseModel]) -> dict[str, PathRule]:
    """Of its keys that name files and those of its sections, by dotted name."""
    own = {
        key: part
        for key, field in kind.model_fields.items()
        for part in _parts_of([field.annotation, *field.metadata])
        if isinstance(part, PathRule)
    }
    return own | {
        f"{name}.{key}": rule for name, inner in sections_of(kind).items() for key, rule in path_rules(inner).items()
    }


def _parts_of(annotations: Iterable[Any]) -> Iterator[Any]:
    for annotation in annotations:
        yield annotation
        yield from _parts_of(get_args(annotation))
