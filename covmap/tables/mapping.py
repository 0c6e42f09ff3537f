"""[tables.columns] at work: which of its lines hold for which table, and which fit none."""

import difflib
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from covmap.errors import InputError, SilentWarningLog, WarningLog, listing, suggest
from covmap.limits import check_shape
from covmap.plan.key_types import sections_of
from covmap.plan.schema import Plan
from covmap.plan.sections.radio import DeviceTypeKeys
from covmap.plan.sections.stations import GatewayKeys
from covmap.plan.sections.tables import TABLE_KINDS, TableKeys
from covmap.tables.columns import ALIASES, heading_called, key_called, matches
from covmap.tables.json_paths import followed, paths_in
from covmap.tables.reader import table_of
from covmap.tables.table import SITE_LISTS, Table

_PLACE = {"lat", "lon", "x", "y", "lat_lon", "wkt", "crs", "lat_hemisphere", "lon_hemisphere"}
_SITE = {*_PLACE, "name", "cost", "currency", "status", "mains", "enabled", *GatewayKeys.model_fields}
_DEVICE = {"device_type", *DeviceTypeKeys.model_fields}
_POINT = {*_PLACE, "site", "height_m", "depth_m", "walls", "floors"}
_RECEPTION = {
    "rssi_dbm", "snr_db", "signal_dbm", "path_loss_db", "power_dbm", "spreading_factor", "bandwidth_khz",
    "distance_km", "hdop", "accuracy_m", "satellites", "rsrp_dbm", "device", "cell",
    "time", "counter", "session", "received", "adr",
}  # fmt: skip
_KEYS_READ = {
    "sites": _SITE,
    "candidates": _SITE,
    "batch": {*_SITE, "survey"},
    "fields": {*_PLACE, *_DEVICE, "name", "crop"},
    "points": _POINT | _DEVICE,
    "log": _POINT | _RECEPTION,
    "devices": {*_PLACE, *_DEVICE, "device"},
}
TALLEST_HANDHELD_M = 10.0
_CLASS_TABLE_KEYS = ("code", "value", "class", "environment", "canopy_m", "width_m")
_BATCH_NAMES = ("model", "device_height_m", "gateway_height_m", "device_type", "hub_lat", "hub_lon", "hub_height_m")


def table_for(kind: str, source: Any, keys: TableKeys, warnings: WarningLog, lenient: bool = False) -> Table:
    """A file or data frame as one of TABLE_KINDS, under the lines of [tables.columns] that hold for it."""
    holds: Any = None if kind == "fields" else "points"
    table = table_of(source, keys_for(kind, keys), warnings, holds=holds, lenient=lenient or kind in SITE_LISTS)
    table = replace(with_paths(table), kind=kind)
    check_own_lines(kind, keys, table)
    if kind in ("points", "devices", "fields"):
        table = without_mast_heights(kind, keys, table)
    if kind != "batch":
        return table
    # A batch's other columns set plan keys, and are known by their headings alone.
    lines, headings = table.keys.shared_columns, list(table.columns)
    names = {heading_called(theirs, headings): ours for ours, theirs in lines.items() if _sets_plan_key(ours)}
    rest = {ours: theirs for ours, theirs in lines.items() if not _sets_plan_key(ours)}
    columns = {names.get(heading, heading): cells for heading, cells in table.columns.items()}
    return replace(table, columns=columns, keys=table.keys.model_copy(update={"columns": rest}))


def keys_for(kind: str, keys: TableKeys) -> TableKeys:
    """With only the lines that this kind of table reads. Its own come before those for every table."""
    if keys.where:
        keys = keys.model_copy(update={"where": keys.conditions() | keys.conditions(kind)})
    if not keys.columns:
        return keys
    for ours in (*keys.shared_columns, *(ours for each in TABLE_KINDS for ours in keys.columns_of(each))):
        if key_called(ours) not in (*ALIASES, *_CLASS_TABLE_KEYS, *_KEYS_READ["fields"]) and not _sets_plan_key(ours):
            raise InputError(
                f"tables.columns: '{ours}' is no column that covmap reads. Its name goes on the left, and the "
                f"file's heading on the right. {suggest(ours, ALIASES)}"
            )
    own = keys.columns_of(kind)
    settled = set(map(key_called, own))
    shared = {
        ours: theirs
        for ours, theirs in keys.shared_columns.items()
        if _reads(kind, ours) and key_called(ours) not in settled
    }
    return keys.model_copy(update={"columns": shared | own})


def with_paths(table: Table) -> Table:
    """With a column for each dotted path into its JSON, and a row for each member of a list on the way."""
    paths = [path for theirs in table.keys.shared_columns.values() for path in theirs]
    added, rows = followed(table.source, table.columns, paths)
    if rows is not None:
        check_shape(table.source, len(rows), len(table.columns) + len(added))
        table = table.subset(rows)
    return replace(table, columns=table.columns | added) if added else table


def without_mast_heights(kind: str, keys: TableKeys, table: Table) -> Table:
    """height_m = "alt" may be right for the sites, while a tracker's column of that name is its altitude."""
    if not table.is_mapped("height_m") or "height_m" in map(key_called, keys.columns_of(kind)):
        return table
    heights_m = table.numbers("height_m", lenient=True)
    if 2 * (heights_m > TALLEST_HANDHELD_M).sum() <= (heights_m > 0).sum():
        return table
    table.warnings.warn(
        "unused-column",
        f"{table.source}: '{table.find('height_m')}' is mostly over {TALLEST_HANDHELD_M:g} m, like a mast or an "
        f"altitude, and is not used. If it is the device's height, put its line under [tables.columns.{kind}].",
    )
    return replace(table, keys=without_line(table.keys, "height_m"))


def without_line(keys: TableKeys, key: str) -> TableKeys:
    """Without the line for every table that names `key`."""
    rest = {
        ours: theirs for ours, theirs in (keys.columns or {}).items() if ours in TABLE_KINDS or key_called(ours) != key
    }
    return keys.model_copy(update={"columns": rest})


def sites_table(path: str, plan: Plan, warnings: WarningLog) -> Table:
    """A line such as name = "id" that fits the fields too does not rename sites that have a column `name`."""
    keys = plan.tables
    if plan.area.fields and "name" in keys.shared_columns:
        table = table_for("sites", path, keys, SilentWarningLog())
        if table.is_mapped("name") and any(match.rank == 0 for match in table.matches("name")):
            fields = table_for("fields", plan.area.fields, keys, SilentWarningLog())
            keys = without_line(keys, "name") if fields.is_mapped("name") else keys
    return table_for("sites", path, keys, warnings)


def lines_found(table: Table) -> set[str]:
    """The lines of [tables.columns] that fit it, and those of [tables.where] as where.NAME."""
    headings = list(table.columns)
    lines = table.keys.shared_columns | {f"where.{name}": [name] for name in table.keys.conditions()}
    return {ours for ours, theirs in lines.items() if heading_called(theirs, headings)}


def check_own_lines(kind: str, keys: TableKeys, table: Table) -> None:
    """A line for this table must fit it. One for every table may have been meant for another."""
    headings, own = list(table.columns), keys.columns_of(kind)
    for name, wanted in keys.conditions(kind).items():
        if wanted and not heading_called([name], headings):
            table.warnings.warn(
                "unused-setting",
                f"tables.where.{kind} has no effect: {table.source} has no column '{name}'. {suggest(name, headings)}",
            )
    for ours, theirs in table.keys.shared_columns.items():
        heading = heading_called(theirs, headings)
        exact = [match.heading for match in matches(key_called(ours), headings) if match.rank == 0]
        if ours in own and heading is None and "" not in theirs and len(table):
            lack = (
                f"{table.source} has no column {listing(map(repr, theirs))}, which tables.columns.{kind}.{ours} names."
            )
            if not exact:
                raise InputError(f"{lack} {suggest(listing(theirs), paths_in(table.columns))}")
            table.warnings.warn(
                "column-mapping", f"{lack} Its own '{exact[0]}' is used."
            )  # as in a file that covmap wrote
        if ours not in own and heading and exact and heading not in exact and table.shapes is None:
            table.warnings.warn(
                "column-mapping",
                f"{table.source}: '{heading}' is used in place of '{exact[0]}', as tables.columns says. Put the line "
                f"under [tables.columns.{kind}] if that is meant, or else under the table that it is for.",
            )


def warn_of_absent_columns(
    plan: Plan, warnings: WarningLog, kind: str | None = None, found: Collection[str] = ()
) -> None:
    """Name the lines that fit no table. `kind` is the job's own table, if any, and `found` the lines that fit it."""
    files = {"sites": plan.sites, "candidates": plan.place.candidates, "fields": plan.area.fields}
    files = {each: path for each, path in files.items() if isinstance(path, str)}
    kinds = [*files, *filter(None, [kind])]

    @cache
    def read(each: str) -> Table | None:
        with suppress(InputError):  # the job that needs this file will say what is wrong with it
            return table_for(each, files[each], plan.tables, SilentWarningLog())
        return None

    def warn_if_absent(line: str, theirs: list[str], readers: Iterable[str], may_be_for_a_log: bool) -> None:
        tables = [table for each in readers if each in files and (table := read(each)) is not None]
        if any(line.removeprefix("columns.") in lines_found(table) for table in tables):
            return
        headings = [heading for table in tables for heading in table.columns]
        near = difflib.get_close_matches(listing(theirs), headings, n=1, cutoff=0.75)
        if near or not may_be_for_a_log:
            warnings.warn(
                "unused-setting",
                f"tables.{line} has no effect: no table here has a column {listing(map(repr, theirs))}."
                + (f" Did you mean '{near[0]}'?" if near else ""),
            )

    for ours, theirs in plan.tables.shared_columns.items():
        readers = [each for each in kinds if _reads(each, ours)]
        if readers and ours not in found and "" not in theirs:
            # Every table here has its place already.
            warn_if_absent(f"columns.{ours}", theirs, readers, kind is None and key_called(ours) in _PLACE)
    has_other_tables = any((plan.clutter.polygons, plan.place.allowed, plan.place.forbidden, plan.area.clip))
    overridden = {name for each in TABLE_KINDS for name in plan.tables.conditions(each)}
    for name in sorted(plan.tables.conditions().keys() - overridden):
        if f"where.{name}" not in found and not has_other_tables and not plan.log.devices:
            warn_if_absent(f"where.{name}", [name], kinds, False)


def _reads(kind: str, ours: str) -> bool:
    if kind in SITE_LISTS and ours != "site" and matches("name", [ours]):  # an id
        return True
    return key_called(ours) in _KEYS_READ[kind] or (kind == "batch" and _sets_plan_key(ours))


def _sets_plan_key(ours: str) -> bool:
    if ours in _BATCH_NAMES or key_called(ours) == "spreading_factor":
        return True
    names = {
        form for name, keys in sections_of(Plan).items() for key in keys.model_fields for form in (key, f"{name}.{key}")
    }
    return ours in names and ours not in ("type", "count") and key_called(ours) not in _SITE
