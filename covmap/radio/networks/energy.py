"""What messages cost: time on air, collisions and battery life."""

from typing import NamedTuple

import numpy as np

from covmap.radio.networks import lora
from covmap.radio.numbers import Number

LORAWAN_OVERHEAD_BYTES = 13
LORA_RECEIVE_MA = 4.6
_SX1262_MA = {14: 89.3, 20: 103.8, 22: 117.9}  # by dBm, from Semtech's SWL2001 (ral_sx126x_bsp.c)
_EMPTY_WINDOW_SYMBOLS = 12

# A Quectel BG96 and one real cell's preamble repetitions, from tudo-cni/ns3-lena-nb.
NBIOT_SEND_MA, NBIOT_IDLE_MA = 155.0, 0.81
NBIOT_REPETITIONS = (1, 8, 32)
# Assumed.
NBIOT_OVERHEAD_BYTES, NBIOT_BIT_RATE_BPS = 100, 15_000
NBIOT_RECEIVE_MA, NBIOT_RECEIVE_S, NBIOT_IDLE_S = 46.0, 0.1, 20.0

_HOURS_A_YEAR = 365 * 24


class State(NamedTuple):
    """One step of sending a message."""

    seconds: float
    current_ma: float


def lora_send_ma(power_dbm: float) -> float:
    """An SX1262's current, between the powers at which Semtech gives it. Above them it grows with the power."""
    highest_dbm = max(_SX1262_MA)
    tabled_ma = float(np.interp(power_dbm, list(_SX1262_MA), list(_SX1262_MA.values())))
    return tabled_ma * 10 ** (max(power_dbm - highest_dbm, 0) / 10)


def lora_airtime_s(spreading_factor: int, bandwidth_khz: int, payload_bytes: int) -> float:
    """Of an uplink with that application payload, at coding rate 4/5."""
    return lora.time_on_air_ms(spreading_factor, bandwidth_khz, 5, payload_bytes + LORAWAN_OVERHEAD_BYTES) / 1000


def lora_listening(*windows: tuple[int, int]) -> list[State]:
    """Receive windows, each of a spreading factor and bandwidth in kHz, in which no reply comes."""
    return [State(_EMPTY_WINDOW_SYMBOLS * 2**factor / khz / 1000, LORA_RECEIVE_MA) for factor, khz in windows]


def nbiot_airtime_s(level: int, payload_bytes: int) -> float:
    """Of a report, with the signalling that sets up its connection."""
    return NBIOT_REPETITIONS[level] * 8 * (payload_bytes + NBIOT_OVERHEAD_BYTES) / NBIOT_BIT_RATE_BPS


def nbiot_listening(level: int, interval_s: float) -> list[State]:
    """Finding the cell and hearing its replies, then idling until the modem may sleep or must send again."""
    receiving = State(NBIOT_REPETITIONS[level] * NBIOT_RECEIVE_S, NBIOT_RECEIVE_MA)
    return [receiving, State(min(NBIOT_IDLE_S, interval_s), NBIOT_IDLE_MA)]


def battery_years(
    message: list[State],
    interval_s: float,
    sleep_ma: float,
    capacity_mah: float,
    usable_fraction: float = 1.0,
    self_discharge_fraction: float = 0.0,
) -> float:
    """The years until the usable charge is gone. It is never more than usable_fraction / self_discharge_fraction.

        I = (Σ Iᵢ·tᵢ + I_sleep·(T − Σ tᵢ))/T,  years = u·Q/(8760 h·I + s·Q)

    Args:
        message: The states of one message, each tᵢ in s at Iᵢ in mA.
        interval_s: T, from one message to the next.
        sleep_ma: I_sleep, the whole board's.
        capacity_mah: Q, as rated.
        usable_fraction: u, the share of Q that cold and pulses leave.
        self_discharge_fraction: s, the share of Q lost in a year on the shelf.

    Source of the mean current: Casals et al. 2017, Sensors 17(10) 2364, doi:10.3390/s17102364.
    """
    awake_s = sum(state.seconds for state in message)
    charge_mas = sum(state.seconds * state.current_ma for state in message) + sleep_ma * max(interval_s - awake_s, 0)
    yearly_mah = charge_mas / interval_s * _HOURS_A_YEAR + self_discharge_fraction * capacity_mah
    return usable_fraction * capacity_mah / yearly_mah


def channel_load(devices: Number, airtime_s: Number, interval_s: Number, channels: int) -> Number:
    """G = devices·airtime/(interval·channels): the packets in the air at once, on one channel and spreading factor."""
    return devices * airtime_s / (interval_s * channels)


def collided_fraction(load: Number) -> Number:
    """1 − e^(−2G), as in pure ALOHA: any overlap on a channel and spreading factor loses both packets."""
    return -np.expm1(-2 * load)
