import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import texts
from hypothesis import given, settings
from hypothesis import strategies as st

from covmap.errors import InputError, WarningLog
from covmap.plan.sections.tables import TableKeys
from covmap.radio.networks.rssi import signal_dbm
from covmap.tables.logs.log import read_log
from covmap.tables.network.gateways import Site
from covmap.tables.reader import read_table

BARN = Site("barn", 49.4, 16.5, None, ("a84041ffff1f2c3d",))
SILO = Site("silo", 49.5, 16.6, None, ("eui-0102030405060708",))
NO_POSITION = "no position, or an impossible one"
HERE = {"latitude": 49.41, "longitude": 16.52}


def read(content, sites=(BARN,), warnings=None):
    if isinstance(content, str | bytes):
        Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
        content = "log"
    log = read_log(content, sites, TableKeys(), WarningLog() if warnings is None else warnings)
    assert log.received.sum() + sum(log.dropped.values()) == log.rows
    assert {len(value) for value in vars(log).values() if isinstance(value, np.ndarray)} == {len(log.site)}
    assert (np.isnan(log.rx_dbm) != np.isnan(log.path_loss_db))[log.received > 0].all()
    return log


def lines(*messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def heard_by(name="barn", **more):
    return {"gateway_ids": {"gateway_id": name}, "rssi": -110, "channel_rssi": -110, "snr": -5.5} | more


def things_stack(count=1, payload=HERE, heard=None, device="tracker", **more):
    uplink = {
        "f_cnt": count,
        "decoded_payload": payload,
        "rx_metadata": [heard_by(location={"latitude": 1, "longitude": 2})] if heard is None else heard,
        "settings": {"data_rate": {"lora": {"bandwidth": 125000, "spreading_factor": 9}}, "frequency": "868100000"},
        "received_at": f"2024-05-01T10:00:00.{count:06}Z",
    }
    return {"end_device_ids": {"device_id": device}, "uplink_message": uplink | more}


def chirpstack_4(count=1, **more):
    return {
        "deduplicationId": f"id-{count}",
        "deviceInfo": {"devEui": "0101010101010101"},
        "fCnt": count,
        "data": "AQ==",
        "object": {"gpsLocation": {"1": HERE | {"altitude": 420}}},
        "rxInfo": [{"gatewayId": "0102030405060708", "rssi": -112, "snr": -3, "location": {"latitude": 1}}],
        "txInfo": {"modulation": {"lora": {"bandwidth": 250000, "spreadingFactor": 7}}},
    } | more


def test_only_a_negative_snr_lowers_the_rssi():
    assert signal_dbm(np.full(4, -110.0), np.array([-7.25, 0, 9, np.nan])).tolist() == [-117.25, -110, -110, -110]


def test_a_signal_rssi_is_not_corrected_again():
    log = read("lat,lon,rssi,signal_rssi,snr\n49,16,-110,-119,-8\n49,16,-110,,-8\n49,16,-110,0,-8\n49,16,-90,,8\n")
    assert log.rx_dbm.tolist() == [-119, -118, -118, -90]
    assert log.snr_corrected == 3


def test_each_bad_row_is_counted_under_its_reason():
    rows = {
        "barn,49,16,-100,1,2,1,9,5": None,
        "silo,49,16,-101,,,,,": None,
        "barn,,16,-100,1,2,1,9,5": NO_POSITION,
        "barn,95,16,-100,1,2,1,9,5": NO_POSITION,
        "barn,0,0,-100,1,2,1,9,5": "position 0/0",
        "barn,49,16,-100,1,2,9,9,5": "poor GPS fix",
        "barn,49,16,-100,1,2,1,3,5": "poor GPS fix",
        "barn,49,16,-100,1,2,1,0,5": "poor GPS fix",
        "barn,49,16,-100,1,2,1,9,200": "poor GPS fix",
        "barn,49,16,lost,1,2,1,9,5": "no RSSI or path loss",
        "barn,49,16,0,1,2,1,9,5": "impossible RSSI",
        "barn,49,16,-999,1,2,1,9,5": "impossible RSSI",
        "barn,49,16,-100,-128,2,1,9,5": "impossible SNR",
        "barn,49,16,-100,1,-2,1,9,5": "impossible height",
        "barn,49,16,-100,1,roof,1,9,5": "impossible height",
        "mill,49,16,-100,1,2,1,9,5": "gateway not in the plan",
    }
    warnings = WarningLog()
    log = read("site,lat,lon,rssi,snr,height_m,hdop,sats,accuracy\n" + "\n".join(rows), (BARN, SILO), warnings)
    reasons = list(filter(None, rows.values()))
    assert log.dropped == {reason: reasons.count(reason) for reason in reasons}
    assert (log.site.tolist(), log.rx_dbm.tolist()) == ([0, 1], [-100, -101])
    assert texts(warnings) == ["log: gateways that are not in the plan were left out: 'mill' (1)."]


@pytest.mark.parametrize(
    ("heading", "first", "second", "kept"),
    [
        ("time", "2024-05-01 10:00:07", "2024-05-01 10:00:19", 2),
        ("f_cnt", "7", "8", 2),
        ("time", "2024-05-01 10:00", "2024-05-01 10:01", 3),
        ("date", "2024-05-01 00:00:00", "2024-05-02 00:00:00", 3),
        ("id", "7", "8", 3),
    ],
)
def test_equal_rows_are_copies_only_with_proof(heading, first, second, kept):
    log = read(f"{heading},lat,lon,rssi\n" + "".join(f"{cell},49,16,-100\n" for cell in (first, first, second)))
    assert len(log.site) == kept


@pytest.mark.parametrize(
    ("text", "sites", "cause"),
    [
        ("lat,lon,level\n49,16,-90", [BARN], "no column rssi_dbm or path_loss_db.*'level'"),
        ("lat,lon,rssi\n49,16,90\n49,16,0", [BARN], "every RSSI is positive, such as 90"),
        ("lat,lon,path_loss\n49,16,-90", [BARN], "every path loss is negative"),
        ("lat,lon,rssi\n49,16,-90", [BARN, SILO], "which of the plan's 2 sites"),
        ("lat,lon,rssi\n49,16,-90", [], "the plan has no sites"),
        ("lat,lon,rssi\n", [BARN], "has no rows"),
        ("lat,lon,rssi\n0,0,-90", [BARN], "no usable row .position 0/0: 1"),
        ("lat,lon,rssi,gateway\n49,16,-90,mill", [BARN], "names 'mill' .1., and the plan 'barn'"),
        ("gw_lat,gw_lon,rssi\n49,16,-90", [BARN], "where the device was"),
        ("distance,rssi\n49,-90", [], "'distance' has no unit"),
        (lines(things_stack(payload={"battery": 3})), [BARN], "payload decoder"),
        (lines({"end_device_ids": {}, "join_accept": {}}), [BARN, SILO], "no uplink: 1"),
    ],
)
def test_a_useless_log_says_why(text, sites, cause):
    with pytest.raises(InputError, match=cause):
        read(text, sites)


@pytest.mark.parametrize(("sites", "index"), [([], -1), ([BARN], 0), ([BARN, SILO], -1)])
def test_a_table_of_distances(sites, index):
    log = read("Distance (km);Loss (dB);walls;gw_lat;gw_lon\n0,25;98,5;2;49;16\n0;40;0;49;16\n1;99;1,5;49;16\n", sites)
    assert (log.site[0], log.distance_m[0], log.path_loss_db[0], log.walls[0]) == (index, 250, 98.5, 2)
    assert np.isnan(log.lat).all()
    assert log.dropped == {"no distance, or an impossible one": 1, "impossible number of walls or floors": 1}


@pytest.mark.parametrize(
    ("headings", "row", "key", "expected", "warning"),
    [
        ("altitude", "420", "height_m", np.nan, None),
        ("height", "420", "height_m", np.nan, "like an altitude"),
        ("height", "1.5", "height_m", 1.5, None),
        ("mast_height", "8", "height_m", np.nan, "The plan gives"),
        ("antenna_height,device_height_ft", "30,10", "height_m", 3.048, None),
        ("height_m", "420", "height_m", 420, "very high"),
        ("tx_power_mw", "100", "power_dbm", 20, None),
        ("power", "-104", "power_dbm", np.nan, "no transmit power"),
        ("data_rate", "5", "spreading_factor", np.nan, None),
        ("distance_m", "500", "distance_m", np.nan, None),
        ("path_loss", "120", "rx_dbm", np.nan, "both path loss and"),
    ],
)
def test_columns_that_could_mislead(headings, row, key, expected, warning):
    warnings = WarningLog()
    log = read(f"lat,lon,rssi,{headings}\n49,16,-100,{row}\n", warnings=warnings)
    np.testing.assert_allclose(getattr(log, key), [expected])
    assert [warning in note for note in texts(warnings)] == ([True] if warning else [])


MAPPER_RECORD = HERE | {
    "database_id": 1,
    "time": "2024-05-01T10:00:00Z",
    "altitude": 420,
    "accuracy_meters": 0,
    "satellites": 0,
    "hdop": 0,
    "rssi": -110,
    "signal_rssi": None,
    "snr": -4,
    "bandwidth": 125000,
    "spreading_factor": 10,
    "gateway_network_id": "NS_TTS_V3://ttn@000013",
    "gateway_id": "eui-a84041ffff1f2c3d",
}
MAPPER_EXPORTS = [
    json.dumps([MAPPER_RECORD, MAPPER_RECORD | {"satellites": 8}, MAPPER_RECORD | {"hdop": 12}]),
    "id, time, nodeaddr, appeui, gwaddr, modulation, datarate, snr, rssi, freq, lat, lon, alt, accuracy, hdop, sats\n"
    + "".join(
        f"1, 2018-05-01 10:00:00, n, a, A84041FFFF1F2C3D, LORA, SF10BW125, -4, -110, 868.3, 49.41, 16.52, 420, {fix}\n"
        for fix in ("null, 0.0, 0", "0.00, 1.0, 8", "null, 12, 8")
    ),
    'id,gateway_id,"spreading factor",bandwidth,snr,rssi,latitude,longitude,"accuracy meters",satellites,"user agent"\n'
    + "".join(f"1,barn,10,125000,-4,-110,49.41,16.52,{fix},app\n" for fix in ("0,0", "4,8", "90,8"))
    + "\nNumber of rows dumped: 3",
]


@pytest.mark.parametrize("text", MAPPER_EXPORTS, ids=["json", "old csv", "csv"])
def test_ttn_mapper(text):
    warnings = WarningLog()
    log = read(text, (SILO, BARN), warnings)
    assert (log.rows, log.dropped, warnings) == (3, {"poor GPS fix": 1}, [])
    assert (log.site[0], log.lat[0], log.lon[0], log.rx_dbm[0]) == (1, 49.41, 16.52, -114)
    assert (log.spreading_factor[0], log.bandwidth_khz[0]) == (10, 125)
    assert np.isnan(log.height_m).all()


def event(message, name="as.up.data.forward"):
    return {"name": name, "identifiers": [{}], "data": message}


PACKINGS = {
    "lines": lambda messages: lines(*messages),
    "array": json.dumps,
    "no indent": lambda messages: json.dumps(messages, indent=0),
    "run together": lambda messages: "".join(json.dumps(message, indent=2) for message in messages),
    "two arrays": lambda messages: json.dumps(messages[:9], indent=2) + json.dumps(messages[9:], indent=2),
    "storage": lambda messages: "\n".join(lines({"result": message}) for message in messages),
    "listed": lambda messages: json.dumps({"result": messages}, indent=1),
    "console": lambda messages: json.dumps([event(message) for message in messages], indent=2),
    "mqtt": lambda messages: "".join("v3/farm@ttn/devices/tracker/up " + lines(message) for message in messages),
    "recorded": lambda messages: lines(*({"topic": "up", "payload": json.dumps(message)} for message in messages)),
    "gzip": lambda messages: gzip.compress(lines(*messages).encode()),
    "utf-16": lambda messages: lines(*messages).encode("utf-16"),
    "utf-8 mark": lambda messages: json.dumps(messages).encode("utf-8-sig"),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_things_stack_however_it_was_saved(packing):
    log = read(PACKINGS[packing]([things_stack(count) for count in range(400)]))  # several blocks of text
    assert (log.rows, log.dropped, log.snr_corrected) == (400, {}, 400)
    found = zip(log.lat, log.lon, log.rx_dbm, log.spreading_factor, log.bandwidth_khz, strict=True)
    assert set(found) == {(49.41, 16.52, -115.5, 9, 125)}


def test_every_gateway_of_a_message_is_a_row():
    broker = {"forwarder_gateway_id": "other-name", "forwarder_gateway_eui": "0102030405060708"}
    heard = [heard_by(signal_rssi=-117), heard_by("packetbroker", packet_broker=broker), heard_by("mill")]
    message = things_stack(heard=heard)
    others = [things_stack(2, heard=[]), things_stack(3) | {"simulated": True}, event(message, "ns.up.data.forward")]
    log = read(lines(message, message, *others), (BARN, SILO))
    assert (log.rows, log.site.tolist(), log.rx_dbm.tolist()) == (9, [0, 1], [-117, -115.5])
    assert log.dropped == {
        "copy of another row": 2,
        "gateway not in the plan": 2,
        "message that names no gateway": 1,
        "simulated message": 1,
        "message that is no uplink": 1,
    }


def test_messages_that_share_a_stamp_but_not_a_place_are_no_copies():
    log = read(lines(things_stack(1), things_stack(1, {"lat": 49.42, "lon": 16.52})))
    assert log.lat.tolist() == [49.41, 49.42]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ({"lat": "49.41", "lng": "16.52", "height": 420}, None),
        ({"Latitude": 49.41, "Longitude": 16.52}, None),
        ({"latitudeDeg": 49.41, "longitudeDeg": 16.52, "fixFailed": False}, None),
        ({"gps_3": HERE | {"altitude": 420}, "analog_in_2": 3.9}, None),
        ({"gateway": {"lat": 1, "lon": 2}, "position": HERE}, None),
        (
            {
                "messages": [
                    [{"measurementId": i, "measurementValue": v} for i, v in (("4197", 16.52), ("4198", 49.41))]
                ]
            },
            None,
        ),
        (HERE | {"fixFailed": True}, "poor GPS fix"),
        (HERE | {"gnss_fix": False}, "poor GPS fix"),
        ({"hdop": 20, "location": HERE}, "poor GPS fix"),
        ({"lat": 0, "lon": 0}, "position 0/0"),
        ({"lat": 494100000, "lon": 165200000}, NO_POSITION),
        ({"track": [HERE, {"lat": 49, "lon": 16}]}, NO_POSITION),
    ],
)
def test_positions_in_payloads(payload, reason):
    log = read(lines(things_stack(1), things_stack(2, payload)))
    assert log.dropped == ({reason: 1} if reason else {})
    assert (log.lat[-1], log.lon[-1]) == (49.41, 16.52)
    assert np.isnan(log.height_m).all()


def test_a_registered_location_serves_only_a_device_that_sends_none():
    home = {"user": {"latitude": 49.3, "longitude": 16.4, "source": "SOURCE_REGISTRY"}}
    messages = [
        things_stack(1, locations=home),
        things_stack(2, {"battery": 3}, locations=home),
        things_stack(3, {"moisture": 31}, device="probe", locations=home),
        things_stack(4, {}, device="collar", locations={"frm-payload": HERE | {"source": "SOURCE_GPS"}}),
    ]
    warnings = WarningLog()
    log = read(lines(*messages), warnings=warnings)
    assert (log.lat.tolist(), log.dropped) == ([49.41, 49.3], {NO_POSITION: 2})
    assert len(warnings) == 1 and "'probe' sent no position" in warnings[0].text


def test_chirpstack_4():
    status = {"deviceInfo": {}, "margin": 7}
    relayed = chirpstack_4(2, relayRxInfo={"rssi": -80})
    log = read(lines(chirpstack_4(), chirpstack_4(), status, relayed), (BARN, SILO))
    assert (log.site[0], log.lat[0], log.rx_dbm[0], log.spreading_factor[0]) == (1, 49.41, -115, 7)
    assert log.bandwidth_khz.tolist() == [250]
    assert log.dropped == {"copy of another row": 1, "message that is no uplink": 1, "passed on by a relay": 1}


@pytest.mark.parametrize(
    ("gateway", "decoded"), [("AQIDBAUGBwg=", {"objectJSON": json.dumps(HERE)}), ("0102030405060708", {"object": HERE})]
)
def test_chirpstack_3(gateway, decoded):
    join = {
        "devEUI": "AgICAgICAgI=",
        "rxInfo": [{"gatewayID": gateway, "rssi": -108, "loRaSNR": -9.5}],
        "txInfo": {"modulation": "LORA", "loRaModulationInfo": {"bandwidth": 125, "spreadingFactor": 11}},
    }
    log = read(lines(join, join | {"fCnt": 0} | decoded), (BARN, SILO))
    assert (log.site[0], log.lon[0], log.rx_dbm[0], log.spreading_factor[0]) == (1, 16.52, -117.5, 11)
    assert (log.bandwidth_khz[0], log.dropped) == (125, {"message that is no uplink": 1})


@pytest.mark.parametrize("make", [things_stack, lambda count: HERE | {"rssi": -count - 90}])
def test_broken_lines_cost_only_themselves(make):
    first, second, third = (json.dumps(make(count)) for count in range(3))
    log = read("\n".join([first, second[:30], second, third, third[:-9]]))
    assert (log.rows, log.dropped) == (5, {"broken JSON": 2})


def test_a_damaged_array_gives_up_its_other_messages():
    text = json.dumps([things_stack(count) for count in range(5)], indent=2)
    log = read(text.replace('"f_cnt": 1,', '"f_cnt": ,')[:-40])
    assert (log.rows, log.dropped) == (5, {"broken JSON": 2})


def test_frames_and_archives():
    import geopandas as gpd
    import pandas as pd

    points = gpd.GeoDataFrame({"rssi": [-90, None]}, geometry=gpd.points_from_xy([16.52] * 2, [49.41] * 2), crs=4326)
    messages = [things_stack(1), things_stack(2, HERE | {"fixFailed": True})]
    with zipfile.ZipFile("log.zip", "w") as archive:
        archive.writestr("log.jsonl", lines(*messages))
    for source in (points.to_crs(32633), pd.DataFrame(messages), pd.json_normalize(messages), Path("log.zip")):
        log = read(source)
        assert (log.rows, log.lat.tolist()) == (2, [pytest.approx(49.41)])


def places_in(value):
    for name, member in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, name
        if isinstance(member, dict | list):
            yield from places_in(member)


@settings(max_examples=200)
@given(
    st.booleans(), st.integers(0, 99), st.sampled_from([None, True, "", "x", "{", 10**400, -1e999, [], [[1]], {"": 1}])
)
def test_no_odd_value_in_a_message_harms_the_others(is_chirpstack, place, odd):
    message = json.loads(json.dumps(chirpstack_4(2) if is_chirpstack else things_stack(2)))
    places = list(places_in(message))
    holder, name = places[place % len(places)]
    holder[name] = odd
    log = read(lines(things_stack(1, device="other"), message), (BARN, SILO))
    assert log.rows == 2 and -115.5 in log.rx_dbm
    assert np.isfinite(log.rx_dbm + log.lat + log.lon)[log.received > 0].all()


def test_real_surveys(data):
    bekaa = read(data / "measurements/bekaa.csv", [Site("kefraya", 33.656667, 35.7475, None)])
    assert (bekaa.rows, bekaa.dropped, bekaa.path_loss_db[0], bekaa.height_m[0]) == (2275, {}, 153, 1.5)
    names = read_table(data / "sites/ulm.csv", TableKeys(), WarningLog()).texts("site")
    ulm = read(data / "measurements/ulm_2017.csv", [Site(name, 48.4, 10, None) for name in names])
    assert (ulm.rows, ulm.dropped, names[ulm.site[2]]) == (6597, {}, "eui-0000024b0b0301ea")
