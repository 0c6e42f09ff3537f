"""A result's record: the JSON file that lists its other files, and so proves which ones covmap wrote."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, Literal

from covmap.export.folders.file_content import content_sha256, has_edits_in_journal, is_cut_short
from covmap.export.text_files import write_json

State = Literal["intact", "damaged", "unproved", "edited"]
"""Unproved: written by 0.1.0, which kept nothing by which to tell an edit."""

_RELEASED_LAYERS = ("rx_power", "margin", "bands", "los", "best_site", "site_count", "probability", "min_sf")
_RELEASED_MAP_FILES = (
    *(f"{layer}.{kind}" for layer in _RELEASED_LAYERS for kind in ("tif", "qml")),
    *("map.html", "map.png", "map.kmz", "bands.gpkg", "bands.geojson", "fields.csv", "fields.gpkg", "thumbnail.png"),
)
# Records of 0.1.0 have no hashes. Each is known by its keys, and can speak only for the files that 0.1.0 wrote.
_RELEASED = {
    "summary.json": ({"covmap_version", "covered_km2", "files"}, _RELEASED_MAP_FILES),
    "placement.json": ({"covmap_version", "gateways", "curve"}, ("sites.csv", "curve.png")),
    "calibration.json": ({"covmap_version", "verdict", "files"}, ("calibrated.toml", "report.html")),
    "link.json": ({"path_loss_parts_db", "deciding_direction"}, ("link.png",)),
}
_RELEASED_INDEX = {
    "index.csv": "survey,status,folder,sites,covered_km2,covered_fraction,unknown_km2,preset,model,environment,error,"
    "warnings\n",
    "index.html": "<h1>Coverage surveys</h1>",
}


@dataclass(frozen=True)
class Entry:
    """What a record knows of one file."""

    size_bytes: int | None = None
    sha256: str | None = None

    def state_of(self, path: Path) -> State:
        size = path.stat().st_size
        if self.sha256:
            is_same = content_sha256(path) == self.sha256
        elif self.size_bytes is not None:
            is_same = size == self.size_bytes and not has_edits_in_journal(path)
        else:
            return "unproved"
        if is_same:
            return "intact"
        return "damaged" if size < (self.size_bytes or 1) and is_cut_short(path) else "edited"


@dataclass(frozen=True)
class Record:
    keys: dict[str, Any]
    files: dict[str, Entry]
    kept: dict[str, Entry]
    """Files of an earlier result that stayed because they were this one's inputs."""
    is_edited: bool = False


def write_record(
    folder: Path, name: str, keys: Mapping[str, Any], files: Collection[str], kept: Mapping[str, str]
) -> None:
    record = {
        **keys,
        "files": list(files),
        "file_bytes": {file: (folder / file).stat().st_size for file in files},
        "file_sha256": {file: content_sha256(folder / file) for file in files},
        **({"kept_sha256": dict(kept)} if kept else {}),
    }
    write_json(folder / name, {**record, "record_sha256": _sha256_of(json.loads(json.dumps(record)))})


def read_record(path: Path) -> Record | None:
    """None unless covmap wrote it: many tools have a summary.json."""
    try:
        keys = json.loads(path.read_text("utf-8-sig")) if path.is_file() else {}
        if "format_version" not in keys:
            return None
        sizes = keys.get("file_bytes", {})
        if "record_sha256" in keys:
            files, kept = (
                {name: Entry(sizes.get(name), str(sha256)) for name, sha256 in listed.items() if _is_within(name)}
                for listed in (keys["file_sha256"], keys.get("kept_sha256", {}))
            )
            return Record(keys, files, kept, keys["record_sha256"] != _sha256_of(keys))
        marks, names = _RELEASED[path.name]
        if not marks <= keys.keys():
            return None
        return Record(keys, {name: Entry(sizes.get(name)) for name in names if name in keys.get("files", names)}, {})
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def intact_record(folder: Path, name: str) -> dict[str, Any] | None:
    """The record's keys, if it and every file that it lists are as covmap wrote them."""
    record = read_record(folder / name)
    if record is None or record.is_edited:
        return None
    try:
        is_intact = all(entry.state_of(folder / file) == "intact" for file, entry in record.files.items())
    except OSError:
        return None
    return record.keys if is_intact else None


def is_released_index(path: Path) -> bool:
    """A batch's index had no record in 0.1.0, so it is known by its heading."""
    if path.name not in _RELEASED_INDEX:
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        return _RELEASED_INDEX[path.name] in file.read(10_000)


def _sha256_of(record: Mapping[str, Any]) -> str:
    keys = {key: value for key, value in record.items() if key != "record_sha256"}
    return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()


def _is_within(name: str) -> bool:
    return all(
        path.parts and not path.anchor and ".." not in path.parts
        for path in (PurePosixPath(name), PureWindowsPath(name))
    )
