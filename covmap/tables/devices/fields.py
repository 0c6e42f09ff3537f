"""What has to be covered: fields, tracks and sensor points."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog
from covmap.geo.shapes import parts_of
from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import squashed
from covmap.tables.devices.columns import depths_in
from covmap.tables.mapping import table_for
from covmap.tables.table import Table

# Words for a field or its number in national parcel registers and farm software.
_PARCEL = re.compile(
    r"field|parcel|paddock|plot|block|blok|schlag|flik|feld|perceel|ilot|lohko|skifte|mark(nr|navn)|dpb|recinto"
    r"|talhao|lote|dzialk|pozem|sensor|device"
)
_NAME = re.compile(r"(name|naam|navn|namn|nom|nombre|nome|nazev|nazwa|nimi|bez|label)$")
_NUMBER = re.compile(r"(id|nr|no|num|number|nummer|numero|code|kod|ref|key)$|^(n$|id|nr|num|kod)")
_NO_NAME = re.compile(
    r"area|size|ha$|acre|flae?che|surf|vymer|length|perim|year|date|crop|yield|owner|height|depth|^(lat|lon)"
)
_ROW_NUMBER = re.compile(r"(ogc|object|gml)?f?id$")


@dataclass(frozen=True)
class Fields:
    source: str
    names: list[str]
    shapes: NDArray[np.object_]
    """In WGS84."""
    attributes: dict[str, list[str]]
    """The file's other columns."""
    table: Table = field(repr=False)
    """As it was read, for the columns that describe devices."""
    depths_m: NDArray[np.float64] | None = None
    """Each feature's own depth_m, or NaN; None if no feature has one."""

    def depths_or(self, plan_m: float) -> NDArray[np.float64]:
        """How deep each feature's antennas are, where the plan's are `plan_m` deep."""
        return np.full(len(self.names), plan_m) if self.depths_m is None else np.nan_to_num(self.depths_m, nan=plan_m)

    def names_of(self, features: NDArray[np.intp]) -> list[str]:
        return list(dict.fromkeys(self.names[i] for i in features))

    @cached_property
    def dimensions(self) -> NDArray[np.int64]:
        """0 for points, 1 for tracks, 2 for areas."""
        return shapely.get_dimensions(self.shapes).astype(np.int64)

    @property
    def corners(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The longitude and latitude of every vertex."""
        lons, lats = shapely.get_coordinates(self.shapes).T
        return lons, lats

    @property
    def middles(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """A place on each feature."""
        lons, lats = shapely.get_coordinates(shapely.point_on_surface(self.shapes)).T
        return lons, lats


def read_fields(path: Path, keys: TableKeys, warnings: WarningLog) -> Fields:
    table = table_for("fields", path, keys, warnings)
    if not len(table):
        raise InputError(f"{path} lists no fields.")
    shapes = _of_one_kind(table.geometries())
    heading = _naming_column(table)
    cells = table.columns[heading] if heading else [""] * len(table)
    names = [
        cell.strip() or f"{table.row_word} {number}" for cell, number in zip(cells, table.row_numbers, strict=True)
    ]
    # A parcel's number stays under its own heading too, for joins.
    is_plain_name = heading == table.find("name") and not table.is_mapped("name")
    depths_m = depths_in(table)
    shown = (heading if is_plain_name else None, table.find("wkt"), "depth_m" if (depths_m > 0).any() else None)
    attributes = {key: cells for key, cells in table.columns.items() if key not in shown}
    return Fields(str(path), names, shapes, attributes, table, None if np.isnan(depths_m).all() else depths_m)


def _naming_column(table: Table) -> str | None:
    """The known heading, or else the column most like a name among those that tell the fields apart."""
    known = table.find("name")
    if table.is_mapped("name") or "" in table.keys.shared_columns.get("name", ()):
        return known
    if known and squashed(known) != "id" and any(table.texts("name")):
        return known
    ranks = {}
    for heading, column in table.columns.items():
        plain, cells = squashed(heading), [cell.strip() for cell in column if cell.strip()]
        is_measure = any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in cells)
        if 10 * len(set(cells)) < 8 * len(table) or max(map(len, cells)) > 60 or _NO_NAME.search(plain):
            continue
        signs = [bool(pattern.search(plain)) for pattern in (_NAME, _PARCEL, _NUMBER)]
        if any(signs[:2]) or (signs[2] and not is_measure):
            ranks[heading] = (*signs[:2], heading == known, not _ROW_NUMBER.match(plain), len(set(cells)))
    return max(ranks, key=ranks.__getitem__, default=known)


def _of_one_kind(shapes: NDArray[np.object_]) -> NDArray[np.object_]:
    """A drawn field often comes with a point for its label, and a parked tractor's track is a point."""
    shapes, dimensions = shapes.copy(), shapely.get_dimensions(shapes)
    for i in np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION):
        shapes[i] = shapely.union_all(parts_of(shapes[i], dimensions[i]))
    parked = (dimensions > 0) & (shapely.length(shapes) == 0)
    shapes[parked] = shapely.centroid(shapes[parked])
    return shapes
