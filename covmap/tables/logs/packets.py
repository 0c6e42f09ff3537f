"""From receptions to packets: those that arrived, those that the frame counters show were lost, and silences."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from covmap.radio.numbers import Floats
from covmap.tables.logs.receptions import Mask, Receptions

Indices = NDArray[np.intp]
_SAME_FOR_A_PACKET = ("device", "counter", "packet_id", "lon", "lat", "distance_m", "height_m", "spreading_factor")
_CLOCKS_AGREE_S, _RETRIES_END_S = 0.5, 5.0
_MOST_RESTARTS = 0.2
"""As a share of a counter's steps. With more, it counts something else, or several devices."""
_SHORTEST_INTERVAL_S = 2.0
_LONGEST_GAP, _LONGEST_UNTIMED_GAP = 50_000, 20
_MISSED_IN_A_SILENCE, _RECENT = 12, 100


@dataclass(frozen=True, eq=False)
class SentPackets:
    """A row for each packet that is known to have been sent, by device and then in the order of sending."""

    device: NDArray[np.int32]
    time_s: Floats
    row: Indices
    """One of its receptions or, if only the counters show it, one of the next packet's."""
    arrived: Mask
    is_counted: Mask
    """Had it been lost, the log would show that."""
    starts_session: Mask
    of_row: Indices
    """The packet of each reception."""

    def __len__(self) -> int:
        return len(self.row)

    def having(self, rows: Mask) -> Mask:
        """The packets with any of those receptions."""
        found = np.zeros(len(self), bool)
        found[self.of_row[rows]] = True
        return found

    def by_device(self, count: int) -> list[slice]:
        return _slices(self.device, count)


def packets_in(heard: Receptions) -> SentPackets:
    # A message's receptions follow each other, so only the first of each run need be sorted.
    is_head = np.append(True, ~_is_same_packet(heard, slice(None)))
    heads = np.flatnonzero(is_head)
    keys = [heard[key][heads] for key in ("lat", "packet_id", "counter", "time_s", "device") if key in heard.values]
    order = np.lexsort(keys)
    is_new = np.append(True, ~_is_same_packet(heard, heads[order]))
    row, of_head = heads[order][is_new], np.empty(len(heads), np.intp)
    of_head[order] = np.cumsum(is_new) - 1
    of_row = of_head[np.cumsum(is_head) - 1]

    lost, is_counted, starts_session = _counter_gaps(heard, row)
    arrived, time_s = np.ones(len(row), bool), heard["time_s"][row].astype(float)
    if (heard["received"] == 0).any():  # the log says itself what was lost
        arrived = np.bincount(of_row, heard["received"] != 0) > 0
        lost[:], is_counted[:] = 0, True
    place = np.cumsum(lost + 1) - 1
    packet = np.repeat(np.arange(len(row)), lost + 1)
    steps_early = place[packet] - np.arange(len(packet))
    is_logged, all_s = steps_early == 0, time_s[packet]
    all_s[~is_logged] -= (np.diff(time_s, prepend=0) / (lost + 1))[packet[~is_logged]] * steps_early[~is_logged]
    return SentPackets(
        device=heard["device"][row][packet],
        time_s=all_s,
        row=row[packet],
        arrived=arrived[packet] & is_logged,
        is_counted=is_counted[packet],
        starts_session=starts_session[packet] & is_logged,
        of_row=place[of_row],
    )


def _is_same_packet(heard: Receptions, rows: Indices | slice) -> Mask:
    """For each of those rows but the first, whether it is of the same packet as the one before."""
    apart_s = np.abs(np.diff(heard["time_s"][rows]))
    same = ~(apart_s > _CLOCKS_AGREE_S) | ((apart_s <= _RETRIES_END_S) & (heard["counter"][rows][1:] > 0))
    for key in set(_SAME_FOR_A_PACKET) & set(heard.values):
        values = heard[key][rows]
        same &= (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    return same


def _counter_gaps(heard: Receptions, row: Indices) -> tuple[NDArray[np.int64], Mask, Mask]:
    """For each logged packet: how many were lost just before it, whether that is known, and if it begins a session."""
    device, session = heard["device"][row], heard["session"][row]
    with np.errstate(invalid="ignore"):
        steps, apart_s = (np.diff(heard[key][row].astype(float), prepend=np.nan) for key in ("counter", "time_s"))
    is_first = np.diff(device, prepend=-1) != 0
    starts_session = is_first | (steps < 0) | (np.abs(np.diff(session, prepend=np.nan)) > 0)
    lost, is_counted = np.zeros(len(row), np.int64), np.zeros(len(row), bool)
    for own in _slices(device, device[-1] + 1):
        step = np.where(is_first[own], np.nan, steps[own])
        if not (rises := step > 0).any() or (step <= 0).sum() > _MOST_RESTARTS * len(step) + 1:
            continue
        # A counter cannot run far ahead of the clock. One that seems to has started again.
        is_timed = rises & np.isfinite(apart_s[own])
        interval_s = np.median(apart_s[own][is_timed] / step[is_timed]) if is_timed.any() else 0.0
        most = np.minimum(3 * apart_s[own] / max(interval_s, _SHORTEST_INTERVAL_S) + 4, _LONGEST_GAP)
        is_gap = (step > 1) & (step <= np.where(is_timed, most, _LONGEST_UNTIMED_GAP)) & ~starts_session[own]
        lost[own], is_counted[own] = np.where(is_gap, step - 1, 0), (step != 0) | starts_session[own]
    return lost, is_counted, starts_session


def _slices(device: NDArray, count: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.searchsorted(device, np.arange(count + 1)).tolist())]


def silences(times_s: Floats, period_s: tuple[float, float], shortest_s: float) -> Floats:
    """The start and end of each time in the period that should have held a dozen of these events, and held none."""
    if len(times_s := np.sort(times_s)) < 3:
        return np.empty((0, 2))
    ends_s = np.concatenate([period_s[:1], times_s, period_s[1:]])
    recent = min(_RECENT, len(times_s) - 1)
    usual_s = (times_s[recent:] - times_s[:-recent]) / recent
    usual_s = np.concatenate([np.full(recent + 1, usual_s[0]), usual_s])
    found = np.flatnonzero(np.diff(ends_s) > np.maximum(_MISSED_IN_A_SILENCE * usual_s, shortest_s))
    return np.column_stack([ends_s[found], ends_s[found + 1]])


def is_within(times_s: Floats, periods_s: Floats) -> Mask:
    """Whether each time is inside one of the periods, which are in order and apart."""
    ends_s = periods_s.ravel()
    return (np.searchsorted(ends_s, times_s, "left") & np.searchsorted(ends_s, times_s, "right") & 1).astype(bool)


def overlap_s(start_s: float, end_s: float, periods_s: Floats) -> float:
    """How much of that time the periods cover, which may overlap each other."""
    starts_s, ends_s = np.clip(periods_s[np.argsort(periods_s[:, 0])], start_s, end_s).T
    covered_s = np.maximum.accumulate(np.append(start_s, ends_s))[:-1]
    return float(np.maximum(ends_s - np.maximum(starts_s, covered_s), 0).sum())
