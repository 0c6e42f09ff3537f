"""A device's traffic: the rate at which it sends, its time on air and its battery."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog
from covmap.plan.schema import Plan
from covmap.plan.sections.radio import TrafficKeys
from covmap.radio.networks import energy, lora
from covmap.radio.networks.energy import State
from covmap.radio.networks.system import RadioSystem

DAY_S = 86_400
_MOST_LORAWAN_BYTES = 242
_DOWNLINK_BYTES = 10
_READING_S = 1.0
_RATED_YEARS = 10
_TOO_OFTEN = "Some sensors that report this often would be on the air for longer than the rules allow."
_TOO_LONG = "For some sensors, messages of this size are longer than the network allows."
_TOO_SELDOM = "Some devices listen too seldom for the commands that they are to get."
# Each key's default, and what is said when it stands in for the user's figure.
_DEVICE = {
    "battery_mah": (2400.0, "A battery of {:,.0f} mAh is assumed."),
    "usable_fraction": (0.8, "It is assumed that {:.0%} of the battery's charge can be used."),
    "self_discharge_fraction": (0.02, "The battery is assumed to lose {:.0%} a year by itself."),
    "sleep_ma": (0.015, "A sleeping sensor is assumed to draw {:g} mA."),
    "reading_mas": (10.0, "Each reading is assumed to take {:g} mA for a second."),
}
_TRAFFIC = {
    "interval_min": "A message every {:g} minutes is assumed.",
    "payload_bytes": "Messages of {} bytes are assumed.",
}


@dataclass(frozen=True)
class Rate:
    number: int
    """A spreading factor, or an NB-IoT coverage level."""
    name: str
    airtime_s: float
    downlink_s: float
    """The gateway's time on air for one downlink; 0 for NB-IoT, whose cell is the operator's."""
    battery_years: float


@dataclass(frozen=True)
class Traffic:
    keys: TrafficKeys
    radio: RadioSystem
    type_name: str | None
    downlinks_a_day: float
    is_class_c: bool
    rates: tuple[Rate, ...]
    """From the fastest. All of a plan's devices have the same ones."""
    battery_mah: float
    assumed: tuple[str, ...]

    @classmethod
    def of(cls, plan: Plan, radio: RadioSystem) -> "Traffic | None":
        """For a plan with one device. None unless it has [traffic]."""
        if (keys := plan.traffic) is None:
            return None
        given, is_lora, is_class_c = plan.device.given(), radio.preset.is_lora, plan.device.device_class == "C"
        device, downlinks = (
            {key: given.get(key, usual) for key, (usual, _) in _DEVICE.items()},
            plan.device.downlinks_a_day or 0,
        )
        send_ma = plan.device.send_ma or (
            energy.lora_send_ma(radio.device.power_dbm) if is_lora else energy.NBIOT_SEND_MA
        )
        device["sleep_ma"] += is_class_c * (energy.LORA_RECEIVE_MA if is_lora else energy.NBIOT_IDLE_MA)
        battery = [device[key] for key in ("sleep_ma", "battery_mah", "usable_fraction", "self_discharge_fraction")]
        interval_s, rates = _interval_s(keys, downlinks), []
        for number, name, airtime_s, downlink_s, listening in _rates(radio, keys, interval_s, is_class_c):
            states = [State(_READING_S, device["reading_mas"] / _READING_S), State(airtime_s, send_ma), *listening]
            states.append(State(downlink_s * downlinks * interval_s / DAY_S, energy.LORA_RECEIVE_MA))
            rates.append(Rate(number, name, airtime_s, downlink_s, energy.battery_years(states, interval_s, *battery)))

        assumed = [
            text.format(getattr(keys, key)) for key, text in _TRAFFIC.items() if key not in keys.model_fields_set
        ]
        assumed += [text.format(default) for key, (default, text) in _DEVICE.items() if key not in given]
        if not plan.device.send_ma:
            assumed.append(f"The radio is assumed to draw {send_ma:.0f} mA while it sends.")
        if downlinks:
            assumed.append(f"Each downlink is assumed to carry {_DOWNLINK_BYTES} bytes, and to get a message in reply.")
        if not is_lora:
            assumed.append("The NB-IoT modem's times awake are assumed. The operator can change them greatly.")
        elif keys.adr:
            assumed.append("Each sensor is assumed to send once, at full power and the rate that ADR sets.")
        figures = downlinks, is_class_c, tuple(rates), device["battery_mah"], tuple(assumed)
        return cls(keys, radio, plan.device.type, *figures)

    @property
    def interval_s(self) -> float:
        """The mean time from one uplink to the next, with the replies to downlinks."""
        return _interval_s(self.keys, self.downlinks_a_day)

    @property
    def downlink_window(self) -> str | None:
        return "rx2" if self.is_class_c else self.radio.downlink_window

    @property
    def years(self) -> NDArray[np.float64]:
        """The battery's life by place in `rates`, and then NaN for no link."""
        return np.array([*(rate.battery_years for rate in self.rates), np.nan])

    def rate_used(self, needed: NDArray[np.uint8], snr_db: NDArray) -> NDArray[np.uint8]:
        """The place in `rates` for links that need those rates and have those best SNRs; len(rates) with no link."""
        radio, count = self.radio, len(self.rates)
        places = np.full(256, count, np.uint8)
        places[[rate.number for rate in self.rates]] = np.arange(count)
        if not (radio.spreading_factor and radio.bandwidth_khz):
            return places[needed]
        if not self.keys.adr:
            places[1 : radio.spreading_factor] = 0
            return places[needed]
        rule, used = lora.ADR_RULES[radio.server], np.zeros(needed.shape, np.uint8)
        for rate in self.rates[:-1]:
            used += snr_db < rule.least_snr_db(rate.number, radio.bandwidth_khz)
        return np.where(places[needed] < count, used, np.uint8(count))

    def warn_of_limits(self, used: NDArray[np.uint8], warnings: WarningLog) -> None:
        """Of the rules that these devices break, at those places in `rates`."""
        rates = [self.rates[place] for place in np.unique(used) if place < len(self.rates)]
        preset, interval_s = self.radio.preset, self.interval_s
        duty, dwell_s = preset.get("region.duty_cycle"), preset.get("region.dwell_s")
        of_type = f" of type '{self.type_name}'" if self.type_name else ""
        interval_key = "its interval_min" if self.type_name else "traffic.interval_min"
        if over := [rate for rate in rates if rate.airtime_s > (duty or 1) * interval_s]:
            most = f"the {duty:.0%} duty cycle of {preset.title}" if duty else "the time between messages"
            reports = DAY_S * (duty or 1) / over[-1].airtime_s - self.downlinks_a_day
            remedy = (
                f"Raise {interval_key} to {np.ceil(14_400 / reports) / 10:g}"
                if reports > 0
                else "Lower downlinks_a_day"
            )
            message = (
                f"At {_names(over)} a device{of_type} exceeds {most}: it is on air up to "
                f"{over[-1].airtime_s / interval_s:.1%} of the time. {remedy}, or send fewer bytes."
            )
            warnings.warn("duty-cycle", message, _TOO_OFTEN)
        if over := [rate for rate in rates if dwell_s and rate.airtime_s > dwell_s]:
            lifted = preset.get("region.dwell_may_be_lifted")
            message = (
                f"At {_names(over)} a message{of_type} lasts up to {over[-1].airtime_s * 1000:,.0f} ms, over the dwell "
                f"time of {dwell_s * 1000:g} ms in {preset.title}{', unless the network lifts it' if lifted else ''}. "
                "Send fewer bytes, or bring a gateway nearer."
            )
            warnings.warn("dwell-time", message, _TOO_LONG)
        most_bytes = preset.get("region.most_payload_bytes") or {}
        if over := [rate for rate in rates if self.keys.payload_bytes > most_bytes.get(rate.number, np.inf)]:
            message = (
                f"{self.keys.payload_bytes} bytes do not fit a message{of_type} at {_names(over)}: "
                f"{over[-1].name} carries {most_bytes[over[-1].number]} in {preset.title}."
            )
            warnings.warn("payload-too-long", message, _TOO_LONG)
        if not self.is_class_c and self.downlinks_a_day > (reports := 1440 / self.keys.interval_min):
            message = (
                f"A device{of_type} listens only after each of its {reports:.3g} messages a day, and is to get "
                f'{self.downlinks_a_day:g} downlinks. Lower {interval_key}, or set device_class = "C".'
            )
            warnings.warn("downlinks-exceed-uplinks", message, _TOO_SELDOM)
        if self.downlinks_a_day and self.radio.link == "uplink":
            message = f'A device{of_type} is to get downlinks, but only its uplink is checked. Set link = "both".'
            warnings.warn("downlink-unchecked", message)
        if rates and rates[0].battery_years > _RATED_YEARS:
            warnings.note(
                "battery-shelf-life",
                f"A battery life over {_RATED_YEARS} years may outlast the battery's rated shelf life.",
            )


def _interval_s(keys: TrafficKeys, downlinks_a_day: float) -> float:
    return keys.interval_min * 60 / (1 + downlinks_a_day * keys.interval_min / 1440)


def _names(rates: list[Rate]) -> str:
    return ", ".join(rate.name for rate in rates)


def _rates(
    radio: RadioSystem, keys: TrafficKeys, interval_s: float, is_class_c: bool
) -> Iterator[tuple[int, str, float, float, list[State]]]:
    """Each rate's number and name, the times on air of an uplink and a downlink, and the listening after an uplink."""
    size = keys.payload_bytes
    if not (radio.spreading_factor and radio.bandwidth_khz):
        for level in range(len(energy.NBIOT_REPETITIONS)):
            yield (
                level,
                f"level {level}",
                energy.nbiot_airtime_s(level, size),
                0,
                energy.nbiot_listening(level, interval_s),
            )
        return
    if size > _MOST_LORAWAN_BYTES:
        raise InputError(f"payload_bytes is {size}, and a LoRaWAN message holds {_MOST_LORAWAN_BYTES} at most.")
    for factor in radio.budgets_by_rate(radio.gateway) if keys.adr else [radio.spreading_factor]:
        windows = radio.reply_rates(factor)
        downlink_s = energy.lora_airtime_s(*windows[is_class_c or radio.downlink_window == "rx2"], _DOWNLINK_BYTES)
        airtime_s = energy.lora_airtime_s(factor, radio.bandwidth_khz, size)
        yield factor, f"SF{factor}", airtime_s, downlink_s, energy.lora_listening(*windows)
