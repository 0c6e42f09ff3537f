"""What a newcomer meets when the features are used together."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import lon_lat_at, plan

import covmap
from covmap.cli.terminal import short, to_type
from covmap.errors import SilentWarningLog
from covmap.export.result import Result
from covmap.export.wording.link_words import verdict
from covmap.export.wording.map_words import sensor_lines
from covmap.export.wording.placement_words import warn_of_shortfall
from covmap.export.wording.words import years_down


def link_at(the_plan, east_m):
    return covmap.link(the_plan, "A", lon_lat_at(east_m)[::-1]).summary


def test_one_override_tries_a_plan_with_the_other_radio():
    lora = plan(radio__spreading_factor=9, radio__downlink_window="rx2", radio__fade_margin_db=7)
    nbiot = covmap.load_plan(lora, {"radio.preset": "nbiot-b20", "radio.coverage_level": 2})
    assert nbiot.radio.given() == {"preset": "nbiot-b20", "coverage_level": 2, "fade_margin_db": 7}
    assert covmap.load_plan(nbiot, {"radio.preset": "lora-us915"}).radio.coverage_level is None
    assert covmap.load_plan(lora, {"radio.preset": "lora-us915"}).radio.spreading_factor == 9
    with pytest.raises(covmap.InputError, match="for LoRa"):  # asked for in the same breath, it is still a mistake
        covmap.range_table(covmap.load_plan(lora, {"radio.preset": "nbiot-b20", "radio.spreading_factor": 9}))


def test_a_survey_replaces_the_models_published_range():
    distances_m = np.geomspace(300, 3000, 60)
    lon, lat = lon_lat_at(distances_m * np.cos(np.arange(60)), distances_m * np.sin(np.arange(60)))
    log = pd.DataFrame({"lat": lat, "lon": lon})
    loss_db = covmap.predict(plan(), log).path_loss_db + np.random.default_rng(0).normal(12, 2, 60)
    calibrated = covmap.calibrate(plan(), log.assign(path_loss_db=loss_db)).plan
    assert "mast height 10 m" in link_at(plan(), 2000)["notes"][0]
    assert link_at(calibrated, 1000)["notes"] == []
    with warnings.catch_warnings():
        warnings.simplefilter("error", covmap.CovmapWarning)
        covmap.range_table(calibrated)
    other_model = covmap.load_plan(calibrated, {"model.environment": "open"})
    assert "mast height 10 m" in link_at(other_model, 1000)["notes"][0]

    # The link itself lies within the survey. Only the mast that would close it does not.
    (warning,) = link_at(calibrated, 3500)["warnings"]
    assert warning.startswith("The advised mast rests on going far outside")


def test_a_dead_link_lists_no_assumptions_of_a_battery():
    near, far = (link_at(plan(traffic__interval_min=30), east_m) for east_m in (1000, 30_000))
    assert any("battery" in words for words in near["assumed"])
    assert (far["battery_years"], far["assumed"]) == (None, [])


def test_the_terminal_rounds_battery_life_down_like_the_proposal():
    assert [years_down(years) for years in (12.39, 4.59, 1.0, 0.378, 0.0459)] == [12.3, 4.5, 1.0, 0.37, 0.045]
    years = {"shortest": 4.59, "median": 6.68, "longest": 7.34}
    summary = covmap.run(plan(traffic__interval_min=30, area__radius_km=1)).summary
    summary["traffic"]["battery_years"] = years
    line = sensor_lines(Result.of(summary))[0]
    assert line.startswith("Battery: about 4.5 to 7.3 years, typically 6.6,")
    assert "about 4.5 years" in verdict(link_at(plan(), 1000) | {"battery_years": 4.59})


def test_a_shortfall_rounds_each_field_down_like_the_proposal():
    summary = {"target": 0.95, "target_met": False, "covered_fraction": 0.9, "reachable_fraction": 0.9, "count": None}
    summary |= {"gateways": 1, "curve": [{"gateways": 1, "covered_fraction": 0.9}], "cost_curve": None}
    said = SilentWarningLog()
    warn_of_shortfall(summary | {"short_fields": [{"name": "Orchard", "covered_fraction": 0.907}]}, [], said)
    assert "Orchard (90%)" in said[0].text


def test_printed_paths_are_short_and_can_be_pasted():
    inside, outside = Path("Home farm", "calibrated.toml"), Path.cwd().parent / "other"
    assert (short(inside.absolute()), short(outside)) == (str(inside), str(outside))
    assert [word.strip("'\"") for word in shlex.split(to_type(inside.absolute()), posix=False)] == [str(inside)]
