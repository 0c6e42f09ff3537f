"""Longley-Rice's map and paths, as plans use them."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import centres, hills, plan, predict_at, site_at, write_dem

import covmap
from covmap.engine.itm.disc import disc_losses_db
from covmap.engine.itm.paths import cell_losses_db, path_losses_db
from covmap.engine.sweep import Mast, sweep
from covmap.radio.models.itm.loss import level_loss_db
from covmap.radio.models.itm.profile import new_paths
from covmap.radio.models.itm.settings import settings_of

pytestmark = pytest.mark.filterwarnings("ignore::covmap.CovmapWarning")
SETTINGS = settings_of(868)


def swept(ground, mast, radius_m):
    disc = sweep(ground, mast, radius_m, 2, 0.345)
    return disc, disc_losses_db(ground, disc, 2, SETTINGS)


def hilly_ground(cells=260):
    south_m, east_m = np.indices((cells, cells)) * 30.0
    return hills(east_m, south_m).astype(np.float32)


@pytest.mark.parametrize(
    ("dem", "lat", "lon", "radius_km", "mast_m"),
    [
        ("N49E016.hgt", 49.1, 16.7, 6, 5),
        ("N44W072.hgt", 44.48, -71.503333, 30, 15),
        ("davos_30m.tif", 46.8, 9.83, 8, 10),
    ],
)
def test_the_map_agrees_with_predict_on_real_hills(data, dem, lat, lon, radius_km, mast_m):
    site = {"lat": lat, "lon": lon, "height_m": mast_m}
    the_plan = plan(data / "dem" / dem, [site], area__radius_km=radius_km, model__name="itm", model__time_percent=90)
    coverage = covmap.run(the_plan)
    power_dbm = coverage.layer("rx_power")
    rows, cols = np.random.default_rng(1).permutation(np.argwhere(np.isfinite(power_dbm)))[:3000].T
    errors_db = power_dbm[rows, cols] - covmap.predict(the_plan, centres(coverage, rows, cols)).rx_power_dbm.to_numpy()
    assert (np.percentile(np.abs(errors_db), [50, 90]) < [0.2, 1]).all()
    assert abs(errors_db.mean()) < 0.1


@pytest.mark.parametrize(("col", "row"), [(130, 130), (130.5, 130.5), (129.27, 130.81)])
def test_level_ground_has_no_spokes_or_rings(col, row):
    _, found_db = swept(np.zeros((260, 260), np.float32), Mast(col, row, 15, 60), 7500)
    rows, cols = np.indices(found_db.shape)
    distances_m = np.hypot(cols - col, rows - row) * 60
    inside = distances_m < 7499
    np.testing.assert_allclose(found_db[inside], level_loss_db(distances_m[inside], 868, 15, 2), atol=0.01)
    assert np.isnan(found_db[distances_m > 7501]).all()


def test_a_void_blanks_only_the_paths_that_cross_it():
    ground, mast = hilly_ground(), Mast(130.3, 129.6, 15, 30, lift_m=3)
    whole_db = swept(ground, mast, 3700)[1]
    ground[100:104, 170:175] = ground[135, 140] = ground[200, 60] = np.nan
    disc, found_db = swept(ground, mast, 3700)
    np.testing.assert_array_equal(np.isnan(found_db), np.isnan(disc.nu))
    assert np.isnan(found_db).sum() > np.isnan(whole_db).sum() + 500
    rows, cols = np.nonzero(np.isfinite(found_db))
    for expected_db in (whole_db[rows, cols], cell_losses_db(ground, mast, cols, rows, 2, SETTINGS)):
        assert np.percentile(np.abs(found_db[rows, cols] - expected_db), 98) < 1


def test_each_path_has_its_own_mast():
    ground, heights_m, ends = hilly_ground(), np.array([3.0, 12, 60]), (np.full(3, 20), np.full(3, 40))
    paths = new_paths(np.full(3, np.hypot(110, 90) * 30), heights_m, 2)
    together_db = path_losses_db(ground, Mast(130, 130, 99, 30), *ends, paths, SETTINGS)
    alone_db = [cell_losses_db(ground, Mast(130, 130, height_m, 30), *ends, 2, SETTINGS)[0] for height_m in heights_m]
    assert together_db == pytest.approx(alone_db)
    assert np.ptp(together_db) > 1


def test_a_device_at_the_foot_of_the_mast_has_free_space():
    offsets_m = (0, 0), (0.2, 0), (3, 0), (0, 14)
    found_db, free_db = (
        predict_at(
            plan(write_dem("hills.tif", hills), model__name=name, model__terrain=terrain), *offsets_m
        ).path_loss_db
        for name, terrain in (("itm", "diffraction"), ("free-space", "none"))
    )
    assert list(found_db) == pytest.approx(list(free_db), abs=0.05)


def test_the_plans_keys_reach_the_method():
    keys = {"climate": "desert", "ground_permittivity": 4, "ground_conductivity_s_m": 0.001, "refractivity": 280}
    keys |= {"polarisation": "horizontal", "time_percent": 90, "situation_percent": 70, "variability_mode": 12}
    the_plan = plan(model__name="itm", gateway__height_m=20, **{f"model__{key}": value for key, value in keys.items()})
    found = covmap.predict(the_plan, pd.DataFrame([site_at(18_000, 0, height_m=3)])).iloc[0]
    path = found.distance_km * 1000, 868, 20, 3
    assert found.path_loss_db == pytest.approx(level_loss_db(*path, **keys), abs=0.05)
    assert found.path_loss_db > level_loss_db(*path) + 3


@pytest.mark.parametrize(("key", "mode"), [("location_percent", 12), ("location_percent", 1), ("time_percent", 0)])
def test_a_percentage_that_the_mode_ignores_is_refused(key, mode):
    with pytest.raises(covmap.InputError, match=f"model.{key} = 90 has no effect"):
        predict_at(plan(model__name="itm", model__variability_mode=mode, **{f"model__{key}": 90}), (900, 0))


def test_a_hata_run_imports_none_of_it():
    code = """
import sys, covmap
covmap.run(covmap.load_plan({"sites": [{"lat": 49, "lon": 16}], "terrain": {"dem": "flat"}, "area": {"radius_km": 1}}))
assert not [name for name in sys.modules if ".itm" in name]
"""
    subprocess.run([sys.executable, "-c", code], check=True)
