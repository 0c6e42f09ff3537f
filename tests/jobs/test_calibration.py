import json
import os
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import REPOSITORY, cli, hills, landcover, lon_lat_at, plan, site_at, warned, write_dem
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.stats import norm

import covmap
from covmap.geo.crs import in_space_m
from covmap.jobs.calibration import regression

DEAF_TO_NOTHING = {"gateway__sensitivity_dbm": -180}
KEFRAYA = [{"name": "kefraya", "lat": 33.656667, "lon": 35.7475, "height_m": 12}]


def places(count, nearest_m, farthest_m, seed=0):
    random = np.random.default_rng(seed)
    distances_m = np.exp(random.uniform(np.log(nearest_m), np.log(farthest_m), count))
    turns = random.uniform(0, 2 * np.pi, count)
    lon, lat = lon_lat_at(distances_m * np.cos(turns), distances_m * np.sin(turns))
    return pd.DataFrame({"lat": lat, "lon": lon})


def survey(truth, where, sigma_db, seed=0):
    noise_db = np.random.default_rng(seed + 100).normal(0, sigma_db, len(where))
    return where.assign(path_loss_db=covmap.predict(truth, where).path_loss_db + noise_db)


def row(calibration, name):
    return next(model for model in calibration.summary["models"] if model["name"] == name)


def test_mohammeds_offset_and_slope_are_recovered():
    log = survey(plan(model__name="tuned-hata", gateway__height_m=30), places(200, 800, 5000), 0.3)
    settings = row(covmap.calibrate(plan(gateway__height_m=30), log), "fitted hata")["settings"]
    assert (settings["model.e0_db"], settings["model.beta"]) == pytest.approx((54.36, 0.887), rel=0.01)


def test_hawwas_line_is_recovered_from_distances_alone():
    random = np.random.default_rng(1)
    distances_km, heights_m = np.geomspace(0.5, 9, 900), random.choice([0.2, 1.5, 3], 900)
    loss_db = 121.75 + 30.33 * np.log10(distances_km) - 6.65 * np.log10(heights_m) + random.normal(0, 3, 900)
    log = pd.DataFrame({"distance_km": distances_km, "height_m": heights_m, "path_loss_db": loss_db})
    calibration = covmap.calibrate({"gateway": {"sensitivity_dbm": -180}}, log)
    fitted = calibration.plan.model
    assert fitted.name == "log-distance"
    assert (fitted.intercept_db, fitted.slope_db, fitted.height_slope_db) == pytest.approx(
        (121.75, 30.33, -6.65), abs=0.6
    )
    assert fitted.sigma_db == pytest.approx(3, abs=0.2)
    assert repr(calibration).startswith("Calibration(log='a data frame', spots=900, best='fitted log-distance'")


def test_the_terrain_model_is_recovered_and_its_plan_predicts_what_was_fitted():
    dem, cover = (
        write_dem("hills.tif", hills),
        landcover("w.tif", lambda x, y: np.where((x // 900 + y // 900) % 3, 40, 50)),
    )
    known = {"model__offset_db": 9, "model__extra_slope_db": 6, "model__diffraction_weight": 0.8}
    truth = plan(dem, clutter__landcover=cover, clutter__loss_db={"suburban": -5}, **known)
    log = survey(truth, places(900, 300, 5500), 2)
    calibration = covmap.calibrate(plan(dem, clutter__landcover=cover, **DEAF_TO_NOTHING), log)
    fitted, classes = calibration.plan.model, calibration.plan.clutter.loss_db
    assert calibration.summary["best"] == "fitted terrain model"
    assert fitted.diffraction_weight == pytest.approx(0.8, abs=0.04)
    assert (fitted.offset_db + classes["farmland"], fitted.extra_slope_db) == pytest.approx((9, 6), abs=1)
    assert classes["suburban"] - classes["farmland"] == pytest.approx(-5, abs=0.6)
    calibration.write("out")
    again = covmap.predict("out/calibrated.toml", calibration.spots[["lat", "lon"]])
    np.testing.assert_allclose(again.path_loss_db, calibration.spots.calibrated_db, atol=0.01)


@pytest.mark.plan_keys("model.obstruction_db")
def test_the_weight_of_obstruction_is_fitted_with_the_slope_and_walls_are_left_alone():
    lons, lats = lon_lat_at(*np.random.default_rng(5).uniform(-600, 600, (2, 60)))
    barns = gpd.GeoDataFrame(
        {"building": ["barn"] * 60}, geometry=shapely.box(lons, lats, lons + 5e-4, lats + 3e-4), crs=4326
    )
    start = plan(clutter__polygons=barns, gateway__height_m=4, **DEAF_TO_NOTHING)
    truth = covmap.load_plan(start, {"model.obstruction_db": 1.4, "model.extra_slope_db": -9})
    log = survey(truth, places(200, 100, 900), 2)
    # The tracker stays outdoors, though some of its fixes fall in a barn.
    is_inside = gpd.points_from_xy(log.lon, log.lat).within(barns.union_all())
    calibrated = covmap.calibrate(start, log.assign(path_loss_db=log.path_loss_db - 14 * is_inside)).plan
    fitted = calibrated.model
    assert is_inside.sum() > 5
    assert "barn" not in (calibrated.clutter.loss_db or {})
    assert fitted.obstruction_db == pytest.approx(1.4, abs=0.15)
    assert fitted.extra_slope_db == pytest.approx(-9, abs=2)


@pytest.mark.parametrize("cut_off_db", [159.5, 147])
def test_the_cut_off_is_corrected_for_where_a_plain_fit_is_too_hopeful(cut_off_db):
    """At the budget's own cut-off, and at an earlier one that the plan does not know of."""
    found, plain = [], []
    for seed in range(3):
        log = survey(plan(model__offset_db=6), places(1500, 300, 12_000, seed), 8, seed)
        arrived = log[log.path_loss_db < cut_off_db]
        calibration = covmap.calibrate(plan(), arrived)
        at_6_km_db = covmap.predict(calibration.plan, places(1, 6000, 6000)).path_loss_db[0]
        found.append((at_6_km_db, calibration.summary["sigma_db"]))
        assert calibration.summary["cut_off_db"] <= cut_off_db
        line = np.polyfit(
            np.log10(covmap.predict(plan(), arrived[["lat", "lon"]]).distance_km), arrived.path_loss_db, 1
        )
        plain.append(np.polyval(line, np.log10(6)))
    true_db = 121.468 + 38.35 * np.log10(6.0024) + 6  # Hata suburban at 868 MHz, 10 m and 2 m
    assert np.mean(found, 0) == pytest.approx([true_db, 8], abs=1.2)
    assert np.mean(found, 0)[1] == pytest.approx(8, abs=0.5)
    assert np.mean(plain) < true_db - 3


def test_the_likelihoods_gradient():
    weights, lost = np.array([1, 0.5, 0]), np.array([0, 0.5, 2])
    limits_db = np.array([[159.0, 1000, 1000], [1000, 157, 160]])
    seen = regression.Observations(np.array([150.0, 150, 158]), weights, limits_db[0], lost, limits_db[1])
    mean_db = np.array([138.0, 156, 170])
    cost, by_mean, by_log_sigma = seen.neg_log_likelihood(mean_db, 7)
    nudged = [seen.neg_log_likelihood(mean_db + 1e-6 * step, 7)[0] for step in np.eye(3)] + [
        seen.neg_log_likelihood(mean_db, 7 * (1 + 1e-6))[0]
    ]
    assert (np.array(nudged) - cost) / 1e-6 == pytest.approx([*by_mean, by_log_sigma], abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_twenty_points_give_no_wild_map(seed):
    calibration = covmap.calibrate(plan(), survey(plan(), places(20, 400, 1600, seed), 8, seed))
    assert covmap.range_table(calibration.plan).range_km[0] == pytest.approx(5.381, rel=0.6)


def test_blocks_do_not_flatter_a_fit_to_local_shadows():
    where = places(1200, 300, 6000)
    log = survey(plan(), where, 6)
    log["path_loss_db"] += 9 * np.sin(where.lon * 130) * np.cos(where.lat * 170)
    calibration = covmap.calibrate(plan(**DEAF_TO_NOTHING), log)
    best, table = row(calibration, calibration.summary["best"]), calibration.spots
    assert best["cv_rmse_db"] > best["rmse_db"]
    assert best["cv_rmse_db"] == pytest.approx(np.sqrt(((table.measured_db - table.held_out_db) ** 2).mean()), abs=1e-3)
    assert calibration.plan.model.sigma_db == pytest.approx(best["cv_rmse_db"], abs=0.05)
    points = in_space_m(table.lon, table.lat)
    neighbours = KDTree(points).query(points, k=2)[1][:, 1]
    assert (table.block.to_numpy() == table.block.to_numpy()[neighbours]).mean() > 0.9


def test_a_parked_tracker_does_not_outvote_the_drive():
    drive = survey(plan(), places(150, 300, 4000), 4)
    random = np.random.default_rng(2)
    lon, lat = lon_lat_at(1500 + random.normal(0, 4, 5000), random.normal(0, 4, 5000))
    parked = pd.DataFrame({"lat": lat, "lon": lon, "path_loss_db": 110.0})
    alone, both = (covmap.calibrate(plan(), log) for log in (drive, pd.concat([drive, parked])))
    assert both.summary["spots"] <= alone.summary["spots"] + 2
    offsets_db = [row(each, "fitted offset")["settings"]["model.offset_db"] for each in (alone, both)]
    assert offsets_db[1] == pytest.approx(offsets_db[0], abs=0.3)


def test_rssi_is_read_through_the_sites_own_budget_and_antenna():
    sector = plan(sites=[site_at(name="A", gain_dbi=12, azimuth_deg=0, beamwidth_deg=120)], **DEAF_TO_NOTHING)
    where = places(60, 300, 3000)
    log = where.assign(rssi_dbm=covmap.predict(sector, where).rx_power_dbm - 5)
    found = row(covmap.calibrate(sector, log), "uncalibrated")
    assert (found["bias_db"], found["scatter_db"]) == pytest.approx((5, 0), abs=0.1)


def test_an_indoor_survey_counts_walls():
    random = np.random.default_rng(3)
    log = pd.DataFrame({"distance_m": np.geomspace(3, 60, 80), "walls": random.integers(0, 6, 80)})
    log["path_loss_db"] = 31.218 + 20 * np.log10(log.distance_m) + 3.4 * log.walls + 7
    calibration = covmap.calibrate({"model": {"name": "indoor"}}, log)
    assert calibration.plan.model.offset_db == pytest.approx(7, abs=0.05)
    assert row(calibration, "indoor cost231")["scatter_db"] < 0.01 < row(calibration, "indoor 3gpp")["scatter_db"]


def reduced_bekaa(data):
    log = pd.read_csv(data / "measurements" / "bekaa.csv")
    links = log[log.height_m >= 1].groupby(["lat", "lon", "height_m"], as_index=False).path_loss_db.median()
    bekaa = plan(data / "dem" / "N33E035.hgt", KEFRAYA)
    predicted = covmap.predict(bekaa, links)
    return bekaa, links[predicted.distance_km > 0.2], predicted[predicted.distance_km > 0.2]


def test_bekaa(data):
    bekaa, links, predicted = reduced_bekaa(data)
    assert len(links) == 92
    assert (links.path_loss_db - predicted.path_loss_db).std(ddof=0) <= 8.0
    calibration = covmap.calibrate(bekaa, links)
    assert calibration.summary["supported"]
    spots = calibration.spots

    def truncated_cost(values):
        mean_db, sigma_db = spots.uncalibrated_db + values[0], values[1]
        density = norm.logpdf(spots.measured_db, mean_db, sigma_db) - norm.logcdf(spots.cut_off_db, mean_db, sigma_db)
        return -density.sum()

    scatter_db = minimize(truncated_cost, [0, 8], method="Nelder-Mead").x[1]
    assert row(calibration, "hata suburban")["scatter_db"] == pytest.approx(scatter_db, abs=0.15)
    assert row(calibration, calibration.summary["best"])["cv_rmse_db"] <= 8.3


def test_ulm_cannot_support_a_fit_and_is_told_why(data):
    ulm = covmap.load_plan({"sites": data / "sites" / "ulm.csv", "terrain": {"dem": data / "dem" / "ulm"}})
    calibration = covmap.calibrate(ulm, data / "measurements" / "ulm_2017.csv")
    summary = calibration.summary
    assert (summary["supported"], summary["best"], calibration.plan) == (False, "uncalibrated", ulm)
    assert all(words in summary["verdict"] for words in ("hardly follows distance", "SNR", "three directions"))
    assert summary["packets"] + sum(summary["dropped"].values()) == summary["rows"] == 6597


@pytest.mark.plan_keys("calibration.offset_error_db")
@pytest.mark.parametrize("where", [places(1, 900, 900), places(5, 300, 3000), places(40, 2000, 2300)])
def test_a_thin_survey_gets_a_shrunk_offset_alone(where):
    calibration = covmap.calibrate(plan(**DEAF_TO_NOTHING), survey(plan(model__offset_db=12), where, 0))
    keys, count = calibration.plan.model, calibration.summary["spots"]
    assert (keys.name, keys.extra_slope_db) == ("hata", 0)
    assert 12 * count / (count + 1.3) < keys.offset_db < 12
    assert 3 * (count < 10) / count**0.5 < calibration.plan.calibration.offset_error_db < 9 / count**0.5
    assert f"± {calibration.plan.calibration.offset_error_db:.1f} dB weaker" in calibration.summary["verdict"]
    assert keys.sigma_db > (4 if count < 10 else 0)


def test_five_spots_gain_on_average_and_rarely_lose():
    """Farms are biased by 7 dB, and spots scatter by 8.5 dB. A bias b leaves an RMSE of √(b² + 8.5²)."""
    biases_db, clean, gains_db = (
        np.random.default_rng(4).normal(0, 7, 20),
        survey(plan(), places(100, 300, 3000), 8.5),
        [],
    )
    for farm, bias_db in enumerate(biases_db):
        log = clean[5 * farm : 5 * farm + 5]
        fitted = covmap.calibrate(plan(), log.assign(path_loss_db=log.path_loss_db + bias_db)).plan.model
        assert fitted.calibrated_for
        gains_db.append(np.hypot(bias_db, 8.5) - np.hypot(bias_db - fitted.offset_db, 8.5))
    assert np.mean(gains_db) > 1
    assert np.sum(np.array(gains_db) < -1) <= 2


def test_the_command_its_report_and_its_plan_from_another_folder(open_page, tmp_path):
    Path("farm").mkdir()
    write_dem("farm/hills.tif", hills)
    name = "<b>{{1+1}}"
    Path("farm/sites.csv").write_text(pd.DataFrame([site_at(name=name), site_at(900, name="B")]).to_csv(index=False))
    Path("farm/plan.toml").write_text('sites = "sites.csv"\n[terrain]\ndem = "hills.tif"\n[area]\nradius_km = 2\n')
    log = covmap.predict(covmap.load_plan("farm/plan.toml", {"model.offset_db": -4}), places(80, 200, 4000))
    log[["lat", "lon", "site", "path_loss_db"]].to_csv("log.csv", index=False)
    result = cli("calibrate", "farm/plan.toml", "log.csv", "--out", "results")
    assert result.returncode == 0, result.stderr
    assert str(tmp_path) not in Path("results/calibrated.toml").read_text()
    page = open_page(tmp_path / "results" / "report.html")
    assert page.evaluate("[...document.images].filter((image) => image.naturalWidth > 500).length") == 6
    assert name in page.locator("td").all_text_contents()
    assert page.text_content(".chosen td") == json.loads(Path("results/calibration.json").read_text())["best"]
    os.chdir("farm")
    assert covmap.run("../results/calibrated.toml").summary["settings"]["model"]["offset_db"] == pytest.approx(
        -4, abs=0.2
    )


def test_a_stored_calibration_of_format_1_still_runs():
    stored = REPOSITORY / "tests" / "stored" / "v1"
    # 118 + 31·log(2.0008) − 5·log 2
    assert covmap.predict(stored / "calibrated.toml", places(1, 2000, 2000)).path_loss_db[0] == pytest.approx(
        125.832, abs=0.01
    )


def edge_error_db(calibration, site="A"):
    """Against a truth of 6 dB more than the default, at 5 km."""
    where = places(1, 5000, 5000).assign(site=site)
    return covmap.predict(calibration.plan, where).path_loss_db[0] - (121.468 + 38.35 * np.log10(5.002) + 6)


def lost_at_a_soft_edge_with_outliers(log, random):
    log = log[log.path_loss_db < 149 + random.normal(0, 2, len(log))].copy()
    log["path_loss_db"] += random.choice([0, 25, -40], len(log), p=[0.96, 0.02, 0.02])
    return log


def flattened_at_the_noise_floor(log, random):
    signal_dbm = 20 - log.pop("path_loss_db")
    return log.assign(rssi_dbm=10 * np.log10(10 ** (signal_dbm / 10) + 10**-11.9))[signal_dbm > -139.5]


def lost_by_each_packets_rate(log, random):
    factors = random.choice([7, 12], len(log), p=[0.8, 0.2])
    return log.assign(spreading_factor=factors)[log.path_loss_db < np.where(factors == 7, 146.5, 159.5)]


@pytest.mark.parametrize(
    "damage", [lost_at_a_soft_edge_with_outliers, flattened_at_the_noise_floor, lost_by_each_packets_rate]
)
def test_the_edge_stays_right_in_an_untidy_log(damage):
    logs = [survey(plan(model__offset_db=6), places(1500, 300, 9000, seed), 8, seed) for seed in range(3)]
    calibrations = [covmap.calibrate(plan(), damage(log, np.random.default_rng(0))) for log in logs]
    assert np.mean([edge_error_db(each) for each in calibrations]) == pytest.approx(0, abs=2)
    summary = calibrations[0].summary
    assert summary["packets"] + sum(summary["dropped"].values()) == summary["rows"]
    assert (damage is flattened_at_the_noise_floor) == any("without SNR" in each for each in summary["warnings"])


def test_each_gateway_has_its_own_edge_and_a_faulty_one_is_named():
    sites = [site_at(name="A"), site_at(30, name="Noisy")]
    log = covmap.predict(plan(sites=sites, model__offset_db=6), places(1200, 300, 9000))[
        ["lat", "lon", "site", "path_loss_db"]
    ]
    log["path_loss_db"] += np.random.default_rng(0).normal(0, 8, len(log))
    arrived = log[log.path_loss_db < np.where(log.site == "A", 159.5, 144)]
    assert edge_error_db(covmap.calibrate(plan(sites=sites), arrived)) == pytest.approx(0, abs=1)
    faulty = log.assign(path_loss_db=log.path_loss_db + 12 * (log.site == "Noisy")).query("path_loss_db < 159.5")
    assert any("'Noisy' hears" in each for each in covmap.calibrate(plan(sites=sites), faulty).summary["warnings"])


def test_a_calibration_used_for_another_model_warns():
    calibrated = covmap.calibrate(plan(), survey(plan(), places(60, 300, 3000), 2)).plan
    assert not warned(covmap.run(covmap.load_plan(calibrated, {"area.radius_km": 1})), "calibrated for")
    assert warned(
        covmap.run(covmap.load_plan(calibrated, {"area.radius_km": 1, "radio.preset": "lora-eu433"})), "calibrated for"
    )


def test_a_survey_that_lost_most_of_its_packets_still_fits_and_pure_noise_does_not():
    log = survey(plan(model__offset_db=6), places(2500, 2000, 14_000), 8).query("path_loss_db < 146")
    assert abs(edge_error_db(covmap.calibrate(plan(), log))) < 6 / 2
    noise = places(300, 300, 6000).assign(path_loss_db=np.random.default_rng(0).normal(125, 6, 300))
    assert "hardly follows distance" in covmap.calibrate(plan(), noise).summary["verdict"]
