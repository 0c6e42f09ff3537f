import json
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from simulated_network import NOISE_DBM, Network, day, farm
from typer.testing import CliRunner

import covmap
from covmap.cli.main import app


def unsteady(gateways, seed, **options):
    """With all that must raise no alarm: ADR, rejoins, the season, each path's own drift, and a gap in the export."""
    network = farm(gateways, 10, seed, **{"days": 64, "a_day": 12, "rejoins": [(18, 0), (31, 3), (44, 5)]} | options)
    chance, angle = np.random.default_rng(seed), network.time[:, None, None] / 14
    network.loss_db += 2.5 * np.sin(angle) + chance.uniform(0, 2.5, (10, 1)) * np.sin(
        angle + chance.uniform(0, 6, (10, 1))
    )
    network.is_exported &= ~network.between(22, 25.4)
    return network


def findings(network, plan=None):
    found = covmap.health(plan or {}, network.write("log.json")).findings
    return {(row.kind, row.subject): row for row in found.itertuples()}


def days_from(row, number):
    return (row.since.date() - day(number)).days


@pytest.mark.parametrize("server", ["chirpstack", "things-stack"])
@pytest.mark.parametrize("gateways", [1, 2, 3])
def test_no_false_alarm(gateways, server):
    assert not findings(unsteady(gateways, seed=gateways, server=server))


@pytest.mark.parametrize(("gateways", "server"), [(1, "things-stack"), (2, "chirpstack")])
def test_a_wet_cable_a_sensor_in_maize_and_a_dead_one(gateways, server):
    network = unsteady(gateways, 4, server=server)
    network.loss_db[network.between(36), :, 0] += 9
    network.loss_db[:, 5] += 26 * network.ramp(30, 58)[:, None]
    network.sends[network.between(50), 2] = False
    found = findings(network)
    cable, maize, dead = (
        found.pop(key)
        for key in [("gateway_weaker", "gw-0"), ("sensor_weaker", "probe-5"), ("sensor_silent", "probe-2")]
    )
    assert found.keys() <= {("sensor_losing", "probe-5")}
    assert (days_from(cable, 36), cable.change_db) == (0, pytest.approx(-9, abs=2))
    assert ("No other gateway" in cable.text) == (gateways == 1)
    assert abs(days_from(maize, 30)) <= 10 and maize.change_db < -(26 - 14 - 3)  # less ADR's part and the drift
    assert days_from(dead, 50) == -1
    assert all(pd.isna(each.until) for each in (cable, maize, dead))


def test_an_outage_noise_a_repair_and_lost_packets():
    network = unsteady(3, 5)
    network.listens[network.between(10.5, 13.5), 0] = False
    network.noise_dbm[network.between(50), 1] += 7
    network.loss_db[network.between(30, 42), :, 2] += 10
    network.collides[network.between(40), 1] = 0.6
    found = findings(network)
    assert {key: days_from(row, 0) for key, row in found.items()} == {
        ("gateway_down", "gw-0"): 10,
        ("gateway_noisy", "gw-1"): 50,
        ("gateway_weaker", "gw-2"): 30,
        ("sensor_losing", "probe-1"): pytest.approx(40, abs=1),
    }
    assert found["gateway_noisy", "gw-1"].change_db == pytest.approx(7, abs=1)
    assert found["gateway_weaker", "gw-2"].until.date() == day(41)


def test_sensors_are_not_blamed_for_their_only_gateway():
    network = Network(np.array([[-100, -150]] * 3 + [[-150, -100]] * 3), days=12, adr=False)
    network.listens[network.between(8.5), 1] = False
    found = findings(network)
    assert covmap.health({}, "log.json").gateways.uptime.tolist() == [1, pytest.approx(8.5 / 12, abs=0.01)]
    assert list(found) == [("gateway_down", "gw-1")]
    assert "'probe-3', 'probe-4', 'probe-5'" in found["gateway_down", "gw-1"].text


NAME = "<b>{{ 1+1 }}"
PLAN = f"""
sites = [{{ name = "{NAME}", lat = 52.0, lon = 5.0, height_m = 20, ids = ["gw-0"] }}]
terrain.dem = "flat"
log.devices = "sensors.csv"
device_types.tank = {{ battery_mah = 9000, gain_dbi = 5 }}
traffic.interval_min = 120
"""


@pytest.fixture
def small_farm():
    """From Saturday 1 March. The first sensor loses every fourth packet, and the second stops after five days."""
    Path("plan.toml").write_text(PLAN)
    Path("sensors.csv").write_text(
        "name,dev_eui,lat,lon,device_type\n=Trough,0000000000000001,52.02,5,\nTank,0000000000000002,52,5.05,tank\n"
    )
    network = Network(np.array([[-100.0], [-120.0]]), days=16, a_day=12, adr=False, fading_db=0)
    network.collides[:] = 0
    network.collides[1::4, 0] = 1
    network.sends[network.between(5), 1] = False
    return network


def test_each_sensors_weeks_and_each_gateway(small_farm):
    checked = covmap.health("plan.toml", small_farm.write("log.json"))
    weeks = checked.sensors.set_index(["sensor", "week"])
    trough, tank = weeks.loc["=Trough", "2025-03-10"], weeks.loc["Tank", "2025-03-03"]
    assert (trough.received, trough.lost, trough.delivery, trough.spreading_factor) == (63, 21, 0.75, 9)
    assert weeks.loc["Tank", "2025-03-10"].last_heard.date() == day(4)
    predicted = covmap.predict("plan.toml", "sensors.csv")
    assert [trough.predicted_dbm, tank.predicted_dbm] == pytest.approx(predicted.rx_power_dbm, abs=0.1)
    assert tank.above_prediction_db == pytest.approx(-120 - tank.predicted_dbm, abs=0.5)
    at_sf9 = covmap.load_plan("plan.toml", {"radio.spreading_factor": 9, "traffic.adr": False, "model.offset_db": -40})
    assert [trough.battery_years, tank.battery_years] == pytest.approx(
        covmap.predict(at_sf9, "sensors.csv").battery_years
    )
    (gateway,) = checked.gateways.itertuples()
    assert (gateway.gateway, gateway.uptime, gateway.noise_floor_dbm) == (NAME, 1, pytest.approx(NOISE_DBM, abs=0.5))
    assert checked.findings[["subject", "lat", "lon"]].values.tolist() == [["Tank", 52, 5.05]]


def test_the_command_takes_files_in_any_order_and_writes_three(small_farm):
    lines = [json.dumps(message) + "\n" for message in small_farm.messages()]
    whole = covmap.health("plan.toml", small_farm.write("log.json")).summary
    random.Random(0).shuffle(lines)
    Path("a.json").write_text("".join(lines[:150]))
    Path("b.json").write_text("".join(lines[100:]))
    done = CliRunner().invoke(app, ["health", "plan.toml", "a.json", "b.json", "--json", "--out", "out"])
    printed, stored = json.loads(done.stdout), json.loads(Path("out/health.json").read_text())
    assert all(printed[key] == stored[key] == whole[key] for key in ("findings", "sensors", "gateways"))
    assert (stored["format_version"], stored["findings"][0]["since"]) == (1, "2025-03-05")
    assert pd.read_csv("out/health.csv").sensor.tolist() == ["'=Trough"] * 3 + ["Tank"] * 3
    page = Path("out/health.html").read_text("utf-8")
    assert 'id="map"' in page and "&lt;b&gt;{{ 1+1 }}" in page and "<b>" not in page and "http" not in page
    assert (
        "'Tank' has not been heard" in CliRunner().invoke(app, ["health", "plan.toml", "a.json", "--out", "out"]).stdout
    )


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ({"device": ["a", "b"]}, "on which day"),
        ({"device": ["a", "b"], "time": ["10:00:00", "10:05:00"]}, "on which day"),
        ({"time": ["2025-01-01", "2025-01-02"]}, "which sensor"),
    ],
)
def test_a_log_that_is_no_history_is_refused(log, cause):
    with pytest.raises(covmap.InputError, match=cause):
        covmap.health({}, pd.DataFrame(log | {"rssi": -90}))


def test_real_histories(data):
    vineyard = covmap.health({}, data / "measurements/vineyard/combined_hourly_data.csv")
    assert (vineyard.sensors.sensor.nunique(), len(vineyard.findings)) == (8, 0)
    mountain = covmap.health({}, data / "measurements/saint-eynard")
    assert sorted({(row.kind, row.subject[:8]) for row in mountain.findings.itertuples()}) == [
        ("gateway_down", "b3032f39"),
        ("sensor_losing", "WYRES_32"),
        ("sensor_silent", "WYRES_33"),
    ]


def until(is_done):
    deadline = time.monotonic() + 60
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(not shutil.which("mosquitto_sub") and not os.environ.get("CI"), reason="needs mosquitto")
def test_a_history_is_recorded_as_the_manual_says(small_farm):
    manual = (Path(__file__).parents[2] / "docs/how-to/health.md").read_text("utf-8")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    recording = re.search("^mosquitto_sub .*", manual, re.MULTILINE)[0].replace(
        "localhost -p 1883", f"127.0.0.1 -p {port}"
    )
    assert port in recording
    Path("history").mkdir()
    Path("broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type all\n")
    lines, told = [json.dumps(message) + "\n" for message in small_farm.messages()], Path("broker.log")
    program, started = shutil.which("mosquitto") or "/usr/sbin/mosquitto", []
    try:
        with told.open("w") as file:
            started.append(subprocess.Popen([program, "-c", "broker.conf"], stderr=file))
        until(lambda: "running" in told.read_text())
        started.append(subprocess.Popen(f"exec {recording}", shell=True))
        until(lambda: "SUBACK" in told.read_text())
        publish = ["mosquitto_pub", "-h", "127.0.0.1", "-p", port, "-l", "-t", "application/1/device/2/event/up"]
        subprocess.run(publish, input="".join(lines), text=True, check=True)
        until(lambda: Path("history/uplinks.json").read_text().count("\n") == len(lines))
    finally:
        for process in reversed(started):
            process.send_signal(signal.SIGTERM)
            process.wait()
    checked = covmap.health("plan.toml", "history")
    assert (checked.summary["packets"], checked.findings.kind.tolist()) == (len(lines), ["sensor_silent"])
