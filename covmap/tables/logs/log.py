"""A log as a survey: which site heard a device, where, and how well. Rows that cannot be trusted are counted."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog, listing
from covmap.geo.grid import distances_from_m
from covmap.plan.sections.tables import LogKeys, TableKeys
from covmap.progress import Progress, silent
from covmap.radio.numbers import Floats
from covmap.tables.logs.adr import power_cuts_db
from covmap.tables.logs.columns import POWER_RANGE_DBM
from covmap.tables.logs.devices import with_listed_places
from covmap.tables.logs.faults import Fault, faults_in
from covmap.tables.logs.history import History, has_dates
from covmap.tables.logs.losses import Columns, during, losses_in
from covmap.tables.logs.reading import Reading, read
from covmap.tables.logs.receptions import LogContext, Mask, Receptions, group_medians, no_usable_row
from covmap.tables.network.gateways import Site
from covmap.tables.table import Table

_HIGHEST_M, _DEEPEST_M = 1000.0, 5.0
_FARTHEST_M = 1_000_000.0
_WORST_HDOP, _WORST_ACCURACY_M, _FEWEST_SATELLITES = 5.0, 50.0, 4
_NO_POSITION, _UNKNOWN_GATEWAY = "no position, or an impossible one", "gateway not in the plan"
_OF_A_PACKET = (
    *("lon", "lat", "distance_m", "height_m", "depth_m", "walls", "floors"),
    *("power_dbm", "spreading_factor", "bandwidth_khz"),
)
_METRES_A_DEGREE = 111_000
_FEWEST_ROUNDED = 20
_NO_KEYS = LogKeys()


@dataclass(frozen=True, eq=False)
class Log:
    """Arrays with a row for each reception of a moving device, and for each place where a site missed its packets.

    A device that stays in one place has one row for each site, with the medians of its packets.
    NaN is a value that the log does not give.
    """

    source: str
    rows: int
    """In the file. A message that three gateways heard is three, and one that none heard is one."""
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
    """The signal's power without the noise. A row with received packets has either this or a path loss."""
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
    """How far ADR had lowered the power."""
    adr_doubt_db: Floats
    """The half-width of that estimate."""
    device_row: NDArray[np.intp]
    """In `devices_table`, or -1."""
    sensor: list[str]
    devices_table: Table | None
    noise_floors_dbm: dict[int, float]
    """By site, in 125 kHz."""
    losses: dict[str, int]
    """The lost packets, by what shows them."""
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
    progress: Progress = silent,
) -> Log:
    """From files, a folder or a (Geo)DataFrame."""
    reading = read(source, LogContext(sites, is_lora=is_lora), keys, own, warnings, progress)
    senders = reading.senders
    heard = with_listed_places(reading.heard, senders, warnings)
    _warn_of_registered(reading, warnings)
    is_of_sites = _names_sites(heard, sites, warnings)
    history = History.of(reading, warnings) if senders.is_stationary.any() and has_dates(reading) else None
    faults = faults_in(history) if history else []

    misplaced, unfit = _place_faults(heard), _device_faults(heard)
    reasons = reading.indirect | misplaced | reading.unreadable | unfit
    reasons[_UNKNOWN_GATEWAY] = (heard["gateway"] >= len(sites)) & is_of_sites
    reasons |= reading.repeated
    reasons["in the period of a fault"] = during(faults, heard["time_s"], heard["device"], heard["gateway"])
    kept, dropped = np.ones(len(heard), bool), Counter(heard.dropped)
    for reason, bad in reasons.items():
        if reason == _UNKNOWN_GATEWAY:
            unlisted = Counter(dict(zip(reading.gateways, np.bincount(heard["gateway"][kept & bad]), strict=False)))
        dropped[reason] += int((kept & bad).sum())
        kept &= ~bad
    received = kept & (heard["received"] != 0)
    if not received.any():
        raise InputError(_why_empty(heard, +dropped, +unlisted, sites))
    if +unlisted:
        warnings.warn(
            "unknown-gateways",
            f"{heard.source}: gateways that are not in the plan were left out: {_commonest(+unlisted)}.",
        )
    _warn_of_faults(faults, warnings)
    _warn_of_coarse_positions(heard, kept & ~senders.is_fixed[heard["device"]], sites, warnings)

    is_placed = ~np.logical_or.reduce([*misplaced.values(), *unfit.values()])
    lost, is_counted, losses = losses_in(reading, heard, kept, is_placed, sites if is_of_sites else [], history, faults)
    by_power = np.isnan(heard["path_loss_db"][received])
    rows = {key: heard[key][received] for key in ("gateway", "device", "path_loss_db", *_OF_A_PACKET)}
    rows |= {"rx_dbm": np.where(by_power, reading.level_dbm(received), np.nan), "is_counted": is_counted[received]}
    rows["adr_cut_db"], rows["adr_doubt_db"], adr_notes = power_cuts_db(reading, received, warnings)
    lost = {key: heard[key][lost["row"]] for key in ("device", *_OF_A_PACKET)} | lost
    rows = _merged(rows, lost, senders.is_stationary)

    site, device, factors = rows.pop("gateway"), rows.pop("device"), rows.pop("spreading_factor")
    used = np.unique(site).tolist()
    return Log(
        source=heard.source,
        rows=len(heard) + heard.dropped.total(),
        dropped=dict((+dropped).most_common()),
        site=site.astype(np.intp) if is_of_sites else np.full(len(site), -1, np.intp),
        spreading_factor=np.where(np.isin(factors, range(5, 13)), factors, np.nan),
        is_fixed=senders.is_fixed[device],
        device_row=np.where(device < senders.listed, device, -1).astype(np.intp),
        sensor=np.array(senders.names, object)[device].tolist(),
        devices_table=senders.table,
        noise_floors_dbm=reading.noise_floors_dbm(received & is_of_sites & is_lora),
        losses=losses,
        mapped=heard.mapped,
        snr_corrected=int((by_power & (heard["snr_db"][received] < 0)).sum()),
        format=heard.format,
        direction=reading.direction,
        level="path loss" if not by_power.any() else "RSRP" if "rsrp_dbm" in heard.values else "RSSI",
        rssi_kinds={i if is_of_sites else -1: reading.rssi_kinds[i][0] for i in used if i in reading.rssi_kinds},
        fixed_devices=int(senders.is_fixed[np.unique(device)].sum()),
        notes=[*heard.notes, *reading.rssi_notes(used), *adr_notes],
        **rows,
    )


def _merged(received: Columns, lost: Columns, is_stationary: Mask) -> Columns:
    """Both in one table, with one row for each stationary device and site."""
    count, is_apart = len(lost["device"]), np.ones(len(lost["device"]), bool)
    blank = {"received": 0, "is_counted": True, "adr_cut_db": 0.0, "adr_doubt_db": 0.0}
    received = received | {"received": np.ones_like(received["device"], np.int64)}
    received["lost"] = np.zeros_like(received["received"])
    lost = {key: lost[key] if key in lost else np.full(count, blank.get(key, np.nan)) for key in received}
    stays = is_stationary[received["device"]]
    tables = [{key: column[~stays] for key, column in received.items()}]
    if stays.any():
        links = _medians(received, stays)
        rows = {link: row for row, link in enumerate(zip(links["device"], links["gateway"], strict=True))}
        usual = {links["device"][row]: row for row in np.argsort(links["received"])}
        for each in np.flatnonzero(np.isin(lost["device"], links["device"])):
            # Its losses were at the rate and power of its busiest link. Another may be heard only while it joins.
            model, row = usual[lost["device"][each]], rows.get((lost["device"][each], lost["gateway"][each]))
            for key in ("spreading_factor", "power_dbm", "adr_cut_db", "adr_doubt_db"):
                lost[key][each] = links[key][model]
            if row is not None:
                is_usual = not links["spreading_factor"][row] > links["spreading_factor"][model]
                links["lost"][row], links["is_counted"][row] = lost["lost"][each] * is_usual, is_usual
                is_apart[each] = False
        tables.append(links)
    merged = _concatenated([*tables, {key: column[is_apart] for key, column in lost.items()}])
    return merged | {"rx_dbm": merged["rx_dbm"].round(4)}  # messages' levels were kept in single precision


def _concatenated(tables: list[Columns]) -> Columns:
    columns = {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}
    return {key: column.astype(float) if column.dtype.kind == "f" else column for key, column in columns.items()}


def _medians(rows: Columns, chosen: Mask) -> Columns:
    device, gateway = rows["device"][chosen], rows["gateway"][chosen]
    _, first, link = np.unique(device.astype(np.int64) << 32 | gateway, return_index=True, return_inverse=True)

    def medians(values: NDArray) -> Floats:
        return group_medians(values[chosen], link, len(first))

    merged = {
        key: medians(column) if column.dtype.kind == "f" else column[chosen][first] for key, column in rows.items()
    }
    # Each packet's level counts against the power at which it was sent.
    for key, sign in (("power_dbm", -1), ("adr_cut_db", 1)):
        if np.nan_to_num(rows[key]).any():
            shift_db = np.nan_to_num(
                sign * (medians(rows["rx_dbm"] + sign * np.nan_to_num(rows[key])) - merged["rx_dbm"])
            )
            merged[key] = np.where(np.isnan(merged[key]), np.nan, shift_db)
    merged["is_counted"] = 2 * np.bincount(link, rows["is_counted"][chosen]) > np.bincount(link)
    return merged | {"received": np.bincount(link), "spreading_factor": np.ceil(merged["spreading_factor"])}


def _warn_of_faults(faults: list[Fault], warnings: WarningLog) -> None:
    if faults:
        periods = dict.fromkeys(f"{fault.subject[:60]!r} {fault.period}" for fault in faults)
        warnings.warn(
            "fault-periods-left-out",
            f"The log shows faults, whose periods were left out: {listing(periods)}. The map shows the network "
            "without them. Run covmap health on the same log to see what is wrong.",
        )


def _warn_of_registered(reading: Reading, warnings: WarningLog) -> None:
    heard = reading.heard
    if names := [repr(reading.senders.names[i]) for i in np.unique(heard["device"][heard["registered"] > 0])]:
        warnings.warn(
            "registered-position-used",
            f"{heard.source}: {listing(names)} sent no position, so the location registered on the server is used. "
            "That is right only for a device that stood there throughout.",
        )


def _warn_of_coarse_positions(heard: Receptions, rows: Mask, sites: Sequence[Site], warnings: WarningLog) -> None:
    """Of those that were rounded to a few decimals, or that Meshtastic moved to the middle of a square."""
    if not heard.has_places or not rows.any():
        return
    lon, lat = heard["lon"][rows], heard["lat"][rows]
    places = np.stack([lon, lat])

    def on_grid(step_deg: float, offset: float) -> Mask:
        return (np.abs((places / step_deg - offset + 0.5) % 1 - 0.5) * step_deg < 1e-6).all(0)

    step_deg, cause = 0.0, ""
    if on_grid(0.001, 0).all() and len(lon) >= _FEWEST_ROUNDED:
        step_deg, cause = 0.01 if on_grid(0.01, 0).all() else 0.001, "Export them with five decimals."
    elif 10 * on_grid(2**13 / 1e7, 0).sum() >= len(lon):  # its degrees are whole numbers of 1e-7, cut to some bits
        step_deg = max((2**bits / 1e7 for bits in range(14, 23)), key=lambda step: on_grid(step, 0.5).sum())
        cause = "Meshtastic blurs them by default: turn on the channel's precise location, and survey again."
    if step_deg:
        nearest_m = np.min([distances_from_m(site.lon, site.lat, lon[:1000], lat[:1000]) for site in sites], 0)
        if 10 * (step_m := step_deg * _METRES_A_DEGREE) > np.median(nearest_m):
            warnings.warn(
                "coarse-positions",
                f"{heard.source}: positions are in steps of about {round(step_m, -1):,.0f} m, "
                f"which is too coarse for a survey, so the fit cannot be trusted. {cause}",
            )


def _names_sites(heard: Receptions, sites: Sequence[Site], warnings: WarningLog) -> bool:
    """Whether each row belongs to one of the plan's sites, or to none because its gateway is not in the plan."""
    if not sites and heard.has_places:
        raise InputError(f"{heard.source} gives positions, but the plan has no sites. Add the gateways that heard it.")
    if len(sites) > 1 and not any(heard.gateways):
        problem = f"{heard.source} does not say which of the plan's {len(sites):,} sites heard each row"
        if heard.has_places:
            raise InputError(
                f"{problem}. Add a column site, or keep only that site in the plan. If a column names them, add "
                'site = "its heading" under [tables.columns].'
            )
        warnings.warn(
            "site-keys-unused", f"{problem}, so the [gateway] keys are used. Add a column site to use each site's own."
        )
        return False
    return bool(sites)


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


def _device_faults(heard: Receptions) -> dict[str, Mask]:
    counts = np.array([heard["walls"], heard["floors"]])
    least_dbm, most_dbm = POWER_RANGE_DBM
    return {
        "impossible height": (heard["height_m"] <= 0) | (heard["height_m"] > _HIGHEST_M),
        "impossible depth": (heard["depth_m"] < 0) | (heard["depth_m"] > _DEEPEST_M),
        "impossible transmit power": (heard["power_dbm"] < least_dbm) | (heard["power_dbm"] > most_dbm),
        "impossible number of walls or floors": ((counts < 0) | np.isinf(counts) | (counts > np.floor(counts))).any(0),
    }


def _commonest(unlisted: Counter[str]) -> str:
    return listing(f"{repr(name[:60]) if name else 'unnamed'} ({count:,})" for name, count in unlisted.most_common())


def _why_empty(heard: Receptions, dropped: Counter[str], unlisted: Counter[str], sites: Sequence[Site]) -> str:
    message = no_usable_row(heard.source, dropped)
    if unlisted:
        return (
            f"{message} It names {_commonest(unlisted)}, and the plan {listing(repr(site.name) for site in sites)}. "
            "Switch on any site that has enabled = false. Give the sites the log's names, or add those as a column "
            'gateway_id to the sites file. If that column names no gateway, add site = "the right heading", or '
            'site = "", under [tables.columns].'
        )
    if dropped[_NO_POSITION] and heard.server:
        return (
            f"{message} Set a payload decoder on the server that gives latitude and longitude in degrees, or give "
            "their paths as lat and lon under [tables.columns]. For fixed sensors, give their places in a table, as "
            "log.devices."
        )
    return f"{message} Check those columns and their units."
