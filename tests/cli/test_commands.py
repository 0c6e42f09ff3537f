import csv
import json
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import pytest
from helpers import cli, lon_lat_at, plan, refusal, site_at

import covmap

FLAT = 'sites = "sites.csv"\n[terrain]\ndem = "flat"\n'


@pytest.fixture
def two_sites():
    Path("plan.toml").write_text(FLAT)
    Path("sites.csv").write_text("name,lat,lon,height_m\n0172,49,16,40\n=B,49.1,16,\n")


def test_demo_writes_a_plan_that_runs_again():
    result = cli("demo")
    assert result.returncode == 0
    assert "Hata" not in result.stderr
    assert "Warning" not in result.stdout
    first = json.loads(Path("outputs/demo/summary.json").read_text())
    assert first["unknown_km2"] == 0
    assert first["warnings"] == [] and first["notes"][0].startswith("Hata is used outside its fitted range")
    assert first["covered_km2"] > 50
    assert covmap.run("outputs/demo/inputs/plan.toml").summary["covered_km2"] == first["covered_km2"]


def test_init_writes_a_plan_that_runs_and_never_overwrites():
    assert cli("init", "farm").returncode == 0
    assert cli("run", "farm/plan.toml", "--dem=flat", "--set", "output.layers=los").returncode == 0
    assert Path("farm/outputs/coverage/los.tif").exists()
    Path("farm/sites.csv").write_text("mine")
    assert "already exists" in refusal(cli("init", "farm"))
    assert Path("farm/sites.csv").read_text() == "mine"


def test_a_site_in_the_south_west_on_the_command_line():
    result = cli("run", "--site", "-33.9,-70.6,15", "--dem", "flat", "--out", "o", "--set", "output.layers=los")
    assert result.returncode == 0
    summary = json.loads(Path("o/summary.json").read_text())
    assert (summary["sites"][0]["height_m"], summary["settings"]["area"]["crs"]) == (15, "EPSG:32719")


def test_predict_keeps_the_inputs_order_and_columns(two_sites):
    Path("points.csv").write_text("id,lat,lon,site,height_m,path_loss_db\n007,49.05,16,,,1\n008,49.01,16,0172,1,2\n")
    assert cli("predict", "plan.toml", "points.csv", "--out", "out.csv").returncode == 0
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert list(rows[0]) == [
        "id", "lat", "lon", "site", "height_m", "path_loss_db_input",
        "distance_km", "path_loss_db", "rx_power_dbm", "margin_db", "los", "spreading_factor_needed", "probability",
    ]  # fmt: skip
    assert [(row["id"], row["site"]) for row in rows] == [("007", "0172"), ("007", "'=B"), ("008", "0172")]
    # 0.01° of latitude is 1.1121 km, where Hata suburban with 40 m and 1 m gives 115.684 + 1.588 dB.
    found = [float(rows[2][key]) for key in ("distance_km", "path_loss_db", "rx_power_dbm", "margin_db", "los")]
    assert found == pytest.approx([1.1121, 117.272, -97.272, 26.228, 1], abs=0.003)


def test_predict_takes_and_returns_geodataframes():
    lon, lat = lon_lat_at(3000, 0)
    points = gpd.GeoDataFrame({"n": [7]}, geometry=gpd.points_from_xy([lon], [lat]), crs=4326).to_crs(3857)
    result = covmap.predict(plan(sites=[site_at()], area__radius_km=1), points)
    assert (result.n[0], result.site[0], result.crs.to_epsg()) == (7, "site-1", 4326)
    assert result.distance_km[0] == pytest.approx(3 / 0.9996, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run"], "Give a plan"),
        (["run", "missing.toml"], "missing.toml"),
        (["run", "sites.csv"], "not valid TOML"),
        (["run", "--site", "49;16"], "LAT,LON"),
        (["run", "plan.toml", "--set", "model.nam=lee"], "Did you mean 'name'"),
        (["run", "plan.toml", "--dem", "plan.toml"], "as a raster"),
        (["run", "plan.toml", "--out", "plan.toml"], "output folder"),
        (["predict", "plan.toml", "sites.csv", "--out", "sites.csv"], "would replace"),
    ],
)
def test_mistakes_exit_2_with_a_message(two_sites, arguments, words):
    assert words in refusal(cli(*arguments))


def test_names_cannot_drive_the_terminal(two_sites):
    Path("sites.csv").write_text("name,lat,lon\n[red]\x1b[2Jx,49,16\n")
    result = cli("run", "plan.toml", "--set=area.radius_km=1", "--set=output.layers=los")
    assert "\x1b" not in result.stdout + result.stderr
    assert "[red]\\x1b[2Jx" in result.stdout


def test_help_loads_no_heavy_library():
    code = "import sys, covmap.cli.main; print({'numpy', 'numba', 'pydantic', 'rasterio'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
