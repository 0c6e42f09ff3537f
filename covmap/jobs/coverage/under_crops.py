"""The sensors whose antennas a full-grown crop would stand over, and the posts that would lift them clear."""

import math
from typing import Any

import numpy as np
import shapely

from covmap.radio.clutter import CROP
from covmap.scene.scene import Scene

_CLEARANCE_M = _POST_STEP_M = 0.5
_ASSUMED = (
    f"A crop is assumed to weaken the signal {CROP.foliage_share:.0%} as much as a wood does, since no measured loss "
    f"was found. A post is assumed to need {_CLEARANCE_M:g} m above the crop."
)


def with_crops(summary: dict[str, Any], scene: Scene) -> dict[str, Any]:
    """The fields' summary with "under_crop": a row for each sensor point, or field of sensors, and type."""
    fields, landcover, heights_m = scene.fields, scene.landcover, scene.plan.clutter.crops
    if not (fields and landcover and heights_m):
        return summary
    from covmap.terrain.features import crops_of

    crops, devices = crops_of(fields, heights_m), fields.devices
    points = np.flatnonzero(fields.dimensions == 0)
    grown = [i for i, crop in enumerate(crops) if crop and fields.dimensions[i] == 2]
    for point, field in shapely.STRtree(fields.shapes[grown]).query(fields.shapes[points], "intersects").T:
        crops[points[point]] = crops[grown[field]]
    under = landcover.at(devices.lons[points], devices.lats[points], np.zeros(len(points), np.uint8), scene.lattice)
    for point, number in zip(points, under, strict=True):
        if scene.covers[number].kind != CROP.kind:  # in a barn or a hedge
            crops[point] = None
    rows = [
        {
            "name": fields.names[i],
            "device_type": devices.kinds[devices.kind[i]].type_name,
            "crop": crop,
            "crop_m": heights_m[crop],
            "height_m": float(-devices.depths_m[i] or devices.heights_m[i]),
            "post_m": math.ceil(round((heights_m[crop] + _CLEARANCE_M) / _POST_STEP_M, 6)) * _POST_STEP_M,
        }
        for i, crop in enumerate(crops)
        if crop and fields.dimensions[i] != 1 and devices.heights_m[i] < heights_m[crop]
    ]
    return summary | {"under_crop": rows, "assumed": [*summary.get("assumed", ()), *[_ASSUMED] * any(crops)]}
