"""map.html: one file that shows a run with no network."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import folium

from covmap.export.mercator import View
from covmap.export.pages.offline_page import OfflineMap, Script, html_text, script_json, web_asset
from covmap.export.style.framing import MOST_SITES_WITH_RINGS


class Basemap(NamedTuple):
    name: str
    url: str
    attribution: str
    """Plain text."""
    finest_zoom: int


# OpenStreetMap's own tiles refuse pages opened from a file.
_OPEN_TOPO_MAP = Basemap(
    "OpenTopoMap (online)",
    "https://{s}.tile.opentopomap.org/{z}/{x}/{y}.png",
    "Map data © OpenStreetMap contributors, SRTM; style © OpenTopoMap (CC BY-SA)",
    17,
)


def online_basemaps(output_keys: Mapping[str, Any]) -> list[Basemap]:
    if not (url := output_keys.get("basemap_url")):
        return [_OPEN_TOPO_MAP]
    host = re.split("[/?#]", url)[2].rpartition("@")[2].removeprefix("{s}.")
    credit = output_keys.get("basemap_attribution") or f"Tiles from {host}"
    return [_OPEN_TOPO_MAP, Basemap("Your basemap (online)", url, credit, 18)]


def add_online_basemaps(page: folium.Map, output_keys: Mapping[str, Any]) -> None:
    for name, url, attribution, finest_zoom in online_basemaps(output_keys):
        zooms: dict[str, Any] = {"max_zoom": 18, "max_native_zoom": finest_zoom}
        layer = folium.TileLayer("about:blank", attr=html_text(attribution), name=name, show=False, **zooms)
        layer.add_to(page)
        # Set afterwards, since folium would run the address through Jinja.
        Script(f"{layer.get_name()}.setUrl({script_json(url)});").add_to(page)


Picture = tuple[str, View]
"""Its data URL, and where it lies."""


def build_web_map(
    output_keys: dict[str, Any], relief: Picture, pictures: list[Picture], data: dict[str, Any]
) -> folium.Map:
    """`pictures` are those of the data's themes."""
    middle = pictures[0][1].centre[::-1]
    page = OfflineMap(data["title"], location=middle, zoom_snap=0.25, max_zoom=18, font_size="13px")
    page.add_to_head(f"<style>{web_asset('map.css')}</style>")
    _overlay(*relief, name="Hillshade", overlay=False, pane="tilePane").add_to(page)
    add_online_basemaps(page, output_keys)
    overlays = [
        _overlay(*picture, control=False, show=i == 0, class_name="covmap-theme", opacity=0.6).add_to(page)
        for i, picture in enumerate(pictures)
    ]
    few_sites = len(data["sites"]) <= MOST_SITES_WITH_RINGS
    groups = {
        "sites": folium.FeatureGroup("Sites"),
        "rings": folium.FeatureGroup("Range rings", show=few_sites),
        "limit": folium.FeatureGroup("Edge of the mapped area", show=few_sites),
    }
    if "fields" in data:
        groups["fields"] = folium.FeatureGroup("Fields")
    for group in groups.values():
        group.add_to(page)
    folium.LayerControl(position="topleft").add_to(page)

    layers = ", ".join(f"{key}: {group.get_name()}" for key, group in groups.items())
    layers += f", overlays: [{', '.join(overlay.get_name() for overlay in overlays)}]"
    call = f"showCoverage({page.get_name()}, {{{layers}}}, {script_json(data)});"
    Script(f"{web_asset('cells.js')}\n{web_asset('fields.js')}\n{web_asset('map.js')}\n{call}").add_to(page)
    return page


def write_page(path: Path, parts: dict[str, Any]) -> None:
    path.write_text(build_web_map(**parts).get_root().render(), "utf-8")


def _overlay(url: str, view: View, **options: Any) -> folium.raster_layers.ImageOverlay:
    return folium.raster_layers.ImageOverlay(url, view.bounds, pixelated=False, **options)
