"""A log made ready for fitting: its spots, their measured losses and their paths."""

from collections import Counter
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from covmap.errors import WarningLog
from covmap.geo.crs import in_space_m
from covmap.jobs.calibration.delivery import DeliveryCurve
from covmap.jobs.calibration.regression import Mask, Observations
from covmap.plan.schema import Plan
from covmap.radio.clutter import NO_COVER, Cover
from covmap.radio.networks.system import RadioSystem
from covmap.radio.numbers import Floats, Selection
from covmap.radio.propagation import PathGeometry, Propagation, apart_m
from covmap.scene.devices.devices import Device, Devices
from covmap.scene.models.calibrated import correction_db
from covmap.scene.models.choice import path_model
from covmap.scene.paths import Paths
from covmap.scene.radio_setup import propagation_of
from covmap.scene.scene import Scene
from covmap.tables.logs.log import Log
from covmap.tables.network.gateways import Site

Labels = NDArray[np.int64]

SPOT_RADIUS_M = 20.0
"""About as far as the fixes of a parked tracker wander."""
_SPOT_SHARE_OF_DISTANCE = 0.05
ONE_SHADOW_M = 400.0
_BLOCKS = 10
OUT_OF_REACH_DB = 1000.0


def group_labels(*columns: NDArray) -> Labels:
    """The same number for rows that agree in every column."""
    kinds = np.zeros(len(columns[0]), np.int64)
    for column in columns:  # far quicker than comparing whole rows
        values, ranks = np.unique(column, return_inverse=True)
        kinds = np.unique(kinds * len(values) + ranks, return_inverse=True)[1]
    return kinds


def spots_of(points_m: Floats, distances_m: Floats, kinds: Labels, is_heard: Mask) -> Labels:
    """Each row's spot. Kinds are never mixed.

    Among the rows that were heard, the most crowded places gather their neighbours first. A lost packet then joins the
    nearest of those, or else the others that were lost in its square.
    """
    apart = np.column_stack([points_m, kinds * 10 * SPOT_RADIUS_M])
    squares = group_labels(*np.floor(apart / SPOT_RADIUS_M).T)
    radii_m = np.minimum(SPOT_RADIUS_M, _SPOT_SHARE_OF_DISTANCE * distances_m)
    heard, heard_radii_m, heard_squares = apart[is_heard], radii_m[is_heard], squares[is_heard]
    tree, heard_spots, count = KDTree(heard), np.full(len(heard), -1), 0
    is_alone = tree.query(heard, k=[2], distance_upper_bound=SPOT_RADIUS_M)[0][:, 0] > heard_radii_m
    for row in np.lexsort((*heard.T, -np.bincount(heard_squares)[heard_squares])).tolist():
        if heard_spots[row] < 0:
            heard_spots[row] = count
            if not is_alone[row]:
                near = np.array(tree.query_ball_point(heard[row], heard_radii_m[row]))
                if len(near) > 2:  # the first packet may lie at the crowd's edge
                    near = np.array(tree.query_ball_point(heard[near].mean(0), heard_radii_m[row]), np.intp)
                heard_spots[near[heard_spots[near] < 0]] = count
            count += 1
    gap_m, nearest = tree.query(apart[~is_heard], distance_upper_bound=SPOT_RADIUS_M)
    spots = count + squares
    spots[is_heard] = heard_spots
    joins = gap_m <= radii_m[~is_heard]
    spots[np.flatnonzero(~is_heard)[joins]] = heard_spots[nearest[joins]]
    return group_labels(spots)


def medians(values: NDArray, groups: Labels) -> NDArray:
    """Of whole numbers, the lower middle one."""
    counts = np.bincount(groups)
    starts, ordered = np.cumsum(counts) - counts, values[np.lexsort((values, groups))]
    lower = ordered[starts + (counts - 1) // 2]
    return (lower + ordered[starts + counts // 2]) / 2 if values.dtype.kind == "f" else lower


def spatial_blocks(points_m: Floats) -> Labels:
    """Up to ten compact groups. Neighbours share their shadows, so they must be held out together."""
    places, place_of = np.unique(np.round(points_m / (5 * SPOT_RADIUS_M)), axis=0, return_inverse=True)
    if len(places) < 3 * _BLOCKS:  # a small survey, or a building: go by the points themselves
        places, place_of = np.unique(np.round(points_m), axis=0, return_inverse=True)
    if len(places) <= _BLOCKS:
        return place_of.ravel()
    return kmeans2(places - places.mean(0), _BLOCKS, minit="++", seed=0)[1][place_of.ravel()]


def distance_blocks(distances_m: Floats) -> Labels:
    """With no places, runs of neighbouring distances."""
    distinct, rank = np.unique(distances_m, return_inverse=True)
    return rank * min(_BLOCKS, len(distinct)) // len(distinct)


@dataclass(frozen=True)
class Spots:
    """Columns of equal length, a row for each spot and site."""

    site: NDArray[np.int64]
    lon: Floats
    lat: Floats
    packets: NDArray[np.int64]
    """Those that arrived. A silent spot has none, and its loss is NaN."""
    lost: NDArray[np.int64]
    is_counted: Mask
    """Whether the log would show its lost packets."""
    weights: Floats
    kind: NDArray[np.intp]
    """Its device's place in the survey's `kinds`."""
    log_row: NDArray[np.int64]
    """One of its rows."""
    gateway_height_m: Floats
    device_height_m: Floats
    depth_m: Floats
    walls: Floats
    floors: Floats
    loss_db: Floats
    from_rssi: NDArray[np.int64]
    """1 where the loss still holds the antenna's loss off its beam."""
    lossless_dbm: Floats
    """The RSSI that no loss would give."""
    truncation_db: Floats
    """At first the end of the budget, with no fade margin."""
    distance_m: Floats
    path: NDArray[np.int64]
    """Its place among all of the survey's paths."""
    cover: NDArray[np.uint8]
    clutter_db: Floats
    """For a table of distances. Paths have their own."""

    def where(self, chosen: Selection) -> "Spots":
        return Spots(*(getattr(self, column.name)[chosen] for column in fields(self)))

    def devices(self, kinds: tuple[Device, ...]) -> Devices:
        partitions = {"walls": self.walls, "floors": self.floors}
        return Devices(self.lon, self.lat, self.device_height_m, self.depth_m, kinds, self.kind, partitions)

    @property
    def is_heard(self) -> Mask:
        return self.packets > 0

    @property
    def heard(self) -> "Spots":
        return self.where(self.is_heard)

    @property
    def delivered(self) -> Floats:
        return self.packets / (self.packets + self.lost)


@dataclass(frozen=True)
class Survey:
    plan: Plan
    radio: RadioSystem
    sites: list[Site]
    scene: Scene | None
    """None for a table of distances, which has no terrain."""
    log: Log
    kinds: tuple[Device, ...]
    """The tracker, and then those of the fixed sensors."""
    fixed: Spots
    """The log's rows of fixed sensors, before any was merged or dropped."""
    spots: Spots
    paths: list[Paths]
    """From each site; none for a table of distances."""
    dropped: Counter[str]
    warnings: WarningLog
    readings: dict[str, Any] = field(default_factory=dict)
    """What the log's levels were taken to be, for the summary. Its "notes" say so in sentences."""
    objections: list[str] = field(default_factory=list)
    """Why its levels cannot be fitted at all."""
    edge: DeliveryCurve = field(default_factory=DeliveryCurve)
    """The chance that a packet arrives, given the true loss at its spot."""
    _terms_db: dict[str, Floats] = field(default_factory=dict, repr=False)
    """On all of its paths, by model. Copies with fewer spots share it."""

    @cached_property
    def observations(self) -> Observations:
        spots, edge = self.spots, self.edge
        arrived = np.where(spots.is_counted, spots.delivered, spots.is_heard)
        return Observations(
            np.where(spots.is_heard, spots.loss_db, spots.truncation_db),
            spots.weights * arrived,
            np.where(spots.is_counted, OUT_OF_REACH_DB, spots.truncation_db),
            spots.weights * (1 - arrived) * spots.is_counted,
            np.where(spots.is_counted, spots.truncation_db - edge.delivery_shift_db, OUT_OF_REACH_DB),
            edge.fading_db,
            edge.delivery_ceiling,
        )

    def with_only(self, chosen: Mask) -> "Survey":
        """Those spots, and no paths but theirs."""
        kept = np.zeros(sum(map(len, self.paths)), bool)
        spots = self.spots.where(chosen)
        if not self.paths:
            return replace(self, spots=spots)
        kept[spots.path] = True
        parts = np.split(kept, np.cumsum([len(each) for each in self.paths])[:-1])
        paths = [each.where(part) for each, part in zip(self.paths, parts, strict=True) if part.any()]
        return replace(self, spots=replace(spots, path=np.cumsum(kept)[spots.path] - 1), paths=paths, _terms_db={})

    @property
    def covers(self) -> list[Cover]:
        return self.scene.covers if self.scene else [NO_COVER]

    @property
    def used_sites(self) -> list[Site]:
        return [self.sites[index] for index in np.unique(self.spots.site) if index >= 0]

    @property
    def places(self) -> tuple[Floats, Floats]:
        """The longitudes and latitudes of the spots and of their sites."""
        spots, sites = self.spots, self.used_sites
        return np.append(spots.lon, [site.lon for site in sites]), np.append(spots.lat, [site.lat for site in sites])

    @property
    def centre(self) -> list[float] | None:
        """The latitude and longitude of the spot that is nearest to the middle."""
        if self.scene is None:
            return None
        points_m = in_space_m(self.spots.lon, self.spots.lat)
        middle = np.square(points_m - points_m.mean(0)).sum(1).argmin()
        return [round(float(each[middle]), 5) for each in (self.spots.lat, self.spots.lon)]

    def propagation(self, model_keys: dict[str, Any]) -> Propagation:
        """The plan's model with those keys changed, as it applies to these spots."""
        found = propagation_of(self.plan.model.model_copy(update=model_keys), self.radio.frequency_mhz)
        if found.model.is_indoor:
            return replace(found, options={"walls": self.spots.walls, "floors": self.spots.floors})
        return found if self.scene else replace(found, terrain="none")

    def terms_with_db(self, model_keys: dict[str, Any]) -> Floats:
        """`terms_db` of the plan's model with those keys changed. A new offset or slope walks no profile again."""
        wanted = self.propagation(model_keys)
        if self.scene is None or not wanted.model.reads_profile:
            return self.terms_db(wanted)
        bare, spots = replace(wanted, offset_db=0.0, extra_slope_db=0.0), self.spots
        if (key := repr(bare)) not in self._terms_db:
            self._terms_db[key] = self._on_all_paths_db(bare, by_cover=True)
        terms_db = self._terms_db[key][:, spots.path]
        terms_db[0] += wanted.calibration_db(apart_m(spots.distance_m, spots.gateway_height_m, spots.device_height_m))
        return terms_db

    def terms_db(self, propagation: Propagation, by_cover: bool = True) -> Floats:
        """The model's loss at each spot, and under it the floor. Both include the clutter and the obstacles."""
        spots = self.spots
        if self.scene is None:
            level = PathGeometry.level(spots.distance_m)
            terms_db = propagation.terms_db(level, spots.gateway_height_m, spots.device_height_m)
            return np.stack([each + spots.clutter_db for each in terms_db])
        return self._on_all_paths_db(propagation, by_cover)[:, spots.path]

    def _on_all_paths_db(self, propagation: Propagation, by_cover: bool) -> Floats:
        model = path_model(propagation)
        losses = (model.on_paths(each if by_cover else each.without_land_cover()) for each in self.paths)
        return np.hstack(
            [np.stack([each.model_db, each.floor_db]) + each.clutter_db + each.obstacles_db for each in losses]
        )

    def correction_db(self, plan: Plan) -> Floats:
        """What that plan's correction adds at each spot."""
        if self.scene is None:
            return np.zeros(len(self.spots.site))
        scene = replace(self.scene, plan=plan, propagation=propagation_of(plan.model, self.radio.frequency_mhz))
        return np.concatenate([correction_db(scene, paths) for paths in self.paths])[self.spots.path]

    @property
    def sensor_names(self) -> NDArray[np.object_]:
        """Of each spot's fixed sensor, or else empty."""
        rows = self.spots.log_row
        return np.where(self.log.is_fixed[rows], np.array(self.log.sensor, object)[rows], "")

    @property
    def noise_relief_db(self) -> Floats:
        """At each spot, how much the noise floor that was learnt has added to the budget that the plan stated."""
        pairs = zip(self.scene.sites if self.scene else self.sites, self.sites, strict=True)
        return np.array([*(old.gateway.sensitivity_dbm - new.gateway.sensitivity_dbm for old, new in pairs), 0])[
            self.spots.site
        ]

    @cached_property
    def blocks(self) -> NDArray[np.int64]:
        if self.scene is None:
            return distance_blocks(self.spots.distance_m)
        return spatial_blocks(in_space_m(self.spots.lon, self.spots.lat))
