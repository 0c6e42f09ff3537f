"""The planner answers only its own page, and what it refuses changes nothing."""

import http.client
import json
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
from helpers import cli, refusal, site_at

import covmap


def test_it_needs_its_key_its_host_and_its_origin(farm, serve):
    planner = serve()
    own, change = f"127.0.0.1:{planner.port}", json.dumps({"do": "delete", "id": planner.id_of("Barn")})
    for path in (
        "/",
        "/?key=",
        "/?key=%C3%A9",
        "/api/plan",
        "/api/plan?key=the-ke",
        "/static/other/main.js",
        "/static",
    ):
        assert planner.request("GET", path)[0] == 403, path
    for headers in (
        {"Host": f"farm.example:{planner.port}"},
        {"Origin": "http://farm.example"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{planner.port + 1}"},
    ):
        assert planner.request("POST", "/api/edit?key=the-key", change, headers)[0] == 403, headers
    assert planner.request("GET", "/api/edit?key=the-key")[0] == 405
    assert planner.request("GET", "/static/the-key/../session.py")[0] == 404
    assert len(planner.get("plan")["sites"]) == 2
    assert planner.request("POST", "/api/edit?key=the-key", change, {"Origin": f"http://{own}"})[0] == 200


@pytest.mark.parametrize("path", ["/?key=the-key", "/static/the-key/main.js", "/api/status?key=the-key", "/no-key"])
def test_every_answer_carries_the_security_headers(serve, path):
    connection = http.client.HTTPConnection("127.0.0.1", serve().port)
    connection.request("GET", path)
    headers = connection.getresponse().headers
    connection.close()
    policy = dict(rule.strip().split(" ", 1) for rule in headers["Content-Security-Policy"].split(";"))
    assert policy["default-src"] == "'self'" and not {"script-src", "connect-src"} & policy.keys()
    assert [policy[rule] for rule in ("frame-ancestors", "object-src", "base-uri", "form-action")] == ["'none'"] * 4
    assert headers["Cross-Origin-Opener-Policy"] == headers["Cross-Origin-Resource-Policy"] == "same-origin"
    assert headers["Referrer-Policy"] == "strict-origin"  # or a basemap's server would be sent the key
    assert (headers["X-Content-Type-Options"], headers["Cache-Control"]) == ("nosniff", "no-store")


def test_a_bad_change_gets_the_usual_message_and_changes_nothing(farm, serve):
    planner = serve()
    silo, before = planner.id_of("Silo"), planner.state
    for keys, words in [
        ({"do": "move", "id": silo, "lat": 10, "lon": 10}, "The DEM does not cover site 'Silo'"),
        ({"do": "move", "id": silo, "lat": 91, "lon": 10}, "lat = 91"),
        ({"do": "move", "id": -1, "lat": 1, "lon": 1}, "no longer in the plan"),
        ({"do": "change", "id": silo, "keys": {"height_m": "tall"}}, "“Height” = 'tall'"),
        ({"do": "change", "id": silo, "keys": {"lat": ""}}, "“Lat” is missing"),
        ({"do": "change", "id": silo, "keys": {"name": "Barn"}}, "a name of its own"),
        ({"do": "change", "id": silo, "keys": {"pattern": "dem.tif"}}, "cannot be named by its path"),
        ({"do": "add-typed", "text": "the old red barn"}, "such as 49.42, 16.55"),
        ({"do": "set", "key": "radio.fade_margin_db", "value": "-3"}, "“Fade margin” = -3"),
        ({"do": "set", "key": "model.name", "value": "hatta"}, "Did you mean 'hata'"),
        ({"do": "set", "key": "area.resolution_m", "value": 0.5}, "million cells"),
        ({"do": "set", "key": "terrain.dem", "value": "other.tif"}, "does not change"),
        ({"do": "set", "key": "download.glo30_url", "value": "http://127.0.0.1:9"}, "does not change"),
        ({"do": "draw", "points": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "cross itself"),
        ({"do": "draw", "points": [[0, 0], [1, 1]]}, "three corners"),
        ({"do": ["fly"]}, "no change called"),
    ]:
        assert words in planner.post("edit", **keys).get("error", ""), keys
    for body in ("[]", "{", '{"do": "add-typed", "text": "\\ud800"}', '{"do": "add", "lat": NaN, "lon": 1}'):
        assert planner.request("POST", "/api/edit?key=the-key", body)[0] == 400, body
    assert planner.state == before


@pytest.mark.parametrize(
    "text", ["49.65, 15.001", "49,65; 15,001", "49.65 15.001", "49°39'N 15°0'3.6\"E", "49.65,15.001"]
)
def test_typed_coordinates(serve, text):
    keys = serve(dem=["flat"]).edit("add-typed", text=text)["sites"][0]["keys"]
    assert (keys["lat"], keys["lon"]) == pytest.approx((49.65, 15.001))


def test_uploads_name_no_path_and_keep_to_the_limits(farm, serve):
    planner = serve()
    before, files = planner.state, set(Path().rglob("*.*"))
    table = "name,lat,lon,pattern\nC,{lat},{lon},../../dem.tif\n".format(**site_at()).encode()
    assert "reads only what is dropped" in planner.upload({"sites.csv": table}, kind="sites")["error"]
    for name in ("../sites.csv", "gis\\sites.csv", ".."):
        assert "not a plain file name" in planner.upload({name: table})["error"]
    assert "covmap serve other.toml" in planner.upload({"other.toml": b""})["error"]
    assert planner.upload({"notes.txt": b"\x00\x01 not a table"})["error"].startswith("notes.txt")
    assert planner.request("POST", "/api/upload?key=the-key&name=big.zip&size=100000001")[0] == 413
    assert planner.request("POST", "/api/upload?key=the-key&name=cut.csv&size=99", "lat")[0] == 400
    assert planner.state == before
    assert {path for path in Path().rglob("*.*") if path.is_file()} == files


def test_terrain_that_cannot_be_downloaded_is_told(serve, provider):
    planner = serve()
    provider.stop()
    assert "N49" in planner.post("edit", do="add", lat=49.5, lon=16.5)["error"]
    assert planner.state["sites"] == []


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGINT for a child")
def test_the_command_prints_its_address_and_ctrl_c_keeps_unsaved_work(farm):
    command = [sys.executable, "-m", "covmap", "serve", "plan.toml", "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:")
            port = address.split(":")[2].partition("/")[0]
            assert "Cannot listen" in refusal(cli("serve", "--port", port, "--no-browser"))
            change = json.dumps({"do": "draw", "points": [[site_at()["lat"], site_at()["lon"]]]}).encode()
            urllib.request.urlopen(address.replace("/?", "/api/edit?"), change).close()
        finally:
            server.send_signal(signal.SIGINT)
        errors = server.communicate(timeout=30)[1]
    assert server.returncode == 0 and "Traceback" not in errors and "plan-unsaved.toml" in errors
    assert len(covmap.run("plan-unsaved.toml").fields) == 5
    assert not list(Path().glob(".covmap*"))


def test_a_bad_plan_is_refused_in_the_terminal():
    Path("bad.toml").write_text("[radoi]\n")
    assert "radoi" in refusal(cli("serve", "bad.toml", "--no-browser"))
    assert "no such file" in refusal(cli("serve", "absent.toml", "--no-browser"))


def test_a_decimal_comma_is_taken_where_it_can_mean_nothing_else(farm, serve):
    planner = serve()
    site = planner.edit("change", id=planner.id_of("Silo"), keys={"height_m": "12,5 m", "name": "1,5"})["sites"][0]
    assert (site["keys"]["height_m"], site["keys"]["name"]) == (12.5, "1,5")
    planner.edit("set", key="device.depth_m", value="0,125")
    assert planner.get("plan")["device"]["depth_m"] == 0.125
    assert "'2,400'" in planner.post("edit", do="set", key="device.battery_mah", value="2,400")["error"]
