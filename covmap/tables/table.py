"""A table, whatever file it came from: its cells are found by covmap's keys, and read as text, numbers or places."""

import difflib
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from covmap import units
from covmap.errors import InputError, WarningLog, listing
from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.radio.numbers import Floats
from covmap.tables import positions
from covmap.tables.columns import MAPPED, Match, alias_of, distinct, matches, squashed
from covmap.tables.json_paths import followed, paths_in

_DECIMAL = re.compile(r"[+-]?\d+([.,])\d+")
_UNIT_PREFIXES = {"height_m": ".*height|h|mast", "power_dbm": ".*power", "gain_dbi": ".*gain"}
_SAMPLED_ROWS = 200
SITE_LISTS = ("sites", "candidates", "batch")
_OF_A_GATEWAY = re.compile(r"gateway|gw|gtw|hotspot|lrr|rx_?info|rx_?metadata|station|tower")
_CREDIBLE = {"lat": (-90, 90), "lon": (-180, 180), "rssi_dbm": (-180, -1), "rsrp_dbm": (-180, -1), "snr_db": (-40, 40)}


@dataclass(frozen=True, eq=False)
class Table:
    """Every cell as the text it was in the file. Methods take covmap's keys, not the file's headings."""

    source: str
    columns: dict[str, list[str]]
    row_numbers: list[int]
    keys: TableKeys = field(default_factory=TableKeys)
    warnings: WarningLog = field(default_factory=WarningLog)
    row_word: str = "row"
    shapes: NDArray[np.object_] | None = None
    """A vector file's geometries, in WGS84."""
    overlong: dict[int, list[str]] = field(default_factory=dict)
    """By row number, the cells of rows that a lenient reader emptied for having too many."""
    kind: str = ""
    """One of TABLE_KINDS, where the reader knows it."""
    faults: dict[int, str] | None = None
    """If given, rows that cannot be used are noted here by index, and do not stop the reading."""

    @classmethod
    def of_records(
        cls,
        source: str,
        records: Sequence[Mapping[str, Any]],
        keys: TableKeys,
        warnings: WarningLog,
        row_word: str = "record",
    ) -> Self:
        """From flat dicts, which need not all have the same keys."""
        names = list(dict.fromkeys(name for record in records for name in record))
        check_shape(source, len(records), len(names))
        texts = ([units.text_of(record.get(name)) for record in records] for name in names)
        columns = dict(zip(distinct(map(str, names)), texts, strict=True))
        return cls(source, columns, list(range(1, len(records) + 1)), keys, warnings, row_word)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def where(self, index: int) -> str:
        return f"{self.source}, {self.row_word} {self.row_numbers[index]}"

    def refuse_rows(self, causes: Mapping[int, str]) -> None:
        """By index. A row's first cause is the one that is told."""
        if self.faults is not None:
            self.faults.update({**causes, **self.faults})
        elif causes:
            more = f" {len(causes) - 1:,} more cannot be used." if len(causes) > 1 else ""
            raise InputError(f"{self.where(min(causes))}: {causes[min(causes)]}{more}")

    def subset(self, indices: Iterable[int] | NDArray[Any]) -> Self:
        """The rows at `indices`, or under a mask. They keep their numbers in messages."""
        chosen = np.asarray(indices if isinstance(indices, np.ndarray) else list(indices))
        rows = (np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(int)).tolist()
        return replace(
            self,
            columns={heading: [column[i] for i in rows] for heading, column in self.columns.items()},
            row_numbers=[self.row_numbers[i] for i in rows],
            shapes=None if self.shapes is None else self.shapes[rows],
        )

    def find(self, key: str) -> str | None:
        """The heading that holds `key`."""
        match = self._match(key)
        return match.heading if match else None

    def matches(self, key: str) -> list[Match]:
        """Every heading that fits `key`, best first."""
        return matches(key, self.columns, self.keys)

    def is_mapped(self, key: str) -> bool:
        """Whether [tables.columns] chose the column."""
        return any(match.rank == MAPPED for match in self.matches(key))

    def how_to_name(self, *keys: str) -> str:
        """The end of a message on missing columns: what there is, and the lines that would name them."""
        headings, lines, absent = paths_in(self.columns), [], []
        for key in keys:
            absent += self.keys.shared_columns.get(key, [])
            stem = key.partition("_")[0]
            near = difflib.get_close_matches(next(iter(self.keys.shared_columns.get(key, [])), ""), headings, n=1)
            near += [name for name in headings if re.search("lon|lng" if key == "lon" else stem, squashed(name))]
            near = [name for name in near if self._could_hold(key, name)]
            quoted = [json.dumps(name[:100], ensure_ascii=False) for name in dict.fromkeys(near or ["its heading"])]
            lines.append(f"{key} = {quoted[0]}" + (f"  # or {listing(quoted[1:])}" if quoted[1:] else ""))
        asked = f"tables.columns asks for {listing(map(repr, absent))}. " if absent else ""
        return (
            f"{asked}Its headings are: {listing((repr(name[:60]) for name in headings), most=20)}. "
            f"Name the right {'ones' if keys[1:] else 'one'} in the plan, such as:\n[tables.columns]\n"
        ) + "\n".join(lines)

    def _could_hold(self, key: str, path: str) -> bool:
        """Whether it is worth advising. A gateway's place would read well, and put every device at its mast."""
        if key in ("lat", "lon") and self.kind not in SITE_LISTS and _OF_A_GATEWAY.search(path.lower()):
            return False
        if key not in _CREDIBLE:
            return True
        step = max(1, len(self) // _SAMPLED_ROWS)
        sample = {heading: cells[::step] for heading, cells in self.columns.items() if path.startswith(heading)}
        try:
            cells = sample.get(path) or followed(self.source, sample, [path])[0].get(path, [])
        except InputError:
            return False
        alone = Table(self.source, {key: cells}, list(range(len(cells))))
        values, (low, high) = alone.numbers(key, lenient=True), _CREDIBLE[key]
        fitting = values[(low <= values) & (values <= high)]
        is_whole_degrees = key in ("lat", "lon") and not (fitting % 1).any()
        return 2 * len(fitting) > sum(bool(cell.strip()) for cell in cells) and not is_whole_degrees

    def texts(self, key: str) -> list[str]:
        heading = self.find(key)
        return [""] * len(self) if heading is None else [cell.strip() for cell in self.columns[heading]]

    def numbers(self, key: str, *, lenient: bool = False) -> Floats:
        """In the key's own unit. NaN for an empty cell or a missing column, and if `lenient` for a bad cell."""
        match = self._match(key)
        if match is None:
            return np.full(len(self), np.nan)
        column, alias = self.columns[match.heading], alias_of(key)
        if of_units := self.unit_heading(key):
            pairs = zip(column, self.columns[of_units], strict=True)
            column = [f"{cell} {unit}" if cell.strip() else cell for cell, unit in pairs]
        decimal, doubtful = (None, "") if alias.small else (self.keys.decimal, self._doubtful_marks)
        if key == "spreading_factor":
            return self.parsed(match.heading, column, units.spreading_factor, lenient)
        if key in ("lat", "lon"):
            values = _plain_numbers(column)
            if values is None:
                values = self.parsed(match.heading, column, lambda cell: units.degrees(cell, key), lenient)
            return alias.units[match.unit](values) if match.unit else values
        if not match.unit and decimal != "," and "." not in doubtful and (values := _plain_numbers(column)) is not None:
            return values
        return self.parsed(
            match.heading,
            column,
            lambda cell: units.quantity(cell, alias.units, match.unit, decimal, doubtful),
            lenient,
        )

    def lon_lat(self, *, lenient: bool = False) -> tuple[Floats, Floats]:
        """In WGS84. If `lenient`, both are NaN where the place is missing, impossible or 0/0."""
        return positions.lon_lat(self, lenient)

    def geometries(self) -> positions.Shapes:
        """A valid shapely geometry in WGS84 for each row."""
        return positions.geometries(self)

    def parsed(self, heading: str, column: Sequence[str], parse: Callable[[str], float], lenient: bool) -> Floats:
        values, causes = {}, {}
        for cell in dict.fromkeys(column):
            try:
                values[cell] = parse(cell)
            except ValueError as error:
                values[cell], causes[cell] = math.nan, f"{heading} '{cell[:60]}' {error}."
        if causes and not lenient:
            self.refuse_rows({index: causes[cell] for index, cell in enumerate(column) if cell in causes})
        return np.array([values[cell] for cell in column], float)

    def unit_heading(self, key: str) -> str | None:
        """The column that gives each row's unit of `key`, unless the key's own heading states one."""
        match = self._match(key) if key in _UNIT_PREFIXES else None
        if match and not match.unit and squashed(match.heading) != squashed(key):
            for heading, names in self.columns.items():
                is_named = re.fullmatch(f"({_UNIT_PREFIXES[key]})?(units?|uom)", squashed(heading))
                if is_named and any(squashed(name) in alias_of(key).units for name in names):
                    return heading
        return None

    def _match(self, key: str) -> Match | None:
        found = self.matches(key)
        if found and found[0].rank == MAPPED:
            return found[0]
        if len(found) > 1:  # an empty column never hides a filled one
            found = [match for match in found if any(map(str.strip, self.columns[match.heading]))] or found
        for other in found[1:]:
            best = found[0]
            if (other.unit, self.columns[other.heading]) == (best.unit, self.columns[best.heading]):
                continue
            both = f"{self.source}: the columns '{best.heading}' and '{other.heading}' could both be {key}"
            if other.rank == best.rank:
                line = f"{key} = {json.dumps(best.heading, ensure_ascii=False)}"
                raise InputError(f"{both}. Remove or rename one, or choose in the plan:\n[tables.columns]\n{line}")
            if (other.rank == 1 or other.unit) and self.shapes is None:
                self.warnings.warn("ambiguous-column", f"{both}. '{best.heading}' is used.")
        return found[0] if found else None

    @cached_property
    def _doubtful_marks(self) -> str:
        """The marks that leave 1,234 or 1.234 in doubt, going by the table's other numbers."""
        seen = {
            found[1]
            for column in self.columns.values()
            for cell in column[:_SAMPLED_ROWS]
            if (found := _DECIMAL.fullmatch(cell.strip())) and not units.THOUSANDS_OR_DECIMAL.fullmatch(found[0])
        }
        return "." if seen == {","} else ","


def _plain_numbers(column: list[str]) -> Floats | None:
    """The quick way, for a column with nothing but ordinary numbers and empty cells."""
    try:
        values = np.array([float(cell or "nan") for cell in column], float)
    except ValueError:
        return None
    return None if np.isinf(values).any() or "_" in "".join(column) else values
