"""map.html: one file that shows a run with no network."""

import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import folium
from branca.element import Element, MacroElement

from covmap.export.mercator import View
from covmap.export.pages.offline_page import html_text, script_json, web_asset
from covmap.export.style.framing import MOST_SITES_WITH_RINGS
from covmap.export.text_files import data_url

_LEAFLET = files("js_lib_leaflet") / "static" / "js_lib_leaflet"
_JQUERY = files("xstatic.pkg.jquery") / "data" / "jquery.min.js"


class Verbatim(Element):
    """Text that goes into the page as it is. folium runs every other element through Jinja, twice."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **kwargs: Any) -> str:
        return self.text


class Script(MacroElement):
    """JavaScript that runs after that of the elements added before it."""

    def __init__(self, code: str) -> None:
        super().__init__()
        self.code = code

    def render(self, **kwargs: Any) -> Any:
        self.get_root().script.add_child(Verbatim(self.code), name=self.get_name())  # type: ignore[attr-defined]


class OfflineMap(folium.Map):
    """A map with Leaflet and jQuery inside it, and none of folium's links."""

    def __init__(self, title: str, **options: Any) -> None:
        super().__init__(tiles=None, **options)
        self.default_js, self.default_css, self.glyphicons_css = [], [], ""
        leaflet_css = re.sub(r"url\(images/([\w.-]+)\)", _inline_image, (_LEAFLET / "leaflet.css").read_text("utf-8"))
        self.add_to_head(f'<title>{html_text(title)}</title><link rel="icon" href="data:,">')
        self.add_to_head(f"<style>{leaflet_css}</style>")
        for script in (_LEAFLET / "leaflet.js", _JQUERY):
            code = re.sub(r"//# sourceMappingURL=\S+", "", script.read_text("utf-8"))
            self.add_to_head(f"<script>{code}</script>")

    def add_to_head(self, markup: str) -> None:
        self.get_root().header.add_child(Verbatim(markup))  # type: ignore[attr-defined]


def _inline_image(match: re.Match[str]) -> str:
    return f"url({data_url((_LEAFLET / 'images' / match[1]).read_bytes(), 'png')})"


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
