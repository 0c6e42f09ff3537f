"""The plan's [quote] and [backhaul] keys."""

from collections.abc import Collection
from datetime import date
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from covmap.errors import suggest
from covmap.plan.key_types import Height, Latitude, Longitude, Money, Number, Section, Text, Whole

PAID_PER = ("farm", "gateway", "off-grid", "hop", "cellular", "battery")
"""What an item may be paid for, besides a device type."""


def _as_day(value: Any) -> str:
    try:
        return date.fromisoformat(value.isoformat()[:10] if isinstance(value, date) else value).isoformat()
    except (TypeError, ValueError):
        raise ValueError("it should be a day, written as 2031-05-28") from None


class QuoteItemKeys(Section):
    """One price of the quotation, other than a mast's."""

    name: Text
    """Its line in the quotation."""
    per: Text
    """What it is paid for: `farm`, a new `gateway`, one that is `off-grid` or has a `hop` or `cellular` backhaul, a
    `battery` change, or a device type."""
    once: Money = 0.0
    """The one-off price of each, before tax."""
    yearly: Money = 0.0
    """What each costs a year, before tax."""

    @model_validator(mode="after")
    def _has_a_price(self) -> "QuoteItemKeys":
        if not self.model_fields_set & {"once", "yearly"}:
            raise ValueError(f"'{self.name}' has no price. Give it once, yearly or both")
        if self.per == "battery" and self.yearly:
            raise ValueError(f"'{self.name}' is paid for each battery change, so give its price as once, not yearly")
        return self


class QuoteKeys(Section):
    """The quotation: who it is for, and every price but the masts'. Moneys are in `place.currency`."""

    years: Annotated[int, Whole, Field(ge=1, le=50)] = 5
    """The total counts this many years of running costs. `place` minimises it."""
    customer: Text | None = None
    """The customer's name."""
    prepared_by: Text | None = None
    """The installer's name."""
    valid_until: Annotated[str, BeforeValidator(_as_day)] | None = None
    """The last day on which the prices hold, such as 2031-05-28."""
    tax_percent: Annotated[Number, Field(ge=0, le=100)] | None = None
    """The tax that is added to every price."""
    items: list[QuoteItemKeys] | None = None
    """The prices, each as a `[[quote.items]]` table."""

    def refuse_unknown_per(self, device_types: Collection[str]) -> None:
        known = [*PAID_PER, *device_types]
        for item in self.items or ():
            if item.per not in known:
                advice = suggest(item.per, known).removesuffix(".")
                raise ValueError(f"The quote's item '{item.name}' has the unknown per = '{item.per}'. {advice}")


class HubKeys(Section):
    """The antenna where the farm has its internet."""

    lat: Latitude
    """Its latitude in WGS84 degrees, north positive."""
    lon: Longitude
    """Its longitude in WGS84 degrees, east positive."""
    height_m: Height
    """Its height above the ground."""


class BackhaulKeys(Section):
    """How gateways reach the internet: by a direct radio hop to the hub if that is clear, and otherwise by cellular."""

    hub: HubKeys | None = None
    """The hub's `lat`, `lon` and `height_m`. Without one, every gateway is cellular."""
    cellular: bool = True
    """With false, a gateway needs a clear hop."""
    frequency_mhz: Annotated[Number, Field(ge=100, le=100_000)] = 5600.0
    """The hops' frequency, which sets the width of the Fresnel zone."""
