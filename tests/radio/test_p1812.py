"""The method of ITU-R P.1812 against ITU's validation logs and the reference implementation's losses."""

import math

import numpy as np
import pandas as pd
import pytest

from covmap.errors import InputError
from covmap.radio.models.p1812 import series
from covmap.radio.models.p1812.loss import basic_loss_db, level_loss_db
from covmap.radio.models.p1812.profiles import Profiles, summarise, with_zones
from covmap.radio.models.p1812.terms import settings_of


def summary_of(along_m, ground_m, clutter_m, gateway_m, device_m, settings):
    profiles = Profiles(np.array([0, len(along_m)], np.int64), *np.array([along_m, ground_m, ground_m + clutter_m]))
    return summarise(profiles, np.array([gateway_m]), np.array([device_m]), 0.0, settings)


def read_log(path):
    rows = [line.split(",") for line in path.read_text().splitlines()[1:]]
    return {row[0].strip(): float(row[3]) for row in rows if len(row) > 3 and row[3]}


def read_profile(path):
    lines = path.read_text("latin-1").split("{Begin of Profile}")[1].split("{End of Profile}")[0].splitlines()[2:]
    return np.array([[float(value or 0) for value in line.split(",")[:5]] for line in lines]).T


def test_the_final_loss_of_every_itu_log(data):
    folder = data / "reference" / "p1812"
    logs = sorted((folder / "validation_results").glob("*_log.csv"))
    assert len(logs) == 63
    for file in logs:
        log = read_log(file)
        km, ground_m, _, clutter_m, zones = read_profile(
            folder / "validation_profiles" / f"{file.name.rsplit('_', 2)[0]}.csv"
        )
        polarisation = "vertical" if log["pol"] == 2 else "horizontal"
        settings = settings_of(
            log["f (GHz)"] * 1000, log["phi (deg)"], log["N0"], log["DN"], polarisation, log["p (%)"]
        )
        path = summary_of(km * 1000, ground_m, clutter_m, log["htg (m)"], log["hrg (m)"], settings)
        path = with_zones(path, km * 1000, zones, np.array([log["hts (m)"], log["hrs (m)"]]))
        assert basic_loss_db(path, settings)[0] == pytest.approx(log["Lb (dB)"], abs=0.01), file.name


@pytest.mark.parametrize("percent", [50, 10])
def test_the_lpwan_cases(data, percent):
    cases = pd.read_csv(data / "reference/itm/lpwan_cases.csv")
    cases = cases.merge(pd.read_csv(data / "reference/p1812/lpwan_cases_p1812.csv"), on="id")
    assert len(cases) == 242
    for case in cases.itertuples():
        ground_m = np.array(case.profile_m.split(), float)
        settings = settings_of(case.f_mhz, (case.tx_lat + case.rx_lat) / 2, time_percent=percent)
        path = summary_of(np.arange(len(ground_m)) * case.spacing_m, ground_m, 0, case.h_tx_m, case.h_rx_m, settings)
        assert basic_loss_db(path, settings)[0] == pytest.approx(getattr(case, f"lb_p{percent}_db"), abs=0.01), case.id


def test_elementary_functions_match_the_library():
    for x in np.geomspace(1e-12, 1e12, 201):
        assert series.ln(x) == pytest.approx(math.log(x), abs=3e-6)
        assert series.exp(math.log(x)) == pytest.approx(x, rel=3e-6)
        assert series.arctan(-x) == pytest.approx(math.atan(-x), abs=3e-8)


def test_locations_spread_by_the_recommendations_sigma():
    sigma_db = (0.52 + 0.024 * 0.868) * 100**0.28
    heights_m = np.array([2.0, 13.0, 18.0])  # in the clutter, half way out of its reach, and clear of it
    median_db, high_db, low_db = (level_loss_db(20e3, 868, 15, heights_m, location_percent=p) for p in (50, 90, 10))
    assert high_db - median_db == pytest.approx(1.2816 * sigma_db * np.array([1, 0.5, 0]), abs=0.01)
    assert median_db - low_db == pytest.approx(high_db - median_db, abs=0.01)


def test_more_than_half_of_the_time_is_refused():
    with pytest.raises(InputError, match=r"time_percent is 90.*1 to 50%"):
        level_loss_db(1000, 868, 15, 2, time_percent=90)


def test_level_loss_broadcasts_like_a_formula():
    distances_m, masts_m = np.array([0, 3, 100, 5000, 1e10, np.nan], np.float32), np.array([[5], [30]], np.float32)
    losses_db = level_loss_db(distances_m, 868, masts_m, 2.0, "")
    assert (losses_db.shape, losses_db.dtype) == ((2, 6), np.float32)
    assert (np.diff(losses_db[:, :5]) > 0).all() and np.isnan(losses_db[:, 5]).all()
    assert level_loss_db(5000, 868, 30, 2, "") == pytest.approx(losses_db[1, 3])


@pytest.mark.parametrize("clutter_m", [0, 8, 15])
@pytest.mark.parametrize("frequency_mhz", [433, 868, 2400])
def test_over_level_ground_a_lower_device_never_gains(clutter_m, frequency_mhz):
    distances_m, devices_m = np.geomspace(150, 60e3, 25)[:, None, None], np.geomspace(0.1, 10, 20)
    losses_db = level_loss_db(distances_m, frequency_mhz, np.array([[3], [15], [60]]), devices_m, clutter_m=clutter_m)
    assert np.diff(losses_db).max() < 0.01


def test_a_mast_below_the_clutter_pays_for_it():
    low_db, high_db = level_loss_db(3000, 868, np.array([5, 12]), 2)
    bare_low_db, bare_high_db = level_loss_db(3000, 868, np.array([5, 12]), 2, clutter_m=0)
    assert low_db - high_db > bare_low_db - bare_high_db + 5
