"""A log with a column of levels for each gateway, turned into one with a row for each reception."""

import re
from dataclasses import replace

import numpy as np

from covmap import units
from covmap.errors import listing
from covmap.tables.logs.payloads import number
from covmap.tables.logs.receptions import LEVELS, Known
from covmap.tables.network.sites import site_finder
from covmap.tables.table import Table

_MEASURE = re.compile(r"(?i)^(rssi|snr|rsrp)(?:[\W_]*dbm?\b)?[\W_]+|[\W_]+(rssi|snr|rsrp)(?:[\W_]*dbm?\W*)?$")
_UNIT = re.compile(r"(?i)[\W_]+dbm?\W*$")
_KEYS = {"rssi": "rssi_dbm", "snr": "snr_db", "rsrp": "rsrp_dbm"}
_NOT_HEARD_DBM = -200.0  # as in published data sets


def one_row_each(table: Table, known: Known) -> Table:
    """Headings such as Barn, rssi_barn or "Barn SNR" count. Any other table comes back as it is."""
    if any(map(table.matches, LEVELS)):
        return table
    find = site_finder(known.sites)
    by_site: dict[int, dict[str, str]] = {}
    for heading in table.columns:
        measure = _MEASURE.search(heading)
        index = find(heading)
        if index is None:
            index = find(_UNIT.sub("", _MEASURE.sub("", heading)))
        if index is not None:
            by_site.setdefault(index, {})[_KEYS[(measure[1] or measure[2]).lower() if measure else "rssi"]] = heading
    heard = [
        (row, index)
        for index, headings in by_site.items()
        if (level := headings.get("rsrp_dbm") or headings.get("rssi_dbm"))
        for row, cell in enumerate(table.columns[level])
        if units.plain(cell) not in units.NO_VALUE and not number(cell) <= _NOT_HEARD_DBM and number(cell) != 0
    ]
    if not heard:
        return table
    added = {"site": [known.sites[index].name for _, index in heard]}
    for key in {key for headings in by_site.values() for key in headings}:
        added[key] = [table.columns[by_site[i][key]][row] if key in by_site[i] else "" for row, i in heard]
    used = {heading for headings in by_site.values() for heading in headings.values()}
    if strangers := [name for name in table.columns if name not in used and _MEASURE.search(name)]:
        table.warnings.warn(
            "unused-column",
            f"{table.source}: columns that name no site were left out: {listing(map(repr, strangers))}.",
        )
    rest = {name: cells for name, cells in table.columns.items() if name not in used and not _MEASURE.search(name)}
    long = replace(table, columns=rest).subset(np.array([row for row, _ in heard]))
    return replace(long, columns=long.columns | added)
