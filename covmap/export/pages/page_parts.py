"""The pictures and data of map.html. They need no folium, and the rest needs no cells."""

import base64
import json
import zlib
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from covmap.export.layers import LAYERS, ClickRow, MapContent
from covmap.export.mercator import View, from_mercator
from covmap.export.pixels import encoded, hillshade, overlay_png, recoloured
from covmap.export.style.colours import (
    PALETTES,
)
from covmap.export.style.framing import main_frame, page_fields, ring_radii_km
from covmap.export.style.themes import Theme, band_theme, other_themes
from covmap.export.text_files import data_url
from covmap.export.wording.map_words import (
    assumptions,
    calibration_caption,
    result_lines,
    title_of,
)
from covmap.parallel.threads import on_all_cores
from covmap.radio.budget import connection_probability

_TILE = 256
_KNOTS = 49
_FINENESS = [(0.1, 1), (0.2, 1), (0.5, 1), (1.0, 1), *((1.0, stride) for stride in (2, 3, 4, 6, 8, 12, 16, 32))]
"""Steps of dB and strides of cells, tried in turn until the data fits."""
_SAMPLE_TILES = 24


def pack_click_data(content: MapContent, view: View, most_bytes: int) -> dict[str, Any]:
    """Tiles of seven byte planes each and one for each extra layer, which `web/cells.js` reads.

    Received power is in steps, less the sum of its left and upper neighbours and plus the one between
    them, which leaves small numbers that deflate well. Then come flags, the site and the site count.
    """
    known = content.strongest > 0
    count = content.layer("site_count") * known
    # Bits 0-2: the band, 5 outside the radius, 6 for unknown terrain. Bit 3: in sight. Bits 4-7: the SF.
    flags = content.layer("bands") | content.layer("los") << 3
    if "min_sf" in content.result.layer_names:
        flags |= content.layer("min_sf") << 4
    np.copyto(flags, 5 + content.unknown.view(np.uint8), where=~known)
    planes: tuple[NDArray, ...] = (content.layer("rx_power"), flags, content.strongest, count)
    names = content.result.layer_names
    extras = {name: click for name in names if (click := LAYERS[name].click)}
    if "uncertainty" not in names:  # the chance then follows from the margin, which the page has
        del extras["probability"]
    planes += tuple(_as_byte(content.layer(name), LAYERS[name].nodata, click) for name, click in extras.items())

    for step_db, stride in _FINENESS:
        thinned = [plane[stride // 2 :: stride, stride // 2 :: stride] for plane in planes]
        height, width = thinned[0].shape
        corners = [(top, left) for top in range(0, height, _TILE) for left in range(0, width, _TILE)]

        @cache
        def pack(corner: tuple[int, int], planes: list[NDArray] = thinned, step_db: float = step_db) -> str:
            window = slice(corner[0], corner[0] + _TILE), slice(corner[1], corner[1] + _TILE)
            return _pack_tile(step_db, *(plane[window] for plane in planes))

        sample = [corners[i] for i in np.random.default_rng(0).permutation(len(corners))[:_SAMPLE_TILES]]
        if len(sample) < len(corners) and np.mean([*map(len, on_all_cores(pack, sample))]) * len(corners) > most_bytes:
            continue
        tiles = on_all_cores(pack, corners)
        if sum(map(len, tiles)) <= most_bytes:
            break

    left, right, bottom, top = view.extent
    knots = np.meshgrid(np.linspace(left, right, _KNOTS), np.linspace(top, bottom, _KNOTS))
    cols, rows = content.grid.position(*from_mercator(*knots))
    settings = content.result.settings
    margins_db = np.arange(-200, 200.0, 0.25)
    chances = connection_probability(margins_db, settings.radio.fade_margin_db, settings.model.sigma_db)
    return {
        "extent": [left, right, bottom, top],
        "knotCols": cols.round(4).tolist(),
        "knotRows": rows.round(4).tolist(),
        "width": width,
        "height": height,
        "stride": stride,
        "cellsAcross": stride * content.stride,
        "stepDb": step_db,
        "tileSide": _TILE,
        "tiles": tiles,
        "extras": [{"key": name, **click._asdict()} for name, click in extras.items()],
        "chances": {"fromDb": -200, "stepDb": 0.25, "values": chances.astype(float).round(3).tolist()},
    }


def _as_byte(values: NDArray, nodata: float, click: ClickRow) -> NDArray[np.uint8]:
    rounded = np.floor if click.rounds_down else np.rint
    steps = np.clip(rounded((values.astype(np.float32) - click.least) / click.step), 0, 254) + 1
    return np.where(np.isnan(steps) | (values == nodata), 0, steps).astype(np.uint8)


def _pack_tile(
    step_db: float, power_dbm: NDArray, flags: NDArray, site: NDArray, count: NDArray, *extras: NDArray
) -> str:
    steps = np.rint(np.where(np.isnan(power_dbm), 0, power_dbm) / step_db).astype(np.int16)
    residual = np.diff(np.diff(steps, axis=0, prepend=np.int16(0)), axis=1, prepend=np.int16(0))
    zigzag = ((residual << 1) ^ (residual >> 15)).view(np.uint16)
    planes = [zigzag, zigzag >> 8, flags, site, site >> 8, count, count >> 8, *extras]
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    # A block per plane, so that each gets a Huffman code of its own.
    blocks = [packer.compress(plane.astype(np.uint8).tobytes()) + packer.flush(zlib.Z_BLOCK) for plane in planes]
    return base64.b64encode(b"".join(blocks) + packer.flush()).decode()


PAGE_BYTES = 9_500_000
_FIXED_BYTES = 400_000  # Leaflet, jQuery, and this page's own scripts and tables
_LEAST_CLICK_BYTES = 1_000_000
_BAND_PIXELS, _OTHER_PIXELS, _RELIEF_PIXELS = 3600, 2000, 2000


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
    del themes  # each holds a class for every cell
    used = _FIXED_BYTES + sum(len(url) for url, _ in (relief, *pictures)) + len(json.dumps(data))
    data["cells"] = pack_click_data(content, fine, max(PAGE_BYTES - used, _LEAST_CLICK_BYTES))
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
