"""Adding and removing fields and sensors. The user's own file is never written: a draft gets a GeoJSON copy."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from covmap.errors import InputError, SilentWarningLog
from covmap.plan.schema import Plan
from covmap.planner.editing.draft import Draft, ScratchFolder, free_name
from covmap.tables.devices.fields import Fields, read_fields

Feature = tuple[dict[str, Any], shapely.Geometry]
"""Its columns, with a `name`, and its shape in WGS84."""
MOST_FEATURES = 20_000
_WGS84 = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}


def features_of(fields: Fields | None) -> list[Feature]:
    if fields is None:
        return []
    features: list[Feature] = []
    for i, (name, shape) in enumerate(zip(fields.names, fields.shapes, strict=True)):
        columns: dict[str, Any] = {"name": name}
        columns |= {key: cells[i] for key, cells in fields.attributes.items() if key not in ("name", "depth_m")}
        if fields.depths_m is not None and not np.isnan(fields.depths_m[i]):
            columns["depth_m"] = float(fields.depths_m[i])
        features.append((columns, shape))
    return features


def drawn(points: Sequence[tuple[float, float]], name: str | None, others: Sequence[Feature]) -> Feature:
    """A sensor at one (lat, lon), or a field with those corners."""
    corners = np.round(points, 7)[:, ::-1]
    shape = shapely.Point(corners[0]) if len(corners) == 1 else shapely.Polygon(corners if len(corners) > 2 else None)
    if shape.is_empty or not shape.is_valid:
        raise InputError("A field needs three corners or more, and an outline that does not cross itself.")
    taken = {columns["name"] for columns, _ in others}
    return {"name": free_name(name, "Sensor" if len(corners) == 1 else "Field", taken)}, shape


def with_features(draft: Draft, plan: Plan, features: Sequence[Feature], scratch: ScratchFolder) -> Draft:
    if not features:
        return draft.with_keys({"area.fields": None})
    if len(features) > MOST_FEATURES:
        raise InputError(f"{len(features):,} fields are more than the planner's limit of {MOST_FEATURES:,}.")
    # The plan may say which column holds the names.
    headings = plan.tables.columns_of("fields").get("name") or plan.tables.shared_columns.get("name", [])

    def line(columns: dict[str, Any], shape: Any) -> str:
        named = columns | {heading: columns["name"] for heading in headings if heading and not columns.get(heading)}
        feature = {"type": "Feature", "properties": named, "geometry": shape.__geo_interface__}
        return json.dumps(feature, ensure_ascii=False)

    path: Path = scratch.new_folder() / "fields.geojson"
    lines = ",\n".join(line(*feature) for feature in features)
    path.write_text(
        f'{{"type": "FeatureCollection", "crs": {json.dumps(_WGS84)}, "features": [\n{lines}\n]}}\n', "utf-8"
    )
    depths_m = np.array([columns.get("depth_m", np.nan) for columns, _ in features])
    if not np.isnan(depths_m).all():  # the plan's [tables] keys apply to the copy too
        read_m = read_fields(path, plan.tables, SilentWarningLog()).depths_or(-1)
        if not np.allclose(read_m, np.nan_to_num(depths_m, nan=-1)):
            raise InputError(
                "These sensors' depths would be misread under the plan's [tables]. Edit their file instead."
            )
    return draft.with_keys({"area.fields": str(path)})
