"""Lists of sites as registers and spreadsheets give them: prices, towers of every kind, and rows that are faulty."""

import json
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from helpers import plan, predict_at, site_at, texts

import covmap
from covmap import InputError
from covmap.errors import WarningLog
from covmap.plan.paths import with_sites_file
from covmap.radio.budget import Station
from covmap.tables.mapping import table_for
from covmap.tables.network.prices import currency_of
from covmap.tables.network.sites import read_sites

GATEWAY = Station(height_m=10, power_dbm=14, gain_dbi=2, loss_db=0, sensitivity_dbm=-130)
WITH_FIELDS = {"area.fields": "fields.gpkg"}


def listed(text, keys=None):
    Path("sites.csv").write_text(text, encoding="utf-8")
    warnings = WarningLog()
    return read_sites(covmap.load_plan({"sites": "sites.csv"}, keys), GATEWAY, warnings), " ".join(texts(warnings))


def priced(heading, *cells, keys=None):
    rows = "".join(f"S{i};49.{i}1;16.5;{cell}\n" for i, cell in enumerate(cells))
    return listed(f"name;lat;lon;{heading}\n{rows}", WITH_FIELDS | (keys or {}))


def advised(message):
    """The plan keys that a message's last "add … under [table]" asks for."""
    line, table = re.findall(r"""[Aa]dd (?:a line such as )?(\S+ = ".*?") under \[([\w.]+)\]""", message)[-1]
    return {table: tomllib.loads(line)}


@pytest.mark.parametrize(
    ("heading", "cells", "costs", "currency"),
    [
        ("cost", ["€ 3.000,00", "€ 950"], [3000, 950], "€"),
        ("cost", ["2.500", "1.250,50"], [2500, 1250.5], None),
        ("cost", ["$1,200.50"], [1200.5], "$"),
        ("price", ["$1,200,000", "$4,000"], [1_200_000, 4000], "$"),
        ("Cost (CHF)", ["3'000.-", "12 500"], [3000, 12_500], "CHF"),
        ("Preis in €", ["700"], [700], "€"),
        ("Install cost", ["700"], [None], None),
        ("cost (£)", ["700", "800 GBP", "n/a"], [700, 800, None], "£"),
        ("cost;currency", ["700;CZK", "800 Kč;CZK"], [700, 800], "CZK"),
    ],
)
def test_prices_as_people_write_them(heading, cells, costs, currency):
    sites, warnings = priced(heading, *cells)
    assert [site.cost for site in sites] == costs
    assert currency_of(covmap.load_plan({}), sites) == currency
    if costs == [None]:
        assert [site.cost for site in priced(heading, *cells, keys=advised(warnings))[0]] == [700]


@pytest.mark.parametrize(
    ("heading", "cells", "words"),
    [
        ("cost", ["€ 950", "€ 3.000"], "row 3: cost '€ 3.000' could be 3000 or 3"),
        ("cost", ["4,000"], "could be 4000 or 4"),
        ("cost", ["about 900"], "is not a price"),
        ("cost", ["4k"], "is not a price"),
        ("cost", ["-5"], "is not a price"),
        ("cost", ["€ 900", "$ 900"], r"in € \(.*row 2\), \$ \(.*row 3\)"),
        ("cost_eur", ["£900"], "both £ and EUR"),
        ("cost;status", ["900;ordered"], "is 'ordered' a new gateway or an existing one"),
    ],
)
def test_a_price_in_doubt_is_asked_about(heading, cells, words):
    with pytest.raises(InputError, match=words):
        priced(heading, *cells)
    assert re.search(words, priced(heading, *cells, keys={"area.fields": None})[1])


def test_the_plan_settles_a_doubt_or_raises_one():
    assert priced("cost", "€ 3.000", "€ 950", keys={"tables.decimal": ","})[0][0].cost == 3000
    assert priced("cost", "$900", keys={"place.currency": "AUD"})[0][0].cost == 900
    with pytest.raises(InputError, match=r"USD \(place.currency\), €"):
        priced("cost", "€900", keys={"place.currency": "USD"})
    with pytest.raises(InputError, match="thousands or a fraction"):
        plan(sites=[site_at(cost="3.000")])


def test_new_or_existing():
    sites, warnings = priced("cost;status", "900;", ";", "900;In service", ";Planned", "TBD;", ";Granted")
    assert [site.is_new for site in sites] == [True, False, False, True, True, False]
    assert "'Granted' are mapped, as existing" in warnings


def test_mains():
    sites, warnings = priced("Mains", "Ja", "no", "", "perhaps")
    assert [site.mains for site in sites] == [True, False, None, None]
    assert "row 5: Mains 'perhaps' is neither yes nor no" in warnings


@pytest.mark.plan_keys("sites.enabled")
def test_a_site_that_is_switched_off_is_left_out():
    sites = [site_at(enabled=False), site_at(200)]
    pd.DataFrame(sites).to_csv("sites.csv", index=False)
    for source in (sites, "sites.csv"):
        assert predict_at(plan(sites=source), (500, 0)).site.tolist() == ["site-2"]
    with pytest.raises(InputError, match="Every site has enabled = false"):
        covmap.run(plan(sites=sites[:1]))


TOWERS = """Ref,Technology,Operator,lat,lon,height_m
a,LTE 800,Red,49.1,16.1,30
b,GSM 900,Green,49.2,16.2,30
c,4G,Blue,49.3,16.3,30
d,5G NR,Red,49.4,16.4,30
"""
NBIOT = {"radio.preset": "nbiot-b20"}


def test_only_lte_carries_nbiot_and_the_advice_picks_an_operator():
    sites, warnings = listed(TOWERS, NBIOT)
    assert [site.lat for site in sites] == [49.1, 49.3]
    assert "5G NR, GSM 900 cells do not carry" in warnings
    assert "2 operators ('Operator' is Red, Blue)" in warnings
    sites, warnings = listed(TOWERS, NBIOT | advised(warnings))
    assert [site.lat for site in sites] == [49.1]
    assert "operators" not in warnings
    assert "all are mapped as LoRa" in listed(TOWERS)[1]
    assert listed("lat,lon,backhaul\n49,16,4G\n49.1,16,WiFi\n")[1] == ""
    with pytest.raises(InputError, match="only GSM cells"):
        listed("radio,lat,lon\nGSM,49,16\n", NBIOT)


@pytest.mark.plan_keys("tables.where")
@pytest.mark.parametrize(
    ("where", "lats"),
    [
        ({"operator": "RED"}, [49.1, 49.4]),
        ({"operator": ["Red", "Blue"], "lon": [16.3, "16.40"]}, [49.3, 49.4]),
        ({"operator": "Red", "sites": {"operator": "Green"}}, [49.2]),
        ({"crop": "maize", "fields": {"operator": "Red"}}, [49.1, 49.2, 49.3, 49.4]),
    ],
)
def test_where_keeps_only_some_rows(where, lats):
    assert [site.lat for site in listed(TOWERS, {"tables.where": where})[0]] == lats


def test_where_holds_for_frames_and_says_when_it_fits_nothing():
    points = pd.DataFrame([site_at(100, live="yes"), site_at(200, live="no")])
    assert covmap.predict(plan(tables__where={"live": True}), points).live.tolist() == ["yes"]
    with pytest.warns(covmap.CovmapWarning, match="tables.where.lvie has no effect"):
        covmap.predict(plan(tables__where={"lvie": True}), points)
    with pytest.raises(InputError, match="asks for 'Pink' in 'Operator', which has only 'Red', 'Green', 'Blue'"):
        listed(TOWERS, {"tables.where.operator": "Pink"})
    assert "has no column 'owner'" in listed(TOWERS, {"tables.where.sites.owner": "me"})[1]


def test_where_is_not_applied_to_a_sites_file_that_covmap_wrote():
    keys = with_sites_file({"tables": {"where": {"status": "active"}}}, "sites.csv")
    assert len(listed("lat,lon,status\n49,16,new\n", keys)[0]) == 1


@pytest.mark.parametrize(
    ("headings", "cells", "keys"),
    [
        ("X_DG_LAT;X_MN_LAT;X_SC_LAT;CD_LAT;X_DG_LON;X_MN_LON;X_SC_LON;CD_LON", "33;30;36;S;0;45;0;W", {}),
        ("LatD;LatM;LatS;NS;LonD;LonM;LonS;EW", "33;30;36,0;S;0;45;;W", {}),
        ("lat;min;sec;NS;lon;min;sec;EW", "33;30;36;S;0;45;0;W", {}),
        ("lat;lat_min;lon;lon_min", "-33;30,6;-0;45", {}),
        (
            "latitude_degrees;latitude_minutes;latitude_seconds;latitude_direction;"
            "longitude_degrees;longitude_minutes;longitude_seconds;longitude_direction",
            "33°;30';36;S;000;45;00;W",
            {"tables.columns": {"lat": "latitude_degrees", "lon": "longitude_degrees"}},
        ),
    ],
)
def test_degrees_minutes_and_seconds_in_columns_of_their_own(headings, cells, keys):
    (site,), warnings = listed(f"{headings}\n{cells}\n", keys)
    assert (site.lat, site.lon, warnings) == (pytest.approx(-33.51), pytest.approx(-0.75), "")


def test_a_bounding_box_is_no_minutes():
    (site,), _ = listed("lat,lat_min,lon,lon_min\n49.5,49,16.5,16\n")
    assert (site.lat, site.lon) == (49.5, 16.5)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("B,,,10", "the place is missing"),
        ("B,0,0,10", "lat 0, lon 0"),
        ("B,49.x,16,10", "lat '49.x' is not a coordinate"),
        ("B,116,49,10", "lat 116 is beyond"),
        ("B,49.2,16,tall", "height 'tall' is not a number"),
        ("B,49.2,16,0", "height_m = 0.0 is not possible"),
        ("B, the barn,49.2,16,10", "5 cells under 4 headings"),
    ],
)
def test_one_bad_row_is_named_and_skipped_but_a_bad_list_is_refused(row, cause):
    sites, warnings = listed(f"name,lat,lon,height\nA,49.1,16,10\n{row}\nC,49.3,16,10\n")
    assert [site.name for site in sites] == ["A", "C"]
    assert re.search(f"left out is row 3.*: {cause}", warnings)
    with pytest.raises(InputError, match=f"row 3: {cause}.* 1 more"):
        listed(f"name,lat,lon,height\nA,49.1,16,10\n{row}\n{row}\n")


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,beamwidth,azimuth\n49.1,16,65,0\n49.2,16,65,\n49.3,16,65,90\n",
        "<kml>"
        + "".join(
            f"<Placemark><Point><coordinates>{xy}</coordinates></Point></Placemark>"
            for xy in ("16,49.1", "16", "16,49.3")
        )
        + "</kml>",
        json.dumps([{"type": "Point", "coordinates": xy} for xy in ([16, 49.1], ["x"], [16, 49.3])]),
    ],
    ids=["a sector with no azimuth", "KML", "GeoJSON"],
)
def test_other_rows_that_cannot_be_used(text):
    sites, warnings = listed(text)
    assert [site.lat for site in sites] == [49.1, 49.3]
    assert "left out is" in warnings


def test_three_numbered_rows_are_no_splat_site():
    assert [site.lat for site in listed("id;lat;lon\n1;49,1;16\n2;49,2;16\n3;49,3;16\n")[0]] == [49.1, 49.2, 49.3]


def test_a_register_may_repeat_its_rows_and_ids():
    sites, warnings = listed("site_id,lat,lon\n7,49.1,16\n7,49.1,16\n8,49.2,16\n8,49.3,16\n")
    assert [site.name for site in sites] == ["7", "8 (row 4)", "8 (row 5)"]
    assert "as a repeat is row 3" in warnings


def test_the_advice_on_duplicate_names_works():
    text = "name,lat,lon\nMast,49.1,16\nMast,49.2,16\n"
    with pytest.raises(InputError, match="Duplicate site names") as error:
        listed(text)
    assert 'name = "" under [tables.columns.sites]' in str(error.value)
    assert [site.name for site in listed(text, {"tables.columns.sites.name": ""})[0]] == ["site-1", "site-2"]


def test_advice_is_checked_against_the_values():
    row = {"Late": 0, "gw_pos_lat": 49.3, "plate": "AB 12", "fix_lat": 49.1, "LrrLON": 16.3, "fix_lng": 16.1}
    table = table_for("points", pd.DataFrame([row]), covmap.load_plan({}).tables, WarningLog())
    with pytest.raises(InputError) as error:
        table.lon_lat()
    assert str(error.value).endswith('[tables.columns]\nlat = "fix_lat"\nlon = "fix_lng"')
