"""Surveys simulated from a known model, logged as real receivers log them, must give that model back."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import GEOD

import covmap
from covmap.jobs.calibration.screening import plateau_in

BARN = {"name": "Barn", "lat": 49.45, "lon": 16.41, "height_m": 12}
SILO = {"name": "Silo", "lat": 49.46, "lon": 16.42, "height_m": 12}
NOISE_DBM = -117.0


def farm(*sites, **sections):
    return {"sites": list(sites or [BARN]), "terrain": {"dem": "flat"}, **sections}


def drive(truth, count, farthest_m, sigma_db=4.0, seed=0):
    """Places around the barn, each with its path loss and uplink power."""
    random = np.random.default_rng(seed)
    distances_m = np.exp(random.uniform(np.log(300), np.log(farthest_m), count))
    lon, lat, _ = GEOD.fwd([BARN["lon"]] * count, [BARN["lat"]] * count, random.uniform(0, 360, count), distances_m)
    where = pd.DataFrame({"lat": lat, "lon": lon})
    found, shadow_db = covmap.predict(truth, where), random.normal(0, sigma_db, count)
    return where, found.path_loss_db + shadow_db, found.rx_power_dbm - shadow_db


def as_logged(where, signal_dbm, kind="channel"):
    channel_dbm = 10 * np.log10(10 ** (signal_dbm / 10) + 10 ** (NOISE_DBM / 10))
    rssi_dbm = signal_dbm if kind == "signal" else channel_dbm
    log = where.assign(rssi=rssi_dbm.round(), snr=np.minimum(signal_dbm - NOISE_DBM, 10).round(1))
    return log[signal_dbm > -139.5]


def error_db(calibration, truth, distance_m):
    """Of the calibrated plan, in the mean on a ring around the barn."""
    lon, lat, _ = GEOD.fwd([BARN["lon"]] * 12, [BARN["lat"]] * 12, np.arange(12) * 30.0, [distance_m] * 12)
    ring = pd.DataFrame({"lat": lat, "lon": lon})
    return (covmap.predict(calibration.plan, ring).path_loss_db - covmap.predict(truth, ring).path_loss_db).mean()


@pytest.mark.parametrize("kind", ["signal", "channel"])
def test_either_kind_of_rssi_gives_the_true_edge(kind):
    truth = farm(model={"offset_db": 8})
    where, _, signal_dbm = drive(truth, 500, 9000)
    calibration = covmap.calibrate(farm(), as_logged(where, signal_dbm, kind))
    assert calibration.summary["readings"]["rssi"] == {"Barn": kind}
    assert error_db(calibration, truth, 5000) == pytest.approx(0, abs=1.2)  # 8% of the range


@pytest.mark.parametrize("columns", [["RSRP"], ["RSSI"], ["RSRP", "RSSI"]])
def test_a_modem_is_read_through_the_downlinks_budget(columns):
    truth = farm(radio={"preset": "nbiot-b20"}, device={"gain_dbi": 0, "loss_db": 0})
    where, loss_db, _ = drive(truth, 120, 8000, 2.0)
    carrier_dbm = 35 + 18 - 3 - loss_db  # the preset's base station: power, gain and cable
    log = where.assign(RSRP=carrier_dbm - 10.8, RSSI=carrier_dbm, tx_power=23)
    calibration = covmap.calibrate(truth, log[["lat", "lon", "tx_power", *columns]])
    assert calibration.summary["readings"]["direction"] == "downlink"
    assert calibration.summary["budget_cut_off_db"] == 50 + 129
    assert error_db(calibration, truth, 3000) == pytest.approx(0, abs=0.7)


def test_a_stuck_gateway_is_named_and_spoils_nothing():
    truth = farm(model={"offset_db": 8})
    where, _, signal_dbm = drive(truth, 150, 4000)
    relayed = where.assign(site="Silo", rssi=np.random.default_rng(0).normal(-78, 1.5, 150).round(), snr=9)
    calibration = covmap.calibrate(
        farm(BARN, SILO), pd.concat([as_logged(where, signal_dbm).assign(site="Barn"), relayed])
    )
    assert calibration.summary["readings"]["constant_levels"] == ["Silo"]
    assert any("'Silo' stays the same at any distance" in each for each in calibration.summary["warnings"])
    assert error_db(calibration, truth, 1000) == pytest.approx(0, abs=1.5)
    alone = covmap.calibrate(farm(SILO), relayed).summary
    assert not alone["supported"]
    assert "stays the same at any distance" in alone["verdict"]


def levels(seed, count=200, sigma_db=6.0, nearest_m=300, farthest_m=8000):
    random = np.random.default_rng(seed)
    distances_m = np.exp(random.uniform(np.log(nearest_m), np.log(farthest_m), count))
    return -100 - 35 * np.log10(distances_m / 1000) + random.normal(0, sigma_db, count), distances_m, random


def plateau(level_dbm, distances_m):
    heard = level_dbm > -139.5
    return plateau_in(level_dbm[heard], distances_m[heard], np.full(heard.sum(), -139.5))


@pytest.mark.parametrize(
    "survey", [{}, {"count": 12}, {"count": 40, "sigma_db": 10}, {"nearest_m": 10_000, "farthest_m": 40_000}]
)
def test_sound_surveys_have_no_plateau(survey):
    assert not any(plateau(*levels(seed, **survey)[:2]) for seed in range(100))


@pytest.mark.parametrize("seed", range(5))
def test_relayed_packets_among_direct_ones_and_a_floor_are_found(seed):
    level_dbm, distances_m, random = levels(seed, farthest_m=5000)
    relayed = (distances_m > 1000) & (random.random(200) < 0.6)
    found = plateau(np.where(relayed, random.normal(-85, 1, 200), level_dbm), distances_m)
    assert found.kind == "some"
    assert found.spots[relayed].mean() > 0.97
    found = plateau(np.maximum(level_dbm, -105), distances_m)
    assert (found.kind, found.level_dbm) == ("floor", -105)


@pytest.mark.parametrize("count", [14, 6])
def test_a_farms_fixed_sensors_calibrate_it(count):
    truth = farm(model={"offset_db": 9}, device={"height_m": 1})
    where, _, signal_dbm = drive(truth, count, 3000, 3.0)
    names = [f"probe {i}" for i in range(count)]
    where.assign(name=names, height_m=1).to_csv("devices.csv", index=False)
    fading_db = np.random.default_rng(1).normal(0, 2, 40 * count)
    log = as_logged(pd.DataFrame({"device": names * 40}), np.tile(signal_dbm, 40) + fading_db)
    calibration = covmap.calibrate(farm(device={"height_m": 1}, log={"devices": str(Path("devices.csv"))}), log)
    assert calibration.summary["readings"]["fixed_devices"] == calibration.summary["spots"] == count
    assert error_db(calibration, truth, 1500) == pytest.approx(0, abs=2 if count > 10 else 4)


def test_buried_sensors_are_buried_in_the_fit_and_a_tracker_is_not():
    buried = farm(device={"depth_m": 0.2})
    where, _, signal_dbm = drive(buried, 16, 900, 0.5)
    where.assign(name=range(16)).to_csv("devices.csv", index=False)
    probes = pd.DataFrame({"device": range(16), "signal_rssi": signal_dbm})
    route, _, carried_dbm = drive(farm(), 40, 3000, 0.5)
    for keys, log in (({"devices": "devices.csv"}, probes), ({}, as_logged(route, carried_dbm))):
        calibration = covmap.calibrate(buried | {"log": keys}, log)
        assert calibration.plan.device.depth_m == 0.2
        assert error_db(calibration, buried, 600) == pytest.approx(0, abs=1)
