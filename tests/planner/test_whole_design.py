"""Types, obstacles, prices, options and measurements go in through the page, and come out as the commands give them."""

import gzip
import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from helpers import hills, lon_lat_at, site_at, write_dem

import covmap
from covmap.planner.editing.settings import page_text

VIEWPORT = {"south": 49.6, "west": 14.9, "north": 49.7, "east": 15.1}


def points(*places):
    return [lon_lat_at(*at)[::-1] for at in places]


def saved_run(planner):
    assert "error" not in planner.post("save")
    return covmap.run("plan.toml")


def test_device_types_keep_their_fields_whichever_the_map_shows(farm, serve):
    planner = serve()
    planner.edit("type", keys={"name": "probe", "height_m": "0,3"})
    planner.edit("type", keys={"name": "meter", "building": "pit", "count": ""})
    planner.edit("draw", points=points((2300, 100)), device_type="meter")
    before = planner.edit("feature", id=planner.field_id("East"), keys={"device_type": "probe;meter"})["summary"]
    assert "still used by East, Meter 1" in planner.post("edit", do="type", was="meter")["error"]
    planner.edit("set", key="device.type", value="meter")
    state = planner.edit("type", was="meter", keys={"name": "tap"})
    assert state["summary"]["covered_km2"] < before["covered_km2"]
    assert state["summary"]["device_types"]["probe"] == before["device_types"]["probe"]
    assert state["summary"]["device_types"] == saved_run(planner).summary["device_types"]
    assert '[device_types.tap]\nbuilding = "pit"\n' in farm.read_text()
    move = {"id": planner.id_of("Barn"), **site_at(2000, 100), "viewport": VIEWPORT}
    previewed = planner.post("preview", **move)["coveredFraction"]
    assert previewed == pytest.approx(planner.edit("move", **move)["summary"]["covered_fraction"], abs=0.03)
    planner.edit("set", key="device.type", value="probe")
    card = planner.post("spot", **site_at(2300, 100), feature=planner.field_id("Meter 1"))
    row = next(row for row in planner.state["fields"] if row["name"] == "Meter 1")
    assert card["link"]["margin_db"] == pytest.approx(row["worst_margin_db"], abs=0.01)


def test_the_first_type_brings_the_others_that_the_fields_name(farm, serve):
    planner = serve()
    rows = ["{},{lat},{lon},{}\n".format(name, name, **site_at(60 * len(name), 0)) for name in ("Probe", "collar")]
    planner.upload({"herd.csv": "".join(["name,lat,lon,device_type\n", *rows]).encode()}, kind="fields")
    state = planner.edit("type", keys={"name": "probe", "height_m": "1"})
    assert state["keys"]["device_types"] == {"probe": {"height_m": 1}, "collar": {}} and "collar" in state["undo"]


def test_what_is_drawn_or_dropped_stands_in_the_way(farm, serve):
    planner, spot = serve(), site_at(-900, 600) | {"site": "Silo"}
    assert planner.state["summary"]

    def lower_by_db(change):
        before_db = planner.post("spot", **spot)["link"]["margin_db"]
        assert "error" not in change()
        return before_db - planner.post("spot", **spot)["link"]["margin_db"]

    assert lower_by_db(lambda: planner.edit("draw", what="hedge", points=points((-1000, 590), (-800, 590)))) > 0
    hedge = planner.state["features"][0]["id"]
    assert lower_by_db(lambda: planner.edit("feature", id=hedge, keys={"width_m": "12,5", "canopy_m": "30 ft"})) > 1
    corners = [lon_lat_at(*at) for at in ((-950, 594), (-850, 594), (-850, 620), (-950, 620))]
    nodes = "".join(f'<node id="{i}" lon="{lon}" lat="{lat}"/>' for i, (lon, lat) in enumerate(corners, 1))
    way = "".join(f'<nd ref="{i}"/>' for i in (1, 2, 3, 4, 1)) + '<tag k="building" v="barn"/>'
    osm = f'<?xml version="1.0"?>\n<osm version="0.6">{nodes}<way id="9">{way}</way></osm>'.encode()
    assert lower_by_db(lambda: planner.upload({"map.osm": osm})) > 1
    write_dem("tops.tif", lambda east_m, north_m: hills(east_m, north_m) + 25 * (abs(north_m - 400) < 100))
    lidar = {"tops.tif": Path("tops.tif").read_bytes()}
    assert planner.upload(lidar)["parts"][0]["guess"] == "dsm"
    assert lower_by_db(lambda: planner.upload(lidar, kinds=["dsm"])) != 0
    planner.edit("feature", id=planner.field_id("North"), keys={"crop": "Maize"})
    state = planner.edit("crop", crop="Maize", height_m="2,8")
    assert state["summary"]["covered_km2"] == saved_run(planner).summary["covered_km2"]
    assert [Path(path).name for path in covmap.load_plan(farm).clutter.polygons] == [
        "map.osm",
        "plan-obstacles.geojson",
    ]
    assert [each["name"] for each in serve().state["features"]] == ["Hedge 1"]
    assert "names other files" in planner.upload({"link.tif": b"<VRTDataset>"})["error"]


def test_the_page_asks_what_several_files_or_layers_hold(farm, serve):
    planner = serve()
    for layer, shape in (("masts", shapely.Point(lon_lat_at(0, 900))), ("plots", shapely.box(15, 49.65, 15.01, 49.66))):
        gpd.GeoDataFrame({"name": [layer]}, geometry=[shape], crs=4326).to_file("farm.gpkg", layer=layer)
    files = {"farm.gpkg": Path("farm.gpkg").read_bytes(), "utm.csv": b"name,x,y\nTank,500100,5500200\n"}
    parts = planner.upload(files)["parts"]
    assert [(part["label"], part["guess"]) for part in parts[:2]] == [
        ("farm.gpkg, masts: 1 point", None),
        ("farm.gpkg, plots: 1 shape", "fields"),
    ]
    assert "“Coordinate system”" in parts[2]["problem"] and "tables." not in json.dumps(parts)
    state = planner.upload(files, crs="EPSG:32633", kinds=["sites", "fields", "fields"])["state"]
    assert state["sites"][-1]["keys"]["name"] == "masts" and {"plots", "Tank"} < {
        row["name"] for row in state["fields"]
    }


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Too far. Raise area.radius_km to 12 or more.", "Too far. Raise “Map radius” to 12 or more."),
        ("It has a void. Set terrain.max_void_m. Or move it.", "It has a void. Or move it."),
        ("It is too strong. Check device.power_dbm.", "It is too strong. Check device power."),
        ("No lat in a.csv. Name it in the plan:\n[tables.columns]\nlat = 'y'", "No lat in a.csv."),
        ("The plan: device_types.cow.gain_dbi = 99 is not possible.", "“Gain” = 99 is not possible."),
        ("'area.fields' is a field of gis/place.count.csv.", "'area.fields' is a field of gis/place.count.csv."),
    ],
)
def test_messages_name_no_plan_key(message, shown):
    assert page_text(message) == shown


def test_prices_hops_and_options(farm, serve):
    planner = serve()
    assert "each or none" in planner.post("edit", do="masts", masts=[["6", "800"], ["12", ""]])["error"]
    planner.edit("masts", masts=[["6", "800"], ["12 m", "1500,50"], ["", ""]])
    planner.edit("item", keys={"name": "Solar", "per": "off-grid", "once": "€ 900", "yearly": ""})
    for price, words in (("$ 120", "are in €"), ("1.200", "1.200")):
        assert (
            words in planner.post("edit", do="item", keys={"name": "SIM", "per": "cellular", "yearly": price})["error"]
        )
    planner.edit("item", keys={"name": "SIM", "per": "cellular", "yearly": "120 EUR"})
    planner.edit("set", key="gateway.height_m", value="6")
    planner.edit("hub", **site_at(-2300, -600))
    new = planner.edit("add", **site_at(3400, 3400))["sites"][-1]["id"]
    assert planner.state["summary"]["quote"]["total"] == 800 + 900 + 5 * 120
    planner.edit("keep-option", name="Far hill")
    move = {"id": new, **site_at(-2400, -600), "viewport": VIEWPORT}
    assert [hop["is_clear"] for hop in planner.post("preview", **move)["hops"]] == [True]
    planner.edit("move", **move), planner.edit("change", id=new, keys={"height_m": 12})
    planner.edit("draw", what="mains area", points=points((-2500, -700), (-2300, -700), (-2400, -400)))
    state = planner.edit("set", key="quote.customer", value="Ann <Ek>")
    assert state["summary"]["quote"] == saved_run(planner).summary["quote"]
    assert (state["summary"]["quote"]["total"], state["option"]) == (1500.5, None)
    planner.edit("keep-option", name="Yard")
    proposal = planner.request("POST", "/api/download?key=the-key", '{"what": "proposal"}')[1].decode()
    assert all(words in proposal for words in ("Far hill", "Yard", "Ann &lt;Ek&gt;")) and "Latest" not in proposal
    again = serve()
    assert again.state["option"] == "Yard"
    state = again.edit("restore", name="plan-option-Far hill.toml")
    assert [state["summary"]["quote"][key] for key in ("total", "customer")] == [2300, "Ann <Ek>"]
    assert "without /" in again.post("edit", do="keep-option", name="../up")["error"]


def test_typed_readings_correct_the_map_as_calibrate_does(farm, serve):
    planner = serve()
    places = pd.DataFrame([site_at(*at) for at in ((-900, 500), (-400, 0), (-900, -700), (-1600, 0), (-300, 600))])
    predicted = covmap.predict(farm, places.assign(height_m=1.5, site="Silo"))
    for place, level_dbm in zip(places.itertuples(), predicted.rx_power_dbm, strict=True):
        keys = {"place": f"{place.lat}, {place.lon}", "site": "Silo", "height_m": "1,5", "snr_db": "8"}
        planner.edit("add-reading", keys=keys | {"rssi_dbm": f"{level_dbm - 7:.1f}".replace(".", ",")})
    before, state = planner.state, planner.post("correct", source="readings")["state"]
    assert 5.5 < state["suggestion"]["changeDb"] <= 7  # so few spots are shrunk towards no change
    assert state["summary"]["covered_km2"] < before["summary"]["covered_km2"]
    assert planner.edit("reject", id=state["suggestion"]["id"])["summary"] == before["summary"]
    calibrated = covmap.run(covmap.calibrate(farm, "plan-readings.csv").plan).summary["covered_km2"]
    planner.edit("accept", id=planner.post("correct", source="readings")["state"]["suggestion"]["id"])
    assert saved_run(planner).summary["covered_km2"] == state["summary"]["covered_km2"] == calibrated
    assert len(planner.edit("remove-reading", keys=state["survey"]["readings"][0])["survey"]["readings"]) == 4


def test_a_history_shows_its_findings_where_the_sensors_stand(farm, serve):
    planner, hours = serve(), pd.date_range("2025-05-01", "2025-05-20", freq="h")
    for at in ((-700, 200), (-1200, -300)):
        planner.edit("draw", points=points(at))
    log = pd.concat(
        pd.DataFrame({"time": hours[:count], "device": name, "gateway": "Silo", "rssi": -90})
        for name, count in (("Sensor 1", 450), ("Sensor 2", 300))
    )
    assert planner.upload({"history.csv.gz": gzip.compress(log.to_csv(index=False).encode())})["isLog"]
    (finding,) = planner.post("health")["state"]["survey"]["health"]["findings"]
    assert (finding["kind"], finding["subject"]) == ("sensor_silent", "Sensor 2")
    assert (finding["lon"], finding["lat"]) == pytest.approx(lon_lat_at(-1200, -300))
