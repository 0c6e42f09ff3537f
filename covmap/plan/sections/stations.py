"""The plan's [gateway] keys, and those of a site."""

from typing import Annotated, Literal

from pydantic import Field

from covmap.plan.key_types import Choice, FilePath, Height, Latitude, Longitude, Money, Number, OneOrMore, Section, Text


class StationKeys(Section):
    """What gateways and devices have in common."""

    height_m: Height | None = None
    """The antenna's height above the ground. Default: the preset's."""
    power_dbm: Annotated[Number, Field(ge=-30, le=70)] | None = None
    """The power at the transmitter's output. Default: the preset's; a LoRaWAN gateway sends what its network server
    allows."""
    gain_dbi: Annotated[Number, Field(ge=-40, le=50)] | None = None
    """The antenna's gain. Default: the preset's."""
    loss_db: Annotated[Number, Field(ge=0, le=60)] | None = None
    """The loss in cables and connectors. Default: the preset's."""
    sensitivity_dbm: Annotated[Number, Field(ge=-180, le=-30)] | None = None
    """The weakest signal that it can receive, at the plan's spreading factor. Default: the preset's."""


class GatewayKeys(StationKeys):
    """The values for every site that has none of its own."""

    azimuth_deg: Annotated[Number, Field(ge=-360, le=360)] | None = None
    """Where the antenna's front points, clockwise from true north. A directional antenna needs it."""
    tilt_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    """The downward tilt. A directional antenna leans on its bracket, so its back looks up. An omni's beam is lowered
    all round."""
    beamwidth_deg: Annotated[Number, Field(ge=1, le=360)] | None = None
    """The horizontal width of the beam, between its 3 dB points. It makes the antenna a sector."""
    vertical_beamwidth_deg: Annotated[Number, Field(ge=1, le=180)] | None = None
    """The vertical width of the beam, for a sector or an omni."""
    pattern: FilePath | None = None
    """The maker's pattern file, in place of the beamwidths."""
    noise_floor_dbm: Annotated[Number, Field(ge=-140, le=-60)] | None = None
    """For LoRa: the noise that the gateway hears in 125 kHz. It sets the sensitivity, unless `sensitivity_dbm` does.
    Default: the receiver's own noise."""


class SiteKeys(GatewayKeys):
    """One gateway's antenna. A site also takes every key of [gateway]."""

    name: Text | None = None
    """Its name on maps and in commands."""
    lat: Latitude
    """Its latitude in WGS84 degrees, north positive."""
    lon: Longitude
    """Its longitude in WGS84 degrees, east positive."""
    ids: Annotated[list[Text], OneOrMore] | None = None
    """Other names by which a log knows it, such as its EUI."""
    cost: Money | None = None
    """Its price, in `place.currency`."""
    status: Annotated[Literal["existing", "new"], Choice] | None = None
    """Only a new gateway counts in the total. Default: new if it has a cost, and otherwise existing."""
    mains: bool | None = None
    """Whether it has mains power. A new gateway without it is off-grid."""
    enabled: bool | None = None
    """With false it stays in the plan, and every command leaves it out. Default: true."""
