"""What `place` hands over: its words, its curve, and a plan that runs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from farms import cover_problem
from helpers import lon_lat_at, site_at, write_shapes
from shapely import box

import covmap
from covmap.export.figures.charts import build_curve
from covmap.export.result import Result
from covmap.export.wording.placement_words import outcome_in_words
from covmap.jobs.placement.place import cost_curve

FARMS = {"west": box(-4000, -300, -3400, 300), "middle": box(-300, -300, 300, 300), "east": box(3400, -300, 4000, 300)}
WEAK = {"radio.link": "uplink", "radio.spreading_factor": 7, "radio.fade_margin_db": 20}
"""A 10 m mast then reaches 1.35 km on level ground, and a 35 m mast 2.28 km."""


def farm_plan(east_m=(-3700, -1850, 0, 3700), **changes):
    spots = pd.DataFrame([site_at(x, name=f"Kříž {x}") for x in east_m])
    spots.to_csv("candidates.csv", index=False, encoding=changes.get("tables__encoding"))
    keys = {"terrain.dem": "flat", "area.fields": write_shapes("farms.gpkg", FARMS), "area.resolution_m": 100}
    keys |= {"place.candidates": "candidates.csv", "output.layers": "los,proposal", **WEAK}
    return covmap.load_plan({}, keys | {key.replace("__", "."): value for key, value in changes.items()})


def test_placed_toml_runs_and_links_from_anywhere_with_the_same_answer_and_total(monkeypatch):
    calibration = {"model__offset_db": 1.5, "model__calibrated_for": "hata suburban", "calibration__error_db": 6.5}
    tables = {"tables__encoding": "cp1250", "tables__decimal": ",", "tables__crs": "EPSG:32633"}
    the_plan = farm_plan(place__heights_m=[10], place__costs=[1000.125], place__currency="€", **calibration, **tables)
    placement = covmap.place(the_plan, target=1)
    written = {path: path.read_bytes() for path in placement.write(Path("out").absolute())}
    placed = Path("out/placed.toml").absolute()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")

    again = covmap.run(placed)
    assert again.summary["sites"] == placement.coverage.summary["sites"]
    assert again.summary["covered_fraction"] == placement.summary["covered_fraction"] == 1
    assert {path.parent for path in again.write()} == {placed.parent / "coverage"}
    for folder in (placed.parent, placed.parent / "coverage"):
        page = (folder / "proposal.html").read_text("utf-8")
        assert "<b>€3,000.38</b>" in page and "6.5 dB off" in page
    lon, lat = lon_lat_at(200)
    assert covmap.link(placed, "Kříž 0", (lat, lon)).summary["margin_db"] > 0
    assert all(path.read_bytes() == content for path, content in written.items())


def test_the_words_say_what_was_achieved_what_it_costs_and_what_gets_nothing():
    placement = covmap.place(farm_plan((-3700, 0), place__heights_m=[10], place__costs=[1500]), target=0.6)
    summary = placement.summary
    assert repr(placement) == "<Placement: 2 gateways cover 66.6% of the fields, which meets the target of 60%>"
    assert outcome_in_words(summary, Result.of(placement.coverage.summary).quote) == [
        "2 gateways cover 66.6% of the fields, which meets the target of 60%.",
        "Total cost: 3,000.",
        "Not covered, 1 field: east.",
    ]
    assert "this is the cheapest network that covers 60%" in summary["bound_meaning"]


def test_the_curve_is_of_cost_where_cost_was_minimised():
    # Two gateways cover it all for 350, but three cost 300.
    summary = covmap.place(farm_plan(place__heights_m=[10, 35], place__costs=[100, 250]), target=1).summary
    others, chosen = build_curve(summary).axes[0].lines[:2]
    assert others.get_xydata() == pytest.approx(np.array([[0, 0], [100, 1 / 3], [200, 2 / 3], [300, 1]]), abs=1e-3)
    assert chosen.get_xydata().tolist() == [[300, 1]]


def test_an_estimate_never_beats_the_mapped_choice_for_less():
    problem = cover_problem(np.eye(3), weights=np.array([0.6, 0.3, 0.1]), costs=np.full(3, 10.0))
    curve = cost_curve(problem, [0, 1], share=0.55, own=1, fixed_cost=0)
    assert [(each["cost"], each["gateways"]) for each in curve] == [(0, 1), (20, 3), (30, 4)]


def test_a_mast_too_low_to_rely_on_is_not_advised():
    summary = covmap.place(farm_plan(place__heights_m=[2, 10], place__costs=[1, 50], radio__fade_margin_db=5)).summary
    assert {site["height_m"] for site in summary["sites"]} == {10}
    assert any("under 3 m were left out" in warning for warning in summary["warnings"])
    only_low = covmap.place(farm_plan(place__heights_m=[2], radio__fade_margin_db=5)).summary
    assert any("too low to rely on" in warning for warning in only_low["warnings"])


def test_a_calibration_of_the_first_release_keeps_its_rules_and_its_surveys_reach():
    farm_plan((0,))
    Path("calibrated.toml").write_text(
        '# Calibrated on 80 spots, 0.2 to 1.5 km out\nformat_version = 1\n[terrain]\ndem = "flat"\n'
        '[model]\ncalibrated_for = "hata suburban"\n[gateway]\nheight_m = 8\n[output]\nlayers = "los"\n'
        '[area]\nfields = "farms.gpkg"\nradius_km = 1\nresolution_m = 100\n'
        '[place]\ncandidates = "candidates.csv"\nheights_m = [40]\n'
    )
    covmap.place("calibrated.toml", count=1).write("out")
    placed = covmap.load_plan("out/placed.toml")
    assert (placed.model.calibrated_for, placed.model.calibration_version) == ("hata suburban", None)
    assert (placed.calibration.distances_km, placed.calibration.gateway_heights_m) == ([0.2, 1.5], [8, 8])
