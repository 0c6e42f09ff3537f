"""What a run says to the installer: the backhaul, the quotation, and what each gateway's failure would lose."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import WarningLog, listing
from covmap.export.quote import Failure
from covmap.jobs.coverage.demand import Demand
from covmap.jobs.coverage.traffic import Population
from covmap.jobs.quote import battery_changes, quote_of
from covmap.jobs.reach import link_table
from covmap.scene.backhaul import backhaul_of, by_mast
from covmap.scene.grids.area import radius_of_m
from covmap.scene.masts import mast_numbers
from covmap.scene.paths import distances_m
from covmap.scene.scene import Scene

ONE_YARD_WITHIN_M = 150.0
_MOST_TRIED_DEVICES = 1000


def installation_summary(
    scene: Scene, demand: Demand | None, population: Population | None, summary: dict[str, Any], warnings: WarningLog
) -> dict[str, Any]:
    """A summary's "backhaul", "quote" and "failures", as far as they apply. `summary` is the rest of it."""
    counts = {name: figures["count"] or 0 for name, figures in summary.get("device_types", {}).items()}
    backhaul = backhaul_of(scene, warnings)
    parts = {
        "backhaul": backhaul,
        "quote": quote_of(scene, backhaul, counts, _changes(scene, population, summary), warnings),
    }
    found: dict[str, Any] = {key: asdict(part) for key, part in parts.items() if part}
    if demand and population:
        found["failures"] = [asdict(each) for each in _failures(scene, demand, population)]
        if demand.min_gateways.max(initial=1) > 1:
            _warn_of_shared_yards(scene, warnings)
    return found


def _changes(scene: Scene, population: Population | None, summary: dict[str, Any]) -> int | None:
    """Of all batteries in the quote's years. With no fields, each type's median life stands for all its devices."""
    if population and population.traffics:
        years = population.battery_years
        return round(float(population.counts @ battery_changes(scene.plan, years, population.kinds, population.kind)))
    traffic = summary.get("traffic", {})
    types = summary.get("device_types", {"": traffic | {"count": traffic.get("devices")}}).values()
    known = [
        (each["count"], each["battery_years"]["median"]) for each in types if each["count"] and each["battery_years"]
    ]
    if not known:
        return None
    counts, years = np.array(known).T
    return round(counts @ battery_changes(scene.plan, years))


def _failures(scene: Scene, demand: Demand, population: Population) -> list[Failure]:
    """For each mast, what it alone covers."""
    servers, masts, names = population.service.servers, by_mast(scene.sites), demand.fields.type_names
    rows = np.flatnonzero(servers.site_count == 1)
    mast = np.array(mast_numbers(scene.sites))[servers.strongest[rows] - 1]
    devices = np.zeros((len(masts), len(names)))
    np.add.at(devices, (mast, demand.type_of[rows]), population.counts[rows])
    feature = demand.feature[rows]
    areas_m2 = demand.sizes[rows] * (demand.fields.dimensions[feature] == 2)
    if len(names) > 1:  # a field has a row for each of its types, and its ground counts once
        cells = np.column_stack([mast, demand.fields.indices[feature], demand.rows[rows], demand.cols[rows]])
        first = np.unique(cells, axis=0, return_index=True)[1]
        mast, areas_m2 = mast[first], areas_m2[first]
    areas_ha, lives = np.bincount(mast, areas_m2, len(masts)) / 1e4, _shortest_lives(scene, population, len(masts))
    return [
        Failure(
            sites[0].name,
            int(devices[number].round().sum()),
            {name: round(count) for name, count in zip(names, devices[number], strict=True) if scene.plan.device_types},
            round(float(areas_ha[number]), 2),
            *(None if np.isnan(years) else round(years, 2) for years in lives[:, number].tolist()),
        )
        for number, sites in enumerate(masts)
    ]


def _shortest_lives(scene: Scene, population: Population, masts: int) -> NDArray[np.float64]:
    """Before and after each mast's failure, among a sample of its devices that another mast would take over."""
    lives = np.full((2, masts), np.nan)
    rows = np.flatnonzero((population.service.servers.site_count > 1) & (population.counts > 0))
    if not (population.traffics and len(rows)):
        return lives
    devices = population.devices_at(rows[:: (len(rows) - 1) // _MOST_TRIED_DEVICES + 1])
    margins_db, years = link_table(scene, scene.sites, devices, radius_of_m(scene), with_batteries=True)
    numbers = np.array(mast_numbers(scene.sites))
    serving = numbers[margins_db.argmax(0)]
    for number in np.unique(serving):
        own = years[:, serving == number]
        after = np.fmax.reduce(own[numbers != number], initial=np.nan)
        before = np.fmax.reduce(own)[~np.isnan(after)]
        lives[:, number] = np.fmin.reduce(before, initial=np.nan), np.fmin.reduce(after)
    return lives


def _warn_of_shared_yards(scene: Scene, warnings: WarningLog) -> None:
    masts = [sites[0] for sites in by_mast(scene.sites)]
    lons, lats = np.array([(site.lon, site.lat) for site in masts]).T
    pairs = [
        f"{site.name} and {masts[other].name} ({apart_m:.0f} m apart)"
        for number, site in enumerate(masts)
        for other, apart_m in enumerate(distances_m(site, lons[:number], lats[:number]).tolist())
        if apart_m <= ONE_YARD_WITHIN_M
    ]
    if pairs:
        said = f"{listing(pairs)} share a yard. They count as two gateways, but one power cut or storm could stop both."
        warnings.warn("gateways-share-yard", f"{said} Set them farther apart if you can.", said)
