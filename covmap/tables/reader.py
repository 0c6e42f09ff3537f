"""The one reader for tables of sites, points and fields. A file's content decides its format, not its name."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely

from covmap.errors import InputError, WarningLog, listing
from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import distinct, heading_called
from covmap.tables.formats import isoxml, kinds
from covmap.tables.formats.archives import ZIP_MARK, files_beside, files_in, is_archive, open_archive, unpacked
from covmap.tables.formats.delimited import is_splat_site, read_delimited, read_splat_sites
from covmap.tables.formats.folders import chosen_files, main_file
from covmap.tables.formats.gis_files import parts_of, read_gis_file
from covmap.tables.formats.json_tables import read_json
from covmap.tables.formats.workbooks import COMPOUND_FILE_MARK, is_other_workbook, read_other_workbook, read_workbook
from covmap.tables.formats.xml_tables import decoded, read_xml
from covmap.tables.positions import with_shapes, with_whole_coordinates
from covmap.tables.table import Table
from covmap.text import read_bytes
from covmap.units import plain, text_of, yes_or_no

Holds = Literal["points", "areas", "shapes"] | None
_DEEPEST_PACKING = 4


def read_table(
    path: Path, keys: TableKeys, warnings: WarningLog, *, holds: Holds = None, lenient: bool = False, source: str = ""
) -> Table:
    """From a file, an archive, a folder, or a frame that the plan holds.

    `holds` picks from a file that has both points and other shapes. `lenient` empties a row that cannot be read.
    `source` is the file's name in messages, if `path` is an unpacked copy.
    """
    reader, frame = _Reader(keys, warnings, holds, lenient), keys.frames.get(str(path))
    table = reader.read(path, source or str(path)) if frame is None else reader.parse(frame, path, str(path))
    return with_whole_coordinates(rows_wanted(_only(holds, table)))


def table_of(
    source: Any, keys: TableKeys, warnings: WarningLog, *, holds: Holds = None, lenient: bool = False
) -> Table:
    """From a file, or from a (Geo)DataFrame, whose points and other shapes are all kept."""
    if not hasattr(source, "columns"):
        return read_table(Path(source), keys, warnings, holds=holds, lenient=lenient)
    check_shape("The data frame", *source.shape)
    drawn = getattr(source, "active_geometry_name", None)
    frame = source if drawn is None else source.drop(columns=drawn)
    texts = ([text_of(cell) for cell in column.tolist()] for _, column in frame.items())
    columns = dict(zip(distinct(map(str, frame.columns)), texts, strict=True))
    name = "The fields" if holds == "areas" else "The points"
    table = Table(name, columns, list(range(1, len(source) + 1)), keys, warnings)
    table = table if drawn is None else with_shapes(table, source.geometry.to_numpy(), source.crs)
    return with_whole_coordinates(rows_wanted(table))


def rows_wanted(table: Table) -> Table:
    """Those that meet [tables.where]. An empty list lets every row pass."""
    for name, wanted in table.keys.conditions().items():
        heading = heading_called([name], list(table.columns))
        if not heading or not wanted or not len(table):
            continue
        cells = table.columns[heading]
        meeting = [{cell for cell in set(cells) if _is_equal(cell, value)} for value in wanted]
        if absent := [repr(value) for value, found in zip(wanted, meeting, strict=True) if not found]:
            present = listing((repr(cell[:60]) for cell in dict.fromkeys(cells)), most=12)
            lack = f"{table.source}: tables.where asks for {listing(absent)} in '{heading}', which has only {present}."
            if not any(meeting):
                raise InputError(f"{lack} If the line is for one table, put it under [tables.where.sites] or the like.")
            table.warnings.warn("unused-setting", lack)
        kept = set().union(*meeting)
        table = table.subset(index for index, cell in enumerate(cells) if cell in kept)
    return table


def _is_equal(cell: str, value: Any) -> bool:
    """Letter case does not count, nor how a number or a yes is written."""
    with suppress(ValueError):
        if isinstance(value, bool):
            return yes_or_no(cell) is value
        if float(cell.replace(",", ".")) == float(value) and abs(float(value)) < 2**53:
            return True
    return plain(cell) == plain(text_of(value))


def files_of(path: Path) -> list[Path]:
    """Every file that reading `path` as a table may depend on."""
    if path.is_dir():
        return files_in(path, str(path))
    if not path.is_file():
        return []
    path = main_file(path)
    start = read_bytes(path, first=kinds.SNIFFED_BYTES)
    if form := _gis_format(path, start):
        return list(parts_of(path, form).values())
    if isoxml.ROOTS[0].encode() in start:
        return [path, *(file for name, file in files_beside(path).items() if name.endswith(".xml") and file != path)]
    return [path]


def _gis_format(path: Path, start: bytes) -> kinds.GisFormat | None:
    return kinds.GEODATABASE if path.name.lower() == kinds.GEODATABASE_CATALOGUE else kinds.marked_format(start)


@dataclass(frozen=True)
class _Reader:
    """In its methods `source` is what the user calls the file, since `path` may be an unpacked copy."""

    keys: TableKeys
    warnings: WarningLog
    holds: Holds
    lenient: bool

    def read(self, path: Path, source: str, depth: int = 0) -> Table:
        if path.is_dir():
            return self._folder(path, source, depth)
        path = main_file(path)
        start = read_bytes(path, first=kinds.SNIFFED_BYTES)
        if form := _gis_format(path, start):
            return read_gis_file(path, form, source, self.keys, self.warnings, self.holds)
        if start.startswith(COMPOUND_FILE_MARK):
            return read_other_workbook(path, source, None, self.keys, self.warnings, self.lenient)
        if start.startswith(ZIP_MARK):
            with open_archive(path, source) as archive:
                if "xl/workbook.xml" in archive.namelist():
                    return read_workbook(path, source, archive, self.keys, self.warnings, self.lenient)
                if is_other_workbook(archive):
                    return read_other_workbook(path, source, archive, self.keys, self.warnings, self.lenient)
        if not is_archive(start):
            kinds.refuse_unread(source, start)
            return self.parse(decoded(source, read_bytes(path), self.keys, self.warnings), path, source)
        if depth == _DEEPEST_PACKING:
            raise InputError(f"{source} has archives within archives, too many deep. Unpack it.")
        with unpacked(path, source) as content:
            return self.read(content, source, depth + 1)

    def _folder(self, folder: Path, source: str, depth: int) -> Table:
        chosen = chosen_files(folder, source, self.keys, self.warnings)
        if len(chosen) == 1:
            return self.read(*chosen[0], depth)
        texts = [decoded(name, read_bytes(path), self.keys, self.warnings) for path, name in chosen]
        return read_splat_sites(source, texts, self.keys, self.warnings)

    def parse(self, text: str, path: Path, source: str) -> Table:
        keys, warnings = self.keys, self.warnings
        text = re.sub(r"\A(//.*\n)+", lambda comments: "\n" * comments[0].count("\n"), text, count=1)
        if kinds.is_json(text):
            if form := kinds.json_format(text):
                return read_gis_file(text, form, source, keys, warnings, self.holds)
            return read_json(source, text, keys, warnings, self.lenient)
        if (root := kinds.xml_root(text)) is not None:
            if root in isoxml.ROOTS:
                return isoxml.read_isoxml(path, source, text, keys, warnings)
            if form := kinds.xml_format(root, text):
                return read_gis_file(text, form, source, keys, warnings, self.holds)
            if root not in kinds.OWN_XML_ROOTS:
                kinds.refuse_pointers(source, text[: kinds.SNIFFED_BYTES].encode())
            return read_xml(source, text, keys, warnings, self.holds == "points", self.lenient)
        if is_splat_site(text) and (self.holds == "points" or path.suffix.lower() == ".qth"):
            return read_splat_sites(source, [text], keys, warnings)
        return read_delimited(source, text, keys, warnings, self.lenient)


def _only(holds: Holds, table: Table) -> Table:
    """One drawing of a farm often has both its masts and its fields."""
    if holds is None or table.shapes is None:
        return table
    dimensions = shapely.get_dimensions(table.shapes)
    wanted = np.isin(dimensions, {"points": [0], "areas": [2], "shapes": [1, 2]}[holds])
    others = ~wanted & (dimensions >= 0)
    if not wanted.any() or not others.any():
        return table
    table.warnings.warn(
        "shapes-left-out",
        f"{table.source}: only its {holds} are read here, and {others.sum():,} other shapes are left out.",
    )
    return table.subset(np.flatnonzero(~others))
