"""The changes that the page can ask for. Each is checked as it arrives, and turns one draft into the next."""

import re
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from covmap.errors import InputError, listing, suggest
from covmap.plan.key_types import Latitude, Longitude, Number, Section
from covmap.plan.loading import checked, load_plan
from covmap.plan.sections.stations import SiteKeys
from covmap.planner.editing.draft import Draft, Pin, ScratchFolder
from covmap.planner.editing.features import drawn, features_of, with_features
from covmap.planner.editing.settings import LABELS, title_of_choice, with_setting
from covmap.planner.live.mapper import Outcome
from covmap.scene.masts import mast_numbers

Name = Annotated[str, Field(max_length=200)]
Value = Name | Number | None
Edited = tuple[Draft, str]
"""The next draft, and a description of the change."""
_DECIMAL_COMMA = r"[+-]?(0,\d+|\d+,(\d{1,2}|\d{4,}))\s*[^\d,.]*"


@dataclass(frozen=True)
class EditContext:
    """What an edit works on."""

    draft: Draft
    outcome: Outcome
    scratch: ScratchFolder


class Edit(Section):
    def apply(self, context: EditContext) -> Edited:
        raise NotImplementedError


class Add(Edit):
    lat: Value
    lon: Value

    def apply(self, context: EditContext) -> Edited:
        draft = context.draft.with_new_sites([_site_keys({"lat": self.lat, "lon": self.lon})])
        return draft, f"Added {draft.pins[-1].name}"


class AddTyped(Edit):
    text: Name

    def apply(self, context: EditContext) -> Edited:
        text = self.text.strip()
        for separator in (r"\s*;\s*", r"\s*,\s+", r"\s*,\s*", r"(?<=[NSns])\s+", r"\s+"):
            if len(parts := re.split(separator, text)) == 2:
                return Add(lat=parts[0], lon=parts[1]).apply(context)
        raise InputError(f"Give a latitude and a longitude, such as 49.42, 16.55, not '{text}'.")


class Move(Edit):
    id: int
    lat: Latitude
    lon: Longitude

    def apply(self, context: EditContext) -> Edited:
        return context.draft.with_pins(
            moved_mast(context, self.id, self.lat, self.lon)
        ), f"Moved {context.draft.pin(self.id).name}"


class Snap(Edit):
    id: int
    within_m: Annotated[Number, Field(ge=10, le=3000)] = 300

    def apply(self, context: EditContext) -> Edited:
        pin, scene = context.draft.pin(self.id), context.outcome.scene
        if scene is None:
            raise InputError("There is no terrain to search yet.")
        lon, lat = pin.keys["lon"], pin.keys["lat"]
        reach = self.within_m / scene.lattice.true_cell_m(lon, lat)
        grid = scene.lattice.around(*scene.lattice.position(lon, lat), min(reach, 1500))
        (col, row), (rows, cols) = grid.position(lon, lat), np.indices(grid.shape)
        heights_m, away = scene.surface(grid).terrain_m, np.hypot(cols - col, rows - row)
        heights_m = np.where((away <= reach) & np.isfinite(heights_m), heights_m, -np.inf)
        best = np.unravel_index(np.where(heights_m == heights_m.max(), away, np.inf).argmin(), grid.shape)
        gain_m = float(heights_m[best]) - float(heights_m[round(row), round(col)])
        if not gain_m > 0:
            raise InputError(f"{pin.name} already stands on the highest ground within {self.within_m:g} m.")
        lon, lat = grid.lon_lat(cols[best], rows[best])
        return context.draft.with_pins(moved_mast(context, pin.id, lat, lon)), f"Moved {pin.name} {gain_m:.0f} m uphill"


class Change(Edit):
    id: int
    keys: dict[Name, Value]

    def apply(self, context: EditContext) -> Edited:
        pin, keys = context.draft.pin(self.id), {key: _typed(key, value) for key, value in self.keys.items()}
        if keys.get("pattern") is not None:
            raise InputError("Choose an antenna file in the page; it cannot be named by its path.")
        if "name" in keys:
            keys["name"] = " ".join(str(keys["name"] or "").split())
            if not keys["name"] or any(other.name == keys["name"] for other in context.draft.pins if other is not pin):
                raise InputError("Give each gateway a name of its own.")
        changed = pin.changed(keys)
        if changed.keys.get("beamwidth_deg", 360) != 360 and "beamwidth_deg" in keys:
            changed = changed.changed({"azimuth_deg": changed.keys.get("azimuth_deg", 0)})
        return context.draft.with_pins([replace(pin, keys=_site_keys(changed.keys))]), f"Changed {changed.name}"


class Switch(Edit):
    id: int
    on: bool

    def apply(self, context: EditContext) -> Edited:
        pin = context.draft.pin(self.id)
        return context.draft.with_pins(
            [replace(pin, is_on=self.on)]
        ), f"Switched {pin.name} {'on' if self.on else 'off'}"


class Delete(Edit):
    id: int

    def apply(self, context: EditContext) -> Edited:
        pin = context.draft.pin(self.id)
        pins = tuple(other for other in context.draft.pins if other is not pin)
        return replace(context.draft, pins=pins), f"Deleted {pin.name}"


class Set(Edit):
    key: Name
    value: Value

    def apply(self, context: EditContext) -> Edited:
        draft, outdated = with_setting(context.draft, self.key, _typed(self.key, self.value))
        (label, _, unit), value = LABELS[self.key].partition(","), draft.get(self.key)
        shown = "default" if value is None else f"{value:g}{unit}" if isinstance(value, float) else value
        shown = title_of_choice(self.key, value) or shown
        return draft, f"{label}: {shown}" + (f", without {listing(outdated)}" if outdated else "")


class Draw(Edit):
    points: Annotated[list[tuple[Latitude, Longitude]], Field(min_length=1, max_length=5000)]
    name: Name | None = None

    def apply(self, context: EditContext) -> Edited:
        features = features_of(context.outcome.readable_fields())
        features.append(drawn(self.points, self.name, features))
        return with_features(
            context.draft, context.outcome.plan, features, context.scratch
        ), f"Added {features[-1][0]['name']}"


class ChangeField(Edit):
    index: Annotated[int, Field(ge=0)] | Literal["all"]
    name: Name | None = None
    """None removes it."""

    def apply(self, context: EditContext) -> Edited:
        if self.index == "all":
            return context.draft.with_keys({"area.fields": None}), "Removed all fields"
        features = features_of(context.outcome.readable_fields())
        if self.index >= len(features):
            raise InputError("That field is no longer in the plan.")
        columns, shape = features.pop(self.index)
        if self.name:
            renamed = {key: self.name if cell == columns["name"] else cell for key, cell in columns.items()}
            features.insert(self.index, (renamed, shape))
        description = f"{'Renamed' if self.name else 'Removed'} {columns['name']}"
        return with_features(context.draft, context.outcome.plan, features, context.scratch), description


_EDITS: dict[str, type[Edit]] = {
    "add": Add, "add-typed": AddTyped, "move": Move, "snap": Snap, "change": Change, "switch": Switch,
    "delete": Delete, "set": Set, "draw": Draw, "field": ChangeField,
}  # fmt: skip


def edit_from(keys: dict[str, Any]) -> Edit:
    kind = str(keys.get("do"))
    if kind not in _EDITS:
        raise InputError(f"There is no change called '{kind[:40]}'. {suggest(kind[:40], _EDITS)}")
    return checked(_EDITS[kind], {key: value for key, value in keys.items() if key != "do"}, "The change")


def moved_mast(context: EditContext, pin_id: int, lat: float, lon: float) -> list[Pin]:
    """The pin at that place, and with it the other sectors of its mast."""
    pin, scene = context.draft.pin(pin_id), context.outcome.scene
    pins = [pin]
    sites = dict(zip((each.id for each in context.draft.pins_on), scene.sites, strict=True)) if scene else {}
    # Two omnis that happen to share a place must be able to part again.
    if pin.id in sites and sites[pin.id].gateway.antenna.has_front:
        masts = dict(zip(sites, mast_numbers(list(sites.values())), strict=True))
        pins = [
            each
            for each in context.draft.pins_on
            if masts[each.id] == masts[pin.id] and sites[each.id].gateway.antenna.has_front
        ]
    north, east = lat - pin.keys["lat"], lon - pin.keys["lon"]
    return [
        each.changed({"lat": round(each.keys["lat"] + north, 6), "lon": round(each.keys["lon"] + east, 6)})
        for each in pins
    ]


def _typed(key: str, value: Any) -> Any:
    """A blank box is no value, and 0,3 is 0.3. 2,400 could be either, so it is left to be refused."""
    if key != "name" and isinstance(value, str) and re.fullmatch(_DECIMAL_COMMA, value):
        return value.replace(",", ".")
    return None if value == "" else value


def _site_keys(keys: Any) -> dict[str, Any]:
    """Read as in a plan, so that 49°25'N and "40 ft" are taken."""
    try:
        sites = load_plan({"sites": [dict(keys)]}).sites
    except InputError as error:  # without its place in that plan of one site
        raise InputError(re.sub(r"^The plan: |,? of site 1|site 1: ", "", str(error))) from None
    assert sites and isinstance(sites[0], SiteKeys)
    given = sites[0].given()
    return {key: given[key] for key in keys if key in given}
