"""Woods, hedges, buildings and crops as shapes: from users' files and OpenStreetMap, and laid on a lattice."""

import math
import re
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray

from covmap.errors import InputError, SilentWarningLog, WarningLog, listing, suggest
from covmap.geo.grid import Grid, in_cells
from covmap.plan.schema import Plan
from covmap.plan.sections.model import has_old_rules
from covmap.radio.clutter import BUILDING_HEIGHTS_M, CROP, LINE_WIDTHS_M, Cover
from covmap.tables.reader import read_table
from covmap.tables.table import Table
from covmap.terrain.cover_classes import canopies_in, covers_in, kind_named, kind_of, with_canopy
from covmap.terrain.surface import Outlines
from covmap.text import read_bytes

if TYPE_CHECKING:
    from covmap.tables.devices.fields import Fields

OSM_CREDIT = "© OpenStreetMap contributors (ODbL)"
_CLASS_TAGS = ("landuse", "natural", "landcover", "fclass", "kind", "type")
_NOT_WALLED = ("", "no", "false", "0", "roof", "carport", "ruins", "construction")
_METALS = ("metal", "metal_plates", "steel", "tin", "iron", "corrugated_iron", "aluminium")
_LINE_TAGS = ("barrier", "highway", "waterway", "railway", "power")
_CLASSING_TAGS = (*_CLASS_TAGS, *_LINE_TAGS, "building", "building:material", "area")
_STOREY_M = 3.0
"""A roof counts as one more."""
_TALLEST_TAGGED_M = 300.0
_LENGTH = re.compile(r"(\d+(?:[.,]\d+)?)\s*(?:m\w*|(ft|feet|'.*))?")
_CROP_AROUND_SENSOR_M = 25.0
_WIDEST_LINE_M = 500.0
_THIN_M = 40.0
_FEW_CENTRES = 16
_PREPARED_SHAPES = threading.Lock()  # GEOS builds their index on first use, which two threads must not do at once


class Feature(NamedTuple):
    shape: Any
    """A polygon or a line, in WGS84."""
    cover: Cover
    height_m: float
    """0 if it is no obstacle, or one that only its cover describes."""
    width_m: float = 0.0
    """Of a line."""


def read_features(
    path: Path, plan: Plan, classes: Mapping[str, Cover], warnings: WarningLog
) -> tuple[list[Feature], bool]:
    """Those of one file, the lowest first, and whether they are OpenStreetMap's."""
    start = read_bytes(path, first=2000) if path.is_file() else b""
    if b"OSMHeader" in start or b"<osm" in start or ".osm" in path.suffixes:
        features = []
        for layer in ("multipolygons", "lines"):
            table = read_table(path, plan.tables.model_copy(update={"layer": [layer]}), warnings)
            if table.shapes is not None:
                features += _features(table, plan, classes, None, True)
        is_osm = True
    else:
        table = read_table(path, plan.tables, warnings, holds="shapes")
        is_osm = any(map(table.find, ("osm_id", "osm_way_id", "full_id"))) or any(
            each.startswith(("way/", "relation/")) for each in table.texts("id")[:100]
        )
        features = _features(table, plan, classes, plan.clutter.polygon_class, is_osm)
    if is_osm and not features:
        warnings.warn("no-obstacles", f"{path} has no woods, hedges, buildings or other land cover that covmap knows.")
    if is_osm and not has_old_rules(plan.model):  # its order means nothing, and a pond lies within its wood
        features.sort(key=lambda feature: -feature.shape.area)
    return features, is_osm


def _features(
    table: Table, plan: Plan, classes: Mapping[str, Cover], default: str | None, is_osm: bool
) -> list[Feature]:
    tag = _Tags(table)
    shapes = table.shapes if is_osm and table.shapes is not None else table.geometries()
    dimensions = np.where(shapely.is_empty(shapes), -1, shapely.get_dimensions(shapes))
    if has_old_rules(plan.model) and default:  # the calibration was fitted with such rows in the default class
        tag |= dict.fromkeys(("building", "barrier"), [""] * len(table))
    rows, words, as_line = _classed_rows(tag, dimensions, classes, default, is_osm)
    if not is_osm and (left_out := len(table) - len(set(rows))):
        remedy = "Clutter needs polygons, or lines with a class such as hedge."
        if not rows:
            raise InputError(f"{table.where(0)} is a {shapes[0].geom_type}. {remedy}")
        table.warnings.warn("shapes-left-out", f"{table.source}: {left_out:,} of its lines are left out. {remedy}")
    table = table.subset(rows)
    # An extract's edge cuts ways. What is left of them is skipped or repaired, and there is nothing to mend by hand.
    shapes = replace(table, warnings=SilentWarningLog()).geometries() if is_osm and rows else shapes[rows]
    covers = covers_in(table, classes, words, default, "Add a column 'class', or set clutter.polygon_class.")
    widths_m = table.numbers("width_m", lenient=is_osm or not any(as_line))
    keeps_environment = [bool(plan.clutter.landcover or own) for own in table.texts("environment")]
    features, keeps_old_rules = [], has_old_rules(plan.model)
    assumed_m: dict[str, float] = {}
    for i, (shape, cover, height_m) in enumerate(zip(shapes, covers, canopies_in(table).tolist(), strict=True)):
        if cover.environment and with_canopy(cover, height_m).canopy_m and not keeps_environment[i]:
            cover = replace(cover, environment=None)  # or trees would be brighter than the unclassed land around
        if keeps_old_rules and not as_line[i]:
            features.append(Feature(shape, with_canopy(cover, height_m), 0.0))
            continue
        is_building, width_m = cover.building != "none", 0.0
        if math.isnan(height_m):
            height_m = BUILDING_HEIGHTS_M[cover.building] if is_building else cover.canopy_m
            if height_m and (is_osm or is_building or as_line[i]):  # another polygon's height may be its altitude
                height_m = tag.height_m(rows[i]) or assumed_m.setdefault(cover.kind, height_m)
        if as_line[i]:
            shape = shape.boundary if shape.area else shape
            usual_m = LINE_WIDTHS_M["hedge" if cover.kind in ("hedge", "shrub") else "tree-row"]
            width_m = _metres(tag["width"][rows[i]]) if math.isnan(widths_m[i]) else float(widths_m[i])
            if not 0 < width_m <= _WIDEST_LINE_M:
                if not is_osm and not math.isnan(widths_m[i]):
                    raise InputError(f"{table.where(i)}: width_m should be above 0, and at most {_WIDEST_LINE_M:g}.")
                width_m = usual_m
        features.append(Feature(shape, cover if is_building else with_canopy(cover, height_m), height_m, width_m))
    if assumed_m:
        heights = listing((f"{kind} {height_m:g} m" for kind, height_m in assumed_m.items()), most=8)
        table.warnings.note("heights-assumed", f"{table.source}: shapes with no canopy_m are taken as {heights}.")
    return features


class _Tags(dict[str, list[str]]):
    """Each row's value of a key, in lower case: from a column, or from the one that holds all the other tags."""

    def __init__(self, table: Table) -> None:
        self.table, self._others = table, table.texts("other_tags" if table.find("other_tags") else "tags")

    def __missing__(self, key: str) -> list[str]:
        pattern = re.compile(rf"""["']{key}["']\s*(?:=>|:)\s*(["'])(.*?)\1""")
        values = self.table.texts(key)
        if any(self._others):
            found = (pattern.search(others) for others in self._others)
            values = [own or (each[2] if each else "") for own, each in zip(values, found, strict=True)]
        self[key] = list(map(str.lower, values)) if any(values) else values
        return self[key]

    def height_m(self, row: int) -> float:
        """0 if none is given that could be true."""
        storeys = _metres(self["building:levels"][row])
        height_m = _metres(self["height"][row] or self["height_m"][row] or self["est_height"][row]) or (
            storeys and (storeys + 1) * _STOREY_M
        )
        return height_m if height_m <= _TALLEST_TAGGED_M else 0.0


def _metres(text: str) -> float:
    found = text and _LENGTH.fullmatch(text)
    return float(found[1].replace(",", ".")) * (0.3048 if found[2] else 1) if found else 0.0


def _classed_rows(
    tag: _Tags, dimensions: NDArray, classes: Mapping[str, Cover], default: str | None, is_osm: bool
) -> tuple[list[int], list[str], list[bool]]:
    """The rows to use, each one's word for its class, and whether it is a line. A hedged meadow comes twice."""
    table, has_polygons = tag.table, (dimensions == 2).any()
    default_kind = kind_named(default, "clutter.polygon_class") if default else ""
    keys = [key for key in _CLASSING_TAGS if any(tag[key]) and (key != "area" or "yes" in tag[key])]

    @cache  # thousands of rows are alike
    def uses(dimension: int, has_height: bool, own_word: str, *values: str) -> list[tuple[str, bool]]:
        tags, found = dict.fromkeys(_CLASSING_TAGS, "") | dict(zip(keys, values, strict=True)), []
        words = [word for word in (_building_class(tags, default_kind), *map(tags.get, _CLASS_TAGS)) if word]
        word = own_word or next((each for each in words if kind_of(each) in classes), "")
        row_word = "hedge" if tags["barrier"] == "hedge" else "tree-row" if tags["natural"] == "tree_row" else ""
        # OpenStreetMap has no polygons as such, so a closed hedge comes as the field that it encloses.
        if row_word and not own_word and tags["area"] != "yes":
            found.append((row_word, True))
            if dimension == 1 or kind_of(word) in ("", *LINE_WIDTHS_M):
                return found
        word = word or row_word
        if dimension == 2 and (word or default or not is_osm):
            found.append((word or next(iter(words), ""), False))
        elif dimension == 1 and (word or not any(map(tags.get, _LINE_TAGS))):
            kind = kind_of(word) or (default_kind if default_kind in LINE_WIDTHS_M or not has_polygons else "")
            if has_height or (classes[kind].canopy_m if kind in classes else own_word):
                found.append((word, True))
        return found

    own_words = (word or other for word, other in zip(table.texts("class"), table.texts("cover"), strict=True))
    columns = dimensions.tolist(), (table.numbers("canopy_m") > 0).tolist(), own_words, *(tag[key] for key in keys)
    found = [(i, *use) for i, row in enumerate(zip(*columns, strict=True)) if row[0] > 0 for use in uses(*row)]
    return [row for row, _, _ in found], [word for _, word, _ in found], [as_line for _, _, as_line in found]


def _building_class(tags: Mapping[str, str], default_kind: str) -> str:
    if tags["building"] in _NOT_WALLED:
        return ""
    if (kind := kind_of(tags["building"])) in ("greenhouse", "metal-barn"):
        return kind
    if tags["building:material"] in _METALS:
        return "metal-barn"
    return default_kind if default_kind in BUILDING_HEIGHTS_M else "barn"


def crops_of(fields: "Fields", heights_m: Mapping[str, float]) -> list[str | None]:
    """Each field's key in clutter.crops. Of a rotation, such as "wheat; maize", the tallest counts."""
    by_word = {" ".join(name.casefold().split()): name for name in heights_m}
    words = (
        [" ".join(each.casefold().split()) for each in (cell, *re.split("[;,/+]", cell))]
        for cell in _crop_cells(fields)
    )
    named = ([by_word[word] for word in each if word in by_word] for each in words)
    return [max(each, key=heights_m.__getitem__, default=None) for each in named]


def _crop_cells(fields: "Fields") -> list[str]:
    return fields.attributes.get(fields.table.find("crop") or "", [""] * len(fields.names))


def crop_features(
    fields: "Fields | None", heights_m: Mapping[str, float], environment: str | None, warnings: WarningLog
) -> list[Feature]:
    """The fields whose crop has a height. A sensor point with a crop stands in a patch of it."""
    if not fields or not any(cells := _crop_cells(fields)):
        warnings.warn("crops-unused", "clutter.crops has no effect without a column 'crop' in area.fields.")
        return []
    crops = crops_of(fields, heights_m)
    others = sorted({cell.strip() for cell, crop in zip(cells, crops, strict=True) if not crop} - {""})
    if others:
        unused = [name for name in heights_m if name not in crops]
        hint = f" No field has '{unused[0]}'. {suggest(unused[0], others)}" if unused else ""
        (warnings.warn if unused else warnings.note)(
            "crops-without-height", f"clutter.crops gives no height for {listing(others)}.{hint}"
        )
    features = []
    for shape, dimension, crop in zip(fields.shapes, fields.dimensions, crops, strict=True):
        if crop and heights_m[crop] and dimension != 1:
            cover = replace(CROP, environment=environment, canopy_m=heights_m[crop])
            features.append(Feature(shape, cover, 0.0, 0.0 if dimension else 2 * _CROP_AROUND_SENSOR_M))
    return sorted(features, key=lambda feature: not feature.width_m)


class PlacedFeatures:
    """Features in the columns and rows of one lattice, whole at cell centres. A later one lies over an earlier one.

    Those that the cells are too coarse for get an outline, and lie over the rest.
    """

    def __init__(self, features: Sequence[Feature], numbers: NDArray[np.uint8], lattice: Grid) -> None:
        """`numbers` has each feature's place in the scene's covers: as it is, and with an outline."""
        left, top = lattice.xy(0, 0)
        shapes = in_cells([each.shape for each in features], replace(lattice, anchor_x=left, anchor_y=top))
        heights_m, widths_m = np.array([(each.height_m, each.width_m) for each in features]).T
        is_building = np.array([each.cover.building != "none" for each in features])
        for has_ends, cap in ((heights_m > 0, "flat"), (heights_m == 0, "round")):
            widened = (widths_m > 0) & has_ends
            half_widths = widths_m[widened] / lattice.cell_x / 2
            shapes[widened] = shapely.buffer(shapes[widened], half_widths, quad_segs=3, cap_style=cap)
        shapes, feature = shapely.get_parts(shapes, return_index=True)
        shapes, feature = (each[shapely.area(shapes) > 0] for each in (shapes, feature))

        thin = max(_THIN_M / lattice.cell_x, 2)
        is_thin = (is_building | (widths_m > 0))[feature] | (2 * shapely.area(shapes) < thin * shapely.length(shapes))
        is_tall = heights_m[feature] > 0
        arms, parent = _thin_arms(shapes[is_tall & ~is_thin], thin)
        shapes, feature = np.append(shapes, arms), np.append(feature, feature[is_tall & ~is_thin][parent])
        is_outlined = np.append(is_tall & is_thin, np.ones(len(arms), bool))
        order = np.lexsort((feature, is_outlined | is_building[feature] & (heights_m > 0).any()))
        self._shapes, feature, is_outlined = shapes[order], feature[order], is_outlined[order]
        self._numbers, self._tree = numbers[feature, is_outlined.astype(int)], shapely.STRtree(self._shapes)
        shapely.prepare(self._shapes)

        rings, shape = shapely.get_rings(self._shapes[is_outlined], return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        joined, outlined = np.diff(ring) == 0, feature[is_outlined]
        edges, shape = np.hstack([points[:-1], points[1:]])[joined], shape[ring[1:][joined]].astype(np.int32)
        self._outlines = Outlines(edges, shape, heights_m[outlined].astype(np.float32), is_building[outlined])

        # GDAL is slow to take thousands of footprints, so the few centres that those may hold are tested here.
        first, last = np.hsplit(shapely.bounds(self._shapes), 2)
        first, counts = np.ceil(first), np.floor(last) - np.ceil(first) + 1
        self._is_large = (counts.prod(axis=1) > _FEW_CENTRES) & (counts > 0).all(axis=1)
        small, nth = np.nonzero(np.arange(_FEW_CENTRES) < (counts.prod(axis=1) * ~self._is_large)[:, None])
        self._centres = (first[small] + np.column_stack(np.divmod(nth, counts[small, 1]))).astype(np.int64)
        self._centre_numbers = self.at(self._centres[:, 0], self._centres[:, 1])

    def burn(self, grid: Grid, cover: NDArray[np.uint8]) -> None:
        """Give each cell of a window the cover at its centre."""
        box = shapely.box(grid.col, grid.row, grid.col + grid.width, grid.row + grid.height)
        near = np.sort(self._tree.query(box))
        if len(near := near[self._is_large[near]]):
            from rasterio.features import rasterize

            corner = Affine.translation(grid.col - 0.5, grid.row - 0.5)
            rasterize(zip(self._shapes[near], self._numbers[near].tolist(), strict=True), out=cover, transform=corner)
        cols, rows = (self._centres - (grid.col, grid.row)).T
        held = (self._centre_numbers > 0) & (cols >= 0) & (cols < grid.width) & (rows >= 0) & (rows < grid.height)
        cover[rows[held], cols[held]] = self._centre_numbers[held]

    def at(self, cols: NDArray, rows: NDArray) -> NDArray[np.uint8]:
        """The cover at those positions; 0 outside every shape."""
        places, shapes = self._tree.query(shapely.points(cols, rows))
        with _PREPARED_SHAPES:
            inside = shapely.intersects_xy(self._shapes[shapes], cols[places], rows[places])
        topmost = np.full(len(cols), -1)
        np.maximum.at(topmost, places[inside], shapes[inside])
        return np.append(self._numbers, np.uint8(0))[topmost]

    def outlines(self, grid: Grid) -> Outlines | None:
        if not len(self._outlines.edges):
            return None
        return self._outlines.within(slice(grid.row, grid.row + grid.height), slice(grid.col, grid.col + grid.width))


def _thin_arms(shapes: NDArray[np.object_], width: float) -> tuple[NDArray[np.object_], NDArray[np.intp]]:
    """The long parts that a morphological opening takes off, such as a belt out of a wood, and whose they are."""
    cores = shapely.buffer(shapely.simplify(shapes, width / 20), -width / 2, join_style="mitre")
    opened = shapely.buffer(cores, width * 0.6, join_style="mitre")
    arms, parent = shapely.get_parts(shapely.difference(shapely.make_valid(shapes), opened), return_index=True)
    is_long = (shapely.length(arms) > 3 * width) & (shapely.get_type_id(arms) == shapely.GeometryType.POLYGON)
    return arms[is_long], parent[is_long]
