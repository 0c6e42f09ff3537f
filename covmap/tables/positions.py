"""Where a table's rows are, in WGS84, and the usual mistakes in saying so."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from covmap import units
from covmap.errors import InputError, WarningLog, listing
from covmap.geo.crs import map_crs
from covmap.geo.shapes import are_scrambled, cut_at_antimeridian, unwrapped
from covmap.radio.numbers import Floats
from covmap.tables.columns import distinct, matches, squashed

if TYPE_CHECKING:
    from covmap.tables.table import Table

Shapes = NDArray[np.object_]
_SET_CRS = 'set tables.crs, such as "EPSG:32633"'
_CRS_MARGIN_DEG = 4.0  # national grids are used well beyond their nominal zone
_HEMISPHERES = {
    "lat": ("n[ew]?|north|nord|norte", "s[ew]?|south|s[uü]d|su[rl]"),
    "lon": ("[ns]?e|east|l?este?|ost", "[ns]?w|west|o[uv]est|oeste"),
}
"""The words for the positive side, and for the negative one. O is neither: it may be Ost or Oeste."""
_AXES = {"lat": "lat(itud(e|ine)?)?|breite", "lon": "lon(g(itud(e|ine)?)?)?|lng|l(ä|ae)nge"}
_PARTS = {
    word: part
    for part, words in {
        "degrees": "d dd dg deg degs degree degrees degres degrés g grad grados gradi graus",
        "minutes": "m mm mn min mins minute minutes minuten minutos minuti",
        "seconds": "s ss sc sec secs second seconds secondes sek sekunde sekunden seg segundos secondi",
    }.items()
    for word in words.split()
}
_FAR_DEG, _NEAR_DEG = 3.0, 1.0


def lon_lat(table: Table, lenient: bool) -> tuple[Floats, Floats]:
    shapes = _shapes(table, lenient) if table.shapes is not None or _only_wkt(table) else None
    lon, lat = _from_columns(table, lenient) if shapes is None else _of_points(shapes)
    if shapes is None:
        lon, lat = _signed(table, lon, "lon"), _signed(table, lat, "lat")
    bad = ~_are_degrees(lon, lat) | ((lon == 0) & (lat == 0))
    if not lenient:
        rows = np.flatnonzero(bad).tolist()
        table.refuse_rows({i: _fault(lon[i], lat[i], None if shapes is None else shapes[i]) for i in rows})
    lon, lat = np.where(bad, np.nan, lon), np.where(bad, np.nan, lat)
    warn_of_swaps(lon, lat, table.where, table.warnings)
    return lon, lat


def with_whole_coordinates(table: Table) -> Table:
    """Registers of masts give degrees, minutes, seconds and hemisphere a column each. Those are joined in one."""
    for key in ("lat", "lon") if table.shapes is None else ():
        groups = _parts_by_stem(table, key)
        for parts in groups.values():
            if _is_split(table, key, parts):
                others = [heading for group in groups.values() for heading in group.values()]
                table = _joined(table, key, parts, others)
                break
    return table


def _parts_by_stem(table: Table, key: str) -> dict[tuple[str, ...], dict[str, str]]:
    """The headings that name this coordinate, grouped by their other words. A bare "min" goes with the one before."""
    groups: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    stem: tuple[str, ...] = ()
    axis = rf"(?<![a-z])(?:{_AXES[key]})(?=(?:{'|'.join(_PARTS)})?(?![a-z]))"
    for heading in table.columns:
        spaced = re.sub(axis, " axis ", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower(), count=1)
        words = re.findall(r"[^\W_]+", spaced)
        part = next((word for word in words if word in _PARTS), "")
        if "axis" in words:
            stem = tuple(word for word in words if word != part)
        elif squashed(heading) != part or _PARTS.get(part, "degrees") == "degrees":
            stem = ()
        if stem:
            groups[stem].setdefault(_PARTS.get(part, "degrees"), heading)
    return groups


def _is_split(table: Table, key: str, parts: dict[str, str]) -> bool:
    """Not if another column has the whole coordinate, or if the degrees have fractions, as beside a box's lat_min."""
    if not {"degrees", "minutes"} <= set(parts) or any(
        each.heading not in parts.values() for each in table.matches(key)
    ):
        return False
    cells = [cell for cell in table.columns[parts["degrees"]] if cell.strip()]
    return 2 * sum(bool(re.search(r"[.,]0*[1-9]", cell)) for cell in cells) < len(cells)


def _joined(table: Table, key: str, parts: dict[str, str], others: list[str]) -> Table:
    """`others` are the headings that name this coordinate, among which may be its hemisphere's."""
    listed = [parts[part] for part in ("degrees", "minutes", "seconds") if part in parts]
    sides = [each for each in others if any(_signs(table, each, key) % 2 == 1) and each != parts["degrees"]]
    listed = [heading for heading in listed if heading not in sides]
    cells = [
        " ".join(re.sub(r"[.,]0*$", "", units.plain(cell).strip("°'\"")) for cell in row) if row[1].strip() else ""
        for row in zip(*(table.columns[heading] for heading in listed), strict=True)
    ]
    names = {listed[-1]: listed[0] if table.is_mapped(key) else key}
    names |= {side: f"{key}_hemisphere" for side in sides[:1] if not table.find(f"{key}_hemisphere")}
    columns = table.columns | {listed[-1]: cells}
    kept = (heading for heading in columns if heading not in listed[:-1])
    return replace(table, columns={names.get(heading, heading): columns[heading] for heading in kept})


def _signed(table: Table, degrees: Floats, key: str) -> Floats:
    """Apply a column of hemispheres. Only a heading proves it one: S is also a zone, a sector and the Spanish yes."""
    if table.keys.shared_columns.get(f"{key}_hemisphere") == [""]:
        return degrees
    own, sides = f"(gps)?{key}g?(itude?)?", "ns" if key == "lat" else "ew"
    sign = re.compile(f"({own}|gps)?({sides}(ind.*)?|hemi?)|.*hemis[pf].*|{own}(dir(ection)?|ref|sign)")
    named = [name for name in table.columns if sign.fullmatch(squashed(name))]
    for heading in filter(None, [table.find(f"{key}_hemisphere"), *named]):
        signs = _signs(table, heading, key)
        if any(signs):
            for index in np.flatnonzero(np.isnan(signs))[:1].tolist():
                table.warnings.warn(
                    "hemisphere-in-doubt",
                    f"{table.where(index)}: '{table.columns[heading][index]}' in '{heading}' was not read as a "
                    "hemisphere. If it is south or west, write S or W.",
                )
            return np.where(signs < 0, -np.abs(degrees), degrees)
    if not (heading := _letters_beside(table, key)) or (degrees < 0).any():
        return degrees
    signs = _signs(table, heading, key)
    other = _letters_beside(table, "lon" if key == "lat" else "lat")
    says_nothing = squashed(heading) == squashed(other) or re.fullmatch(r"(column|unnamed|.)\d*", squashed(heading))
    is_read = says_nothing and not np.isnan(signs).any()
    for index in np.flatnonzero(~(signs >= 0))[:1].tolist():
        table.warnings.warn(
            "hemisphere-in-doubt",
            f"{table.source}: the {table.columns[heading][index].strip()} in '{heading}' was {'not ' * (not is_read)}"
            f'read as a hemisphere. If it is one, add {key}_hemisphere = "{heading}" under [tables.columns]. If not, '
            f'add {key}_hemisphere = "".',
        )
    return np.where(signs < 0, -np.abs(degrees), degrees) if is_read else degrees


def _signs(table: Table, heading: str, key: str) -> Floats:
    """Each cell's 1 or -1, 0 if it is empty, and NaN if it is unclear. All 0 if no cell is like a hemisphere."""
    plus, minus = _HEMISPHERES[key]
    cells = [units.plain(cell).strip(".°") for cell in table.columns[heading]]
    signs = {"": 0, "o": np.nan} if key == "lon" else {"": 0}
    signs |= {
        cell: -1 if re.fullmatch(minus, cell) else 1 for cell in set(cells) if re.fullmatch(f"{plus}|{minus}", cell)
    }
    return np.array([signs.get(cell, np.nan) for cell in cells]) if any(map(signs.get, cells)) else np.zeros(len(cells))


def _letters_beside(table: Table, key: str) -> str:
    """The heading right after the coordinate, if its column holds nothing but that coordinate's hemispheres."""
    headings = list(table.columns)
    for heading in headings[headings.index(own) + 1 :][:1] if (own := table.find(key)) else []:
        letters = {units.plain(cell) for cell in set(table.columns[heading])} - {""}
        if letters and letters <= ({"n", "s", "north", "south"} if key == "lat" else {"e", "w", "o", "east", "west"}):
            return heading
    return ""


def geometries(table: Table) -> Shapes:
    if table.shapes is None and not _has_wkt(table):
        return np.asarray(shapely.points(*lon_lat(table, lenient=False)))
    shapes = _shapes(table, lenient=False).copy()
    for index in np.flatnonzero(shapely.is_missing(shapes) | shapely.is_empty(shapes)).tolist():
        raise InputError(f"{table.where(index)} has no geometry. Draw it or remove it.")
    corners, owners = shapely.get_coordinates(shapes, return_index=True)
    for index in np.flatnonzero(~_are_degrees(*corners.T)).tolist():
        raise InputError(f"{table.where(owners[index])}: {_fault(corners[index, 0], corners[index, 1], None)}")
    shapes = unwrapped(shapes)
    for index in np.flatnonzero(are_scrambled(shapes)).tolist():
        raise InputError(
            f"{table.where(index)}: its {shapely.get_num_coordinates(shapes[index]):,} points are in no order, so the "
            "line between them criss-crosses the whole area. Sort them by time, or save them as separate points."
        )
    broken = np.flatnonzero(~shapely.is_valid(shapes))
    for index in broken.tolist():
        shapes[index] = _repaired(shapes[index])
    if len(broken):
        table.warnings.warn(
            "outline-repaired",
            f"{table.where(broken[0])}: an invalid outline was repaired ({len(broken):,} in the file).",
        )
    return cut_at_antimeridian(shapes)


def with_shapes(table: Table, shapes: Any, crs: Any) -> Table:
    """`table` with its file's geometries, and lat and lon columns if any are points. `crs` is what the file states."""
    shapes = np.array(shapes, object)
    if shapely.is_missing(shapes).all():
        return table
    shapes = _shapes_in_wgs84(table, shapes, crs)
    lon, lat = _of_points(shapes)
    columns, unmapped = dict(table.columns), replace(table, keys=table.keys.model_copy(update={"columns": None}))
    for key, values in (("lat", lat), ("lon", lon)) if np.isfinite(lon).any() else ():
        own = [match.heading for match in matches(key, columns) if match.rank == 0]
        if len(own) == 1 and np.allclose(unmapped.numbers(key, lenient=True), values, 0, 1e-5, equal_nan=True):
            continue
        if own:
            table.warnings.warn(
                "ambiguous-column", f"{table.source}: the column '{own[0]}' differs from the geometry, which is used."
            )
        names = distinct(f"{heading}_input" if heading in own else heading for heading in columns)
        columns = dict(zip(names, columns.values(), strict=True))
        columns[key] = [units.text_of(round(value, 9)) for value in values.tolist()]
    return replace(table, columns=columns, shapes=shapes)


def warn_of_swaps(lon: Floats, lat: Floats, where: Callable[[int], str], warnings: WarningLog) -> None:
    """Notice a place far from the others that would lie among them with its coordinates exchanged."""
    known = np.flatnonzero(np.isfinite(lon))
    if len(known) < 2:
        return
    middle = known[np.argsort(lat[known])[len(known) // 2]] if len(known) > 2 else known[0]
    far = np.hypot(lon - lon[middle], lat - lat[middle]) > _FAR_DEG
    swapped = np.flatnonzero(far & (np.hypot(lat - lon[middle], lon - lat[middle]) < _NEAR_DEG))
    if len(swapped):
        first = int(swapped[0])
        warnings.warn(
            "position-outlier",
            f"{where(first)}: lat {lat[first]:g}, lon {lon[first]:g} is far from the other places, and would lie "
            f"among them with latitude and longitude swapped ({len(swapped):,} such in all).",
        )


def _are_degrees(lon: Floats, lat: Floats) -> NDArray[np.bool_]:
    return (np.abs(lon) <= 180) & (np.abs(lat) <= 90)


def _mostly_degrees(x: Floats, y: Floats) -> bool:
    placed = np.isfinite(x + y) & ((x != 0) | (y != 0))
    return 2 * np.sum(placed & (np.abs(x) <= 360) & (np.abs(y) <= 360)) >= placed.sum()


def _fault(lon: float, lat: float, shape: Any) -> str:
    if shape is not None and not shape.is_empty and np.isnan(lon):
        return f"a point is needed, not a {shape.geom_type}."
    if np.isnan(lon) or np.isnan(lat):
        return "the place is missing or unreadable. Give both coordinates, or remove it."
    if lon == lat == 0:
        return "lat 0, lon 0 is what a receiver reports when it has no position. Correct it or remove it."
    if abs(lon) <= 90 < abs(lat) <= 180:
        return f"lat {lat:g} is beyond ±90. Latitude and longitude seem to be swapped."
    return f"lat {lat:.10g}, lon {lon:.10g} should be degrees, within ±90 and ±180. If they are projected, {_SET_CRS}."


def _has_wkt(table: Table) -> bool:
    return any("(" in cell for cell in table.texts("wkt"))


def _only_wkt(table: Table) -> bool:
    return not _has_lat_and_lon(table) and _has_wkt(table)


def _has_lat_and_lon(table: Table) -> bool:
    """Not if the plan names other columns for the place."""
    other_form = (table.is_mapped("x") and table.is_mapped("y")) or any(map(table.is_mapped, ("wkt", "lat_lon")))
    return (table.is_mapped("lat") or not other_form) and bool(table.find("lat") and table.find("lon"))


def _of_points(shapes: Shapes) -> tuple[Floats, Floats]:
    lon, lat = np.full((2, len(shapes)), np.nan)
    single = shapely.get_num_coordinates(shapes) == 1
    lon[single], lat[single] = shapely.get_coordinates(shapes[single]).T
    return lon, lat


def _shapes(table: Table, lenient: bool) -> Shapes:
    if table.shapes is not None:
        return table.shapes
    texts = table.texts("wkt")
    parts = [text.rpartition(";") for text in texts]  # PostGIS writes SRID=4326;POINT(...)
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkt(np.array([part[2] or None for part in parts], object), on_invalid="ignore")
    unread = [] if lenient else [index for index in np.flatnonzero(shapely.is_missing(shapes)).tolist() if texts[index]]
    table.refuse_rows({index: f"'{texts[index][:40]}' is not WKT, or its outline is not closed." for index in unread})
    stated = [part[0].upper().replace("SRID=", "EPSG:") for part in parts]
    return _shapes_in_wgs84(table, shapes, _one_crs(table, stated) or _one_crs(table, table.texts("crs")))


def _one_crs(table: Table, texts: list[str]) -> str | None:
    names = sorted(set(texts) - {""})
    if len(names) > 1:
        raise InputError(f"{table.source} mixes the coordinate systems {listing(names)}. Export it in one.")
    return names[0] if names else None


def _crs_of_degrees(table: Table) -> str | None:
    """An older datum is hundreds of metres from WGS84. A projected CRS must speak of other columns."""
    codes, geographic = set(table.texts("crs")) - {""}, []
    for code in sorted(codes):
        with suppress(InputError):
            if re.fullmatch(r"(epsg:)?\d+", code, re.IGNORECASE) and (crs := map_crs(code, "")).is_geographic:
                geographic += [crs.to_string()] * (crs.to_epsg() != 4326)
    if geographic and len(codes) > 1:
        table.warnings.warn(
            "unused-column", f"{table.source} mixes {listing(geographic)} with other systems, so none of them is used."
        )
        return None
    return next(iter(geographic), None)


def _from_columns(table: Table, lenient: bool) -> tuple[Floats, Floats]:
    if _has_lat_and_lon(table):
        _warn_of_second_place(table)
        x, y = table.numbers("lon", lenient=lenient), table.numbers("lat", lenient=lenient)
        if table.is_mapped("lat") and np.isfinite(y).any() and not (x % 1 > 0).any() and not (y % 1 > 0).any():
            table.warnings.warn(
                "whole-degrees",
                f"{table.source}: '{table.find('lat')}' has whole degrees only, which are 111 km apart. If minutes "
                "have columns of their own, head them lat_deg, lat_min and lat_sec, and likewise for lon.",
            )
        return _to_wgs84(table, x, y, _crs_of_degrees(table))
    if table.find("x") and table.find("y"):
        x, y = table.numbers("x", lenient=lenient), table.numbers("y", lenient=lenient)
        stated = _one_crs(table, table.texts("crs"))
        known = stated or (table.keys.crs and map_crs(table.keys.crs, "tables.crs").is_geographic)
        if not known and _mostly_degrees(x, y):
            table.warnings.warn(
                "axis-order-guessed",
                f"{table.source}: '{table.find('x')}' was read as longitude and '{table.find('y')}' as latitude. "
                "Name the columns lon and lat if that is right.",
            )
        return _to_wgs84(table, x, y, stated)
    if heading := table.find("lat_lon"):
        if not squashed(heading).startswith("lat") and not table.is_mapped("lat_lon"):
            table.warnings.warn(
                "axis-order-guessed", f"{table.source}: '{heading}' was read as latitude, then longitude."
            )
        pairs = [units.split_pair(cell) for cell in table.texts("lat_lon")]
        y = table.parsed(heading, [pair[0] for pair in pairs], lambda cell: units.degrees(cell, "lat"), lenient)
        x = table.parsed(heading, [pair[1] for pair in pairs], lambda cell: units.degrees(cell, "lon"), lenient)
        return _to_wgs84(table, x, y, _crs_of_degrees(table))
    if not len(table):
        return np.empty(0), np.empty(0)
    missing = [key for key in ("lat", "lon") if not table.find(key)]
    raise InputError(
        f"{table.source} has no column {' or '.join(missing)}, nor x and y with tables.crs. "
        f"{table.how_to_name(*missing)}"
    )


def _warn_of_second_place(table: Table) -> None:
    """A log may give the gateway's place under a known heading, and the device's under an unknown one."""
    used = table.find("lat") or ""
    if squashed(used).startswith(("gw", "gateway", "site")) and not table.is_mapped("lat"):
        others = [name for name in table.columns if name != used and re.search("^lat|lat$|latitude", squashed(name))]
        others += filter(None, map(table.find, ("y", "wkt", "lat_lon")))
        if others:
            table.warnings.warn(
                "ambiguous-column",
                f"{table.source}: '{used}' gives each row's place, not '{others[0]}'. "
                "Head the right columns lat and lon, or name them under [tables.columns].",
            )


def _shapes_in_wgs84(table: Table, shapes: Shapes, stated: Any) -> Shapes:
    return shapely.transform(shapes, lambda xy: np.column_stack(_to_wgs84(table, xy[:, 0], xy[:, 1], stated)))


def _to_wgs84(table: Table, x: Floats, y: Floats, stated: Any) -> tuple[Floats, Floats]:
    """One plan reads several tables, so a projected tables.crs leaves those in degrees alone."""
    in_degrees = _mostly_degrees(x, y)
    if not stated and not table.keys.crs:
        if not in_degrees:
            first = int(np.isfinite(x + y).argmax())
            raise InputError(
                f"{table.source} has coordinates such as {x[first]:.10g}, {y[first]:.10g}, which are not degrees, "
                f"and names no CRS. If they are projected, {_SET_CRS}."
            )
        return x, y
    crs = map_crs(stated, table.source) if stated else map_crs(table.keys.crs, "tables.crs")
    if (in_degrees and crs.is_projected and not stated) or crs.equals("EPSG:4326", ignore_axis_order=True):
        return x, y
    try:
        transform = Transformer.from_crs(crs, 4326, always_xy=True).transform
    except ProjError:
        raise InputError(f"{table.source}: {crs.name} cannot be converted to latitude and longitude.") from None
    lon, lat = transform(x, y)
    unplaced = (x == 0) & (y == 0)
    lon[unplaced] = lat[unplaced] = 0
    outside = np.isfinite(x + y) & ~unplaced & ~_within(crs, lon, lat)
    if outside.any():
        first = int(outside.argmax())
        fault = f"{table.source}: x {x[first]:.10g}, y {y[first]:.10g} lies outside the area of {crs.name}"
        if outside.all() and _within(crs, *transform(y, x)).all():
            raise InputError(f"{fault}. The two seem to be swapped: x is the easting and y the northing.")
        table.warnings.warn("outside-crs", f"{fault}. Check the CRS, and that the two are not swapped.")
    return lon, lat


def _within(crs: CRS, lon: Floats, lat: Floats) -> NDArray[np.bool_]:
    if crs.area_of_use is None:
        return np.isfinite(lon)
    west, south, east, north = crs.area_of_use.bounds
    width = east - west + (360 if east < west else 0) + 2 * _CRS_MARGIN_DEG
    with np.errstate(invalid="ignore"):
        across = (lon - west + _CRS_MARGIN_DEG) % 360 <= width
    return across & (south - _CRS_MARGIN_DEG <= lat) & (lat <= north + _CRS_MARGIN_DEG)


def _repaired(shape: Any) -> Any:
    """Parts are mended one by one, since mending them together would cut out where they overlap."""
    mended = shapely.get_parts(shapely.make_valid(shapely.get_parts(shape)))
    areas = mended[shapely.area(mended) > 0]
    return shapely.union_all(areas if len(areas) else mended)
