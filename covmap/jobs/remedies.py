"""The least changes that cover a dark spot, over all gateways: a taller mast, a higher antenna, or a short move."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from covmap.errors import InputError
from covmap.geo.grid import GEOD, distances_from_m
from covmap.radio.numbers import Floats
from covmap.scene.devices.devices import Device, Devices
from covmap.scene.grids.area import radius_of_m
from covmap.scene.links import Links, evaluate_links
from covmap.scene.masts import mast_numbers
from covmap.scene.paths import distances_m
from covmap.scene.scene import Scene
from covmap.tables.network.gateways import Site

HIGHEST_MAST_M = 150.0
_HIGHEST_ANTENNA_M = 10.0
SPARE_DB = 1.0
"""What a remedy leaves over, so that rounding and a hand-held GPS do not undo it."""
_MOVES_M, _BEARINGS_DEG = (5.0, 10.0, 20.0, 30.0, 50.0), range(0, 360, 45)
_MOST_SITES = 20
_LOW_POST_M = 2.0
_WORTH_NAMING_M = 30.0
"""More mast than this is named only if no remedy is much smaller."""
Remedy = dict[str, Any]


def with_cell_centres(scene: Scene, devices: Devices) -> Devices:
    """Each device, and then each again in the middle of its cell, which is what the map shows for it."""
    lons, lats = scene.lattice.lon_lat(*np.floor(np.add(scene.lattice.position(devices.lons, devices.lats), 0.5)))
    twice = devices.where(np.tile(np.arange(len(devices)), 2))
    return replace(twice, lons=np.append(devices.lons, lons), lats=np.append(devices.lats, lats))


def at_mast_heights(links: Links, heights_m: Floats) -> Links:
    """Every device at the first height, then at the next."""
    count = len(links.devices)
    same = links.paths.where(np.tile(np.arange(count), len(heights_m)))
    return Links.along(same.at_heights(np.repeat(heights_m, count), same.device_heights_m))


class SpotAdvice:
    """For one device, and the nearest sites that have it within the map's radius."""

    def __init__(self, scene: Scene, device: Devices) -> None:
        self._scene, self._device, self._kind = scene, device, device.kinds[device.kind[0]]
        self.min_gateways, self.radius_m = self._kind.min_gateways, radius_of_m(scene)
        if keys := self._into_the_open():  # a radius that the plan leaves to the budget would grow with it
            freed = Device.of(self._kind.plan, None, keys | {"height_m": _LOW_POST_M})
            self.radius_m = max(self.radius_m, radius_of_m(replace(scene, device=freed)))
        lons, lats = np.array([(site.lon, site.lat) for site in scene.sites]).T
        away_m, masts = distances_from_m(device.lons[0], device.lats[0], lons, lats), mast_numbers(scene.sites)
        nearest = np.argsort(away_m, kind="stable")[:_MOST_SITES]
        self._sites = [(masts[index], scene.sites[index]) for index in nearest if away_m[index] <= self.radius_m]

    def heard_by(self) -> list[str]:
        """The best site of each mast that covers it where it stands, from the best."""
        best: dict[int, str] = {}
        for mast, links in sorted(self._links(self._device), key=lambda each: -np.fmax(each[1].margin_db[0], -np.inf)):
            if links.margin_db[0] >= 0:
                best.setdefault(mast, links.site.name)
        return list(best.values())

    def remedies(self) -> list[Remedy]:
        """From the smallest. None is needed if both the spot and its cell are covered."""
        device = self._device
        if not self._sites or self._margins_db(device)[0] >= 0:
            return []
        found = [*self._taller_masts(device), *self._higher_antennas(), *self._move()]
        if not found:  # then both ends at once
            keys = self._into_the_open() | {"height_m": max(_LOW_POST_M, float(device.heights_m[0]))}
            raised = self._with_keys(keys, np.array([keys["height_m"]]))
            found = [each | {"device": keys} for each in self._taller_masts(raised)[:1]]
        found.sort(key=lambda each: each["change_m"])
        most_m = max(_WORTH_NAMING_M, 2 * found[0]["change_m"]) if found else 0
        return [each for each in found if each["change_m"] <= most_m or "masts" not in each]

    def _links(self, devices: Devices) -> Iterator[tuple[int, Links]]:
        for mast, site in self._sites:
            with suppress(InputError):  # its terrain cannot be had, so it is no remedy
                yield mast, evaluate_links(self._scene, site, devices)

    def _least_of_pairs_db(self, site: Site, pairs: Devices, margins_db: Floats) -> Floats:
        """Of a device and its cell's centre, along the last axis. Unknown terrain and the radius leave no margin."""
        is_mapped = distances_m(site, pairs.lons, pairs.lats) <= self.radius_m
        margins_db = np.where(is_mapped & ~np.isnan(margins_db), margins_db, -np.inf)
        return np.minimum(*np.split(margins_db, 2, axis=-1))

    def _margins_db(self, devices: Devices) -> Floats:
        """At the weakest of the `min_gateways` best masts."""
        pairs, by_mast = with_cell_centres(self._scene, devices), dict[int, Floats]()
        for mast, links in self._links(pairs):
            own_db = self._least_of_pairs_db(links.site, pairs, links.margin_db)
            by_mast[mast] = np.maximum(by_mast.get(mast, own_db), own_db)
        missing = [np.full(len(devices), -np.inf)] * self.min_gateways
        return np.sort([*by_mast.values(), *missing], axis=0)[-self.min_gateways]

    def _taller_masts(self, device: Devices) -> list[Remedy]:
        """Every whole metre is tried, since a beam may pass overhead. An operator's towers cannot be raised."""
        pairs, least = with_cell_centres(self._scene, device), dict[int, tuple[float, float, str, float]]()
        for mast, links in self._links(pairs) if self._scene.radio.preset.is_lora else ():
            now_m = links.site.gateway.height_m
            heights_m = np.append(now_m, np.arange(np.floor(now_m) + 1, HIGHEST_MAST_M + 1))
            by_height_db = at_mast_heights(links, heights_m).margin_db.reshape(len(heights_m), -1)
            margins_db = self._least_of_pairs_db(links.site, pairs, by_height_db)[:, 0]
            for at in np.flatnonzero(margins_db >= SPARE_DB)[:1]:
                option = float(heights_m[at] - now_m), float(heights_m[at]), links.site.name, float(margins_db[at])
                least[mast] = min(least.get(mast, option), option)
        options, count = sorted(least.values()), self.min_gateways
        # The masts that need least, and then the same with the last one swapped for the next.
        choices = [[*options[: count - 1], last] for last in options[count - 1 : count + 1]]
        return [
            {
                "masts": [{"site": name, "height_m": to_m, "added_m": by_m} for by_m, to_m, name, _ in chosen if by_m],
                "change_m": sum(each[0] for each in chosen),
                "margin_db": min(each[3] for each in chosen),
            }
            for chosen in choices
        ]

    def _into_the_open(self) -> dict[str, Any]:
        """The keys that take its antenna out of its soil or building."""
        keys: dict[str, Any] = {"depth_m": 0.0} if self._device.depths_m[0] else {}
        return keys | ({"building": "none"} if self._kind.plan.device.building != "none" else {})

    def _with_keys(self, keys: dict[str, Any], heights_m: Floats) -> Devices:
        """The device with those keys, above ground at each of those heights."""
        same = self._device.where(np.zeros(len(heights_m), np.intp))
        kind = Device.of(self._kind.plan, None, keys)
        return replace(kind.at(same.lons, same.lats, np.zeros(len(same))), heights_m=heights_m)

    def _higher_antennas(self) -> Iterator[Remedy]:
        """Inside its building, and outside it. From a pit or the soil, up is out."""
        now_m, outside = float(self._device.heights_m[0]), self._into_the_open()
        building = self._kind.plan.device.building
        steps_m = np.arange(0.5, _HIGHEST_ANTENNA_M + 0.1, 0.5)
        for keys in [outside] if building in ("none", "pit") or "depth_m" in outside else [{}, outside]:
            heights_m = np.union1d(steps_m[steps_m > now_m], [now_m] if now_m >= steps_m[0] else [])
            margins_db = self._margins_db(self._with_keys(keys, heights_m))
            for at in np.flatnonzero(margins_db >= SPARE_DB)[:1]:
                height_m, margin_db = float(heights_m[at]), float(margins_db[at])
                yield {"device": keys | {"height_m": height_m}, "change_m": height_m - now_m, "margin_db": margin_db}

    def _move(self) -> list[Remedy]:
        moves_m, bearings_deg = (each.ravel() for each in np.meshgrid(_MOVES_M, _BEARINGS_DEG))
        same = self._device.where(np.zeros(len(moves_m), np.intp))
        lons, lats = np.round(GEOD.fwd(same.lons, same.lats, bearings_deg, moves_m)[:2], 6)
        margins_db = self._margins_db(replace(same, lons=lons, lats=lats))
        return [
            {
                "move": {"lat": float(lats[at]), "lon": float(lons[at]), "bearing_deg": int(bearings_deg[at])},
                "change_m": float(moves_m[at]),
                "margin_db": float(margins_db[at]),
            }
            for at in np.lexsort((-margins_db, moves_m))
            if margins_db[at] >= SPARE_DB
        ][:1]
