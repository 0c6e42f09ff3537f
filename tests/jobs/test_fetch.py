"""`covmap fetch`, and maps from downloaded tiles."""

import numpy as np
import pytest
from helpers import REPOSITORY, cli, plan

import covmap
from covmap.jobs.inputs import fetch

CORNER = [{"name": "A", "lat": 40.99, "lon": 44.01}]


@pytest.mark.parametrize("has_lists", [True, False])
def test_after_fetch_the_plan_runs_with_the_server_gone(provider, has_lists):
    provider.sea, provider.only_90m, provider.has_lists = {(43, 41)}, {(44, 41)}, has_lists
    the_plan = plan("auto", CORNER, area__radius_km=4, area__resolution_m=100, clutter__landcover="auto")
    assert sorted(path.name for path in fetch(the_plan)) == [
        "Copernicus_DSM_COG_10_N40_00_E043_00_DEM.tif",
        "Copernicus_DSM_COG_10_N40_00_E044_00_DEM.tif",
        "Copernicus_DSM_COG_30_N41_00_E044_00_DEM.tif",
        "ESA_WorldCover_10m_2021_v200_N39E042_Map.tif",
    ]
    provider.stop()
    assert covmap.run(the_plan).summary["mapped_km2"] == pytest.approx(np.pi * 4**2, rel=0.02)


def test_a_plan_without_auto_asks_for_nothing(provider):
    assert fetch(plan("flat")) == []
    assert provider.requests == []


def test_the_command_lists_the_tiles_or_fails_with_status_1(provider):
    konya = REPOSITORY / "configs" / "konya-lora.toml"
    provider.fail(".tif", 500)
    failed = cli("fetch", konya, "--set", "download.retries=0")
    assert failed.returncode == 1
    assert "Traceback" not in failed.stderr
    assert "HTTP 500" in failed.stderr
    provider.mend()
    assert cli("fetch", konya).stdout.splitlines() == sorted(map(str, provider.cache.rglob("*.tif"))) != []


@pytest.mark.parametrize("job", [fetch, covmap.run])
def test_with_no_network_every_tile_of_the_disc_is_named(provider, job):
    provider.stop()
    with pytest.raises(OSError, match="N40E043, N41E043, N40E044, N41E044"):
        job(plan("auto", CORNER, area__radius_km=4))
