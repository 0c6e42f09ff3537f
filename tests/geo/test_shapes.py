"""Shapes across the antimeridian, and tracks in no order."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import GEOD, plan

import covmap
from covmap.geo.grid import distances_from_m
from covmap.geo.shapes import are_scrambled, cells_of, unwrapped


def saved(name, shape, turn_deg=0):
    """With longitudes as a receiver gives them."""
    shape = shapely.transform(shape, lambda at: np.column_stack([(at[:, 0] + turn_deg + 180) % 360 - 180, at[:, 1]]))
    feature = {"type": "Feature", "properties": {"class": "forest"}, "geometry": shape.__geo_interface__}
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    return name


def farm_at(lon, **keys):
    return plan(sites=[{"lat": -16.8, "lon": lon - 0.005}], area__radius_km=1.5, **keys)


FIELD = shapely.Polygon([(-0.002, -16.802), (0.003, -16.801), (0.001, -16.8), (0.002, -16.798), (-0.001, -16.799)])
TRACK = shapely.LineString([(-0.004, -16.8), (0.004, -16.801), (-0.002, -16.803), (0.3, -16.803)])


@pytest.mark.parametrize(("shape", "size"), [(FIELD, "area_ha"), (TRACK, "length_km")])
def test_a_shape_across_180_degrees_is_mapped_as_one_at_a_zones_other_edge(shape, size):
    across, elsewhere = (
        covmap.run(farm_at(lon, area__fields=saved("field.json", shape, lon))).fields.iloc[0] for lon in (180, 174)
    )
    true_size = abs(GEOD.geometry_area_perimeter(shape)[0]) / 1e4 if shape.area else GEOD.geometry_length(shape) / 1e3
    assert across[size] == pytest.approx(true_size, rel=1e-3)
    assert across.covered_fraction == pytest.approx(elsewhere.covered_fraction, abs=1e-3)


def test_a_wood_and_a_clip_across_180_degrees_stay_there():
    shape = saved("shape.json", FIELD, 180)
    points = pd.DataFrame({"lat": -16.8, "lon": [-179.9995, 179.9995, 179.99]})
    losses_db = [
        covmap.predict(farm_at(180, clutter__polygons=shape, clutter__loss_db={"forest": db}), points).path_loss_db
        for db in (0, 5)
    ]
    assert list(losses_db[1] - losses_db[0]) == pytest.approx([5, 5, 0], abs=1e-3)
    cells = np.isfinite(covmap.run(farm_at(180, area__clip=shape)).layer("margin")).sum()
    assert cells * 900 == pytest.approx(abs(GEOD.geometry_area_perimeter(FIELD)[0]), rel=0.05)


def test_a_band_round_the_earth_and_a_shape_that_is_cut_already_are_left_alone():
    halves = shapely.box(179, 0, 180, 1) | shapely.box(-180, 0, -179, 1)
    shapes = [shapely.box(-180, -20, 180, 20), shapely.box(-170, 0, 170, 1).segmentize(10), halves]
    assert list(unwrapped(np.array(shapes))) == shapes


def test_a_lines_length_in_each_cell_is_that_of_its_intersection():
    line = shapely.LineString([*np.random.default_rng(1).uniform(-4, 5, (6, 2)), (2, 2.5), (2, 2.5), (-1, 2.5)])
    rows, cols, lengths = cells_of(line)
    exact = shapely.length(shapely.intersection(line, shapely.box(cols, rows, cols + 1, rows + 1)))
    assert lengths == pytest.approx(exact) and lengths.sum() == pytest.approx(line.length)


def test_a_long_line_takes_bounded_memory():
    line = shapely.LineString(np.random.default_rng(2).uniform(0, 100, (40_000, 2)))
    tracemalloc.start()
    lengths, peak = cells_of(line)[2], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert lengths.sum() == pytest.approx(line.length) and peak < 100e6


@pytest.mark.parametrize("kind", [shapely.LineString, shapely.Polygon])
def test_points_in_no_order_are_refused(kind):
    points = np.random.default_rng(3).uniform(-0.02, 0.02, (5000, 2)) - (0, 16.8)
    with pytest.raises(covmap.InputError, match=r"feature 1: its 5,00\d points are in no order"):
        covmap.run(farm_at(180, area__fields=saved("track.json", kind(points), 180)))


def test_a_parked_receiver_and_a_seasons_ploughing_are_in_order():
    parked = np.random.default_rng(4).normal(0, 3e-5, (20_000, 2))
    along = np.arange(200_000)
    ploughed = np.column_stack([np.abs(along % 100 - 50) * 2e-4, along % 20_000 * 4e-7])
    assert not are_scrambled(np.array([shapely.LineString(parked), shapely.LineString(ploughed)])).any()


def test_distances_are_geodesic():
    random = np.random.default_rng(5)
    true_m, start = np.geomspace(1, 19e6, 200), np.full((2, 200), [[179.9], [62.0]])
    lons, lats, _ = GEOD.fwd(*start, random.uniform(0, 360, 200), true_m)
    assert distances_from_m(179.9, 62.0, lons, lats) == pytest.approx(true_m, abs=0.002)
