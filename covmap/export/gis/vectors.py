"""Vector files: the field table and the bands' polygons."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from covmap.atomic import plainly_named_scratch
from covmap.export.result import FieldTable, Result
from covmap.export.style.colours import (
    PALETTES,
)
from covmap.export.text_files import write_csv
from covmap.export.wording.map_words import (
    band_labels,
)
from covmap.geo.crs import map_crs
from covmap.geo.grid import WGS84, Grid, in_crs
from covmap.radio.budget import BAND_STEP_DB


def write_features(
    path: Path,
    layer: str,
    geometries: NDArray,
    columns: Mapping[str, Sequence[Any]],
    crs: CRS,
    credits: Sequence[str],
    kind: str,
    rows: NDArray | slice = slice(None),
) -> None:
    """Add a layer to a .gpkg, or write a .geojson by RFC 7946, which cuts shapes at the antimeridian.

    `rows` picks the geometries' values from the columns, whose types still follow all their values.
    """
    from pyogrio import raw
    from pyogrio.errors import DataLayerError, DataSourceError

    is_json = path.suffix == ".geojson"
    options = {"RFC7946": "YES", "COORDINATE_PRECISION": "6"} if is_json else {}
    if credits:
        options["DESCRIPTION"] = " ".join(credits)
    arrays, blanks = zip(*map(_column, columns.values()), strict=True)
    try:
        with _plainly_named(path) as name:
            raw.write(
                name, shapely.to_wkb(geometries), [each[rows] for each in arrays], list(columns),
                field_mask=[each[rows] for each in blanks], layer=layer, promote_to_multi=kind.startswith("Multi"),
                driver="GeoJSON" if is_json else "GPKG", geometry_type=kind, crs=crs.to_wkt(), layer_options=options,
                dataset_options=None if is_json else {"VERSION": "1.2"},  # older QGIS warns of later ones
            )  # fmt: skip
    except (DataLayerError, DataSourceError) as error:
        raise OSError(f"Cannot write {path.name}: {error}") from None
    if is_json:
        with path.open("rb") as file:  # GDAL does not report a failure of its last write
            file.seek(max(path.stat().st_size - 8, 0))
            if not b"".join(file.read().split()).endswith(b"]}"):
                raise OSError(f"Cannot write all of {path.name}. Is the disk full?")


def vector_crs(result: Result) -> CRS | None:
    """The one that its settings ask for."""
    given = result.settings.output.vector_crs
    return map_crs(given, "output.vector_crs").to_2d() if given else None


@contextmanager
def _plainly_named(path: Path) -> Iterator[str]:
    """pyogrio reads a path as an address, in which ! and ; mean something. Such a file is made elsewhere."""
    from pyogrio.util import vsi_path

    name = str(path.absolute())
    if name.isprintable() and vsi_path(name) == name:
        yield name
        return
    with plainly_named_scratch() as scratch:
        draft = Path(scratch, path.name)
        if vsi_path(str(draft)) != str(draft):
            raise OSError(f"Cannot write {path.name} by way of {scratch}. Set TMPDIR to a folder with a plain name.")
        if path.exists():
            shutil.copyfile(path, draft)
        yield str(draft)
        shutil.copyfile(draft, path)


def _column(values: Sequence[Any]) -> tuple[NDArray, NDArray[np.bool_]]:
    blank = np.array([value is None for value in values], bool)
    if any(isinstance(value, str) for value in values):
        return np.array(values, object), blank
    return np.array([0 if value is None else value for value in values]), blank


_KINDS = {2: ("areas", "Polygon"), 1: ("tracks", "LineString"), 0: ("points", "Point")}


def write_fields_csv(path: Path, fields: FieldTable) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, list(fields.columns), zip(*fields.columns.values(), strict=True), decimals=6)


def write_fields_geopackage(path: Path, fields: FieldTable, result: Result) -> None:
    """The layer `fields` has every row. If their types are mixed, each type has a layer of its own too."""
    path.unlink(missing_ok=True)  # a second process may have left it half written
    crs, credits = vector_crs(result) or WGS84, result.attribution
    shapes = in_crs(shapely.force_2d(fields.shapes), WGS84, crs)
    dimensions = shapely.get_dimensions(shapes)
    if is_mixed := len(set(dimensions)) > 1:
        write_features(path, "fields", shapes, fields.columns, crs, credits, "Unknown")
    for dimension in sorted(set(dimensions), reverse=True):
        (layer, kind), rows = _KINDS[dimension], np.flatnonzero(dimensions == dimension)
        if any(shape.geom_type != kind for shape in shapes[rows]):
            kind = f"Multi{kind}"
        write_features(path, layer if is_mixed else "fields", shapes[rows], fields.columns, crs, credits, kind, rows)


_LONGEST_EDGE_CELLS = 64  # so that a straight edge stays on its cells in another CRS


def band_outlines(bands: NDArray[np.uint8]) -> dict[int, Any]:
    """A multipolygon for each band that occurs, in columns and rows of cell corners."""
    from rasterio.features import shapes

    parts: dict[int, list[Any]] = {}
    rows, cols = (np.flatnonzero(bands.any(axis)) for axis in (1, 0))
    if not len(rows):
        return {}
    held = bands[rows[0] : rows[-1] + 1, cols[0] : cols[-1] + 1]  # GDAL takes as long over an empty cell
    for shape, band in shapes(held, held > 0):
        parts.setdefault(int(band), []).append(shape["coordinates"])
    outlines = {}
    for band, polygons in sorted(parts.items()):
        rings = [ring for polygon in polygons for ring in polygon]
        points = np.array([point for ring in rings for point in ring]) + np.array([cols[0], rows[0]])
        offsets = tuple(np.cumsum([0, *map(len, each)]) for each in (rings, polygons, [polygons]))
        outlines[band] = shapely.from_ragged_array(shapely.GeometryType.MULTIPOLYGON, points, offsets)[0]
    return outlines


def write_band_geopackage(path: Path, result: Result, grid: Grid, outlines: dict[int, Any]) -> None:
    """In the rasters' CRS unless the plan names another, with the sites as a second layer."""
    path.unlink(missing_ok=True)  # a second process may have left it half written
    sites = [site.record() for site in result.sites]
    path.unlink(missing_ok=True)  # a second process may have left it half written
    crs, credits = vector_crs(result) or grid.crs, result.attribution
    write_features(
        path, "bands", placed(outlines, grid, crs), _band_columns(result, outlines), crs, credits, "MultiPolygon"
    )
    places = grid.xy(*grid.position(*(np.array([site[key] for site in sites]) for key in ("lon", "lat"))))
    keys = dict.fromkeys(key for site in sites for key in site)
    columns = {key: [site.get(key) for site in sites] for key in keys}
    write_features(path, "sites", in_crs(shapely.points(*places), grid.crs, crs), columns, crs, credits, "Point")


def write_band_geojson(path: Path, result: Result, grid: Grid, outlines: dict[int, Any]) -> None:
    columns, credits = _band_columns(result, outlines), result.attribution
    write_features(path, "bands", placed(outlines, grid, WGS84), columns, WGS84, credits, "MultiPolygon")


def placed(outlines: dict[int, Any], grid: Grid, crs: CRS) -> NDArray:
    """The outlines of a grid's cells as shapes in `crs`."""
    shapes = np.array(list(outlines.values()), object)
    if crs != grid.crs:
        shapes = shapely.segmentize(shapes, _LONGEST_EDGE_CELLS)
    return in_crs(
        shapely.transform(shapes, lambda corners: np.column_stack(grid.xy(*(corners.T - 0.5)))), grid.crs, crs
    )


def _band_columns(result: Result, outlines: dict[int, Any]) -> dict[str, list[Any]]:
    labels, colours = band_labels(result), PALETTES[result.settings.output.palette]
    return {
        "band": list(outlines),
        "label": [labels[band - 1] for band in outlines],
        "min_margin_db": [(band - 1) * BAND_STEP_DB for band in outlines],
        "area_km2": [result.bands[band - 1].area_km2 for band in outlines],
        "fill": [colours[band - 1] for band in outlines],
    }
