"""What a map found, as typed values: the same whether it was just computed or is read from a folder.

`Result` mirrors summary.json. Its parts name the keys that covmap reads, and keep any others as they are.
"""

import math
import operator
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
import shapely
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, SkipValidation

from covmap.errors import Message, recorded_messages
from covmap.export.quote import Backhaul, Failure, Quote
from covmap.geo.grid import Grid
from covmap.radio.delivery import DELIVERY_CEILING

SUMMARY_FORMAT_VERSION = 1
_SAME_PLACE_DEG = 1e-5  # about a metre


class Recorded(BaseModel):
    model_config = ConfigDict(extra="allow", frozen=True, arbitrary_types_allowed=True)

    def record(self) -> dict[str, Any]:
        """As its JSON file holds it."""
        return self.model_dump(exclude_unset=True)


class TerrainSettings(Recorded):
    dem: list[str]


class RadioSettings(Recorded):
    preset: str
    frequency_mhz: float
    fade_margin_db: float
    link: str
    spreading_factor: int | None = None
    coverage_level: int | None = None
    downlink_window: str | None = None


class DeviceSettings(Recorded):
    height_m: float
    power_dbm: float
    gain_dbi: float
    building: str = "none"
    foliage_m: float = 0
    depth_m: float = 0
    type: str | None = None
    """The one that the map shows."""


class ModelSettings(Recorded):
    name: str
    environment: str
    terrain: str
    sigma_db: float
    delivery_ceiling: float = DELIVERY_CEILING
    delivery_shift_db: float = 0
    fading_db: float = 0
    calibrated_for: str = ""


class CalibrationSettings(Recorded):
    survey: str | None = None
    spots: int | None = None
    distances_km: list[float] | None = None
    error_db: float | None = None
    near_error_db: float | None = None
    offset_error_db: float | None = None
    """Given if the survey was too small to hold spots out, so that `error_db` is only expected."""


class ClutterSettings(Recorded):
    landcover: Any = None
    polygons: Any = None
    dsm: Any = None
    heights: Any = None
    crops: dict[str, float] | None = None


class AreaSettings(Recorded):
    radius_km: float
    resolution_m: float
    like: str | None = None
    bounds: list[float] | None = None
    clip: Any = None
    min_gateways: int = 1

    @property
    def is_framed(self) -> bool:
        """Whether only a chosen area is mapped."""
        return bool(self.like or self.bounds or self.clip)


class OutputSettings(Recorded):
    title: str | None = None
    palette: str = "classic"
    rings_km: list[float] | None = None
    vector_crs: str | None = None
    basemap_attribution: str | None = None


class PlanSettings(Recorded):
    """The plan with every default filled in."""

    terrain: TerrainSettings
    radio: RadioSettings
    device: DeviceSettings
    model: ModelSettings
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)
    clutter: ClutterSettings = Field(default_factory=ClutterSettings)
    area: AreaSettings
    output: OutputSettings

    @property
    def is_calibrated(self) -> bool:
        """Not if the calibration is of another model."""
        return self.model.calibrated_for.startswith(f"{self.model.name} {self.model.environment}".strip())


class MappedSite(Recorded):
    number: int
    name: str
    lat: float
    lon: float
    height_m: float
    power_dbm: float
    gain_dbi: float
    loss_db: float
    sensitivity_dbm: float
    ground_m: float
    max_loss_db: float
    deciding_direction: str
    uplink_max_loss_db: float | None = None
    downlink_max_loss_db: float | None = None
    eirp_dbm: float | None = None
    edge_dbm: float
    """The uplink power at which its coverage ends."""
    covered_km2: float
    served_km2: float
    farthest_km: float
    mast: int | None = None
    """From 1. Sectors share it. This and the rest are not in results of covmap 0.2."""
    status: str | None = None
    """None for one that exists only by default."""
    cost: float | None = None


class BandArea(Recorded):
    band: int
    min_margin_db: float
    area_km2: float


class FieldCounts(Recorded):
    count: int
    covered: int
    dark: int
    """These count the table's rows."""
    left_out: int | None = None
    """The fields in which some type of device is not wholly covered."""


class SoilFigures(Recorded):
    depth_m: list[float]
    loss_db: list[float]
    """Both are the least and the most."""
    clay_fraction: float
    moisture: float
    map_depth_m: float
    fields_at_own_depth: int


class BatteryYears(Recorded):
    shortest: float
    median: float
    longest: float


class DeviceTypeFigures(Recorded):
    count: int | None
    covered_fraction: float | None
    """None if no field names the type."""
    min_gateways: int
    height_m: float
    depth_m: float
    building: str
    interval_min: float | None = None
    battery_years: BatteryYears | None = None


class PlacementGoal(Recorded):
    target: float | None
    places_are_proposed: bool
    """By covmap, from the terrain alone."""


class SurveyStop(Recorded):
    lat: float
    lon: float
    field: str
    site: str
    margin_db: float
    probability: float


class SensorUnderCrop(Recorded):
    name: str
    crop: str
    post_m: float
    """The antenna height that clears the crop."""


class TerrainFacts(Recorded):
    surface_from: str | None = None


class Tally(NamedTuple):
    covered: float
    total: float


class GatewayLoad(Recorded):
    name: str
    devices_heard: float | None
    collision_fraction: float | None


class TrafficFigures(Recorded):
    interval_min: float
    payload_bytes: int
    battery_mah: float
    devices: int | None
    battery_years: BatteryYears | None
    gateways: list[GatewayLoad]
    is_mixed: bool = False
    """Whether devices differ, so that the interval and the battery are only those of the map's."""

    @property
    def busiest(self) -> GatewayLoad | None:
        """Of those whose collisions are known."""
        known = [each for each in self.gateways if each.collision_fraction is not None]
        return max(known, key=lambda each: each.collision_fraction or 0, default=None)


@dataclass(frozen=True)
class FieldTable:
    """The coverage of each field, worst first: the rows of fields.csv."""

    columns: dict[str, list[Any]]
    shapes: NDArray[np.object_]
    """In WGS84."""
    summary: dict[str, Any] = field(default_factory=dict)
    """What the fields add to the result's own figures."""
    indices: Sequence[int] = ()
    """Each row's index in the user's file. A table that was read from a folder has none."""

    @property
    def worst_rows(self) -> list[int]:
        """One for each field. A field with several types of device has a row for each."""
        if len(self.indices):
            return np.sort(np.unique(self.indices, return_index=True)[1]).tolist()
        if "device_type" not in self.columns:
            return list(range(len(self.shapes)))
        fields = list(zip(self.columns["name"], shapely.to_wkb(self.shapes), strict=True))
        return sorted({key: row for row, key in reversed(list(enumerate(fields)))}.values())

    @property
    def hectares(self) -> Tally:
        """A field counts as far as its worst served type of device is covered."""
        rows = self.worst_rows
        areas_ha = np.array([self.columns["area_ha"][row] or 0 for row in rows], float)
        covered_ha = areas_ha * [self.columns["covered_fraction"][row] for row in rows]
        return Tally(float(covered_ha.sum()), float(areas_ha.sum()))


class Result(Recorded):
    """A map's figures, fields and messages. Its cells are in `Rasters`, so that this stays small enough to pickle."""

    format_version: int
    covmap_version: str
    covered_km2: float
    mapped_km2: float
    unknown_km2: float
    bands: list[BandArea]
    sites: list[MappedSite] = Field(min_length=1)
    settings: PlanSettings
    attribution: list[str] = Field(default_factory=list)
    covered_fraction: float | None = None
    """Of the fields."""
    fields: FieldCounts | None = None
    soil: SoilFigures | None = None
    traffic: TrafficFigures | None = None
    quote: Quote | None = None
    backhaul: Backhaul | None = None
    failures: list[Failure] = Field(default_factory=list)
    device_types: dict[str, DeviceTypeFigures] = Field(default_factory=dict)
    placement: PlacementGoal | None = None
    survey_stops: list[SurveyStop] = Field(default_factory=list)
    under_crop: list[SensorUnderCrop] = Field(default_factory=list)
    terrain: TerrainFacts = Field(default_factory=TerrainFacts)
    assumed: list[str] = Field(default_factory=list)
    limits: list[str] = Field(default_factory=list)
    """What the messages say to the customer."""
    messages: list[Message] = Field(exclude=True)
    layer_names: tuple[str, ...] = Field(exclude=True)
    field_table: SkipValidation[FieldTable | None] = Field(exclude=True, repr=False)

    @classmethod
    def of(
        cls, summary: Mapping[str, Any], layer_names: Iterable[str] = (), fields: FieldTable | None = None
    ) -> "Result":
        """From what any release's summary.json holds."""
        figures = {key: summary[key] for key in summary if key not in ("messages", "warnings", "notes")}
        return cls(**figures, messages=recorded_messages(summary), layer_names=tuple(layer_names), field_table=fields)

    @property
    def usual_edge_dbm(self) -> float:
        """That of the commonest kind of gateway."""
        return Counter(site.edge_dbm for site in self.sites).most_common(1)[0][0]

    @property
    def has_obstacles(self) -> bool:
        """Whether trees and buildings were taken from a map or from lidar."""
        clutter = self.settings.clutter
        return (
            bool(clutter.landcover or clutter.polygons or clutter.dsm or clutter.heights)
            or self.terrain.surface_from == "content"
        )

    @property
    def shares_by_type(self) -> dict[str, float]:
        """The covered fraction of each device type that has a place among the fields."""
        shares = {name: kind.covered_fraction for name, kind in self.device_types.items()}
        return {name: share for name, share in shares.items() if share is not None}

    @property
    def devices(self) -> Tally | None:
        """Those of the types, or else the sensor points. None if their number is not known."""
        if shares := self.shares_by_type:
            by_type = {name: self.device_types[name].count or 0 for name in shares}
            return Tally(sum(math.floor(by_type[name] * shares[name] + 1e-6) for name in shares), sum(by_type.values()))
        if not (table := self.field_table):
            return None
        rows = [row for row, kind in enumerate(table.columns["kind"]) if kind == "point"]
        counts, covered = (
            shapely.get_num_geometries(table.shapes[rows]),
            np.take(table.columns["covered_fraction"], rows),
        )
        return Tally(round(counts @ covered), int(counts.sum())) if rows else None

    @property
    def warnings(self) -> list[str]:
        return [each.text for each in self.messages if each.level == "warning"]

    @property
    def notes(self) -> list[str]:
        return [each.text for each in self.messages if each.level == "note"]


class Rasters(Protocol):
    """A result's layers, a window at a time."""

    @property
    def grid(self) -> Grid: ...

    def windows(self) -> list[Grid]: ...

    def read(self, name: str, window: Grid) -> NDArray:
        """The array may be shared: do not change it."""


class FieldChange(NamedTuple):
    name: str
    device_type: str | None
    shape: Any
    before: float
    after: float
    """Both are covered fractions."""

    @property
    def gain(self) -> float:
        return self.after - self.before


class ResultChange(NamedTuple):
    covered_km2: float
    covered_fraction: float | None
    """None unless both have fields."""
    fields: list[FieldChange]
    """Those that both have, with the greatest loss first."""
    unmatched_fields: int


def change_between(before: Result | None, after: Result | None) -> ResultChange:
    """What is gained from one to the next. It reads no cells. None is a plan with no site, which covers nothing."""
    km2 = (after.covered_km2 if after else 0) - (before.covered_km2 if before else 0)
    shares = [each.covered_fraction if each else 0.0 for each in (before, after)]
    fraction = None if shares[0] is None or shares[1] is None else shares[1] - shares[0]
    old, new = (each.field_table if each else None for each in (before or after, after or before))
    if not old or not new:
        return ResultChange(km2, fraction, [], 0)
    was, now = (table.columns["covered_fraction"] for table in (old, new))
    old_kinds, kinds = (
        table.columns["device_type"] if each and each.device_types else [None] * len(table.shapes)
        for table, each in ((old, before or after), (new, after or before))
    )
    names = new.columns["name"]
    pairs = same_places(
        shapely.centroid(old.shapes), list(zip(old_kinds, old.columns["name"], strict=True)),
        shapely.centroid(new.shapes), list(zip(kinds, names, strict=True)),
    )  # fmt: skip
    fields = [
        FieldChange(names[j], kinds[j], new.shapes[j], was[i] if before else 0.0, now[j] if after else 0.0)
        for j, i in pairs.items()
        if kinds[j] == old_kinds[i] or None in (kinds[j], old_kinds[i])
    ]
    fields.sort(key=lambda each: (each.gain, each.name))
    return ResultChange(km2, fraction, fields, len(was) + len(now) - 2 * len(fields))


def same_places(old: NDArray, old_labels: Sequence[tuple], new: NDArray, new_labels: Sequence[tuple]) -> dict[int, int]:
    """For each of the `new` points, the index of the `old` one at the same place. Labels only break ties."""
    near = shapely.STRtree(old).query(new, "dwithin", _SAME_PLACE_DEG).T.tolist()
    pairs, taken = {}, set()
    for j, i in sorted(near, key=lambda pair: list(map(operator.ne, new_labels[pair[0]], old_labels[pair[1]]))):
        if j not in pairs and i not in taken:
            pairs[j] = i
            taken.add(i)
    return pairs
