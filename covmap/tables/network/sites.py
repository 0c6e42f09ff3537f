"""Gateway sites, from the plan or from a table."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from covmap.errors import InputError, WarningLog, listing
from covmap.limits import MAX_SITES
from covmap.plan.loading import checked
from covmap.plan.paths import path_from
from covmap.plan.schema import Plan
from covmap.plan.sections.stations import GatewayKeys, SiteKeys
from covmap.radio.budget import Station
from covmap.tables.columns import squashed
from covmap.tables.mapping import sites_table
from covmap.tables.network.gateways import Site, refuse_unclear_antenna, station_with
from covmap.tables.network.prices import currency_of, prices_of_rows
from covmap.tables.network.site_checks import id_headings, rows_of_network, warn_of_odd_values, warn_of_unused_columns
from covmap.tables.positions import warn_of_swaps
from covmap.tables.table import Table
from covmap.units import yes_or_no

_MOST_NAMED = 5
_SAME_MAST_DEG = 0.0005  # about 50 m, since sectors may stand on the corners of a roof


def read_sites(plan: Plan, gateway: Station, warnings: WarningLog, *, needed: bool = True) -> list[Site]:
    """The plan's enabled sites, each with its own changes to `gateway`. Unless `needed`, there may be none."""
    sites = all_sites(plan, gateway, warnings)
    if needed and not any(site.enabled for site in sites):
        raise InputError(
            "Every site has enabled = false. Switch one on."
            if sites
            else 'The plan has no sites. Give sites = "sites.csv" with name, lat, lon and height_m.'
        )
    if off := [f"'{site.name}'" for site in sites if not site.enabled]:
        warnings.note("sites-switched-off", f"Left out, with enabled = false: {listing(off)}.")
    return [site for site in sites if site.enabled]


def all_sites(plan: Plan, gateway: Station, warnings: WarningLog) -> list[Site]:
    """Those that are switched off too."""
    if isinstance(plan.sites, str):
        table = sites_table(plan.sites, plan, warnings)
        if not len(table):
            raise InputError(f"{plan.sites} lists no sites. Give it a row with name, lat, lon and height_m.")
        return sites_in(table, plan, gateway, Path(plan.sites).absolute().parent)
    if not (listed := plan.sites):
        return []
    _check_count(len(listed))

    def where(index: int) -> str:
        return f"The plan, site {index + 1}"

    lon, lat = np.array([(keys.lon, keys.lat) for keys in listed]).T
    warn_of_swaps(lon, lat, where, warnings)
    for index in np.flatnonzero((lon == 0) & (lat == 0)).tolist():
        warnings.warn(
            "null-island",
            f"{where(index)} is at lat 0, lon 0, which is what a receiver reports when it has no position.",
        )
    sites = _named_apart(
        [_site(keys, i, where(i), gateway, warnings) for i, keys in enumerate(listed)], may_repeat=False
    )
    warn_of_odd_values("The plan", sites, plan.gateway, warnings)
    return sites


def sites_in(table: Table, plan: Plan, gateway: Station, folder: Path) -> list[Site]:
    """A site for each row that can be used, enabled or not. Pattern files are relative to `folder`."""
    table = rows_of_network(table, plan)
    _check_count(len(table))
    prices, doubts = prices_of_rows(table)
    listed = _sites_of_rows(table, prices, gateway, folder)
    sites = list(listed.values())
    try:
        table.refuse_rows({i: doubt for i, doubt in doubts.items() if i in listed and listed[i].enabled})
        currency_of(plan, (site for site in sites if site.enabled))
    except InputError as error:
        if plan.area.fields:
            raise
        table.warnings.warn("price-in-doubt", str(error))  # with no fields there is no proposal, and so no total
    # A register's own names and ids may repeat, and its user cannot mend them.
    sites = _named_apart(_without_repeats(sites, table), may_repeat=squashed(table.find("name") or "") != "name")
    warn_of_unused_columns(table, plan, gateway)
    warn_of_odd_values(table.source, sites, plan.gateway, table.warnings)
    _warn_of_heights(table, plan, sites)
    return sites


def _sites_of_rows(table: Table, prices: list[dict[str, Any]], gateway: Station, folder: Path) -> dict[int, Site]:
    """By index. Rows that cannot be used are named and left out, unless they are most of the list."""
    faults = {
        index: f"{len(cells)} cells under {len(table.columns)} headings. Put quotes round a name or a decimal comma "
        "that holds the separator."
        for index, number in enumerate(table.row_numbers)
        if (cells := table.overlong.get(number))
    }
    tolerant = replace(table, faults=faults)
    lon, lat = tolerant.lon_lat()
    numbers = {key: tolerant.numbers(key) for key in GatewayKeys.model_fields if key != "pattern"}
    names = [table.columns[heading] for heading in id_headings(table)]
    table.find("name")  # refuses two columns of equal standing
    patterns, flags = table.texts("pattern"), {key: _flags(table, key) for key in ("mains", "enabled")}
    listed = {}
    for i in (i for i in range(len(table)) if i not in faults):
        known_as = list(dict.fromkeys(name for column in names if (name := " ".join(column[i].split()))))
        keys: dict[str, Any] = {key: float(values[i]) for key, values in numbers.items() if not np.isnan(values[i])}
        keys |= {"name": next(iter(known_as), None), "lat": lat[i], "lon": lon[i], "ids": known_as[1:] or None}
        keys |= {"pattern": path_from(folder, patterns[i]) if patterns[i] else None}
        keys |= {key: prices[i].get(key) for key in ("cost", "status")} | {key: flags[key][i] for key in flags}
        try:
            site = _site(checked(SiteKeys, keys, ""), i, table.where(i), gateway, table.warnings)
            refuse_unclear_antenna(site.name, site.gateway.antenna)
            listed[i] = replace(site, currency=prices[i].get("currency"))
        except InputError as error:
            faults[i] = str(error).removeprefix(": ")
    if len(faults) > len(listed):
        table.refuse_rows(faults)
    if faults:
        named = [f"{table.row_word} {table.row_numbers[i]}{_called(names, i)}: {faults[i]}" for i in sorted(faults)]
        more = f" So are {len(named) - _MOST_NAMED:,} more." * (len(named) > _MOST_NAMED)
        table.warnings.warn(
            "rows-left-out",
            f"{table.source}: left out is {' Also '.join(named[:_MOST_NAMED])}{more}",
            "The list of gateways has rows that could not be read, and those are in neither the map nor the total.",
        )
    return listed


def _called(names: list[list[str]], index: int) -> str:
    return f" ('{name[:60]}')" if names and (name := names[0][index].strip()) else ""


def _flags(table: Table, key: str) -> list[bool | None]:
    values: dict[str, bool | None] = {}
    for cell in dict.fromkeys(cells := table.texts(key)):
        try:
            values[cell] = yes_or_no(cell)
        except ValueError as error:
            where = table.where(cells.index(cell))
            table.warnings.warn("unused-column", f"{where}: {table.find(key)} '{cell[:60]}' {error}, and is not used.")
    return [values.get(cell) for cell in cells]


def name_finder(names: Sequence[Sequence[str]]) -> Callable[[str], int | None]:
    """A function from a name to the one row that has it. Failing that, letter case and an EUI's style are ignored."""
    exact, alike = defaultdict(set), defaultdict(set)
    for index, row in enumerate(names):
        for name in row:
            exact[name].add(index)
            alike[_likeness(name)].add(index)

    def find(name: str) -> int | None:
        fitting = exact.get(name) or alike.get(_likeness(name), set())
        return next(iter(fitting)) if len(fitting) == 1 else None

    return find


def site_finder(sites: Sequence[Site]) -> Callable[[str], int | None]:
    """A function from a site's name, or else its id, to its index; None if that fits no site, or several."""
    by_name = {site.name: index for index, site in enumerate(sites)}
    by_id = name_finder([(site.name, *site.ids) for site in sites])
    return lambda name: by_name[name] if name in by_name else by_id(name)


def sites_called(sites: Sequence[Site], name: str) -> list[int]:
    """The one site that has this name or id, or all the sectors of a mast that has it."""
    if (index := site_finder(sites)(name)) is not None:
        return [index]
    return [index for index, site in enumerate(sites) if site.ids[:1] == (name,) and site.name.startswith(name)]


def _likeness(name: str) -> str:
    folded = " ".join(unicodedata.normalize("NFC", name).casefold().split())
    digits = re.sub(r"^eui|[-: ]", "", folded)
    return digits if re.fullmatch(r"[0-9a-f]{16}", digits) else folded


def _check_count(count: int) -> None:
    if count > MAX_SITES:
        raise InputError(f"{count:,} sites are more than the limit of {MAX_SITES:,}. Split the plan.")


def _site(keys: SiteKeys, index: int, origin: str, gateway: Station, warnings: WarningLog) -> Site:
    return Site(
        keys.name or f"site-{index + 1}",
        keys.lat,
        keys.lon,
        station_with(gateway, keys, warnings),
        tuple(keys.ids or ()),
        cost=keys.cost,
        status=keys.status,
        mains=keys.mains,
        enabled=keys.enabled is not False,
        stated=keys,
        origin=origin,
    )


def _without_repeats(sites: list[Site], table: Table) -> list[Site]:
    first: dict[Site, Site] = {}
    if repeats := [_row_of(site) for site in sites if first.setdefault(site, site) is not site]:
        table.warnings.warn("rows-left-out", f"{table.source}: left out as a repeat is {listing(repeats)}.")
    return list(first)


def _named_apart(sites: list[Site], may_repeat: bool) -> list[Site]:
    """Sectors of one mast are told apart by their azimuths, and other namesakes, if they may be, by their rows."""
    for name, group in _namesakes(sites).items():
        azimuths = [(sites[i].stated or GatewayKeys()).azimuth_deg for i in group]
        spread_deg = np.ptp([(sites[i].lat, sites[i].lon) for i in group], axis=0).max()
        if len({each % 360 for each in azimuths if each is not None}) == len(group) and spread_deg < _SAME_MAST_DEG:
            endings = [f"{azimuth:g}°" for azimuth in azimuths]
        elif may_repeat:
            endings = [f"({_row_of(sites[i])})" for i in group]
        else:
            continue
        for i, ending in zip(group, endings, strict=True):
            sites[i] = replace(sites[i], name=f"{name} {ending}", ids=(name, *sites[i].ids))
    if repeated := _namesakes(sites):
        first, second, *_ = (sites[i] for i in next(iter(repeated.values())))
        names = listing(f"'{name}'" for name in repeated)
        raise InputError(
            f"Duplicate site names: {names} ({first.origin} and {_row_of(second)}). Give each site a name of its own."
            + ' Or have them numbered, with name = "" under [tables.columns.sites].' * (first.origin[:8] != "The plan")
        )
    return sites


def _row_of(site: Site) -> str:
    return site.origin.rpartition(", ")[2]


def _namesakes(sites: list[Site]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for index, site in enumerate(sites):
        groups[site.name].append(index)
    return {name: group for name, group in groups.items() if len(group) > 1}


def _warn_of_heights(table: Table, plan: Plan, sites: list[Site]) -> None:
    blank = [site for site in sites if site.enabled and site.stated and site.stated.height_m is None]
    if blank and table.find("height_m") and plan.gateway.height_m is None:
        names = listing(f"'{site.name}'" for site in blank)
        table.warnings.warn(
            "height-assumed",
            f"{table.source} gives no height for {names}, so {blank[0].gateway.height_m:g} m is used. "
            "Fill it in, or set gateway.height_m.",
        )
    if squashed(table.find("height_m") or "").endswith(("he", "heig", "heigh")):
        table.warnings.warn(
            "unit-guessed",
            f"{table.source}: '{table.find('height_m')}' is a heading cut short, and was read as metres.",
        )
