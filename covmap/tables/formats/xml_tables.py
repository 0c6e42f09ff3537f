"""KML and GPX. GDAL's readers are passed over, since which of a KML's fields they keep depends on the build."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import shapely

from covmap.errors import InputError, WarningLog
from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.tables.formats.kinds import OWN_XML_ROOTS
from covmap.tables.formats.rows import named_part
from covmap.tables.positions import with_shapes
from covmap.tables.table import Table
from covmap.text import decode

Feature = tuple[dict[str, str], Element]


def decoded(source: str, data: bytes, keys: TableKeys, warnings: WarningLog) -> str:
    """Any text, in the code page that it declares if it is XML."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']((?!utf)[\w-]+)""", data, re.IGNORECASE)
    try:
        return decode(data, source, declared[1].decode() if declared else keys.encoding, warnings)
    except LookupError:
        raise InputError(f"{source} declares an unknown encoding. Save it as UTF-8.") from None


def parsed_xml(source: str, text: str) -> Element:
    """With no namespaces in its tags."""
    if "<!ENTITY" in text:
        raise InputError(f"{source} defines XML entities, which covmap does not read. Export it again.")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{source} is not valid XML ({error}). Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def read_xml(source: str, text: str, keys: TableKeys, warnings: WarningLog, wants_points: bool, lenient: bool) -> Table:
    check_shape(source, sum(text.count(tag) for tag in ("<Placemark", "<wpt", "<trkpt", "<rtept")))
    root = parsed_xml(source, text)
    if root.tag not in OWN_XML_ROOTS:
        raise InputError(
            f"{source} is <{root.tag}> markup, not KML, GPX, GML or ISOXML. Export the table as CSV or GeoJSON."
        )
    if root.find(".//NetworkLink") is not None:
        warnings.warn(
            "linked-files-unread", f"{source} links to other files, which are not read. Save their places into it."
        )
    is_gpx = root.tag == "gpx"
    word = "feature" if is_gpx else "placemark"
    records, shapes = [], []
    for record, element in _gpx(root, keys, wants_points) if is_gpx else _kml(root, keys):
        records.append(record)
        try:
            shapes.append(_gpx_shape(element) if is_gpx else _joined(list(_kml_shapes(element))))
        except (ValueError, IndexError, shapely.errors.ShapelyError) as error:
            if not lenient:
                raise InputError(
                    f"{source}, {word} {len(records)}: its coordinates cannot be read ({error})."
                ) from None
            shapes.append(None)
    return with_shapes(Table.of_records(source, records, keys, warnings, word), shapes, "EPSG:4326")


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _kml(root: Element, keys: TableKeys) -> Iterator[Feature]:
    folders = list(root.iter("Folder"))
    if name := named_part([_text(folder, "name") for folder in folders], keys.layer):
        root = next(folder for folder in folders if _text(folder, "name") == name)
    for mark in root.iter("Placemark"):
        record = {tag: _text(mark, tag) for tag in ("name", "description") if _text(mark, tag)}
        record |= {data.get("name", ""): _text(data, "value") for data in mark.iter("Data")}
        record |= {data.get("name", ""): data.text or "" for data in mark.iter("SimpleData")}
        # Google Earth raises a pin above the ground in this mode, as people do to show a mast.
        if _text(mark, "Point/altitudeMode") == "relativeToGround":
            height = "".join(next(iter(_tuples(mark)), [])[2:3])
            record |= {"pin height": height} if height.strip("0.") else {}
        yield record, mark


def _tuples(element: Element) -> list[list[str]]:
    return [place.split(",") for place in re.sub(r"\s*,\s*", ",", _text(element, ".//coordinates")).split()]


def _corners(element: Element) -> list[tuple[float, float]]:
    return [(float(place[0]), float(place[1])) for place in _tuples(element)]


def _kml_shapes(parent: Element) -> Iterator[Any]:
    for element in parent:
        if element.tag == "Point":
            yield shapely.Point(_corners(element))
        elif element.tag == "LineString":
            yield _line(_corners(element))
        elif element.tag == "LinearRing":
            yield shapely.Polygon(_corners(element))
        elif element.tag == "Polygon":
            outer = [_corners(ring) for ring in element.findall("outerBoundaryIs/LinearRing")]
            yield shapely.Polygon(outer[0], [_corners(ring) for ring in element.findall("innerBoundaryIs/LinearRing")])
        elif element.tag == "Track":
            places = [(place.text or "").split() for place in element.findall("coord")]
            yield _line([(float(place[0]), float(place[1])) for place in places if place])
        elif element.tag in ("MultiGeometry", "MultiTrack"):
            yield from _kml_shapes(element)


def _gpx(root: Element, keys: TableKeys, wants_points: bool) -> Iterator[Feature]:
    """GDAL would read a bad latitude as 0, and lose nested extensions, where loggers put the signal."""
    layer = named_part(["waypoints", "tracks", "track_points"], keys.layer)
    if layer is None and wants_points and root.find("wpt") is None:
        layer = "track_points"
    tags = {None: ["wpt"], "waypoints": ["wpt"], "tracks": [], "track_points": ["trkpt", "rtept"]}[layer]
    for point in (element for element in root.iter() if element.tag in tags):
        leaves = {leaf.tag: (leaf.text or "").strip() for leaf in point.iter() if leaf is not point and not len(leaf)}
        yield leaves, point
    for track in (*root.findall("trk"), *root.findall("rte")) if layer in (None, "tracks") else ():
        yield {"name": _text(track, "name")}, track


def _gpx_shape(element: Element) -> Any:
    if element.tag not in ("trk", "rte"):
        return shapely.Point(_gpx_place(element))
    runs = [segment.findall("trkpt") for segment in element.findall("trkseg")] or [element.findall("rtept")]
    return _joined([_line([_gpx_place(point) for point in run]) for run in runs if run])


def _gpx_place(point: Element) -> tuple[float, float]:
    return float(point.get("lon", "")), float(point.get("lat", ""))


def _line(corners: list[tuple[float, float]]) -> Any:
    return shapely.Point(corners[0]) if len(corners) == 1 else shapely.LineString(corners)


def _joined(shapes: list[Any]) -> Any:
    if len(shapes) < 2:
        return shapes[0] if shapes else None
    if areas := [shape for shape in shapes if shape.geom_type == "Polygon"]:  # a point beside them is their label
        return areas[0] if len(areas) == 1 else shapely.MultiPolygon(areas)
    lines = all(shape.geom_type == "LineString" for shape in shapes)
    return shapely.MultiLineString(shapes) if lines else shapely.GeometryCollection(shapes)
