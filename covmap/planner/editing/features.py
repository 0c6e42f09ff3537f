"""Fields, sensors and other shapes: reading them from a file, and the GeoJSON copy that takes its place once edited."""

import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from covmap.errors import InputError, Message, SilentWarningLog, WarningLog
from covmap.plan.sections.tables import TableKeys
from covmap.planner.editing.draft import FEATURE_KEYS, Draft, DraftFeature
from covmap.tables.columns import heading_called, matches
from covmap.tables.devices.fields import Fields, read_fields
from covmap.tables.reader import files_of, read_table

MOST_FEATURES = 20_000
_WGS84 = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
_START = f'{{"type": "FeatureCollection", "generator": "covmap serve", "crs": {json.dumps(_WGS84)}, "features": [\n'


class FileStamp:
    """Tells whether a table's files have changed since it was made."""

    def __init__(self, path: Path) -> None:
        self.path, self._files = path, [path, *files_of(path)]
        self.value = self._now()

    @property
    def is_stale(self) -> bool:
        return self._now() != self.value

    def _now(self) -> tuple[object, ...]:
        return tuple(file.exists() and (file.stat().st_mtime_ns, file.stat().st_size) for file in self._files)


def fields_in(path: Path, keys: TableKeys) -> tuple[Fields, tuple[Message, ...]]:
    """With its warnings. A file that has not changed gives the same object."""
    return _read_fields(path, keys.model_dump_json(exclude_unset=True), FileStamp(path).value)


@lru_cache(maxsize=2)
def _read_fields(path: Path, keys_json: str, _stamp: object) -> tuple[Fields, tuple[Message, ...]]:
    warnings = SilentWarningLog()
    return read_fields(path, TableKeys.model_validate_json(keys_json), warnings), tuple(warnings)


def read_features(kind: str, path: Path, keys: TableKeys, warnings: WarningLog) -> list[DraftFeature]:
    if kind != "fields":
        table = read_table(path, keys, warnings, holds="shapes" if kind == "obstacles" else "areas")
        columns = {key: cells for key, cells in table.columns.items() if key not in map(table.find, ("name", "wkt"))}
        return _features(table.texts("name"), table.geometries(), columns)
    fields, messages = fields_in(path, keys)
    warnings.add_all(messages)
    depths = (
        {} if fields.depths_m is None else {"depth_m": [None if np.isnan(m) else float(m) for m in fields.depths_m]}
    )
    return _features(fields.names, fields.shapes, {**fields.attributes, **depths})


def _features(names: Sequence[str], shapes: Any, columns: dict[str, Any]) -> list[DraftFeature]:
    """A point's lat and lon columns are left out, since reading the copy adds them again."""
    is_point = shapely.get_dimensions(shapes) == 0
    place = {match.heading for key in ("lat", "lon") for match in matches(key, columns) if match.rank == 0}
    features = []
    for i, (name, shape) in enumerate(zip(names, shapes, strict=True)):
        own = {key: cells[i] for key, cells in columns.items() if key not in place or (cells[i] and not is_point[i])}
        features.append(DraftFeature(name, shape, own))
    return features


def editable(draft: Draft, kind: str) -> list[DraftFeature]:
    """Refuses a change that would lose the shapes of a file that could not be read."""
    if isinstance(path := draft.get(FEATURE_KEYS[kind]), str):
        raise InputError(f"{Path(path).name} could not be read, so it cannot be changed here. Mend it, or remove all.")
    features = list(draft.features.get(kind, ()))
    if len(features) > MOST_FEATURES:
        raise InputError(f"The planner edits up to {MOST_FEATURES:,} shapes. Edit their file instead.")
    return features


def geojson_of(kind: str, features: Sequence[DraftFeature], keys: TableKeys) -> bytes:
    """The plan's [tables] apply to this copy too, so it has the names' heading, and new rows pass its filters."""
    headings = list(dict.fromkeys(key for feature in features for key in feature.columns))
    mapped = [*filter(None, keys.columns_of(kind).get("name") or keys.shared_columns.get("name", []))]
    heading = heading_called(mapped, headings) or next(iter(mapped), "name")
    wanted = (keys.conditions() | keys.conditions(kind)).items()
    filters = {found: values[0] for key, values in wanted if values and (found := heading_called([key], headings))}

    def line(feature: DraftFeature) -> str:
        properties = {heading: "", **filters, **feature.columns} | {heading: feature.name}
        record = {"type": "Feature", "properties": properties, "geometry": feature.shape.__geo_interface__}
        return json.dumps(record, ensure_ascii=False)

    return (_START + ",\n".join(map(line, features)) + "\n]}\n").encode()


def check_copy(path: Path, features: Sequence[DraftFeature], keys: TableKeys) -> None:
    """Against [tables] keys under which the copy of the fields would be misread."""
    fields = fields_in(path, keys)[0]
    depths_m = np.array([feature.columns.get("depth_m") for feature in features], float)
    is_same = len(fields.names) == len(features) and np.allclose(fields.depths_or(-1), np.nan_to_num(depths_m, nan=-1))
    if not is_same:
        raise InputError("This plan reads its fields in a way that would misread this change. Edit their file instead.")


def is_planners_copy(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline(len(_START)) == _START.encode()
