"""A batch's table: sites grouped into items, with columns that override the plan."""

import difflib
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely

from covmap.errors import InputError, SilentWarningLog, listing, suggest
from covmap.plan.key_types import sections_of
from covmap.plan.loading import load_plan, parse_setting
from covmap.plan.paths import PATH_KEYS, path_in
from covmap.plan.schema import Plan
from covmap.plan.sections.quote import HubKeys
from covmap.plan.sections.radio import DeviceTypeKeys
from covmap.radio.budget import Station
from covmap.tables.columns import squashed
from covmap.tables.network.gateways import own_keys
from covmap.tables.network.prices import currency_of
from covmap.tables.network.sites import sites_in
from covmap.tables.table import Table

_SHORT_NAMES = {
    "preset": "radio.preset", "model": "model.name", "environment": "model.environment", "terrain": "model.terrain",
    "dem": "terrain.dem", "fields": "area.fields", "landcover": "clutter.landcover", "sf": "radio.spreading_factor",
    "spreading_factor": "radio.spreading_factor", "frequency_mhz": "radio.frequency_mhz",
    "bandwidth_khz": "radio.bandwidth_khz", "fade_margin_db": "radio.fade_margin_db", "sigma_db": "model.sigma_db",
    "radius_km": "area.radius_km", "resolution_m": "area.resolution_m", "device_height_m": "device.height_m",
    "gateway_height_m": "gateway.height_m", "min_gateways": "area.min_gateways", "depth_m": "device.depth_m",
    "device_depth_m": "device.depth_m", "coverage_level": "radio.coverage_level", "customer": "quote.customer",
    "device_type": "device.type",
    "hub_lat": "backhaul.hub.lat", "hub_lon": "backhaul.hub.lon", "hub_height_m": "backhaul.hub.height_m",
}  # fmt: skip
_PLACING_NAMES = {key: f"place.{key}" for key in ("allowed", "forbidden", "candidates", "budget", "target")}
_GOALS = ("place.target", "place.count", "place.budget")
_POSITION_KEYS = ("lat", "lon", "x", "y", "wkt", "lat_lon")
_NUMBER_ENDINGS = ("_m", "_km", "_db", "_dbm", "_dbi", "_mhz", "_khz", "_deg", "_factor", "_weight", ".lat", ".lon")
_AS_TYPED = ("device.type", "quote.customer", "quote.prepared_by", "place.budget")
"""Not read as TOML, which would make 3 of a budget of 3.000."""
_BATCH_WIDE = ("output.dir", "tables.", "quote.items")


def items_in(table: Table) -> dict[str, Table]:
    """By the column `survey`, the user's word for an item, or else an item for each row. Each has its own warnings."""
    if not len(table):
        raise InputError(f"{table.source} lists no sites.")
    grouped = bool(table.find("survey"))
    names = table.texts("survey" if grouped else "name")
    rows: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        where = f"{table.row_word} {table.row_numbers[index]}"
        if cells := table.overlong.get(table.row_numbers[index]):
            # Its cells have shifted, so it belongs to whichever item any of them names.
            name = next((cell.strip() for cell in cells if grouped and cell.strip() and cell.strip() in names), "")
        elif grouped and not name:
            table.warnings.warn("survey-unnamed", f"{table.where(index)} names no survey, so it is mapped by itself.")
        rows.setdefault(f"{name} ({where})" if name in rows and not grouped else name or where, []).append(index)
    if grouped:
        _warn_of_twins(table, list(rows))
    return {name: replace(table.subset(indices), warnings=SilentWarningLog()) for name, indices in rows.items()}


def _warn_of_twins(table: Table, names: list[str]) -> None:
    twins: dict[str, list[str]] = {}
    for name in names:
        letters = unicodedata.normalize("NFKD", name.casefold())
        twins.setdefault("".join(c for c in letters if not (c in "_-" or c.isspace() or _is_accent(c))), []).append(
            name
        )
    for alike in (each for each in twins.values() if len(each) > 1):
        table.warnings.warn(
            "surveys-alike",
            f"{table.source}: the surveys {listing(map(repr, alike))} differ only in capitals, accents or spacing, "
            "and are mapped apart. If they are one survey, spell them alike.",
        )


def _is_accent(letter: str) -> bool:
    return "\u0300" <= letter <= "\u036f"


def overriding_columns(table: Table, plan: Plan, is_placing: bool = False) -> dict[str, str]:
    """The plan key of each heading that names one, in full or by its short name."""
    keys = [f"{section}.{key}" for section, kind in sections_of(Plan).items() for key in kind.model_fields]
    keys += [f"backhaul.hub.{key}" for key in HubKeys.model_fields]
    by_type = {f"device_types.{name}.{key}" for name in plan.device_types for key in DeviceTypeKeys.model_fields}
    keys += sorted(by_type)
    names = _SHORT_NAMES | (_PLACING_NAMES if is_placing else {})
    if not plan.device_types:
        del names["device_type"]
    short = {squashed(name): key for name, key in names.items()}
    found: dict[str, str] = {}
    for heading in table.columns:
        dotted = next((key for key in by_type if key.lower() == heading.strip().lower()), heading.strip().lower())
        key = (
            dotted if "." in dotted and dotted.partition(".")[0] in Plan.model_fields else short.get(squashed(heading))
        )
        if key is None:
            near = difflib.get_close_matches(dotted, [*names, "survey"], n=1, cutoff=0.8)
            if "depth" in dotted:
                table.warnings.warn(
                    "unused-column", f"{table.source}: the column '{heading}' does not bury the antenna; depth_m does."
                )
            elif near and heading not in (table.find("survey"), table.find("height_m")):
                table.warnings.warn(
                    "unused-column", f"{table.source}: the column '{heading}' is not used. Did you mean '{near[0]}'?"
                )
        elif key not in keys:
            raise InputError(f"{table.source}: the column '{heading}' is no plan key. {suggest(key, keys)}")
        elif key.startswith("place.") and key != "place.currency" and not is_placing:
            raise InputError(f"{table.source}: the column '{heading}' cannot set {key} for a survey without --place.")
        elif key.startswith(_BATCH_WIDE) or key in found.values():
            raise InputError(f"{table.source}: the column '{heading}' cannot set {key} for a survey, or sets it twice.")
        else:
            found[heading] = key
    return found


def item_plan(plan: Plan, table: Table, columns: dict[str, str], folder: Path) -> tuple[Plan, Table]:
    """The plan with this item's overrides, and its table without their columns. Paths are from `folder`."""
    for index, number in enumerate(table.row_numbers):
        if number in table.overlong:
            counts = f"{len(table.overlong[number])} cells under {len(table.columns)} headings"
            raise InputError(f"{table.where(index)}: {counts}. Put quotes round a name that holds the separator.")
    overrides: dict[str, Any] = {}
    for heading, key in columns.items():
        given = {cell.strip(): index for index, cell in enumerate(table.columns[heading]) if cell.strip()}
        values: set[Any] = set(given)
        if key.endswith(_NUMBER_ENDINGS) and key not in ("output.rings_km", "clutter.loss_db", "place.heights_m"):
            alone = replace(table, columns={(name := key.rpartition(".")[2]): table.columns[heading]})
            values = set(alone.numbers(name)[list(given.values())].tolist())
        if len(values) > 1:
            raise InputError(
                f"{table.where(max(given.values()))}: one survey has two values of {heading}: {listing(given)}."
            )
        for value in values:
            if isinstance(value, str) and key not in _AS_TYPED:
                value = parse_setting(f"{key}={value}")[1]
            overrides[key] = path_in(folder, key, value) if key in PATH_KEYS else value
    if overrides.keys() & _GOALS:  # its own goal takes the place of the plan's
        overrides = dict.fromkeys(_GOALS) | overrides
    if len(overrides.keys() & {"backhaul.hub.lat", "backhaul.hub.lon"}) == 1:
        raise InputError(f"{table.where(0)}: a survey's own hub needs both hub_lat and hub_lon.")
    rest = {heading: cells for heading, cells in table.columns.items() if heading not in columns}
    sites = replace(table, columns=rest)
    for key in overrides:
        if key.startswith("gateway.") and all(sites.texts(name := key.removeprefix("gateway."))):
            table.warnings.warn(
                "unused-setting", f"{table.source}: {key} has no effect, since each site has its own {name}."
            )
    return load_plan(plan, overrides), sites


def rows_with_sites(table: Table) -> Table:
    """Without those that only describe a farm. A name or a height without a place is a site that must be refused."""
    keys = (*_POSITION_KEYS, "height_m", *(["name"] if table.find("survey") else []))
    columns = [table.columns[match.heading] for key in keys for match in table.matches(key)]
    has_shape = ~shapely.is_missing(table.shapes) if table.shapes is not None else [False] * len(table)
    return table.subset(i for i in range(len(table)) if has_shape[i] or any(column[i].strip() for column in columns))


def with_sites(plan: Plan, table: Table, gateway: Station, folder: Path) -> Plan:
    if not len(table):
        return load_plan(plan, {"sites": None})
    sites = sites_in(table, plan, gateway, folder)
    currency = {"place.currency": named} if (named := currency_of(plan, sites)) else {}
    return load_plan(plan, {"sites": [own_keys(site, gateway) for site in sites], **currency})
