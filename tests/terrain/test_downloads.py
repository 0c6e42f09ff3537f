"""Downloads, against a loopback server with the providers' layout."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import rasterio
from helpers import texts
from hypothesis import given
from hypothesis import strategies as st
from provider import LOGIN_PAGE, addresses, dem_tile, rolling_m

from covmap.errors import InputError, WarningLog
from covmap.plan.sections.land import DownloadKeys
from covmap.progress import silent
from covmap.terrain.download import cache as downloads
from covmap.terrain.download import transfer
from covmap.terrain.download.copernicus import GLO30, credits_for, fetch_dem
from covmap.terrain.download.transfer import DownloadError
from covmap.terrain.download.worldcover import WORLDCOVER, fetch_landcover

LAND, SEA, ARMENIA = (16, 49), (15, 49), (44, 40)


def dem(*cells, warnings=None, progress=silent, **keys):
    return fetch_dem(cells, DownloadKeys(**keys), WarningLog() if warnings is None else warnings, progress)


def cover(*cells, warnings=None):
    return fetch_landcover(cells, DownloadKeys(), WarningLog() if warnings is None else warnings, silent)


def names(tiles):
    return [Path(path).name for path in tiles.paths]


def stored(provider):
    return [path.name for path in provider.cache.rglob("*") if path.suffix in (".tif", ".part")]


def age_the_cache(provider):
    for path in provider.cache.rglob("*"):
        os.utime(path, (0, 0))


@pytest.mark.parametrize(
    ("cell", "place"),
    [((-4, 40), "N40_00_W004"), ((-172, -14), "S14_00_W172"), ((0, 0), "N00_00_E000"), ((180, 80), "N80_00_W180")],
)
def test_a_tile_is_asked_for_once_by_its_south_west_corner(provider, cell, place):
    name = f"Copernicus_DSM_COG_10_{place}_00_DEM"
    assert dem(cell) == dem(cell, cell)
    assert provider.requests == ["/glo30/tileList.txt", f"/glo30/{name}/{name}.tif"]
    with rasterio.open(dem(cell).paths[0]) as tile:
        assert tile.read(1)[5, 7] == pytest.approx(rolling_m(*tile.xy(5, 7)))


@pytest.mark.parametrize("has_lists", [True, False])
def test_sea_and_the_fallback_to_90_m_are_remembered_offline(provider, has_lists):
    provider.sea, provider.only_90m, provider.has_lists = {SEA}, {ARMENIA}, has_lists
    online, offline = WarningLog(), WarningLog()
    tiles = dem(LAND, SEA, ARMENIA, warnings=online)
    assert names(tiles) == [
        "Copernicus_DSM_COG_10_N49_00_E016_00_DEM.tif",
        "Copernicus_DSM_COG_30_N40_00_E044_00_DEM.tif",
    ]
    assert tiles.sea == {SEA}
    assert "no tile N40E044" in online[0].text
    assert ["N49E015 is taken for open sea" in note for note in texts(online[1:])] == ([] if has_lists else [True])
    provider.stop()
    age_the_cache(provider)
    assert dem(LAND, SEA, ARMENIA, warnings=offline) == tiles
    assert offline == online


@pytest.mark.parametrize("status", [403, 404])
def test_an_address_that_has_nothing_is_not_sea(provider, status):
    provider.fail("/", status)
    for fetch in (dem, cover):
        with pytest.raises(DownloadError, match=f"HTTP {status}"):
            fetch(LAND)
    provider.mend()
    assert len(dem(LAND).paths + cover(LAND).paths) == 2


def test_tiles_from_another_address_do_not_vouch_for_a_wrong_one(provider):
    dem(LAND)
    with pytest.raises(DownloadError, match=r"cannot be taken for sea\. Check download\.glo30_url"):
        dem(LAND, SEA, glo30_url=f"{provider.url}/typo", glo90_url=f"{provider.url}/typo")


def test_glo30_alone_cannot_tell_armenia_from_sea(provider):
    provider.only_90m = {ARMENIA}
    provider.fail("/glo90", 404)
    with pytest.raises(DownloadError, match=r"download\.glo90_url"):
        dem(LAND, ARMENIA)


def test_a_listed_tile_that_is_missing_is_an_error(provider):
    provider.fail("E015", 404)
    with pytest.raises(DownloadError, match=r"N49E015.*in the list of tiles"):
        dem(LAND, SEA)


def test_a_short_list_proves_no_sea(provider):
    provider.fail("/glo30/tileList", b"Copernicus_DSM_COG_10_N49_00_E016_00_DEM\r\n")
    provider.fail("/glo90/tileList", b"Copernicus_DSM_COG_30_N49_00_E016_00_DEM\r\n")
    provider.sea, warnings = {SEA}, WarningLog()
    tiles = dem((17, 49), SEA, warnings=warnings)
    assert (len(tiles.paths), tiles.sea) == (1, {SEA})
    assert "taken for open sea" in warnings[0].text


def test_one_mirrors_gap_is_no_other_addresss_sea(provider, monkeypatch):
    provider.sea, provider.has_lists = {SEA}, False
    assert dem(LAND, SEA).sea == {SEA}
    provider.sea = set()
    for name, url in addresses(f"{provider.url}/other/..").items():
        monkeypatch.setenv(name, url)
    assert dem(LAND, SEA).sea == set()


@pytest.mark.parametrize("gain", [{"sea": set()}, {"has_lists": True}])
def test_a_mirror_that_was_completed_ends_the_doubt(provider, gain):
    provider.sea, provider.has_lists, warnings = {SEA}, False, WarningLog()
    dem(LAND, SEA)
    vars(provider).update(gain)
    age_the_cache(provider)
    assert dem(LAND, SEA, warnings=warnings).sea == provider.sea
    assert warnings == []


FAULTS = {
    "500": (500, "HTTP 500"),
    "429": (429, "HTTP 429"),
    "silence": ("silence", "timed out"),
    "stall": ("stall", "timed out"),
    "trickle": ("trickle", "timed out"),
    "trickle-headers": ("trickle-headers", "timed out"),
    "cut": ("cut", "cut short"),
    "cut-unannounced": ("cut-unannounced", "not a whole GeoTIFF"),
    "garbled": ("garbled", "not a whole GeoTIFF"),
    "login": (LOGIN_PAGE, "login page"),
    "empty": (b"", "not a whole GeoTIFF"),
}


@pytest.mark.parametrize(("how", "cause"), FAULTS.values(), ids=FAULTS)
@pytest.mark.plan_keys("download.timeout_s", "download.retries")
def test_a_broken_download_is_an_error_and_leaves_no_tile(provider, how, cause):
    dem((17, 49))
    dem_tile(*LAND, 360, rolling_m)  # made now, so that the time-out need not allow for it
    before = stored(provider)
    provider.fail(".tif", how)
    with pytest.raises(DownloadError, match=cause):
        dem(LAND, retries=0, timeout_s=0.3 if cause == "timed out" else 20)
    assert stored(provider) == before
    assert provider.asked_for("glo90") == 0


@pytest.mark.parametrize("how", [503, "cut", LOGIN_PAGE], ids=["503", "cut", "login"])
def test_a_passing_fault_is_retried_after_growing_pauses(provider, monkeypatch, how):
    pauses = []
    monkeypatch.setattr(transfer.time, "sleep", pauses.append)
    provider.fail(".tif", how, times=2)
    assert Path(dem(LAND).paths[0]).read_bytes() == dem_tile(*LAND, 360, rolling_m)
    assert pauses == [transfer.FIRST_PAUSE_S, 2 * transfer.FIRST_PAUSE_S]


@pytest.mark.parametrize("how", [500, "cut", LOGIN_PAGE], ids=["500", "cut", "login"])
def test_a_broken_list_is_an_error(provider, how):
    provider.fail("tileList", how)
    provider.fail("grid", how)
    for fetch in (dem, cover):
        with pytest.raises(DownloadError, match=r"tileList\.txt|grid\.geojson"):
            fetch(LAND)
    assert provider.asked_for("tileList") == 3


def test_a_tile_of_another_place_is_refused(provider):
    provider.fail(".tif", dem_tile(16, 48, 360))
    with pytest.raises(DownloadError, match="another place"):
        dem(LAND)
    assert stored(provider) == []


@pytest.mark.parametrize("how", [None, "unannounced"])
def test_an_answer_past_the_size_limit_is_refused(provider, monkeypatch, how):
    monkeypatch.setattr(downloads, "MAX_DOWNLOAD_BYTES", 1000)
    provider.fail(".tif", how)
    with pytest.raises(DownloadError, match=r"over 0\.001 MB"):
        dem(LAND)
    assert stored(provider) == []


def test_with_no_network_the_message_names_every_tile_and_where_it_is(provider):
    provider.stop()
    with pytest.raises(OSError, match=r"no connection.*\n.*dem/.*N49E015, N49E016.*https://copernicus-dem-30m\."):
        dem(LAND, SEA)
    with pytest.raises(OSError, match=r"clutter\.landcover: N48E015 .*_v200_N48E015_Map\.tif"):
        cover(LAND, SEA)


def test_a_password_and_a_token_are_sent_but_never_shown_or_stored(provider):
    url = provider.url.replace("//", "//ann:secret@") + "/glo30/?token=secret"
    dem(LAND, glo30_url=url)
    assert provider.headers[-1]["Authorization"] == "Basic YW5uOnNlY3JldA=="
    assert provider.requests[-1].endswith("_DEM.tif?token=secret")
    assert not any(b"secret" in path.read_bytes() for path in provider.cache.rglob("*") if path.is_file())
    provider.stop()
    for address in (url, url.replace("secret@", "secret/1@"), url.replace("http", "s3")):
        with pytest.raises((DownloadError, InputError)) as error:
            dem(SEA, glo30_url=address)
        assert "secret" not in str(error.value)


def test_a_folder_is_not_an_address(provider, monkeypatch):
    monkeypatch.setenv("COVMAP_GLO90_URL", "tiles/")
    with pytest.raises(InputError, match="COVMAP_GLO90_URL must be a web address"):
        dem(LAND)


def test_jobs_at_once_share_a_cache(provider):
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: dem(LAND), range(4)))
    assert found == [found[0]] * 4
    assert stored(provider) == names(found[0])
    assert (provider.asked_for("tileList"), provider.asked_for(".tif")) == (1, 1)
    assert Path(found[0].paths[0]).read_bytes() == dem_tile(*LAND, 360, rolling_m)


def test_a_full_cache_is_named_and_still_serves_what_it_has(provider, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    tiles = dem(LAND)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(DownloadError, match=r"tile-cache.*No space left.*download\.cache"):
        dem(SEA)
    assert dem(LAND) == tiles
    assert stored(provider) == names(tiles)


def test_a_cache_that_cannot_be_made_is_named(provider):
    Path("file").touch()
    with pytest.raises(DownloadError, match=r"Cannot store downloads in .*file"):
        dem(LAND, cache="file/cache")


def test_ctrl_c_leaves_no_tile_and_a_killed_jobs_part_is_cleared(provider):
    def interrupt(stage, done, total):
        if "N49E016" in stage:
            raise KeyboardInterrupt

    (provider.cache / "glo30").mkdir(parents=True)
    (provider.cache / "glo30" / ".killed.part").touch()
    (provider.cache / "glo30" / ".covmap-unfinished-killed").mkdir()
    (provider.cache / "glo30" / ".covmap-unfinished-killed" / "tile.tif").touch()
    age_the_cache(provider)
    with pytest.raises(KeyboardInterrupt):
        dem(LAND, progress=interrupt)
    assert stored(provider) == []


def test_progress_counts_megabytes(provider):
    provider.fail(".tif", dem_tile(*LAND, 360, rolling_m) + bytes(2_000_000))
    seen = []
    dem(LAND, progress=lambda stage, *counts: seen.append(counts) if "N49E016" in stage else None)
    assert list(dict.fromkeys(seen)) == [(0, 3), (1, 3), (2, 3), (3, 3)]


@pytest.mark.parametrize("has_lists", [True, False])
def test_land_cover_comes_in_3_degree_tiles(provider, has_lists):
    provider.sea, provider.has_lists = {(w, s) for w in (-6, -5, -4) for s in (-3, -2, -1)}, has_lists
    cells, warnings = [(-1, -1), (-3, -3), (0, 2), (-4, -1), (10, -70)], WarningLog()
    tiles = cover(*cells, warnings=warnings)
    assert names(tiles) == [f"ESA_WorldCover_10m_2021_v200_{place}_Map.tif" for place in ("S03W003", "N00E000")]
    assert tiles.sea == {(-4, -1)}
    assert "south of 60° S" in warnings[0].text
    assert ["S03W006 is taken for open sea" in note for note in texts(warnings[1:])] == ([] if has_lists else [True])
    provider.stop()
    age_the_cache(provider)
    assert cover(*cells) == tiles


@given(st.integers(-180, 179), st.integers(-90, 89))
def test_a_tiles_folder_in_the_list_names_its_cell(west, south):
    line = GLO30.path_of((west, south)).split("/")[0]
    (name,) = GLO30.names_in(f"{line}\r\n".encode())
    signed = name.translate(str.maketrans("NESW", "++--"))
    assert (int(signed[3:]), int(signed[:3])) == (west, south)


@given(st.binary() | st.sampled_from([b"[]", b"null", b'{"features": [1]}', b'{"features": [{}]}']))
def test_anything_else_lists_no_tile(body):
    for product in (GLO30, WORLDCOVER):
        try:
            found = product.names_in(body)
        except ValueError:
            continue
        assert found == set()


def test_each_product_has_its_own_notice():
    assert credits_for(["N49E016.hgt", "glo30/scope30.tif"]) == []
    notice, liability = credits_for(["a/Copernicus_DSM_COG_10_N40_00_W004_00_DEM.tif", "output_COP30.tif"])
    assert notice.startswith("produced using Copernicus WorldDEM-30 © DLR e.V. 2010-2014 and © Airbus")
    assert liability.endswith("any use of the Copernicus WorldDEM-30")
    assert ["WorldDEM™-90" in line for line in credits_for(["Copernicus_DSM_30_N40_00_E044_00_DEM.tif"])] == [True] * 2
