"""The bands and sites for Google Earth."""

import html
import math
import zipfile
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from covmap.export.layers import MapContent
from covmap.export.mercator import View
from covmap.export.pixels import overlay_png
from covmap.export.style.themes import Theme, band_theme
from covmap.export.text_files import xml_text
from covmap.export.wording.map_words import (
    assumptions,
    title_of,
)
from covmap.geo.grid import WGS84, Grid, nearest_turn

_MOST_PIXELS, _TILE_PIXELS = 4096, 2048  # Google Earth shrinks a picture past its texture size


def write_kmz(path: Path, content: MapContent) -> None:
    result = content.result
    theme = band_theme(content, result.settings.output.palette)
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add(root, "Document", name=title_of(result), description=_description(content, theme))

    pictures = {}
    folder = _add(document, "Folder", name="Received power")
    pixels = _lon_lat_pixels(content.grid)
    image = theme.image(View(content.grid, pixels))
    for number, tile in enumerate(pixels.blocks(_TILE_PIXELS)):
        rows, cols = tile.slices_in(pixels)
        pictures[f"bands-{number}.png"] = overlay_png(image.crop((cols.start, rows.start, cols.stop, rows.stop)))
        overlay = _add(folder, "GroundOverlay", name=f"Part {number + 1}", color="99ffffff")
        _add(overlay, "Icon", href=f"bands-{number}.png")
        (west, north), (east, south) = tile.xy(-0.5, -0.5), tile.xy(tile.width - 0.5, tile.height - 0.5)
        shift = nearest_turn((west + east) / 2, 0) - (west + east) / 2
        _add(overlay, "LatLonBox", north=north, south=south, east=east + shift, west=west + shift)

    folder = _add(document, "Folder", name="Sites")
    for site in result.sites:
        facts = f"Mast {site.height_m:g} m. Covers {site.covered_km2:,.1f} km²."
        mark = _add(folder, "Placemark", name=site.name, description=facts)
        # The default balloon shows the name as HTML, so give one that leaves the name out.
        _add(_add(mark, "Style"), "BalloonStyle", text=f"<b>{_balloon_text(site.name)}</b><br>$[description]")
        place = f"{site.lon},{site.lat},{site.height_m}"
        _add(mark, "Point", extrude=1, altitudeMode="relativeToGround", coordinates=place)

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("doc.kml", tostring(root, "utf-8", xml_declaration=True), zipfile.ZIP_DEFLATED)
        for name, picture in pictures.items():
            archive.writestr(name, picture)


def _lon_lat_pixels(grid: Grid) -> Grid:
    """KML stretches a picture evenly over longitude and latitude. A pixel edge lies on the antimeridian."""
    lons, lats = grid.outline()
    share = min(_MOST_PIXELS / max(grid.shape), 3)
    step_lon, step_lat = np.ptp(lons) / (grid.width * share), np.ptp(lats) / (grid.height * share)
    lattice = Grid(WGS84, math.copysign(180, lons[0]), lats.max(), step_lon, step_lat)
    return lattice.around((lons - lattice.anchor_x) / step_lon - 0.5, (lats.max() - lats) / step_lat - 0.5)


def _description(content: MapContent, theme: Theme) -> str:
    result = content.result
    legend = [f'<font color="{colour}">■</font> {label}' for colour, label in theme.entries.values()]
    warnings = [
        theme.note,
        *assumptions(result),
        *result.warnings,
        *result.notes,
        *result.attribution,
    ]
    return "<br>".join([*legend, *map(_balloon_text, warnings)])


def _balloon_text(text: str) -> str:
    """Balloons hold HTML, and replace $[name] and the like."""
    return html.escape(text).replace("$", "&#36;")


def _add(parent: Element, tag: str, **children: object) -> Element:
    element = SubElement(parent, tag)
    for name, value in children.items():
        SubElement(element, name).text = xml_text(str(value))
    return element
