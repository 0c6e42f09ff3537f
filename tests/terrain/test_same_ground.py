"""The same ground gives the same heights, however it is cut into files and whatever they are called."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import UTM, hills, plan, texts, warned, write_dem, write_raster
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS

import covmap
from covmap.errors import SilentWarningLog
from covmap.geo.grid import Grid
from covmap.plan.sections.land import DownloadKeys, TerrainKeys
from covmap.terrain.dem import Terrain

GRID = Grid(CRS(UTM), 500_000, 5_500_000, 30, 30, width=90, height=80)
EAST_M, NORTH_M = np.meshgrid(np.arange(90) * 30.0, np.arange(80) * -30.0)
UPLAND = hills(EAST_M, NORTH_M).astype("float32")
COAST = ((1800 - EAST_M) / 8 + 10 * np.sin(NORTH_M / 200)).astype("float32")
NAMES = ["{}.tif", "Copernicus_DSM_COG_10_N49_00_E01{}_00_DEM.tif", "N49E01{}.hgt", "tile {}", "{}.dat"]


def save(path, values, grid=GRID, **profile):
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    return write_raster(path, values, grid.transform, UTM, **profile)


def read(dem, grid=GRID, **keys):
    keys = TerrainKeys(dem=dem, **keys)
    return Terrain(keys, DownloadKeys(), *GRID.centre, SilentWarningLog(), lambda *_: None).read(grid, grid.cell_x)


def spans(count):
    return st.tuples(st.integers(0, count - 1), st.integers(1, 40)).map(lambda pair: slice(pair[0], sum(pair)))


@pytest.mark.parametrize("zone_pixels", [2500, 32])
def test_cuts_and_names_change_nothing(monkeypatch, zone_pixels):
    monkeypatch.setattr("covmap.terrain.sheets._ZONE_PIXELS", (zone_pixels, zone_pixels))
    monkeypatch.setattr("covmap.terrain.sheets._SAMPLE_PIXELS", 1000)  # so that the sample skips pixels

    @settings(max_examples=20, derandomize=True, deadline=None)
    @given(
        ground=st.sampled_from([UPLAND, COAST, np.maximum(COAST, 0), UPLAND - 290]),
        holes=st.lists(st.tuples(spans(80), spans(90), st.sampled_from([0, 0, np.nan, -9999, -99])), max_size=3),
        nodata=st.sampled_from([None, 0, -9999]),
        cuts=st.tuples(st.integers(1, 79), st.integers(1, 89)),
        overlap=st.integers(0, 1),
        numbers=st.permutations(range(4)),
        name=st.sampled_from(NAMES),
        cell_m=st.sampled_from([30, 47, 90]),
    )
    def check(ground, holes, nodata, cuts, overlap, numbers, name, cell_m):
        values = ground.copy()
        for rows, cols, mark in [*holes, (slice(cuts[0] - 1, cuts[0] + 2), slice(5, 9), np.nan)]:  # one on a seam
            values[rows, cols] = mark
        folder = Path(tempfile.mkdtemp(dir="."))
        downs = slice(0, cuts[0] + overlap), slice(cuts[0], 80)
        acrosses = slice(0, cuts[1] + overlap), slice(cuts[1], 90)
        for number, window in zip(numbers, [(rows, cols) for rows in downs for cols in acrosses], strict=True):
            save(folder / "cut" / name.format(number), values[window], GRID.part(*window), nodata=nodata)
        grid = Grid(GRID.crs, 500_007, 5_499_989, cell_m, cell_m, width=2700 // cell_m, height=2400 // cell_m)
        whole, cut = read(save(folder / "whole.tif", values, nodata=nodata), grid), read(str(folder / "cut"), grid)
        np.testing.assert_allclose(cut.terrain_m, whole.terrain_m, atol=1e-3)
        assert np.array_equal(cut.filled, whole.filled)
        assert {each[-60:] for each in texts(cut.warnings)} <= {each[-60:] for each in texts(whole.warnings)}
        assert bool(cut.warnings) == bool(whole.warnings)

    check()


def test_a_tile_of_nothing_but_fill_is_unknown_beside_high_ground_and_sea_beside_a_shore():
    save("dem/east.tif", UPLAND[:, 70:] * 0, GRID.part(slice(0, 80), slice(70, 90)))
    save("dem/west.tif", UPLAND[:, :70])
    assert np.isnan(read("dem").terrain_m[:, 70:]).all()
    save("dem/west.tif", np.maximum(COAST, 0)[:, :70])
    assert not read("dem").terrain_m[:, 71:].any()


def test_zeros_in_the_hills_of_a_coast_are_a_void():
    values = np.maximum(COAST, 0)
    values[30:33, 5:8] = 0
    land = read(save("coast.tif", values))
    np.testing.assert_allclose(land.terrain_m, np.maximum(COAST, 0), atol=5)
    assert "not as sea level" in land.warnings[0].text


def test_a_margin_of_0_does_not_hide_the_next_tile():
    lowland = UPLAND / 40
    save("dem/a.tif", np.where(EAST_M < 1500, lowland, 0))
    save("dem/b.tif", np.where(EAST_M < 1500, 0, lowland))
    np.testing.assert_allclose(read("dem").terrain_m, lowland, atol=1e-3)


def test_a_tile_with_the_name_of_a_derived_layer_is_known_by_its_seam():
    east = GRID.part(slice(0, 80), slice(45, 90))
    save("dem/farm.tif", UPLAND[:, :45])
    save("dem/east_slope.tif", UPLAND[:, 45:], east)
    land = read("dem")
    np.testing.assert_allclose(land.terrain_m, UPLAND, atol=1e-3)
    save("dem/east_slope.tif", np.hypot(*np.gradient(UPLAND))[:, 45:], east)
    assert np.isnan(read("dem").terrain_m[:, 46:]).all()


@pytest.mark.parametrize("tag", [0, None])
def test_the_nodata_key_adds_to_the_files_own_marks(tag):
    values = np.where(EAST_M < 1500, UPLAND, 0)
    values[:20, :20] = -5555
    heights_m = read(save("a.tif", values, nodata=tag), nodata=-5555, max_void_m=0).terrain_m
    assert np.array_equal(np.isnan(heights_m), values <= 0)


def test_nan_does_not_become_sea_with_the_tagged_zeros():
    values = np.maximum(COAST, 0)
    values[:20, :20] = np.nan
    for keys in ({}, {"nodata": []}):
        np.testing.assert_allclose(read(save("a.tif", values, nodata=0), **keys).terrain_m, values, atol=1e-3)


def holed_hill():
    """A 60 m hill that lies wholly in a void, and the middle of the void."""
    from_top_m = np.hypot(EAST_M - 1350, NORTH_M + 1200)
    return save("fine.tif", np.where(from_top_m < 170, np.nan, 300.0)), (40, 45)


def test_a_coarser_dem_fills_a_void_before_it_is_interpolated():
    fine, middle = holed_hill()
    values = np.full((40, 45), 300.0)
    values[19:22, 21:24] = 360
    coarse = save("coarse.tif", values, Grid(GRID.crs, 500_000, 5_500_000, 60, 60))
    for dem in ([fine, coarse], [coarse, fine]):
        land = read(dem)
        assert land.terrain_m[middle] == pytest.approx(360) and not land.filled.any()
    values[15:26, 17:28] = np.nan
    land = read([fine, save("coarse.tif", values, Grid(GRID.crs, 500_000, 5_500_000, 60, 60))])
    assert land.terrain_m[middle] == pytest.approx(300) and land.filled[middle]


def test_downloads_fill_a_void_before_it_is_interpolated(provider):
    provider.height_m_at = lambda lon, lat: 360
    fine, middle = holed_hill()
    assert read([fine, "auto"]).terrain_m[middle] == 360


def test_a_small_void_is_interpolated_when_downloads_fail(provider):
    provider.stop()
    fine, middle = holed_hill()
    land = read([fine, "auto"])
    assert land.terrain_m[middle] == pytest.approx(300) and "could not be downloaded" in land.warnings[0].text


@pytest.mark.parametrize(("name", "keys", "source"), [("srtm.tif", {}, "name"), ("a.tif", {"surface": True}, "plan")])
def test_a_name_that_decides_surface_is_reported(name, keys, source):
    wood = write_raster("wood.tif", np.full((9, 9), 10, "uint8"), GRID.transform, UTM)
    keys = {f"terrain__{key}": value for key, value in keys.items()}
    keys |= {"clutter__landcover": wood, "clutter__classes": "worldcover", "area__radius_km": 0.5}
    coverage = covmap.run(plan(write_dem(name, hills, 40), **keys))
    assert coverage.summary["terrain"] == {"surface": True, "surface_from": source}
    assert bool(warned(coverage, "terrain.surface")) == (source == "name")


@pytest.mark.parametrize("mark", [1, -50, -5555, 1500])
def test_a_level_patch_cut_out_of_the_hills_is_doubted_until_the_plan_names_it(mark):
    patched = UPLAND + 400
    patched[20:50, 30:60] = mark
    dem = save("dem.tif", patched)
    assert any(f"set terrain.nodata = {mark}." in warning for warning in texts(read(dem).warnings))
    named = read(dem, nodata=mark)
    assert np.isnan(named.terrain_m[35, 45]) and not named.warnings


def test_a_lake_is_no_fill():
    assert not read(save("dem.tif", np.maximum(UPLAND, np.median(UPLAND)))).warnings


def test_a_notch_in_the_dems_edge_is_filled_from_the_ground_alone():
    level = np.full(GRID.shape, 700, "float32")
    level[:, 60:] = level[40:43, 50:60] = np.nan
    heights_m = read(save("dem.tif", level)).terrain_m
    assert heights_m[40:43, 50:60] == pytest.approx(700) and np.isnan(heights_m[:, 61:]).all()
