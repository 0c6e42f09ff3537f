"""From rows of cells to a table: finding the headings under a title, and choosing among sheets or layers."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from covmap.errors import InputError, WarningLog, listing
from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import distinct, is_unit, names_a_place, squashed
from covmap.tables.table import Table
from covmap.units import text_of

Row = list[str]
ROWS_SEARCHED_FOR_HEADINGS = 60
_SUMS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "average")


class ChoiceNeeded(InputError):
    """A file has several parts, and the [tables] key `key` must name one of `choices`."""

    def __init__(self, message: str, key: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.key, self.choices = key, list(choices)


def heading_index(rows: Sequence[Row], keys: TableKeys) -> int:
    """The first row that names coordinates, or else the first that is about as full as the rest."""
    top = rows[:ROWS_SEARCHED_FOR_HEADINGS]
    filled = [sum(bool(cell.strip()) for cell in row) for row in top]
    most = max(filled, default=0)
    placed = [i for i, row in enumerate(top) if filled[i] >= min(most, 2) and names_a_place(row, keys)]
    plausible = [i for i in placed if not top[i][0].startswith("#")] or placed
    return (plausible or [i for i, count in enumerate(filled) if 2 * count > most] or [0])[0]


def table_of_rows(
    source: str, rows: list[Row], numbers: Sequence[int], keys: TableKeys, warnings: WarningLog, lenient: bool
) -> Table:
    """A row with too many cells is refused or, if `lenient`, kept as an empty one for the caller to count."""
    if not any(cell.strip() for row in rows for cell in row):
        raise InputError(f"{source} is empty.")
    start = heading_index(rows, keys)
    header = rows[start]
    figures = [cell for cell in header if re.fullmatch(r"-?\d+[.,]\d+|-\d+", cell.strip())]
    if figures[1:] and not names_a_place(header, keys):  # no headings, so the columns are known by their numbers
        header, start = [""] * len(header), start - 1
    width = len(header)
    check_shape(source, len(rows) - start - 1, width)
    overlong: dict[int, Row] = {}
    below = rows[start + 1] if start + 1 < len(rows) else []
    units = below if len(below) == width and names_a_place(header, keys) and all(map(is_unit, below)) else None
    body, kept, short = [], [], []
    for number, row in zip(numbers[start + 1 :], rows[start + 1 :], strict=True):
        if not "".join(row).strip() or row in (header, units):  # logs that were joined repeat their headings
            continue
        if row[0].startswith("#") and width > 1 and not "".join(row[1:]).strip():
            continue
        if len(row) < width:
            if "".join(header[len(row) :]).strip():
                short.append(number)
            row = row + [""] * (width - len(row))
        elif len(row) > width:
            if "".join(row[width:]).strip() and not lenient:
                raise InputError(
                    f"{source}, row {number}: {len(row)} cells under {width} headings. "
                    "Put quotes round a name or a decimal comma that holds the separator."
                )
            if "".join(row[width:]).strip():
                overlong[number], row = row, [""] * width
            row = row[:width]
        body.append(row)
        kept.append(number)
    if len(body) > 1 and body[-1][0].strip(" :").lower() in _SUMS:
        warnings.warn(
            "rows-left-out", f"{source}, row {kept.pop()}: '{body.pop()[0]}' was taken for a row of sums and left out."
        )
    if units:
        header = [_with_unit(heading, unit) for heading, unit in zip(header, units, strict=True)]
    if short:
        warnings.warn(
            "short-rows",
            f"{source}, row {listing(map(str, short))}: fewer cells than headings. The last count as empty.",
        )
    columns = {name: [row[i] for row in body] for i, name in enumerate(distinct(header))}
    named = zip(header, columns.items(), strict=True)
    return Table(
        source,
        {name: cells for given, (name, cells) in named if given.strip() or any(cells)},
        kept,
        keys,
        warnings,
        overlong=overlong,
    )


def _with_unit(heading: str, unit: str) -> str:
    told = squashed(unit) in ("unit", "units", "text") or squashed(heading).endswith(squashed(unit))
    return heading if told else f"{heading.strip()} ({unit.strip(' ()[]')})"


def fill_down(rows: list[Row], column: int, top: int, bottom: int) -> None:
    """Give a merged cell's text to each of its rows. All count from 0, and `bottom` is included."""
    for cells in rows[top + 1 : bottom + 1]:
        if column < len(cells):
            cells[column] = rows[top][column]


def chosen_sheet(
    source: str, names: Sequence[str], tops: Mapping[str, Sequence[Sequence[Any]]], keys: TableKeys
) -> str:
    """`tops` holds the first rows of each visible sheet. One with coordinates is preferred."""
    texts = {name: [[text_of(value) for value in row] for row in top] for name, top in tops.items()}
    filled = [name for name, rows in texts.items() if any(map(any, rows))]
    placed = [name for name in filled if any(names_a_place(row, keys) for row in texts[name])]
    return chosen_part(source, "sheet", names, placed or filled, keys.sheet)


def named_part(names: Sequence[str], wanted: Sequence[str] | None) -> str | None:
    by_folded = {name.strip().casefold(): name for name in names}
    return next((by_folded[folded] for name in wanted or () if (folded := name.strip().casefold()) in by_folded), None)


def chosen_part(
    source: str, kind: str, names: Sequence[str], likely: Sequence[str], wanted: Sequence[str] | None
) -> str:
    """The sheet or layer that the plan names, or else the only one that is `likely` to be meant."""
    if name := named_part(names, wanted):
        return name
    if not names:
        raise InputError(f"{source} is empty.")
    if len(names) == 1:
        return names[0]
    choices = listing((f"'{name}'" for name in names), most=12)
    if wanted:
        advice = f"Add one of these to tables.{kind}: {choices}."
        raise ChoiceNeeded(f"{source} has no {kind} '{wanted[0]}'. {advice}", kind, names)
    if len(likely) != 1:
        raise ChoiceNeeded(f"{source} has several {kind}s: {choices}. Name one in tables.{kind}.", kind, names)
    return likely[0]
