"""What an installer adds to a map: the quotation, each gateway's backhaul, and what its failure would lose.

These are a summary's "quote", "backhaul" and "failures". Amounts are before tax, unless their name says otherwise.
"""

from dataclasses import dataclass
from typing import Literal

BackhaulKind = Literal["hop", "cellular", "cable"]
"""A gateway that stands at the hub needs only a cable."""


@dataclass(frozen=True)
class QuoteLine:
    name: str
    per: str
    """As in the plan's item, or "mast" for a site's own cost."""
    quantity: int
    """For "battery", the changes in all the quote's years. Their cost is spread over those, as `yearly`."""
    unit_once: float
    unit_yearly: float
    once: float
    yearly: float
    total: float


@dataclass(frozen=True)
class GatewayPrice:
    """A new mast with its gateway, power and backhaul."""

    name: str
    mains: bool
    backhaul: BackhaulKind | None
    once: float
    yearly: float


@dataclass(frozen=True)
class Quote:
    currency: str | None
    years: int
    once: float
    yearly: float
    total: float
    """Once, and yearly for all the years."""
    tax_percent: float | None
    tax: float
    total_with_tax: float
    customer: str | None
    prepared_by: str | None
    valid_until: str | None
    """An ISO day."""
    lines: list[QuoteLine]
    gateways: list[GatewayPrice]
    unpriced: list[str]
    """The new sites that have no cost, and so are missing from the total."""


@dataclass(frozen=True)
class HopProfile:
    """From the hub to the gateway. Heights are above sea level, and the Earth's bulge is added to the ground's."""

    distance_m: list[float]
    terrain_m: list[float]
    surface_m: list[float]
    ray_m: list[float]
    fresnel_m: list[float]
    """How far below the ray must be clear: 60% of the first Fresnel zone's radius."""


@dataclass(frozen=True)
class Hop:
    site: str
    lat: float
    lon: float
    height_m: float
    length_km: float
    is_clear: bool
    backhaul: BackhaulKind | None
    """None if the hop is blocked and there is no cellular."""
    clearance_m: float | None = None
    """The least room below the part of the Fresnel zone that must be clear; negative if it is blocked."""
    clear_from_m: float | None = None
    """The lowest mast whose hop is clear."""
    profile: HopProfile | None = None
    """These three are None at the hub itself, over unknown terrain, and for a hop too long to check."""


@dataclass(frozen=True)
class Backhaul:
    hub_lat: float
    hub_lon: float
    hub_height_m: float
    frequency_mhz: float
    is_bare_ground: bool
    """Whether the hops were checked without trees and buildings."""
    hops: list[Hop]


@dataclass(frozen=True)
class Failure:
    """What no other mast would cover if this one failed."""

    site: str
    devices: int
    device_types: dict[str, int]
    area_ha: float
    battery_years_before: float | None
    battery_years_after: float | None
    """The shortest life among its devices that other masts would take over; None if there are none."""
