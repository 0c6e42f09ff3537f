"""After any changes, the planner's map is the one that `run` gives for the saved plan."""

import base64
import io
import json
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from helpers import CENTRE_XY, lon_lat_at, site_at, wait_until, write_shapes
from PIL import Image

import covmap
from covmap.export.mercator import to_mercator
from covmap.export.style.colours import PRINT_COLOURS, rgba
from covmap.jobs.coverage.result import Coverage
from covmap.planner.live import mapper

(WEST, SOUTH), (EAST, NORTH) = lon_lat_at(-5000, -4000), lon_lat_at(5000, 4000)
VIEWPORT = {"south": SOUTH, "west": WEST, "north": NORTH, "east": EAST}


def assert_same_as_run(planner):
    assert "error" not in planner.post("save") and planner.state["isChecked"]
    live, ran = Coverage(planner.session.now.outcome.map), covmap.run("plan.toml")
    for key in ran.summary.keys() - {"settings", "warnings", "notes", "messages"}:
        assert live.summary[key] == ran.summary[key], key
    # The page shows a gateway that is switched off, and so needs no note of it.
    assert live.summary["messages"] == [
        each for each in ran.summary["messages"] if each["code"] != "sites-switched-off"
    ]
    assert (live.crs, live.transform, live.layer_names) == (ran.crs, ran.transform, ran.layer_names)
    for name in ran.layer_names:
        np.testing.assert_array_equal(live.layer(name), ran.layer(name), name)
    if ran.fields is not None:
        shown = [(row["name"], row["covered_fraction"]) for row in planner.state["fields"]]
        assert shown == list(zip(ran.fields.name, ran.fields.covered_fraction, strict=True))
    return ran


def test_every_kind_of_change_gives_what_run_gives(farm, serve):
    planner = serve()
    silo, barn = planner.id_of("Silo"), planner.id_of("Barn")
    corners = [lon_lat_at(*at)[::-1] for at in ((0, -900), (500, -900), (500, -1500))]
    shares = set()
    for do, keys in [
        ("move", {"id": silo, **site_at(-2000, -300)}),
        ("add", site_at(3000, 3000)),
        ("change", {"id": barn, "keys": {"height_m": "30", "name": "Big barn", "beamwidth_deg": 90}}),
        ("switch", {"id": silo, "on": False}),
        ("draw", {"points": corners}),
        ("set", {"key": "traffic.interval_min", "value": "10"}),
        ("switch", {"id": silo, "on": True}),
        ("snap", {"id": silo}),
        ("set", {"key": "device.depth_m", "value": "0.1"}),
        ("delete", {"id": barn}),
        ("set", {"key": "model.name", "value": "blend"}),
        ("move", {"id": silo, **site_at(-1500, 200)}),
        ("undo", {}),
        ("set", {"key": "radio.preset", "value": "nbiot-b20"}),
        ("remove", {"id": planner.field_id("North")}),
    ]:
        planner.edit(do, **keys)
        shares.add(assert_same_as_run(planner).summary["covered_fraction"])
    assert len(shares) > 6


@pytest.mark.parametrize(
    "more", ['[output]\nlayers = ["sites", "margin"]', 'clip = "fields.gpkg"', "min_gateways = 2", 'crs = "EPSG:3857"']
)
def test_a_move_gives_what_run_gives_in_other_plans(farm, serve, more):
    farm.write_text(farm.read_text() + more)
    planner = serve()
    planner.edit("move", id=planner.id_of("Barn"), **site_at(300, 900))
    live, ran = planner.state, covmap.run(planner.session.now.outcome.plan).summary
    assert (live["summary"]["covered_km2"], live["summary"]["covered_fraction"]) == (
        ran["covered_km2"],
        ran["covered_fraction"],
    )
    assert [site["mapped"]["covered_km2"] for site in live["sites"]] == [site["covered_km2"] for site in ran["sites"]]


def test_with_no_fields_the_grid_follows_the_sites_into_another_zone(serve):
    planner = serve(dem=["flat"])
    planner.edit("set", key="area.radius_km", value=2)
    planner.edit("add", lat=50, lon=17.96)
    moved = planner.edit("add", lat=50, lon=18.0)["sites"][1]["id"]
    assert assert_same_as_run(planner).crs.to_epsg() == 32633
    planner.edit("move", id=moved, lat=50, lon=18.1)
    assert assert_same_as_run(planner).crs.to_epsg() == 32634


def test_only_the_moved_mast_is_swept_and_the_newest_place_wins(farm, serve, monkeypatch):
    planner = serve()
    silo, swept, may_go_on = planner.id_of("Silo"), [], threading.Event()

    def cover_mast(scene, sectors, radius_m, real=mapper.cover_mast):
        swept.append((sectors[0].name, sectors[0].lat))
        may_go_on.wait(30)
        return real(scene, sectors, radius_m)

    monkeypatch.setattr(mapper, "cover_mast", cover_mast)
    lats, threads = [round(site_at(0, north_m)["lat"], 6) for north_m in (100, 200, 300, 400)], []
    arrived = planner.routes._changes._newest
    for lat in lats:
        before = arrived.get(silo)
        keys = {"do": "move", "id": silo, "lat": lat, "lon": site_at()["lon"]}
        threads.append(threading.Thread(target=planner.post, args=("edit",), kwargs=keys))
        threads[-1].start()
        wait_until(lambda: swept if len(threads) == 1 else arrived.get(silo) is not before)  # noqa: B023
    may_go_on.set()
    for thread in threads:
        thread.join()
    assert swept == [("Silo", lats[0]), ("Silo", lats[-1])]
    assert planner.get("plan")["sites"][0]["lat"] == lats[-1]


def colours_at(picture, lons, lats):
    image = np.array(Image.open(io.BytesIO(base64.b64decode(picture["url"].partition(",")[2]))).convert("RGBA"))
    (left, bottom), (right, top) = (to_mercator(lon, lat) for lat, lon in picture["bounds"])
    x, y = to_mercator(lons, lats)
    return image[
        ((top - y) / (top - bottom) * len(image)).astype(int), ((x - left) / (right - left) * len(image[0])).astype(int)
    ]


def test_pictures_show_the_bands_where_they_are(farm, serve):
    planner = serve()
    move = {"id": planner.id_of("Silo"), **site_at(-1500, 700), "viewport": VIEWPORT}
    before = planner.get("plan")
    preview = planner.post("preview", **move)
    assert planner.get("plan") == before
    dropped = planner.post("edit", do="move", **move)
    ran = assert_same_as_run(planner)
    offsets_m = np.random.default_rng(0).integers((-100, -40), (100, 80), (3000, 2)).T * 30.0
    lons, lats = lon_lat_at(*offsets_m)
    rows, cols = rasterio.transform.rowcol(ran.transform, *(offsets_m.T + CENTRE_XY).T)
    wanted = np.array([(0, 0, 0, 0), *map(rgba, PRINT_COLOURS)])[ran.layer("bands")[rows, cols]]
    assert len(np.unique(wanted, axis=0)) == 5
    assert (colours_at(dropped["picture"], lons, lats) == wanted).all()
    assert (colours_at(preview["picture"], lons, lats) == wanted).all(1).mean() > 0.9
    assert preview["coveredFraction"] == pytest.approx(ran.summary["covered_fraction"], abs=0.02)
    for key, _ in dropped["state"]["layers"]:
        assert planner.post("picture", viewport={**VIEWPORT, "layer": key})["picture"]["legend"]["key"] == key


def test_a_spot_is_what_link_gives_and_the_geotiffs_are_those_of_run(farm, serve):
    planner = serve()
    assert planner.state["summary"]
    spot = site_at(2400, 300)
    report, linked = planner.post("spot", **spot), covmap.link(farm, "Barn", (spot["lat"], spot["lon"])).summary
    assert [report["link"][key] for key in ("site", "margin_db")] == ["Barn", linked["margin_db"]]
    assert report["profile"]["alongKm"][-1] == pytest.approx(linked["distance_km"], abs=0.001)
    status, packed = planner.request("POST", "/api/download?key=the-key", '{"what": "geotiffs"}')
    with rasterio.open(io.BytesIO(zipfile.ZipFile(io.BytesIO(packed)).read("margin.tif"))) as raster:
        np.testing.assert_array_equal(raster.read(1), covmap.run(farm).layer("margin"))
    assert status == 200 and not Path("outputs").exists()


def test_a_suggestion_is_what_place_gives_and_can_be_cancelled(farm, serve, monkeypatch):
    farm.write_text(farm.read_text() + "[place]\nproposals = 12\n")
    planner = serve()
    before = planner.post("edit", do="set", key="place.count", value="1", viewport=VIEWPORT)["picture"]
    rejected = planner.post("suggest")["state"]["suggestion"]["id"]
    planner.edit("reject", id=rejected)
    state = planner.post("suggest")["state"]
    assert "no longer on offer" in planner.post("edit", do="accept", id=rejected)["error"]
    placed, shown = covmap.place(farm, count=1), planner.post("picture", viewport=VIEWPORT)["picture"]
    assert state["summary"]["covered_fraction"] == placed.summary["covered_fraction"]
    assert [row["covered_fraction"] for row in state["fields"]] == list(placed.coverage.fields.covered_fraction)
    new = state["sites"][-1]["keys"]
    assert planner.post("spot", lat=new["lat"] + 0.001, lon=new["lon"])["link"]["site"] == new["name"]
    assert new["name"].encode() in planner.request("POST", "/api/download?key=the-key", '{"what": "proposal"}')[1]
    assert len(planner.get("plan")["sites"]) == 2
    accept = {"do": "accept", "id": state["suggestion"]["id"], "viewport": VIEWPORT}
    assert before != shown == planner.post("edit", **accept)["picture"]
    assert "error" in planner.post("edit", **accept) and len(planner.get("plan")["sites"]) == 3

    stopped = threading.Event()

    def endless(plan, scheduler, progress, on_answer):
        try:
            wait_until(lambda: progress("Solving", 1, 2))
        finally:
            stopped.set()

    monkeypatch.setattr("covmap.planner.jobs.find_placement", endless)
    answers = []
    asking = threading.Thread(target=lambda: answers.append(planner.post("suggest")))
    asking.start()
    wait_until(lambda: planner.get("status")["progress"] == {"stage": "Solving", "done": 1, "total": 2})
    assert planner.get("status")["job"] == "Suggesting gateways"  # which a page that was reloaded can cancel too
    planner.post("cancel")
    asking.join()
    assert answers[0]["kind"] == "Cancelled" and stopped.wait(30)


def test_sectors_move_together_and_leave_an_omni_behind(farm, serve):
    planner = serve()
    sectors = []
    for azimuth_deg in (0, 180):
        sectors.append(planner.edit("add", **site_at(-900, 0))["sites"][-1]["id"])
        planner.edit("change", id=sectors[-1], keys={"beamwidth_deg": 120, "azimuth_deg": azimuth_deg})
    move = {"id": sectors[0], **site_at(0, -1500)}
    assert planner.post("preview", **move, viewport=VIEWPORT)["picture"]
    silo, _, first, second = (site["keys"]["lat"] for site in planner.edit("move", **move)["sites"])
    assert first == second == pytest.approx(move["lat"], abs=1e-6) and silo > first
    assert_same_as_run(planner)


@pytest.mark.parametrize("key", ["clip", "bounds"])
def test_pictures_keep_to_the_plans_area(farm, serve, key):
    write_shapes("estate.gpkg", {"Estate": shapely.box(-1500, -600, -600, 600)})
    value = {"clip": '"estate.gpkg"', "bounds": [*lon_lat_at(-1500, -600), *lon_lat_at(-600, 600)]}[key]
    farm.write_text(f"{farm.read_text()}{key} = {value}\n")
    planner, beside_each_mast = serve(), lon_lat_at(np.array([-930.0, 1230.0]), np.array([30.0, 630.0]))
    move = {"id": planner.id_of("Silo"), **site_at(-900, 0), "viewport": VIEWPORT}
    for answer in (planner.post("preview", **move), planner.post("picture", viewport=VIEWPORT)):
        assert (colours_at(answer["picture"], *beside_each_mast)[:, 3] > 0).tolist() == [True, False]


def test_a_preview_judges_each_probe_at_its_own_depth(farm, serve):
    probes = [(-840, 0, 0.1), (-900, 300, 2), (-600, 0, 2), (1230, 600, 0.1), (1200, 300, 2)]
    rows = ["{1},{0},{2}\n".format(*lon_lat_at(east_m, north_m), depth_m) for east_m, north_m, depth_m in probes]
    Path("probes.csv").write_text("lat,lon,depth_m\n" + "".join(rows))
    farm.write_text(farm.read_text().replace("fields.gpkg", "probes.csv"))
    planner = serve()
    move = {"id": planner.id_of("Silo"), **site_at(-870, 0), "viewport": VIEWPORT}
    previewed = planner.post("preview", **move)["coveredFraction"]
    assert previewed == planner.edit("move", **move)["summary"]["covered_fraction"] == pytest.approx(2 / 5)


def test_a_plan_with_a_kriged_calibration(farm, serve):
    (lon, lat), nodes = lon_lat_at(-900, 0), [[east, 5, 4.0, 60.0, 15.0] for east in range(0, 30, 5)]
    silo = {"names": ["Silo"], "lon": lon, "lat": lat, "height_m": 12.192, "offset_db": 3.0, "nodes": nodes}
    correction = {
        "format_version": 1, "model": "hata suburban, terrain diffraction", "frequency_mhz": 868.1,
        "lon": lon, "lat": lat, "step_m": 60.0, "gateways": [{**silo, "hardware": [{"gain_dbi": 5.0, "loss_db": 0.0}]}],
        "covariance": {"land_db": 6.0, "noise_db": 4.0, "length_m": 700.0, "shared": 0.5},
    }  # fmt: skip
    Path("correction.json").write_text(json.dumps(correction))
    farm.write_text(farm.read_text() + '[calibration]\ncorrection = "correction.json"\n')
    planner = serve()
    assert "uncertainty" in dict(planner.state["layers"])
    move = {"id": planner.id_of("Barn"), **site_at(900, 300), "viewport": {**VIEWPORT, "layer": "uncertainty"}}
    assert planner.post("preview", **move)["picture"]["legend"]["key"] == "uncertainty"
    planner.edit("move", **move)
    assert np.nanstd(assert_same_as_run(planner).layer("uncertainty")) > 0
    status, proposal = planner.request("POST", "/api/download?key=the-key", '{"what": "proposal"}')
    assert status == 200 and b"Silo" in proposal
