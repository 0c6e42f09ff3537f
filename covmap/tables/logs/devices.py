"""Who sent each packet. Fixed sensors send no position, so theirs comes from the table that log.devices names."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog, listing
from covmap.radio.numbers import Floats
from covmap.tables.devices.columns import depths_in
from covmap.tables.logs.columns import device_names, heights_m, says_where
from covmap.tables.logs.receptions import Codes, LogContext, Mask, Names, Receptions
from covmap.tables.network.site_checks import id_headings
from covmap.tables.network.sites import name_finder
from covmap.tables.table import Table

_EUI = re.compile(r"(?i)(?:eui-)?((?:[0-9a-f]{2}[-: ]?){8})")
_STATIONARY_DEG = 0.0003
"""About 30 m: the most that the fixes of a device in one place may differ."""


@dataclass(frozen=True, eq=False)
class Senders:
    """A row for each device: those of log.devices in its order, and then the log's others."""

    names: list[str]
    table: Table | None
    lon: Floats
    lat: Floats
    """Of those that stay in one known place."""
    is_fixed: Mask
    """Placed by log.devices."""
    is_stationary: Mask
    """It has a name, and is not known to move."""

    def __len__(self) -> int:
        return len(self.names)

    @property
    def listed(self) -> int:
        return len(self.table or ())

    def column(self, read: Callable[[Table], Floats]) -> Floats:
        """A column of log.devices, with NaN for the others."""
        return np.append(read(self.table) if self.table else [], np.full(len(self) - self.listed, np.nan))


def listed_names(table: Table) -> list[Names]:
    names = device_names(table, also=id_headings(table))
    if not any(names):
        raise InputError(f"{table.source} names no device. Give it the columns name or dev_eui, lat and lon.")
    return names


def identified(
    logged: Sequence[Names], of_row: Codes, find: Callable[[str], int | None], known: Sequence[str]
) -> tuple[Codes, list[str]]:
    """The index of each row's gateway or device, and their names: the `known` ones, and then the log's others.

    Those are told apart by their EUI, which outlasts a change of name, and go by the name that they had most often.
    """
    keys: list[int | str] = []
    for names in logged:
        euis = [re.sub(r"\W", "", found[1]).lower() for found in map(_EUI.fullmatch, names) if found]
        index = next((index for index in map(find, names) if index is not None), None)
        keys.append(index if index is not None else next(iter([*euis, *names]), ""))
    rarest_first = np.argsort(np.bincount(of_row, minlength=len(logged)), kind="stable")
    labels = {keys[each]: _plainest(logged[each]) for each in rarest_first}
    others = sorted({key for key in keys if isinstance(key, str)}, key=lambda key: (labels[key], key))
    places = {key: place for place, key in enumerate([*range(len(known)), *others])}
    uses = Counter([*known, *(labels[key] for key in others)])
    shown = [labels[key] + f" ({key})" * (uses[labels[key]] > 1 and key != labels[key]) for key in others]
    return np.array([places[key] for key in keys], np.int32)[of_row], [*known, *shown]


def _plainest(names: Names) -> str:
    return min(names, key=lambda name: bool(_EUI.fullmatch(name)), default="")


def with_senders(heard: Receptions, table: Table | None, context: LogContext) -> tuple[Receptions, Senders]:
    """With each row's device as an index into the senders."""
    listed = context.devices
    device, names = identified(heard.devices, heard["device"], name_finder(listed), [*map(_plainest, listed)])
    heard, count = heard.with_values(device=device), len(names)
    lon, lat = np.full((2, count), np.nan)
    if table is not None and any(heard.devices) and (context.needs_places or says_where(table)):
        lon[: len(table)], lat[: len(table)] = table.lon_lat(lenient=True)

    def counts(rows: Mask) -> NDArray[np.intp]:
        return np.bincount(device[rows], minlength=count)

    is_placed = (np.abs(heard["lat"]) <= 90) & (heard["lat"] + heard["lon"] != 0)
    is_registered = heard["registered"] > 0
    is_tracker = counts(is_placed & ~is_registered) > 0
    is_fixed = np.isfinite(lat) & ~is_tracker
    if is_registered.any():  # a tracker that has lost its fix is not back at its registered place
        wrong = is_registered & (is_fixed | (counts(heard["registered"] == 0) > 0))[device]
        heard = heard.with_values(**{key: np.where(wrong, np.nan, heard[key]) for key in ("lon", "lat", "registered")})
        is_placed &= ~wrong
    placed = counts(is_placed)
    is_stationary = np.array([bool(name) and heard.has_places for name in names])
    is_stationary &= ~is_tracker | (placed >= 0.9 * np.bincount(device, minlength=count))
    for key in {"lon", "lat", "height_m", "depth_m", "walls", "floors"} & set(heard.values):
        rows = is_placed if key in ("lon", "lat") else slice(None)
        least, most = np.full((2, count), np.nan)
        np.fmin.at(least, device[rows], heard[key][rows])
        np.fmax.at(most, device[rows], heard[key][rows])
        is_stationary &= ~(most > least + _STATIONARY_DEG)
        if own := {"lon": [lon], "lat": [lat]}.get(key):
            np.copyto(own[0], (least + most) / 2, where=placed > 0)
    lon[~is_stationary] = lat[~is_stationary] = np.nan
    return heard, Senders(names, table, lon, lat, is_fixed, is_stationary)


def with_listed_places(heard: Receptions, senders: Senders, warnings: WarningLog) -> Receptions:
    """With the listed devices' places, heights, depths and powers, wherever the log has none of its own."""
    if (table := senders.table) is None or not heard.has_places:
        return heard
    if not any(heard.devices):
        if np.isfinite(heard["lat"]).any():  # a drive, with a plan that lists its sensors too
            return heard
        raise InputError(
            f"{heard.source} does not say which device sent each row, so log.devices cannot place it. "
            'If a column names them, add device = "its heading" under [tables.columns.log].'
        )
    device = heard["device"]
    fixed = senders.is_fixed[device]
    values = {key: np.where(fixed, getattr(senders, key)[device], heard[key]) for key in ("lon", "lat")}
    for key in {"failed", "hdop", "accuracy_m", "satellites"} & set(heard.values):
        values[key] = np.where(fixed, np.nan, heard[key])
    for key, read in {"height_m": heights_m, "depth_m": depths_in, "power_dbm": powers_dbm}.items():
        if np.isfinite(own := senders.column(read)).any():
            values[key] = np.where(np.isnan(heard[key]), own[device], heard[key])

    rows = np.bincount(device, minlength=len(senders))
    unplaced = np.flatnonzero((rows > 0) & senders.is_stationary & np.isnan(senders.lat))
    missing = listing(f"{senders.names[i][:60]!r} ({rows[i]:,})" for i in unplaced[np.argsort(-rows[unplaced])])
    if missing and not np.isfinite(values["lat"]).any():
        listed = listing(repr(name[:60]) for name in senders.names[: senders.listed] if name)
        raise InputError(
            f"{heard.source} names the devices {missing}, and {table.source} gives none of them a single place. "
            f"It lists {listed}. Add a column of the log's names."
        )
    if missing:
        warnings.warn(
            "devices-left-out",
            f"{heard.source}: devices that {table.source} lacks, lists twice or gives no place were left out: "
            f"{missing}.",
        )
    if fixed.any():
        warn_of_unheard(heard, senders, warnings, "The fit learns only from sensors that were heard: check")
    return heard.with_values(**values)


def warn_of_unheard(heard: Receptions, senders: Senders, warnings: WarningLog, check: str = "Check") -> None:
    rows = np.bincount(heard["device"], minlength=len(senders))[: senders.listed]
    logged = {"", *(name for names in heard.devices for name in names)}
    unheard = [senders.names[index] for index in np.flatnonzero(rows == 0) if senders.names[index] not in logged]
    if unheard and senders.table and any(heard.devices):
        warnings.warn(
            "devices-unheard",
            f"{heard.source} has nothing from {listing(repr(name[:60]) for name in unheard)} of "
            f"{senders.table.source}. {check} whether those are out of range, or have other names on the server.",
        )


def powers_dbm(table: Table) -> Floats:
    return table.numbers("power_dbm")
