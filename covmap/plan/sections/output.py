"""The plan's [output] keys."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from covmap.plan.key_types import Choice, CommaList, FilePath, Kilometres, Section, Text

OutputName = Literal[
    "rx_power",
    "margin",
    "bands",
    "los",
    "best_site",
    "site_count",
    "probability",
    "min_sf",
    "rsrp",
    "ce_level",
    "battery_years",
    "uncertainty",
    "sites",
    "proposal",
    "map",
    "png",
    "kmz",
    "gpkg",
    "geojson",
]


def _tile_address(url: str) -> str:
    url = re.sub(r"(\{|%7B)(-?[xyzsr])(\}|%7D)", lambda found: f"{{{found[2].lower()}}}", url.strip(), flags=re.I)
    blanks = {blank.replace("-y", "y") for blank in re.findall(r"\{([^{}]*)\}", url)}
    if not re.match(r"https?://[^/\s]", url, re.I) or not {"z", "x", "y"} <= blanks:
        raise ValueError("it should be an address of map tiles, such as https://tiles.example/{z}/{x}/{y}.png")
    if unknown := blanks - {"z", "x", "y", "s", "r"}:
        raise ValueError(f"write the value itself in place of {{{min(unknown)}}}")
    return url


class OutputKeys(Section):
    """What is written, and how it looks."""

    dir: FilePath | None = None
    """The folder for the results. Default: `outputs/NAME` beside a plan called NAME.toml."""
    layers: Annotated[list[OutputName], CommaList, Field(min_length=1)] | None = None
    """The layers and files to write. Default: all that the plan allows, except "sites"."""
    vector_crs: Text | None = None
    """One coordinate system for all GeoPackages. Default: the rasters' for bands.gpkg, and WGS84 for fields.gpkg."""
    title: Text | None = None
    """The heading of the page, the figure and the proposal. Default: the radio's name."""
    palette: Annotated[Literal["classic", "colour-blind"], Choice] = "classic"
    """The bands' colours. The page offers both."""
    rings_km: Annotated[list[Kilometres], CommaList, Field(max_length=20)] | None = None
    """The distances of the range rings around each site. `[]` draws none. Default: a few round ones."""
    basemap_url: Annotated[Text, AfterValidator(_tile_address)] | None = None
    """Your own map tiles, offered as a basemap in the page: an address with `{z}`, `{x}` and `{y}`."""
    basemap_attribution: Text | None = None
    """The credit that the page shows with those tiles, as plain text. Default: the address's host."""

    def wants(self, name: str) -> bool:
        return name in self.layers if self.layers else name != "sites"
