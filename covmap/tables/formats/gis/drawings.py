"""What KML, GPX and GML need beyond plain reading."""

import re
from dataclasses import replace
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
import shapely

from covmap.tables.formats.rows import named_part
from covmap.tables.positions import Shapes
from covmap.tables.table import Table


def drawn_features(table: Table, shapes: Shapes) -> tuple[Table, Shapes]:
    """`tables.layer` may pick one of the drawing's layers. Texts on any layer still give names."""
    blank = [""] * len(table)
    texts = [" ".join(text.split()) for text in table.columns.get("Text", blank)]
    layers = table.columns.get("Layer") or table.columns.get("Level") or blank
    shapes = shapes.copy()
    for index in np.flatnonzero(shapely.is_closed(shapes) & (shapely.get_num_points(shapes) > 3)):
        shapes[index] = shapely.Polygon(shapes[index].coords)
    is_label = np.array([bool(text) for text in texts], bool) & (shapely.get_dimensions(shapes) == 0)
    wanted = ~shapely.is_missing(shapes)
    if "PaperSpace" in table.columns:  # the printed sheet's frame and title
        wanted &= ~np.isin(table.columns["PaperSpace"], ("True", "true", "1", "1.0"))
    if layer := named_part(layers, table.keys.layer):
        wanted &= np.array(layers) == layer
    if (wanted & ~is_label).any():
        wanted &= ~is_label
    # A hatched field is drawn twice.
    first = {shapely.normalize(shapes[index]).wkb: index for index in np.flatnonzero(wanted)[::-1].tolist()}
    kept = sorted(first.values())
    names = [texts[index] if is_label[index] else "" for index in kept]
    tree = shapely.STRtree(shapes[kept])
    for label in np.flatnonzero(is_label & ~wanted):
        if len(around := tree.query(shapes[label], "within")):
            smallest = around[shapely.area(tree.geometries[around]).argmin()]
            names[smallest] = names[smallest] or texts[label]
    columns = {"name": names, "layer": [layers[index] for index in kept]}
    return replace(table, columns=columns, row_numbers=[index + 1 for index in kept]), shapes[kept]


_POINT, _AREA = r"(Multi)?Point\b", r"(Multi|Composite)?(Polygon|Surface)\b"
_PREFIX = r"(?:[\w.-]+:)?"


def without_label_points(text: str) -> str:
    """With no schema GDAL keeps only a feature's last shape, and that is often the point."""
    if not all(re.search(f"<{_PREFIX}{kind}", text) for kind in (_POINT, _AREA)):
        return text
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()  # this keeps the prefixes, which GDAL goes by
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    parser.Parse(text, True)
    root = builder.close()
    for feature in [element for element in root.iter() if len(element) > 1 and element is not root]:
        if any(_holds(member, _AREA) for member in feature):
            feature[:] = [member for member in feature if not _holds(member, _POINT)]
    return ElementTree.tostring(root, encoding="unicode")


def _holds(member: ElementTree.Element, kind: str) -> bool:
    return len(member) == 1 and bool(re.fullmatch(_PREFIX + kind, member[0].tag))
