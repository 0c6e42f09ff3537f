"""Finding the rasters among the files, folders, archives and globs that a plan names."""

import glob
import os
import re
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from pyproj import CRS

from covmap.errors import InputError, listing
from covmap.terrain.rasters.archives import ARCHIVE_ENDINGS, Stored, contents
from covmap.terrain.rasters.formats import NotARaster, StoredRaster
from covmap.terrain.rasters.headers import header_of, shows_a_raster

_RASTER_ENDINGS = (
    *(".hgt", ".tif", ".tiff", ".gtiff", ".asc", ".dt0", ".dt1", ".dt2", ".dem", ".img", ".bil", ".bsq", ".flt"),
    *(".vrt", ".nc", ".grd", ".xyz", ".jp2", ".gpkg", ".bt", ".sdat", ".ter", ".hf2", ".ers", ".bag", "hdr.adf"),
)
_SIDECAR_ENDINGS = (".ovr", ".aux", ".msk", ".rrd", ".bak", ".part", ".crdownload", ".tmp", "~")
"""Rasters by their content, but copies or parts of another."""
_PROVIDERS_COMPANION = re.compile(r"_(num|msk|stk|edm|flm|hem|wbm|acm|src|ql|ql_\w+|inputquality)\.\w+$", re.IGNORECASE)


def find_rasters(
    patterns: Sequence[str],
    what: str = "terrain",
    crs: CRS | None = None,
    choose: Callable[[list[StoredRaster]], list[StoredRaster]] = list,
) -> list[StoredRaster]:
    """The rasters in files, folders and globs, in a fixed order.

    `crs` is for files that have none. `choose` picks among the rasters of a folder, glob or archive.
    """
    crs_key = None if what == "land-cover" else "terrain.crs"
    rasters: dict[str, StoredRaster] = {}
    for pattern in patterns:
        named: list[StoredRaster] = []
        met: list[StoredRaster] = []
        passed_over, reasons = [], []
        for stored, is_named in _candidates(pattern):
            try:
                raster = header_of(stored, crs, crs_key)
            except InputError as error:
                # A table of points or an article's figure may lie in the folder, but a broken tile is an error.
                if is_named or (_has_raster_ending(stored.name) and not isinstance(error, NotARaster)):
                    raise
                passed_over.append(stored.name)
                reasons.append(str(error))
                continue
            passed_over.append(stored.name)
            if not raster.is_result and (is_named or not raster.is_picture):
                (named if is_named else met).append(raster)
        found = named + choose(met)
        if not found:
            others = f" These seem to be something else: {listing(passed_over)}." if passed_over else ""
            if paths_matching(pattern) and not passed_over:
                reasons = ["If one is there, unpack it from any archive and name the file itself."]
            raise InputError(f"There is no {what} file at {pattern}.{others} {' '.join(reasons[:1])}".strip())
        # A VRT repeats the tiles beside it, and may fill the gaps between them with 0.
        for raster in sorted(found, key=lambda raster: raster.driver == "VRT"):
            rasters.setdefault(raster.path, raster)
    return list(rasters.values())


def paths_matching(pattern: str) -> list[Path]:
    """The path itself, or a glob's matches. Folders that exist are taken as they are spelt, such as `Farm [2]`."""
    named = Path(pattern)
    root = next((path for path in (named, *named.parents) if os.path.exists(path)), None)  # noqa: PTH110
    if root is None or root == named:
        return [named] if root else []
    return sorted(root / each for each in glob.glob(str(named.relative_to(root)), root_dir=root, recursive=True))  # noqa: PTH207


def _candidates(pattern: str) -> Iterator[tuple[Stored, bool]]:
    """Each file that may be a raster, and whether the pattern names that very file."""
    named = Path(pattern)
    own_ending = (named.suffix.lower(),) if named.suffix and not os.path.exists(named) else ()  # noqa: PTH110
    for match in paths_matching(pattern):
        for path in _files_in(match, set()) if match.is_dir() else [match]:
            name = path.name.lower()
            is_announced = path == named or _has_raster_ending(name) or name.endswith(ARCHIVE_ENDINGS + own_ending)
            try:
                inside = contents(path) if is_announced or path.is_file() else []
            except InputError:
                if is_announced:
                    raise
                continue
            for stored in inside:
                if path == named and not stored.is_in_bundle:
                    yield stored, True
                elif stored.is_archive and _may_be_raster(stored, stored.name.rpartition(".")[0]):
                    raise InputError(f"{path} holds another archive, {stored.name}. Unpack the outer one.")
                elif _may_be_raster(stored, stored.name, () if stored.is_in_bundle else own_ending):
                    yield stored, False
                elif not stored.packing and name.endswith(ARCHIVE_ENDINGS):
                    raise InputError(f"Cannot read {path}: it is no archive. If it is a download, fetch it again.")


def _files_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen:  # a link may lead back up
        return
    seen.add(folder.resolve())
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}.") from None
    yield from (entry for entry in entries if not entry.is_dir())
    for entry in filter(Path.is_dir, entries):
        yield from _files_in(entry, seen)


def _has_raster_ending(name: str) -> bool:
    return name.lower().endswith(_RASTER_ENDINGS)


def _may_be_raster(stored: Stored, name: str, more_endings: tuple[str, ...] = ()) -> bool:
    """By its content, or else by its ending: some formats are bare numbers, and a broken tile must be noticed."""
    is_hidden = name.startswith(".")  # macOS leaves a ._ twin of every file
    if is_hidden or name.lower().endswith(_SIDECAR_ENDINGS) or _PROVIDERS_COMPANION.search(name):
        return False
    if stored.head.startswith(b"SQLite format 3"):
        return not stored.packing and _is_raster_package(stored.file)
    return name.lower().endswith(_RASTER_ENDINGS + more_endings) or shows_a_raster(stored)


def _is_raster_package(path: Path) -> bool:
    address = f"{path.absolute().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as package:
        kinds = {kind for (kind,) in package.execute("SELECT data_type FROM gpkg_contents")}
        return bool(kinds & {"tiles", "2d-gridded-coverage"})
    return path.suffix.lower() == ".gpkg"  # a damaged one, which reading will report
