import numpy as np
import pytest
import rasterio
from affine import Affine
from helpers import hills, plan, predict_at, site_at, value_at, warned, write_dem, write_raster
from scipy import ndimage

import covmap
from covmap import InputError
from covmap.terrain.dem import tile_name
from covmap.terrain.voids import opened

ULM = [{"lat": 48.42, "lon": 9.97, "height_m": 30}]


def test_no_seam_between_the_ulm_tiles(data):
    west, east = (np.fromfile(data / "dem" / "ulm" / name, ">i2") for name in ("N48E009.hgt", "N48E010.hgt"))
    joined = np.hstack([west.reshape(1201, 1201), east.reshape(1201, 1201)[:, 1:]]).astype("int16")
    transform = Affine(1 / 1200, 0, 9 - 1 / 2400, 0, -1 / 1200, 49 + 1 / 2400)
    whole = write_raster("whole.tif", joined, transform, "EPSG:4326", nodata=-32768)
    tiled, single = (covmap.run(plan(dem, ULM, area__radius_km=20)) for dem in (data / "dem" / "ulm", whole))
    np.testing.assert_allclose(tiled.layer("rx_power"), single.layer("rx_power"), atol=0.01)
    assert tiled.summary["unknown_km2"] == 0


def test_no_seam_between_tiles_that_do_not_overlap():
    with rasterio.open(write_dem("whole.tif", hills)) as whole:
        heights_m, t = whole.read(1), whole.transform
    write_raster("part-1.tif", heights_m[:, :230], t, whole.crs)
    write_raster("part-2.tif", heights_m[:, 230:], Affine(30, 0, t.c + 230 * 30, 0, -30, t.f), whole.crs)
    maps = [covmap.run(plan(dem, area__radius_km=4, area__resolution_m=21)) for dem in ("whole.tif", "part-*.tif")]
    assert np.array_equal(maps[0].layer("rx_power"), maps[1].layer("rx_power"), equal_nan=True)


def test_a_missing_tile_is_nodata_and_is_named(data):
    coverage = covmap.run(plan(data / "dem" / "ulm" / "N48E009.hgt", ULM, area__radius_km=10))
    assert "N48E010" in warned(coverage, "Terrain is unknown")[0]
    # The circular segment beyond 10° E, which is 2.25 km from the site.
    assert coverage.summary["unknown_km2"] == pytest.approx(112.5, rel=0.02)


def test_a_site_off_the_dem_names_its_tile(data):
    with pytest.raises(InputError, match=r"'Far'.*S34W071"):
        covmap.run(plan(data / "dem" / "ulm", [*ULM, {"name": "Far", "lat": -33.4, "lon": -70.6}]))
    with pytest.raises(InputError, match="swapped"):
        covmap.run(plan(data / "dem" / "ulm", [{"lat": 9.97, "lon": 48.42}]))


def test_tile_names():
    places = [(16.5, 49.5), (-0.1, -0.1), (180, 0), (-180, 0), (0, 0)]
    assert [tile_name(*place) for place in places] == ["N49E016", "S01W001", "N00W180", "N00W180", "N00E000"]


def with_void(half_width_m):
    def heights_m(x, y):
        return np.where((np.abs(x - 1500) <= half_width_m) & (np.abs(y) <= half_width_m), -9999, 800)

    return write_dem("void.tif", heights_m, nodata=-9999)


def test_a_small_void_is_filled_and_reported():
    coverage = covmap.run(plan(with_void(60), area__radius_km=4))
    level = covmap.run(plan(write_dem("level.tif", lambda x, y: 800), area__radius_km=4))
    np.testing.assert_allclose(coverage.layer("rx_power"), level.layer("rx_power"), atol=0.01)
    assert any("voids" in note and "25 cells" in note for note in coverage.summary["notes"])


@pytest.mark.parametrize("mode", ["diffraction", "los", "none"])
def test_a_large_void_and_its_shadow_are_nodata(mode):
    the_plan = plan(with_void(450), area__radius_km=4, model__terrain=mode)
    coverage = covmap.run(the_plan)
    places = [(900, 0), (1500, 0), (1920, 420), (3600, 0), (3000, 1800), (-3600, 0)]
    unknown = [False, True, True, True, False, False]
    assert [np.isnan(value_at(coverage, "rx_power", *place)) for place in places] == unknown
    assert list(predict_at(the_plan, *places).path_loss_db.isna()) == unknown
    assert value_at(coverage, "los", 3600, 0) == 255
    assert warned(coverage, "too large to fill")


def test_one_unknown_cell_casts_a_shadow_all_the_way_out():
    dem = write_dem("pin.tif", lambda x, y: np.where((x == 4500) & (y == 1500), np.nan, 0))
    coverage = covmap.run(plan(dem, terrain__max_void_m=0, area__radius_km=5.8))
    assert np.isnan(value_at(coverage, "rx_power", 5400, 1800))


def test_a_cell_is_not_called_uncovered_while_some_site_is_in_doubt():
    sites = [site_at(name="Blind"), site_at(3000, 900, name="Weak", sensitivity_dbm=-100)]
    coverage = covmap.run(plan(with_void(450), sites, area__radius_km=4))
    assert value_at(coverage, "best_site", 3000, 810) == 2
    assert np.isnan(value_at(coverage, "margin", 3000, -600))


def test_a_site_in_a_void_is_refused():
    with pytest.raises(InputError, match="void"):
        covmap.run(plan(with_void(450), [site_at(1500, 0)], area__radius_km=2))


def test_results_beside_the_tiles_are_not_read_as_terrain(tmp_path):
    write_dem("z.tif", hills)
    the_plan = plan(tmp_path, area__radius_km=2, output__layers="rx_power")
    first = covmap.run(the_plan)
    first.write(tmp_path)
    assert np.array_equal(covmap.run(the_plan).layer("margin"), first.layer("margin"), equal_nan=True)


def test_a_fine_dem_is_averaged_onto_coarse_cells():
    dem = write_dem("fine.tif", lambda x, y: 100 + 8 * np.cos(np.pi * x / 5), cell_m=5.0)
    coverage = covmap.run(plan(dem, area__radius_km=0.8, area__resolution_m=30))
    assert coverage.summary["sites"][0]["ground_m"] == 100


@pytest.mark.parametrize("mark", [-1, -100])
def test_small_negative_marks_in_uplands_are_voids(mark):
    dem = write_dem("marked.tif", lambda x, y: np.where(np.hypot(x - 1500, y) < 500, mark, hills(x, y)))
    assert np.isnan(value_at(covmap.run(plan(dem, area__radius_km=3)), "margin", 1500, 0))


@pytest.mark.parametrize("box", [(1, 1), (2, 5), (7, 4), (11, 11)])
def test_the_opening_is_scipys(box):
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(90, 70)), 4) > 0
    inner = np.s_[11:-11, 11:-11]
    assert (opened(mask, box) == ndimage.binary_opening(mask, np.ones(box)))[inner].all()
