import itertools
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import shapely
from farms import FARMS, cover_problem, farm_plan
from helpers import CENTRE_XY, UTM, cli, hills, site_at, write_dem, write_shapes
from shapely import Point, box

import covmap
from covmap import InputError
from covmap.jobs.placement import demand_points, solver


def random_problem(seed):
    """One type or two, and a need of one gateway or up to two."""
    random, levels, types = np.random.default_rng(seed), 1 + (seed % 3 == 0), 1 + (seed % 5 < 2)
    covers, type_of = random.random((11, 40)) < (0.25, 0.5)[seed % 4 == 1], np.arange(40) % types
    weights, needs = random.random(40), random.integers(0, 3, 40) if levels > 1 else np.ones(40, int)
    costs = [np.ones(11), random.integers(1, 9, 11) * 100.0, random.uniform(1, 3, 11)][seed // 3 % 3]
    return cover_problem(
        np.tile(covers, levels),
        weights=np.tile(weights / np.bincount(type_of, weights)[type_of], levels),
        needs=np.concatenate([np.minimum(needs, level + 1) for level in range(levels)]),
        groups=np.concatenate([type_of + level * types for level in range(levels)]),
        shape=(levels, types),
        costs=costs,
        places=np.arange(11) // (1 + seed % 2),
    )


def every_choice(problem):
    """Each with its shares, worked out without the problem's own methods."""
    picks = np.array(list(itertools.product([0, 1], repeat=11)))
    picks = picks[(picks @ np.eye(11)[problem.places]).max(1) <= 1]
    covered = (picks @ problem.covers >= problem.needs) * problem.weights
    return picks, (covered @ np.eye(np.prod(problem.shape))[problem.groups]).reshape(-1, *problem.shape)


@pytest.mark.parametrize("seed", range(18))
def test_the_solver_equals_brute_force(seed):
    problem = random_problem(seed)
    picks, shares = every_choice(problem)
    targets = 0.9 * shares[shares.sum((1, 2)).argmax()]
    least = (picks @ problem.costs)[(shares >= targets).all((1, 2))].min()
    found = solver.least_cost_cover(problem.merged(), targets, 10)
    assert (problem.shares(found.chosen) >= targets).all()
    assert (problem.cost(found.chosen), found.bound) == pytest.approx((least, least))

    for outlays in (np.ones(11), problem.costs):  # a count, and a budget
        limit = 3 * outlays.mean()
        most = shares[picks @ outlays <= limit + 1e-9, 0].min(1).max()
        found = solver.maximal_cover(replace(problem.merged(), outlays=outlays, most_outlay=limit), 10)
        assert problem.shares(found.chosen)[0].min() == pytest.approx(most, abs=1e-4)
        assert len(set(problem.places[found.chosen])) == len(found.chosen)
        assert outlays[found.chosen].sum() <= limit + 1e-9


def test_with_no_time_the_greedy_answer_stands_and_claims_no_proof():
    # Two rows cover all, but the greedy choice is the three blocks of 8, 4 and 2 columns.
    row, column = np.divmod(np.arange(28), 14)
    problem = cover_problem([column < 8, (column >= 8) & (column < 12), column >= 12, row == 0, row == 1])
    hurried, proved = (solver.least_cost_cover(problem, np.ones((1, 1)), limit_s) for limit_s in (0, 10))
    assert (len(hurried.chosen), problem.shares(hurried.chosen).item(), hurried.bound) == (3, pytest.approx(1), 1)
    assert (sorted(proved.chosen), proved.bound) == ([3, 4], 2)


def test_highs_own_line_is_kept_from_the_terminal_and_other_output_is_not(monkeypatch, capfd):
    milp = scipy.optimize.milp

    def noisy(*arguments, **options):
        os.write(1, b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();\nanother thread's\n")
        return milp(*arguments, **options)

    monkeypatch.setattr(scipy.optimize, "milp", noisy)
    assert len(solver.least_cost_cover(cover_problem(np.eye(5, dtype=bool)), np.ones((1, 1)), 10).chosen) == 5
    os.write(1, b"after\n")
    assert capfd.readouterr().out == "another thread's\nafter\n"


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


def test_no_place_is_proposed_in_a_building_or_under_measured_trees():
    barn = write_shapes("barn.gpkg", {"barn": box(-40, -40, 40, 40)})
    trees = write_dem("chm.tif", lambda x, y: 9 * (np.maximum(abs(x), abs(y)) < 40), half_cells=30)
    dem = write_dem("knoll.tif", lambda x, y: 100 - np.hypot(x, y) / 20, half_cells=30)
    keys = {"place__proposals": 1, "area__radius_km": 0.5}
    for clutter in ({}, {"clutter__polygons": barn, "clutter__polygon_class": "barn"}, {"clutter__heights": trees}):
        sites = covmap.place(farm_plan({"home": FARMS["middle"]}, dem, **keys, **clutter)).sites
        assert (sites.to_crs(UTM).distance(Point(CENTRE_XY))[0] > 40) == bool(clutter)
    yard = write_shapes("yard.gpkg", {"yard": box(-20, -20, 20, 20)})
    assert (
        len(covmap.place(farm_plan({"home": FARMS["middle"]}, dem, **keys, **clutter, place__allowed=yard)).sites) == 1
    )


def test_a_target_out_of_reach_says_what_can_be_had_and_what_stays_dark():
    summary = covmap.place(farm_plan(candidates=[site_at(-3700, name="W"), site_at(0, name="M")])).summary
    assert (summary["target_met"], summary["gateways"]) == (False, 2)
    assert summary["covered_fraction"] == pytest.approx(2 / 3, abs=1e-3)
    assert summary["short_fields"] == [{"name": "east", "covered_fraction": 0}]
    assert any("66.6% can" in warning and "east (0%)" in warning for warning in summary["warnings"])


def test_a_shortfall_on_the_full_map_is_repaired(monkeypatch):
    monkeypatch.setattr(demand_points, "MOST_DEMAND_POINTS", 4)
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
