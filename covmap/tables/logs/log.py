"""A survey's log: which site heard a device, where, and how well. Rows that cannot be trusted are counted."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog, listing, suggest
from covmap.plan.sections.tables import LogKeys, TableKeys
from covmap.radio.networks.nbiot import SUBCARRIERS_DB
from covmap.radio.networks.rssi import rssi_kind, signal_dbm
from covmap.radio.numbers import Floats
from covmap.tables.logs.columns import POWER_RANGE_DBM
from covmap.tables.logs.devices import with_devices
from covmap.tables.logs.files import read_receptions
from covmap.tables.logs.receptions import LogContext, Receptions, no_usable_row
from covmap.tables.network.gateways import Site
from covmap.tables.network.sites import site_finder, sites_called
from covmap.tables.table import Table

_MEANINGS = {
    "signal": "is the signal's own power, so the SNR is not taken off",
    "channel": "is the channel's power with its noise, so a negative SNR is taken off",
}
Mask = NDArray[np.bool_]
_WEAKEST_DBM = -170.0
_MOST_LOSS_DB = 250.0
_LOWEST_SNR_DB = -32.0  # a LoRa modem reports SNR as a signed byte of quarter decibels
_HIGHEST_M, _DEEPEST_M = 1000.0, 5.0
_FARTHEST_M = 1_000_000.0
_WORST_HDOP, _WORST_ACCURACY_M, _FEWEST_SATELLITES = 5.0, 50.0, 4
_NO_POSITION, _UNKNOWN_GATEWAY = "no position, or an impossible one", "gateway not in the plan"
_AS_READ = ("lon", "lat", "distance_m", "height_m", "depth_m", "path_loss_db", "bandwidth_khz", "walls", "floors")
_NO_KEYS = LogKeys()


@dataclass(frozen=True, eq=False)
class Log:
    """Each array has a value for every reception that was kept, and NaN where the log gives none."""

    source: str
    rows: int
    """Receptions in the file. A message that three gateways heard is three, and one that none heard is one."""
    dropped: dict[str, int]
    site: NDArray[np.intp]
    """An index into the sites, or -1 in a table of distances that belongs to none of them."""
    lon: Floats
    lat: Floats
    distance_m: Floats
    """Only in a table without coordinates."""
    height_m: Floats
    """The device's, above ground."""
    depth_m: Floats
    is_fixed: Mask
    """Placed by log.devices."""
    rx_dbm: Floats
    """The signal's power without the noise. A reception has either this or a path loss."""
    path_loss_db: Floats
    power_dbm: Floats
    """The device's, in an uplink."""
    spreading_factor: Floats
    bandwidth_khz: Floats
    walls: Floats
    floors: Floats
    received: NDArray[np.int64]
    lost: NDArray[np.int64]
    is_counted: Mask
    """Had the row's packets been lost, the log would show it."""
    adr_cut_db: Floats
    adr_doubt_db: Floats
    device_row: NDArray[np.intp]
    sensor: list[str]
    devices_table: Table | None
    noise_floors_dbm: dict[int, float]
    losses: dict[str, int]
    mapped: frozenset[str]
    """The lines of [tables.columns] that fit it."""
    snr_corrected: int
    """How many of `rx_dbm` are below the noise floor, and so were lowered by their SNR or came as a signal RSSI."""
    format: str
    direction: str
    """Either "uplink" or "downlink"."""
    level: str
    """What the log gives: "RSSI", "RSRP" or "path loss"."""
    rssi_kinds: dict[int, str]
    """Either "signal" or "channel", for each site whose packets went under the noise."""
    fixed_devices: int
    notes: list[str]
    """What was decided in reading it."""


def read_log(
    source: Any,
    sites: Sequence[Site],
    keys: TableKeys,
    warnings: WarningLog,
    own: LogKeys = _NO_KEYS,
    is_lora: bool = True,
) -> Log:
    """From a file or a (Geo)DataFrame."""
    heard = read_receptions(source, keys, warnings, LogContext(sites, own.direction, bool(own.devices), is_lora))
    direction = _direction_of(heard, own, is_lora, warnings)
    heard = _with_carrier_power(heard, warnings)
    if direction == "downlink":  # a modem logs its own transmit power, which has no part in what it hears
        heard = replace(heard, values=heard.values | {"power_dbm": np.full(len(heard), np.nan)})
    if own.devices and len(heard) and heard.has_places:
        heard = with_devices(heard, own.devices, keys, warnings)
    _warn_of_registered(heard, warnings)
    _check_signs(heard)
    site, unknown = _sites_of(heard, sites, warnings)
    by_power = np.isnan(heard["path_loss_db"])
    noiseless = heard["signal_dbm"] < 0  # some servers write 0 for none
    level_dbm = np.where(noiseless, heard["signal_dbm"], heard["rssi_dbm"])
    snr_db = np.where(by_power & ~noiseless, heard["snr_db"], np.nan)
    faults = _place_faults(heard) | _level_faults(heard, level_dbm, snr_db) | _device_faults(heard)

    kept, dropped = np.ones(len(heard), bool), Counter(heard.dropped)
    for reason, bad in faults.items():
        dropped[reason] += int((kept & bad).sum())
        kept &= ~bad
    unlisted = Counter(heard.gateways[index][:1] for index in np.flatnonzero(kept & unknown).tolist())
    dropped[_UNKNOWN_GATEWAY] += unlisted.total()
    kept &= ~unknown
    copies = _copies(heard.identities, kept)
    dropped["copy of another row"] += int(copies.sum())
    kept &= ~copies

    if not kept.any():
        raise InputError(_why_empty(heard, +dropped, unlisted, sites))
    if unlisted:
        warnings.warn(
            "unknown-gateways",
            f"{heard.source}: gateways that are not in the plan were left out: {_commonest(unlisted)}.",
        )
    kinds, decided = _rssi_kinds(heard, np.where(kept, snr_db, np.nan), site, sites, own, direction)
    snr_db[np.isin(site, [index for index, kind in kinds.items() if kind == "signal"])] = np.nan
    factors, fixed = heard["spreading_factor"], heard["fixed_device"][kept]
    return Log(
        source=heard.source,
        rows=len(heard) + heard.dropped.total(),
        dropped=dict((+dropped).most_common()),
        site=site[kept],
        rx_dbm=np.where(by_power, signal_dbm(level_dbm, snr_db), np.nan)[kept],
        spreading_factor=np.where(np.isin(factors, range(5, 13)), factors, np.nan)[kept],
        received=np.ones(kept.sum(), np.int64),
        lost=np.zeros(kept.sum(), np.int64),
        is_counted=np.zeros(kept.sum(), bool),
        adr_cut_db=np.zeros(kept.sum()),
        adr_doubt_db=np.zeros(kept.sum()),
        device_row=np.full(kept.sum(), -1),
        sensor=[""] * kept.sum(),
        devices_table=None,
        noise_floors_dbm={},
        losses={},
        mapped=heard.mapped,
        snr_corrected=int((kept & by_power & (heard["snr_db"] < 0)).sum()),
        is_fixed=np.isfinite(fixed),
        format=heard.format,
        direction=direction,
        level="path loss" if not by_power[kept].any() else "RSRP" if "rsrp_dbm" in heard.values else "RSSI",
        rssi_kinds=kinds,
        fixed_devices=len(np.unique(fixed[np.isfinite(fixed)])),
        notes=[*heard.notes, *decided],
        **{key: heard[key][kept] for key in (*_AS_READ, "power_dbm")},
    )


def _with_carrier_power(heard: Receptions, warnings: WarningLog) -> Receptions:
    """RSRP as the power of the whole carrier, which is what a budget counts."""
    if "rsrp_dbm" not in heard.values:
        return heard
    rsrp_dbm = heard["rsrp_dbm"]
    if (rsrp_dbm > 0).any() and not (rsrp_dbm < 0).any():
        raise InputError(
            f"{heard.source}: every RSRP is positive, such as {rsrp_dbm[rsrp_dbm > 0][0]:g}. It should be in dBm, such "
            "as -110. Restore the minus signs, or take 141 off if it is the index from 0 to 97 that AT+CESQ gives."
        )
    if 2 * ((rsrp_dbm < -400) & (rsrp_dbm > -1700)).sum() > (rsrp_dbm < 0).sum():
        warnings.warn(
            "unit-guessed", f"{heard.source}: RSRP such as {np.nanmedian(rsrp_dbm):.0f} is read as tenths of a dBm."
        )
        rsrp_dbm = rsrp_dbm / 10
    return replace(
        heard, values=heard.values | {"signal_dbm": np.where(rsrp_dbm < 0, rsrp_dbm + SUBCARRIERS_DB, np.nan)}
    )


def _warn_of_registered(heard: Receptions, warnings: WarningLog) -> None:
    at_home = dict.fromkeys(heard.devices[index][:1] for index in np.flatnonzero(heard["registered"] > 0).tolist())
    if at_home:
        warnings.warn(
            "registered-position-used",
            f"{heard.source}: {listing(repr(''.join(name)) for name in at_home)} sent no position, so the location "
            "registered on the server is used. That is right only for a device that stood there throughout.",
        )


def _check_signs(heard: Receptions) -> None:
    powers_dbm, losses_db = np.fmin(heard["rssi_dbm"], heard["signal_dbm"]), heard["path_loss_db"]
    if (powers_dbm < 0).any() or (losses_db > 0).any():
        return
    if (powers_dbm > 0).any():
        raise InputError(
            f"{heard.source}: every RSSI is positive, such as {powers_dbm[powers_dbm > 0][0]:g}. It should be in dBm, "
            "such as -110. Restore the minus signs, or head the column path_loss_db if it is a loss."
        )
    if (losses_db < 0).any():
        raise InputError(
            f"{heard.source}: every path loss is negative, such as {losses_db[losses_db < 0][0]:g}. "
            "Remove the minus signs, or head the column rssi_dbm if it is a received power."
        )


def _sites_of(heard: Receptions, sites: Sequence[Site], warnings: WarningLog) -> tuple[NDArray[np.intp], Mask]:
    """Each reception's site, and whether it should have one but has none."""
    if not sites and heard.has_places:
        raise InputError(f"{heard.source} gives positions, but the plan has no sites. Add the gateways that heard it.")
    if sites and any(heard.gateways):
        find = site_finder(sites)
        found = {names: next((i for i in map(find, names) if i is not None), -1) for names in set(heard.gateways)}
        if len(sites) == 1 and all(index == 0 for names, index in found.items() if names):
            found[()] = 0
        site = np.array([found[names] for names in heard.gateways], np.intp)
        return site, site < 0
    if len(sites) > 1 and len(heard):
        problem = f"{heard.source} does not say which of the plan's {len(sites):,} sites heard each row"
        if heard.has_places:
            raise InputError(
                f"{problem}. Add a column site, or keep only that site in the plan. If a column names them, add "
                'site = "its heading" under [tables.columns].'
            )
        warnings.warn(
            "site-keys-unused", f"{problem}, so the [gateway] keys are used. Add a column site to use each site's own."
        )
    return np.full(len(heard), 0 if len(sites) == 1 else -1, np.intp), np.zeros(len(heard), bool)


def _place_faults(heard: Receptions) -> dict[str, Mask]:
    if not heard.has_places:
        return {"no distance, or an impossible one": ~((heard["distance_m"] > 0) & (heard["distance_m"] < _FARTHEST_M))}
    lon, lat, satellites = heard["lon"], heard["lat"], heard["satellites"]
    too_few = (satellites < _FEWEST_SATELLITES) & (satellites > 0).any()  # nothing but 0 is a field left unfilled
    vague = (heard["hdop"] > _WORST_HDOP) | (heard["accuracy_m"] > _WORST_ACCURACY_M)
    return {
        _NO_POSITION: ~((np.abs(lon) <= 180) & (np.abs(lat) <= 90)),
        "position 0/0": (lon == 0) & (lat == 0),
        "poor GPS fix": too_few | vague | (heard["failed"] > 0),
    }


def _level_faults(heard: Receptions, level_dbm: Floats, snr_db: Floats) -> dict[str, Mask]:
    loss_db = heard["path_loss_db"]
    return {
        "no RSSI or path loss": np.isnan(loss_db) & np.isnan(level_dbm),
        "impossible path loss": (loss_db <= 0) | (loss_db > _MOST_LOSS_DB),
        "impossible RSSI": np.isnan(loss_db) & ((level_dbm >= 0) | (level_dbm < _WEAKEST_DBM)),
        "impossible SNR": snr_db < _LOWEST_SNR_DB,
    }


def _device_faults(heard: Receptions) -> dict[str, Mask]:
    counts = np.array([heard["walls"], heard["floors"]])
    least_dbm, most_dbm = POWER_RANGE_DBM
    return {
        "impossible height": (heard["height_m"] <= 0) | (heard["height_m"] > _HIGHEST_M),
        "impossible depth": (heard["depth_m"] < 0) | (heard["depth_m"] > _DEEPEST_M),
        "impossible transmit power": (heard["power_dbm"] < least_dbm) | (heard["power_dbm"] > most_dbm),
        "impossible number of walls or floors": ((counts < 0) | np.isinf(counts) | (counts > np.floor(counts))).any(0),
    }


def _copies(identities: list[Hashable], among: Mask) -> Mask:
    copies = np.zeros(len(identities), bool)
    first: dict[Hashable, int] = {}
    for index in np.flatnonzero(among).tolist():
        if identities[index] is not None and first.setdefault(identities[index], index) != index:
            copies[index] = True
    return copies


def _commonest(unlisted: Counter[tuple[str, ...]]) -> str:
    return listing(
        f"{repr(names[0][:60]) if names else 'unnamed'} ({count:,})" for names, count in unlisted.most_common()
    )


def _why_empty(
    heard: Receptions, dropped: Counter[str], unlisted: Counter[tuple[str, ...]], sites: Sequence[Site]
) -> str:
    message = no_usable_row(heard.source, dropped)
    if unlisted:
        return (
            f"{message} It names {_commonest(unlisted)}, and the plan {listing(repr(site.name) for site in sites)}. "
            "Give the sites the log's names, or add those as a column gateway_id to the sites file. If that column "
            'names no gateway, add site = "the right heading", or site = "", under [tables.columns].'
        )
    if dropped[_NO_POSITION] and "registered" in heard.values:
        return (
            f"{message} Set a payload decoder on the server that gives latitude and longitude in degrees, or give "
            "their paths as lat and lon under [tables.columns]. For fixed sensors, give their places in a table, as "
            "log.devices."
        )
    return f"{message} Check those columns and their units." if len(heard) else f"{message} Export the uplinks."


def _direction_of(heard: Receptions, keys: LogKeys, is_lora: bool, warnings: WarningLog) -> str:
    if is_lora and "rsrp_dbm" in heard.values:
        raise InputError(
            f"{heard.source} gives RSRP, which a cellular modem measures, but the plan is for LoRa. Set radio.preset "
            'to an NB-IoT band such as "nbiot-b20".'
        )
    if heard.direction and keys.direction not in (None, heard.direction):
        what = "RSRP" if "rsrp_dbm" in heard.values else f"from {heard.format}"
        raise InputError(
            f'log.direction is "{keys.direction}", but {heard.source} is {what}, which measures the {heard.direction}. '
            "Remove the key."
        )
    if stated := heard.direction or keys.direction:
        return stated
    if is_lora or not np.isfinite(heard["rssi_dbm"][np.isnan(heard["path_loss_db"])]).any():
        return "uplink"
    warnings.warn(
        "direction-guessed",
        f"{heard.source}: the RSSI is taken as the modem's, which measures the downlink. Set log.direction = "
        '"downlink" to confirm that, or "uplink" if the base station measured it.',
    )
    return "downlink"


def _rssi_kinds(
    heard: Receptions, snr_db: Floats, site: NDArray[np.intp], sites: Sequence[Site], keys: LogKeys, direction: str
) -> tuple[dict[int, str], list[str]]:
    """For each site with packets under the noise, "signal" or "channel", and that in words.

    `snr_db` is NaN for the receptions that are not in question.
    """
    stated = _stated(keys, sites)
    rssi_dbm = heard["rssi_dbm"] - np.nan_to_num(10 * np.log10(heard["bandwidth_khz"] / 125))
    kinds: dict[int, str] = {}
    told: dict[tuple[str, str], list[str]] = {}
    for index in np.unique(site[snr_db < 0]).tolist():
        own = site == index if direction == "uplink" else np.ones(len(site), bool)  # one device measured them all
        if (kind := stated.get(index, "auto")) != "auto":
            why = "As log.rssi says"
        elif found := rssi_kind(rssi_dbm[own], snr_db[own]):
            kind, why = found, "Going by its weak packets"
        else:
            kind, why = "channel", "Too few packets are weak to tell, and log.rssi does not say. To be cautious"
        kinds[index] = kind
        told.setdefault((why, kind), []).append(repr(sites[index].name) if index >= 0 else "the gateway")
    of = "of" if direction == "uplink" else "from"
    return kinds, [f"{why}, the RSSI {of} {listing(names)} {_MEANINGS[kind]}." for (why, kind), names in told.items()]


def _stated(keys: LogKeys, sites: Sequence[Site]) -> dict[int, str]:
    if not isinstance(keys.rssi, dict):
        return dict.fromkeys(range(-1, len(sites)), keys.rssi or "auto")
    stated: dict[int, str] = {}
    for name, kind in keys.rssi.items():
        if not (called := sites_called(sites, name)):
            raise InputError(f"log.rssi: the plan has no site '{name}'. {suggest(name, [s.name for s in sites])}")
        stated |= dict.fromkeys(called, kind)
    return stated
