"""Lidar as it is published: sorting its files, the heights that it gives, and a surface model alone."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine
from helpers import CENTRE_XY, UTM, landcover, plan, site_at, warned, write_dem, write_raster, write_shapes
from pyproj import CRS
from shapely import Point

import covmap
from covmap.errors import InputError, SilentWarningLog
from covmap.geo.grid import Grid
from covmap.plan.sections.land import TerrainKeys
from covmap.scene.scene import Scene
from covmap.terrain.dem_files import dem_files, roles_of


def hillside(x, y):
    return 410 + 0.25 * x + 4 * np.sin(y / 40)


def polder(x, y):
    return -3 + 0.2 * np.sin(x / 30) + 0 * y


def standing(x, y):
    """A hedge one pixel wide, a barn, and a wood."""
    wood = (x < -40) & (y < -40)
    return 3.0 * (x == 62) + 9.0 * ((abs(x + 60) < 15) & (abs(y - 60) < 10)) + wood * (18 + 3 * np.sin(x * y))


def layers(ground=hillside, **names):
    """Files of 2 m pixels in the folder lidar, named by what they hold."""
    values = {"dtm": ground, "chm": standing, "dsm": lambda x, y: ground(x, y) + standing(x, y)}
    Path("lidar").mkdir(exist_ok=True)
    return [write_dem(f"lidar/{name}.tif", values[kind], 70, 2.0) for kind, name in names.items()]


def sorted_names(folder="lidar"):
    found = dem_files([str(Path(folder).absolute())], TerrainKeys(), SilentWarningLog())
    return {
        role: [Path(file.path).stem for file in files]
        for role, files in {"terrain": found.terrain, **found.clutter}.items()
    }


def surface_of(the_plan, cell_m=10.0, cells=20):
    """Cells whose borders lie a multiple of their size from the central pixel's corner."""
    half_m = cell_m * cells / 2
    grid = Grid(CRS(UTM), CENTRE_XY[0] - 1 - half_m, CENTRE_XY[1] + 1 + half_m, cell_m, cell_m, 0, 0, cells, cells)
    return Scene.of(covmap.load_plan(the_plan, {"area.resolution_m": cell_m}), SilentWarningLog()).surface(grid)


@pytest.mark.parametrize("ground", [hillside, polder])
@pytest.mark.parametrize(
    "names", [("a", "b", "c"), ("3", "2", "1"), ("x_dsm", "x_dtm", "x_mnh"), ("dgm", "dom", "ndom")]
)
def test_a_folder_is_sorted_by_content_whatever_the_names(ground, names):
    layers(ground, **dict(zip(("dtm", "dsm", "chm"), names, strict=True)))
    assert sorted_names() == {"terrain": [names[0]], "dsm": [names[1]], "heights": [names[2]]}


@pytest.mark.parametrize("name", ["canopy_2", "a2"])
def test_a_canopy_tile_with_no_ground_under_it_does_not_become_the_ground(name):
    layers(dtm="a")
    with rasterio.open(write_dem("chm.tif", standing, 70, 2.0)) as chm:
        write_raster(f"lidar/{name}.tif", chm.read(1), Affine(2, 0, chm.bounds.right, 0, -2, chm.bounds.top), UTM)
    assert sorted_names() == {"terrain": ["a"], "heights": [name]}


def test_a_dsm_beside_only_its_canopy_heights_is_a_surface_model():
    layers(dsm="b", chm="a")
    coverage = covmap.run(plan("lidar", area__radius_km=0.1))
    assert coverage.summary["terrain"] == {"surface": True, "surface_from": "content"}
    assert warned(coverage, "Not taken for heights") and sorted_names() == {"terrain": ["b"]}


def test_two_grounds_that_differ_are_asked_about_and_a_quarry_is_no_dsm():
    layers(dtm="a")
    write_dem("lidar/b.tif", lambda x, y: hillside(x, y) - 12 * (np.hypot(x, y) < 30), 70, 2.0)
    assert sorted_names() == {"terrain": ["a", "b"]}
    write_dem("lidar/b.tif", lambda x, y: hillside(x, y) + 44, 70, 2.0)
    with pytest.raises(InputError, match="not clear which is the bare ground"):
        sorted_names()


def test_dropped_files_are_told_apart():
    paths = [*layers(dtm="a", dsm="b", chm="c"), landcover("d.tif", lambda x, y: np.where(x > 0, 10, 40))]
    assert list(roles_of(paths, TerrainKeys()).values()) == ["terrain", "dsm", "heights", "landcover"]


def test_real_lidar_of_a_steep_wood(data):
    Path("lidar").mkdir()
    for name, own in {"DTM": "b", "DSM": "a", "CHM": "c"}.items():
        Path(f"lidar/{own}.tif").write_bytes((data / "lidar" / f"{name}.tif").read_bytes())
    assert sorted_names() == {"terrain": ["b"], "dsm": ["a"], "heights": ["c"]}


@pytest.mark.plan_keys("clutter.dsm", "clutter.heights")
@pytest.mark.parametrize(
    "keys",
    [
        {"clutter__dsm": "lidar/top.tif"},
        {"clutter__heights": "lidar/over.tif"},
        {"clutter__dsm": "lidar"},
        {"terrain__dem": "lidar"},
    ],
)
def test_a_coarse_cell_keeps_the_highest_thing_in_it_and_the_slope_is_none(keys):
    layers(dtm="low", dsm="top", chm="over")
    surface = surface_of(plan("lidar/low.tif", **keys))
    x, y = np.meshgrid(np.arange(-100, 100, 2.0), np.arange(100, -100, -2.0))
    np.testing.assert_allclose(surface.heights_m, standing(x, y).reshape(20, 5, 20, 5).max((1, 3)), atol=0.01)
    np.testing.assert_allclose(surface.terrain_m, surface_of(plan("lidar/low.tif")).terrain_m)
    assert surface.cover is None and not surface.warnings


def test_a_hole_in_the_ground_under_a_barn_keeps_the_barn():
    layers(dsm="top")
    holed = write_dem("holed.tif", lambda x, y: np.where(standing(x, y) == 9, np.nan, hillside(x, y)), 70, 2.0)
    assert surface_of(plan(holed, clutter__dsm="lidar/top.tif")).heights_m[4, 4] == pytest.approx(9, abs=1.5)


def test_a_gap_is_unknown_and_is_told():
    layers(chm="over")
    surface = surface_of(plan(clutter__heights="lidar/over.tif"), cell_m=30)
    assert np.isfinite(surface.heights_m).sum() in (100, 110, 121) and np.isnan(surface.heights_m[0]).all()
    assert [message.code for message in surface.warnings] == ["cells-coarser-than-heights", "heights-gaps"]


@pytest.mark.parametrize(
    ("key", "file", "advice"), [("heights", "top", "clutter.dsm"), ("dsm", "over", "clutter.heights")]
)
def test_a_raster_under_the_wrong_key_is_refused(key, file, advice):
    layers(dtm="low", dsm="top", chm="over")
    with pytest.raises(InputError, match=f"Name it in {advice}"):
        surface_of(plan("lidar/low.tif", **{f"clutter__{key}": f"lidar/{file}.tif"}))


def test_memory_follows_the_cells_and_not_the_pixels(one_worker):
    corner = Affine(1, 0, CENTRE_XY[0] - 2000, 0, -1, CENTRE_XY[1] + 2000)
    write_raster("chm.tif", np.eye(4000, dtype="uint8") * 7, corner, UTM, tiled=True, compress="lzw")
    tracemalloc.start()
    heights_m, peak = surface_of(plan(clutter__heights="chm.tif"), 40, 96).heights_m, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (np.diag(heights_m) == 7).all() and peak < 4000**2 * 4 / 2


@pytest.mark.parametrize(("name", "is_surface"), [("dom1_32_500", True), ("LHD_MNS", True), ("tile", False)])
def test_a_fine_dsm_alone_warns_of_each_place_on_a_roof_or_a_tree(name, is_surface):
    (dsm,) = layers(dsm=name)
    places = {"in barn": (-60, 60), "in wood": (-52, -52), "by barn": (-40, 60), "by hedge": (58, 0), "open": (20, 0)}
    fields = write_shapes("sensors.gpkg", {name: Point(at) for name, at in places.items()})
    sites = [site_at(-64, 62, name="Roof"), site_at(name="Yard")]
    coverage = covmap.run(plan(dsm, sites, area__fields=fields, area__radius_km=0.1))
    of_sites, of_sensors = warned(coverage, "on a roof or a tree")
    assert "'Roof' (9 m)" in of_sites and "Yard" not in of_sites
    assert [name for name in places if name in of_sensors] == ["in barn", "in wood"]
    assert coverage.summary["terrain"]["surface"] == is_surface


def test_a_sharp_hilltop_is_no_roof():
    hill = write_dem("hill_dsm.tif", lambda x, y: 300 - 0.6 * np.hypot(x, y), 70, 2.0)
    assert not warned(covmap.run(plan(hill, area__radius_km=0.1)), "roof")


def test_a_batch_runs_again_when_a_tile_of_its_lidar_changes(one_worker):
    layers(dtm="low", chm="over")
    surveys, the_plan = (
        pd.DataFrame([site_at(survey="farm")]),
        plan("lidar", area__radius_km=0.1, output__layers="margin"),
    )

    def written_ns():
        covmap.batch(the_plan, surveys, "out")
        return Path("out/farm/margin.tif").stat().st_mtime_ns

    first = written_ns()
    assert written_ns() == first
    write_dem("lidar/over.tif", lambda x, y: 2 * standing(x, y), 70, 2.0)
    assert written_ns() != first
