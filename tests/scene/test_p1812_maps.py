"""ITU-R P.1812 on land: its maps against its exact paths, and its rules for clutter."""

import numpy as np
import pytest
from helpers import centres, hills, landcover, plan, predict_at, site_at, value_at, write_dem

import covmap
from covmap.engine.p1812.disc import DiscJob, sweep_losses
from covmap.engine.p1812.exact import Surfaces, Surroundings, exact_loss_db
from covmap.engine.sweep import Mast, sweep
from covmap.radio.models.p1812.loss import level_loss_db
from covmap.radio.models.p1812.terms import settings_of

TREES, CROPS, TOWN, WATER = 10, 40, 50, 80  # WorldCover's codes


def p1812(dem="flat", sites=None, **changes):
    return plan(dem, sites, **{"model__name": "p1812", "gateway__height_m": 15, "device__height_m": 2} | changes)


def loss_db(code_at=None, east_m=3000, **changes):
    """Over level ground, with that land cover."""
    if code_at:
        changes["clutter__landcover"] = landcover("cover.tif", code_at)
    dem = write_dem("level.tif", lambda *_: 100)
    return predict_at(p1812(dem, **{"terrain__surface": False} | changes), (east_m, 0)).path_loss_db[0]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"model__time_percent": 5, "model__location_percent": 90, "model__clutter_m": 0},
        {"clutter__landcover": "zion_nlcd.tif"},
        {"clutter__landcover": "zion_nlcd.tif", "terrain__surface": True, "area__resolution_m": 90},
    ],
)
def test_the_map_agrees_with_predict_on_real_hills(data, changes):
    folder = data / "landcover"
    changes = {key: folder / value if key == "clutter__landcover" else value for key, value in changes.items()}
    the_plan = p1812(folder / "zion_dem.tif", [{"lat": 37.31, "lon": -113.05}], area__radius_km=6, **changes)
    coverage = covmap.run(the_plan)
    power_dbm = coverage.layer("rx_power")
    rows, cols = np.random.default_rng(1).permutation(np.argwhere(np.isfinite(power_dbm)))[:1500].T
    errors_db = abs(power_dbm[rows, cols] - covmap.predict(the_plan, centres(coverage, rows, cols)).rx_power_dbm.values)
    assert errors_db.mean() < 0.1
    assert np.percentile(errors_db, 95) < 0.5


@pytest.mark.parametrize("col, row", [(60.0, 60.0), (60.3, 59.6)])
def test_every_cell_of_a_disc_with_a_void(col, row):
    offsets_m = (np.arange(121) - 60) * 30.0
    ground_m = (hills(*np.meshgrid(offsets_m, offsets_m)) / 2).astype(np.float32)
    ground_m[80:83, 70:72] = np.nan
    land, mast, settings = Surfaces(ground_m, ground_m, 8.0), Mast(col, row, 15, 30.0, 1.5), settings_of(868)
    around = Surroundings(np.full(1, 8, np.float32), np.zeros(1, np.float32))
    disc, losses_db = sweep_losses(DiscJob(land, None, around, mast, 1700.0, 2.0, settings), True)

    usual = sweep(ground_m, mast, 1700.0, 2.0, settings.wavelength_m, True)
    known = np.isfinite(usual.nu)
    assert np.array_equal(np.isfinite(losses_db), known) and np.array_equal(np.isfinite(disc.nu), known)
    assert ((disc.nu <= 0) == (usual.nu <= 0))[known].mean() > 0.995
    assert np.percentile(abs(np.arctan(disc.rise) - np.arctan(usual.rise))[known], 99) < 0.001

    rows, cols = np.argwhere(known).T.astype(float)
    ones = np.ones(len(rows))
    ends = cols, rows, np.hypot(cols - col, rows - row) * 30, 15 * ones, 2 * ones
    errors_db = abs(losses_db[known] - exact_loss_db(land, mast, *ends, Surroundings(8 * ones, 0 * ones), settings))
    assert np.isfinite(errors_db).all()
    assert errors_db.mean() < 0.05 and np.percentile(errors_db, 99) < 0.5


def test_level_ground_has_no_spokes_and_ignores_the_cell_size():
    places_m = [(1350 * k, 900 * j) for k, j in ((1, 0), (-1, 2), (2, 3), (0, -4), (-3, -1))]
    fine, coarse = (covmap.run(p1812(area__radius_km=5, area__resolution_m=cell_m)) for cell_m in (30, 90))
    assert all(abs(value_at(fine, "rx_power", *at) - value_at(coarse, "rx_power", *at)) < 0.5 for at in places_m)

    ground_m, settings = np.zeros((301, 301), np.float32), settings_of(868)
    around = Surroundings(np.full(1, 8, np.float32), np.zeros(1, np.float32))
    for cell_m in (30.0, 90.0):
        job = DiscJob(
            Surfaces(ground_m, ground_m, 8.0), None, around, Mast(150.2, 149.7, 15, cell_m), 145 * cell_m, 2.0, settings
        )
        losses_db = sweep_losses(job, False)[1]
        rows, cols = np.argwhere(np.isfinite(losses_db))[::7].T
        level_db = level_loss_db(np.hypot(cols - 150.2, rows - 149.7) * cell_m, 868, 15, 2)
        assert abs(losses_db[rows, cols] - level_db).max() < 0.1


def test_predict_on_flat_ground_is_the_level_loss():
    found = predict_at(p1812(), *[(east_m, 0) for east_m in (3, 60, 99, 101, 400, 9000, 40_000)])
    level_db = level_loss_db(found.distance_km.values * 1000, 868, 15, 2, latitude_deg=site_at()["lat"])
    assert found.path_loss_db.values == pytest.approx(level_db, abs=0.1)


def test_the_clutter_nearest_to_a_device_is_50_m_away():
    # A 108 m mast sees over all but the last clutter, which is then one knife edge, 50 m from the device.
    above_m = 8 + 50 * 950 / (2 * 8_930_777) - (2 + 106 * 50 / 1000)
    nu = above_m * np.sqrt(2 * 1000 / (0.2998 / 0.868 * 50 * 950))
    edge_db = 6.9 + 20 * np.log10(np.hypot(nu - 0.1, 1) + nu - 0.1)
    free_db = 92.4 + 20 * np.log10(0.868 * np.hypot(1, 0.106))
    expected_db = free_db + edge_db + (1 - np.exp(-edge_db / 6)) * 10.02
    assert loss_db(east_m=1000, gateway__height_m=108) == pytest.approx(expected_db, abs=0.05)


def test_land_cover_only_raises_the_clutter_and_water_has_none():
    assert loss_db(lambda *_: CROPS) == pytest.approx(loss_db(), abs=0.01)
    assert loss_db(lambda *_: WATER) == pytest.approx(loss_db(model__clutter_m=0), abs=0.01)
    assert loss_db(lambda *_: TOWN) > loss_db() + 2
    assert loss_db(lambda *_: TREES, model__clutter_m=20) == pytest.approx(loss_db(model__clutter_m=20), abs=0.01)


def test_a_stand_of_trees_is_charged_once():
    def belt(east_m, _):
        return np.where((east_m > 2400) & (east_m < 2700), TREES, CROPS)

    def around_device(east_m, _):
        return np.where(east_m > 2400, TREES, CROPS)

    # As clutter, and not again as foliage.
    assert loss_db(lambda *_: TREES) == pytest.approx(loss_db(model__clutter_m=15), abs=0.01)
    # A surface model has those on the way already, but it has lifted the device out of its own.
    assert loss_db(belt, model__clutter_m=0) > loss_db(model__clutter_m=0) + 3
    assert loss_db(belt, terrain__surface=True) == pytest.approx(loss_db(), abs=0.01)
    assert loss_db(around_device, terrain__surface=True) == pytest.approx(loss_db(around_device), abs=1)


def test_each_path_may_have_its_own_mast():
    ground_m, masts_m, ones = np.zeros((9, 120), np.float32), np.array([4.0, 30, 4, 12]), np.ones(4)
    ends = 104 * ones, 4 * ones, 3000 * ones, masts_m, 2 * ones, Surroundings(8 * ones, 0 * ones)
    found_db = exact_loss_db(Surfaces(ground_m, ground_m, 8.0), Mast(4, 4, 15, 30), *ends, settings_of(868))
    assert found_db == pytest.approx(level_loss_db(3000, 868, masts_m, 2), abs=0.02)
