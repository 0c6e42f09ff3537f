"""map.png: one figure for a report. It is for a customer, so warnings for the operator stay off it."""

import math
import textwrap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.legend import Legend
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation, Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, IdentityTransform
from numpy.typing import NDArray
from PIL import Image

from covmap.export.mercator import Extent, View, to_mercator
from covmap.export.quote import Backhaul
from covmap.export.result import FieldTable, Result
from covmap.export.style.colours import (
    COVERED_COLOUR,
    HOP_COLOUR,
    SHORT_COLOUR,
)
from covmap.export.style.framing import MOST_SITES_WITH_RINGS, drawn_shapes, field_legend, ring_radii_km
from covmap.export.wording.map_words import (
    assumptions,
    band_note,
    basis_of,
    calibration_caption,
    limits_in_words,
    result_lines,
    title_of,
)
from covmap.geo.grid import nearest_turn

HALO = [withStroke(linewidth=2.5, foreground="white")]
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
_LEADER_FROM_PT = 9
_CLEARANCE_PT = 1.6


class Labels(Artist):
    """Those added first choose first."""

    zorder = -1  # so that it is drawn, and has moved them, before they are

    def __init__(self) -> None:
        super().__init__()
        self._labels: list[tuple[Annotation, tuple[float, ...]]] = []
        self._marks: list[tuple[float, float, float]] = []
        self.set_in_layout(False)

    @classmethod
    def of(cls, axes: Axes) -> "Labels":
        for artist in axes.artists:
            if isinstance(artist, cls):
                return artist
        labels = cls()
        axes.add_artist(labels)
        return labels

    def keep_clear(self, x: float, y: float, radius_pt: float) -> None:
        self._marks.append((x, y, radius_pt))

    def add(self, text: str, x: float, y: float, gaps_pt: tuple[float, ...], **style: Any) -> None:
        """`gaps_pt` are the distances to try. At 0 the label is centred on its place, and far off it gets a line."""
        assert isinstance(self.axes, Axes)
        leader = {"arrowstyle": "-", "linewidth": 0.5, "color": "#222", "shrinkA": 0, "shrinkB": 1, "patchA": None}
        label = self.axes.annotate(
            text, (x, y), (0, 0), textcoords="offset points", ha="center", va="center", zorder=5, in_layout=False,
            arrowprops=leader if max(gaps_pt) >= _LEADER_FROM_PT else None,
            **{"path_effects": HALO, **AS_TYPED, **style},
        )  # fmt: skip
        self._labels.append((label, gaps_pt))

    def draw(self, renderer: Any) -> None:
        assert isinstance(self.axes, Axes)
        point, to_pixels = renderer.points_to_pixels(1), self.axes.transData.transform
        frame = self.axes.bbox
        marks = np.array(self._marks).reshape(-1, 3)
        middles, halves = to_pixels(marks[:, :2]), marks[:, [2, 2]] * point
        for label, gaps_pt in self._labels:
            label.set_visible(True)
            half = np.array(Text.get_window_extent(label, renderer).size) / 2 + _CLEARANCE_PT * point
            slants = np.hypot(*_DIRECTIONS.T)[:, None]
            offsets = np.vstack([_DIRECTIONS * (half + gap * point / slants) * bool(gap) for gap in gaps_pt])
            spots = to_pixels(label.xy) + offsets
            is_free = ((spots - half >= frame.min) & (spots + half <= frame.max)).all(1)
            is_free &= ~(abs(spots[:, None] - middles) < half + halves).all(2).any(1)
            label.set_visible(bool(is_free.any()))
            if is_free.any():
                best = int(is_free.argmax())
                label.xyann = tuple(offsets[best] / point)
                middles, halves = np.vstack([middles, spots[best]]), np.vstack([halves, half])
                if label.arrow_patch:
                    label.arrow_patch.set_visible(gaps_pt[best // len(_DIRECTIONS)] >= _LEADER_FROM_PT)


MOST_NAMED_SITES = 30


def draw_fields(axes: Axes, view: View, fields: FieldTable, width_pt: float = 1) -> None:
    shapes, whole = drawn_shapes(fields.shapes, view), np.array(fields.columns["covered_fraction"]) == 1
    for chosen, colour in ((whole, COVERED_COLOUR), (~whole, SHORT_COLOUR)):
        parts = shapely.get_parts(shapes[chosen])
        dimensions = shapely.get_dimensions(parts)
        lines = [*shapely.get_rings(parts[dimensions == 2]), *parts[dimensions == 1]]
        outlines = [np.column_stack(to_mercator(*shapely.get_coordinates(line).T)) for line in lines]
        width = width_pt * (1.6 if colour == SHORT_COLOUR else 1)  # to tell them apart in black and white too
        axes.add_collection(LineCollection(outlines, colors=colour, linewidths=width), autolim=False)
        points = shapely.get_coordinates(parts[dimensions == 0])
        axes.plot(
            *to_mercator(*points.T), "o", color=colour, markersize=(2 + 2 * width) / (1 + (len(points) > 300)), mew=0
        )


def draw_site_marks(
    axes: Axes, view: View, sites: list[dict[str, Any]], most: int = MOST_NAMED_SITES, size_pt: float = 9
) -> None:
    """With their names, if the view holds at most `most`."""
    xs, ys = to_mercator(view.unwrapped(np.array([site["lon"] for site in sites])), [site["lat"] for site in sites])
    left, right, bottom, top = view.extent
    shown = np.flatnonzero((xs >= left) & (xs <= right) & (ys >= bottom) & (ys <= top))
    size_pt = size_pt if len(shown) <= 12 else 5 if len(shown) <= most else 3
    axes.plot(xs[shown], ys[shown], "^", markersize=size_pt, color="white", markeredgecolor="black", zorder=3)
    names: dict[tuple[float, float], list[str]] = {}
    for i in shown if len(shown) <= most else ():
        names.setdefault((xs[i], ys[i]), []).append(sites[i]["name"][:60])
    labels = Labels.of(axes)
    gaps_pt = (size_pt * 0.72, 12.0, 22.0, 36.0, 54.0)
    for (x, y), sectors in names.items():
        labels.keep_clear(x, y, size_pt / 2)
        labels.add("\n".join(sectors), x, y, gaps_pt, size=9 if len(shown) <= 12 else 8, weight="bold")


def draw_hops(axes: Axes, view: View, backhaul: Backhaul | None) -> None:
    if not backhaul or not backhaul.hops:
        return
    hub = to_mercator(view.unwrapped(backhaul.hub_lon), backhaul.hub_lat)
    for hop in backhaul.hops:
        xs, ys = zip(hub, to_mercator(view.unwrapped(hop.lon), hop.lat), strict=True)
        axes.plot(xs, ys, "-" if hop.is_clear else ":", color=HOP_COLOUR, linewidth=1, zorder=2.4)
    axes.plot(*hub, "s", markersize=5, color=HOP_COLOUR, markeredgecolor="white", markeredgewidth=0.6, zorder=2.9)
    Labels.of(axes).keep_clear(*hub, 3)
    Labels.of(axes).add("Hub", *hub, (4.0, 12.0), size=7, color=HOP_COLOUR, weight="bold")


def draw_frame(axes: Axes, view: View) -> None:
    _draw_graticule(axes, view)
    draw_scale(axes, view)


def draw_scale(axes: Axes, view: View) -> None:
    left, right, bottom, top = view.extent
    metres_per_unit = math.cos(math.radians(view.centre[1]))
    most_m = (right - left) * metres_per_unit / 4
    power_m = 10 ** math.floor(math.log10(most_m))
    length_m = max(step * power_m for step in (1, 2, 5) if step * power_m <= most_m)
    x, y = left + 0.03 * (right - left), bottom + 0.03 * (top - bottom)
    axes.plot([x, x + length_m / metres_per_unit], [y, y], color="black", linewidth=3, solid_capstyle="butt")
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    axes.annotate(label, (x, y), (0, 5), textcoords="offset points", size=9, path_effects=HALO)
    Labels.of(axes).keep_clear(x, y, 9 + 5 * len(label))


def _draw_graticule(axes: Axes, view: View) -> None:
    (south, west), (north, east) = view.bounds
    longer = max(view.pixels.shape)
    lons = _round_values(west, east, view.pixels.width / longer)
    lats = _round_values(south, north, view.pixels.height / longer)
    axes.set_xticks(to_mercator(lons, 0)[0], [_degrees(nearest_turn(lon, 0), "EW") for lon in lons])
    axes.set_yticks(to_mercator(0, lats)[1], [_degrees(lat, "NS") for lat in lats], rotation=90, va="center")
    axes.tick_params(labelsize=8)


def _round_values(low: float, high: float, share_of_page: float) -> np.ndarray:
    values = np.array(MaxNLocator(max(1, round(7 * share_of_page)), steps=[1, 2, 5, 10]).tick_values(low, high))
    return values[(values >= low) & (values <= high)]


def _degrees(value: float, letters: str) -> str:
    return f"{abs(round(value, 5)):.8g}° {letters[int(value < -1e-9)]}"


class OpaqueImage(AxesImage):
    """It is scaled as bytes. matplotlib would use four doubles a pixel, which is half the cost of a whole figure."""

    @classmethod
    def show(cls, axes: Axes, rgb: NDArray[np.uint8], extent: Extent) -> None:
        """As `imshow` does. The axes then keep its extent."""
        image = cls(axes, interpolation="none", origin="upper")
        image.set_data(rgb)
        axes.add_image(image)
        image.set_clip_path(axes.patch)
        image.set_extent(extent)
        axes.set_aspect("equal")
        axes.set_autoscale_on(False)

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        whole = self.get_window_extent(renderer)
        seen = Bbox.intersection(whole, self.axes.bbox) if self.axes else None
        is_plain = self.get_alpha() is None and self.get_interpolation() == "none" and min(whole.size) > 0
        if unsampled or not is_plain or seen is None or min(seen.size) * magnification < 2:
            return super().make_image(renderer, magnification, unsampled)
        picture = Image.fromarray(np.asarray(self.get_array()))
        (left, bottom), (right, top) = np.clip((seen.get_points() - whole.p0) / whole.size, 0, 1)
        box = left * picture.width, (1 - top) * picture.height, right * picture.width, (1 - bottom) * picture.height
        x0, y0, x1, y1 = (round(edge * magnification) for edge in seen.extents)
        scaled = picture.resize((x1 - x0, y1 - y0), Image.Resampling.NEAREST, box).convert("RGBA")
        return np.asarray(scaled)[::-1].copy(), x0 / magnification, y0 / magnification, IdentityTransform()


_MOST_TEXT_LINES = 36
_HEIGHT_IN, _MARGIN_IN, _MOST_MAP_IN, _LEGEND_IN = 8.6, 0.575, 7.53, 3.395


class QuietFigure(Figure):
    """Its text is drawn as typed, never as maths. A letter that its font lacks is a box, with no warning."""

    def text(self, *args: Any, **style: Any) -> Text:
        return super().text(*args, **AS_TYPED | style)

    def legend(self, *args: Any, **style: Any) -> Legend:
        legend = super().legend(*args, **style)
        for text in (legend.get_title(), *legend.get_texts()):
            text.set(**AS_TYPED)
        return legend

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            super().savefig(*args, **kwargs)


def build_figure(
    result: Result,
    view: View,
    rgb: NDArray[np.uint8],
    swatches: list[tuple[str, str]],
    is_hatched: bool,
) -> Figure:
    # A tall map makes a narrower figure, so that the legend stays beside it.
    map_in = min(_MOST_MAP_IN, 0.86 * _HEIGHT_IN * view.pixels.width / view.pixels.height)
    width_in = _MARGIN_IN + map_in + _LEGEND_IN
    left, beside = _MARGIN_IN / width_in, (_MARGIN_IN + map_in + 0.17) / width_in
    figure = QuietFigure(figsize=(width_in, _HEIGHT_IN), dpi=150)
    axes = figure.add_axes((left, 0.05, map_in / width_in, 0.86), anchor="N")
    OpaqueImage.show(axes, rgb, view.extent)
    draw_site_marks(axes, view, [site.record() for site in result.sites])
    draw_hops(axes, view, result.backhaul)
    _draw_rings(axes, view, result)
    draw_frame(axes, view)

    title, settings = textwrap.shorten(title_of(result), 80), ". ".join(assumptions(result)) + "."
    room_pt = 72 * (width_in - _MARGIN_IN - 0.2)  # a letter is about 0.55 of its size wide, and 0.65 in bold
    figure.text(left, 0.96, title, size=min(15, room_pt / 0.65 / max(len(title), 1)), weight="bold")
    figure.text(left, 0.93, settings, size=min(9.5, room_pt / 0.55 / len(settings)), color="#444")
    patches = [Patch(facecolor=colour, label=label) for colour, label in swatches]
    if fields := result.field_table:
        draw_fields(axes, view, fields)
        patches += [Patch(fill=False, edgecolor=colour, label=label) for colour, label in field_legend(fields)]
    figure.legend(
        handles=patches, title="Signal at the gateway", title_fontproperties={"weight": "bold"}, fontsize=9,
        loc="upper left", bbox_to_anchor=(beside - 0.09 / width_in, 0.92), frameon=False, alignment="left",
    )  # fmt: skip
    covered = (
        f"Covered: {result.covered_km2:,.1f} of the {result.mapped_km2:,.1f} km² mapped, "
        f"within {result.settings.area.radius_km:g} km of a site."
    )
    notes = [*result_lines(result), band_note(result), covered, basis_of(result)]
    notes += [f"{caption}."] if (caption := calibration_caption(result)) else []
    notes += limits_in_words(result, is_hatched, has_band_note=True)
    wrapped = [textwrap.fill(note, 48, max_lines=6) for note in notes]
    text = "\n\n".join(wrapped)
    size_pt = 8.5 * min(1, _MOST_TEXT_LINES / (text.count("\n") + 1))
    figure.text(beside, 0.86 - 0.024 * len(patches), text, size=size_pt, va="top", color="#333")
    credits = textwrap.fill(" ".join(result.attribution), 66)
    figure.text(beside, 0.02, credits, size=6, color="#555")
    return figure


def write_figure(path: Path, parts: dict[str, Any]) -> None:
    build_figure(**parts).savefig(path, pil_kwargs={"compress_level": 2})


def _draw_rings(axes: Axes, view: View, result: Result) -> None:
    sites = result.sites
    for site in sites if len(sites) <= MOST_SITES_WITH_RINGS else ():
        edge = view.ring(site.lon, site.lat, result.settings.area.radius_km * 1000)
        axes.plot(*to_mercator(*edge), color="#222", linewidth=0.5, alpha=0.4)
        for radius_km in ring_radii_km(result):
            x, y = to_mercator(*view.ring(site.lon, site.lat, radius_km * 1000))
            axes.plot(x, y, color="#222", linewidth=0.6, linestyle=(0, (5, 5)), alpha=0.65)
            left, right, bottom, top = view.extent
            pad = (right - left) / 30
            inside = np.flatnonzero((x > left + pad) & (x < right - pad) & (y > bottom + pad) & (y < top - pad))
            if site is sites[0] and len(inside):
                Labels.of(axes).add(f"{radius_km:g} km", x[inside[0]], y[inside[0]], (0.0, 2.0), size=7)
