"""What the page lists: gateways, fields, figures, what a change won or lost, and the link to a clicked spot."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from covmap.errors import InputError, SilentWarningLog
from covmap.export.result import change_between
from covmap.export.wording.link_words import loss_lines, mast_words, obstacle_words, verdict
from covmap.export.wording.map_words import assumptions, direction_line, sensor_lines
from covmap.geo.grid import GEOD
from covmap.jobs.link import examine_link
from covmap.planner.editing.draft import Draft
from covmap.planner.live.mapper import Outcome
from covmap.planner.live.pictures import layer_titles
from covmap.tables.devices.fields import Fields

_FIELD_COLUMNS = ("covered_fraction", "worst_margin_db", "site", "spreading_factor", "battery_years")
_MOST_CORNERS = 100_000
_LEAST_LISTED_GAIN = 0.005


def map_report(draft: Draft, outcome: Outcome) -> dict[str, Any]:
    result, summary = outcome.result, outcome.map.summary if outcome.map else {}
    mapped = dict(zip((pin.id for pin in draft.pins_on), summary.get("sites", ()), strict=False))
    sites = []
    for pin in draft.pins:
        keys = {**pin.keys, "pattern": Path(pin.keys["pattern"]).name if "pattern" in pin.keys else None}
        sites.append({"id": pin.id, "on": pin.is_on, "keys": keys, "mapped": mapped.get(pin.id)})
    return {
        "sites": sites,
        "fields": field_rows(outcome),
        "summary": {key: value for key, value in summary.items() if key not in ("sites", "settings")} or None,
        "assumptions": [*assumptions(result), direction_line(result), *sensor_lines(result)] if result else [],
        "layers": layer_titles(result) if result else [],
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
    table = outcome.result and outcome.result.field_table
    if not table:
        return [{"index": i, "name": name} for i, name in enumerate(outcome.fields.names)]
    keys = [key for key in ("name", *_FIELD_COLUMNS) if key in table.columns]
    return [{"index": index, **{key: table.columns[key][i] for key in keys}} for i, index in enumerate(table.indices)]


def field_shapes(fields: Fields | None) -> list[Any]:
    """GeoJSON geometries, simplified until they are light."""
    if fields is None:
        return []
    shapes = fields.shapes
    for tolerance_deg in (1e-5, 4e-5, 2e-4, 1e-3):
        if shapely.get_num_coordinates(shapes).sum() > _MOST_CORNERS:
            shapes = shapely.simplify(shapes, tolerance_deg)
    return [shape.__geo_interface__ for shape in shapely.transform(shapes, lambda points: points.round(6))]


def change_report(before: Outcome, after: Outcome) -> dict[str, Any]:
    change = change_between(before.result, after.result)
    return {
        "km2": change.covered_km2,
        "fraction": change.covered_fraction if before.fields is after.fields else None,
        "won": [each.name for each in reversed(change.fields) if each.gain >= _LEAST_LISTED_GAIN],
        "lost": [each.name for each in change.fields if each.gain <= -_LEAST_LISTED_GAIN],
    }


_MOST_POINTS = 500
_FARTHEST_M = 60_000


def spot_report(outcome: Outcome, lat: float, lon: float, site_name: str | None) -> dict[str, Any]:
    if not outcome.map or not outcome.scene:
        raise InputError("Add a gateway first. Then click any spot to see its path and budget.")
    sites = outcome.scene.sites
    nearest = min(sites, key=lambda site: GEOD.inv(site.lon, site.lat, lon, lat)[2])
    strongest, away_m = 0, GEOD.inv(nearest.lon, nearest.lat, lon, lat)[2]
    if away_m > max(2 * outcome.radius_m, _FARTHEST_M):  # or a stray click would download the terrain on the way
        raise InputError(f"That spot is {away_m / 1000:,.0f} km from the nearest gateway. Choose a nearer one.")
    if away_m <= outcome.radius_m:
        col, row = outcome.scene.lattice.position(lon, lat)
        strongest = int(outcome.map.store.at(np.array([round(row)]), np.array([round(col)])).strongest[0])
    name = site_name or (sites[strongest - 1] if strongest else nearest).name
    summary, profile = examine_link(outcome.scene, name, (lat, lon), SilentWarningLog())
    along_m = profile.along_m
    # The highest of each group of points, so that thinning hides no obstacle.
    groups = np.array_split(np.arange(1, len(along_m) - 1), max(1, min(_MOST_POINTS, len(along_m) - 2)))
    picked = [0, *(each[profile.surface_m[each].argmax()] for each in groups if len(each)), len(along_m) - 1]
    along_m, bulge_m = along_m[picked], profile.bulge_m(along_m[picked])
    lines = {
        "alongKm": along_m / 1000,
        "groundM": profile.ground_m[picked] + bulge_m,
        "topsM": profile.surface_m[picked] + bulge_m,
        "rayM": profile.ray_m(along_m),
        "fresnelM": profile.fresnel_radius_m(along_m),
    }
    is_beyond = summary["distance_km"] * 1000 > outcome.radius_m
    beyond = [f"The spot lies beyond the map's radius of {outcome.radius_m / 1000:g} km, so the map leaves it blank."]
    return {
        "link": {key: value for key, value in summary.items() if key != "settings"},
        "verdict": verdict(summary),
        "reasons": [obstacle_words(summary), *beyond * is_beyond],
        "losses": loss_lines(summary),
        "masts": mast_words(summary)[: 1 if summary["margin_db"] >= 0 else None],
        "profile": {key: np.round(values, 3).tolist() for key, values in lines.items()},
    }
