"""The plan's keys for the ground: [terrain], [download], [clutter] and [area]."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from covmap.plan.key_types import (
    Choice,
    FilePath,
    Kilometres,
    Number,
    OneOrMore,
    PathRule,
    Section,
    TablePath,
    Text,
    in_own_unit,
)

_UNITS_M = {
    r"m|met(er|re)s?|m ?a ?s ?l|(m|met(er|re)s?) (above|amsl|msl|nap|ahd).*": 1.0,
    r"ft|f(oo|ee)t|(international|intl?) (ft|f(oo|ee)t)|(ft|feet) (above|amsl|msl).*": 0.3048,
    r"(us ?)?(survey )?(ft|f(oo|ee)t)( ?us)?": 1200 / 3937,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
}


def metres_per(unit: str) -> float | None:
    """None for a word that is no unit of height."""
    words = " ".join(re.findall("[a-z]+", unit.lower()))
    return next((metres for pattern, metres in _UNITS_M.items() if re.fullmatch(pattern, words)), None)


def _known_unit(unit: str) -> str:
    if not metres_per(unit):
        raise ValueError("it should be m, ft, us-ft, dm, cm or mm")
    return unit


class TerrainKeys(Section):
    """The heights of the ground, from a digital elevation model (DEM)."""

    dem: Annotated[list[Text], PathRule(("flat", "auto")), OneOrMore, Field(min_length=1)] | None = None
    """Your DEM: a file, folder, archive or glob. "auto" downloads one, and "flat" is level ground."""
    crs: Text | None = None
    """The coordinate system of files that state none, such as "EPSG:32633"."""
    height_unit: Annotated[Text, AfterValidator(_known_unit)] | None = None
    """The unit of files that state none: "m", "ft", "us-ft", "dm", "cm" or "mm". Default: metres, or feet if the file's
    coordinates are in feet."""
    nodata: Annotated[list[Number], OneOrMore] | None = None
    """More values that mark missing heights, besides the file's own. `0` makes zeros missing, and `[]` makes them
    heights. Default: the usual markers are recognised."""
    below_sea_level: Annotated[Literal["auto", "land", "sea"], Choice] = "auto"
    """What heights below 0 are. With land they are all kept, and with sea they are all raised to 0."""
    surface: bool | None = None
    """Whether the heights include trees and buildings, so that land cover must not add them again. Default: told from
    the file's name."""
    max_void_m: Annotated[Number, Field(ge=0, le=5000)] = 400.0
    """The widest gap in the DEM that is filled from its edges."""


class DownloadKeys(Section):
    """Where tiles come from and are kept. A key here wins over its environment variable."""

    cache: FilePath | None = None
    """The folder for downloaded tiles. Default: `COVMAP_CACHE`, or your cache folder, such as ~/.cache/covmap."""
    glo30_url: Text | None = None
    """A mirror of Copernicus DEM GLO-30. Default: `COVMAP_GLO30_URL`, or the provider's address."""
    glo90_url: Text | None = None
    """A mirror of Copernicus DEM GLO-90. Default: `COVMAP_GLO90_URL`, or the provider's address."""
    worldcover_url: Text | None = None
    """A mirror of ESA WorldCover. Default: `COVMAP_WORLDCOVER_URL`, or the provider's address."""
    timeout_s: Annotated[Number, Field(gt=0, le=3600)] = 20.0
    """A try ends if less than 32 kB arrives in this time, or if no connection is made in half of it."""
    retries: Annotated[int, Field(ge=0, le=10)] = 2
    """How often a failed download is tried again, after pauses of 0.5 s, 1 s and so on."""


def _in_metres(height: Any) -> Any:
    return in_own_unit("height_m", height, is_list=False)


class ClutterKeys(Section):
    """Trees, buildings, crops and water."""

    landcover: Annotated[list[Text], PathRule(("auto",)), OneOrMore, Field(min_length=1)] | None = None
    """Land-cover rasters: a file, folder or glob. "auto" downloads ESA WorldCover."""
    classes: Annotated[Text, PathRule(("worldcover", "nlcd", "cdl", "corine"), is_table=True)] | None = None
    """What the rasters' codes mean: "worldcover", "nlcd", "cdl", "corine", or a table of your own codes. Default: told
    from the file's name, or from its codes if only one product fits."""
    polygons: Annotated[list[TablePath], OneOrMore, Field(min_length=1)] | None = None
    """Files of woods, buildings and hedges, as polygons or lines, or OpenStreetMap extracts."""
    polygon_class: Annotated[str, Choice] | None = None
    """The class of shapes that name no class, or an unknown one."""
    loss_db: dict[str, Annotated[Number, Field(ge=-60, le=100)]] | None = None
    """Extra loss by class, such as `{ forest = 3 }`."""
    dsm: Annotated[list[FilePath], OneOrMore, Field(min_length=1)] | None = None
    """The tops of trees and roofs, over the bare ground of `terrain.dem`: a file, folder or glob."""
    heights: Annotated[list[FilePath], OneOrMore, Field(min_length=1)] | None = None
    """Their heights above the ground instead, such as a canopy height model."""
    crops: dict[str, Annotated[Number, Field(ge=0, le=30), BeforeValidator(_in_metres)]] | None = None
    """The full-grown height in metres of each crop in the fields' `crop` column, such as `{ maize = 2.8 }`."""


FRAMING_KEYS = frozenset({"like", "bounds", "clip"})
"""With one of them, only a chosen area is mapped."""


def _four_edges(value: Any) -> Any:
    edges = value.split(",") if isinstance(value, str) else value
    if not hasattr(edges, "__len__") or len(edges) != 4:
        raise ValueError("it should be four numbers: west, south, east and north")
    return list(edges)


def _with_room(edges: list[float]) -> list[float]:
    west, south, east, north = edges
    crosses_antimeridian = 90 < west <= 180 and -180 <= east < -90
    if south >= north or (west >= east and not crosses_antimeridian):
        raise ValueError("it should be west, south, east and north, with west below east and south below north")
    return edges


class AreaKeys(Section):
    """What is mapped, on which grid, and what has to be covered."""

    radius_km: Kilometres | None = None
    """How far from each site the map goes. Default: as far as the link budget and the DEM reach, up to 60 km."""
    resolution_m: Annotated[Number, Field(ge=0.1, le=2000)] | None = None
    """The side of the cells that are computed. Default: the DEM's own, or 30 for "flat"."""
    crs: Text | None = None
    """The rasters' coordinate system, such as "EPSG:5514". Default: the local UTM zone."""
    like: FilePath | None = None
    """A raster whose coordinate system, cells and extent the results take. Its values are not read."""
    bounds: Annotated[list[Number], BeforeValidator(_four_edges), AfterValidator(_with_room)] | None = None
    """The map's west, south, east and north edges, in degrees or in the units of `area.crs`."""
    clip: TablePath | None = None
    """A file of polygons. Cells outside them are nodata. Without `like` or `bounds`, they also give the extent."""
    fields: TablePath | None = None
    """A file of the fields, tracks or sensor points that have to be covered."""
    min_gateways: Annotated[int, Field(ge=1, le=4)] = 1
    """How many masts must reach a part of a field for it to count as covered."""
