"""The charts: a link's profile, a placement's curve and ranges."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from covmap.export.figures.map_figure import AS_TYPED, Labels, QuietFigure
from covmap.export.style.colours import SITE_COLOURS
from covmap.export.wording.link_words import advice_words, mast_words, obstacle_words, verdict
from covmap.export.wording.placement_words import measured
from covmap.export.wording.words import counted, money, percent_down
from covmap.radio.diffraction import Profile


def build_profile_figure(profile: Profile, summary: dict[str, Any]) -> Figure:
    figure = QuietFigure(figsize=(11, 6), dpi=150)
    lines = [f"Path loss {summary['path_loss_db']:.1f} dB. {verdict(summary)}", obstacle_words(summary)]
    lines += [*advice_words(summary), ". ".join(mast_words(summary)) + "."]
    words = "\n".join(textwrap.fill(line, 150) for line in lines)
    figure.text(0.07, 0.925, words, size=9, va="top", color="#333")
    axes = figure.add_axes((0.07, 0.2, 0.9, 0.67 - 0.025 * words.count("\n")))
    along_km, bulge_m = profile.along_m / 1000, profile.bulge_m(profile.along_m)
    ground_m, surface_m = profile.ground_m + bulge_m, profile.surface_m + bulge_m
    fine_m = profile.along_m[-1] * (1 - np.cos(np.linspace(0, np.pi, 400))) / 2
    ray_m, radius_m = profile.ray_m(fine_m), profile.fresnel_radius_m(fine_m)
    lowest_m, highest_m = min(ground_m.min(), (ray_m - radius_m).min()), max(surface_m.max(), (ray_m + radius_m).max())
    floor_m = lowest_m - 0.12 * (highest_m - lowest_m) - bulge_m.max()

    axes.fill_between(along_km, ground_m, floor_m, color="#cdb891", linewidth=0, label="Ground")
    axes.plot(along_km, ground_m, color="#6e5a33", linewidth=0.8)
    for label, colour, own in (
        ("Trees", "#5c9c57", ~profile.is_building),
        ("Buildings", "#8c564b", profile.is_building),
    ):
        if (stands := own & (surface_m > ground_m)).any():
            axes.fill_between(along_km, surface_m, ground_m, where=stands, color=colour, linewidth=0.6, label=label)
    axes.fill_between(
        along_km, floor_m + bulge_m, floor_m, color="#8f7c58", linewidth=0, label="Earth's curvature (4/3)"
    )
    zone = fine_m / 1000, ray_m - radius_m, ray_m + radius_m
    axes.fill_between(*zone, color="#0072b2", alpha=0.2, linewidth=0, label="First Fresnel zone")
    axes.plot(fine_m / 1000, ray_m, color="#0072b2", linewidth=1.4, label="Direct ray")
    ends = (0, f"Mast {profile.gateway_height_m:g} m", "left"), (-1, f"Device {profile.device_height_m:g} m", "right")
    for end, label, side in ends:
        axes.plot([along_km[end]] * 2, [ground_m[end], ray_m[end]], "k-o", markevery=[1], linewidth=2, markersize=5)
        axes.annotate(label, (along_km[end], ray_m[end]), (0, 9), textcoords="offset points", ha=side, size=9)
    if obstacle := summary["obstacle"]:
        at_km = obstacle["distance_km"]
        on_ray_m = profile.ray_m(at_km * 1000)
        reach = [at_km] * 2, [on_ray_m, on_ray_m + obstacle["above_ray_m"]]
        axes.plot(*reach, "-v", markevery=[1], color="#d5300a", label="The obstacle that matters")

    axes.set(xlabel="Distance (km)", ylabel="Height (m)", ylim=(floor_m, highest_m + 0.14 * (highest_m - floor_m)))
    axes.margins(x=0.015)
    axes.grid(alpha=0.25)
    figure.legend(loc="lower center", bbox_to_anchor=(0.5, 0.075), ncols=7, frameon=False, fontsize=9)
    end = summary["to"]
    title = f"{summary['site'][:60]} to {end['lat']:.5f}, {end['lon']:.5f}"
    figure.text(0.07, 0.945, title, size=14, weight="bold")
    small_print = textwrap.fill(" ".join([*summary["warnings"], *summary["attribution"]]), 190, max_lines=5)
    figure.text(0.07, 0.01, small_print, size=6, color="#555")
    return figure


def build_curve(summary: dict[str, Any]) -> Figure:
    figure = QuietFigure(figsize=(7.5, 4.5), dpi=150, layout="constrained")
    axes = figure.add_subplot()
    by_cost, share = summary["lower_bound_of"] != "gateways", summary["covered_fraction"]
    key, points = ("cost", summary["cost_curve"]) if by_cost else ("gateways", _consistent(summary))
    xs, shares = ([point[name] for point in points] for name in (key, "covered_fraction"))
    others = "Other choices, with their number of gateways" if by_cost else "Other choices"
    axes.plot(xs, shares, "o-", color="#0072b2", markersize=4, drawstyle="steps-post", label=f"{others} (estimates)")
    cost = measured(summary) if by_cost else summary["cost"]
    price = "" if cost is None else f" for {money(cost, summary['currency'])}"
    label = f"This plan: {counted(summary['gateways'], 'gateway')}{price}, {percent_down(share, 1)}"
    axes.plot(measured(summary), share, "*", color="#d5300a", markersize=15, label=label)
    if summary["target"]:
        axes.axhline(summary["target"], color="#333", linestyle="--", linewidth=1, label="Target")
    axes.axhline(summary["reachable_fraction"], color="#999", linestyle=":", linewidth=1, label="Every place together")
    if by_cost:
        labels = Labels.of(axes)
        for x, y in zip(xs, shares, strict=True):
            labels.keep_clear(x, y, 5 if x == cost else 2)
        for point in (point for point in points if point["gateways"]):
            labels.add(str(point["gateways"]), point["cost"], point["covered_fraction"], (3.0, 7.0), size=8)
        unit = f" ({summary['currency']})" if summary["currency"] else ""
        is_total = summary["lower_bound_of"] == "total"
        what = f"Total over {counted(summary['quote']['years'], 'year')}" if is_total else "Cost of the new gateways"
        axes.set_xlabel(what + unit, **AS_TYPED)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    else:
        axes.set_xlabel("Gateways, existing ones included" if xs[0] else "Gateways")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    is_mixed = len(summary.get("device_types", ())) > 1
    axes.set(
        ylabel="Share of the least covered device type" if is_mixed else "Share of the fields covered", ylim=(0, 1.08)
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    for text in axes.legend(loc="lower right").get_texts():
        text.set(**AS_TYPED)
    return figure


def write_curve(path: Path, summary: dict[str, Any]) -> None:
    build_curve(summary).savefig(path)


def _consistent(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Without the estimates that the plan's own full map contradicts."""
    return [
        point
        for point in summary["curve"]
        if (point["gateways"] - summary["gateways"]) * (point["covered_fraction"] - summary["covered_fraction"]) >= 0
    ]


_LABELS = {
    "spreading_factor": "Spreading factor",
    "bandwidth_khz": "Bandwidth (kHz)",
    "frequency_mhz": "Frequency (MHz)",
    "gateway_height_m": "Mast height (m)",
    "device_height_m": "Device height (m)",
    "fade_margin_db": "Fade margin (dB)",
    "max_loss_db": "Most path loss (dB)",
    "rain_mm_h": "Rain (mm/h)",
    "rain_db_km": "Rain (dB/km)",
    "distance_km": "Distance (km)",
}
_DASHES = ("-", "--", ":", "-.")


def build_range_plot(rows: Sequence[dict[str, Any]], swept: Sequence[str]) -> Figure:
    """Probability against distance if the rows have it, else range against the longest swept number."""
    varied = [key for key in swept if len({row.get(key) for row in rows}) > 1]
    numbers = [key for key in varied if all(isinstance(row[key], int | float) for row in rows)]
    x_key = max(numbers, key=lambda key: len({row[key] for row in rows}), default=None)
    x_key, y_key = ("distance_km", "probability") if "probability" in rows[0] else (x_key, "range_km")
    series: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        series.setdefault(", ".join(_words(key, row[key]) for key in varied if key != x_key), []).append(row)

    figure = Figure(figsize=(10, 5.5), dpi=150, layout="constrained")
    axes = figure.add_subplot()
    if x_key is None:
        bars = axes.barh([name or rows[0]["model"] for name in series], [each[0][y_key] for each in series.values()])
        axes.bar_label(bars, fmt="%.3g", padding=3)
        axes.invert_yaxis()
        axes.set_xlabel("Range (km)")
    else:
        colours = [colour for colour in SITE_COLOURS if colour != "#f0e442"]  # yellow lines vanish on white
        for i, (name, points) in enumerate(series.items()):
            xs, ys = zip(*sorted((row[x_key], row[y_key]) for row in points), strict=True)
            style: dict[str, Any] = {
                "color": colours[i % len(colours)],
                "linestyle": _DASHES[i // len(colours) % len(_DASHES)],
            }
            axes.plot(xs, ys, marker="o" if len(xs) <= 15 else "", markersize=4, label=name, **style)
        axes.set(xlabel=_LABELS.get(x_key, x_key.replace("_", " ").capitalize()), ylabel="Range (km)", ylim=(0, None))
        if y_key == "probability":
            axes.set(ylabel="Chance of a connection", ylim=(0, 1.02))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(alpha=0.3)
        if len(series) > 1:
            figure.legend(loc="outside right upper", fontsize=8, frameon=False, ncols=1 + len(series) // 32)
    described = ("preset", "model", "environment", "frequency_mhz", "gateway_height_m", "device_height_m")
    fixed = [key for key in (*described, "fade_margin_db") if rows[0].get(key) is not None]
    words = [_words(key, rows[0][key]) for key in fixed if len({row[key] for row in rows}) == 1]
    axes.set_title(", ".join([*words, "level ground"]), loc="left", fontsize=9)
    return figure


def _words(key: str, value: Any) -> str:
    if not isinstance(value, int | float):
        return str(value or "")
    if key == "spreading_factor":
        return f"SF{value}"
    name, _, unit = _LABELS.get(key, key.replace("_", " ")).rstrip(")").partition(" (")
    name = "" if key in ("frequency_mhz", "bandwidth_khz") else name.lower()
    return f"{name} {value:.4g} {unit}".strip()
