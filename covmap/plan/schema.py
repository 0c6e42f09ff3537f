"""The plan and its sections."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator

from covmap.errors import listing, suggest
from covmap.plan.key_types import Section, TablePath, Text
from covmap.plan.sections.land import AreaKeys, ClutterKeys, DownloadKeys, TerrainKeys
from covmap.plan.sections.model import CalibrationKeys, ModelKeys
from covmap.plan.sections.output import OutputKeys
from covmap.plan.sections.place import PlaceKeys
from covmap.plan.sections.quote import PAID_PER, BackhaulKeys, QuoteKeys
from covmap.plan.sections.radio import UNTYPED, DeviceKeys, DeviceTypeKeys, RadioKeys, SoilKeys, TrafficKeys
from covmap.plan.sections.stations import GatewayKeys, SiteKeys
from covmap.plan.sections.tables import LogKeys, TableKeys

PLAN_FORMAT_VERSION = 2


@dataclass(frozen=True)
class Origin:
    """Where a plan came from. Plans with the same keys are equal, whatever their files."""

    file: Path | None = field(default=None, compare=False)


class Plan(Section):
    """A checked plan, with the sections and keys of the plan file. Make one with `load_plan`."""

    format_version: Literal[1, 2] = 1
    """The plan's format. `calibrate` writes 2, which covmap 0.1 cannot open."""
    sites: TablePath | list[SiteKeys] | None = None
    """A table of gateways with `name`, `lat`, `lon` and any key of [gateway]. Or list them as `[[sites]]`."""
    terrain: TerrainKeys = TerrainKeys()
    download: DownloadKeys = DownloadKeys()
    tables: TableKeys = TableKeys()
    radio: RadioKeys = RadioKeys()
    gateway: GatewayKeys = GatewayKeys()
    device: DeviceKeys = DeviceKeys()
    device_types: dict[Text, DeviceTypeKeys] = Field(default_factory=dict)
    model: ModelKeys = ModelKeys()
    calibration: CalibrationKeys = CalibrationKeys()
    log: LogKeys = LogKeys()
    soil: SoilKeys = SoilKeys()
    traffic: TrafficKeys | None = None
    clutter: ClutterKeys = ClutterKeys()
    area: AreaKeys = AreaKeys()
    place: PlaceKeys = PlaceKeys()
    backhaul: BackhaulKeys | None = None
    quote: QuoteKeys | None = None
    output: OutputKeys = OutputKeys()
    _origin: Origin = Origin()

    @model_validator(mode="after")
    def _check_device_types(self) -> "Plan":
        taken = {*PAID_PER, UNTYPED}
        for name in self.device_types:
            if name.casefold() in taken or ";" in name or name != name.strip():
                raise ValueError(
                    f"A device type cannot be called '{name}'. Each needs a name of its own, with no semicolon or "
                    f"outer space, and none of {listing([*PAID_PER, UNTYPED], most=7)}"
                )
            taken.add(name.casefold())
        if (name := self.device.type or "") and name.casefold() not in map(str.casefold, self.device_types):
            advice = suggest(name, self.device_types) if self.device_types else f"Add a table [device_types.{name}]."
            raise ValueError(f"device.type: the plan has no device type '{name}'. {advice.removesuffix('.')}")
        if self.quote:
            self.quote.refuse_unknown_per(self.device_types)
        return self

    def __repr__(self) -> str:
        sites = Path(self.sites).name if isinstance(self.sites, str) else len(self.sites or ())
        shown = {
            "file": self._origin.file and self._origin.file.name,
            "sites": sites,
            "fields": self.area.fields and Path(self.area.fields).name,
            "dem": listing((Path(each).name for each in self.terrain.dem or ()), most=2),
            "radio": self.radio.preset,
            "model": self.model.name,
        }
        return f"Plan({', '.join(f'{key}={value!r}' for key, value in shown.items() if value)})"

    __str__ = __repr__
