"""Checking a million uplinks, against the time that json.loads alone needs for them.

python benchmarks/health.py [UPLINKS]
"""

import json
import sys
import tempfile
from collections import deque
from pathlib import Path

import numpy as np
from measure import COVMAP, prepare, row, seconds_of, table_head, timed

SENSORS, GATEWAYS, INTERVAL_S = 100, 3, 900
START = np.datetime64("2025-03-01T00:00:00")


def write_farm(folder: Path, count: int) -> None:
    """ChirpStack 4's messages in random order. Halfway through, the first gateway loses 8 dB."""
    random = np.random.default_rng(0)
    sites = "".join(f"gw-{each},49.42,{16.54 + each / 100},20,{each:016x}\n" for each in range(GATEWAYS))
    (folder / "sites.csv").write_text(f"name,lat,lon,height_m,gateway_id\n{sites}")
    places = enumerate(random.uniform(-0.02, 0.02, (SENSORS, 2)) + np.array([49.42, 16.55]))
    sensors = "".join(f"probe-{each},{lat:.5f},{lon:.5f}\n" for each, (lat, lon) in places)
    (folder / "sensors.csv").write_text(f"name,lat,lon\n{sensors}")
    (folder / "plan.toml").write_text('sites = "sites.csv"\nterrain.dem = "flat"\nlog.devices = "sensors.csv"')
    counter, sensor = np.divmod(random.permutation(round(count / 0.95))[:count], SENSORS)
    levels_dbm = random.uniform(-122, -90, (SENSORS, GATEWAYS))[sensor] + random.normal(0, 3, (count, GATEWAYS))
    levels_dbm[counter > counter.max() / 2, 0] -= 8
    times = (START + (counter * INTERVAL_S + 7 * sensor).astype("timedelta64[s]")).astype(str)
    with (folder / "log.json").open("w") as file:
        for own, number, time, levels in zip(
            sensor.tolist(), counter.tolist(), times, levels_dbm.tolist(), strict=True
        ):
            heard = [
                {"gatewayId": f"{each:016x}", "uplinkId": number, "rssi": round(dbm), "snr": min(round(dbm + 117), 10)}
                for each, dbm in enumerate(levels)
                if dbm > -129 or dbm == max(levels)
            ]
            message = {
                "deduplicationId": f"{own:08x}-0000-4000-8000-{number:012x}",
                "time": f"{time}.250+00:00",
                "deviceInfo": {"applicationName": "farm", "deviceName": f"probe-{own}", "devEui": f"{own:016x}"},
                "devAddr": f"{own:08x}",
                "adr": False,
                "fCnt": number,
                "fPort": 1,
                "data": "AWcA4QJoWg==",
                "object": {"moisture": 31.5, "temperature": 12.5},
                "rxInfo": heard,
                "txInfo": {"frequency": 868100000, "modulation": {"lora": {"bandwidth": 125000, "spreadingFactor": 9}}},
            }
            file.write(json.dumps(message) + "\n")


def main(count: int = 1_000_000) -> None:
    prepare()
    table_head()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = [*COVMAP, "health", "plan.toml", "log.json", "--out", "out"]
        write_farm(folder, 1000)
        timed(command, folder)  # compiles the model
        write_farm(folder, count)
        with (folder / "log.json").open() as lines:
            parsing_s = seconds_of(lambda: deque(map(json.loads, lines), maxlen=0))
        cost = timed(command, folder)
        found = json.loads((folder / "out" / "health.json").read_text())["findings"]
        is_right = [(each["kind"], each["subject"]) for each in found] == [("gateway_weaker", "gw-0")]
        ratio = cost.seconds / parsing_s
        measured = f"{ratio:.1f} × json.loads ({cost}); the fault was {'' if is_right else 'NOT '}found, and no other"
        row(
            f"Checking {count:,} uplinks",
            measured,
            "at most 5 ×, 1 GB",
            is_right and ratio <= 5 and cost.peak_mb < 1000,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
