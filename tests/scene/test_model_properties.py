"""What must hold for every formula, whatever the land."""

import numpy as np
import pandas as pd
import pytest
from helpers import hills, plan, site_at, write_dem

import covmap
from covmap.engine.profiles import exact_paths
from covmap.engine.sweep import Mast
from covmap.radio.models.catalogue import MODELS
from covmap.radio.propagation import PathGeometry, Propagation

OUTDOORS = [name for name, model in MODELS.items() if not model.is_indoor]
FORMULAS = [name for name in OUTDOORS if not MODELS[name].reads_profile]
MASTS_M = np.geomspace(2, 150, 25)


@pytest.fixture(scope="module")
def rough_paths():
    """The geometry of 600 paths by mast height, from a hilltop, a slope and a valley, and their devices' heights."""
    random = np.random.default_rng(21)
    rows, cols = np.indices((801, 801)) * 30.0
    ground_m = (3 * hills(cols / 2, rows / 2) + random.normal(0, 1, rows.shape)).astype("float32")
    middle = ground_m[350:450, 350:450]
    found, devices_m = [], random.choice([0.3, 1.5, 4.0], 600)
    for place, heights_m in zip(np.argsort(middle, axis=None)[[0, 5000, -1]], np.split(devices_m, 3), strict=True):
        row, col = 350.0 + np.array(np.unravel_index(place, middle.shape))
        lengths, angles = np.geomspace(7, 345, 200), random.uniform(0, 2 * np.pi, 200)
        ends = col + lengths * np.cos(angles), row + lengths * np.sin(angles), 30 * lengths, heights_m
        found.append(exact_paths(ground_m, Mast(col, row, 10.0, 30.0), *ends, 0.345, np.tile(MASTS_M[:, None], 200)))
    return PathGeometry(*np.concatenate(found, axis=-1).swapaxes(0, 1)), devices_m


@pytest.mark.parametrize("terrain", ["diffraction", "los", "none"])
@pytest.mark.parametrize("name", FORMULAS)
def test_a_taller_mast_never_loses(rough_paths, name, terrain):
    geometry, devices_m = rough_paths
    for environment in MODELS[name].environments or [""]:
        model = Propagation(MODELS[name], environment, 869.0, terrain)
        losses_db = model.loss_db(geometry, MASTS_M[:, None], devices_m)
        if name == "walfisch-ikegami":  # as published, it gains from being below the roofs on shorter paths
            losses_db = losses_db[:, geometry.distance_m[0] > 450]
        assert (losses_db - np.minimum.accumulate(losses_db)).max() < 0.01, environment


def test_the_rule_of_stored_calibrations_is_the_one_that_loses(rough_paths):
    geometry, devices_m = rough_paths
    old = Propagation(MODELS["hata"], "suburban", 869.0, flat_at_mast=True)
    losses_db = old.loss_db(geometry, MASTS_M[:, None], devices_m)
    assert (losses_db - np.minimum.accumulate(losses_db)).max() > 2


def test_a_taller_mast_on_a_hill_darkens_no_cell_of_the_map():
    dem = write_dem("hill.tif", lambda x, y: hills(x, y) + 400 * np.exp(-(x * x + y * y) / 600**2), half_cells=110)
    low_dbm, high_dbm = (
        covmap.run(plan(dem, [site_at(height_m=each_m)], area__radius_km=3)).layer("rx_power") for each_m in (15, 43)
    )
    lost_db = (low_dbm - high_dbm)[np.isfinite(low_dbm)]
    assert np.mean(lost_db > 0.1) < 0.001  # beside the mast, where a taller antenna is farther away


@pytest.mark.parametrize("name", FORMULAS)
def test_more_power_or_a_better_cable_never_loses(name):
    random = np.random.default_rng(3)
    dem = write_dem("hills.tif", hills, half_cells=60)
    places = pd.DataFrame([site_at(*at) for at in random.uniform(-1500, 1500, (30, 2))])
    keys = {"model__name": name, "gateway__loss_db": 3.0, "device__power_dbm": 10.0}
    before_db = covmap.predict(plan(dem, **keys), places).margin_db
    for key, change in (("gateway__loss_db", -random.uniform(0.1, 3)), ("device__power_dbm", random.uniform(0.1, 4))):
        gained_db = covmap.predict(plan(dem, **keys | {key: keys[key] + change}), places).margin_db - before_db
        assert gained_db.between(-1e-9, abs(change) + 1e-9).all()
        assert gained_db.max() > 0


@pytest.mark.parametrize("name", [*FORMULAS, "p1812", "blend"])
@pytest.mark.parametrize(("mast_m", "device_m"), [(4, 0.3), (15, 1.5), (40, 3)])
def test_level_ground_has_no_steps(name, mast_m, device_m):
    distances_km = np.geomspace(0.01, 15, 735)  # 1% apart
    steps_db = np.diff(covmap.path_loss(name, distances_km, 868, mast_m, device_m))
    assert -0.01 < steps_db.min() <= steps_db.max() < 1


def test_p1812_has_no_step_in_the_near_field_of_a_map_or_of_paths():
    level = plan(write_dem("level.tif", lambda x, y: 0, 70, 5.0), model__name="p1812", area__radius_km=0.3)
    predicted_db = covmap.predict(level, pd.DataFrame([site_at(east_m) for east_m in range(80, 290, 5)])).path_loss_db
    power_dbm = covmap.run(level).layer("rx_power")
    assert np.diff(predicted_db).max() < 2
    assert np.abs(np.diff(power_dbm[len(power_dbm) // 2, 8:48])).max() < 2  # from 280 to 80 m
