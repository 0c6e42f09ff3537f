"""The downlink as The Things Stack sends it: pkg/band and pkg/gatewayserver/io in TheThingsNetwork/lorawan-stack."""

import pandas as pd
import pytest
from helpers import plan, site_at, warned, write_shapes
from shapely import box

import covmap
from covmap.export.result import Result
from covmap.export.wording.map_words import direction_line
from covmap.radio.networks.system import RadioSystem


def radio(preset="lora-eu868", **changes):
    return RadioSystem.from_preset(preset, {key.replace("__", "."): value for key, value in changes.items()})


@pytest.mark.parametrize(
    ("region", "rx1", "rx2"),
    [  # the EIRP, and the SX1276's sensitivity for the reply to an uplink at SF7
        ("eu868", (16, -123), (29.15, -136)),
        ("eu433", (12.15, -123), (12.15, -136)),
        ("us915", (28.15, -116), (28.15, -130)),
        ("au915", (30, -116), (30, -130)),
        ("as923", (16, -123), (16, -132)),
        ("in865", (16.15, -123), (16.15, -132)),
        ("cn470", (19.15, -123), (19.15, -136)),
    ],
)
def test_each_regions_windows(region, rx1, rx2):
    for window, (eirp_dbm, sensitivity_dbm) in (("rx1", rx1), ("rx2", rx2)):
        system = radio(f"lora-{region}", radio__downlink_window=window, radio__spreading_factor=7, gateway__gain_dbi=9)
        assert system.budget().max_loss_of_db("downlink") == pytest.approx(eirp_dbm + 1.5 - sensitivity_dbm - 10)
        assert not system.region_warnings({"Silo": system.gateway})


def test_us915_answers_its_wide_uplink_at_sf7():
    assert radio("lora-us915", radio__spreading_factor=8, radio__bandwidth_khz=500).device.sensitivity_dbm == -116


def test_rx2_does_not_follow_the_spreading_factor():
    system = radio("lora-as923", radio__downlink_window="rx2")
    # Up: 20 − 10 dB less the SX1301's sensitivity. Down, always at SF10: 16 + 1.5 + 132 − 10.
    expected = {7: 136.5, 8: 139, 9: 139.5, 10: 139.5, 11: 139.5, 12: 139.5}
    assert system.max_loss_by_spreading_factor_db(system.gateway) == expected


def test_eu868s_range_in_each_window():
    table = covmap.range_table(sweep={"radio.downlink_window": ["rx1", "rx2"]})
    assert list(table.direction) == ["downlink", "uplink"]
    assert list(table.range_km) == pytest.approx([3.75, 5.38], abs=0.005)


def test_nbiot_has_no_windows():
    with pytest.raises(covmap.InputError, match="for LoRa"):
        radio("nbiot-b8", radio__downlink_window="rx2")


def test_only_a_given_power_lets_the_antenna_raise_the_eirp():
    sites = [site_at(name="Set", gain_dbi=8, loss_db=2), site_at(900, name="Own", gain_dbi=8, power_dbm=20)]
    coverage = covmap.run(plan(sites=sites, area__radius_km=1))
    found = [(site["power_dbm"], site["eirp_dbm"], site["max_loss_db"]) for site in coverage.summary["sites"]]
    assert found == [(10, 16, 143.5), (20, 27.5, 152.5)]
    assert "at Own (27.5 dBm)" in warned(coverage, "exceeds the 16.15 dBm")[0]
    assert coverage.summary["deciding_direction"] == "mixed"
    assert "downlink (RX1) limits the map at 1 of 2 sites" in direction_line(Result.of(coverage.summary))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "The downlink (RX1) limits the map; the uplink has 6 dB more margin."),
        ({"radio__downlink_window": "rx2"}, "The uplink limits the map; the downlink (RX2) has 7.2 dB more margin."),
        ({"radio__preset": "soy-lora"}, "Only the uplink is mapped."),
    ],
)
def test_the_limiting_direction_is_said(changes, words):
    assert direction_line(Result.of(covmap.run(plan(area__radius_km=1, **changes)).summary)) == words


def test_placed_sites_keep_whether_the_server_sets_their_power():
    sites = [site_at(name="Set", gain_dbi=8), site_at(900, name="Own", power_dbm=11.5)]
    fields = write_shapes("fields.gpkg", {"near": box(0, 0, 300, 300)})
    covmap.place(plan(sites=sites, area__fields=fields, area__radius_km=1, output__layers=["margin"])).write("out")
    assert list(pd.read_csv("out/sites.csv").power_dbm.fillna(0)) == [0, 11.5]
    again = covmap.run(plan(sites="out/sites.csv", area__radius_km=1, radio__downlink_window="rx2"))
    assert [site["eirp_dbm"] for site in again.summary["sites"]] == [29.15, 16]
