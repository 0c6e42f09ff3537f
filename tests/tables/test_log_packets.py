"""Packets, their losses, ADR, and logs that come as many files or as long ones."""

import gzip
import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from simulated_network import NOISE_DBM, Network

from covmap.errors import InputError, WarningLog
from covmap.plan.sections.tables import LogKeys, TableKeys
from covmap.tables.logs import files, receptions
from covmap.tables.logs.log import read_log
from covmap.tables.network.gateways import Site

SITES = [Site("Dairy", 52.0, 5.0, None, ("gw-0",)), Site("Pump", 52.0, 5.02, None, ("gw-1",))]
START_S = 1_750_000_000


@pytest.fixture(autouse=True)
def sensors():
    Path("sensors.csv").write_text("name,lat,lon\n" + "".join(f"probe-{i},52.00{i + 1},5.01\n" for i in range(6)))


def read(log, sites=SITES, columns=None, **keys):
    if isinstance(log, list) and isinstance(log[0], dict):
        Path("log").write_text("\n".join(map(json.dumps, log)))
        log = "log"
    warnings = WarningLog()
    found = read_log(log, sites, TableKeys(columns=columns), warnings, LogKeys(**{"devices": "sensors.csv"} | keys))
    return found, {message.code: message.text for message in warnings}


def uplink(counter, *heard, hour=None, device=0, **more):
    heard = [{"gatewayId": "gw-0", "rssi": -100} | each for each in heard or [{}]]
    time = pd.Timestamp(START_S + 3600 * (counter if hour is None else hour), unit="s").isoformat()
    return {"time": time, "deviceInfo": {"deviceName": f"probe-{device}"}, "fCnt": counter, "rxInfo": heard} | more


def counts(log):
    return {(name, site): (a, b) for name, site, a, b in zip(log.sensor, log.site, log.received, log.lost, strict=True)}


def test_a_packet_counts_once_for_a_gateway_at_its_best_antenna():
    messages = [uplink(i, {"rssi": -111}, {"rssi": -96, "antenna": 1}) for i in range(3)]
    table = pd.DataFrame({"time": np.repeat(START_S + 60 * np.arange(3), 2), "device": "probe-0", "gateway": "gw-0"})
    for source in (messages, table.assign(rssi=[-111, -96] * 3)):
        log, _ = read(source)
        assert (*log.rx_dbm, *log.received, log.dropped) == (-96, 3, {"weaker antenna of the same gateway": 3})


def test_a_relayed_packet_is_neither_a_level_nor_a_loss():
    mesh = [uplink(i, {"rssi": -60, "metadata": {"relay_id": "0a"}} if i % 2 else {}) for i in range(6)]
    stack = [
        {
            "end_device_ids": {"device_id": "probe-0"},
            "uplink_message": {"f_cnt": i, "rx_metadata": [{"gateway_ids": {"gateway_id": name}, "rssi": rssi}]},
        }
        for i, (name, rssi) in enumerate([("gw-0", -100), ("relay", -60)] * 3)
    ]
    table = pd.DataFrame({"device": "probe-0", "f_cnt": range(6), "rssi": [-100, -60] * 3, "relay_id": ["", "0a"] * 3})
    for source in (mesh, stack, table):
        log, warned = read(source, SITES[:1])
        assert (*log.rx_dbm, *log.received, *log.lost, log.dropped) == (-100, 3, 0, {"passed on by a relay": 3})
        assert "unknown-gateways" not in warned


@pytest.mark.parametrize("heading", ["heard_by", "Empfänger"])
def test_a_column_that_may_name_other_gateways_is_pointed_out(heading):
    table = pd.DataFrame({"device": "probe-0", heading: ["Dairy", "Church"], "rssi": [-100, -70]})
    assert f'site = "{heading}"' in read(table, SITES[:1])[1]["unused-column"]
    assert read(table, SITES[:1], {"log": {"site": heading}})[0].rx_dbm.tolist() == [-100]


def test_with_listed_sensors_the_advice_asks_for_the_device():
    table = pd.DataFrame({"unit": ["probe-0"], "rx rssi": [-100], "gw_lat": [52.0]})
    with pytest.raises(InputError, match=r'rssi_dbm = "rx rssi"\ndevice = ') as refusal:
        read(table)
    assert "lat =" not in str(refusal.value)


def test_actility_kerlink_and_a_column_for_each_sensor():
    def actility(count):
        heard = [{"Lrrid": "gw-0", "LrrRSSI": "-104.0", "LrrSNR": "-3"}]
        return {"DevEUI_uplink": {"DevEUI": "probe-2", "FCntUp": count, "Late": 0, "Lrrs": {"Lrr": heard}}}

    def kerlink(count):
        heard = [{"gwEui": "gw-0", "rssi": -104, "snr": -3, "latitude": 52.0, "longitude": 5.0}]
        return {"endDevice": {"devEui": "probe-2"}, "fCntUp": count, "gwInfo": heard}

    page = [{"links": [{"rel": "first"}], "uplinks": [kerlink(1), kerlink(3)]}]
    paths = {"device": "uplinks.endDevice.devEui", "rssi_dbm": "uplinks.gwInfo.rssi", "snr_db": "uplinks.gwInfo.snr"}
    for source, columns in [
        ([actility(1), actility(3)], None),
        ([{"list": page[0]["uplinks"]}], None),
        (page, {"log": paths}),
    ]:
        log, _ = read(source, SITES[:1], columns)
        assert (counts(log), *log.rx_dbm, *log.lat) == ({("probe-2", 0): (2, 1)}, -107, 52.003)
    wide = pd.DataFrame({"RSSI probe-2": [-104, None], "SNR probe-2": [-3, None], "probe-4": [-90, -92]})
    log, _ = read(wide, SITES[:1])
    assert (log.sensor, log.rx_dbm.tolist()) == (["probe-2", "probe-4"], [-107, -91])


def test_meshtastics_own_layout_and_its_blurred_positions():
    def range_test(places):
        rows = [f"10:0{i}:00,7,Quad,{place},52.0,5.0,3,6,1,3,seq {i}\n-9{i}," for i, place in enumerate(places)]
        headings = "time,from,sender name,sender lat,sender long,rx lat,rx long,rx elevation,rx snr,distance,hop limit"
        Path("log").write_text(f"{headings},payload,rx rssi\n{''.join(rows)}")
        return read("log", devices=None)

    log, warned = range_test(["52.012345,5.001234", "52.023456,5.002345"])
    assert (log.rx_dbm.tolist(), log.lat.tolist(), warned) == ([-90, -91], [52.012345, 52.023456], {})
    blurred = ",".join(f"{((int(degrees * 1e7) >> 19 << 19) + 2**18) / 1e7:.6f}" for degrees in (52.04, 5.03))
    assert "about 5,820 m" in range_test([blurred] * 2)[1]["coarse-positions"]
    rounded = pd.DataFrame({"lat": 52.01 + np.arange(30) // 10 / 100, "lon": 5.0, "rssi": -100})
    assert "five decimals" in read(rounded, SITES[:1], devices=None)[1]["coarse-positions"]


def test_folders_archives_and_overlapping_files_are_one_log():
    Path("events/old").mkdir(parents=True)
    for i in range(4):
        Path(f"events/{i}.json").write_text(json.dumps(uplink(i), indent=2))
    Path("events/old/log.gz").write_bytes(gzip.compress("\n".join(json.dumps(uplink(i)) for i in (5, 3)).encode()))
    Path("events/more.csv").write_text(f"time,device,gateway,fcnt,rssi\n{START_S + 6 * 3600},probe-0,Dairy,6,-100\n")
    Path("events/README").write_text("Exported in June.")
    with tarfile.open("events.tgz", "w:gz") as archive:
        archive.add("events")
    for source in ("events", "events.tgz"):
        log, warned = read(source)
        assert (counts(log), log.dropped) == ({("probe-0", 0): (6, 1)}, {"copy of another row": 1})
        assert "README" in warned["files-left-out"]
    with pytest.raises(InputError, match="README"):
        read(["events/0.json", "events/README"])


@pytest.mark.parametrize("form", ["lines", "array", "page", "csv"])
def test_a_long_log_is_the_same_in_small_blocks_and_has_a_limit(form, monkeypatch):
    messages = [uplink(i, {"rssi": -90 - i % 7}, data="A" * 900 * (i == 9)) for i in range(0, 120, 3)]
    rows = [f'{m["time"]},probe-0,{m["fCnt"]},{m["rxInfo"][0]["rssi"]},"two\nlines"\n' for m in messages]
    text = {
        "lines": "\n".join(map(json.dumps, messages)),
        "array": json.dumps(messages),
        "page": json.dumps({"result": messages}, indent=1),
        "csv": "Export of June\ntime,device,fcnt,rssi,remark\n" + "".join(rows),
    }
    Path("log").write_text(text[form])
    monkeypatch.setattr(files, "_JSON_BLOCK", 70)
    monkeypatch.setattr(files, "_TABLE_BLOCK", 300)
    log, _ = read("log", SITES[:1])
    assert (counts(log), *log.rx_dbm, log.dropped) == ({("probe-0", 0): (40, 78)}, -93, {})
    monkeypatch.setattr(receptions, "MAX_LOG_RECEPTIONS", 39)
    with pytest.raises(InputError, match="limit of 39 receptions"):
        read("log", SITES[:1])


@pytest.mark.parametrize(
    "texts",
    [
        ("2025-06-01T12:00:00.123456789Z", "2025-06-02 14:00:00+02:00"),
        ("1748779200", "1748865600000"),
        ("01.06.2025 12:00", "02.06.2025 12:00"),
        ("6/1/2025 12:00:00 PM", "6/2/2025 12:00:00 PM"),
    ],
)
def test_times_as_people_write_them(texts):
    assert receptions.times_s(texts).round().tolist() == [1_748_779_200, 1_748_865_600]


@pytest.mark.parametrize(
    ("later", "lost"),
    [
        ({"counter": 9}, 4),
        ({"counter": 2, "hour": 9}, 0),
        ({"counter": 9, "devAddr": "b"}, 0),
        ({"counter": 900, "hour": 9}, 0),
    ],
    ids=["a gap", "a restart", "a new session", "a jump"],
)
def test_only_a_gap_within_a_session_is_a_loss(later, lost):
    messages = [uplink(i, devAddr="a") for i in range(5)] + [uplink(**{"devAddr": "a"} | later)]
    log, _ = read(messages[::-1])
    assert (counts(log), *log.is_counted) == ({("probe-0", 0): (6, lost)}, True)


def test_a_gateway_loses_what_others_heard_only_while_it_works_and_a_gap_in_the_export_is_no_loss():
    pump, messages = {"gatewayId": "gw-1", "rssi": -110}, []
    for i in [*range(100), *range(130, 160)]:
        is_on = not 40 <= i < 70
        messages += [uplink(i, {}, *[pump] * is_on), uplink(i, {}, *[pump] * (is_on and i % 4 > 0), device=1)]
    found = counts(read(messages)[0])
    assert (found["probe-0", 0], found["probe-0", 1]) == ((130, 0), (100, 0))
    # Of the 25 that it missed while on, those at hours 40 and 70 may lie in the silence.
    assert found["probe-1", 1] == (76, 24)


def test_a_received_column_gives_the_losses_and_any_other_is_passed_over():
    table = pd.DataFrame({"lat": [52.01, 52.02, 52.02], "lon": 5.0, "rssi": [-100, None, 0]})
    log, _ = read(table.assign(received=["yes", "no", "no"]), SITES[:1], devices=None)
    assert (log.lat.tolist(), log.received.tolist(), log.lost.tolist()) == ([52.01, 52.02], [1, 0], [0, 2])
    log, warned = read(table.assign(received=["by Jo", "no", "no"]), SITES[:1], devices=None)
    assert (log.lost.sum(), "'received'" in warned["unused-column"]) == (0, True)


def test_a_drives_short_gaps_are_placed_and_a_gateway_that_was_off_loses_nothing():
    counter = np.array([1, 2, 5, 6, 60])
    drive = pd.DataFrame({"time": START_S + 10 * counter, "fcnt": counter, "lat": 52.01 + counter / 2000, "lon": 5.0})
    log, _ = read(drive.assign(rssi=-100), SITES[:1], devices=None)
    assert np.sort(log.lat[log.lost > 0]) == pytest.approx([52.0115, 52.012])
    assert log.is_counted[log.received > 0].tolist() == [True, True, True, False, False]

    random = np.random.default_rng(0)
    drive = pd.DataFrame({"time": START_S + 10 * np.arange(400), "lat": random.normal(52, 0.01, 400), "rssi": -100})
    drive["lon"] = random.normal(5.01, 0.02, 400)
    missed = drive.index % 10 == 5
    heard = drive[~missed & ((drive.index < 150) | (drive.index > 300))]
    log, _ = read(pd.concat([drive.assign(site="Dairy"), heard.assign(site="Pump")]), devices=None)
    assert (log.lost[log.site == 1].sum(), log.lost[log.site == 0].sum()) == (25, 0)


LEVELS_DBM = np.array([-75.0, -90, -104, -110, -119, -125])


@pytest.mark.parametrize("server", ["chirpstack", "things-stack"])
def test_adrs_lowered_power_is_not_path_loss_and_the_noise_floor_is_learnt(server):
    log, _ = read(Network(LEVELS_DBM[:, None], days=20, server=server, fading_db=2).write("log"), SITES[:1])
    assert log.rx_dbm[0] == pytest.approx(-89, abs=1)
    # An RSSI near the noise is up to 3 dB above the signal.
    assert log.rx_dbm + log.adr_cut_db == pytest.approx(LEVELS_DBM + 0.7, abs=2.3)
    assert log.noise_floors_dbm == {0: pytest.approx(NOISE_DBM, abs=0.3)}


def test_losses_are_at_the_sensors_usual_rate_and_power():
    levels_dbm = np.array([[-75.0, -130], [-75, -150], [-150, -100]])  # the first is heard at Pump only as it joins
    log, _ = read(Network(levels_dbm, days=10).write("log"))
    rows = {link: row for row, link in enumerate(zip(log.sensor, log.site, strict=True))}
    joining, unheard = rows["probe-0", 1], rows["probe-1", 1]
    assert (log.spreading_factor[joining], log.lost[joining], log.is_counted[joining]) == (12, 0, False)
    assert (log.spreading_factor[unheard], log.adr_cut_db[unheard]) == (7, pytest.approx(14, abs=1.5))


@pytest.mark.plan_keys("log.adr")
def test_with_no_packet_at_full_power_the_snr_bounds_the_cut():
    table = pd.DataFrame({"device": [f"probe-{i}" for i in range(3)], "rssi": -100, "snr": [11, 4, -5], "sf": 7})
    on, off, (unknown, warned) = (
        read(table, SITES[:1], adr=True)[0],
        read(table, SITES[:1], adr=False),
        read(table, SITES[:1]),
    )
    assert (on.adr_cut_db.tolist(), on.adr_doubt_db.tolist()) == ([14, 7, 0], [0, 7, 0])
    assert not off[0].adr_cut_db.any() and "adr-power-unknown" not in off[1]
    assert not unknown.adr_cut_db.any() and "log.adr" in warned["adr-power-unknown"]


def test_the_period_of_a_fault_is_left_out():
    network = Network(np.full((6, 2), -95.0), days=30, a_day=8, adr=False)
    network.loss_db[network.between(12), :, 1] += 10
    log, warned = read(network.write("log"))
    assert log.rx_dbm == pytest.approx(-95, abs=1)
    assert "'Pump' since 2025-03-13" in warned["fault-periods-left-out"]
