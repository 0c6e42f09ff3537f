"""A log day by day: each link's level and noise, each sensor's delivery and rate, and when nothing was heard."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from covmap.errors import InputError, WarningLog
from covmap.radio.networks import lora
from covmap.radio.numbers import Floats
from covmap.tables.logs.adr import FASTEST_SF, held_snr_db, uses_adr
from covmap.tables.logs.packets import Indices, is_within, silences
from covmap.tables.logs.reading import Reading
from covmap.tables.logs.receptions import DAY_S, EARLIEST_S, Mask, group_medians

LINEAR_SNR_DB = 5.0
"""Above it a LoRa modem's SNR soon stops rising."""
_LONGEST_BREAK_DAYS = 366
_SHORTEST_SILENCE_S = 1200.0
_FADING_SAMPLE, _MEAN_TO_SIGMA = 100_000, 1.35  # 1.25 for a normal law, and more since it is measured from a median
_DAYS_BEST_DB = 2.0
"""By how much a day's best SNR may exceed the best of 20 uplinks."""
_SETTLING_PACKETS, _SETTLING_DAYS = 150, 21
"""ADR may wait for 20 uplinks before each of its seven steps of power."""


class NoTimesError(InputError):
    """The log does not say on which day each packet was sent, so it has no history."""


def has_dates(reading: Reading) -> bool:
    return bool((reading.packets.time_s > EARLIEST_S).any())


def date_of(time_s: float) -> date:
    return date(1970, 1, 1) + timedelta(days=int(time_s // DAY_S))


@dataclass(frozen=True, eq=False)
class History:
    """Tables have a column for each day in UTC, and a row for each link, which is a sensor at a gateway, or sensor."""

    reading: Reading
    period_s: tuple[float, float]
    is_dated: Mask
    """For each packet, whether it lies in the period."""
    sensor: Indices
    gateway: Indices
    heard: NDArray[np.int64]
    """By link, like the next three, which are medians."""
    level_dbm: Floats
    """As if sent at the sensor's highest power, where the log states it."""
    snr_db: Floats
    noise_dbm: Floats
    fading_db: float
    """The σ of a link's level within a day."""

    @classmethod
    def of(cls, reading: Reading, warnings: WarningLog) -> "History":
        heard, time_s = reading.heard, reading.packets.time_s
        # A clock that was years out must not stretch the period.
        days, counts = np.unique(time_s[time_s > EARLIEST_S] // DAY_S, return_counts=True)
        run = np.cumsum(np.diff(days, prepend=0) > _LONGEST_BREAK_DAYS)
        first, last = days[run == np.bincount(run, counts).argmax()][[0, -1]]
        is_dated = (time_s >= first * DAY_S) & (time_s < (last + 1) * DAY_S)
        if undated := int((~is_dated & reading.packets.arrived).sum()):
            warnings.note(
                "undated-packets",
                f"{heard.source}: {undated:,} packets have no time, or one over a year from the rest, and are not "
                "searched for faults.",
            )
        rows, count = reading.is_usable & is_dated[reading.packets.of_row], int(last - first) + 1
        device = heard["device"][rows]
        pair = device.astype(np.int64) << 32 | heard["gateway"][rows]
        links = np.unique(pair)
        cell = np.searchsorted(links, pair) * count + (time_s // DAY_S - first)[reading.packets.of_row[rows]].astype(
            int
        )
        (level_dbm, noise_dbm), power_dbm = reading.signal_and_noise_dbm(rows), heard["power_dbm"][rows]
        if "power_dbm" in heard.values:
            highest_dbm = np.full(len(reading.senders), np.nan)
            np.fmax.at(highest_dbm, device, np.where(np.isfinite(power_dbm), power_dbm, np.nan))
            level_dbm = level_dbm + np.nan_to_num(highest_dbm[device] - power_dbm, posinf=0, neginf=0)

        def medians(values: NDArray) -> Floats:
            return group_medians(values, cell, len(links) * count).reshape(-1, count)

        daily_dbm = medians(level_dbm)
        sample = slice(None, None, len(cell) // _FADING_SAMPLE + 1)
        apart_db = np.abs(level_dbm[sample] - daily_dbm.ravel()[cell[sample]])
        return cls(
            reading,
            (time_s[is_dated].min(), time_s[is_dated].max()),
            is_dated,
            links >> 32,
            links & 0xFFFFFFFF,
            np.bincount(cell, minlength=len(links) * count).reshape(-1, count),
            daily_dbm,
            medians(heard["snr_db"][rows]),
            medians(noise_dbm),
            float(np.clip(np.nan_to_num(apart_db).mean() * _MEAN_TO_SIGMA, 1, 6)) if len(cell) else 1.0,
        )

    @property
    def days(self) -> int:
        return self.heard.shape[1]

    def links_of(self, sensor: int) -> Indices:
        return np.arange(*np.searchsorted(self.sensor, [sensor, sensor + 1]))

    def day_of(self, time_s: float) -> int:
        return int(time_s // DAY_S - self.period_s[0] // DAY_S)

    def start_of_s(self, day: int) -> float:
        return (self.period_s[0] // DAY_S + day) * DAY_S

    def _cells(self, packets: Mask) -> Indices:
        day = self.reading.packets.time_s[packets] // DAY_S - self.period_s[0] // DAY_S
        return self.reading.packets.device[packets].astype(np.intp) * self.days + day.astype(np.intp)

    def _count(self, packets: Mask) -> NDArray[np.int64]:
        """By sensor and day."""
        cells = self._cells(packets & self.is_dated)
        return np.bincount(cells, minlength=len(self.reading.senders) * self.days).reshape(-1, self.days)

    @cached_property
    def arrived(self) -> NDArray[np.int64]:
        return self._count(self.reading.packets.arrived)

    @cached_property
    def counted(self) -> NDArray[np.int64]:
        """Those that arrived from sensors whose losses are known, without repeats."""
        return self._count(self.reading.packets.arrived & self.reading.packets.is_counted)

    @cached_property
    def lost(self) -> NDArray[np.int64]:
        """Without those that were sent in a gap of the log."""
        packets = self.reading.packets
        return self._count(~packets.arrived & ~is_within(packets.time_s, self.gaps_s))

    @cached_property
    def spreading_factor(self) -> Floats:
        chosen = self.is_dated & self.reading.packets.arrived
        factors = self.reading.heard["spreading_factor"][self.reading.packets.row[chosen]]
        cells = len(self.reading.senders) * self.days
        return np.ceil(group_medians(factors, self._cells(chosen), cells)).reshape(-1, self.days)

    @cached_property
    def margin_db(self) -> Floats:
        """By link and day, of the SNR over the least that is decoded, or without one of the level over sensitivity."""
        factor = np.clip(np.nan_to_num(self.spreading_factor, nan=FASTEST_SF), 7, 12).astype(int)[self.sensor] - 7
        limits_db = np.array([lora.snr_limit_db(each) for each in lora.SPREADING_FACTORS])
        sensitivities_dbm = np.array([lora.gateway_sensitivity_dbm(each, 125) for each in lora.SPREADING_FACTORS])
        by_level_db = self.level_dbm - sensitivities_dbm[factor]
        return np.where(self.snr_db < LINEAR_SNR_DB, self.snr_db - limits_db[factor], by_level_db)

    @cached_property
    def sent_level_dbm(self) -> Floats:
        """The median of all that was sent. Near its limit a gateway hears only the strongest, which hides any fall."""
        share = self.heard / np.maximum(self.arrived + self.lost, 1)[self.sensor]
        is_truncated = self.margin_db < 2 * self.fading_db
        return self.level_dbm - is_truncated * self.fading_db * ndtri(1 - np.clip(share, 0.01, 1) / 2)

    @cached_property
    def arrivals_s(self) -> list[Floats]:
        """The times of each sensor's packets."""
        packets = self.reading.packets
        chosen = self.is_dated & packets.arrived
        return [packets.time_s[own][chosen[own]] for own in packets.by_device(len(self.reading.senders))]

    @cached_property
    def intervals_s(self) -> Floats:
        """Each sensor's usual time from one packet to the next, lost ones included."""
        packets = self.reading.packets
        apart_s = np.diff(packets.time_s, prepend=np.nan)
        chosen = self.is_dated & ~packets.starts_session & (apart_s > 0)
        return group_medians(apart_s[chosen], packets.device[chosen], len(self.reading.senders))

    def _silences_s(self, times_s: Floats) -> Floats:
        """Sensors may all send at once, so a silence must outlast their interval."""
        known_s = self.intervals_s[np.isfinite(self.intervals_s)]
        return silences(
            times_s, self.period_s, max(_SHORTEST_SILENCE_S, 1.5 * np.median(known_s) if len(known_s) else 0)
        )

    @cached_property
    def gaps_s(self) -> Floats:
        """When the log has nothing at all: a gap in the export, or a failure of the server or of every gateway."""
        return self._silences_s(np.concatenate(self.arrivals_s))

    @cached_property
    def silences_s(self) -> list[Floats]:
        """For each gateway, when it heard nothing."""
        heard, packets = self.reading.heard, self.reading.packets
        rows = self.is_dated[packets.of_row] & (heard["received"] != 0)
        gateway, time_s = heard["gateway"][rows], packets.time_s[packets.of_row[rows]]
        return [self._silences_s(time_s[gateway == index]) for index in range(len(self.reading.gateways))]

    @cached_property
    def _best_snr_db(self) -> NDArray:
        """By sensor and day. Where there is none it may be anything."""
        heard, packets = self.reading.heard, self.reading.packets
        best_db = np.full(len(packets), np.nan, np.float32)
        np.fmax.at(best_db, packets.of_row, heard["snr_db"].astype(np.float32))
        daily_db = np.full(self.arrived.size, np.nan, np.float32)
        np.fmax.at(daily_db, self._cells(self.is_dated), best_db[self.is_dated])
        return np.nan_to_num(daily_db, nan=np.inf).reshape(-1, self.days)

    @cached_property
    def is_power_controlled(self) -> Mask:
        """By sensor and day, whether ADR may have held its power below the full."""
        is_fast = (self.spreading_factor <= FASTEST_SF) & (uses_adr(self.reading) != 0)[:, None]
        return is_fast & (self._best_snr_db >= held_snr_db(self.reading)[0])

    @cached_property
    def is_level_held(self) -> Mask:
        """By sensor and day, whether ADR may have answered a change in the path with the opposite one in power."""
        return self.is_power_controlled & (self._best_snr_db < held_snr_db(self.reading)[1] + _DAYS_BEST_DB)

    @cached_property
    def is_settling(self) -> Mask:
        """By sensor and day, whether ADR may be about to lower its power: it is strong, and has lately joined."""
        heard, packets = self.reading.heard, self.reading.packets
        is_full = (heard["spreading_factor"][packets.row] > FASTEST_SF) | (heard["adr"][packets.row] == 0)
        number = np.arange(len(packets))
        last = np.maximum.accumulate(np.where(is_full | packets.starts_session, number, 0))
        is_early = (number - last < _SETTLING_PACKETS) & ~(
            packets.time_s - packets.time_s[last] > _SETTLING_DAYS * DAY_S
        )
        is_strong = self._best_snr_db >= held_snr_db(self.reading)[0]
        return (self._count(is_early) > 0) & is_strong & self.is_power_controlled.any(1, keepdims=True)
