"""Buried antennas, battery life, gateway load and NB-IoT's levels, through the jobs."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import plan, predict_at, site_at, value_at, warned

import covmap
from covmap import InputError

SOIL_DB = 0.3 * 50.4 + 10
"""At 0.3 m and 868 MHz, in the default soil."""
SMALL = {"area__radius_km": 3, "area__resolution_m": 50}


def points(*rows):
    """Each row is metres east, and its other columns."""
    frame = pd.DataFrame([site_at(east_m, name=f"p{i}", **keys) for i, (east_m, keys) in enumerate(rows)])
    frame.to_csv("points.csv", index=False)
    return "points.csv"


def test_a_buried_antenna_is_a_low_one_plus_the_soil():
    low, buried = plan(device__height_m=0.2, **SMALL), plan(device__depth_m=0.3, **SMALL)
    assert predict_at(low, (400, 0)).margin_db[0] - predict_at(buried, (400, 0)).margin_db[0] == pytest.approx(
        SOIL_DB, abs=0.02
    )
    maps = covmap.run(low), covmap.run(buried)
    assert np.nanmax(abs(maps[0].layer("margin") - maps[1].layer("margin") - SOIL_DB)) < 0.02
    assert maps[1].summary["soil"]["loss_db"] == pytest.approx([SOIL_DB] * 2, abs=0.02)
    assert len(maps[1].summary["assumed"]) == 3
    assert "soil" not in maps[0].summary


@pytest.mark.parametrize("model", ["hata", "itm", "p1812", "blend"])
def test_every_kind_of_model_counts_the_soil(model):
    shallow, deep = (predict_at(plan(model__name=model, device__depth_m=m), (900, 0)) for m in (0.1, 0.3))
    assert shallow.margin_db[0] - deep.margin_db[0] == pytest.approx(0.2 * 50.4, abs=0.02)


def test_link_and_range_show_the_soil_apart():
    buried, end = plan(device__depth_m=0.3), site_at(400)
    found = covmap.link(buried, None, (end["lat"], end["lon"])).summary
    assert found["path_loss_parts_db"]["soil"] == pytest.approx(SOIL_DB, abs=0.02)
    assert found["margin_db"] == pytest.approx(predict_at(buried, (400, 0)).margin_db[0])
    range_m = covmap.range_table(buried).range_km[0] * 1000
    assert predict_at(buried, (range_m, 0)).margin_db[0] == pytest.approx(0, abs=0.1)


def test_the_default_radius_follows_the_buried_budget():
    found = covmap.run(plan(device__depth_m=0.3, area__resolution_m=50)).summary
    assert 0 < found["settings"]["area"]["radius_km"] - found["sites"][0]["farthest_km"] < 0.75


@pytest.mark.parametrize("plan_m", [None, 0.5])
def test_each_point_and_field_is_judged_at_its_own_depth(plan_m):
    table = points((300, {"depth_m": 0.3}), (300, {}), (2000, {"depth_m": 0}), (2000, {"depth_m": 0.3}))
    mixed = plan(device__depth_m=plan_m, area__fields=table, area__resolution_m=20)
    expected_db = [
        predict_at(plan(device__depth_m=depth_m), (east_m, 0)).margin_db[0]
        for east_m, depth_m in [(300, 0.3), (300, plan_m), (2000, None), (2000, 0.3)]
    ]
    assert covmap.predict(mixed, table).margin_db.tolist() == pytest.approx(expected_db)
    fields = covmap.run(mixed).fields.sort_values("name")
    assert fields.worst_margin_db.tolist() == pytest.approx(expected_db, abs=0.7)  # cells' centres are up to 14 m off
    assert fields.covered_fraction.tolist() == [float(margin_db >= 0) for margin_db in expected_db]
    assert fields.depth_m.tolist() == [0.3, plan_m or 0, 0, 0.3]


def test_place_puts_a_gateway_beside_each_buried_probe():
    pd.DataFrame([site_at(east_m, 100, name=f"c{east_m}") for east_m in (-1500, 0, 1500)]).to_csv("c.csv", index=False)
    keys = {"terrain": {"dem": "flat"}, "place": {"candidates": "c.csv"}}
    for depth_m, gateways in ((0, 1), (0.3, 2)):
        table = points((-1500, {"depth_m": depth_m}), (1500, {"depth_m": depth_m}))
        found = covmap.place({**keys, "area": {"fields": table, "resolution_m": 50}}, target=1).summary
        assert (found["gateways"], found["covered_fraction"], found["added_in_repair"]) == (gateways, 1, 0)


@pytest.mark.usefixtures("one_worker")
def test_a_batch_takes_depth_and_traffic_from_its_columns():
    rows = [site_at(name="post"), site_at(name="probe", depth_m=0.3, **{"traffic.interval_min": 60})]
    pd.DataFrame(rows).to_csv("batch.csv", index=False)
    covmap.batch(plan(output__layers="margin", output__dir="out", **SMALL), "batch.csv")
    post, probe = (pd.read_json(Path("out", name, "summary.json"), typ="series") for name in ("post", "probe"))
    assert probe["covered_km2"] < post["covered_km2"] / 10
    assert probe["traffic"]["interval_min"] == 60


@pytest.mark.parametrize("heading", ["depth_cm", "Sensor depth", "Tiefe"])
def test_other_depth_columns_warn_and_do_not_bury(heading):
    table = points((2000, {heading: 30}))
    with pytest.warns(covmap.CovmapWarning, match=f"'{heading}' does not bury"):
        assert covmap.predict(plan(), table).margin_db[0] == predict_at(plan(), (2000, 0)).margin_db[0]
    assert warned(covmap.run(plan(area__fields=table, **SMALL)), "does not bury")


def test_a_column_of_soil_is_not_ignored_in_silence():
    table = points((300, {"depth_m": 0.3, "moisture": 0.1}))
    assert warned(covmap.run(plan(area__fields=table, **SMALL)), "'moisture' is not used")


def test_a_mapped_depth_column_buries_in_its_own_unit():
    mapped = plan(tables__columns={"depth_m": "depth_cm"})
    assert covmap.predict(mapped, points((400, {"depth_cm": 30}))).soil_loss_db[0] == pytest.approx(SOIL_DB, abs=0.02)


@pytest.mark.parametrize(("depth_m", "words"), [(30, "If it is in cm, write 0.3"), (-0.3, "greater than or equal")])
def test_impossible_depths_are_refused(depth_m, words):
    with pytest.raises(InputError, match=words):
        covmap.predict(plan(), points((400, {"depth_m": depth_m})))


def test_a_buried_range_past_the_trials_is_flagged():
    near, far = (
        covmap.run(plan(device__depth_m=0.05, area__fields=points((east_m, {})), **SMALL)) for east_m in (400, 700)
    )
    assert far.summary["covered_fraction"] == 1
    assert warned(far, "published trial")
    assert not warned(near, "published trial")


def test_battery_life_follows_the_spreading_factor_in_cells_points_and_fields():
    table = points((300, {}), (2900, {}))
    busy = plan(traffic={}, area__fields=table, device__gain_dbi=-1, **SMALL)
    found, coverage = covmap.predict(busy, table), covmap.run(busy)
    # At SF7: a reading, 61.7 ms of sending, windows of 12.3 and 393.2 ms, and the rest of 900 s asleep.
    charge_mas = 10 + 0.061696 * 89.3 + 0.4055 * 4.6 + 898.53 * 0.015
    assert found.spreading_factor_needed[0] == 7 < found.spreading_factor_needed[1]
    assert found.battery_years[0] == pytest.approx(0.8 * 2400 / (charge_mas / 900 * 8760 + 0.02 * 2400), rel=1e-4)
    assert found.battery_years[1] < found.battery_years[0]
    years = pytest.approx(found.battery_years.tolist(), abs=0.005)
    assert [value_at(coverage, "battery_years", east_m, 0) for east_m in (300, 2900)] == years
    assert coverage.fields.sort_values("name").battery_years.tolist() == years


def test_without_traffic_there_is_no_battery_but_still_a_spreading_factor():
    found = predict_at(plan(), (300, 0), (30_000, 0))
    assert found.spreading_factor_needed.tolist() == [7, pd.NA]
    assert "battery_years" not in found
    with pytest.raises(InputError, match=r"needs \[traffic\]"):
        covmap.run(plan(output__layers="battery_years"))


def test_a_gateway_is_loaded_by_all_that_it_hears():
    sites = [site_at(name="A"), site_at(1000, name="B"), site_at(40_000, name="far")]
    keys = {"traffic": {"devices": 255, "adr": False}, "area__fields": points((100, {}))}
    near, other, far = covmap.run(plan(sites=sites, **keys, **SMALL)).summary["traffic"]["gateways"]
    assert [each["devices_served"] for each in (near, other, far)] == [255, 0, 0]
    assert near["load"] == pytest.approx(255 * 1.482752 / 900 / 8, abs=1e-6)
    assert near["collision_fraction"] == other["collision_fraction"] == pytest.approx(0.1, abs=0.001)
    assert far["load"] == 0


def test_devices_without_fields_spread_over_the_covered_ground():
    coverage = covmap.run(plan(traffic__devices=20_000, area__resolution_m=50))
    traffic, snr_db = coverage.summary["traffic"], coverage.layer("rx_power")[coverage.layer("bands") > 0] + 119.5
    # The Things Stack wants 15 dB over the SNR limit, from the best of 20 uplinks.
    factors = np.clip(np.ceil(4 - (snr_db + 2 - 15) / 2.5), 7, 12).astype(int)
    shares = np.bincount(factors, minlength=13)[7:] / len(factors)
    assert [rate["device_fraction"] for rate in traffic["rates"]] == pytest.approx(shares, abs=0.03)
    assert traffic["gateways"][0]["devices_served"] == 20_000
    assert warned(coverage, "lost to collisions")


@pytest.mark.parametrize(
    ("preset", "within", "beyond", "words"),
    [
        ("lora-eu868", {"interval_min": 2.5}, {"interval_min": 2.4}, "1% duty cycle"),  # 1.483 s on air
        ("lora-us915", {"payload_bytes": 11}, {"payload_bytes": 12}, "dwell time"),  # DR0 carries 11 bytes
        ("lora-eu868", {"payload_bytes": 51}, {"payload_bytes": 52}, "do not fit"),
    ],
)
def test_the_regions_limits_warn_only_at_rates_in_use(preset, within, beyond, words):
    keys = {"radio__preset": preset, "area__fields": points((100, {})), **SMALL}
    assert warned(covmap.run(plan(traffic=beyond | {"adr": False}, **keys)), words)
    assert not warned(covmap.run(plan(traffic=within | {"adr": False}, **keys)), words)
    assert not warned(covmap.run(plan(traffic=beyond, **keys)), words)


@pytest.mark.parametrize("level", [0, 1, 2])
def test_a_coverage_level_covers_the_cells_that_need_no_higher_one(level):
    keys = {"radio__preset": "nbiot-b20", "area__radius_km": 40, "area__resolution_m": 500}
    coverage = covmap.run(plan(radio__coverage_level=level, **keys))
    assert set(np.unique(coverage.layer("ce_level"))) == {0, 1, 2, 255}
    assert np.array_equal(coverage.layer("ce_level") <= level, coverage.layer("margin") >= 0)
    assert coverage.summary["sites"][0]["max_loss_db"] == 144 + 10 * level + (18 - 3) + (2 - 0.5) - 10


def test_rsrp_is_one_subcarrier_of_the_downlink():
    cell = plan(radio__preset="nbiot-b20", traffic={}, **SMALL)
    found = predict_at(cell, (2000, 0), (14_000, 0), (25_000, 0))
    assert found.rsrp_dbm[0] == pytest.approx(35 - 10 * math.log10(12) + 15 + 1.5 - found.path_loss_db[0])
    assert value_at(covmap.run(cell), "rsrp", 2000, 0) == pytest.approx(found.rsrp_dbm[0], abs=0.3)
    assert found.ce_level.tolist() == [0, 1, 2]
    assert found.battery_years[0] > found.battery_years[1] > found.battery_years[2]


def test_keys_of_the_other_technology_are_refused():
    with pytest.raises(InputError, match="coverage_level is for NB-IoT"):
        covmap.run(plan(radio__coverage_level=0))
    with pytest.raises(InputError, match="rsrp layer is for NB-IoT"):
        covmap.run(plan(output__layers="rsrp"))


def test_a_tracker_above_ground_is_fitted_without_the_plans_soil():
    spots = np.random.default_rng(0).uniform(-1500, 1500, (120, 2))
    driven = predict_at(plan(), *spots)
    noise_db = np.random.default_rng(1).normal(0, 2, len(spots))
    log = pd.DataFrame({"lat": driven.lat, "lon": driven.lon, "rx_power_dbm": driven.rx_power_dbm - 6 + noise_db})
    with pytest.warns(covmap.CovmapWarning, match="tracker is taken to be 2 m above ground"):
        covmap.calibrate(plan(device__depth_m=0.3), log).write("fit")
    before, after = (predict_at(each, (700, 0)) for each in (plan(device__depth_m=0.3), "fit/calibrated.toml"))
    assert before.margin_db[0] - after.margin_db[0] == pytest.approx(6, abs=1.5)
    assert after.soil_loss_db[0] == pytest.approx(SOIL_DB, abs=0.02)
