"""LoRa modems: sensitivity, bit rate and time on air.

SF is `spreading_factor`, 7 to 12; BW is `bandwidth_khz`; and n is `coded_bits`, 5 to 8, for the coding rate 4/n.
"""

import math
from typing import NamedTuple

SPREADING_FACTORS = (7, 8, 9, 10, 11, 12)
BANDWIDTHS_KHZ = (125, 250, 500)

GATEWAY_SOURCE = "Semtech SX1301 at 125 kHz, as in Soy 2023, Table 2; 3 dB worse per doubling of bandwidth"
_GATEWAY_125_KHZ_DBM = (-126.5, -129.0, -131.5, -134.0, -136.5, -139.5)

DEVICE_SOURCE = "Semtech SX1276, 862-1020 MHz, from public quotations of its datasheet"
_DEVICE_DBM = {
    125: (-123.0, -126.0, -129.0, -132.0, -133.0, -136.0),
    250: (-120.0, -123.0, -125.0, -128.0, -130.0, -133.0),
    500: (-116.0, -119.0, -122.0, -125.0, -128.0, -130.0),
}


NOISE_FLOOR_DBM = -119.5
"""In 125 kHz, of a gateway with the tabled sensitivity: that at SF12 less its SNR limit."""
BEST_OF_20_DB = 2.0
"""How far the best SNR of 20 uplinks, which ADR goes by, is assumed to lie above their median."""


class AdrRule(NamedTuple):
    """A server moves a device up one rate for each step by which its SNR exceeds the SNR limit and the margin."""

    margin_db: float
    step_db: float

    def least_snr_db(self, spreading_factor: int, bandwidth_khz: int) -> float:
        """The median SNR in 125 kHz from which a device that joined at a slower rate is moved up to this one."""
        return snr_limit_db(spreading_factor + 1, bandwidth_khz) + self.margin_db + self.step_db - BEST_OF_20_DB


ADR_RULES = {"things-stack": AdrRule(15.0, 2.5), "chirpstack": AdrRule(10.0, 3.0)}
"""Their defaults, from pkg/networkserver/mac/adr.go and chirpstack/src/adr/default.rs."""


def snr_limit_db(spreading_factor: int, bandwidth_khz: int = 125) -> float:
    """The lowest SNR that is decoded, against the noise in 125 kHz: −7.5 dB at SF7, and 2.5 dB less for each step."""
    return -2.5 * (spreading_factor - 4) + 3.0 * math.log2(bandwidth_khz / 125)


def gateway_sensitivity_dbm(spreading_factor: int, bandwidth_khz: int) -> float:
    """The weakest signal in dBm that an SX1301 gateway decodes. Noise grows with the bandwidth, so

        S = S(SF at 125 kHz) + 3·log2(BW/125 kHz)

    Source of the table: Semtech's datasheet; second-hand, from Soy 2023, Table 2, doi:10.3390/s23218859.
    """
    noise_rise_db = 3.0 * math.log2(bandwidth_khz / 125)
    return _GATEWAY_125_KHZ_DBM[SPREADING_FACTORS.index(spreading_factor)] + noise_rise_db


def device_sensitivity_dbm(spreading_factor: int, bandwidth_khz: int) -> float:
    """The weakest signal in dBm that an SX1276 decodes at 862-1020 MHz. Source: its datasheet, second-hand."""
    return _DEVICE_DBM[bandwidth_khz][SPREADING_FACTORS.index(spreading_factor)]


def bit_rate_bps(spreading_factor: int, bandwidth_khz: float, coded_bits: int = 5) -> float:
    """The rate in bit/s after coding, with no allowance for preamble, header or duty cycle.

        R = SF·BW/2^SF·4/n, with BW in Hz

    Source: Hawwa 2023 (thesis, Birzeit University), eq. 3.4.
    """
    return spreading_factor * bandwidth_khz * 1000 / 2**spreading_factor * 4 / coded_bits


def time_on_air_ms(spreading_factor: int, bandwidth_khz: float, coded_bits: int, payload_bytes: int) -> float:
    """The length in ms of a LoRaWAN uplink: 8 symbols of preamble, an explicit header and a CRC.

        T = (12.25 + 8 + n·max(⌈(8·PL − 4·SF + 44)/(4·(SF − 2·DE))⌉, 0))·2^SF/BW, with BW in kHz

    PL is `payload_bytes`, all the bytes on air, LoRaWAN's own included. DE is 1 for symbols over 16 ms, else 0.

    Source: Semtech's formula for the SX1276, second-hand.
    """
    symbol_ms = 2**spreading_factor / bandwidth_khz
    bits_per_symbol = spreading_factor - 2 * (symbol_ms > 16)  # slow symbols carry less, against drift
    blocks = math.ceil((8 * payload_bytes - 4 * spreading_factor + 44) / (4 * bits_per_symbol))
    return (12.25 + 8 + max(blocks, 0) * coded_bits) * symbol_ms
