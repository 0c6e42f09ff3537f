"""Saving keeps what the user wrote, and loses nothing of theirs."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import lon_lat_at, site_at, write_dem
from hypothesis import given, settings
from hypothesis import strategies as st

import covmap
from covmap.planner.editing.draft import Pin
from covmap.planner.editing.plan_file import PlanFile, ScratchFolder
from covmap.tables.network.sites import site_finder


def opened(text):
    Path("plan.toml").write_bytes(text.encode())
    return PlanFile(Path("plan.toml"), ScratchFolder(Path()))


def test_only_the_changed_lines_change(farm, serve):
    before, planner = farm.read_text(), serve()
    old_lat = planner.state["sites"][0]["keys"]["lat"]
    planner.edit("change", id=planner.id_of("Silo"), keys={"lat": "49.65"})
    planner.edit("set", key="radio.spreading_factor", value="9")
    assert planner.state["unsaved"] and not planner.post("save")["state"]["unsaved"]
    assert farm.read_text() == before.replace(f"{old_lat:.6f}", "49.65").replace("factor = 7", "factor = 9")


def test_comments_stay_with_their_tables(farm):
    before = farm.read_text()
    file = opened(before)
    silo, barn = file.saved.pins
    file.save(replace(file.saved, pins=(barn.changed({"height_m": 9}), Pin({"name": "New", "lat": 1.5, "lon": 2.5}))))
    text = farm.read_text()
    assert '# By the barn\n[[sites]]\nname = "Barn"' in text and "# The home farm" in text
    assert 'height_m = 9\n\n[[sites]]\nname = "New"\nlat = 1.5\nlon = 2.5\n\n# Surveyed in 2024\n[terrain]' in text
    file.save(replace(file.saved, pins=(silo,)))
    assert "# Surveyed in 2024\n[terrain]" in farm.read_text()


def test_a_switched_off_gateway_is_skipped_by_run_and_found_again(farm, serve):
    farm.write_text(farm.read_text().replace('"40 ft"\n', '"40 ft"\nids = [\n  "a1",  # the old one\n  "a2",\n]\n'))
    before, planner = farm.read_text(), serve()
    planner.edit("switch", id=planner.id_of("Silo"), on=False)
    planner.post("save")
    assert farm.read_text() == before.replace('"a2",\n]\n', '"a2",\n]\nenabled = false\n')
    assert [site["name"] for site in covmap.run(farm).summary["sites"]] == ["Barn"]
    again = serve()
    assert [(site["keys"]["name"], site["on"]) for site in again.state["sites"]] == [("Silo", False), ("Barn", True)]
    again.edit("switch", id=again.id_of("Silo"), on=True)
    again.post("save")
    assert farm.read_text() == before


LAYOUTS = [
    '# top\n[[sites]] # first\nlat = 1\nlon = 2\n[radio]\n# mid\n[[sites]]\nname = "B"\nlat = 3\nlon = 4\n# end',
    "# top\nsites = [\n  {lat = 1, lon = 2}, # first\n  {lat = 3, lon = 4},\n]\nradio.fade_margin_db = 5\n# end\n",
    '# top\r\nterrain = {dem = "gis\\dem.tif"}\r\n[[sites]]\r\nname = “A”\r\nlat = "1°N"\r\nlon = 2\r\n# end\r\n',
    "# top\n[tables.columns]\nname = 'id'\n[traffic]\n[output]\n# end\n",
    '# top\ndevice_types.cow.count = 3\nquote = {items = [{name = "Kit 1", per = "farm", once = 1}]}\n# end\n',
    '# top\n[[quote.items]]\nname = "Kit 1"\nper = "farm"\nonce = 1\n[device_types]\nprobe = {}\n# end\n',
]
CHANGES = st.tuples(
    st.sampled_from(["add", "delete", "switch", "move", "name", "set", "unset", "undo", "item", "type", "swap"]),
    st.integers(0, 5),
)


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=12)
@given(changes=st.lists(CHANGES, max_size=6))
def test_any_changes_to_any_layout_are_read_back(layout, changes):
    file = opened(layout)
    draft = first = file.saved
    for number, (kind, index) in enumerate(changes):
        pin = draft.pins[index % len(draft.pins)] if draft.pins else None
        if kind == "add":
            draft = draft.with_new_sites([{"lat": 10.5 + number, "lon": 7.25}])
        elif kind in ("set", "unset"):
            keys = ("radio.fade_margin_db", "device.height_m", "traffic.interval_min")
            draft = draft.with_keys({keys[index % 3]: 3.5 + number if kind == "set" else None})
        elif kind == "item":
            items = [{"name": f"Kit {each}", "per": "farm", "once": 9.5 + number} for each in range(index % 3)]
            draft = draft.with_keys({"quote.items": items or None})
        elif kind == "type":
            types = {"a.b c": {}, "probe": {"height_m": 0.5 + number}}
            draft = draft.with_keys({"device_types": dict(list(types.items())[index % 3 :]) or None})
        elif kind == "swap":
            draft = replace(draft, pins=draft.pins[::-1])
        elif kind == "undo":
            draft = first
        elif pin and kind == "delete":
            draft = replace(draft, pins=tuple(each for each in draft.pins if each is not pin))
        elif pin and kind == "switch":
            draft = draft.with_pins([pin.changed({"enabled": False if pin.is_on else None})])
        elif pin:
            draft = draft.with_pins(
                [pin.changed({"lat": 20.125 + number} if kind == "move" else {"name": f'"#{number}\\'})]
            )
        file.save(draft)
        read = PlanFile(file.path, ScratchFolder(Path())).saved
        assert [(pin.keys, pin.is_on) for pin in read.pins] == [(pin.keys, pin.is_on) for pin in draft.pins]
        assert file.plan_of(read) == file.plan_of(draft)
    text = file.path.read_bytes().decode()
    assert "# top" in text and "# end" in text and ("\r" in layout) == ("\n" not in text.replace("\r\n", ""))


def test_a_sites_file_and_a_fields_file_are_never_written(farm, serve):
    a, b = site_at(), site_at(900, 0)
    table = f"name,lat,lon,height_m,owner\nA,{a['lat']},{a['lon']},12,Ann\nB,{b['lat']},{b['lon']},,Bob\n"
    Path("sites.csv").write_text(table)
    farm.write_text('sites = "sites.csv"\n' + farm.read_text()[farm.read_text().index("[terrain]") :])
    fields, planner = Path("fields.gpkg").read_bytes(), serve()
    planner.edit("set", key="gateway.height_m", value=20)
    planner.post("save")
    assert covmap.load_plan(farm).sites.endswith("sites.csv")
    planner.edit("move", id=planner.id_of("A"), **site_at(0, 300))
    planner.edit("draw", points=[(a["lat"], a["lon"])])
    assert "sites.csv is left as it was" in planner.post("save")["messages"][0]
    planner.edit("feature", id=planner.field_id("Sensor 1"), keys={"name": "Probe"})
    planner.post("save")
    assert (Path("sites.csv").read_text(), Path("fields.gpkg").read_bytes()) == (table, fields)
    assert [site.height_m for site in covmap.load_plan(farm).sites] == [12, None]
    (written,) = Path().glob("*.geojson")
    names = [each["properties"]["name"] for each in json.loads(written.read_text())["features"]]
    assert names == ["North", "East", "West", "Far", "Probe"]


def test_a_sites_file_with_no_rows_opens_and_stays_named():
    Path("sites.csv").write_text("name,lat,lon\n")
    file = opened('sites = "sites.csv"\n')
    file.save(file.saved.with_keys({"gateway.height_m": 9.0}))
    assert file.saved.pins == () and file.path.read_text().startswith('sites = "sites.csv"\n')


def test_a_change_on_disk_is_told_and_not_overwritten(farm, serve):
    planner = serve()
    planner.edit("delete", id=planner.id_of("Barn"))
    assert not planner.get("status")["changedOnDisk"]
    farm.write_text(theirs := farm.read_text().replace("Silo", "Tower"))
    assert planner.get("status")["changedOnDisk"]
    assert planner.post("save")["kind"] == "ChangedOnDisk" and farm.read_text() == theirs
    assert [site["keys"]["name"] for site in planner.edit("reload")["sites"]] == ["Tower", "Barn"]
    assert [site["keys"]["name"] for site in planner.edit("undo")["sites"]] == ["Silo"]
    farm.write_text(theirs := theirs + "# more\n")
    planner.post("save", overwrite=True)
    assert Path("plan-before.toml").read_text() == theirs
    assert [site.name for site in covmap.load_plan(farm).sites] == ["Silo"]


def test_a_plan_that_has_no_map_opens_and_can_be_mended(farm, serve):
    farm.write_text(farm.read_text() + "[[sites]]\nlat = 10\nlon = 10\n[[sites]]\nlat = 11\nlon = 10\n")
    planner = serve()
    assert "The DEM does not cover" in planner.state["problem"] and len(planner.state["fields"]) == 4
    assert planner.edit("delete", id=planner.id_of("site-3"))["problem"]
    assert planner.edit("move", id=planner.id_of("site-4"), **site_at())["summary"]["covered_km2"] > 0


def test_dropped_files_of_several_parts_and_antennas_come_along(farm, serve, data):
    import geopandas as gpd

    Path("parts").mkdir()
    gpd.read_file("fields.gpkg").to_file("parts/blocks.shp")
    Path("new").mkdir()
    planner = serve("new/plan.toml", dem=[write_dem("level.tif", lambda east_m, north_m: 100)])
    planner.edit("set", key="area.radius_km", value=1)
    assert (
        len(planner.upload({path.name: path.read_bytes() for path in Path("parts").iterdir()})["state"]["fields"]) == 4
    )
    table = {"masts.csv": "name;lat;lon\nA;{lat};{lon}\n".format(**site_at()).encode()}
    assert planner.upload(table)["parts"][0]["choices"][:2] == [["sites", "Gateways"], ["fields", "Sensors"]]
    site = planner.upload(table, kind="sites")["state"]["sites"][0]
    pattern = (data / "antennas" / "SV460-SF2SNM_0890_00T.msi").read_bytes()
    state = planner.upload({"yagi.msi": pattern}, kind="antenna", id=site["id"])["state"]
    planner.post("save")
    assert planner.session.close() is None
    assert sorted(path.name for path in Path("new").iterdir()) == ["plan-fields.geojson", "plan.toml", "yagi.msi"]
    assert covmap.run("new/plan.toml").summary["covered_km2"] == state["summary"]["covered_km2"]


def test_drawing_keeps_what_the_sensors_file_said(farm, serve):
    Path("probes.csv").write_text("tag;x;y;depth_m;crop\n007;500500;5500000;0,3;oats\n008;499500;5500300;;rye\n")
    tables = '[tables]\ncrs = "EPSG:32633"\ndecimal = ","\ncolumns.name = "tag"\n'
    farm.write_text(farm.read_text().replace("fields.gpkg", "probes.csv") + tables)
    planner = serve()
    before = planner.state["fields"]
    after = planner.edit("draw", points=[(site_at()["lat"], site_at()["lon"])])["fields"]
    assert [row for row in after if row["name"] != "Sensor 1"] == before
    planner.post("save")
    saved = covmap.run(farm).fields.set_index("name")
    assert (saved.depth_m["007"], saved.crop["008"]) == (0.3, "rye")


@pytest.mark.parametrize("is_dropped", [False, True])
def test_gateways_bring_their_ids_and_costs_into_the_plan(farm, serve, is_dropped):
    table = "name,eui,lat,lon,cost_eur,status\n" + "".join(
        f"{name},{eui},{at['lat']},{at['lon']},{price}\n"
        for name, eui, at, price in (
            ("A", "0016C001F0000001", site_at(), "700,Existing"),
            ("B", "0016C001F0000002", site_at(900, 0), "1200,new"),
            ("C", "0016C001F0000003", site_at(0, 900), "350,"),
        )
    )
    Path("sites.csv").write_text(table)
    farm.write_text('sites = "sites.csv"\n' * (not is_dropped) + "[terrain]" + farm.read_text().split("[terrain]")[1])
    planner = serve()
    state = planner.upload({"sites.csv": table.encode()}, kind="sites")["state"] if is_dropped else planner.state
    assert (state["unsaved"], state["leaves"]) == (is_dropped, None)
    assert state["summary"]["quote"]["once"] == 1550
    state = planner.edit("change", id=planner.id_of("C"), keys={"cost": "400", "name": "Hill"})
    assert state["leaves"] == (None if is_dropped else "sites.csv")
    assert planner.post("save")["state"]["leaves"] is None
    again = serve()
    assert [again.state["summary"]["quote"][key] for key in ("once", "currency")] == [1600, "EUR"]
    assert site_finder(again.session.now.outcome.scene.sites)("eui-0016c001f0000003") == 2


def test_lines_that_an_earlier_planner_switched_off_are_read(farm, serve):
    off = '[[sites]]\nname = "Pump"\nlat = 49.66\nlon = 15.01\nids = [\n  "p1",\n]\n'
    farm.write_text(farm.read_text() + "".join(f"#off {line}\n" for line in off.splitlines()))
    planner = serve()
    assert [(site["on"], site["keys"].get("ids")) for site in planner.state["sites"]][2] == (False, ["p1"])
    planner.edit("switch", id=planner.id_of("Pump"), on=True)
    planner.post("save")
    assert farm.read_text().endswith(off)


def test_load_undo_and_save_keep_the_comments_in_sites(farm, serve):
    before, planner = farm.read_text(), serve()
    planner.edit("change", id=planner.id_of("Barn"), keys={"height_m": 9})
    farm.write_text(before + "# more\n")
    planner.edit("reload"), planner.edit("undo"), planner.post("save")
    assert farm.read_text() == before.replace("\n# Surveyed", "height_m = 9\n\n# Surveyed") + "# more\n"


@pytest.mark.parametrize("table", ["sites.csv", "probes.csv"])
def test_a_row_added_on_disk_does_not_leave_unasked(farm, serve, table):
    for name in ("sites.csv", "probes.csv"):
        Path(name).write_text("name,lat,lon\nA,{lat},{lon}\n".format(**site_at()))
    rest = farm.read_text().split("[terrain]")[1].replace("fields.gpkg", "probes.csv")
    farm.write_text(before := f'sites = "sites.csv"\n[terrain]{rest}')
    planner = serve()
    planner.edit("set", key="gateway.height_m", value=20)
    Path(table).write_text(theirs := Path(table).read_text() + "B,{lat},{lon}\n".format(**site_at(600, 0)))
    assert table in planner.post("save")["error"] and farm.read_text() == before
    assert not planner.post("save", overwrite=True)["state"]["unsaved"]
    ran = covmap.run(farm)
    assert (len(ran.summary["sites"]), len(ran.fields), Path(table).read_text()) == (1, 1, theirs)


def test_the_planners_own_fields_file_is_watched_and_a_backup_keeps_its_own(farm, serve):
    planner = serve()
    for name in ("North", "East"):
        planner.edit("remove", id=planner.field_id(name))
        planner.post("save")
    assert [path.name for path in Path().glob("*.geojson")] == ["plan-fields.geojson"]
    planner.edit("remove", id=planner.field_id("West"))
    farm.write_text(farm.read_text() + "# more\n")
    planner.post("save", overwrite=True)
    assert [set(covmap.run(plan).fields.name) for plan in (farm, "plan-before.toml")] == [{"Far"}, {"West", "Far"}]
    own = Path(covmap.load_plan(farm).area.fields)
    own.write_text(own.read_text().replace("Far", "Distant"))
    assert planner.get("status")["changedOnDisk"] == [own.name]
    assert [row["name"] for row in planner.edit("reload")["fields"]] == ["Distant"]


def test_renaming_and_drawing_leave_other_columns_alone(farm, serve):
    rows = ["{0},{0},{lat},{lon},LTE\n".format(number, **site_at(number, 0)) for number in (17, 300)]
    Path("probes.csv").write_text("name,parcel,lat,lon,radio\n" + "".join(rows))
    farm.write_text(farm.read_text().replace("fields.gpkg", "probes.csv") + '[tables.where]\nradio = "LTE"\n')
    before = list(covmap.run(farm).fields.columns)
    for north_m in (200, 400):
        planner = serve()
        planner.edit("draw", points=[lon_lat_at(0, north_m)[::-1]])
        planner.post("save")
    planner.edit("feature", id=planner.field_id("17"), keys={"name": "Trough"})
    planner.post("save")
    saved = covmap.run(farm).fields
    assert sorted(saved.columns) == sorted(before) and len(saved) == 4
    assert saved.set_index("name").parcel["Trough"] == "17"
