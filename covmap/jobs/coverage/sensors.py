"""What a run says of the sensors themselves, in the summary and the field table: their soil and their batteries."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.engine.best_server import BestServer
from covmap.errors import WarningLog
from covmap.jobs.coverage.spots import farthest_buried_m, rate_needed
from covmap.jobs.coverage.store import BestServerStore
from covmap.jobs.coverage.traffic import covered_cells, traffic_summary
from covmap.radio.networks.nbiot import NO_LEVEL
from covmap.radio.numbers import Floats
from covmap.scene.devices.burial import plan_depth_m, soil_db, soil_summary, warn_of_unused_soil, warn_past_evidence
from covmap.scene.devices.devices import Devices
from covmap.scene.scene import Scene
from covmap.tables.devices.depths import warn_of_soil_columns


def sensor_columns(scene: Scene, servers: BestServer, starts: NDArray[np.intp]) -> dict[str, list[Any]]:
    """A value for each field, whose cells run from its place in `starts` to the next one's."""
    assert scene.fields
    plan, radio = scene.plan, scene.radio
    columns: dict[str, list[Any]] = {}
    if (depths_m := scene.fields.depths_or(plan_depth_m(plan))).any():
        columns["depth_m"] = depths_m.tolist()
        columns["soil_loss_db"] = np.round(soil_db(plan, radio.frequency_mhz, depths_m), 2).tolist()
    needed, known = rate_needed(scene, servers), servers.known()
    fields = [slice(*ends) for ends in pairwise(starts)]
    if not radio.preset.is_lora:
        levels = np.where(known, needed, NO_LEVEL)
        worst = [int(max(levels[own], default=NO_LEVEL)) for own in fields]
        columns["ce_level"] = [None if level == NO_LEVEL else level for level in worst]
    if messages := scene.device.traffic:
        years = np.where(known, messages.battery_years(needed), np.nan)
        shortest = [np.fmin.reduce(years[own], initial=np.nan) for own in fields]
        columns["battery_years"] = [None if np.isnan(each) else round(float(each), 2) for each in shortest]
    return columns


def sensors_without_fields(scene: Scene, store: BestServerStore, warnings: WarningLog) -> dict[str, Any]:
    """For sensors spread evenly over the covered ground."""
    if scene.plan.traffic is None:
        return _soil(scene, warnings)
    rows, cols = covered_cells(store)
    shares, spots = np.ones(len(rows)) / max(len(rows), 1), scene.device.at(*scene.lattice.lon_lat(cols, rows))
    return sensor_summary(scene, spots, store.at(rows, cols), shares, scene.plan.traffic.devices, warnings)


def sensor_summary(
    scene: Scene, spots: Devices, servers: BestServer, shares: Floats, devices: int | None, warnings: WarningLog
) -> dict[str, Any]:
    """The summary's "soil", "traffic" and "assumed", as far as they apply. Each spot has its share of the devices."""
    summary = _soil(scene, warnings)
    if summary:
        warn_past_evidence(farthest_buried_m(scene, spots, servers), warnings, says_how_far=True)
    if messages := scene.device.traffic:
        summary["traffic"] = traffic_summary(scene, messages, spots, servers, shares, devices, warnings)
        summary["assumed"] = [*summary.get("assumed", ()), *messages.assumed]
        if scene.fields and not messages.keys.devices and scene.fields.dimensions.all():
            summary["assumed"].append("One sensor in each field is assumed.")
        if devices and scene.radio.preset.is_lora and "channels" not in messages.keys.model_fields_set:
            summary["assumed"].append(f"Gateways are assumed to have {messages.keys.channels} channels.")
    elif unused := [
        key for key in ("battery_mah", "sleep_ma", "send_ma") if getattr(scene.plan.device, key) is not None
    ]:
        warnings.note(
            "unused-setting",
            f"device.{unused[0]} has no effect without [traffic]. Set traffic.interval_min for battery life.",
        )
    return summary


def _soil(scene: Scene, warnings: WarningLog) -> dict[str, Any]:
    plan, plan_m = scene.plan, plan_depth_m(scene.plan)
    depths_m = scene.fields.depths_or(plan_m) if scene.fields else np.zeros(0)
    summary = soil_summary(plan, scene.radio.frequency_mhz, np.append(depths_m, [] if depths_m.any() else plan_m))
    warn_of_unused_soil(plan, bool(summary), warnings)
    if not summary:
        return {}
    if scene.fields and depths_m.any():
        warn_of_soil_columns(scene.fields.source, scene.fields.attributes, warnings)
    own = int(np.count_nonzero(depths_m != plan_m))
    summary["soil"] |= {"map_depth_m": plan_m, "fields_at_own_depth": own}
    if own:
        device = f"{plan_m:g} m deep" if plan_m else f"{scene.radio.device.height_m:g} m above ground"
        warnings.note(
            "map-device-differs",
            f"The map's colours are for an antenna {device}, while {own:,} of the fields "
            f"{'is judged at its' if own == 1 else 'are judged at their'} own depth.",
        )
    return summary
