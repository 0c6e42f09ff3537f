"""comparison.html: one file that shows two maps' differences with no network."""

import math
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import folium
import numpy as np
import shapely
from jinja2 import StrictUndefined, Template
from numpy.typing import NDArray

from covmap.export.content import FieldTable
from covmap.export.mercator import View
from covmap.export.pages.offline_page import OfflineMap, Script, Verbatim, script_json
from covmap.export.pages.web_map import add_online_basemaps
from covmap.export.pixels import data_url, overlay_png
from covmap.export.style.framing import drawn_shapes
from covmap.export.style.themes import Theme
from covmap.geo.grid import Grid
from covmap.geo.regrid import part_with

NEITHER, LOST, GAINED, BOTH, NOT_COMPARED = 0, 1, 2, 3, 255
CHANGE_CLASSES = {
    GAINED: ("#0072b2", "Gained: covered only in B"),
    LOST: ("#d55e00", "Lost: covered only in A"),
    BOTH: ("#a9b8a4", "Covered in both"),
    NEITHER: ("#ffffff", "Covered in neither"),
}
MARGIN_STEPS = (
    (-10, "#a33c00", "10 dB worse or more"),
    (-3, "#ee8a3a", "3 to 10 dB worse"),
    (-1, "#fbd5ac", "1 to 3 dB worse"),
    (1, "#ffffff", "Within 1 dB"),
    (3, "#b9dcf0", "1 to 3 dB better"),
    (10, "#4ba0d3", "3 to 10 dB better"),
    (math.inf, "#004c85", "Over 10 dB better"),
)
"""Each with the top of its range, in dB."""


def km2_text(area_km2: float) -> str:
    return f"{area_km2:,.{2 if area_km2 < 10 else 1}f} km²"


def share_text(share: float) -> str:
    return f"{math.floor(share * 1000 + 1e-6) / 1000:.1%}"  # so that nearly all is never 100%


def verdict_lines(summary: dict[str, Any]) -> list[str]:
    """What the terminal and the page say first."""
    gained, lost, both = (km2_text(summary[f"{key}_km2"]) for key in ("gained", "lost", "both"))
    lines = [f"From A to B, {gained} is gained and {lost} lost. Both cover {both}."]
    if (mean_db := summary["mean_margin_change_db"]) is not None:
        change = f"{abs(mean_db):.1f} dB {'better' if mean_db > 0 else 'worse'}" if abs(mean_db) >= 0.05 else "the same"
        lines.append(f"Where both cover, the margin of B is {change} on average.")
    shares = [summary[key]["covered_fraction"] for key in "ab"]
    if None not in shares:
        steps = [field["covered_fraction_b"] - field["covered_fraction_a"] for field in summary["fields"]]
        better, worse = sum(step > 1e-6 for step in steps), sum(step < -1e-6 for step in steps)
        counts = f" Of {len(steps):,}, coverage grows on {better:,} and shrinks on {worse:,}." * bool(better or worse)
        lines.append(f"The fields go from {share_text(shares[0])} to {share_text(shares[1])} covered.{counts}")
    return lines


_MOST_PIXELS = 3000
_MOST_FIELDS = 3000


def comparison_page(
    summary: dict[str, Any],
    grid: Grid,
    classes: NDArray[np.uint8],
    change_db: NDArray[np.float32],
    field_shapes: list[Any],
    output_keys: Mapping[str, Any],
) -> str:
    compared = classes != NOT_COMPARED
    shown = part_with(grid, compared) or grid
    cells = shown.slices_in(grid)
    view, themes = View.of(shown, _MOST_PIXELS, pixels_per_cell=3), _themes(classes[cells], change_db[cells])
    page = OfflineMap("Two coverage maps compared", location=view.centre[::-1], zoom_snap=0.25, max_zoom=18)
    page.add_to_head(f"<style>{_asset('page.css')}</style>")
    folium.FeatureGroup("No basemap", overlay=False).add_to(page)
    add_online_basemaps(page, output_keys)
    folium.LayerControl(position="topleft").add_to(page)

    shapes = drawn_shapes(FieldTable({}, np.array(field_shapes, object), {}), view, _MOST_FIELDS)
    data = {
        "bounds": view.bounds,
        "start": View.of(part_with(grid, compared & (classes != NEITHER)) or shown, 1000).bounds,
        "pictures": [data_url(overlay_png(theme.image(view)), "png") for theme in themes],
        "sites": [{**site, "lon": float(view.unwrapped(site["lon"]))} for site in summary["sites"]],
        "fields": [
            {"text": f"{field['name']}: {_shares(field)}", "shape": shape.__geo_interface__}
            for field, shape in zip(summary["fields"], shapely.transform(shapes, lambda at: at.round(6)), strict=False)
        ],
    }
    Script(f"{_asset('page.js')}\nshowComparison({page.get_name()}, {script_json(data)});").add_to(page)
    changed = [
        each for each in summary["fields"] if abs(each["covered_fraction_b"] - each["covered_fraction_a"]) > 1e-6
    ]
    report = Template(_asset("report.html"), autoescape=True, undefined=StrictUndefined).render(
        **summary, lines=verdict_lines(summary), themes=themes, changed_fields=changed,
        km2_text=km2_text, share_text=share_text,
    )  # fmt: skip
    page.get_root().html.add_child(Verbatim(report))  # type: ignore[attr-defined]
    return page.get_root().render()


def _asset(name: str) -> str:
    return (files("covmap.export.gis.changes") / name).read_text("utf-8")


def _shares(field: dict[str, Any]) -> str:
    return f"{share_text(field['covered_fraction_a'])} covered in A, {share_text(field['covered_fraction_b'])} in B"


def _themes(classes: NDArray[np.uint8], change_db: NDArray[np.float32]) -> list[Theme]:
    """A theme's class 0 is transparent, so each is one more than in the files."""
    kinds = {kind + 1: entry for kind, entry in CHANGE_CLASSES.items()}
    steps = np.ones(classes.shape, np.uint8)
    for top_db, _, _ in MARGIN_STEPS[:-1]:
        steps += change_db > top_db
    steps *= np.isfinite(change_db) & (classes != NEITHER)
    ranges = {number: (colour, label) for number, (_, colour, label) in enumerate(MARGIN_STEPS, 1)}
    return [
        Theme("coverage", "Gained and lost", classes + np.uint8(1), kinds, "Grey: not compared."),
        Theme(
            "margin", "Change in margin", steps, dict(reversed(ranges.items())),
            "B against A. Grey: covered in neither, or mapped in only one.",
        ),
    ]  # fmt: skip
