"""What differs between two maps, cell by cell."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from covmap.errors import InputError, WarningLog
from covmap.export.result import AreaSettings, Rasters, Result
from covmap.export.style.colours import BOTH, GAINED, LOST, NEITHER, NOT_COMPARED
from covmap.geo.grid import Coordinates, Grid, geocentric_m, rims
from covmap.geo.regrid import part_under, regrid

WHOLE_CELLS = 17_000_000
WINDOW_CELLS = 2048
_RIM_CELLS = 1.5


@dataclass(frozen=True)
class ComparedMap:
    label: str
    result: Result
    rasters: Rasters
    folder: Path | None
    """None for a map in memory."""

    @property
    def grid(self) -> Grid:
        return self.rasters.grid

    @property
    def area(self) -> AreaSettings:
        return self.result.settings.area

    def margin_db(self, window: Grid) -> NDArray[np.float32]:
        """On a window of any grid."""
        values = np.full(window.shape, np.nan, np.float32)
        regrid(self.grid, lambda part: [self.rasters.read("margin", part)], window, [values], np.nan)
        return values

    def is_out_of_range(self, lons: Coordinates, lats: Coordinates) -> NDArray[np.bool_]:
        """Which of these nodata places are beyond every site's radius, rather than unknown or off the plan's area."""
        radius_m = 1000 * self.area.radius_km - _RIM_CELLS * self.area.resolution_m
        beyond = self._sites.query(geocentric_m(lons, lats))[0] > 0.995 * radius_m  # a map's scale is not quite true
        if self.area.is_framed:
            with np.errstate(invalid="ignore"):
                cols, rows = np.array(self.grid.position(lons, lats)) + 0.5
            beyond &= (cols >= 0) & (cols < self.grid.width) & (rows >= 0) & (rows < self.grid.height)
        return np.asarray(beyond)

    @cached_property
    def _sites(self) -> KDTree:
        return KDTree(geocentric_m(*np.array([(site.lon, site.lat) for site in self.result.sites]).T))


@dataclass(frozen=True)
class CellChanges:
    margin_a_db: NDArray[np.float32]
    margin_b_db: NDArray[np.float32]
    margin_change_db: NDArray[np.float32]
    classes: NDArray[np.uint8]
    beyond_radius: NDArray[np.bool_]
    """Gained or lost where the other map has no site within its radius."""
    unmatched: NDArray[np.bool_]
    """Covered in one map, where the other has no answer."""


class ChangeRasters:
    """The `Rasters` of a comparison."""

    def __init__(self, a: ComparedMap, b: ComparedMap, warnings: WarningLog) -> None:
        self.a, self.b = a, b
        base, other = (b, a) if b.area.is_framed and not a.area.is_framed else (a, b)
        if not (part_under(base.grid, other.grid) and part_under(other.grid, base.grid)):
            places = " and ".join(f"{lat:.3f}, {lon:.3f}" for lon, lat in (a.grid.centre, b.grid.centre))
            raise InputError(
                f"The maps {a.folder or a.label} and {b.folder or b.label} have no ground in common: "
                f"they lie around {places}. If that is meant, give both plans the same area.bounds."
            )
        shared = other.grid.on_lattice_of(base.grid)
        self.is_resampled = shared is None
        if self.is_resampled:
            warnings.warn(
                "maps-resampled",
                f"The maps have different cells, so {other.label} was resampled onto those of {base.label}, and small "
                "changes may come from that alone. For the same cells, run one with area.like set to the other's "
                "margin.tif.",
            )
        self.grid = base.grid
        if not base.area.is_framed:  # it grows, so that a new site's ground is counted
            more = shared or base.grid.covering(*other.grid.outline(65))
            rows, cols = more.slices_in(base.grid)
            self.grid = base.grid.part(
                slice(min(rows.start, 0), max(rows.stop, base.grid.height)),
                slice(min(cols.start, 0), max(cols.stop, base.grid.width)),
            )
        self.cells = lru_cache(maxsize=1)(self._cells)

    def windows(self) -> list[Grid]:
        grid = self.grid
        return [grid] if grid.width * grid.height <= WHOLE_CELLS else grid.tiles(WINDOW_CELLS)

    def within_reach(self) -> Grid:
        """The part of the grid that sites can reach, which is all of it unless a plan fixes a far larger one."""
        if not self.a.area.is_framed and not self.b.area.is_framed:
            return self.grid
        radius_m = 1050 * max(each.area.radius_km for each in (self.a, self.b))
        places = np.array([(site.lon, site.lat) for each in (self.a, self.b) for site in each.result.sites])
        return self.grid.overlap(self.grid.covering(*rims(places[:, 0], places[:, 1], radius_m))) or self.grid

    def read(self, name: str, window: Grid) -> NDArray:
        return self.cells(window).margin_change_db if name == "margin_change" else self.cells(window).classes

    def _cells(self, window: Grid) -> CellChanges:
        a_db, b_db = self.a.margin_db(window), self.b.margin_db(window)
        in_a, in_b = a_db >= 0, b_db >= 0
        compared = ~np.isnan(a_db) & ~np.isnan(b_db)
        beyond_radius, unmatched = np.zeros(window.shape, bool), np.zeros(window.shape, bool)
        for own, own_db, other, other_db in ((self.a, a_db, self.b, b_db), (self.b, b_db, self.a, a_db)):
            rows, cols = np.nonzero(np.isnan(own_db) & (other_db >= 0))
            # Under a clip that the other map does not share, nodata may as well be ground that was cut away.
            if len(rows) and own.area.clip in (None, other.area.clip):
                beyond_radius[rows, cols] = own.is_out_of_range(*window.lon_lat(cols, rows))
            unmatched[rows, cols] = ~beyond_radius[rows, cols]
        kinds = np.array([NEITHER, LOST, GAINED, BOTH], np.uint8)[in_a + 2 * in_b.view(np.uint8)]
        with np.errstate(invalid="ignore"):  # where no site is in sight, a margin may be minus infinity
            change_db = b_db - a_db
        change_db[np.isinf(change_db)] = np.nan
        classes = np.where(compared | beyond_radius, kinds, np.uint8(NOT_COMPARED))
        return CellChanges(a_db, b_db, change_db, classes, beyond_radius, unmatched)
