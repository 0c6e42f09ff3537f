"""The changes that the page can ask for. Each is checked as it arrives, and turns one draft into the next.

A double click or a second tab may send one twice, so none names its object by a place in a list, and none adds what is
there already.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Protocol

import numpy as np
import shapely
from pydantic import Field

from covmap.errors import InputError, listing, suggest
from covmap.plan.key_types import Latitude, Longitude, Number, Section
from covmap.plan.loading import checked, load_plan
from covmap.plan.sections.stations import SiteKeys
from covmap.planner.editing.draft import FILE_KEYS, Draft, DraftFeature, Pin, free_name, merged
from covmap.planner.editing.features import editable
from covmap.planner.editing.settings import typed, with_checked_keys, with_prices_read, with_setting
from covmap.scene.masts import mast_numbers
from covmap.scene.scene import Scene
from covmap.tables.columns import squashed
from covmap.tables.network.gateways import Site

Name = Annotated[str, Field(max_length=200)]
Value = Name | bool | Number | None
Values = dict[Name, Value]
Edited = tuple[Draft, str]
"""The next draft, and a description of the change."""

_DRAWINGS: dict[str, tuple[str, int, dict[str, str]]] = {
    "field": ("fields", 2, {}),
    "sensor": ("fields", 0, {}),
    "hedge": ("obstacles", 1, {"class": "hedge"}),
    "wood": ("obstacles", 2, {"class": "forest"}),
    "building": ("obstacles", 2, {"class": "barn"}),
    "mast area": ("allowed", 2, {}),
    "mains area": ("mains", 2, {}),
}
"""The kind of feature, its dimension and its columns."""
_NUMBER_COLUMNS = ("canopy_m", "width_m")
_HUB_HEIGHT_M = 6.0


@dataclass(frozen=True)
class EditContext:
    draft: Draft
    scene: Scene | None
    sites: Mapping[int, Site]
    """By pin id. Both are of the last draft that was mapped."""


class Change(Protocol):
    def apply(self, context: EditContext) -> Edited: ...


class Edit(Section):
    """A change as a request gives it."""

    def apply(self, context: EditContext) -> Edited:
        raise NotImplementedError


class AddSite(Edit):
    lat: Value
    lon: Value

    def apply(self, context: EditContext) -> Edited:
        draft = context.draft
        keys = _site_keys({"lat": self.lat, "lon": self.lon, "status": "new"})
        keys = merged(keys, {"cost": _listed_price(draft, keys)})
        if twins := [pin.name for pin in draft.pins if merged(pin.keys, {"name": None}) == keys]:
            raise InputError(f"{twins[0]} stands there already.")
        draft = draft.with_new_sites([keys])
        return draft, f"Added {draft.pins[-1].name}"


class AddTypedSite(Edit):
    text: Name

    def apply(self, context: EditContext) -> Edited:
        lat, lon = typed_place(self.text)
        return AddSite(lat=lat, lon=lon).apply(context)


class MoveSite(Edit):
    id: int
    lat: Latitude
    lon: Longitude

    def apply(self, context: EditContext) -> Edited:
        pins = moved_mast(context, self.id, self.lat, self.lon)
        return context.draft.with_pins(pins), f"Moved {context.draft.pin(self.id).name}"


class SnapSite(Edit):
    id: int
    within_m: Annotated[Number, Field(ge=10, le=3000)] = 300

    def apply(self, context: EditContext) -> Edited:
        pin, scene = context.draft.pin(self.id), context.scene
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


class ChangeSite(Edit):
    id: int
    keys: Values

    def apply(self, context: EditContext) -> Edited:
        draft, keys = with_prices_read(context.draft, self.keys)
        pin = draft.pin(self.id)
        if keys.get("pattern") is not None:
            raise InputError("Choose an antenna file in the page; it cannot be named by its path.")
        if "name" in keys and keys["name"] in (None, *(other.name for other in draft.pins if other is not pin)):
            raise InputError("Give each gateway a name of its own.")
        changed = _site_keys(merged(pin.keys, keys))
        if changed.get("beamwidth_deg", 360) != 360 and "beamwidth_deg" in keys:
            changed.setdefault("azimuth_deg", 0.0)
        if "cost" not in keys:
            changed = _repriced(changed, _listed_price(draft, pin.keys), _listed_price(draft, changed))
        return draft.with_pins([replace(pin, keys=changed)]), f"Changed {changed['name']}"


class SwitchSite(Edit):
    id: int
    on: bool

    def apply(self, context: EditContext) -> Edited:
        pin = context.draft.pin(self.id).changed({"enabled": None if self.on else False})
        return context.draft.with_pins([pin]), f"Switched {pin.name} {'on' if self.on else 'off'}"


class DeleteSite(Edit):
    id: int

    def apply(self, context: EditContext) -> Edited:
        pin = context.draft.pin(self.id)
        pins = tuple(other for other in context.draft.pins if other is not pin)
        return replace(context.draft, pins=pins), f"Deleted {pin.name}"


class SetKey(Edit):
    key: Name
    value: Value

    def apply(self, context: EditContext) -> Edited:
        draft = with_types_stated(context.draft) if self.key == "device.type" else context.draft
        return with_setting(draft, self.key, self.value)


class SetHub(Edit):
    """With no place, it is removed."""

    lat: Latitude | None = None
    lon: Longitude | None = None

    def apply(self, context: EditContext) -> Edited:
        if self.lat is None or self.lon is None:
            return context.draft.with_keys({"backhaul": None}), "Removed the farmhouse"
        hub = {
            "lat": self.lat,
            "lon": self.lon,
            "height_m": context.draft.get("backhaul.hub.height_m") or _HUB_HEIGHT_M,
        }
        return with_checked_keys(context.draft, {"backhaul.hub": hub}), "Marked the farmhouse"


class SetMasts(Edit):
    masts: Annotated[list[tuple[Value, Value]], Field(max_length=20)]
    """Each one's height and price. Blank rows are skipped."""

    def apply(self, context: EditContext) -> Edited:
        old, prices = with_prices_read(context.draft, {f"{i}.cost": cost for i, (_, cost) in enumerate(self.masts)})
        rows = [(typed("", height), cost) for (height, _), cost in zip(self.masts, prices.values(), strict=True)]
        rows = [row for row in rows if row != (None, None)]
        heights_m, costs = ([row[column] for row in rows if row[column] is not None] for column in (0, 1))
        if len(heights_m) < len(rows) or len(costs) not in (0, len(rows)):
            raise InputError("Give each mast a height, and either a price for each or none.")
        new = with_checked_keys(old, {"place.heights_m": heights_m or None, "place.costs": costs or None})
        listed = [(pin, _listed_price(old, pin.keys), _listed_price(new, pin.keys)) for pin in old.pins]
        pins = [replace(pin, keys=_repriced(pin.keys, before, after)) for pin, before, after in listed]
        return new.with_pins(pins), "Changed the masts on offer"


class SetQuoteItem(Edit):
    was: Values | None = None
    """None adds one."""
    keys: Values | None = None
    """None removes it."""

    def apply(self, context: EditContext) -> Edited:
        draft, keys = with_prices_read(context.draft, self.keys or {})
        items = list(draft.get("quote.items") or ())
        if self.was and self.was not in items:
            raise InputError("That price has been changed or removed meanwhile.")
        index, item = items.index(self.was) if self.was else len(items), merged({}, keys)
        items[index : index + 1] = [item] if self.keys else []
        if sum((each.get("name"), each.get("per")) == (item.get("name"), item.get("per")) for each in items) > 1:
            raise InputError(f"{item.get('name')} has a price already.")
        description = f"Priced {item.get('name')}" if self.keys else f"Removed {(self.was or {}).get('name')}"
        return with_checked_keys(draft, {"quote.items": items or None}), description


class SetDeviceType(Edit):
    was: Name | None = None
    """None adds one."""
    keys: Values | None = None
    """Those that change, with its `name`. None removes it."""

    def apply(self, context: EditContext) -> Edited:
        draft, keys = with_prices_read(context.draft, self.keys or {})
        types, name = dict(draft.get("device_types") or {}), keys.pop("name", None)
        if self.was and self.was not in types:
            raise InputError(f"There is no device type {self.was} any more.")
        old = types.pop(self.was, {})
        if self.keys and (not name or name.casefold() in map(str.casefold, types)):
            raise InputError("Give each device type a name of its own.")
        types |= {name: merged(old, keys)} if name else {}
        changes = {"device_types": types or None}
        if self.was and self.was != name:
            draft = _with_type_renamed(draft, self.was, name)
        elif len(types) == 1 and not self.was:  # the first one is what the user expects to see
            changes["device.type"] = name
        description = f"{'Set' if name else 'Removed'} the type {name or self.was}"
        return with_named_types(with_checked_keys(draft, changes), description)


class SetCropHeight(Edit):
    crop: Name
    height_m: Value

    def apply(self, context: EditContext) -> Edited:
        crops = context.draft.get("clutter.crops") or {}
        others = {name: height_m for name, height_m in crops.items() if name.casefold() != self.crop.casefold()}
        crops = merged(others, {self.crop: typed("height_m", self.height_m)})
        return with_checked_keys(context.draft, {"clutter.crops": crops or None}), f"Changed the height of {self.crop}"


class Draw(Edit):
    points: Annotated[list[tuple[Latitude, Longitude]], Field(min_length=1, max_length=5000)]
    what: Literal[tuple(_DRAWINGS)] | None = None  # type: ignore[valid-type]
    """Default: a sensor at one point, or else a field."""
    device_type: Name | None = None

    def apply(self, context: EditContext) -> Edited:
        what, corners = self.what or ("sensor" if len(self.points) == 1 else "field"), np.round(self.points, 7)[:, ::-1]
        kind, dimension, columns = _DRAWINGS[what]
        make = (shapely.Point, shapely.LineString, shapely.Polygon)[dimension]
        shape = make(corners if dimension else corners[0]) if len(corners) > dimension else None
        if shape is None or not shape.is_valid:
            needs = (
                "two points" if dimension == 1 else "three corners or more, and an outline that does not cross itself"
            )
            raise InputError(f"A {what} needs {needs}.")
        features = editable(context.draft, kind)
        feature = with_columns(
            DraftFeature("", shape), features, merged(columns, {"device_type": self.device_type or None})
        )
        if twins := [each.name for each in features if each.shape == shape and types_of(each) == types_of(feature)]:
            raise InputError(f"{twins[0]} is there already.")
        name = free_name(None, (self.device_type or what).capitalize(), {each.name for each in features})
        return context.draft.with_features(kind, [*features, replace(feature, name=name)]), f"Added {name}"


class ChangeFeature(Edit):
    id: int
    keys: dict[Literal["name", "device_type", "crop", "class", "canopy_m", "width_m"], Value]

    def apply(self, context: EditContext) -> Edited:
        kind, old = context.draft.feature(self.id)
        features, keys = editable(context.draft, kind), {str(key): value for key, value in self.keys.items()}
        if not (name := typed("name", keys.pop("name", old.name))):
            raise InputError("Give it a name.")
        sizes = {key: typed(key, keys[key]) for key in _NUMBER_COLUMNS if key in keys}
        keys |= checked(_Sizes, sizes, old.name).model_dump(exclude_unset=True)
        new = with_columns(replace(old, name=str(name)), features, keys)
        return context.draft.with_features(kind, [new if each is old else each for each in features]), f"Changed {name}"


class _Sizes(Section):
    canopy_m: Annotated[Number, Field(gt=0, le=200)] | None = None
    width_m: Annotated[Number, Field(gt=0, le=200)] | None = None


class RemoveFeature(Edit):
    id: int

    def apply(self, context: EditContext) -> Edited:
        kind, old = context.draft.feature(self.id)
        features = [each for each in editable(context.draft, kind) if each is not old]
        return context.draft.with_features(kind, features), f"Removed {old.name}"


class RemoveAllFields(Edit):
    def apply(self, context: EditContext) -> Edited:
        return context.draft.with_features("fields", ()).with_keys({"area.fields": None}), "Removed all fields"


class RemoveFile(Edit):
    key: Literal[tuple(FILE_KEYS.values())]  # type: ignore[valid-type]
    name: Name

    def apply(self, context: EditContext) -> Edited:
        paths = [path for path in context.draft.get(self.key) or () if Path(path).name != self.name]
        return context.draft.with_keys({self.key: paths or None}), f"Removed {self.name}"


_EDITS: dict[str, type[Edit]] = {
    "add": AddSite, "add-typed": AddTypedSite, "move": MoveSite, "snap": SnapSite, "change": ChangeSite,
    "switch": SwitchSite, "delete": DeleteSite, "set": SetKey, "hub": SetHub, "masts": SetMasts, "item": SetQuoteItem,
    "type": SetDeviceType, "crop": SetCropHeight, "draw": Draw, "feature": ChangeFeature, "remove": RemoveFeature,
    "remove-all": RemoveAllFields, "remove-file": RemoveFile,
}  # fmt: skip


def edit_from(keys: dict[str, Any]) -> Edit:
    kind = str(keys.get("do"))
    if kind not in _EDITS:
        raise InputError(f"There is no change called '{kind[:40]}'. {suggest(kind[:40], _EDITS)}")
    return checked(_EDITS[kind], {key: value for key, value in keys.items() if key != "do"}, "The change")


def moved_mast(context: EditContext, pin_id: int, lat: float, lon: float) -> list[Pin]:
    """The pin at that place, and with it the other sectors of its mast."""
    pins = [pin := context.draft.pin(pin_id)]
    # Two omnis that happen to share a place must be able to part again.
    sectors = {each: site for each, site in context.sites.items() if site.gateway.antenna.has_front}
    if pin.id in sectors:
        masts = dict(zip(sectors, mast_numbers(list(sectors.values())), strict=True))
        pins = [each for each in context.draft.pins if masts.get(each.id) == masts[pin.id]]
    north, east = lat - pin.keys["lat"], lon - pin.keys["lon"]
    return [
        each.changed({"lat": round(each.keys["lat"] + north, 6), "lon": round(each.keys["lon"] + east, 6)})
        for each in pins
    ]


def typed_place(text: str) -> tuple[float, float]:
    """A latitude and a longitude in one box."""
    for separator in (r"\s*;\s*", r"\s*,\s+", r"\s*,\s*", r"(?<=[NSns])\s+", r"\s+"):
        if len(parts := re.split(separator, text.strip())) == 2:
            keys = _site_keys({"lat": parts[0], "lon": parts[1]})
            return keys["lat"], keys["lon"]
    raise InputError(f"Give a latitude and a longitude, such as 49.42, 16.55, not '{text.strip()}'.")


def column_of(feature: DraftFeature, key: str) -> Any:
    """Under whichever spelling of that heading its file has."""
    return next((cell for heading, cell in feature.columns.items() if squashed(heading) == squashed(key)), None)


def _site_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Read as in a plan, so that 49°25'N and "40 ft" are taken."""
    try:
        sites = load_plan({"sites": [dict(keys)]}).sites
    except InputError as error:  # without its place in that plan of one site
        raise InputError(re.sub(r"^The plan: |,? of site 1|site 1: ", "", str(error))) from None
    assert sites and isinstance(sites[0], SiteKeys)
    given = sites[0].given()
    return {key: given[key] for key in keys if key in given}


def _listed_price(draft: Draft, site: Mapping[str, Any]) -> float | None:
    """That of the mast on offer which has the site's height."""
    usual_m = draft.get("gateway.height_m")
    prices = dict(zip(draft.get("place.heights_m") or [usual_m], draft.get("place.costs") or (), strict=False))
    return prices.get(site.get("height_m", usual_m))


def _repriced(site: Mapping[str, Any], before: float | None, after: float | None) -> dict[str, Any]:
    """A new gateway follows the price list, unless it has a price of its own. An unlisted mast is left unpriced."""
    follows = site.get("status") == "new" and site.get("cost") == before
    return merged(site, {"cost": after} if follows else {})


def with_columns(feature: DraftFeature, others: list[DraftFeature], cells: Mapping[str, Any]) -> DraftFeature:
    """Under the headings that the others have."""
    headings = _headings_of(others)
    return replace(feature, columns={**feature.columns, **{headings.get(squashed(k), k): cells[k] for k in cells}})


def types_of(feature: DraftFeature) -> list[str]:
    return [name for each in str(column_of(feature, "device_type") or "").split(";") if (name := each.strip())]


def with_named_types(draft: Draft, description: str) -> Edited:
    """Once a plan has types, it must have all that its fields name. Those that it lacks are added blank."""
    types = draft.get("device_types") or {}
    named = {name.casefold(): name for each in draft.features.get("fields", ()) for name in types_of(each)}
    lacking = [name for folded, name in named.items() if types and folded not in map(str.casefold, types)]
    if not lacking:
        return draft, description
    draft = with_checked_keys(draft, {"device_types": types | {name: {} for name in lacking}})
    return draft, f"{description}, and added {listing(lacking)} as types that are still to be described"


def with_types_stated(draft: Draft) -> Draft:
    """Fields with no type have the map's. Stating it keeps them as they are when the map shows another."""
    fields, name = draft.features.get("fields", ()), draft.get("device.type")
    if not name or all(map(types_of, fields)):
        return draft
    heading = _headings_of(fields).get("devicetype", "device_type")
    stated = [each if types_of(each) else replace(each, columns={**each.columns, heading: name}) for each in fields]
    return draft.with_features("fields", stated)


def _headings_of(features: Sequence[DraftFeature]) -> dict[str, str]:
    return {squashed(heading): heading for heading in {heading for each in features for heading in each.columns}}


def _with_type_renamed(draft: Draft, old: str, new: str | None) -> Draft:
    """Wherever it is named. One that is still in use cannot be removed."""

    def renamed(name: Any) -> Any:
        return new if str(name).casefold() == old.casefold() else name

    fields, items = editable(draft, "fields"), draft.get("quote.items") or ()
    users = [i for i, each in enumerate(fields) if types_of(each) != list(map(renamed, types_of(each)))]
    names = [*(fields[i].name for i in users), *(item["name"] for item in items if item["per"] == old)]
    if new is None and names:
        raise InputError(f"The type {old} is still used by {listing(names)}.")
    for i in users:
        fields[i] = with_columns(fields[i], [fields[i]], {"device_type": ";".join(map(renamed, types_of(fields[i])))})
    items = [item | {"per": renamed(item["per"])} for item in items]
    changes = {"quote.items": items or None, "device.type": renamed(draft.get("device.type"))}
    return draft.with_features("fields", fields).with_keys(changes)
