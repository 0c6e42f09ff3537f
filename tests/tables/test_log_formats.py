"""Other people's logs, fixed sensors, and what a log's levels are taken to be."""

import base64
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import texts

from covmap.errors import InputError, WarningLog
from covmap.plan.sections.tables import LogKeys, TableKeys
from covmap.radio.networks.rssi import rssi_kind
from covmap.tables.logs.log import read_log
from covmap.tables.network.gateways import Site

BARN, SILO = Site("Barn", 49.4, 16.5, None, ("26001",)), Site("Grain silo", 49.5, 16.6, None, ("11abc", "26002"))
MESH = "time,from,sender name,sender lat,sender long,rx lat,rx long,rx elevation,rx snr,distance,hop limit,payload"
RAK = '"time";"Mode";"Gw";"Lat";"Lng";"min RSSI";"max RSSI";"RX RSSI";"RX SNR";"min Dist";"max Dist"\n'
EUI = "a84041000181c2d3"
DEVICES = f"name,DevEUI,lat,lon,height_m\nTrough,{EUI.upper()},49.41,16.51,0.5\nGate,0000000000000002,49.42,16.52,\n"


def read(text, sites=(BARN,), is_lora=True, columns=None, **keys):
    Path("log").write_text(text if isinstance(text, str) else "\n".join(map(json.dumps, text)))
    warnings = WarningLog()
    log = read_log("log", sites, TableKeys(columns=columns), warnings, LogKeys(**keys), is_lora)
    assert log.received.sum() + sum(log.dropped.values()) == log.rows
    return log, " ".join(texts(warnings))


def helium(payload, count=1):
    hotspots = [
        {"name": "barn", "id": "11xyz", "lat": 49.4, "long": 16.5, "rssi": -110, "snr": -6, "spreading": "SF9BW125"},
        {
            "name": "icy-red-fox",
            "id": "11abc",
            "lat": 49.5,
            "long": 16.6,
            "rssi": -90,
            "snr": 7,
            "spreading": "SF9BW125",
        },
    ]
    return {"name": "Trough", "dev_eui": "01", "fcnt": count, "hotspots": hotspots, "decoded": {"payload": payload}}


@pytest.mark.parametrize(
    ("payload", "columns"),
    [
        ({"latitude": 49.41, "longitude": 16.52}, None),
        ({"gps_1": {"lat": 49.41, "lng": 16.52}}, None),
        ([{"channel": 1, "name": "gps", "value": {"latitude": 49.41, "longitude": 16.52}}], None),
        ({"n": 49.41, "e": 16.52}, {"lat": "decoded.payload.n", "lon": "decoded.payload.e"}),
        ({"lat": 49.41, "lon": 16.52}, {"rssi_dbm": "hotspots.rssi"}),
    ],
)
def test_helium(payload, columns):
    log, warned = read([helium(payload), helium(payload, 2), helium(payload, 2)], (BARN, SILO), columns=columns)
    assert (log.format, log.direction, log.dropped, warned) == ("Helium", "uplink", {"copy of another row": 2}, "")
    assert (log.site.tolist(), log.rx_dbm.tolist()) == ([0, 1], [-116, -90])
    assert log.received.tolist() == [2, 2]
    assert (set(log.lat), set(log.lon), set(log.spreading_factor)) == ({49.41}, {16.52}, {9})


def test_a_range_test_is_an_uplink_when_the_sender_is_carried():
    rows = [
        "10:00:00,7,Rover,49.41,16.52,49.4001,16.5,600,-5.5,1,3,seq 1,-110",
        "10:01:00,7,Rover,49.42,16.53,49.5,16.6,600,6,1,3,seq 2,-95",
        "10:02:00,7,Rover,49.43,16.54,49.4001,16.5,600,6,1,2,seq 3,-60",
        "10:03:00,8,Quad,49.44,16.55,49.4001,16.5,600,6,1,2,seq 1,-99",
    ]
    log, _ = read("\n".join([f"{MESH},rx rssi", *rows]), (BARN, SILO))
    assert (log.direction, log.dropped) == ("uplink", {"passed on by a relay": 1})
    assert (log.site.tolist(), log.lat.tolist()) == ([0, 1, 0], [49.41, 49.42, 49.44])
    assert log.rx_dbm.tolist() == [-115.5, -95, -99]


@pytest.mark.parametrize("base", ["49.4,16.5", "0,0"])
def test_a_range_test_is_a_downlink_when_the_receiver_is_carried(base):
    rows = [f"10:0{i}:00,7,Base,{base},49.4{i},16.52,600,5,1,3,seq {i},-10{i}" for i in (1, 2, 3)]
    log, _ = read("\n".join([f"{MESH},rx rssi", *rows]))
    assert (log.direction, log.lat.tolist()) == ("downlink", [49.41, 49.42, 49.43])


def test_raks_tester_gives_either_direction():
    text = RAK + "10:00:00;2;1;49.41;16.52;-99;-95;-104;-3;1750;1750\n"
    up, down = read(text)[0], read(text, direction="downlink")[0]
    assert (up.direction, up.rx_dbm.tolist(), down.direction, down.rx_dbm.tolist()) == (
        "uplink",
        [-95],
        "downlink",
        [-107],
    )
    assert read(text, columns={"rssi_dbm": "RX RSSI"})[0].direction == "downlink"
    assert "several gateways" in read(text.replace(";2;1;", ";2;3;"))[1]
    assert read(text, (SILO, BARN))[0].site.tolist() == [1]  # the barn is 1,830 m away
    check, _ = read("time;Mode;Gw;Lat;Lng;RX RSSI;RX SNR;Demod;Lost\n10:00:00;0;1;49.41;16.52;-104;-3;9;0\n")
    assert (check.direction, check.rx_dbm.tolist()) == ("downlink", [-107])


def test_raks_uplinks_at_the_noise_floor_follow_their_replies():
    true_dbm = np.arange(-80, -135, -5)
    rows = [
        f"10:00:{i:02};2;1;49.4{i + 1};16.52;0;{max(dbm, -115)};{max(dbm + 4, -110)};{min(dbm + 114, 9)};250;250\n"
        for i, dbm in enumerate(true_dbm)
    ]
    assert read(RAK + "".join(rows))[0].rx_dbm.tolist() == true_dbm.tolist()


def test_a_column_for_each_gateway():
    text = (
        "latitudeI,longitude_i,RSSI barn,Barn_snr,grain silo (dBm)\n"
        "494100000,165200000,-110,-4,-200\n494200000,-165300000,,,-98\n494300000,165400000,-90,8,-99\n"
    )
    log, _ = read(text, (BARN, SILO))
    assert (*log.site[4:], *log.lat[4:], *log.lost[4:]) == (1, 49.41, 1)
    assert sorted(zip(log.site[:4], log.lat, log.lon, log.rx_dbm, strict=False)) == [
        (0, 49.41, 16.52, -114), (0, 49.43, 16.54, -90), (1, 49.42, -16.53, -98), (1, 49.43, 16.54, -99),
    ]  # fmt: skip


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,RSRP,SNR,RSSI,TX power,Cell ID\n49.41,16.52,-110,-8,-85,23,26002\n",
        "lat,lon,rsrp_dbm,eci\n49.41,16.52,-1100,26002\n",
        "cell_id,dbm,lat,lon,net_type\n26002,-110,49.41,16.52,LTE\n26002,-70,49.41,16.52,GSM\n",
        "Longitude\tLatitude\tNode\tCellID\tNetworkTech\tLevel\n16.52\t49.41\t26002\t1\t4G\t-110\n",
    ],
)
def test_rsrp_is_a_twelfth_of_the_downlinks_carrier(text):
    log, _ = read(text, (BARN, SILO), is_lora=False)
    assert (log.direction, log.level, log.site.tolist()) == ("downlink", "RSRP", [1])
    assert log.rx_dbm == pytest.approx([-99.21], abs=0.01)
    assert np.isnan(log.power_dbm).all()


def test_rsrp_stays_rsrp_when_the_plan_names_it_as_the_level_and_an_empty_one_hides_nothing():
    named, _ = read("lat,lon,RSRP\n49.41,16.52,-110\n", is_lora=False, columns={"rssi_dbm": "RSRP"})
    assert named.rx_dbm == pytest.approx([-99.21], abs=0.01)
    assert read("lat,lon,RSRP,RSSI\n49.41,16.52,,-90\n", is_lora=False)[0].rx_dbm.tolist() == [-90]
    assert read("lat,lon,RSRP,RSSI\n49.41,16.52,-70,-90\n")[0].rx_dbm.tolist() == [-90]


@pytest.mark.parametrize("text", ["lat,lon,rssi\n49.41,16.52,-90\n", "distance_m,rssi\n400,-90\n"])
def test_a_plan_that_lists_its_sensors_still_takes_a_drive(text):
    Path("devices.csv").write_text(DEVICES)
    log, warned = read(text, devices="devices.csv")
    assert (log.rx_dbm.tolist(), log.fixed_devices, warned) == ([-90], 0, "")


def test_a_modems_rssi_is_the_downlinks_unless_the_plan_says():
    text = "lat,lon,rssi,cell_id\n49.41,16.52,-90,777\n"
    log, warned = read(text, is_lora=False)
    assert (log.direction, "log.direction" in warned) == ("downlink", True)
    log, warned = read(text, is_lora=False, direction="uplink")
    assert (log.direction, warned) == ("uplink", "")
    assert (read(text)[0].direction, read(text, direction="downlink")[0].direction) == ("uplink", "downlink")


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("lat,lon,rsrp\n49.41,16.52,-90\n", {}, "the plan is for LoRa"),
        ("lat,lon,rsrp\n49.41,16.52,-90\n", {"is_lora": False, "direction": "uplink"}, "measures the downlink"),
        ("lat,lon,rsrp\n49.41,16.52,51\n", {"is_lora": False}, "take 141 off"),
        (f"{MESH}\n10:00:00,7,Rover,49.41,16.52,49.4,16.5,600,-5.5,1,3,seq 1\n", {}, "no column 'rx rssi'"),
        ("lat,lon,rssi\n49.41,16.52,-90\n", {"rssi": {"Bran": "signal"}}, "no site 'Bran'"),
        ("lat,lon,Shed\n49.41,16.52,-90\n", {}, "one for each gateway"),
        ("device,rssi\nTrough,-90\n", {}, "log.devices"),
        ([helium({"moisture": 30})], {}, "log.devices"),
        ("time,rssi\n10:00,-90\n", {"devices": "devices.csv"}, "which device"),
        ("device,rssi\nPump,-90\n", {"devices": "devices.csv"}, "'Pump'.*'Trough'"),
    ],
)
def test_a_log_that_cannot_be_used_says_why(text, keys, cause):
    Path("devices.csv").write_text(DEVICES)
    with pytest.raises(InputError, match=cause):
        read(text, **keys)


@pytest.mark.parametrize(
    "log",
    [
        "device,rssi\ntrough,-90\n",
        "sensor_id,lat,lon,rssi\nA8-40-41-00-01-81-C2-D3,0,0,-90\n",
        "name,Barn\nTrough,-90\n",
        [helium({"moisture": 30}) | {"hotspots": [{"name": "Barn", "rssi": -90}]}],
        [{"EUI": EUI, "dr": "SF7 BW125 4/5", "gws": [{"gweui": "26001", "rssi": -90, "snr": 4}]}],
        [
            {
                "devEUI": base64.b64encode(bytes.fromhex(EUI)).decode(),
                "fCnt": 1,
                "rxInfo": [{"name": "Barn", "rssi": -90}],
            }
        ],
        [{"deviceInfo": {"deviceName": "Trough"}, "fCnt": 1, "rxInfo": [{"gatewayId": "26001", "rssi": -90}]}],
        [
            {
                "end_device_ids": {"device_id": f"eui-{EUI}"},
                "uplink_message": {
                    "rx_metadata": [{"gateway_ids": {"gateway_id": "barn"}, "rssi": -90}],
                    "locations": {"user": {"latitude": 49.0, "longitude": 16.0}},
                },
            }
        ],
    ],
)
def test_fixed_sensors_are_placed_in_every_format(log):
    Path("devices.csv").write_text(DEVICES)
    found, warned = read(log, devices="devices.csv")
    assert (*found.lat, *found.lon, *found.height_m, *found.rx_dbm, found.fixed_devices) == (49.41, 16.51, 0.5, -90, 1)
    assert "nothing from 'Gate'" in warned
    assert "registered" not in warned


def test_a_listed_tracker_keeps_its_own_places_and_an_unlisted_sensor_is_named():
    Path("devices.csv").write_text(DEVICES)
    text = "device,lat,lon,rssi\nTrough,49.45,16.55,-90\nTrough,,,-91\nGate,,,-92\nPump,,,-93\n"
    log, warned = read(text, devices="devices.csv")
    assert (log.lat.tolist(), log.is_fixed.tolist()) == ([49.45, 49.42], [False, True])
    assert "'Pump' (1)" in warned


@pytest.mark.parametrize("noise_dbm", [-120, -105])
@pytest.mark.parametrize("kind", ["signal", "channel"])
@pytest.mark.parametrize("seed", range(5))
def test_the_kind_of_rssi_shows_through_interference(kind, noise_dbm, seed):
    random = np.random.default_rng(seed)
    noise = noise_dbm + random.normal(0, 1.5, 100) + 12 * (random.random(100) < 0.1)
    signal = noise_dbm + random.uniform(-18, 20, 100)
    channel = 10 * np.log10(10 ** (signal / 10) + 10 ** (noise / 10))
    snr_db = np.minimum(signal - noise + random.normal(0, 1, 100), 10)
    heard = snr_db > -20
    assert rssi_kind((signal if kind == "signal" else channel).round()[heard], snr_db[heard]) == kind


def test_each_gateway_has_its_own_kind_and_the_key_overrules():
    rows = [f"Barn,49.41,16.52,{-117 + snr},{snr}\n26002,49.41,16.52,-117,{snr}\n" for snr in range(-18, 0, 2)]
    text = "site,lat,lon,rssi,snr\n" + "".join(rows)
    log, _ = read(text, (BARN, SILO))
    assert log.rssi_kinds == {0: "signal", 1: "channel"}
    assert log.rx_dbm[::2].tolist() == log.rx_dbm[1::2].tolist() == list(range(-135, -117, 2))
    assert read(text, (BARN, SILO), rssi="channel")[0].rx_dbm[0] == -153
    assert read(text, (BARN, SILO), rssi={"grain silo": "Signal"})[0].rssi_kinds == {0: "signal", 1: "signal"}
