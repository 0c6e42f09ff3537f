"""What a calibration learns of each gateway and of the land, and how every job applies it."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import GEOD, cell_of, lon_lat_at, plan, site_at, warned
from pyproj import Transformer
from rasterio.transform import xy
from scipy.stats import multivariate_normal

import covmap
from covmap.errors import InputError, SilentWarningLog
from covmap.jobs.batch import _fingerprint
from covmap.jobs.calibration.kriging import bivariate_cdf
from covmap.jobs.calibration.outlook import outlook_of
from covmap.scene.models.calibrated import correction_of
from covmap.scene.scene import Scene

SITES = [site_at(name="A"), site_at(1500, name="B")]
BUDGET_DB = 159.5
KEFRAYA = [{"name": "kefraya", "lat": 33.656667, "lon": 35.7475, "height_m": 12}]


def shadowing(seed, sigma_db=6.0, length_m=700.0):
    """A field with the covariance σ²·exp(−d/length), as a sum of waves from its Cauchy spectrum."""
    random = np.random.default_rng(seed)
    waves = random.normal(size=(2, 400)) / np.abs(random.normal(size=400)) / length_m
    phases = random.uniform(0, 2 * np.pi, 400)
    return lambda x, y: sigma_db * np.sqrt(2 / 400) * np.cos(np.column_stack([x, y]) @ waves + phases).sum(1)


def at(east_m, north_m, **columns):
    lon, lat = lon_lat_at(np.atleast_1d(east_m), np.atleast_1d(north_m))
    return pd.DataFrame({"lat": lat, "lon": lon, **columns})


def loss_db(source, where, **changes):
    changed = covmap.load_plan(source, {key.replace("__", "."): value for key, value in changes.items()})
    return covmap.predict(changed, where).path_loss_db.to_numpy()


def roads(count, farthest_m, spots_each):
    distances_m = np.tile(np.linspace(200, farthest_m, spots_each), count)
    turns = np.repeat(np.arange(count) * 2 * np.pi / count, spots_each) + 0.15 * np.sin(distances_m / 1500)
    return distances_m * np.cos(turns), distances_m * np.sin(turns)


def barn_db(east_m, north_m):
    return 14 * np.exp(-((east_m - 800) ** 2 + (north_m - 1200) ** 2) / (2 * 400**2))


@pytest.fixture(scope="module")
def farm():
    """B's cable loses 10 dB, and a barn shades both."""
    random = np.random.default_rng(0)
    east_m, north_m = random.uniform(-1500, 3000, 500), random.uniform(-2000, 2000, 500)
    log, start = at(east_m, north_m, site=["A", "B"] * 250), plan(sites=SITES)
    land_db = barn_db(east_m, north_m) + shadowing(2, 4)(east_m, north_m) + random.normal(0, 2, 500)
    return covmap.calibrate(start, log.assign(path_loss_db=loss_db(start, log) + land_db + 10 * (log.site == "B")))


def added_db(calibrated, east_m, north_m, site, **changes):
    where = at(east_m, north_m, site=site)
    bare = loss_db(calibrated, where, calibration__correction_json=None, **changes)
    return (loss_db(calibrated, where, **changes) - bare)[0]


def test_a_bad_cable_and_a_barn_are_learnt_and_the_barn_fades_away_from_the_route(farm):
    offsets_db = {site["name"]: site["offset_db"] for site in farm.summary["sites"]}
    assert offsets_db["B"] - offsets_db["A"] == pytest.approx(10, abs=1)
    east_m, north_m = np.random.default_rng(1).normal((800, 1200), 200, (100, 2)).T
    barn = at(east_m, north_m, site="A")
    true_db = loss_db(plan(sites=SITES), barn) + barn_db(east_m, north_m) + shadowing(2, 4)(east_m, north_m)
    assert np.mean(loss_db(farm.plan, barn) - true_db) == pytest.approx(0, abs=2.5)
    assert np.mean(barn_db(east_m, north_m)) > 10
    assert added_db(farm.plan, 0, 12_000, "B") == pytest.approx(offsets_db["B"], abs=1e-6)
    assert farm.plan.calibration.near_error_db < farm.plan.calibration.error_db - 1


def test_a_moved_gateway_keeps_only_the_shared_part(farm):
    sites = [SITES[0], SITES[1] | site_at(1550), site_at(-900, name="New")]
    shared_db = added_db(farm.plan, 800, 1200, "New", sites=sites)
    assert shared_db > 5
    with pytest.warns(covmap.CovmapWarning, match="Moved since the survey: B"):
        assert added_db(farm.plan, 800, 1200, "B", sites=sites) == pytest.approx(shared_db, abs=1e-3)
    assert added_db(farm.plan, 800, 1200, "A", sites=sites) == pytest.approx(added_db(farm.plan, 800, 1200, "A"))


@pytest.mark.parametrize("change", [{"height_m": 9}, {"loss_db": 3}, {"gain_dbi": 0}, {"vertical_beamwidth_deg": 20}])
def test_a_worse_gateway_keeps_its_correction_and_never_gains(farm, change):
    sites, where = [SITES[0], SITES[1] | change], at(800, 1200, site="B")
    with pytest.warns(covmap.CovmapWarning, match="since the survey: B"):
        assert added_db(farm.plan, 800, 1200, "B", sites=sites) == pytest.approx(added_db(farm.plan, 800, 1200, "B"))
    worse = covmap.predict(covmap.load_plan(farm.plan, {"sites": sites}), where)
    assert worse.rx_power_dbm[0] < covmap.predict(farm.plan, where).rx_power_dbm[0]


def test_a_new_gateway_is_less_certain_than_a_surveyed_one(farm):
    """Of a partial sill S it shares ρ·S with the surveyed ones, so kriging explains at most ρ²·S·2/(1 + ρ) for it."""
    both = covmap.load_plan(farm.plan, {"sites": [*SITES, site_at(-900, name="New")]})
    end, variogram = lon_lat_at(800, 1200)[::-1], farm.summary["land"]["covariance"]
    surveyed_db2, new_db2 = (
        both.model.sigma_db**2 - covmap.link(both, site, end).summary["sigma_db"] ** 2 for site in ("A", "New")
    )
    shared = variogram["shared"]
    assert 0 < new_db2 <= variogram["land_db"] ** 2 * shared**2 * 2 / (1 + shared)
    assert new_db2 < 0.9 * surveyed_db2


def test_a_renamed_gateway_keeps_its_own_and_another_model_gets_none(farm):
    renamed = added_db(farm.plan, 800, 1200, "Silo", sites=[SITES[1] | {"name": "Silo"}])
    assert renamed == pytest.approx(added_db(farm.plan, 800, 1200, "B"))
    with pytest.warns(covmap.CovmapWarning, match="not applied"):
        assert added_db(farm.plan, 800, 1200, "B", model__name="sui", model__environment="terrain-b") == 0


def test_maps_links_and_workers_apply_it_before_and_after_it_is_written(farm):
    small = {"area.radius_km": 7, "area.resolution_m": 100, "sites": [SITES[1]]}
    coverage = covmap.run(covmap.load_plan(farm.plan, small))
    assert "correction_json" not in json.dumps(coverage.summary)
    assert not warned(coverage, "changed since")
    sigmas_db = []
    for place in ((800, 1200), (1500, -6800)):
        cell = cell_of(coverage, *lon_lat_at(*place))
        lon, lat = Transformer.from_crs(coverage.crs, 4326, always_xy=True).transform(*xy(coverage.transform, *cell))
        link = covmap.link(farm.plan, "B", (lat, lon)).summary
        assert coverage.layer("margin")[cell] == pytest.approx(link["margin_db"], abs=0.2)
        assert coverage.layer("probability")[cell] == pytest.approx(link["probability"], abs=0.01)
        sigmas_db.append(coverage.layer("uncertainty")[cell])
    noise_db, full_db = farm.summary["land"]["covariance"]["noise_db"], farm.plan.model.sigma_db
    assert noise_db <= np.nanmin(coverage.layer("uncertainty")) + 1e-6
    assert sigmas_db[0] < full_db - 0.5
    assert sigmas_db[1] == pytest.approx(full_db, abs=0.01)

    scene = Scene.of(farm.plan, SilentWarningLog())
    assert correction_of(pickle.loads(pickle.dumps(scene.recipe()))()) == correction_of(scene)
    farm.write("out")
    Path("out").rename("moved")
    assert "correction_json" not in Path("moved/calibrated.toml").read_text()
    spots = farm.spots[["lat", "lon", "site"]]
    np.testing.assert_allclose(loss_db("moved/calibrated.toml", spots), farm.spots.calibrated_db, atol=0.01)
    assert "Near the route: unseen squares of 250 m" in Path("moved/report.html").read_text("utf-8")

    stored, text = covmap.load_plan("moved/calibrated.toml", small), Path("moved/correction.json").read_text()
    before = _fingerprint(Scene.of(stored, SilentWarningLog()))
    Path("moved/correction.json").write_text(text.replace('"offset_db":', '"offset_db": '))
    assert _fingerprint(Scene.of(stored, SilentWarningLog())) != before
    with pytest.raises(InputError, match=r"correction\.json"):
        farm.write("moved")


@pytest.mark.parametrize(
    ("text", "words"),
    [(None, "does not exist"), ('{"format_version": 2}', "newer covmap"), ("[1", "damaged"), ("{}", "damaged")],
)
def test_a_missing_or_foreign_correction_is_refused(text, words):
    if text:
        Path("c.json").write_text(text)
    with pytest.raises(InputError, match=words):
        loss_db(plan(calibration__correction="c.json"), at(900, 0))


def test_with_nothing_to_learn_there_is_no_correction():
    log = at(*roads(4, 4000, 80))
    log["path_loss_db"] = loss_db(plan(), log) + 5 + np.random.default_rng(0).normal(0, 6, len(log))
    calibration = covmap.calibrate(plan(), log)
    assert not calibration.summary["land"]["kriged"]
    assert calibration.plan.calibration.correction_json is None


def test_kriging_does_not_brighten_the_edge_and_the_next_drive_goes_there():
    """Half of the packets are lost there, and whole shadows with them."""
    east_m, north_m = roads(8, 11_000, 110)
    where, biases_db = at(east_m, north_m), []
    median_db = loss_db(plan(model__offset_db=6), where)
    edge = np.abs(median_db - BUDGET_DB) < 3
    for seed in range(5):
        true_db = median_db + shadowing(seed)(east_m, north_m)
        log = where.assign(path_loss_db=true_db + np.random.default_rng(seed).normal(0, 4.5, len(where)))
        calibration = covmap.calibrate(plan(), log[log.path_loss_db < BUDGET_DB])
        assert calibration.summary["land"]["covariance"]["shared"] == 0.5
        assert calibration.summary["sites"][0]["offset_db"] == 0
        biases_db.append(np.mean(loss_db(calibration.plan, where[edge]) - true_db[edge]))
    assert abs(np.mean(biases_db)) < 1.5, biases_db
    stops = pd.DataFrame(outlook_of(calibration._survey, plan(), calibration.plan)["stops"])
    assert 5 <= len(stops) <= 10
    assert stops.margin_db.between(-2, 2).all()


def test_the_chance_that_both_arrive():
    cases = [(0.0, 0.0, 0.5), (-2.0, -1.5, 0.9), (1.0, -0.5, 0.3), (2.5, 0.2, 0.93)]
    expected = [multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([one, other]) for one, other, rho in cases]
    assert bivariate_cdf(*np.array(cases).T) == pytest.approx(expected, rel=2e-3)


def unseen_errors_db(start, log, side_m):
    """Without and with the correction, on the packets of squares that the whole calibration never saw."""
    turn, _, distance_m = GEOD.inv(*(np.full(len(log), log[key].min()) for key in ("lon", "lat")), log.lon, log.lat)
    places_m = np.column_stack([np.sin(np.radians(turn)), np.cos(np.radians(turn))]) * np.c_[distance_m]
    squares = np.unique(places_m // side_m, axis=0, return_inverse=True)[1].ravel()
    folds = np.random.default_rng(0).permutation(squares.max() + 1)[squares] % 5
    spots, predicted_db = [], []
    for fold in range(5):
        calibrated = covmap.calibrate(start, log[folds != fold]).plan
        unseen = log[folds == fold].assign(place=lambda rows: rows.lat.round(4) + 1j * rows.lon.round(4))
        unseen = unseen.drop_duplicates(["place", *unseen.columns.intersection(["height_m"])]).drop(columns="place")
        where = unseen.drop(columns="path_loss_db")
        predicted_db.append([loss_db(calibrated, where, calibration__correction_json=None), loss_db(calibrated, where)])
        spots.append(unseen.path_loss_db)
    return np.sqrt(np.mean((np.hstack(predicted_db) - np.concatenate(spots)) ** 2, 1))


@pytest.mark.parametrize(("side_m", "reached_db"), [(250, 6.8), (1000, 7.5)])
def test_somerset_gains_at_least_a_decibel(data, side_m, reached_db):
    folder = data / "measurements" / "somerset"
    log = pd.read_csv(folder / "log.csv")
    log["path_loss_db"] = 34.77 + 1 + 2.15 - log.pop("rssi_dbm")
    plain_db, kriged_db = unseen_errors_db(covmap.load_plan(folder / "plan.toml"), log, side_m)
    assert kriged_db < min(plain_db - 1, reached_db + 0.3), (plain_db, kriged_db)


@pytest.mark.parametrize(("side_m", "reached_db"), [(250, 7.5), (1000, 8.1)])
def test_bekaa_is_no_worse(data, side_m, reached_db):
    log = pd.read_csv(data / "measurements" / "bekaa.csv")
    links = log.groupby(["lat", "lon", "height_m"], as_index=False).path_loss_db.median()
    plain_db, kriged_db = unseen_errors_db(plan(data / "dem" / "N33E035.hgt", KEFRAYA), links, side_m)
    assert kriged_db <= min(plain_db, reached_db + 0.3), (plain_db, kriged_db)


@pytest.mark.parametrize("margin_db", [-3, 3])
def test_another_height_of_mast_does_not_mend_a_bad_cable(farm, margin_db):
    lattice = Scene.of(farm.plan, SilentWarningLog()).lattice  # the advice must also hold at the middle of the cell
    end = tuple(map(float, lattice.lon_lat(*np.round(lattice.position(*lon_lat_at(3000, -1500))))))[::-1]
    gain_dbi = 2 + margin_db - covmap.link(farm.plan, "B", end).summary["margin_db"]
    summary = covmap.link(covmap.load_plan(farm.plan, {"device.gain_dbi": gain_dbi}), "B", end).summary
    # 2.12 km from its 10 m mast, Hata gains 13.82 + 6.55·log(2.12) = 15.96 dB a decade of height.
    assert summary["margin_db"] == pytest.approx(margin_db)
    assert summary["mast_to_close_m"] == pytest.approx(10 * 10 ** (-margin_db / 15.96), abs=0.3)
