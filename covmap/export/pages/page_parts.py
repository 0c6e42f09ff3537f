"""The pictures and data of map.html. They need no folium, and the rest needs no cells."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from covmap.export.layers import LAYERS, ClickRow, MapContent
from covmap.export.mercator import View
from covmap.export.pages.click_data import pack_cells
from covmap.export.pixels import encoded, hillshade, overlay_png, recoloured
from covmap.export.style.colours import (
    HOP_COLOUR,
    PALETTES,
)
from covmap.export.style.framing import main_frame, page_fields, ring_radii_km
from covmap.export.style.themes import Theme, band_theme, other_themes
from covmap.export.text_files import data_url
from covmap.export.wording.map_words import (
    assumptions,
    calibration_caption,
    hop_verdict,
    result_lines,
    title_of,
)
from covmap.parallel.threads import on_all_cores
from covmap.radio.delivery import delivery_probability

PAGE_BYTES = 9_500_000
_FIXED_BYTES = 400_000  # Leaflet, jQuery, and this page's own scripts and tables
_LEAST_CLICK_BYTES = 1_000_000
_BAND_PIXELS, _OTHER_PIXELS, _RELIEF_PIXELS = 3600, 2000, 2000


def _click_data(content: MapContent, view: View, most_bytes: int) -> dict[str, Any]:
    """The level is the received power. The codes are flags, the site, the site count, and each layer's own row."""
    result, known = content.result, content.strongest > 0
    # Bits 0-2: 0 outside the radius, 1 for unknown terrain, 2 uncovered, then the bands. Bit 3: in sight. 4-7: the SF.
    flags = content.layer("bands") + np.uint8(2) | content.layer("los") << 3
    if "min_sf" in result.layer_names:
        flags |= content.layer("min_sf") << 4
    np.copyto(flags, content.unknown, where=~known)
    numbers = content.strongest, content.layer("site_count")
    codes = [flags, *(each.astype(np.uint8) for each in numbers)]
    rows = {name: click for name in result.layer_names if (click := LAYERS[name].click)}
    if "uncertainty" not in result.layer_names:  # the chance then follows from the margin
        del rows["probability"]
    codes += [_as_byte(content.layer(name), LAYERS[name].nodata, click) for name, click in rows.items()]
    if len(result.sites) > 255:
        codes += [(each >> 8).astype(np.uint8) for each in numbers]
    chances = delivery_probability(
        np.arange(-200, 200, 0.25), result.settings.radio.fade_margin_db, result.settings.model
    )
    return {
        "cells": pack_cells(view, [content.layer("rx_power")], codes, most_bytes, content.stride),
        "rows": [{"key": name, **click._asdict()} for name, click in rows.items()],
        "chances": {"fromDb": -200, "stepDb": 0.25, "values": chances.astype(float).round(3).tolist()},
    }


def _as_byte(values: NDArray, nodata: float, click: ClickRow) -> NDArray[np.uint8]:
    rounded = np.floor if click.rounds_down else np.rint
    steps = np.clip(rounded((values.astype(np.float32) - click.least) / click.step), 0, 254) + 1
    return np.where(np.isnan(steps) | (values == nodata), 0, steps).astype(np.uint8)


def page_parts(content: MapContent, basemap_url: str | None) -> dict[str, Any]:
    """The arguments of `build_web_map`."""
    output_keys = content.result.settings.output.record() | {"basemap_url": basemap_url}
    # Several pixels a cell where they can be had, so that a cell's colour is where a click finds it.
    fine, coarse = (View.of(content.grid, most, pixels_per_cell=4) for most in (_BAND_PIXELS, _OTHER_PIXELS))
    relief_view = View.of(content.ground_grid, _RELIEF_PIXELS, pixels_per_cell=2)
    relief_jpeg = encoded(Image.fromarray(hillshade(relief_view, content.ground_m)), "jpeg", quality=60)
    relief = data_url(relief_jpeg, "jpeg"), relief_view

    palettes = sorted(PALETTES, key=lambda name: name != output_keys["palette"])
    themes = [(band_theme(content, palette), fine) for palette in palettes]
    themes += [(theme, coarse) for theme in other_themes(content)]
    pngs = on_all_cores(lambda pair: overlay_png(pair[0].image(pair[1])), [themes[0], *themes[len(palettes) :]])
    pngs[1:1] = [recoloured(pngs[0], theme.palette) for theme, _ in themes[1 : len(palettes)]]
    pictures = [(data_url(png, "png"), view) for png, (_, view) in zip(pngs, themes, strict=True)]

    data = _page_data(content, fine, [theme for theme, _ in themes])
    data["frame"] = View.framing(content.grid, main_frame(content), 1000).bounds
    if content.result.field_table:
        data["fields"] = page_fields(content.result.field_table, fine)
    if (backhaul := content.result.backhaul) and backhaul.hops:
        data["backhaul"] = {
            "hub": [backhaul.hub_lat, float(fine.unwrapped(backhaul.hub_lon))],
            "colour": HOP_COLOUR,
            "hops": [
                {"to": [hop.lat, float(fine.unwrapped(hop.lon))], "isClear": hop.is_clear, "text": hop_verdict(hop)}
                for hop in backhaul.hops
            ],
        }
    del themes  # each holds a class for every cell
    used = _FIXED_BYTES + sum(len(url) for url, _ in (relief, *pictures)) + len(json.dumps(data))
    data |= _click_data(content, fine, max(PAGE_BYTES - used, _LEAST_CLICK_BYTES))
    return {"output_keys": output_keys, "relief": relief, "pictures": pictures, "data": data}


def _page_data(content: MapContent, view: View, themes: list[Theme]) -> dict[str, Any]:
    result = content.result
    covered = f"Covered: {result.covered_km2:,.1f} km²"
    lines = [*assumptions(result), calibration_caption(result), covered, *result_lines(result)]
    return {
        "title": title_of(result),
        "lines": [line for line in lines if line],
        "warnings": result.warnings,
        "notes": result.notes,
        "attribution": result.attribution,
        "themes": [
            {"key": theme.key, "title": theme.title, "entries": list(theme.entries.values()), "note": theme.note}
            for theme in themes
        ],
        "sites": [{**site.record(), "lon": float(view.unwrapped(site.lon))} for site in result.sites],
        "ringsKm": ring_radii_km(result),
        "radiusKm": result.settings.area.radius_km,
        "isLora": "min_sf" in content.result.layer_names,
        "blocks": result.settings.model.terrain == "los",
    }
