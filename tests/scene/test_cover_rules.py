"""Fields, woods and each point's height, today and under the calibrations of covmap 0.1."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import hills, landcover, lon_lat_at, plan, site_at, write_dem

import covmap
from covmap.export.text_files import write_plan
from covmap.plan.paths import portable_keys

FIRST = {"model__calibrated_for": "hata suburban, terrain diffraction, 868 MHz"}
PLACES = pd.DataFrame([site_at(*at) for at in np.random.default_rng(1).uniform(-2500, 2500, (150, 2))])


def losses_db(the_plan, places=PLACES):
    return covmap.predict(the_plan, places).path_loss_db.to_numpy()


@pytest.mark.parametrize("environment", ["open", "suburban", "urban"])
def test_farmland_keeps_the_plans_environment_and_woods_are_never_brighter(environment):
    dem = write_dem("hills.tif", hills)

    def under(code):
        raster = landcover(f"{code}.tif", lambda x, y: np.where(np.sin(x / 200) > 0, code, 211))
        return losses_db(
            plan(dem, clutter__landcover=raster, clutter__classes="corine", model__environment=environment)
        )

    farmland_db = under(211)
    assert farmland_db == pytest.approx(losses_db(plan(dem, model__environment=environment)))
    for code in (221, 222, 311):
        assert (under(code) >= farmland_db - 1e-6).all()


def test_a_points_own_height_counts_as_the_plans_would():
    dem = write_dem("level.tif", lambda x, y: 0)
    raster = landcover("clc.tif", lambda x, y: np.select([x > 1500, x > 900, x > 600], [222, 311, 221], 211))
    heights_m = [1, 3, 5, 20]
    places = pd.DataFrame([site_at(east_m) for east_m in (750, 1200, 1800)])
    mixed = pd.concat([places.assign(height_m=each) for each in heights_m])
    alone = [plan(dem, clutter__landcover=raster, device__height_m=each) for each in heights_m]
    expected_db = np.concatenate([losses_db(each, places) for each in alone])
    for each in alone:
        assert losses_db(each, mixed) == pytest.approx(expected_db)
    link = covmap.link(alone[-1], None, (*lon_lat_at(1800)[::-1], 1))
    assert link.summary["path_loss_db"] == pytest.approx(expected_db[2])


def fields_plan(**changes):
    return plan(
        write_dem("level.tif", lambda x, y: 0), clutter__landcover=landcover("w.tif", lambda x, y: 40), **changes
    )


def test_a_first_calibration_keeps_its_classes_when_saved_again_and_notes_the_budget():
    write_plan(Path("again.toml"), portable_keys(fields_plan(**FIRST), Path.cwd()), "")
    assert losses_db("again.toml") == pytest.approx(losses_db(plan("level.tif", model__environment="quasi-open")))
    notes = covmap.run(covmap.load_plan("again.toml", {"area.radius_km": 1})).summary["warnings"]
    assert sum("margins follow the corrected downlink budget" in note for note in notes) == 1


def test_calibrating_again_moves_to_todays_version_only_if_the_survey_supports_it():
    first = fields_plan(**FIRST)
    truth_db = losses_db(plan("level.tif", model__offset_db=-9))
    log = PLACES.assign(path_loss_db=truth_db + np.random.default_rng(2).normal(0, 1, len(PLACES)))
    assert covmap.calibrate(first, log.assign(path_loss_db=40)).plan == first
    covmap.calibrate(first, log).write("out")
    keys = tomllib.loads(Path("out/calibrated.toml").read_text("utf-8"))
    assert (keys["format_version"], keys["model"]["calibration_version"]) == (2, 3)
    assert np.abs(losses_db("out/calibrated.toml") - truth_db).mean() < 0.5


def test_woods_that_a_survey_missed_are_dimmed_with_the_fields():
    raster = landcover("w.tif", lambda x, y: np.select([x > 3000, x > 0], [10, 40], 50))
    dem = write_dem("level.tif", lambda x, y: 0)
    truth_db = losses_db(plan(dem, clutter__landcover=raster, clutter__loss_db={"farmland": 10}))
    log = PLACES.assign(path_loss_db=truth_db + np.random.default_rng(2).normal(0, 1, len(PLACES)))
    fitted_db = covmap.calibrate(plan(dem, clutter__landcover=raster), log).plan.clutter.loss_db
    assert fitted_db["forest"] == fitted_db["farmland"] == pytest.approx(fitted_db["suburban"] + 10, abs=1)
