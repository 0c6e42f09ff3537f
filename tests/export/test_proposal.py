"""The document for the farmer: what it says, and how it prints."""

import html
import re
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
from helpers import plan, site_at, write_dem, write_shapes
from shapely import Point, box

import covmap
from covmap.export.result import Result
from covmap.export.wording.map_words import sensor_lines
from covmap.export.wording.words import mast_letter, money, percent_down
from covmap.jobs.proposal import write_options

AWKWARD = "<b>{{1+1}} $x$ &"
WEAK = {"radio__link": "uplink", "radio__spreading_factor": 7, "radio__fade_margin_db": 20}
"""A 10 m mast then reaches 1.35 km on level ground."""
FIELDS = {"near": box(100, 100, 300, 300), "edge": box(1100, -100, 1600, 100), AWKWARD: box(-2100, 0, -1900, 200)}
LETTER_BODY_PX = (279.4 - 13 - 14) / 25.4 * 96
A4_BODY_PX = round((210 - 2 * 14) / 25.4 * 96)


def proposal_of(sites, fields=FIELDS, dem="flat", **changes):
    pd.DataFrame(sites).to_csv("sites.csv", index=False)
    keys = {"area__fields": write_shapes("fields.gpkg", fields), "area__radius_km": 2.5, "area__resolution_m": 60}
    covmap.run(plan(dem, "sites.csv", output__layers="proposal", **keys | WEAK | changes)).write("out")
    return Path("out/proposal.html")


def words_of(path):
    body = path.read_text("utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def first_page_px(page):
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_BODY_PX, "height": 1000})
    assert page.evaluate("document.documentElement.scrollWidth") <= A4_BODY_PX
    return page.locator("#answer").bounding_box()["height"]


def test_the_first_page_answers_the_farmer(open_page):
    silo = site_at(name=AWKWARD, height_m=10, cost_eur=2500.5)
    page = open_page(proposal_of([silo], output__title=AWKWARD).absolute())
    first = " ".join(page.inner_text("#answer").split())
    # 4 ha covered, half of the 10 ha that straddle 1.35 km, and 4 ha beyond it.
    assert re.search(r"1 gateway is predicted to cover (49|50|51)\.\d% of your 18.0 ha", first)
    assert f"A {AWKWARD} {silo['lat']:.5f}, {silo['lon']:.5f} 10 m 2,500.50 EUR Total 2,500.50 EUR" in first
    assert f"Not covered, 1 field: {AWKWARD}." in first
    assert re.search(r"Partly covered, 1 field: edge \((4[6-9]|5[0-4])%\)", first)
    assert "Hills were not taken into account" in first
    assert page.title() == AWKWARD
    assert first_page_px(page) < LETTER_BODY_PX
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 390, "height": 844})
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_forty_gateways_and_500_fields_keep_the_answer_on_one_page(open_page):
    sites = [
        site_at(i % 8 * 900, i // 8 * 900, name=f"Mast {i} on the hill behind the old barn", height_m=12, cost=123456)
        for i in range(40)
    ]
    fields = {
        f"Long meadow number {i}": box(i % 25 * 280, i // 25 * 200, i % 25 * 280 + 200, i // 25 * 200 + 150)
        for i in range(500)
    }
    page = open_page(proposal_of(sites, fields, area__radius_km=0.4, place__currency="CZK").absolute())
    assert page.locator("#answer .letter").count() == 40
    assert page.locator("#fields .name").count() == 500
    assert "Total 4,938,240 CZK" in page.inner_text("#answer")
    assert first_page_px(page) < LETTER_BODY_PX


def test_only_what_is_still_to_build_is_totalled_and_a_missing_price_is_said():
    sites = [
        site_at(name="Old", cost="900", status="Existing"),
        site_at(1500, name="New", cost="1200", status="new"),
        site_at(-2000, name="Unquoted", cost="", status="new"),
    ]
    words = words_of(proposal_of(sites))
    assert "3 gateways (2 new, 1 in place) are predicted to cover all of" in words
    assert "Total, without 1 gateway not yet priced 1,200" in words


def test_limits_are_said_plainly_and_remarks_for_the_operator_are_not():
    dem = write_dem("plain.tif", lambda east_m, north_m: 200, half_cells=50)
    path = proposal_of(
        [site_at(name="Silo")], dem=dem, device__depth_m=0.1, traffic__interval_min=20, radio__spreading_factor=12,
        radio__fade_margin_db=0,
    )  # fmt: skip
    words = words_of(path)
    for plainly in (
        "for sensors buried 0.1 m deep",
        "The lie of the land is not known",
        "No survey has checked this map",
        "530 m",
        "every 20 minutes",
        "a wet soil, is assumed",
    ):
        assert plainly in words
    assert not re.search(r"[a-z]_[a-z]|[a-z]\.[a-z]{3}|\btile\b|extrapolat|nodata|None|Total", words)


@pytest.mark.parametrize(("share", "words"), [(0.9999, "99%"), (1, "100%"), (0.001, "under 1%"), (0.29, "29%")])
def test_a_share_is_never_rounded_to_all_or_nothing(share, words):
    assert percent_down(share) == words


def test_money_and_letters():
    assert [money(1500), money(1500.5, "£"), money(20, "Kč")] == ["1,500", "£1,500.50", "20 Kč"]
    assert [mast_letter(mast) for mast in (0, 25, 26, 52)] == ["A", "Z", "AA", "BA"]


def test_battery_lives_are_those_of_the_terminal():
    # ADR gives SF7 to most of the strip's sensors, while its far end needs a slower rate.
    path = proposal_of(
        [site_at(height_m=10)],
        {"strip": box(100, -100, 2400, 100)},
        traffic__interval_min=15,
        radio__spreading_factor=12,
    )
    line = sensor_lines(Result.of(covmap.load_result("out").summary))[0]
    shortest, longest, typical = re.match(r"Battery: about (\S+) to (\S+) years, typically (\S+),", line).groups()
    assert float(shortest) < float(typical) == float(longest)
    found = re.search(r"typically last about (\S+) years : from (\S+) years .*? to (\S+) years", words_of(path))
    assert list(map(float, found.groups())) == list(map(float, (typical, shortest, longest)))
    path = proposal_of([site_at(height_m=10)], {"far": box(4000, 0, 4100, 100)}, traffic__interval_min=15)
    assert "No sensor has a connection" in words_of(path)


def test_a_strong_signal_from_too_few_gateways_is_not_called_weak():
    words = words_of(proposal_of([site_at(height_m=10)], area__min_gateways=2))
    assert "Some of the rest reaches one gateway, though not as many as were asked for." in words
    assert "near 4.0 ha none too few gateways" in words
    assert "edge 10.0 ha none too weak" in words


ITEMS = [
    {"name": "Probe", "per": "probe", "once": 100},
    {"name": "Solar kit", "per": "off-grid", "once": 500},
    {"name": "Modem", "per": "cellular", "once": 50, "yearly": 120},
]
QUOTED = {
    "device_types": {"probe": {"height_m": 1, "count": 10}, "meter": {"height_m": 2, "count": 2}},
    "device__type": "probe",
    "traffic__interval_min": 360,
    "place__currency": "EUR",
    "quote": {"customer": AWKWARD, "prepared_by": "Jo Field", "valid_until": "2031-05-08", "tax_percent": 20},
    "output__layers": "proposal,margin,map",
    "area__radius_km": 2.5,
    "area__resolution_m": 60,
}


def quoted(folder, sites, items=ITEMS, dem="flat", **changes):
    """An 8 ha field with probes and a meter, and another meter beyond the radius."""
    shapes = {"Home": box(100, 100, 500, 300), "Well": Point(3000, 0)}
    fields = gpd.read_file(write_shapes("fields.gpkg", shapes)).assign(device_type=["probe;meter", "meter"])
    keys = QUOTED | {"quote__items": items, "area__fields": fields} | changes
    covmap.run(plan(dem, sites, **keys)).write(folder)
    return Path(folder, "proposal.html")


def test_a_quotation_adds_up_and_shows_each_hop(open_page):
    ridge = write_dem("ridge.tif", lambda east_m, north_m: 200 + 60 * (abs(east_m + 600) < 100), half_cells=150)
    sites = [site_at(name="Near", height_m=12, cost=1000, mains=True), site_at(-1200, name="Behind", cost=2000)]
    hub = site_at(300, -300, height_m=10)
    words = words_of(quoted("out", sites, dem=ridge, backhaul__hub=hub))
    # Once: 3,000 + 10 × 100 + 500 + 50. With 5 × 120 that is 5,150, and a fifth more with tax.
    for expected in (
        f"For {AWKWARD}. Prepared by Jo Field. The prices hold until 8 May 2031.",
        "2 gateways are predicted to cover all of your 8.0 ha and 11 of your 12 devices.",
        "Modem 1 50 EUR + 120 EUR a year 50.00 EUR 120.00 EUR 650.00 EUR",
        "Before tax 4,550.00 EUR 120.00 EUR 5,150.00 EUR Tax, 20% 910.00 EUR 24.00 EUR 1,030.00 EUR",
        "Total with tax 5,460.00 EUR 144.00 EUR 6,180.00 EUR",
        "meter 2 2 m above the ground every 6 hours 50.0%",
        "Not covered, 1 place: Well (meter).",
        "The colours are for “probe”",
        "12 m mains radio hop",
        "off-grid mobile network",
        "Only bare ground was checked",
        "so it uses the mobile network",
        "If a gateway fails",
    ):
        assert expected in words
    page = open_page(Path("out/proposal.html").absolute())
    assert page.locator(".hop svg").count() == 2 and first_page_px(page) < LETTER_BODY_PX
    assert open_page(Path("out/map.html").absolute()).locator(".covmap-hop").count() == 2


def test_options_stand_side_by_side_and_nb_iot_has_towers(open_page):
    quoted("runs/lora", [site_at(name="Silo", cost=1000, mains=True)], ITEMS[:1])
    towers = [site_at(0, 2000, name="Tower", height_m=30), site_at(-2400, -2400, name="Elsewhere", height_m=30)]
    sims = [ITEMS[0], {"name": "SIM", "per": "probe", "yearly": 10}]
    quoted(
        "runs/nb", towers, sims, radio__preset="nbiot-b20", output__title="By mobile", quote__valid_until="2031-01-31"
    )
    with pytest.warns(covmap.CovmapWarning, match="differ in their valid_until"):
        path = write_options([Path("runs/lora"), Path("runs/nb")], Path("offer"), overwrite=False)
    page = open_page(path.absolute())
    rows = [row.split("\t") for row in page.locator(".options tr").all_inner_texts()]
    table = {heading: cells for heading, *cells in rows}
    assert table[""] == ["Option 1: lora", "Option 2: By mobile"] and table["Covered: probe"] == ["100%", "100%"]
    assert table["Total over 5 years, with tax"] == ["2,400.00 EUR", "1,800.00 EUR"]
    assert "hold until 31 January 2031" in page.inner_text("#options")
    by_mobile = " ".join(page.locator("section[id$='-2']").all_inner_texts()).replace("No gateway is put up", "")
    assert "1.8 km north" in by_mobile and "heights are estimates" in by_mobile
    assert "gateway" not in by_mobile.lower() and "Elsewhere" not in by_mobile
    page.set_viewport_size({"width": 390, "height": 844})
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    covmap.run(plan(area__radius_km=0.3, output__layers="margin")).write("bare")
    for folders, cause in ((["runs/lora", "bare"], "has no fields"), (["runs/nb", "runs/../runs/nb"], "given twice")):
        with pytest.raises(covmap.InputError, match=cause):
            write_options(list(map(Path, folders)), Path("offer"), overwrite=False)


def test_a_name_that_looks_like_maths_is_drawn_as_typed():
    name = "$x^$"
    fields = gpd.read_file(write_shapes("fields.gpkg", {name: box(0, 0, 300, 300)})).assign(crop=name)
    keys = {"device_types": {name: {"height_m": 1}}, "device__type": name, "clutter__crops": {name: 2}}
    keys |= {"quote__items": [{"name": name, "per": name, "once": 5}], "output__layers": "png", "output__title": name}
    keys |= {"place__currency": name, "place__heights_m": [10], "place__costs": [900], "place__around_km": 0}
    farm = plan(sites=[site_at(9000, name=name)], area__fields=fields, area__radius_km=0.6, **keys)
    written = covmap.place(farm).write("out")
    assert {"map.png", "curve.png"} <= {path.name for path in written}
    assert f"Under full-grown {name}" in words_of(Path("out/proposal.html"))
