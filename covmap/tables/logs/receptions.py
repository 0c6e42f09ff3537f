"""What every format of log is reduced to while it is read: a few numbers for each reception."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError
from covmap.limits import MAX_LOG_RECEPTIONS
from covmap.radio.numbers import Floats
from covmap.tables.network.gateways import Site

Mask = NDArray[np.bool_]
Codes = NDArray[np.int32]
Names = tuple[str, ...]
"""What a log calls one gateway or device: nothing, or a name, an id and an EUI."""
Key = TypeVar("Key", bound=Hashable)

LEVELS = ("path_loss_db", "rsrp_dbm", "rssi_dbm", "signal_dbm")
RELAYED = "passed on by a relay"
UNREADABLE = np.inf
"""Stands for a value that is there but makes no sense, where NaN would mean that a default applies."""
DAY_S = 86_400
EARLIEST_S, _LATEST_S = 946_684_800, 4_102_444_800
"""The years 2000 and 2100."""
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?")


@dataclass(frozen=True)
class LogContext:
    """What a reader needs to know of the plan and the job."""

    sites: Sequence[Site] = ()
    direction: str | None = None
    devices: Sequence[Names] = ()
    """The rows of log.devices."""
    is_lora: bool = True
    needs_places: bool = True


@dataclass(frozen=True, eq=False)
class Receptions:
    """Columns with a row for each time that a gateway's antenna heard a packet, or is said to have missed it."""

    source: str
    values: dict[str, NDArray]
    """Those of gateway and device index the lists below. Rows that differ in packet_id are of different packets: it is
    NaN where time and counter tell them apart, and a negative row number where nothing does."""
    gateways: list[Names]
    devices: list[Names]
    has_places: bool = True
    dropped: Counter[str] = field(default_factory=Counter)
    """What never became a reception."""
    mapped: frozenset[str] = frozenset()
    """The lines of [tables.columns] that fit it."""
    format: str = "a table"
    direction: str | None = None
    """None unless the log itself says."""
    server: str | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def empty(cls, source: str, dropped: Counter[str]) -> "Receptions":
        return cls(source, dict.fromkeys(("gateway", "device"), np.empty(0, np.int32)), [], [], dropped=dropped)

    def __len__(self) -> int:
        return len(self.values["gateway"])

    def __getitem__(self, key: str) -> NDArray:
        """A column that the log lacks is NaN, and takes no memory."""
        return self.values[key] if key in self.values else np.broadcast_to(np.float32("nan"), len(self))

    def with_values(self, **values: NDArray) -> "Receptions":
        return replace(self, values=self.values | values)


def joined(source: str, parts: Iterable[Receptions]) -> Receptions:
    """One log from its files, or from the parts in which a long file was read."""
    kept: list[Receptions] = []
    gateways: dict[Names, int] = {}
    devices: dict[Names, int] = {}
    count = numbered = 0
    for part in parts:
        if (count := count + len(part)) > MAX_LOG_RECEPTIONS:
            raise InputError(
                f"{source} holds more than the limit of {MAX_LOG_RECEPTIONS:,} receptions. Give a shorter period."
            )
        values = {key: column for key, column in part.values.items() if key in LEVELS or not np.isnan(column).all()}
        for key, own, known in (("gateway", part.gateways, gateways), ("device", part.devices, devices)):
            values[key] = np.array([known.setdefault(names, len(known)) for names in own], np.int32)[part[key]]
        if (part["packet_id"] < 0).any():
            values["packet_id"] = part["packet_id"] - numbered * (part["packet_id"] < 0)
            numbered = -np.nanmin(values["packet_id"])
        kept.append(replace(part, values=values))
    dropped = sum((part.dropped for part in kept), Counter[str]())
    if not count:
        raise InputError(f"{no_usable_row(source, dropped)} Export the uplinks.")
    kept = [part for part in kept if len(part)]
    first = kept[0]
    for part in kept:
        if part.has_places != first.has_places or (part.direction or "uplink") != (first.direction or "uplink"):
            raise InputError(f"{first.source} and {part.source} are different kinds of log. Give them one at a time.")
    values = {}
    for key in {key for part in kept for key in part.values} - {"gateway"}:
        values[key] = np.concatenate([part[key] for part in kept])
        for part in kept:  # so that the log is never in memory twice
            part.values.pop(key, None)
    return replace(
        first,
        source=source,
        values=values | {"gateway": np.concatenate([part["gateway"] for part in kept])},
        gateways=list(gateways),
        devices=list(devices),
        dropped=dropped,
        mapped=frozenset().union(*(part.mapped for part in kept)),
        notes=tuple(dict.fromkeys(note for part in kept for note in part.notes)),
    )


def coded(keys: Iterable[Key]) -> tuple[Codes, list[Key]]:
    """Each key's index among the distinct ones, and those."""
    known: dict[Key, int] = {}
    return np.array([known.setdefault(key, len(known)) for key in keys], np.int32), list(known)


def group_medians(values: NDArray, group: NDArray, count: int) -> Floats:
    """For each of the groups 0 to count − 1, the median of its values that are not NaN."""
    if not np.isfinite(values).any():
        return np.full(count, np.nan)
    import pandas as pd

    return pd.Series(values).groupby(group).median().reindex(range(count)).to_numpy(float, copy=True)


def fingerprints(texts: Iterable[str]) -> Floats:
    """Numbers that are equal for equal ids, and NaN for an empty one."""
    return np.array([hash(text) % 2**52 if text else math.nan for text in texts], float)


def no_usable_row(source: str, dropped: Counter[str]) -> str:
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in dropped.most_common())
    return f"{source} has no usable row ({reasons or 'it is empty'})."


def number(value: Any) -> float:
    """Protobuf's JSON, and many decoders, write numbers as text."""
    if value is None or isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def kilohertz(bandwidths: NDArray) -> NDArray:
    """Servers give bandwidths in Hz or in kHz under one name. LoRa's run from 7.8 to 1,625 kHz."""
    return np.where(bandwidths > 2000, bandwidths / 1000, np.where(bandwidths > 0, bandwidths, np.nan))


def times_s(texts: Sequence[str]) -> Floats:
    """Seconds since 1970, in UTC unless a zone is given. A time with no date counts from midnight."""
    seconds = np.array([_time_s(text) for text in texts], float)
    written = [text for text, is_read in zip(texts, np.isfinite(seconds).tolist(), strict=True) if text and not is_read]
    if 2 * len(written) > len(texts) and re.search(r"\d", written[0]):
        return _local_times_s(texts, written[0])
    return seconds


def _time_s(text: str) -> float:
    if text[4:5] == "-":
        try:
            time = datetime.fromisoformat(text.removesuffix(" UTC"))
        except ValueError:
            return math.nan
        seconds = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    elif clock := _TIME_OF_DAY.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
    else:
        seconds = number(text or None)
        while _LATEST_S < seconds < 1e19:  # in ms, µs or ns
            seconds /= 1000
    return seconds if EARLIEST_S < seconds < _LATEST_S else math.nan


def _local_times_s(texts: Sequence[str], example: str) -> Floats:
    """Of the day first and the month first, the one that reads more of them, or else spans less time."""
    if not re.search(r"\d\D+\d+\D+\d", example):
        return np.full(len(texts), np.nan)
    import warnings

    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    readings = []
    for day_first in (True, False):
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, OverflowError):
            form = guess_datetime_format(example, dayfirst=day_first) or "mixed"
            times = pd.to_datetime(list(texts), format=form, dayfirst=day_first, utc=True, errors="coerce")
            seconds = (times - pd.Timestamp(0, tz=UTC)).total_seconds().to_numpy()
            if (is_read := (seconds > EARLIEST_S) & (seconds < _LATEST_S)).any():
                readings.append(((-is_read.sum(), np.ptp(seconds[is_read])), np.where(is_read, seconds, np.nan)))
    return min(readings, key=lambda reading: reading[0])[1] if readings else np.full(len(texts), np.nan)
