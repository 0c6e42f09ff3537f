"""Pages that need no network: their templates, and ways to put data into them that a browser cannot misread."""

import html
import io
import json
import re
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from covmap.export.text_files import data_url
from covmap.export.wording.words import counted, km2_text, money, share_text


def web_asset(name: str) -> str:
    return (files("covmap.export.pages") / "web" / name).read_text("utf-8")


def html_text(text: str) -> str:
    """Numeric entities for all punctuation, which neither HTML, Jinja nor a template string acts on."""
    return re.sub(r"[^\w ]", lambda match: f"&#{ord(match[0])};", text)


def script_json(value: Any) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")


_TEMPLATES = Environment(loader=PackageLoader("covmap.export.pages", "web"), autoescape=True, undefined=StrictUndefined)
_TEMPLATES.globals.update(counted=counted, km2_text=km2_text, money=money, share_text=share_text)


def render_page(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(**values)


def inline_frame(page: str) -> str:
    """A whole page inside a notebook's."""
    return f'<iframe srcdoc="{html.escape(page)}" style="width: 100%; height: 600px; border: 0"></iframe>'


def figure_url(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return data_url(buffer.getvalue(), "png")
