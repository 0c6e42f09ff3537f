import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from helpers import cli, plan, site_at

import covmap
from covmap.export.text_files import spreadsheet_safe


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_geotiffs_describe_themselves():
    coverage = covmap.run(plan(area__radius_km=9))
    assert not list(Path().iterdir())
    coverage.write("out")
    names = ["rx_power", "margin", "bands", "los", "best_site", "site_count", "probability", "min_sf"]
    assert set(contents("out")) == {
        *(f"{name}.{kind}" for name in names for kind in ("tif", "qml")),
        "map.html",
        "map.png",
        "map.kmz",
        "bands.gpkg",
        "bands.geojson",
        "summary.json",
    }
    for name in names:
        with rasterio.open(f"out/{name}.tif") as raster:
            assert (raster.crs.to_epsg(), raster.transform) == (32633, coverage.transform)
            assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
            assert raster.overviews(1) == [4]
            assert raster.units[0] and raster.descriptions[0]
            assert raster.read(1, masked=True).mask[0, 0]
            assert json.loads(raster.tags()["COVMAP_SETTINGS"])["gateway"]["sensitivity_dbm"] == -139.5
            assert np.array_equal(raster.read(1), coverage.layer(name), equal_nan=True)
    with rasterio.open("out/rx_power.tif") as raster:
        assert (raster.dtypes, raster.units) == (("float32",), ("dBm",))
    with rasterio.open("out/bands.tif") as raster:
        colours = raster.colormap(1)
        assert raster.dtypes == ("uint8",)
        assert [int(np.argmax(colours[band][:3])) for band in (1, 2, 4)] == [0, 2, 1]
        assert colours[0][3] == 0


def test_a_new_run_clears_its_forerunners_layers_and_nothing_else():
    covmap.run(plan(area__radius_km=1, output__layers="los,min_sf")).write("out")
    Path("out/notes.txt").write_text("mine")
    Path("out/los.tif.aux.xml").write_text("old statistics")
    covmap.run(plan(area__radius_km=2, output__layers="los")).write("out")
    assert {path.name for path in Path("out").iterdir()} == {"los.tif", "los.qml", "notes.txt", "summary.json"}


def test_a_failure_while_moving_results_in_is_rolled_back(monkeypatch):
    covmap.run(plan(area__radius_km=1, output__layers="los,margin")).write("out")
    before, move = contents("out"), Path.replace

    def locked(source, target):
        if source.parent.name == "new" and source.name == "los.tif":
            raise PermissionError("in use")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError):
        covmap.run(plan(area__radius_km=2, output__layers="los,margin")).write("out")
    assert contents("out") == before


RUN = ["run", "--site=49,16", "--dem=flat", "--out=out"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_earlier_results_whole(stop):
    covmap.run(plan(area__radius_km=1, output__layers="los,margin")).write("out")
    before = contents("out")
    command = [sys.executable, "-m", "covmap", *RUN, "--set=area.radius_km=15"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "Writing results" in line)
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == (-stop if stop == signal.SIGKILL else 1)
    assert contents("out") == before
    assert stop == signal.SIGKILL or len(list(Path("out").iterdir())) == len(before)


def test_a_write_that_fails_leaves_earlier_results_whole():
    import resource

    covmap.run(plan(area__radius_km=1, output__layers="los,margin")).write("out")
    before = contents("out")
    result = cli(*RUN, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)))
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert contents("out") == before


def test_the_figure_shows_names_as_typed():
    name = r"$\frac{a}$ 农场"
    figure = covmap.run(plan(sites=[site_at(name=name)], area__radius_km=2, output__title=name)).to_figure()
    figure.savefig("figure.png")
    assert name in [text.get_text() for text in figure.axes[0].texts]


def test_spreadsheets_get_no_formulas():
    assert [spreadsheet_safe(text) for text in ("=1+1", "@x", "+A1", "-2+3", " =x")] == [
        "'=1+1", "'@x", "'+A1", "'-2+3", "' =x",
    ]  # fmt: skip
    assert [spreadsheet_safe(text) for text in ("-71.5", "-1e-3", "0172", "a=b")] == ["-71.5", "-1e-3", "0172", "a=b"]
