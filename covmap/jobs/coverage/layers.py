"""A run's layers on the grid that they are delivered on, a window at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from numpy.typing import NDArray

from covmap.engine.best_server import IN_SIGHT, BestServer
from covmap.export.layers import LAYERS, MapContent, MapSetup, layer_names
from covmap.export.result import Result
from covmap.geo.grid import Grid
from covmap.geo.regrid import stride_for, thinning
from covmap.jobs.coverage.spots import battery_years, rate_needed, rx_power_dbm
from covmap.jobs.coverage.store import BestServerStore
from covmap.radio.delivery import delivery_probability, prediction_sigma_db
from covmap.radio.networks.system import RadioSystem
from covmap.scene.grids.delivery import Delivery
from covmap.scene.models.calibrated import has_uncertainty, sigma_on_db
from covmap.scene.scene import Scene

WHOLE_CELLS = 17_000_000
"""Up to this size a grid is handled in one piece. A larger one is drawn from every third, fifth, ... cell."""
WINDOW_CELLS = 2048
_STRIP_CELLS = 70_000


@dataclass(frozen=True)
class _Strip:
    """`MapCells`, for some rows of a window."""

    scene: Scene
    servers: BestServer
    rows: slice
    window_sigma_db: Callable[[], NDArray | float]

    @property
    def sigma_db(self) -> NDArray | float:
        sigma_db = self.window_sigma_db()
        return sigma_db[self.rows] if isinstance(sigma_db, np.ndarray) else sigma_db

    @property
    def radio(self) -> RadioSystem:
        return self.scene.device.radio

    @property
    def in_sight(self) -> NDArray:
        return self.servers.marks & IN_SIGHT

    @property
    def rx_power_dbm(self) -> NDArray:
        return rx_power_dbm(self.scene, self.servers)

    @property
    def gateway_power_dbm(self) -> NDArray:
        powers_dbm = np.array([0, *(site.gateway.power_dbm for site in self.scene.sites)], np.float32)
        return np.take(powers_dbm, self.servers.strongest)

    @property
    def rate_needed(self) -> NDArray:
        return rate_needed(self.scene, self.servers)

    @property
    def probability(self) -> NDArray:
        return delivery_probability(
            self.servers.margin_db, self.radio.fade_margin_db, self.scene.plan.model, self.sigma_db
        )

    @property
    def battery_years(self) -> NDArray:
        return battery_years(self.scene, self.servers)


def setup_of(scene: Scene) -> MapSetup:
    return MapSetup(scene.device.plan, scene.device.radio, has_uncertainty(scene))


class ComputedRasters:
    """The `Rasters` of a map in memory."""

    def __init__(self, scene: Scene, work: Grid, store: BestServerStore) -> None:
        self._scene, self._work, self._store = scene, work, store
        self._delivery = Delivery(scene, work, store)
        self.grid, self._shown = self._delivery.grid, self._delivery.shown
        self.names = layer_names(setup_of(scene))
        self.stride = stride_for(self._shown, WHOLE_CELLS)
        self._kept: dict[str, NDArray] = {}

    def windows(self) -> list[Grid]:
        return [self.grid] if stride_for(self.grid, WHOLE_CELLS) == 1 else self.grid.tiles(WINDOW_CELLS)

    def read(self, name: str, window: Grid) -> NDArray:
        """The array may be shared: do not change it."""
        if self.stride == 1 and window == self._shown:
            return self._overview_layer(name)
        servers = self._delivery.read(window)
        return self.values(name, servers, servers.known(), window)

    def content(self, result: Result) -> MapContent:
        """What the page, the figure and the exports are drawn from."""
        ground_grid, ground_m = self._delivery.ground(self.stride)
        return MapContent(
            result=result,
            grid=self._shown.thinned(self.stride),
            stride=self.stride,
            layer=self._overview_layer,
            strongest=self._gathered(lambda servers: servers.strongest, "uint16") * self._known,
            unknown=self._gathered(BestServer.unknown, "bool"),
            ground_grid=ground_grid,
            ground_m=ground_m,
        )

    def content_on(self, grid: Grid, servers: BestServer, result: Result) -> MapContent:
        """The same for any cells, from what the sites give there. It has no relief."""
        known = servers.known()
        layer = cache(partial(self.values, servers=servers, known=known, grid=grid))
        no_ground = np.empty((0, 0), np.float32)
        return MapContent(result, grid, 1, layer, servers.strongest * known, servers.unknown(), grid, no_ground)

    def _overview_layer(self, name: str) -> NDArray:
        """Only the bands are kept, which every picture reads. The rest cost less to work out than to hold."""
        if name in self._kept:
            return self._kept[name]
        layer, known = LAYERS[name], self._known
        values = np.full(known.shape, layer.nodata, layer.dtype)
        for cells, grid, servers in self._overview_parts():
            self._fill(values[cells], name, servers, known[cells], grid)
        return self._kept.setdefault(name, values) if name == "bands" else values

    @cached_property
    def _known(self) -> NDArray[np.bool_]:
        return self._gathered(BestServer.known, "bool")

    def _gathered(self, work: Callable[[BestServer], NDArray], dtype: str) -> NDArray:
        whole = np.zeros(self._shown.thinned(self.stride).shape, dtype)
        for cells, _, servers in self._overview_parts():
            whole[cells] = work(servers)
        return whole

    def _overview_parts(self) -> Iterator[tuple[tuple[slice, slice], Grid, BestServer]]:
        """All the cells that pictures show. Where those are the store's own, they are read in place."""
        shown = self._shown.thinned(self.stride)
        if self.stride > 1 or self.grid is not self._work:
            yield shown.slices_in(shown), shown, self._overview
            return
        for grid, block in self._store.blocks():
            if piece := grid.overlap(shown):
                yield piece.slices_in(shown), piece, block.part(piece.slices_in(grid))

    @cached_property
    def _overview(self) -> BestServer:
        if self.stride == 1:
            return self._delivery.read(self._shown)
        stride, whole = self.stride, BestServer.empty(self._shown.thinned(self.stride).shape)
        for window in self._shown.blocks(WINDOW_CELLS):
            picked, target = thinning(window, self._shown, stride)
            whole.put(target, self._delivery.read(window).part(picked))
        return whole

    def values(self, name: str, servers: BestServer, known: NDArray[np.bool_], grid: Grid | None = None) -> NDArray:
        """A layer in any cells, from what the sites give there. Without their `grid`, σ is the plan's everywhere."""
        values = np.full(known.shape, LAYERS[name].nodata, LAYERS[name].dtype)
        self._fill(values, name, servers, known, grid)
        return values

    def _fill(
        self, values: NDArray, name: str, servers: BestServer, known: NDArray[np.bool_], grid: Grid | None
    ) -> None:
        layer, scene = LAYERS[name], self._scene

        @cache
        def sigma_db() -> NDArray | float:
            return sigma_on_db(scene, grid, servers.strongest) if grid else prediction_sigma_db(scene.plan.model)

        # In strips, so that the steps between stay small and in the processor's cache.
        height = max(1, _STRIP_CELLS * len(known) // max(known.size, 1))
        for rows in (slice(top, top + height) for top in range(0, len(known), height)):
            if known[rows].any():
                found = layer.rounded(layer.compute(_Strip(scene, servers.part(rows), rows, sigma_db)))
                np.copyto(values[rows], found, where=True if known[rows].all() else known[rows])
