"""Prices, power and backhaul, in `run` and in `place`."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
from farms import FARMS, farm_plan
from helpers import plan, site_at, write_dem, write_shapes
from shapely import Point, box

import covmap
from covmap import InputError
from covmap.jobs.placement.place import find_placement

HOME = {"home": box(-300, -300, 300, 300)}
SMALL = {"area__resolution_m": 100, "area__radius_km": 3}
ITEMS = [
    {"name": "Set-up", "per": "farm", "once": 500, "yearly": 120},
    {"name": "Gateway", "per": "gateway", "once": 400},
    {"name": "Solar kit", "per": "off-grid", "once": 900},
    {"name": "Radio link", "per": "hop", "once": 250},
    {"name": "SIM", "per": "cellular", "once": 60, "yearly": 180},
]


def item(per, once=0, yearly=0):
    return {"name": per, "per": per, "once": once, "yearly": yearly}


def wall(height_m):
    """A ridge from north to south, 1,020 m east of the centre."""
    return write_dem("wall.tif", lambda east_m, north_m: 100 + height_m * (east_m == 1020), half_cells=150)


def codes(summary, level="warning"):
    return [each["code"] for each in summary["messages"] if each["level"] == level]


def names(summary):
    return sorted(site["name"] for site in summary["sites"])


def placed(shapes=HOME, candidates=None, dem="flat", **changes):
    return covmap.place(farm_plan(shapes, dem, candidates, **SMALL | changes)).summary


@pytest.mark.plan_keys(
    "quote.items", "quote.items.name", "quote.items.per", "quote.items.once", "quote.items.yearly", "quote.years",
    "quote.tax_percent", "quote.customer", "quote.prepared_by", "quote.valid_until", "sites.mains",
)  # fmt: skip
def test_a_quote_adds_up_as_by_hand():
    sites = [
        site_at(-900, name="Old", height_m=10),
        site_at(0, 900, name="Barn", height_m=10, cost=1000, mains=True),
        site_at(2040, name="Far", height_m=10, cost=2000, azimuth_deg=0, beamwidth_deg=120),
        site_at(2040, name="Far south", height_m=9, cost=150, azimuth_deg=180, beamwidth_deg=120),
        site_at(0, name="House", height_m=8, status="new", mains=True),
    ]
    Path("quote.toml").write_text('[quote]\nvalid_until = 2031-05-28\ncustomer = "Ada"\nprepared_by = "Bo"\nyears = 3')
    keys = {"sites": sites, "terrain.dem": wall(30), "area.radius_km": 0.3, "backhaul.hub": site_at(height_m=8)}
    summary = covmap.run(covmap.load_plan("quote.toml", keys | {"quote.items": ITEMS, "quote.tax_percent": 21})).summary
    quote = json.loads(json.dumps(summary["quote"]))
    assert {line["name"]: line["quantity"] for line in quote["lines"]} == {
        "Barn": 1, "Far": 1, "Far south": 1, "Set-up": 1, "Gateway": 3, "Solar kit": 1, "Radio link": 1, "SIM": 1
    }  # fmt: skip
    once = 1000 + 2000 + 150 + 500 + 3 * 400 + 900 + 250 + 60
    assert (quote["once"], quote["yearly"], quote["total"]) == (once, 300, once + 900)
    assert (quote["tax"], quote["total_with_tax"]) == (1461.6, 8421.6)
    assert (quote["customer"], quote["prepared_by"], quote["valid_until"]) == ("Ada", "Bo", "2031-05-28")
    assert [(each["name"], each["backhaul"], each["once"]) for each in quote["gateways"]] == [
        ("Barn", "hop", 1650), ("Far", "cellular", 3510), ("House", "cable", 400)
    ]  # fmt: skip


def test_devices_and_whole_battery_changes_are_counted_by_type():
    types = {"probe": {"count": 30, "interval_min": 1}, "gauge": {"count": 4, "interval_min": 1440}}
    fields = pd.DataFrame([site_at(200, device_type="probe"), site_at(300, device_type="gauge")])
    keys = {"device_types": types, "area__fields": fields, "quote__years": 4, **SMALL}
    items = [item("probe", 80, 2), item("gauge", 300), item("battery", 7)]
    summary = covmap.run(plan(quote__items=items, **keys)).summary
    probe, gauge = (summary["device_types"][name]["battery_years"]["median"] for name in types)
    assert probe < 2 and gauge > 4
    changes = 30 * math.floor(4 / probe)
    assert [line["quantity"] for line in summary["quote"]["lines"]] == [30, 4, changes]
    assert summary["quote"]["once"] == 30 * 80 + 4 * 300
    assert summary["quote"]["total"] == 30 * 80 + 4 * 300 + 4 * 30 * 2 + 7 * changes


def test_items_that_cannot_be_priced_are_refused_or_warned_of():
    for wrong, words in [
        (item("gatway", 1), "Did you mean 'gateway'"),
        ({"name": "Kit", "per": "farm"}, "has no price"),
        (item("battery", yearly=3), "as once, not yearly"),
    ]:
        with pytest.raises(InputError, match=words):
            plan(quote__items=[wrong])
    with pytest.raises(InputError, match="2031-05-28"):
        plan(quote__valid_until="28/5/2031")
    sites, items = [site_at(cost=100, mains=True)], [item(per, 1) for per in ("hop", "battery", "off-grid")]
    summary = covmap.run(plan(sites=sites, quote__items=items, **SMALL)).summary
    assert (codes(summary).count("quote-item-unused"), summary["quote"]["total"]) == (3, 100)
    towers = plan(sites=[site_at(status="new")], quote__items=ITEMS, backhaul={}, radio__preset="nbiot-b20", **SMALL)
    assert [line["name"] for line in covmap.run(towers).summary["quote"]["lines"]] == ["Set-up"]


@pytest.mark.plan_keys(
    "backhaul.hub", "backhaul.hub.lat", "backhaul.hub.lon", "backhaul.hub.height_m", "backhaul.frequency_mhz"
)
@pytest.mark.parametrize(("frequency_mhz", "radius_m"), [(None, 5.226), (900, 13.037)])
def test_a_hop_needs_60_percent_of_the_fresnel_zone(frequency_mhz, radius_m):
    """Halfway along 2,041 m the radius is √(λ·510), and the Earth bulges 0.061 m. The ray is 4 m over the wall."""
    keys = {"backhaul__frequency_mhz": frequency_mhz} if frequency_mhz else {}
    sites, hub = [site_at(2040, name="A", height_m=20)], site_at(height_m=8)
    summary = covmap.run(plan(wall(10), sites, backhaul__hub=hub, area__radius_km=0.2, **keys)).summary
    (hop,), room_m = summary["backhaul"]["hops"], 4 - 0.061 - 0.6 * radius_m
    assert hop["clearance_m"] == pytest.approx(room_m, abs=0.02)
    assert hop["clear_from_m"] == pytest.approx(20 - 2 * room_m + 0.05, abs=0.07)
    assert (hop["is_clear"], hop["backhaul"]) == ((True, "hop") if room_m > 0 else (False, "cellular"))
    assert max(hop["profile"]["surface_m"]) == pytest.approx(110.06, abs=0.01)
    assert ("hops-over-bare-ground" in codes(summary)) == hop["is_clear"]


def test_trees_block_a_hop_that_bare_ground_clears():
    wood = write_shapes("wood.gpkg", {"wood": box(400, -200, 600, 200)})
    keys = {"backhaul__hub": site_at(height_m=8), "backhaul__cellular": False, "area__radius_km": 0.2}
    keys |= {"clutter__polygons": wood, "clutter__polygon_class": "forest"}
    summary = covmap.run(plan(sites=[site_at(1000, height_m=8), site_at(-1000, height_m=8)], **keys)).summary
    assert [hop["backhaul"] for hop in summary["backhaul"]["hops"]] == [None, "hop"]
    assert "no-backhaul" in codes(summary) and not summary["backhaul"]["is_bare_ground"]


def test_the_hubs_own_house_is_no_obstacle_but_the_barn_beside_it_is():
    buildings = write_shapes("yard.gpkg", {"house": box(-5, -5, 5, 5), "barn": box(15, -10, 25, 10)})
    keys = {"backhaul__hub": site_at(height_m=3), "area__radius_km": 0.2}
    keys |= {"clutter__polygons": buildings, "clutter__polygon_class": "barn"}
    sites = [site_at(1000, height_m=20), site_at(-1000, height_m=20), site_at(height_m=12)]
    for own, kinds in ((sites, ["cellular", "hop", "cable"]), (sites[2:], ["cable"])):
        assert [hop["backhaul"] for hop in covmap.run(plan(sites=own, **keys)).summary["backhaul"]["hops"]] == kinds


@pytest.mark.plan_keys("backhaul.cellular")
def test_place_buys_a_taller_mast_to_clear_a_hop_when_that_is_cheaper_over_the_years():
    """The hop is clear from 18.4 m. The tall mast and the hop cost 1,750, and the short one 1,060 and 180 a year."""
    keys = {"place__heights_m": [10, 20], "place__costs": [1000, 1500], "quote__items": ITEMS[3:]}
    keys |= {"backhaul__hub": site_at(height_m=8), "area__resolution_m": 30, "area__radius_km": 0.5}
    field, spot = {"far": box(1900, -100, 2200, 100)}, [site_at(2040, name="A")]
    for changes, height_m, total in [
        ({"quote__years": 3}, 10, 1600),
        ({"quote__years": 4}, 20, 1750),
        ({"quote__years": 3, "backhaul__cellular": False}, 20, 1750),
    ]:
        summary = placed(field, spot, wall(10), **keys | changes)
        assert (summary["sites"][0]["height_m"], summary["quote"]["total"]) == (height_m, total)
        assert (summary["lower_bound"], summary["lower_bound_of"], summary["is_optimal"]) == (total, "total", True)
    assert "backhaul-unpriced" not in codes(summary)
    assert "backhaul-unpriced" in codes(placed(field, spot, wall(10), **keys | {"quote__items": ITEMS[3:4]}))
    with pytest.raises(InputError, match=r"a mast of 18\.4 m or more"):
        placed(field, spot, wall(10), **keys | {"backhaul__cellular": False, "place__heights_m": [10, 12]})


@pytest.mark.plan_keys("place.mains")
def test_place_finds_a_small_yard_with_mains_and_the_placed_plan_costs_the_same():
    yard = write_shapes("yard.gpkg", {"yard": box(503, 3, 509, 9)})
    keys = {"place__mains": yard, "place__costs": [1000], "place__proposals": 8, "quote__items": ITEMS[:3]}
    placement = covmap.place(farm_plan(HOME, **SMALL, **keys, output__layers="los"))
    (site,), quote = placement.summary["sites"], placement.summary["quote"]
    assert (site["mains"], site["cost"], placement.summary["cost"], quote["once"]) == (True, 1000, 1000, 1900)
    assert "quote-item-unused" in codes(placement.summary, "note")
    placement.write("out")
    assert covmap.run("out/placed.toml").summary["quote"] == quote


def test_a_planned_site_counts_in_the_total_and_an_old_one_does_not():
    own = [site_at(-3700, name="Planned", cost=4000), site_at(0, name="Old", cost=2500, status="existing")]
    summary = placed(FARMS, [site_at(3700, name="East")], sites=own, place__costs=[3000])
    assert [site["status"] for site in summary["sites"]] == ["new", "existing", "new"]
    assert (summary["cost"], summary["quote"]["total"], summary["lower_bound"]) == (7000, 7000, 7000)
    assert (summary["new_gateways"], summary["added_gateways"], summary["cost_curve"][0]["cost"]) == (2, 1, 4000)
    unpriced = placed(FARMS, [site_at(3700, name="East")], sites=own)
    assert (unpriced["quote"]["total"], unpriced["quote"]["unpriced"]) == (4000, ["East"])


@pytest.mark.plan_keys("place.budget")
def test_a_budget_buys_the_most_coverage_with_power_counted_and_running_costs_not():
    shapes = FARMS | {"east": box(3400, -500, 4000, 500)}
    spots = [site_at(x, name=name, mains=name != "east") for name, x in zip(shapes, (-3700, 0, 3700), strict=True)]
    keys = {"place__costs": [1000], "quote__items": [item("off-grid", 900, 5000), item("farm", 700)]}
    for budget, chosen in [(1999, ["east"]), (2000, ["middle", "west"]), (9000, ["east", "middle", "west"])]:
        summary = placed(shapes, spots, place__budget=budget, **keys)
        assert (names(summary), summary["is_optimal"]) == (chosen, True)
    planned = placed(shapes, spots, place__budget=2999, sites=[spots[2] | {"cost": 100}], **keys)
    assert planned["added_gateways"] == 1
    for changes, words in [
        ({"place__budget": 999, **keys}, "the cheapest costs 1,000"),
        ({"place__budget": 5000}, "needs prices"),
        ({"place__budget": 5000, "place__target": 0.9}, "not both"),
    ]:
        with pytest.raises(InputError, match=words):
            placed(shapes, spots, **changes)


def test_a_dearer_place_is_chosen_if_it_saves_more_in_batteries():
    spots = [site_at(0, name="near", cost=1200), site_at(4000, name="far", cost=1000)]
    keys = {"radio__spreading_factor": 12, "radio__fade_margin_db": 5, "area__radius_km": 5}
    keys |= {"traffic__interval_min": 10, "traffic__devices": 50}
    assert names(placed(HOME, spots, quote__items=[item("battery", 0.01)], **keys)) == ["far"]
    assert names(placed(HOME, spots, quote__items=[item("battery", 10)], **keys)) == ["near"]


def test_at_equal_cost_the_customers_land_wins_and_then_the_margin():
    shapes = {"west": box(-500, -100, -200, 100), "east": box(200, -100, 500, 100)}
    spots = [site_at(x, name=name) for name, x in {"between": 0, "rim": 490, "inner": 210, "out": 700}.items()]
    assert names(placed(shapes, spots)) == ["inner"]
    assert names(placed(shapes, [spots[3], spots[0]])) == ["between"]
    assert names(placed(shapes, [spot | {"cost": 100 - (spot["name"] == "out")} for spot in spots])) == ["out"]


def test_everything_is_covered_once_before_anything_twice_and_a_shared_yard_is_named():
    meters = {"a": Point(0, 0), "b": Point(100, 0), "c": Point(200, 0), "lone": Point(2800, 0)}
    spots = [site_at(0, 50, name="Barn"), site_at(60, 50, name="Silo"), site_at(2800, 50, name="Pump")]
    summary = placed(meters, spots, area__min_gateways=2)
    assert names(summary) == ["Barn", "Pump", "Silo"]
    assert (summary["covered_once_fraction"], summary["covered_fraction"], summary["target_met"]) == (1, 0.75, False)
    assert "gateways-share-yard" in codes(summary)
    assert "Pump" in names(placed(meters, spots, area__min_gateways=2, place__count=2))


def test_the_target_is_met_for_each_type_and_a_budget_lifts_the_lowest():
    rows = [site_at(x, device_type="collar") for x in range(-300, 300, 10)] + [site_at(2900, device_type="valve")]
    keys = {"area__fields": pd.DataFrame([*rows, site_at(2800, device_type="collar")]), "place__costs": [10]}
    keys["device_types"] = {"collar": {}, "valve": {}}
    spots = [site_at(0, 50, name="Herd"), site_at(2900, 50, name="Valve")]
    assert names(placed(HOME, spots, **keys)) == ["Herd", "Valve"]
    assert names(placed(HOME, spots, place__budget=10, **keys)) == ["Valve"]


def test_a_failure_loses_what_no_other_mast_covers_and_shortens_the_lives_of_the_rest():
    shapes = {"west": box(-3100, 0, -2800, 300), "middle": box(0, 0, 200, 200)}  # 9 ha and 4 ha
    sites = [site_at(-2300, name="West"), site_at(100, name="Middle")]
    keys = {"radio__spreading_factor": 12, "radio__fade_margin_db": 10, "area__radius_km": 2.7}
    keys |= {"traffic__interval_min": 10, "traffic__devices": 39}
    west, middle = covmap.run(farm_plan(shapes, sites=sites, **SMALL | keys)).summary["failures"]
    assert (west["site"], west["area_ha"], west["devices"]) == ("West", pytest.approx(9, abs=0.02), 27)
    assert (middle["area_ha"], middle["devices"]) == (0, 0)
    alone = covmap.run(farm_plan({"middle": shapes["middle"]}, sites=sites[:1], **SMALL | keys)).summary
    assert (
        middle["battery_years_after"] == alone["traffic"]["battery_years"]["shortest"] < middle["battery_years_before"]
    )


def test_a_long_list_of_candidates_is_refused_by_its_count_unless_few_are_allowed(monkeypatch):
    monkeypatch.setattr("covmap.jobs.placement.candidates.MAX_CANDIDATES", 10)
    spots = [site_at(x, name=f"at {x}") for x in range(0, 600, 100)]
    allowed = write_shapes("allowed.gpkg", {"yard": box(150, -50, 250, 50)})
    assert names(placed(HOME, spots, place__heights_m=[10, 20], place__allowed=allowed)) == ["at 200"]
    monkeypatch.setattr("covmap.jobs.placement.candidates.sites_in", None)  # the slow step
    with pytest.raises(InputError, match="12 candidates, counting each height"):
        placed(HOME, spots, place__heights_m=[10, 20])


def test_a_first_answer_comes_while_candidates_are_still_being_tried():
    events = []
    the_plan = farm_plan(place__proposals=80, place__costs=[10], **SMALL)
    summary = find_placement(the_plan, None, lambda *step: events.append(step), events.append).summary
    answers = [event for event in events if isinstance(event, list)]
    assert events[events.index(answers[0]) - 1] == ("Trying candidates", 1, 4)
    assert answers[-1] == summary["sites"]
