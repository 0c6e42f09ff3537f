"""A history's tables: each sensor by week against the plan's prediction, and each gateway."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from covmap.errors import InputError, WarningLog
from covmap.plan.device_types import with_traffic
from covmap.plan.schema import Plan
from covmap.progress import Progress
from covmap.radio.budget import lossless_rx_dbm
from covmap.radio.numbers import Floats
from covmap.scene.devices.devices import Device, Devices
from covmap.scene.devices.rows import devices_in
from covmap.scene.devices.traffic import Traffic
from covmap.scene.links import evaluate_links
from covmap.scene.scene import Scene
from covmap.tables.logs.adr import uses_adr
from covmap.tables.logs.devices import Senders
from covmap.tables.logs.faults import noise_floor_dbm, quantile
from covmap.tables.logs.history import History, date_of
from covmap.tables.logs.packets import overlap_s
from covmap.tables.network.gateways import Site

RECENT_DAYS = 7
_REPEATS_BELOW = (0.9, 0.7)
"""Servers order a second and a third transmission of each message below these deliveries."""


def devices_of(senders: Senders, plan: Plan) -> Devices:
    """One for each sender: as log.devices describes it, or else the plan's."""
    usual = Device.of(plan).at(senders.lon, senders.lat)
    if senders.table is None:
        return usual
    rows, listed = devices_in(senders.table, senders.lon, senders.lat, plan)
    listed, others = listed.where(np.unique(rows, return_index=True)[1]), slice(senders.listed, None)
    return replace(
        usual,
        heights_m=np.append(listed.heights_m, usual.heights_m[others]),
        depths_m=np.append(listed.depths_m, usual.depths_m[others]),
        kinds=(*listed.kinds, *usual.kinds),
        kind=np.append(listed.kind, usual.kind[others] + len(listed.kinds)),
    )


def predicted_levels_dbm(
    history: History, devices: Devices, sites: list[Site], plan: Plan, warnings: WarningLog, progress: Progress
) -> Floats:
    """For each link, at full power. NaN unless both of its ends have a place."""
    predicted_dbm = np.full(len(history.sensor), np.nan)
    is_placed = (history.gateway < len(sites)) & np.isfinite(devices.lats[history.sensor])
    if not is_placed.any():
        return predicted_dbm
    try:
        scene = Scene.of(plan, warnings, progress)
        for index in np.unique(history.gateway[is_placed]).tolist():
            site, own = scene.sites[index], is_placed & (history.gateway == index)
            links = evaluate_links(scene, site, devices.where(history.sensor[own]))
            warnings.add_all(links.warnings)
            ends = [kind.radio.budget(site.gateway).ends(history.reading.direction) for kind in devices.kinds]
            lossless_dbm = np.array([lossless_rx_dbm(*each) for each in ends])[links.devices.kind]
            predicted_dbm[own] = lossless_dbm - links.total_loss_db
    except InputError as error:  # faults are found without it
        warnings.warn("no-prediction", f"Levels are not compared with the plan's prediction: {error}")
    return predicted_dbm


def sensor_weeks(history: History, devices: Devices, predicted_dbm: Floats) -> pd.DataFrame:
    """From the week, Monday to Sunday, in which each was first heard. One that never was has the last week alone."""
    reading, adr = history.reading, uses_adr(history.reading)
    weekday = date_of(history.period_s[0]).weekday()
    weeks = [slice(max(first, 0), first + 7) for first in range(-weekday, history.days, 7)]
    ends_s = [history.start_of_s(week.stop) for week in weeks]

    def by_week(table: np.ndarray, reduce: Any) -> np.ndarray:
        return np.column_stack([reduce(table[:, week].T) for week in weeks])

    arrived, counted, lost, heard, controlled = (
        by_week(table, lambda days: days.sum(0))
        for table in (history.arrived, history.counted, history.lost, history.heard, history.is_power_controlled)
    )
    level_dbm, factor = by_week(history.level_dbm, quantile), by_week(history.spreading_factor, quantile)
    delivery = np.where(counted + lost > 0, counted / np.maximum(counted + lost, 1), np.nan)
    rows = []
    for index, name in enumerate(reading.senders.names):
        times_s, links = history.arrivals_s[index], history.links_of(index)
        for week in range(np.argmax(arrived[index] > 0) if len(times_s) else len(weeks) - 1, len(weeks)):
            earlier = np.searchsorted(times_s, ends_s[week])
            transmissions = 1 + (adr[index] != 0) * sum(delivery[index, week] < share for share in _REPEATS_BELOW)
            interval_min = float(f"{history.intervals_s[index] / 60 / transmissions:.2g}")
            row = {
                "sensor": name or "the device",
                "week": history.start_of_s(weeks[week].stop - 7),
                "received": arrived[index, week],
                "lost": lost[index, week] if history.counted[index].any() else None,
                "delivery": delivery[index, week],
                "last_heard": times_s[earlier - 1] if earlier else np.nan,
                "spreading_factor": factor[index, week],
                "gateway": None,
                "level_dbm": np.nan,
                "predicted_dbm": np.nan,
                "power_may_be_lowered": bool(controlled[index, week]),
                "battery_years": _battery_years(devices.kinds[devices.kind[index]], interval_min, factor[index, week]),
                "lat": devices.lats[index],
                "lon": devices.lons[index],
            }
            if (own := heard[links, week]).any():
                regular = links[2 * own >= own.max()]
                best = regular[np.nan_to_num(level_dbm[regular, week], nan=-np.inf).argmax()]
                row["gateway"] = reading.gateways[history.gateway[best]] or "the gateway"
                row |= {"level_dbm": level_dbm[best, week], "predicted_dbm": predicted_dbm[best]}
            rows.append(row)
    table = pd.DataFrame(rows).astype({"lost": "Int64", "spreading_factor": "Int64"})
    table.insert(10, "above_prediction_db", table["level_dbm"] - table["predicted_dbm"])
    table["week"] = pd.to_datetime(table["week"], unit="s")
    table["last_heard"] = pd.to_datetime(table["last_heard"].round(), unit="s", utc=True)
    return table.round(dict.fromkeys(("level_dbm", "predicted_dbm", "above_prediction_db"), 1))


def _battery_years(device: Device, interval_min: float, factor: float) -> float:
    if not (interval_min > 0 and factor > 0 and device.radio.preset.is_lora):
        return np.nan
    return _lives_years(device, interval_min).get(int(factor), np.nan)


@lru_cache(maxsize=256)
def _lives_years(device: Device, interval_min: float) -> dict[int, float]:
    plan = with_traffic(device.plan)
    keys = plan.traffic and plan.traffic.model_copy(update={"interval_min": interval_min, "adr": True})
    traffic = Traffic.of(plan.model_copy(update={"traffic": keys}), device.radio)
    return {rate.number: rate.battery_years for rate in traffic.rates} if traffic else {}


def gateway_table(history: History, sites: list[Site], predicted_dbm: Floats) -> pd.DataFrame:
    """Level and noise are of the last week in which it heard anything."""
    rows = []
    for index, name in enumerate(history.reading.gateways):
        own = history.gateway == index
        if not own.any() and index >= len(sites):  # such as "relay"
            continue
        days = np.flatnonzero(history.heard[own].any(0))[-RECENT_DAYS:]
        level_dbm = quantile(history.level_dbm[own][:, days].T)
        is_full = ~history.is_power_controlled[history.sensor[own]][:, days].any(1)
        noise_dbm, is_measured = noise_floor_dbm(history, index)
        rows.append(
            {
                "gateway": name or "the gateway",
                "uptime": _uptime(history, index) if own.any() else 0.0,
                "last_heard": history.start_of_s(days[-1]) if len(days) else np.nan,
                "received": history.heard[own].sum(),
                "sensors": own.sum(),
                "level_dbm": float(quantile(level_dbm)),
                "above_prediction_db": float(quantile((level_dbm - predicted_dbm[own])[is_full], fewest=3)),
                "noise_floor_dbm": float(quantile(noise_dbm[is_measured][-RECENT_DAYS:])),
                "lat": sites[index].lat if index < len(sites) else np.nan,
                "lon": sites[index].lon if index < len(sites) else np.nan,
            }
        )
    table = pd.DataFrame(rows)
    table["last_heard"] = pd.to_datetime(table["last_heard"], unit="s")
    return table.round(dict.fromkeys(("level_dbm", "above_prediction_db", "noise_floor_dbm"), 1))


def _uptime(history: History, gateway: int) -> float:
    """Since it was first heard, and without the log's gaps."""
    (start_s, end_s), silences_s = history.period_s, history.silences_s[gateway]
    if len(silences_s) and silences_s[0, 0] == start_s:
        start_s = silences_s[0, 1]
    logged_s = end_s - start_s - overlap_s(start_s, end_s, history.gaps_s)
    heard_s = end_s - start_s - overlap_s(start_s, end_s, np.concatenate([history.gaps_s, silences_s]))
    return heard_s / logged_s if logged_s else 1.0
