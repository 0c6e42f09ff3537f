"""Which of the rasters that a plan's paths lead to are its terrain, and which hold the heights of what stands on it."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from covmap.errors import InputError, WarningLog, listing
from covmap.geo.crs import map_crs
from covmap.plan.sections.land import TerrainKeys, metres_per
from covmap.terrain.credibility import PROBE_PIXELS, doubt_of_texture, holds_classes, is_bytes, is_named_as_derived
from covmap.terrain.heights import TALLEST_CLUTTER_M, HeightFile, Role, role_by_name
from covmap.terrain.rasters.finding import find_rasters
from covmap.terrain.rasters.formats import StoredRaster
from covmap.terrain.rasters.mosaic import Mosaic, mosaics_of, patches

Sample = NDArray[np.float32]
_OBSTACLE_M = 2.0
_COARSEST_LIDAR_M = 15.0
_MOST_PIXEL_RATIO = 10.5
"""Rasters that differ more are not of one survey."""
_PAIRS_COMPARED = 3
_MOST_FILES_READ_ALONE = 12
_WORDS = {"terrain": "the ground", "dsm": "the tops of trees and roofs", "heights": "heights above the ground"}


class DemFiles(NamedTuple):
    terrain: list[HeightFile]
    clutter: dict[Role, list[HeightFile]]
    is_dsm: bool
    """Whether the content shows that `terrain` holds the trees and roofs."""


def dem_files(patterns: list[str], keys: TerrainKeys, warnings: WarningLog) -> DemFiles:
    """A file that is named outright is terrain. Those of a folder, glob or archive are sorted by their content."""
    left_out: list[str] = []
    above: dict[Role, list[HeightFile]] = {"dsm": [], "heights": []}
    lone_dsms: list[StoredRaster] = []

    def choose(found: list[StoredRaster]) -> list[StoredRaster]:
        roles = _sorted(found, keys)
        if not roles["terrain"]:  # a DSM holds the trees already, so their heights beside it add nothing
            lone_dsms.extend(roles["dsm"])
            roles = {"terrain": roles["dsm"]}
        if len(roles := {role: rasters for role, rasters in roles.items() if rasters}) > 1:
            parts = (f"{_names(rasters)} as {_WORDS[role]}" for role, rasters in roles.items())
            warnings.note("lidar-sorted", f"In terrain.dem, covmap takes {'; '.join(parts)}.")
        for role, files in above.items():
            files += [HeightFile.of(raster, keys) for raster in roles.get(role, ())]
        taken = {raster.path for rasters in roles.values() for raster in rasters}
        left_out.extend(raster.path for raster in found if raster.path not in taken)
        return roles.get("terrain", [])

    rasters = find_rasters(patterns, crs=_crs_of(keys), choose=choose)
    if left_out := [path for path in left_out if all(path != raster.path for raster in rasters)]:
        warnings.warn(
            "rasters-left-out",
            f"Not taken for heights: {listing(left_out)}. To use such a file, name it in terrain.dem.",
        )
    terrain = [HeightFile.of(raster, keys) for raster in rasters]
    return DemFiles(terrain, {role: files for role, files in above.items() if files}, bool(lone_dsms))


def clutter_files(patterns: list[str], role: Role, keys: TerrainKeys) -> list[StoredRaster]:
    """Those of clutter.dsm or clutter.heights, whose folder may hold the rest of the lidar too."""

    def choose(found: list[StoredRaster]) -> list[StoredRaster]:
        roles = _sorted(found, keys)
        if roles["terrain"] and (roles["dsm"] or roles["heights"]):
            return roles[role]
        return roles[role] or roles["terrain"] or [each for each in found if not is_named_as_derived(each)]

    return find_rasters(patterns, what=f"clutter.{role}", crs=_crs_of(keys), choose=choose)


def roles_of(paths: Sequence[str], keys: TerrainKeys) -> dict[str, Role | Literal["landcover", "other"]]:
    """What each of some raster files holds, judged against the others."""
    found = find_rasters(paths, crs=_crs_of(keys))
    classed = [each for each in found if role_by_name(each) != "heights" and holds_classes(each)]
    roles = _sorted([each for each in found if each not in classed], keys)
    return {
        **{raster.file: "landcover" if raster in classed else "other" for raster in found},
        **{raster.file: role for role, rasters in roles.items() for raster in rasters},
    }


def _crs_of(keys: TerrainKeys) -> CRS | None:
    return None if keys.crs is None else map_crs(keys.crs, "terrain.crs")


def _names(rasters: Sequence[StoredRaster]) -> str:
    return listing((Path(raster.path).name for raster in rasters), most=2)


def _sorted(found: list[StoredRaster], keys: TerrainKeys) -> dict[Role, list[StoredRaster]]:
    """By role. Shadings and other layers that hold no heights have none."""
    grounds = _like_ground(found, keys)
    rasters = [each for each in found if each.path in grounds or role_by_name(each) in ("dsm", "heights")]
    files = [HeightFile.of(each, keys) for each in rasters]
    above = _roles_by_overlap(files)
    for path in _lone_canopies(files):
        above.setdefault(path, "heights")
    roles: dict[Role, list[StoredRaster]] = {"terrain": [], "dsm": [], "heights": []}
    for raster in rasters:
        if raster.path in above or raster.path in grounds:
            roles[above.get(raster.path, "terrain")].append(raster)
    return roles


def _roles_by_overlap(files: list[HeightFile]) -> dict[str, Role]:
    """The files that are not terrain. A delivery has thousands of tiles, so a few stand for each series of them."""
    if len(files) < 2:
        return {}
    corners = np.nan_to_num([np.column_stack(Mosaic.of(file).corners()) for file in files], posinf=0, neginf=0)
    boxes = shapely.convex_hull(shapely.multipoints(corners))
    areas = shapely.area(boxes)
    pairs = shapely.STRtree(boxes).query(boxes)
    pairs = pairs[:, pairs[0] < pairs[1]]
    pairs = pairs[:, shapely.area(shapely.intersection(*boxes[pairs])) > 0.2 * areas[pairs].min(axis=0)].T.tolist()
    series = [(role_by_name(file.raw) or re.sub(r"\d+", "", file.path), f"{file.transform.a:.2g}") for file in files]
    mixed = {series[i] for i, j in pairs if series[i] == series[j]}
    series = [(file.path, "") if each in mixed else each for file, each in zip(files, series, strict=True)]

    overlaps = defaultdict(list)
    for i, j in (sorted(pair, key=series.__getitem__) for pair in pairs):
        overlaps[series[i], series[j]].append((files[i], files[j]))
    roles: dict[tuple[str, str], Role] = {}
    unclear = []
    for both, tiles in overlaps.items():
        verdicts = [_compared(*pair) for pair in tiles[:: math.ceil(len(tiles) / _PAIRS_COMPARED)]]
        verdict = next((each for each in verdicts if each and any(each)), None)
        for key, role in zip(both, verdict or (), strict=False):
            if role and roles.get(key) != "heights":
                roles[key] = role
        if not verdict and None in verdicts:
            unclear.append((both, tiles[0]))
    for both, (one, other) in unclear:
        if not roles.keys() & both:
            raise InputError(
                f"{one.path} and {other.path} give different heights for the same ground, and it is not clear which is "
                "the bare ground. Name that one in terrain.dem. If the other holds trees and roofs, name it in "
                "clutter.dsm, or in clutter.heights if it counts from the ground."
            )
    return {file.path: roles[key] for file, key in zip(files, series, strict=True) if key in roles}


def _lone_canopies(files: list[HeightFile]) -> Iterator[str]:
    """Canopy tiles need not have another tile under them. They are named so, or lie far below all the rest."""
    named = [file for file in files if role_by_name(file.raw) == "heights"]
    if named and not _highest(named[0].sample_m()) > TALLEST_CLUTTER_M:
        yield from (file.path for file in named)
    if 1 < len(files) <= _MOST_FILES_READ_ALONE:
        samples = {file.path: file.sample_m() for file in files if file.pixel_m <= _COARSEST_LIDAR_M}
        for path, own_m in samples.items():
            is_far_below = any(_lowest(each_m) > _highest(own_m) + TALLEST_CLUTTER_M for each_m in samples.values())
            if is_far_below and abs(_lowest(own_m)) < _OBSTACLE_M and _could_be_canopy(own_m) and _has_walls(own_m):
                yield path


def _compared(one: HeightFile, other: HeightFile) -> tuple[Role | None, Role | None] | None:
    """The role of each, where that is not terrain. None if that cannot be told."""
    if one.pixel_m > 1.01 * other.pixel_m:
        verdict = _compared(other, one)
        return verdict and (verdict[1], verdict[0])
    ratio = other.pixel_m / one.pixel_m
    if ratio > _MOST_PIXEL_RATIO or not (samples := list(_side_by_side(one, other))):
        return None, None
    one_m, other_m = (np.vstack(each) for each in zip(*samples, strict=True))
    apart = (np.abs(one_m - other_m) > _OBSTACLE_M) & (one_m * other_m != 0)  # 0 may only fill a tile's margin
    for own_m, under_m in ((one_m, other_m), (other_m, one_m)) if apart.any() else ():
        if _is_canopy(own_m, under_m):
            under: Role | None = "dsm" if _roughness(under_m - own_m, own_m) < _roughness(under_m, own_m) / 2 else None
            return ("heights", under) if own_m is one_m else (under, "heights")
    if apart.any() and _is_dsm(one_m, other_m):
        return "dsm", None
    if apart.any() and _is_dsm(other_m, one_m):
        return None, "dsm"
    named = [role_by_name(file.raw) for file in (one, other)]
    if other.pixel_m > _COARSEST_LIDAR_M:
        return None, None
    if named.count("dsm") == 1 and "heights" not in named:
        return ("dsm", None) if named[0] == "dsm" else (None, "dsm")
    differ = apart.sum() > 0.2 * np.isfinite(one_m).sum()
    return None if differ and ratio < 1.5 and "heights" not in named else (None, None)


def _side_by_side(fine: HeightFile, other: HeightFile) -> Iterator[tuple[Sample, Sample]]:
    """Patches of one width of the ground that both know, on the finer one's pixels. Each ends in a row of NaN."""
    grid, mosaic = Mosaic.of(fine).grid, Mosaic.of(other)
    if grid and (shared := grid.overlap(grid.covering(*mosaic.corners()))):
        for window in patches(*shared.slices_in(grid)):
            both_m = np.array([fine.read(*window), mosaic.resampled(grid.part(*window))])
            both_m[:, np.isnan(both_m).any(axis=0)] = np.nan
            if np.isfinite(both_m).any():
                one_m, other_m = np.pad(both_m, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
                yield one_m, other_m


def _is_canopy(own_m: Sample, ground_m: Sample) -> bool:
    """It is near 0 where the other is not, or far below it, and it is rough where it is high."""
    if not (_could_be_canopy(own_m) and _has_walls(own_m)):
        return False
    is_open = (np.abs(own_m) < 0.5) & (np.abs(ground_m) > 1)
    is_far_below = np.nanmedian(ground_m - own_m) > _highest(own_m)
    slopes = np.hypot(*np.gradient(ground_m))
    known = np.isfinite(slopes + own_m)
    with np.errstate(invalid="ignore", divide="ignore"):
        is_slope = np.corrcoef(slopes[known], own_m[known])[0, 1] > 0.9
    is_rough = _roughness(own_m, own_m) > 0.5 * _roughness(ground_m, own_m)
    return not is_slope and bool(is_far_below or (is_rough and is_open.sum() > 0.02 * known.sum()))


def _is_dsm(own_m: Sample, ground_m: Sample) -> bool:
    """It is nowhere lower, comes down to the other somewhere, and is the rougher of the two where it is higher."""
    above_m = own_m - ground_m
    stands_on_it = np.nanpercentile(above_m, 0.5) < 2 * _OBSTACLE_M and _highest(above_m) < TALLEST_CLUTTER_M
    is_higher = np.sum(above_m > _OBSTACLE_M) > 10 * np.sum(above_m < -_OBSTACLE_M)
    return bool(stands_on_it and is_higher) and _roughness(own_m, above_m) > 1.5 * _roughness(ground_m, above_m)


def _could_be_canopy(sample_m: Sample) -> bool:
    return _lowest(sample_m) > -2 * _OBSTACLE_M and _highest(sample_m) <= TALLEST_CLUTTER_M


def _has_walls(sample_m: Sample) -> bool:
    return any((np.abs(np.diff(sample_m, axis=axis)) > _OBSTACLE_M).any() for axis in (0, 1))


def _roughness(sample_m: Sample, standing_m: Sample) -> float:
    """The sum of its second differences in and beside the pixels where something stands."""
    total_m = 0.0
    for values_m, stands in ((sample_m, standing_m > _OBSTACLE_M), (sample_m.T, standing_m.T > _OBSTACLE_M)):
        total_m += float(np.nansum(np.abs(np.diff(values_m, 2, axis=0))[stands[:-2] | stands[1:-1] | stands[2:]]))
    return total_m


def _lowest(sample_m: Sample) -> float:
    return float(np.nanpercentile(sample_m, 0.5)) if np.isfinite(sample_m).any() else math.nan


def _highest(sample_m: Sample) -> float:
    """But for birds and wires."""
    return -_lowest(-sample_m)


def _like_ground(found: list[StoredRaster], keys: TerrainKeys) -> set[str]:
    """The paths of all but pictures, and layers made from a DEM."""
    twins = Counter(map(_outline, found))  # a layer made from a DEM has the DEM's own outline
    plain = [raster for raster in found if not is_bytes(raster) and not is_named_as_derived(raster)]
    plain = [raster for raster in plain if role_by_name(raster) != "heights"]
    odd = {raster.path for raster in plain if twins[_outline(raster)] > 1 and _has_odd_texture(raster, keys)}
    sound = {_outline(raster) for raster in plain if raster.path not in odd}
    kept = {each.path: each for each in plain if each.path not in odd or _outline(each) not in sound}
    taken = set(map(_outline, kept.values()))
    waiting = [raster for raster in found if _outline(raster) not in taken]
    while more := next((raster for raster in waiting if _continues(raster, [*kept.values()], keys)), None):
        kept[more.path] = more
        waiting = [raster for raster in waiting if _outline(raster) != _outline(more)]
    return set(kept)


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
    alone = Mosaic.of(raster)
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
