"""What the rows of a table say of their devices: their types, depths and own figures, and their sites."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog, listing, suggest
from covmap.limits import MAX_PREDICTIONS
from covmap.plan.device_types import type_called
from covmap.plan.loading import checked
from covmap.plan.schema import Plan
from covmap.plan.sections.model import ModelKeys
from covmap.plan.sections.radio import DeviceKeys, DeviceTypeKeys
from covmap.plan.sections.tables import TableKeys
from covmap.radio.numbers import Floats
from covmap.tables.columns import squashed
from covmap.tables.mapping import without_line
from covmap.tables.network.gateways import Site
from covmap.tables.network.sites import sites_called
from covmap.tables.table import Table

FIGURE_KEYS = tuple(key for key in DeviceTypeKeys.model_fields if key not in ("count", "depth_m", "height_m"))
"""Those that make a row another kind of radio. Height and depth only say where its antenna is."""
_TEXT_KEYS = ("building", "link", "device_class")
_EVERYDAY_WORDS = re.compile(r"power|gain|loss|sensitivity|(mast|tower|pole)?height(m|ft)?|mast")
"""In a list of fields, they may as well be of the mains, the yield or the trees."""
_LIKE_A_FIGURE = re.compile(
    r"(tx|transmit|output)?(power|eirp)(dbm|db|mw|w)?|(antenna|ant)?gain\w*|sensitivity\w*|(antenna|device|sensor)?height"
    r"|batt(ery)?(mah|ah|wh|capacity\w*|size)?|\w*interval\w*|payload(size|length)|downlinks\w*|enclosure|sf"
    r"|spreadingfactor|(sensor|device|node)(type|kind|class)|(?!.*(rx|rs[sr]|signal|level|receiv|noise))\w+(dbm|dbi|mah)"
)
_TALLEST_USUAL_DEVICE_M = 50.0


@dataclass(frozen=True)
class DeviceColumns:
    types: list[tuple[str | None, ...]]
    """Of each row. None is the map's device."""
    figures: list[tuple[tuple[str, Any], ...]]
    """Each row's own keys, with their values."""
    heights_m: Floats
    """NaN where a row has none."""


def read_device_columns(table: Table, plan: Plan, are_all_devices: bool) -> DeviceColumns:
    """Unless the table is a plain list of devices, a height must be headed as a device's, and may be refused."""
    headings, columns, refused = {}, {}, []
    for key in (*FIGURE_KEYS, "height_m"):
        is_required, heading = key == "height_m" and are_all_devices, None
        try:
            if heading := table.find(key) if is_required else _heading_of(table, key):
                columns[key], headings[key] = _values(table, key), heading
        except InputError as error:
            if is_required:
                raise
            unused = [heading] if heading else [match.heading for match in table.matches(key)]
            refused += unused
            said = f"{error} So the column '{heading}' is not used." if heading else _rivals(table, key, unused)
            table.warnings.warn("unused-column", said)
    if "height_m" in columns and not are_all_devices:  # it could also be that of a crop
        table.warnings.note(
            "own-heights", f"{table.source}: '{headings['height_m']}' is taken as each antenna's height."
        )
    heights_m = np.array(columns.pop("height_m", [None] * len(table)), float)
    _warn_of_altitudes(table, heights_m, plan)
    rows = zip(*columns.values(), strict=True) if columns else [()] * len(table)
    figures = [
        tuple((key, value) for key, value in zip(columns, row, strict=True) if value is not None) for row in rows
    ]
    _warn_of_lookalikes(table, plan, {*headings.values(), *refused, table.find("device_type")})
    return DeviceColumns(_types(table, plan), figures, heights_m)


def _heading_of(table: Table, key: str) -> str | None:
    heading = table.find(key)
    if heading is None or not any(table.texts(key)):
        return None
    is_plain = table.is_mapped(key) or squashed(heading) == squashed(key)
    return heading if is_plain or not _EVERYDAY_WORDS.fullmatch(squashed(heading)) else None


def _rivals(table: Table, key: str, headings: list[str]) -> str:
    return (
        f"{table.source}: the columns {listing(map(repr, headings))} could each be {key}, so none is used. "
        f"Name the right one {key}."
    )


def _values(table: Table, key: str) -> list[Any]:
    """Checked as the plan's key is; None for a blank."""
    cells: list[Any] = table.texts(key) if key in _TEXT_KEYS else table.numbers(key).tolist()
    cells = [None if cell == "" or cell != cell else cell for cell in cells]
    if key == "height_m" and table.find("depth_m"):  # a buried probe's height may be given as 0 or less
        cells = [None if depth_m > 0 else cell for cell, depth_m in zip(cells, table.numbers("depth_m"), strict=True)]
    first_rows = {cell: row for row, cell in reversed(list(enumerate(cells))) if cell is not None}
    values = {
        cell: getattr(checked(DeviceTypeKeys, {key: cell}, table.where(row)), key)
        for cell, row in reversed(first_rows.items())
    }
    return list(map(values.get, cells))


def _types(table: Table, plan: Plan) -> list[tuple[str | None, ...]]:
    cells = table.texts("device_type")
    if any(cells) and not plan.device_types:
        table.warnings.warn(
            "unused-column",
            f"{table.source}: the column '{table.find('device_type')}' is not used, since the plan has no device "
            "types. Describe each in a table [device_types.NAME].",
        )
        cells = [""] * len(table)
    named: dict[str, tuple[str | None, ...]] = {}
    for row, cell in enumerate(cells):
        if cell not in named:
            names = filter(None, map(str.strip, cell.split(";")))
            named[cell] = tuple(dict.fromkeys(type_called(plan, name, table.where(row)) for name in names)) or (None,)
    return list(map(named.__getitem__, cells))


def _warn_of_altitudes(table: Table, heights_m: Floats, plan: Plan) -> None:
    if (tallest_m := np.nanmax(heights_m, initial=0)) > max(_TALLEST_USUAL_DEVICE_M, plan.device.height_m or 0):
        table.warnings.warn(
            "device-very-high",
            f"{table.where(int(np.nanargmax(heights_m)))}: a device at {tallest_m:g} m is very high. "
            f"'{table.find('height_m')}' should be above the ground, not above the sea.",
        )


def _warn_of_lookalikes(table: Table, plan: Plan, known: Collection[str | None]) -> None:
    names = {name.casefold() for name in plan.device_types}
    unused = [
        heading
        for heading, cells in table.columns.items()
        if heading not in known
        and (values := {cell.strip().casefold() for cell in set(cells)} - {""})
        and (_LIKE_A_FIGURE.fullmatch(squashed(heading)) or (values <= names and not table.find("device_type")))
    ]
    if unused:
        table.warnings.warn(
            "unused-column",
            f"{table.source}: the column {listing(map(repr, unused))} is not used. A row describes its device with "
            "device_type, or with a type's keys, such as height_m, power_dbm, gain_dbi, battery_mah and interval_min.",
        )


_DEPTH = re.compile(r"depth|buried|burial|tiefe|profond|profund|diepte|hloubk|hlbk|glebok|głebok|derinli|глубин")
_SOIL = re.compile(r"moisture|clay|surfaceloss")


def depth_heading(table: Table) -> str | None:
    """Only this very name, or one that the plan maps to it. Other depths are a probe's."""
    heading = table.find("depth_m")
    return heading if table.is_mapped("depth_m") or squashed(heading or "") == "depthm" else None


def depths_in(table: Table) -> Floats:
    """Each row's own depth_m; NaN where it has none."""
    heading = depth_heading(table)
    others = [
        name
        for name, cells in table.columns.items()
        if name != heading and _DEPTH.search(squashed(name)) and any(map(str.strip, cells))
    ]
    if others:
        advice = f"Only '{heading}' does" if heading else "If it is buried, give its depth in a column depth_m"
        table.warnings.warn(
            "unused-column",
            f"{table.source}: the column {listing(map(repr, others))} does not bury the antenna, since many probes "
            f"sense deep and send from a post. {advice}.",
        )
    depths_m = table.numbers("depth_m") if heading else np.full(len(table), np.nan)
    if not np.isnan(depths_m).all():
        for index in (int(np.nanargmin(depths_m)), int(np.nanargmax(depths_m))):
            checked(DeviceKeys, {"depth_m": float(depths_m[index])}, table.where(index))
    return depths_m


def warn_of_soil_columns(source: str, headings: Iterable[str], warnings: WarningLog) -> None:
    """For a table with buried rows, whose owner may expect each to have its own soil."""
    if unused := [name for name in headings if _SOIL.search(squashed(name))]:
        warnings.warn(
            "unused-column",
            f"{source}: the column {listing(map(repr, unused))} is not used. The plan's [soil] holds for every row, "
            "so give it the wettest and heaviest.",
        )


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
