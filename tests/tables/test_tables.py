import contextlib
import csv
import gzip
import io
import json
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pytest
import shapely
from helpers import texts
from hypothesis import given
from hypothesis import strategies as st

from covmap import limits, text, units
from covmap.errors import InputError, WarningLog
from covmap.export.text_files import write_csv
from covmap.plan.sections.tables import TableKeys
from covmap.tables.formats.json_tables import json_documents
from covmap.tables.reader import read_table, table_of
from covmap.tables.table import Table

CLEAN = "name,lat,lon,height_m\nSüd,49.5,-16.25,30.48\n0172,49.75,-16.5,3.048\n"
KML = """<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<Folder><name>Masts</name><Placemark><name>Süd</name>
<ExtendedData><Data name="height_ft"><value>100</value></Data></ExtendedData>
<Point><coordinates>-16.25,49.5,400</coordinates></Point></Placemark></Folder>
<Folder><name>More</name><Placemark><name>0172</name>
<ExtendedData><SchemaData><SimpleData name="height_ft">10</SimpleData></SchemaData></ExtendedData>
<Point><coordinates> -16.5, 49.75 </coordinates></Point></Placemark>
<Placemark><name>Field</name><Polygon>
<outerBoundaryIs><LinearRing><coordinates>0,0 4,0 4,4 0,4 0,0</coordinates></LinearRing></outerBoundaryIs>
<innerBoundaryIs><LinearRing><coordinates>1,1 2,1 2,2 1,2 1,1</coordinates></LinearRing></innerBoundaryIs>
</Polygon></Placemark></Folder></Document></kml>"""
TRACK = """<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><name>Walk</name>
<trkseg><trkpt lat="49" lon="16"><extensions><rssi>-99</rssi></extensions></trkpt><trkpt lat="49" lon="17"/></trkseg>
<trkseg><trkpt lat="50" lon="16"/><trkpt lat="50" lon="18"/></trkseg></trk></gpx>"""


def opened(path, holds=None, lenient=False, **keys):
    return read_table(Path(path), TableKeys(**keys), WarningLog(), holds=holds, lenient=lenient)


def read(content, **options):
    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return opened("t.csv", **options)


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def assert_clean(table):
    assert table.texts("name") == ["Süd", "0172"]
    np.testing.assert_allclose(table.lon_lat(), [[-16.25, -16.5], [49.5, 49.75]], rtol=0, atol=1e-7)
    np.testing.assert_allclose(table.numbers("height_m"), [30.48, 3.048])


def clean_frame():
    points = gpd.points_from_xy([-16.25, -16.5], [49.5, 49.75])
    return gpd.GeoDataFrame({"name": ["Süd", "0172"], "height_m": [30.48, 3.048]}, geometry=points, crs=4326)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace(",", separator) for separator in ";\t| "),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Masts, north farm, 2024\n\n" + CLEAN.replace("\n", "\n,,,\n") + "# checked\n",
        "Site Name;LATITUDE;Longitude (°W);Antenna height [ft AGL]\nSüd;49,5;16,25;100\n0172;49,75;16,5;10\n",
        "id,lat,lng,height\nSüd,49°30'00\"N,16° 15′ W,100 ft\n0172,N 49 45.0,−16:30:00,10'\n",
        "name,lat/lon,height_m\nSüd,\"49.5, -16.25\",30.48\n0172,49°45'N 16°30'W,3.048\n",
        "WKT,name,height_m\nPOINT (-16.25 49.5),Süd,30.48\nSRID=4326;POINT(-16.5 49.75),0172,3.048\n",
        '{"name":"Süd","lat":49.5,"lon":-16.25,"height":30.48}{"name":"0172","lat":49.75,"lon":-16.5,"height":3.048}',
        gzip.compress(CLEAN.encode(), mtime=0),
        zipped({"doc.kml": KML, "files/other.kml": ""}),
        KML,
        f"```csv\n{CLEAN}```\n",
        "name,lat,lon,height\n,°,deg,[ft]\nSüd,49.5,-16.25,100\n0172,49.75,-16.5,10\nTotal,99.25,-32.75,110\n",
    ],
    ids=lambda content: "",
)
def test_an_ordinary_file_reads_like_the_clean_one(content):
    assert_clean(read(content, holds="points"))


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.shp.zip"])
def test_projected_vector_files_written_by_gdal(name):
    clean_frame().to_crs(32628).to_file(name, driver="ESRI Shapefile" if "shp" in name else None)
    table = opened(name)
    assert_clean(table)
    assert table.columns["lat"] == ["49.5", "49.75"]


def test_a_shapefile_that_states_neither_crs_nor_encoding():
    clean_frame().to_crs(32628).to_file("a.shp")
    Path("a.prj").unlink()
    Path("a.cpg").unlink()
    with pytest.raises(InputError, match=r"tables\.crs"):
        opened("a.shp")
    assert_clean(opened("a.shp", crs="EPSG:32628"))


def test_the_layer_is_chosen_by_its_shapes_or_its_name():
    clean_frame().to_file("a.gpkg", layer="masts")
    gpd.GeoDataFrame(geometry=[shapely.box(1, 1, 2, 3)], crs=4326).to_file("a.gpkg", layer="fields")
    assert_clean(opened("a.gpkg", holds="points"))
    assert opened("a.gpkg", holds="areas").geometries()[0].area == 2
    assert_clean(opened("a.gpkg", layer="Masts"))
    with pytest.raises(InputError, match=r"tables\.layer"):
        opened("a.gpkg")


def test_a_workbook_reads_as_it_looks():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Masts")
    for row in (["Masts"], [], ["Name", "Lat", "Lon", "Height (ft)", "gain"], ["Süd", 49.5, -16.25, 100, 6]):
        sheet.append(row)
    sheet.append([172, "49,75", -16.5, 10])
    sheet["A5"].number_format = "0000"
    sheet.merge_cells("E4:E5")
    book.save("a.xlsx")
    assert_clean(opened("a.xlsx"))
    assert opened("a.xlsx").numbers("gain_dbi").tolist() == [6, 6]
    sheet["D5"] = "=5+5"
    book.save("a.xlsx")
    with pytest.raises(InputError, match=r"sheet 'Masts', row 5.*no saved result"):
        opened("a.xlsx").numbers("height_m")


def test_holes_tracks_and_repairs():
    assert [shape.area for shape in read(KML, holds="areas").geometries()] == [15]
    assert read(KML, layer="Masts").texts("name") == ["Süd"]
    assert read(TRACK).geometries()[0].length == 3
    walk = read(TRACK, holds="points")
    assert (walk.lon_lat()[0].tolist(), walk.numbers("rssi_dbm")[0]) == ([16, 17, 16, 18], -99)
    bow_tie = "POLYGON((0 0,2 2,2 0,0 2,0 0))"
    overlapping = "MULTIPOLYGON(((0 0,2 0,2 2,0 2,0 0)),((1 1,3 1,3 3,1 3,1 1)))"
    table = read(f'wkt\n"{bow_tie}"\n"{overlapping}"\n')
    assert shapely.area(table.geometries()).tolist() == [2, 7]
    assert "repaired" in table.warnings[0].text


def test_real_fields_match_geopandas(data):
    path = data / "fields" / "moravia.geojson"
    assert shapely.equals(opened(path).geometries(), gpd.read_file(path).geometry.to_numpy()).all()


def test_a_geodataframe_of_polygons():
    frame = gpd.GeoDataFrame({"n": [7]}, geometry=[shapely.box(1, 1, 2, 3)], crs=4326).to_crs(3857)
    assert table_of(frame, TableKeys(), WarningLog()).geometries()[0].bounds == pytest.approx((1, 1, 2, 3))


def test_projected_columns():
    # On zone 33's meridian, 0.9996 × the meridian arc to 45° (4,984,944.378 m).
    for table in (
        read("Easting;Northing\n500 000;4.982.950,4\n", crs="EPSG:32633"),
        read("x,y,epsg\n500000,4982950.4,32633\n"),
    ):
        np.testing.assert_allclose(table.lon_lat(), [[15], [45]], atol=1e-6)
    assert_clean(read(CLEAN, crs="EPSG:32633"))
    with pytest.raises(InputError, match="swapped"):
        read("x,y\n4982950,500000\n", crs="EPSG:32633").lon_lat()


@pytest.mark.parametrize(
    ("heading", "cell", "key", "expected"),
    [
        ("Gain (dBd)", "3", "gain_dbi", 5.15),
        ("TX power (W)", "0.1", "power_dbm", 20),
        ("power", "100 mW", "power_dbm", 20),
        ("distance_m", "1500", "distance_km", 1.5),
        ("canopy_ft", "10", "canopy_m", 3.048),
        ("datr", "SF9BW125", "spreading_factor", 9),
        ("RSSI", "−99,125", "rssi_dbm", -99.125),
        ("altitude", "400", "height_m", np.nan),
        ("distance", "400", "distance_km", np.nan),
    ],
)
def test_units(heading, cell, key, expected):
    assert read(f"id;{heading}\na;{cell}\n").numbers(key)[0] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("lat,lon\n49,16\n\n0,0\n", "row 4: lat 0, lon 0"),
        ("lat,lon\n-122.3,47.6\n", "row 2.*swapped"),
        ("lat,lon\n16.5E,49N\n", "row 2.*swapped"),
        ("lat,lon\n49°61',16\n", "below 60"),
        ("lat,lon\n49,\n", "row 2: the place is missing"),
        ("lat,lon\n49,5,16,2\n", "row 2: 4 cells under 2"),
        ('lat,lon,name\n49,16,"A\n50,16,B\n', "row 2: a quote"),
        ("lat,lon,lat\n49,16,50\n", "could both be lat"),
        ("lat,lon,height,height (ft)\n49,16,5,50\n", "could both be height_m"),
        ("lat,lon,height_m\n49,16,1_0\n", "row 2: height_m '1_0' is not a number"),
        ("lat,lon,height_m\n49,16,10-12\n", "not a number"),
        ('lat,lon,height_ft\n49.1,16.1,"1,200"\n', r"could be 1200 or 1\.2"),
        ("x,y\n500000,5500000\n", r"tables\.crs"),
        ("A,49,16\nB,50,16\n", "no column lat or lon"),
        ('{"gatewayId":"a","location":{"latitude":null,"longitude":16}}', "gateway 1: the place is missing"),
        ("\n\n", "is empty"),
        ('{"lat": 1,\n', "not valid JSON"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', "entities"),
        (b"\xd0\xcf\x11\xe0", r"\.xlsx"),
        (zipped({"a.csv": CLEAN})[:-30], "damaged"),
    ],
    ids=lambda value: "",
)
def test_what_is_ambiguous_or_wrong_is_named(content, words):
    with pytest.raises(InputError, match=rf"t\.csv.*{words}"):
        table = read(content)
        table.lon_lat()
        table.numbers("height_m")


def test_the_plan_settles_decimal_mark_and_code_page():
    assert read("id;cost\na;1,200\n", decimal=".").numbers("cost")[0] == 1200
    assert read("id;cost\na;1.200\n", decimal=",").numbers("cost")[0] == 1200
    assert read("id;cost\na;1,200\n", decimal=",").numbers("cost")[0] == 1.2
    assert read("name\nSüd Höhe Ål\n".encode() + b"Z\xfcrich\n").texts("name") == ["Süd Höhe Ål", "Zürich"]
    turkish = "name,lat\nIşık,1\n".encode("cp1254")
    assert "tables.encoding" in read(turkish).warnings[0].text
    assert read(turkish, encoding="cp1254").texts("name") == ["Işık"]


def test_the_keys_own_heading_wins_with_a_warning():
    table = read("height (ft),height (m)\n50,5\n")
    assert table.numbers("height_m")[0] == 5
    assert "'height (m)' is used" in table.warnings[0].text


def test_no_column_is_lost():
    assert read("a,,a,b\n1,2,3,4\n").columns == {"a": ["1"], "column 2": ["2"], "a (2)": ["3"], "b": ["4"]}


def test_a_log_keeps_its_good_rows():
    log = "lat,lon,rssi\n49,16,-90\n0,0,-91\nx,16,-92\n49,16,-9,3\nlat,lon,rssi\n49.1,16,weak\n"
    table = read(log, lenient=True)
    np.testing.assert_equal(table.lon_lat(lenient=True)[1], [49, np.nan, np.nan, np.nan, 49.1])
    np.testing.assert_equal(table.numbers("rssi_dbm", lenient=True), [-90, -91, -92, np.nan, np.nan])
    assert table.subset([4]).where(0) == "t.csv, row 7"


def test_json_documents_and_records():
    records = json_documents('[{"a":1}]\n{"a":2}{"b":"x"}\n', "log")
    assert Table.of_records("log", records, TableKeys(), WarningLog()).columns == {
        "a": ["1", "2", ""],
        "b": ["", "", "x"],
    }


def test_limits(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    assert len(read(CLEAN)) == 2
    for content in (CLEAN + "c,1,1,1\n", KML, json.dumps([{"lat": 1}] * 3)):
        with pytest.raises(InputError, match="limit of 2 rows"):
            read(content)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 1000)
    for content in (" " * 1001, zipped({"doc.kml": " " * 1001}), gzip.compress(b" " * 1001)):
        with pytest.raises(InputError, match="more than the limit"):
            read(content)


NAMES = st.text("aZ0ü語 ,;\t|\"'=+-@#\n", min_size=1, max_size=8).map(lambda name: name.strip(" \t\n'")).filter(bool)
PLACES = st.lists(st.tuples(NAMES, st.integers(1, 89_999), st.integers(-179_999, 179_999)), min_size=1, max_size=5)


@given(PLACES, st.sampled_from(",;\t|"), st.sampled_from(".,"), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_any_dialect_round_trips(places, separator, mark, encoding):
    file = io.StringIO()
    rows = [(name, *(str(value / 1000).replace(".", mark) for value in place)) for name, *place in places]
    csv.writer(file, delimiter=separator).writerows([("name", "lat", "lon"), *rows])
    table = read(file.getvalue().encode(encoding))
    assert table.texts("name") == [place[0] for place in places]
    np.testing.assert_equal(table.lon_lat(), np.array([(lon, lat) for _, lat, lon in places]).T / 1000)


@given(st.lists(NAMES, min_size=1, max_size=5))
def test_names_that_covmap_writes_round_trip(names):
    file = io.StringIO()
    write_csv(file, ["name", "lat", "lon"], [(name, 1.5, -2.5) for name in names])
    assert read(file.getvalue()).texts("name") == names


@given(
    st.tuples(st.integers(0, 179), st.integers(0, 59), st.integers(0, 599), st.sampled_from("EW")),
    st.sampled_from(["{0}°{1}'{2}\"{3}", "{3} {0} {1} {2}", "{0}:{1}:{2} {3}", "{0}º {1}’ {2}” {3}", "{0}-{1}-{2}{3}"]),
)
def test_degrees_minutes_seconds(angle, form):
    whole, minutes, tenths, side = angle
    expected = (whole + minutes / 60 + tenths / 36_000) * (-1 if side == "W" else 1)
    assert units.degrees(form.format(whole, minutes, tenths / 10, side), "lon") == pytest.approx(expected)


GEOJSON = '{"features":[{"type":"Feature","properties":{"a":1},"geometry":{"type":"Point","coordinates":[1,2]}}]}'
GATEWAY = '{"ids":{"gateway_id":"a"},"antennas":[{"gain":3,"location":{"latitude":1,"longitude":2}}]}'


@given(st.integers(0, 999), st.integers(0, 20), st.binary(max_size=3))
@pytest.mark.parametrize("content", [CLEAN, KML, TRACK, GEOJSON, GATEWAY, zipped({"a.csv": CLEAN})], ids=lambda _: "")
def test_a_damaged_file_is_refused_or_gives_real_places(content, at, cut, inserted):
    data = content.encode() if isinstance(content, str) else content
    at %= len(data)
    with contextlib.suppress(InputError):
        shapes = read(data[:at] + inserted + data[at + cut :]).geometries()
        assert shapely.is_valid(shapes).all()
        assert (np.abs(shapely.get_coordinates(shapes)) <= (180, 90)).all()


@pytest.mark.parametrize("heading", ["lat,lon", "coordinates"])
def test_degrees_on_another_datum_are_moved(heading):
    def place(*codes):
        cell = "35.68,139.77" if "," in heading else '"35.68, 139.77"'
        table = read(f"{heading},epsg\n" + "".join(f"{cell},{code}\n" for code in codes))
        return [float(each[0]) for each in table.lon_lat()], "mixes" in " ".join(texts(table.warnings))

    # Around Tokyo, WGS84 is about 11.7" west and 11.7" north of the Tokyo datum.
    assert place("4301") == (pytest.approx([139.77 - 11.7 / 3600, 35.68 + 11.7 / 3600], abs=1e-4), False)
    assert place("4326") == place("32654") == place("GPS") == ([139.77, 35.68], False)
    assert place("4301", "4326") == ([139.77, 35.68], True)
