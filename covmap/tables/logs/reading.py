"""The reading that `calibrate` and `health` share: who sent each packet, who heard it, and how strongly."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog, listing, suggest
from covmap.plan.sections.tables import LogKeys, TableKeys
from covmap.progress import Progress
from covmap.radio.networks.nbiot import SUBCARRIERS_DB
from covmap.radio.networks.rssi import rssi_kind, signal_dbm
from covmap.tables.logs.devices import Senders, identified, listed_names, with_senders
from covmap.tables.logs.files import read_receptions
from covmap.tables.logs.packets import SentPackets, packets_in
from covmap.tables.logs.receptions import RELAYED, LogContext, Mask, Receptions
from covmap.tables.mapping import table_for
from covmap.tables.network.gateways import Site
from covmap.tables.network.sites import site_finder, sites_called

_WEAKEST_DBM = -170.0
_MOST_LOSS_DB = 250.0
_LOWEST_SNR_DB = -32.0  # a LoRa modem reports SNR as a signed byte of quarter decibels
_FEWEST_FOR_A_FLOOR = 10
_PACKETS_A_VOTE, _MOST_VOTES = 1000, 15
_MEANINGS = {
    "signal": "is the signal's own power, so the SNR is not taken off",
    "channel": "is the channel's power with its noise, so a negative SNR is taken off",
}


@dataclass(frozen=True, eq=False)
class Reading:
    """Every row of a log, the unusable ones too, since they still show that a packet arrived."""

    heard: Receptions
    """Its gateway column indexes `gateways`, and its device column `senders`."""
    gateways: list[str]
    """The plan's sites, and then the log's others. Rows that name none have the name ""."""
    senders: Senders
    packets: SentPackets
    keys: LogKeys
    direction: str
    indirect: dict[str, Mask]
    """By reason, the rows that say nothing of the path from the device."""
    unreadable: dict[str, Mask]
    repeated: dict[str, Mask]
    rssi_kinds: dict[int, tuple[str, str]]
    """For each gateway with packets under the noise, "signal" or "channel", and why."""

    @cached_property
    def is_usable(self) -> Mask:
        """A packet's one direct and readable reception at a gateway."""
        faults = self.indirect | self.unreadable | self.repeated
        return ~np.logical_or.reduce([*faults.values(), self.heard["received"] == 0])

    @cached_property
    def _gives_signal(self) -> Mask:
        kinds = [self.rssi_kinds.get(index, ("",))[0] for index in range(len(self.gateways))]
        return (np.array(kinds) == "signal")[self.heard["gateway"]]

    def level_dbm(self, rows: Mask) -> NDArray:
        """The signal's power without the noise."""
        return _level_dbm(self.heard, self._gives_signal)[rows]

    def signal_and_noise_dbm(self, rows: Mask) -> tuple[NDArray, NDArray]:
        """The RSSI split exactly by the SNR, so that neither moves with the other. The noise is that in 125 kHz.

        It is too high where the SNR is above a few dB, since a LoRa modem's soon stops rising.
        """
        heard, snr_db = self.heard, self.heard["snr_db"][rows]
        is_channel = (~self._gives_signal & ~(heard["signal_dbm"] < 0))[rows] & np.isfinite(snr_db)
        level_dbm = self.level_dbm(rows)
        level_dbm -= np.where(is_channel, 10 * np.log10(1 + 10 ** (-np.abs(snr_db) / 10)), 0)
        return level_dbm, level_dbm - snr_db - _widening_db(heard)[rows]

    def noise_floors_dbm(self, among: Mask) -> dict[int, float]:
        """By gateway, the median over its packets with a negative SNR."""
        rows = among & (self.heard["snr_db"] < 0) & np.isnan(self.heard["path_loss_db"]) & (self.direction == "uplink")
        gateway, noise_dbm = self.heard["gateway"][rows], self.signal_and_noise_dbm(rows)[1]
        enough = np.flatnonzero(np.bincount(gateway) >= _FEWEST_FOR_A_FLOOR).tolist()
        return {index: round(float(np.median(noise_dbm[gateway == index])), 1) for index in enough}

    def rssi_notes(self, gateways: Sequence[int]) -> list[str]:
        told: dict[tuple[str, str], list[str]] = {}
        for index in filter(self.rssi_kinds.__contains__, gateways):
            name = self.gateways[index]
            told.setdefault(self.rssi_kinds[index], []).append(repr(name) if name else "the gateway")
        of = "of" if self.direction == "uplink" else "from"
        return [f"{why}, the RSSI {of} {listing(names)} {_MEANINGS[kind]}." for (kind, why), names in told.items()]


def read(
    source: Any, context: LogContext, keys: TableKeys, own: LogKeys, warnings: WarningLog, progress: Progress
) -> Reading:
    table = table_for("devices", own.devices, keys, warnings) if own.devices is not None else None
    context = replace(context, direction=own.direction, devices=listed_names(table) if table is not None else ())
    heard = read_receptions(source, keys, warnings, context, progress)
    direction = _direction_of(heard, own, context.is_lora, warnings)
    heard = _with_carrier_power(heard, warnings)
    if direction == "downlink":  # a modem logs its own transmit power, which has no part in what it hears
        heard.values.pop("power_dbm", None)
    if (heard["received"] == 0).all():
        raise InputError(f"{heard.source}: its column received says that no packet arrived, so it has no level.")
    _check_signs(heard)
    heard, senders = with_senders(heard, table, context)

    sites = context.sites
    is_unnamed = np.array([not names for names in heard.gateways])[heard["gateway"]]
    indirect = {
        RELAYED: heard["relayed"] > 0,
        "message that names no gateway": is_unnamed & np.isnan(heard["rssi_dbm"]) & bool(heard.server),
    }
    gateway, names = identified(heard.gateways, heard["gateway"], site_finder(sites), [site.name for site in sites])
    if len(sites) == 1 and not any(names[1:]):
        gateway[:], names = 0, names[:1]
    heard = heard.with_values(gateway=gateway)
    packets, unreadable = packets_in(heard), _level_faults(heard)
    is_sound = ~np.logical_or.reduce([*indirect.values(), *unreadable.values()])
    repeated = _repeats(heard, packets, is_sound, direction)
    reading = Reading(heard, names, senders, packets, own, direction, indirect, unreadable, repeated, {})
    reading.rssi_kinds.update(_rssi_kinds(reading, sites))
    return reading


def _level_dbm(heard: Receptions, gives_signal: Mask | bool = False) -> NDArray:
    rssi_dbm = np.where(gives_signal, heard["rssi_dbm"], signal_dbm(heard["rssi_dbm"], heard["snr_db"]))
    return np.where(heard["signal_dbm"] < 0, heard["signal_dbm"], rssi_dbm)  # some servers write 0 for none


def _widening_db(heard: Receptions) -> NDArray:
    return np.nan_to_num(10 * np.log10(heard["bandwidth_khz"] / 125))


def _level_faults(heard: Receptions) -> dict[str, Mask]:
    loss_db, stated_dbm = heard["path_loss_db"], _level_dbm(heard, gives_signal=True)
    faults = {
        "no RSSI or path loss": np.isnan(loss_db) & np.isnan(stated_dbm),
        "impossible path loss": (loss_db <= 0) | (loss_db > _MOST_LOSS_DB),
        "impossible RSSI": np.isnan(loss_db) & ((stated_dbm >= 0) | (stated_dbm < _WEAKEST_DBM)),
        "impossible SNR": np.isnan(loss_db) & ~(heard["signal_dbm"] < 0) & (heard["snr_db"] < _LOWEST_SNR_DB),
    }
    return {reason: rows & (heard["received"] != 0) for reason, rows in faults.items()}


def _repeats(heard: Receptions, packets: SentPackets, among: Mask, direction: str) -> dict[str, Mask]:
    """A packet counts once for a gateway, at its best antenna."""
    copies, weaker = np.zeros((2, len(heard)), bool)
    pair = packets.of_row * (int(heard["gateway"].max()) + 1) + heard["gateway"]
    ordered = np.sort(pair[among])
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        rows = np.flatnonzero(among & np.isin(pair, repeated))
        level_db = np.where(np.isnan(heard["path_loss_db"]), _level_dbm(heard), -heard["path_loss_db"])[rows]
        level_db = np.where(heard["received"][rows] == 0, -np.inf, level_db)
        order = np.lexsort((-level_db, pair[rows]))
        rows, level_db = rows[order], level_db[order]
        is_later, is_equal = np.diff(pair[rows]) == 0, level_db[1:] == level_db[:-1]
        copies[rows[1:]], weaker[rows[1:]] = is_later & is_equal, is_later & ~is_equal & (direction == "uplink")
    return {"copy of another row": copies, "weaker antenna of the same gateway": weaker}


def _rssi_kinds(reading: Reading, sites: Sequence[Site]) -> dict[int, tuple[str, str]]:
    heard, stated = reading.heard, _stated(reading.keys, sites, len(reading.gateways))
    rows = reading.is_usable & np.isnan(heard["path_loss_db"]) & ~(heard["signal_dbm"] < 0) & (heard["snr_db"] < 5)
    gateway, snr_db, time_s = (heard[key][rows] for key in ("gateway", "snr_db", "time_s"))
    rssi_dbm = (heard["rssi_dbm"] - _widening_db(heard))[rows]
    kinds = {}
    for index in np.unique(gateway[snr_db < 0]).tolist():
        if (kind := stated.get(index, "auto")) != "auto":
            kinds[index] = kind, "As log.rssi says"
            continue
        own = np.flatnonzero((gateway == index) | (reading.direction == "downlink"))  # one device measured them all
        # The noise may change over months, so each stretch of time has a vote.
        own = own[np.argsort(time_s[own])]
        stretches = np.array_split(own, min(max(len(own) // _PACKETS_A_VOTE, 1), _MOST_VOTES))
        votes = Counter(filter(None, (rssi_kind(rssi_dbm[each], snr_db[each]) for each in stretches)))
        if votes:
            kinds[index] = max(sorted(votes), key=votes.__getitem__), "Going by its weak packets"
        else:
            kinds[index] = "channel", "Too few packets are weak to tell, and log.rssi does not say. To be cautious"
    return kinds


def _stated(keys: LogKeys, sites: Sequence[Site], count: int) -> dict[int, str]:
    if not isinstance(keys.rssi, dict):
        return dict.fromkeys(range(count), keys.rssi or "auto")
    stated: dict[int, str] = {}
    for name, kind in keys.rssi.items():
        if not (called := sites_called(sites, name)):
            raise InputError(f"log.rssi: the plan has no site '{name}'. {suggest(name, [s.name for s in sites])}")
        stated |= dict.fromkeys(called, kind)
    return stated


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
    return heard.with_values(signal_dbm=np.where(rsrp_dbm < 0, rsrp_dbm + SUBCARRIERS_DB, np.nan))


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
