import json
import os
import shutil
import signal
import subprocess
import sys
import unicodedata
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd
import pytest
import rasterio
from conftest import missing
from helpers import cli, hills, site_at, wait_until, write_dem, write_shapes
from hypothesis import given
from hypothesis import strategies as st
from shapely import box

import covmap
from covmap.jobs.batch import folder_names
from covmap.parallel.workers import Workers

PLAN = '[terrain]\ndem = "dem"\n[area]\nradius_km = 3\n[output]\ndir = "out"\nlayers = ["rx_power", "margin"]\n'


@pytest.fixture(autouse=True)
def plan_file():
    Path("dem").mkdir()
    write_dem("dem/hills.tif", hills)
    Path("plan.toml").write_text(PLAN)


def table(*rows):
    pd.DataFrame(rows).to_csv("surveys.csv", index=False)
    return "surveys.csv"


def farms(count):
    return table(*(site_at(40 * i, survey=f"farm{i}") for i in range(count)))


def made_at(out="out"):
    return {path.parent.name: path.stat().st_mtime_ns for path in Path(out).glob("*/summary.json")}


def assert_whole(folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert {name: (folder / name).stat().st_size for name in summary["files"]} == summary["file_bytes"]
    with rasterio.open(folder / "margin.tif") as raster:
        assert np.count_nonzero(raster.read(1) >= 0) * 0.0009 == pytest.approx(summary["covered_km2"], rel=0.002)


def test_columns_override_the_plan_and_a_bad_survey_fails_alone(open_page, tmp_path):
    write_shapes("field.gpkg", {"f": box(0, 0, 200, 200)})
    odd = "../<b>{{1+1}} #?%"
    surveys = table(
        site_at(survey="north", name="A", height_m=20, fields="field.gpkg"),
        site_at(900, survey="north", name="B", height_m=12),
        site_at(survey=odd, name="A", height_m=20, preset="nbiot-b8", model="lee", **{"device.height_m": "1,5"}),
        {"survey": "typo", "lat": "fifty", "lon": 15},
        {"survey": "far", "lat": 10, "lon": 15},
        site_at(survey="torn", sf=7),
        site_at(90, survey="torn", sf=9),
    )
    result = cli("batch", "plan.toml", surveys)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    index = pd.read_csv("out/index.csv").set_index("survey")
    assert list(index.status) == ["ok", "ok", "failed", "failed", "failed"]
    assert ("row 5" in index.error["typo"], "N10E015" in index.error["far"], "two values" in index.error["torn"]) == (
        True,
    ) * 3
    assert (index.sites["north"], index.covered_fraction["north"]) == (2, 1)
    changes = {"radio.preset": "nbiot-b8", "model.name": "lee", "device.height_m": 1.5, "sites": [site_at(height_m=20)]}
    assert index.covered_km2[odd] == covmap.run(covmap.load_plan("plan.toml", changes)).summary["covered_km2"]

    page = open_page(tmp_path / "out" / "index.html")
    assert odd in page.locator("strong").all_text_contents()
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 100)") == [True, True]
    assert "N10E015" in page.text_content("table")


@pytest.mark.usefixtures("one_worker")
def test_running_again_does_only_what_is_missing_or_changed():
    write_shapes("field.gpkg", {"f": box(0, 0, 200, 200)})
    rows = [site_at(survey=name) for name in ("same", "moved", "lost", "cut")] + [
        site_at(survey="sown", fields="field.gpkg")
    ]
    covmap.batch("plan.toml", table(*rows))
    before = made_at()
    rows[1] = site_at(60, survey="moved")
    Path("out/lost/margin.tif").unlink()
    os.truncate("out/cut/rx_power.tif", 1000)
    write_shapes("field.gpkg", {"f": box(0, 0, 300, 200)})
    with rasterio.open(shutil.copy("dem/hills.tif", "dem/elsewhere.tif"), "r+") as far_tile:
        far_tile.transform = rasterio.Affine(30, 0, 600_000, 0, -30, 5_400_000)
    covmap.batch("plan.toml", table(*rows))
    assert {name for name, at in made_at().items() if at != before[name]} == {"moved", "lost", "cut", "sown"}
    write_dem("dem/hills.tif", lambda x, y: hills(y, x))
    covmap.batch("plan.toml", table(rows[0]))
    assert made_at()["same"] != before["same"]


def test_after_kill_9_nothing_half_written_passes_and_the_rest_is_done():
    command = [sys.executable, "-m", "covmap", "batch", "plan.toml", farms(16), "--set=area.radius_km=4.5"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as process:
        wait_until(lambda: len(made_at()) >= 2 and list(Path("out").glob("*/.covmap-unfinished-*/new/rx_power.tif")))
        os.killpg(process.pid, signal.SIGKILL)
    finished = made_at()
    assert len(finished) < 16
    for name in finished:
        assert_whole(Path("out", name))
    assert set(pd.read_csv("out/index.csv").query("status == 'ok'").survey) <= set(finished)
    assert subprocess.run(command, capture_output=True).returncode == 0
    assert (len(made_at()), made_at().items() >= finished.items()) == (16, True)
    assert not list(Path("out").glob("**/.covmap-unfinished-*"))


def test_workers_do_not_outlive_a_killed_batch():
    command = [sys.executable, "-m", "covmap", "batch", "plan.toml", farms(60)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        wait_until(made_at)
        process.kill()
        process.communicate(timeout=30)  # ends only when every worker has let go of the pipe
    assert len(made_at()) < 60


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if (
        not shutil.which("mount")
        or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=700k", "tmpfs", disk]).returncode
    ):
        missing("a small disk cannot be mounted here")
    yield disk
    subprocess.run(["umount", "-l", disk], check=True)


def test_a_full_disk_fails_surveys_but_fakes_none(small_disk):
    arguments = ["batch", "plan.toml", farms(6), "--out", small_disk]
    result = cli(*arguments)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert "No space left" in result.stderr
    finished = made_at(small_disk)
    assert 0 < len(finished) < 6
    assert {path.parent.name for path in small_disk.glob("**/*.tif")} == set(finished)
    subprocess.run(["mount", "-o", "remount,size=20m", small_disk], check=True)
    assert cli(*arguments).returncode == 0
    assert made_at(small_disk).items() > finished.items()
    for name in made_at(small_disk):
        assert_whole(small_disk / name)


def test_a_crash_takes_down_one_task():
    outcomes = dict(Workers().map_apart(eval, [("1",), ("__import__('os').abort()",), ("3",), ("1 / 0",), ("5",)]))
    assert [outcomes[i] for i in (0, 2, 4)] == [1, 3, 5]
    assert (type(outcomes[1]), type(outcomes[3])) == (ChildProcessError, ZeroDivisionError)


AWKWARD = [
    "..",
    ".",
    "a/b",
    "a\\b",
    "a_b",
    "C:x",
    "CON",
    "nul.txt",
    "North",
    "north",
    "north.",
    "é",
    "e\u0301",
    "index.csv",
    "ß",
    "SS",
]


@given(st.lists(st.sampled_from(AWKWARD) | st.text(min_size=1, max_size=300), unique=True))
def test_folders_are_safe_and_distinct_on_every_system(names):
    folders = folder_names(names)
    assert len({unicodedata.normalize("NFD", folder).casefold() for folder in folders}) == len(names)
    for folder in folders:
        assert PureWindowsPath(folder).parts == (folder,)
        assert not set(folder) & set('<>:"/\\|?*\0\n')
        assert folder == folder.strip(" .") and len(folder.encode()) < 255
        assert folder.split(".")[0].upper() not in ("CON", "NUL") and folder != "index.csv"


def test_plain_names_stay_and_rows_stand_alone_without_a_survey_column():
    assert folder_names(["North field", "0172", "Černá"]) == ["North field", "0172", "Černá"]
    index = covmap.batch("plan.toml", pd.DataFrame([site_at(name="Silo"), site_at(90, name="Silo")]))
    assert list(index.survey) == ["Silo", "Silo (row 2)"]
    assert list(index.status) == ["ok", "ok"]


def test_a_misspelt_plan_key_stops_the_batch_before_it_starts():
    with pytest.raises(covmap.InputError, match=r"Did you mean 'model\.name'"):
        covmap.batch("plan.toml", table(site_at(**{"model.nmae": "lee"})))


@pytest.mark.usefixtures("one_worker")
def test_a_row_with_a_stray_comma_fails_its_own_survey():
    rows = ["name,survey,lat,lon", "Silo,North,49.65,15", "Barn, east,North,49.66,15", "Silo,South,49.65,15"]
    Path("surveys.csv").write_text("\n".join(rows))
    index = covmap.batch("plan.toml", "surveys.csv")
    assert list(index.status) == ["failed", "ok"]
    assert "row 3: 5 cells under 4 headings" in index.error[0]


def test_each_farm_is_placed_with_its_own_hub_land_and_budget(monkeypatch):
    monkeypatch.setattr(Workers, "map_apart", lambda _, task, items: enumerate(task(*item) for item in items))
    write_shapes("two.gpkg", {"west": box(-2700, 0, -2500, 200), "east": box(2500, 0, 2700, 200)})
    write_shapes("west.gpkg", {"land": box(-3000, -300, -2300, 500)})
    pd.DataFrame([site_at(-2600, 100), site_at(2600, 100)]).to_csv("poles.csv", index=False)
    keys = {
        "terrain": {"dem": "flat"},
        "area": {"radius_km": 1, "fields": "two.gpkg", "resolution_m": 90},
        "traffic": {},
    }
    keys |= {
        "place": {"costs": [3000], "heights_m": [10], "target": 1, "candidates": "poles.csv"},
        "output": {"layers": "margin"},
    }
    hub = {f"hub_{key}": value for key, value in site_at(-2300, height_m=9).items()}

    def placed(budget):
        rows = (
            {"survey": "new", "customer": "007", **hub},
            {"survey": "poor", "budget": budget},
            {"survey": "leased", "allowed": "west.gpkg"},
            site_at(2600, survey="begun", name="Silo"),
        )
        return covmap.batch(keys, table(*rows), "out", place=True).set_index("survey")

    index = placed("4000")
    assert index[["masts", "new_masts", "cost", "fields_left_out"]].values.tolist() == [
        [2, 2, 6000, 0], [1, 1, 3000, 1], [1, 1, 3000, 1], [2, 1, 3000, 0],
    ]  # fmt: skip
    assert (index.battery_years > 1).all() and "target" in index.warnings["leased"]
    assert all(
        words in Path("out/new/proposal.html").read_text("utf-8") for words in ("For 007.", "9 m above the ground")
    )
    before = made_at()
    assert placed("6000").cost["poor"] == 6000
    assert [name for name, time in made_at().items() if time != before[name]] == ["poor"]
    assert "3.000" in placed("3.000").error["poor"]
