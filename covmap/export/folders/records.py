"""A result's record: the JSON file that lists its other files, and so proves which ones covmap wrote."""

import hashlib
import json
import shutil
import sqlite3
import warnings
import zipfile
from collections.abc import Collection, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any, Literal

from covmap.export.text_files import write_json

_SQLITE = b"SQLite format 3\0"
_BOOKKEEPING = ("sqlite_", "rtree_", "gpkg_contents", "gpkg_ogr_contents", "gpkg_extensions")


def content_sha256(path: Path) -> str:
    """Of the bytes; for a GeoPackage, of its tables, since QGIS changes the bytes of one that it only opens."""
    if path.suffix == ".gpkg" and (tables := _tables_sha256(path, has_journal(path))):
        return tables
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def has_journal(path: Path) -> bool:
    journal = Path(f"{path}-wal")
    return journal.is_file() and journal.stat().st_size > 0


def has_edits_in_journal(path: Path) -> bool:
    """While a GeoPackage is open, saved edits wait beside it, and the file itself is unchanged."""
    return has_journal(path) and _tables_sha256(path, True) != _tables_sha256(path, False)


def is_cut_short(path: Path) -> bool:
    """Empty, or begun in its format and broken off: damage, which holds nobody's work."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(100)
        if start.startswith(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"):
            return b"IEND" not in file.read()
    if start.startswith(b"PK\3\4"):
        return not zipfile.is_zipfile(path)
    if start.startswith(_SQLITE):
        return size < int.from_bytes(start[16:18]) * int.from_bytes(start[28:32]) and not has_journal(path)
    if start.startswith((b"II*\0", b"II+\0")) and b"GDAL_STRUCTURAL_METADATA" in start:
        return not _last_block_reads(path)
    return size == 0


def _last_block_reads(path: Path) -> bool:
    import rasterio

    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path.absolute()) as raster:
            raster.read(1, window=((raster.height - 1, raster.height), (raster.width - 1, raster.width)))
    except (OSError, rasterio.errors.RasterioError):
        return False
    return True


def _tables_sha256(path: Path, with_journal: bool) -> str | None:
    """SQLite would write while it read a journal, so it gets a copy."""
    digest = hashlib.sha256()
    with ExitStack() as stack:
        address = path.absolute().as_uri().replace("file://", "file:////", path.absolute().drive.startswith("\\\\"))
        address += "?immutable=1"
        if with_journal:
            copy = Path(stack.enter_context(TemporaryDirectory()), "copy")
            for ending in ("", "-wal"):
                shutil.copyfile(f"{path}{ending}", f"{copy}{ending}")
            address = copy.as_uri()
        try:
            database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
            tables = database.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')").fetchall()
            for name in sorted(name for (name,) in tables if not name.startswith(_BOOKKEEPING)):
                rows = database.execute('SELECT * FROM "{}"'.format(name.replace('"', '""')))
                digest.update(repr([name, *(column[0] for column in rows.description)]).encode())
                for row in rows:
                    cells = [hashlib.sha256(cell).digest() if isinstance(cell, bytes) else cell for cell in row]
                    digest.update(ascii(cells).encode())
        except sqlite3.Error:
            return None
    return digest.hexdigest() if tables else None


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
