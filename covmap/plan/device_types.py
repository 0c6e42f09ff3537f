"""The plan as it holds for one kind of device, so that a type is judged just as a plan with that device alone."""

from collections.abc import Mapping
from typing import Any

from covmap.errors import InputError, suggest
from covmap.plan.schema import Plan
from covmap.plan.sections.radio import DeviceTypeKeys, TrafficKeys

_HOMES = {"interval_min": "traffic", "payload_bytes": "traffic", "link": "radio", "min_gateways": "area"}
"""The sections of those keys of a type that are not keys of [device]."""
_ASKING_FOR_TRAFFIC = {"interval_min", "payload_bytes", "downlinks_a_day", "device_class"}


def type_called(plan: Plan, name: str, where: str) -> str:
    """The plan's own spelling of a type's name."""
    names = {each.casefold(): each for each in plan.device_types}
    if name.casefold() not in names:
        advice = suggest(name, plan.device_types) if names else f"Add a table [device_types.{name}]."
        raise InputError(f"{where}: the plan has no device type '{name}'. {advice}")
    return names[name.casefold()]


def asks_for_traffic(keys: Mapping[str, Any]) -> bool:
    return not _ASKING_FOR_TRAFFIC.isdisjoint(keys)


def with_traffic(plan: Plan) -> Plan:
    return plan if plan.traffic else plan.model_copy(update={"traffic": TrafficKeys()})


def plan_for_type(plan: Plan, name: str | None = None) -> Plan:
    """With that type, or else the map's, as its only device. `device.type` keeps the name."""
    if not plan.device_types:
        return plan
    name = name or plan.device.type
    name = name and type_called(plan, name, "device.type")
    stated = {each: keys.model_dump(exclude_unset=True, exclude_none=True) for each, keys in plan.device_types.items()}
    if any(map(asks_for_traffic, stated.values())):  # then every type loads the gateways
        plan = with_traffic(plan)
    own = {key: value for key, value in stated[name].items() if key != "count"} if name else {}
    names_only = dict.fromkeys(plan.device_types, DeviceTypeKeys())  # so that it is still a valid plan
    return with_device_keys(plan, own | {"type": name}).model_copy(update={"device_types": names_only})


def with_device_keys(plan: Plan, keys: Mapping[str, Any]) -> Plan:
    """With a type's or a row's checked keys over its own. A height with no depth beside it is above ground."""
    changes: dict[str, dict[str, Any]] = {"device": {"depth_m": None} if "height_m" in keys else {}}
    for key, value in keys.items():
        changes.setdefault(_HOMES.get(key, "device"), {})[key] = value
    return plan.model_copy(update={name: getattr(plan, name).model_copy(update=own) for name, own in changes.items()})
