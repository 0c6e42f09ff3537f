"""Columns that the plan names, and columns that are passed over or misread."""

import json

import pytest
from helpers import texts

from covmap.errors import CovmapWarning, InputError, SilentWarningLog
from covmap.jobs.predict import predict
from covmap.plan.loading import load_plan, parse_setting
from covmap.radio.budget import Station
from covmap.scene.radio_setup import radio_of
from covmap.tables.batch_items import overriding_columns
from covmap.tables.devices.fields import read_fields
from covmap.tables.logs.log import read_log
from covmap.tables.mapping import table_for, warn_of_absent_columns
from covmap.tables.network.sites import read_sites, site_finder

SITES = "name,lat,lon,height_m\nBarn,49.4,16.4,20\nSilo,49.5,16.5,20\n"
GATEWAY: Station = radio_of(load_plan({}), SilentWarningLog()).gateway


@pytest.fixture
def said(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return SilentWarningLog()


def written(name, text):
    with open(name, "w", encoding="utf-8") as file:  # noqa: PTH123
        file.write(text)
    return name


def plan_with(columns, sites=SITES, **keys):
    return load_plan({"sites": written("sites.csv", sites), "tables": {"columns": columns}, **keys})


def log_of(text, columns, said):
    plan = plan_with(columns)
    return read_log(written("log", text), read_sites(plan, GATEWAY, said), plan.tables, said)


def parcels(*properties):
    ring = [[16, 49], [16.01, 49], [16, 49.01], [16, 49]]
    shape = {"type": "Polygon", "coordinates": [ring]}
    features = [{"type": "Feature", "properties": each, "geometry": shape} for each in properties]
    return written("fields.geojson", json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("lon,lat,activo\n-3.7,40.4,S\n", (-3.7, 40.4)),
        ("lat,lon,sector\n40.4,3.7,W\n", (3.7, 40.4)),
        ("lat,lon,options,view\n40.4,3.7,S,W\n", (3.7, 40.4)),
        ("lat,a,lon,b\n40.4,S,3.7,W\n", (-3.7, -40.4)),
        ("lat,lon,lat_ref\n40.4,3.7,South\n", (3.7, -40.4)),
        ("lat,,lon\n40.4,S,3.7\n", (3.7, -40.4)),
    ],
)
def test_letters_are_hemispheres_only_with_more_evidence(text, place, said):
    (site,) = read_sites(plan_with({}, text), GATEWAY, said)
    assert (site.lon, site.lat) == place


def test_sites_by_their_own_headings_and_units(said):
    columns = {"lat": "lon", "lon": "lat", "height_m": "Pylon (ft)", "power_w": "P", "name": ["none", "wo"]}
    (site,) = read_sites(plan_with(columns, "Wo,lat,lon,Pylon (ft),P\nBarn,16.4,49.4,50,0.1\n"), GATEWAY, said)
    assert (site.name, site.lat, site.lon) == ("Barn", 49.4, 16.4)
    assert (site.gateway.height_m, site.gateway.power_dbm) == pytest.approx((15.24, 20))


def test_a_line_for_one_table_leaves_the_others_alone(said):
    columns = {"path_loss_db": "loss", "site": "name", "height_m": "alt", "fields": {"name": "loss"}}
    plan = plan_with(columns, "name,lat,lon,alt,loss\nBarn,49.4,16.4,25,2\n")
    (site,) = read_sites(plan, GATEWAY, said)
    assert (site.name, site.gateway.height_m, site.gateway.loss_db, said) == ("Barn", 25, 2, [])
    points = table_for("points", written("points.csv", "lat,lon,alt\n49.4,16.5,480\n"), plan.tables, said)
    assert points.find("height_m") is None
    assert "[tables.columns.points]" in said[0].text


def test_a_name_for_the_fields_does_not_rename_the_sites(said):
    plan = plan_with({"name": "id"}, "id,name,lat,lon\n1,Barn,49,16\n", area={"fields": parcels({"id": "F7"})})
    assert read_sites(plan, GATEWAY, said)[0].name == "Barn"
    assert (read_fields(plan.area.fields, plan.tables, said).names, said) == (["F7"], [])


def test_a_site_column_for_the_log_does_not_refuse_named_points(said):
    plan = plan_with({"site": "name"}, terrain={"dem": "flat"})
    with pytest.warns(CovmapWarning) as caught:
        rows = predict(plan, written("points.csv", "name,lat,lon\nWell,49.45,16.45\n"))
    assert rows.site.tolist() == ["Barn", "Silo"]
    assert any("names none of the sites" in str(each.message) for each in caught)


def test_lines_that_fit_nothing_are_named(said):
    warn_of_absent_columns(plan_with({"gain_dbi": "Gewin", "rssi_dbm": "level"}, "lat,lon,Gewinn\n49,16,3\n"), said)
    assert texts(said) == [
        "tables.columns.gain_dbi has no effect: no table here has a column 'Gewin'. Did you mean 'Gewinn'?"
    ]
    with pytest.raises(InputError, match=r"no column 'G', which tables\.columns\.sites\.gain_dbi"):
        read_sites(plan_with({"sites": {"gain_dbi": "G"}}), GATEWAY, said)
    with pytest.raises(InputError, match="Did you mean 'rssi_dbm'"):
        read_sites(plan_with({"rsi_dbm": "level"}), GATEWAY, said)


def test_batch_columns_may_set_plan_keys(said):
    keys = plan_with({"survey": "Hof", "radius_km": "R"}).tables
    table = table_for("batch", written("batch.csv", "Hof,lat,lon,R\nA,49,16,2\n"), keys, said)
    assert (table.texts("survey"), overriding_columns(table, plan_with({}))) == (["A"], {"radius_km": "area.radius_km"})


MESSAGES = "\n".join(
    json.dumps({"fix": {"at": [16.41, lat]}, "data": heard, "tags": [{"a": 1}]})
    for lat, heard in [
        (49.41, [{"id": "Barn", "rf": {"level": -90, "snr": 5}}, {"id": "Silo", "rf": {"level": -110, "snr": -4}}]),
        (49.42, []),
        (49.43, [{"id": "Silo", "rf": {"level": -100}}]),
    ]
)
PATHS = {
    "lon": "fix.at.0",
    "lat": "fix.at[1]",
    "site": "data.id",
    "rssi_dbm": "data.rf.level",
    "snr_db": "data[].rf.snr",
}


def test_json_paths_pass_through_one_list(said):
    log = log_of(MESSAGES + '\n{"fix": ', PATHS, said)
    assert (log.lat.tolist(), log.site.tolist()) == ([49.41, 49.41, 49.43], [0, 1, 1])
    assert log.rx_dbm.tolist() == [-90, -114, -100]
    assert (log.dropped, log.mapped) == ({"broken JSON": 1, "no RSSI or path loss": 1}, set(PATHS))
    with pytest.raises(InputError, match="the lists 'data' and 'tags'"):
        log_of(MESSAGES, PATHS | {"hdop": "tags.a"}, said)


def test_a_known_server_with_its_own_payload_names(said):
    heard = [{"gateway_ids": {"gateway_id": "Silo"}, "rssi": -95}]
    message = {"result": {"uplink_message": {"decoded_payload": {"b": 49.41, "l": 16.42}, "rx_metadata": heard}}}
    columns = {"lat": "uplink_message.decoded_payload.b", "lon": "result.uplink_message.decoded_payload.l"}
    log = log_of(json.dumps(message), columns, said)
    assert (log.lat[0], log.lon[0], log.site[0], log.rx_dbm[0]) == (49.41, 16.42, 1, -95)


def test_the_lines_in_the_message_read_the_log(said):
    text = "site,sender lat,sender long,rx rssi,rx snr\nBarn,49.41,16.42,-95,3\n"
    with pytest.raises(InputError) as caught:
        log_of(text, {}, said)
    lines = str(caught.value).partition("[tables.columns]\n")[2].splitlines()
    log = log_of(text, dict(map(parse_setting, lines)), said)
    assert (log.lat[0], log.lon[0], log.rx_dbm[0]) == (49.41, 16.42, -95)
    assert 'snr_db = "rx snr"' in said[0].text


def test_one_warning_names_every_unused_figure_and_id(said):
    text = "lat,lon,antenna.txg,frq,Gewinn,asset_id,year,notes,box\n49,16,6,868,3,A7,2020,new,00-11-22-33-44-55-66-77\n"
    sites = read_sites(plan_with({}, text), GATEWAY, said)
    assert (sites[0].gateway.gain_dbi, site_finder(sites)("eui-0011223344556677")) == (6, 0)
    (warning,) = texts(said)
    assert [name for name in text.split("\n")[0].split(",") if f"'{name}'" in warning] == ["frq", "Gewinn", "asset_id"]


def test_values_that_are_not_credible(said):
    text = "name,lat,lon,gain,azimuth,beamwidth,cable_loss\nA,49,16,17,,,30\nB,49,16.1,17,90,65,1\n"
    read_sites(plan_with({}, text), GATEWAY, said)
    (warning,) = texts(said)
    assert "gain_dbi 17 at 'A' is more than an omni" in warning
    assert "loss_db 30 at 'A'" in warning


@pytest.mark.parametrize(
    ("columns", "properties", "names"),
    [
        ({}, [{"n": 25, "crop": "rye", "field_ha": 1.5}, {"n": 26, "crop": "oats", "field_ha": 2}], ["25", "26"]),
        ({}, [{"id": 1, "SCHLAGNAME": "Au"}, {"id": 2, "SCHLAGNAME": "Berg"}], ["Au", "Berg"]),
        ({}, [{"farm_id": 7}, {"farm_id": 7}], ["feature 1", "feature 2"]),
        ({"name": "crop"}, [{"name": "a", "crop": "rye"}, {"name": "b", "crop": ""}], ["rye", "feature 2"]),
    ],
)
def test_field_names(columns, properties, names, said):
    assert read_fields(parcels(*properties), plan_with(columns).tables, said).names == names


@pytest.mark.parametrize(
    ("text", "place", "warning"),
    [
        ("lat,zone,lon,sector\n40.4,S,3.7,E", (3.7, 40.4), "S in 'zone' was not read"),
        ("lat,zone,lon,sector\n40.4,N,3.7,W", (3.7, 40.4), "W in 'sector' was not read"),
        ("lat,lon,Facing E/W\n40.4,3.7,W", (3.7, 40.4), "W in 'Facing E/W' was not read"),
        ("lat,dir,lon,dir\n40.4,S,3.7,W", (-3.7, -40.4), "S in 'dir' was read"),
        ("lat,NS,lon,EO\n40.4,S,3.7,O", (3.7, -40.4), "O in 'EO' was not read"),
        ("lat,lat_dir,lon,lon_dir\n40.4,Sur,3.7,O", (3.7, -40.4), "'O' in 'lon_dir' was not read"),
        ("lat,NS,lon\n40.4,s.,3.7\n40.5,?,3.7", (3.7, -40.4), "row 3: '?' in 'NS' was not read"),
        ("lat,lon,hemisphere\n40.4,3.7,SW", (-3.7, -40.4), ""),
        ("lat,lon,chemicals,lateral_side\n40.4,3.7,S,S", (3.7, 40.4), ""),
        ("lats,lng\n40.4,3.7", (3.7, 40.4), ""),
        ("Lat (degs),lng\n40.4,3.7", (3.7, 40.4), ""),
        ("LatS,Lon (°W)\n40.4,3.7", (-3.7, -40.4), ""),
    ],
)
def test_a_hemisphere_is_never_guessed_in_silence(text, place, warning, said):
    site, *_ = read_sites(plan_with({}, text), GATEWAY, said)
    assert (site.lon, site.lat) == place
    assert warning in " ".join(texts(said)) if warning else not said


@pytest.mark.parametrize(("heading", "lat"), [("a", -40.4), ("", 40.4)])
def test_the_plan_settles_a_hemisphere(heading, lat, said):
    (site,) = read_sites(plan_with({"lat_hemisphere": heading}, "lat,a,lon\n40.4,S,3.7"), GATEWAY, said)
    assert site.lat == lat and not said


@pytest.mark.parametrize(
    ("key", "headings", "cells", "value"),
    [
        ("height_m", "Feet", "100", 30.48),
        ("power_dbm", "Watts", "10", 40),
        ("power_dbm", "TxPwrW", "10", 40),
        ("power_dbm", "TxPwrmW", "10", 10),
        ("power_dbm", "TxPwrdBm", "12", 12),
        ("power_dbm", "Leistung (dBW)", "-3", 27),
        ("power_dbm", "power,unit", "10,W", 40),
        ("gain_dbi", "gain,gain_unit", "6,dBd", 8.15),
        ("height_m", "height_m,cable,unit", "30,50,ft", 30),
    ],
)
def test_a_unit_that_the_table_states_is_used(key, headings, cells, value, said):
    plan = plan_with({key: headings.split(",")[0]}, f"lat,lon,{headings}\n49,16,{cells}")
    (site,) = read_sites(plan, GATEWAY, said)
    assert getattr(site.gateway, key) == pytest.approx(value)


@pytest.mark.parametrize(
    "column",
    [
        *("Altura (m),31,12", "Höhe,31,12", "alt_id,31,12", "Elevation beamwidth,31,12", "candidate_id,31,12"),
        *("Richtung,NE,SW", "Einheit,ft,ft", "hostname,gw-a17,gw-b22"),
    ],
)
def test_an_unused_column_is_named_although_the_plan_has_a_height(column, said):
    heading, first, second = column.split(",")
    text = f"name,lat,lon,{heading}\nA,49,16,{first}\nB,49.1,16,{second}"
    read_sites(plan_with({}, text, gateway={"height_m": 15}), GATEWAY, said)
    assert f"'{heading}' is not used" in said[0].text


def test_an_altitude_given_as_every_masts_height_is_doubted(said):
    read_sites(plan_with({}, "lat,lon\n49,16", gateway={"height_m": 520}), GATEWAY, said)
    assert "height_m 520" in said[0].text


def test_a_table_without_headings_keeps_its_first_row(said):
    columns = {"name": "column 1", "lat": "column 2", "lon": "column 3"}
    sites = read_sites(plan_with(columns, "Barn,49.4,16.4\nSilo,49.5,16.5"), GATEWAY, said)
    assert [(site.name, site.lat) for site in sites] == [("Barn", 49.4), ("Silo", 49.5)]
