"""Rates as network servers choose them, noise floors, downlinks, and NB-IoT's levels."""

import numpy as np
import pandas as pd
import pytest
from helpers import lon_lat_at, plan, predict_at, site_at, value_at

import covmap

TO = lon_lat_at(990)[::-1]


def link_at_loss(loss_db, **changes):
    """The device's cable makes up the rest, in both directions."""
    changes = {"traffic": {}, **changes}
    path_db = covmap.link(plan(**changes), "A", TO).summary["path_loss_db"]
    return covmap.link(plan(device__loss_db=0.5 + loss_db - path_db, **changes), "A", TO).summary


def settled_factor(best_snr_db, margin_db, step_db):
    """A server's own steps from SF12, repeated until it orders no more."""
    factor = 12
    while factor > 7 and (steps := int((best_snr_db + 2.5 * (factor - 4) - margin_db) / step_db)) > 0:
        factor = max(7, factor - steps)
    return factor


@pytest.mark.plan_keys("radio.server")
@pytest.mark.parametrize(("server", "rule"), [("things-stack", (15, 2.5)), ("chirpstack", (10, 3))])
def test_the_rate_is_where_the_servers_steps_end(server, rule):
    the_plan = plan(radio__server=server, radio__link="uplink", traffic={})
    found = predict_at(the_plan, *[(east_m, 0) for east_m in range(900, 5000, 50)])
    years = dict(zip(range(7, 13), (5.5, 4.9, 4.0, 3.1, 1.9, 1.2), strict=True))
    wanted = [years[settled_factor(rx_dbm + 119.5 + 2, *rule)] for rx_dbm in found.rx_power_dbm]
    assert found.battery_years.round(1).tolist() == wanted and len(set(wanted)) > 4


def test_adr_ignores_the_fade_margin_and_the_downlink():
    found = link_at_loss(142, radio__server="chirpstack")
    assert (found["min_sf"], found["rate_used"], round(found["battery_years"], 1)) == (12, "SF9", 4.0)
    assert link_at_loss(142)["rate_used"] == "SF11"
    assert link_at_loss(142, traffic={"adr": False})["rate_used"] == "SF12"


def test_the_map_has_the_battery_life_of_exact_paths():
    the_plan = plan(radio__server="chirpstack", traffic={}, area__radius_km=4)
    found, places = covmap.run(the_plan), [(east_m, 0) for east_m in (900, 2880, 3300, 3600)]
    on_map = [value_at(found, "battery_years", *each) for each in places]
    assert on_map == pytest.approx(predict_at(the_plan, *places).battery_years) and len(set(on_map)) > 2


def test_chirpstack_sends_7_db_less_in_us915():
    found = covmap.range_table({"radio": {"preset": "lora-us915"}}, {"radio.server": ["things-stack", "chirpstack"]})
    assert found.range_km.round(1).tolist() == [3.9, 2.5]


@pytest.mark.plan_keys("gateway.noise_floor_dbm", "sites.noise_floor_dbm")
def test_a_noise_floor_moves_sensitivity_and_adr_and_a_stated_sensitivity_wins():
    noisy = link_at_loss(134, gateway__noise_floor_dbm=-110)
    assert (noisy["uplink"]["sensitivity_dbm"], noisy["rate_used"]) == (-130, "SF11")  # an SNR of -4 dB
    assert link_at_loss(134)["rate_used"] == "SF7"
    sites = [site_at(name="A", noise_floor_dbm=-110, sensitivity_dbm=-135)]
    stated = link_at_loss(134, sites=sites)
    assert (stated["uplink"]["sensitivity_dbm"], stated["rate_used"]) == (-135, "SF11")


@pytest.mark.plan_keys("device.downlinks_a_day", "device.device_class")
def test_downlinks_and_class_c_cost_battery():
    def years(**changes):
        return predict_at(plan(**{"traffic": {}, **changes}), (90, 0)).battery_years[0]

    # A reply to each of 96 downlinks doubles the messages, and each is received for 61.7 ms at 4.6 mA.
    doubled_mah = 1920 / years(traffic={"interval_min": 7.5})
    assert 1920 / years(device__downlinks_a_day=96) == pytest.approx(doubled_mah + 96 * 365 * 0.0617 * 4.6 / 3600, 1e-4)
    assert 1920 / years(device__device_class="c") == pytest.approx(1920 / years() + 4.6 * 8760 * (1 - 1.47 / 900), 1e-5)


@pytest.mark.parametrize(
    ("valve", "fraction", "codes"),
    [
        ({"downlinks_a_day": 8}, 200 * 8 * 0.0617 / 86_400, set()),
        ({"downlinks_a_day": 90}, 200 * 90 * 0.0617 / 86_400, {"gateway-duty-cycle"}),
        ({"downlinks_a_day": 8, "interval_min": 720}, 200 * 8 * 0.0617 / 86_400, {"downlinks-exceed-uplinks"}),
        ({"downlinks_a_day": 8, "device_class": "C"}, 200 * 8 * 1.4828 / 86_400, set()),  # RX2 is SF12, and allows 10%
        ({"downlinks_a_day": 8, "link": "uplink"}, 200 * 8 * 0.0617 / 86_400, {"downlink-unchecked"}),
    ],
)
def test_downlinks_use_the_gateways_duty_cycle(valve, fraction, codes):
    points = pd.DataFrame([site_at(90, device_type="valve")])
    the_plan = plan(area__fields=points, area__radius_km=0.2, device_types={"valve": {"count": 200, **valve}})
    summary = covmap.run(the_plan).summary
    assert summary["traffic"]["gateways"][0]["downlink_fraction"] == pytest.approx(fraction, rel=1e-3)
    assert {each["code"] for each in summary["messages"] if each["level"] == "warning"} == codes


def test_a_valve_whose_reply_adr_would_outrun_is_named():
    points, valves = pd.DataFrame([site_at(3300)]), {"downlinks_a_day": 2}
    changes = {"area__fields": points, "area__radius_km": 3.5, "device": valves, "radio__server": "chirpstack"}
    for window, count in (("rx1", 1), ("rx2", 0)):
        summary = covmap.run(plan(traffic={}, radio__downlink_window=window, **changes)).summary
        assert [each["code"] for each in summary["messages"]].count("adr-outruns-downlink") == count


@pytest.mark.parametrize(
    ("changes", "levels"),
    [
        ({}, [0, 1, 1, 2, 2, None]),
        ({"gateway__sensitivity_dbm": -115}, [1, 2, 2, None, None, None]),
        ({"device__sensitivity_dbm": -111}, [0, 1, None, None, None, None]),  # the downlink ends at 146 dB
        ({"device__power_dbm": 14}, [1, 2, 2, None, None, None]),
    ],
)
def test_an_nb_iot_level_follows_the_whole_budget(changes, levels):
    """The nominal levels end at 144, 154 and 164 dB between the connectors."""
    keys = {"radio__preset": "nbiot-b20", "radio__fade_margin_db": 0, "traffic": {}, "area__radius_km": 1.1, **changes}
    keys["device__gain_dbi"] = -20
    coupling_db = covmap.link(plan(**keys), "A", TO).summary["path_loss_db"] + 5.5
    for wanted_db, level in zip((143.5, 145.5, 153.5, 155.5, 163.5, 164.5), levels, strict=True):
        the_plan = plan(device__loss_db=0.5 + wanted_db - coupling_db, **keys)
        found = predict_at(the_plan, (990, 0))
        assert (None if pd.isna(found.ce_level[0]) else found.ce_level[0]) == level
        assert np.isnan(found.battery_years[0]) == (level is None)
        assert value_at(covmap.run(the_plan), "ce_level", 990, 0) == (255 if level is None else level)
