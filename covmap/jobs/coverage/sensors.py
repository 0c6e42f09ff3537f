"""What a run's summary says of the devices themselves: their types, their soil, their batteries and their load."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import WarningLog, listing
from covmap.jobs.coverage.spots import Service
from covmap.jobs.coverage.store import BestServerStore
from covmap.jobs.coverage.traffic import MOST_SPOTS, Population, traffic_summary
from covmap.plan.sections.radio import UNTYPED
from covmap.radio.numbers import Floats
from covmap.scene.devices.burial import soil_summary, warn_of_unused_soil, warn_past_evidence
from covmap.scene.devices.devices import Device, Devices
from covmap.scene.paths import distances_m
from covmap.scene.scene import Scene
from covmap.tables.devices.columns import warn_of_soil_columns


def stated_count(scene: Scene, type_name: str) -> int | None:
    """A type's own count. `traffic.devices` is that of the map's type, which rows with no type have."""
    own, traffic = scene.plan.device_types.get(type_name), scene.plan.traffic
    is_on_map = type_name == (scene.device.type_name or UNTYPED)
    return (own and own.count) or (traffic.devices if traffic and is_on_map else None)


def sensors_without_fields(scene: Scene, store: BestServerStore, warnings: WarningLog) -> dict[str, Any]:
    """For the map's device and each type with a count, spread evenly over the ground that the map covers."""
    if not scene.device.traffic and not scene.plan.device_types:
        return _surroundings(scene, (scene.device,), warnings)
    mapped = scene.device.type_name or UNTYPED
    counted = {name: count for name in (mapped, *scene.plan.device_types) if (count := stated_count(scene, name))}
    kinds = tuple(scene.device if name == mapped else Device.of(scene.plan, name) for name in counted or [mapped])
    rows, cols = _covered_cells(store)
    kind, rows, cols = np.repeat(np.arange(len(kinds)), len(rows)), np.tile(rows, len(kinds)), np.tile(cols, len(kinds))
    antennas_m = np.array([(each.radio.device.height_m, each.depth_m) for each in kinds])[kind].T
    devices = Devices(*scene.lattice.lon_lat(cols, rows), antennas_m[0], antennas_m[1], kinds, kind)
    service = Service.on_map(scene, store.at(rows, cols))
    if (others := devices.each(lambda device: device is not scene.device)).any():
        service.put(others, Service.on_paths(scene, devices.where(others)))
    counts = np.array([*counted.values()] or [1])[kind] * len(kinds) / max(len(kind), 1)
    population = Population(kinds, kind, counts, sum(counted.values()) or None, service, devices.where)
    types = {name: {"count": counted.get(name), "covered_fraction": None} for name in counted or [mapped]}
    return sensor_summary(scene, population, devices.depths_m, types, kind, warnings)


def sensor_summary(
    scene: Scene,
    population: Population,
    depths_m: Floats,
    types: Mapping[str, dict[str, Any]],
    type_of: NDArray[np.intp],
    warnings: WarningLog,
) -> dict[str, Any]:
    """The summary's "soil", "traffic", "device_types" and "assumed", as far as they apply.

    `types` has each type's count and covered fraction, and `type_of` each place's index into it.
    """
    summary = _surroundings(scene, population.kinds, warnings)
    if depths_m.any():
        warn_past_evidence(_farthest_buried_m(scene, population, depths_m), warnings, says_how_far=True)
    if traffics := population.traffics:
        summary["traffic"], keys = traffic_summary(scene, population, warnings), traffics[0].keys
        assumed = [*summary.get("assumed", ()), *(line for each in traffics for line in each.assumed)]
        if population.total and scene.radio.preset.is_lora and "channels" not in keys.model_fields_set:
            assumed.append(f"Gateways are assumed to have {keys.channels} channels.")
        summary["assumed"] = list(dict.fromkeys(assumed))
    if scene.plan.device_types:
        summary["device_types"] = {
            name: figures
            | _description(Device.of(scene.plan, None if name == UNTYPED else name))
            | (population.battery_figures(type_of == place) if traffics else {"battery_years": None})
            for place, (name, figures) in enumerate(types.items())
        } | _types_without_place(scene, types, warnings)
    return summary


def _description(device: Device) -> dict[str, Any]:
    return {
        "height_m": device.radio.device.height_m,
        "depth_m": device.depth_m,
        "building": device.plan.device.building,
        "power_dbm": device.radio.device.power_dbm,
        "interval_min": device.traffic.keys.interval_min if device.traffic else None,
        "min_gateways": device.min_gateways,
    }


def _types_without_place(scene: Scene, placed: Mapping[str, Any], warnings: WarningLog) -> dict[str, Any]:
    counts = {name: keys.count for name, keys in scene.plan.device_types.items() if keys.count and name not in placed}
    if counts:
        warnings.warn(
            "type-without-place",
            f"No field names the device type {listing(map(repr, counts))}, so its coverage is not checked. "
            "Name it in the fields' column device_type.",
            f"It is not known where these devices will be, so their coverage was not checked: {listing(counts)}.",
        )
    if scene.plan.traffic and scene.plan.traffic.devices:
        mapped = scene.device.type_name or UNTYPED
        if mapped not in placed or placed[mapped]["count"] != scene.plan.traffic.devices:
            warnings.warn("unused-setting", "traffic.devices has no effect here. Give each device type its own count.")
    unknown = {"covered_fraction": None, "battery_years": None}
    return {
        name: {"count": count, **unknown, **_description(Device.of(scene.plan, name))} for name, count in counts.items()
    }


def _covered_cells(store: BestServerStore) -> NDArray[np.int64]:
    """The rows and columns of an even sample of them."""
    step = max(sum(np.count_nonzero(servers.site_count) for _, servers in store.blocks()) // MOST_SPOTS, 1)
    cells = [np.zeros((2, 0), np.int64)]
    for block, servers in store.blocks():
        rows, cols = np.nonzero(servers.site_count)
        picked = np.random.default_rng(0).permutation(len(rows))[step // 2 :: step]
        cells.append(np.array([rows[picked] + block.row, cols[picked] + block.col]))
    return np.hstack(cells)


def _farthest_buried_m(scene: Scene, population: Population, depths_m: Floats) -> float:
    """Of the covered buried devices, from the site that serves each."""
    servers = population.service.servers
    heard = (depths_m > 0) & (servers.site_count > 0)
    devices, numbers = population.devices_at(heard), servers.strongest[heard]
    each_m = [
        distances_m(scene.sites[n - 1], devices.lons[numbers == n], devices.lats[numbers == n])
        for n in np.unique(numbers)
    ]
    return float(max((each.max() for each in each_m), default=0))


def _surroundings(scene: Scene, kinds: tuple[Device, ...], warnings: WarningLog) -> dict[str, Any]:
    """The summary's "soil", and what is assumed of it and of the devices' enclosures."""
    plan, map_m, fields = scene.device.plan, scene.device.depth_m, scene.fields
    depths_m = fields.devices.depths_m if fields else np.array([each.depth_m for each in kinds])
    summary = soil_summary(plan, scene.radio.frequency_mhz, np.append(depths_m, [] if depths_m.any() else map_m))
    warn_of_unused_soil(plan, bool(summary), warnings)
    if summary:
        own = int(np.count_nonzero(depths_m != map_m)) if fields else 0
        summary["soil"] |= {"map_depth_m": map_m, "fields_at_own_depth": own}
        if fields and depths_m.any():
            warn_of_soil_columns(fields.source, fields.attributes, warnings)
        if own:
            device = f"{map_m:g} m deep" if map_m else f"{scene.radio.device.height_m:g} m above ground"
            warnings.note(
                "map-device-differs",
                f"The map's colours are for an antenna {device}, while {own:,} of the fields "
                f"{'is judged at its' if own == 1 else 'are judged at their'} own depth.",
            )
    if assumed := list(dict.fromkeys(line for each in (scene.device, *kinds) for line in each.assumed)):
        summary["assumed"] = [*summary.get("assumed", ()), *assumed]
    keys = ("battery_mah", "sleep_ma", "send_ma", "downlinks_a_day", "device_class")
    if unused := [key for each in kinds if not each.traffic for key in keys if getattr(each.plan.device, key)]:
        warnings.note(
            "unused-setting",
            f"device.{unused[0]} has no effect without [traffic]. Set traffic.interval_min for battery life.",
        )
    return summary
