"""A log made ready for fitting: its spots, their measured losses and their paths."""

from collections import Counter
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from covmap.errors import WarningLog
from covmap.geo.crs import in_space_m
from covmap.jobs.calibration.regression import Observations
from covmap.plan.schema import Plan
from covmap.radio.clutter import NO_COVER, Cover
from covmap.radio.networks.system import RadioSystem
from covmap.radio.numbers import Floats
from covmap.radio.propagation import PathGeometry, Propagation, apart_m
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
_BLOCKS = 10


def group_labels(*columns: NDArray) -> Labels:
    """The same number for rows that agree in every column."""
    kinds = np.zeros(len(columns[0]), np.int64)
    for column in columns:  # far quicker than comparing whole rows
        values, ranks = np.unique(column, return_inverse=True)
        kinds = np.unique(kinds * len(values) + ranks, return_inverse=True)[1]
    return kinds


def spots_of(points_m: Floats, distances_m: Floats, kinds: Labels) -> Labels:
    """Each packet's spot. The most crowded places gather their neighbours first; kinds are never mixed."""
    apart = np.column_stack([points_m, kinds * 10 * SPOT_RADIUS_M])
    squares = group_labels(*np.floor(apart / SPOT_RADIUS_M).T)
    tree, spots, count = KDTree(apart), np.full(len(kinds), -1), 0
    radii_m = np.minimum(SPOT_RADIUS_M, _SPOT_SHARE_OF_DISTANCE * distances_m)
    for packet in np.lexsort((*apart.T, -np.bincount(squares)[squares])).tolist():
        if spots[packet] < 0:
            near = np.array(tree.query_ball_point(apart[packet], radii_m[packet]))
            if len(near) > 2:  # the first packet may lie at the crowd's edge
                near = np.array([packet, *tree.query_ball_point(apart[near].mean(0), radii_m[packet])])
            spots[near[spots[near] < 0]] = count
            count += 1
    return spots


def medians(values: Floats, groups: Labels) -> Floats:
    counts = np.bincount(groups)
    starts, ordered = np.cumsum(counts) - counts, values[np.lexsort((values, groups))]
    return (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2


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
    weights: Floats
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
    distance_m: Floats
    path: NDArray[np.int64]
    """Its place among all of the survey's paths."""
    cover: NDArray[np.uint8]
    clutter_db: Floats

    def where(self, chosen: NDArray[np.bool_]) -> "Spots":
        return Spots(*(getattr(self, column.name)[chosen] for column in fields(self)))

    @property
    def observations(self) -> Observations:
        return Observations(self.loss_db, self.weights, self.truncation_db)


@dataclass(frozen=True)
class Survey:
    plan: Plan
    radio: RadioSystem
    sites: list[Site]
    scene: Scene | None
    """None for a table of distances, which has no terrain."""
    log: Log
    spots: Spots
    paths: list[Paths]
    """From each site; none for a table of distances."""
    dropped: Counter[str]
    warnings: WarningLog
    readings: dict[str, Any] = field(default_factory=dict)
    """What the log's levels were taken to be, for the summary. Its "notes" say so in sentences."""
    objections: list[str] = field(default_factory=list)
    """Why its levels cannot be fitted at all."""
    _terms_db: dict[str, Floats] = field(default_factory=dict, repr=False)
    """On all of its paths, by model. Copies with fewer spots share it."""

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
        """The model's loss at each spot, and under it the floor."""
        spots = self.spots
        if self.scene is None:
            level = PathGeometry.level(spots.distance_m)
            return np.stack(
                np.broadcast_arrays(*propagation.terms_db(level, spots.gateway_height_m, spots.device_height_m))
            )
        return self._on_all_paths_db(propagation, by_cover)[:, spots.path]

    def _on_all_paths_db(self, propagation: Propagation, by_cover: bool) -> Floats:
        model = path_model(propagation)
        losses = (model.on_paths(each if by_cover else each.without_land_cover()) for each in self.paths)
        return np.hstack([[loss.model_db, loss.floor_db] for loss in losses])

    def correction_db(self, plan: Plan) -> Floats:
        """What that plan's correction adds at each spot."""
        if self.scene is None:
            return np.zeros(len(self.spots.site))
        scene = replace(self.scene, plan=plan, propagation=propagation_of(plan.model, self.radio.frequency_mhz))
        return np.concatenate([correction_db(scene, paths) for paths in self.paths])[self.spots.path]

    def blocks(self) -> NDArray[np.int64]:
        if self.scene is None:
            return distance_blocks(self.spots.distance_m)
        return spatial_blocks(in_space_m(self.spots.lon, self.spots.lat))
