"""A farm's sensors and gateways over months, under a server's own ADR rule, as the messages that it would record."""

import json
from dataclasses import dataclass, field

import numpy as np

START = np.datetime64("2025-03-01T00:00:00")
NOISE_DBM = -117.0
_ADR = {"chirpstack": (10, 3), "things-stack": (15, 2.5)}  # margin and step in dB


def day(number):
    return (START + np.timedelta64(number, "D")).astype("datetime64[D]").item()


@dataclass
class Network:
    """The arrays can be edited before `messages` is called. Their first axis is the packet's number."""

    level_dbm: np.ndarray
    """By sensor and gateway, at full power."""
    days: int = 60
    a_day: int = 24
    server: str = "chirpstack"
    adr: bool = True
    fading_db: float = 2.5
    seed: int = 0
    rejoins: list = field(default_factory=list)
    """Pairs of a day and a sensor."""

    def __post_init__(self):
        sensors, gateways = np.shape(self.level_dbm)
        self.time = np.arange(self.days * self.a_day) / self.a_day
        self.loss_db = np.zeros((len(self.time), sensors, gateways))
        self.noise_dbm = np.full((len(self.time), gateways), NOISE_DBM)
        self.sends = np.ones((len(self.time), sensors), bool)
        self.collides = np.full((len(self.time), sensors), 0.03)
        self.listens = np.ones((len(self.time), gateways), bool)
        self.is_exported = np.ones(len(self.time), bool)

    def between(self, first_day, end_day=np.inf):
        return (self.time >= first_day) & (self.time < end_day)

    def ramp(self, first_day, last_day):
        return np.clip((self.time - first_day) / (last_day - first_day), 0, 1)

    def messages(self):
        random, (margin_db, step_db) = np.random.default_rng(self.seed), _ADR[self.server]
        count, sensors, _ = self.loss_db.shape
        full_dbm = self.level_dbm - self.loss_db + random.normal(0, self.fading_db, self.loss_db.shape)
        clear = (random.random((count, sensors)) > self.collides) & self.sends
        offsets_s = random.uniform(0, 86400 / self.a_day, sensors)
        factor, cut_db, counter, session, quiet = np.zeros((5, sensors), int)
        factor += 12 if self.adr else 9
        best_db, taken = np.full(sensors, -99.0), np.zeros(sensors, int)
        for number in range(count):
            for sensor in [sensor for first, sensor in self.rejoins if first * self.a_day == number]:
                factor[sensor], cut_db[sensor], counter[sensor], session[sensor] = 12, 0, 0, session[sensor] + 1
            level_dbm, noise_dbm = full_dbm[number] - cut_db[:, None], self.noise_dbm[number]
            snr_db, floor_db = np.minimum(level_dbm - noise_dbm, 11), -7.5 - 2.5 * (factor - 7)
            heard = (snr_db > floor_db[:, None]) & self.listens[number] & clear[number][:, None]
            rssi_dbm = 10 * np.log10(10 ** (level_dbm / 10) + 10 ** (noise_dbm / 10))
            for sensor in np.flatnonzero(heard.any(1) & self.is_exported[number]).tolist():
                time = START + np.timedelta64(int(number * 86400 / self.a_day + offsets_s[sensor]), "s")
                own = np.flatnonzero(heard[sensor]).tolist()
                receptions = [(g, round(rssi_dbm[sensor, g]), round(4 * snr_db[sensor, g]) / 4) for g in own]
                state = int(counter[sensor]), int(session[sensor]), int(factor[sensor])
                yield self._message(sensor, f"{time}Z", *state, receptions)
            counter += self.sends[number]
            if not self.adr:
                continue
            best_db = np.maximum(best_db, np.where(heard, snr_db, -99).max(1))
            taken, quiet = taken + heard.any(1), np.where(heard.any(1), 0, quiet + 1)
            for sensor in np.flatnonzero(taken == 20).tolist():
                steps = int((best_db[sensor] - floor_db[sensor] - margin_db) / step_db)
                faster = np.clip(steps, 0, factor[sensor] - 7)
                factor[sensor] -= faster
                cut_db[sensor] = np.clip(cut_db[sensor] + 2 * (steps - faster), 0, 14)
                best_db[sensor], taken[sensor] = -99, 0
            for sensor in np.flatnonzero((quiet >= 32) & (quiet % 32 == 0)).tolist():  # the device backs off
                factor[sensor], cut_db[sensor] = min(factor[sensor] + (cut_db[sensor] == 0), 12), 0

    def _message(self, sensor, time, counter, session, factor, receptions):
        name, eui = f"probe-{sensor}", f"{sensor + 1:016x}"
        if self.server == "chirpstack":
            return {
                "deduplicationId": f"{sensor}-{time}",
                "time": time,
                "deviceInfo": {"deviceName": name, "devEui": eui},
                "devAddr": f"{sensor:04x}{session:04x}",
                "adr": self.adr,
                "fCnt": counter,
                "object": {"moisture": 31.5},
                "rxInfo": [{"gatewayId": f"gw-{g}", "rssi": rssi, "snr": snr} for g, rssi, snr in receptions],
                "txInfo": {"modulation": {"lora": {"bandwidth": 125000, "spreadingFactor": factor}}},
            }
        heard = [{"gateway_ids": {"gateway_id": f"gw-{g}"}, "rssi": rssi, "snr": snr} for g, rssi, snr in receptions]
        uplink = {
            "session_key_id": f"{sensor}-{session}",
            "rx_metadata": heard,
            "settings": {"data_rate": {"lora": {"bandwidth": 125000, "spreading_factor": factor}}},
            "received_at": time,
        }
        ids = {"device_id": name, "dev_eui": eui}
        return {"end_device_ids": ids, "uplink_message": uplink | ({"f_cnt": counter} if counter else {})}

    def write(self, path):
        with open(path, "w") as file:  # noqa: PTH123
            file.writelines(json.dumps(message) + "\n" for message in self.messages())
        return path


def farm(gateways=2, sensors=12, seed=0, **options):
    """Sensors from very strong to marginal, each with a gateway of its own and 3 to 20 dB weaker at the others."""
    random = np.random.default_rng(seed)
    weaker_db = random.uniform(3, 20, (sensors, gateways))
    weaker_db[np.arange(sensors), np.arange(sensors) % gateways] = 0
    return Network(np.linspace(-80, -122, sensors)[:, None] - weaker_db, seed=seed, **options)
