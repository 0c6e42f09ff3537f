import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rasterio
from helpers import GEOD, centres, cli, hills, plan, site_at, write_dem
from scipy.ndimage import map_coordinates

import covmap
from covmap.engine.loss_table import LossTable
from covmap.engine.sweep import Disc, Mast, sweep
from covmap.plan.sections.model import ModelKeys
from covmap.radio.models.catalogue import MODELS
from covmap.radio.models.hata import hata_loss_db
from covmap.radio.propagation import PathGeometry
from covmap.scene.radio_setup import propagation_of


@pytest.mark.parametrize(
    ("dem", "lat", "lon", "radius_km", "mast_m"),
    [
        ("N49E016.hgt", 49.449, 16.409, 20, 25),
        ("N49E016.hgt", 49.1, 16.7, 6, 5),
        ("N44W072.hgt", 44.48, -71.503333, 30, 15),
        ("davos_30m.tif", 46.8, 9.83, 8, 10),
    ],
)
def test_the_map_agrees_with_exact_profiles_on_real_hills(data, dem, lat, lon, radius_km, mast_m):
    the_plan = plan(data / "dem" / dem, [{"lat": lat, "lon": lon, "height_m": mast_m}], area__radius_km=radius_km)
    coverage = covmap.run(the_plan)
    power_dbm = coverage.layer("rx_power")
    rows, cols = np.random.default_rng(1).permutation(np.argwhere(np.isfinite(power_dbm)))[:4000].T
    exact = covmap.predict(the_plan, centres(coverage, rows, cols))
    error_db = np.abs(power_dbm[rows, cols] - exact.rx_power_dbm.to_numpy())
    assert error_db.mean() < 0.3
    assert np.percentile(error_db, 95) < 1.5
    assert (coverage.layer("los")[rows, cols] == exact.los).mean() >= 0.99


def itu_bullington_db(distances_m, heights_m, mast_m, device_m):
    """P.526 as printed, in slopes and the Bullington point, sharing nothing with the engine."""
    d, di = distances_m[-1] / 1000, distances_m[1:-1] / 1000
    hts, hrs, wavelength = heights_m[0] + mast_m, heights_m[-1] + device_m, 0.34538
    hi = heights_m[1:-1] + 500 * di * (d - di) / 8494.667
    stim, srim = np.max((hi - hts) / di), np.max((hi - hrs) / (d - di))
    if stim >= (hrs - hts) / d:
        di = (hrs - hts + srim * d) / (stim + srim)
        hi = hts + stim * di
    nu = np.max((hi - (hts * (d - di) + hrs * di) / d) * np.sqrt(0.002 * d / (wavelength * di * (d - di))))
    j = 6.9 + 20 * np.log10(np.hypot(nu - 0.1, 1) + nu - 0.1) if nu > -0.78 else 0
    return j + (1 - np.exp(-j / 6)) * (10 + 0.02 * d)


def test_predict_agrees_with_geodesic_profiles_taken_straight_from_the_tile(data):
    tile = data / "dem" / "N44W072.hgt"
    pixels = np.fromfile(tile, ">i2").reshape(1201, 1201).astype(float)
    lat, lon = 44.48, -71.503333
    random = np.random.default_rng(2)
    lengths_m = random.uniform(2000, 25_000, 150)
    lons, lats, _ = GEOD.fwd([lon] * 150, [lat] * 150, random.uniform(0, 360, 150), lengths_m)
    expected_db = []
    for end_lon, end_lat, length_m in zip(lons, lats, lengths_m, strict=True):
        path = np.array(GEOD.npts(lon, lat, end_lon, end_lat, int(length_m / 10), initial_idx=0, terminus_idx=0))
        heights_m = map_coordinates(pixels, [(45 - path[:, 1]) * 1200, (path[:, 0] + 72) * 1200], order=1)
        along_m = np.linspace(0, length_m, len(path))
        end_m = min(length_m, 15_000)
        mean_m = heights_m[(along_m >= 0.2 * end_m) & (along_m <= end_m)].mean()
        effective_m = np.clip(heights_m[0] + 15 - mean_m, 15, 200)
        model_db = hata_loss_db(length_m, 868, effective_m, 2, "suburban")
        terrain_db = itu_bullington_db(along_m, heights_m, 15, 2)
        flat_db = itu_bullington_db(along_m, 0 * heights_m, effective_m, 2)
        floor_db = 31.218 + 20 * np.log10(length_m) + terrain_db
        expected_db.append(max(model_db + 0.5 * max(0, terrain_db - flat_db), floor_db))
    the_plan = plan(tile, [{"lat": lat, "lon": lon, "height_m": 15}], area__resolution_m=15)
    error_db = covmap.predict(the_plan, pd.DataFrame({"lat": lats, "lon": lons})).path_loss_db - expected_db
    assert np.abs(error_db).mean() < 0.1
    assert np.abs(error_db).max() < 1


@pytest.mark.parametrize("offset", [(0, 0), (0.5, 0.5), (0.25, 0.25), (0.37, -0.12), (1e-9, 0.5)])
def test_every_cell_of_the_disc_is_swept_and_no_other(offset):
    mast = Mast(70 + offset[0], 70 + offset[1], 10, 30.0)
    disc = sweep(np.zeros((141, 141), "float32"), mast, 1990, 2, 0.345)
    rows, cols = np.indices(disc.nu.shape)
    assert np.array_equal(np.isfinite(disc.nu), np.hypot(cols - mast.col, rows - mast.row) * 30 <= 1990)


def test_a_tilted_plane_shows_no_spokes_or_rings():
    rows, cols = np.indices((801, 801))
    mast = Mast(400.3, 399.8, 10, 30.0)
    disc = sweep((0.9 * cols + 1.5 * rows).astype("float32"), mast, 11_000, 2, 0.345)
    level = sweep(np.zeros((801, 801), "float32"), mast, 11_000, 2, 0.345)
    # A tilt shears every profile, which leaves ν alone; the mean from 0.2·d to d is the height at 0.6·d.
    assert np.nanmax(np.abs(disc.nu - level.nu)[level.nu > -0.78]) < 0.002
    expected_m = 10 - 0.6 * (0.9 * (cols - mast.col) + 1.5 * (rows - mast.row))
    assert np.nanmax(np.abs(disc.height_over_mean_m - expected_m)) < 0.01


def test_mirrored_terrain_gives_the_mirrored_map():
    offsets_m = np.arange(-150, 151) * 30.0
    ground = hills(*np.meshgrid(offsets_m, offsets_m)).astype("float32")
    nu, mirrored = (sweep(each, Mast(150, 150, 20, 30.0), 4400, 2, 0.345).nu for each in (ground, ground[::-1].T))
    assert np.nanpercentile(np.abs(np.maximum(nu[::-1].T, -0.78) - np.maximum(mirrored, -0.78)), 99) < 0.01


def test_one_thread_and_many_give_the_same_files():
    dem = write_dem("hills.tif", hills, half_cells=260)
    sites = [f"--site={site['lat']},{site['lon']},12" for site in (site_at(), site_at(1000, 700))]
    for threads in ("1", "4"):
        flags = ["--set=area.radius_km=6", "--set=output.layers=rx_power,los,best_site,min_sf", "--out", threads]
        assert cli("run", *sites, "--dem", dem, *flags, env={"NUMBA_NUM_THREADS": threads}).returncode == 0
    for name in ("rx_power", "los", "best_site", "min_sf"):
        with rasterio.open(f"1/{name}.tif") as one, rasterio.open(f"4/{name}.tif") as many:
            assert np.array_equal(one.read(), many.read(), equal_nan=True)


SMALL_RUN = ["run", "--site=49,16", "--dem=flat", "--set=area.radius_km=1", "--set=output.layers=los"]


def test_a_first_run_says_that_it_is_compiling():
    command, env = [sys.executable, "-m", "covmap", *SMALL_RUN], os.environ | {"NUMBA_CACHE_DIR": "empty"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8", env=env) as first:
        announced = any("Compiling" in line for line in first.stderr)
        first.kill()  # there is no need to wait for the compiler
    assert announced


def test_compiled_code_is_cached_between_runs():
    runs = (cli(*SMALL_RUN, check=True) for _ in range(2))  # other tests have usually done the first one's work
    assert any("Compiling" not in run.stderr for run in runs)


TABLED = [
    (name, terrain)
    for name, model in MODELS.items()
    for terrain in ("diffraction", "los", "none")
    if not model.is_indoor and not (model.reads_profile and terrain == "diffraction")  # those have their own engines
]


@pytest.mark.parametrize(("name", "terrain"), TABLED)
def test_the_loss_tables_give_what_the_formulas_do(name, terrain):
    random, shape = np.random.default_rng(0), (40, 1500)
    nu = np.sinh(random.uniform(-2, 5, shape)).astype("float32")
    nu[0, :9] = np.nan
    disc = Disc(Mast(0.3, 0.2, 12.0, 40.0), 61_000, 0, nu, random.uniform(-50, 300, shape).astype("float32"), None)
    model = propagation_of(ModelKeys(name=name, terrain=terrain, offset_db=3, extra_slope_db=2), 868.0)
    tabled_db = LossTable.of([model], 12.0, 1.5, 61_000).loss_db(disc, slice(0, 40), slice(0, 1500), None)
    rows, cols = np.indices(shape)
    paths = PathGeometry(
        40 * np.hypot(cols - 0.3, rows - 0.2),
        nu.astype(float),
        disc.height_over_mean_m.astype(float),
        np.zeros(nu.shape),
    )
    exact_db = model.loss_db(paths, 12.0, 1.5)
    np.testing.assert_allclose(tabled_db, exact_db, atol=0.1)  # the most is at a model's own kinks
    assert np.nanmean(np.abs(tabled_db - exact_db)) < 0.002


def test_the_sweep_stays_inside_its_arrays(pytestconfig):
    """Compiled code checks no bounds unless it is asked to. That build is kept until its sources change."""
    code = """
import numpy as np
from covmap.engine.sweep import Mast, sweep
random = np.random.default_rng(0)
for radius in (2, 2.5, 7.3, 40, 333.3, 700):
    for offset in ((0, 0), (0.5, 0.5), *random.uniform(0, 1, (3, 2))):
        middle = int(np.ceil(radius)) + 2
        ground = random.uniform(0, 9, (2 * middle + 2, 2 * middle + 2)).astype("float32")
        disc = sweep(ground, Mast(middle + offset[0], middle + offset[1], 30, 10.0), radius * 10, 2, 0.3, True)
        rows, cols = np.indices(ground.shape)
        inside = np.hypot(cols - middle - offset[0], rows - middle - offset[1]) < radius - 1e-6
        assert np.isfinite(disc.nu[inside]).all()
"""
    subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ
        | {
            "NUMBA_BOUNDSCHECK": "1",
            "NUMBA_OPT": "1",
            "NUMBA_CACHE_DIR": str(pytestconfig.cache.mkdir("bounds_checked")),
        },
        check=True,
    )
