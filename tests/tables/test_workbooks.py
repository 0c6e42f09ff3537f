"""Workbooks other than .xlsx. Every file is called t.dat, since the content decides."""

import struct
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import xlwt

from covmap import limits
from covmap.errors import InputError, WarningLog
from covmap.plan.sections.tables import TableKeys
from covmap.tables.reader import read_table

PATH = Path("t.dat")
MASTS = [[], ["Masts"], ["Name", "Lat", "Lon", "Height (ft)"], ["Süd", 49.5, -16.25, 100], ["0172", "49,75", -16.5, 10]]


def opened(**keys):
    return read_table(PATH, TableKeys(**keys), WarningLog())


def write_zip(members):
    with zipfile.ZipFile(PATH, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def write_xls(sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                sheet.write(r, c, value)
    book.save(PATH)
    return book


def write_ods(sheets, styles="", manifest=""):
    """A cell that starts with < is written as it is."""

    def cell(value):
        if not isinstance(value, str):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        text = f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return value if value.startswith("<") else text

    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(f"<table:table-row>{''.join(map(cell, row))}<table:table-cell/></table:table-row>" for row in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    write_zip(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f"<manifest:manifest>{manifest}</manifest:manifest>",
            "content.xml": f"<office:document-content>{styles}{body}</office:document-content>",
        }
    )


def write_xlsb(sheets, stray=None):
    """The few records of [MS-XLSB] that hold sheets, text and numbers."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(column, value):
        if isinstance(value, tuple):  # a record's type and its bytes
            return record(value[0], struct.pack("<II", column, 0) + value[1])
        kind, body = (6, wide(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
        return record(kind, struct.pack("<II", column, 0) + body)

    members, listed, links = {}, b"", ""
    for number, (name, rows) in enumerate(sheets.items(), 1):
        listed += record(156, struct.pack("<II", 0, number) + wide(f"rId{number}") + wide(name))
        links += f'<Relationship Id="rId{number}" Target="worksheets/sheet{number}.bin"/>'
        cells = b"".join(
            record(0, struct.pack("<I21x", r)) + b"".join(cell(c, value) for c, value in enumerate(row))
            for r, row in enumerate(rows)
        )
        cells += record(0, struct.pack("<I21x", stray[0])) + cell(stray[1], 1) if stray else b""
        start = record(129) + record(148, struct.pack("<4I", 0, len(rows), 0, 9)) + record(145)
        members[f"xl/worksheets/sheet{number}.bin"] = start + cells + record(146) + record(130)
    members["xl/workbook.bin"] = record(131) + record(143) + listed + record(144) + record(157, bytes(26)) + record(132)
    members["xl/_rels/workbook.bin.rels"] = f"<Relationships>{links}</Relationships>"
    write_zip(members)


each_format = pytest.mark.parametrize("write", [write_xls, write_ods, write_xlsb])


@each_format
def test_the_sheet_with_coordinates_is_read(write):
    write({"Notes": [["Read me"], ["Later"]], "Empty": [], "Masts": MASTS})
    table = opened()
    assert table.texts("name") == ["Süd", "0172"]
    np.testing.assert_equal(table.lon_lat(), [[-16.25, -16.5], [49.5, 49.75]])
    np.testing.assert_allclose(table.numbers("height_m"), [30.48, 3.048])
    assert (table.where(1), list(table.warnings)) == ("t.dat, sheet 'Masts', row 5", [])
    assert opened(sheet="notes").columns == {"Read me": ["Later"]}


@each_format
def test_a_huge_or_cut_workbook_is_refused(write, monkeypatch):
    write({"Masts": MASTS})
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 10)
    with pytest.raises(InputError, match="limit of 10 cells"):
        opened()
    PATH.write_bytes(PATH.read_bytes()[:700])
    with pytest.raises(InputError, match=r"t\.dat (is damaged|cannot be read)"):
        opened()


def test_a_stray_cell_in_the_last_corner_does_not_end_the_program():
    write_xlsb({"Masts": MASTS}, stray=(1_048_575, 16_383))
    with pytest.raises(InputError, match="limit"):
        opened()


@pytest.mark.parametrize("error", [(3, b"\x2a"), (11, b"\x07" + bytes(10))])
def test_an_error_cell_in_an_xlsb_is_named(error):
    write_xlsb({"Masts": [["lat", "lon", "height"], [49, 16, error], [50, 17, 12]]})
    assert "show an error" in opened().warnings[0].text


def test_an_xls_reads_as_it_looks_or_says_where_not():
    book = write_xls({"Old": MASTS, "Masts": [["lat", "lon", "gain", "time"], [49, 16], [50, 17]]})
    book.get_sheet(0).visibility = 1
    sheet = book.get_sheet(1)
    sheet.write_merge(1, 2, 2, 2, 6)
    sheet.write(1, 3, datetime(2024, 5, 1, 12, 30), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm"))
    sheet.write(1, 4, 100, xlwt.easyxf(num_format_str='0" ft"'))
    sheet.row(2).set_cell_error(4, "#REF!")
    book.save(PATH)
    table = opened()
    assert (table.columns["gain"], table.columns["time"]) == (["6", "6"], ["2024-05-01 12:30:00", ""])
    assert "shows feet" in table.warnings[0].text
    assert "show an error" in table.warnings[1].text


def test_a_damaged_xls_is_read_or_refused():
    write_xls({"Masts": MASTS})
    sound, refused = PATH.read_bytes(), 0
    for at in range(1400, 1900, 2):  # the list of sheets, the strings and the cells
        PATH.write_bytes(sound[:at] + b"\x7f\x7f" + sound[at + 2 :])
        try:
            opened()
        except InputError:
            refused += 1
    assert refused > 10


@pytest.mark.parametrize(
    ("cell", "styles", "words"),
    [
        (100, "<number:number-style><number:text> ft</number:text></number:number-style>", "shows feet"),
        ('<table:table-cell table:number-rows-spanned="2"/>', "", "merged downwards"),
        ('<table:table-cell office:string-value="" calcext:value-type="error"/>', "", "show an error"),
    ],
)
def test_what_is_lost_from_an_ods_is_named(cell, styles, words):
    write_ods({"Masts": [["lat", "lon", "height"], [49, 16, cell], [50, 17]]}, styles)
    assert words in opened().warnings[0].text


def test_a_password_is_named():
    write_ods({"Masts": MASTS}, manifest="<manifest:file-entry><manifest:encryption-data/></manifest:file-entry>")
    with pytest.raises(InputError, match="has a password"):
        opened()
