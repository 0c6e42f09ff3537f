"""The transmit power that adaptive data rate (ADR) took away, which no message states.

A server first raises a sensor's rate. At the fastest it lowers the power, until the best SNR of the last 20 uplinks is
within a step of its target, or the power is at its least.
"""

import numpy as np

from covmap.errors import WarningLog, listing
from covmap.radio.networks import lora
from covmap.radio.numbers import Floats
from covmap.tables.logs.devices import powers_dbm
from covmap.tables.logs.reading import Reading
from covmap.tables.logs.receptions import Mask, group_medians

FASTEST_SF = 7
MOST_CUT_DB = 14.0
_LEAST_CUT_DB, _FADING_DB = 3.0, 4.0


def held_snr_db(reading: Reading) -> tuple[float, float]:
    """Between these best SNRs the server leaves the power as it is. Below them it is full, and above them least."""
    server = reading.heard.server
    rules = [lora.ADR_RULES[server]] if server else lora.ADR_RULES.values()
    ends_db = [rule.margin_db + sign * rule.step_db for rule in rules for sign in (-1, 1)]
    return lora.snr_limit_db(FASTEST_SF) + min(ends_db), lora.snr_limit_db(FASTEST_SF) + max(ends_db)


def uses_adr(reading: Reading) -> Floats:
    """For each sender 1 or 0, or NaN if neither the plan nor the log says."""
    heard, count = reading.heard, len(reading.senders)
    if reading.direction == "downlink" or reading.keys.adr is not None:
        return np.full(count, float(reading.direction == "uplink" and bool(reading.keys.adr)))
    uses = np.full(count, np.nan)
    if "adr" in heard.values:
        np.fmax.at(uses, heard["device"], heard["adr"])
    uses[heard["device"][np.isfinite(heard["power_dbm"]) | np.isfinite(heard["path_loss_db"])]] = 0
    return uses


def power_cuts_db(reading: Reading, rows: Mask, warnings: WarningLog) -> tuple[Floats, Floats, list[str]]:
    """For those receptions: the cut, the half-width of that estimate, and what was decided."""
    heard, senders = reading.heard, reading.senders
    uses = np.where(np.isnan(senders.column(powers_dbm)), uses_adr(reading), 0)
    device, factor = heard["device"][rows], heard["spreading_factor"][rows]
    is_fast = (factor <= FASTEST_SF) & (uses[device] != 0) & ~(heard["adr"][rows] == 0)
    is_stated = uses[device] == 1
    may_be_on = is_stated | (factor > FASTEST_SF).any()
    cuts_db, doubts_db = np.zeros((2, len(senders)))
    is_estimated = is_fast & may_be_on & senders.is_stationary[device]
    if is_estimated.any():
        cuts_db, doubts_db = _cuts_db(reading, rows, is_estimated, uses == 1)
    in_doubt = is_fast & ~is_estimated & (may_be_on | senders.is_fixed[device])
    if (in_doubt & ~(heard["snr_db"][rows] < held_snr_db(reading)[0])).any():
        warnings.warn(
            "adr-power-unknown",
            "ADR may have lowered the power of strong packets at SF7, which the log does not show and which makes "
            "the fit too cautious. Turn ADR off for a drive, and set log.adr to say whether it was on.",
        )
    notes = []
    if known := [senders.names[i] for i in np.flatnonzero((cuts_db > 0) & (doubts_db < MOST_CUT_DB / 2))]:
        notes.append(f"ADR had lowered the power of {listing(map(repr, known))}, and that is not taken for path loss.")
    if unknown := [senders.names[i] for i in np.flatnonzero(doubts_db == MOST_CUT_DB / 2)]:
        notes.append(
            f"ADR may have lowered the power of {listing(map(repr, unknown))} by up to {MOST_CUT_DB:g} dB, so their "
            "path losses are known only that well. If ADR was off, set log.adr = false."
        )
    return cuts_db[device] * is_estimated, doubts_db[device] * is_estimated, notes


def _cuts_db(reading: Reading, rows: Mask, is_fast: Mask, is_stated: Mask) -> tuple[Floats, Floats]:
    """By sender. Packets at a slower rate had full power, and so measure the cut. Without any, the SNR bounds it."""
    import pandas as pd

    heard, count = reading.heard, len(reading.senders)
    device, level_dbm = heard["device"][rows], reading.level_dbm(rows)
    links, link = np.unique(device.astype(np.int64) << 32 | heard["gateway"][rows], return_inverse=True)
    fast = np.bincount(link[is_fast], minlength=len(links))
    most = np.zeros(count)
    np.maximum.at(most, links >> 32, fast)
    # A gateway that hears few of the weaker packets hears only the strongest of them.
    is_full = (heard["spreading_factor"][rows] > FASTEST_SF) | (heard["adr"][rows] == 0)
    is_full &= ((fast > 0) & (2 * fast >= most[links >> 32]))[link]
    above_db = level_dbm - group_medians(level_dbm[is_fast], link[is_fast], len(links))[link]
    measured_db = np.minimum(group_medians(above_db[is_full], device[is_full], count), MOST_CUT_DB)
    error_db = _FADING_DB / np.sqrt(np.maximum(np.bincount(device[is_full], minlength=count), 1))

    best_db = np.full(count, np.nan)
    by_link = pd.Series(heard["snr_db"][rows][is_fast]).groupby(link[is_fast]).quantile(0.95)
    np.fmax.at(best_db, links[by_link.index] >> 32, by_link.to_numpy())
    lowest_db, highest_db = held_snr_db(reading)
    is_strong = best_db >= highest_db
    # Strong sensors whose cut was measured show whether this server lowers the power at all.
    evidence_db = measured_db[is_strong & np.isfinite(measured_db)]
    lowers = is_stated if not len(evidence_db) else np.median(evidence_db) > MOST_CUT_DB / 2
    cases = [
        (most == 0) | (best_db < lowest_db) | (measured_db < _LEAST_CUT_DB),
        is_strong & lowers & ~(measured_db < MOST_CUT_DB - 2 * error_db),
        np.isfinite(measured_db),
        np.full(count, len(evidence_db) > 0 and np.median(evidence_db) < _LEAST_CUT_DB),
    ]
    half_db = MOST_CUT_DB / 2
    return np.select(cases, [0, MOST_CUT_DB, measured_db, 0], half_db), np.select(cases, [0, 0, error_db, 0], half_db)
