"""Advice for a dark spot works when it is followed."""

import numpy as np
import pandas as pd
import pytest
from helpers import cell_of, hills, lon_lat_at, plan, site_at, write_dem, write_shapes
from shapely import box

import covmap
from covmap.export.wording.link_words import advice_words

SITES = [site_at(-900, name="West", height_m=8), site_at(900, 300, name="East", height_m=8)]


def followed(the_plan, remedy, lat, lon):
    """The map's margin and gateways at the spot, and its row of the field table."""
    heights_m = {each["site"]: each["height_m"] for each in remedy.get("masts", ())}
    sites = [each.given() | {"height_m": heights_m.get(each.name, each.height_m)} for each in the_plan.sites]
    place = remedy.get("move", {"lat": lat, "lon": lon})
    changes = {f"device.{key}": value for key, value in remedy.get("device", {}).items()}
    changes |= {"sites": sites, "area.fields": pd.DataFrame([place])[["lat", "lon"]]}
    found = covmap.run(covmap.load_plan(the_plan, changes))
    cell = cell_of(found, place["lon"], place["lat"])
    return found.layer("margin")[cell], found.layer("site_count")[cell], found.fields.iloc[0]


@pytest.mark.parametrize("least", [1, 2])
def test_every_remedy_covers_the_spot_on_the_map_and_in_the_field_table(least):
    dem = write_dem("hills.tif", hills, 130)
    the_plan = plan(dem, SITES, area__radius_km=3.2, area__min_gateways=least, radio__spreading_factor=9)
    kinds = set()
    for east_m, north_m in np.random.default_rng(1).uniform(-1500, 1500, (14, 2)):
        lon, lat = lon_lat_at(east_m, north_m)
        summary = covmap.link(the_plan, "West", (lat, lon)).summary
        assert summary["remedies"] or len(summary["heard_by"]) >= least
        for remedy in summary["remedies"]:
            margin_db, gateways, row = followed(the_plan, remedy, lat, lon)
            assert margin_db > 0.5 and gateways >= least and row.covered_fraction == 1 and row.worst_margin_db >= 1
            kinds |= {*remedy, *(each["site"] for each in remedy.get("masts", ()))}
    assert kinds >= {"masts", "device", "East", "West"}


def test_a_meter_is_told_to_bring_its_antenna_out_of_the_pit():
    the_plan, (lon, lat) = plan(sites=SITES[:1], device__building="pit"), lon_lat_at(600)
    summary = covmap.link(the_plan, "West", (lat, lon)).summary
    assert summary["remedies"][0]["device"] == {"building": "none", "height_m": 0.5}
    assert advice_words(summary)[0].startswith("To cover it, bring the sensor's antenna into the open to 0.5 m")
    assert followed(the_plan, summary["remedies"][0], lat, lon)[0] >= 1


def test_a_sensor_in_a_barn_is_moved_out_of_it():
    barn = {"clutter__polygons": write_shapes("barn.gpkg", {"B": box(1192, -8, 1208, 8)}), "area__resolution_m": 10}
    the_plan, (lon, lat) = plan(clutter__polygon_class="metal-barn", area__radius_km=1.3, **barn), lon_lat_at(1200)
    remedy = next(each for each in covmap.link(the_plan, "A", (lat, lon)).summary["remedies"] if "move" in each)
    assert remedy["change_m"] <= 20 and followed(the_plan, remedy, lat, lon)[2].covered_fraction == 1


def test_a_remedy_is_the_least_of_its_kind():
    the_plan, (lon, lat) = plan(sites=SITES[:1], area__radius_km=6), lon_lat_at(3600)
    remedy = next(each for each in covmap.link(the_plan, "West", (lat, lon)).summary["remedies"] if "masts" in each)
    lower = {"masts": [remedy["masts"][0] | {"height_m": remedy["masts"][0]["height_m"] - 1}]}
    assert followed(the_plan, lower, lat, lon)[0] < 1 <= followed(the_plan, remedy, lat, lon)[0]


def test_a_sites_name_in_the_advice_stays_text_in_the_picture():
    the_plan = plan(sites=[site_at(name="$x^$")], area__radius_km=5)
    figure = covmap.link(the_plan, None, lon_lat_at(4200)[::-1]).to_figure()
    figure.savefig("link.png")
    assert any("raise $x^$ by" in each.get_text() for each in figure.texts)


def test_nothing_is_offered_beyond_the_radius():
    summary = covmap.link(plan(sites=SITES[:1], area__radius_km=2), "West", lon_lat_at(3600)[::-1]).summary
    assert summary["remedies"] == [] and "beyond the map's radius of 2 km" in advice_words(summary)[0]
