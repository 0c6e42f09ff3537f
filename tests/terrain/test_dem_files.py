"""Any packing, format, unit and void mark gives the heights of the clean file."""

import gzip
import pickle
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rasterio.warp
from affine import Affine
from helpers import UTM, hills, plan, texts, warned, write_raster
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS

import covmap
from covmap import InputError
from covmap.errors import WarningLog
from covmap.geo.grid import Grid
from covmap.plan.sections.land import DownloadKeys, TerrainKeys
from covmap.scene.grids.work_grid import utm_zone
from covmap.terrain.dem import Terrain
from covmap.terrain.rasters.finding import find_rasters

GRID = Grid(CRS(UTM), 500_000, 5_500_000, 30, 30, width=120, height=100)
EAST_M, NORTH_M = np.meshgrid(np.arange(120) * 30.0, np.arange(100) * -30.0)
CLEAN = hills(EAST_M, NORTH_M).round().astype("float32")


def save(path, values=CLEAN, grid=GRID, **profile):
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    return write_raster(path, values, grid.transform, profile.pop("crs", grid.crs.to_wkt()), **profile)


def terrain_of(dem, grid=GRID, warnings=None, **keys):
    warnings = WarningLog() if warnings is None else warnings
    return Terrain(TerrainKeys(dem=dem, **keys), DownloadKeys(), *grid.centre, warnings, lambda *_: None)


def read(dem, grid=GRID, **keys):
    """The heights, and the warnings as one text."""
    warnings = WarningLog()
    land = terrain_of(dem, grid, warnings, **keys).read(grid, grid.cell_x)
    return land.terrain_m, " ".join(texts([*warnings, *land.warnings]))


def assert_clean(dem, **keys):
    heights_m, said = read(dem, **keys)
    np.testing.assert_allclose(heights_m, CLEAN, atol=0.01)
    assert not said


def grid_at(lon, lat, cell_m=30.0, reach=50):
    lattice = Grid(utm_zone(lon, lat), 0, 0, cell_m, cell_m)
    return lattice.around(*lattice.position(lon, lat), reach)


def height_at(dem, lon, lat, **keys):
    heights_m, said = read(dem, grid_at(lon, lat, reach=3), **keys)
    return float(heights_m[3, 3]), said


def pack(path, files):
    if path.endswith(".zip"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
    else:
        Path(path).write_bytes(gzip.compress(*files.values(), compresslevel=1))
    return path


@pytest.fixture
def tile():
    return (300 + np.add.outer(np.arange(1201) % 97, np.arange(1201) % 89)).astype(">i2").tobytes()


@pytest.mark.parametrize(
    ("driver", "ending"),
    [("AAIGrid", "asc"), ("HFA", "img"), ("EHdr", "bil"), ("netCDF", "nc"), ("GPKG", "gpkg"), ("SAGA", "sdat")],
)
def test_formats_in_a_folder_with_their_sidecars(driver, ending):
    Path("dem").mkdir()
    rasterio.shutil.copy(save("clean.tif"), f"dem/farm.{ending}", driver=driver)
    assert_clean("dem")


def test_archives_of_other_formats():
    rasterio.shutil.copy(save("clean.tif"), "a.asc", driver="AAIGrid")
    files = {f"in/{name}": Path(name).read_bytes() for name in ("a.asc", "a.prj")}
    assert_clean(pack("a.zip", files | {"__MACOSX/in/._a.asc": b"x", "README.txt": b"x"}))
    assert_clean(pack("b.tif.gz", {"": Path("clean.tif").read_bytes()}))
    with tarfile.open("c.tar.gz", "w:gz") as tar:
        tar.add("clean.tif", "./output.tif")
    assert_clean("c.tar.gz")
    assert not list(Path().glob("*.properties"))


@pytest.mark.parametrize("name", ["N49E016.SRTMGL1.hgt.zip", "x.zip", "N49E016.hgt.gz", "my n49e016 (1).HGT"])
def test_hgt_under_its_download_names_reads_as_gdal_reads_it(tile, name):
    Path("N49E016.hgt").write_bytes(tile)
    rasterio.shutil.copy("N49E016.hgt", "gdal.tif")
    Path("dem").mkdir()
    Path("dem", name).write_bytes(tile) if name.endswith("HGT") else pack(f"dem/{name}", {"n49e016.hgt": tile})
    grid = grid_at(16.5, 49.5)
    np.testing.assert_allclose(read("dem", grid)[0], read("gdal.tif", grid)[0], atol=1e-3)


def test_broken_tiles_in_a_folder_are_errors(tile):
    save("dem/good.tif")
    whole = {name: Path(pack(name, {"N49E016.hgt": tile})).read_bytes() for name in ("t.zip", "t.gz")}
    for name, content, cause in [
        ("hill.hgt", tile, "south-west corner"),
        ("N49E016.hgt", tile[:-2], "2,884,800 bytes"),
        ("N49E016.hgt.zip", whole["t.zip"][:-99], "fetch it again"),
        ("N49E016.hgt.gz", whole["t.gz"][:-99], "fetch it again"),
        ("login.tif", b"<html>", "as a raster"),
    ]:
        Path("dem", name).write_bytes(content)
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            read("dem")
        Path("dem", name).unlink()


@pytest.mark.parametrize("name", ["N49E016.hgt.zip", "N49E016.hgt.gz"])
def test_a_damaged_archive_never_gives_other_heights(name):
    content = np.arange(61 * 61, dtype=">i2").tobytes()
    whole = Path(pack(name, {"N49E016.hgt": content})).read_bytes()

    @given(st.integers(-80, 80) | st.integers(0, len(whole) - 1), st.integers(1, 255))
    def check(place, flip):
        damaged = bytearray(whole)
        damaged[place] ^= flip
        Path(name).write_bytes(damaged)
        try:
            values = find_rasters([name])[0].read_afresh(slice(0, 61), slice(0, 61))
        except InputError as error:
            assert name in str(error)
        else:
            assert values.astype(">i2").tobytes() == content

    check()


def test_the_files_under_a_grid_are_those_on_disk(tile):
    dem = [pack(f"{name}.hgt.zip", {f"{name}.hgt": tile}) for name in ("N49E016", "N49E017")]
    assert terrain_of(dem).files_under(grid_at(17.5, 49.5)) == ["N49E017.hgt.zip"]


def test_the_limit_on_unpacked_size(monkeypatch):
    monkeypatch.setattr("covmap.terrain.rasters.archives.MAX_UNPACKED_RASTER_BYTES", 10_000)
    with tarfile.open("c.tgz", "w:gz") as tar:
        tar.add(save("clean.tif"))
    for path in (pack("a.zip", {"a.tif": bytes(10_001)}), pack("b.tif.gz", {"": bytes(10_001)}), "c.tgz"):
        with pytest.raises(InputError, match="unpacks to more than"):
            read(path)


def test_companions_are_not_heights():
    save("dem/tile/DEM/north_slope_dem.tif")
    for name in ("ASTGTMV003_N49E015_num.tif", "AUXFILES/Copernicus_DSM_10_N49_00_E015_00_HEM.tif", "a_slope.tif"):
        save(f"dem/{name}", CLEAN * 0 + 7)
    save("dem/a_relief.tif", np.full(GRID.shape, 180, "uint8"))
    profile = {"width": 120, "height": 100, "count": 3, "dtype": "uint8", "crs": UTM, "transform": GRID.transform}
    rasterio.open("dem/a_photo.tif", "w", **profile).close()
    for name in ("README.md", "a.tif.ovr", "a.tif.aux.xml", "._a.tif"):
        Path("dem", name).write_text("x")
    heights_m, said = read("dem")
    np.testing.assert_allclose(heights_m, CLEAN, atol=0.01)
    assert "a_relief.tif" in said and "a_slope.tif" in said
    with pytest.raises(InputError, match="colour picture"):
        read("dem/a_photo.tif")


def test_other_rasters_are_read_raw():
    values = np.array([[0, -9999, -500, 255]], "int16")
    (raster,) = find_rasters([save("classes.tif", values, nodata=255)], what="land-cover")
    np.testing.assert_array_equal(raster.read(slice(0, 1), slice(0, 4)), [[0, -9999, -500, np.nan]])
    with pytest.raises(InputError, match="no land-cover file"):
        find_rasters(["none"], what="land-cover")


def test_a_file_with_no_crs_names_the_key(data):
    hugo = data / "dem" / "odd" / "hugo_site.asc"
    with pytest.raises(InputError, match=r"hugo_site.asc has no coordinate system. Set terrain.crs.*0, 0"):
        read(hugo)
    with pytest.raises(InputError, match=r"no latitude.*terrain.crs"):
        read(hugo, crs="EPSG:4326")
    heights_m, _ = read(hugo, Grid(CRS(32613), 0, 550, 10, 10, width=76, height=55), crs=32613, max_void_m=0)
    expected = np.loadtxt(hugo, skiprows=6)
    np.testing.assert_allclose(heights_m, np.where(expected < 0, np.nan, expected), atol=0.01)


def test_south_up_and_rotated_rasters():
    assert_clean(write_raster("up.tif", CLEAN[::-1], Affine(30, 0, 500_000, 0, 30, 5_497_000), UTM))
    assert_clean(write_raster("turned.tif", CLEAN.T, Affine(0, 30, 500_000, -30, 0, 5_500_000), UTM))


@pytest.mark.parametrize("pixel_deg", [0.001, 0.0007])
def test_longitudes_from_0_to_360(pixel_deg):
    values = np.tile(CLEAN, (2, 2))
    for name, west in (("a.tif", -70.05), ("b.tif", 289.95)):
        write_raster(name, values, Affine(pixel_deg, 0, west, 0, -pixel_deg, -33.35), "EPSG:4326")
    grid = grid_at(-70, -33.4)
    assert terrain_of("b.tif", grid).has_tile_at(-70, -33.4)
    assert np.abs(read("b.tif", grid)[0] - read("a.tif", grid)[0]).max() < 0.01


def test_scale_offset_and_units():
    with rasterio.open(save("scaled.tif", ((CLEAN - 100) * 10).astype("uint16")), "r+") as file:
        file.scales, file.offsets = [0.1], [100]
    assert_clean("scaled.tif")
    with rasterio.open(save("tagged.tif", CLEAN / 0.3048), "r+") as file:
        file.units = ["Feet"]
    assert_clean("tagged.tif")
    assert_clean(save("compound.tif", CLEAN * 3937 / 1200, crs="EPSG:32633+6360"))
    assert_clean(save("bare.tif", CLEAN / 0.3048), height_unit="ft")
    assert "is not applied" in read("tagged.tif", height_unit="m")[1]
    with pytest.raises(InputError, match=r"above any on Earth.*height_unit"):
        read(save("high.tif", CLEAN + 9000))
    with pytest.raises(InputError, match=r"terrain.height_unit"):
        plan(terrain__height_unit="cubits")


def test_what_is_assumed_of_an_untagged_unit_is_said(data):
    meras = data / "dem" / "odd" / "meras_100m_dem.tif"
    lon, lat = Grid(CRS(5070), 519_000, 1_190_000, 1, 1).lon_lat(0, 0)
    (as_metres, said), (as_feet, unsaid) = height_at(meras, lon, lat), height_at(meras, lon, lat, height_unit="feet")
    assert "Metres are assumed" in said and not unsaid
    assert as_feet == pytest.approx(as_metres * 0.3048)

    state_plane = Grid(CRS(2232), 3_100_000, 1_700_000, 100, 100, width=120, height=100)
    height_m, said = height_at(save("ft.tif", CLEAN * 0 + 5280, state_plane), *state_plane.centre)
    assert height_m == pytest.approx(1609.35, abs=0.01) and "Feet are assumed" in said
    kansas = grid_at(-98, 38)
    assert "more than any ground" in read(save("ks.tif", np.full(kansas.shape, 2200.0), kansas), kansas)[1]


MARKS = [("int16", mark) for mark in (-32768, -32767, -9999, -999, 32767, 9999, 0)] + [("uint16", 65535)]
MARKS += [("float32", mark) for mark in (-3.4e38, 3.4e38, -99999, np.nan, np.inf)] + [("float64", -1.7e308)]


@given(st.sampled_from(MARKS), st.integers(0, 99), st.integers(0, 119), st.integers(1, 60), st.booleans())
def test_voids_are_found_however_they_are_marked(marking, top, left, side, tagged):
    dtype, mark = marking
    values, expected = CLEAN.astype(dtype), CLEAN.copy()
    values[top : top + side, left : left + side] = mark
    expected[top : top + side, left : left + side] = np.nan
    heights_m, _ = read(save("void.tif", values, nodata=mark if tagged else None), max_void_m=0)
    np.testing.assert_allclose(heights_m, expected, atol=0.01)


def test_mask_bands_and_the_nodata_key():
    with rasterio.open(save("masked.tif"), "r+") as file:
        file.write_mask(EAST_M < 1500)
    assert np.array_equal(np.isnan(read("masked.tif")[0]), EAST_M >= 1500)
    assert np.array_equal(np.isnan(read(save("a.tif", np.where(EAST_M < 1500, CLEAN, 1)), nodata=1)[0]), EAST_M >= 1500)


def test_zeros_inland_and_at_sea():
    inland = save("inland.tif", np.where(EAST_M < 1500, CLEAN, 0))
    heights_m, said = read(inland)
    assert np.isnan(heights_m[:, 50:]).all() and "not as sea level" in said
    assert not read(inland, nodata=[])[0][:, 51:].any()

    coast = np.maximum(1500 - EAST_M, 0) / 20
    heights_m, said = read(save("coast.tif", coast))
    assert not heights_m[:, 51:].any() and not said
    heights_m, said = read(save("tagged.tif", coast, nodata=0))
    assert not heights_m[:, 51:].any() and "taken as sea" in said
    assert np.isnan(read("tagged.tif", nodata=0)[0][:, 50:]).all()
    assert "terrain.nodata = 0" in read(save("both.tif", np.where(NORTH_M < -1500, 0, coast * 2)))[1]


def test_sea_floor_and_land_below_sea_level(data):
    both = [data / "dem" / "N31E035.hgt", data / "dem" / "N33E035.hgt"]
    height_m, said = height_at(both, 35.1, 33.9)
    assert height_m == 0 and "sea floor" in said
    assert height_at(both, 35.1, 33.9, below_sea_level="land")[0] < -1000
    jericho_m, said = height_at(both, 35.46, 31.86)
    assert jericho_m == pytest.approx(-258, abs=25) and not said
    assert height_at(both, 35.46, 31.86, below_sea_level="sea")[0] == 0
    assert read(both, grid_at(35.5, 31.55, 90, 150))[0].min() == -415  # the tile's own lake


@pytest.mark.parametrize(
    ("lon", "lat", "lowest_m", "expected_m"),
    [(-116.8, 36.25, -85, -85), (88.9, 42.7, -150, -150), (50.5, 40.2, -300, -28), (14.0, 43.0, -85, 0)],
    ids=["Death Valley", "Turpan", "Caspian", "Adriatic"],
)
def test_a_slope_that_runs_off_the_file(lon, lat, lowest_m, expected_m):
    grid = grid_at(lon, lat)
    values = np.tile(np.linspace(lowest_m, 100, grid.width), (grid.height, 1))
    assert read(save("a.tif", values, grid), grid)[0].min() == pytest.approx(expected_m, abs=0.01)


def test_polders_and_pits_stay():
    grid = grid_at(4.7, 52.4, 90, 100)
    values = np.tile(np.interp(np.arange(grid.width), [0, 40, 42, 48, 50], [-25, -6, 8, 8, -5]), (grid.height, 1))
    values[99:102, 40:51] = -9  # a canal through the dunes
    heights_m, said = read(save("holland.tif", values, grid), grid)
    assert not heights_m[:, :36].any() and np.allclose(heights_m[:, 55:], -5) and "dry land" in said
    pit = np.minimum(CLEAN, np.hypot(EAST_M - 1800, NORTH_M + 1500) / 2 - 150.5)
    np.testing.assert_allclose(read(save("pit.tif", pit))[0], pit, atol=0.01)


def test_a_height_is_the_same_in_every_window_and_process(data):
    grid = grid_at(35.3, 33.5, 90, 150)
    terrain = terrain_of(data / "dem" / "N33E035.hgt", grid)
    pickled, whole = pickle.dumps(terrain), terrain.read(grid, 90).terrain_m
    for top, left in np.random.default_rng(1).integers(0, 280, (6, 2)).tolist():
        window = slice(top, top + 20), slice(left, left + 20)
        assert np.array_equal(pickle.loads(pickled).read(grid.part(*window), 90).terrain_m, whole[window])


def test_abutting_tiles_of_different_pixels_leave_no_sliver():
    # As GLO-90 west of GLO-30: the first ends 1.5" before the meridian, the second begins 0.5" before it.
    for name, west, step in (("a.tif", 44.9, 1 / 1200), ("b.tif", 45, 1 / 3600)):
        values = np.full((round(0.1 / step),) * 2, 900, "float32")
        write_raster(name, values, Affine(step, 0, west - step / 2, 0, -step, 40.55), "EPSG:4326")
    assert (read(["a.tif", "b.tif"], grid_at(45, 40.5, 20), max_void_m=0)[0] == 900).all()


def test_tiles_of_mixed_crs_and_resolution():
    lon, lat = GRID.centre
    write_raster("dem.tif", np.full((99, 99), 50.0), Affine(0.002, 0, lon - 0.1, 0, -0.002, lat + 0.1), "EPSG:4326")
    heights_m, _ = read(["dem.tif", save("fine.tif", CLEAN[:, :60])])
    np.testing.assert_allclose(heights_m, np.where(EAST_M < 1800, CLEAN, 50), atol=0.01)


@pytest.mark.parametrize(
    ("name", "lon", "lat"),
    [("aster_patagonia.tif", -73.23, -46.55), ("n00_e006_3arc_v2.dt1", 6.72, 0.33), ("N42E001.hgt.zip", 1.52, 42.5)],
)
def test_odd_real_files_map(data, name, lon, lat):
    path = data / "dem" / "odd" / name
    coverage = covmap.run(plan(path, [{"lon": lon, "lat": lat}], area__radius_km=3))
    with rasterio.open(path) as file:
        x, y = rasterio.warp.transform("EPSG:4326", file.crs, [lon], [lat])
        assert coverage.summary["sites"][0]["ground_m"] == pytest.approx(next(file.sample([(*x, *y)]))[0], abs=20)
    assert coverage.summary["covered_km2"] > 1 and not warned(coverage, name)


def test_surface_models_and_credits():
    by_hand = terrain_of(save("dem/Copernicus_DSM_COG_10_N49_00_E015_00_DEM.tif"))
    assert by_hand.is_surface and "Copernicus WorldDEM-30" in by_hand.credits[0]
    for name in ("srtm_39_03.tif", "ASTGTMV003_N49E015_dem.tif", "ALPSMLC30_N049E015_DSM.tif"):
        assert terrain_of(save(name)).is_surface and not terrain_of(name, surface=False).is_surface
    lidar = terrain_of(save("lancaster.tif"))
    assert not lidar.is_surface and not lidar.credits
    assert terrain_of("lancaster.tif", surface=True).is_surface


@pytest.mark.parametrize(("lon", "lat", "cell_m"), [(10, 50, 100), (180, -17, 100), (0, 0, 1300), (43, 40, 100)])
def test_downloads_have_no_seam(provider, lon, lat, cell_m):
    provider.only_90m = {(43, 39), (42, 40)}
    provider.height_m_at = lambda east, north: 9000 + 900 * ((east - lon + 180) % 360 - 180) + 700 * (north - lat)
    grid = grid_at(lon, lat, cell_m, 30)
    heights_m, _ = read("auto", grid)
    expected_m = provider.height_m_at(*grid.lon_lat(*np.indices(grid.shape)[::-1]))
    assert np.percentile(np.abs(heights_m - expected_m), 99.5) < 0.05  # a plane, but at the very corner
    window = slice(31, 40), slice(31, 45)
    assert np.array_equal(
        terrain_of("auto", grid).read(grid.part(*window), cell_m).terrain_m, heights_m[window], equal_nan=False
    )


def test_downloads_meet_the_sea_and_fill_only_what_files_lack(provider):
    provider.sea, provider.height_m_at = {(15, 49)}, lambda lon, lat: 40
    heights_m, _ = read("auto", grid_at(15, 49.5))
    assert (heights_m[:, :35] == 40).all() and not heights_m[:, 52:].any() and np.isfinite(heights_m).all()

    provider.requests.clear()
    grid = grid_at(21, 49.5)
    dem = [save("own.tif", np.full((grid.height, 75), 7.0), grid), "auto"]
    assert read(dem, grid.part(slice(0, 9), slice(0, 60)))[0].max() == 7 and not provider.requests
    terrain = terrain_of(dem, grid)
    assert [Path(path).name for path in terrain.fetch(grid, WarningLog())] == [
        "Copernicus_DSM_COG_10_N49_00_E021_00_DEM.tif"
    ]
    provider.stop()
    heights_m, _ = read(dem, grid)
    assert (heights_m[:, :75] == 7).all() and (heights_m[:, 75:] == 40).all() and terrain.credits


def test_the_default_resolution_is_that_of_the_sites_tile(provider):
    provider.only_90m = {(44, 40)}
    sites = [{"lon": 44.97, "lat": 40.5}]
    near, far = (covmap.run(plan("auto", sites, area__radius_km=km)) for km in (2, 9))
    assert near.transform.a == far.transform.a == pytest.approx((925.4 * 706.3) ** 0.5, rel=0.002)
