"""What the page lists: gateways, fields, figures, what a change won or lost, and the link to a clicked spot."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from covmap.errors import InputError, Message, SilentWarningLog
from covmap.export.result import change_between
from covmap.export.wording.link_words import advice_words, loss_lines, mast_words, obstacle_words, verdict
from covmap.export.wording.map_words import assumptions, direction_line, extent_covered, sensor_lines
from covmap.geo.grid import GEOD
from covmap.jobs.coverage.spots import best_servers
from covmap.jobs.link import examine_link
from covmap.plan.key_types import Latitude, Longitude, Section
from covmap.planner.editing.draft import FILE_KEYS, Draft, DraftFeature
from covmap.planner.editing.edits import column_of, types_of
from covmap.planner.editing.features import MOST_FEATURES
from covmap.planner.editing.settings import forms, page_text
from covmap.planner.live.mapper import Outcome
from covmap.planner.live.pictures import framing, layer_titles
from covmap.radio.clutter import CROP

_FIELD_COLUMNS = (
    "covered_fraction", "worst_margin_db", "site", "spreading_factor", "battery_years", "area_ha", "length_km",
    "device_type",
)  # fmt: skip
_OBSTACLE_COLUMNS = ("class", "canopy_m", "width_m")
_LISTED_KEYS = (
    "place.heights_m", "place.costs", "place.currency", "quote.items", "device_types", "clutter.crops", "backhaul.hub",
)  # fmt: skip
_NOT_FOR_THE_PAGE = ("sites", "settings", "warnings", "notes", "limits", "messages")
_MOST_CORNERS = 100_000
_LEAST_LISTED_GAIN = 0.005


def plan_report(draft: Draft, outcome: Outcome, more: Iterable[Message]) -> dict[str, Any]:
    """`more` are messages from reading the plan's files."""
    result, summary, scene = outcome.result, outcome.map.summary if outcome.map else {}, outcome.scene
    mapped = dict(zip((pin.id for pin in draft.pins_on), summary.get("sites", ()), strict=False))
    of_scene, sites = dict(zip(mapped, scene.sites if scene else (), strict=False)), []
    for pin in draft.pins:
        keys = {**pin.keys, "pattern": Path(pin.keys["pattern"]).name if "pattern" in pin.keys else None}
        is_new = of_scene[pin.id].is_new if pin.id in of_scene else None
        sites.append({"id": pin.id, "on": pin.is_on, "isNew": is_new, "keys": keys, "mapped": mapped.get(pin.id)})
    in_effect = summary.get("settings") or (scene.settings() if scene else {})
    if result and result.traffic:  # the battery that was assumed
        in_effect = {**in_effect, "device": {**in_effect["device"], "battery_mah": result.traffic.battery_mah}}
    files = [(key, Path(path).name) for key in FILE_KEYS.values() for path in draft.get(key) or ()]
    messages = dict.fromkeys((each.level, page_text(each.text)) for each in (*more, *outcome.messages))
    return framing(draft, outcome) | {
        "sites": sites,
        "fields": _field_rows(draft, outcome),
        "features": [
            {"id": each.id, "name": each.name, "kind": kind} | {key: column_of(each, key) for key in _OBSTACLE_COLUMNS}
            for kind, features in draft.features.items()
            for each in (features if kind != "fields" else ())
        ],
        "shapesId": str(hash((*(each.id for of_kind in draft.features.values() for each in of_kind), repr(files)))),
        "files": files,
        "summary": {key: value for key, value in summary.items() if key not in _NOT_FOR_THE_PAGE} or None,
        "forms": forms(draft, in_effect),
        "keys": {key: draft.get(key) for key in _LISTED_KEYS},
        "assumptions": [*assumptions(result), direction_line(result), *sensor_lines(result)] if result else [],
        "extent": extent_covered(result) if result else [],
        "layers": layer_titles(result) if result else [],
        "radiusM": outcome.radius_m,
        "credits": scene.credits if scene else [],
        "warnings": [text for level, text in messages if level == "warning"],
        "notes": [text for level, text in messages if level == "note"],
        "problem": outcome.problem and page_text(outcome.problem),
    }


def _field_rows(draft: Draft, outcome: Outcome) -> list[dict[str, Any]]:
    """Worst first. A field with several device types has a row for each."""
    features, table = draft.features.get("fields", ()), outcome.result and outcome.result.field_table
    are_points = (shapely.get_dimensions([each.shape for each in features]) == 0).tolist()
    own = [
        {
            "id": each.id,
            "name": each.name,
            "isPoint": is_point,
            "types": types_of(each),
            "crop": column_of(each, "crop"),
        }
        for each, is_point in zip(features, are_points, strict=True)
    ]
    if not table or not own:
        return own
    keys = [key for key in _FIELD_COLUMNS if key in table.columns]
    return [own[index] | {key: table.columns[key][row] for key in keys} for row, index in enumerate(table.indices)]


def shapes_report(draft: Draft, outcome: Outcome) -> list[dict[str, Any]]:
    """With GeoJSON geometries, simplified until they are light."""
    features = [(kind, each) for kind, features in draft.features.items() for each in features]
    if draft.get("clutter.polygons") and outcome.scene and outcome.scene.landcover:
        listed = [each for each in outcome.scene.landcover.features if each.height_m and each.cover.kind != CROP.kind]
        features += [("obstacles", DraftFeature("", each.shape)) for each in listed[:MOST_FEATURES]]
    shapes = np.array([each.shape for _, each in features], object)
    for tolerance_deg in (1e-5, 4e-5, 2e-4, 1e-3):
        if shapely.get_num_coordinates(shapes).sum() > _MOST_CORNERS:
            shapes = shapely.simplify(shapes, tolerance_deg)
    return [
        {"id": each.id, "kind": kind, "geometry": shape.__geo_interface__}
        for (kind, each), shape in zip(features, shapely.transform(shapes, lambda at: at.round(6)), strict=True)
    ]


def change_report(before: Outcome, after: Outcome) -> dict[str, Any]:
    change = change_between(before.result, after.result)
    return {
        "km2": change.covered_km2,
        "fraction": None if change.unmatched_fields else change.covered_fraction,
        "won": [each.name for each in reversed(change.fields) if each.gain >= _LEAST_LISTED_GAIN],
        "lost": [each.name for each in change.fields if each.gain <= -_LEAST_LISTED_GAIN],
    }


_MOST_POINTS = 500
_FARTHEST_M = 60_000


class SpotKeys(Section):
    lat: Latitude
    lon: Longitude
    site: str | None = None
    feature: int | None = None
    """The id of the sensor that stands there, which is judged with its own device."""


def spot_report(draft: Draft, outcome: Outcome, spot: SpotKeys) -> dict[str, Any]:
    """`link` from the best gateway, with a profile that the page can draw."""
    if not outcome.map or not (scene := outcome.scene):
        raise InputError("Add a gateway first. Then click any spot to see its path and budget.")
    lat, lon = spot.lat, spot.lon
    best = min(scene.sites, key=lambda site: GEOD.inv(site.lon, site.lat, lon, lat)[2])
    away_m = GEOD.inv(best.lon, best.lat, lon, lat)[2]
    if away_m > max(2 * outcome.radius_m, _FARTHEST_M):  # or a stray click would download the terrain on the way
        raise InputError(f"That spot is {away_m / 1000:,.0f} km from the nearest gateway. Choose a nearer one.")
    ids, device = [each.id for each in draft.features.get("fields", ())], None
    if scene.fields and spot.feature in ids:
        device = scene.fields.devices.where(np.flatnonzero(scene.fields.indices == ids.index(spot.feature))[:1])
        device = replace(device, lons=np.array([lon]), lats=np.array([lat]))
    if away_m <= outcome.radius_m:
        strongest = best_servers(scene, device or scene.device.at(np.array([lon]), np.array([lat]))).strongest[0]
        best = scene.sites[strongest - 1] if strongest else best
    summary, profile = examine_link(scene, spot.site or best.name, (lat, lon), SilentWarningLog(), device)
    along_m = profile.along_m
    # The highest of each group of points, so that thinning hides no obstacle.
    groups = np.array_split(np.arange(1, len(along_m) - 1), max(1, min(_MOST_POINTS, len(along_m) - 2)))
    picked = [0, *(each[profile.surface_m[each].argmax()] for each in groups if len(each)), len(along_m) - 1]
    along_m, bulge_m = along_m[picked], profile.bulge_m(along_m[picked])
    lines = {
        "alongKm": along_m / 1000,
        "groundM": profile.ground_m[picked] + bulge_m,
        "topsM": profile.surface_m[picked] + bulge_m,
        "roofsM": np.where(profile.is_building, profile.surface_m, profile.ground_m)[picked] + bulge_m,
        "rayM": profile.ray_m(along_m),
        "fresnelM": profile.fresnel_radius_m(along_m),
    }
    advice = advice_words(summary)
    return {
        "link": {key: value for key, value in summary.items() if key != "settings"},
        "sensor": draft.feature(spot.feature)[1].name if device and spot.feature else None,
        "verdict": verdict(summary),
        "reasons": [obstacle_words(summary)],
        "losses": loss_lines(summary),
        "advice": advice or [f"{line}." for line in mast_words(summary)[:1]],
        "profile": {key: np.round(values, 3).tolist() for key, values in lines.items()},
    }
