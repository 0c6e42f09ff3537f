"""A plan's [traffic] as it falls on one device: the rate that its link needs, its time on air and its battery."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog
from covmap.plan.schema import Plan
from covmap.plan.sections.radio import TrafficKeys
from covmap.radio.networks import energy
from covmap.radio.networks.energy import State
from covmap.radio.networks.system import RadioSystem

_MOST_LORAWAN_BYTES = 242
_READING_S = 1.0
_RATED_YEARS = 10
_TOO_OFTEN = "Some sensors that report this often would be on the air for longer than the rules allow."
_TOO_LONG = "For some sensors, messages of this size are longer than the network allows."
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
    battery_years: float


@dataclass(frozen=True)
class Traffic:
    keys: TrafficKeys
    radio: RadioSystem
    rates: tuple[Rate, ...]
    """From the fastest."""
    battery_mah: float
    assumed: tuple[str, ...]

    @classmethod
    def of(cls, plan: Plan, radio: RadioSystem) -> "Traffic | None":
        """None unless the plan has [traffic]."""
        if (keys := plan.traffic) is None:
            return None
        given, interval_s = plan.device.given(), keys.interval_min * 60
        device = {key: given.get(key, default) for key, (default, _) in _DEVICE.items()}
        usual_ma = energy.lora_send_ma(radio.device.power_dbm) if radio.preset.is_lora else energy.NBIOT_SEND_MA
        send_ma = plan.device.send_ma or usual_ma
        battery = [device[key] for key in ("sleep_ma", "battery_mah", "usable_fraction", "self_discharge_fraction")]
        rates = []
        for number, name, airtime_s, listening in _rates(radio, keys):
            states = [State(_READING_S, device["reading_mas"] / _READING_S), State(airtime_s, send_ma), *listening]
            rates.append(Rate(number, name, airtime_s, energy.battery_years(states, interval_s, *battery)))

        assumed = [
            text.format(getattr(keys, key)) for key, text in _TRAFFIC.items() if key not in keys.model_fields_set
        ]
        assumed += [text.format(default) for key, (default, text) in _DEVICE.items() if key not in given]
        if not plan.device.send_ma:
            assumed.append(f"The radio is assumed to draw {send_ma:.0f} mA while it sends.")
        if not radio.preset.is_lora:
            assumed.append("The NB-IoT modem's times awake are assumed. The operator can change them greatly.")
        elif keys.adr:
            assumed.append("Each sensor is assumed to send once, at full power and the fastest rate that it can.")
        return cls(keys, radio, tuple(rates), device["battery_mah"], tuple(assumed))

    def rate_used(self, needed: NDArray[np.integer]) -> NDArray[np.intp]:
        """The place in `rates` for links that need those spreading factors or levels; len(rates) with no link."""
        places = np.full(256, len(self.rates))
        for place, rate in enumerate(self.rates):
            places[rate.number] = place
        if self.radio.spreading_factor and not self.keys.adr:
            places[1 : self.radio.spreading_factor] = 0
        return places[needed]

    def battery_years(self, needed: NDArray[np.integer]) -> NDArray[np.float64]:
        """For links that need those spreading factors or levels; NaN with no link."""
        years = np.array([*(rate.battery_years for rate in self.rates), np.nan])
        return years[self.rate_used(np.arange(256))][needed]

    def warn_of_limits(self, used: NDArray[np.intp], warnings: WarningLog) -> None:
        """Of the region's rules that devices break, at those places in `rates`."""
        rates = [self.rates[place] for place in np.unique(used) if place < len(self.rates)]
        preset, interval_s = self.radio.preset, self.keys.interval_min * 60
        duty, dwell_s = preset.get("region.duty_cycle"), preset.get("region.dwell_s")
        if over := [rate for rate in rates if rate.airtime_s > (duty or 1) * interval_s]:
            most = f"the {duty:.0%} duty cycle of {preset.title}" if duty else "the time between messages"
            message = (
                f"At {_names(over)} a device exceeds {most}: it is on air up to {over[-1].airtime_s / interval_s:.1%} "
                f"of the time. Raise traffic.interval_min to {np.ceil(over[-1].airtime_s / (duty or 1) / 6) / 10:g}, "
                "or send fewer bytes."
            )
            warnings.warn("duty-cycle", message, _TOO_OFTEN)
        if over := [rate for rate in rates if dwell_s and rate.airtime_s > dwell_s]:
            lifted = preset.get("region.dwell_may_be_lifted")
            message = (
                f"At {_names(over)} a message lasts up to {over[-1].airtime_s * 1000:,.0f} ms, over the dwell time of "
                f"{dwell_s * 1000:g} ms in {preset.title}{', unless the network lifts it' if lifted else ''}. "
                "Send fewer bytes, or bring a gateway nearer."
            )
            warnings.warn("dwell-time", message, _TOO_LONG)
        most_bytes = preset.get("region.most_payload_bytes") or {}
        if over := [rate for rate in rates if self.keys.payload_bytes > most_bytes.get(rate.number, np.inf)]:
            message = (
                f"{self.keys.payload_bytes} bytes do not fit a message at {_names(over)}: "
                f"{over[-1].name} carries {most_bytes[over[-1].number]} in {preset.title}."
            )
            warnings.warn("payload-too-long", message, _TOO_LONG)
        if rates and rates[0].battery_years > _RATED_YEARS:
            warnings.note(
                "battery-shelf-life",
                f"A battery life over {_RATED_YEARS} years may outlast the battery's rated shelf life.",
            )


def _names(rates: list[Rate]) -> str:
    return ", ".join(rate.name for rate in rates)


def _rates(radio: RadioSystem, keys: TrafficKeys) -> list[tuple[int, str, float, list[State]]]:
    """Each rate's number, name, time on air, and listening afterwards."""
    size, interval_s = keys.payload_bytes, keys.interval_min * 60
    if not (radio.spreading_factor and radio.bandwidth_khz):
        return [
            (level, f"level {level}", energy.nbiot_airtime_s(level, size), energy.nbiot_listening(level, interval_s))
            for level in range(len(energy.NBIOT_REPETITIONS))
        ]
    if size > _MOST_LORAWAN_BYTES:
        raise InputError(f"traffic.payload_bytes is {size}, and a LoRaWAN message holds {_MOST_LORAWAN_BYTES} at most.")
    factors = radio.max_loss_by_spreading_factor_db(radio.gateway) if keys.adr else [radio.spreading_factor]
    return [
        (
            factor,
            f"SF{factor}",
            energy.lora_airtime_s(factor, radio.bandwidth_khz, size),
            energy.lora_listening(*radio.reply_rates(factor)),
        )
        for factor in factors
    ]
