"""Which ground a picture shows: the fields and the sites that serve them, or else what is covered."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from covmap.export.layers import MapContent
from covmap.export.mercator import Extent, View, from_mercator, to_mercator
from covmap.export.result import FieldTable, MappedSite, Result
from covmap.export.style.colours import (
    COVERED_COLOUR,
    SHORT_COLOUR,
)
from covmap.export.wording.words import years_down

_PADDING = 0.07
_LEAST_SIDE_CELLS = 16
_MOST_ASPECT = 1.6
MOST_SITES_WITH_RINGS = 5
_CLOSE_UP_M = 4000.0


@dataclass(frozen=True)
class CloseUp:
    extent: Extent
    fields: list[int]
    """Their rows in the field table."""


def field_boxes(content: MapContent) -> NDArray[np.float64]:
    """Left, bottom, right and top of each field's part on the map, in Mercator metres. NaN for one that is off it."""
    if not content.result.field_table:
        return np.zeros((0, 4))
    view = View.of(content.grid, 100)
    left, right, bottom, top = view.extent
    corners, owner = shapely.get_coordinates(content.result.field_table.shapes, return_index=True)
    x, y = to_mercator(view.unwrapped(corners[:, 0]), corners[:, 1])
    near = (x >= left) & (x <= right) & (y >= bottom) & (y <= top)
    boxes = np.full((len(content.result.field_table.shapes), 4), np.nan)
    for column, (extreme, values) in enumerate(((np.fmin, x), (np.fmin, y), (np.fmax, x), (np.fmax, y))):
        extreme.at(boxes[:, column], owner[near], values[near])
    return boxes


def main_frame(content: MapContent, sites: list[MappedSite] | None = None) -> Extent:
    """With fields, it holds those `sites`, or else the ones that serve them. It holds the hub too."""
    result, view = content.result, View.of(content.grid, 100)
    boxes = field_boxes(content)
    corners = boxes[np.isfinite(boxes[:, 0])].reshape(-1, 2)
    padding = _PADDING
    if not (result.field_table and len(corners)):
        sites, corners, padding = result.sites, _covered_corners(content, view), _PADDING / 3
    elif sites is None:
        serving = set(result.field_table.columns["site"])
        sites = [site for site in result.sites if site.name in serving] or result.sites
    if (hub := result.backhaul) and any(hop.profile for hop in hub.hops):
        corners = np.vstack([corners, to_mercator(view.unwrapped(hub.hub_lon), hub.hub_lat)])
    return _around(np.vstack([corners, _places(sites, content)]), content, padding)


def ring_radii_km(result: Result) -> list[float]:
    """The plan's rings, or a few round ones within the radius: two each where sites are several."""
    if (given := result.settings.output.rings_km) is not None:
        return given
    radius_km = result.settings.area.radius_km
    steps = [step * 10.0**power for power in range(-3, 3) for step in (1, 2, 2.5, 5)]
    step_km = max((step for step in steps if step <= radius_km / 3), default=radius_km)
    count = int(radius_km / step_km + 1e-9) if len(result.sites) == 1 else 2
    return [round(step_km * i, 4) for i in range(1, count + 1)]


def close_ups(content: MapContent, whole: Extent, most: int) -> list[CloseUp]:
    """Groups of neighbouring fields, from north to south. None if a map of the `whole` shows them nearly as well."""
    boxes = field_boxes(content)
    middles, groups = (boxes[:, :2] + boxes[:, 2:]) / 2, [np.flatnonzero(np.isfinite(boxes[:, 0]))]
    if not len(groups[0]):
        return []
    reach = _CLOSE_UP_M * _units_per_m(middles[groups[0][0], 1])
    while len(groups) < most:
        groups.sort(key=lambda rows: np.ptp(middles[rows], axis=0).max())
        sides = np.ptp(middles[groups[-1]], axis=0)
        if sides.max() <= reach:
            break
        # The widest group is cut across its longer side, where a wide gap lies near the middle.
        rows = groups.pop()
        rows = rows[np.argsort(middles[rows, sides.argmax()])]
        along = middles[rows, sides.argmax()]
        between = (along[1:] + along[:-1]) / 2
        worth = np.diff(along) * np.minimum(between - along[0], along[-1] - between)
        groups += np.split(rows, [int(worth.argmax()) + 1])
    found = [CloseUp(_with_own_sites(content, boxes, rows, reach / 3), sorted(rows.tolist())) for rows in groups]
    if len(found) == 1 and 2 * _longer_side(found[0].extent) > _longer_side(whole):
        return []
    return sorted(found, key=lambda each: -each.extent[3])


def widened(extent: Extent, aspect: float, content: MapContent, least_width: float = 0) -> Extent:
    """Grown until its width is `aspect` times its height: evenly, or else to the side where the map has ground."""
    left, right, bottom, top = extent
    ground = View.of(content.ground_grid, 100).extent
    width = max(right - left, (top - bottom) * aspect, least_width)
    return *_grown(left, right, width, *ground[:2]), *_grown(bottom, top, width / aspect, *ground[2:])


def _grown(low: float, high: float, length: float, first: float, last: float) -> tuple[float, float]:
    over_ground = sorted(((low + high - length) / 2, first, last - length))[1]
    start = min(max(over_ground, high - length), low)
    return start, start + length


def _with_own_sites(content: MapContent, boxes: NDArray[np.float64], rows: NDArray, reach: float) -> Extent:
    """Around those fields, and the sites within `reach` of them that serve them."""
    assert content.result.field_table
    corners, serving = boxes[rows].reshape(-1, 2), {content.result.field_table.columns["site"][row] for row in rows}
    places = _places([site for site in content.result.sites if site.name in serving], content)
    is_near = ((places > corners.min(0) - reach) & (places < corners.max(0) + reach)).all(1)
    return _around(np.vstack([corners, places[is_near]]), content, _PADDING)


def _places(sites: list[MappedSite], content: MapContent) -> NDArray[np.float64]:
    lons, lats = np.array([(site.lon, site.lat) for site in sites]).reshape(-1, 2).T
    return np.column_stack(to_mercator(View.of(content.grid, 100).unwrapped(lons), lats))


def _covered_corners(content: MapContent, view: View) -> NDArray[np.float64]:
    covered = content.layer("bands") > 0
    rows, cols = np.flatnonzero(covered.any(1)), np.flatnonzero(covered.any(0))
    grid = content.grid
    if len(rows):
        grid = grid.part(slice(int(rows[0]), int(rows[-1]) + 1), slice(int(cols[0]), int(cols[-1]) + 1))
    lons, lats = grid.outline()
    return np.column_stack(to_mercator(view.unwrapped(lons), lats))


def _around(points: NDArray[np.float64], content: MapContent, padding: float) -> Extent:
    (left, bottom), (right, top) = points.min(0), points.max(0)
    cell = float(content.grid.true_cell_m(*content.grid.centre)) * _units_per_m(top)
    longer = max(right - left, top - bottom)
    pad = max(longer * padding, 3 * cell)
    padded = float(left - pad), float(right + pad), float(bottom - pad), float(top + pad)
    aspect = float(np.clip((right - left + 2 * pad) / (top - bottom + 2 * pad), 1 / _MOST_ASPECT, _MOST_ASPECT))
    return widened(padded, aspect, content, _LEAST_SIDE_CELLS * cell)


def _longer_side(extent: Extent) -> float:
    return max(extent[1] - extent[0], extent[3] - extent[2])


def _units_per_m(y: float) -> float:
    return 1 / math.cos(math.radians(from_mercator(0.0, y)[1]))


_MOST_ON_A_PAGE = 3000
_MOST_POINTS = 60_000


def drawn_shapes(shapes: NDArray, view: View, most: int | None = None) -> Any:
    """On the view's side of the antimeridian, and simplified until they are light."""
    shapes = shapely.transform(
        shapes[:most], lambda points: np.column_stack([view.unwrapped(points[:, 0]), points[:, 1]])
    )
    for tolerance_deg in (1e-5, 4e-5, 2e-4, 1e-3):
        if shapely.get_num_coordinates(shapes).sum() > _MOST_POINTS:
            shapes = shapely.simplify(shapes, tolerance_deg)
    return shapes


def field_legend(*tables: FieldTable) -> list[tuple[str, str]]:
    """The colour and meaning of each kind of outline that is drawn."""
    wholes = {share == 1 for fields in tables for share in fields.columns["covered_fraction"]}
    noun = "Sensor" if all(set(fields.columns["kind"]) == {"point"} for fields in tables) else "Field"
    kinds = {True: (COVERED_COLOUR, f"{noun}, fully covered"), False: (SHORT_COLOUR, f"{noun}, not fully covered")}
    return [entry for is_whole, entry in kinds.items() if is_whole in wholes]


def page_fields(fields: FieldTable, view: View) -> dict[str, Any]:
    """The worst ones, in order."""
    keys = ["name", "covered_fraction", "worst_margin_db", "median_margin_db", "site", "spreading_factor"]
    shapes = shapely.transform(drawn_shapes(fields.shapes, view, _MOST_ON_A_PAGE), lambda points: points.round(6))
    rows = [
        {key: fields.columns[key][i] for key in keys} | {"shape": json.loads(each)}
        for i, each in enumerate(shapely.to_geojson(shapes))
    ]
    for row, kind in zip(rows, fields.columns.get("device_type", ()), strict=False):
        row["name"] += f" ({kind})" if kind else ""
    for row, years in zip(rows, fields.columns.get("battery_years", ()), strict=False):
        row["battery_years"] = years and years_down(years)
    colours = [SHORT_COLOUR, COVERED_COLOUR]
    return {"rows": rows, "count": len(fields.shapes), "colours": colours, "legend": field_legend(fields)}
