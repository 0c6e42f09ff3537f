"""One design as the proposal shows it. It holds no cells, so that a second process can draw it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from covmap.export.mercator import View
from covmap.export.quote import Failure, GatewayPrice, Hop
from covmap.export.result import FieldTable, MappedSite, Result, SurveyStop
from covmap.export.style.framing import CloseUp
from covmap.export.wording.words import mast_letter
from covmap.geo.grid import GEOD
from covmap.radio.networks.presets import PRESETS

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


class Gateway(NamedTuple):
    """One site. The sectors of a mast share its letter."""

    letter: str
    site: MappedSite
    price: GatewayPrice | None
    hop: Hop | None
    failure: Failure | None


@dataclass(frozen=True)
class Offer:
    result: Result
    name: str = ""
    """Among several options."""

    @property
    def fields(self) -> FieldTable:
        assert self.result.field_table
        return self.result.field_table

    @cached_property
    def is_operators(self) -> bool:
        """Whether its sites are a mobile operator's towers."""
        result = self.result
        return not PRESETS[result.settings.radio.preset].is_lora and all(site.status != "new" for site in result.sites)

    @property
    def station(self) -> str:
        return "tower" if self.is_operators else "gateway"

    @cached_property
    def gateways(self) -> list[Gateway]:
        """Of an operator's towers, only those that serve the farm, if any do."""
        result, serving = self.result, set(self.fields.columns["site"])
        prices = {each.name: each for each in result.quote.gateways} if result.quote else {}
        hops = {each.site: each for each in result.backhaul.hops} if result.backhaul else {}
        failures = {each.site: each for each in result.failures}
        sites = [site for site in result.sites if not self.is_operators or site.name in serving] or result.sites
        masts = [site.mast or site.number for site in sites]
        numbers = {mast: number for number, mast in enumerate(dict.fromkeys(masts))}
        return [
            Gateway(
                mast_letter(numbers[mast]), site, prices.get(site.name), hops.get(site.name), failures.get(site.name)
            )
            for mast, site in zip(masts, sites, strict=True)
        ]

    @cached_property
    def letters(self) -> dict[str, str]:
        return {each.site.name: each.letter for each in self.gateways}

    @property
    def masts(self) -> int:
        return len(set(self.letters.values()))

    @property
    def new_masts(self) -> int:
        return len({each.letter for each in self.gateways if each.site.status == "new"})

    def is_in_place(self, site: MappedSite) -> bool:
        """A plan with no price or status anywhere may not have been built, so nothing is claimed of it."""
        return not self.is_operators and site.status != "new" and bool(site.status or self._has_new_sites)

    @cached_property
    def _has_new_sites(self) -> bool:
        return self.new_masts > 0

    @property
    def is_itemised(self) -> bool:
        """Whether there is more to pay than the masts' own prices."""
        quote = self.result.quote
        return bool(quote and quote.lines and (quote.tax_percent or any(line.per != "mast" for line in quote.lines)))

    @property
    def worst_failure(self) -> Failure | None:
        return max(self.result.failures, key=lambda each: (each.devices, each.area_ha), default=None)

    @property
    def survey_stops(self) -> list[SurveyStop]:
        return [] if self.result.settings.is_calibrated else self.result.survey_stops

    def seen_from_the_farm(self, site: MappedSite) -> str:
        bearing_deg, _, distance_m = GEOD.inv(*self._middle, site.lon, site.lat)
        return f"{distance_m / 1000:.1f} km {_COMPASS[round(bearing_deg / 45) % 8]}"

    @cached_property
    def _middle(self) -> tuple[float, float]:
        lons, lats = shapely.get_coordinates(shapely.centroid(self.fields.shapes)).T
        return float(np.median(lons)), float(np.median(lats))


@dataclass(frozen=True)
class MapSketch:
    """A map's coloured ground, and what is still to be drawn on it."""

    view: View
    size_mm: tuple[float, float]
    rgb: NDArray[np.uint8]
    is_hatched: bool
    named_fields: Sequence[int] = ()
    boxed: Sequence[CloseUp] = ()
    is_thumbnail: bool = False


@dataclass(frozen=True)
class OfferPages:
    offer: Offer
    overview: MapSketch
    close_ups: list[MapSketch]
    thumbnail: MapSketch | None
    """For setting options side by side."""
    swatches: list[tuple[str, str]]
    gateway_columns: int
    """How many the first page lists them in. With 0 they come later."""

    @property
    def is_hatched(self) -> bool:
        return any(each.is_hatched for each in (self.overview, *self.close_ups))
