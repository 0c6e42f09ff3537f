"""Fixed sensors, which send no position: their places come from the table that log.devices names."""

from collections import Counter
from dataclasses import replace

import numpy as np

from covmap.errors import InputError, WarningLog, listing
from covmap.plan.sections.tables import TableKeys
from covmap.tables.devices.depths import depths_in
from covmap.tables.logs.columns import device_names, heights_m
from covmap.tables.logs.receptions import Receptions
from covmap.tables.mapping import table_for
from covmap.tables.network.site_checks import id_headings
from covmap.tables.network.sites import name_finder


def with_devices(heard: Receptions, path: str, keys: TableKeys, warnings: WarningLog) -> Receptions:
    """With the listed devices' places, heights, depths and powers, wherever the log has none of its own."""
    table = table_for("devices", path, keys, warnings)
    listed = device_names(table, also=id_headings(table))
    if not any(listed):
        raise InputError(f"{table.source} names no device. Give it the columns name or dev_eui, lat and lon.")
    if not any(heard.devices):
        if np.isfinite(heard["lat"]).any():  # a drive, with a plan that lists its sensors too
            return heard
        raise InputError(
            f"{heard.source} does not say which device sent each row, so log.devices cannot place it. "
            'If a column names them, add device = "its heading" under [tables.columns.log].'
        )
    lon, lat = table.lon_lat(lenient=True)
    find = name_finder(listed)
    found = {names: next((row for row in map(find, names) if row is not None), -1) for names in set(heard.devices)}
    row = np.array([found[names] for names in heard.devices], np.intp)

    sent = (np.abs(heard["lat"]) <= 90) & (heard["lat"] + heard["lon"] != 0) & ~(heard["registered"] > 0)
    # A tracker that has lost its fix is not back at its listed place.
    trackers = {heard.devices[index] for index in np.flatnonzero(sent).tolist()}
    fixed = (row >= 0) & np.isfinite(lat[row]) & np.array([names not in trackers for names in heard.devices])
    values = {"lon": np.where(fixed, lon[row], heard["lon"]), "lat": np.where(fixed, lat[row], heard["lat"])}
    for key in ("registered", "failed", "hdop", "accuracy_m", "satellites"):
        values[key] = np.where(fixed, np.nan, heard[key])
    own = {"height_m": heights_m(table), "depth_m": depths_in(table), "power_dbm": table.numbers("power_dbm")}
    values |= {key: np.where((row >= 0) & np.isnan(heard[key]), column[row], heard[key]) for key, column in own.items()}
    values["fixed_device"] = np.where(fixed, row, np.nan)

    unplaced = Counter(
        names[0] for names, place in zip(heard.devices, values["lat"].tolist(), strict=True)
        if names and names not in trackers and not place < np.inf
    )  # fmt: skip
    missing = listing(f"{name[:60]!r} ({count:,})" for name, count in unplaced.most_common())
    if unplaced and not np.isfinite(values["lat"]).any():
        raise InputError(
            f"{heard.source} names the devices {missing}, and {table.source} gives none of them a single place. "
            f"It lists {listing(repr(names[0][:60]) for names in listed if names)}. Add a column of the log's names."
        )
    if unplaced:
        warnings.warn(
            "devices-left-out",
            f"{heard.source}: devices that {table.source} lacks, lists twice or gives no place were left out: "
            f"{missing}.",
        )
    logged = {name for names in found for name in names}
    silent = [
        names[0] for i, names in enumerate(listed) if names and i not in found.values() and names[0] not in logged
    ]
    if silent and fixed.any():
        warnings.warn(
            "devices-unheard",
            f"{heard.source} has nothing from {listing(repr(name[:60]) for name in silent)} of {table.source}. "
            "The fit learns only from sensors that were heard: check whether those are out of range.",
        )
    return replace(heard, values=heard.values | values)
