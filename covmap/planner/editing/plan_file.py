"""The plan on disk: opening it as a draft, noticing that it has changed, and saving a draft to it or beside it."""

import hashlib
import os
import re
import secrets
import shutil
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from itertools import count
from pathlib import Path
from typing import Any

from covmap.errors import InputError, SilentWarningLog, listing
from covmap.export.folders.staging import replacing_file, write_files
from covmap.plan.loading import load_plan, plan_in_file
from covmap.plan.paths import path_in, path_slots
from covmap.plan.schema import Plan
from covmap.plan.sections.tables import TableKeys
from covmap.planner.editing.draft import FEATURE_KEYS, Draft, DraftFeature, Pin, merged
from covmap.planner.editing.features import FileStamp, check_copy, geojson_of, is_planners_copy, read_features
from covmap.planner.editing.plan_text import edited, with_off_sites
from covmap.scene.radio_setup import radio_of
from covmap.tables.mapping import sites_table
from covmap.tables.network.gateways import Site
from covmap.tables.network.sites import sites_in
from covmap.text import decode, read_bytes

SCRATCH_NAME = re.compile(r"\.covmap-planner-[0-9a-f]{12}")
_NEW_TEXT = "# Open it in the planner with `covmap serve`, or map it with `covmap run`.\nformat_version = 1\n"
_NEW_KEYS = {"terrain.dem": ["auto"], "area.radius_km": 10.0, "area.resolution_m": 30.0, "gateway.height_m": 15.0}


class ChangedOnDisk(InputError):
    pass


class ScratchFolder:
    """Files that are not saved yet. They wait in a hidden folder beside the plan, where a recovery copy finds them."""

    def __init__(self, folder: Path) -> None:
        self.root = folder.absolute() / f".covmap-planner-{secrets.token_hex(6)}"
        self.adopted: set[Path] = set()
        """Those of killed planners whose work was restored."""
        self._last: dict[str, tuple[Sequence[DraftFeature], Path]] = {}
        self._lock = threading.Lock()

    def new_folder(self, name: str | None = None) -> Path:
        folder = self.root / (name or secrets.token_hex(6))
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write in the plan's folder, {self.root.parent}: {error.strerror}.") from None
        return folder

    def file_of(self, kind: str, features: Sequence[DraftFeature], keys: TableKeys) -> Path:
        """The same features always get the same path, so that nothing is mapped again for it."""
        with self._lock:
            last, path = self._last.get(kind, ((), self.root))
            if last is not features or not path.is_file():
                content = geojson_of(kind, features, keys)
                path = self.new_folder(hashlib.sha256(content).hexdigest()[:12]) / f"{kind}.geojson"
                if not path.is_file():
                    write_files(path.parent, {path.name: content})
                if kind == "fields":
                    check_copy(path, features, keys)
                self._last[kind] = features, path
            return path

    def clear(self) -> None:
        for folder in (self.root, *self.adopted):
            shutil.rmtree(folder, ignore_errors=True)


class PlanFile:
    def __init__(self, path: Path, scratch: ScratchFolder, dem: list[str] | None = None, copy: Path | None = None):
        """The file need not exist. `dem` replaces its terrain. A `copy` beside it is read in its place."""
        self.path, self._scratch, self.warnings = path.absolute(), scratch, SilentWarningLog()
        self._data = read_bytes(copy) if copy else self._on_disk()
        self._stamps: dict[str, FileStamp] = {}
        """Of the tables that the draft holds, by "sites" or the kind of feature."""
        self._currency: str | None = None
        plan = plan_in_file(self.path, self._text().encode())
        self._keys = _keys_of(plan)
        self.saved = self._draft_of(plan)
        """What the file holds."""
        self.opened = self.saved.with_keys(_NEW_KEYS) if self._data is None else self.saved
        if dem:
            self.opened = self.opened.with_keys({"terrain.dem": path_in(Path.cwd(), "terrain.dem", dem)})

    @property
    def is_missing(self) -> bool:
        """Moved or deleted since it was read."""
        return self._data is not None and not self.path.exists()

    def is_unsaved(self, draft: Draft) -> bool:
        return draft != (self.opened if self._data is None else self.saved) or self.is_missing

    def changed_on_disk(self) -> list[str]:
        """The names of the plan and its tables, where they differ from what was read."""
        own = [self.path.name] if self._on_disk() not in (self._data, None) else []
        return own + [stamp.path.name for stamp in self._stamps.values() if stamp.is_stale]

    def file_left_by(self, draft: Draft) -> str | None:
        """The name of the sites file that the plan would no longer read once the draft was saved."""
        is_left = "sites" in self._stamps and "sites" not in self._tables_kept_by(draft)
        return self._stamps["sites"].path.name if is_left else None

    def plan_of(self, draft: Draft) -> Plan:
        """What `covmap run` would read if the draft were saved."""
        keys = self._keys_for(draft, self._tables_kept_by(draft) - {"sites"})
        return load_plan({**keys, "sites": [dict(pin.keys) for pin in draft.pins_on] or None})

    def save(self, draft: Draft, overwrite: bool = False) -> str:
        """Returns what to tell the user."""
        folder, messages, backups = self.path.parent, [f"Saved {self.path.name}."], {}
        if (changed := self.changed_on_disk()) and not overwrite:
            raise ChangedOnDisk(f"{listing(changed)} changed on disk since the plan was opened.")
        if self.path.name in changed:
            backups[free_path(folder / f"{self.path.stem}-before.toml").name] = self._on_disk() or b""
            messages.append(f"The version from disk is kept as {listing(backups)}.")
        if left := self.file_left_by(draft):
            messages.append(f"The gateways now stand in the plan; {left} is left as it was.")
        kept, attached = self._tables_kept_by(draft), _Attachments(folder, self.path.stem, self._replaceable(backups))
        data, plan = self._rendered(draft, attached.add)
        real = self.path.resolve()  # a link stays a link
        if real.exists() and not os.access(real, os.W_OK):
            raise InputError(f"{real} is read-only.")
        mode, beside = real.stat().st_mode if real.exists() else None, backups | attached.contents
        if real.parent != folder.resolve():
            write_files(folder, beside)
            beside = {}
        write_files(real.parent, {**beside, real.name: data})
        if mode is not None:
            real.chmod(mode)
        if attached.contents:
            messages.append(f"Beside it {'are' if len(attached.contents) > 1 else 'is'} {listing(attached.contents)}.")
        self._data, self._keys, self.saved = data, _keys_of(plan), draft
        written = {kind: FileStamp(path) for kind, path in attached.of_kind.items()}
        self._stamps = {kind: self._stamps[kind] for kind in kept} | written
        return " ".join(messages)

    def save_copy(self, draft: Draft, path: Path, stands_alone: bool) -> None:
        """Unless it `stands_alone`, it names unsaved files where they wait, which is quicker."""
        attached = _Attachments(path.parent, path.stem)
        # The next save may replace the plan's own copies of its shapes.
        own = [kind for kind, stamp in self._stamps.items() if stands_alone and is_planners_copy(stamp.path)]
        data, _ = self._rendered(draft, attached.add if stands_alone else lambda waiting: waiting, own, is_copy=True)
        if attached.contents:
            write_files(path.parent, attached.contents)
        with replacing_file(path) as new:  # in one step, since the planner may be killed at any time
            new.write_bytes(data)

    def _draft_of(self, plan: Plan) -> Draft:
        draft = Draft(merged(self._keys, {"sites": None}), self._pins_of(plan))
        for kind, key in FEATURE_KEYS.items():
            path, others = draft.get(key), None
            if isinstance(path, list):  # of obstacles, where only those drawn in the page are edited
                path, others = (path[-1], path[:-1]) if is_planners_copy(Path(path[-1])) else (None, None)
            if path:
                with suppress(InputError):  # the map says what is wrong with it
                    self._stamps[kind] = FileStamp(Path(path))
                    features = read_features(kind, Path(path), plan.tables, SilentWarningLog())
                    draft = draft.with_features(kind, features).with_keys({key: others or None})
        return draft

    def _pins_of(self, plan: Plan) -> tuple[Pin, ...]:
        if not isinstance(plan.sites, str):
            return tuple(Pin({"name": name, **keys}) for name, keys in _with_default_names(self._keys.get("sites", [])))
        self._stamps["sites"] = FileStamp(Path(plan.sites))
        table, gateway = sites_table(plan.sites, plan, self.warnings), radio_of(plan, SilentWarningLog()).gateway
        sites = sites_in(table, plan, gateway, Path(plan.sites).parent) if len(table) else []
        self._currency = next((site.currency for site in sites if site.currency), None)
        return tuple(Pin(stated_keys(site)) for site in sites)

    def _tables_kept_by(self, draft: Draft) -> set[str]:
        """Those whose files still hold what the draft has."""

        def held(each: Draft, kind: str) -> object:
            return each.pins if kind == "sites" else each.features.get(kind)

        return {
            kind
            for kind, stamp in self._stamps.items()
            if held(draft, kind) is not None and held(draft, kind) == held(self.saved, kind) and not stamp.is_stale
        }

    def _keys_for(self, draft: Draft, kept: Collection[str]) -> dict[str, Any]:
        """The whole plan. It names the `kept` tables' files, and copies of the other shapes."""
        tables = TableKeys(**draft.sections.get("tables", {}))
        for kind, features in draft.features.items():
            path = self._stamps[kind].path if kind in kept else self._scratch.file_of(kind, features, tables)
            key = FEATURE_KEYS[kind]
            draft = draft.with_keys({key: [*(draft.get(key) or ()), str(path)] if kind == "obstacles" else str(path)})
        if "sites" in kept:
            return {**draft.sections, "sites": str(self._stamps["sites"].path)}
        named = _with_default_names([pin.keys for pin in draft.pins])
        sites = [merged(keys, {"name": None} if keys["name"] == default else {}) for default, keys in named]
        return merged(with_currency(draft, self._currency).sections, {"sites": sites or None})

    def _rendered(
        self, draft: Draft, attach: Callable[[Path], Path], copied: Collection[str] = (), is_copy: bool = False
    ) -> tuple[bytes, Plan]:
        """The plan's new bytes, and what they read as. `attach` gives each unsaved file its lasting path."""
        keys = deepcopy(self._keys_for(draft, self._tables_kept_by(draft) - set(copied)))
        keys = _with_paths(keys, lambda path: attach(path) if SCRATCH_NAME.search(str(path)) else path)
        wanted, folder = _keys_of(load_plan(keys)), self.path.parent

        def portable(each: dict[str, Any]) -> dict[str, Any]:
            return _with_paths(deepcopy(each), lambda path: _relative(path, folder), unlist=True)

        places = {} if "sites" in self._stamps else {pin.id: i for i, pin in enumerate(self.saved.pins)}
        attempts = [(self._text(), portable(self._keys), [places.get(pin.id) for pin in draft.pins])]
        for text, old, site_places in attempts + [("", {}, [])] * is_copy:  # a copy may lose the layout
            with suppress(InputError):
                text = edited(text, old, portable(keys), site_places)
                if _keys_of(plan := plan_in_file(self.path, text.encode())) == wanted:
                    return text.replace("\n", "\r\n" if b"\r\n" in (self._data or b"") else "\n").encode(), plan
        raise InputError(f"The layout of {self.path.name} cannot be kept, so it was left as it is.")

    def _replaceable(self, backups: Mapping[str, bytes]) -> dict[str, Path]:
        """The planner's own copies of shapes, unless they have changed on disk or another plan names them."""
        paths = {kind: stamp.path for kind, stamp in self._stamps.items() if not stamp.is_stale}
        others = [read_bytes(plan) for plan in self.path.parent.glob("*.toml") if plan != self.path and plan.is_file()]
        return {
            kind: path
            for kind, path in paths.items()
            if path.parent == self.path.parent and is_planners_copy(path)
            if not any(path.name.encode() in data for data in (*others, *backups.values()))
        }

    def _text(self) -> str:
        return _NEW_TEXT if self._data is None else with_off_sites(decode(self._data, str(self.path)))

    def _on_disk(self) -> bytes | None:
        return read_bytes(self.path) if self.path.exists() else None


class _Attachments:
    """The unsaved files that must come with a plan."""

    def __init__(self, folder: Path, stem: str, replaceable: Mapping[str, Path] | None = None) -> None:
        self._folder, self._stem, self._replaceable = folder, stem, replaceable or {}
        self.contents: dict[str, bytes] = {}
        self.of_kind: dict[str, Path] = {}

    def add(self, waiting: Path) -> Path:
        is_shapes = waiting.stem in FEATURE_KEYS and is_planners_copy(waiting)
        parts = {file.name.removeprefix(waiting.stem): read_bytes(file) for file in (waiting, *sidecars_of(waiting))}

        def will_do(path: Path, content: bytes) -> bool:
            is_free = not os.path.lexists(path) or (path.is_file() and path.read_bytes() == content)
            return is_free and self.contents.get(path.name, content) == content

        path = (is_shapes and self._replaceable.get(waiting.stem)) or free_path(
            self._folder / (f"{self._stem}-" * is_shapes + waiting.name),
            lambda path: all(will_do(path.with_name(path.stem + ending), parts[ending]) for ending in parts),
        )
        self.contents |= {path.stem + ending: content for ending, content in parts.items()}
        self.of_kind |= {waiting.stem: path} if is_shapes else {}
        return path


def sidecars_of(path: Path) -> list[Path]:
    """The files that go with a raster or a shapefile."""
    endings = (".prj", ".tfw", ".wld", ".shx", ".dbf", ".cpg", f"{path.suffix}.aux.xml")
    return [file for file in path.parent.iterdir() if file.name.removeprefix(path.stem).lower() in endings]


def free_path(first: Path, will_do: Callable[[Path], bool] = lambda path: not os.path.lexists(path)) -> Path:
    """That path, or the same with a number."""
    numbered = (first if number == 1 else first.with_stem(f"{first.stem}-{number}") for number in count(1))
    return next(filter(will_do, numbered))


def with_currency(draft: Draft, currency: str | None) -> Draft:
    """The plan's own comes first."""
    return draft.with_keys({"place.currency": draft.get("place.currency") or currency})


def stated_keys(site: Site) -> dict[str, Any]:
    """Its own, so that what it leaves blank goes on following the plan."""
    assert site.stated
    return {"name": site.name} | site.stated.given() | {"name": site.name} | ({"ids": [*site.ids]} if site.ids else {})


def _keys_of(plan: Plan) -> dict[str, Any]:
    return plan.model_dump(exclude_unset=True, exclude_none=True)


def _with_default_names(sites: Sequence[Mapping[str, Any]]) -> list[tuple[str, Mapping[str, Any]]]:
    """Each with the name that it gets from its place in the list."""
    return [(f"site-{number}", keys) for number, keys in enumerate(sites, 1)]


def _with_paths(keys: dict[str, Any], change: Callable[[Path], Path], unlist: bool = False) -> dict[str, Any]:
    def changed(value: Any) -> Any:
        if isinstance(value, list):
            return changed(value[0]) if unlist and len(value) == 1 else [changed(each) for each in value]
        return change(Path(value)).as_posix() if Path(value).is_absolute() else value

    for table, key, _ in path_slots(keys):
        table[key] = changed(table[key])
    return keys


def _relative(path: Path, folder: Path) -> Path:
    return Path(os.path.relpath(path, folder)) if path.is_relative_to(folder.parent) else path
