"""From a log to a survey: packets merged into spots, each with its measured loss and its path."""

from collections import Counter
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, SilentWarningLog, WarningLog, listing
from covmap.geo.crs import in_space_m
from covmap.geo.grid import GEOD, nearest_turn
from covmap.jobs.calibration.screening import FEWEST_TO_JUDGE, FLOOR_CLEARANCE_DB, plateau_in, plateau_words
from covmap.jobs.calibration.survey import Spots, Survey, group_labels, medians, spots_of
from covmap.plan.schema import Plan
from covmap.progress import Progress
from covmap.radio.budget import Station, lossless_rx_dbm
from covmap.radio.networks import lora
from covmap.radio.networks.system import RadioSystem
from covmap.radio.numbers import Floats
from covmap.scene.correction import with_noise_floor
from covmap.scene.devices.burial import tracker_plan
from covmap.scene.devices.devices import Device, Devices
from covmap.scene.devices.rows import devices_in
from covmap.scene.paths import Paths, paths_to
from covmap.scene.radio_setup import radio_of
from covmap.scene.scene import Scene
from covmap.tables.logs.log import Log, read_log
from covmap.tables.mapping import warn_of_absent_columns
from covmap.tables.network.gateways import Site
from covmap.tables.network.sites import read_sites

NEAREST_M, FARTHEST_M = 50.0, 100_000.0
_HALVING_DOUBT_DB = 4.0
"""A packet whose power ADR leaves this uncertain counts half."""
_MOST_SILENT_SPOTS = 20_000
_LOWEST_FLOOR_DBM = -124.0
"""Near this a LoRa gateway may be at its noise floor, or at the edge of a data rate that the log omits."""


def read_survey(plan: Plan, source: Any, progress: Progress) -> Survey:
    progress("Reading the log", 0, 1)
    warnings = WarningLog()
    radio = radio_of(plan, warnings)
    sites = read_sites(plan, radio.gateway, warnings, needed=False)
    log = read_log(source, sites, plan.tables, warnings, plan.log, radio.preset.is_lora, progress)
    warn_of_absent_columns(plan, warnings, "log", log.mapped)
    progress("Reading the log", 1, 1)
    sites = [with_noise_floor(site, log.noise_floors_dbm.get(index)) for index, site in enumerate(sites)]
    dropped = Counter(log.dropped)
    has_places = bool(np.isfinite(log.lat).any())
    is_placed = log.is_fixed | np.isfinite(log.depth_m)
    above_ground = tracker_plan(plan, SilentWarningLog() if is_placed.all() else warnings)
    scene = Scene.of(plan, warnings, progress) if has_places else None
    gateways = [*(site.gateway for site in sites), radio.gateway]  # a site of -1 is the plan's own gateway
    devices = _devices(plan, Device.of(above_ground), log)
    packets = _packets(plan, devices, gateways, log)
    fixed = packets.where(log.is_fixed)
    paths: list[Paths] = []
    if scene is None:
        # Rows at one distance may be from many directions, so they keep their spread but share one vote.
        kinds = group_labels(packets.site, packets.distance_m, packets.device_height_m, packets.walls, packets.floors)
        spots = replace(packets, weights=packets.weights / np.bincount(kinds)[kinds])
    else:
        spots, paths = _with_paths(scene, _merged(scene, packets, dropped), devices.kinds, dropped, progress, warnings)
    if not spots.is_heard.any():
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items())
        raise InputError(f"{log.source} has no usable row ({reasons}). Check the sites, and that lat comes first.")
    spots = _without_silent_sites(spots, sites, warnings)
    survey = Survey(plan, radio, sites, scene, log, devices.kinds, fixed, spots, paths, +dropped, warnings)
    survey, constant = _without_plateaus(_without_fixes_in_buildings(survey))
    return replace(survey, readings=_readings(survey, constant))


def _readings(survey: Survey, constant: list[str]) -> dict[str, Any]:
    log = survey.log
    measurer = "the gateway" if log.direction == "uplink" else "the device"
    notes = [f"The log is from {log.format}."] if log.format != "a table" else []
    if log.level != "path loss":
        notes.append(f"The log's {log.level} is the {log.direction}'s, measured at {measurer}.")
    if log.fixed_devices:
        notes.append(f"log.devices gave the places of {log.fixed_devices:,} fixed sensors.")
    return {
        "format": log.format,
        "direction": log.direction,
        "level": log.level,
        "rssi": {_name_of(survey, index): kind for index, kind in log.rssi_kinds.items()},
        "constant_levels": constant,
        "fixed_devices": log.fixed_devices,
        "notes": notes + log.notes,
    }


def _name_of(survey: Survey, site: int) -> str:
    return survey.sites[site].name if site >= 0 else "the gateway"


def _without_silent_sites(spots: Spots, sites: list[Site], warnings: WarningLog) -> Spots:
    """A gateway that heard nothing at all was probably off, and must not darken the model for the others."""
    indices, counts = np.unique(spots.site, return_counts=True)
    silent = np.setdiff1d(indices[counts >= FEWEST_TO_JUDGE], spots.site[spots.is_heard])
    if len(silent):
        warnings.warn(
            "gateway-heard-nothing",
            f"No packet reached {listing(sites[index].name for index in silent if index >= 0)}. Such a gateway is "
            "taken to have been off, so the survey says nothing of it. Check that it works.",
        )
    return spots.where(~np.isin(spots.site, silent))


def _without_fixes_in_buildings(survey: Survey) -> Survey:
    """A tracker that passes a building often gets a fix inside it, which would make its walls seem thin.

    A survey with few other spots was taken there on purpose.
    """
    spots = survey.spots
    is_inside = np.array([cover.building != "none" for cover in survey.covers])[spots.cover]
    is_inside &= ~survey.log.is_fixed[spots.log_row]
    if not is_inside.any() or spots.is_heard[~is_inside].sum() < FEWEST_TO_JUDGE:
        return survey
    dropped = Counter({"a tracker's fix inside a building's outline": int(spots.packets[is_inside].sum())})
    return replace(survey, spots=spots.where(~is_inside), dropped=survey.dropped + dropped)


def _without_plateaus(survey: Survey) -> tuple[Survey, list[str]]:
    """Without the spots whose level does not follow distance, and the names of the gateways that have such."""
    spots, dropped = survey.spots, survey.dropped.copy()
    level_dbm, weakest_dbm = spots.lossless_dbm - spots.loss_db, spots.lossless_dbm - spots.truncation_db
    if survey.radio.preset.is_lora:
        weakest_dbm = np.where(spots.from_rssi, np.maximum(weakest_dbm, _LOWEST_FLOOR_DBM), weakest_dbm)
    kept, truncation_db, named = np.ones(len(level_dbm), bool), spots.truncation_db.copy(), {}
    is_sound = kept.copy()
    for site in np.unique(spots.site).tolist():
        own = np.flatnonzero((spots.site == site) & spots.is_heard)
        if plateau := plateau_in(level_dbm[own], spots.distance_m[own], weakest_dbm[own]):
            flat = own[plateau.spots]
            kept[flat] = False
            is_sound[spots.site == site] = False  # what such a receiver missed says nothing either
            dropped["same level at any distance"] += int(spots.packets[flat].sum())
            named[_name_of(survey, site)] = plateau_words(_name_of(survey, site), plateau, spots.distance_m[flat])
            if plateau.kind == "floor":
                floor_db = spots.lossless_dbm[own] - plateau.level_dbm - FLOOR_CLEARANCE_DB
                truncation_db[own] = np.minimum(truncation_db[own], floor_db)
    kept &= is_sound | spots.is_heard
    if not spots.is_heard[kept].any():
        return replace(survey, objections=list(named.values())), list(named)
    for words in named.values():
        survey.warnings.warn("spots-left-out", f"{words} Those spots were left out.")
    spots = replace(spots, truncation_db=truncation_db, is_counted=spots.is_counted & is_sound)
    return replace(survey, spots=spots.where(kept), dropped=dropped), list(named)


def _devices(plan: Plan, tracker: Device, log: Log) -> Devices:
    """For each row. A fixed sensor is as log.devices describes it, buried or not. A tracker is carried."""
    devices = tracker.at(log.lon, log.lat, np.nan_to_num(log.depth_m))
    devices = replace(
        devices, heights_m=np.where(np.isnan(log.height_m) | (devices.depths_m > 0), devices.heights_m, log.height_m)
    )
    if log.devices_table is None:
        return devices
    nowhere = np.zeros(len(log.devices_table))
    rows, listed = devices_in(log.devices_table, nowhere, nowhere, plan)
    is_listed = log.device_row >= 0
    own = listed.where(np.searchsorted(rows, log.device_row[is_listed]))  # the first of a row's types
    is_unstated = np.isnan(log.height_m) & np.isnan(log.depth_m)
    for name in ("heights_m", "depths_m"):
        getattr(devices, name)[is_listed & is_unstated] = getattr(own, name)[is_unstated[is_listed]]
    devices.kind[is_listed] = own.kind + 1
    return replace(devices, kinds=(tracker, *listed.kinds))


def _packets(plan: Plan, devices: Devices, gateways: list[Station], log: Log) -> Spots:
    ends = [[each.radio.budget(gateway).ends(log.direction) for gateway in gateways] for each in devices.kinds]
    budgets = np.array([[(lossless_rx_dbm(*pair), pair[1].sensitivity_dbm) for pair in row] for row in ends])
    lossless_dbm, sensitivity_dbm = budgets[devices.kind, log.site].T
    stated_dbm = devices.each(lambda each: each.radio.device.power_dbm)
    lossless_dbm += np.nan_to_num(log.power_dbm - stated_dbm) - log.adr_cut_db
    deafer_db = np.where(_is_adapted(log), -log.adr_cut_db, _deafer_db(devices.kinds[0].radio, log))
    count = len(log.site)
    return Spots(
        site=log.site,
        lon=log.lon,
        lat=log.lat,
        packets=log.received,
        lost=log.lost,
        is_counted=log.is_counted & log.lost.any(),  # a log that lost nothing may have been filtered
        weights=1 / (1 + (log.adr_doubt_db / _HALVING_DOUBT_DB) ** 2),
        kind=devices.kind,
        log_row=np.arange(count),
        gateway_height_m=np.array([gateway.height_m for gateway in gateways], float)[log.site],
        device_height_m=devices.heights_m.astype(float),
        depth_m=devices.depths_m,
        walls=np.nan_to_num(log.walls, nan=plan.model.walls or 0),
        floors=np.nan_to_num(log.floors, nan=plan.model.floors or 0),
        loss_db=np.where(np.isnan(log.path_loss_db), lossless_dbm - log.rx_dbm, log.path_loss_db),
        from_rssi=np.isnan(log.path_loss_db).astype(np.int64),
        lossless_dbm=lossless_dbm,
        truncation_db=lossless_dbm - sensitivity_dbm - deafer_db,
        distance_m=log.distance_m,
        path=np.zeros(count, np.int64),
        cover=np.zeros(count, np.uint8),
        clutter_db=np.zeros(count) + sum(devices.enclosure),
    )


def _is_adapted(log: Log) -> NDArray[np.bool_]:
    """Each fixed sensor's best link, if ADR is at work. With more loss it would get a slower rate and full power."""
    factors = log.spreading_factor[log.is_fixed & np.isfinite(log.spreading_factor)]
    if len(np.unique(factors)) < 2 and not log.adr_cut_db.any():
        return np.zeros(len(log.site), bool)
    best_dbm = np.full(log.device_row.max() + 2, -np.inf)
    np.fmax.at(best_dbm, log.device_row, log.rx_dbm)
    return log.is_fixed & (log.rx_dbm == best_dbm[log.device_row])


def _deafer_db(radio: RadioSystem, log: Log) -> Floats:
    """How much worse than the plan's the sensitivity was for each packet, at its own data rate."""
    deafer_db = np.zeros(len(log.site))
    if radio.spreading_factor and radio.bandwidth_khz:  # a reply's sensitivity moves with the uplink's rate too
        planned_dbm = lora.gateway_sensitivity_dbm(radio.spreading_factor, radio.bandwidth_khz)
        bandwidths_khz = np.nan_to_num(log.bandwidth_khz, nan=radio.bandwidth_khz).round()
        for factor, bandwidth_khz in product(lora.SPREADING_FACTORS, lora.BANDWIDTHS_KHZ):
            at_rate = (log.spreading_factor == factor) & (bandwidths_khz == bandwidth_khz)
            deafer_db[at_rate] = lora.gateway_sensitivity_dbm(factor, bandwidth_khz) - planned_dbm
    return deafer_db


def _merged(scene: Scene, packets: Spots, dropped: Counter[str]) -> Spots:
    site_lons, site_lats = np.array([(site.lon, site.lat) for site in scene.sites])[packets.site].T
    packets = replace(packets, distance_m=GEOD.inv(site_lons, site_lats, packets.lon, packets.lat)[2])
    near = packets.distance_m < (1 if scene.propagation.model.is_indoor else NEAREST_M)
    far = packets.distance_m > FARTHEST_M
    dropped["too near the gateway for a position fix"] += int(packets.packets[near].sum())
    dropped[f"over {FARTHEST_M / 1000:g} km from the gateway"] += int(packets.packets[far].sum())
    site_lons, packets = site_lons[~near & ~far], packets.where(~near & ~far)
    if not packets.is_heard.any():
        return packets
    kinds = group_labels(
        packets.site, packets.kind, packets.device_height_m.round(1), packets.depth_m, packets.walls, packets.floors
    )
    spot = spots_of(in_space_m(packets.lon, packets.lat), packets.distance_m, kinds, packets.is_heard)
    arrived, lost = (np.bincount(spot, each).astype(np.int64) for each in (packets.packets, packets.lost))
    counted = np.bincount(spot, packets.packets * packets.is_counted + packets.lost)
    # Lost packets move neither the place nor the level of a spot that was heard.
    speaking = packets.is_heard | (arrived[spot] == 0)
    packets = replace(packets, lon=nearest_turn(packets.lon, site_lons)).where(speaking)
    spots = Spots(**{name: medians(values, spot[speaking]) for name, values in vars(packets).items()})
    spots = replace(
        spots, lon=nearest_turn(spots.lon, 0), packets=arrived, lost=lost, is_counted=2 * counted > arrived + lost
    )
    share = np.where(spots.is_heard, 1, min(1, _MOST_SILENT_SPOTS / max(1, int(np.sum(arrived == 0)))))
    return replace(spots, weights=spots.weights / share).where(np.random.default_rng(0).random(len(share)) < share)


def _with_paths(
    scene: Scene,
    spots: Spots,
    kinds: tuple[Device, ...],
    dropped: Counter[str],
    progress: Progress,
    warnings: WarningLog,
) -> tuple[Spots, list[Paths]]:
    used, nu = np.unique(spots.site), np.zeros(len(spots.site))
    every: list[Paths] = []
    for done, index in enumerate(used):
        progress("Walking profiles", done, len(used))
        at = spots.site == index
        paths = paths_to(scene, scene.sites[index], spots.where(at).devices(kinds))
        warnings.add_all(paths.view.warnings)
        spots.path[at] = sum(map(len, every)) + np.arange(len(paths))
        every.append(paths)
        spots.distance_m[at], nu[at] = paths.geometry.distance_m, paths.geometry.nu
        spots.cover[at] = 0 if paths.clutter.cover is None else paths.clutter.cover
        antenna_db = paths.antenna_loss_db
        spots.lossless_dbm[at] -= antenna_db
        spots.truncation_db[at] -= antenna_db
        spots.loss_db[at] -= antenna_db * spots.from_rssi[at]
    progress("Walking profiles", len(used), len(used))
    unknown = np.isnan(nu)
    blocked = (nu > 0) & (scene.propagation.terrain == "los")
    dropped["over unknown terrain"] += int(spots.packets[unknown].sum())
    dropped['out of sight, which terrain = "los" gives no loss for'] += int(spots.packets[blocked].sum())
    return spots.where(~unknown & ~blocked), every
