import json
from pathlib import Path

import pytest
from helpers import REPOSITORY, plan, site_at

import covmap
from covmap import InputError, load_plan
from covmap.plan.loading import parse_setting


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"radio": {"frequncy_mhz": 868}}, "Did you mean 'frequency_mhz'"),
        ({"area": {"radius": 5}}, "Did you mean 'radius_km'"),
        ({"radio": {"radius_km": 5}}, "Did you mean 'area.radius_km'"),
        ({"terain": {}}, "Did you mean 'terrain'"),
        ({"output": {"sites": "a.csv"}}, "top of the plan"),
        ({"sites": [{"lat": 1, "lon": 2, "hieght_m": 3}]}, "'hieght_m of site 1'. Did you mean 'height_m'"),
        ({"sites": [{"lat": 1, "lon": 2}, {"lat": 91, "lon": 2}]}, "lat of site 2 = 91"),
        ({"sites": [{"lat": 1}]}, "lon of site 1 is missing"),
        ({"quote": {"items": [{"name": "A", "per": "farm", "onse": 1}]}}, "of quote item 1'. Did you mean 'once'"),
        ({"backhaul": {"hub": {"lat": "49°61'", "lon": 2, "height_m": 8}}}, "minutes and seconds are below"),
        ({"device_types": {"probe": {"hieght_m": 1}}}, "'device_types.probe.hieght_m'. Did you mean 'height_m'"),
        ({"sites": {"lat": 1, "lon": 2}}, "double brackets"),
        ({"gateway": {"height_m": -3}}, "gateway.height_m = -3"),
        ({"gateway": {"height_m": True}}, "should be a number"),
        ({"gateway": {"sensitivity_dbm": 139}}, "gateway.sensitivity_dbm = 139"),
        ({"area": {"radius_km": float("nan")}}, "finite"),
        ({"model": "lee"}, "model should be a table"),
        ({"output": {"layers": ["power"]}}, "'rx_power'"),
        ({"format_version": 3}, "newer covmap"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(InputError) as error:
        load_plan(keys)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model__name": "hatta"}, "Did you mean 'hata'"),
        ({"model__environment": "tokyo"}, "Hata has no environment 'tokyo'"),
        ({"radio__preset": "lora-eu86"}, "Did you mean 'lora-eu868'"),
        ({"area__crs": "EPSG:1"}, "no known coordinate system"),
        ({"terrain__dem": "nowhere/"}, "nowhere"),
        ({"sites": [site_at(name="A"), site_at(9, name="A")]}, "Duplicate site names: 'A'"),
    ],
)
def test_an_unknown_name_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        covmap.run(plan(**changes))


def test_paths_are_relative_to_the_plan_and_overrides_to_the_current_folder(tmp_path):
    Path("farm").mkdir()
    Path("farm/north.toml").write_text('sites = "sites.csv"\n[terrain]\ndem = ["a", "../b"]\n')
    loaded = load_plan("farm/north.toml")
    assert loaded.sites == str(tmp_path / "farm" / "sites.csv")
    assert loaded.terrain.dem == [str(tmp_path / "farm" / "a"), str(tmp_path / "b")]
    assert loaded.output.dir == str(tmp_path / "farm" / "outputs" / "north")
    assert load_plan(loaded, {"sites": "other.csv"}).sites == str(tmp_path / "other.csv")


def test_settings_take_their_type_from_the_key():
    settings = ["radio.spreading_factor=9", "output.title=0172", "output.layers=[los,map]", "output.rings_km=1,2.5"]
    loaded = load_plan({}, dict(map(parse_setting, settings)))
    assert (loaded.radio.spreading_factor, loaded.output.title) == (9, "0172")
    assert (loaded.output.layers, loaded.output.rings_km) == (["los", "map"], [1, 2.5])


@pytest.mark.parametrize(("name", "edge_km"), [("konya-lora", 19.90), ("konya-nbiot", 51.38)])
def test_the_konya_plans_reach_as_far_as_they_say(name, edge_km):
    loaded = load_plan(REPOSITORY / "configs" / f"{name}.toml", {"terrain.dem": "flat", "area.resolution_m": 120})
    assert covmap.run(loaded).summary["sites"][0]["farthest_km"] == pytest.approx(edge_km, abs=0.12)


def test_the_hill_farm_plan_runs(data):
    loaded = load_plan(REPOSITORY / "configs" / "hill-farm.toml", {"terrain.dem": data / "dem" / "N49E016.hgt"})
    summary = covmap.run(loaded).summary
    assert [(site["height_m"], site["gain_dbi"]) for site in summary["sites"]] == [(25, 8), (18, 5), (10, 5)]
    assert all(site["served_km2"] > 1 for site in summary["sites"])


def keys_of(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, prefix)}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in {prefix + name} | keys_of(item, f"{prefix}{name}.")}
    return set()


def test_format_1_still_opens_and_is_still_written():
    stored = REPOSITORY / "tests" / "stored" / "v1"
    covmap.run(stored / "plan.toml").write("out")
    then, now = (json.loads(path.read_text("utf-8")) for path in (stored / "summary.json", Path("out/summary.json")))
    assert keys_of(then) <= keys_of(now)
    assert now["covered_km2"] == pytest.approx(then["covered_km2"], rel=1e-3)
