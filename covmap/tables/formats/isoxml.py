"""Field boundaries in ISOXML (ISO 11783-10), the TASKDATA that tractor terminals and farm software exchange.

A field is a PFD, with polygons (PLN) of rings (LSG) of points (PNT). Attribute A holds an element's type.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import shapely

from covmap.errors import InputError, WarningLog, listing
from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.tables.formats.archives import files_beside
from covmap.tables.formats.xml_tables import decoded, parsed_xml
from covmap.tables.positions import with_shapes
from covmap.tables.table import Table
from covmap.text import read_bytes

ROOTS = ("ISO11783_TaskData", "XFC")
"""Of TASKDATA.XML, and of the files that it refers to."""

_BOUNDARY, _MAIN_FIELD, _HEADLAND = "1", "9", "10"
_OUTER, _INNER = "1", "2"


def read_isoxml(path: Path, source: str, text: str, keys: TableKeys, warnings: WarningLog) -> Table:
    records, shapes, undrawn = [], [], []
    for field in _fields(path, source, parsed_xml(source, text), keys, warnings):
        name = field.get("C", "").strip() or field.get("B") or field.get("A", "")
        try:
            shape = _outline(field)
        except (ValueError, shapely.errors.ShapelyError) as error:
            raise InputError(f"{source}, field '{name}': its boundary cannot be read ({error}).") from None
        if shape is None:
            undrawn.append(f"'{name}'")
        else:
            records.append({"name": name, "partfield": field.get("A"), "code": field.get("B")})
            shapes.append(shape)
    check_shape(source, len(records))
    if not records:
        raise InputError(f"{source} holds no field boundaries. Export the task data again, with its boundaries.")
    if undrawn:
        warnings.warn("rows-left-out", f"{source}: fields with no boundary were left out: {listing(undrawn)}.")
    return with_shapes(Table.of_records(source, records, keys, warnings, "field"), shapes, "EPSG:4326")


def _fields(path: Path, source: str, root: Element, keys: TableKeys, warnings: WarningLog) -> Iterator[Element]:
    """An XFR names a file by the kind of element that it holds. Only files in the same folder are looked at."""
    yield from root.findall("PFD")
    beside = files_beside(path)
    for name in dict.fromkeys(reference.get("A", "").upper() for reference in root.findall("XFR")):
        if not name.startswith("PFD"):
            continue
        file = beside.get(f"{name.lower()}.xml")
        if file is None:
            raise InputError(f"{source} keeps fields in {name}.XML, which is not beside it. Copy the whole folder.")
        part = f"{source}, {file.name}"
        yield from parsed_xml(part, decoded(part, read_bytes(file), keys, warnings)).iter("PFD")


def _outline(field: Element) -> Any:
    polygons = field.findall("PLN")
    if boundaries := [polygon for polygon in polygons if polygon.get("A", _BOUNDARY) == _BOUNDARY]:
        return _area([ring for polygon in boundaries for ring in polygon.findall("LSG")])
    parts = [_area(polygon.findall("LSG")) for polygon in polygons if polygon.get("A") in (_MAIN_FIELD, _HEADLAND)]
    return shapely.union_all(shapely.make_valid(parts)) if any(parts) else _area(field.findall("LSG"))


def _area(rings: list[Element]) -> Any:
    """Version 3 lets one polygon have several outer rings, so a hole belongs to the smallest that lies round it."""
    outers, holes = (
        [shapely.Polygon(corners) for ring in rings if ring.get("A") == kind and len(corners := _corners(ring)) > 2]
        for kind in (_OUTER, _INNER)
    )
    outers.sort(key=shapely.area)
    cut: list[list[Any]] = [[] for _ in outers]
    for hole in holes:
        around = (i for i, outer in enumerate(outers) if outer.area > hole.area and outer.intersects(hole))
        if (index := next(around, None)) is not None:
            cut[index].append(hole.exterior)
    parts = [shapely.Polygon(outer.exterior, inner) for outer, inner in zip(outers, cut, strict=True)]
    return shapely.MultiPolygon(parts) if len(parts) > 1 else next(iter(parts), None)


def _corners(ring: Element) -> list[tuple[float, float]]:
    points = ring.findall("PNT")
    if any(point.get("J") for point in points):
        raise ValueError("its points are in a binary file; export it as ISOXML version 3 or as a shapefile")
    return [(float(point.get("D", "")), float(point.get("C", ""))) for point in points]
