"""What a table of points says besides their places: each device's height, its walls and its site."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, suggest
from covmap.limits import MAX_PREDICTIONS
from covmap.plan.loading import checked
from covmap.plan.sections.model import ModelKeys
from covmap.plan.sections.stations import StationKeys
from covmap.plan.sections.tables import TableKeys
from covmap.radio.numbers import Floats
from covmap.tables.mapping import without_line
from covmap.tables.network.gateways import Site
from covmap.tables.network.sites import sites_called
from covmap.tables.table import Table

_TALLEST_USUAL_DEVICE_M = 50.0


def device_heights_m(table: Table, default_m: float) -> Floats:
    heights_m = table.numbers("height_m")
    heights_m[np.isnan(heights_m)] = default_m
    for index in (heights_m.argmin(), heights_m.argmax()):
        checked(StationKeys, {"height_m": float(heights_m[index])}, table.where(int(index)))
    if (tallest_m := heights_m.max()) > max(_TALLEST_USUAL_DEVICE_M, default_m):
        table.warnings.warn(
            "device-very-high",
            f"{table.where(int(heights_m.argmax()))}: a device at {tallest_m:g} m is very high. "
            f"'{table.find('height_m')}' should be above the ground, not above the sea.",
        )
    return heights_m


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


def points_and_sites(table: Table, keys: TableKeys, sites: list[Site]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The point and the site of each result row. A point that names no site gets all of them."""
    table = _naming_sites(table, keys, sites)
    if not table.find("site") and len(table) * len(sites) > MAX_PREDICTIONS:
        raise InputError(
            f"{len(table):,} points from {len(sites):,} sites are more than the limit of {MAX_PREDICTIONS:,} paths. "
            "Add a site column, or split the points."
        )
    find = cache(partial(sites_called, sites))
    pairs: list[tuple[int, int]] = []
    for point, name in enumerate(table.texts("site")):
        if indices := find(name) if name else range(len(sites)):
            pairs += [(point, index) for index in indices]
        else:
            advice = suggest(name, (site.name for site in sites))
            raise InputError(f"{table.where(point)}: the plan has no single site called '{name}'. {advice}")
    point_of, site_of = np.array(pairs).T
    return point_of, site_of
