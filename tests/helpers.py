"""Small worlds to map, and ways to read the results."""

import json
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
from affine import Affine
from pyproj import Geod, Transformer
from typer.testing import CliRunner
from warm_python import run_covmap

import covmap
from covmap.cli.main import app

REPOSITORY = Path(__file__).resolve().parents[1]
GEOD = Geod(ellps="WGS84")
UTM = "EPSG:32633"
CENTRE_XY = (500_015.0, 5_500_015.0)


def lon_lat_at(east_m=0.0, north_m=0.0):
    """A place on the grid of `write_dem`, from its central cell."""
    return Transformer.from_crs(UTM, 4326, always_xy=True).transform(CENTRE_XY[0] + east_m, CENTRE_XY[1] + north_m)


def site_at(east_m=0.0, north_m=0.0, **keys):
    lon, lat = lon_lat_at(east_m, north_m)
    return {"lon": lon, "lat": lat, **keys}


def write_raster(path, values, transform, crs, **profile):
    profile = {"driver": "GTiff", "dtype": values.dtype, **profile}
    height, width = values.shape
    with rasterio.open(path, "w", width=width, height=height, count=1, crs=crs, transform=transform, **profile) as file:
        file.write(values, 1)
    return str(path)


def write_dem(path, height_m_at, half_cells=200, cell_m=30.0, **profile):
    """A UTM DEM with heights `height_m_at(east_m, north_m)` from its central cell."""
    offsets_m = np.arange(-half_cells, half_cells + 1) * cell_m
    east_m, north_m = np.meshgrid(offsets_m, -offsets_m)
    half_m = (half_cells + 0.5) * cell_m
    transform = Affine(cell_m, 0, CENTRE_XY[0] - half_m, 0, -cell_m, CENTRE_XY[1] + half_m)
    heights_m = (height_m_at(east_m, north_m) + np.zeros_like(east_m)).astype("float32")
    return write_raster(path, heights_m, transform, UTM, **profile)


def landcover(name, code_at):
    with rasterio.open(write_dem("codes.tif", code_at)) as codes:
        return write_raster(name, codes.read(1).astype("uint16"), codes.transform, codes.crs)


def write_shapes(path, shapes):
    """Named shapes in metres from the central cell of `write_dem`."""
    frame = gpd.GeoDataFrame({"name": [str(name) for name in shapes]}, geometry=list(shapes.values()), crs=UTM)
    Path(path).unlink(missing_ok=True)
    frame.set_geometry(frame.translate(*CENTRE_XY)).to_file(path)
    return str(path)


def wait_until(condition, most_s=90):
    deadline = time.monotonic() + most_s
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def hills(east_m, north_m):
    return 300 + 60 * np.sin(east_m / 700) * np.cos(north_m / 450) + 25 * np.sin((east_m + 2 * north_m) / 310)


def plan(dem="flat", sites=None, **changes):
    """Keys are written section__key."""
    keys = {"sites": sites or [site_at(name="A")], "terrain": {"dem": dem}}
    return covmap.load_plan(keys, {key.replace("__", "."): value for key, value in changes.items()})


def cell_of(coverage, lon, lat):
    x, y = Transformer.from_crs(4326, coverage.crs, always_xy=True).transform(lon, lat)
    return rasterio.transform.rowcol(coverage.transform, x, y)


def value_at(coverage, name, east_m, north_m):
    return coverage.layer(name)[cell_of(coverage, *lon_lat_at(east_m, north_m))]


def centres(coverage, rows, cols):
    x, y = rasterio.transform.xy(coverage.transform, rows, cols)
    lon, lat = Transformer.from_crs(coverage.crs, 4326, always_xy=True).transform(np.array(x), np.array(y))
    return pd.DataFrame({"lat": lat, "lon": lon})


def predict_at(the_plan, *offsets_m):
    return covmap.predict(the_plan, pd.DataFrame([site_at(*offset) for offset in offsets_m]))


def warned(coverage, words):
    return [warning for warning in coverage.summary["warnings"] if words in warning]


def cli(*arguments, env=None, **options):
    """Run the command in a process of its own. With `env` (even {}) or subprocess options, Python starts afresh."""
    if env is None and not options and sys.platform == "linux":  # elsewhere a fork is missing or unsafe
        return run_covmap(list(map(str, arguments)))
    command = [sys.executable, "-m", "covmap", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", env=os.environ | (env or {}), **options)


def refusal(result):
    """The message of a command that must have refused its input."""
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr
    return result.stderr


def screen_position(page, lon, lat):
    return page.evaluate(
        """([lon, lat]) => {
            const point = window[document.querySelector('.folium-map').id].latLngToContainerPoint([lat, lon]);
            return [point.x, point.y];
        }""",
        [lon, lat],
    )


def look_at(page, lon, lat, zoom):
    page.evaluate(
        """([lon, lat, zoom]) => {
            window[document.querySelector('.folium-map').id].closePopup().setView([lat, lon], zoom, {animate: false});
        }""",
        [lon, lat, zoom],
    )
    page.wait_for_selector(".leaflet-popup", state="detached")


def click_values(page, lon, lat, zoom=15):
    """The pop-up after a real click on that place: its heading, and its rows by name."""
    look_at(page, lon, lat, zoom)
    page.mouse.click(*screen_position(page, lon, lat))
    popup = page.wait_for_selector(".covmap-popup")
    cells = [cell.text_content() for cell in popup.query_selector_all("th, td")]
    return popup.query_selector("strong").text_content(), dict(zip(cells[::2], cells[1::2], strict=True))


def cli_json(line):
    """What a command prints with --json, from this process."""
    result = CliRunner().invoke(app, [*shlex.split(line)[1:], "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def texts(messages):
    return [message.text for message in messages]
