"""The cover of any grid or place, from land-cover rasters and the user's polygons."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog, listing
from covmap.geo.grid import Coordinates, Grid
from covmap.geo.resample import take
from covmap.parallel.threads import on_all_cores
from covmap.plan.schema import Plan
from covmap.plan.sections.model import has_first_calibration
from covmap.progress import Progress
from covmap.radio.clutter import COVERS, FIRST_COVERS, NO_COVER, Cover
from covmap.tables.reader import read_table
from covmap.terrain.cover_classes import SCHEMES, covers_in, kind_named, scheme_kinds, scheme_of
from covmap.terrain.download.worldcover import WORLDCOVER_CREDIT, fetch_landcover
from covmap.terrain.rasters.finding import find_rasters
from covmap.terrain.rasters.formats import RasterFile
from covmap.terrain.rasters.mosaic import Mosaic, mosaics_of

_BLOCK_CELLS = 256
_SAMPLE_PIXELS = 256
_MOST_COVERS = 256
ClassRaster = tuple[Mosaic, dict[int, int]]
"""A mosaic, and the number in `covers` of each of its codes."""


class LandCover:
    """Polygons lie over rasters, and a later polygon over an earlier one."""

    def __init__(self, plan: Plan, warnings: WarningLog, progress: Progress) -> None:
        keys = self._keys = plan.clutter
        self._plan, self._progress = plan, progress
        self._classes = FIRST_COVERS if has_first_calibration(plan.model) else COVERS
        self.extra_db = {kind_named(word, "clutter.loss_db"): db for word, db in (keys.loss_db or {}).items()}
        self.covers: list[Cover] = [NO_COVER]
        """`read` and `at` give places in this list."""
        paths = [path for path in keys.landcover or () if path != "auto"]
        self._downloads = "auto" in (keys.landcover or ())
        self.credits = [WORLDCOVER_CREDIT] if self._downloads else []
        self._sources = [
            self._class_raster(mosaic, warnings) for mosaic in mosaics_of(find_rasters(paths, what="land-cover"))
        ]
        if self._downloads:
            self._worldcover = self._numbered_scheme("worldcover")
            self._water = self._number(self._classes["water"])
        self._shapes: list[Any] = []
        self._shape_covers: list[int] = []
        for path in keys.polygons or ():
            self._add_polygons(Path(path), warnings)

    @property
    def has_raster(self) -> bool:
        return bool(self._keys.landcover)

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
        return [path for mosaic, _ in self._sources for path in mosaic.files_under(grid)]

    def read(self, grid: Grid, warnings: WarningLog) -> NDArray[np.uint8]:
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
        if self._shapes:
            import shapely
            from rasterio.features import rasterize

            from covmap.geo.grid import in_cells

            shapes = in_cells(self._shapes, grid)
            near = shapely.intersects(shapely.envelope(shapes), shapely.box(0, 0, grid.width, grid.height))
            if near.any():
                rasterize(zip(shapes[near], np.array(self._shape_covers)[near].tolist(), strict=True), out=cover)
        return cover

    def at(
        self, lons: Coordinates, lats: Coordinates, of_cells: NDArray[np.uint8], grid: Grid | None = None
    ) -> NDArray[np.uint8]:
        """The cover of places, from that of their cells. A polygon counts even if it is smaller than a cell."""
        cover = of_cells.copy()
        if self._shapes:
            import shapely

            shapes, places = shapely.STRtree(shapely.points(lons, lats)).query(self._shapes, "intersects")
            cover[places] = np.array(self._shape_covers)[shapes]
        return cover

    def _number(self, cover: Cover) -> int:
        cover = replace(cover, loss_db=cover.loss_db + self.extra_db.get(cover.kind, 0.0))
        if cover not in self.covers:
            if len(self.covers) == _MOST_COVERS:
                raise InputError(f"[clutter] has over {_MOST_COVERS - 1} different covers. Round canopy_m and loss_db.")
            self.covers.append(cover)
        return self.covers.index(cover)

    def _numbered_scheme(self, name: str) -> dict[int, int]:
        return {code: self._number(self._classes.get(kind, NO_COVER)) for code, kind in scheme_kinds(name).items()}

    def _class_raster(self, mosaic: Mosaic, warnings: WarningLog) -> ClassRaster:
        first = mosaic.tiles[0][0]
        classes = self._keys.classes or scheme_of(first.path, _some_codes(first))
        if classes == "worldcover":
            self.credits = [WORLDCOVER_CREDIT]
        if classes in SCHEMES:
            return mosaic, self._numbered_scheme(classes)
        table = read_table(Path(classes), self._plan.tables, warnings)
        codes = table.numbers("code" if table.find("code") else "value")
        covers = covers_in(table, self._classes, None, "Give it a class, an environment or a loss_db.")
        numbers: dict[int, int] = {}
        for i, (code, cover) in enumerate(zip(codes, covers, strict=True)):
            if not code.is_integer() or code in numbers:
                raise InputError(f"{table.where(i)}: each row needs a whole number of its own in the column 'code'.")
            numbers[int(code)] = self._number(cover)
        return mosaic, numbers

    def _add_polygons(self, path: Path, warnings: WarningLog) -> None:
        table = read_table(path, self._plan.tables, warnings, holds="areas")
        covers = covers_in(
            table, self._classes, self._keys.polygon_class, "Add a column 'class', or set clutter.polygon_class."
        )
        own_environments = table.texts("environment")
        for i, shape in enumerate(table.geometries()):
            if not shape.area:
                raise InputError(f"{table.where(i)} is a {shape.geom_type}, and clutter needs polygons.")
            self._shapes.append(shape)
            cover = covers[i]
            if cover.canopy_m and not self.has_raster and not own_environments[i]:
                cover = replace(cover, environment=None)  # or trees would be brighter than the unclassed land around
            self._shape_covers.append(self._number(cover))


def _some_codes(raster: RasterFile) -> set[int]:
    """The codes in nine patches of the raster."""
    codes: set[int] = set()
    for top in np.linspace(0, max(raster.height - _SAMPLE_PIXELS, 0), 3, dtype=int):
        for left in np.linspace(0, max(raster.width - _SAMPLE_PIXELS, 0), 3, dtype=int):
            rows = slice(top, min(top + _SAMPLE_PIXELS, raster.height))
            patch = raster.read(rows, slice(left, min(left + _SAMPLE_PIXELS, raster.width)))
            codes.update(np.unique(patch[np.isfinite(patch)]).astype(int).tolist())
    return codes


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
