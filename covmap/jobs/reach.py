"""Which scattered places a site would cover, from exact profiles and with no map."""

from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError
from covmap.parallel.threads import on_all_cores
from covmap.radio.numbers import Floats
from covmap.scene.devices.devices import Devices
from covmap.scene.grids.area import radius_of_m, reach_m
from covmap.scene.links import evaluate_links, links_within
from covmap.scene.paths import distances_m
from covmap.scene.scene import Scene
from covmap.tables.network.gateways import Site

_MOST_TRIED_SITES = 20


class LinkTable(NamedTuple):
    """Sites by devices."""

    margins_db: NDArray[np.float16]
    """Minus infinity past the radius and over unknown terrain."""
    battery_years: NDArray[np.float32]
    """With that site alone; NaN with no link. It has no columns unless it was asked for."""

    @classmethod
    def empty(cls, sites: int, devices: int, with_batteries: bool) -> "LinkTable":
        years = np.full((sites, devices * with_batteries), np.nan, np.float32)
        return cls(np.full((sites, devices), -np.inf, np.float16), years)


def link_table(scene: Scene, sites: list[Site], devices: Devices, radius_m: float, with_batteries: bool) -> LinkTable:
    """From exact profiles. This is the task that a cluster shares out."""
    table = LinkTable.empty(len(sites), len(devices), with_batteries)

    def fill(indices: list[int]) -> None:
        for number, rows, links in links_within(scene, [sites[index] for index in indices], devices, radius_m):
            table.margins_db[indices[number], rows] = np.fmax(links.margin_db, -np.inf)
            if with_batteries:
                table.battery_years[indices[number], rows] = links.battery_years

    places = [list(run) for _, run in groupby(range(len(sites)), lambda index: (sites[index].lon, sites[index].lat))]
    # Places overlap only on land that is read already, since reading may download.
    on_all_cores(fill, places if scene.cached_surface else [list(range(len(sites)))])
    return table


def heard_past_radius_m(scene: Scene, devices: Devices) -> Floats:
    """For each device, the longest path past the radius by which one of the nearest sites would cover it; else 0."""
    radius_m, heard_m, lons, lats = radius_of_m(scene), np.zeros(len(devices)), devices.lons, devices.lats
    lengths_m = np.array([distances_m(site, lons, lats) for site in scene.sites])
    lengths_m[lengths_m <= radius_m] = np.inf
    tries = []
    for index in np.argsort(lengths_m.min(1, initial=np.inf), kind="stable")[:_MOST_TRIED_SITES]:
        site = scene.sites[index]
        most_m = max(reach_m(scene, site, lifted=True), 2 * radius_m)  # a valley or a survey may outdo the budget
        if len(at := np.flatnonzero(lengths_m[index] <= most_m)):
            tries.append((site, at, lengths_m[index]))
    scene = _with_shared_surface(
        scene, [(np.append(lons[at], site.lon), np.append(lats[at], site.lat)) for site, at, _ in tries]
    )
    for site, at, own_m in tries:
        with suppress(InputError):  # too many cells: the radius could not be raised that far either
            heard = at[evaluate_links(scene, site, devices.where(at)).margin_db >= 0]
            heard_m[heard] = np.maximum(heard_m[heard], own_m[heard])
    return heard_m


def _with_shared_surface(scene: Scene, groups: list[tuple[Floats, Floats]]) -> Scene:
    """With the land under those groups of places read once, if that is less than reading it for each."""
    if len(groups) < 2:
        return scene
    places = [scene.lattice.position(*group) for group in groups]
    parts = [scene.lattice.around(cols, rows, reach=2) for cols, rows in places]
    cols, rows = np.hstack(places)
    whole = scene.lattice.around(cols, rows, reach=2)
    if whole.width * whole.height < sum(part.width * part.height for part in parts):
        with suppress(InputError):  # its corners may need a tile that no path does
            return scene.with_surface_cached(whole)
    return scene
