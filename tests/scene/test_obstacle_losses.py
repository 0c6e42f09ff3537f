"""Hedges, barns, crops and lidar in every model, on maps and on paths."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import CENTRE_XY, UTM, centres, hills, lon_lat_at, plan, predict_at, site_at, value_at, warned, write_dem
from scipy.ndimage import gaussian_filter

import covmap

AT_949 = {"radio__frequency_mhz": 949, "device__height_m": 1}
BELT = shapely.affinity.rotate(shapely.box(980, -300, 990, 300), 12, origin=(990, 0))


def shapes(geometry, **columns):
    frame = gpd.GeoDataFrame(columns, geometry=geometry, crs=UTM, index=range(len(geometry)))
    frame.set_geometry(frame.translate(*CENTRE_XY)).to_file("shapes.gpkg")
    return {"clutter__polygons": "shapes.gpkg"}


def cost_db(clutter, *offsets_m, dem="flat", **keys):
    with_db, without_db = (
        predict_at(plan(dem, [site_at(height_m=10)], **AT_949, **keys, **each), *offsets_m).path_loss_db
        for each in (clutter, {})
    )
    return (with_db - without_db).to_numpy()


@pytest.mark.parametrize("cell_m", [3, 30, 100])
def test_a_belt_costs_the_same_behind_all_of_it_at_any_cell_size_and_nothing_before_it(cell_m):
    belt = shapes([BELT], canopy_m=18, **{"class": "forest"})
    behind = [(1020 - north_m * np.tan(np.radians(12)), north_m) for north_m in range(-120, 121, 30)]
    # Suburban Hata from 10 m to 1.5 m loses 123.8 dB at 1.02 km, 31.6 over free space: √(31.6² + 26.5²) − 31.6.
    assert cost_db(belt, *behind, area__resolution_m=cell_m) == pytest.approx(9.6, abs=0.1)
    assert cost_db(belt, (975, 0), (1020, 400), area__resolution_m=cell_m) == pytest.approx(0, abs=1e-4)


def test_in_free_space_a_hedge_costs_its_knife_edge_loss():
    hedge = shapes([shapely.LineString([(959, -99), (959, 99)])], barrier="hedge", canopy_m=4, width_m=2)
    # ν = 2.642·√(2/0.3159·(1/958 + 1/40)) = 1.073, and J(ν) = 6.9 + 20·log(√(0.973² + 1) + 0.973).
    assert cost_db(hedge, (1000, 0), model__name="free-space") == pytest.approx(14.39, abs=0.03)


@pytest.mark.parametrize("name", ["hata", "itm", "p1812", "blend"])
def test_a_barn_shelters_and_casts_a_shadow_in_every_model(name):
    barn = shapes([shapely.box(600, -10, 640, 10)], building="barn")
    inside_db, behind_db, beside_db = cost_db(barn, (630, 0), (650, 0), (650, 25), model__name=name)
    assert inside_db == pytest.approx(14.26, abs=0.02)  # ITU-R P.2109, and no shadow of its own walls
    assert 5 < behind_db < 26.5
    assert beside_db == pytest.approx(0, abs=1e-4)


def test_a_sensor_above_the_roof_is_not_in_the_barn():
    barn = shapes([shapely.box(600, -10, 640, 10)], building="barn", canopy_m=5)
    points = pd.DataFrame([site_at(620, height_m=each_m) for each_m in (4, 9)])
    with_db, without_db = (covmap.predict(plan(**AT_949, **each), points).path_loss_db for each in (barn, {}))
    assert list(with_db - without_db) == pytest.approx([14.26, 0], abs=0.02)


@pytest.mark.parametrize(("device_m", "expected_db"), [(4, 14.26), (9, 0)])
def test_the_map_too_has_walls_only_under_the_roof(device_m, expected_db):
    barn = shapes([shapely.box(560, -60, 680, 60)], building="barn", canopy_m=5)
    keys = AT_949 | {"device__height_m": device_m, "area__radius_km": 0.8}
    with_dbm, without_dbm = (value_at(covmap.run(plan(**keys, **each)), "rx_power", 620, 0) for each in (barn, {}))
    assert without_dbm - with_dbm == pytest.approx(expected_db, abs=0.03)


@pytest.mark.parametrize("name", ["hata", "itm", "p1812", "blend"])
def test_a_forest_costs_more_than_maize(name):
    field = [shapely.box(500, -400, 1500, 400)]
    forest_db = cost_db(shapes(field, **{"class": "forest"}), (1200, 0), model__name=name)
    fields = shapes(field, crop="maize")["clutter__polygons"]
    maize_db = cost_db({"clutter__crops": {"maize": 2.8}}, (1200, 0), model__name=name, area__fields=fields)
    assert forest_db > maize_db > 1


def test_a_fitted_weight_adds_to_the_root_of_the_depth():
    barns = shapes([shapely.box(500, -9, 520, 9), shapely.box(700, -9, 744, 9)], building="barn", canopy_m=12)
    weighted_db = cost_db(barns, (900, 0), model__obstruction_db=1.5)
    assert weighted_db - cost_db(barns, (900, 0)) == pytest.approx(1.5 * 8, abs=0.02)


def test_a_sensor_under_a_measured_roof_stands_on_the_ground_and_pays_for_one_wall():
    dem = write_dem("dtm.tif", lambda x, y: 200, 120, 5.0)
    roof = {"clutter__heights": write_dem("chm.tif", lambda x, y: 9.0 * (abs(x - 400) < 12) * (abs(y) < 12), 120, 5.0)}
    assert cost_db(roof, (400, 0), dem=dem) == pytest.approx(14.26, abs=0.02)
    assert cost_db(roof, (400, 0), dem=dem, device__building="barn") == pytest.approx(0, abs=0.02)


def test_a_measured_hedge_counts_in_the_sensors_own_cell_as_just_beyond_it():
    dem = write_dem("dtm.tif", lambda x, y: 200, 120, 10.0)
    hedge = {"clutter__heights": write_dem("chm.tif", lambda x, y: 2.5 * (x == 600), 120, 10.0)}
    # Half of a barn's 14.26 dB. Then ν = 1.5·√(2/0.3159/5) = 1.66, so J = 17.5 dB beside Hata's own 27.6.
    assert cost_db(hedge, (604, 0), (608, 0), (590, 0), dem=dem) == pytest.approx([7.1, 5.1, 0], abs=0.2)


def test_no_place_just_behind_a_measured_hedge_escapes_it():
    dem = write_dem("dtm.tif", lambda x, y: 200, 120, 10.0)
    hedge = {"clutter__heights": write_dem("chm.tif", lambda x, y: 6.0 * (y == 300), 120, 10.0)}
    places = [
        (east_m, north_m) for east_m in (0, 207, 644, 903) for north_m in (296, 303, 304.99, 305, 305.01, 306, 315)
    ]
    assert cost_db(hedge, *places, dem=dem).min() > 5


def test_a_crop_costs_half_a_woods_foliage_until_the_antenna_is_above_it():
    crop = {"area__fields": shapes([shapely.box(495, -200, 900, 200)], crop="maize")["clutter__polygons"]}
    crop |= {"clutter__crops": {"maize": 2.8}, "area__resolution_m": 10}
    bare = plan(**AT_949, area__fields=crop["area__fields"], area__resolution_m=10)
    points = pd.DataFrame([site_at(600, height_m=each_m) for each_m in (1, 4)])
    with_db, without_db = (covmap.predict(each, points).path_loss_db for each in (plan(**AT_949, **crop), bare))
    assert list(with_db - without_db) == pytest.approx([12.99 / 2, 0], abs=0.3)  # ITU-R P.833 at 105 m


def test_a_mast_under_its_roof_is_warned_of():
    barn = shapes([shapely.box(-9, -9, 9, 9)], building="barn", canopy_m=8)
    low, high = (covmap.run(plan(sites=[site_at(height_m=each)], area__radius_km=0.3, **barn)) for each in (3, 11))
    assert warned(low, "counts from the ground") and not warned(high, "counts from the ground")


def test_a_links_profile_has_the_belt_and_the_barn_and_the_mast_that_clears_them():
    kinds = {"class": ["forest", "barn"]}
    both = shapes([shapely.box(300, -50, 303, 50), shapely.box(500, -9, 520, 9)], canopy_m=[12, 7], **kinds)
    link = covmap.link(plan(sites=[site_at(height_m=10)], **AT_949, **both), None, lon_lat_at(1000)[::-1])
    profile, summary = link._profile, link.summary
    tops_m = profile.surface_m - profile.ground_m
    assert np.trapezoid(tops_m * ~profile.is_building, profile.along_m) == pytest.approx(3 * 12, abs=0.1)
    assert np.trapezoid(tops_m * profile.is_building, profile.along_m) == pytest.approx(20 * 7, abs=0.2)
    assert (summary["los"], summary["obstacle"]["kind"]) == (False, "trees")
    assert summary["mast_to_clear_m"] == pytest.approx(16.8, abs=0.1)  # (12 − 0.303)/0.697
    assert summary["path_loss_parts_db"]["obstacles"] == pytest.approx(cost_db(both, (1000, 0))[0])


@pytest.mark.parametrize("name", ["hata", "blend"])
def test_the_map_agrees_with_predict_among_obstacles_on_hills(name):
    random = np.random.default_rng(25)
    noise = gaussian_filter(random.normal(size=(321, 321)), 3)
    trees_m = (noise > np.quantile(noise, 0.85)) * (8 + 60 * noise)
    corners = random.uniform(-1400, 1400, (150, 2))
    barns = shapely.box(*corners.T, *(corners + random.uniform(8, 40, corners.shape)).T)
    hedges = shapely.buffer(shapely.linestrings(corners[:20, None] + random.uniform(-300, 300, (20, 2, 2))), 1.5)
    clutter = shapes([*barns, *hedges], canopy_m=5, **{"class": ["barn"] * 150 + ["hedge"] * 20})
    clutter["clutter__heights"] = write_dem("chm.tif", lambda x, y: trees_m, 160, 10.0)
    keys = {"area__radius_km": 1.5, "model__name": name, "model__obstruction_db": 0.5}
    the_plan = plan(write_dem("dtm.tif", hills, 160, 10.0), **keys, **clutter)
    coverage = covmap.run(the_plan)
    power_dbm = coverage.layer("rx_power")
    rows, cols = random.permutation(np.argwhere(np.isfinite(power_dbm)))[:3000].T
    predicted = covmap.predict(the_plan, centres(coverage, rows, cols))
    error_db = (power_dbm[rows, cols] - predicted.rx_power_dbm).abs()
    assert error_db.mean() < 0.2
    assert error_db.quantile(0.95) < 0.8
    assert np.mean(coverage.layer("los")[rows, cols] == predicted.los) > 0.98


def test_trees_do_not_scatter_hata_on_the_links_of_minas(data):
    folder = data / "measurements" / "minas"
    log, wooded = pd.read_csv(folder / "log.csv"), covmap.load_plan(folder / "plan.toml")
    bare = wooded.model_copy(update={"clutter": type(wooded.clutter)()})
    with_db, without_db = (covmap.predict(each, log[["site", "lat", "lon"]]).path_loss_db for each in (wooded, bare))
    assert (with_db > without_db + 1).sum() >= 10
    assert np.std(log.path_loss_db - with_db) < np.std(log.path_loss_db - without_db) + 1
