"""What the fields ask for: their areas and tracks cell by cell, and their points one by one."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import shapely
from numpy.typing import NDArray

from covmap.errors import InputError
from covmap.geo.grid import Grid, in_cells
from covmap.geo.shapes import cells_of, split_by
from covmap.jobs.coverage.sensors import stated_count
from covmap.jobs.coverage.spots import Service
from covmap.jobs.coverage.store import BestServerStore
from covmap.jobs.coverage.traffic import Population
from covmap.jobs.reach import heard_past_radius_m
from covmap.limits import MAX_FIELD_CELLS
from covmap.radio.numbers import Floats, Selection
from covmap.scene.devices.devices import Devices
from covmap.scene.devices.rows import FieldDevices
from covmap.scene.grids.area import with_fringe
from covmap.scene.scene import Scene

Indices = NDArray[np.int64]
_SLIVER = 1e-6  # of a feature; less is rounding along an edge that it shares with a cell
_MOST_TRIED_CELLS = 500  # past the radius, where each takes an exact path


@dataclass(frozen=True)
class Demand:
    """A row for each point, and for each cell of the other features, in the order of the features."""

    fields: FieldDevices
    feature: Indices
    rows: Indices
    cols: Indices
    """On the lattice."""
    sizes: Floats
    """The feature's square metres, metres or points in that row."""
    beyond: Floats
    """For each feature, how much of it is too far away to have rows. It counts as uncovered."""
    points: Floats
    """The longitude and latitude of each row that is a point."""

    @classmethod
    def of(cls, fields: FieldDevices, lattice: Grid, area: Grid) -> "Demand":
        """With rows only in and around `area`."""
        near, beyond = split_by(fields.shapes, with_fringe(area))
        points, of_points = shapely.get_coordinates(near[fields.dimensions == 0], return_index=True)
        cols, rows = np.floor(np.add(lattice.position(*points.T), 0.5)).astype(np.int64)
        parts = [(np.flatnonzero(fields.dimensions == 0)[of_points], rows, cols, np.ones(len(rows)))]
        if len(features := np.flatnonzero(~shapely.is_empty(near) & (fields.dimensions > 0))):
            shapes = in_cells(near[features], lattice)
            left, top, right, bottom = shapely.bounds(shapes).T
            boxes = (right - left + 1) * (bottom - top + 1) * (shapely.get_dimensions(shapes) == 2)
            if max(shapely.area(shapes).sum() + shapely.length(shapes).sum(), boxes.max() / 20) > MAX_FIELD_CELLS:
                raise InputError(
                    f"{fields.source} spans more than the limit of {MAX_FIELD_CELLS:,} cells of {lattice.cell_x:g} m. "
                    "Raise area.resolution_m, or split the fields."
                )
            cells_m = lattice.true_cell_m(*lattice.lon_lat((left + right) / 2, (top + bottom) / 2))
            for i, shape, cell_m in zip(features, shapes, cells_m, strict=True):
                rows, cols, sizes = cells_of(shape)
                kept = sizes > _SLIVER * min(sizes.sum(), 1)
                parts.append(
                    (np.full(kept.sum(), i), rows[kept], cols[kept], sizes[kept] * cell_m ** fields.dimensions[i])
                )
        feature, rows, cols, sizes = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(feature, kind="stable")
        return cls(fields, feature[order], rows[order], cols[order], sizes[order], beyond, points)

    @property
    def type_of(self) -> NDArray[np.intp]:
        """Each row's place in `fields.type_names`."""
        return self.fields.type_of[self.feature]

    @property
    def is_point(self) -> NDArray[np.bool_]:
        return (self.fields.dimensions == 0)[self.feature]

    @property
    def min_gateways(self) -> NDArray[np.int64]:
        return self.fields.devices.each(lambda device: device.min_gateways)[self.feature]

    @cached_property
    def totals(self) -> Floats:
        """Each feature's whole size."""
        return np.bincount(self.feature, self.sizes, len(self.beyond)) + self.beyond

    @cached_property
    def share_per_size(self) -> Floats:
        """Of each feature, within its type. A type's fields, tracks and points weigh as much as they have features."""
        type_of = self.fields.type_of
        group = 3 * type_of + self.fields.dimensions
        return np.bincount(group)[group] / np.bincount(type_of)[type_of] / np.bincount(group, self.totals)[group]

    @property
    def type_shares(self) -> Floats:
        """Each row's share of its type."""
        return self.sizes * self.share_per_size[self.feature]

    @property
    def shares(self) -> Floats:
        """Each row's share of the whole, in which the types weigh alike."""
        return self.type_shares / len(self.fields.type_names)

    def covered_fractions(self, covered: NDArray[np.bool_]) -> Floats:
        """Of each type, if those rows are covered. The plan's is the lowest."""
        count, type_of, shares = len(self.fields.type_names), self.type_of, self.type_shares
        far = np.bincount(self.fields.type_of, self.beyond * self.share_per_size, count)
        return np.bincount(type_of, shares * covered, count) / (np.bincount(type_of, shares, count) + far)

    @property
    def outliers(self) -> list[str]:
        """The names of the features with no row."""
        return self.fields.names_of(np.setdiff1d(np.flatnonzero(self.beyond), self.feature))

    def devices_by_feature(self, scene: Scene) -> Floats:
        """A type's stated count is spread by share. With none, each point is a device, or else each feature."""
        counts = np.zeros(len(self.beyond))
        for place, name in enumerate(self.fields.type_names):
            own = self.fields.type_of == place
            is_point = self.fields.dimensions[own] == 0
            if count := stated_count(scene, name):
                counts[own] = count * (self.totals * self.share_per_size)[own]
            else:
                counts[own] = self.totals[own] * is_point if is_point.any() else 1
        return counts

    def devices(self, scene: Scene, chosen: Selection) -> Devices:
        """Those rows' devices: a point's where it stands, and any other in the middle of its cell."""
        devices, is_point = self.fields.devices.where(self.feature[chosen]), self.is_point
        at = is_point[chosen]
        devices.lons[~at], devices.lats[~at] = scene.lattice.lon_lat(self.cols[chosen][~at], self.rows[chosen][~at])
        if at.any():
            devices.lons[at], devices.lats[at] = self.points[(np.cumsum(is_point) - 1)[chosen][at]].T
        return devices

    def is_on_map(self, scene: Scene) -> NDArray[np.bool_]:
        """The rows for which the map stands: cells, with a device whose links are those of the map's."""
        devices, own = self.fields.devices, scene.device
        alike = devices.each(own.links_like) & (devices.heights_m == own.radio.device.height_m)
        return (alike & (devices.depths_m == own.depth_m) & (self.fields.dimensions > 0))[self.feature]

    def population(self, scene: Scene, store: BestServerStore) -> Population:
        """What the sites give in each row: from the map where it stands for the row, and else by exact paths."""
        service = Service.on_map(scene, store.at(self.rows, self.cols))
        if (own := ~self.is_on_map(scene)).any():
            service.put(own, Service.on_paths(scene, self.devices(scene, own)))
        devices, by_feature = self.fields.devices, self.devices_by_feature(scene)
        counts, total = self.sizes * (by_feature / self.totals)[self.feature], round(by_feature.sum())
        return Population(
            devices.kinds, devices.kind[self.feature], counts, total, service, partial(self.devices, scene)
        )

    def heard_past_radius(self, scene: Scene, wanted: NDArray[np.bool_]) -> tuple[list[str], int]:
        """The features with wanted rows that a site would cover but for the radius, and the kilometres it takes."""
        rows = np.flatnonzero(wanted)[:: np.count_nonzero(wanted) // _MOST_TRIED_CELLS + 1]
        heard_m = heard_past_radius_m(scene, self.devices(scene, rows))
        return self.fields.names_of(np.unique(self.feature[rows[heard_m > 0]])), math.ceil(
            heard_m.max(initial=0) / 1000
        )
