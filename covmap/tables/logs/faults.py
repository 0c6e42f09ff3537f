"""Faults in a network's history: lasting falls in daily series, and the gateway or sensor that explains each.

Levels drift by up to 10 dB over months with no fault, so a slow fall must be larger than a sudden one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from covmap.radio.numbers import Floats
from covmap.tables.logs.history import LINEAR_SNR_DB, History, date_of
from covmap.tables.logs.packets import Indices, overlap_s, silences
from covmap.tables.logs.receptions import DAY_S, Mask

Kind = Literal["gateway_down", "gateway_weaker", "gateway_noisy", "sensor_silent", "sensor_weaker", "sensor_losing"]


class Limits(NamedTuple):
    """The least fall that is a fault: from the week before, and from the best fortnight so far."""

    sudden: float
    slow: float
    days: int
    """Of which most must be that low."""

    def given(self, table: Floats) -> "Limits":
        """Twice as large for what only two sensors share, since two paths may well drift together."""
        factor = 1 if (np.isfinite(table).sum(0) >= _FEWEST_SENSORS).mean() > 0.25 else 2
        return self._replace(sudden=factor * self.sudden, slow=factor * self.slow)


GATEWAY_DB, BETWEEN_GATEWAYS_DB, NOISE_DB = Limits(5, 12, 3), Limits(4, 7, 3), Limits(4, 6, 3)
SENSOR_DB, LOSING_SENSOR_DB, DELIVERY = Limits(7.5, 12, 7), Limits(5, 6, 5), Limits(0.3, 0.35, 7)
_SHORTEST_OUTAGE_S = 6 * 3600
_MOST_SEASON_DB = 5.0
_FEWEST_SENSORS = 3
_MOST_SENSORS = 0.6
"""The quantile of its sensors' changes that is a gateway's: most must have fallen, and all of three."""
_FADING_DB = 8.0
"""A link with less than this over the sensitivity loses packets."""
_SUDDEN_DAYS = 3
_STANDARD_ERRORS = 5


@dataclass(frozen=True, eq=False)
class Fault:
    kind: Kind
    index: int
    """Of the gateway or the sender."""
    subject: str
    start_s: float
    end_s: float
    """Infinite if it lasts to the log's end."""
    change_db: float = math.nan
    onset_days: int = 1
    """How long the change took."""
    delivery: tuple[float, float] = (math.nan, math.nan)
    """Before and after."""
    is_compared: bool = False
    """A second gateway shows whether the gateway or the sensor grew weaker, and not just one path."""

    @property
    def is_of_gateway(self) -> bool:
        return self.kind.startswith("gateway")

    @property
    def since(self) -> date:
        return date_of(self.start_s)

    @property
    def until(self) -> date | None:
        return date_of(self.end_s - 1) if math.isfinite(self.end_s) else None

    @property
    def period(self) -> str:
        return f"from {self.since} to {self.until}" if self.until else f"since {self.since}"


class _Fall(NamedTuple):
    """In days of the history."""

    since: int
    settled: int
    end: int
    before: float
    change: float

    def overlaps(self, other: "_Fall") -> bool:
        return self.since < other.end and other.since < self.end

    def change_in(self, series: Floats) -> float:
        """Of another series, over the same days."""
        after, before = series[self.settled : self.end][:14], series[: self.since][-14:]
        return float(quantile(after) - quantile(before))


def faults_in(history: History) -> list[Fault]:
    """The gateways' first, since a sensor is not blamed for them."""
    search = _Search(history)
    gateways = [fault for index in np.unique(history.gateway).tolist() for fault in search.of_gateway(index)]
    sensors = np.flatnonzero(history.arrived.any(1)).tolist()
    return gateways + [fault for index in sensors for fault in search.of_sensor(index, gateways)]


class _Search:
    def __init__(self, history: History) -> None:
        self.history = history
        self.stays = history.reading.senders.is_stationary[history.sensor]
        is_unfit = history.is_settling[history.sensor] | ~self.stays[:, None]
        self.level_dbm = np.where(is_unfit, np.nan, history.sent_level_dbm)
        self.is_regular = (2 * history.heard >= history.arrived[history.sensor]) & (history.heard > 0)
        self.common_db = np.array([self._common_db(index) for index in range(len(history.reading.gateways))])

    def _fault(self, kind: Kind, index: int, start_s: float, end_s: float) -> Fault:
        reading = self.history.reading
        names = reading.gateways if kind.startswith("gateway") else reading.senders.names
        return Fault(kind, index, names[index], start_s, end_s if end_s < self.history.period_s[1] else math.inf)

    def _fault_of(self, kind: Kind, index: int, fall: _Fall, is_compared: bool = False) -> Fault:
        fault = self._fault(kind, index, self.history.start_of_s(fall.since), self.history.start_of_s(fall.end))
        return replace(fault, change_db=fall.change, onset_days=fall.settled - fall.since + 1, is_compared=is_compared)

    def _steady_links(self, gateway: int) -> Indices:
        """Those whose sensors' power does not follow the path, and so hides no fall."""
        history = self.history
        links = np.flatnonzero((history.gateway == gateway) & np.isfinite(self.level_dbm).any(1))
        is_held = history.is_level_held[history.sensor[links]].sum(1) > 0.2 * (history.heard[links] > 0).sum(1)
        return links[~is_held & (self.is_regular[links].mean(1) > 0.2)]

    def _common_db(self, gateway: int) -> Floats:
        """The change that a gateway's sensors share."""
        if len(links := self._steady_links(gateway)) < _FEWEST_SENSORS:
            links = np.flatnonzero(self.history.gateway == gateway)
        return shared_change(self.level_dbm[links], _MOST_SENSORS, 2)

    def of_gateway(self, index: int) -> Iterator[Fault]:
        links = np.flatnonzero((self.history.gateway == index) & self.stays)
        yield from self._outages(index, links)
        yield from self._weakenings(index, links)
        noise_dbm, is_measured = noise_floor_dbm(self.history, index)
        for fall in falls_in(-noise_dbm, NOISE_DB):
            if 2 * is_measured[fall.since : fall.end].sum() > np.isfinite(noise_dbm[fall.since : fall.end]).sum():
                yield self._fault_of("gateway_noisy", index, fall._replace(change=-fall.change))

    def _outages(self, index: int, links: Indices) -> Iterator[Fault]:
        history, sensors = self.history, self.history.sensor[links]
        for start_s, end_s in history.silences_s[index]:
            if end_s - start_s - overlap_s(start_s, end_s, history.gaps_s) < _SHORTEST_OUTAGE_S:
                continue
            day = history.day_of(start_s)
            before = slice(max(day - 3, 0), max(day, 1))
            heard, arrived = history.heard[links, before].sum(1), history.arrived[sensors, before].sum(1)
            was_heard = (2 * heard >= arrived) & history.heard[links, max(day - 1, 0) : day + 1].any(1)
            # One sensor is proof only if it was strong and seldom missed here, and others went on hearing it.
            elsewhere = np.array([np.ptp(np.searchsorted(history.arrivals_s[i], [start_s, end_s])) for i in sensors])
            is_strong = quantile(history.margin_db[links, before].T) > _FADING_DB
            is_proof = was_heard & is_strong & (heard >= 0.9 * arrived) & (elsewhere >= 12)
            if start_s > history.period_s[0] and (was_heard.sum() >= 2 or is_proof.any()):
                yield self._fault("gateway_down", index, start_s, end_s)

    def _weakenings(self, index: int, links: Indices) -> Iterator[Fault]:
        """The difference between two gateways' levels for one sensor is free of its power, and of the season."""
        history, common_db = self.history, self.common_db[index]
        differences_db = np.full((len(links), history.days), np.nan)
        for row, link in enumerate(links):
            if others := [other for other in history.links_of(history.sensor[link]) if other != link]:
                other = max(others, key=lambda other: history.heard[other].sum())
                differences_db[row] = history.sent_level_dbm[link] - history.sent_level_dbm[other]
        between_db = shared_change(differences_db, 0.5, 2)
        # The difference falls too when another gateway recovers, so the levels themselves must have fallen.
        compared = falls_in(between_db, BETWEEN_GATEWAYS_DB.given(differences_db))
        found = [fall for fall in compared if fall.change_in(common_db) < fall.change / 4]
        is_held = len(self._steady_links(index)) < _FEWEST_SENSORS
        for fall in falls_in(common_db, GATEWAY_DB.given(self.level_dbm[links]), is_compensated=True):
            elsewhere_db = quantile(np.array([fall.change_in(each) for each in np.delete(self.common_db, index, 0)]))
            if same := [other for other in found if other.overlaps(fall)]:
                whole = min(fall, *same, key=lambda each: each.change)
                end = max(fall.end, same[-1].end) if is_held else same[-1].end
                found = [*(other for other in found if other not in same), whole._replace(end=end)]
            elif not (elsewhere_db < fall.change / 2 or fall.change_in(between_db) > fall.change / 4):
                found.append(fall)
        for fall in found:
            yield self._fault_of("gateway_weaker", index, fall, fall.change_in(between_db) < fall.change / 4)

    def of_sensor(self, index: int, gateway_faults: list[Fault]) -> Iterator[Fault]:
        history, links = self.history, self.history.links_of(index)
        margins_db = {fault: self._margin_left_db(links, fault) for fault in gateway_faults}
        outages = [fault for fault in gateway_faults if fault.kind == "gateway_down"]
        level_db, best_dbm = self._own_level_db(links, gateway_faults), quantile(self.level_dbm[links], 1)

        def is_gateways(first: int, last: int, fading_db: float, may_be_later: bool = True) -> bool:
            """Whether a gateway's fault explains losses that set in over those days."""
            for fault, margin_db in margins_db.items():
                since, end = (history.day_of(min(each, history.period_s[1])) for each in (fault.start_s, fault.end_s))
                if since - _SUDDEN_DAYS <= last <= since + fault.onset_days + _SUDDEN_DAYS:
                    margin_db -= _FADING_DB
                elif last < since or first > end or fault in outages or not may_be_later:
                    continue
                if margin_db < fading_db:
                    return True
            return False

        silent = list(self._silences(index, _periods_s([fault for fault in outages if margins_db[fault] < 0])))
        blind = [fault for fault in outages if margins_db[fault] < _FADING_DB]
        losses = list(self._losses(index, _periods_s(blind + silent)))
        # ADR lowers the power when a better gateway comes, but then the best level does not fall.
        weaker = [fall for fall in falls_in(level_db, SENSOR_DB) if fall.change_in(best_dbm) < fall.change / 2]
        for fall in losses:
            # Packets that still arrive are the strongest, so a smaller fall in level counts beside lost ones.
            along = [each for each in weaker or falls_in(level_db, LOSING_SENSOR_DB) if each.overlaps(fall)]
            weaker = weaker or along[:1]
            if along or not is_gateways(fall.since, fall.settled, _FADING_DB, fall.change > -0.5):
                delivery = min(fall.before, 1.0), max(fall.before + fall.change, 0.0)
                yield replace(self._fault_of("sensor_losing", index, fall), change_db=math.nan, delivery=delivery)
        for fall in weaker:
            gateways = int(self.is_regular[links, : fall.since][:, -7:].any(1).sum())
            yield self._fault_of("sensor_weaker", index, fall, gateways > 1)
        for fault in silent:
            day = history.day_of(fault.start_s)
            is_passing = fault.until and any(fall.since <= day < fall.end for fall in losses)
            if not is_passing and (weaker or not is_gateways(day, day, 0)):
                yield fault

    def _margin_left_db(self, links: Indices, fault: Fault) -> float:
        """Over the sensitivity, that a gateway's fault leaves a sensor. Infinite if its best gateway is another."""
        history, day = self.history, self.history.day_of(fault.start_s)
        before = slice(max(day - 7, 0), max(day, 1))
        heard, is_faulty = history.heard[links, before].sum(1), history.gateway[links] == fault.index
        margins_db = np.where(2 * heard >= heard.max(initial=0), quantile(history.margin_db[links, before].T), np.nan)
        if not (margins_db[is_faulty] > quantile(margins_db, 1) - 3).any():
            return math.inf
        margins_db[is_faulty] -= math.inf if fault.kind == "gateway_down" else abs(fault.change_db)
        return float(np.nanmax(margins_db))

    def _own_level_db(self, links: Indices, gateway_faults: list[Fault]) -> Floats:
        """A sensor's level at the gateway where it fell least, without the season and the gateways' faults."""
        history, gateways = self.history, self.history.gateway[links]
        common_db = self.common_db[gateways]
        shared_db = np.nan_to_num(np.clip(common_db - quantile(common_db.T, 0.75)[:, None], -_MOST_SEASON_DB, None))
        for fault in gateway_faults:
            if fault.kind == "gateway_weaker":
                days = slice(
                    max(history.day_of(fault.start_s) - 1, 0), history.day_of(min(fault.end_s, history.period_s[1])) + 2
                )
                own = gateways == fault.index
                usual_db = quantile(common_db[own].T, 0.75)[:, None]
                shared_db[own, days] = np.nan_to_num(common_db[own, days] - usual_db, nan=fault.change_db)
        is_used = self.is_regular[links] | (history.heard[links] == history.heard[links].max(0, initial=0))
        return shared_change(np.where(is_used, self.level_dbm[links] - shared_db, np.nan), 1, 1)

    def _silences(self, index: int, outages_s: Floats) -> Iterator[Fault]:
        history, times_s = self.history, self.history.arrivals_s[index]
        excused_s = np.concatenate([history.gaps_s, outages_s])
        for start_s, end_s in silences(times_s, (times_s[0], history.period_s[1]), DAY_S):
            # A valve or a door may often be silent for days.
            earlier_s = np.diff(times_s[times_s <= start_s])
            habit_s = max(1.5 * np.sort(earlier_s)[-3], 12 * earlier_s[-100:].mean()) if len(earlier_s) >= 3 else 0
            least_s = max(habit_s, DAY_S if end_s == history.period_s[1] and end_s > times_s[-1] else 3 * DAY_S)
            if end_s - start_s - overlap_s(start_s, end_s, excused_s) > least_s:
                yield self._fault("sensor_silent", index, start_s, end_s)

    def _losses(self, index: int, excused_s: Floats) -> Iterator[_Fall]:
        history = self.history
        counts = np.array([history.counted[index], history.counted[index] + history.lost[index]], float)
        for start_s, end_s in np.minimum(excused_s, history.period_s[1]):
            counts[:, history.day_of(start_s) : history.day_of(end_s) + 1] = 0
        arrived, sent = counts
        if not sent.any():
            return
        # A sensor that sends seldom needs several days to make a share.
        window = np.ones(min(math.ceil(12 / np.median(sent[sent > 0])) | 1, 15, (history.days - 1) | 1))
        pooled = np.convolve(arrived, window, "same") / np.maximum(np.convolve(sent, window, "same"), 1)
        for fall in falls_in(np.where(sent > 0, pooled, np.nan), DELIVERY):
            (a, n), (b, m) = counts[:, : fall.since][:, -60:].sum(1), counts[:, fall.settled : fall.end].sum(1)
            has_passed = fall.end < history.days
            if (has_passed or fall.change > -0.5) and fall.change_in(history.spreading_factor[index]) < 0:
                continue  # ADR tried a faster rate
            if has_passed and (fall.end - fall.since < DELIVERY.days or fall.change > -DELIVERY.slow):
                continue  # the weather on a marginal path
            if n and m:
                pooled_share = (a + b) / (n + m)
                if a / n - b / m > _STANDARD_ERRORS * math.sqrt(pooled_share * (1 - pooled_share) * (1 / n + 1 / m)):
                    yield fall


def _periods_s(faults: list[Fault]) -> Floats:
    return np.reshape([(fault.start_s, fault.end_s) for fault in faults], (-1, 2))


def noise_floor_dbm(history: History, gateway: int) -> tuple[Floats, Mask]:
    """By day, and whether it was measured. On a day with strong packets alone it is only the most that it can be."""
    own = history.gateway == gateway
    noise_dbm = history.noise_dbm[own]
    measured_dbm = quantile(np.where(history.snr_db[own] < LINEAR_SNR_DB, noise_dbm, np.nan))
    is_measured = np.isfinite(measured_dbm)
    bound_dbm = np.fmin.accumulate(np.fmin(quantile(noise_dbm, 0), measured_dbm))
    return np.where(is_measured | ~history.heard[own].any(0), measured_dbm, bound_dbm), is_measured


def quantile(values: Floats, share: float = 0.5, fewest: int = 1) -> Floats:
    """Along the first axis and without NaN: the value at that share, or the next above. NaN with too few."""
    count = np.isfinite(values).sum(0)
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    rank = np.ceil(share * np.maximum(count - 1, 0)).astype(int)
    return np.where(count >= fewest, np.take_along_axis(np.sort(values, 0), rank[None], 0)[0], np.nan)


def shared_change(table: Floats, share: float, fewest: int) -> Floats:
    """The daily term of a table of links by days, by median polish, so that links may come and go."""
    daily = np.zeros(table.shape[1])
    for _ in range(3):
        daily = quantile(table - quantile((table - daily).T)[:, None], share, fewest)
    return daily


def falls_in(series: Floats, limits: Limits, is_compensated: bool = False) -> Iterator[_Fall]:
    """Each time that a daily series fell and stayed low.

    If ADR or the season may make up for a sudden fall, its first days give its size, and only a sudden rise ends it.
    """
    days, known = len(series), series[np.isfinite(series)]
    if len(known) < 6:
        return
    padded = np.pad(series, 30, constant_values=np.nan)

    def medians(first: int, count: int, fewest: int) -> Floats:
        """For each day, over `count` days that begin `first` days from it."""
        return quantile(sliding_window_view(padded, count)[30 + first :][:days].T, 0.5, fewest)

    scatter = 1.05 * np.median(np.abs(np.diff(known)))  # the σ of one day
    sudden, slow = max(limits.sudden, 3.5 * scatter), max(limits.slow, 4 * scatter)
    after, recent, best = medians(0, limits.days, 3), medians(-8, 7, 3), np.fmax.accumulate(medians(-14, 14, 5))
    is_sudden = (recent - after >= sudden) & ~(medians(-30, 30, 20) - after < sudden / 2)  # not the end of a rise
    first = earliest = 0
    for day in np.flatnonzero(is_sudden | (best - after >= slow)).tolist():
        if day < earliest:
            continue
        bound = recent[day] - sudden / 2 if is_sudden[day] else best[day] - slow / 2
        low, earliest = day + int((series[day:] < bound).argmax()), day + _SUDDEN_DAYS
        is_back, reach = (series >= bound) & (after >= bound), 14 if is_sudden[day] else 90
        if is_sudden[day] and is_compensated:
            is_back &= (np.minimum(series, after) - recent > sudden / 1.5) & (np.arange(days) > low + _SUDDEN_DAYS)
        end = low + int(np.append(is_back, True)[low:].argmax())
        last = low + (_SUDDEN_DAYS if is_sudden[day] and is_compensated else reach)
        fall = _ramp(series, max(first, low - reach), low, min(end, last))
        if fall and fall.settled - fall.since >= _SUDDEN_DAYS and is_sudden[day]:  # only the steep part of a slow fall
            fall = _ramp(series, max(first, low - 90), low, min(end, low + 90))
        if fall and -fall.change > (0.9 * sudden if fall.settled - fall.since < _SUDDEN_DAYS else 0.8 * slow):
            yield fall._replace(end=end)
            first = earliest = end


def _ramp(series: Floats, first: int, found: int, end: int) -> _Fall | None:
    """The least-squares fit of a level, a straight fall that has begun by the day `found`, and a lower level."""
    days = first + np.flatnonzero(np.isfinite(series[first:end]))
    values, best, most = series[days], None, 0.0
    for since in days[2:][days[2:] <= found + 1].tolist():
        settled = days[days >= since]
        ramps = np.clip((days - since + 1) / (settled[:, None] - since + 1), 0, 1)
        centred = ramps - ramps.mean(1, keepdims=True)
        changes = centred @ values / (centred**2).sum(1)
        explained = -changes * np.abs(centred @ values)
        if explained[row := explained.argmax()] > most:
            before = values.mean() - changes[row] * ramps[row].mean()
            most, best = explained[row], _Fall(since, int(settled[row]), end, float(before), float(changes[row]))
    return best
