"""An outcome as the page lists it: its gateways, its fields, its figures, and what a change won or lost."""

from pathlib import Path
from typing import Any

import shapely

from covmap.export.style.legend import assumptions, direction_line
from covmap.jobs.coverage.sensor_words import sensor_lines
from covmap.planner.editing.draft import Draft
from covmap.planner.live.outcome import Outcome
from covmap.planner.live.pictures import layer_titles
from covmap.tables.devices.fields import Fields

_FIELD_COLUMNS = ("covered_fraction", "worst_margin_db", "site", "spreading_factor", "battery_years")
_MOST_CORNERS = 100_000


def map_report(draft: Draft, outcome: Outcome) -> dict[str, Any]:
    summary = outcome.map.summary if outcome.map else {}
    mapped = dict(zip((pin.id for pin in draft.pins_on), summary.get("sites", ()), strict=False))
    sites = []
    for pin in draft.pins:
        keys = {**pin.keys, "pattern": Path(pin.keys["pattern"]).name if "pattern" in pin.keys else None}
        sites.append({"id": pin.id, "on": pin.is_on, "keys": keys, "mapped": mapped.get(pin.id)})
    return {
        "sites": sites,
        "fields": field_rows(outcome),
        "summary": {key: value for key, value in summary.items() if key not in ("sites", "settings")} or None,
        "assumptions": [*assumptions(summary), direction_line(summary), *sensor_lines(summary)] if summary else [],
        "layers": layer_titles(outcome.map) if outcome.map else [],
        "radiusM": outcome.radius_m,
        "credits": outcome.scene.credits if outcome.scene else [],
        "warnings": [message.text for message in outcome.messages if message.level == "warning"],
        "notes": [message.text for message in outcome.messages if message.level == "note"],
        "problem": outcome.problem,
    }


def field_rows(outcome: Outcome) -> list[dict[str, Any]]:
    """Worst first, each with its place in the file."""
    if outcome.fields is None:
        return []
    table = outcome.map and outcome.map.fields
    if not table:
        return [{"index": i, "name": name} for i, name in enumerate(outcome.fields.names)]
    places = {id(shape): i for i, shape in enumerate(outcome.fields.shapes)}
    keys = [key for key in ("name", *_FIELD_COLUMNS) if key in table.columns]
    return [
        {"index": places[id(shape)], **{key: table.columns[key][i] for key in keys}}
        for i, shape in enumerate(table.shapes)
    ]


def field_shapes(fields: Fields | None) -> list[Any]:
    """GeoJSON geometries, simplified until they are light."""
    if fields is None:
        return []
    shapes = fields.shapes
    for tolerance_deg in (1e-5, 4e-5, 2e-4, 1e-3):
        if shapely.get_num_coordinates(shapes).sum() > _MOST_CORNERS:
            shapes = shapely.simplify(shapes, tolerance_deg)
    return [shape.__geo_interface__ for shape in shapely.transform(shapes, lambda points: points.round(6))]


def difference(before: Outcome, after: Outcome) -> dict[str, Any]:
    old, new = (each.map.summary if each.map else {} for each in (before, after))
    found: dict[str, Any] = {"km2": new.get("covered_km2", 0) - old.get("covered_km2", 0), "won": [], "lost": []}
    if after.fields is not None and after.fields is before.fields:
        found["fraction"] = new.get("covered_fraction", 0) - old.get("covered_fraction", 0)
        old_shares = {row["index"]: row.get("covered_fraction", 0) for row in field_rows(before)}
        gains = [(row.get("covered_fraction", 0) - old_shares[row["index"]], row["name"]) for row in field_rows(after)]
        found["won"] = [name for gain, name in sorted(gains, reverse=True) if gain >= 0.005]
        found["lost"] = [name for gain, name in sorted(gains) if gain <= -0.005]
    return found
