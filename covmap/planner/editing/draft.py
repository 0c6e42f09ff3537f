"""A plan as it stands in the page. Drafts are immutable, so undo is a list of them.

Gateways and shapes have ids, by which a page names them through renaming and undo. Drafts compare by content alone.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import shapely

from covmap.errors import InputError

FEATURE_KEYS = {
    "fields": "area.fields",
    "obstacles": "clutter.polygons",
    "allowed": "place.allowed",
    "mains": "place.mains",
}
"""The kinds of shape that the page edits, and the plan key that names the file of each."""
FILE_KEYS = {
    "terrain": "terrain.dem",
    "dsm": "clutter.dsm",
    "heights": "clutter.heights",
    "landcover": "clutter.landcover",
    "obstacles": "clutter.polygons",
}
"""The keys that list files, to which the page may add a dropped one."""
_ids = count(1)


def new_id() -> int:
    return next(_ids)


@dataclass(frozen=True)
class Pin:
    """A site in the page."""

    keys: Mapping[str, Any]
    """As in a [[sites]] table, with a name."""
    id: int = field(default_factory=new_id, compare=False)

    @property
    def name(self) -> str:
        return self.keys["name"]

    @property
    def is_on(self) -> bool:
        return self.keys.get("enabled", True)

    def changed(self, keys: Mapping[str, Any]) -> "Pin":
        return replace(self, keys=merged(self.keys, keys))


@dataclass(frozen=True)
class DraftFeature:
    """A field, a sensor or another shape in the page."""

    name: str
    shape: shapely.Geometry
    """In WGS84."""
    columns: Mapping[str, Any] = field(default_factory=dict)
    id: int = field(default_factory=new_id, compare=False)


@dataclass(frozen=True)
class Draft:
    sections: Mapping[str, Any]
    """The keys that the plan sets, without its sites and the files that `features` holds. Paths are absolute."""
    pins: tuple[Pin, ...]
    features: Mapping[str, tuple[DraftFeature, ...]] = field(default_factory=dict)
    """By kind. None is empty."""

    @property
    def pins_on(self) -> list[Pin]:
        """In the order of the map's sites."""
        return [pin for pin in self.pins if pin.is_on]

    @property
    def names(self) -> set[str]:
        """Of its gateways and shapes."""
        return {pin.name for pin in self.pins} | {each.name for group in self.features.values() for each in group}

    def get(self, dotted: str) -> Any:
        found: Any = self.sections
        for key in dotted.split("."):
            found = (found or {}).get(key)
        return found

    def with_keys(self, changes: Mapping[str, Any]) -> "Draft":
        """By dotted key. None takes a key out, and a table that this empties."""
        sections = self.sections
        for dotted, value in changes.items():
            if value != self.get(dotted):
                sections = _with_value(sections, dotted.split("."), value)
        return replace(self, sections=sections)

    def pin(self, pin_id: int) -> Pin:
        for pin in self.pins:
            if pin.id == pin_id:
                return pin
        raise InputError("That gateway is no longer in the plan.")

    def with_pins(self, pins: Iterable[Pin]) -> "Draft":
        """Each replaces the pin with its id, or is added."""
        return replace(self, pins=tuple({pin.id: pin for pin in (*self.pins, *pins)}.values()))

    def with_new_sites(self, sites: Iterable[Mapping[str, Any]]) -> "Draft":
        """A name that is missing or taken gets a number."""
        taken, pins = {pin.name for pin in self.pins}, []
        for keys in sites:
            name = free_name(keys.get("name"), "Gateway", taken)
            taken.add(name)
            pins.append(Pin({"name": name, **merged(keys, {"name": None})}))
        return self.with_pins(pins)

    def feature(self, feature_id: int) -> tuple[str, DraftFeature]:
        """With its kind."""
        for kind, features in self.features.items():
            for feature in features:
                if feature.id == feature_id:
                    return kind, feature
        raise InputError("That shape is no longer in the plan.")

    def with_features(self, kind: str, features: Sequence[DraftFeature]) -> "Draft":
        return replace(self, features=merged(self.features, {kind: tuple(features) or None}))


def free_name(wanted: str | None, kind: str, taken: set[str]) -> str:
    if wanted and wanted not in taken:
        return wanted
    return next(name for number in count(2 if wanted else 1) if (name := f"{wanted or kind} {number}") not in taken)


def merged(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Without the keys whose value is None."""
    return {key: value for key, value in {**keys, **changes}.items() if value is not None}


def _with_value(table: Mapping[str, Any], path: list[str], value: Any) -> dict[str, Any]:
    key, *rest = path
    return merged(table, {key: (_with_value(table.get(key, {}), rest, value) or None) if rest else value})
