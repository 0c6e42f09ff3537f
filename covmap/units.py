"""Typed text as a number or a coordinate. A ValueError's text says what is wrong with it."""

import json
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

Convert = Callable[[Any], Any]
Units = Mapping[str, Convert]

NO_VALUE = frozenset({"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nil", "\\n"})
THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

_YES = {"yes", "y", "true", "t", "1", "on", "x", "✓", "ja", "j", "wahr", "oui", "vrai", "si", "sí", "sì", "ano", "tak"}
_NO = {"no", "n", "false", "f", "0", "off", "nein", "nee", "falsch", "non", "faux", "ne", "nie"}
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("′’‘´`", "'")
    | dict.fromkeys("″”“", '"')
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("\u200b\u200e\u200f\u202a\u202c\u2060", "")
)
_QUANTITY = re.compile(r"([+-]?[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(e[+-]?\d+)?\s*([a-z]*|['°])\.?")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"""([nsew]?)\s*([+-]?)\s*{_PART}(?:(?:\s*(?:°|deg|d|:)\s*|[\s-]+){_PART}"""
    rf"""(?:(?:\s*['m:]\s*|[\s-]+){_PART}\s*(?:"|'')?|\s*')?|\s*(?:°|deg))?\s*([nsew]?)"""
)


def named_units(names: str, convert: Convert = lambda value: value) -> dict[str, Convert]:
    return dict.fromkeys(names.split(), convert)


def _scaled(sizes: Mapping[str, float], own: float) -> dict[str, Convert]:
    def times(factor: float) -> Convert:
        return lambda value: value * factor

    return {name: times(size / own) for names, size in sizes.items() for name in names.split()}


def _dbm_of(unit_mw: float) -> Convert:
    return lambda value: 10 * math.log10(value * unit_mw) if value > 0 else math.nan


_LENGTHS_M = {"m meter meters metre metres": 1, "ft feet foot": 0.3048, "cm": 0.01, "km": 1000, "mi miles": 1609.344}
_FREQUENCIES_HZ = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_TIMES_S = {"s sec seconds": 1, "min minutes": 60, "h hours": 3600}
_WATTS = named_units("mw", _dbm_of(1)) | named_units("w watt watts", _dbm_of(1000))
KEY_UNITS = {
    "m": _scaled(_LENGTHS_M, 1),
    "km": _scaled(_LENGTHS_M, 1000),
    "mhz": _scaled(_FREQUENCIES_HZ, 1e6),
    "khz": _scaled(_FREQUENCIES_HZ, 1e3),
    "s": _scaled(_TIMES_S, 1),
    "min": _scaled(_TIMES_S, 60),
    "deg": named_units("deg degree degrees grad"),
    "db": named_units("db"),
    "dbi": named_units("dbi db") | named_units("dbd", lambda value: value + 2.15),
    "dbm": named_units("dbm") | named_units("dbw", lambda value: value + 30) | _WATTS,
}
"""By the ending of a key's name, the units that its value may be written in."""


def text_of(value: Any) -> str:
    """A typed cell as the text that a CSV file would hold."""
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    text = str(value)
    return "" if text in ("nan", "NaT", "<NA>") else text.removesuffix(".0")


def plain(cell: str) -> str:
    """Without the typography that word processors and web pages add."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_SIGNS))
    return cell.strip().lower().removeprefix("'")


def quantity(cell: str, units: Units, heading_unit: str, decimal: str | None, doubtful: str) -> float:
    """A number in the key's own unit.

    `decimal` is the decimal mark if the plan states it. `doubtful` holds the marks that could
    also separate thousands in this column.
    """
    text = plain(cell)
    if text in NO_VALUE:
        return math.nan
    found = _QUANTITY.fullmatch(text)
    if not found:
        raise ValueError("is not a number")
    digits, exponent, unit = found.groups("")
    unit = {"'": "ft", "°": "deg"}.get(unit, unit) or heading_unit
    if unit and unit not in units:
        raise ValueError(f"is not a number in a known unit ({', '.join(units)})" if units else "is not a number")
    digits = _with_point(digits, decimal, doubtful)
    try:
        value = float(digits + exponent)
    except ValueError:
        raise ValueError("is not a number") from None
    value = units[unit](value) if unit else value
    if not math.isfinite(value):
        raise ValueError("is not a possible value")
    return value


def degrees(cell: str, key: str) -> float:
    """A latitude or longitude in decimal degrees, or in degrees and minutes with or without seconds."""
    text = plain(cell)
    if text in NO_VALUE:
        return math.nan
    found = _ANGLE.fullmatch(text)
    if not found:
        try:
            return quantity(cell, {}, "", None, "")
        except ValueError:
            raise ValueError("is not a coordinate such as 49.4210 or 49°25'15.6\"N") from None
    before, sign, *written, after = found.groups("")
    parts = [float(part.replace(",", ".")) for part in written if part]
    side = before + after
    if any(part >= 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        raise ValueError("is not a coordinate: minutes and seconds are below 60, and only the last has a fraction")
    if len(side) > 1 or (sign == "-" and side in ("n", "e")):
        raise ValueError("names two hemispheres")
    if side and side not in ("ns" if key == "lat" else "ew"):
        raise ValueError(f"is marked {side.upper()}. Latitude and longitude seem to be swapped")
    value = sum(part / 60**place for place, part in enumerate(parts))
    return -value if sign == "-" or side in ("s", "w") else value


def yes_or_no(cell: str) -> bool | None:
    """None for an empty cell."""
    word = plain(cell)
    if word not in NO_VALUE | _YES | _NO:
        raise ValueError("is neither yes nor no")
    return None if word in NO_VALUE else word in _YES


def spreading_factor(cell: str) -> float:
    found = re.fullmatch(r"(?:sf ?)?(\d\d?)(?:\.0+)?(?: ?bw ?\d+)?", plain(cell))
    if found and 5 <= int(found[1]) <= 12:
        return float(found[1])
    if plain(cell) in NO_VALUE:
        return math.nan
    raise ValueError("is not a spreading factor such as 9 or SF9BW125")


def split_pair(cell: str) -> tuple[str, str]:
    """The two coordinates of a cell such as '49.42, 16.55'. What is no pair comes back whole, to be refused."""
    text = plain(cell).strip("()[]")
    for separator in (r"[;/]", r",\s", r"(?<=[ns])[\s,]+(?=\d)", r"\s+(?=[ew]\s*\d)", r"\s+", ","):
        parts = re.split(separator, text)
        if len(parts) == 2:
            return parts[0], parts[1]
    return cell, ""


def _with_point(digits: str, decimal: str | None, doubtful: str) -> str:
    if THOUSANDS_OR_DECIMAL.fullmatch(digits):
        mark = digits[-4]
        if decimal and mark != decimal:
            return digits.replace(mark, "")
        if not decimal and mark in doubtful:
            raise ValueError(
                f"could be {digits.replace(mark, '')} or {float(digits.replace(',', '.')):g}. "
                'Set tables.decimal to "." or ","'
            )
    elif grouped := _GROUPED.fullmatch(digits):
        whole, separator, fraction = grouped.groups("")
        return f"{whole.replace(separator, '')}.{fraction}"
    return digits.replace(",", ".")
