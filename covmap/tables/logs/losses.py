"""The packets of a survey that each site missed while it was working."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from covmap.geo.crs import in_space_m
from covmap.radio.numbers import Floats
from covmap.tables.logs.faults import Fault
from covmap.tables.logs.history import History
from covmap.tables.logs.packets import Indices, is_within
from covmap.tables.logs.reading import Reading
from covmap.tables.logs.receptions import DAY_S, Mask, Receptions
from covmap.tables.network.gateways import Site

Columns = dict[str, NDArray]
_MARKED, _BY_COUNTER, _BY_OTHERS = "marked as not received", "gaps in frame counters", "heard only by other gateways"
_LONGEST_GAP, _WIDEST_GAP_M = 20, 1000.0
"""Beyond these, it is not known where a moving device was when it sent the packets that were lost."""
_BEYOND_REACH = 2.0
_MERGED_M = 20.0
_SQUARE_M, _SQUARES_IN_AN_OUTAGE = 100.0, 15


def during(faults: Sequence[Fault], time_s: Floats, device: NDArray, gateway: NDArray | int) -> Mask:
    """Whether a fault of that device or that gateway held at each time."""
    found = np.zeros(len(time_s), bool)
    for fault in faults:
        own = (gateway if fault.is_of_gateway else device) == fault.index
        found |= own & (time_s > fault.start_s) & (time_s < fault.end_s)
    return found


def losses_in(
    reading: Reading,
    heard: Receptions,
    kept: Mask,
    is_placed: Mask,
    sites: Sequence[Site],
    history: History | None,
    faults: Sequence[Fault],
) -> tuple[Columns, Mask, dict[str, int]]:
    """A table of losses, the receptions that would have been in it had they been lost, and the counts by evidence.

    The table has the gateway, lon, lat, the count `lost`, and the `row` of `heard` that describes the device.
    """
    packets, gateway = reading.packets, heard["gateway"]
    if (heard["received"] == 0).any():
        rows = np.flatnonzero(kept & (heard["received"] == 0))
        table = _table(reading, heard, rows, gateway[rows], heard["lon"][rows], heard["lat"][rows])
        return table, np.ones(len(heard), bool), {_MARKED: len(rows)}

    hearers = np.bincount(packets.of_row[reading.is_usable], minlength=len(packets))
    is_counted, tables, counts = np.zeros(len(heard), bool), [], Counter[str]()
    if not heard.has_places or not (packets.is_counted.any() or hearers.max() > 1):
        return _table(reading, heard, *np.empty((4, 0), np.intp)), is_counted, {}
    lon, lat, by_counter = _places(reading, heard, is_placed)
    is_evidence = np.isfinite(lat) & np.where(packets.arrived, hearers > 0, by_counter)
    points_m, stays = in_space_m(np.nan_to_num(lon), np.nan_to_num(lat)), reading.senders.is_stationary[packets.device]
    lists_all = bool(heard.server) or hearers.max() > 1  # some exports give only the best gateway
    for index in np.unique(gateway[kept]).tolist():
        own = gateway == index
        is_heard, site = packets.having(own), sites[index]
        distance_m = np.linalg.norm(points_m - in_space_m(np.array([site.lon]), np.array([site.lat])), axis=1)
        heard_m = distance_m[packets.having(own & kept)]
        eligible = is_evidence & (distance_m <= _BEYOND_REACH * heard_m.max())
        if not lists_all:
            eligible &= ~np.isin(packets.device, heard["device"][~own & reading.is_usable])
        missed = eligible & ~is_heard & ~during(faults, packets.time_s, packets.device, index)
        if history:
            missed &= ~(stays & is_within(packets.time_s, history.silences_s[index]))
        if (missed & ~stays).any():
            missed &= stays | _was_working(
                packets.time_s, is_heard, points_m, missed & (distance_m < np.median(heard_m))
            )
        is_counted[own] = (eligible & (by_counter | (hearers > 1)))[packets.of_row[own]]
        counts += {
            _BY_COUNTER: int((missed & ~packets.arrived).sum()),
            _BY_OTHERS: int((missed & packets.arrived).sum()),
        }
        tables.append(
            _table(reading, heard, packets.row[missed], np.full(missed.sum(), index), lon[missed], lat[missed])
        )
    return {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}, is_counted, dict(counts)


def _places(reading: Reading, heard: Receptions, is_placed: Mask) -> tuple[Floats, Floats, Mask]:
    """Each packet's longitude and latitude, and whether its loss would be known, with its place, from the counters."""
    packets = reading.packets
    lon, lat = (np.where(is_placed[packets.row], heard[key][packets.row], np.nan) for key in ("lon", "lat"))
    # A relay's own losses, or its failing, would pass for the path's.
    relayed = heard["device"][heard["relayed"] > 0]
    by_counter = packets.is_counted & ~np.isin(packets.device, relayed)
    if len(lost := np.flatnonzero(~packets.arrived & ~reading.senders.is_stationary[packets.device])):
        arrived = np.flatnonzero(packets.arrived)
        before, after = arrived[np.searchsorted(arrived, lost) - 1], arrived[np.searchsorted(arrived, lost)]
        ends_m = [in_space_m(np.nan_to_num(lon[each]), np.nan_to_num(lat[each])) for each in (before, after)]
        is_short = (after - before <= _LONGEST_GAP + 1) & (
            np.linalg.norm(ends_m[1] - ends_m[0], axis=1) <= _WIDEST_GAP_M
        )
        for degrees in (lon, lat):
            step = (degrees[after] - degrees[before] + 180) % 360 - 180
            degrees[lost] = (degrees[before] + step * (lost - before) / (after - before) + 180) % 360 - 180
        for unknown in (lost, before, after):
            by_counter[unknown[~is_short]] = False
    return lon, lat, by_counter


def _was_working(time_s: Floats, is_heard: Mask, points_m: Floats, missed_nearby: Mask) -> Mask:
    """A drive leaves a gateway's range for hours, so it counts as off only on days when it heard nothing, and while
    it missed the device all along a stretch of road that is nearer than most of what it heard."""
    order, day = np.argsort(time_s, kind="stable"), np.nan_to_num(time_s) // DAY_S
    silence = np.empty(len(order), np.intp)
    silence[order] = np.cumsum(is_heard[order])
    first, _ = _distinct(silence[missed_nearby], *(points_m[missed_nearby] // _SQUARE_M).T)
    squares = np.bincount(silence[missed_nearby][first], minlength=silence.max() + 1)
    return (squares[silence] < _SQUARES_IN_AN_OUTAGE) & np.isin(day, day[is_heard])


def _table(reading: Reading, heard: Receptions, rows: Indices, gateway: NDArray, lon: Floats, lat: Floats) -> Columns:
    """Losses that are alike and near each other make one row, as do all of a stationary device's at a gateway."""
    device = heard["device"][rows]
    moves = ~reading.senders.is_stationary[device]
    alike = [
        heard[key][rows] for key in ("distance_m", "height_m", "depth_m", "power_dbm", "spreading_factor", "walls")
    ]
    squares = in_space_m(np.nan_to_num(lon[moves]), np.nan_to_num(lat[moves])) // _MERGED_M
    kind = np.full(len(rows), -1)
    kind[moves] = _distinct(*squares.T, *(column[moves] for column in alike))[1]
    first, group = _distinct(gateway, device, kind)
    table = {"row": rows, "gateway": gateway, "lon": lon, "lat": lat}
    return {key: column[first] for key, column in table.items()} | {"lost": np.bincount(group)}


def _distinct(*columns: NDArray) -> tuple[Indices, Indices]:
    """The first of each set of equal rows, and the set of each row."""
    key = np.zeros(len(columns[0]), np.intp)
    for column in columns:  # far quicker than comparing whole rows
        if len(column) and np.isfinite(column).any() and not (column == column[0]).all():
            key = np.unique(key * len(key) + np.unique(column, return_inverse=True)[1], return_inverse=True)[1]
    return np.unique(key, return_index=True, return_inverse=True)[1:]
