import numpy as np
import pytest
from helpers import GEOD, centres, hills, plan, predict_at, site_at, value_at, warned, write_dem
from scipy.stats import norm

import covmap
from covmap import InputError

WORGU = {"gateway__height_m": 40, "device__height_m": 1}


@pytest.mark.parametrize(
    ("changes", "edge_km"),
    [
        ({"model__environment": "open"}, 19.90),
        ({"model__environment": "suburban"}, 6.92),
        ({"model__environment": "large-city", "area__resolution_m": 10}, 3.89),
        ({"radio__preset": "soy-nbiot", "model__environment": "open", "area__resolution_m": 90}, 51.38),
        ({**WORGU, "radio__fade_margin_db": 32.5, "model__environment": "open"}, 7.356),
        ({**WORGU, "radio__fade_margin_db": 19.5, "model__environment": "urban"}, 2.633),
    ],
)
def test_the_edge_on_flat_ground_is_within_a_cell_of_the_hata_table(changes, edge_km):
    site = {"lat": 37.57, "lon": 32.78}
    coverage = covmap.run(plan(sites=[site], **{"radio__preset": "soy-lora", **changes}))
    margin_db = coverage.layer("margin")
    rows, cols = np.nonzero(np.abs(margin_db) < 0.5)
    places = centres(coverage, rows, cols)
    distance_m = GEOD.inv(np.full(len(rows), site["lon"]), np.full(len(rows), site["lat"]), places.lon, places.lat)[2]
    covered, cell_m = margin_db[rows, cols] >= 0, coverage.transform.a
    assert distance_m[covered].max() == pytest.approx(edge_km * 1000, abs=cell_m)
    assert distance_m[~covered].min() == pytest.approx(edge_km * 1000, abs=cell_m)
    assert coverage.summary["covered_km2"] == pytest.approx(np.pi * edge_km**2, rel=0.003)
    assert not warned(coverage, "cuts coverage short")


def test_layers_of_several_sites_follow_from_each_sites_own():
    dem = write_dem("hills.tif", hills, half_cells=300)
    sites = [
        site_at(name="A", height_m=20),
        site_at(1500, 900, name="B", gain_dbi=9),
        site_at(-900, 1200, name="C", sensitivity_dbm=-130),
    ]
    the_plan = plan(dem, sites, area__radius_km=6, radio__fade_margin_db=12)
    coverage = covmap.run(the_plan)
    middle = np.array(coverage.layer("los").shape) // 2
    rows, cols = (middle + np.random.default_rng(3).integers(-90, 90, (600, 2))).T
    exact = covmap.predict(the_plan, centres(coverage, rows, cols))
    margin_db, power_dbm, los = (
        exact[key].to_numpy(float).reshape(-1, 3) for key in ("margin_db", "rx_power_dbm", "los")
    )
    best, best_db = margin_db.argmax(1), margin_db.max(1)
    # The downlink decides, and from SF12 the SX1276 loses 3, 4, 7, 10 and 13 dB towards SF7.
    factors = 13 - (best_db[:, None] >= np.array([0, 3, 4, 7, 10, 13])).sum(1)
    expected = {
        "margin": best_db,
        "rx_power": power_dbm[np.arange(600), best],
        "bands": np.clip(best_db // 10 + 1, 0, 4),
        "best_site": np.where(best_db >= 0, best + 1, 0),
        "site_count": (margin_db >= 0).sum(1),
        "los": los.max(1),
        "probability": 0.95 * norm.cdf((best_db + 12) / 11),
    }
    assert set(expected["best_site"]) == {0, 1, 2, 3}
    for name, values in expected.items():
        assert (
            np.isclose(coverage.layer(name)[rows, cols], values, atol=0.02 if name == "probability" else 0.1).mean()
            > 0.99
        ), name
    assert (coverage.layer("min_sf")[rows, cols] == np.where(factors > 12, 0, factors)).mean() > 0.97
    summary = coverage.summary
    assert sum(band["area_km2"] for band in summary["bands"]) == pytest.approx(summary["covered_km2"], abs=1e-3)
    assert sum(site["served_km2"] for site in summary["sites"]) == pytest.approx(summary["covered_km2"], abs=1e-3)


def test_weak_cells_have_values_and_cells_past_the_radius_have_none():
    coverage = covmap.run(plan(area__radius_km=9))
    assert value_at(coverage, "rx_power", 8800, 0) < -130
    assert value_at(coverage, "bands", 8800, 0) == 0
    assert np.isnan(value_at(coverage, "rx_power", 8000, 8000))
    assert value_at(coverage, "los", 8000, 8000) == 255


def test_a_short_radius_is_reported_for_the_sites_it_cuts():
    sites = [site_at(name="Tall", height_m=40), site_at(500, name="Low", height_m=3)]
    (warning,) = warned(covmap.run(plan(sites=sites, area__radius_km=5)), "cuts coverage short")
    assert "Tall" in warning
    assert "Low" not in warning


def test_the_default_radius_allows_for_a_hilltop():
    dem = write_dem("hill.tif", lambda x, y: np.maximum(0, 300 - np.hypot(x, y) / 3), half_cells=400, cell_m=90.0)
    coverage = covmap.run(plan(dem, radio__link="uplink"))
    assert coverage.summary["sites"][0]["farthest_km"] > 25
    assert not warned(coverage, "cuts coverage short")


def test_the_default_radius_is_capped_and_says_so():
    coverage = covmap.run(plan(model__name="free-space", model__terrain="none", area__resolution_m=300))
    assert coverage.summary["settings"]["area"]["radius_km"] == 60
    assert warned(coverage, "cuts coverage short")


def test_warnings_reach_python_callers_once():
    with pytest.warns(covmap.CovmapWarning, match="fitted range") as caught:
        covmap.run(plan(sites=[site_at(height_m=5), site_at(300, height_m=6)]))
    assert len(caught) == 1


def test_nbiot_has_no_min_sf_layer():
    assert "min_sf" not in covmap.run(plan(radio__preset="nbiot-b3", area__radius_km=1)).layer_names
    with pytest.raises(InputError, match="for LoRa"):
        covmap.run(plan(radio__preset="nbiot-b3", output__layers="min_sf"))


def test_too_many_cells_are_refused_with_a_resolution_that_fits():
    with pytest.raises(InputError, match=r"Set area.resolution_m to \d+ or more"):
        covmap.run(plan(area__radius_km=100, area__resolution_m=1))


def test_a_mast_on_a_summit_keeps_its_height_on_coarse_cells():
    dem = write_dem("peak.tif", lambda x, y: np.maximum(0, 100 - np.hypot(x, y) / 5))
    coarse = plan(dem, area__resolution_m=200, area__radius_km=5.5)
    assert covmap.run(coarse).summary["sites"][0]["ground_m"] == 100
    # Hata suburban from 110 m at 5.1 km: 135.288 − 28.212 + 22.314
    assert predict_at(coarse, (5100, 0)).path_loss_db[0] == pytest.approx(129.39, abs=0.02)
