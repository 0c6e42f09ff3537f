"""report.html: how well the models fit a survey."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from covmap.export.figures.map_figure import QuietFigure, draw_frame, draw_site_marks
from covmap.export.mercator import View, to_mercator
from covmap.export.pages.offline_page import figure_url, render_page
from covmap.export.pixels import hillshade
from covmap.geo.grid import Grid

_FEWEST_FOR_STATISTICS = 20
_BEFORE, _AFTER = "#e69f00", "#0072b2"
_RESIDUAL = "Measured minus predicted loss (dB)"


def calibration_report(
    summary: dict[str, Any], spots: dict[str, Any], relief: tuple[Grid, Any] | None, outlook: dict[str, Any] | None
) -> str:
    is_heard = spots["packets"] > 0
    spots, silent = ({key: values[chosen] for key, values in spots.items()} for chosen in (is_heard, ~is_heard))
    residual_db = spots["measured_db"] - spots["held_out_db"]
    figures = {
        "Measured against predicted": _measured_against_predicted(summary, spots),
        "Loss by distance": _loss_by_distance(summary, spots),
    }
    if len(residual_db) >= _FEWEST_FOR_STATISTICS:
        figures["Residuals by distance"] = _residuals_by_distance(spots["distance_km"], residual_db)
        figures["Shadow fading"] = _fading(residual_db)
    if relief:
        figures["Residuals on the map"] = _residual_map(summary, spots, silent, residual_db, *relief)
    parts: dict[str, Any] = {"figures": {name: figure_url(each) for name, each in figures.items()}, "sensors": []}
    if relief and outlook:
        parts |= {"stops": outlook["stops"], "sensors": outlook["sensors"]}
        parts["next_drive"] = figure_url(_outlook_map(summary, spots, outlook, relief, "doubt"))
        if summary["land"]["kriged"]:
            parts["kriged_map"] = figure_url(_outlook_map(summary, spots, outlook, relief, "correction_db"))
    return render_page("calibration.html", **summary, **parts, isfinite=math.isfinite)


def _axes(height: float = 4.4, width: float = 5.6) -> tuple[Figure, Axes]:
    figure = QuietFigure(figsize=(width, height), dpi=130, layout="constrained")
    return figure, figure.add_subplot()


def _dots(axes: Axes, xs: Any, ys: Any, colour: str, label: str | None = None) -> None:
    size = max(1.5, 6 - math.log10(len(xs)) * 1.2)
    axes.plot(
        xs, ys, "o", markersize=size, markeredgewidth=0, alpha=0.7 if len(xs) < 2000 else 0.3, color=colour, label=label
    )
    axes.grid(alpha=0.3)


def _distance_axis(axes: Axes) -> None:
    axes.set(xscale="log", xlabel="Distance (km)")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _measured_against_predicted(summary: dict[str, Any], spots: dict[str, Any]) -> Figure:
    figure, axes = _axes()
    _dots(axes, spots["uncalibrated_db"], spots["measured_db"], _BEFORE, "Uncalibrated")
    if summary["supported"]:
        _dots(axes, spots["held_out_median_db"], spots["measured_db"], _AFTER, "Fitted, held out")
    axes.axline((spots["measured_db"][0],) * 2, slope=1, color="black", linewidth=0.8)
    axes.set(xlabel="Predicted loss (dB)", ylabel="Measured loss (dB)")
    axes.legend(loc="upper left")
    return figure


def _loss_by_distance(summary: dict[str, Any], spots: dict[str, Any]) -> Figure:
    figure, axes = _axes()
    _dots(axes, spots["distance_km"], spots["measured_db"], "#333333", "Measured")
    colour, label = (_AFTER, "Calibrated") if summary["supported"] else (_BEFORE, "Uncalibrated")
    _dots(axes, spots["distance_km"], spots["calibrated_db"], colour, label)
    if summary["cut_off_db"] < spots["measured_db"].max() + 15:
        axes.axhline(summary["cut_off_db"], color="#d5300a", linestyle="--", linewidth=1, label="The survey's cut-off")
    _distance_axis(axes)
    axes.set_ylabel("Path loss (dB)")
    axes.legend(loc="lower right")
    return figure


def _residuals_by_distance(distances_km: Any, residual_db: Any) -> Figure:
    figure, axes = _axes()
    _dots(axes, distances_km, residual_db, _AFTER)
    runs = np.array_split(np.argsort(distances_km), min(12, max(1, len(residual_db) // 10)))
    middles = np.array([(np.median(distances_km[run]), np.median(residual_db[run])) for run in runs])
    axes.plot(*middles.T, "k.-", label="Median")
    axes.axhline(0, color="black", linewidth=0.6)
    _distance_axis(axes)
    axes.set_ylabel(_RESIDUAL)
    axes.legend(loc="upper right")
    return figure


def _fading(residual_db: Any) -> Figure:
    figure, axes = _axes()
    axes.hist(
        residual_db, bins=int(np.clip(math.sqrt(len(residual_db)) * 1.3, 5, 50)), density=True, color=_AFTER, alpha=0.6
    )
    mean_db, spread_db = residual_db.mean(), max(residual_db.std(), 0.1)
    steps = np.linspace(-3.5, 3.5, 200)
    bell = np.exp(-(steps**2) / 2) / (spread_db * math.sqrt(math.tau))
    axes.plot(mean_db + steps * spread_db, bell, "k", label=f"Normal: mean {mean_db:.1f} dB, σ {spread_db:.1f} dB")
    axes.set(xlabel=_RESIDUAL, ylabel="Share per dB")
    axes.margins(y=0.18)
    axes.legend(loc="upper right")
    return figure


def _relief_map(grid: Grid, ground_m: Any, height: float, width: float) -> tuple[Figure, Axes, View]:
    view = View.of(grid, 900, pixels_per_cell=900)
    figure, axes = _axes(height, width)
    figure.set_layout_engine("compressed")
    axes.imshow(hillshade(view, ground_m), extent=view.extent, cmap="gray", vmin=0, vmax=255)
    axes.set_autoscale_on(False)
    return figure, axes, view


def _outlook_map(
    summary: dict[str, Any], spots: dict[str, Any], outlook: dict[str, Any], relief: tuple[Grid, Any], name: str
) -> Figure:
    figure, axes, view = _relief_map(*relief, height=5.6, width=6.6)

    def on_map(places: dict[str, Any]) -> tuple[Any, Any]:
        return to_mercator(view.unwrapped(np.asarray(places["lon"])), places["lat"])

    values = outlook[name]
    most = max(float(np.abs(np.nan_to_num(values)).max()), 0.01)
    colours, least = ("Purples", 0.0) if name == "doubt" else ("RdBu_r", -most)
    shades = axes.contourf(*on_map(outlook), values, np.linspace(least, most, 14), cmap=colours, alpha=0.7)
    count = len(spots["lon"])
    axes.plot(
        *on_map(spots), "k.", markersize=9 if count < 50 else 2, markeredgewidth=0, alpha=0.8 if count < 5000 else 0.1
    )
    if name == "doubt":
        figure.colorbar(shades, shrink=0.8, ticks=[0, most]).set_ticklabels(["Little\nto learn", "Most"])
        for number, stop in enumerate(outlook["stops"], 1):
            circle = {"boxstyle": "circle", "facecolor": "white"}
            axes.text(*on_map(stop), str(number), ha="center", va="center", weight="bold", bbox=circle)
    else:
        label = "Loss added (dB). Red is weaker than the model"
        figure.colorbar(shades, shrink=0.8, label=label, ticks=MaxNLocator(integer=True, symmetric=True))
    draw_site_marks(axes, view, summary["sites"])
    draw_frame(axes, view)
    return figure


def _residual_map(
    summary: dict[str, Any], spots: dict[str, Any], silent: dict[str, Any], residual_db: Any, grid: Grid, ground_m: Any
) -> Figure:
    figure, axes, view = _relief_map(grid, ground_m, height=7.5, width=11.2)
    most_db = max(5.0, float(np.quantile(np.abs(residual_db), 0.98)))
    few = len(residual_db) < 500
    if len(silent["lon"]):
        places = to_mercator(view.unwrapped(silent["lon"]), silent["lat"])
        axes.plot(*places, "kx", markersize=5 if few else 2, markeredgewidth=0.7, label="Every packet lost", zorder=0.5)
        axes.legend(loc="upper left")
    dots = axes.scatter(
        *to_mercator(view.unwrapped(spots["lon"]), spots["lat"]), c=residual_db, cmap="RdBu_r", vmin=-most_db,
        vmax=most_db, s=45 if few else 9, edgecolors="black", linewidths=0.4 if few else 0, clip_on=False,
    )  # fmt: skip
    figure.colorbar(dots, label=f"{_RESIDUAL}. Red is weaker than predicted", shrink=0.8)
    draw_site_marks(axes, view, summary["sites"])
    draw_frame(axes, view)
    return figure
