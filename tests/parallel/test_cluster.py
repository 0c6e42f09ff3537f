"""Real `dask scheduler` and `dask worker` processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, hills, plan, refusal, site_at, wait_until, write_dem, write_shapes
from shapely import box

import covmap
from covmap.parallel.threads import thread_count
from covmap.parallel.workers import workers_at


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        listing = folder / "scheduler.json"
        self.dask(
            "scheduler",
            "--port",
            "0",
            "--no-dashboard",
            "--scheduler-file",
            listing,
            "--dashboard-address",
            "127.0.0.1:0",
        )
        wait_until(lambda: listing.exists() and listing.read_text().endswith("}"))
        self.address = json.loads(listing.read_text())["address"]
        self.workers = [self.worker(), self.worker()]

    def dask(self, *arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), "--host", "127.0.0.1"]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def worker(self):
        from distributed import Client

        with Client(self.address) as client:
            count = len(client.nthreads())
            flags = ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = self.dask("worker", self.address, *flags)
            client.wait_for_workers(count + 1, 60)
        return process

    def killing_a_worker_in(self, stage):
        """A progress function, which kills a worker when the stage's third step is done."""

        def progress(name, done, total):
            if name == stage and done == 3 < total:
                victim = self.workers.pop(0)
                victim.kill()
                victim.wait()

        return progress


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


@pytest.fixture
def cluster(shared_cluster):
    while len(shared_cluster.workers) < 2:
        shared_cluster.workers.append(shared_cluster.worker())
    return shared_cluster


def scattered(count):
    return [
        site_at(x, y, name=f"S{i}")
        for i, (x, y) in enumerate(np.random.default_rng(1).uniform(-3000, 3000, (count, 2)))
    ]


def test_a_large_area_equals_the_local_one_though_a_worker_is_killed(cluster):
    the_plan = plan(write_dem("hills.tif", hills), scattered(20), area__radius_km=3.5, area__resolution_m=17)
    local = covmap.run(the_plan)
    remote = covmap.run(the_plan, scheduler=cluster.address, progress=cluster.killing_a_worker_in("Sweeping sites"))
    assert len(cluster.workers) == 1
    assert remote.summary == local.summary
    for name in local.layer_names:
        assert np.array_equal(remote.layer(name), local.layer(name), equal_nan=True)


def test_a_batch_equals_the_local_one_though_a_worker_is_killed(cluster):
    the_plan = plan(write_dem("hills.tif", hills), area__radius_km=2, output__layers="rx_power")
    surveys = pd.DataFrame([*scattered(12), {"name": "off", "lat": 10, "lon": 15}])
    local = covmap.batch(the_plan, surveys, "local")
    killing = cluster.killing_a_worker_in("Mapping surveys")
    remote = covmap.batch(the_plan, surveys, "remote", scheduler=cluster.address, progress=killing)
    assert len(cluster.workers) == 1
    assert list(remote.status) == ["ok"] * 12 + ["failed"]
    pd.testing.assert_frame_equal(remote, local)
    for folder in local.folder[:12]:
        assert Path("remote", folder, "rx_power.tif").read_bytes() == Path("local", folder, "rx_power.tif").read_bytes()


def test_placement_equals_the_local_one(cluster):
    fields = write_shapes("f.gpkg", {"a": box(-2000, 0, -1500, 400), "b": box(1800, -900, 2300, -500)})
    keys = {
        "terrain.dem": write_dem("hills.tif", hills),
        "area.fields": fields,
        "area.radius_km": 3,
        "place.proposals": 50,
    }
    the_plan = covmap.load_plan({}, keys)
    assert covmap.place(the_plan, scheduler=cluster.address).summary == covmap.place(the_plan).summary


def test_a_task_keeps_to_its_workers_one_thread(cluster):
    with workers_at(cluster.address) as workers:
        assert [threads for _, threads in workers.map_apart(thread_count, [()] * 4)] == [1] * 4


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        message = refusal(cli("run", "--site=49,16", "--dem=flat", "--scheduler", address))
    assert message == f"Error: No Dask scheduler answered at {address} within 5 s. Start one with: dask scheduler\n"


def test_the_local_path_needs_no_dask():
    Path("distributed.py").write_text("raise ModuleNotFoundError(name='distributed')")
    Path("dask.py").write_text("raise ModuleNotFoundError(name='dask')")
    arguments = ["run", "--site=49,16", "--dem=flat", "--set=area.radius_km=1", "--set=output.layers=los"]
    hidden = {"PYTHONPATH": os.fspath(Path.cwd())}
    assert cli(*arguments, env=hidden).returncode == 0
    assert "[dask]" in refusal(cli(*arguments, "--scheduler=tcp://127.0.0.1:1", env=hidden))
