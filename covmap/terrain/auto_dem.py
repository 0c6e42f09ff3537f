"""The downloaded tiles of dem = "auto", as mosaics without seams.

Tiles differ in their pixels: narrower towards the poles, and coarser where only GLO-90 has one. Each kind gets
a mosaic of its own, in which the other kinds and the sea appear too, so that it can be read up to its very edge.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from covmap.errors import SilentWarningLog, WarningLog
from covmap.geo.grid import WGS84, Coordinates, Grid, nearest_turn
from covmap.geo.resample import Knots, take
from covmap.plan.sections.land import DownloadKeys
from covmap.progress import Progress
from covmap.terrain.download.cache import Cell
from covmap.terrain.download.copernicus import failure_for, fetch_dem
from covmap.terrain.download.transfer import DownloadError
from covmap.terrain.rasters.finding import find_rasters
from covmap.terrain.rasters.formats import RasterFile
from covmap.terrain.rasters.mosaic import Mosaic

Shape = tuple[int, int]
_PROBE_M = 5000.0
_SLACK_DEG = 1e-5


@dataclass(frozen=True)
class _Neighbour(RasterFile):
    """A tile on the pixels of another kind; with no tile, the sea."""

    tile: RasterFile | None

    def read(self, rows: slice, cols: slice) -> NDArray[np.float32]:
        if self.tile is None:
            return np.zeros((rows.stop - rows.start, cols.stop - cols.start), np.float32)
        above, below, down = _between(rows, self.height, self.tile.height)
        left, right, across = _between(cols, self.width, self.tile.width)
        pixels = self.tile.read(slice(above[0], below[-1] + 1), slice(left[0], right[-1] + 1))
        pixels = pixels[above - above[0]] * (1 - down[:, None]) + pixels[below - above[0]] * down[:, None]
        return (pixels[:, left - left[0]] * (1 - across) + pixels[:, right - left[0]] * across).astype(np.float32)


def _between(span: slice, count: int, own_count: int) -> tuple[NDArray, NDArray, NDArray]:
    """The tile's own pixels on either side of each wanted one, and the weight of the second."""
    places = np.r_[span] * own_count / count
    before = places.astype(int)
    return before, np.minimum(before + 1, own_count - 1), places - before


class AutoDem:
    def __init__(self, keys: DownloadKeys, lon: float, lat: float) -> None:
        self._keys, self._lon, self._lat = keys, lon, lat
        self._tiles: dict[Cell, RasterFile | None] = {}
        """None for open sea."""
        self._warnings: dict[Cell, WarningLog] = {}
        self.failure: DownloadError | None = None
        """Held back until the whole area is known, so that the message names every tile."""

    def paths(self, cells: Iterable[Cell] | None = None) -> list[str]:
        tiles = self._tiles.values() if cells is None else (self._tiles[cell] for cell in cells)
        return sorted(tile.path for tile in tiles if tile)

    def load(self, cells: set[Cell], warnings: WarningLog, progress: Progress) -> None:
        if new := cells - self._tiles.keys():
            if self.failure:
                raise failure_for(cells, self.failure)
            own = SilentWarningLog()
            fetched = fetch_dem(new, self._keys, own, progress)
            self._warnings |= dict.fromkeys(new, own)
            for tile in find_rasters(fetched.paths):
                self._tiles[round(tile.transform.c), round(tile.transform.f) - 1] = tile
            self._tiles |= dict.fromkeys(fetched.sea)
        warnings.add_all(message for cell in sorted(cells) for message in self._warnings[cell])

    def load_under(
        self, grid: Grid, wanted: NDArray[np.bool_] | None, cell_m: float, warnings: WarningLog, progress: Progress
    ) -> set[Cell]:
        """Download what the grid's `wanted` cells, or all, are interpolated from. Returns those 1° cells."""
        lons, lats = grid.lon_lat(*_probes(grid, wanted, max(1, int(_PROBE_M / cell_m))))
        cells = cells_at(lons, lats, _SLACK_DEG, _SLACK_DEG)
        self.load(cells, warnings, progress)
        for rows, cols in self._shapes(cells):
            decimation = self.mosaic((rows, cols), ()).decimation_for(cell_m, self._lon, self._lat)
            reach = 1 if decimation == 1 else 1.5 * decimation
            cells |= cells_at(lons, lats, reach / cols + _SLACK_DEG, reach / rows + _SLACK_DEG)
        self.load(cells, warnings, progress)
        return cells

    def mosaics(self, cells: set[Cell]) -> list[Mosaic]:
        """One for each kind of tile among those loaded cells."""
        return [self.mosaic(shape, cells) for shape in self._shapes(cells)]

    def mosaic(self, shape: Shape, cells: Iterable[Cell]) -> Mosaic:
        # Counted from the Earth's corner, so that no pixel depends on which tiles are loaded.
        rows, cols = shape
        transform = Affine(1 / cols, 0, -180 - 0.5 / cols, 0, -1 / rows, 90 + 0.5 / rows)
        tiles = []
        for west, south in sorted(cells):
            tile = self._tiles[west, south]
            if tile is None or (tile.height, tile.width) != shape:
                tile = _Neighbour("", WGS84, transform, cols, rows, tile)
            tiles.append((tile, (89 - south) * rows, (west + 180) * cols))
        return Mosaic(WGS84, transform, tiles)

    def owners(self, block: Grid, mosaics: list[Mosaic]) -> NDArray[np.int8]:
        """For each cell, the place in `mosaics` of the kind of tile that it lies on; -1 at sea, -2 if not loaded."""
        numbers = {(round(-1 / each.transform.e), round(1 / each.transform.a)): i for i, each in enumerate(mosaics)}
        first_west = math.floor(self._lon) - 180
        world = np.full((180, 360), -2, np.int8)
        for (west, south), tile in self._tiles.items():
            world[89 - south, (west - first_west) % 360] = numbers.get((tile.height, tile.width), -2) if tile else -1

        def locate(cols: Coordinates, rows: Coordinates) -> tuple[Coordinates, Coordinates]:
            lon, lat = block.lon_lat(cols, rows)
            return nearest_turn(lon, first_west + 180) - first_west - 0.5, 89.5 - lat

        return take(world, Knots.of(block, locate).nearest_index((180, 360)), -2)

    def _shapes(self, cells: set[Cell]) -> list[Shape]:
        """The finest first."""
        return sorted({(tile.height, tile.width) for cell in cells if (tile := self._tiles[cell])}, reverse=True)


def cells_at(lons: Coordinates, lats: Coordinates, east_deg: float = 0, north_deg: float = 0) -> set[Cell]:
    """The 1° cells within those distances of the places."""
    codes: set[int] = set()
    for east, north in {(x, y) for x in (-east_deg, east_deg) for y in (-north_deg, north_deg)}:
        wests, souths = np.floor(np.add(lons, east)) + 180, np.clip(np.floor(np.add(lats, north)), -90, 89)
        codes.update(np.unique(souths * 360 + wests % 360).astype(int).tolist())
    return {(code % 360 - 180, code // 360) for code in codes}


def _probes(grid: Grid, wanted: NDArray[np.bool_] | None, step: int) -> tuple[NDArray, NDArray]:
    """Columns and rows of every cell on the rim of the wanted area, and of some inside it."""
    across, down = np.arange(grid.width), np.arange(grid.height)
    nets = [(across[::step], down[::step]), (across, down[[0, -1]]), (across[[0, -1]], down)]
    cols, rows = np.hstack([np.reshape(np.meshgrid(*net), (2, -1)) for net in nets])
    if wanted is None:
        return cols, rows
    inner = wanted[:-2, 1:-1] & wanted[2:, 1:-1] & wanted[1:-1, :-2] & wanted[1:-1, 2:]
    rim_rows, rim_cols = np.nonzero(wanted[1:-1, 1:-1] & ~inner)
    keep = wanted[rows, cols]
    return np.append(cols[keep], rim_cols + 1), np.append(rows[keep], rim_rows + 1)
