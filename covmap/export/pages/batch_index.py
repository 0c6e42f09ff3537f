"""index.csv and index.html: a line for each survey of a batch."""

from collections import Counter
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from covmap.errors import Message
from covmap.export.folders.destination import Destination
from covmap.export.pages.offline_page import render_page
from covmap.export.result import Result
from covmap.export.text_files import write_csv
from covmap.export.wording.words import years_down
from covmap.version import __version__

INDEX_FORMAT_VERSION = 1
INDEX_FILES = {"index.json": ("index.csv", "index.html")}
_LINKED = (
    "map.html",
    "proposal.html",
    "placed.toml",
    "map.png",
    "rx_power.tif",
    "map.kmz",
    "fields.csv",
    "summary.json",
)


def index_row(survey: str, folder: str, result: Result | None = None, error: str = "") -> dict[str, Any]:
    """With neither a result nor an error, the survey is still to do."""
    quote = result.quote if result and result.quote and result.quote.lines else None
    fields, years = (result.fields, result.traffic and result.traffic.battery_years) if result else (None, None)
    return {
        "survey": survey,
        "status": "ok" if result else "failed" if error else "pending",
        "folder": folder,
        "sites": result and len(result.sites),
        "covered_km2": result and result.covered_km2,
        "covered_fraction": result and result.covered_fraction,
        "unknown_km2": result and result.unknown_km2,
        "preset": result and result.settings.radio.preset,
        "model": result and result.settings.model.name,
        "environment": result and result.settings.model.environment,
        "error": error,
        "warnings": " | ".join(result.warnings if result else ()),
        "notes": " | ".join(result.notes if result else ()),
        "masts": result and len({site.mast or site.number for site in result.sites}),
        "new_masts": result and len({site.mast for site in result.sites if site.status == "new"}),
        "cost": quote and quote.once,
        "yearly_cost": quote and quote.yearly,
        "total_cost": quote and quote.total,
        "currency": quote and quote.currency,
        "fields_left_out": fields and (fields.count - fields.covered if fields.left_out is None else fields.left_out),
        "battery_years": years and years_down(years.shortest),
    }


def write_index(destination: Destination, rows: Sequence[dict[str, Any]], warnings: Sequence[Message]) -> None:
    folder, surveys = destination.folder, []
    for row in rows:
        files = [name for name in _LINKED if row["status"] == "ok" and (folder / row["folder"] / name).exists()]
        surveys.append({**row, "href": f"./{quote(row['folder'])}/", "files": files})
    surveys.sort(key=lambda survey: survey["status"] != "failed")
    counts = Counter(row["status"] for row in rows)
    shown = {key: any(row[key] is not None for row in rows) for key in rows[0]}
    page = render_page("batch.html", surveys=surveys, counts=counts, shown=shown, messages=map(str, warnings))
    record = {"format_version": INDEX_FORMAT_VERSION, "covmap_version": __version__}
    with destination.writing({"index.json": record}) as staging:
        with (staging / "index.csv").open("w", encoding="utf-8", newline="") as file:
            write_csv(file, list(rows[0]), (list(row.values()) for row in rows))
        (staging / "index.html").write_text(page, "utf-8")
