"""What the devices' messages cost: their batteries, and each gateway's channels."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.engine.best_server import BestServer
from covmap.errors import WarningLog, listing
from covmap.jobs.coverage.spots import rate_needed
from covmap.jobs.coverage.store import BestServerStore
from covmap.radio.networks import energy
from covmap.radio.numbers import Floats
from covmap.scene.devices.devices import Devices
from covmap.scene.devices.traffic import Traffic
from covmap.scene.grids.area import radius_of_m
from covmap.scene.links import links_within
from covmap.scene.scene import Scene

MOST_SPOTS = 2000
"""More places than this are sampled, since each needs a path to every gateway."""
_MOST_COLLIDED = 0.1


def covered_cells(store: BestServerStore) -> NDArray[np.int64]:
    """The rows and columns of an even sample of them."""
    step = max(sum(np.count_nonzero(servers.site_count) for _, servers in store.blocks()) // MOST_SPOTS, 1)
    cells = [np.zeros((2, 0), np.int64)]
    for block, servers in store.blocks():
        rows, cols = np.nonzero(servers.site_count)
        picked = np.random.default_rng(0).permutation(len(rows))[step // 2 :: step]
        cells.append(np.array([rows[picked] + block.row, cols[picked] + block.col]))
    return np.hstack(cells)


def traffic_summary(
    scene: Scene,
    messages: Traffic,
    spots: Devices,
    servers: BestServer,
    shares: Floats,
    devices: int | None,
    warnings: WarningLog,
) -> dict[str, Any]:
    """For `devices` in all, of which each spot has its share. `servers` has what the sites give at the spots."""
    rates, keys = messages.rates, messages.keys
    used = np.where(servers.known(), messages.rate_used(rate_needed(scene, servers)), len(rates))
    messages.warn_of_limits(used[shares > 0], warnings)
    by_rate = np.bincount(used, shares, len(rates) + 1)[:-1]
    summary: dict[str, Any] = {
        "interval_min": keys.interval_min,
        "payload_bytes": keys.payload_bytes,
        "battery_mah": messages.battery_mah,
        "devices": devices,
        "battery_years": None,
        "rates": [
            {
                "name": rate.name,
                "airtime_ms": round(rate.airtime_s * 1000, 1),
                "battery_years": round(rate.battery_years, 2),
                "device_fraction": round(float(share), 6),
            }
            for rate, share in zip(rates, by_rate, strict=True)
        ],
        "gateways": [],
    }
    if by_rate.any():
        fastest, slowest = np.flatnonzero(by_rate)[[0, -1]]
        places = {"shortest": slowest, "median": np.searchsorted(np.cumsum(by_rate), by_rate.sum() / 2, "right")}
        places["longest"] = fastest
        summary["battery_years"] = {key: round(rates[place].battery_years, 2) for key, place in places.items()}
    if devices is None:
        warnings.note("load-needs-devices", "Set traffic.devices, or area.fields, to get each gateway's load.")
        return summary

    serving = servers.strongest * (used < len(rates))
    served = np.bincount(serving, shares * devices, len(scene.sites) + 1)[1:]
    if scene.radio.preset.is_lora:
        heard = _heard(scene, messages, spots, serving, used, shares * devices)
        summary["gateways"] = [_contention(messages, each) for each in heard]
    else:  # the cell schedules its devices, among others that we know nothing of
        summary["gateways"] = [{"devices_heard": None, "load": None, "collision_fraction": None} for _ in served]
    summary["gateways"] = [
        {
            "name": site.name,
            "devices_served": round(float(count), 1),
            "messages_a_day": round(float(count) * 1440 / keys.interval_min),
            **row,
        }
        for site, count, row in zip(scene.sites, served, summary["gateways"], strict=True)
    ]
    busy = [row for row in summary["gateways"] if (row["collision_fraction"] or 0) > _MOST_COLLIDED]
    if busy:
        shares_lost = listing(f"{row['name']} ({row['collision_fraction']:.0%})" for row in busy)
        message = (
            f"Over {_MOST_COLLIDED:.0%} of packets are lost to collisions at {shares_lost}. "
            "Send less often, or add gateways so that devices can use lower spreading factors."
        )
        warnings.warn(
            "collisions", message, "At the busiest gateways many messages would be lost because two arrive at once."
        )
    return summary


def _heard(scene: Scene, messages: Traffic, spots: Devices, serving: Any, used: Any, devices: Floats) -> Floats:
    """Sites by rates: the devices that a site serves, and all others whose median signal it could decode."""
    rates = messages.rates
    used = np.minimum(used, len(rates) - 1)  # a device with no dependable link keeps trying, at its slowest
    heard = np.zeros((len(scene.sites) + 1, len(rates)))
    np.add.at(heard, (serving, used), devices)
    picked, devices = _sample(devices)
    uplink = replace(scene.radio, link="uplink", fade_margin_db=0.0)
    for index, at, links in links_within(scene, scene.sites, spots.where(picked), radius_of_m(scene)):
        by_factor_db = uplink.max_loss_by_spreading_factor_db(scene.sites[index].gateway)
        places = used[picked[at]]
        audible = links.total_loss_db <= np.array([by_factor_db[rate.number] for rate in rates])[places]
        others = audible & (serving[picked[at]] != index + 1)
        heard[index + 1] += np.bincount(places[others], devices[at][others], len(rates))
    return heard[1:]


def _sample(devices: Floats) -> tuple[Any, Floats]:
    """At most MOST_SPOTS places, and the devices that each stands for."""
    if np.count_nonzero(devices) <= MOST_SPOTS:
        return np.flatnonzero(devices), devices[devices > 0]
    each = devices.sum() / MOST_SPOTS
    marks = (np.arange(MOST_SPOTS) + np.random.default_rng(0).random(MOST_SPOTS)) * each
    picked, times = np.unique(np.searchsorted(np.cumsum(devices)[:-1], marks), return_counts=True)
    return picked, times * each


def _contention(messages: Traffic, heard: Floats) -> dict[str, Any]:
    airtimes_s = np.array([rate.airtime_s for rate in messages.rates])
    loads = energy.channel_load(heard, airtimes_s, messages.keys.interval_min * 60, messages.keys.channels)
    lost = heard @ energy.collided_fraction(loads) / (heard.sum() or 1)
    return {
        "devices_heard": round(float(heard.sum()), 1),
        "load": round(float(loads.sum()), 7),
        "collision_fraction": round(float(lost), 7),
    }
