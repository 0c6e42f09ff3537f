"""Copernicus DEM tiles from their public buckets: GLO-30, or GLO-90 where that has none."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import PurePath

from covmap.errors import WarningLog, listing
from covmap.plan.sections.land import DownloadKeys
from covmap.progress import Progress
from covmap.terrain.download.cache import Cell, FetchError, Product, TileProvider, Tiles, cell_name, cells_on_earth
from covmap.terrain.download.transfer import DownloadError

_LISTED_TILE = re.compile(r"Copernicus_DSM_COG_[13]0_([NS]\d\d)_00_([EW]\d{3})_00_DEM")
_MOST_NAMED_TILES = 100
_WITHHELD = {(west, south) for west in range(43, 51) for south in range(38, 42)}
"""Around Armenia and Azerbaijan, where GLO-30 lacks land too."""

# The wording is fixed by the licences: Article 6 (b), for adapted data, and 6 (c).
_NOTICES = (
    "produced using Copernicus {} © DLR e.V. 2010-2014 and © Airbus Defence and Space GmbH 2014-2018 "
    "provided under COPERNICUS by the European Union and ESA; all rights reserved",
    "The organisations in charge of the Copernicus programme by law or by delegation "
    "do not incur any liability for any use of the Copernicus {}",
)
_FILE_NAMES = {
    "WorldDEM-30": re.compile(r"Copernicus_DSM_(COG_)?10_|(?<![a-z])(COP|GLO)[-_]?30(?!\d)", re.IGNORECASE),
    "WorldDEM™-90": re.compile(r"Copernicus_DSM_(COG_)?30_|(?<![a-z])(COP|GLO)[-_]?90(?!\d)", re.IGNORECASE),
}


def _path_of(tenths_of_arcsecond: int, cell: Cell) -> str:
    place = cell_name(cell)
    name = f"Copernicus_DSM_COG_{tenths_of_arcsecond}_{place[:3]}_00_{place[3:]}_00_DEM"
    return f"{name}/{name}.tif"


def _names_in(tenths_of_arcsecond: int, tile_list: bytes) -> set[str]:
    names = set()
    for line in tile_list.decode("utf-8-sig").split():
        if not (found := _LISTED_TILE.match(line)):
            raise ValueError(line)
        if f"COG_{tenths_of_arcsecond}_" in line:  # one folder of a mirror may hold both products
            names.add(found[1] + found[2])
    return names


def _product(metres: int, tile_count: int) -> Product:
    tenths = metres // 3
    url = f"https://copernicus-dem-{metres}m.s3.amazonaws.com"
    path_of, names_in = partial(_path_of, tenths), partial(_names_in, tenths)
    return Product(f"Copernicus GLO-{metres}", f"glo{metres}", url, 1, path_of, "tileList.txt", names_in, tile_count)


GLO30, GLO90 = _product(30, 26_450), _product(90, 26_475)


def fetch_dem(cells: Iterable[Cell], keys: DownloadKeys, warnings: WarningLog, progress: Progress) -> Tiles:
    """Every cell gets a tile or is sea. Raises DownloadError otherwise."""
    fine, coarse = TileProvider(GLO30, keys, progress), TileProvider(GLO90, keys, progress)
    wanted = cells_on_earth(cells)
    try:
        at_30m = {cell: path for cell in wanted if (path := fine.tile(cell))}
        rest = [cell for cell in wanted if cell not in at_30m]
        at_90m = {cell: path for cell in rest if (path := coarse.tile(cell))}
        sea = [cell for cell in rest if cell not in at_90m]
        assumed = [cell for cell in sea if not coarse.rules_out(cell)]
        for cell in assumed:
            witnesses = [coarse] if cell in _WITHHELD else [fine, coarse]
            known = any(provider.serves_layout() for provider in witnesses)
            if not (known or any(provider.serves_layout([*at_30m, *at_90m]) for provider in witnesses)):
                raise witnesses[0].unproven(cell_name(cell))
    except FetchError as error:
        needed = [cell for cell in wanted if not coarse.rules_out(cell)]
        raise DownloadError(f"{error}\n{_by_hand(needed or wanted)}") from None
    fine.remember_lacking(rest)
    coarse.remember_lacking(sea)

    if at_90m:
        doubt = "" if all(map(fine.rules_out, at_90m)) else f" at {fine.address}"
        warnings.warn(
            "coarser-dem-used",
            f"Copernicus GLO-30{doubt} has no tile {_named(at_90m)}; the 90 m tiles of GLO-90 are used there.",
        )
    if assumed:
        warnings.warn(
            "sea-assumed",
            f"Tile {_named(assumed)} is taken for open sea, 0 m high, only because {coarse.address} does not have it. "
            "If there is land, the map is wrong: add the tile to the mirror, with the provider's whole tileList.txt.",
        )
    return Tiles([str(path) for path in (*at_30m.values(), *at_90m.values())], set(sea))


def failure_for(cells: Iterable[Cell], earlier: DownloadError) -> DownloadError:
    """The earlier failure, naming these cells as the tiles to get by hand."""
    cause, advises, _ = str(earlier).partition("\n")
    return DownloadError(f"{cause}\n{_by_hand(cells_on_earth(cells))}") if advises else earlier


def credits_for(paths: list[str]) -> list[str]:
    """The notices that the licences ask for, for the Copernicus files among those."""
    names = [PurePath(path).name for path in paths]
    used = [product for product, pattern in _FILE_NAMES.items() if any(map(pattern.search, names))]
    return [notice.format(product) for product in used for notice in _NOTICES]


def _named(cells: Iterable[Cell]) -> str:
    return listing(map(cell_name, cells), most=_MOST_NAMED_TILES)


def _by_hand(cells: list[Cell]) -> str:
    return (
        f'Try again, or put these tiles in dem/ and set terrain.dem = "dem/": {_named(cells)} (open sea has none). '
        f"SRTM .hgt files will do, or Copernicus files such as {GLO30.public_url}/{GLO30.path_of(cells[0])}"
    )
