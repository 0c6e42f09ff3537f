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
from covmap.tables.network.gateways import Site, station_with
from covmap.tables.network.site_checks import id_headings, warn_of_odd_values, warn_of_unused_columns
from covmap.tables.positions import warn_of_swaps
from covmap.tables.table import Table

_MOST_COST = 1e12
_SAME_MAST_DEG = 0.0005  # about 50 m, since sectors may stand on the corners of a roof


def read_sites(plan: Plan, gateway: Station, warnings: WarningLog) -> list[Site]:
    """The plan's sites, each with its own changes to `gateway`."""
    if isinstance(plan.sites, str):
        table = sites_table(plan.sites, plan, warnings)
        if not len(table):
            raise InputError(f"{plan.sites} lists no sites. Give it a row with name, lat, lon and height_m.")
        return sites_in(table, plan, gateway, Path(plan.sites).absolute().parent)
    listed = plan.sites or []
    if not listed:
        raise InputError('The plan has no sites. Give sites = "sites.csv" with name, lat, lon and height_m.')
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
    sites = _sites(listed, gateway, where, warnings)
    warn_of_odd_values("The plan", sites, [_over(plan.gateway, keys) for keys in listed], warnings)
    return sites


def sites_in(table: Table, plan: Plan, gateway: Station, folder: Path) -> list[Site]:
    """A site for each row. Pattern files are relative to `folder`."""
    _check_count(len(table))
    lon, lat = table.lon_lat()
    names = [table.columns[heading] for heading in id_headings(table)]
    table.find("name")  # refuses two columns of equal standing
    patterns = table.texts("pattern")
    numbers = {key: table.numbers(key) for key in GatewayKeys.model_fields if key != "pattern"}
    listed = []
    for i in range(len(table)):
        known_as = list(dict.fromkeys(name for column in names if (name := " ".join(column[i].split()))))
        own: dict[str, Any] = {key: float(values[i]) for key, values in numbers.items() if not np.isnan(values[i])}
        if patterns[i]:
            own["pattern"] = path_from(folder, patterns[i])
        keys = {"name": known_as[0] if known_as else None, "lat": lat[i], "lon": lon[i], **own}
        listed.append(checked(SiteKeys, {**keys, "ids": known_as[1:]}, table.where(i)))
    sites = _sites(listed, gateway, table.where, table.warnings)
    warn_of_unused_columns(table, plan, gateway)
    warn_of_odd_values(table.source, sites, [_over(plan.gateway, keys) for keys in listed], table.warnings)
    _warn_of_heights(table, plan, sites, numbers["height_m"])
    return sites


def prices_in(table: Table) -> tuple[list[dict[str, Any]], str | None]:
    """Each row's cost and status, and the currency that the cost's heading names. What is unreadable is None."""
    costs = [cost if 0 <= cost <= _MOST_COST else None for cost in table.numbers("cost", lenient=True).tolist()]
    cells = next((cells for name, cells in table.columns.items() if name.lower() == "status"), [""] * len(table))
    states = [state if (state := cell.strip().lower()) in ("existing", "new") else None for cell in cells]
    currency = re.search(r"eur|usd|gbp", table.find("cost") or "", re.IGNORECASE)
    rows = [{"cost": cost, "status": status} for cost, status in zip(costs, states, strict=True)]
    return rows, currency[0].upper() if currency else None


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


def _sites(
    listed: list[SiteKeys],
    gateway: Station,
    where: Callable[[int], str],
    warnings: WarningLog,
) -> list[Site]:
    ids = [tuple(keys.ids or ()) for keys in listed]
    sites = [
        Site(keys.name or f"site-{i + 1}", keys.lat, keys.lon, station_with(gateway, keys, warnings), ids[i])
        for i, keys in enumerate(listed)
    ]
    for name, group in _namesakes(sites).items():
        azimuths = {azimuth % 360 for i in group if (azimuth := listed[i].azimuth_deg) is not None}
        spread_deg = np.ptp([(sites[i].lat, sites[i].lon) for i in group], axis=0).max()
        if len(azimuths) == len(group) and spread_deg < _SAME_MAST_DEG:
            for i in group:
                sites[i] = replace(sites[i], name=f"{name} {listed[i].azimuth_deg:g}°", ids=(name, *ids[i]))
    if repeated := _namesakes(sites):
        first, second, *_ = next(iter(repeated.values()))
        names = listing(f"'{name}'" for name in repeated)
        raise InputError(
            f"Duplicate site names: {names} ({where(first)} and {where(second).rpartition(', ')[2]}). "
            "Give each site a name of its own."
        )
    return sites


def _namesakes(sites: list[Site]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for index, site in enumerate(sites):
        groups[site.name].append(index)
    return {name: group for name, group in groups.items() if len(group) > 1}


def _over(shared: GatewayKeys, own: SiteKeys) -> GatewayKeys:
    return shared.model_copy(
        update={key: value for key, value in own.given().items() if key in GatewayKeys.model_fields}
    )


def _warn_of_heights(table: Table, plan: Plan, sites: list[Site], heights_m: Any) -> None:
    blank = [site for site, height_m in zip(sites, heights_m, strict=True) if np.isnan(height_m)]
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
