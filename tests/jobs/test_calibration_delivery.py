"""Lost packets are evidence, and the chance that a calibrated plan states is the share that arrives."""

import numpy as np
import pandas as pd
import pytest
from helpers import lon_lat_at, plan, site_at, warned

import covmap

SITES = [site_at(name="Quiet"), site_at(400, name="Noisy")]
FLOORS_DBM, SF12_SNR_DB = {"Quiet": -118.0, "Noisy": -108.0}, -20.0
UPLINK = {"radio__link": "uplink"}


def around(count, nearest_m, farthest_m, random):
    distances_m, turns = np.exp(random.uniform(*np.log([nearest_m, farthest_m]), count)), random.uniform(0, 7, count)
    lon, lat = lon_lat_at(distances_m * np.cos(turns), distances_m * np.sin(turns))
    return pd.DataFrame({"lat": lat, "lon": lon})


def drive(count, seed):
    """The farm loses 7 dB more than Hata. A packet needs its SNR, give or take 2 dB, and 15% collide."""
    random = np.random.default_rng(seed)
    log = around(count, 700, 14_000, random).assign(site=random.choice(list(FLOORS_DBM), count))
    signal_dbm = covmap.predict(plan(sites=SITES, model__offset_db=7), log).rx_power_dbm + random.normal(0, 7, count)
    snr_db = signal_dbm - log.site.map(FLOORS_DBM)
    arrived = (snr_db + random.normal(0, 2, count) > SF12_SNR_DB) & (random.random(count) < 0.85)
    channel_dbm = log.site.map(FLOORS_DBM) + 10 * np.log10(1 + 10 ** (snr_db / 10))
    return log.assign(
        received=arrived, rssi_dbm=channel_dbm.where(arrived), snr_db=snr_db.clip(upper=10).where(arrived)
    )


@pytest.fixture(scope="module")
def calibration():
    return covmap.calibrate(plan(sites=SITES, **UPLINK), drive(1200, 0))


def test_the_loss_the_ceiling_and_the_noise_floors_are_recovered(calibration):
    far = around(8, 9000, 9000, np.random.default_rng(0)).assign(site=["Quiet", "Noisy"] * 4)
    fitted, true = (covmap.predict(each, far) for each in (calibration.plan, plan(sites=SITES, model__offset_db=7)))
    assert (fitted.path_loss_db - true.path_loss_db).mean() == pytest.approx(0, abs=1.2)
    assert calibration.plan.model.sigma_db == pytest.approx(7, abs=0.6)
    assert calibration.plan.model.delivery_ceiling == pytest.approx(0.85, abs=0.04)
    floors_dbm = {site["name"]: site["noise_floor_dbm"] for site in calibration.summary["sites"]}
    assert floors_dbm == pytest.approx(FLOORS_DBM, abs=0.3)
    sensitivities_dbm = fitted.rx_power_dbm - fitted.margin_db - 10
    assert sensitivities_dbm[:2].tolist() == pytest.approx([-138, -128], abs=0.3)


def test_a_stated_noise_floor_wins_and_a_moved_gateway_forgets_its_own(calibration):
    sites = [SITES[0] | {"noise_floor_dbm": -112}, SITES[1] | site_at(600)]
    where = around(2, 3000, 3000, np.random.default_rng(0)).assign(site=["Quiet", "Noisy"])
    found = covmap.predict(covmap.load_plan(calibration.plan, {"sites": sites}), where)
    assert (found.rx_power_dbm - found.margin_db - 10).tolist() == pytest.approx([-132, -139.5])


def test_the_stated_chance_is_delivered_on_another_drive(calibration):
    unseen = drive(3000, 1)
    chances = covmap.predict(calibration.plan, unseen[["lat", "lon", "site"]]).probability
    by_chance = pd.DataFrame({"stated": chances, "delivered": unseen.received}).groupby(chances // 0.25).mean()
    assert len(by_chance) == 4
    assert by_chance.stated.tolist() == pytest.approx(by_chance.delivered.tolist(), abs=0.06)
    scores = calibration.summary["delivery"]
    assert scores["after"]["brier"] == pytest.approx(np.mean((chances - unseen.received) ** 2), abs=0.015)
    assert scores["before"]["brier"] > scores["after"]["brier"] + 0.05


def test_lost_packets_leave_each_spots_measured_loss_alone(calibration):
    log = drive(1200, 0)
    plain = covmap.calibrate(plan(sites=SITES, **UPLINK), log[log.received].drop(columns="received"))
    both = plain.spots.merge(calibration.spots, on=["site", "lat", "lon"])
    assert len(both) > 0.97 * len(plain.spots)
    assert both.measured_db_x.tolist() == both.measured_db_y.tolist()


def test_a_reading_that_was_not_heard_darkens_a_small_survey_unless_it_was_a_collision():
    random = np.random.default_rng(0)
    heard = around(3, 2000, 3000, random)
    heard = heard.assign(path_loss_db=covmap.predict(plan(), heard).path_loss_db, received=1)
    logs = (pd.concat([heard, around(2, far_m, far_m, random).assign(received=0)]) for far_m in (7500, 400))
    at_the_edge_db, beside_the_mast_db = (covmap.calibrate(plan(), log).plan.model.offset_db for log in logs)
    assert at_the_edge_db > 2
    assert beside_the_mast_db == pytest.approx(0, abs=0.1)


def test_a_gateway_that_heard_nothing_does_not_darken_the_model():
    log = drive(300, 2)
    log.loc[log.site == "Noisy", ["received", "rssi_dbm", "snr_db"]] = False, np.nan, np.nan
    calibration = covmap.calibrate(plan(sites=SITES), log)
    assert calibration.summary["change_db"] == pytest.approx(7, abs=2)
    assert warned(calibration, "No packet reached Noisy")


def test_a_few_readings_at_the_noise_floor_without_snr_do_not_brighten_the_map():
    """Hata puts the far ones at −128 dBm or less."""
    random = np.random.default_rng(0)
    near, far = around(2, 900, 1500, random), around(3, 5000, 7000, random)
    log = pd.concat([near.assign(rssi_dbm=covmap.predict(plan(), near).rx_power_dbm), far.assign(rssi_dbm=-117)])
    calibration = covmap.calibrate(plan(), log)
    assert calibration.plan.model.offset_db == pytest.approx(0, abs=0.5)
    assert warned(calibration, "no SNR, add it")


def test_packets_that_stop_early_are_a_warning_in_every_answer_until_the_advice_is_taken():
    early, where = plan(model__delivery_shift_db=9), around(1, 900, 900, np.random.default_rng(0))
    with pytest.warns(covmap.CovmapWarning, match="set radio.fade_margin_db = 19"):
        covmap.predict(early, where)
    wider = covmap.load_plan(early, {"radio.fade_margin_db": 19, "area.radius_km": 1})
    assert not warned(covmap.run(wider), "packets stopped")


def test_the_report_leads_with_fixed_sensors_of_their_own_types(open_page, tmp_path):
    types = {"probe": {"height_m": 0.5, "power_dbm": 8}, "tank": {"height_m": 4}}
    sensors = around(6, 900, 4000, np.random.default_rng(2)).assign(
        name=[*"abcde", "<b>f"], device_type=["probe", "tank"] * 3
    )
    pd.concat([sensors, sensors[:1].assign(name="mute", lat=49.62)]).to_csv("sensors.csv", index=False)
    true = covmap.predict(plan(device_types=types, model__offset_db=5), sensors)
    log = pd.DataFrame({"device": sensors.name, "signal_rssi": true.rx_power_dbm, "received": 1})
    lost = pd.DataFrame({"device": ["<b>f"], "received": 0})
    calibration = covmap.calibrate(plan(device_types=types, log__devices="sensors.csv"), pd.concat([*[log] * 4, lost]))
    spots = calibration.spots
    assert (spots.measured_db - spots.uncalibrated_db).tolist() == pytest.approx([5] * 6, abs=0.01)
    calibration.write("out")
    page = open_page(tmp_path / "out" / "report.html")
    rows = {
        cells[0]: cells
        for row in page.locator("#sensors tr").all()[1:]
        if (cells := row.locator("td").all_text_contents())
    }
    assert rows.pop("mute")[5] == "never heard"
    assert list(rows) == true.sort_values("margin_db").name.tolist()
    assert (float(rows["<b>f"][5]), rows["<b>f"][6]) == (pytest.approx(true.margin_db[5], abs=0.06), "80%")
    assert page.locator("#delivery-after").is_visible()
    assert not page.locator("#ranking").is_visible()
