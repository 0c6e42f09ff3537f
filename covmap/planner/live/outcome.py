"""What a draft comes to."""

from dataclasses import dataclass, field

from covmap.errors import InputError, Message
from covmap.geo.grid import Grid
from covmap.jobs.coverage.coverage_map import CoverageMap
from covmap.jobs.coverage.demand import Demand
from covmap.plan.schema import Plan
from covmap.scene.mast_coverage import MastCoverage
from covmap.scene.scene import Scene
from covmap.tables.devices.fields import Fields
from covmap.tables.network.gateways import Site

MastKey = tuple[tuple[int, ...], tuple[Site, ...]]
"""A mast's site numbers on the map, and those sites."""


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    fields: Fields | None = None
    scene: Scene | None = None
    """None until there is a site or a field."""
    map: CoverageMap | None = None
    """None until there is a site."""
    grid: Grid | None = None
    """The map's, on the scene's lattice."""
    radius_m: float = 0.0
    masts: dict[MastKey, MastCoverage] = field(default_factory=dict)
    demand: Demand | None = None
    messages: tuple[Message, ...] = ()
    """Warnings and notes."""
    problem: str | None = None
    """Why a plan that was opened has no map."""

    def readable_fields(self) -> Fields | None:
        """For a change that would otherwise lose the fields of a file that could not be read."""
        if self.plan.area.fields and self.fields is None:
            raise InputError(self.problem or f"Cannot read {self.plan.area.fields}.")
        return self.fields
