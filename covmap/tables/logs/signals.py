"""What a log's levels measure: which direction, and the signal alone or the channel with its noise."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog, listing, suggest
from covmap.plan.sections.tables import LogKeys
from covmap.radio.networks.rssi import rssi_kind
from covmap.radio.numbers import Floats
from covmap.tables.logs.receptions import Receptions
from covmap.tables.network.gateways import Site
from covmap.tables.network.sites import sites_called

_MEANINGS = {
    "signal": "is the signal's own power, so the SNR is not taken off",
    "channel": "is the channel's power with its noise, so a negative SNR is taken off",
}


def direction_of(heard: Receptions, keys: LogKeys, is_lora: bool, warnings: WarningLog) -> str:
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


def rssi_kinds(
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
