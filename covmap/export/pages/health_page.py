"""health.html: the findings, a map, and small time plots of every sensor and gateway, as inline SVG."""

import math
from typing import Any, NamedTuple

import numpy as np

from covmap.export.mercator import to_mercator
from covmap.export.pages.offline_page import render_page
from covmap.export.wording.words import percent_down, years_down
from covmap.geo.grid import nearest_turn
from covmap.radio.numbers import Floats
from covmap.tables.logs.faults import Fault, noise_floor_dbm, quantile, shared_change
from covmap.tables.logs.history import History

_PLOT_WIDTH, _PLOT_HEIGHT = 200, 40
_LEAST_SPAN_DB = 20.0
"""So that ordinary drift does not fill a plot and look like a fault."""
_MAP_WIDTH, _TALLEST_MAP, _MAP_MARGIN = 1000, 520, 50
_MOST_NAMED = 25


class _Plot(NamedTuple):
    line: str
    top: str
    bottom: str
    periods: list[tuple[float, float]]
    """The left edge and the width of each fault."""


def health_page(summary: dict[str, Any], history: History, faults: list[Fault]) -> str:
    reading = history.reading
    lasting = {(fault.is_of_gateway, fault.index) for fault in faults if not fault.until}

    def plot(series: Floats, is_gateway: bool, index: int, kinds: tuple[str, ...], is_share: bool = False) -> Any:
        own = [f for f in faults if (f.is_of_gateway, f.index) == (is_gateway, index) and f.kind.endswith(kinds)]
        return _plot(series, own, history, is_share)

    sensors = []
    for index, row in enumerate(summary["sensors"]):
        sent = history.counted[index] + history.lost[index]
        delivery = np.where(sent > 0, history.counted[index] / np.maximum(sent, 1), np.nan)
        level_dbm = quantile(history.level_dbm[history.links_of(index)], 1)
        plots = plot(level_dbm, False, index, ("weaker", "silent")), plot(delivery, False, index, ("losing",), True)
        is_faulty = (False, index) in lasting or not row["last_heard"]
        sensors.append(row | {"name": row["sensor"], "id": f"sensor-{index}", "is_faulty": is_faulty, "plots": plots})
    gateways = []
    for row in summary["gateways"]:
        index = [name or "the gateway" for name in reading.gateways].index(row["gateway"])
        change_db = shared_change(history.level_dbm[history.gateway == index], 0.5, 1)
        noise_dbm = np.where(*noise_floor_dbm(history, index)[::-1], np.nan)
        plots = plot(change_db, True, index, ("weaker", "down")), plot(noise_dbm, True, index, ("noisy",))
        is_faulty = (True, index) in lasting
        gateways.append(
            row | {"name": row["gateway"], "id": f"gateway-{index}", "is_faulty": is_faulty, "plots": plots}
        )

    rows = {row["id"]: row for row in (*sensors, *gateways)}
    findings = []
    for finding, fault in zip(summary["findings"], faults, strict=True):
        row = rows[f"{'gateway' if fault.is_of_gateway else 'sensor'}-{fault.index}"]
        findings.append(finding | {"id": row["id"], "plot": row["plots"][fault.kind.endswith(("losing", "noisy"))]})
    return render_page(
        "health.html",
        **summary | {"findings": findings, "sensors": sorted(sensors, key=lambda row: not row["is_faulty"])},
        gateway_rows=gateways,
        map=_map(sensors, gateways),
        is_faulty=bool(lasting),
        percent_down=percent_down,
        years_down=years_down,
    )


def _plot(series: Floats, faults: list[Fault], history: History, is_share: bool) -> _Plot | None:
    if not len(days := np.flatnonzero(np.isfinite(series))):
        return None
    bottom, top = 0.0, 1.0
    if not is_share:
        spare_db = max(_LEAST_SPAN_DB - np.ptp(series[days]), 0) / 2
        bottom, top = math.floor(series[days].min() - spare_db), math.ceil(series[days].max() + spare_db)
    day_width = _PLOT_WIDTH / history.days
    xs, ys = (days + 0.5) * day_width, _PLOT_HEIGHT * (top - series[days]) / (top - bottom)
    starts = np.diff(days, prepend=-2) > 1
    line = "".join(
        f"M{x:.1f} {y:.1f}h0" if new else f"L{x:.1f} {y:.1f}" for x, y, new in zip(xs, ys, starts, strict=True)
    )
    edges_s = np.minimum(np.reshape([(f.start_s, f.end_s) for f in faults], (-1, 2)), history.start_of_s(history.days))
    edges = np.interp(edges_s, [history.start_of_s(0), history.start_of_s(history.days)], [0, _PLOT_WIDTH])
    periods = [(round(left, 1), round(max(right - left, 1), 1)) for left, right in edges.tolist()]
    form = ".0%" if is_share else ".0f"
    return _Plot(line, format(top, form), format(bottom, form), periods)


def _map(sensors: list[dict[str, Any]], gateways: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Those that have a place, in Mercator, with a line from each sensor to its best gateway."""
    marks = [row | {"is_gateway": "uptime" in row} for row in (*sensors, *gateways) if row["lat"] is not None]
    if len(marks) < 2:
        return None
    lons, lats = np.array([(mark["lon"], mark["lat"]) for mark in marks]).T
    xs, ys = to_mercator(nearest_turn(lons, lons[0]), lats)
    scale = 1 / max(np.ptp(xs) / (_MAP_WIDTH - 5 * _MAP_MARGIN), np.ptp(ys) / (_TALLEST_MAP - 2 * _MAP_MARGIN), 0.1)
    xs, ys = (xs - (np.max(xs) + np.min(xs)) / 2) * scale + _MAP_WIDTH / 2, (np.max(ys) - ys) * scale + _MAP_MARGIN
    for mark, x, y in zip(marks, *np.round([xs, ys], 1), strict=True):
        mark |= {"x": x, "y": y, "is_named": mark["is_gateway"] or mark["is_faulty"] or len(marks) <= _MOST_NAMED}
    masts = {mark["name"]: mark for mark in marks if mark["is_gateway"]}
    metres_a_pixel = math.cos(math.radians(lats.mean())) / scale
    bar_m = 10 ** math.floor(math.log10(metres_a_pixel * _MAP_WIDTH / 4))
    return {
        "width": _MAP_WIDTH,
        "height": round(np.max(ys) + _MAP_MARGIN),
        "marks": sorted(marks, key=lambda mark: (mark["is_gateway"], mark["is_faulty"])),
        "lines": [
            (mark, masts[mark["gateway"]]) for mark in marks if not mark["is_gateway"] and mark["gateway"] in masts
        ],
        "bar": round(bar_m / metres_a_pixel, 1),
        "bar_text": f"{bar_m / 1000:g} km" if bar_m >= 1000 else f"{bar_m:g} m",
    }
