"""Ground heights on any grid, from the plan's DEM."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, Message, SilentWarningLog, WarningLog, listing
from covmap.geo.grid import Coordinates, Grid
from covmap.geo.resample import take
from covmap.parallel.threads import on_all_cores
from covmap.plan.sections.land import DownloadKeys, TerrainKeys
from covmap.progress import Progress, silent
from covmap.terrain.auto_dem import AutoDem, cells_at
from covmap.terrain.dem_files import dem_files
from covmap.terrain.download.cache import cell_name
from covmap.terrain.download.copernicus import credits_for
from covmap.terrain.download.transfer import DownloadError
from covmap.terrain.heights import HeightFile, Role, role_by_name
from covmap.terrain.rasters.formats import StoredRaster
from covmap.terrain.rasters.mosaic import Mosaic, enlarged, mosaics_of
from covmap.terrain.roofs import raised_by_m
from covmap.terrain.sheets import HeightMosaic
from covmap.terrain.surface import Surface
from covmap.terrain.voids import fill_small_voids, grown_by_a_pixel, halo

FLAT_RESOLUTION_M = 30.0
_BLOCK_CELLS = 1024
_VOID_CELL_M = 4.0
_COARSEST_WITH_ROOFS_M = 10.5


class Terrain:
    """The DEM's tiles. Where they overlap the finest wins, coarser ones fill its gaps, and downloads the rest."""

    def __init__(
        self,
        keys: TerrainKeys,
        download: DownloadKeys,
        lon: float,
        lat: float,
        warnings: WarningLog,
        progress: Progress,
    ) -> None:
        """`lon` and `lat` say where pixel sizes are measured."""
        if not keys.dem:
            raise InputError(
                'The plan names no terrain. Set terrain.dem to a file or folder of tiles, "auto" or "flat".'
            )
        self.is_flat = keys.dem == ["flat"]
        if "flat" in keys.dem and not self.is_flat:
            raise InputError('terrain.dem = "flat" cannot be mixed with tiles. To fill their gaps, add "auto".')
        self._max_void_m, self.place = keys.max_void_m, (lon, lat)
        self._progress = progress
        self._auto = AutoDem(download, lon, lat) if "auto" in keys.dem else None
        found = dem_files([path for path in keys.dem if path not in ("auto", "flat")], keys, warnings)
        self._keys, self._files = keys, found.terrain
        self.clutter_files: dict[Role, list[HeightFile]] = found.clutter
        """The DSMs and canopy heights that lay among the terrain's files."""
        mosaics = [HeightMosaic(each.crs, each.transform, each.tiles, (lon, lat)) for each in mosaics_of(self._files)]
        sized = [(mosaic, mosaic.pixel_m(lon, lat)) for mosaic in mosaics]
        # Rounded, so that equal pixels keep the plan's order.
        self._mosaics = sorted(sized, key=lambda pair: float(f"{math.prod(pair[1]):.3g}"))
        told = (found.is_dsm, "content") if found.is_dsm or found.clutter else self._surface()
        self.is_surface, self.surface_from = told if keys.surface is None else (keys.surface, "plan")
        """Whether the heights hold trees and buildings, and what says so: plan, content, name, download or flat."""

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_progress": silent}  # a progress bar belongs to its own process

    @property
    def credits(self) -> list[str]:
        """The notices that the terrain's licence asks for."""
        return credits_for([file.path for file in self._files] + (self._auto.paths() if self._auto else []))

    def sampling(self, cell_m: float) -> tuple[object, ...]:
        """What the place decides of the heights. Terrains of one plan that agree in this can stand for each other."""
        mosaics = [
            (each.transform, each.decimation_for(cell_m, *self.place), *(self._max_void_m // side for side in pixel_m))
            for each, pixel_m in self._mosaics
        ]
        return self.is_surface, self.surface_from, round(self.place[0]), round(self.place[1], 1), *mosaics

    def finest_under(self, lons: Coordinates, lats: Coordinates) -> tuple[Mosaic, float] | None:
        """The finest mosaic that holds one of the places, and the side of a square of its pixel's area."""
        found: Mosaic | None = next((each for each, _ in self._mosaics if any(map(each.holds, lons, lats))), None)
        if found is None and self._auto:
            cells = cells_at(lons, lats)
            try:
                self._auto.load(cells, SilentWarningLog(), self._progress)  # reading them gives the warnings
            except DownloadError as error:
                self._auto.failure = error
                return None
            found = next(iter(self._auto.mosaics(cells)), None)
        return (found, math.sqrt(math.prod(found.pixel_m(*self.place)))) if found else None

    def outline(self) -> tuple[Coordinates, Coordinates] | None:
        """The longitudes and latitudes of the tiles' corners; None if the terrain has no edge that can be given."""
        if self._auto or not self._mosaics:
            return None
        lons, lats = np.hstack([mosaic.corners() for mosaic, _ in self._mosaics])
        return (lons, lats) if np.isfinite([lons, lats]).all() else None

    def has_tile_at(self, lon: float, lat: float) -> bool:
        return self.is_flat or self._auto is not None or any(mosaic.holds(lon, lat) for mosaic, _ in self._mosaics)

    def missing_tiles(self, lons: Coordinates, lats: Coordinates) -> list[str]:
        """The 1° tiles of those places that no file holds."""
        names: set[str] = set()
        for lon, lat in zip(lons, lats, strict=True):
            if tile_name(lon, lat) not in names and not self.has_tile_at(lon, lat):
                names.add(tile_name(lon, lat))
        return sorted(names)

    def files_under(self, grid: Grid) -> list[str]:
        """The user's files that the grid touches."""
        return sorted({file for mosaic, _ in self._mosaics for file in mosaic.files_under(grid)})

    def fetch(self, grid: Grid, warnings: WarningLog) -> list[str]:
        """Download what `read` would need for a grid in metres, and return those tiles."""
        if not self._auto:
            return []
        wanted = np.isnan(self._read_files(grid, grid.cell_x).terrain_m) if self._files else None
        return self._auto.paths(self._auto.load_under(grid, wanted, grid.cell_x, warnings, self._progress))

    def read(self, grid: Grid, cell_m: float) -> Surface:
        ground = self._read_files(grid, cell_m)
        of_downloads = SilentWarningLog()
        if self._auto:
            try:
                self._add_downloads(self._auto, ground, cell_m, of_downloads)
            except DownloadError:
                if np.isnan(self._with_voids_filled(ground, cell_m).terrain_m).any():
                    raise
                of_downloads.warn(
                    "voids-not-filled",
                    'The tiles of "auto" could not be downloaded, so they do not fill the DEM\'s voids.',
                )
        if not self._fills_at_once:
            ground = self._with_voids_filled(ground, cell_m)
        assumed = (Message("terrain-assumption", text) for text in self._assumptions(grid))
        return replace(ground, warnings=(*assumed, *of_downloads))

    def ground_m(self, grid: Grid, cell_m: float, wanted: NDArray[np.bool_]) -> NDArray[np.float32]:
        """On a lidar's own pixels. Filling voids reads far around them, so it is done only for `wanted` ones."""
        ground = Surface(grid, np.full(grid.shape, np.nan, np.float32), np.zeros(grid.shape, bool))
        self._add_files(ground, grid, cell_m, fill=False)
        if (voids := wanted & np.isnan(ground.terrain_m)).any():
            np.copyto(ground.terrain_m, self.read(grid, max(cell_m, _VOID_CELL_M)).terrain_m, where=voids)
        return ground.terrain_m

    def height_file(self, raster: StoredRaster) -> HeightFile:
        """A raster of clutter. One in the terrain's CRS is of the same survey, and so has the terrain's unit."""
        is_alike = any(raster.crs == mosaic.crs for mosaic, _ in self._mosaics)
        return HeightFile.of(raster, self._keys if is_alike else TerrainKeys())

    @property
    def _fills_at_once(self) -> bool:
        """A void is interpolated only if no source knows its ground. With one source, that needs no second read."""
        return len(self._mosaics) == 1 and not self._auto

    def _read_files(self, grid: Grid, cell_m: float) -> Surface:
        ground = Surface(
            grid, np.full(grid.shape, 0 if self.is_flat else np.nan, np.float32), np.zeros(grid.shape, bool)
        )
        if self._files:
            on_all_cores(
                lambda block: self._add_files(ground, block, cell_m, self._fills_at_once), grid.blocks(_BLOCK_CELLS)
            )
        return ground

    def _with_voids_filled(self, ground: Surface, cell_m: float) -> Surface:
        def fill_block(block: Grid) -> None:
            heights_m = ground.terrain_m[block.slices_in(ground.grid)]
            met = self._add_files(ground, block, cell_m, fill=True)
            if len(met) > 1 and (unknown := np.isnan(heights_m)).any():
                # Abutting tiles on different lattices leave slivers, which would blank all that lies behind them.
                nearest_m = np.full(block.shape, np.nan, np.float32)
                for mosaic, pixel_m in met:
                    if wider := self._sample(mosaic, pixel_m, block, cell_m, grow=True):
                        np.copyto(heights_m, (nearest_m + wider.terrain_m) / 2, where=unknown)
                        np.copyto(nearest_m, wider.terrain_m, where=np.isnan(nearest_m))
                        unknown = np.isnan(heights_m)

        if self._files:
            on_all_cores(fill_block, ground.grid.blocks(_BLOCK_CELLS))
        return ground

    def _add_files(
        self, ground: Surface, block: Grid, cell_m: float, fill: bool
    ) -> list[tuple[Mosaic, tuple[float, float]]]:
        """Give the block's unknown cells the files' heights, finest first. Returns the mosaics that were read."""
        window = block.slices_in(ground.grid)
        met: list[tuple[Mosaic, tuple[float, float]]] = []
        for mosaic, pixel_m in self._mosaics:
            unknown = np.isnan(ground.terrain_m[window])
            is_needed = unknown.any() and math.isfinite(pixel_m[0])
            if is_needed and (found := self._sample(mosaic, pixel_m if fill else None, block, cell_m)):
                np.copyto(ground.terrain_m[window], found.terrain_m, where=unknown)
                np.copyto(ground.filled[window], found.filled, where=unknown)
                met.append((mosaic, pixel_m))
        return met

    def _add_downloads(self, auto: AutoDem, ground: Surface, cell_m: float, warnings: WarningLog) -> None:
        wanted = np.isnan(ground.terrain_m) if self._files else None
        mosaics = auto.mosaics(auto.load_under(ground.grid, wanted, cell_m, warnings, self._progress))

        def read_block(block: Grid) -> None:
            heights_m = ground.terrain_m[block.slices_in(ground.grid)]
            unknown = np.isnan(heights_m)
            if not unknown.any():
                return
            owners = auto.owners(block, mosaics)
            heights_m[unknown & (owners == -1)] = 0
            for number, mosaic in enumerate(mosaics):
                own = unknown & (owners == number)
                if own.any() and (found := self._sample(mosaic, None, block, cell_m)):
                    np.copyto(heights_m, found.terrain_m, where=own)

        on_all_cores(read_block, ground.grid.blocks(_BLOCK_CELLS))

    def _sample(
        self, mosaic: Mosaic, pixel_m: tuple[float, float] | None, block: Grid, cell_m: float, grow: bool = False
    ) -> Surface | None:
        """Voids are filled if `pixel_m` is given. With `grow`, the mosaic reaches a pixel past its edges."""
        decimation = mosaic.decimation_for(cell_m, *self.place)
        widest = (0, 0)
        if pixel_m:
            widest = (
                int(self._max_void_m / (pixel_m[1] * decimation)),
                int(self._max_void_m / (pixel_m[0] * decimation)),
            )
        knots = mosaic.knots(block, decimation, self.place)
        window = knots.source_window(margin=halo(widest) + 2)
        if window is None or not any(mosaic.overlaps(*(enlarged(span, decimation) for span in window))):
            return None
        pixels = mosaic.read_decimated(*window, decimation)
        corner = window[0].start, window[1].start
        filled = np.zeros(block.shape, bool)
        if pixel_m and (patched := fill_small_voids(pixels, widest)).any():
            filled = take(patched, knots.nearest_index((len(pixels), len(pixels[0])), *corner), False)
        return Surface(block, knots.bilinear(grown_by_a_pixel(pixels) if grow else pixels, *corner), filled)

    def _surface(self) -> tuple[bool, str]:
        """By the files that give the height in the middle of the sites."""
        for mosaic, _ in self._mosaics:
            if mosaic.holds(*self.place):
                return all(tile.is_surface for tile, _, _ in mosaic.tiles if isinstance(tile, HeightFile)), "name"
        if self._auto:
            return True, "download"
        return any(file.is_surface for file in self._files), "flat" if self.is_flat else "name"

    def warn_of_guessed_surface(self, warnings: WarningLog) -> None:
        """For plans with land cover, the only ones that it changes."""
        if self.is_surface and self.surface_from == "name":
            named = listing((file.path for file in self._files if file.is_surface), most=3)
            warnings.warn(
                "surface-model-guessed",
                f"By its name, {named} is taken as a surface model, whose heights include trees and buildings. "
                "Set terrain.surface = true to confirm that, or false if it is bare ground.",
            )

    def warn_of_raised(
        self, what: str, names: Sequence[str], lons: Coordinates, lats: Coordinates, warnings: WarningLog
    ) -> None:
        """Of the sites or sensors, as `what` calls them, that a fine surface model stands on a roof or a tree."""
        is_named_bare = all(role_by_name(file.raw) == "terrain" for file in self._files)
        if not len(names) or (not self.is_surface and (self.surface_from != "name" or is_named_bare)):
            return
        raised_m = np.zeros(len(names))
        for mosaic, pixel_m in self._mosaics[::-1]:  # the finest has the last word
            if mosaic.grid and max(pixel_m) <= _COARSEST_WITH_ROOFS_M / (1 if self.is_surface else 2):
                found_m = raised_by_m(mosaic, lons, lats)
                np.copyto(raised_m, found_m, where=~np.isnan(found_m))
        if raised := [f"'{name}' ({by_m:.0f} m)" for name, by_m in zip(names, raised_m, strict=True) if by_m]:
            warnings.warn(
                "on-roof-or-tree",
                f"The DEM seems to put {what} {listing(raised, most=50)} on a roof or a tree. Its height counts from "
                "there, so its signal may be far too strong. Name the bare ground in terrain.dem, and this DEM in "
                "clutter.dsm.",
                "Some gateways or sensors are taken to stand on a roof or a tree, where their signal is better.",
            )

    def _assumptions(self, grid: Grid) -> Iterator[str]:
        paths, remarked = defaultdict(list), [file for file in self._files if file.remarks]
        touched = self.files_under(grid) if remarked else ()
        for file in (file for file in remarked if file.file in touched):
            for remark in tuple(file.remarks):
                paths[remark].append(file.path)
        for remark, files in sorted(paths.items()):
            yield f"{'Each of ' if len(files) > 1 else ''}{listing(files, most=3)} {remark}"


def tile_name(lon: float, lat: float) -> str:
    """The SRTM name of the 1° tile at a place, such as N49E016."""
    return cell_name(((math.floor(lon) + 180) % 360 - 180, math.floor(lat)))
