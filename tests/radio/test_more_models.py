import numpy as np
import pandas as pd
import pytest
from helpers import plan, predict_at, site_at, value_at, write_dem

import covmap
from covmap import InputError
from covmap.radio.absorption import rain_coefficients, rain_db_per_km
from covmap.radio.models.indoor import ENVIRONMENTS, indoor_loss_db
from covmap.radio.models.log_distance import log_distance_loss_db
from covmap.radio.models.m1225 import m1225_loss_db
from covmap.radio.models.sui import sui_loss_db
from covmap.radio.models.walfisch_ikegami import walfisch_ikegami_loss_db


def test_rain_of_all_64_itu_cases(data):
    path = data / "reference" / "p838" / "ITURP838-3_rain_specific_attenuation.csv"
    cases = np.loadtxt(path, delimiter=",", skiprows=2, encoding="latin-1")
    assert len(cases) == 64
    for elevation_deg, frequency_ghz, rain_mm_h, tilt_deg, k, alpha, db_per_km in cases:
        assert rain_coefficients(frequency_ghz * 1000, tilt_deg, elevation_deg) == pytest.approx((k, alpha), rel=1e-6)
        assert rain_db_per_km(rain_mm_h, frequency_ghz * 1000, tilt_deg, elevation_deg) == pytest.approx(db_per_km)


def test_walfisch_ikegami_gives_the_urban_microcell_of_3gpp_25_996():
    # That report reduces the model to 34.53 + 38·log d and 30.18 + 26·log d at 1900 MHz, d in metres.
    town = {"building_height_m": 12, "building_spacing_m": 50, "street_width_m": 25, "street_angle_deg": 30}
    assert walfisch_ikegami_loss_db(300, 1900, 12.5, 1.5, "street-canyon") == pytest.approx(94.586, abs=0.02)
    near, far = (walfisch_ikegami_loss_db(d, 1900, 12.5, 1.5, "large-city", **town) for d in (100, 1000))
    assert far - near == pytest.approx(38)
    assert far == pytest.approx(34.53 + 38 * 3, abs=0.02)


def test_walfisch_ikegami_below_the_roofs_by_hand():
    # Free space 79.444; street −16.9 − 12.430 + 29.542 + 22.607 + 3.25; roofs 56 − 13.846 − 11.873 − 13.897.
    found = walfisch_ikegami_loss_db(250, 900, 10, 1.5, "suburban", building_height_m=15, street_angle_deg=45)
    assert found == pytest.approx(121.897, abs=0.01)


@pytest.mark.parametrize(
    ("terrain", "expected_db"), [("a", 62.384 - 5.153), ("b", 56.920 - 5.153), ("c", 53.559 - 9.542)]
)
def test_sui_by_hand(terrain, expected_db):
    # 80.407 + 0.581 for 2500 MHz; exponents of 4.795, 4.375 and 4.1167 over 1.30103 decades; 6 m saves 5.153 or 9.542.
    assert sui_loss_db(2000, 2500, 30, 6, f"terrain-{terrain}") == pytest.approx(80.988 + expected_db, abs=0.005)


def test_m1225_gives_the_lines_that_3gpp_quotes_for_2000_mhz():
    assert m1225_loss_db(np.array([1e3, 1e4]), 2000, 24, 1.5, "vehicular") == pytest.approx([128.1, 165.7], abs=0.06)
    assert m1225_loss_db(np.array([1e3, 1e2]), 2000, 24, 1.5, "pedestrian") == pytest.approx([148.03, 108.03], abs=0.01)


def test_log_distance_heights_and_frequencies():
    assert log_distance_loss_db(1000, 868, 9, 3, "lebanon-rural") == pytest.approx(111.75 - 3.173, abs=0.001)
    assert log_distance_loss_db(1000, 433, 9, 3, "dortmund") == pytest.approx(126.5)
    assert log_distance_loss_db(1000, 434, 9, 3, "oulu") == pytest.approx(128.95 - 6.021, abs=0.001)
    assert log_distance_loss_db(100, 434, 9, 3, "lebanon-rural", intercept_db=120, slope_db=25) == pytest.approx(95)


@pytest.mark.parametrize(
    ("name", "walls", "floors", "expected_db"),
    [
        ("cost231", 2, 0, 52.448 + 6.8),
        ("cost231", 0, 2, 52.448 + 33.524),
        ("p1238-office", 0, 2, 60 + 33 - 28 + 19),
        ("p1238-home", 0, 0, 60 + 28 - 28),
        ("winner-ii", 0, 0, 18.7 + 46.8 - 13.979),
        ("winner-ii", 3, 1, 36.8 + 43.8 - 13.979 + 10 + 17),
        ("3gpp", 0, 0, 16.9 + 32.8),
        ("3gpp", 1, 0, 43.3 + 11.5),
        ("ieee-802.11", 0, 0, 46.427 + 10.536),
        ("lebanon", 2, 1, 120.4 - 57 + 1.230 + 2.82 + 10),
    ],
)
def test_indoor_sets_by_hand_at_10_m_and_1_ghz(name, walls, floors, expected_db):
    assert indoor_loss_db(10, 1000, 2, 1, name, walls, floors) == pytest.approx(expected_db, abs=0.002)


def test_indoor_predictions_take_each_points_walls_and_need_no_dem():
    indoor = covmap.load_plan(
        {"sites": [site_at()], "model": {"name": "indoor", "walls": 1}, "radio": {"frequency_mhz": 1000}}
    )
    points = pd.DataFrame([site_at(9.996, walls=None), site_at(9.996, walls=3, floors=1)])
    assert list(covmap.predict(indoor, points).path_loss_db) == pytest.approx([55.848, 80.948], abs=0.005)
    with pytest.raises(InputError, match="range or predict"):
        covmap.run(indoor)


@pytest.mark.parametrize(
    "name", [name for name, model in covmap.models().items() if model["maps"] and name != "free-space"]
)
def test_every_model_maps_its_own_range(name):
    range_m = 1000 * covmap.range_table(plan(model__name=name, gateway__height_m=20)).range_km[0]
    coverage = covmap.run(plan(model__name=name, gateway__height_m=20, area__resolution_m=60))
    assert coverage.summary["sites"][0]["farthest_km"] * 1000 == pytest.approx(range_m, abs=60)


def test_a_hill_does_not_lift_a_model_past_where_it_holds():
    dem = write_dem("hill.tif", lambda x, y: np.maximum(0, 500 - np.hypot(x, y)))
    on_hill = plan(dem, model__name="sui", area__radius_km=4)
    assert predict_at(on_hill, (3000, 0)).path_loss_db[0] == pytest.approx(
        sui_loss_db(3001.2, 868, 80, 2, "terrain-b"), abs=0.01
    )
    assert 20 - value_at(covmap.run(on_hill), "rx_power", 3000, 0) == pytest.approx(
        sui_loss_db(3001.2, 868, 80, 2, "terrain-b"), abs=0.01
    )


@pytest.mark.parametrize("walls", [0, 1])
@pytest.mark.parametrize("name", ENVIRONMENTS)
def test_every_indoor_set_loses_6_db_more_at_twice_the_frequency(name, walls):
    low_db, high_db = (indoor_loss_db(10, frequency_mhz, 2, 1, name, walls) for frequency_mhz in (434, 868))
    assert high_db - low_db == pytest.approx(6.021, abs=0.001)


def test_walfisch_ikegami_across_the_street_by_hand():
    # As below the roofs at 45°, but the orientation costs 4 − 0.114·35 = 0.01 dB in place of 3.25.
    found = walfisch_ikegami_loss_db(250, 900, 10, 1.5, "suburban", building_height_m=15, street_angle_deg=90)
    assert found == pytest.approx(121.897 - 3.24, abs=0.01)


def test_low_roofs_under_a_tall_mast_leave_free_space():
    # 32.4 + 20·log 0.02 + 20·log 900; the street and roof terms are both negative here.
    found = walfisch_ikegami_loss_db(20, 900, 50, 2.5, "suburban", building_height_m=3)
    assert found == pytest.approx(57.505, abs=0.001)
