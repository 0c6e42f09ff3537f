"""What a table of points says besides their places: each device's walls and its site."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, suggest
from covmap.limits import MAX_PREDICTIONS
from covmap.plan.sections.model import ModelKeys
from covmap.plan.sections.tables import TableKeys
from covmap.radio.numbers import Floats
from covmap.tables.mapping import without_line
from covmap.tables.network.gateways import Site
from covmap.tables.network.sites import sites_called
from covmap.tables.table import Table


def walls_and_floors(table: Table, keys: ModelKeys) -> dict[str, Floats]:
    counts = {key: np.nan_to_num(table.numbers(key), nan=getattr(keys, key) or 0) for key in ("walls", "floors")}
    for key, values in counts.items():
        for index in np.flatnonzero((values < 0) | (values % 1 != 0)).tolist():
            raise InputError(f"{table.where(index)}: {key} should be a whole number, 0 or more.")
    return counts


def _naming_sites(table: Table, keys: TableKeys, sites: list[Site]) -> Table:
    """site = "name" may be right for the log, while here that column names the points."""
    if not table.is_mapped("site") or "site" in keys.columns_of("points"):
        return table
    if any(sites_called(sites, name) for name in set(table.texts("site"))):
        return table
    table.warnings.warn(
        "unused-column", f"{table.source}: '{table.find('site')}' names none of the sites, so it does not pick one."
    )
    return replace(table, keys=without_line(table.keys, "site"))


def devices_and_sites(table: Table, rows: NDArray[np.intp], keys: TableKeys, sites: list[Site]) -> NDArray[np.int64]:
    """The device and the site of each result row, for devices in those `rows`. One that names no site gets all."""
    table = _naming_sites(table, keys, sites)
    if not table.find("site") and len(rows) * len(sites) > MAX_PREDICTIONS:
        raise InputError(
            f"{len(rows):,} points from {len(sites):,} sites are more than the limit of {MAX_PREDICTIONS:,} paths. "
            "Add a site column, or split the points."
        )
    find = cache(partial(sites_called, sites))
    pairs: list[tuple[int, int]] = []
    names = table.texts("site")
    for device, point in enumerate(rows.tolist()):
        if indices := find(name) if (name := names[point]) else range(len(sites)):
            pairs += [(device, index) for index in indices]
        else:
            advice = suggest(name, (site.name for site in sites))
            raise InputError(f"{table.where(point)}: the plan has no single site called '{name}'. {advice}")
    return np.array(pairs).T
