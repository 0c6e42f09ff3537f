"""A radio system: a preset with the user's changes, from which each site's budget follows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, listing
from covmap.radio.absorption import BURIED_HEIGHT_M
from covmap.radio.budget import Budget, Station
from covmap.radio.networks import lora, nbiot
from covmap.radio.networks.presets import Preset, preset_named
from covmap.radio.numbers import Values

_STATION_KEYS = ("height_m", "power_dbm", "gain_dbi", "loss_db", "sensitivity_dbm")
_EIRP_ROUNDING_DB = 0.005


@dataclass(frozen=True)
class RadioSystem:
    preset: Preset
    frequency_mhz: float
    fade_margin_db: float
    link: str
    spreading_factor: int | None
    bandwidth_khz: int | None
    gateway: Station
    device: Station
    downlink_window: str | None = None
    """'rx1' or 'rx2'; None for NB-IoT."""

    @classmethod
    def from_preset(cls, name: str, changes: Mapping[str, Any]) -> "RadioSystem":
        """`changes` has plan keys such as 'gateway.height_m'."""
        preset = preset_named(name)
        values = {key: figure.value for key, figure in preset.figures.items()} | dict(changes)
        spreading_factor, bandwidth_khz = (values.get("radio.spreading_factor"), values.get("radio.bandwidth_khz"))
        window, server_eirp_dbm = values.get("radio.downlink_window"), None
        if preset.is_lora:
            if "gateway.power_dbm" not in values:
                server_eirp_dbm = values["gateway.power_dbm"] = preset.get(f"region.{window}_eirp_dbm")
            gateway_dbm, device_dbm = _sensitivities_dbm(
                preset, values["radio.spreading_factor"], values["radio.bandwidth_khz"], window
            )
            values.setdefault("gateway.sensitivity_dbm", gateway_dbm)
            values.setdefault("device.sensitivity_dbm", device_dbm)
        elif spreading_factor or bandwidth_khz or window:
            raise InputError(
                f"spreading_factor, bandwidth_khz and downlink_window are for LoRa; remove them for '{name}'."
            )
        if (level := values.get("radio.coverage_level")) is not None:
            if preset.is_lora:
                raise InputError(f"radio.coverage_level is for NB-IoT; remove it for '{name}'.")
            if "gateway.sensitivity_dbm" in changes:
                raise InputError("radio.coverage_level sets gateway.sensitivity_dbm. Give one or the other.")
            values["gateway.sensitivity_dbm"] = nbiot.LEVELS_POWER_DBM - nbiot.LEVEL_COUPLING_LOSSES_DB[level]
        if values.get("device.depth_m"):
            values["device.height_m"] = BURIED_HEIGHT_M
        gateway, device = (Station(*(values[f"{end}.{key}"] for key in _STATION_KEYS)) for end in ("gateway", "device"))
        frequency_mhz, fade_margin_db = float(values["radio.frequency_mhz"]), values["radio.fade_margin_db"]
        link, gateway = values["radio.link"], replace(gateway, server_eirp_dbm=server_eirp_dbm)
        modem = spreading_factor, bandwidth_khz
        return cls(preset, frequency_mhz, fade_margin_db, link, *modem, gateway, device, window)

    def budget(self, gateway: Station | None = None) -> Budget:
        return Budget(gateway or self.gateway, self.device, self.fade_margin_db, self.link)

    def max_loss_by_spreading_factor_db(self, gateway: Station) -> dict[int, float]:
        """The budget at each spreading factor of the region; empty for NB-IoT.

        A sensitivity that the user gave holds at the plan's spreading factor, and moves with the tables.
        """
        if self.spreading_factor is None or self.bandwidth_khz is None:
            return {}
        highest = max(self.spreading_factor, self.preset.get("region.highest_spreading_factor"))
        planned = _sensitivities_dbm(self.preset, self.spreading_factor, self.bandwidth_khz, self.downlink_window)
        max_loss_db = {}
        for factor in range(lora.SPREADING_FACTORS[0], highest + 1):
            tabled = _sensitivities_dbm(self.preset, factor, self.bandwidth_khz, self.downlink_window)
            gateway_end, device_end = (
                replace(station, sensitivity_dbm=station.sensitivity_dbm + (now - then))
                for station, now, then in zip((gateway, self.device), tabled, planned, strict=True)
            )
            max_loss_db[factor] = Budget(gateway_end, device_end, self.fade_margin_db, self.link).max_loss_db
        return max_loss_db

    def spreading_factor_needed(self, gateway: Station, loss_db: Values) -> NDArray[np.uint8]:
        """The lowest whose budget covers each loss with the fade margin; 0 if none does, and for NB-IoT."""
        factors = np.zeros(np.shape(loss_db), np.uint8)
        for factor, most_db in reversed(self.max_loss_by_spreading_factor_db(gateway).items()):
            factors[loss_db <= most_db] = factor
        return factors

    def coverage_level_needed(self, rx_power_dbm: Values) -> NDArray[np.uint8]:
        """NB-IoT's lowest level for each uplink power received; NO_LEVEL if there is none."""
        return nbiot.level_needed(self.device.power_dbm - rx_power_dbm, self.fade_margin_db)

    def reply_rates(self, spreading_factor: int) -> list[tuple[int, int]]:
        """The spreading factor and bandwidth in kHz of both LoRaWAN receive windows after such an uplink."""
        return [_reply_rate(self.preset, spreading_factor, self.bandwidth_khz or 125, each) for each in ("rx1", "rx2")]

    def region_warnings(self, gateways: Mapping[str, Station]) -> list[str]:
        """Where the plan asks for what the preset's region does not allow."""
        preset, title = self.preset, self.preset.title
        if not preset.is_lora:
            short_db = nbiot.LEVELS_POWER_DBM - self.device.power_dbm
            return [
                f"NB-IoT's coverage levels are for a device of {nbiot.LEVELS_POWER_DBM:g} dBm. This one's uplink has "
                f"{short_db:g} dB less margin at each level, which ce_level and battery life do not count."
            ] * (short_db > 0)
        low_mhz, high_mhz = preset.get("region.band_mhz")
        if not low_mhz <= self.frequency_mhz <= high_mhz:
            return [
                f"{self.frequency_mhz:g} MHz is outside {title} ({low_mhz}-{high_mhz} MHz), so its power "
                "limits were not checked. Choose your region's radio.preset."
            ]
        found = []
        highest = preset.get("region.highest_spreading_factor")
        if self.spreading_factor > highest:
            found.append(f"{title} uplinks stop at SF{highest}: no LoRaWAN device sends SF{self.spreading_factor}.")
        limit_dbm = preset.get("region.device_eirp_dbm")
        if self.device.eirp_dbm > limit_dbm + _EIRP_ROUNDING_DB:
            found.append(f"The device's EIRP of {self.device.eirp_dbm:g} dBm exceeds the {limit_dbm:g} dBm of {title}.")
        window_limit_dbm = preset.get(f"region.{self.downlink_window}_gateway_eirp_dbm")
        limit_dbm = window_limit_dbm or preset.get("region.gateway_eirp_dbm")
        loud = [
            f"{name} ({gateway.eirp_dbm:g} dBm)"
            for name, gateway in gateways.items()
            if gateway.eirp_dbm > limit_dbm + _EIRP_ROUNDING_DB
        ]
        if loud:
            found.append(
                f"The gateway's EIRP exceeds the {limit_dbm:g} dBm of {title} at {listing(loud)}."
                + ' Leave out power_dbm, or set radio.downlink_window = "rx2", which allows more.'
                * bool(window_limit_dbm)
            )
        return found


def _sensitivities_dbm(preset: Preset, factor: int, bandwidth_khz: int, window: str | None) -> tuple[float, float]:
    """The gateway's for an uplink at that data rate, and the device's for the reply."""
    return (
        lora.gateway_sensitivity_dbm(factor, bandwidth_khz),
        lora.device_sensitivity_dbm(*_reply_rate(preset, factor, bandwidth_khz, window)),
    )


def _reply_rate(preset: Preset, factor: int, bandwidth_khz: int, window: str | None) -> tuple[int, int]:
    """The spreading factor and bandwidth in kHz. RX1 follows the uplink, with no offset; RX2 is fixed."""
    wide_khz = preset.get("region.downlink_bandwidth_khz")
    if window == "rx2":
        return preset.get("region.rx2_spreading_factor"), wide_khz or 125
    if wide_khz and (factor, bandwidth_khz) == (8, 500):  # US915's DR4 and AU915's DR6 are answered at DR13
        return 7, wide_khz
    return factor, wide_khz or bandwidth_khz
