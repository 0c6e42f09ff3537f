"""Finding the table among the files of a folder or an unpacked archive."""

import re
from enum import IntEnum
from pathlib import Path

from covmap.errors import InputError, WarningLog, listing
from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import names_a_place
from covmap.tables.formats import isoxml, kinds
from covmap.tables.formats.archives import files_beside, files_in, is_archive
from covmap.tables.formats.delimited import is_splat_site
from covmap.tables.formats.rows import ROWS_SEARCHED_FOR_HEADINGS, chosen_part, named_part
from covmap.tables.formats.workbooks import COMPOUND_FILE_MARK
from covmap.text import read_bytes

_MAIN_ENDINGS = {
    **dict.fromkeys(kinds.SHAPEFILE.parts, ".shp"),
    **dict.fromkeys((".map", ".id", ".dat"), ".tab"),
    ".mid": ".mif",
}


class _Rank(IntEnum):
    """How likely a file is to be the one meant, likeliest first."""

    LAYER = 0
    MARKUP = 1
    OTHER_VECTOR = 2
    PLACES = 3
    SPLAT_SITE = 4
    CSV = 5
    PACKED = 6
    JSON = 7
    TEXT = 8


def main_file(path: Path) -> Path:
    """Any part of a shapefile, a MapInfo table or a geodatabase stands for the whole."""
    if re.fullmatch(r"gdb|a[0-9a-f]{8}\.gdb\w+", path.name.lower()):
        return files_beside(path).get(kinds.GEODATABASE_CATALOGUE, path)
    if ending := _MAIN_ENDINGS.get(path.suffix.lower()):
        for main in (path.with_suffix(ending), path.with_suffix(ending.upper())):
            if main.is_file() and kinds.marked_format(read_bytes(main, first=kinds.SNIFFED_BYTES)):
                return main
    return path


def chosen_files(folder: Path, source: str, keys: TableKeys, warnings: WarningLog) -> list[tuple[Path, str]]:
    """Each with its name for messages. There is one, unless they are SPLAT! sites, which have a file each."""
    files = files_in(folder, source)
    ranks = {file: rank for file in files if (rank := _rank(file, keys)) is not None}
    if not ranks:
        names = listing(file.name for file in files) or "it is empty"
        raise InputError(f"{source} holds no table that covmap reads ({names}). Use CSV, .xlsx or a GeoPackage.")
    best = min(ranks.values())
    likeliest = _labelled([file for file, rank in ranks.items() if rank == best], folder)
    others = _labelled([file for file, rank in ranks.items() if rank != best], folder)
    if name := named_part([*others, *likeliest], keys.layer):
        chosen = (others | likeliest)[name]
    elif best == _Rank.SPLAT_SITE:
        return [(file, f"{source}, {file.name}") for file in likeliest.values()]
    else:
        main = [label for label, file in likeliest.items() if file == folder / "doc.kml"]  # of a KMZ
        if main and b"Placemark" not in read_bytes(folder / "doc.kml"):  # GDAL's only links to a file for each layer
            main = [label for label in likeliest if label not in main]
        chosen = likeliest[chosen_part(source, "layer", list(likeliest), main, keys.layer)]
        if passed := [name for name, file in others.items() if ranks[file] <= _Rank.PACKED and name not in likeliest]:
            warnings.warn(
                "file-chosen",
                f"{source}: {_shown(chosen).name} is read, not {listing(passed)}. tables.layer can name one.",
            )
    is_alone = len(likeliest) == 1 and ranks[chosen] == best
    return [(chosen, source if is_alone else f"{source}, {_shown(chosen).relative_to(folder).as_posix()}")]


def _shown(file: Path) -> Path:
    return file.parent if file.name.lower() == kinds.GEODATABASE_CATALOGUE else file


def _labelled(files: list[Path], folder: Path) -> dict[str, Path]:
    by_stem = {_shown(file).stem: file for file in files}
    return by_stem if len(by_stem) == len(files) else {_shown(f).relative_to(folder).as_posix(): f for f in files}


def _rank(file: Path, keys: TableKeys) -> _Rank | None:
    if file.name.lower() == kinds.GEODATABASE_CATALOGUE:
        return _Rank.OTHER_VECTOR
    if file.suffix.lower() == ".shx" or main_file(file) != file:  # an index begins like its shapefile
        return None
    start = read_bytes(file, first=kinds.SNIFFED_BYTES)
    if form := kinds.marked_format(start):
        return _Rank.LAYER if form in (kinds.SHAPEFILE, kinds.GEOPACKAGE) else _Rank.OTHER_VECTOR
    if is_archive(start) or start.startswith(COMPOUND_FILE_MARK):
        is_document = re.search(rb"word/|ppt/|opendocument\.text", start) or file.name.lower() == "thumbs.db"
        return None if is_document else _Rank.PACKED
    is_wide = start.startswith((b"\xff\xfe", b"\xfe\xff")) or start[1:40:2] == bytes(20)
    text = (start.replace(b"\0", b"") if is_wide else start).lstrip(b"\xef\xbb\xbf\xff\xfe").decode(errors="replace")
    if not text.strip() or "\0" in text.rstrip("\0"):
        return None
    return _rank_of_text(text.replace("\r\n", "\n").replace("\r", "\n"), file.suffix.lower(), keys)


def _rank_of_text(text: str, ending: str, keys: TableKeys) -> _Rank | None:
    if kinds.is_json(text):
        if re.search(r'"type"\s*:\s*"(Feature(Collection)?|(Multi)?Polygon)"', text) or ending == ".geojson":
            return _Rank.MARKUP
        return _Rank.OTHER_VECTOR if kinds.json_format(text) else _Rank.JSON
    if (root := kinds.xml_root(text)) is not None:
        if root in kinds.OWN_XML_ROOTS:
            return _Rank.MARKUP
        return _Rank.OTHER_VECTOR if root == isoxml.ROOTS[0] or kinds.xml_format(root, text) else None
    if is_splat_site(text):
        return _Rank.SPLAT_SITE
    lines = text.split("\n")[:ROWS_SEARCHED_FOR_HEADINGS]
    rows = [[cell.strip('" ') for cell in re.split(r"[,;\t|]", line[:5000])] for line in lines]
    # A read-me may name the columns too, but no row of figures follows that.
    if any(names_a_place(row, keys) and re.search(r"\d", line) for row, line in zip(rows, lines[1:], strict=False)):
        return _Rank.PLACES
    return _Rank.CSV if ending in (".csv", ".tsv") else _Rank.TEXT
