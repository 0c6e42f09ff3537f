"""Radio presets as data. Every figure stands with its source; a new preset is one entry here.

Keys are plan keys, but for `region.*`, which describe the band and which a plan cannot change.
LoRa presets name no sensitivity, since it follows the spreading factor (see `lora.py`), and no gateway
power, since the network server sets the EIRP.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from covmap.errors import InputError, suggest


class Cited(NamedTuple):
    value: Any
    source: str


@dataclass(frozen=True)
class Preset:
    title: str
    source: str
    figures: Mapping[str, Cited]

    def get(self, key: str) -> Any:
        """A figure's value, or None where this preset has no such thing."""
        return self.figures[key].value if key in self.figures else None

    @property
    def is_lora(self) -> bool:
        return "radio.spreading_factor" in self.figures


_SOY = "Soy 2023, Sensors 23(21) 8859, Tables 1-3"
_REGIONS = "LoRaWAN Regional Parameters, as coded in The Things Stack (pkg/band)"
_SERVER = "what The Things Stack sends (pkg/band, pkg/gatewayserver/io)"
_CHIRPSTACK = "what ChirpStack sends (lrwn/src/region)"
_BANDS = "3GPP E-UTRA band table"
_ASSUMED = "assumed"
_AT_LIMIT = "the most that the region's EIRP allows with this antenna"

_COMMON = {
    "radio.fade_margin_db": Cited(10.0, "the low end of the 10-30 dB that Soy 2023 gives as usual"),
    "radio.link": Cited("both", "joining a network needs both directions"),
    "device.height_m": Cited(2.0, _SOY),
    "device.gain_dbi": Cited(2.0, _SOY),
    "device.loss_db": Cited(0.5, _SOY),
}
_OF_THE_SERVER = ("rx1_eirp_dbm", "rx2_eirp_dbm", "rx1_gateway_eirp_dbm")
_AS_SOY = {"radio.fade_margin_db": Cited(0.0, _SOY), "radio.link": Cited("uplink", _SOY)}


def _lora(
    title: str,
    frequency_mhz: float,
    band_mhz: tuple[float, float],
    device_eirp_dbm: float,
    device_power_dbm: Cited,
    server_eirp_dbm: tuple[float, float],
    rx2_spreading_factor: int,
    changes: Mapping[str, Cited] | None = None,
) -> Preset:
    figures = {
        **_COMMON,
        "radio.frequency_mhz": Cited(frequency_mhz, f"a round figure at the uplink channels of {_REGIONS}"),
        "radio.spreading_factor": Cited(12, _REGIONS),
        "radio.bandwidth_khz": Cited(125, _REGIONS),
        "radio.downlink_window": Cited("rx1", "the one that The Things Stack tries first"),
        "device.power_dbm": device_power_dbm,
        "gateway.height_m": Cited(10.0, f"{_ASSUMED}: a pole or a barn roof"),
        "gateway.gain_dbi": Cited(5.0, _SOY),
        "gateway.loss_db": Cited(0.5, _SOY),
        "region.band_mhz": Cited(band_mhz, _REGIONS),
        "region.highest_spreading_factor": Cited(12, _REGIONS),
        "region.device_eirp_dbm": Cited(device_eirp_dbm, _REGIONS),
        "region.gateway_eirp_dbm": Cited(device_eirp_dbm, _REGIONS),
        "region.rx1_eirp_dbm": Cited(server_eirp_dbm[0], _SERVER),
        "region.rx2_eirp_dbm": Cited(server_eirp_dbm[0], _SERVER),
        "region.chirpstack_rx1_eirp_dbm": Cited(server_eirp_dbm[1], _CHIRPSTACK),
        "region.chirpstack_rx2_eirp_dbm": Cited(server_eirp_dbm[1], _CHIRPSTACK),
        "region.rx2_spreading_factor": Cited(rx2_spreading_factor, _REGIONS),
    }
    return Preset(title, "LoRaWAN Regional Parameters", {**figures, **(changes or {})})


def _nbiot(band: int, low_mhz: float, high_mhz: float) -> Preset:
    figures = {
        **_COMMON,
        "radio.frequency_mhz": Cited((low_mhz + high_mhz) / 2, f"the middle of the uplink in the {_BANDS}"),
        "device.power_dbm": Cited(23.0, _SOY),
        "device.sensitivity_dbm": Cited(-129.0, _SOY),
        "gateway.height_m": Cited(25.0, _SOY),
        "gateway.power_dbm": Cited(35.0, f"{_ASSUMED}: one of 50 blocks of a 46 dBm carrier, boosted 6 dB"),
        "gateway.gain_dbi": Cited(18.0, _SOY),
        "gateway.loss_db": Cited(3.0, _SOY),
        "gateway.sensitivity_dbm": Cited(-125.0, _SOY),
    }
    return Preset(f"NB-IoT band {band}", "3GPP bands; Soy 2023", figures)


def _variant(title: str, preset: Preset, changes: Mapping[str, Cited]) -> Preset:
    """The paper's gateways have a power of their own, so no server's figures apply."""
    kept = {key: figure for key, figure in preset.figures.items() if not key.endswith(_OF_THE_SERVER)}
    return Preset(title, "Soy 2023, Table 2", {**kept, **changes})


_DEVICE_14_DBM = Cited(14.0, _SOY)
_DEVICE_20_DBM = Cited(20.0, "the most that a Semtech SX1276 gives")
_PAYLOADS = {"region.most_payload_bytes": Cited({9: 115, 10: 51, 11: 51, 12: 51}, _REGIONS)}
_DWELL = {"region.dwell_s": Cited(0.4, _REGIONS)}
_DWELL_AT_FIRST = {**_DWELL, **_PAYLOADS, "region.dwell_may_be_lifted": Cited(True, _REGIONS)}
_WIDE_DOWNLINK = {"region.downlink_bandwidth_khz": Cited(500, _REGIONS)}

_EU868 = _lora(
    "LoRa EU868", 868.0, (863, 870), 16.0, _DEVICE_14_DBM, (16.0, 16.0), 12,
    {
        **_PAYLOADS,
        "region.duty_cycle": Cited(0.01, f"868-868.6 MHz in {_REGIONS}"),
        "region.rx1_eirp_dbm": Cited(16.0, f"the default EIRP in {_REGIONS}"),
        "region.rx2_eirp_dbm": Cited(29.15, _SERVER),
        "region.chirpstack_rx2_eirp_dbm": Cited(29.0, _CHIRPSTACK),
        "region.rx2_duty_cycle": Cited(0.1, f"869.4-869.65 MHz in {_REGIONS}"),
        "region.rx1_gateway_eirp_dbm": Cited(16.15, f"the uplink channels, the first receive window, in {_REGIONS}"),
        "region.gateway_eirp_dbm": Cited(29.15, f"869.4-869.65 MHz, the second receive window, in {_REGIONS}"),
    },
)  # fmt: skip

PRESETS = {
    "lora-eu868": _EU868,
    "lora-eu433": _lora(
        "LoRa EU433", 433.0, (433, 435), 12.15, Cited(10.0, _AT_LIMIT), (12.15, 12.0), 12,
        {**_PAYLOADS, "region.duty_cycle": Cited(0.01, "EU_433.yml in The Things Network's frequency plans")},
    ),
    "lora-us915": _lora(
        "LoRa US915", 915.0, (902, 928), 30.0, _DEVICE_20_DBM, (28.15, 21.0), 12,
        {
            **_WIDE_DOWNLINK,
            **_DWELL,
            "radio.spreading_factor": Cited(10, _REGIONS),
            "region.highest_spreading_factor": Cited(10, _REGIONS),
            "region.gateway_eirp_dbm": Cited(36.0, "47 CFR 15.247: 30 dBm into 6 dBi"),
        },
    ),
    "lora-au915": _lora(
        "LoRa AU915", 915.0, (915, 928), 30.0, _DEVICE_20_DBM, (30.0, 30.0), 12,
        {**_WIDE_DOWNLINK, **_DWELL_AT_FIRST},
    ),
    "lora-as923": _lora(
        "LoRa AS923", 923.0, (915, 928), 16.0, _DEVICE_14_DBM, (16.0, 16.0), 10,
        {
            **_DWELL_AT_FIRST,
            "region.most_payload_bytes": Cited({9: 115, 10: 115, 11: 51, 12: 51}, _REGIONS),
            "region.duty_cycle": Cited(0.01, _REGIONS),
            "radio.spreading_factor": Cited(10, f"the slowest under the dwell-time limit in {_REGIONS}"),
        },
    ),
    "lora-in865": _lora("LoRa IN865", 865.0, (865, 867), 30.0, _DEVICE_20_DBM, (16.15, 30.0), 10, _PAYLOADS),
    "lora-cn470": _lora("LoRa CN470", 480.0, (470, 510), 19.15, Cited(17.0, _AT_LIMIT), (19.15, 19.0), 12),
    "nbiot-b3": _nbiot(3, 1710, 1785),
    "nbiot-b8": _nbiot(8, 880, 915),
    "nbiot-b20": _nbiot(20, 832, 862),
    "nbiot-b28": _nbiot(28, 703, 748),
    "soy-lora": _variant(
        "LoRa as in Soy 2023", _EU868,
        {**_AS_SOY, "gateway.height_m": Cited(5.0, _SOY), "gateway.power_dbm": Cited(20.0, _ASSUMED)},
    ),
    "soy-nbiot": _variant(
        "NB-IoT as in Soy 2023", _nbiot(8, 880, 915), {**_AS_SOY, "radio.frequency_mhz": Cited(900.0, _SOY)}
    ),
}  # fmt: skip


def preset_named(name: str) -> Preset:
    if name not in PRESETS:
        raise InputError(f"Unknown preset '{name}'. {suggest(name, PRESETS)}")
    return PRESETS[name]
