import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import CENTRE_XY, UTM, cli, hills, site_at, write_dem, write_shapes
from shapely import Point, box

import covmap
from covmap import InputError
from covmap.jobs.placement import place as place_job
from covmap.jobs.placement import solver

WEAK = {"radio.link": "uplink", "radio.spreading_factor": 7, "radio.fade_margin_db": 20, "output.layers": "margin,map"}
"""A 10 m mast then reaches 1.35 km on level ground, and a 35 m mast 2.28 km."""
FARMS = {"west": box(-4000, -300, -3400, 300), "middle": box(-300, -300, 300, 300), "east": box(3400, -300, 4000, 300)}


def farm_plan(shapes=FARMS, dem="flat", candidates=None, **changes):
    keys = {"terrain.dem": dem, "area.fields": write_shapes("farms.gpkg", shapes), **WEAK}
    if candidates is not None:
        pd.DataFrame(candidates).to_csv("candidates.csv", index=False)
        keys["place.candidates"] = "candidates.csv"
    return covmap.load_plan({}, keys | {key.replace("__", "."): value for key, value in changes.items()})


def random_problem(seed):
    random = np.random.default_rng(seed)
    covers, shares = random.random((11, 40)) < 0.25, random.dirichlet(np.ones(40))
    needs = random.integers(0, 3, 40) if seed % 3 == 0 else np.ones(40, int)
    costs = [np.ones(11), random.integers(1, 9, 11) * 100.0, random.uniform(1, 3, 11)][seed // 3 % 3]
    return solver.CoverProblem(covers, shares, needs, costs, np.arange(11) // (1 + seed % 2))


def every_choice(problem):
    for picks in itertools.product([False, True], repeat=11):
        chosen = np.flatnonzero(picks)
        if len(set(problem.places[chosen])) == len(chosen):
            covered = problem.covers[chosen].sum(0) >= problem.needs
            yield len(chosen), problem.costs[chosen].sum(), problem.shares[covered].sum()


@pytest.mark.parametrize("seed", range(18))
def test_the_solver_equals_brute_force(seed):
    problem = random_problem(seed)
    choices = list(every_choice(problem))
    target = 0.9 * max(share for _, _, share in choices)
    least = min(cost for _, cost, share in choices if share >= target)
    found = solver.least_cost_cover(problem.merged(), target, 10)
    assert problem.share(found.chosen) >= target
    assert (problem.cost(found.chosen), found.bound, found.is_optimal) == (
        pytest.approx(least),
        pytest.approx(least),
        True,
    )
    most = max(share for count, _, share in choices if count <= 3)
    found = solver.maximal_cover(problem.merged(), 3, 10)
    assert (problem.share(found.chosen), found.bound) == pytest.approx((most, most), abs=1e-6)
    assert len(set(problem.places[found.chosen])) == len(found.chosen) <= 3


def test_with_no_time_the_greedy_answer_stands_and_claims_no_proof():
    # Two rows cover all, but the greedy choice is the three blocks of 8, 4 and 2 columns.
    row, column = np.divmod(np.arange(28), 14)
    covers = np.array([column < 8, (column >= 8) & (column < 12), column >= 12, row == 0, row == 1])
    problem = solver.CoverProblem(covers, np.full(28, 1 / 28), np.ones(28, int), np.ones(5), np.arange(5))
    hurried, proved = solver.least_cost_cover(problem, 1, 0), solver.least_cost_cover(problem, 1, 10)
    assert (len(hurried.chosen), problem.share(hurried.chosen), hurried.is_optimal) == (3, pytest.approx(1), False)
    assert hurried.bound <= 2
    assert (sorted(proved.chosen), proved.bound) == ([3, 4], 2)


def test_the_choice_equals_brute_force_over_whole_runs():
    dem = write_dem("hills.tif", hills)
    shapes = {
        str(i): box(x, y, x + 500, y + 400) for i, (x, y) in enumerate([(-2500, 900), (1500, 1800), (300, -2000)])
    }
    spots = [(-2000, 0), (1100, 1400), (0, 0), (1100, -1400), (-1100, 1400), (-1100, -1400)]
    sites = [site_at(*spot, name=f"C{i}") for i, spot in enumerate(spots)]
    the_plan = farm_plan(shapes, dem, sites, area__radius_km=3.5, radio__fade_margin_db=12)
    shares = {
        pair: covmap.run(covmap.load_plan(the_plan, {"sites": [sites[i] for i in pair]})).summary["covered_fraction"]
        for pair in itertools.combinations(range(6), 2)
    }
    assert len(set(shares.values())) > 8
    assert covmap.place(the_plan, count=2).summary["covered_fraction"] == pytest.approx(max(shares.values()), abs=1e-9)


def test_the_command_runs_with_no_sites_and_run_gives_its_share():
    write_dem("hills.tif", hills, half_cells=260)
    write_shapes("farms.gpkg", FARMS)
    text = '[terrain]\ndem = "hills.tif"\n[area]\nfields = "farms.gpkg"\nradius_km = 3\n[output]\nlayers = "los,map"'
    Path("plan.toml").write_text(text)
    result = cli("place", "plan.toml", "--target", "0.9", "--out", "out", "--set", "place.proposals=60")
    assert result.returncode == 0, result.stderr
    placed = json.loads(Path("out/placement.json").read_text())
    assert placed["lower_bound"] <= placed["gateways"] == len(pd.read_csv("out/sites.csv"))
    assert [point["gateways"] for point in placed["curve"]][:2] == [0, 1]
    assert Path("out/curve.png").exists() and Path("out/map.html").exists()
    again = covmap.run(covmap.load_plan("plan.toml", {"sites": "out/sites.csv"}))
    assert again.summary["covered_fraction"] == placed["covered_fraction"] >= 0.9
    again.write("out")
    assert Path("out/sites.csv").exists()


def test_heights_are_weighed_by_their_costs():
    spots = [site_at(x, name=f"at {x}") for x in (-3700, -1850, 0, 3700)]
    for tall_cost, heights_m, cost in [(150, [35, 10], 250), (250, [10, 10, 10], 300)]:
        the_plan = farm_plan(candidates=spots, place__heights_m=[10, 35], place__costs=[100, tall_cost])
        summary = covmap.place(the_plan, target=1).summary
        assert [site["height_m"] for site in summary["sites"]] == heights_m
        assert (summary["cost"], summary["lower_bound"], summary["lower_bound_of"]) == (cost, cost, "cost")


def test_existing_sites_stay_with_their_own_keys_and_two_gateways_take_two_places():
    old = site_at(-3700, name="Gateway 1", gain_dbi=6)
    placement = covmap.place(farm_plan(sites=[old], area__min_gateways=2, place__proposals=150), target=1)
    summary = placement.summary
    assert (summary["gateways"], summary["new_gateways"], summary["lower_bound"], summary["covered_fraction"]) == (
        6,
        5,
        6,
        1,
    )
    placement.write("out")
    written = pd.read_csv("out/sites.csv")
    assert (written.gain_dbi[0], written.status[0], written.name.nunique()) == (6, "existing", 6)


def test_allowed_and_forbidden_areas():
    yard = box(2903, 3, 2909, 9)  # holds no cell's centre
    allowed, forbidden = [box(-5000, 0, 1000, 900), yard], box(-500, -500, 500, 500)
    areas = {
        "place__allowed": write_shapes("allowed.gpkg", dict(enumerate(allowed))),
        "place__forbidden": write_shapes("forbidden.gpkg", {"pond": forbidden}),
    }
    placement = covmap.place(farm_plan(**areas), target=1)
    places = placement.sites.to_crs(UTM).translate(-CENTRE_XY[0], -CENTRE_XY[1])
    assert placement.summary["covered_fraction"] == 1
    assert places.within(shapely.union_all(allowed) - forbidden).all()
    assert places.within(yard).any()


def test_proposals_find_the_hilltop():
    dem = write_dem("hill.tif", lambda x, y: np.maximum(0, 150 - np.hypot(x - 300, y - 1500) / 4), half_cells=330)
    placement = covmap.place(
        farm_plan(dem=dem, place__proposals=12, area__radius_km=6, radio__fade_margin_db=17), count=1
    )
    assert placement.sites.to_crs(UTM).distance(Point(CENTRE_XY[0] + 300, CENTRE_XY[1] + 1500))[0] < 1


def test_a_target_out_of_reach_says_what_can_be_had_and_what_stays_dark():
    summary = covmap.place(farm_plan(candidates=[site_at(-3700, name="W"), site_at(0, name="M")])).summary
    assert (summary["target_met"], summary["gateways"]) == (False, 2)
    assert summary["covered_fraction"] == pytest.approx(2 / 3, abs=1e-3)
    assert summary["short_fields"] == [{"name": "east", "covered_fraction": 0}]
    assert any("66.6% can" in warning and "east (0%)" in warning for warning in summary["warnings"])


def test_a_shortfall_on_the_full_map_is_repaired(monkeypatch):
    monkeypatch.setattr(place_job, "MOST_DEMAND_POINTS", 4)
    summary = covmap.place(farm_plan({"wide": box(-2500, -2500, 2500, 2500)}, place__proposals=80), target=0.9).summary
    assert summary["added_in_repair"] > 0
    assert (summary["target_met"], summary["is_optimal"]) == (True, False)
    assert summary["covered_fraction"] >= 0.9


def test_mistakes():
    with pytest.raises(InputError, match=r"area\.fields"):
        covmap.place({"terrain": {"dem": "flat"}})
    with pytest.raises(InputError, match="not both"):
        covmap.place(farm_plan(), target=0.9, count=2)
    with pytest.raises(InputError, match="target = 95"):
        covmap.place(farm_plan(), target=95)
    with pytest.raises(InputError, match="row 3 needs a cost"):
        covmap.place(farm_plan(candidates=[site_at(cost=5), site_at(90)]))
    Path("sites.csv").write_text("mine")
    with pytest.raises(InputError, match="not from an earlier placement"):
        covmap.place(farm_plan(candidates=[site_at()])).write(".")


@pytest.mark.parametrize(("radius_km", "gateways"), [(0.6, 2), (1.5, 1)])
def test_a_radius_that_costs_a_mast_is_warned_of(radius_km, gateways):
    shapes = {"west": box(-100, -100, 100, 100), "east": box(900, -100, 1100, 100)}  # either mast reaches both
    the_plan = farm_plan(shapes, candidates=[site_at(0), site_at(1000)], area__radius_km=radius_km)
    summary = covmap.place(the_plan, target=1).summary
    assert (summary["gateways"], summary["covered_fraction"]) == (gateways, pytest.approx(1))
    said = [each for each in summary["warnings"] if "radius" in each]
    assert ["fewer masts may do. Raise area.radius_km to 2 or more" in each for each in said] == [True] * (gateways - 1)
