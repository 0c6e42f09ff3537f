"""Buried antennas in a plan: their height, their loss, and what is said of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import WarningLog
from covmap.plan.device_types import plan_for_type
from covmap.plan.schema import Plan
from covmap.radio.absorption import BURIED_HEIGHT_M, FARTHEST_REPORTED_M, absorption_db_m
from covmap.radio.networks.presets import preset_named
from covmap.radio.numbers import Number, Values

_ASSUMED = {
    "moisture": "Soil moisture of {:.0%} by volume, a wet soil, is assumed.",
    "clay_fraction": "A soil with {:.0%} clay is assumed.",
    "surface_loss_db": "A loss of {:g} dB at the soil's surface and in the buried antenna is assumed, not measured.",
}


def heights_at_m(plan: Plan, depths_m: Values) -> NDArray[np.float64]:
    """Where the path through the air starts, for antennas at those depths. A depth of 0 is above ground."""
    keys = plan.device
    usual_m = BURIED_HEIGHT_M if keys.building == "pit" else preset_named(plan.radio.preset).get("device.height_m")
    return np.where(depths_m > 0, BURIED_HEIGHT_M, keys.height_m or usual_m)


def soil_db(plan: Plan, frequency_mhz: float, depths_m: Number) -> Number:
    """The loss straight up through the soil and its surface."""
    if not np.any(depths_m):
        return depths_m * 0.0
    soil = plan.soil
    return depths_m * absorption_db_m(frequency_mhz, soil.clay_fraction, soil.moisture) + soil.surface_loss_db * (
        depths_m > 0
    )


def soil_summary(plan: Plan, frequency_mhz: float, depths_m: Values) -> dict[str, Any]:
    """A summary's "soil" and "assumed", for antennas at those depths. Empty if none is buried."""
    depths_m = np.atleast_1d(depths_m)
    if not depths_m.any():
        return {}
    soil, span_m = plan.soil, np.array([depths_m[depths_m > 0].min(), depths_m.max()])
    figures = {
        "depth_m": span_m.tolist(),
        "loss_db": soil_db(plan, frequency_mhz, span_m).round(2).tolist(),
        "absorption_db_m": round(absorption_db_m(frequency_mhz, soil.clay_fraction, soil.moisture), 2),
        **soil.model_dump(),
    }
    assumed = [words.format(getattr(soil, key)) for key, words in _ASSUMED.items() if key not in soil.model_fields_set]
    return {"soil": figures, "assumed": assumed}


def warn_past_evidence(distance_m: float, warnings: WarningLog, says_how_far: bool = False) -> None:
    """`distance_m` is the farthest at which a buried antenna is predicted to be heard."""
    if distance_m > FARTHEST_REPORTED_M:
        far = f"up to {round(distance_m / 1000, 1):g} km away, " * says_how_far
        message = (
            f"Buried sensors are predicted to be heard {far}beyond the {FARTHEST_REPORTED_M:g} m of the longest "
            "published trial that we know. Bury one at the farthest place and test it before you buy."
        )
        warnings.warn("buried-beyond-evidence", message, message)


def warn_of_unused_soil(plan: Plan, is_any_buried: bool, warnings: WarningLog) -> None:
    if plan.soil != type(plan.soil)() and not is_any_buried and plan.device.depth_m is None:
        warnings.warn(
            "unused-setting",
            "[soil] has no effect, since nothing is buried. Set device.depth_m, or add a column depth_m.",
        )


def tracker_plan(plan: Plan, warnings: WarningLog) -> Plan:
    """The plan as it holds for a survey's tracker, which is carried above ground."""
    plan = plan_for_type(plan)
    if not plan.device.depth_m:
        return plan
    warnings.warn(
        "tracker-above-ground",
        f"The plan's device is buried, but the survey's tracker is taken to be {heights_at_m(plan, 0):g} m above "
        "ground, with no soil loss. Set device.height_m if it was carried at another height. The fit says nothing "
        "of the soil, whose loss is added to it in maps.",
    )
    return plan.model_copy(update={"device": plan.device.model_copy(update={"depth_m": None})})
