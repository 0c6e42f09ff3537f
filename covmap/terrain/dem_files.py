"""Which of the rasters that a plan's paths lead to are its DEM."""

import math
from collections import Counter

import numpy as np

from covmap.errors import WarningLog, listing
from covmap.geo.crs import map_crs
from covmap.plan.sections.land import TerrainKeys, metres_per
from covmap.terrain.credibility import PROBE_PIXELS, doubt_of_texture, is_bytes, is_named_as_derived
from covmap.terrain.heights import HeightFile
from covmap.terrain.rasters.finding import find_rasters
from covmap.terrain.rasters.formats import StoredRaster
from covmap.terrain.rasters.mosaic import Mosaic, mosaics_of


def height_files(patterns: list[str], keys: TerrainKeys, warnings: WarningLog) -> list[HeightFile]:
    others: list[str] = []

    def heights_among(found: list[StoredRaster]) -> list[StoredRaster]:
        twins = Counter(map(_outline, found))  # a layer made from a DEM has the DEM's own outline
        plain = [raster for raster in found if not is_bytes(raster) and not is_named_as_derived(raster)]
        odd = {raster.path for raster in plain if twins[_outline(raster)] > 1 and _has_odd_texture(raster, keys)}
        sound = {_outline(raster) for raster in plain if raster.path not in odd}
        kept = {each.path: each for each in plain if each.path not in odd or _outline(each) not in sound}
        taken = set(map(_outline, kept.values()))
        waiting = [raster for raster in found if _outline(raster) not in taken]
        while more := next((raster for raster in waiting if _continues(raster, [*kept.values()], keys)), None):
            kept[more.path] = more
            waiting = [raster for raster in waiting if _outline(raster) != _outline(more)]
        others.extend(raster.path for raster in found if raster.path not in kept)
        return [raster for raster in found if raster.path in kept]

    crs = None if keys.crs is None else map_crs(keys.crs, "terrain.crs")
    rasters = find_rasters(patterns, crs=crs, choose=heights_among)
    if left_out := [path for path in others if all(path != raster.path for raster in rasters)]:
        warnings.warn(
            "rasters-left-out",
            f"Not taken for heights: {listing(left_out)}. To use such a file, name it in terrain.dem.",
        )
    return [HeightFile.of(raster, keys) for raster in rasters]


def _outline(raster: StoredRaster) -> tuple:
    return raster.width, raster.height, *(f"{term:.9g}" for term in raster.transform[:6])


def _lies_beside(one: StoredRaster, other: StoredRaster) -> bool:
    """Roughly, to spare the exact test."""
    a, b = one.transform, other.transform
    reach = (one.width + one.height + other.width + other.height) * math.hypot(a.a, a.d)
    return math.isclose(a.determinant, b.determinant, rel_tol=0.01) and math.hypot(a.c - b.c, a.f - b.f) <= reach


def _has_odd_texture(raster: StoredRaster, keys: TerrainKeys) -> bool:
    rows, cols = (
        slice(max(count - PROBE_PIXELS, 0) // 2, min((count + PROBE_PIXELS) // 2, count))
        for count in (raster.height, raster.width)
    )
    alone = Mosaic(raster.crs, raster.transform, [(raster, 0, 0)])
    pixel_m = math.sqrt(math.prod(alone.pixel_m(*alone.lon_lat(cols.start, rows.start))))
    return doubt_of_texture(HeightFile.of(raster, keys).read(rows, cols), pixel_m) is not None


def _continues(raster: StoredRaster, tiles: list[StoredRaster], keys: TerrainKeys) -> bool:
    """Whether the ground of the tiles runs on into the raster, as into one that is called south_slope.tif."""
    tiles = [tile for tile in tiles if _lies_beside(tile, raster)]
    if not tiles or (raster.unit and not metres_per(raster.unit)):
        return False
    mosaic = mosaics_of([HeightFile.of(each, keys) for each in (raster, *tiles)])[0]
    (own, top, left), *around = mosaic.tiles
    rows, cols = slice(top, top + own.height), slice(left, left + own.width)
    beside = Mosaic(mosaic.crs, mosaic.transform, around)
    edges = [(slice(row - 2, row + 2), cols) for row in (rows.start, rows.stop)]
    edges += [(rows, slice(col - 2, col + 2)) for col in (cols.start, cols.stop)]
    for number, edge in enumerate(edges):
        if not any(beside.overlaps(*edge)):
            continue
        lines_m = mosaic.read(*edge)
        steps_m = np.abs(np.diff(lines_m if number < 2 else lines_m.T, axis=0))
        steps_m = steps_m[:, np.isfinite(steps_m).all(axis=0)]
        if steps_m.size:
            before_m, across_m, after_m = steps_m.mean(axis=1)
            if across_m < 2 * min(before_m, after_m):
                return True
    return False
