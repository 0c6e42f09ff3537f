"""ESA WorldCover 2021 (v200) tiles from their public bucket."""

import json
from collections.abc import Iterable

from covmap.errors import WarningLog, listing
from covmap.plan.sections.land import DownloadKeys
from covmap.progress import Progress
from covmap.terrain.download.cache import Cell, FetchError, Product, TileProvider, Tiles, cell_name, cells_on_earth
from covmap.terrain.download.transfer import DownloadError

WORLDCOVER_CREDIT = (
    "© ESA WorldCover project 2021 / Contains modified Copernicus Sentinel data (2021) "
    "processed by ESA WorldCover consortium (CC BY 4.0)"
)
_MAPPED_SOUTHS = range(-60, 84)


def _path_of(corner: Cell) -> str:
    return f"v200/2021/map/ESA_WorldCover_10m_2021_v200_{cell_name(corner)}_Map.tif"


def _names_in(grid: bytes) -> set[str]:
    try:
        return {str(feature["properties"]["ll_tile"]) for feature in json.loads(grid)["features"]}
    except (KeyError, TypeError, RecursionError) as error:
        raise ValueError(error) from None


WORLDCOVER = Product(
    title="ESA WorldCover",
    name="worldcover",
    public_url="https://esa-worldcover.s3.eu-central-1.amazonaws.com",
    tile_deg=3,
    path_of=_path_of,
    list_path="esa_worldcover_grid.geojson",
    names_in=_names_in,
    tile_count=2651,
)


def fetch_landcover(cells: Iterable[Cell], keys: DownloadKeys, warnings: WarningLog, progress: Progress) -> Tiles:
    """The 3° tiles of those 1° cells. A cell beyond the map's latitudes has no tile and is not sea."""
    provider = TileProvider(WORLDCOVER, keys, progress)
    wanted = cells_on_earth(cells)
    corner_of = {(west, south): (west // 3 * 3, south // 3 * 3) for west, south in wanted if south in _MAPPED_SOUTHS}
    if len(corner_of) < len(wanted):
        warnings.warn("land-cover-gaps", "ESA WorldCover has no land cover south of 60° S or north of 84° N.")
    corners = sorted(set(corner_of.values()))
    try:
        found = {corner: path for corner in corners if (path := provider.tile(corner))}
        assumed = [corner for corner in corners if corner not in found and not provider.rules_out(corner)]
        if assumed and not provider.serves_layout(found):
            raise provider.unproven(listing(map(cell_name, assumed)))
    except FetchError as error:
        needed = [corner for corner in corners if not provider.rules_out(corner)] or corners
        raise DownloadError(
            f"{error}\nTry again, or put these tiles in a folder and name it in clutter.landcover: "
            f"{listing(map(cell_name, needed), most=100)} (open sea has none). "
            f"They are files such as {WORLDCOVER.public_url}/{_path_of(needed[0])}"
        ) from None
    provider.remember_lacking(assumed)
    if assumed:
        warnings.warn(
            "sea-assumed",
            f"ESA WorldCover tile {listing(map(cell_name, assumed))} is taken for open sea only because "
            f"{provider.address} does not have it. If there is land, add the tile to the mirror, "
            f"with the provider's whole {WORLDCOVER.list_path}.",
        )
    return Tiles(list(map(str, found.values())), {cell for cell, corner in corner_of.items() if corner not in found})
