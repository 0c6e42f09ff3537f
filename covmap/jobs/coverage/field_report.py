"""How much of each field a run covers: the field table, and what the fields add to the summary."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.engine.best_server import BestServer
from covmap.errors import WarningLog, listing
from covmap.export.result import FieldTable
from covmap.export.wording.words import percent_down
from covmap.jobs.coverage.demand import Demand
from covmap.jobs.coverage.sensors import sensor_summary, stated_count
from covmap.jobs.coverage.traffic import Population
from covmap.jobs.coverage.under_crops import with_crops
from covmap.jobs.survey_stops import stops_in_fields
from covmap.radio.numbers import Floats
from covmap.scene.scene import Scene

_KINDS = np.array(["point", "track", "field"])
_TELLING_FAR_SHARE = 0.4  # from here on the covered share misleads about the fields that were mapped


def field_report(scene: Scene, demand: Demand, population: Population, warnings: WarningLog) -> FieldTable:
    """A row for each feature, worst first."""
    fields, servers = demand.fields, population.service.servers
    covered = servers.site_count >= demand.min_gateways
    arrays = _figures(scene, demand, population, covered)
    order = np.lexsort((np.nan_to_num(arrays["worst_margin_db"], nan=-np.inf), arrays["covered_fraction"]))
    rows = order.tolist()
    columns: dict[str, list[Any]] = {"name": [fields.names[i] for i in rows]}
    for key, values in arrays.items():
        kind = int if key in ("spreading_factor", "ce_level") else lambda value: value
        columns[key] = [None if value != value else kind(value) for value in values[order].tolist()]
    for heading, cells in fields.attributes.items():
        while heading.casefold() in {"fid", "geom", "geometry", *map(str.casefold, columns)}:
            heading += "_input"
        columns[heading] = [cells[i] for i in rows]

    by_type, shares = demand.covered_fractions(covered), arrays["covered_fraction"]
    partly_unmapped = (arrays["unmapped_fraction"] > 0) & (demand.totals > demand.beyond)
    _warn_of_unmapped(scene, demand, servers, covered, order[partly_unmapped[order]], warnings)
    _warn_of_heavy_outliers(demand, covered, by_type.min(), warnings)
    counts = np.bincount(fields.type_of, demand.devices_by_feature(scene))
    types = {
        name: {"count": round(count), "covered_fraction": float(share)}
        for name, count, share in zip(fields.type_names, counts, by_type, strict=True)
    }
    summary = {
        "covered_fraction": float(by_type.min()),
        "fields": {
            "count": len(rows),
            "covered": int((shares == 1).sum()),
            "dark": int((shares == 0).sum()),
            "left_out": len(np.unique(fields.indices[shares < 1])),
        },
        **sensor_summary(scene, population, fields.devices.depths_m[demand.feature], types, demand.type_of, warnings),
    }
    summary["survey_stops"] = stops_in_fields(scene, demand, servers)
    for place, name in enumerate(fields.type_names):
        is_counted = population.traffics or scene.plan.device_types
        if is_counted and not stated_count(scene, name) and fields.dimensions[fields.type_of == place].all():
            what = f"'{name}' in each of its fields" if scene.plan.device_types else "sensor in each field"
            summary["assumed"] = [*summary.get("assumed", ()), f"One {what} is assumed."]
    return FieldTable(columns, fields.shapes[order], with_crops(summary, scene), fields.indices[order].tolist())


def _figures(scene: Scene, demand: Demand, population: Population, covered: NDArray[np.bool_]) -> dict[str, NDArray]:
    """The computed columns, in the order of the features. NaN is a blank."""
    fields, totals, (servers, needed, _) = demand.fields, demand.totals, population.service
    known, devices, radio = servers.known(), fields.devices, scene.radio

    def summed(values: NDArray) -> NDArray:
        return np.bincount(demand.feature, demand.sizes * values, len(totals))

    def reduced(pick: np.ufunc, values: NDArray) -> Floats:
        found = np.full(len(totals), np.nan)
        has_rows, starts = np.unique(demand.feature, return_index=True)
        found[has_rows] = pick.reduceat(values, starts) if len(starts) else ()
        return found

    shares, unmapped = summed(covered) / totals, (summed(~known) + demand.beyond) / totals
    worst_rate = reduced(np.maximum, np.where(known & (needed != radio.no_rate), needed, np.nan))
    factors = np.where((unmapped == 0) & radio.preset.is_lora, worst_rate, np.nan)
    needs_several = devices.each(lambda device: device.min_gateways > 1)  # `needed` is only what the best mast needs
    factors[needs_several] = np.where(shares == 1, radio.spreading_factor or np.nan, np.nan)[needs_several]
    arrays: dict[str, NDArray] = {"device_type": devices.type_names} if scene.plan.device_types else {}
    arrays |= {
        "kind": _KINDS[fields.dimensions],
        "area_ha": np.where(fields.dimensions == 2, (totals / 1e4).round(6), np.nan),
        "length_km": np.where(fields.dimensions == 1, (totals / 1e3).round(4), np.nan),
        "covered_fraction": shares,
        "worst_margin_db": np.where(unmapped == 0, reduced(np.minimum, servers.margin_db).round(2), np.nan),
        "median_margin_db": _median_margins_db(demand, np.where(known, servers.margin_db, -np.inf)).round(2),
        "site": np.array(["", *(site.name for site in scene.sites)], object)[_main_sites(demand, servers)],
        "spreading_factor": factors,
        "unmapped_fraction": unmapped,
    }
    if devices.depths_m.any():
        arrays |= {"depth_m": devices.depths_m, "soil_loss_db": np.round(devices.enclosure.soil_db, 2)}
    if not radio.preset.is_lora:
        arrays["ce_level"] = worst_rate
    if population.traffics:
        arrays["battery_years"] = reduced(np.fmin, population.battery_years).round(2)
    return arrays


def _median_margins_db(demand: Demand, margins_db: NDArray) -> Floats:
    """Weighted by size. What lies beyond the map is lowest, and a median that falls there is NaN."""
    count = len(demand.totals)
    feature = np.append(demand.feature, np.arange(count))
    margins_db = np.append(margins_db, np.full(count, -np.inf))
    order = np.lexsort((margins_db, feature))
    # In shares, so that feature i spans i to i + 1 in the running sum.
    running = np.cumsum((np.append(demand.sizes, demand.beyond) / demand.totals[feature])[order])
    medians_db = margins_db[order[np.searchsorted(running, np.arange(count) + 0.5 - 1e-9)]]
    return np.where(np.isfinite(medians_db), medians_db, np.nan)


def _main_sites(demand: Demand, servers: BestServer) -> NDArray[np.int64]:
    """The number of the site that serves most of each feature, or 0."""
    served, width = servers.site_count > 0, int(servers.strongest.max(initial=0)) + 1
    pairs, pair = np.unique(demand.feature[served] * width + servers.strongest[served], return_inverse=True)
    pairs = pairs[np.lexsort((-np.bincount(pair, demand.sizes[served]), pairs // width))]
    features, first = np.unique(pairs // width, return_index=True)
    numbers = np.zeros(len(demand.totals), np.int64)
    numbers[features] = pairs[first] % width
    return numbers


def _warn_of_unmapped(
    scene: Scene, demand: Demand, servers: BestServer, covered: NDArray, partly: NDArray[np.intp], warnings: WarningLog
) -> None:
    if outliers := demand.outliers:
        lie, so = (
            ("lies", "it is unmapped and counts") if len(outliers) == 1 else ("lie", "they are unmapped and count")
        )
        warnings.warn(
            "fields-far-away",
            f"{len(outliers):,} of the fields {lie} far from every site, so {so} as uncovered: "
            f"{listing(outliers)}. If that is a surprise, check the coordinates.",
        )
    if unmapped := demand.fields.names_of(partly):
        is_out_of_reach = not scene.plan.area.radius_km and not servers.unknown().any()  # of the budget itself
        (warnings.note if is_out_of_reach else warnings.warn)(
            "fields-partly-unmapped",
            f"{len(unmapped):,} of the fields {'lies' if len(unmapped) == 1 else 'lie'} partly beyond the radius "
            f"or on unknown terrain, which counts as uncovered: {listing(unmapped)}.",
        )
    cut_off, needed_km = demand.heard_past_radius(scene, ~covered)
    if cut_off:
        warnings.warn(
            "fields-cut-by-radius",
            f"More of {listing(cut_off)} would be covered, were it not for the radius. "
            f"Raise area.radius_km to {needed_km} or more.",
        )


def _warn_of_heavy_outliers(demand: Demand, covered: NDArray, covered_share: float, warnings: WarningLog) -> None:
    """Fields weigh by their area, so one with a mistyped corner can outweigh the farm."""
    far_shares = demand.beyond * demand.share_per_size / len(demand.fields.type_names)
    others = demand.shares * (demand.beyond == 0)[demand.feature]
    if far_shares.sum() >= _TELLING_FAR_SHARE and others.any():
        heaviest = demand.fields.names_of(np.argsort(-far_shares, kind="stable")[: np.count_nonzero(far_shares)])
        warnings.warn(
            "share-dominated-by-outliers",
            f"The covered share is only {percent_down(covered_share)}, since {percent_down(far_shares.sum())} of "
            f"the whole lies far outside the map, in {listing(heaviest)}. "
            f"The other fields are {percent_down(others[covered].sum() / others.sum())} covered.",
        )
