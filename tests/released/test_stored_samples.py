"""What the releases stored still opens, gives the same numbers and can be written over."""

import contextlib
import json
import os
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import sample_farm
from helpers import write_raster
from sample_farm import CORINE_CODES, FIRST_JOBS, SECOND_JOBS, STORED

import covmap

LONG_AGO_S = 10**9
FIRST, SECOND = STORED / "farm", STORED / "0.2.0"


@pytest.fixture
def farm():
    sample_farm.write_inputs()


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """The jobs of the first samples, run now."""
    folder = tmp_path_factory.mktemp("today")
    with contextlib.chdir(folder):
        sample_farm.write_inputs()
        for name, job in FIRST_JOBS.items():
            job(name)
    return folder


def record(path):
    return json.loads(Path(path).read_text("utf-8"))


def stored(samples, pattern):
    return sorted(path.relative_to(samples).as_posix() for path in samples.glob(pattern))


def restore(name):
    """A stored folder, with a user's own file, and zeros for the pictures and rasters that are not kept."""
    folder = Path(shutil.copytree(FIRST / name, name))
    (folder / "notes.txt").write_text("mine")
    for path in folder.rglob("*.json"):
        sizes = record(path).get("file_bytes", {})
        for file in record(path).get(
            "files", {"placement.json": ["curve.png"], "link.json": ["link.png"]}.get(path.name)
        ):
            if not (path.parent / file).exists():
                (path.parent / file).write_bytes(bytes(sizes.get(file, 1)))
    return folder


def typed_keys(value, path=""):
    """Every dotted key with its JSON type. A null has no type to keep."""
    kind = "number" if type(value) in (int, float) else type(value).__name__
    found = {(path, "present")} | (set() if value is None else {(path, kind)})
    if isinstance(value, dict) and path != ".dropped":  # its keys are whichever reasons arose
        found = found.union(*(typed_keys(each, f"{path}.{key}") for key, each in value.items()))
    if isinstance(value, list) and any(isinstance(each, dict) for each in value):
        found = found.union(*(typed_keys(each, f"{path}[]") for each in value))
    return found


@pytest.mark.parametrize("name", ["land_cover", "log_distance"])
def test_a_stored_calibration_predicts_the_same_losses(farm, name):
    folder = restore(name)
    then = pd.read_csv(folder / "losses.csv")
    assert (set(then.cover), then.height_m.nunique()) == (set(CORINE_CODES), 6)
    now = covmap.predict(folder / "calibrated.toml", then[["lat", "lon", "site", "height_m"]])
    np.testing.assert_allclose(now.path_loss_db, then.path_loss_db, rtol=0, atol=0.01)


@pytest.mark.parametrize("name", ["land_cover", "log_distance"])
def test_a_stored_calibration_maps_as_the_model_that_it_was_fitted_for(farm, name):
    summary = covmap.run(restore(name) / "calibrated.toml").summary
    assert summary["covered_km2"] > 0
    assert not [warning for warning in summary["warnings"] if "calibrated for" in warning]


@pytest.mark.parametrize("name", stored(FIRST, "**/*.json"))
def test_every_stored_key_is_still_written_with_its_type(today, name):
    assert sorted(typed_keys(record(FIRST / name)) - typed_keys(record(today / name))) == []


@pytest.mark.parametrize("name", ["batch/index.csv", "placement/sites.csv"])
def test_every_stored_column_is_still_written(today, name):
    assert set(pd.read_csv(FIRST / name)) <= set(pd.read_csv(today / name))


def test_a_stored_placements_sites_still_run(farm):
    sites = restore("placement") / "sites.csv"
    coverage = covmap.run(sample_farm.farm_plan({"sites": sites}))
    assert [site["name"] for site in coverage.summary["sites"]] == list(pd.read_csv(sites).name)


@pytest.mark.parametrize("name", ["land_cover", "placement", "link"])
def test_a_stored_folder_can_be_run_into_again(farm, today, name):
    folder = restore(name)
    for path in folder.iterdir():
        os.utime(path, (LONG_AGO_S, LONG_AGO_S))
    FIRST_JOBS[name](folder)
    assert (folder / "notes.txt").read_text() == "mine"
    for path in (today / name).iterdir():
        assert (folder / path.name).stat().st_mtime > LONG_AGO_S, f"{path.name} was not replaced"


def test_a_stored_batch_can_be_run_into_again(farm):
    """One survey has lost a file, and the other now asks for fewer layers."""
    folder = restore("batch")
    north, south = sorted(path.parent for path in folder.glob("*/summary.json"))
    (north / "margin.tif").unlink()
    pd.read_csv("surveys.csv", dtype=str).assign(**{"output.layers": ["", "margin", ""]}).to_csv(
        "surveys.csv", index=False
    )
    index = sample_farm.batch(folder)
    assert list(index.status) == ["ok", "ok", "failed"]
    assert list(index.folder[:2]) == [north.name, south.name]
    for path in (north / "margin.tif", north / "rx_power.tif", south / "margin.tif"):
        with rasterio.open(path) as raster:
            assert np.isfinite(raster.read(1)).any()
    assert not (south / "rx_power.tif").exists()
    assert (folder / "notes.txt").read_text() == "mine"


def restore_second():
    sample_farm.write_inputs()
    shutil.copytree(SECOND, ".", dirs_exist_ok=True)


def stored_margin(folder):
    grid, *rows = map(json.loads, (folder / "margin.txt").read_text().splitlines())
    return np.array(rows, "float32"), rasterio.Affine(*grid["transform"]), grid["crs"]


def restore_map(name):
    """The values that the release wrote. The bytes differ, so margin.tif counts as edited."""
    write_raster(f"{name}/margin.tif", *stored_margin(Path(name)), nodata=np.nan)
    gpd.read_file(f"{name}/fields.geojson").to_file(f"{name}/fields.gpkg", layer="fields")
    return name


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    """The second samples, each written over by its job. The calibration comes last, so the maps use the stored one."""
    folder = tmp_path_factory.mktemp("rerun")
    with contextlib.chdir(folder):
        restore_second()
        for name in sorted(SECOND_JOBS, key=lambda name: name == "corrected"):
            for path in Path(name).rglob("*"):
                os.utime(path, (LONG_AGO_S, LONG_AGO_S))
            SECOND_JOBS[name](name)
    return folder


def assert_same_figures(now, then, *keys):
    assert {key: now[key] for key in keys} == pytest.approx({key: then[key] for key in keys}, rel=1e-3, abs=1e-4)


def test_a_stored_correction_predicts_the_same_losses():
    restore_second()
    then = pd.read_csv("corrected/losses.csv")
    points = then[["lat", "lon", "site", "height_m"]]
    now = covmap.predict("corrected/calibrated.toml", points)
    np.testing.assert_allclose(now.path_loss_db, then.path_loss_db, rtol=0, atol=0.01)
    uncorrected = covmap.predict(
        covmap.load_plan("corrected/calibrated.toml", {"calibration.correction": None}), points
    )
    assert (uncorrected.path_loss_db - then.path_loss_db).std() > 2


@pytest.mark.parametrize("name", ["before", "after"])
def test_a_stored_correction_gives_the_same_map(rerun, name):
    then_db, transform, _ = stored_margin(SECOND / name)
    with rasterio.open(rerun / name / "margin.tif") as raster:
        assert raster.transform == transform
        np.testing.assert_allclose(raster.read(1), then_db, rtol=0, atol=0.01)


@pytest.mark.parametrize("name", [name for name in stored(SECOND, "*/**/*.json") if "files" in record(SECOND / name)])
def test_a_record_of_the_second_release_is_replaced_by_one_with_its_keys_and_files(rerun, name):
    then, now = record(SECOND / name), record(rerun / name)
    assert sorted(typed_keys(then) - typed_keys(now)) == []
    assert all((rerun / name).with_name(file).stat().st_mtime > LONG_AGO_S for file in then["files"])


@pytest.mark.parametrize("name", ["batch/index.csv", "placement/sites.csv", "placement/fields.csv"])
def test_every_column_of_the_second_release_is_still_written(rerun, name):
    assert set(pd.read_csv(SECOND / name)) <= set(pd.read_csv(rerun / name))


@pytest.mark.parametrize("name", stored(SECOND, "**/summary.json"))
def test_a_map_covers_what_it_did(rerun, name):
    then = record(SECOND / name)
    assert_same_figures(record(rerun / name), then, *then.keys() & {"covered_km2", "covered_fraction"})


def test_a_placement_chooses_what_it_did_and_its_stored_plan_runs(rerun):
    then, now = (record(folder / "placement/placement.json") for folder in (SECOND, rerun))
    assert_same_figures(now, then, "gateways", "new_gateways", "cost", "covered_fraction")
    assert [site["name"] for site in now["sites"]] == [site["name"] for site in then["sites"]]
    restore_second()
    placed = covmap.run("placement/placed.toml").summary
    assert_same_figures(placed, record("placement/summary.json"), "covered_km2", "covered_fraction")


def test_stored_maps_compare_as_they_did(rerun):
    restore_second()
    then = record("comparison/comparison.json")
    for now in (
        covmap.compare(restore_map("before"), restore_map("after")).summary,
        record(rerun / "comparison/comparison.json"),
    ):
        assert_same_figures(now, then, "gained_km2", "lost_km2", "both_km2", "mean_margin_change_db")
        assert [site["state"] for site in now["sites"]] == ["same", "added"]
        for field, was in zip(now["fields"], then["fields"], strict=True):
            assert_same_figures(field, was, "covered_fraction_a", "covered_fraction_b")
        assert any("beyond the radius of A" in warning for warning in now["warnings"])


def test_a_gateway_that_the_planner_switched_off_stays_off_and_is_kept():
    plan = Path(shutil.copytree(SECOND / "planner", "planner"), "plan.toml")
    coverage = covmap.run(plan)
    assert [site["name"] for site in coverage.summary["sites"]] == ["Silo"]
    assert list(coverage.fields.name) == ["Paddock"]
    with sample_farm.planner(plan) as call:
        assert "0016c001ff10d3f6" in json.dumps(call("state"))
        then, now = record(plan.with_name("api-plan.json")), call("plan")
    assert now.pop("format_version") >= then.pop("format_version")
    assert now == then
