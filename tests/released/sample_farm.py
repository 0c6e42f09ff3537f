"""The synthetic farm behind tests/stored. Changing its inputs would void the stored samples."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.request import Request, urlopen

import numpy as np
import pandas as pd
from helpers import UTM, hills, lon_lat_at, site_at, write_dem, write_raster, write_shapes
from rasterio import Affine
from shapely import box

import covmap

STORED = Path(__file__).resolve().parents[1] / "stored"
CORINE_CODES = {"farmland": 211, "forest": 311, "orchard": 222, "suburban": 112, "water": 512}
SITES = [site_at(name="Silo", height_m=18), site_at(1200, -900, name="Barn", height_m=9)]
LOG_DISTANCE = {"model.name": "log-distance", "model.environment": "oulu", "model.height_slope_db": -18}
LOG_DISTANCE |= {"model.intercept_db": 124, "model.slope_db": 27}
WITH_LAND_COVER = {"clutter.landcover": "cover.tif", "clutter.classes": "corine"}


def class_at(east_m, north_m):
    """Squares of 600 m, as positions in CORINE_CODES."""
    return ((east_m + 315) // 600 + 2 * ((north_m + 315) // 600)).astype(int) % len(CORINE_CODES)


def write_inputs():
    write_dem("hills.tif", hills)
    offsets_m = np.arange(-200, 201) * 30.0
    codes = np.array(list(CORINE_CODES.values()), "uint16")[class_at(*np.meshgrid(offsets_m, -offsets_m))]
    write_raster("cover.tif", codes, Affine(30, 0, 494_000, 0, -30, 5_506_030), UTM)
    write_shapes("fields.gpkg", {"West": box(-2600, -300, -2000, 300), "East": box(2000, -300, 2600, 300)})
    candidates = [site_at(east_m, name=f"Pole {east_m}") for east_m in (-2300, 0, 2300)]
    pd.DataFrame(candidates).to_csv("candidates.csv", index=False)
    surveys = [
        site_at(survey="north", name="Silo", fields="fields.gpkg"),
        site_at(300, -600, survey="south/east", name="Barn"),
        {"survey": "typo", "name": "Shed", "lat": "fifty", "lon": 15},
    ]
    pd.DataFrame(surveys).to_csv("surveys.csv", index=False)


def farm_plan(changes=None):
    keys = {"sites": SITES, "terrain": {"dem": "hills.tif"}, "area": {"radius_km": 2, "resolution_m": 60}}
    return covmap.load_plan(keys, {"output.layers": "rx_power,margin"} | (changes or {}))


def drive_test(truth, sites=("Silo",)):
    """What the sites hear, in turn, where `truth` holds, with 2 dB of scatter."""
    random = np.random.RandomState(0)  # its stream is frozen across numpy's versions
    distances_m, turns = 300 * 15 ** random.rand(400), 2 * np.pi * random.rand(400)
    lon, lat = lon_lat_at(distances_m * np.cos(turns), distances_m * np.sin(turns))
    log = pd.DataFrame({"lat": lat, "lon": lon, "height_m": random.choice([0.5, 1.5, 3], 400)})
    log["site"] = np.resize(sites, 400)
    return log.assign(path_loss_db=covmap.predict(farm_plan(truth), log).path_loss_db + random.normal(0, 2, 400))


def calibrate_with_land_cover(folder):
    truth = {"model.offset_db": 7, "model.extra_slope_db": 4, "model.diffraction_weight": 0.7}
    truth["clutter.loss_db"] = {"forest": -6, "orchard": 3, "suburban": -4, "water": 5}
    start = farm_plan(WITH_LAND_COVER | {"gateway.sensitivity_dbm": -180})
    covmap.calibrate(start, drive_test(WITH_LAND_COVER | truth)).write(folder)


def calibrate_log_distance(folder):
    covmap.calibrate(farm_plan({"gateway.sensitivity_dbm": -180}), drive_test(LOG_DISTANCE)).write(folder)


def batch(folder):
    return covmap.batch(farm_plan(), "surveys.csv", folder)


def place(folder):
    keys = {"sites": None, "area.fields": "fields.gpkg", "place.candidates": "candidates.csv"}
    covmap.place(farm_plan(keys), target=0.9).write(folder)


def link(folder):
    """Quasi-open, as the release took fields to be, so that the link still closes and has a min_sf."""
    open_farm = covmap.load_plan(farm_plan(WITH_LAND_COVER), {"model.environment": "quasi-open"})
    covmap.link(open_farm, "Silo", lon_lat_at(2400, 1800)[::-1]).write(folder)


FIRST_JOBS = {
    "land_cover": calibrate_with_land_cover,
    "log_distance": calibrate_log_distance,
    "batch": batch,
    "placement": place,
    "link": link,
}
"""Those whose samples 0.1.0 stored."""


def calibrate_with_correction(folder):
    """Both masts hear a shadow that no formula knows, and the Barn has a bad cable."""
    log = drive_test(WITH_LAND_COVER | {"model.offset_db": 7, "clutter.loss_db": {"forest": -4}}, ["Silo", "Barn"])
    shadow_db = 7 * np.sin(log.lon * 160) * np.cos(log.lat * 260)
    log["path_loss_db"] += shadow_db + 5 * (log.site == "Barn")
    covmap.calibrate(farm_plan(WITH_LAND_COVER | {"gateway.sensitivity_dbm": -180}), log).write(folder)


def corrected_map(folder, sites):
    keys = {"sites": sites, "area.fields": "fields.gpkg", "area.resolution_m": 150, "output.layers": "margin"}
    keys |= {"gateway.sensitivity_dbm": -135, "radio.link": "uplink", "area.radius_km": 2.4}
    covmap.run(covmap.load_plan("corrected/calibrated.toml", keys)).write(folder)


def compare(folder):
    covmap.compare("before", "after").write(folder)


# Uncalibrated samples stand on level ground with no cover, where their numbers rest on Hata's formula alone.
LEVEL = {"terrain.dem": "flat", "area.resolution_m": 100, "radio.spreading_factor": 7, "output.layers": "margin"}


def place_on_level_ground(folder):
    keys = {"sites": None, "area.fields": "fields.gpkg", "place.candidates": "candidates.csv"}
    keys |= {"place.heights_m": [6, 12], "place.costs": [900, 1400], "place.currency": "EUR"}
    covmap.place(farm_plan(LEVEL | keys), target=0.9).write(folder)


def batch_on_level_ground(folder):
    return covmap.batch(farm_plan(LEVEL | {"radio.fade_margin_db": 15}), "surveys.csv", folder)


SECOND_JOBS = {
    "corrected": calibrate_with_correction,
    "before": lambda folder: corrected_map(folder, SITES[:1]),
    "after": lambda folder: corrected_map(folder, SITES),
    "comparison": compare,
    "placement": place_on_level_ground,
    "batch": batch_on_level_ground,
}
"""Those whose samples 0.2.0 stored. The two maps rest on the first, and the comparison on the maps."""


@contextmanager
def planner(plan):
    """Runs `covmap serve`, and gives a function that calls a route: a POST if it is given keys."""
    command = [sys.executable, "-m", "covmap", "serve", str(plan), "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        address = process.stdout.readline().strip()

        def call(route, **keys):
            request = Request(address.replace("/?", f"/api/{route}?"), json.dumps(keys).encode() if keys else None)
            with urlopen(request) as response:
                return json.load(response)

        try:
            yield call
        finally:
            process.kill()
