"""Radios at places: what each is, and where its antenna stands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.errors import SilentWarningLog, WarningLog
from covmap.plan.device_types import plan_for_type, with_device_keys
from covmap.plan.schema import Plan
from covmap.radio.clutter import PIT_LOSS_DB, entry_loss_db, foliage_loss_db
from covmap.radio.networks.system import RadioSystem
from covmap.radio.numbers import Floats, Selection, Values
from covmap.scene.devices.burial import heights_at_m, soil_db
from covmap.scene.devices.traffic import Traffic
from covmap.scene.radio_setup import radio_of


class Enclosure(NamedTuple):
    """The losses that the plan states around an antenna, whatever the land cover adds."""

    walls_db: Values
    foliage_db: Values
    soil_db: Values


@dataclass(frozen=True, eq=False)
class Device:
    """One kind of radio with its enclosure, traffic and battery, wherever it stands."""

    plan: Plan
    """The plan with this device alone."""
    radio: RadioSystem

    @classmethod
    def of(cls, plan: Plan, type_name: str | None = None, own_keys: Mapping[str, Any] | None = None) -> "Device":
        """Of that type, or else the map's, with a row's own keys over it."""
        alone = with_device_keys(plan_for_type(plan, type_name), own_keys or {})
        return cls(alone, radio_of(alone, SilentWarningLog()))

    @property
    def type_name(self) -> str | None:
        return self.plan.device.type

    @property
    def post_height_m(self) -> float:
        """That of its antenna where it is not buried."""
        return float(heights_at_m(self.plan, 0))

    @property
    def assumed(self) -> list[str]:
        pit = f"A meter pit is assumed to cost {PIT_LOSS_DB:g} dB. No measured figure was found, so test one."
        return [pit] * (self.plan.device.building == "pit")

    def links_like(self, other: "Device") -> bool:
        """Whether both have the same budget and enclosure, whatever their traffic."""
        return (self.radio.budget(), self.enclosure) == (other.radio.budget(), other.enclosure)

    @property
    def depth_m(self) -> float:
        return self.plan.device.depth_m or 0.0

    @property
    def min_gateways(self) -> int:
        return self.plan.area.min_gateways

    @cached_property
    def traffic(self) -> Traffic | None:
        return Traffic.of(self.plan, self.radio)

    @cached_property
    def enclosure(self) -> Enclosure:
        keys, frequency_mhz = self.plan.device, self.radio.frequency_mhz
        return Enclosure(
            entry_loss_db(keys.building, frequency_mhz),
            float(foliage_loss_db(keys.foliage_m, frequency_mhz)),
            soil_db(self.plan, frequency_mhz, self.depth_m),
        )

    def at(self, lons: Floats, lats: Floats, depths_m: Floats | None = None) -> "Devices":
        """One at each place, as deep as this one unless `depths_m` says otherwise."""
        depths_m = np.full(len(lons), self.depth_m) if depths_m is None else depths_m
        return Devices(lons, lats, heights_at_m(self.plan, depths_m), depths_m, (self,), np.zeros(len(lons), np.intp))


@dataclass(frozen=True)
class Devices:
    """A row for each radio."""

    lons: Floats
    lats: Floats
    heights_m: Floats
    """Where the path through the air starts."""
    depths_m: Floats
    """0 above ground."""
    kinds: tuple[Device, ...]
    kind: NDArray[np.intp]
    """Each row's place in `kinds`."""
    partitions: Mapping[str, Floats] = field(default_factory=dict)
    """The "walls" and "floors" on each one's path, for the indoor model."""

    def __len__(self) -> int:
        return len(self.lons)

    def where(self, chosen: Selection) -> "Devices":
        columns = {name: getattr(self, name)[chosen] for name in ("lons", "lats", "heights_m", "depths_m", "kind")}
        return replace(self, **columns, partitions={key: counts[chosen] for key, counts in self.partitions.items()})

    @property
    def type_names(self) -> NDArray[np.object_]:
        """Each row's, or "" if it has none."""
        return np.array([device.type_name or "" for device in self.kinds], object)[self.kind]

    def each(self, figure: Callable[[Device], Any]) -> NDArray:
        """A figure of each row's kind."""
        return np.array([figure(device) for device in self.kinds])[self.kind]

    def by_kind(self, work: Callable[[Device, NDArray], NDArray], values: NDArray) -> NDArray:
        """`work` done on the `values` of each kind's rows, and put back in the rows' order."""
        if len(self.kinds) == 1 or not len(self):
            return work(self.kinds[0], values)
        order = np.argsort(self.kind, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(self.kind[order])) + 1)
        return np.concatenate([work(self.kinds[self.kind[rows[0]]], values[rows]) for rows in groups])[order.argsort()]

    def battery_years(self, rate_needed: NDArray[np.uint8], snr_db: NDArray) -> Floats:
        """With links that need those rates and have those best SNRs. NaN with no link, or no traffic."""
        if not (traffics := [each.traffic for each in self.kinds if each.traffic]):
            return np.full(len(self), np.nan)
        return np.array([each.years for each in traffics])[self.kind, traffics[0].rate_used(rate_needed, snr_db)]

    def warn_of_power(self, mapped: RadioSystem, warnings: WarningLog) -> None:
        """Of the strongest of each type, unless it is the map's device, which has had its warning."""
        strongest = {each.type_name: each for each in sorted(self.kinds, key=lambda each: each.radio.device.eirp_dbm)}
        for name, device in strongest.items():
            for words in set(device.radio.region_warnings({})) - set(mapped.region_warnings({})):
                warnings.warn("over-power-limit", f"Type '{name}': {words}" if name else words)

    @property
    def enclosure(self) -> Enclosure:
        first = self.kinds[0]  # all share the soil and the band
        return Enclosure(
            self.each(lambda device: float(device.enclosure.walls_db)),
            self.each(lambda device: float(device.enclosure.foliage_db)),
            soil_db(first.plan, first.radio.frequency_mhz, self.depths_m),
        )
