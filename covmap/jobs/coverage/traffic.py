"""What the devices' messages cost: their batteries, and each gateway's channels and duty cycle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import WarningLog, listing
from covmap.jobs.coverage.spots import Service
from covmap.radio.networks import energy
from covmap.radio.numbers import Floats, Selection
from covmap.scene.devices.devices import Device, Devices
from covmap.scene.devices.traffic import DAY_S, Rate, Traffic
from covmap.scene.grids.area import radius_of_m
from covmap.scene.links import links_within
from covmap.scene.scene import Scene

MOST_SPOTS = 2000
"""More places than this are sampled, since each needs a path to every gateway."""
_MOST_COLLIDED = 0.1


@dataclass(frozen=True)
class Population:
    """Places that each hold some devices of one kind, or a share of one, and what the sites give there."""

    kinds: tuple[Device, ...]
    kind: NDArray[np.intp]
    counts: Floats
    total: int | None
    """With the devices that lie off the map. If it is unknown, `counts` add up to 1."""
    service: Service
    devices_at: Callable[[Selection], Devices]
    """Only on demand, since the places may be millions of cells."""

    @cached_property
    def traffics(self) -> list[Traffic]:
        """Of every kind, or of none."""
        return [each.traffic for each in self.kinds if each.traffic]

    @cached_property
    def rate_used(self) -> NDArray[np.uint8]:
        """Each place's index into its traffic's rates, or one past them with no link."""
        first, (servers, needed, snr_db) = self.traffics[0], self.service
        return np.where(servers.known(), first.rate_used(needed, snr_db), np.uint8(len(first.rates)))

    @cached_property
    def battery_years(self) -> Floats:
        return np.array([each.years for each in self.traffics])[self.kind, self.rate_used]

    def battery_figures(self, chosen: NDArray[np.bool_]) -> dict[str, Any]:
        """Of the devices at those places that have a link."""
        chosen = chosen & (self.counts > 0) & ~np.isnan(self.battery_years)
        years, group = np.unique(self.battery_years[chosen], return_inverse=True)
        if not len(years):
            return {"battery_years": None}
        counts = np.bincount(group, self.counts[chosen])
        median = years[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
        figures = {"shortest": years[0], "median": median, "longest": years[-1]}
        return {"battery_years": {key: round(float(value), 2) for key, value in figures.items()}}


def traffic_summary(scene: Scene, population: Population, warnings: WarningLog) -> dict[str, Any]:
    """The interval, payload, battery and rates are those of the map's device, unless it has no place."""
    traffics, used, counts = population.traffics, population.rate_used, population.counts
    width = len(traffics[0].rates) + 1
    by_kind = np.bincount(population.kind * width + used, counts, len(traffics) * width).reshape(-1, width)
    for traffic, own in zip(traffics, by_kind, strict=True):
        traffic.warn_of_limits(np.flatnonzero(own).astype(np.uint8), warnings)
    _warn_of_weak_replies(population, warnings)
    first = next((each for each in traffics if each.type_name == scene.device.type_name), traffics[0])
    summary: dict[str, Any] = {
        "interval_min": first.keys.interval_min,
        "payload_bytes": first.keys.payload_bytes,
        "battery_mah": first.battery_mah,
        "is_mixed": any((each.keys, each.rates) != (first.keys, first.rates) for each in traffics),
        "devices": population.total,
        **population.battery_figures(counts > 0),
        "rates": [
            {
                "name": rate.name,
                "airtime_ms": round(rate.airtime_s * 1000, 1),
                "battery_years": round(rate.battery_years, 2),
                "device_fraction": round(float(count) / (population.total or 1), 6),
            }
            for rate, count in zip(first.rates, by_kind.sum(0)[:-1], strict=True)
        ],
        "gateways": [],
    }
    if population.total is None:
        warnings.note("load-needs-devices", "Set traffic.devices, or area.fields, to get each gateway's load.")
    else:
        summary["gateways"] = _gateway_loads(scene, population, warnings)
    return summary


def _gateway_loads(scene: Scene, population: Population, warnings: WarningLog) -> list[dict[str, Any]]:
    traffics, kind, counts = population.traffics, population.kind, population.counts
    last = len(traffics[0].rates) - 1
    serving = population.service.servers.strongest * (population.rate_used <= last)
    used = np.minimum(population.rate_used, last)  # a device with no dependable link keeps trying, at its slowest
    # The devices that each site serves and hears, by the pairs of kind and rate that occur.
    pairs, pair = np.unique(kind * (last + 1) + used, return_inverse=True)
    served = np.zeros((len(scene.sites) + 1, len(pairs)))
    np.add.at(served, (serving, pair), counts)
    served, places = served[1:], pairs % (last + 1)
    senders = [traffics[each] for each in pairs // (last + 1)]
    rates = [sender.rates[place] for sender, place in zip(senders, places, strict=True)]
    per_s = np.array([1 / each.interval_s for each in senders])
    rows: list[dict[str, Any]] = [
        {"name": site.name, "devices_served": round(float(own.sum()), 1), "messages_a_day": round(own @ per_s * DAY_S)}
        for site, own in zip(scene.sites, served, strict=True)
    ]
    if not scene.radio.preset.is_lora:  # the cell schedules its devices, among others that we know nothing of
        return [row | dict.fromkeys(("devices_heard", "load", "collision_fraction")) for row in rows]

    heard, (picked, weights) = served.copy(), _sample(counts)
    for index, at, links in links_within(scene, scene.sites, population.devices_at(picked), radius_of_m(scene)):
        budgets, at_pairs = scene.radio.budgets_by_rate(links.site.gateway), pair[picked[at]]
        least_dbm = np.array([budgets[rate.number].gateway.sensitivity_dbm for rate in rates])[at_pairs]
        others = (links.rx_power_dbm >= least_dbm) & (serving[picked[at]] != index + 1)
        heard[index] += np.bincount(at_pairs[others], weights[at][others], len(pairs))
    airtimes_s, channels = np.array([rate.airtime_s for rate in rates]), traffics[0].keys.channels
    for row, own in zip(rows, heard, strict=True):
        loads = np.bincount(places, energy.channel_load(own, airtimes_s, 1 / per_s, channels))
        lost = (own * per_s) @ energy.collided_fraction(loads)[places] / (own @ per_s or 1)
        row |= {"devices_heard": round(float(own.sum()), 1), "load": round(float(loads.sum()), 7)}
        row["collision_fraction"] = round(float(lost), 7)
    if busy := [row for row in rows if row["collision_fraction"] > _MOST_COLLIDED]:
        shares_lost = listing(f"{row['name']} ({row['collision_fraction']:.0%})" for row in busy)
        warnings.warn(
            "collisions",
            f"Over {_MOST_COLLIDED:.0%} of packets are lost to collisions at {shares_lost}. "
            "Send less often, or add gateways so that devices can use lower spreading factors.",
            "At the busiest gateways many messages would be lost because two arrive at once.",
        )
    for row, share in zip(rows, _downlink_fractions(scene, served, senders, rates, warnings), strict=True):
        row["downlink_fraction"] = round(float(share), 7)
    return rows


def _downlink_fractions(
    scene: Scene, served: Floats, senders: list[Traffic], rates: list[Rate], warnings: WarningLog
) -> Floats:
    """The share of the time for which each site sends. Each receive window has a duty cycle of its own."""
    preset, fractions = scene.radio.preset, np.zeros(len(served))
    for window in ("rx1", "rx2"):
        daily_s = [
            each.downlinks_a_day * rate.downlink_s * (each.downlink_window == window)
            for each, rate in zip(senders, rates, strict=True)
        ]
        duty = preset.get(f"region.{window}_duty_cycle") or preset.get("region.duty_cycle")
        own = served @ np.array(daily_s) / DAY_S
        fractions += own
        if over := [
            f"{site.name} ({each:.1%})" for site, each in zip(scene.sites, own, strict=True) if each > (duty or 1)
        ]:
            most = f"the {duty:.0%} duty cycle of {preset.title} in {window.upper()}" if duty else "all of the time"
            warnings.warn(
                "gateway-duty-cycle",
                f"The downlinks would take more than {most} at {listing(over)}. "
                "Lower downlinks_a_day, or add gateways.",
                "Some gateways would have to send more commands than the rules allow.",
            )
    return fractions


def _warn_of_weak_replies(population: Population, warnings: WarningLog) -> None:
    """ADR looks at the uplink alone, and RX1 answers at the uplink's rate."""
    first, needed = population.traffics[0], population.service.rate_needed
    if not (first.radio.preset.is_lora and first.keys.adr):
        return
    answered = np.array([each.downlinks_a_day > 0 and each.downlink_window == "rx1" for each in population.traffics])
    too_fast = answered[population.kind] & (population.rate_used + first.rates[0].number < needed)
    if count := round(population.counts[too_fast].sum()):
        warnings.warn(
            "adr-outruns-downlink",
            f"ADR would move {count:,} of the devices that take downlinks to a rate at which the reply lacks the fade "
            'margin. Limit their data rate on the server, or answer in RX2 and set radio.downlink_window = "rx2".',
        )


def _sample(counts: Floats) -> tuple[NDArray[np.intp], Floats]:
    """At most MOST_SPOTS places, and the devices that each stands for."""
    if np.count_nonzero(counts) <= MOST_SPOTS:
        return np.flatnonzero(counts), counts[counts > 0]
    each = counts.sum() / MOST_SPOTS
    marks = (np.arange(MOST_SPOTS) + np.random.default_rng(0).random(MOST_SPOTS)) * each
    picked, times = np.unique(np.searchsorted(np.cumsum(counts)[:-1], marks), return_counts=True)
    return picked, times * each
