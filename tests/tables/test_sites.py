import json
from pathlib import Path

import pytest
from helpers import texts

import covmap
from covmap import InputError, load_plan
from covmap.errors import WarningLog
from covmap.radio.budget import Station
from covmap.tables.network.sites import read_sites, site_finder
from covmap.tables.reader import read_table

GATEWAY = Station(height_m=10, power_dbm=14, gain_dbi=2, loss_db=0, sensitivity_dbm=-130)
PLACE = {"latitude": 49.5, "longitude": 16.25, "altitude": 480}
EUI = "70B3D57ED000ABCD"
STACK = {"ids": {"gateway_id": "silo", "eui": EUI}, "name": "Silo", "antennas": [{"gain": 6, "location": PLACE}]}
CHIRP_3 = {"id": EUI.lower(), "name": "Silo", "organizationID": "1", "location": PLACE}
CHIRP_4 = {"gatewayId": EUI.lower(), "name": "Silo", "tenantId": "t", "location": PLACE}


def sites_of(content, **keys):
    if isinstance(content, str):
        Path("sites").write_text(content, encoding="utf-8")
        content = "sites"
    warnings = WarningLog()
    return read_sites(load_plan({"sites": content, **keys}), GATEWAY, warnings), " ".join(texts(warnings))


@pytest.mark.parametrize(
    "export",
    [STACK, [STACK], {"gateways": [STACK]}, {"result": [CHIRP_3]}, {"result": [CHIRP_4]}, {"gateway": CHIRP_4}],
)
def test_gateway_exports(export):
    sites, warnings = sites_of(json.dumps(export))
    assert [(site.name, site.lat, site.lon, site.gateway.height_m) for site in sites] == [("Silo", 49.5, 16.25, 10)]
    assert site_finder(sites)(f"eui-{EUI.lower()}") == 0
    assert "'altitude' is not used" in warnings


def test_an_export_gives_gain_and_tags_and_names_what_it_lacks():
    (site,), warnings = sites_of(
        json.dumps([STACK | {"attributes": {"height-ft": "100"}}, {"ids": {"gateway_id": "b"}}])
    )
    assert (site.gateway.gain_dbi, site.gateway.height_m) == (6, 30.48)
    assert "left out: 'b'" in warnings
    assert "1 of the server's 12" in sites_of(json.dumps({"totalCount": "12", "result": [CHIRP_3]}))[1]


def test_real_lists(data):
    bonn, warnings = sites_of(data / "sites" / "bonn.csv")
    assert (len(bonn), bonn[2].name, bonn[2].gateway.height_m, warnings) == (9, "0172", 12, "")
    ulm, warnings = sites_of(data / "sites" / "ulm.csv")
    assert (len(ulm), ulm[1].name, warnings) == (17, "ulm.digital & Verschwörhaus - Ulmer Münster", "")
    log = read_table(data / "measurements" / "ulm_2017.csv", load_plan({}).tables, WarningLog())
    assert [site_finder(ulm)(name) for name in log.texts("site")[:3]] == [0, 0, 4]


def test_only_sectors_share_a_name():
    header = "name,lat,lon,azimuth\nA,49,16,0\n"
    sites, _ = sites_of(header + "A,49,16,120\n")
    assert [site.name for site in sites] == ["A 0°", "A 120°"]
    assert [site_finder(sites)(name) for name in ("A 120°", "A")] == [1, None]
    for row in ("A,49,16,360", "A,49.1,16,120", "A,49,16,"):
        with pytest.raises(InputError, match=r"Duplicate site names: 'A' \(.*row 2 and row 3"):
            sites_of(header + row)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("lat,lon,hieght_m\n49,16,30", "Did you mean 'height_m'"),
        ("lat,lon,Höhe\n49,16,30", "'Höhe' is not used"),
        ("lat,lon,roof height\n49,16,30", "name it height_m"),
        ("lat,lon,antenna_he\n49,16,30", "read as metres"),
        ("gw_lat,gw_lon,dev_lat,dev_lon\n49,16,50,17", "not 'dev_lat'"),
        ("lat,lon,EIRP\n49,16,30", "'EIRP' is not used"),
        ("name,lat,lon,height\nA,49,16,30\nB,49,16.1,", "no height for 'B'"),
        ("lat,lon,height\n49,16,480", "not above the sea"),
        ("lat,lon\n49,16\n49.1,16\n16.1,49.05", "row 4: lat 16.1, lon 49.05 is far"),
        ([{"lat": 49, "lon": 16}, {"lat": 16, "lon": 49.1}], "swapped"),
    ],
)
def test_doubts_are_named(content, words):
    assert words in sites_of(content)[1]


def test_a_sound_list_is_quiet():
    assert sites_of("name,lat,lon,height_m,altitude,owner,notes,cost\nA,49,16,30,480,me,new,5")[1] == ""
    assert sites_of("lat,lon,height_m\n49,16,30\n49,16.1,", gateway={"height_m": 10})[1] == ""


def test_a_pattern_is_relative_to_the_sites_file(tmp_path):
    Path("farm").mkdir()
    Path("farm/sites.csv").write_text("lat,lon,pattern\n49,16,antennas\\a.msi\n")
    with pytest.raises(InputError, match=str(tmp_path / "farm" / "antennas" / "a.msi")):
        sites_of(Path("farm/sites.csv"))


def summary_of(text):
    Path("s.csv").write_text(text)
    return covmap.run({"sites": "s.csv", "terrain": {"dem": "flat"}, "area": {"radius_km": 0.2}}).summary


def test_hemispheres_and_units_in_columns_of_their_own():
    (site,) = summary_of("name,lat,NS,lon,EW,height,unit,side\nA,44.3,N,71.3,W,100,ft,S\n")["sites"]
    assert (site["lat"], site["lon"], site["height_m"]) == (44.3, -71.3, pytest.approx(30.48))


@pytest.mark.parametrize("column", ["frequency_mhz,433", "antenna,panel.msi", "electrical tilt,4"])
def test_a_column_that_seems_to_set_something_is_named(column):
    heading, cell = column.split(",")
    warnings = summary_of(f"name,lat,lon,height_m,{heading}\nA,44,7,40,{cell}\n")["warnings"]
    assert any(f"'{heading}' is not used" in warning for warning in warnings)


def test_a_lost_minus_sign_blames_its_own_site():
    with pytest.raises(InputError, match=r"'B'.*minus sign"):
        summary_of("name,lat,lon\nA,44,-71.3\nB,44,71.31\nC,44,-71.32\n")
