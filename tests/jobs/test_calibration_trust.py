"""A calibration gives no false answer: it keeps a mast's effect, scores alike, and is held against its log."""

import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import REPOSITORY, hills, landcover, lon_lat_at, plan, write_dem

import covmap

STORED = REPOSITORY / "tests" / "stored" / "farm"


def simulated(truth, count, nearest_m, farthest_m, sigma_db, seed=0):
    random = np.random.default_rng(seed)
    distances_m = np.exp(random.uniform(np.log(nearest_m), np.log(farthest_m), count))
    turns = random.uniform(0, 2 * np.pi, count)
    lon, lat = lon_lat_at(distances_m * np.cos(turns), distances_m * np.sin(turns))
    log = pd.DataFrame({"lat": lat, "lon": lon})
    return log.assign(path_loss_db=covmap.predict(truth, log).path_loss_db + random.normal(0, sigma_db, count))


def said(job, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job(*arguments)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("start", [{}, {"model__name": "free-space"}, {"model__name": "log-distance"}])
def test_every_fit_keeps_a_masts_effect(start):
    line = {"model__name": "log-distance", "model__environment": "oulu"}
    start = plan(**start, model__environment="oulu" if "log-distance" in start.values() else "suburban")
    fits = covmap.calibrate(start, simulated(plan(**line), 80, 300, 5000, 2)).summary["models"]
    for settings in (row["settings"] for row in fits if row["fitted"]):
        table = covmap.range_table(covmap.load_plan(start, settings), {"gateway.height_m": [3, 12, 40]})
        assert (table.range_km.pct_change()[1:] > 0.3).all(), settings


def test_answers_far_outside_the_survey_warn():
    calibrated = covmap.calibrate(plan(), simulated(plan(model__offset_db=4), 60, 300, 3000, 2)).plan
    keys, outside = calibrated.calibration, "far outside the calibration's survey"
    assert (keys.gateway_heights_m, keys.device_heights_m) == ([10, 10], [2, 2])
    assert keys.distances_km == pytest.approx([0.3, 3], rel=0.05)
    near, far = (lon_lat_at(east_m)[::-1] for east_m in (2000, 9000))
    assert outside not in said(covmap.range_table, calibrated)
    assert "a mast of 1 and 40 m (surveyed: 10 m)" in said(
        covmap.range_table, calibrated, {"gateway.height_m": [1, 12, 40]}
    )
    assert "a distance of 9 km" in said(covmap.link, calibrated, "A", far)
    low = pd.DataFrame([{"lat": near[0], "lon": near[1], "height_m": 0.3}])
    assert "a device of 0.3 m" in said(covmap.predict, calibrated, low)
    tall = covmap.load_plan(calibrated, {"gateway.height_m": 45, "area.radius_km": 1, "area.resolution_m": 200})
    assert "a mast of 45 m" in said(covmap.run, tall)


@pytest.mark.plan_keys("calibration.rests_on", "calibration.centre")
def test_a_change_in_what_the_fit_rests_on_warns_and_moving_its_files_does_not():
    Path("farm/dem").mkdir(parents=True)
    write_dem("farm/dem/hills.tif", hills)
    woods = gpd.GeoDataFrame({"class": ["forest"]}, geometry=[shapely.Point(lon_lat_at(900)).buffer(0.004)], crs=4326)
    start, where = plan("farm/dem", clutter__polygons=woods), simulated(plan(), 1, 900, 900, 0)
    calibration = covmap.calibrate(start, simulated(plan("farm/dem", model__offset_db=4), 40, 300, 3000, 2))
    assert "Changed since" not in said(covmap.predict, calibration.plan, where)
    calibration.write("farm/fit")
    Path("farm").rename("moved")

    def after(**changes):
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        return said(covmap.predict, covmap.load_plan("moved/fit/calibrated.toml", changes), where)

    assert "Changed since" not in after(device__height_m=1.5, gateway__gain_dbi=8)
    assert "clutter.landcover (added)" in after(clutter__landcover=landcover("w.tif", lambda x, y: 10 + 0 * x))
    assert "clutter.polygons (removed)" in after(clutter__polygons=None)
    assert f"model.sigma_db (was {calibration.plan.model.sigma_db})" in after(model__sigma_db=9)
    assert "model.offset_db" in after(model__offset_db=-3)
    write_dem("moved/dem/hills.tif", lambda x, y: 2 * hills(x, y))
    assert "terrain.dem (other content)" in after()


def test_released_calibrations_warn_where_it_applies():
    line, terrain = (STORED / name / "calibrated.toml" for name in ("log_distance", "land_cover"))
    assert "no term for the mast's height" in said(covmap.range_table, line)
    words = said(covmap.range_table, terrain, {"gateway.height_m": 60})
    assert "12 km (surveyed: 0.304 to 4.49 km)" in said(covmap.range_table, terrain, {"distance_km": 12})
    assert "a mast of 60 m (surveyed: 9 to 18 m)" in words
    assert "survey" not in said(covmap.range_table, terrain, {"distance_km": 2})


def test_a_survey_of_the_plans_own_model_shows_no_gain():
    log = simulated(plan(), 1500, 1000, 16_000, 8).query("path_loss_db < 159.5")
    summary = covmap.calibrate(plan(), log).summary
    errors_db = {row["name"]: row["cv_rmse_db"] for row in summary["models"]}
    assert errors_db["uncalibrated"] == pytest.approx(8, abs=0.4)
    assert errors_db[summary["best"]] == pytest.approx(errors_db["uncalibrated"], abs=0.2)
    assert "confirms the plan's model" in summary["verdict"]


def with_too_little_power_stated():
    log = simulated(plan(model__environment="quasi-open"), 200, 200, 4000, 5)
    return plan(device__power_dbm=-10), log.assign(rssi_dbm=20 - log.pop("path_loss_db"))


def with_losses_that_the_budget_cannot_bear():
    return plan(device__power_dbm=-10), simulated(plan(), 200, 1500, 6000, 5)


@pytest.mark.parametrize("case", [with_too_little_power_stated, with_losses_that_the_budget_cannot_bear])
def test_a_budget_that_the_log_contradicts_is_named_and_changes_nothing(case):
    start, log = case()
    calibration = covmap.calibrate(start, log)
    assert (calibration.summary["supported"], calibration.plan) == (False, start)
    assert calibration.summary["verdict"].startswith("The stated budget and the log cannot both be true")
    assert "device.power_dbm (-10 dBm)" in calibration.summary["verdict"]


def test_too_much_stated_power_gives_a_plan_that_matches_the_log_and_a_warning():
    log = simulated(plan(), 200, 300, 4000, 5)
    summary = covmap.calibrate(plan(device__power_dbm=38), log.assign(rssi_dbm=20 - log.pop("path_loss_db"))).summary
    assert summary["against_log"] == pytest.approx({"bias_db": 0, "rmse_db": 5, "dark": 0}, abs=0.6)
    assert any("device.power_dbm (38 dBm)" in warning for warning in summary["warnings"])
