"""Vector files, through GDAL, which reads a private copy in place of the user's file.

GDAL goes by endings, takes ! in a path for an archive, writes beside what it opens, and follows what a file names.
A copy under a plain name, checked first, settles all four.


GDAL goes by endings, takes ! in a path for an archive, writes beside what it opens, and follows what a file names.
A copy under a plain name, checked first, settles all four.
"""

import json
import re
import shutil
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
import shapely

from covmap.atomic import plainly_named_scratch
from covmap.errors import InputError, SilentWarningLog, WarningLog
from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import distinct
from covmap.tables.formats import kinds
from covmap.tables.formats.archives import files_beside
from covmap.tables.formats.json_tables import json_documents
from covmap.tables.formats.kinds import GML, GisFormat
from covmap.tables.formats.rows import chosen_part, named_part
from covmap.tables.positions import Shapes, with_shapes
from covmap.tables.table import Table
from covmap.text import check_size, decode, read_bytes
from covmap.units import text_of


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


_SETTINGS = {
    "GML_DOWNLOAD_WFS_SCHEMA": "NO",
    "GML_DOWNLOAD_SCHEMA": "NO",
    "GML_SKIP_RESOLVE_ELEMS": "ALL",
    "GML_FIELDTYPES": "ALWAYS_STRING",  # so that the id 0172 keeps its zero
}
_SETTINGS_LOCK = threading.Lock()
_OUTSIDE_TABLE = re.compile(r"\bVirtual(OGR|Shape|Dbf|Text|XL|GeoJSON|Postgres|XPath)\b", re.IGNORECASE)
_OUTSIDE_FUNCTION = re.compile(
    r"\b(ogr_(geocode|datasource|layer)\w*|gdal_get_\w+|BlobFromFile|XB_(Create|LoadXML|SchemaValidate))\b",
    re.IGNORECASE,
)
_TABLE_OF_TABLES = re.compile(rb"(?im)^\s*(open\s+table|create\s+view)\b|\\IsSeamless")


def parts_of(path: Path, form: kinds.GisFormat) -> dict[str, Path]:
    """The files that make up a data set, by the names of their copies."""
    if form is kinds.GEODATABASE:
        tables = files_beside(path).items()
        return {f"table.gdb/{name}": file for name, file in tables if re.fullmatch(r"a[0-9a-f]{8}\.gdbtabl[ex]", name)}
    parts = {f"table{form.ending}": path}
    beside = files_beside(path) if form.parts else {}
    for ending in form.parts:
        exact = path.with_suffix(ending)
        if file := exact if exact.is_file() else beside.get(exact.name.lower()):
            parts[f"table{ending}"] = file
    if (journal := Path(f"{path}-wal")).is_file():  # the edits of a database that QGIS still has open
        parts[f"table{form.ending}-wal"] = journal
    return parts


@contextmanager
def private_copy(content: Path | str, form: kinds.GisFormat, source: str) -> Iterator[Path]:
    """Of a file, or of XML or JSON text. While it lasts, GDAL is set to fetch nothing."""
    with plainly_named_scratch() as folder:
        copy = Path(folder, f"table{form.ending}")
        if isinstance(content, str):
            copy.write_bytes(_prepared(content, form, source).encode())
        else:
            _copy_parts(content, form, source, Path(folder))
        if copy.is_file():
            kinds.refuse_pointers(source, read_bytes(copy, first=kinds.SNIFFED_BYTES))
        if form is kinds.MAPINFO and _TABLE_OF_TABLES.search(copy.read_bytes()):
            raise kinds.points_elsewhere(source)
        if form in (kinds.GEOPACKAGE, kinds.SQLITE):
            _check_database(copy, source)
        # GDAL's own list of well-known GML schemas has web addresses in it.
        registry = Path(folder, "registry.xml")
        registry.write_text("<gml_registry/>")
        with _gdal_settings(_SETTINGS | {"GML_REGISTRY": str(registry)}):
            yield copy


def _copy_parts(path: Path, form: kinds.GisFormat, source: str, folder: Path) -> None:
    parts = parts_of(path, form)
    if any(f"table{ending}" not in parts for ending in form.needs):
        raise InputError(f"{source} needs its {' and '.join(form.needs)} beside it. Copy all of its parts.")
    try:
        check_size(source, sum(file.stat().st_size for file in parts.values()))
        for name, file in parts.items():
            (folder / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(file, folder / name)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None


def _prepared(text: str, form: kinds.GisFormat, source: str) -> str:
    if form.driver_prefix:
        documents = json_documents(text, source)
        if len(documents) != 1 or not isinstance(documents[0], dict):
            raise InputError(f"{source} should hold one collection of features. Export it again.")
        text = json.dumps(documents[0])
        json.loads(text, object_hook=lambda members: _refuse_linked_crs(members, source))
        return text
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", text)  # its encoding no longer holds
    if re.search("<!(ENTITY|DOCTYPE[^>]*(SYSTEM|PUBLIC))", text):
        raise InputError(f"{source} defines XML entities, which covmap does not read. Export it again.")
    try:
        expat.ParserCreate().Parse(text, True)  # of a file that is cut short, GDAL gives the first features in silence
    except expat.ExpatError as error:
        raise InputError(f"{source} is not valid XML ({error}). Export it again.") from None
    if form is kinds.GML:
        text = without_label_points(text)
    return '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"(?i)schemaLocation(?=\s*=)", "unread", text)


def _refuse_linked_crs(members: dict[str, object], source: str) -> dict[str, object]:
    """GDAL would fetch it, even for a single geometry."""
    for name, value in members.items():
        if name.lower().startswith("crs") and re.search(r'"(href|url)', json.dumps(value), re.IGNORECASE):
            raise kinds.points_elsewhere(source)
    return members


def _check_database(copy: Path, source: str) -> None:
    """A virtual table or a view can stand for any file or address."""
    try:
        with closing(sqlite3.connect(copy)) as database:
            database.text_factory = lambda data: data.decode(errors="replace")
            schema = database.execute("SELECT CAST(sql AS TEXT) FROM sqlite_master").fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{source} cannot be read ({error}). Export it again, as a GeoPackage or GeoJSON.") from None
    for sql in (sql for (sql,) in schema if sql and not sql.startswith("CREATE TRIGGER ")):  # reading fires none
        if _OUTSIDE_FUNCTION.search(sql) or (_OUTSIDE_TABLE.search(sql) and not sql.startswith("CREATE VIEW ")):
            raise kinds.points_elsewhere(source)


@contextmanager
def _gdal_settings(settings: dict[str, str]) -> Iterator[None]:
    """They hold for the whole process, which may be a user's own script, so they are put back."""
    from pyogrio import get_gdal_config_option, set_gdal_config_options

    with _SETTINGS_LOCK:
        before = {name: get_gdal_config_option(name) for name in settings}
        set_gdal_config_options(settings)
        try:
            yield
        finally:
            set_gdal_config_options(before)


_LATIN = "ISO-8859-1"
_NO_CRS = re.compile(r"undefined|^(LOCAL_CS|ENGCRS)", re.IGNORECASE)


def read_gis_file(
    content: Path | str, form: GisFormat, source: str, keys: TableKeys, warnings: WarningLog, holds: str | None
) -> Table:
    """`content` is the file, or its text if that is XML or JSON."""
    from pyogrio import errors, list_layers, raw, read_info

    with private_copy(content, form, source) as copy, catch_warnings():
        filterwarnings("ignore", module="pyogrio")  # they speak of the copy
        name = f"{form.driver_prefix}{copy}"
        try:
            layers = {layer: kind for layer, kind in list_layers(name) if layer != "layer_styles"}
            drawn = [layer for layer, kind in layers.items() if kind]
            fitting = [layer for layer in drawn if ("Point" in layers[layer]) == (holds == "points")] if holds else []
            layer = chosen_part(source, "layer", list(layers), fitting or drawn, keys.layer)
            source += f", layer '{layer}'" if len(layers) > 1 else ""
            options = {"layer": layer, "force_2d": True, "datetime_as_string": True}
            try:
                info = read_info(name, layer=layer)
                check_shape(source, info["features"], len(info["fields"]))
                meta, _, outlines, fields = raw.read(name, **options)
                # Latin-1 is GDAL's word for a shapefile that does not say.
                is_undeclared = info["encoding"] == _LATIN and not copy.with_suffix(".cpg").exists()
            except UnicodeError:
                meta, _, outlines, fields = raw.read(name, encoding=_LATIN, **options)
                is_undeclared = True
            shapes = np.empty(0, object) if outlines is None else shapely.from_wkb(outlines, on_invalid="ignore")
        except (errors.DataSourceError, errors.DataLayerError, ValueError, NotImplementedError) as error:
            if isinstance(error, InputError):
                raise
            cause = str(error).replace(str(copy.with_suffix("")), "*").partition("; It might help")[0]
            raise InputError(f"{source} cannot be read ({cause}). Export it as a GeoPackage or GeoJSON.") from None
    cells = [[_text(value) for value in column] for column in fields]
    if is_undeclared:
        doubts = SilentWarningLog()
        cells = [[_decoded(cell, source, keys, doubts) for cell in column] for column in cells]
        warnings.add_all(doubts)
    count = len(cells[0]) if cells else len(shapes)
    check_shape(source, count, len(cells))
    columns = dict(zip(distinct(meta["fields"]), cells, strict=True))
    for corner in ("lowerCorner", "upperCorner") if form is GML else ():  # GDAL takes an envelope for attributes
        columns.pop(corner, None)
    table = Table(source, columns, list(range(1, count + 1)), keys, warnings, row_word="feature")
    if form.is_drawing:
        table, shapes = drawn_features(table, shapes)
    if form is GML and len(shapes) and not meta["crs"] and not keys.crs:
        warnings.warn(
            "crs-guessed", f"{source} names no one known CRS, and was read as longitude, then latitude. Check the map."
        )
    return with_shapes(table, shapes, None if _NO_CRS.search((meta["crs"] or "")[:60]) else meta["crs"])


def _text(value: Any) -> str:
    return ", ".join(map(text_of, value)) if isinstance(value, list | np.ndarray) else text_of(value)


def _decoded(cell: str, source: str, keys: TableKeys, doubts: WarningLog) -> str:
    """`doubts` gets a message for the first doubtful cell alone."""
    if cell.isascii():
        return cell
    return decode(cell.encode("latin-1"), source, keys.encoding, None if doubts else doubts)
