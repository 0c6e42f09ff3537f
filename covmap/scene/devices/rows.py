"""The devices that a table's rows describe: points to predict, fixed sensors, or the plan's fields."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from covmap.errors import WarningLog
from covmap.plan.device_types import asks_for_traffic, with_traffic
from covmap.plan.schema import Plan
from covmap.plan.sections.radio import UNTYPED
from covmap.radio.absorption import BURIED_HEIGHT_M
from covmap.radio.numbers import Floats
from covmap.scene.devices.devices import Device, Devices
from covmap.tables.devices.columns import depths_in, read_device_columns
from covmap.tables.devices.fields import Fields
from covmap.tables.table import Table


def devices_in(
    table: Table, lons: Floats, lats: Floats, plan: Plan, are_all_devices: bool = True
) -> tuple[NDArray[np.intp], Devices]:
    """A device for each row and each type that it names, and the row of each.

    A row's own figures win over its type's. Its own depth decides where its antenna is, then its own height.
    """
    columns = read_device_columns(table, plan, are_all_devices)
    places: dict[tuple, int] = {}
    pairs = [
        (row, places.setdefault((name, figures), len(places)))
        for row, (names, figures) in enumerate(zip(columns.types, columns.figures, strict=True))
        for name in names
    ]
    rows, kind = np.array(pairs, np.intp).T
    if any(asks_for_traffic(dict(figures)) for _, figures in places):
        plan = with_traffic(plan)
    kinds = tuple(Device.of(plan, name, dict(figures)) for name, figures in places)
    usual_m, post_m = np.array([(each.depth_m, each.post_height_m) for each in kinds])[kind].T
    depths_m, heights_m = depths_in(table)[rows], columns.heights_m[rows]
    on_posts = np.isnan(depths_m) & (heights_m > 0)
    if (raised := on_posts & (usual_m > 0)).any():
        table.warnings.warn(
            "points-above-ground",
            f"{table.source}: points with a height of their own are taken as above ground, although the plan's device "
            f"is buried, first at {table.where(rows[raised][0])}. Give them a depth_m to bury them.",
        )
    depths_m = np.where(on_posts, 0.0, np.where(np.isnan(depths_m), usual_m, depths_m))
    heights_m = np.where(depths_m > 0, BURIED_HEIGHT_M, np.where(np.isnan(heights_m), post_m, heights_m))
    return rows, Devices(lons[rows], lats[rows], heights_m, depths_m, kinds, kind)


@dataclass(frozen=True, kw_only=True)
class FieldDevices(Fields):
    """The plan's fields, with a feature for each row of the file and each type that the row names."""

    indices: NDArray[np.intp]
    """Each feature's row in the file."""
    devices: Devices
    """One for each feature, at its middle."""

    @classmethod
    def of(cls, fields: Fields, plan: Plan, warnings: WarningLog) -> "FieldDevices":
        table = replace(fields.table, warnings=warnings)
        indices, devices = devices_in(table, *fields.middles, plan, are_all_devices=False)
        rows = indices.tolist()
        typed = table.find("device_type") if plan.device_types else None
        attributes = {key: [cells[row] for row in rows] for key, cells in fields.attributes.items() if key != typed}
        names = [fields.names[row] for row in rows]
        return cls(fields.source, names, fields.shapes[indices], attributes, table, indices=indices, devices=devices)

    @cached_property
    def type_names(self) -> list[str]:
        """Those that have a feature."""
        return list(dict.fromkeys(each.type_name or UNTYPED for each in self.devices.kinds))

    @cached_property
    def type_of(self) -> NDArray[np.intp]:
        """Each feature's place in `type_names`."""
        return self.devices.each(lambda device: self.type_names.index(device.type_name or UNTYPED))
