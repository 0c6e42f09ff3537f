"""The plan's keys for the network and its devices: [radio], [device], [soil] and [traffic]."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from covmap.plan.key_types import Choice, Number, Section, Text, Whole
from covmap.plan.sections.stations import StationKeys

UNTYPED = "default"
"""What results call the devices that have no type, in a plan with types."""
Directions = Annotated[Literal["both", "uplink", "downlink"], Choice]
Interval = Annotated[Number, Field(ge=0.01, le=1e6)]
PayloadBytes = Annotated[int, Field(ge=0, le=1600)]


class RadioKeys(Section):
    """The network. Its preset supplies every value left out here, in [gateway] and in [device]."""

    preset: Annotated[str, Choice] = "lora-eu868"
    """The technology and region. `covmap presets` lists them."""
    frequency_mhz: Annotated[Number, Field(ge=30, le=100_000)] | None = None
    """The carrier, used for both directions. Default: the preset's."""
    spreading_factor: Annotated[Literal[7, 8, 9, 10, 11, 12], Whole] | None = None
    """For LoRa: the spreading factor at which coverage is judged. Higher reaches farther. Default: the preset's."""
    bandwidth_khz: Annotated[Literal[125, 250, 500], Whole] | None = None
    """For LoRa: the uplink's bandwidth. Default: 125."""
    coverage_level: Annotated[Literal[0, 1, 2], Whole] | None = None
    """For NB-IoT: the level at which coverage is judged, with a coupling loss of 144, 154 or 164 dB. Default: 148 dB,
    between levels 0 and 1."""
    fade_margin_db: Annotated[Number, Field(ge=0, le=60)] | None = None
    """Signal kept in reserve. A place is covered only if it has this much more than the receiver needs. Default: the
    preset's, usually 10."""
    link: Directions | None = None
    """The directions that must work. With both, the weaker decides. Default: the preset's, usually "both"."""
    downlink_window: Annotated[Literal["rx1", "rx2"], Choice] | None = None
    """For LoRaWAN: the receive window in which replies are sent. Default: "rx1"."""
    server: Annotated[Literal["things-stack", "chirpstack"], Choice] | None = None
    """For LoRaWAN: the network server, which sets the downlink's power and the rule of ADR. Default: "things-stack"."""


_DEEPEST_M = 3.0


def _in_metres(depth_m: float) -> float:
    if depth_m > _DEEPEST_M:
        raise ValueError(f"it should be at most {_DEEPEST_M:g} m. If it is in cm, write {depth_m / 100:g}")
    return depth_m


def _in_capitals(value: Any) -> Any:
    return value.strip().upper().removeprefix("CLASS").strip() if isinstance(value, str) else value


class _SharedDeviceKeys(StationKeys):
    building: Annotated[Literal["none", "greenhouse", "barn", "metal-barn", "pit"], Choice] = "none"
    """What it is in. A meter pit costs an assumed 20 dB, and with no `height_m` its antenna is at ground level."""
    foliage_m: Annotated[Number, Field(ge=0, le=10_000)] = 0.0
    """The depth of foliage right beside it."""
    depth_m: Annotated[Number, Field(ge=0), AfterValidator(_in_metres)] | None = None
    """The soil over a buried antenna, up to 3 m. With 0, the antenna is above ground at `height_m`. Default: 0."""
    battery_mah: Annotated[Number, Field(gt=0, le=1e7)] | None = None
    """The battery's rated capacity. Default: 2400, assumed."""
    usable_fraction: Annotated[Number, Field(gt=0, le=1)] | None = None
    """The share of that capacity which is left after cold and current pulses. Default: 0.8, assumed."""
    self_discharge_fraction: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The share of the capacity that the battery loses by itself in a year. Default: 0.02, assumed."""
    sleep_ma: Annotated[Number, Field(ge=0, le=1000)] | None = None
    """The whole board's current while it sleeps. Default: 0.015, assumed."""
    send_ma: Annotated[Number, Field(gt=0, le=10_000)] | None = None
    """The current while it sends. Default: that of an SX1262 at the device's power, or for NB-IoT of a BG96."""
    reading_mas: Annotated[Number, Field(ge=0, le=1e6)] | None = None
    """The charge needed to wake and read the sensor, for each message. Default: 10, assumed."""
    downlinks_a_day: Annotated[Number, Field(ge=0, le=86_400)] | None = None
    """The commands that it gets. Each costs battery and the gateway's duty cycle. Default: 0."""
    device_class: Annotated[Literal["A", "C"], BeforeValidator(_in_capitals)] | None = None
    """Class A listens only after it has sent, and Class C always, which needs mains or a solar panel. Default: "A"."""


class DeviceKeys(_SharedDeviceKeys):
    """The sensor or tracker at the far end of each link."""

    type: Text | None = None
    """The device type of the map, and of rows that name none. Default: this section as it stands."""


class DeviceTypeKeys(_SharedDeviceKeys):
    """One kind of device, as `[device_types.NAME]`. What it leaves out comes from [device] and [traffic]."""

    interval_min: Interval | None = None
    """The time from one of its messages to the next."""
    payload_bytes: PayloadBytes | None = None
    """The application's bytes in a message."""
    link: Directions | None = None
    """The directions that must work for it. Default: `radio.link`."""
    min_gateways: Annotated[int, Field(ge=1, le=4)] | None = None
    """How many gateways must cover it. Default: `area.min_gateways`."""
    count: Annotated[int, Field(ge=1, le=100_000_000)] | None = None
    """How many there are, spread over the fields that name this type. Default: one at each such point, or else one in
    each such field."""


class SoilKeys(Section):
    """The soil over a buried antenna. Every default is an assumption."""

    clay_fraction: Annotated[Number, Field(ge=0, le=1)] = 0.2
    """Clay's share of the dry soil, by mass. The default is a loam."""
    moisture: Annotated[Number, Field(ge=0, le=1)] = 0.35
    """Water's share of the soil, by volume. The default is wet soil, the cautious case."""
    surface_loss_db: Annotated[Number, Field(ge=0, le=60)] = 10.0
    """The loss at the surface and in the detuned antenna, whatever the depth."""


class TrafficKeys(Section):
    """How often devices send. This section, even if empty, asks for battery life and gateway load. Its defaults are
    assumptions."""

    interval_min: Interval = 15.0
    """The time from one of a device's messages to the next."""
    payload_bytes: PayloadBytes = 10
    """The application's bytes in a message. LoRaWAN adds 13 of its own."""
    devices: Annotated[int, Field(ge=1, le=100_000_000)] | None = None
    """How many devices of the map's type there are. They are spread evenly over `area.fields`, or else over
    the covered ground. Default: one at each sensor point, or else one for each field."""
    channels: Annotated[int, Field(ge=1, le=96)] = 8
    """How many LoRaWAN uplink channels the devices share."""
    adr: bool = True
    """Whether the network server's ADR sets each LoRa device's spreading factor. If false, all use
    `radio.spreading_factor`."""
