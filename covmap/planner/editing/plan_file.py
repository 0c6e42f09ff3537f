"""The plan on disk: opening it as a draft, noticing that it has changed, and saving a draft to it."""

import math
import os
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

from covmap.errors import InputError, SilentWarningLog
from covmap.export.folders.staging import write_files
from covmap.plan.loading import load_plan
from covmap.plan.paths import path_from, path_in
from covmap.plan.schema import Plan
from covmap.plan.sections.stations import GatewayKeys
from covmap.plan.toml_text import parse_toml
from covmap.planner.editing.draft import Draft, Pin, ScratchFolder
from covmap.planner.editing.plan_text import OFF_KEY, SiteChange, edited, with_off_sites
from covmap.scene.radio_setup import radio_of
from covmap.tables.mapping import sites_table
from covmap.tables.network.sites import prices_in, sites_in
from covmap.tables.table import Table
from covmap.text import decode, read_bytes

_NEW_TEXT = "# Open it in the planner with `covmap serve`, or map it with `covmap run`.\nformat_version = 1\n"
_NEW_KEYS = {"terrain.dem": ["auto"], "area.radius_km": 10.0, "area.resolution_m": 30.0, "gateway.height_m": 15.0}


class ChangedOnDisk(InputError):
    pass


class PlanFile:
    def __init__(self, path: Path, scratch: ScratchFolder, dem: list[str] | None = None) -> None:
        """The file need not exist. `dem` replaces its terrain."""
        self.path, self._scratch = path.absolute(), scratch
        self._data = self._on_disk()
        self._base = load_plan(self.path) if self._data is not None else load_plan({"format_version": 1})
        self.warnings = SilentWarningLog()
        sections = self._base.model_dump(exclude={"sites"}, exclude_unset=True, exclude_none=True)
        self._currency: str | None = None
        self.saved = with_currency(Draft(sections, self._pins()), self._currency)
        """What the file holds."""
        self._sites_file = self._base.sites if isinstance(self._base.sites, str) else None
        self._own_fields: tuple[Path, bytes] | None = None
        self._stamps = self._table_stamps()
        self.opened = self.saved.with_keys(_NEW_KEYS) if self._data is None else self.saved
        if dem:
            self.opened = self.opened.with_keys({"terrain.dem": path_in(Path.cwd(), "terrain.dem", dem)})

    def is_unsaved(self, draft: Draft) -> bool:
        return draft != (self.opened if self._data is None else self.saved)

    def file_left_by(self, draft: Draft) -> str | None:
        """The name of the sites file that the plan would no longer read once the draft was saved."""
        return Path(self._sites_file).name if self._sites_file and draft.pins != self.saved.pins else None

    def plan_of(self, draft: Draft) -> Plan:
        """What `covmap run` would read if the draft were saved."""
        return load_plan({**draft.sections, "sites": [dict(pin.keys) for pin in draft.pins_on] or None})

    def has_changed_on_disk(self) -> bool:
        return self._on_disk() != self._data or self._table_stamps() != self._stamps

    def save(self, draft: Draft, overwrite: bool = False) -> str:
        """Returns what to tell the user."""
        messages, theirs = [f"Saved {self.path.name}."], self._on_disk()
        files, are_tables_stale = dict[str, bytes](), self._table_stamps() != self._stamps
        if theirs not in (self._data, None):
            if not overwrite:
                raise ChangedOnDisk(f"{self.path.name} has changed on disk since it was opened.")
            backup = self._free_path(f"{self.path.stem}-before.toml")
            files[backup.name] = theirs or b""
            messages.append(f"The version from disk is kept as {backup.name}.")
        data, attached = self._rendered(draft, reuse_fields=True)
        real = self.path.resolve()  # a link stays a link
        if real.parent == self.path.parent.resolve():
            self._write(real, data, files | attached)
        else:
            write_files(self.path.parent, files | attached)
            self._write(real, data, {})
        if left := self.file_left_by(draft):
            messages.append(f"The gateways now stand in the plan; {left} is left as it was.")
            self._sites_file = None
        for name, content in attached.items():
            messages.append(f"Beside it is {name}.")
            if name.endswith(".geojson"):
                self._own_fields = self.path.parent / name, content
        self._data, self.saved = data, draft
        self._stamps = [None] if are_tables_stale else self._table_stamps()
        return " ".join(messages)

    def save_copy(self, draft: Draft) -> Path:
        """Beside the plan, under a name that is free."""
        data, attached = self._rendered(draft, reuse_fields=False)
        path = self._free_path(f"{self.path.stem}-unsaved.toml")
        self._write(path, data, attached)
        return path

    def _write(self, path: Path, data: bytes, beside: Mapping[str, bytes]) -> None:
        mode = path.stat().st_mode if path.exists() else None
        if mode is not None and not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only.")
        write_files(path.parent, {**beside, path.name: data})
        if mode is not None:
            path.chmod(mode)

    def _rendered(self, draft: Draft, reuse_fields: bool) -> tuple[bytes, dict[str, bytes]]:
        """The plan's new bytes, and the files that must come with it."""
        attached: dict[str, bytes] = {}

        def written(key: str, value: Any) -> Any:
            if isinstance(value, list):
                return written(key, value[0]) if len(value) == 1 else [written(key, each) for each in value]
            if key not in ("fields", "dem", "pattern") or value is None or not Path(value).is_absolute():
                return value
            path = Path(value)
            if self._scratch.holds(path):
                content, own = path.read_bytes(), self._own_fields
                if key == "fields" and reuse_fields and own and own[0].is_file() and own[0].read_bytes() == own[1]:
                    path = own[0]
                else:
                    name = f"{self.path.stem}-fields.geojson" if key == "fields" else path.name
                    path = self._free_path(name, content, attached)
                attached[path.name] = content
            folder = self.path.parent
            return Path(os.path.relpath(path, folder) if path.is_relative_to(folder.parent) else path).as_posix()

        def changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
            return {key: written(key, new.get(key)) for key in {**new, **old} if old.get(key) != new.get(key)}

        old, new = self.saved.sections, draft.sections
        keys = {
            name: changes(old.get(name, {}), new[name]) if name in new else None
            for name in {**old, **new}
            if old.get(name) != new.get(name) and isinstance(new.get(name, {}), dict)
        }
        sites = None
        if draft.pins != self.saved.pins:
            if self._sites_file and self._currency:  # it stood in a heading of that file
                keys["place"] = {**(keys.get("place") or {}), "currency": draft.get("place.currency")}
            places = {} if self._sites_file else {pin.id: i for i, pin in enumerate(self.saved.pins)}
            is_same_list = [(pin.id, pin.is_on) for pin in draft.pins] == [
                (pin.id, pin.is_on) for pin in self.saved.pins
            ]
            sites = []
            for pin in draft.pins:
                place = places.get(pin.id)
                own = changes({} if place is None else self.saved.pins[place].keys, pin.keys)
                if pin.name.startswith(("site-", "off-")) and not is_same_list:  # it was named by its place
                    own["name"] = pin.name
                sites.append(SiteChange(place, own, pin.is_on))
        text = edited(self._text(), keys, sites)
        self._check(text, draft)
        return text.replace("\n", "\r\n" if b"\r\n" in (self._data or b"") else "\n").encode(), attached

    def _check(self, text: str, draft: Draft) -> None:
        """Against a layout that the editing did not foresee."""
        keys = parse_toml(text, "The saved plan")[0]
        found, wanted = load_plan(keys), self.plan_of(draft)
        same = (found.radio, found.device) == (wanted.radio, wanted.device)
        if not isinstance(found.sites, str):
            same &= [(site.lat, site.lon) for site in found.sites or ()] == [
                (pin.keys["lat"], pin.keys["lon"]) for pin in draft.pins_on
            ]
        if not same:
            raise InputError(f"The layout of {self.path.name} cannot be kept, so it was left as it is.")

    def _pins(self) -> tuple[Pin, ...]:
        if isinstance(self._base.sites, str):
            table = sites_table(self._base.sites, self._base, self.warnings)
            self._currency = prices_in(table)[1]
            return tuple(map(Pin, site_keys_in(table, self._base, Path(self._base.sites).parent)))
        on, pins = enumerate(self._base.sites or (), 1), list[Pin]()
        site: Any
        for keys in parse_toml(with_off_sites(self._text()), str(self.path))[1].get("sites", ()):
            if is_off := keys.pop(OFF_KEY, False):
                pattern = {"pattern": path_from(self.path.parent, keys["pattern"])} if "pattern" in keys else {}
                alone: Any = load_plan({"sites": [keys | pattern]}).sites
                name, site = f"off-{len(pins) + 1}", alone[0]
            else:
                number, site = next(on)
                name = f"site-{number}"
            pins.append(Pin({"name": name, **site.given()}, is_on=not is_off))
        return tuple(pins)

    def _text(self) -> str:
        return _NEW_TEXT if self._data is None else decode(self._data, str(self.path))

    def _on_disk(self) -> bytes | None:
        return read_bytes(self.path) if self.path.exists() else None

    def _table_stamps(self) -> list[object]:
        paths = [Path(path) for path in (self._sites_file, self.saved.get("area.fields")) if path]
        return [path.exists() and (path.stat().st_mtime_ns, path.stat().st_size) for path in paths]

    def _free_path(self, name: str, content: bytes | None = None, coming: Mapping[str, bytes] | None = None) -> Path:
        """In the plan's folder. A file that holds `content` already will do."""
        first = self.path.parent / name
        for number in count(1):
            path = first if number == 1 else first.with_stem(f"{first.stem}-{number}")
            is_free = not os.path.lexists(path) or (path.is_file() and path.read_bytes() == content)
            if is_free and (coming or {}).get(path.name, content) == content:
                break
        return path


def with_currency(draft: Draft, currency: str | None) -> Draft:
    """The plan's own comes first."""
    return draft.with_keys({"place.currency": draft.get("place.currency") or currency})


def site_keys_in(table: Table, plan: Plan, folder: Path) -> list[dict[str, Any]]:
    """Each row's own keys, so that what it leaves blank goes on following the plan."""
    sites = sites_in(table, plan, radio_of(plan, SilentWarningLog()).gateway, folder)
    numbers = {key: table.numbers(key) for key in GatewayKeys.model_fields if key != "pattern"}
    return [
        {"name": site.name, "lat": site.lat, "lon": site.lon}
        | {key: float(values[i]) for key, values in numbers.items() if not math.isnan(values[i])}
        | ({"pattern": path_from(folder, pattern)} if pattern else {})
        | ({"ids": list(site.ids)} if site.ids else {})
        | {key: value for key, value in price.items() if value is not None}
        for i, (site, pattern, price) in enumerate(zip(sites, table.texts("pattern"), prices_in(table)[0], strict=True))
    ]
