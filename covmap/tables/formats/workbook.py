"""Workbooks in .xlsx, through openpyxl: calamine is blind to number formats and to formulas with no result."""

import io
import re
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from covmap.errors import InputError, WarningLog
from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.tables.formats.rows import ROWS_SEARCHED_FOR_HEADINGS, Row, chosen_sheet, fill_down, table_of_rows
from covmap.tables.table import Table
from covmap.text import read_bytes
from covmap.units import text_of

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
# A file that a script wrote holds formulas without their results.
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')


def read_workbook(
    path: Path, name: str, archive: zipfile.ZipFile, keys: TableKeys, warnings: WarningLog, lenient: bool
) -> Table:
    from openpyxl.reader.excel import ExcelReader

    try:
        reader = ExcelReader(io.BytesIO(read_bytes(path)), read_only=True, data_only=True)
        reader.read()
        book = reader.wb
        members = {listed.name: link.target for listed, link in reader.parser.find_sheets()}
        sheet = _chosen_sheet(name, book, keys)
        source = f"{name}, sheet '{sheet.title}'" if len(book.worksheets) > 1 else name
        markup = archive.read(members[sheet.title])
        check_shape(source, markup.count(b"<row ") - 1)
        rows = _rows(source, sheet)
        _fill_in(rows, markup)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML parser meets
        raise InputError(f"{name} cannot be read as a workbook ({error}). Save it again as .xlsx or CSV.") from None
    return table_of_rows(source, rows, range(1, len(rows) + 1), keys, warnings, lenient)


def _chosen_sheet(source: str, book: Any, keys: TableKeys) -> Any:
    tops = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        if sheet.sheet_state == "visible":
            tops[sheet.title] = list(islice(sheet.iter_rows(values_only=True), ROWS_SEARCHED_FOR_HEADINGS))
    return book[chosen_sheet(source, [sheet.title for sheet in book.worksheets], tops, keys)]


def _rows(source: str, sheet: Any) -> list[Row]:
    rows, width = [], 0
    for cells in sheet.iter_rows():
        row = [_shown(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width = max(width, len(row))
        check_shape(source, len(rows) - 1, width)
    return [row + [""] * (width - len(row)) for row in rows]


def _shown(cell: Any) -> str:
    """A number keeps the zeros that its format shows before it, as in the id 0172, and a unit of feet."""
    text = text_of(cell.value)
    if cell.data_type != "n" or not text or cell.number_format == "General":
        return text
    if text.isdecimal() and not cell.number_format.strip("0"):
        return text.zfill(len(cell.number_format))
    return f"{text} ft" if re.search(r'" ?(ft|feet)"', cell.number_format) else text


def _fill_in(rows: list[Row], markup: bytes) -> None:
    """The cells that are not empty to someone who looks at the sheet."""
    from openpyxl.utils import range_boundaries

    for reference in _UNCALCULATED.findall(markup):
        column, row, _, _ = range_boundaries(reference.decode())
        for cells in rows[row - 1 : row]:
            if column <= len(cells):
                cells[column - 1] = "=formula with no saved result"
    for reference in _MERGED.findall(markup):
        left, top, right, bottom = range_boundaries(reference.decode())
        if left == right:
            fill_down(rows, left - 1, top - 1, bottom - 1)
