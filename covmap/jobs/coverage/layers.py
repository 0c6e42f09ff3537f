"""A run's layers on the grid that they are delivered on, a window at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.engine.best_server import IN_SIGHT, BestServer
from covmap.errors import InputError
from covmap.export.content import RASTER_LAYERS, FieldTable, MapContent
from covmap.geo.grid import Grid
from covmap.geo.regrid import stride_for, thinning
from covmap.jobs.coverage.spots import rate_needed, rx_power_dbm
from covmap.jobs.coverage.store import BestServerStore
from covmap.plan.schema import Plan
from covmap.radio.budget import band_of, connection_probability
from covmap.radio.networks.nbiot import rsrp_dbm
from covmap.radio.networks.system import RadioSystem
from covmap.radio.numbers import Values
from covmap.scene.devices.traffic import Traffic
from covmap.scene.grids.delivery import Delivery
from covmap.scene.models.calibrated import has_uncertainty, sigma_on_db
from covmap.scene.scene import Scene

WHOLE_CELLS = 17_000_000
"""Up to this size a grid is handled in one piece. A larger one is drawn from every third, fifth, ... cell."""
WINDOW_CELLS = 2048
_STRIP_CELLS = 70_000


def layer_names(plan: Plan, radio: RadioSystem, sigma_varies: bool = False) -> tuple[str, ...]:
    """The rasters that such a plan has. Unless σ differs from place to place, its layer must be asked for."""
    absent = set(_absent(plan, radio))
    if not sigma_varies and "uncertainty" not in (plan.output.layers or ()):
        absent.add("uncertainty")
    return tuple(name for name in RASTER_LAYERS if name not in absent)


def refuse_absent_layers(plan: Plan, radio: RadioSystem) -> None:
    for name, reason in _absent(plan, radio).items():
        if name in (plan.output.layers or ()):
            raise InputError(f"The {name} layer {reason}.")


def _absent(plan: Plan, radio: RadioSystem) -> dict[str, str]:
    """Why each of the other rasters is missing."""
    other, names = ("NB-IoT", ["rsrp", "ce_level"]) if radio.preset.is_lora else ("LoRa", ["min_sf"])
    absent = dict.fromkeys(names, f"is for {other}; remove it from output.layers for {radio.preset.title}")
    if plan.traffic is None:
        absent["battery_years"] = "needs [traffic] in the plan, such as traffic.interval_min = 15"
    return absent


class Layers:
    def __init__(self, scene: Scene, work: Grid, store: BestServerStore) -> None:
        self._scene, self._work, self._store = scene, work, store
        self._delivery = Delivery(scene, work, store)
        self.grid, self._shown = self._delivery.grid, self._delivery.shown
        self.names = layer_names(scene.plan, scene.radio, has_uncertainty(scene))
        self._messages = Traffic.of(scene.plan, scene.radio)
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

    def content(self, summary: dict[str, Any], fields: FieldTable | None) -> MapContent:
        """What the page, the figure and the exports are drawn from."""
        ground_grid, ground_m = self._delivery.ground(self.stride)
        return MapContent(
            grid=self._shown.thinned(self.stride),
            stride=self.stride,
            layer=self._overview_layer,
            layer_names=self.names,
            strongest=self._gathered(lambda servers: servers.strongest, "uint16") * self._known,
            unknown=self._gathered(BestServer.unknown, "bool"),
            ground_grid=ground_grid,
            ground_m=ground_m,
            summary=summary,
            fields=fields,
        )

    def _overview_layer(self, name: str) -> NDArray:
        """Only the bands are kept, which every picture reads. The rest cost less to work out than to hold."""
        if name in self._kept:
            return self._kept[name]
        layer, known = RASTER_LAYERS[name], self._known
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
        values = np.full(known.shape, RASTER_LAYERS[name].nodata, RASTER_LAYERS[name].dtype)
        self._fill(values, name, servers, known, grid)
        return values

    def _fill(
        self, values: NDArray, name: str, servers: BestServer, known: NDArray[np.bool_], grid: Grid | None
    ) -> None:
        sigma_db: Values = self._scene.propagation.sigma_db
        if grid and name in ("probability", "uncertainty"):
            sigma_db = sigma_on_db(self._scene, grid, servers.strongest)
        # In strips, so that the steps between stay small and in the processor's cache.
        height = max(1, _STRIP_CELLS * len(known) // max(known.size, 1))
        for rows in (slice(top, top + height) for top in range(0, len(known), height)):
            own_sigma_db = sigma_db[rows] if isinstance(sigma_db, np.ndarray) else sigma_db
            if known[rows].any():
                found = RASTER_LAYERS[name].rounded(self._worked_out(name, servers.part(rows), own_sigma_db))
                np.copyto(values[rows], found, where=True if known[rows].all() else known[rows])

    def _worked_out(self, name: str, servers: BestServer, sigma_db: Values) -> NDArray:
        scene, radio = self._scene, self._scene.radio
        values: NDArray
        match name:
            case "rx_power":
                values = rx_power_dbm(scene, servers)
            case "rsrp":
                carriers_dbm = np.array([0, *(site.gateway.power_dbm for site in scene.sites)], np.float32)
                coupling_db = radio.device.power_dbm - rx_power_dbm(scene, servers)
                values = rsrp_dbm(np.take(carriers_dbm, servers.strongest), coupling_db)
            case "ce_level":
                values = rate_needed(scene, servers)
            case "battery_years":
                assert self._messages
                values = self._messages.battery_years(rate_needed(scene, servers)).astype(np.float32)
            case "probability":
                values = connection_probability(servers.margin_db, radio.fade_margin_db, sigma_db)
            case "uncertainty":
                values = np.asarray(sigma_db, np.float32)
            case "bands":
                values = band_of(servers.margin_db)
            case "best_site":
                values = servers.strongest * (servers.site_count > 0)
            case "los":
                values = servers.marks & IN_SIGHT
            case _:
                values = getattr(servers, "margin_db" if name == "margin" else name)
        return values
