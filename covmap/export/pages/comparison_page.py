"""comparison.html: one file that shows two maps' differences with no network."""

from typing import Any, NamedTuple

import folium
import numpy as np
import shapely
from numpy.typing import NDArray

from covmap.export.mercator import View
from covmap.export.pages.click_data import pack_cells
from covmap.export.pages.offline_page import render_page, script_json, web_asset
from covmap.export.pages.web_map import OfflineMap, Script, Verbatim, add_online_basemaps
from covmap.export.pixels import overlay_png
from covmap.export.style.colours import CHANGE_CLASSES, MARGIN_STEPS, NEITHER, NOT_COMPARED
from covmap.export.style.framing import drawn_shapes
from covmap.export.style.themes import Theme
from covmap.export.text_files import data_url
from covmap.export.wording.map_words import comparison_lines
from covmap.export.wording.words import share_text
from covmap.geo.grid import Grid
from covmap.geo.regrid import part_with

_MOST_PIXELS = 3000
_MOST_FIELDS = 3000
_CLICK_BYTES = 6_000_000


class ComparedCells(NamedTuple):
    grid: Grid
    stride: int
    classes: NDArray[np.uint8]
    margins_db: NDArray[np.float32]
    """A's, then B's."""


def comparison_page(summary: dict[str, Any], overview: ComparedCells, field_shapes: list[Any]) -> str:
    grid, stride, classes, _ = overview
    compared = classes != NOT_COMPARED
    shown = part_with(grid, compared) or grid
    cells = shown.slices_in(grid)
    a_db, b_db = (each[cells] for each in overview.margins_db)
    with np.errstate(invalid="ignore"):  # where no site is in sight, a margin may be minus infinity
        view, themes = View.of(shown, _MOST_PIXELS, pixels_per_cell=3), _themes(classes[cells], b_db - a_db)
    # Two bits for each map: 0 with no answer, 1 with no path, 2 uncovered and 3 covered.
    a_state, b_state = (
        sum(test.view(np.uint8) for test in (~np.isnan(each), np.isfinite(each), each >= 0)) for each in (a_db, b_db)
    )
    page = OfflineMap("Two coverage maps compared", location=view.centre[::-1], zoom_snap=0.25, max_zoom=18)
    page.add_to_head(f"<style>{web_asset('comparison.css')}</style>")
    folium.FeatureGroup("No basemap", overlay=False).add_to(page)
    add_online_basemaps(page, {})
    folium.LayerControl(position="topleft").add_to(page)

    shapes = drawn_shapes(np.array(field_shapes, object), view, _MOST_FIELDS)
    data = {
        "bounds": view.bounds,
        "cells": pack_cells(view, [a_db, b_db], [np.asarray(a_state | b_state << 2)], _CLICK_BYTES, stride),
        "start": View.of(part_with(grid, compared & (classes != NEITHER)) or shown, 1000).bounds,
        "pictures": [data_url(overlay_png(theme.image(view)), "png") for theme in themes],
        "sites": [{**site, "lon": float(view.unwrapped(site["lon"]))} for site in summary["sites"]],
        "fields": [
            {"name": field["name"], "text": _shares(field), "shape": shape.__geo_interface__}
            for field, shape in zip(summary["fields"], shapely.transform(shapes, lambda at: at.round(6)), strict=False)
        ],
    }
    scripts = "\n".join(map(web_asset, ("cells.js", "comparison.js")))
    Script(f"{scripts}\nshowComparison({page.get_name()}, {script_json(data)});").add_to(page)
    changed = [
        each for each in summary["fields"] if abs(each["covered_fraction_b"] - each["covered_fraction_a"]) > 1e-6
    ]
    report = render_page(
        "comparison.html", **summary, lines=comparison_lines(summary), themes=themes, changed_fields=changed,
    )  # fmt: skip
    page.get_root().html.add_child(Verbatim(report))  # type: ignore[attr-defined]
    return page.get_root().render()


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
