"""Drawing the proposal's maps and profiles, and filling in its template."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from covmap.export.figures.map_figure import (
    Labels,
    OpaqueImage,
    QuietFigure,
    draw_fields,
    draw_hops,
    draw_scale,
    draw_site_marks,
)
from covmap.export.mercator import View, to_mercator
from covmap.export.pages.offline_page import render_page
from covmap.export.proposal.offer import MapSketch, Offer, OfferPages
from covmap.export.quote import HopProfile
from covmap.export.result import FieldTable
from covmap.export.style.colours import COVERED_COLOUR, HOP_COLOUR, SHORT_TEXT_COLOUR
from covmap.export.style.framing import field_legend
from covmap.export.text_files import data_url
from covmap.export.wording import map_words, proposal_words

_DPI = 170
_MM_AN_INCH = 25.4
_MOST_LETTERED_MASTS = 60
_MM2_A_LETTER = 40  # of map, for each letter of the names: any denser, and they would hide it
_LONGEST_NAME = 22


def proposal_page(options: Sequence[OfferPages]) -> str:
    helpers = {
        "words": proposal_words,
        "map_url": _map_url,
        "profile_points": _profile_points,
        "map_words": map_words,
    }
    return render_page("proposal.html", options=options, field_legend=field_legend, hop_colour=HOP_COLOUR, **helpers)


def write_proposal(path: Path, options: Sequence[OfferPages]) -> None:
    path.write_text(proposal_page(options), "utf-8")


def _map_url(offer: Offer, sketch: MapSketch) -> str:
    view = sketch.view
    figure = QuietFigure(figsize=(sketch.size_mm[0] / _MM_AN_INCH, sketch.size_mm[1] / _MM_AN_INCH), dpi=_DPI)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    OpaqueImage.show(axes, sketch.rgb, view.extent)
    draw_fields(axes, view, offer.fields, width_pt=0.3 if sketch.is_thumbnail else 0.6)
    masts = {each.letter: {"name": each.letter, "lon": each.site.lon, "lat": each.site.lat} for each in offer.gateways}
    draw_site_marks(axes, view, list(masts.values()), _MOST_LETTERED_MASTS, size_pt=6)
    draw_hops(axes, view, offer.result.backhaul)
    draw_scale(axes, view)
    labels = Labels.of(axes)
    for number, each in enumerate(sketch.boxed, 1):
        left, right, bottom, top = each.extent
        axes.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, linewidth=0.5, linestyle="--"))
        labels.add(f"Map {number}", (left + right) / 2, top, (0.0, 3.0, 10.0), size=7)
    for number, stop in enumerate(offer.survey_stops if sketch.named_fields else (), 1):
        x, y = to_mercator(view.unwrapped(stop.lon), stop.lat)
        ring = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.5}
        labels.add(str(number), x, y, (9.0, 16.0), size=5.5, bbox=ring, path_effects=[])
    _name_fields(axes, view, offer.fields, sketch.named_fields, sketch.size_mm[0] * sketch.size_mm[1] / _MM2_A_LETTER)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="jpeg", pil_kwargs={"quality": 85, "subsampling": 0})
    return data_url(buffer.getvalue(), "jpeg")


def _name_fields(axes: Axes, view: View, fields: FieldTable, rows: Sequence[int], most_letters: float) -> None:
    """The table is worst first, so the fields that lack coverage get the room."""
    columns, letters = fields.columns, 0
    for row in sorted(set(rows) & set(fields.worst_rows)):
        name = " ".join(columns["name"][row].split())
        name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
        if (letters := letters + len(name) + 1) > most_letters:
            return
        middle = shapely.point_on_surface(fields.shapes[row])
        colour = COVERED_COLOUR if columns["covered_fraction"][row] == 1 else SHORT_TEXT_COLOUR
        is_roomy = (columns["area_ha"][row] or 0) * 1e4 > (35 * view.pixels.cell_x) ** 2
        x, y = to_mercator(view.unwrapped(middle.x), middle.y)
        Labels.of(axes).add(name, x, y, (0.0, 9.0, 18.0) if is_roomy else (9.0, 18.0, 28.0), size=6.5, color=colour)


def _profile_points(profile: HopProfile) -> dict[str, str]:
    """The shapes of a hop's profile as SVG points, in a box 200 wide and 50 high."""
    along, ground_m, ray_m = np.array(profile.distance_m), np.array(profile.terrain_m), np.array(profile.ray_m)
    tops_m, needed_m = np.array(profile.surface_m), ray_m - profile.fresnel_m
    low_m, high_m = min(ground_m.min(), needed_m.min()), max(tops_m.max(), ray_m.max())

    def points(heights_m: np.ndarray, step: int = 1) -> str:
        x, y = 2 + 196 * along / along[-1], 46 - 43 * (heights_m - low_m) / max(high_m - low_m, 1)
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x[::step], y[::step], strict=True))

    ends = [points(ground_m).split(), points(ray_m).split()]
    return {
        "ground": f"2,50 {points(ground_m)} 198,50",
        "tops": f"2,50 {points(tops_m)} 198,50",
        "zone": f"{points(ray_m)} {points(needed_m, -1)}",
        "ray": f"{ends[1][0]} {ends[1][-1]}",
        "masts": f"M{ends[0][0]}L{ends[1][0]}M{ends[0][-1]}L{ends[1][-1]}",
        "range": f"{low_m:,.0f} to {high_m:,.0f} m above the sea",
    }
