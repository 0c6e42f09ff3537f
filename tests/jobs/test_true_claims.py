"""Defaults that fit the DEM, and results that say no more than is so."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
from farms import cover_problem
from helpers import hills, plan, site_at, warned, write_dem, write_shapes
from shapely import Point, box

import covmap
from covmap.errors import SilentWarningLog
from covmap.export.wording.placement_words import percents
from covmap.jobs.coverage import layers, store
from covmap.jobs.placement import cover, demand_points
from covmap.scene.grids.area import radius_of_m, whole_grid, with_cells_that_fit
from covmap.scene.scene import Scene
from covmap.tables.batch_items import items_in
from covmap.tables.reader import table_of

WEAK = {"radio.spreading_factor": 7, "radio.fade_margin_db": 20, "radio.link": "uplink"}
"""A 10 m mast then reaches 1.35 km on level ground, and a 35 m mast 2.28 km."""


def test_the_default_radius_stops_at_the_dem_s_far_corner():
    coverage = covmap.run(plan(write_dem("lidar.tif", hills, half_cells=200, cell_m=1.0)))
    area = coverage.summary["settings"]["area"]
    assert (area["radius_km"], area["resolution_m"]) == (0.3, 1)  # the corner is 284 m away
    assert coverage.summary["mapped_km2"] == pytest.approx(0.16, rel=0.02)


def test_lidar_inside_a_wide_dem_gets_cells_that_fit_unless_the_radius_is_small():
    dem = [write_dem("lidar.tif", hills, half_cells=200, cell_m=0.5), write_dem("wide.tif", hills)]
    warnings = SilentWarningLog()
    scene = with_cells_that_fit(Scene.of(plan(dem), warnings), warnings)
    assert np.prod(whole_grid(scene, radius_of_m(scene)).shape) <= 40e6
    assert f"cells of {scene.lattice.cell_x:g} m" in warnings[-1].text
    assert with_cells_that_fit(Scene.of(plan(dem, area__radius_km=1), warnings), warnings).lattice.cell_x == 0.5


def test_a_spreading_factor_is_listed_only_if_it_covers_the_whole_field():
    shapes = {"edge": box(1000, 0, 2000, 90), "long": box(1000, 200, 7000, 290), "cut": box(0, 400, 90, 9000)}
    keys = {"area.fields": write_shapes("f.gpkg", shapes), "area.radius_km": 8, **WEAK}
    factors = covmap.run(covmap.load_plan(plan(), keys)).fields.set_index("name").spreading_factor
    assert factors[["long", "cut"]].isna().all()
    for factor, is_enough in ((int(factors["edge"]), True), (int(factors["edge"]) - 1, False)):
        rows = covmap.run(covmap.load_plan(plan(), keys | {"radio.spreading_factor": factor})).fields
        assert (rows.set_index("name").covered_fraction["edge"] == 1) == is_enough
    assert covmap.run(covmap.load_plan(plan(), keys | {"area.min_gateways": 2})).fields.spreading_factor.isna().all()


def test_threads_read_the_same_layers_when_blocks_spill(monkeypatch):
    monkeypatch.setattr(store, "BLOCK_CELLS", 32)
    monkeypatch.setattr(store, "BLOCKS_IN_MEMORY", 2)
    monkeypatch.setattr(layers, "WHOLE_CELLS", 1000)
    coverage = covmap.run(plan(area__radius_km=3))
    alone = coverage.layer("margin")
    with ThreadPoolExecutor(6) as threads:
        for values in threads.map(coverage.layer, ["margin"] * 24):
            np.testing.assert_array_equal(values, alone)


def test_surveys_spelt_nearly_alike_get_a_warning():
    surveys = pd.DataFrame([site_at(survey=name, name="A") for name in ("North", "NORTH", "South")])
    warnings = SilentWarningLog()
    assert len(items_in(table_of(surveys, plan().tables, warnings))) == 3
    assert len(warnings) == 1 and "'North', 'NORTH' differ only" in warnings[0].text


def placed(shapes, candidates=None, **keys):
    keys = {"terrain.dem": "flat", "area.fields": write_shapes("f.gpkg", shapes), **WEAK} | {
        key.replace("__", "."): value for key, value in keys.items()
    }
    if candidates:
        pd.DataFrame(candidates).to_csv("candidates.csv", index=False)
        keys["place.candidates"] = "candidates.csv"
    return covmap.place(covmap.load_plan({}, keys))


def test_the_repair_raises_a_mast_for_a_corner_that_the_sample_missed(monkeypatch):
    monkeypatch.setattr(demand_points, "MOST_DEMAND_POINTS", 1)
    shapes = {"field": box(-600, -600, 600, 600) | box(0, 0, 1500, 1)}
    masts = {"place__heights_m": [10, 35, 50], "place__costs": [100, 150, 400]}
    summary = placed(shapes, [site_at()], place__target=1, **masts).summary
    assert ([site["height_m"] for site in summary["sites"]], summary["changed_in_repair"]) == ([35], 1)
    assert (summary["target_met"], summary["is_optimal"], summary["lower_bound"]) == (True, False, 100)

    low = placed(shapes, [site_at()], place__target=1)
    assert (low.summary["target_met"], low.summary["is_optimal"]) == (False, False)
    assert "100% cannot be met from these candidates; 99.9% can" in warned(low, "target")[0]


def test_short_of_the_target_a_mast_bought_for_a_sliver_is_pointed_out():
    shapes = {"home": box(-450, -450, 450, 450), "sliver": box(5000, 0, 5060, 60), "far": box(-6900, 0, -6000, 900)}
    candidates, masts = [site_at(), site_at(5000, 200)], {"place__heights_m": [10], "place__costs": [100]}
    all_of_it = placed(shapes, candidates, **masts)
    assert all_of_it.summary["gateways"] == 2
    # 81 ha of 81 + 0.36 + 81.
    advice = "1 gateway would cover about 49.8% for 100. Place again with a target of 0.498 before you buy."
    assert warned(all_of_it, "add very little")[0].endswith(advice)
    advised = placed(shapes, candidates, place__target=0.498, **masts).summary
    assert (advised["gateways"], advised["target_met"]) == (1, True)

    shapes["sliver"] = box(5000, 0, 5300, 300)
    assert not warned(placed(shapes, candidates, **masts), "add very little")


def test_the_repair_moves_a_mast_before_it_adds_one():
    problem, everything = cover_problem([[1, 1, 0], [0, 0, 1], [1, 1, 1]]), np.ones((1, 1))
    assert cover.repaired(problem, [0], everything, may_move=True) == [2]
    assert cover.repaired(problem, [0], everything, may_move=False) == [0, 1]


def test_unequal_shares_never_look_equal():
    assert percents(1, 0.99996) == ["100.000%", "99.996%"]
    assert percents(0.95, 0.9499) == ["95.00%", "94.99%"]
    assert percents(0.004, decimals=0) == ["0.4%"]
    assert percents(0.5, 0.5) == ["50.0%", "50.0%"]


@pytest.mark.parametrize("proposals", [1, 2, 5])
def test_proposals_keep_within_the_radius(proposals):
    shapes = {"field": Point(0, 0).buffer(100)}
    summary = placed(shapes, area__radius_km=0.3, place__proposals=proposals).summary
    assert summary["covered_fraction"] == 1


def test_a_survey_is_mapped_again_when_a_tile_behind_its_vrt_changes():
    rasterio.shutil.copy(write_dem("tile.tif", lambda east_m, north_m: 300.0), "dem.vrt", driver="VRT")
    the_plan = plan("dem.vrt", area__radius_km=1, output__layers="los")
    surveys = pd.DataFrame([site_at(name="A")])
    level_km2 = covmap.batch(the_plan, surveys, "out").covered_km2[0]
    write_dem("tile.tif", lambda east_m, north_m: 300.0 + 400 * (abs(np.hypot(east_m, north_m) - 300) < 50))
    assert covmap.batch(the_plan, surveys, "out").covered_km2[0] < level_km2 / 2
