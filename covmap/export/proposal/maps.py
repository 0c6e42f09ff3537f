"""The proposal's maps: the whole farm, and close-ups in which each field can be found by its name."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from covmap.export.figures.backdrop import tinted_relief
from covmap.export.figures.map_figure import Labels, OpaqueImage, QuietFigure, draw_fields, draw_scale, draw_site_marks
from covmap.export.layers import MapContent
from covmap.export.mercator import Extent, View, to_mercator
from covmap.export.proposal.offer import Offer
from covmap.export.result import FieldTable
from covmap.export.style.colours import (
    COVERED_COLOUR,
    SHORT_TEXT_COLOUR,
)
from covmap.export.style.framing import CloseUp, widened
from covmap.export.style.themes import Theme
from covmap.export.text_files import data_url

_DPI = 170
_MM_AN_INCH = 25.4
_MOST_LETTERED_MASTS = 60
_MM2_A_LETTER = 40  # of map, for each letter of the names: any denser, and they would hide it
_LONGEST_NAME = 22


@dataclass(frozen=True)
class Picture:
    url: str
    is_hatched: bool


def draw_map(
    content: MapContent,
    theme: Theme,
    offer: Offer,
    extent: Extent,
    size_mm: tuple[float, float],
    named_fields: Sequence[int] = (),
    boxed: Sequence[CloseUp] = (),
) -> Picture:
    fields = content.result.field_table
    assert fields
    width_in, height_in = (side / _MM_AN_INCH for side in size_mm)
    extent = widened(extent, width_in / height_in, content)
    view = View.framing(content.grid, extent, round(max(width_in, height_in) * _DPI))
    figure = QuietFigure(figsize=(width_in, height_in), dpi=_DPI)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    rgb, is_hatched = tinted_relief(content, theme, view, relief=0.55)
    OpaqueImage.show(axes, rgb, view.extent)
    draw_fields(axes, view, fields, width_pt=0.6)
    masts = {each.mast: {"name": each.letter, "lon": each.lon, "lat": each.lat} for each in offer.gateways}
    draw_site_marks(axes, view, list(masts.values()), _MOST_LETTERED_MASTS, size_pt=6)
    draw_scale(axes, view)
    for number, each in enumerate(boxed, 1):
        left, right, bottom, top = each.extent
        axes.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, linewidth=0.5, linestyle="--"))
        Labels.of(axes).add(f"Map {number}", (left + right) / 2, top, (0.0, 3.0, 10.0), size=7)
    letters = np.cumsum([min(len(fields.columns["name"][row]), _LONGEST_NAME) + 1 for row in named_fields])
    _name_fields(axes, view, fields, named_fields[: np.searchsorted(letters, np.prod(size_mm) / _MM2_A_LETTER)])
    buffer = io.BytesIO()
    figure.savefig(buffer, format="jpeg", pil_kwargs={"quality": 85, "subsampling": 0})
    return Picture(data_url(buffer.getvalue(), "jpeg"), is_hatched)


def _name_fields(axes: Axes, view: View, fields: FieldTable, rows: Sequence[int]) -> None:
    """The table is worst first, so the fields that lack coverage get the room."""
    columns = fields.columns
    lons, lats = shapely.get_coordinates(shapely.point_on_surface(fields.shapes[list(rows)])).T
    for row, x, y in zip(rows, *to_mercator(view.unwrapped(np.array(lons)), lats), strict=True):
        name = " ".join(columns["name"][row].split())
        name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
        colour = COVERED_COLOUR if columns["covered_fraction"][row] == 1 else SHORT_TEXT_COLOUR
        is_roomy = (columns["area_ha"][row] or 0) * 1e4 > (35 * view.pixels.cell_x) ** 2
        Labels.of(axes).add(name, x, y, (0.0, 9.0, 18.0) if is_roomy else (9.0, 18.0, 28.0), size=6.5, color=colour)
