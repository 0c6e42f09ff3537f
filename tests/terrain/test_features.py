"""Hedges, buildings and crops as shapes, OpenStreetMap's files, and the codes of land-cover products."""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from helpers import CENTRE_XY, UTM, landcover, lon_lat_at, plan, texts, write_raster
from shapely import LineString, Point, box

import covmap
from covmap.errors import InputError, SilentWarningLog
from covmap.scene.scene import Scene
from covmap.terrain.cover_classes import scheme_of
from covmap.terrain.rasters.finding import find_rasters


def saved(*features, name="shapes.geojson"):
    """Each is a shape in metres from the central cell, and its properties."""
    shapes = gpd.GeoSeries([shape for shape, _ in features], crs=UTM).translate(*CENTRE_XY).to_crs(4326)
    rows = [
        {"type": "Feature", "geometry": shape.__geo_interface__, "properties": own}
        for shape, (_, own) in zip(shapes, features, strict=True)
    ]
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": rows}))
    return name


class Land:
    def __init__(self, cell_m=30, **keys):
        self.warnings = SilentWarningLog()
        self.scene = Scene.of(plan(area__resolution_m=cell_m, **keys), self.warnings)
        self.grid = self.scene.lattice.around(*self.scene.lattice.position(*lon_lat_at()), 700 / cell_m)
        self.surface = self.scene.surface(self.grid)

    @property
    def features(self):
        return [(each.cover.kind, round(each.height_m, 2), each.width_m) for each in self.scene.landcover.features]

    @property
    def outlined_m2(self):
        """By height."""
        found = self.surface.outlines
        x0, y0, x1, y1 = found.edges.T
        areas = np.abs(np.bincount(found.shape, x0 * y1 - x1 * y0)) / 2 * self.grid.cell_x**2
        return {
            float(height_m): pytest.approx(area, rel=0.02)
            for height_m, area in zip(found.heights_m, areas, strict=True)
        }

    def cover_at(self, east_m, north_m):
        lons, lats = np.reshape(lon_lat_at(east_m, north_m), (2, 1))
        return self.scene.covers[self.scene.landcover.at(lons, lats, np.zeros(1, np.uint8), self.grid)[0]]


FARM = [
    (LineString([(100, -200), (100, 200)]), {"class": "hedge"}),
    (LineString([(150, 0), (150, 100)]), {"class": "shelter belt", "canopy_m": 17, "width_m": "30 ft"}),
    (box(-60, 0, -40, 12), {"class": "barn"}),
    (box(-60, 40, -40, 70), {"class": "metal-barn", "canopy_m": 8}),
    (box(200, 0, 212, 400), {"class": "forest", "canopy_m": 14}),
    (box(-600, -600, -300, -300), {"class": "forest", "canopy_m": 21}),
    (box(-300, 300, -200, 330), {"class": "greenhouse"}),
]


@pytest.mark.parametrize("cell_m", [5, 30, 200])
def test_thin_things_have_outlines_at_any_cell_size(cell_m):
    land = Land(cell_m, clutter__polygons=saved(*FARM))
    wood = {21: 90_000} if cell_m == 200 else {}
    assert land.outlined_m2 == {2.5: 800, 17: 914, 6: 240, 8: 600, 14: 4800, **wood}
    assert sorted(land.surface.outlines.heights_m[land.surface.outlines.is_building]) == [6, 8]
    assert land.cover_at(-50, 5).building == "barn" and land.cover_at(100.5, 0).is_outlined
    assert land.cover_at(-400, -400).is_outlined == bool(wood)


@pytest.mark.parametrize(("raster", "kind"), [(None, "unknown"), ("worldcover.tif", "water")])
def test_a_place_beside_a_barn_has_the_cover_beneath(raster, kind):
    landcover("worldcover.tif", lambda east_m, north_m: np.where(east_m > 45, 80, 40))
    land = Land(clutter__polygons=saved((box(95, -15, 105, -5), {"class": "barn"})), clutter__landcover=raster)
    lons, lats = np.array([lon_lat_at(100, -10), lon_lat_at(110, -10)]).T
    cols, rows = np.rint(land.grid.position(lons, lats)).astype(int)
    of_cells = land.surface.cover[rows, cols]
    found = land.scene.landcover.at(lons, lats, of_cells, land.grid)
    assert [land.scene.covers[each].kind for each in (*of_cells, *found)] == ["barn", "barn", "barn", kind]


def test_a_belt_that_runs_out_of_a_wood_has_an_outline():
    land = Land(clutter__polygons=saved((box(0, 0, 400, 400) | box(-424, 200, 0, 210), {"class": "forest"})))
    assert land.outlined_m2 == {15: 4180} and not land.cover_at(200, 200).is_outlined


def test_cells_and_places_have_the_same_cover_in_any_window():
    random = np.random.default_rng(0)
    kinds = random.choice(["forest", "barn", "water", "orchard"], 600)
    discs = shapely.buffer(
        shapely.points(random.uniform(-700, 700, (600, 2))), 4 * 40 ** random.random(600), quad_segs=2
    )
    land = Land(
        clutter__polygons=saved(
            *(
                (disc, {"class": kind, "canopy_m": 1 + i / 30})
                for i, (disc, kind) in enumerate(zip(discs, kinds, strict=True))
            )
        )
    )
    lons, lats = (each.ravel() for each in land.grid.lon_lat(*np.indices(land.grid.shape)[::-1]))
    found = land.scene.landcover.at(lons, lats, np.zeros(len(lons), np.uint8), land.grid)
    assert (found == land.surface.cover.ravel()).all() and len(set(found)) > 20
    window = land.grid.part(slice(7, 20), slice(11, 19))
    read, cut = land.scene.surface(window), land.surface.part(window)
    assert (read.cover == cut.cover).all() and 0 < len(read.outlines.edges) < len(land.surface.outlines.edges)
    np.testing.assert_allclose(read.outlines.edges, cut.outlines.edges)


def test_a_stored_calibration_keeps_its_polygons_as_cells():
    land = Land(clutter__polygons=saved(*FARM), model__calibration_version=2)
    assert land.outlined_m2 == {2.5: 800, 17: 914} and land.cover_at(205, 100).canopy_m == 14


def test_a_stored_calibration_keeps_tagged_buildings_in_the_default_class():
    keys = {"clutter__polygon_class": "suburban", "clutter__polygons": saved((box(0, 0, 20, 9), {"building": "yes"}))}
    assert [Land(model__calibration_version=version, **keys).features[0][0] for version in (2, 3)] == [
        "suburban",
        "barn",
    ]


def test_lines_need_a_class_with_a_height():
    track, orchard = (LineString([(0, 0), (90, 0)]), {}), (box(0, 0, 200, 200), {})
    land = Land(clutter__polygons=saved(track, orchard), clutter__polygon_class="orchard")
    assert land.features == [("orchard", 4, 0)] and "1 of its lines" in str(texts(land.warnings))
    assert Land(clutter__polygons=saved(track), clutter__polygon_class="hedge").features == [("hedge", 2.5, 2)]
    with pytest.raises(InputError, match="lines with a class such as hedge"):
        Land(clutter__polygons=saved(track))


TAGS = [
    (box(0, 0, 20, 10), {"building": "yes", "height": "7.5 m"}, [("barn", 7.5, 0)]),
    (box(0, 20, 20, 31), {"building": "house", "building:levels": "2"}, [("barn", 9, 0)]),
    (
        box(0, 40, 20, 52),
        {"building": "cowshed", "building:material": "metal", "height": "tall"},
        [("metal-barn", 6, 0)],
    ),
    (box(0, 60, 20, 73), {"building": "greenhouse"}, [("greenhouse", 0, 0)]),
    (box(0, 80, 20, 94), {"building": "roof"}, []),
    (box(100, 0, 400, 300), {"natural": "wood"}, [("forest", 15, 0)]),
    (box(-400, 0, -100, 310), {"landuse": "meadow", "barrier": "hedge"}, [("farmland", 0, 0), ("hedge", 2.5, 2)]),
    (box(-400, -400, -100, -100), {"landuse": "cemetery"}, []),
    (LineString([(0, -9), (0, -99)]), {"natural": "tree_row", "width": "9"}, [("tree-row", 12, 9)]),
    (LineString([(9, -9), (9, -99)]), {"barrier": "hedge", "height": "10'"}, [("hedge", 3.05, 2)]),
    (LineString([(19, -9), (19, -99)]), {"highway": "residential"}, []),
    (LineString([(29, -9), (29, -99)]), {"barrier": "fence"}, []),
]


def extract():
    nodes, ways = [], []
    for number, (shape, tags, _) in enumerate(TAGS, 1):
        corners = shapely.get_coordinates(shape)
        own = [len(nodes) + 1 + i % 4 for i in range(len(corners))]
        for corner in corners[:4]:
            nodes.append('<node id="{}" lon="{:.7f}" lat="{:.7f}"/>'.format(len(nodes) + 1, *lon_lat_at(*corner)))
        parts = [f'<nd ref="{each}"/>' for each in own] + [f'<tag k="{k}" v="{v}"/>' for k, v in tags.items()]
        ways.append(f'<way id="{number}">{"".join(parts)}</way>')
    ways.append(
        '<way id="99"><nd ref="1"/><nd ref="801"/><nd ref="802"/><nd ref="1"/><tag k="natural" v="wood"/></way>'
    )
    Path("map").write_text(f'<?xml version="1.0"?>\n<osm version="0.6">\n{"".join(nodes + ways)}</osm>')
    return "map"


def export():
    return saved(*((shape, tags | {"@id": f"way/{number}"}) for number, (shape, tags, _) in enumerate(TAGS)))


@pytest.mark.parametrize("write", [extract, export])
def test_openstreetmaps_tags_are_read_and_the_rest_is_passed_over(write):
    land = Land(clutter__polygons=write())
    assert sorted(land.features) == sorted(each for *_, expected in TAGS for each in expected)
    assert land.cover_at(-250, 150).kind == "farmland" and land.cover_at(-100, 150).kind == "hedge"
    assert "OpenStreetMap" in land.scene.credits[0]
    assert {message.code for message in land.warnings} == {"heights-assumed"}


def test_a_real_extract(data):
    """GDAL lists 2,219 buildings in it, of which one is only a roof and a few are cut by its edge."""
    kinds = [kind for kind, *_ in Land(clutter__polygons=data / "landcover" / "finland.osm.pbf").features]
    assert 2210 <= kinds.count("barn") <= 2218 and kinds.count("forest") == 10


@pytest.mark.plan_keys("clutter.crops")
def test_only_a_listed_crop_has_a_height():
    fields = saved(
        (box(0, 0, 200, 200), {"Crop": "Maize "}),
        (box(0, -300, 200, -100), {"Crop": "wheat; maize"}),
        (box(-300, 0, -100, 200), {"Crop": "sunflower"}),
        (Point(-300, -300), {"Crop": "wheat"}),
        name="fields.geojson",
    )
    over = saved((box(50, 50, 70, 70), {"class": "barn"}), (box(-600, -600, 600, 600), {"class": "farmland"}))
    land = Land(
        area__fields=fields, clutter__polygons=over, clutter__crops={"maize": 2.8, "wheat": "100 cm", "sunflwr": 2}
    )
    places = [(100, 100), (100, -200), (-200, 100), (-300, -300), (60, 60)]
    assert [land.cover_at(*place).canopy_m for place in places] == [2.8, 2.8, 0, 1, 0]
    assert land.cover_at(60, 60).building == "barn" and "Did you mean 'sunflower'" in str(texts(land.warnings))


IOWA, MORAVIA = ("EPSG:5070", 200_000, 2_100_000), (UTM, *CENTRE_XY)


@pytest.mark.parametrize(
    ("name", "codes", "place", "pixel_m", "scheme"),
    [
        ("clip", (1, 5, 141, 176), IOWA, 30, "cdl"),
        ("2023_30m_cdls", (1, 5), IOWA, 30, "cdl"),
        ("clip", (21, 41, 82), IOWA, 30, "nlcd"),
        ("clip", (111, 211), MORAVIA, 100, "corine"),
        ("clip", (10, 40), MORAVIA, 10, "worldcover"),
        ("clc_clip", (12, 23, 24), MORAVIA, 100, "corine"),
        ("clip", (12, 23, 24), MORAVIA, 100, None),
        ("clip", (11, 21, 41), MORAVIA, 10, None),
        ("clip", (20, 40), MORAVIA, 100, None),
        ("clip", (21, 24, 31), IOWA, 30, None),
        ("clip", (1, 5), IOWA, 30, None),
    ],
)
def test_codes_that_fit_several_products_are_not_guessed(name, codes, place, pixel_m, scheme):
    crs, x, y = place
    path = write_raster(f"{name}.tif", np.array([codes], "uint8"), Affine(pixel_m, 0, x, 0, -pixel_m, y), crs)
    (raster,) = find_rasters([path])
    if scheme:
        assert scheme_of(raster) == scheme
    else:
        with pytest.raises(InputError, match=r"Set clutter\.classes"):
            scheme_of(raster)


def test_the_sensors_under_a_crop_are_listed_and_their_posts_lift_them_clear():
    def mapped(probe_m):
        fields = saved(
            (box(600, -100, 900, 100), {"name": "Top", "crop": "maize", "device_type": "probe"}),
            (Point(800, 0), {"name": "P1", "device_type": "probe; mast"}),
            (Point(705, 55), {"name": "In shed", "device_type": "probe"}),
            (Point(-500, 0), {"name": "In grass", "crop": "grass", "device_type": "probe"}),
            name="fields.geojson",
        )
        keys = {"device_types": {"probe": {"height_m": probe_m}, "mast": {"height_m": 4}}, "area__radius_km": 1}
        shed = saved((box(700, 50, 710, 60), {"class": "barn"}))
        with_crop, without = (
            covmap.run(plan(area__fields=fields, clutter__polygons=shed, clutter__crops=crops, **keys))
            for crops in ({"maize": 2.8}, None)
        )
        margins_db = [
            each.fields.query("name == 'P1' and device_type == 'probe'").worst_margin_db.item()
            for each in (with_crop, without)
        ]
        return with_crop.summary, margins_db[1] - margins_db[0]

    summary, crop_db = mapped(0.3)
    same = {"device_type": "probe", "crop": "maize", "crop_m": 2.8, "height_m": 0.3, "post_m": 3.5}
    assert summary["under_crop"] == [{"name": "Top", **same}, {"name": "P1", **same}]
    assert crop_db > 5 and "no measured loss" in str(summary["assumed"])
    summary, crop_db = mapped(3.5)
    assert summary["under_crop"] == [] and crop_db < 2
