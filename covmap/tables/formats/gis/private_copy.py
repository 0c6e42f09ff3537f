"""The private copy that GDAL reads in place of a user's file.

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
from pathlib import Path
from xml.parsers import expat

from covmap.atomic import plainly_named_scratch
from covmap.errors import InputError
from covmap.tables.formats import kinds
from covmap.tables.formats.archives import files_beside
from covmap.tables.formats.gis.drawings import without_label_points
from covmap.tables.formats.json_tables import json_documents
from covmap.text import check_size, read_bytes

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
