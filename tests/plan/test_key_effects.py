"""Every plan key changes what it should.

A new key needs a row in `EFFECTS`, or a test of its own that is marked `@pytest.mark.plan_keys("section.key")`.
"""

import contextlib
import json
import math
import re
import zipfile
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from helpers import CENTRE_XY, REPOSITORY, UTM, landcover, lon_lat_at, site_at, write_dem, write_raster, write_shapes
from provider import PRODUCTS
from public_interface import plan_keys
from shapely import box

import covmap

SITE, SPOT = site_at(name="Silo", height_m=12), site_at(900, 0)
NOT_SETTINGS = {"format_version"}  # tests/plan/test_plan.py has the formats


def ridge_m(east_m, north_m):
    return 200 + 40 * np.exp(-(((east_m - 500) / 120) ** 2)) + north_m / 100


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("world")
    with contextlib.chdir(folder):
        with rasterio.open(write_dem("ridge.tif", ridge_m, 50)) as dem:
            heights_m, transform = dem.read(1), dem.transform
        write_raster("unplaced.tif", heights_m, transform, None)
        write_raster("sunken.tif", heights_m - 215, transform, UTM)
        write_raster(
            "holed.tif", np.where(np.indices(heights_m.shape)[1] // 4 == 15, np.nan, heights_m), transform, UTM
        )
        write_raster("marked.tif", np.where(heights_m > 225, np.float32(777), heights_m), transform, UTM)
        write_raster("woods.tif", np.full(heights_m.shape, 10, "uint8"), transform, UTM)
        landcover("belt.tif", lambda east_m, north_m: np.where(abs(east_m - 750) < 100, 10, 40))
        Path("as_water.csv").write_text("code,class\n10,water\n")
        write_shapes("field.gpkg", {"Field": box(700, -100, 1000, 100)})
        write_shapes("fields.gpkg", {"East": box(1400, -50, 1500, 50), "West": box(-1500, -50, -1400, 50)})
        write_shapes("east.gpkg", {"East": box(0, -500, 2000, 500)})
        poles = [site_at(east_m, name=name) for name, east_m in (("W", -1450), ("M", -20), ("E", 1450))]
        pd.DataFrame(poles).to_csv("poles.csv", index=False)
        rows = [f"{angle} {6 * (180 - abs(angle - 180) > 45)}" for angle in range(0, 360, 10)]
        Path("panel.msi").write_text(
            "\n".join(["HORIZONTAL 36", *rows, "VERTICAL 36", *(f"{angle} 0" for angle in range(0, 360, 10))])
        )
        pd.DataFrame([{"x": CENTRE_XY[0] + 900, "y": CENTRE_XY[1]}]).to_csv("projected.csv", index=False)
        Path("czech.csv").write_bytes(f"name,lat,lon\nŘeka,{SPOT['lat']},{SPOT['lon']}\n".encode("cp1250"))
        Path("commas.csv").write_text(f"lat\tlon\theight_m\n{SPOT['lat']}\t{SPOT['lon']}\t1,200\n")
        pd.DataFrame([{"n": SPOT["lat"], "o": SPOT["lon"]}]).to_csv("odd.csv", index=False)
        with pd.ExcelWriter("book.xlsx") as book:
            for name, east_m in (("near", 300), ("far", 900)):
                pd.DataFrame([site_at(east_m)]).to_excel(book, sheet_name=name, index=False)
        for name, east_m in (("near", 300), ("far", 900)):
            Path(f"{name}.csv").write_text("lat,lon\n{lat},{lon}\n".format(**site_at(east_m)))
        with zipfile.ZipFile("both.zip", "w") as archive:
            archive.write("near.csv"), archive.write("far.csv")
        pd.DataFrame([SPOT | {"name": "probe"}]).to_csv("sensors.csv", index=False)
        Path("correction.json").write_text(json.dumps(CORRECTION))
        pd.DataFrame(poles).assign(cost=[100, 350, 300]).to_csv("priced.csv", index=False)
    return folder


def plan_with(keys):
    """One site on level ground. A key of `sites` goes to that site."""
    own = {key.removeprefix("sites."): value for key, value in keys.items() if key.startswith("sites.")}
    base = {"sites": [SITE | own], "terrain": {"dem": "flat"}, "area": {"radius_km": 1.2, "resolution_m": 100}}
    return covmap.load_plan(base, {key: value for key, value in keys.items() if not key.startswith("sites.")})


def predicted(column, points=None):
    return lambda plan: covmap.predict(plan, pd.DataFrame([SPOT]) if points is None else points)[column][0]


def loss_at(east_m):
    return predicted("path_loss_db", pd.DataFrame([site_at(east_m)]))


def mapped(read):
    return lambda plan: read(covmap.run(plan))


def placed(read):
    return lambda plan: read(covmap.place(covmap.load_plan(plan, {"sites": None})).summary)


def written(plan, layer, name):
    paths = covmap.run(covmap.load_plan(plan, {"output.layers": f"{layer},los"})).write()
    return next(path for path in paths if path.name == name)


def map_page(plan):
    return written(plan, "map", "map.html").read_text("utf-8")


def proposal(plan):
    return written(plan, "proposal", "proposal.html").read_text("utf-8")


def surveyed(**columns):
    """The path loss that a log of one packet stands for."""
    log = pd.DataFrame([{"rssi": -110, "snr": -9, **columns}])
    return lambda plan: covmap.calibrate(plan, log).spots.measured_db[0]


def written_crs(plan):
    return gpd.read_file(written(plan, "gpkg", "bands.gpkg"), layer="bands").crs.to_epsg()


def band_colours(plan):
    with rasterio.open(written(plan, "bands", "bands.tif")) as raster:
        return raster.colormap(1)[1][:3]


def warns(words):
    def measure(plan):
        summary = covmap.link(plan, None, (SPOT["lat"], SPOT["lon"])).summary
        return any(words in warning for warning in summary["warnings"])

    return measure


loss, margin, years = predicted("path_loss_db"), predicted("margin_db"), predicted("battery_years")
far_loss = loss_at(40_000)
cells = mapped(lambda found: np.isfinite(found.layer("margin")).sum())
share = mapped(lambda found: found.summary["covered_fraction"])
load = mapped(lambda found: found.summary["traffic"]["gateways"][0]["load"])
paths_written = mapped(lambda found: str(found.write()))
chosen = placed(lambda found: "".join(sorted(site["name"] for site in found["sites"])))


def by(change, within=0.02):
    return lambda before, after: after - before == pytest.approx(change, abs=within)


def times(factor, within=0.01):
    return lambda before, after: after / before == pytest.approx(factor, rel=within)


def becomes(value):
    return lambda before, after: before != value == after


def gains(text):
    return lambda before, after: text not in before and text in after


def rises(before, after):
    return after > before + 0.01 * min(abs(before), 1)


def falls(before, after):
    return rises(after, before)


def moves(before, after):
    return rises(before, after) or falls(before, after)


def model(name, **keys):
    return {"model.name": name} | {f"model.{key}": value for key, value in keys.items()}


def station(section):
    """Of a gateway. The spot lies due east of it."""
    up, down, front = {"radio.link": "uplink"}, {"radio.link": "downlink"}, f"{section}.azimuth_deg"
    sector = {front: 90, f"{section}.beamwidth_deg": 60}
    effects = {
        "height_m": (24, loss, falls, {"sites.height_m": None}),
        "power_dbm": (13, margin, by(3), down | {f"{section}.power_dbm": 10}),
        "gain_dbi": (7, margin, by(3), up | {f"{section}.gain_dbi": 4}),
        "loss_db": (3, margin, by(-2), up | {f"{section}.loss_db": 1}),
        "sensitivity_dbm": (-125, margin, by(-5), up | {f"{section}.sensitivity_dbm": -130}),
        "azimuth_deg": (120, margin, by(-3, 0.1), up | sector),
        "beamwidth_deg": (30, margin, by(-9, 0.1), up | sector | {front: 120}),
        "tilt_deg": (10, margin, falls, up | {f"{section}.vertical_beamwidth_deg": 10}),
        "vertical_beamwidth_deg": (2, margin, falls, up),
        "pattern": ("panel.msi", margin, falls, up | {front: 0}),
    }
    return {f"{section}.{key}": effect for key, effect in effects.items()}


RIDGE, WOODS = {"terrain.dem": "ridge.tif", "area.resolution_m": 30}, {"clutter.landcover": "woods.tif"}
SUNKEN = RIDGE | {"terrain.dem": "sunken.tif", "terrain.below_sea_level": "land"}
COPSE = {"clutter.polygons": "field.gpkg", "clutter.polygon_class": "forest"}
BURIED, NBIOT = {"device.depth_m": 0.3}, {"radio.preset": "nbiot-b20"}
SENDING = {"traffic.interval_min": 15, "traffic.devices": 50}
ONLY_ASLEEP = SENDING | {"traffic.interval_min": 1e6, "device.self_discharge_fraction": 0}
ONLY_SENDING = SENDING | {"device.self_discharge_fraction": 0, "device.sleep_ma": 0, "device.reading_mas": 0}
FIELD = {"area.fields": "field.gpkg"}
POLES = {"area.fields": "fields.gpkg", "place.candidates": "poles.csv", "area.radius_km": 1}
PROPOSED = POLES | {"place.candidates": None, "place.proposals": 12}
PRICED = POLES | {"place.candidates": "priced.csv", "area.radius_km": 1.8}
LOG_DISTANCE = model("log-distance", environment="oulu", intercept_db=120, slope_db=30, height_slope_db=0)
STREETS = model("walfisch-ikegami", building_height_m=9)
FITTED = {"model.calibrated_for": "hata suburban, terrain diffraction, 868 MHz", "model.calibration_version": 2}
CORRECTION = {"format_version": 1, "model": "hata suburban, terrain diffraction", "frequency_mhz": 868, "step_m": 50}
CORRECTION |= {"lat": SITE["lat"], "lon": SITE["lon"], "covariance": None}
CORRECTION["gateways"] = [
    {"names": ["Silo"], **site_at(height_m=12), "hardware": [{"gain_dbi": 5.0, "loss_db": 0.5}], "offset_db": 4}
]
SCORED, CORRECTED = FITTED | {"calibration.error_db": 7}, {"calibration.correction": "correction.json"}
TILES = "https://tiles.example/{z}/{x}/{y}.png"
VIRIDIS_ENDS = (68, 1, 84), (253, 231, 37)
DECADES = math.log10(0.9)

# Each key: a value, what is measured of a plan, how that value must change it, and the other keys of the plan.
EFFECTS = {
    **station("gateway"),
    **station("sites"),
    "sites.name": ("Mill", predicted("site"), becomes("Mill"), {}),
    "sites.lat": (site_at(0, 1200)["lat"], predicted("distance_km"), by(0.6), {}),
    "sites.lon": (site_at(300)["lon"], predicted("distance_km"), by(-0.3), {}),
    "sites.ids": (["a1"], predicted("site", pd.DataFrame([SPOT | {"site": "a1"}])), becomes("Silo"), {}),
    "sites.cost": (4321, proposal, gains("4,321"), FIELD),
    "sites.status": ("existing", lambda plan: proposal(plan).count("4,321"), falls, FIELD | {"sites.cost": 4321}),
    "radio.preset": ("lora-us915", loss, by(26.16 * math.log10(915 / 868), 0.35), {}),
    "radio.frequency_mhz": (434, loss, by(-6.02), model("free-space", terrain="none")),
    "radio.spreading_factor": (7, margin, falls, {}),
    "radio.bandwidth_khz": (250, margin, by(-3, 0.1), {"radio.link": "uplink", "radio.spreading_factor": 7}),
    "radio.coverage_level": (2, margin, by(20), NBIOT | {"radio.coverage_level": 0, "radio.link": "uplink"}),
    "radio.fade_margin_db": (17, margin, by(-7), {}),
    "radio.link": ("uplink", margin, rises, {"gateway.power_dbm": 0}),
    "radio.downlink_window": ("rx2", margin, rises, {"radio.link": "downlink", "radio.spreading_factor": 7}),
    "device.height_m": (4, loss, falls, {}),
    "device.power_dbm": (8, margin, by(-2), {"radio.link": "uplink", "device.power_dbm": 10}),
    "device.gain_dbi": (-3, margin, by(-3), {"device.gain_dbi": 0}),
    "device.loss_db": (3, margin, by(-2), {"device.loss_db": 1}),
    "device.sensitivity_dbm": (-120, margin, by(-5), {"radio.link": "downlink", "device.sensitivity_dbm": -125}),
    "device.building": ("greenhouse", loss, by(2 + 0.2 * 0.868), {}),
    "device.foliage_m": (20, loss, rises, {}),
    "device.depth_m": (0.5, loss, by(0.2 * 50.4), BURIED),
    "device.battery_mah": (4800, years, times(2), ONLY_SENDING),
    "device.usable_fraction": (0.4, years, times(0.5), SENDING),
    "device.self_discharge_fraction": (0.5, years, falls, SENDING),
    "device.sleep_ma": (0.03, years, times(0.5), ONLY_ASLEEP),
    "device.send_ma": (8000, years, times(0.5), ONLY_SENDING | {"device.send_ma": 4000}),
    "device.reading_mas": (2000, years, times(0.5, 0.03), ONLY_SENDING | {"device.reading_mas": 1000}),
    "soil.clay_fraction": (0.6, loss, rises, BURIED),
    "soil.moisture": (0.05, loss, falls, BURIED),
    "soil.surface_loss_db": (16, loss, by(6), BURIED),
    "traffic.interval_min": (30, years, times(2), ONLY_SENDING),
    "traffic.payload_bytes": (40, years, falls, SENDING),
    "traffic.devices": (100, load, times(2), SENDING),
    "traffic.channels": (2, load, times(4), SENDING),
    "traffic.adr": (False, years, falls, SENDING),
    "model.name": ("free-space", loss, lambda _, after: abs(after - 90.3) < 0.05, {}),
    "model.environment": ("open", loss, falls, {}),
    "model.terrain": ("none", loss, falls, RIDGE),
    "model.diffraction_weight": (1, loss, rises, RIDGE),
    "model.sigma_db": (30, mapped(lambda found: np.nanmean(found.layer("probability"))), falls, {}),
    "model.calibrated_for": ("lee, 433 MHz", warns("calibrated for"), becomes(True), {}),
    "model.calibration_version": (1, loss, falls, FITTED | WOODS),
    "model.offset_db": (4, loss, by(4), {}),
    "model.extra_slope_db": (50, loss, by(50 * DECADES, 0.05), {}),
    "model.beyond_20km": ("straight", far_loss, falls, {"model.terrain": "none"}),
    "model.reference": ("km", loss, rises, model("lee")),
    "model.e0_db": (60.36, loss, by(6), model("tuned-hata")),
    "model.beta": (1.2, far_loss, rises, model("tuned-hata")),
    "model.intercept_db": (126, loss, by(6), LOG_DISTANCE),
    "model.slope_db": (80, loss, by(50 * DECADES, 0.05), LOG_DISTANCE),
    "model.height_slope_db": (-10, loss, by(-10 * math.log10(2)), LOG_DISTANCE),
    "model.mast_slope_db": (-20, loss, by(-20 * math.log10(1.2)), LOG_DISTANCE),
    "model.reference_mast_m": (100, loss, by(20), LOG_DISTANCE | {"model.mast_slope_db": -20}),
    "model.building_height_m": (11, loss, rises, STREETS),
    "model.building_spacing_m": (350, loss, by(-9), STREETS | {"model.street_width_m": 20}),
    "model.street_width_m": (100, loss, by(-10), STREETS | {"model.street_width_m": 10}),
    "model.street_angle_deg": (0, loss, by(-10.01), STREETS),
    "model.walls": (2, loss, rises, model("indoor")),
    "model.floors": (2, loss, rises, model("indoor")),
    "model.clutter_m": (20, loss, rises, model("p1812")),
    "model.refractivity_lapse": (120, far_loss, falls, model("p1812")),
    "model.climate": ("desert", far_loss, moves, model("itm")),
    "model.ground_permittivity": (3, far_loss, moves, model("itm") | {"radio.frequency_mhz": 50}),
    "model.ground_conductivity_s_m": (5, far_loss, falls, model("itm") | {"radio.frequency_mhz": 50}),
    "model.refractivity": (380, far_loss, falls, model("itm")),
    "model.polarisation": ("horizontal", far_loss, rises, model("itm") | {"radio.frequency_mhz": 50}),
    "model.time_percent": (90, far_loss, rises, model("itm")),
    "model.location_percent": (90, loss_at(1400), rises, model("itm") | RIDGE),
    "model.situation_percent": (90, far_loss, rises, model("itm")),
    "model.variability_mode": (23, far_loss, falls, model("itm", situation_percent=90)),
    "calibration.distances_km": ([0.1, 0.3], warns("a distance of"), becomes(True), FITTED),
    "calibration.gateway_heights_m": ([30, 40], warns("a mast of"), becomes(True), FITTED),
    "calibration.device_heights_m": ([5, 6], warns("a device of"), becomes(True), FITTED),
    "calibration.correction_json": (json.dumps(CORRECTION), loss, by(4), FITTED),
    "calibration.correction": ("correction.json", loss, by(4), FITTED),
    "calibration.survey": ("june.csv", map_page, gains("Calibrated on june.csv"), SCORED),
    "calibration.spots": (4321, map_page, gains("4,321 spots"), SCORED),
    "calibration.error_db": (5.5, map_page, gains("error 5.5 dB"), SCORED),
    "calibration.near_error_db": (3.3, map_page, gains("3.3 dB near the route"), SCORED | CORRECTED),
    "log.direction": ("downlink", surveyed(**SPOT), by(-4), {"gateway.power_dbm": 10, "device.power_dbm": 14}),
    "log.rssi": ("channel", surveyed(**SPOT), by(9.5, 0.6), {"log.rssi": "signal"}),
    "log.devices": ("sensors.csv", surveyed(device="probe"), lambda _, db: db > 110, {}),
    "terrain.dem": ("ridge.tif", loss, rises, {"area.resolution_m": 30}),
    "terrain.crs": (UTM, predicted("los"), becomes(False), RIDGE | {"terrain.dem": "unplaced.tif"}),
    "terrain.height_unit": ("dm", loss, falls, RIDGE),
    "terrain.nodata": (777, loss, falls, RIDGE | {"terrain.dem": "marked.tif"}),
    "terrain.below_sea_level": ("sea", loss, falls, SUNKEN),
    "terrain.surface": (True, loss, falls, RIDGE | {"clutter.landcover": "belt.tif"}),
    "terrain.max_void_m": (0, cells, falls, RIDGE | {"terrain.dem": "holed.tif"}),
    "clutter.landcover": ("woods.tif", loss, rises, {}),
    "clutter.classes": ("as_water.csv", loss, falls, WOODS),
    "clutter.polygons": ("fields.gpkg", loss, falls, COPSE),
    "clutter.polygon_class": ("farmland", loss, falls, COPSE),
    "clutter.loss_db": ({"forest": 3}, loss, by(3), WOODS),
    "area.radius_km": (2.4, cells, times(4, 0.05), {}),
    "area.resolution_m": (50, cells, times(4, 0.05), {}),
    "area.crs": ("EPSG:5514", mapped(lambda found: found.crs.to_epsg()), becomes(5514), {}),
    "area.like": ("woods.tif", mapped(lambda found: found.layer("margin").shape), becomes((101, 101)), {}),
    "area.bounds": ([*lon_lat_at(0, 0), *lon_lat_at(2000, 2000)], cells, times(0.25, 0.15), {}),
    "area.clip": ("field.gpkg", cells, becomes(6), {}),
    "area.fields": ("fields.gpkg", share, by(-1), FIELD),
    "area.min_gateways": (2, share, by(-1), FIELD),
    "tables.crs": (UTM, predicted("distance_km", "projected.csv"), lambda _, km: abs(km - 0.9) < 0.01, {}),
    "tables.encoding": ("cp1250", predicted("name", "czech.csv"), becomes("Řeka"), {}),
    "tables.decimal": (",", predicted("path_loss_db", "commas.csv"), lambda _, db: db > 100, {}),
    "tables.sheet": ("far", predicted("distance_km", "book.xlsx"), by(0.6), {"tables.sheet": "near"}),
    "tables.layer": ("far", predicted("distance_km", "both.zip"), by(0.6), {"tables.layer": "near"}),
    "tables.columns": ({"lat": "n", "lon": "o"}, predicted("site", "odd.csv"), becomes("Silo"), {}),
    "place.target": (0.4, placed(lambda found: found["gateways"]), by(-1), POLES),
    "place.count": (1, placed(lambda found: found["gateways"]), by(-1), POLES),
    "place.candidates": ("poles.csv", chosen, becomes("EW"), PROPOSED),
    "place.allowed": ("east.gpkg", chosen, becomes("E"), POLES),
    "place.forbidden": ("east.gpkg", chosen, becomes("W"), POLES),
    "place.heights_m": ([17], placed(lambda found: found["sites"][0]["height_m"]), becomes(17), POLES),
    "place.costs": ([700], placed(lambda found: found["cost"]), becomes(1400), POLES),
    "place.currency": ("NZD", proposal, lambda _, page: "NZD" in page, FIELD | {"sites.cost": 900}),
    "place.proposals": (4, placed(lambda found: found["places"]), falls, PROPOSED),
    "place.around_km": (0, placed(lambda found: found["places"]), falls, PROPOSED | {"place.proposals": 60}),
    "place.time_limit_s": (0, placed(lambda found: found["is_optimal"]), becomes(False), PRICED),
    "output.vector_crs": ("EPSG:3035", written_crs, becomes(3035), {}),
    "output.palette": ("colour-blind", band_colours, lambda _, colour: colour in VIRIDIS_ENDS, {}),
    "output.layers": ("los", paths_written, gains("los.tif"), {"output.layers": "margin"}),
    "output.dir": ("there", paths_written, gains("there"), {"output.layers": "los"}),
    "output.title": ("Top paddocks", map_page, gains("Top paddocks"), {}),
    "output.rings_km": ([0.7531], map_page, gains("[0.7531]"), {}),
    "output.basemap_url": (TILES, map_page, gains("tiles.example"), {}),
    "output.basemap_attribution": ("By us", map_page, gains("By us"), {"output.basemap_url": TILES}),
}  # fmt: skip


@cache
def measured(measure, keys_json):
    return measure(plan_with(json.loads(keys_json)))


@pytest.mark.parametrize("key", EFFECTS)
def test_a_key_has_its_effect(world, monkeypatch, key):
    monkeypatch.chdir(world)
    value, measure, is_right, others = EFFECTS[key]
    try:
        before = measured(measure, json.dumps(others))
    except covmap.InputError:  # the key settles what could not be read without it
        before = None
    after = measured(measure, json.dumps(others | {key: value}))
    assert after != before and is_right(before, after), f"{before!s:.80} became {after!s:.80}"


def test_a_candidates_own_cost_is_added_to_its_masts(world, monkeypatch):
    """The poles cost 100, 350 and 300, and the middle one alone reaches both fields."""
    monkeypatch.chdir(world)
    for keys, cost in [
        ({}, 350),
        ({"place.heights_m": [12]}, 350),
        ({"place.heights_m": [12], "place.costs": [1000]}, 1350),
    ]:
        assert placed(lambda found: found["cost"])(plan_with(PRICED | keys)) == cost


def test_nbiot_airtime_counts_each_levels_repetitions():
    """10 bytes and 100 of signalling at 15 kbit/s are 58.7 ms, which are sent 1, 8 and 32 times."""
    rates = covmap.run(plan_with(NBIOT | SENDING)).summary["traffic"]["rates"]
    assert [rate["airtime_ms"] for rate in rates] == [58.7, 469.3, 1877.3]


@pytest.mark.plan_keys("download.cache", "download.glo30_url", "download.glo90_url", "download.worldcover_url")
def test_the_download_keys_win_over_the_environment(provider, monkeypatch):
    provider.only_90m = {(15, 49)}
    keys = {"terrain.dem": "auto", "clutter.landcover": "auto", "download.cache": "own", "sites.lon": 15.5}
    for product in PRODUCTS:
        keys[f"download.{product}_url"] = f"{provider.url}/{product}"
        monkeypatch.setenv(f"COVMAP_{product.upper()}_URL", f"{provider.url}/elsewhere")
    covmap.fetch(plan_with(keys))
    assert {request.split("/")[1] for request in provider.requests} == set(PRODUCTS)
    assert len(list(Path("own").rglob("*.tif"))) == 2 and not provider.cache.exists()


def test_every_key_has_a_check():
    names = {name.removeprefix("plan key ") for name, _ in plan_keys()}
    keys = {name for name in names if not any(other.startswith(f"{name}.") for other in names)}
    sources = "".join(path.read_text("utf-8") for path in (REPOSITORY / "tests").rglob("test_*.py"))
    marks = re.findall(r"^@pytest\.mark\.plan_keys\((.*?)\)", sources, re.MULTILINE | re.DOTALL)
    marked = set(re.findall(r'"(.+?)"', "".join(marks)))
    assert ", ".join(sorted(keys - NOT_SETTINGS - EFFECTS.keys() - marked)) == ""
    assert sorted(marked - names) == []
