import io
import json
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pytest
from helpers import centres, hills, plan, site_at, write_dem
from PIL import Image

import covmap

NAME = "<b>A&B</b> ]]> $[id] \x07'0172"
KML = {"": "http://www.opengis.net/kml/2.2"}
COLOURS = {0: None, 1: (227, 38, 31), 2: (42, 95, 224), 3: (255, 223, 27), 4: (31, 174, 63)}


@pytest.fixture(scope="module", params=["hills", "antimeridian"])
def mapped(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    layers = {"output__layers": "bands,best_site,rx_power,kmz,gpkg,geojson"}
    if request.param == "hills":
        the_plan = plan(
            write_dem(folder / "dem.tif", hills), [site_at(name=NAME, height_m=30)], area__radius_km=5, **layers
        )
    else:
        the_plan = plan(sites=[{"name": NAME, "lat": -16.8, "lon": 179.99}], area__resolution_m=60, **layers)
    coverage = covmap.run(the_plan)
    coverage.write(folder)
    bands = coverage.layer("bands")
    rows, cols = np.random.default_rng(7).permutation(np.argwhere(np.isfinite(coverage.layer("margin"))))[:500].T
    return folder, coverage, centres(coverage, rows, cols).assign(band=bands[rows, cols])


@pytest.mark.parametrize("name", ["bands.gpkg", "bands.geojson"])
def test_polygons_hold_the_cells_of_their_band(mapped, name):
    folder, coverage, places = mapped
    polygons = gpd.read_file(folder / name, layer="bands")
    points = gpd.GeoSeries.from_xy(places.lon, places.lat, crs=4326).to_crs(polygons.crs)
    found = sum(row.band * points.within(row.geometry) for row in polygons.itertuples())
    assert list(found) == list(places.band)
    areas_km2 = polygons.to_crs(coverage.crs).area / 1e6
    assert list(areas_km2) == pytest.approx([band["area_km2"] for band in coverage.summary["bands"]], rel=0.003)


def test_the_geopackage_is_valid_and_keeps_names(mapped):
    assert gpd.read_file(mapped[0] / "bands.gpkg", layer="bands").is_valid.all()
    assert list(gpd.read_file(mapped[0] / "bands.gpkg", layer="sites").name) == [NAME]
    assert "crs" not in json.loads((mapped[0] / "bands.geojson").read_text("utf-8"))


def test_the_kmz_draws_each_band_in_its_place(mapped):
    folder, _, places = mapped
    archive = zipfile.ZipFile(folder / "map.kmz")
    document = ElementTree.fromstring(archive.read("doc.kml"))
    seen = {}
    for overlay in document.iterfind(".//GroundOverlay", KML):
        image = Image.open(io.BytesIO(archive.read(overlay.findtext("Icon/href", None, KML)))).convert("RGBA")
        n, s, e, w = (
            float(overlay.findtext(f"LatLonBox/{side}", None, KML)) for side in ("north", "south", "east", "west")
        )
        assert -180 <= w < e <= 180
        for place in places[places.lon.between(w, e) & places.lat.between(s, n)].itertuples():
            *colour, alpha = image.getpixel(
                ((place.lon - w) / (e - w) * image.width, (n - place.lat) / (n - s) * image.height)
            )
            seen[place.Index] = tuple(colour) if alpha else None
    assert seen == {place.Index: COLOURS[place.band] for place in places.itertuples()}
    mark = document.find(".//Placemark", KML)
    assert mark.findtext("name", None, KML) == NAME.replace("\x07", "\ufffd")
    assert "&lt;b&gt;A&amp;B&lt;/b&gt; ]]&gt; &#36;[id]" in mark.findtext(".//BalloonStyle/text", None, KML)


def test_qgis_styles_carry_the_legend(mapped):
    steps = ElementTree.parse(mapped[0] / "rx_power.qml").findall(".//item")
    # The downlink allows a loss of 143.5 dB, where the uplink arrives at 20 − 143.5 dBm.
    assert [(step.get("value"), step.get("alpha")) for step in steps[:2]] == [("-123.5", "0"), ("-113.5", "255")]
    assert steps[1].get("color") == "#e3261f"
    assert ElementTree.parse(mapped[0] / "best_site.qml").find(".//paletteEntry").get("label").startswith("<b>A&B")


def test_a_map_with_no_coverage_still_exports():
    deaf = {"gateway__sensitivity_dbm": -30, "radio__fade_margin_db": 60, "area__radius_km": 0.3}
    covmap.run(plan(**deaf)).write("out")
    assert len(gpd.read_file("out/bands.gpkg", layer="bands")) == 0
    assert json.loads(Path("out/bands.geojson").read_text())["features"] == []
