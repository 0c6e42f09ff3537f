"""The walk through obstacles, against hand calculations and shapely."""

import numpy as np
import pytest
import shapely

from covmap.engine.obstacles import ObstacleCells, Obstacles, OutlineEdges
from covmap.engine.sweep import Mast

WAVELENGTH_M = 1 / 3


def obstacles(shapes=(), heights_m=(), cell_m=10.0, half_m=1200, measured_m=None, terrain_m=lambda x, y: 0 * x):
    """Around a 10 m mast. Shapes are in metres east and south of it."""
    half = int(half_m / cell_m) + 4
    mast = Mast(half + 0.3, half - 0.2, 10.0, cell_m)
    y, x = (np.indices((2 * half + 1,) * 2) - np.reshape((mast.row, mast.col), (2, 1, 1))) * cell_m
    rings, of_ring = shapely.get_rings(np.array(shapes, object), return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    edges = np.hstack([corners[:-1], corners[1:]])[joined] / cell_m
    outlines = OutlineEdges(edges, of_ring[ring[1:][joined]].astype("int32"), np.array(heights_m, "float32"))
    measured = measured_m(x, y) if measured_m else np.empty((0, 0))
    layers = terrain_m(x, y).astype("float32"), measured.astype("float32"), np.empty((0, 0), "uint8")
    cells = ObstacleCells(*layers, *np.zeros((2, 1), "float32"), np.ones(1, bool))
    return Obstacles(cells, outlines, mast, WAVELENGTH_M)


def on_paths(around, east_m, south_m, device_m=1.0, mast_m=10.0):
    east_m, south_m, device_m, mast_m = np.broadcast_arrays(np.atleast_1d(east_m), south_m, device_m, mast_m)
    cols, rows = around.mast.col + east_m / around.mast.cell_m, around.mast.row + south_m / around.mast.cell_m
    return around.on_paths(cols, rows, mast_m, device_m, np.zeros(len(cols), "uint8"))


@pytest.mark.parametrize("cell_m", [2, 10, 30, 90])
@pytest.mark.parametrize("degrees", [0, 33, 45, 180, 260])
def test_a_hedge_is_a_knife_edge_at_its_true_place_at_any_cell_size(cell_m, degrees):
    hedge = shapely.affinity.rotate(shapely.box(958, -200, 960, 200), degrees, origin=(0, 0))
    lengths_m, turn = np.array([950, 959, 1000]), np.radians(degrees)
    found = on_paths(obstacles([hedge], [4], cell_m), lengths_m * np.cos(turn), lengths_m * np.sin(turn))
    # 40 m behind it the ray is 1.36 m up, and the Earth bulges by 2 mm: ν = 2.642·√(6·(1/958 + 1/40)).
    assert found.nu[0] < -1 and found.nu[1] < -1
    assert found.nu[2] == pytest.approx(1.044, abs=0.002)
    assert found.stand_m == pytest.approx([0, 1, 0], abs=1e-3)
    assert found.depth_m == pytest.approx([0, 0, 2], abs=0.02)


def test_only_an_obstacles_own_height_counts_on_a_hill():
    ridge = obstacles([shapely.box(498, -50, 500, 50)], [3], terrain_m=lambda x, y: np.maximum(80 - abs(x - 500), 0))
    assert on_paths(ridge, 1000, 0).nu == pytest.approx(3 * np.sqrt(6 * (1 / 498 + 1 / 500)), abs=1e-3)


def test_a_belt_beside_a_crop_counts_and_the_crop_does_not():
    def maize_m(x, y):
        return 2.5 * (x > 600)

    assert on_paths(obstacles(measured_m=maize_m), 700, 0).nu < -1
    beside = on_paths(obstacles([shapely.box(596, -50, 606, 50)], [15], measured_m=maize_m), 700, 0)
    assert beside.nu > 3
    assert beside.stand_m == pytest.approx(104)


@pytest.fixture(scope="module")
def village():
    """Turned boxes that do not overlap, a yard with a hole, and a barn over the mast."""
    random = np.random.default_rng(25)
    places = [(x, y) for x in range(-960, 1000, 120) for y in range(-900, 1000, 120) if np.hypot(x, y) > 200]
    boxes = [shapely.box(x, y, x + random.uniform(5, 60), y + random.uniform(5, 40)) for x, y in places]
    turned = [shapely.affinity.rotate(each, random.uniform(0, 90)) for each in boxes]
    return [*turned, shapely.Point(0, 0).buffer(90) - shapely.Point(0, 0).buffer(70), shapely.box(-9, -5, 14, 8)]


def test_the_depth_is_the_length_that_shapely_cuts(village):
    ends_m = np.random.default_rng(1).uniform(-1000, 1000, (300, 2))
    ends_m[:2] = (-700, 0), (14 * 50, 8 * 50)  # where the angle wraps, and through a corner
    found = on_paths(obstacles(village, [30] * len(village), 30), *ends_m.T)
    lines = shapely.linestrings(np.stack([0 * ends_m, ends_m], axis=1))
    expected_m = shapely.length(shapely.intersection(lines, shapely.union_all(village)))
    assert found.depth_m + found.stand_m == pytest.approx(expected_m, abs=0.3)


def test_a_taller_mast_is_never_more_obstructed(village):
    random = np.random.default_rng(2)
    heights_m = random.uniform(2, 15, len(village))
    around = obstacles(village, heights_m, terrain_m=lambda x, y: 9 * np.sin(x / 150 + y / 90))
    east_m, south_m = random.uniform(-1000, 1000, (2, 400))
    found = np.array([on_paths(around, east_m, south_m, mast_m=each_m) for each_m in (2, 5, 9, 16, 40)])
    assert np.diff(found, axis=0).max() < 1e-4
    assert np.diff(found, axis=0).min() < -10


def test_every_cell_of_a_map_gets_its_stand():
    around = obstacles(half_m=400, measured_m=lambda x, y: 0 * x + 12)
    rows, cols = np.indices(around.cells.terrain_m.shape)
    lengths_m = 10 * np.hypot(cols - around.mast.col, rows - around.mast.row)
    assert around.over_disc(400, 1.0).stand_m[lengths_m <= 400] == pytest.approx(lengths_m[lengths_m <= 400], abs=3)
