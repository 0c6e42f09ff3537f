"""Columns that look as if they change a result, and do not."""

from collections.abc import Collection

from covmap.errors import listing
from covmap.plan.key_types import Section
from covmap.plan.sections.land import AreaKeys
from covmap.plan.sections.model import ModelKeys
from covmap.plan.sections.radio import DeviceKeys, RadioKeys
from covmap.tables.columns import squashed
from covmap.tables.table import Table

_SECTIONS: dict[str, type[Section]] = {"radio": RadioKeys, "device": DeviceKeys, "model": ModelKeys, "area": AreaKeys}
_EVERYDAY_WORDS = ("name", "link", "reference", "crs", "terrain", "type", "server")
_PATTERN_ENDINGS = (".msi", ".pln", ".ant", ".az", ".el")


def warn_of_plan_keys(table: Table, read: Collection[str]) -> None:
    if notes := unused_key_notes(table, read):
        table.warnings.warn("unused-column", f"{table.source}: {' Also, '.join(dict.fromkeys(notes.values()))}")


def unused_key_notes(table: Table, read: Collection[str]) -> dict[str, str]:
    """What to say of each such heading. `read` has the keys that this kind of table may set row by row."""
    keys = {
        squashed(key): f"{section}.{key}"
        for section, kind in _SECTIONS.items()
        for key in kind.model_fields
        if key not in read and key not in _EVERYDAY_WORDS
    }
    used = {match.heading for key in read for match in table.matches(key)}
    filled = [heading for heading, cells in table.columns.items() if heading not in used and any(map(str.strip, cells))]
    unused = {heading: keys[squashed(heading)] for heading in filled if squashed(heading) in keys}
    headings, plan_keys = listing(map(repr, unused)), listing(unused.values())
    note = f"the column {headings} is not used. The plan's {plan_keys} holds for every row."
    notes = dict.fromkeys(unused, note)
    for heading in filled if "pattern" in read and not table.find("pattern") else ():
        if any(cell.strip().lower().endswith(_PATTERN_ENDINGS) for cell in table.columns[heading]):
            notes[heading] = f"the column '{heading}' is not used. Name it 'pattern'."
    return notes
