import json
from pathlib import Path

import helpers
import numpy as np
import pytest
import rasterio
import rasterio.warp
from helpers import centres, landcover, lon_lat_at, predict_at, value_at, warned, write_dem

import covmap
from covmap import InputError
from covmap.radio.clutter import entry_loss_db, foliage_loss_db

AT_949 = {"radio__frequency_mhz": 949, "area__radius_km": 4}
OLD_RULES = {"model__calibration_version": 2}


def plan(dem=None, *sites, **changes):
    """Level ground by default, but on the cells of the land cover."""
    return helpers.plan(dem or write_dem("level.tif", lambda x, y: 0), *sites, **changes)


def boxes(*features):
    """Each is ((west, south, east, north) in metres, properties)."""
    shapes = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": {
                "type": "Polygon",
                "coordinates": [[lon_lat_at(*corner) for corner in [(w, s), (e, s), (e, n), (w, n), (w, s)]]],
            },
        }
        for (w, s, e, n), properties in features
    ]
    Path("shapes.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": shapes}))
    return "shapes.geojson"


def loss_db(the_plan, east_m, north_m=0):
    """From `predict`, once the map is seen to agree."""
    predicted_db = predict_at(the_plan, (east_m, north_m)).path_loss_db[0]
    assert 20 - value_at(covmap.run(the_plan), "rx_power", east_m, north_m) == pytest.approx(predicted_db, abs=0.05)
    return predicted_db


def test_foliage_by_p833():
    # 26.5·(1 − e^(−100·0.17/26.5))
    assert foliage_loss_db(100, 949) == pytest.approx(12.548, abs=0.001)
    assert foliage_loss_db(1e4, 466.475) == pytest.approx(18)


def test_building_entry_by_p2109_at_1_ghz():
    # 10·log(10^1.264 + 10^0.91 + 10^−0.3), and the same with 28.19 and 27.8
    assert entry_loss_db("barn", 1000) == pytest.approx(14.313, abs=0.001)
    assert entry_loss_db("metal-barn", 1000) == pytest.approx(31.011, abs=0.001)


@pytest.mark.parametrize(
    ("name", "field", "town", "environment"),
    [
        ("a.tif", 40, 50, "suburban"),
        ("a.tif", 82, 24, "urban"),
        ("a.tif", 211, 111, "urban"),
        ("clc.tif", 12, 1, "urban"),
    ],
)
def test_each_scheme_sets_the_cells_environment(name, field, town, environment):
    covered = plan(clutter__landcover=landcover(name, lambda x, y: np.where(x > 0, town, field)), **AT_949)
    assert loss_db(covered, 3000) == pytest.approx(loss_db(plan(model__environment=environment, **AT_949), 3000))
    assert loss_db(covered, -3000) == pytest.approx(loss_db(plan(**AT_949), 3000))


def test_a_users_codes_need_a_class_table():
    raster = landcover("mine.tif", lambda x, y: np.where(x > 0, 1, 2))
    with pytest.raises(InputError, match=r"cannot tell what its codes \(1, 2\) mean"):
        covmap.run(plan(clutter__landcover=raster))
    Path("classes.csv").write_text("code,class,environment,loss_db\n1,Water,,\n2,,urban,4\n")
    mine = plan(clutter__landcover=raster, clutter__classes="classes.csv", clutter__loss_db={"water": 1}, **AT_949)
    assert loss_db(mine, 3000) == pytest.approx(loss_db(plan(model__environment="open", **AT_949), 3000) + 1)
    assert loss_db(mine, -3000) == pytest.approx(loss_db(plan(model__environment="urban", **AT_949), 3000) + 4)
    Path("classes.csv").write_text("code,class\n1,water\n")
    with pytest.raises(InputError, match="has the code 2"):
        covmap.run(mine)


def test_trees_count_once_on_bare_ground_and_on_a_surface_model():
    def in_wood(x, y):
        return (x >= 1500) & (x <= 2400)

    wood = landcover("wood.tif", lambda x, y: np.where(in_wood(x, y), 10, 40))
    bare, surface = write_dem("bare.tif", lambda x, y: 0), write_dem("top.tif", lambda x, y: 15.0 * in_wood(x, y))
    on_bare = plan(bare, clutter__landcover=wood, **AT_949)
    on_surface = plan(surface, clutter__landcover=wood, terrain__surface=True, **OLD_RULES, **AT_949)
    stored = plan(bare, clutter__landcover=wood, **OLD_RULES, **AT_949)
    treetops = plan(surface, **OLD_RULES, **AT_949)
    # 105 m into the wood, 26.5·(1 − e^(−105·0.17/26.5)) = 12.99 dB. Behind it, only its shadow.
    for east_m, foliage_db in [(1590, 12.99), (2700, 0)]:
        expected_db = loss_db(treetops, east_m) + foliage_db
        assert [loss_db(stored, east_m), loss_db(on_surface, east_m)] == pytest.approx([expected_db] * 2, abs=0.02)
    assert loss_db(on_bare, 1590) == pytest.approx(loss_db(on_bare, -1590) + 12.99, abs=0.02)
    assert loss_db(on_bare, 2700) > loss_db(on_bare, -2700) + 3
    with_cover = plan(surface, clutter__landcover=wood, terrain__surface=True, **AT_949)
    added_db = [loss_db(with_cover, each) - loss_db(plan(surface, **AT_949), each) for each in (1590, 2700)]
    assert added_db == pytest.approx([12.99, 0], abs=0.02)


def test_a_mast_in_a_wood_stands_on_the_soil():
    wood = landcover("wood.tif", lambda x, y: np.where(np.hypot(x, y) < 200, 10, 40))
    assert covmap.run(plan(clutter__landcover=wood, **AT_949)).summary["sites"][0]["ground_m"] == 0
    surface = plan(write_dem("top.tif", lambda x, y: 15), clutter__landcover=wood, terrain__surface=True, **AT_949)
    assert warned(covmap.run(surface), "treetops")


def test_polygons_lie_over_the_raster_and_count_however_small():
    shapes = boxes(
        ((900, -300, 1500, 300), {"landuse": "greenhouse_horticulture"}), ((-1210, 5, -1202, 12), {"class": "barn"})
    )
    changes = {"radio__frequency_mhz": 1000, "area__radius_km": 2}
    the_plan = plan(clutter__polygons=shapes, clutter__landcover=landcover("w.tif", lambda x, y: 80), **changes)
    assert loss_db(the_plan, 1200) == pytest.approx(loss_db(plan(**changes), 1200) + 2.2, abs=0.01)
    in_barn_db, outside_db = (predict_at(each, (-1206, 8)).path_loss_db[0] for each in (the_plan, plan(**changes)))
    assert in_barn_db - outside_db == pytest.approx(14.313, abs=0.01)


def test_polygons_need_a_class():
    shapes = boxes(((900, -300, 1500, 300), {"name": "Apples"}))
    with pytest.raises(InputError, match="polygon_class"):
        covmap.run(plan(clutter__polygons=shapes))
    orchard = plan(clutter__polygons=shapes, clutter__polygon_class="orchard", **AT_949)
    assert loss_db(orchard, 1440) > loss_db(plan(**AT_949), 1440) + 8


def test_every_device_in_a_barn_under_trees():
    sheltered = plan(device__building="greenhouse", device__foliage_m=100, **AT_949)
    assert loss_db(sheltered, 900) - loss_db(plan(**AT_949), 900) == pytest.approx(2.19 + 12.548, abs=0.01)


def test_gaps_in_the_land_cover_are_reported():
    coverage = covmap.run(plan("flat", clutter__landcover=landcover("w.tif", lambda x, y: 40), area__radius_km=7))
    assert warned(coverage, "has no class")


def test_nlcd_over_a_dem_in_another_crs(data):
    folder, site = data / "landcover", {"lat": 37.31, "lon": -113.08, "height_m": 20}
    the_plan = plan(folder / "zion_dem.tif", [site], clutter__landcover=folder / "zion_nlcd.tif", area__radius_km=8)
    coverage = covmap.run(the_plan)
    power_dbm = coverage.layer("rx_power")
    rows, cols = np.random.default_rng(6).permutation(np.argwhere(np.isfinite(power_dbm)))[:1500].T
    places = centres(coverage, rows, cols)
    assert (power_dbm[rows, cols] - covmap.predict(the_plan, places).rx_power_dbm).abs().mean() < 0.3

    plain = [
        covmap.load_plan(the_plan, {"model.terrain": "none", "clutter.loss_db": extra}) for extra in ({}, {"forest": 7})
    ]
    added_db = covmap.predict(plain[1], places).path_loss_db - covmap.predict(plain[0], places).path_loss_db
    with rasterio.open(folder / "zion_nlcd.tif") as nlcd:
        spots = zip(*rasterio.warp.transform("EPSG:4326", nlcd.crs, places.lon, places.lat), strict=True)
        is_forest = np.isin([value[0] for value in nlcd.sample(spots)], (41, 42, 43, 90))
    assert (np.isclose(added_db, 7 * is_forest, atol=0.01)).mean() > 0.995


def test_trees_never_help_even_in_a_shadow():
    dem = write_dem("wall.tif", lambda x, y: 15.0 * (x == 1500))
    belt = boxes(((1785, -300, 1815, 300), {"class": "forest"}))
    assert loss_db(plan(dem, clutter__polygons=belt, **AT_949), 1800) > loss_db(plan(dem, **AT_949), 1800)
