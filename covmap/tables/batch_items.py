"""A batch's table: sites grouped into items, with columns that override the plan."""

import difflib
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

from covmap.errors import InputError, SilentWarningLog, listing, suggest
from covmap.plan.key_types import sections_of
from covmap.plan.loading import load_plan, parse_setting
from covmap.plan.paths import PATH_KEYS, path_in
from covmap.plan.schema import Plan
from covmap.radio.budget import Station
from covmap.tables.columns import squashed
from covmap.tables.network.gateways import own_keys
from covmap.tables.network.sites import sites_in
from covmap.tables.table import Table

_SHORT_NAMES = {
    "preset": "radio.preset", "model": "model.name", "environment": "model.environment", "terrain": "model.terrain",
    "dem": "terrain.dem", "fields": "area.fields", "landcover": "clutter.landcover", "sf": "radio.spreading_factor",
    "spreading_factor": "radio.spreading_factor", "frequency_mhz": "radio.frequency_mhz",
    "bandwidth_khz": "radio.bandwidth_khz", "fade_margin_db": "radio.fade_margin_db", "sigma_db": "model.sigma_db",
    "radius_km": "area.radius_km", "resolution_m": "area.resolution_m", "device_height_m": "device.height_m",
    "gateway_height_m": "gateway.height_m", "min_gateways": "area.min_gateways", "depth_m": "device.depth_m",
    "device_depth_m": "device.depth_m", "coverage_level": "radio.coverage_level",
}  # fmt: skip
_NUMBER_ENDINGS = ("_m", "_km", "_db", "_dbm", "_dbi", "_mhz", "_khz", "_deg", "_factor", "_weight")
_BATCH_WIDE = ("output.dir", "tables.", "place.")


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


def overriding_columns(table: Table) -> dict[str, str]:
    """The plan key of each heading that names one, in full or by its short name."""
    keys = [f"{section}.{key}" for section, kind in sections_of(Plan).items() for key in kind.model_fields]
    short = {squashed(name): key for name, key in _SHORT_NAMES.items()}
    found: dict[str, str] = {}
    for heading in table.columns:
        dotted = heading.strip().lower()
        key = (
            dotted if "." in dotted and dotted.partition(".")[0] in Plan.model_fields else short.get(squashed(heading))
        )
        if key is None:
            near = difflib.get_close_matches(dotted, [*_SHORT_NAMES, "survey"], n=1, cutoff=0.8)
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
        if key.endswith(_NUMBER_ENDINGS) and key not in ("output.rings_km", "clutter.loss_db"):
            alone = replace(table, columns={(name := key.partition(".")[2]): table.columns[heading]})
            values = set(alone.numbers(name)[list(given.values())].tolist())
        if len(values) > 1:
            raise InputError(
                f"{table.where(max(given.values()))}: one survey has two values of {heading}: {listing(given)}."
            )
        for value in values:
            value = parse_setting(f"{key}={value}")[1] if isinstance(value, str) else value
            overrides[key] = path_in(folder, key, value) if key in PATH_KEYS else value
    rest = {heading: cells for heading, cells in table.columns.items() if heading not in columns}
    sites = replace(table, columns=rest)
    for key in overrides:
        if key.startswith("gateway.") and all(sites.texts(name := key.removeprefix("gateway."))):
            table.warnings.warn(
                "unused-setting", f"{table.source}: {key} has no effect, since each site has its own {name}."
            )
    return load_plan(plan, overrides), sites


def with_sites(plan: Plan, table: Table, gateway: Station, folder: Path) -> Plan:
    return load_plan(plan, {"sites": [own_keys(site, gateway) for site in sites_in(table, plan, gateway, folder)]})
