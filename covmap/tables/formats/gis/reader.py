"""Vector files, through GDAL."""

import re
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np
import shapely

from covmap.errors import InputError, SilentWarningLog, WarningLog
from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import distinct
from covmap.tables.formats.gis.drawings import drawn_features
from covmap.tables.formats.gis.private_copy import private_copy
from covmap.tables.formats.kinds import GML, GisFormat
from covmap.tables.formats.rows import chosen_part
from covmap.tables.positions import with_shapes
from covmap.tables.table import Table
from covmap.text import decode
from covmap.units import text_of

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
