"""Soil, battery and capacity formulas against figures from outside covmap."""

import numpy as np
import pytest

from covmap.radio.absorption import absorption_db_m
from covmap.radio.networks import energy, nbiot
from covmap.radio.networks.energy import State
from covmap.radio.networks.system import RadioSystem


@pytest.mark.parametrize(
    ("frequency_mhz", "clay", "moisture", "db_m"),
    [
        (433, 0.2, 0.2, 22.4),
        (868, 0.2, 0.1, 17.0),
        (868, 0.2, 0.2, 30.3),
        (868, 0.2, 0.35, 50.4),
        (868, 0.5, 0.2, 36.1),
    ],
)
def test_absorption_matches_a_separate_calculation_of_mironov(frequency_mhz, clay, moisture, db_m):
    assert absorption_db_m(frequency_mhz, clay, moisture) == pytest.approx(db_m, abs=0.06)


def test_no_soil_amplifies():
    assert absorption_db_m(868, 1.0, 0.0) == 0


def test_battery_life_of_the_board_in_casals_2017():
    """They report 1 year at a message in 5 minutes, and 6 years in the limit."""
    airtime_ms = energy.lora_airtime_s(7, 125, 10) * 1000
    steps = [(168.2, 22.1), (83.8, 13.3), (airtime_ms, 83), (983.3, 27), (12.29, 38.1), (1000 - 12.29, 27.1)]
    steps += [(33, 35), (147.4, 13.2), (268, 21), (38.6, 13.3)]
    message = [State(ms / 1000, ma) for ms, ma in steps]
    assert sum(seconds * ma for seconds, ma in message) == pytest.approx(72.98, abs=0.01)
    assert energy.battery_years(message, 300, 0.045, 2400) == pytest.approx(0.952, abs=0.001)
    assert energy.battery_years(message, 1e12, 0.045, 2400) == pytest.approx(6.09, abs=0.005)


def test_self_discharge_bounds_the_life_of_any_battery():
    assert energy.battery_years([State(1, 1)], 1e12, 0, 1e6, 0.8, 0.02) == pytest.approx(40)


@pytest.mark.parametrize(("factor", "devices"), [(7, 6147), (10, 1023), (12, 255)])
def test_devices_that_eight_channels_bear_at_90_percent(factor, devices):
    loads = energy.channel_load(np.array([devices, devices + 1]), energy.lora_airtime_s(factor, 125, 10), 900, 8)
    fits, too_many = energy.collided_fraction(loads)
    assert fits <= 0.1 < too_many


@pytest.mark.parametrize(("devices", "delivered"), [(50, 0.8788), (100, 0.7695), (200, 0.5904), (500, 0.2630)])
def test_collisions_match_lorasim_without_capture(devices, delivered):
    load = energy.channel_load(devices, 1.318912, 1000, 1)
    assert 1 - energy.collided_fraction(load) == pytest.approx(delivered, abs=0.005)


def test_levels_end_at_their_coupling_losses():
    radio = RadioSystem.from_preset("nbiot-b20", {})  # its antennas and cables add 16.5 dB, and it keeps 10
    losses_db = np.array([134, 134.1, 144, 144.1, 154, 154.1, np.nan]) + 16.5
    assert radio.rate_needed(radio.gateway, losses_db).tolist() == [0, 1, 1, 2, 2, nbiot.NO_LEVEL, nbiot.NO_LEVEL]
