"""What stands on the ground of any grid or place: from land-cover rasters, shapes, crops and lidar."""

import math
import threading
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, SilentWarningLog, WarningLog, listing
from covmap.geo.grid import Coordinates, Grid
from covmap.geo.resample import take
from covmap.parallel.threads import on_all_cores
from covmap.plan.schema import Plan
from covmap.plan.sections.model import has_first_calibration, has_old_rules
from covmap.progress import Progress
from covmap.radio.clutter import COVERS, CROP, FIRST_COVERS, LINE_WIDTHS_M, NO_COVER, SECOND_COVERS, Cover
from covmap.tables.reader import read_table
from covmap.terrain.cover_classes import (
    SCHEMES,
    canopies_in,
    covers_in,
    kind_named,
    scheme_kinds,
    scheme_of,
    with_canopy,
)
from covmap.terrain.dem import Terrain
from covmap.terrain.download.worldcover import WORLDCOVER_CREDIT, fetch_landcover
from covmap.terrain.features import OSM_CREDIT, Feature, PlacedFeatures, crop_features, read_features
from covmap.terrain.lidar import MeasuredHeights
from covmap.terrain.rasters.finding import find_rasters
from covmap.terrain.rasters.mosaic import Mosaic, mosaics_of
from covmap.terrain.surface import Surface

if TYPE_CHECKING:
    from covmap.tables.devices.fields import Fields

_BLOCK_CELLS = 256
_MOST_COVERS = 256
_CLASS_COLUMNS = ("class", "cover", "landuse", "natural", "kind", "type")
_PLACING = threading.Lock()
ClassRaster = tuple[Mosaic, dict[int, int]]
"""A mosaic, and the number in `covers` of each of its codes."""


class LandCover:
    """Shapes lie over rasters, and crops over the user's polygons."""

    def __init__(
        self,
        plan: Plan,
        warnings: WarningLog,
        progress: Progress,
        terrain: Terrain,
        fields: "Fields | None",
    ) -> None:
        keys = self._keys = plan.clutter
        if not (keys.landcover or keys.polygons or keys.crops) and keys.given().keys() - {"dsm", "heights", "crops"}:
            raise InputError("[clutter] has no effect without clutter.landcover or clutter.polygons. Add one.")
        self._plan, self._progress = plan, progress
        old_classes = FIRST_COVERS if has_first_calibration(plan.model) else SECOND_COVERS
        self._classes = old_classes if has_old_rules(plan.model) else COVERS
        self.extra_db = {
            self._classes[kind_named(word, "clutter.loss_db")].kind: db for word, db in (keys.loss_db or {}).items()
        }
        self.covers: list[Cover] = [NO_COVER]
        """`Surface.cover` and `at` give places in this list."""
        paths = [path for path in keys.landcover or () if path != "auto"]
        self._downloads = "auto" in (keys.landcover or ())
        self.credits = [WORLDCOVER_CREDIT] if self._downloads else []
        self._sources = [
            self._class_raster(mosaic, warnings) for mosaic in mosaics_of(find_rasters(paths, what="land-cover"))
        ]
        if self._downloads:
            self._worldcover = self._numbered_scheme("worldcover")
            self._water = self._number(self._classes["water"])
        self.features: list[Feature] = []
        for path in keys.polygons or ():
            features, is_osm = read_features(Path(path), plan, self._classes, warnings)
            self.features += features
            self.credits += [OSM_CREDIT] * (is_osm and OSM_CREDIT not in self.credits)
        if keys.crops:
            environment = self._classes["farmland"].environment if keys.landcover else None
            self.features += crop_features(fields, keys.crops, environment, warnings)
        self._feature_numbers = self._numbered_features()
        self._placed: dict[tuple, PlacedFeatures] = {}
        self._lidar = None
        if keys.dsm or keys.heights or terrain.clutter_files:
            self._lidar = MeasuredHeights(plan, terrain, warnings)
        if keys.landcover or keys.polygons:
            terrain.warn_of_guessed_surface(warnings)

    @property
    def has_raster(self) -> bool:
        return bool(self._keys.landcover)

    @property
    def has_obstacles(self) -> bool:
        """Whether anything tells of trees and buildings. Crops alone do not."""
        return bool(self._keys.landcover or self._keys.polygons or self._lidar)

    def fetch(self, grid: Grid, warnings: WarningLog) -> tuple[list[str], set[tuple[int, int]]]:
        """Download the grid's tiles, if the plan asks for that. Returns them, and the 1° cells of open sea."""
        if not self._downloads:
            return [], set()
        lons, lats = grid.outline()
        wests, souths = (range(math.floor(min(values)), math.floor(max(values)) + 1) for values in (lons, lats))
        cells = [((west + 180) % 360 - 180, south) for west in wests for south in souths]
        tiles = fetch_landcover(cells, self._plan.download, warnings, self._progress)
        return tiles.paths, tiles.sea

    def files_under(self, grid: Grid) -> list[str]:
        """The user's rasters that the grid touches."""
        classed = [path for mosaic, _ in self._sources for path in mosaic.files_under(grid)]
        return classed + (self._lidar.files_under(grid) if self._lidar else [])

    def added_to(self, bare: Surface) -> Surface:
        grid, warnings = bare.grid, SilentWarningLog(bare.warnings)
        cover, outlines = self._raster_cover(grid, warnings) if self.has_raster else None, None
        if self.features:
            cover = np.zeros(grid.shape, np.uint8) if cover is None else cover
            self._placed_on(grid).burn(grid, cover)
            outlines = self._placed_on(grid).outlines(grid)
        heights_m = self._lidar.read(bare, warnings) if self._lidar else None
        return replace(
            bare, cover=cover, covers=self.covers, warnings=tuple(warnings), heights_m=heights_m, outlines=outlines
        )

    def _raster_cover(self, grid: Grid, warnings: WarningLog) -> NDArray[np.uint8]:
        """The cover at each cell's centre."""
        paths, sea = self.fetch(grid, warnings)
        fetched = [(mosaic, self._worldcover) for mosaic in mosaics_of(find_rasters(paths, what="land-cover"))]
        cover = np.zeros(grid.shape, np.uint8)

        def read_block(block: Grid) -> None:
            part = cover[block.slices_in(grid)]
            for source in self._sources + fetched:
                if not part.all():
                    np.copyto(part, _sample(source, block), where=part == 0)
            if sea and not part.all():
                lons, lats = (np.floor(values) for values in block.lon_lat(*np.indices(block.shape)[::-1]))
                for west, south in sea:
                    part[(part == 0) & (lons == west) & (lats == south)] = self._water

        on_all_cores(read_block, grid.blocks(_BLOCK_CELLS))
        return cover

    def at(self, lons: Coordinates, lats: Coordinates, of_cells: NDArray[np.uint8], grid: Grid) -> NDArray[np.uint8]:
        """The cover of places, from that of their cells on `grid`. A shape counts even if it is smaller than a cell."""
        if not self.features:
            return of_cells
        cols, rows = grid.position(lons, lats)
        cover = self._placed_on(grid).at(cols + grid.col, rows + grid.row)
        # A place beside a barn is not in it, though the barn holds the centre of its cell.
        beside = (cover == 0) & np.array([each.is_outlined for each in self.covers])[of_cells]
        cover = np.where((cover > 0) | beside, cover, of_cells)
        if self.has_raster and beside.any():
            cols, rows = np.rint([cols[beside], rows[beside]]).astype(np.intp)
            under = self._raster_cover(grid.around(cols, rows), SilentWarningLog())
            cover[beside] = under[rows - rows.min(), cols - cols.min()]
        return cover

    def _placed_on(self, grid: Grid) -> PlacedFeatures:
        key = grid.crs.srs, grid.anchor_x, grid.anchor_y, grid.cell_x, grid.cell_y
        with _PLACING:
            if key not in self._placed:
                lattice = replace(grid, col=0, row=0, width=0, height=0)
                self._placed[key] = PlacedFeatures(self.features, self._feature_numbers, lattice)
        return self._placed[key]

    def _numbered_features(self) -> NDArray[np.uint8]:
        """Each feature's number as it is, and with an outline. Heights are rounded if there are too many."""
        distinct = dict.fromkeys((feature.cover, feature.height_m > 0) for feature in self.features)
        is_crowded = len(distinct) + len(self.covers) + len(COVERS) > _MOST_COVERS
        numbers = {}
        for cover, may_be_outlined in distinct:
            own = replace(cover, canopy_m=math.ceil(cover.canopy_m)) if is_crowded else cover
            outlined = replace(own, is_outlined=True, canopy_m=COVERS.get(own.kind, own).canopy_m or own.canopy_m)
            numbers[cover, may_be_outlined] = self._number(own), self._number(outlined if may_be_outlined else own)
        return np.array([numbers[feature.cover, feature.height_m > 0] for feature in self.features], np.uint8)

    def _number(self, cover: Cover) -> int:
        # A calibration's loss for farmland holds for what grows on it too, unless that has its own.
        like = "farmland" if cover.kind in (CROP.kind, *LINE_WIDTHS_M) else cover.kind
        cover = replace(cover, loss_db=cover.loss_db + self.extra_db.get(cover.kind, self.extra_db.get(like, 0.0)))
        if cover not in self.covers:
            if len(self.covers) == _MOST_COVERS:
                raise InputError(f"[clutter] has over {_MOST_COVERS - 1} different covers. Round canopy_m and loss_db.")
            self.covers.append(cover)
        return self.covers.index(cover)

    def _numbered_scheme(self, name: str) -> dict[int, int]:
        return {code: self._number(self._classes.get(kind, NO_COVER)) for code, kind in scheme_kinds(name).items()}

    def _class_raster(self, mosaic: Mosaic, warnings: WarningLog) -> ClassRaster:
        classes = self._keys.classes or scheme_of(mosaic.tiles[0][0])
        if classes == "worldcover":
            self.credits = [WORLDCOVER_CREDIT]
        if classes in SCHEMES:
            return mosaic, self._numbered_scheme(classes)
        table = read_table(Path(classes), self._plan.tables, warnings)
        codes = table.numbers("code" if table.find("code") else "value")
        words = [next(filter(None, row), "") for row in zip(*map(table.texts, _CLASS_COLUMNS), strict=True)]
        covers = covers_in(table, self._classes, words, None, "Give it a class, an environment or a loss_db.")
        numbers: dict[int, int] = {}
        for i, (code, cover, canopy_m) in enumerate(zip(codes, covers, canopies_in(table), strict=True)):
            if not code.is_integer() or code in numbers:
                raise InputError(f"{table.where(i)}: each row needs a whole number of its own in the column 'code'.")
            numbers[int(code)] = self._number(with_canopy(cover, canopy_m))
        return mosaic, numbers


def _sample(source: ClassRaster, block: Grid) -> NDArray[np.uint8]:
    mosaic, numbers = source
    knots = mosaic.knots(block)
    window = knots.source_window(margin=1)
    if window is None or not any(mosaic.overlaps(*window)):
        return np.zeros(block.shape, np.uint8)
    pixels = mosaic.read(*window)
    index = knots.nearest_index((len(pixels), len(pixels[0])), window[0].start, window[1].start)
    codes, places = np.unique(take(pixels, index, np.nan), return_inverse=True)
    if strange := [f"{code:g}" for code in codes if not np.isnan(code) and code not in numbers]:
        raise InputError(f"{mosaic.tiles[0][0].path} has the code {listing(strange)}, which clutter.classes lacks.")
    return np.array([numbers.get(code, 0) for code in codes], np.uint8)[places].reshape(block.shape)
