"""The download services themselves: `pytest -m network` fetches about 60 MB from them, or from your mirrors.

The same checks always run against the loopback server, which is told the same facts.
"""

import os

import numpy as np
import pytest
import rasterio
from provider import addresses

from covmap.errors import SilentWarningLog
from covmap.plan.sections.land import DownloadKeys
from covmap.progress import silent
from covmap.terrain.download.copernicus import fetch_dem
from covmap.terrain.download.worldcover import fetch_landcover

OWN_MIRRORS = {name: os.environ.get(name) for name in addresses("")}  # before the fixtures replace them
SAO_TOME, ATLANTIC, ARMENIA = (6, 0), (-40, 30), (45, 40)
# Heights on São Tomé are SRTM's, and its classes those of the published WorldCover tile.
AIRPORT, MOUNTAIN_FOREST, OFFSHORE, LAKE_SEVAN = (6.712, 0.378), (6.61, 0.29), (6.79, 0.3), (45.3, 40.35)


def act_as_the_services(provider):
    provider.sea, provider.only_90m = {(west, south) for west in range(-42, -39) for south in range(30, 33)}, {ARMENIA}
    provider.height_m_at = lambda lon, lat: np.select([lon > 40, lon > 6.75, lon > 6.7], [1900, 0, 14], 1166)
    provider.class_at = lambda lon, lat: np.where(lon > 6.75, 80, 10)


@pytest.fixture(params=["loopback", pytest.param("real", marks=pytest.mark.network)])
def keys(request, monkeypatch):
    if request.param == "loopback":
        act_as_the_services(request.getfixturevalue("provider"))
    else:
        for name, url in OWN_MIRRORS.items():
            monkeypatch.setenv(name, url) if url else monkeypatch.delenv(name)
    return DownloadKeys(cache="tiles")


def values_at(tiles, *places):
    (path,) = tiles.paths
    with rasterio.open(path) as tile:
        return [value[0] for value in tile.sample(places)]


def test_glo30_has_an_island_and_its_list_tells_the_open_sea(keys):
    warnings = SilentWarningLog()
    tiles = fetch_dem([SAO_TOME, ATLANTIC], keys, warnings, silent)
    assert values_at(tiles, AIRPORT, MOUNTAIN_FOREST, OFFSHORE) == pytest.approx([14, 1166, 0], rel=0.1, abs=15)
    assert "COG_10" in tiles.paths[0] and tiles.sea == {ATLANTIC} and not warnings


def test_armenia_comes_from_one_of_the_two_products_and_is_no_sea(keys):
    assert values_at(fetch_dem([ARMENIA], keys, SilentWarningLog(), silent), LAKE_SEVAN) == pytest.approx(
        [1900], abs=15
    )


def test_worldcover_has_the_islands_forest_and_its_list_tells_the_open_sea(keys):
    warnings = SilentWarningLog()
    tiles = fetch_landcover([SAO_TOME, ATLANTIC], keys, warnings, silent)
    assert values_at(tiles, MOUNTAIN_FOREST, OFFSHORE) == [10, 80] and tiles.sea == {ATLANTIC} and not warnings
