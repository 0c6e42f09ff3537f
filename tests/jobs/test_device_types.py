"""Several kinds of device on one farm, each judged where it stands."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from helpers import CENTRE_XY, UTM, hills, lon_lat_at, plan, site_at, write_dem
from shapely import MultiPoint, Point, box

import covmap
from covmap import CovmapWarning, InputError

TYPES = {
    "probe": {"height_m": 0.3, "battery_mah": 1200},
    "collar": {"height_m": 1, "gain_dbi": -4, "count": 120, "link": "uplink", "interval_min": 30},
    "meter": {"building": "pit", "payload_bytes": 20, "interval_min": 240},
}
ALONE = {
    "probe": {"device__height_m": 0.3, "device__battery_mah": 1200},
    "collar": {
        "device__height_m": 1,
        "device__gain_dbi": -4,
        "radio__link": "uplink",
        "traffic__interval_min": 30,
        "traffic__devices": 120,
    },
    "meter": {"device__building": "pit", "traffic__payload_bytes": 20, "traffic__interval_min": 240},
}


def frame(*rows):
    """Each row is a shape in metres from the central cell, and its columns."""
    shapes = gpd.GeoSeries([shape for shape, _ in rows], crs=UTM).translate(*CENTRE_XY)
    return gpd.GeoDataFrame([{"name": f"F{i}", **columns} for i, (_, columns) in enumerate(rows)], geometry=shapes)


def farm(*rows, dem="flat", **changes):
    return plan(dem, area__fields=frame(*rows), **{"area__radius_km": 3, "device_types": TYPES, **changes})


@pytest.mark.plan_keys("device.type", "device_types.height_m", "device_types.gain_dbi", "device_types.building")
@pytest.mark.plan_keys("device_types.link", "device_types.interval_min", "device_types.payload_bytes")
@pytest.mark.parametrize("name", list(TYPES))
def test_a_type_gives_the_answer_of_a_plan_with_that_device_alone(name):
    dem, shapes = write_dem("hills.tif", hills, 110), (box(300, 300, 2400, 700), Point(410, -260))
    mixed = farm(*[(shape, {"device_type": "probe; Collar;meter"}) for shape in shapes], dem=dem)
    alone = farm(*[(shape, {}) for shape in shapes], dem=dem, device_types={}, traffic={}, **ALONE[name])
    found, wanted = covmap.run(mixed), covmap.run(alone)
    rows, figures = found.fields.query("device_type == @name"), ["covered_fraction", "worst_margin_db", "battery_years"]
    assert rows[figures].to_numpy() == pytest.approx(wanted.fields[figures].to_numpy(), abs=0.03, nan_ok=True)
    of_type = found.summary["device_types"][name]
    assert of_type["covered_fraction"] == pytest.approx(wanted.summary["covered_fraction"], abs=0.002)
    assert of_type["battery_years"] == wanted.summary["traffic"]["battery_years"]

    chosen = covmap.load_plan(mixed, {"device.type": name})
    assert np.array_equal(covmap.run(chosen).layer("margin"), wanted.layer("margin"), equal_nan=True)
    assert covmap.range_table(chosen).range_km[0] == covmap.range_table(alone).range_km[0]
    to = lon_lat_at(410, -260)[::-1]
    assert covmap.link(chosen, "A", to).summary["margin_db"] == covmap.link(alone, "A", to).summary["margin_db"]
    typed = covmap.predict(mixed, frame((shapes[1], {"device_type": "probe;collar;meter"}))).set_index("device_type")
    plain = covmap.predict(alone, frame((shapes[1], {})))
    assert typed.loc[name, "margin_db"] == plain.margin_db[0]
    assert typed.loc[name, "battery_years"] == pytest.approx(plain.battery_years[0], nan_ok=True)


@pytest.mark.plan_keys(
    "device_types.power_dbm", "device_types.loss_db", "device_types.sensitivity_dbm", "device_types.foliage_m",
    "device_types.depth_m", "device_types.battery_mah", "device_types.usable_fraction", "device_types.sleep_ma",
    "device_types.self_discharge_fraction", "device_types.send_ma", "device_types.reading_mas",
    "device_types.downlinks_a_day", "device_types.device_class",
)  # fmt: skip
def test_every_key_of_the_device_works_in_a_type_and_in_a_column():
    keys = {
        "power_dbm": 2, "loss_db": 3, "sensitivity_dbm": -120, "foliage_m": 20, "depth_m": 0.1, "battery_mah": 900,
        "usable_fraction": 0.5, "sleep_ma": 0.1, "self_discharge_fraction": 0.1, "send_ma": 30, "reading_mas": 50,
        "downlinks_a_day": 9, "device_class": "C",
    }  # fmt: skip
    figures = ["margin_db", "battery_years"]
    rows = [{}, *({"device_type": key} for key in keys), *({key: value} for key, value in keys.items())]
    typed = plan(traffic={}, device_types={key: {key: value} for key, value in keys.items()})
    usual, *found = covmap.predict(typed, pd.DataFrame([site_at(300, **row) for row in rows]))[figures].to_numpy()
    for i, (key, value) in enumerate(keys.items()):
        (wanted,) = covmap.predict(plan(traffic={}, device={key: value}), pd.DataFrame([site_at(300)]))[
            figures
        ].to_numpy()
        assert list(found[i]) == list(found[len(keys) + i]) == list(wanted) != list(usual), key


@pytest.mark.plan_keys("device_types.count", "device_types.min_gateways")
def test_many_collars_do_not_outvote_two_valves():
    types = {"collar": {"count": 120}, "valve": {"min_gateways": 2}, "spare": {"count": 5}}
    valves = [(Point(x, 0), {"device_type": "valve"}) for x in (-900, 1000)]
    sites = [site_at(name="A"), site_at(2800, name="B")]
    rows = (box(0, 0, 300, 300), {"device_type": "collar"}), *valves, (Point(50, 50), {})
    summary = covmap.run(farm(*rows, sites=sites, device_types=types, traffic={})).summary
    shares = {name: (each["count"], each["covered_fraction"]) for name, each in summary["device_types"].items()}
    assert shares == {"collar": (120, 1), "valve": (2, 0.5), "default": (1, 1), "spare": (5, None)}
    assert summary["covered_fraction"] == 0.5 and summary["traffic"]["devices"] == 123
    assert "type-without-place" in [each["code"] for each in summary["messages"]]


def test_a_rows_own_columns_win_over_its_type():
    weak = {"device_type": "probe", "power_dbm": 2, "antenna_gain": -8, "building": "Metal barn", "height_m": 2}
    rows = frame((Point(500, 0), {}), (Point(500, 0), weak))
    the_plan = plan(area__fields=rows, area__radius_km=1, device_types=TYPES, radio__link="uplink")
    # 12 dB of power, 10 of gain, and P.2109's 31.2 dB into a thermally efficient building at 868 MHz.
    for margins_db in (covmap.predict(the_plan, rows).margin_db, covmap.run(the_plan).fields.worst_margin_db[::-1]):
        assert margins_db.iloc[0] - margins_db.iloc[1] == pytest.approx(12 + 10 + 31.2, abs=0.1)


def test_a_rows_own_interval_asks_for_battery_life():
    points = frame((Point(100, 0), {"interval_min": 60}), (Point(100, 0), {}))
    assert covmap.predict(plan(), points).battery_years.round(1).tolist() == [8.7, 5.5]


def test_a_type_on_a_post_is_not_buried_with_the_plans_device():
    points = frame((Point(100, 0), {"device_type": "station"}), (Point(100, 0), {}))
    found = covmap.predict(plan(device__depth_m=0.3, device_types={"station": {"height_m": 3}}), points)
    assert found.soil_loss_db.round().tolist() == [0, 25]


@pytest.mark.parametrize(
    "column",
    [{"building": "Shed 3"}, {"link": "https://example.org"}, {"device_type": "LSN50"}, {"interval_min": "hourly"},
     {"power": "solar"}, {"battery": 19000}, {"tx_dbm": 2}, {"Report interval": 5}, {"height": 450}],
)  # fmt: skip
def test_a_column_that_does_not_fit_is_named_and_passes_through(column):
    (heading, cell), plain = *column.items(), covmap.run(farm((Point(900, 0), {}), device_types={}))
    with pytest.warns(CovmapWarning, match=f"'{heading}' is not used"):
        found = covmap.run(farm((Point(900, 0), column), device_types={}))
    assert found.fields[heading][0] == str(cell) and found.fields.worst_margin_db[0] == plain.fields.worst_margin_db[0]


def test_two_columns_that_could_be_one_figure_are_named_and_pass_through():
    rivals, spot = {"tx_power": 2, "transmit_power": 3}, Point(900, 0)
    assert covmap.predict(plan(), frame((spot, {"Name": "Trough"})))[["name", "Name"]].values.tolist() == [
        ["F0", "Trough"]
    ]
    plain_db = covmap.predict(plan(), frame((spot, {}))).margin_db[0]
    with pytest.warns(CovmapWarning, match="'tx_power', 'transmit_power' could each be power_dbm"):
        predicted = covmap.predict(plan(), frame((spot, rivals)))
    assert predicted.margin_db[0] == plain_db and set(rivals) <= set(predicted)
    with pytest.warns(CovmapWarning, match="'tx_power', 'transmit_power' could each be power_dbm"):
        fields = covmap.run(farm((spot, rivals), device_types={})).fields
    assert fields.worst_margin_db[0] == covmap.run(farm((spot, {}), device_types={})).fields.worst_margin_db[0]
    advised = covmap.predict(plan(), frame((spot, {"power_dbm": 2, "transmit_power": 3})))
    assert advised.margin_db[0] == covmap.predict(plan(device__power_dbm=2), frame((spot, {}))).margin_db[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "feature 1: the plan has no device type 'colar'. Did you mean 'collar'"),
        ({"device__type": "prob"}, "no device type 'prob'. Did you mean 'probe'"),
        ({"device_types": {"gateway": {}}}, "cannot be called 'gateway'"),
        ({"device_types": {"Probe": {}, "probe": {}}}, "cannot be called 'probe'"),
        ({"device_types": {"probe": {"heigth_m": 1}}}, "Did you mean 'height_m'"),
    ],
)
def test_an_unknown_type_or_key_is_refused_with_the_nearest(changes, words):
    with pytest.raises(InputError, match=words):
        covmap.run(farm((Point(0, 90), {"device_type": "colar"}), **changes))


def test_a_pit_costs_an_assumed_20_db():
    found, plain = (
        covmap.link(plan(device__building=each, device__height_m=0.5), "A", lon_lat_at(900)[::-1]).summary
        for each in ("pit", "none")
    )
    assert plain["margin_db"] - found["margin_db"] == pytest.approx(20)
    assert "assumed to cost 20 dB" in found["assumed"][0]


def test_points_in_barns_smaller_than_a_cell_are_judged_inside_them():
    places = np.random.default_rng(0).uniform(500, 900, (12, 2))
    barns = frame(*[(Point(each).buffer(4), {"class": "metal-barn"}) for each in places])
    sensors = frame(*[(Point(each), {}) for each in places[:10]], (MultiPoint(places[10:]), {}))
    the_plan = plan(area__fields=sensors, clutter__polygons=barns, area__radius_km=2)
    found, exact = covmap.run(the_plan), covmap.predict(the_plan, sensors[:10])
    assert found.summary["covered_fraction"] == 0
    margins_db = found.fields.set_index("name").worst_margin_db[exact.name]
    assert margins_db.to_numpy() == pytest.approx(exact.margin_db, abs=0.006)


def test_counted_types_load_the_gateways_without_fields():
    types = {"probe": {"count": 100, "interval_min": 60}, "collar": {"count": 10, "interval_min": 10}}
    summary = covmap.run(plan(area__radius_km=0.5, device_types=types)).summary
    assert summary["traffic"]["gateways"][0]["messages_a_day"] == 100 * 24 + 10 * 144
    assert summary["device_types"]["probe"]["battery_years"]["median"] == pytest.approx(8.7, abs=0.05)


def test_range_sweeps_over_types_and_a_swept_key_wins():
    quoted = plan(device_types=TYPES, quote__items=[{"name": "Collar", "per": "collar", "once": 90}])
    table = covmap.range_table(quoted, {"device.type": ["probe", "collar"]})
    assert table[["device_type", "device_height_m"]].to_numpy().tolist() == [["probe", 0.3], ["collar", 1]]
    raised = covmap.range_table(plan(device_types=TYPES, device__type="probe"), {"device.height_m": 2})
    assert raised.range_km[0] == covmap.range_table(plan()).range_km[0]


def test_predictions_keep_the_order_of_a_frame_with_its_own_index():
    points = pd.DataFrame([site_at(100, device_type="meter;probe"), site_at(200, device_type=None)], index=[7, 3])
    found = covmap.predict(plan(device_types=TYPES), points)
    assert found.device_type.tolist() == ["meter", "probe", ""]
    assert found.distance_km.round(1).tolist() == [0.1, 0.1, 0.2]
