"""What every format of log is turned into, before any row is judged."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from covmap.radio.numbers import Floats
from covmap.tables.network.gateways import Site

LEVELS = ("path_loss_db", "rsrp_dbm", "rssi_dbm", "signal_dbm")
UNREADABLE = np.inf
"""Stands for a value that is there but makes no sense, where NaN would mean that a default applies."""


@dataclass(frozen=True)
class LogContext:
    """What a reader needs to know of the plan."""

    sites: Sequence[Site] = ()
    direction: str | None = None
    has_devices: bool = False
    is_lora: bool = True


@dataclass(frozen=True, eq=False)
class Receptions:
    source: str
    gateways: list[tuple[str, ...]]
    """Each reception's names for its gateway: none, or a name, an id and an EUI."""
    identities: list[Hashable]
    """Equal only for copies of one reception. None where the log cannot prove that."""
    values: dict[str, Floats]
    has_places: bool = True
    dropped: Counter[str] = field(default_factory=Counter)
    """What never became a reception."""
    mapped: frozenset[str] = frozenset()
    """The lines of [tables.columns] that fit it."""
    devices: Sequence[tuple[str, ...]] = ()
    """Each reception's names for its device, where they are needed."""
    format: str = "a table"
    direction: str | None = None
    """None unless the log itself says."""
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.gateways)

    def __getitem__(self, key: str) -> Floats:
        return self.values[key] if key in self.values else np.full(len(self), np.nan)


def no_usable_row(source: str, dropped: Counter[str]) -> str:
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in dropped.most_common())
    return f"{source} has no usable row ({reasons or 'it is empty'})."


def kilohertz(bandwidths: Floats) -> Floats:
    """Servers give bandwidths in Hz or in kHz under one name. LoRa's run from 7.8 to 1,625 kHz."""
    return np.where(bandwidths > 2000, bandwidths / 1000, np.where(bandwidths > 0, bandwidths, np.nan))
