import gzip
import io
import json
import sqlite3
import tarfile
import threading
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import geopandas as gpd
import pyogrio
import pytest
import shapely

from covmap.errors import InputError, WarningLog
from covmap.plan.sections.tables import TableKeys
from covmap.tables.devices.fields import read_fields
from covmap.tables.reader import files_of, read_table

MEADOW = shapely.box(15, 50, 15.004, 50.002).difference(shapely.box(15.001, 50.0005, 15.002, 50.001))
SQUARE = [[15, 50], [15, 50.002], [15.004, 50.002], [15.004, 50], [15, 50]]
SITES = "name,lat,lon\nSilo,50,15\n"


def fields(path, **keys):
    return read_fields(Path(path), TableKeys(**keys), WarningLog())


def sites(path, **keys):
    return read_table(Path(path), TableKeys(**keys), WarningLog(), holds="points")


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def contents(folder):
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def assert_same(shape, expected):
    assert shape.symmetric_difference(expected).area < 0.002 * expected.area


@pytest.mark.parametrize(
    ("name", "driver", "options"),
    [
        ("a.gml", "GML", {"XSISCHEMA": "OFF"}),
        ("a.gml", "GML", {"FORMAT": "GML2"}),
        ("a.fgb", "FlatGeobuf", {}),
        ("a.tab", "MapInfo File", {}),
        ("a.mif", "MapInfo File", {}),
        ("a.gdb", "OpenFileGDB", {}),
        ("a.sqlite", "SQLite", {"SPATIALITE": "YES"}),
        ("a.gpkg", "GPKG", {}),
        ("a.shp", "ESRI Shapefile", {}),
        ("a.gmt", "OGR_GMT", {}),
        ("a.jml", "JML", {}),
        ("a.json", "JSONFG", {}),
    ],
)
def test_a_vector_format_is_read_however_it_is_named_or_packed(name, driver, options):
    Path("made").mkdir()
    frame = gpd.GeoDataFrame({"name": ["Louka ú"], "code": ["0172"]}, geometry=[MEADOW], crs=4326)
    frame.to_crs(32633).to_file(f"made/{name}", driver=driver, **options)
    folder = Path("made").rename("New! #1 [a]")
    before = contents(folder)
    write("b!.dat", zipped({f"export/{file}": data for file, data in before.items()} | {"readme.txt": "Hello"}))
    paths = [folder / name, folder, "b!.dat"]
    if len(before) == 1:
        paths += [write("a.txt", before[name]), write("a.gz", gzip.compress(before[name]))]
    for path in paths:
        found = fields(path)
        assert (found.names, found.attributes["code"]) == (["Louka ú"], ["0172"])
        assert_same(found.shapes[0], MEADOW)
    assert contents(folder) == before


def test_topojson_and_esri_json():
    shape = {"type": "Polygon", "arcs": [[0]], "properties": {"name": "Top"}}
    topology = {
        "type": "Topology",
        "arcs": [SQUARE],
        "objects": {"f": {"type": "GeometryCollection", "geometries": [shape]}},
    }
    esri = {
        "geometryType": "esriGeometryPolygon",
        "spatialReference": {"wkid": 4326},
        "fields": [{"name": "name", "type": "esriFieldTypeString"}],
        "features": [{"attributes": {"name": "Top"}, "geometry": {"rings": [SQUARE]}}],
    }
    for document in (topology, esri):
        for content in (json.dumps(document), zipped({"a": json.dumps(document)})):
            found = fields(write("a.txt", content))
            assert found.names == ["Top"]
            assert_same(found.shapes[0], shapely.Polygon(SQUARE))


def test_a_drawings_closed_lines_are_fields_named_by_the_text_inside():
    corners = "".join(f"10\n{500000 + x}\n20\n{5500000 + y}\n" for x, y in [(0, 0), (200, 0), (200, 100), (0, 100)])
    entities = (
        f"0\nLWPOLYLINE\n8\nFields\n90\n4\n70\n1\n{corners}"
        "0\nTEXT\n8\nNames\n10\n500050\n20\n5500050\n40\n2\n1\nTop\n"
        "0\nLINE\n8\nRoads\n10\n500000\n20\n5499000\n11\n500900\n21\n5499000\n"
    )
    write("a.dxf", f"0\nSECTION\n2\nENTITIES\n{entities}0\nENDSEC\n0\nEOF\n")
    with pytest.raises(InputError, match=r"tables\.crs"):
        fields("a.dxf")
    assert list(fields("a.dxf", crs="EPSG:32633").dimensions) == [2, 1]
    found = fields("a.dxf", crs="EPSG:32633", layer="fields")
    assert found.names == ["Top"]
    assert gpd.GeoSeries(found.shapes, crs=4326).to_crs(32633).area[0] == pytest.approx(20_000)


def gml(attributes="", members="", srs="urn:ogc:def:crs:EPSG::4326"):
    corners = " ".join(f"{lat} {lon}" for lon, lat in SQUARE)
    return f"""<FeatureCollection xmlns="http://www.opengis.net/wfs/2.0" xmlns:gml="http://www.opengis.net/gml/3.2"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:xlink="http://www.w3.org/1999/xlink" xmlns:a="urn:a"
    {attributes}><member><a:Parcel gml:id="p1"><a:label>Top</a:label><a:outline><gml:Polygon srsName="{srs}">
    <gml:exterior><gml:LinearRing><gml:posList>{corners}</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon>
    </a:outline>{members}</a:Parcel></member></FeatureCollection>"""


def test_a_parcels_label_point_does_not_replace_its_outline():
    point = '<gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>50.001 15.001</gml:pos></gml:Point>'
    found = fields(write("a.xml", gml(members=f"<a:referencePoint>{point}</a:referencePoint>")))
    assert_same(found.shapes[0], shapely.Polygon(SQUARE))


@pytest.fixture
def server():
    """Its address, and the requests that it got."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}", requests
        http.shutdown()


def test_a_gml_files_links_are_not_followed(server):
    url, requests = server
    schema = f'xsi:schemaLocation="urn:a {url}/?SERVICE=WFS&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=a:Parcel"'
    assert fields(write("a.gml", gml(schema, f'<a:owner xlink:href="{url}/b.gml#x"/>'))).names == ["Top"]
    with pytest.raises(InputError, match=r"tables\.crs"):
        fields(write("b.gml", gml(srs=f"{url}/crs").replace("50.002", "5500000").replace("50 ", "5400000 ")))
    assert requests == []
    assert pyogrio.get_gdal_config_option("GML_REGISTRY") is None


def test_a_file_that_stands_for_another_is_refused(server):
    url, requests = server
    link = {"type": "link", "properties": {"href": url}}
    other = Path(write("other.csv", SITES)).absolute()
    vrt = (
        '<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>{}</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>'
    )
    with closing(sqlite3.connect("a.db")) as database:
        sql = f"CREATE VIRTUAL TABLE t USING VirtualText('{other}', 'UTF-8')"
        database.execute("PRAGMA writable_schema = ON")
        database.execute("INSERT INTO sqlite_master VALUES ('table', 't', 't', 0, ?)", [sql])
        database.commit()
    for content in (
        vrt.format(other),
        vrt.format(f"/vsicurl/{url}/a.csv"),
        f"# @VGMT1.0\n{vrt.format(other)}",
        f"<OGRWFSDataSource><URL>{url}</URL></OGRWFSDataSource>",
        json.dumps({"type": "Topology", "crs": link, "objects": {}}),
        json.dumps({"type": "Feature", "coordRefSys": "[EPSG:4326]", "geometry": {"type": "Point", "crs": link}}),
        Path("a.db").read_bytes(),
    ):
        with pytest.raises(InputError, match=r"a\.gml refers to other files or to a server"):
            fields(write("a.gml", content))
    for ending in (".map", ".id"):
        write(f"a{ending}", "")
    with pytest.raises(InputError, match="refers to other files"):
        fields(write("a.tab", '!Table\n!Version 100\nOpen Table "other" Hide\n'))
    assert requests == []


def test_an_archive_is_searched_by_content(tmp_path):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.add(write("masts", SITES))
    for content in (
        packed.getvalue(),
        zipped({"readme.txt": "Columns:\nname,lat,lon\nand no more", "masts.dat": SITES, "logo.png": b"\x89PNG\0"}),
        zipped({"readme.txt": "Hello", "inner.zip": zipped({"a": SITES})}),
        zipped({str(tmp_path / "out.csv"): SITES}),
    ):
        assert sites(write("a.bin", content)).texts("name") == ["Silo"]
    assert not (tmp_path / "out.csv").exists()


def test_several_tables_in_an_archive_are_never_chosen_in_silence():
    write("a.zip", zipped({"north.csv": SITES, "south.txt": SITES.replace("Silo", "Barn")}))
    with pytest.raises(InputError, match=r"'north', 'south'.*tables\.layer"):
        sites("a.zip")
    assert sites("a.zip", layer="south").texts("name") == ["Barn"]
    write("a.zip", zipped({"parcels.gml": gml(), "masts.csv": SITES}))
    assert "parcels.gml is read, not masts" in sites("a.zip").warnings[0].text
    assert sites("a.zip", layer="masts").texts("name") == ["Silo"]


def ring(kind, *bounds):
    corners = shapely.box(*bounds).exterior.coords[:-1]  # ISOXML need not close a ring
    return f'<LSG A="{kind}">' + "".join(f'<PNT A="2" C="{y}" D="{x}"/>' for x, y in corners) + "</LSG>"


def test_isoxml_fields_with_holes_parts_and_files_of_their_own():
    meadow = ring(2, 15.001, 50.0005, 15.002, 50.001) + ring(1, 15, 50, 15.004, 50.002)
    zone = f'<PLN A="2">{ring(1, 14, 49, 16, 51)}</PLN>'
    main = f'<PFD A="PFD1" C="Louka ú"><PLN A="1">{meadow}</PLN>{zone}</PFD><PFD A="PFD2" C="Undrawn"/>'
    split = f'<PFD A="PFD3" B="77"><PLN A="1">{ring(1, 1, 1, 2, 2)}{ring(1, 3, 1, 5, 2)}</PLN></PFD>'
    members = {
        "TASKDATA/TASKDATA.XML": f'<ISO11783_TaskData VersionMajor="3">{main}<XFR A="PFD00001" B="1"/>'
        '<XFR A="TSK00001" B="1"/></ISO11783_TaskData>',
        "TASKDATA/pfd00001.xml": f"<XFC>{split}</XFC>",
    }
    task_file, field_file = (Path(write(name, text)) for name, text in members.items())
    for path in ("TASKDATA", task_file, write("a.zip", zipped(members))):
        found = fields(path)
        assert found.names == ["Louka ú", "77"]
        assert found.shapes[0].equals(MEADOW)
        assert found.shapes[1].area == 3
    assert "no boundary were left out: 'Undrawn'" in sites(task_file).warnings[0].text
    assert files_of(task_file) == [task_file, field_file]
    field_file.unlink()
    with pytest.raises(InputError, match=r"PFD00001\.XML, which is not beside it"):
        fields("TASKDATA")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Silo, east\n50 15 0\n344 30 0\n30 meters\n", (50.25, 15.5, 30)),
        ("Silo, east\r\n40.5\r\n74.25\r\n100\r\n", (40.5, -74.25, 30.48)),
        ("Silo, east ; name\n-33 30 0 ; south\n-151.25\n12m", (-33.5, 151.25, 12)),
    ],
)
def test_splat_counts_longitude_westward_and_height_in_feet(text, expected):
    table = sites(write("a.txt", text))
    assert table.texts("name") == ["Silo, east"]
    assert tuple(table.numbers(key)[0] for key in ("lat", "lon", "height_m")) == expected


def test_a_folder_of_splat_sites_is_one_table():
    for name in "AB":
        write(f"masts/{name}.qth", f"{name}\n50\n345\n10 m\n")
    write("masts/A.lrp", "15.000 ; Earth Dielectric Constant\n0.005 ; Conductivity\n301.000\n868.0\n5\n1\n0.5\n0.5\n")
    assert sites("masts").texts("name") == ["A", "B"]


def test_opencellid_without_headings():
    rows = "GSM,262,1,7,11,0,9.5,48.25,900,4,1,1500000000,1500000001,0\nLTE,262,2,7,12,,-9.5,48.5,900,4,1,1,1,-90\n"
    table = sites(write("262.csv.gz", gzip.compress(rows.encode())))
    assert [list(values) for values in table.lon_lat()] == [[9.5, -9.5], [48.25, 48.5]]
    assert table.where(0).endswith("row 1")


def test_headings_that_the_plan_names_are_found_under_a_title():
    table = sites(write("a.txt", "Masts;of;2025\nwho;up;along\nSilo;50;15\n"), columns={"lat": "up", "lon": "along"})
    assert [list(values) for values in table.lon_lat()] == [[15], [50]]


def test_a_gml_file_that_is_cut_short_is_refused():
    with pytest.raises(InputError, match=r"a\.gml is not valid XML"):
        fields(write("a.gml", gml().replace("</FeatureCollection>", "<member><a:Parcel>")))


def test_a_mif_without_its_attributes_is_refused():
    gpd.GeoDataFrame({"name": ["Top"]}, geometry=[MEADOW], crs=4326).to_file("a.mif", driver="MapInfo File")
    Path("a.mid").unlink()
    with pytest.raises(InputError, match=r"needs its \.mid beside it"):
        fields("a.mif")


def test_a_kmz_whose_main_file_only_links_to_its_layer():
    link = "<kml><NetworkLink><Link><href>layers/a.kml</href></Link></NetworkLink></kml>"
    layer = "<kml><Placemark><name>Well</name><Point><coordinates>16,49</coordinates></Point></Placemark></kml>"
    assert fields(write("farm.kmz", zipped({"doc.kml": link, "layers/a.kml": layer}))).names == ["Well"]
