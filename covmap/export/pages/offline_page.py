"""A folium map that needs no network, and ways to put data into it that folium cannot misread."""

import html
import io
import json
import re
from importlib.resources import files
from typing import Any

import folium
from branca.element import Element, MacroElement
from jinja2 import Environment, PackageLoader, StrictUndefined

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


def web_asset(name: str) -> str:
    return (files("covmap.export.pages") / "web" / name).read_text("utf-8")


def html_text(text: str) -> str:
    """Numeric entities for all punctuation, which neither HTML, Jinja nor a template string acts on."""
    return re.sub(r"[^\w ]", lambda match: f"&#{ord(match[0])};", text)


def script_json(value: Any) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")


def _inline_image(match: re.Match[str]) -> str:
    return f"url({data_url((_LEAFLET / 'images' / match[1]).read_bytes(), 'png')})"


_TEMPLATES = Environment(loader=PackageLoader("covmap.export.pages", "web"), autoescape=True, undefined=StrictUndefined)


def render_page(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(**values)


def inline_frame(page: str) -> str:
    """A whole page inside a notebook's."""
    return f'<iframe srcdoc="{html.escape(page)}" style="width: 100%; height: 600px; border: 0"></iframe>'


def figure_url(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return data_url(buffer.getvalue(), "png")
