"""Tables in plain text: CSV and its relatives, and SPLAT!'s site files."""

import csv
import io
import re
from itertools import islice
from typing import Any

from covmap.errors import InputError, WarningLog
from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import names_a_place
from covmap.tables.formats.rows import ROWS_SEARCHED_FOR_HEADINGS, Row, heading_index, table_of_rows
from covmap.tables.table import Table
from covmap.text import MAX_FILE_BYTES

_SAMPLE_CHARACTERS = 200_000
_GUARDED = re.compile(r"'\s*[=+\-@]")
# OpenCelliD's export of one country comes without the headings of its other exports.
_OPENCELLID_ROW = re.compile(r"(GSM|UMTS|CDMA|LTE|NR|NBIOT)(,\d+){4},-?\d*(,-?[\d.]+){2}(,-?[\d.]*){6}$", re.MULTILINE)
_OPENCELLID_HEADINGS = [
    *("radio", "mcc", "net", "area", "cell", "unit", "lon", "lat"),
    *("range", "samples", "changeable", "created", "updated", "averageSignal"),
]


def read_delimited(source: str, text: str, keys: TableKeys, warnings: WarningLog, lenient: bool) -> Table:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_FILE_BYTES))  # a field's outline in WKT is one cell
    if stated := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = stated[1], text[stated.end() :]
    else:
        separator = max("\t;,| ", key=lambda candidate: _fitness(text[:_SAMPLE_CHARACTERS], candidate, keys))
    check_shape(source, text.count("\n") - 1)
    check_shape(source, 1, text.count(separator))
    reader = _reader(text, separator)
    rows, numbers, line = [], [], 0
    for row in reader:
        rows.append(row)
        numbers.append(line + 1)
        line = reader.line_num
    if line > len(rows):
        _check_quotes(source, text, separator)
    if _GUARDED.search(text):
        rows = [_unguarded(row) for row in rows]
    if _OPENCELLID_ROW.match(text):
        rows, numbers = [_OPENCELLID_HEADINGS, *rows], [0, *numbers]
    if rows[:1] == [_OPENCELLID_HEADINGS]:
        warnings.warn(
            "cell-positions-estimated",
            f"{source}: OpenCelliD places a cell where phones heard it, which may be far from its mast.",
        )
    return table_of_rows(source, rows, numbers, keys, warnings, lenient)


def _reader(text: str, separator: str, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _fitness(sample: str, separator: str, keys: TableKeys) -> tuple[bool, bool, float, int]:
    """How well a separator explains the start of a file."""
    rows = [row for row in islice(_reader(sample, separator), 2 * ROWS_SEARCHED_FOR_HEADINGS) if row]
    header, *body = rows[heading_index(rows, keys) :] or [[]]
    placed = len(header) > 1 and names_a_place(header, keys)
    even = sum(len(row) == len(header) for row in body) / max(len(body), 1)
    if separator == " ":  # spaces also stand in titles and names, so they must explain every row
        return placed and even == 1, False, -1, 0
    return placed, len(header) > 1, even, len(header)


def _check_quotes(source: str, text: str, separator: str) -> None:
    """A quote that is never closed would swallow the rows below it."""
    reader, line = _reader(text, separator, strict=True), 0
    try:
        for _ in reader:
            line = reader.line_num
    except csv.Error:
        raise InputError(f'{source}, row {line + 1}: a quote (") is not closed. Close it or remove it.') from None


def _unguarded(row: Row) -> Row:
    """Without the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return [cell[1:] if _GUARDED.match(cell) else cell for cell in row]


_NUMBER = r"[-+]?\d+(?:\.\d*)?"
_ANGLE = rf"[ \t]*({_NUMBER}(?:[ \t]+{_NUMBER}[ \t]+{_NUMBER})?)[ \t]*(?:;.*)?\n"
_SITE = re.compile(
    rf"(.*)\n{_ANGLE}{_ANGLE}[ \t]*({_NUMBER})[ \t]*(m|met(?:er|re)s?|ft|feet)?[ \t]*(?:;.*)?(?:\n\s*(?:[;#].*)?)?",
    re.IGNORECASE,
)
_LONGEST_CHARACTERS = 2000


def is_splat_site(text: str) -> bool:
    """A semicolon starts a comment there, so a table of three rows with numbers in its first column looks alike."""
    if len(text) > _LONGEST_CHARACTERS or not _SITE.fullmatch(text):
        return False
    return min(line.count(";") for line in text.split("\n")[:4]) < 2 and not names_a_place(
        text.split("\n")[0].split(";")
    )


def read_splat_sites(source: str, texts: list[str], keys: TableKeys, warnings: WarningLog) -> Table:
    """Each has a line for name, latitude, longitude (westward, up to 360°) and height (in feet unless it says m)."""
    records = []
    for name, lat, west, height, unit in (site.groups("ft") for site in map(_SITE.fullmatch, texts) if site):
        lon = -_degrees(west)
        records.append(
            {
                "name": name.partition(";")[0].strip(),
                "lat": round(_degrees(lat), 9),
                "lon": round((lon + 180) % 360 - 180 if abs(lon) <= 360 else lon, 9),
                "height_m": round(float(height) * (1 if unit.lower().startswith("m") else 0.3048), 6),
            }
        )
    return Table.of_records(source, records, keys, warnings, "site")


def _degrees(text: str) -> float:
    size = sum(abs(float(part)) / 60**place for place, part in enumerate(text.split()))
    return -size if "-" in text else size
