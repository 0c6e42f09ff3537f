"""Unsaved work outlives the planner, however it ends, and nothing that waits can trap the user."""

import shutil
import threading
from pathlib import Path

import pytest
from helpers import lon_lat_at, site_at, wait_until

import covmap
from covmap.planner.live import mapper


def heights_in(plan):
    return [site.height_m for site in covmap.load_plan(plan).sites]


@pytest.fixture
def hang(monkeypatch):
    """From its call on, mapping a mast waits as on a download that never answers."""
    released = threading.Event()

    def cover_mast(*arguments, real=mapper.cover_mast):
        released.wait(60)
        return real(*arguments)

    yield lambda: monkeypatch.setattr(mapper, "cover_mast", cover_mast) or released
    released.set()


def test_a_killed_planners_work_is_offered_at_the_next_start(farm, serve, data):
    killed, pattern = serve(), (data / "antennas" / "SV460-SF2SNM_0890_00T.msi").read_bytes()
    killed.edit("remove", id=killed.field_id("Far"))
    share = killed.upload({"yagi.msi": pattern}, kind="antenna", id=killed.id_of("Barn"))["state"]["summary"]
    planner = serve()
    assert [each["file"] for each in planner.get("status")["recoverable"]] == ["plan-unsaved.toml"]
    assert "no longer there" in planner.post("edit", do="discard", name="plan.toml")["error"]
    assert "lacks Far" in planner.post("edit", do="restore", name="plan-unsaved.toml")["error"]
    assert planner.edit("restore", name="plan-unsaved.toml", confirmed=True)["unsaved"]
    planner.post("save")
    assert planner.session.close() is None
    assert covmap.run(farm).summary["covered_fraction"] == share["covered_fraction"]
    assert 'name = "Silo"   # the tall one' in farm.read_text()
    left = {path.name for path in Path().iterdir()} - {"dem.tif", "fields.gpkg"}
    assert left == {"plan.toml", "plan-fields.geojson", "yagi.msi"}


def test_changes_that_wait_are_kept_and_the_wait_can_be_cancelled(farm, serve, hang):
    planner = serve()
    silo, barn, released = planner.id_of("Silo"), planner.id_of("Barn"), hang()
    tickets = [planner.post("edit", do="change", id=each, keys={"height_m": 33}, later=True) for each in (silo, barn)]
    wait_until(lambda: Path("plan-unsaved.toml").exists() and heights_in("plan-unsaved.toml") == [33, 33])
    wait_until(lambda: planner.get("status")["progress"])
    planner.post("cancel")
    assert planner.post("answer", **tickets[0])["kind"] == "Cancelled"
    assert heights_in(planner.session.close()) == [12.192, 33]
    released.set()
    assert [site["keys"]["height_m"] for site in planner.post("answer", **tickets[1])["state"]["sites"]] == [12.192, 33]


def test_loading_the_plan_from_disk_sets_the_changes_aside(farm, serve):
    planner = serve()
    planner.edit("change", id=planner.id_of("Barn"), keys={"height_m": 9})
    farm.write_text(farm.read_text().replace("40 ft", "7 m"))
    planner.edit("reload")
    planner.edit("draw", points=[lon_lat_at(0, 0)[::-1]])
    assert [heights_in(plan) for plan in ("plan-unsaved.toml", planner.session.close())] == [[12.192, 9], [7, None]]
    serve().edit("discard", name="plan-unsaved-2.toml")
    assert [path.name for path in Path().glob("plan-*")] == ["plan-unsaved.toml"]


def test_a_plan_that_is_deleted_or_moved_is_not_lost(farm, serve):
    before, planner = farm.read_text(), serve()
    farm.unlink()
    assert planner.get("status")["isMissing"] and Path("plan-unsaved.toml").read_text() == before
    planner.post("save")
    assert farm.read_text() == before and not Path("plan-unsaved.toml").exists()

    Path("old").mkdir()
    planner = serve("old/plan.toml", dem=["dem.tif"])
    planner.edit("draw", points=[lon_lat_at(0, 0)[::-1]])
    shutil.move("old", "moved")
    assert "Sensor 1" in Path(covmap.load_plan(planner.session.close()).area.fields).read_text()


def test_a_change_sent_twice_is_made_once(farm, serve):
    planner, table = serve(), {"masts.csv": "name,lat,lon\nSilo,{lat},{lon}\n".format(**site_at(0, 700)).encode()}
    corners = [lon_lat_at(*at)[::-1] for at in ((0, -900), (500, -900), (500, -1500))]
    for keys in (
        {"do": "remove", "id": planner.field_id("West")},
        {"do": "add", **site_at(0, -700)},
        {"do": "draw", "points": corners},
        {"do": "draw", "points": corners[:1]},
    ):
        assert ["error" in planner.post("edit", **keys) for _ in range(2)] == [False, True], keys
    for kind in ("sites", "fields"):
        assert ["error" in planner.upload(table, kind=kind) for _ in range(2)] == [False, True]
    state = planner.state
    assert {row["name"] for row in state["fields"]} == {"North", "East", "Far", "Field 1", "Sensor 1", "Silo"}
    assert [site["keys"]["name"] for site in state["sites"]] == ["Silo", "Barn", "Gateway 1", "Silo 2"]
