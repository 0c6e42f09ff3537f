"""Writes tests/stored/VERSION with whichever covmap is imported; see tests/stored/README.md."""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
from helpers import lon_lat_at
from public_interface import public_interface
from sample_farm import CORINE_CODES, SECOND_JOBS, STORED, class_at, planner, write_inputs

import covmap

DEVICE_HEIGHTS_M = (0.2, 0.5, 1, 2, 5, 20)  # 20 m is above every canopy
PLANNERS_PLAN = """\
# The home farm
[[sites]]
name = "Silo"  # the tall one
lat = 49.652678
lon = 15.000208
height_m = "60 ft"

[[sites]]
name = "Barn"
lat = 49.644581
lon = 15.01683
ids = ["barn-1", "0016c001ff10d3f6"]

[terrain]
dem = "flat"

[area]
radius_km = 2
resolution_m = 100
"""


def points():
    """Four places in each class, from near to far, at every height and from both sites."""
    distances_m, turns = np.geomspace(150, 5000, 200), 2.4 * np.arange(200)
    east_m, north_m = distances_m * np.cos(turns), distances_m * np.sin(turns)
    lon, lat = np.round(lon_lat_at(east_m, north_m), 6)
    places = pd.DataFrame({"lat": lat, "lon": lon, "cover": np.array(list(CORINE_CODES))[class_at(east_m, north_m)]})
    places = places[(class_at(east_m - 45, north_m - 45) == class_at(east_m + 45, north_m + 45))]  # off the borders
    chosen = pd.concat(rows.iloc[np.linspace(0, len(rows) - 1, 4).astype(int)] for _, rows in places.groupby("cover"))
    ends = pd.MultiIndex.from_product([["Silo", "Barn"], DEVICE_HEIGHTS_M], names=["site", "height_m"])
    return chosen.merge(ends.to_frame(index=False), how="cross")


def write_losses(plan):
    where = points()
    losses_db = covmap.predict(plan, where.drop(columns="cover")).path_loss_db
    where.assign(path_loss_db=losses_db.round(3)).to_csv(plan.parent / "losses.csv", index=False)


def save_from_planner(plan):
    plan.parent.mkdir()
    plan.write_text(PLANNERS_PLAN)
    with planner(plan) as call:
        barn = call("state")["state"]["sites"][1]["id"]
        call("edit", do="switch", id=barn, on=False)
        call("edit", do="draw", name="Paddock", points=[(49.66, 15.0), (49.66, 15.01), (49.665, 15.005)])
        call("save", overwrite=False)
    with planner(plan) as call:
        call("state")
        plan.with_name("api-plan.json").write_text(json.dumps(call("plan"), indent=1) + "\n")


def write_as_text(folder):
    """What `compare` reads of a map, in the form that `restore_map` turns back."""
    with rasterio.open(folder / "margin.tif") as raster:
        grid = {"crs": raster.crs.to_string(), "transform": raster.transform[:6], "nodata": raster.nodata}
        values = raster.read(1).astype(float).round(3).tolist()
    (folder / "margin.txt").write_text("\n".join(map(json.dumps, [grid, *values])) + "\n")
    gpd.read_file(folder / "fields.gpkg").to_file(folder / "fields.geojson")


def main(working_folder):
    samples = STORED / covmap.__version__
    samples.mkdir()  # refuses to replace what is stored
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        (samples / "interface.json").write_text(json.dumps(public_interface(), indent=1, sort_keys=True) + "\n")
    working_folder.mkdir()
    with contextlib.chdir(working_folder):
        write_inputs()
        for name, job in SECOND_JOBS.items():
            job(name)
        write_losses(Path("corrected/calibrated.toml"))
        save_from_planner(Path("planner/plan.toml"))
        for name in ("before", "after"):
            write_as_text(Path(name))
        for path in {*Path().glob("*/*.*"), *Path().glob("batch/*/*.*")}:
            if path.suffix in (".json", ".geojson", ".toml", ".csv", ".txt") or path.name == "index.html":
                (samples / path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, samples / path)
    shutil.rmtree(working_folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
