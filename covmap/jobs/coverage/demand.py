"""What the fields ask for, cell by cell, and how much of it a run covers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.features import rasterize

from covmap.engine.best_server import BestServer
from covmap.errors import InputError, WarningLog, listing
from covmap.export.result import FieldTable
from covmap.export.wording.words import percent_down
from covmap.geo.grid import GEOD, Grid, in_cells, nearest_turn
from covmap.jobs.coverage.sensors import sensor_columns, sensor_summary
from covmap.jobs.coverage.spots import best_servers
from covmap.jobs.coverage.store import BestServerStore
from covmap.jobs.reach import heard_past_radius_m
from covmap.limits import MAX_FIELD_CELLS
from covmap.radio.numbers import Floats, Selection
from covmap.scene.devices.devices import Devices
from covmap.scene.grids.area import with_fringe
from covmap.scene.scene import Scene
from covmap.tables.devices.fields import Fields

Whole = NDArray[np.int64]
_KINDS = ("point", "track", "field")
_SLIVER = 1e-6  # of a feature; less is rounding along an edge that it shares with a cell
_TELLING_FAR_SHARE = 0.4  # from here on the covered share misleads about the fields that were mapped
_MOST_TRIED_CELLS = 500  # past the radius, where each takes an exact path


@dataclass(frozen=True)
class Demand:
    """A row for each cell of each feature, in the order of the features."""

    fields: Fields
    feature: Whole
    rows: Whole
    cols: Whole
    """On the lattice."""
    sizes: Floats
    """The feature's square metres, metres or points in that cell."""
    beyond: Floats
    """For each feature, how much of it is too far away to have cells. It counts as uncovered."""

    @classmethod
    def of(cls, fields: Fields, lattice: Grid, area: Grid) -> "Demand":
        """With cells only in and around `area`."""
        near, beyond = _split(fields, with_fringe(area))
        features = np.flatnonzero(~shapely.is_empty(near))
        if not len(features):
            return cls(fields, features, features, features, np.zeros(0), beyond)
        shapes = in_cells(near[features], lattice)
        left, top, right, bottom = shapely.bounds(shapes).T
        areas = shapely.get_dimensions(shapes) == 2
        boxes = (right - left + 1) * (bottom - top + 1) * areas
        if max(shapely.area(shapes).sum() + shapely.length(shapes).sum(), boxes.max() / 20) > MAX_FIELD_CELLS:
            raise InputError(
                f"{fields.source} spans more than the limit of {MAX_FIELD_CELLS:,} cells of {lattice.cell_x:g} m. "
                "Raise area.resolution_m, or split the fields."
            )
        cells_m = lattice.true_cell_m(*lattice.lon_lat((left + right) / 2, (top + bottom) / 2))
        parts = []
        for i, shape, dimension, cell_m in zip(features, shapes, fields.dimensions[features], cells_m, strict=True):
            rows, cols, sizes = (_cells_of_points, _cells_of_lines, _cells_of_area)[dimension](shape)
            kept = sizes > _SLIVER * min(sizes.sum(), 1)
            parts.append((np.full(kept.sum(), i), rows[kept], cols[kept], sizes[kept] * cell_m**dimension))
        feature, rows, cols, sizes = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(fields, feature, rows, cols, sizes, beyond)

    @property
    def shares(self) -> Floats:
        """Each row's share of the whole. Fields, tracks and points each weigh as much as they have features."""
        return self.sizes * self._share_per_size[self.feature]

    @property
    def outliers(self) -> list[str]:
        """The names of the features with no cell."""
        return [self.fields.names[i] for i in np.setdiff1d(np.flatnonzero(self.beyond), self.feature)]

    @property
    def _share_per_size(self) -> Floats:
        kinds = self.fields.dimensions
        totals = np.bincount(kinds[self.feature], self.sizes, minlength=3) + np.bincount(kinds, self.beyond, 3)
        return np.bincount(kinds)[kinds] / len(kinds) / totals[kinds]

    def depths_m(self, scene: Scene) -> Floats:
        """How deep the antenna is in each row."""
        return self.fields.depths_or(scene.device.depth_m)[self.feature]

    def devices(self, scene: Scene, chosen: Selection) -> Devices:
        """One in the middle of each chosen row's cell."""
        places = scene.lattice.lon_lat(self.cols[chosen], self.rows[chosen])
        return scene.device.at(*places, self.depths_m(scene)[chosen])

    def is_on_map(self, scene: Scene) -> NDArray[np.bool_]:
        """The rows for which the map's own device stands."""
        return self.depths_m(scene) == scene.device.depth_m

    def servers(self, scene: Scene, store: BestServerStore) -> BestServer:
        """What the sites give in each row: from the map, but for a feature at another depth than the plan's."""
        servers = store.at(self.rows, self.cols)
        if (own := ~self.is_on_map(scene)).any():
            servers.put(own, best_servers(scene, self.devices(scene, own)))
        return servers

    def heard_past_radius(self, scene: Scene, wanted: NDArray[np.bool_]) -> tuple[list[str], int]:
        """The features with wanted rows that a site would cover but for the radius, and the kilometres it takes."""
        rows = np.flatnonzero(wanted)[:: np.count_nonzero(wanted) // _MOST_TRIED_CELLS + 1]
        heard_m = heard_past_radius_m(scene, self.devices(scene, rows))
        names = [self.fields.names[i] for i in np.unique(self.feature[rows[heard_m > 0]])]
        return names, math.ceil(heard_m.max(initial=0) / 1000)

    def _device_shares(self, count: int | None) -> tuple[Floats, int]:
        """Each row's share of the devices, and their number. With no `count`: the points, or else one a feature."""
        if count:
            return self.shares, count
        is_point = self.fields.dimensions == 0
        totals = np.bincount(self.feature, self.sizes, len(is_point)) + self.beyond
        each = totals * is_point if is_point.any() else np.ones(len(totals))
        return self.sizes * (each / totals)[self.feature] / each.sum(), round(each.sum())

    def report(self, scene: Scene, store: BestServerStore, warnings: WarningLog) -> FieldTable:
        servers = self.servers(scene, store)
        covered, known = servers.site_count >= scene.plan.area.min_gateways, servers.known()
        names = ["", *(site.name for site in scene.sites)]
        starts = np.searchsorted(self.feature, np.arange(len(self.fields.names) + 1))
        rows, dimensions = [], self.fields.dimensions
        for i, name in enumerate(self.fields.names):
            own = slice(starts[i], starts[i + 1])
            row = _feature_row(self.sizes[own], self.beyond[i], servers.part(own), covered[own], known[own], names)
            if scene.plan.area.min_gateways > 1:  # the map knows only what the best mast needs
                row["spreading_factor"] = scene.radio.spreading_factor if row["covered_fraction"] == 1 else None
            size, dimension = float(self.sizes[own].sum() + self.beyond[i]), dimensions[i]
            sizes = {"area_ha": round(size / 1e4, 6) if dimension == 2 else None}
            sizes["length_km"] = round(size / 1e3, 4) if dimension == 1 else None
            rows.append({"name": name, "kind": _KINDS[dimension], **sizes, **row})
        order = sorted(
            range(len(rows)), key=lambda i: (rows[i]["covered_fraction"], _or_lowest(rows[i]["worst_margin_db"]))
        )
        columns = {key: [rows[i][key] for i in order] for key in rows[0]}
        for key, values in sensor_columns(scene, servers, starts).items():
            columns[key] = [values[i] for i in order]
        for heading, cells in self.fields.attributes.items():
            while heading.casefold() in {"fid", "geom", "geometry", *map(str.casefold, columns)}:
                heading += "_input"
            columns[heading] = [cells[i] for i in order]

        if outliers := self.outliers:
            lie, so = (
                ("lies", "it is unmapped and counts") if len(outliers) == 1 else ("lie", "they are unmapped and count")
            )
            warnings.warn(
                "fields-far-away",
                f"{len(outliers):,} of the fields {lie} far from every site, so {so} as uncovered: "
                f"{listing(outliers)}. If that is a surprise, check the coordinates.",
            )
        if unmapped := [rows[i]["name"] for i in order if rows[i]["unmapped_fraction"] and starts[i] < starts[i + 1]]:
            is_out_of_reach = not scene.plan.area.radius_km and not servers.unknown().any()  # of the budget itself
            (warnings.note if is_out_of_reach else warnings.warn)(
                "fields-partly-unmapped",
                f"{len(unmapped):,} of the fields {'lies' if len(unmapped) == 1 else 'lie'} partly beyond the radius "
                f"or on unknown terrain, which counts as uncovered: {listing(unmapped)}.",
            )
        cut_off, needed_km = self.heard_past_radius(scene, ~covered)
        if cut_off:
            warnings.warn(
                "fields-cut-by-radius",
                f"More of {listing(cut_off)} would be covered, were it not for the radius. "
                f"Raise area.radius_km to {needed_km} or more.",
            )
        shares = self.shares
        covered_share = float(shares[covered].sum() / (shares.sum() + self.beyond @ self._share_per_size))
        self._warn_of_heavy_outliers(covered, covered_share, warnings)
        summary: dict[str, Any] = {
            "covered_fraction": covered_share,
            "fields": {
                "count": len(rows),
                "covered": sum(row["covered_fraction"] == 1 for row in rows),
                "dark": sum(row["covered_fraction"] == 0 for row in rows),
            },
        }
        shares, count = self._device_shares(scene.plan.traffic.devices if scene.plan.traffic else None)
        summary |= sensor_summary(scene, self.devices(scene, np.arange(len(shares))), servers, shares, count, warnings)
        return FieldTable(columns, self.fields.shapes[order], summary, order)

    def _warn_of_heavy_outliers(self, covered: NDArray[np.bool_], covered_share: float, warnings: WarningLog) -> None:
        """Fields weigh by their area, so one with a mistyped corner can outweigh the farm."""
        far_shares = self.beyond * self._share_per_size
        others = self.shares * (self.beyond == 0)[self.feature]
        if far_shares.sum() >= _TELLING_FAR_SHARE and others.any():
            heaviest = [self.fields.names[i] for i in np.argsort(-far_shares, kind="stable") if far_shares[i]]
            warnings.warn(
                "share-dominated-by-outliers",
                f"The covered share is only {percent_down(covered_share)}, since {percent_down(far_shares.sum())} of "
                f"the whole lies far outside the map, in {listing(heaviest)}. "
                f"The other fields are {percent_down(others[covered].sum() / others.sum())} covered.",
            )


def _or_lowest(margin_db: float | None) -> float:
    return -math.inf if margin_db is None else margin_db


def _feature_row(
    sizes: Floats, beyond: float, servers: BestServer, covered: Any, known: Any, names: list[str]
) -> dict[str, Any]:
    total, is_mapped = sizes.sum() + beyond, known.all() and not beyond
    margins_db = np.append(np.where(known, servers.margin_db, -np.inf), -np.inf)
    order = np.argsort(margins_db)
    median_db = margins_db[order[np.searchsorted(np.cumsum(np.append(sizes, beyond)[order]), total / 2)]]
    served = servers.site_count > 0
    return {
        "covered_fraction": float(sizes[covered].sum() / total),
        "worst_margin_db": round(float(servers.margin_db.min()), 2) if is_mapped else None,
        "median_margin_db": round(float(median_db), 2) if np.isfinite(median_db) else None,
        "site": names[np.bincount(servers.strongest[served], sizes[served], 1).argmax()],
        "spreading_factor": int(servers.min_sf.max()) if is_mapped and servers.min_sf.all() else None,
        "unmapped_fraction": float((sizes[~known].sum() + beyond) / total),
    }


def _split(fields: Fields, window: Grid) -> tuple[NDArray[np.object_], Floats]:
    """Each feature's part in the window, and the size of the rest. In degrees: no grid holds another continent."""
    (lons, lats), centre = window.outline(), window.centre[0]
    box = shapely.box(lons.min(), lats.min(), lons.max(), lats.max())
    shapes = shapely.transform(fields.shapes, lambda at: np.column_stack([nearest_turn(at[:, 0], centre), at[:, 1]]))
    # One that lies across the opposite meridian would now stretch right round the Earth.
    turned_deg, given_deg = (np.ptp(shapely.bounds(each)[:, ::2], axis=1) for each in (shapes, fields.shapes))
    shapes = np.where(turned_deg > given_deg + 180, fields.shapes, shapes)
    near, beyond, dimensions = fields.shapes.copy(), np.zeros(len(shapes)), fields.dimensions
    for i in np.flatnonzero(~shapely.covers(box, shapely.envelope(shapes))):
        inside = _parts_of(shapely.intersection(shapely.make_valid(shapes[i]), box), dimensions[i])
        outside = _parts_of(shapely.difference(shapely.make_valid(shapes[i]), box), dimensions[i])
        near[i] = shapely.union_all(inside)
        beyond[i] = max(sum(map(_size_on_earth, outside)), 0 if len(inside) else _SLIVER)
    return near, beyond


def _parts_of(shape: Any, dimension: int) -> NDArray[np.object_]:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[(shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)]


def _size_on_earth(part: Any) -> float:
    if part.geom_type == "Polygon":
        outer_m2, *holes_m2 = (abs(GEOD.polygon_area_perimeter(*ring.xy)[0]) for ring in shapely.get_rings(part))
        return outer_m2 - sum(holes_m2)
    return GEOD.geometry_length(part) if part.length else 1.0


def _summed(rows: Any, cols: Any, sizes: Floats) -> tuple[Whole, Whole, Floats]:
    cells, which = np.unique(np.floor([rows, cols]).astype(np.int64), axis=1, return_inverse=True)
    return cells[0], cells[1], np.bincount(which.ravel(), sizes).astype(float)


def _cells_of_points(shape: Any) -> tuple[Whole, Whole, Floats]:
    cols, rows = shapely.get_coordinates(shape).T
    return _summed(rows, cols, np.ones(len(cols)))


def _cells_of_lines(shape: Any) -> tuple[Whole, Whole, Floats]:
    points, part = shapely.get_coordinates(shapely.get_parts(shapely.segmentize(shape, 0.1)), return_index=True)
    joined = np.diff(part) == 0
    cols, rows = ((points[1:] + points[:-1]) / 2)[joined].T
    return _summed(rows, cols, np.hypot(*np.diff(points, axis=0)[joined].T))


def _cells_of_area(shape: Any) -> tuple[Whole, Whole, Floats]:
    """Whole cells inside it, and the exact part of each cell on its edge."""
    left, top = (math.floor(value) - 1 for value in shape.bounds[:2])
    shape = shapely.make_valid(shapely.transform(shape, lambda points: points - (left, top)))
    size = math.ceil(shape.bounds[3]) + 1, math.ceil(shape.bounds[2]) + 1
    inside = rasterize([shape], size, dtype="uint8").astype(bool)
    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shape)))
    edge = rasterize(rings, size, all_touched=True, dtype="uint8").astype(bool)
    rows, cols = np.nonzero(inside | edge)
    sizes, cut = np.ones(len(rows)), edge[rows, cols]
    # Row by row first, since cutting a long outline to each cell would take its length squared.
    strips = np.array([shapely.intersection(shape, shapely.box(0, row, size[1], row + 1)) for row in range(size[0])])
    boxes = shapely.box(cols[cut], rows[cut], cols[cut] + 1, rows[cut] + 1)
    sizes[cut] = shapely.area(shapely.intersection(strips[rows[cut]], boxes))
    return rows + top, cols + left, sizes
