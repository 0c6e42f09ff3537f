"""The plan's [place] keys."""

from typing import Annotated

from pydantic import Field

from covmap.limits import MAX_CANDIDATES
from covmap.plan.key_types import CommaList, Height, Money, Number, Section, TablePath, Text


class PlaceKeys(Section):
    """What `covmap place` aims for, and what it may choose from."""

    target: Annotated[Number, Field(gt=0, le=1)] | None = None
    """The share of the fields to cover. Default: 0.95, unless `count` or `budget` is given."""
    count: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Find the best places for this many new gateways, instead of meeting a target."""
    budget: Money | None = None
    """Find the most coverage that this sum buys, instead of meeting a target. It is what new gateways may cost at
    once, with their power and backhaul, before tax."""
    candidates: TablePath | None = None
    """A table of possible sites, which may have a `cost` column. Default: covmap proposes high ground."""
    allowed: TablePath | None = None
    """A file of polygons. A new mast must stand inside one, even if it is a listed candidate. Default: anywhere."""
    forbidden: TablePath | None = None
    """A file of polygons. No new mast may stand inside one, even if it is a listed candidate."""
    mains: TablePath | None = None
    """A file of polygons, such as yards, with mains power. It settles a site that has no `mains` of its own."""
    heights_m: Annotated[list[Height], CommaList, Field(min_length=1, max_length=10)] | None = None
    """The heights of the masts on offer. Default: `gateway.height_m` alone."""
    costs: Annotated[list[Money], CommaList] | None = None
    """The cost of a gateway on each of those masts. Default: 1 each, which finds the fewest gateways."""
    currency: Annotated[Text, Field(max_length=12)] | None = None
    """Shown with every cost, such as "EUR" or "£". Nothing is converted."""
    proposals: Annotated[int, Field(ge=1, le=MAX_CANDIDATES)] = 300
    """How many places covmap proposes if you list no candidates."""
    around_km: Annotated[Number, Field(ge=0, le=100)] = 3.0
    """How far from a field a proposed place may be, up to the map's radius. With `allowed`, the whole radius is
    searched."""
    time_limit_s: Annotated[Number, Field(ge=0, le=86_400)] = 15.0
    """How long the solver may search. With 0, the first quick answer stands."""
