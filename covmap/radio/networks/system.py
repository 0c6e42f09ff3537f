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
    server: str = "things-stack"
    coverage_level: int | None = None

    @classmethod
    def from_preset(cls, name: str, changes: Mapping[str, Any]) -> "RadioSystem":
        """`changes` has plan keys such as 'gateway.height_m'."""
        preset = preset_named(name)
        values = {key: figure.value for key, figure in preset.figures.items()} | dict(changes)
        spreading_factor, bandwidth_khz = (values.get("radio.spreading_factor"), values.get("radio.bandwidth_khz"))
        window, server_eirp_dbm = values.get("radio.downlink_window"), None
        server, snr_limit_db = values.get("radio.server", cls.server), None
        if preset.is_lora:
            if "gateway.power_dbm" not in values:
                prefix = "" if server == cls.server else f"{server}_"
                server_eirp_dbm = values["gateway.power_dbm"] = preset.get(f"region.{prefix}{window}_eirp_dbm")
            if "gateway.sensitivity_dbm" not in values:
                snr_limit_db = lora.snr_limit_db(values["radio.spreading_factor"], values["radio.bandwidth_khz"])
            gateway_dbm, device_dbm = _sensitivities_dbm(
                preset, values["radio.spreading_factor"], values["radio.bandwidth_khz"], window
            )
            values.setdefault("gateway.sensitivity_dbm", gateway_dbm)
            values.setdefault("device.sensitivity_dbm", device_dbm)
        elif spreading_factor or bandwidth_khz or window or "radio.server" in values:
            raise InputError(
                f"spreading_factor, bandwidth_khz, downlink_window and server are for LoRa; remove them for '{name}'."
            )
        if (level := values.get("radio.coverage_level")) is not None:
            if preset.is_lora:
                raise InputError(f"radio.coverage_level is for NB-IoT; remove it for '{name}'.")
            if "gateway.sensitivity_dbm" in changes:
                raise InputError("radio.coverage_level sets gateway.sensitivity_dbm. Give one or the other.")
            values["gateway.sensitivity_dbm"] = nbiot.sensitivity_dbm(level)
        if values.get("device.depth_m") or (
            values.get("device.building") == "pit" and "device.height_m" not in changes
        ):
            values["device.height_m"] = BURIED_HEIGHT_M
        gateway, device = (Station(*(values[f"{end}.{key}"] for key in _STATION_KEYS)) for end in ("gateway", "device"))
        frequency_mhz, fade_margin_db = float(values["radio.frequency_mhz"]), values["radio.fade_margin_db"]
        link, gateway = (
            values["radio.link"],
            replace(gateway, server_eirp_dbm=server_eirp_dbm, snr_limit_db=snr_limit_db),
        )
        modem = spreading_factor, bandwidth_khz
        return cls(preset, frequency_mhz, fade_margin_db, link, *modem, gateway, device, window, server, level)

    def budget(self, gateway: Station | None = None) -> Budget:
        return Budget(gateway or self.gateway, self.device, self.fade_margin_db, self.link)

    def budgets_by_rate(self, gateway: Station) -> dict[int, Budget]:
        """At each spreading factor of the region, or each coverage level of NB-IoT, from the fastest.

        A sensitivity that the user gave holds at the plan's own rate, and moves with the tables.
        """
        if self.spreading_factor is None or self.bandwidth_khz is None:
            level = self.coverage_level
            planned_dbm = self.preset.get("gateway.sensitivity_dbm") if level is None else nbiot.sensitivity_dbm(level)
            link = "uplink" if self.link == "uplink" else "both"  # the level is set by the uplink's repetitions
            return {
                level: Budget(
                    _deafer(gateway, nbiot.sensitivity_dbm(level) - planned_dbm), self.device, self.fade_margin_db, link
                )
                for level in range(len(nbiot.LEVEL_COUPLING_LOSSES_DB))
            }
        highest = max(self.spreading_factor, self.preset.get("region.highest_spreading_factor"))
        planned = _sensitivities_dbm(self.preset, self.spreading_factor, self.bandwidth_khz, self.downlink_window)
        budgets = {}
        for factor in range(lora.SPREADING_FACTORS[0], highest + 1):
            tabled = _sensitivities_dbm(self.preset, factor, self.bandwidth_khz, self.downlink_window)
            gateway_end = _deafer(gateway, tabled[0] - planned[0])
            if gateway.snr_limit_db is not None:
                gateway_end = replace(gateway_end, snr_limit_db=lora.snr_limit_db(factor, self.bandwidth_khz))
            device_end = _deafer(self.device, tabled[1] - planned[1])
            budgets[factor] = Budget(gateway_end, device_end, self.fade_margin_db, self.link)
        return budgets

    def max_loss_by_spreading_factor_db(self, gateway: Station) -> dict[int, float]:
        """Empty for NB-IoT."""
        budgets = self.budgets_by_rate(gateway) if self.preset.is_lora else {}
        return {factor: budget.max_loss_db for factor, budget in budgets.items()}

    @property
    def no_rate(self) -> int:
        return 0 if self.preset.is_lora else nbiot.NO_LEVEL

    def rate_needed(self, gateway: Station, loss_db: Values) -> NDArray[np.uint8]:
        """The lowest spreading factor or level whose budget covers each loss; `no_rate` if none does."""
        rates = np.full(np.shape(loss_db), self.no_rate, np.uint8)
        for rate, budget in reversed(self.budgets_by_rate(gateway).items()):
            rates[loss_db <= budget.max_loss_db] = rate
        return rates

    def noise_floor_dbm(self, gateway: Station) -> float:
        """In 125 kHz. Where it is not known, it is as much above the usual as the gateway's sensitivity is."""
        if gateway.noise_floor_dbm is not None:
            return gateway.noise_floor_dbm
        if self.spreading_factor is None or self.bandwidth_khz is None:
            return lora.NOISE_FLOOR_DBM
        tabled_dbm = lora.gateway_sensitivity_dbm(self.spreading_factor, self.bandwidth_khz)
        return lora.NOISE_FLOOR_DBM + gateway.sensitivity_dbm - tabled_dbm

    def reply_rates(self, spreading_factor: int) -> list[tuple[int, int]]:
        """The spreading factor and bandwidth in kHz of both LoRaWAN receive windows after such an uplink."""
        return [_reply_rate(self.preset, spreading_factor, self.bandwidth_khz or 125, each) for each in ("rx1", "rx2")]

    def region_warnings(self, gateways: Mapping[str, Station]) -> list[str]:
        """Where the plan asks for what the preset's region does not allow."""
        preset, title = self.preset, self.preset.title
        if not preset.is_lora:
            noisy = [name for name, gateway in gateways.items() if gateway.noise_floor_dbm is not None]
            return [f"noise_floor_dbm is for LoRa, and has no effect at {listing(noisy)}. Set sensitivity_dbm."] * bool(
                noisy
            )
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


def _deafer(station: Station, by_db: float) -> Station:
    return replace(station, sensitivity_dbm=station.sensitivity_dbm + by_db)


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
