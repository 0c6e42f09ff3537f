"""Workbooks: .xlsx through openpyxl, and .xls, .xlsb and .ods through calamine.

calamine could read them all, but is blind to number formats and to formulas with no result.
"""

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


COMPOUND_FILE_MARK = b"\xd0\xcf\x11\xe0"
_ODS_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"
_PASSWORD_MARKS = ("EncryptedPackage".encode("utf-16-le"), b"<manifest:encryption-data")
# Signs, in the file's own bytes, of what a reader of the sheet sees and calamine does not give.
_ERROR_NOTE = "cells that show an error, which count as empty. Correct them"
_XLSB_RECORD_HEAD = re.compile(rb"([\x80-\xff]?[\0-\x7f])([\x80-\xff]{0,3}[\0-\x7f])")  # type and size, 7 bits a byte
_XLSB_ERROR_RECORDS = (b"\x03", b"\x0b")  # BrtCellError and BrtFmlaError in [MS-XLSB]
_UNREAD = {
    rb'" ?(ft|feet)"|"\0( \0)?f\0(e\0e\0)?t\0"\0|<number:text> ?(ft|feet)<': (
        "a cell format that shows feet, which is not read. Name the unit in the heading"
    ),
    rb'number-rows-spanned="(?!1")': "cells merged downwards, which count for their first row only. Fill in each row",
    # In an .ods, and the records BoolErr and Formula of an .xls.
    rb'value-type="error"|\x05\x02\x08\0.{7}\x01|\x06\0.{8}\x02\0.\0\0\0\xff\xff': _ERROR_NOTE,
}


def is_other_workbook(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    return "xl/workbook.bin" in names or ("mimetype" in names and archive.read("mimetype").startswith(_ODS_TYPE))


def read_other_workbook(
    path: Path, name: str, archive: zipfile.ZipFile | None, keys: TableKeys, warnings: WarningLog, lenient: bool
) -> Table:
    """`archive` is the opened file, unless it is an .xls, which is no zip."""
    data = read_bytes(path)
    parts = [data] if archive is None else _formatting_parts(archive)
    if any(mark in part for part in parts for mark in _PASSWORD_MARKS):
        raise InputError(f"{name} has a password. Save it without one.")
    try:
        source, rows = _chosen_rows(name, data, keys)
    except (InputError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # some damage makes calamine panic, and a Rust panic is no Exception
        raise InputError(f"{name} cannot be read as a workbook ({error}). Save it as plain .xlsx or CSV.") from None
    for sign, note in _UNREAD.items():
        if any(re.search(sign, part, re.DOTALL) for part in parts):
            warnings.warn("workbook-cells-unread", f"{name} has {note}, or save it as .xlsx.")
    if archive and _has_xlsb_errors(archive):
        warnings.warn("workbook-cells-unread", f"{name} has {_ERROR_NOTE}, or save it as .xlsx.")
    return table_of_rows(source, rows, range(1, len(rows) + 1), keys, warnings, lenient)


def _formatting_parts(archive: zipfile.ZipFile) -> list[bytes]:
    wanted = ("content.xml", "styles.xml", "META-INF/manifest.xml", "xl/styles.bin")
    return [archive.read(name) for name in archive.namelist() if name in wanted]


def _has_xlsb_errors(archive: zipfile.ZipFile) -> bool:
    """Record by record, since the bytes of a number can look like anything."""
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.bin", name):
            sheet, at = archive.read(name), 0
            while head := _XLSB_RECORD_HEAD.match(sheet, at):
                if head[1] in _XLSB_ERROR_RECORDS:
                    return True
                at = head.end() + sum((byte & 127) << 7 * place for place, byte in enumerate(head[2]))
    return False


def _chosen_rows(source: str, data: bytes, keys: TableKeys) -> tuple[str, list[Row]]:
    """calamine itself refuses a sheet of over 100 million cells, before it allocates them."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    listed = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    tops = {
        about.name: book.get_sheet_by_name(about.name).to_python(nrows=ROWS_SEARCHED_FOR_HEADINGS)
        for about in listed
        if about.visible == SheetVisibleEnum.Visible and len(listed) > 1 and not keys.sheet
    }
    sheet = book.get_sheet_by_name(chosen_sheet(source, [about.name for about in listed], tops, keys))
    source += f", sheet '{sheet.name}'" if len(listed) > 1 else ""
    last_row, last_column = sheet.end or (0, 0)
    check_shape(source, last_row, last_column + 1)
    rows = [[text_of(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right:
            fill_down(rows, left, top, bottom)
    return source, rows
