"""A plan as it stands in the page, and its unsaved files. Drafts are immutable, so undo is a list of them."""

import secrets
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

from covmap.errors import InputError

_pin_ids = count(1)


@dataclass(frozen=True)
class Pin:
    """A site in the page, which keeps its id through renaming and undo."""

    keys: Mapping[str, Any]
    """As in a [[sites]] table, with a name."""
    is_on: bool = True
    id: int = field(default_factory=lambda: next(_pin_ids))

    @property
    def name(self) -> str:
        return self.keys["name"]

    def changed(self, keys: Mapping[str, Any]) -> "Pin":
        return replace(self, keys=_with(self.keys, keys))


@dataclass(frozen=True)
class Draft:
    sections: Mapping[str, Any]
    """The keys that the plan sets, without its sites. Paths are absolute."""
    pins: tuple[Pin, ...]

    @property
    def pins_on(self) -> list[Pin]:
        """In the order of the map's sites."""
        return [pin for pin in self.pins if pin.is_on]

    def get(self, dotted: str) -> Any:
        section, key = dotted.split(".")
        return self.sections.get(section, {}).get(key)

    def with_keys(self, changes: Mapping[str, Any]) -> "Draft":
        """None takes a key out, and a section that this empties."""
        sections = dict(self.sections)
        for dotted, value in changes.items():
            if value != self.get(dotted):
                section, key = dotted.split(".")
                sections = _with(sections, {section: _with(sections.get(section, {}), {key: value}) or None})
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
            pins.append(Pin({"name": name, **_with(keys, {"name": None})}))
        return self.with_pins(pins)


def free_name(wanted: str | None, kind: str, taken: set[str]) -> str:
    if wanted and wanted not in taken:
        return wanted
    return next(name for number in count(2 if wanted else 1) if (name := f"{wanted or kind} {number}") not in taken)


def _with(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in {**keys, **changes}.items() if value is not None}


class ScratchFolder:
    def __init__(self, folder: Path) -> None:
        self._root = folder.absolute() / f".covmap-planner-{secrets.token_hex(6)}"

    def new_folder(self) -> Path:
        folder = self._root / secrets.token_hex(6)
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            raise InputError(f"Cannot write in the plan's folder, {self._root.parent}: {error.strerror}.") from None
        return folder

    def holds(self, path: Path) -> bool:
        return path.is_relative_to(self._root)

    def clear(self) -> None:
        shutil.rmtree(self._root, ignore_errors=True)
