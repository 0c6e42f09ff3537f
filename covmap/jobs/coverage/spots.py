"""Devices in scattered cells, judged by exact paths where the map's own device does not stand for them."""

import numpy as np
from numpy.typing import NDArray

from covmap.engine.best_server import IN_DOUBT, BestServer
from covmap.radio.networks import nbiot
from covmap.scene.devices.devices import Devices
from covmap.scene.grids.area import radius_of_m
from covmap.scene.links import links_within
from covmap.scene.masts import mast_numbers
from covmap.scene.paths import distances_m
from covmap.scene.scene import Scene


def best_servers(scene: Scene, devices: Devices) -> BestServer:
    """What the scene's sites give each device, as a map has it for each cell."""
    best, masts = BestServer.empty((len(devices),)), mast_numbers(scene.sites)
    covered_by: dict[int, list[NDArray[np.intp]]] = {}
    for index, at, links in links_within(scene, scene.sites, devices, radius_of_m(scene)):
        margin_db = links.margin_db
        better = ~np.isnan(margin_db) & ((best.strongest[at] == 0) | (margin_db > best.margin_db[at]))
        best.margin_db[at[better]], best.strongest[at[better]] = margin_db[better], index + 1
        best.marks[at[np.isnan(margin_db)]] |= IN_DOUBT
        if scene.radio.preset.is_lora:
            factors, so_far = links.rate_needed, best.min_sf[at]
            best.min_sf[at] = np.where((factors > 0) & ((so_far == 0) | (factors < so_far)), factors, so_far)
        covered_by.setdefault(masts[index], []).append(at[margin_db >= 0])
    for sectors in covered_by.values():
        best.site_count[np.unique(np.concatenate(sectors))] += 1
    return best


def farthest_buried_m(scene: Scene, devices: Devices, servers: BestServer) -> float:
    """Of the covered buried devices, from the site that serves each."""
    heard = (devices.depths_m > 0) & (servers.site_count > 0)
    lons, lats, numbers = devices.lons[heard], devices.lats[heard], servers.strongest[heard]
    each_m = [distances_m(scene.sites[n - 1], lons[numbers == n], lats[numbers == n]) for n in np.unique(numbers)]
    return float(max((each.max() for each in each_m), default=0))


def rx_power_dbm(scene: Scene, servers: BestServer) -> NDArray[np.float32]:
    """The uplink's, at the best site."""
    edges_dbm = np.array([0, *(scene.radio.budget(site.gateway).edge_dbm for site in scene.sites)], np.float32)
    return servers.margin_db + (edges_dbm[1] if np.ptp(edges_dbm[1:]) == 0 else np.take(edges_dbm, servers.strongest))


def rate_needed(scene: Scene, servers: BestServer) -> NDArray[np.uint8]:
    """The lowest spreading factor that closes each link, or 0; for NB-IoT the lowest level, or NO_LEVEL."""
    radio = scene.radio
    if radio.preset.is_lora:
        return servers.min_sf
    levels = radio.coverage_level_needed(rx_power_dbm(scene, servers))
    levels[servers.strongest == 0] = nbiot.NO_LEVEL
    return levels
