"""What a plan's sites give devices at scattered places: read from a map's cells, or found on exact paths."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.engine.best_server import IN_DOUBT, BestServer
from covmap.radio.numbers import Selection
from covmap.scene.devices.devices import Devices
from covmap.scene.grids.area import radius_of_m
from covmap.scene.links import links_within
from covmap.scene.masts import mast_numbers
from covmap.scene.scene import Scene


class Service(NamedTuple):
    servers: BestServer
    rate_needed: NDArray[np.uint8]
    """The lowest spreading factor or coverage level that closes some link, or else the radio's `no_rate`."""
    snr_db: NDArray[np.float32]
    """The best uplink's, which ADR goes by."""

    @classmethod
    def on_map(cls, scene: Scene, servers: BestServer) -> "Service":
        """For the map's device. A cell knows only the site with the best margin, so the SNR is that site's."""
        floors_dbm = np.array([0, *(scene.radio.noise_floor_dbm(site.gateway) for site in scene.sites)], np.float32)
        return cls(servers, rate_needed(scene, servers), rx_power_dbm(scene, servers) - floors_dbm[servers.strongest])

    @classmethod
    def on_paths(cls, scene: Scene, devices: Devices) -> "Service":
        best, masts, no_rate = BestServer.empty((len(devices),)), mast_numbers(scene.sites), scene.radio.no_rate
        needed, snr_db = np.full(len(devices), no_rate, np.uint8), np.full(len(devices), -np.inf, np.float32)
        covered_by: dict[int, list[NDArray[np.intp]]] = {}
        for index, at, links in links_within(scene, scene.sites, devices, radius_of_m(scene)):
            margin_db, own, so_far = links.margin_db, links.rate_needed, needed[at]
            better = ~np.isnan(margin_db) & ((best.strongest[at] == 0) | (margin_db > best.margin_db[at]))
            best.margin_db[at[better]], best.strongest[at[better]] = margin_db[better], index + 1
            best.marks[at[np.isnan(margin_db)]] |= IN_DOUBT
            needed[at] = np.where((own != no_rate) & ((so_far == no_rate) | (own < so_far)), own, so_far)
            snr_db[at] = np.fmax(snr_db[at], links.snr_db)
            covered_by.setdefault(masts[index], []).append(at[margin_db >= 0])
        for sectors in covered_by.values():
            best.site_count[np.unique(np.concatenate(sectors))] += 1
        best.min_sf[:] = needed * scene.radio.preset.is_lora
        return cls(best, needed, snr_db)

    def put(self, chosen: Selection, other: "Service") -> None:
        self.servers.put(chosen, other.servers)
        self.rate_needed[chosen], self.snr_db[chosen] = other.rate_needed, other.snr_db


def best_servers(scene: Scene, devices: Devices) -> BestServer:
    return Service.on_paths(scene, devices).servers


def rx_power_dbm(scene: Scene, servers: BestServer) -> NDArray[np.float32]:
    """The uplink's, at the best site."""
    edges_dbm = np.array([0, *(scene.radio.budget(site.gateway).edge_dbm for site in scene.sites)], np.float32)
    return servers.margin_db + (edges_dbm[1] if np.ptp(edges_dbm[1:]) == 0 else np.take(edges_dbm, servers.strongest))


def rate_needed(scene: Scene, servers: BestServer) -> NDArray[np.uint8]:
    """In a map's cells. The sweep keeps spreading factors, and a coverage level follows from the best site's margin."""
    radio = scene.radio
    if radio.preset.is_lora:
        return servers.min_sf
    least_margins_db = {
        gateway: [
            radio.budget(gateway).max_loss_db - each.max_loss_db for each in radio.budgets_by_rate(gateway).values()
        ]
        for gateway in {site.gateway for site in scene.sites}
    }
    by_site_db = np.array([least_margins_db[site.gateway] for site in scene.sites], np.float32)
    levels = np.full(servers.margin_db.shape, radio.no_rate, np.uint8)
    for level in reversed(range(by_site_db.shape[1])):
        levels[servers.margin_db >= np.insert(by_site_db[:, level], 0, np.inf)[servers.strongest]] = level
    return levels


def battery_years(scene: Scene, servers: BestServer) -> NDArray[np.float32]:
    """Of the map's device, in a map's cells; NaN with no link."""
    service, traffic = Service.on_map(scene, servers), scene.device.traffic
    assert traffic
    return traffic.years.astype(np.float32)[traffic.rate_used(service.rate_needed, service.snr_db)]
