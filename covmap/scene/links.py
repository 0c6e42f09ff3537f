"""One site evaluated against devices, on exact paths. Every job that judges a link does it here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from covmap.errors import Message
from covmap.radio.delivery import delivery_probability
from covmap.radio.numbers import Floats
from covmap.scene.devices.devices import Devices
from covmap.scene.models.calibrated import model_of, sigma_at_db
from covmap.scene.models.interface import PathLoss
from covmap.scene.paths import Paths, distances_m, paths_from, paths_to
from covmap.scene.scene import Scene
from covmap.tables.network.gateways import Site


@dataclass(frozen=True)
class Links:
    """The loss on each path, and apart from it what each device's budget makes of it. NaN over unknown terrain."""

    paths: Paths
    loss: PathLoss
    off_beam_db: Floats
    """How far below its full gain the site's antenna is."""

    @classmethod
    def along(cls, paths: Paths) -> "Links":
        return cls(paths, model_of(paths.view.scene).on_paths(paths), paths.antenna_loss_db)

    @property
    def site(self) -> Site:
        return self.paths.view.site

    @property
    def devices(self) -> Devices:
        return self.paths.devices

    @property
    def warnings(self) -> tuple[Message, ...]:
        """Of the ground that was read."""
        return self.paths.view.warnings

    @cached_property
    def total_loss_db(self) -> Floats:
        """The path loss and the loss off the beam: all that the budget must cover."""
        return self.loss.total_db + self.off_beam_db

    @cached_property
    def margin_db(self) -> Floats:
        """Above sensitivity and the fade margin, in the direction that decides."""
        return self.devices.each(lambda each: each.radio.budget(self.site.gateway).max_loss_db) - self.total_loss_db

    @cached_property
    def rx_power_dbm(self) -> Floats:
        """The uplink's."""
        lossless_dbm = self.devices.each(lambda each: each.radio.budget(self.site.gateway).lossless_uplink_dbm)
        return lossless_dbm - self.total_loss_db

    @cached_property
    def rate_needed(self) -> NDArray[np.uint8]:
        """The lowest spreading factor that closes each link, or 0; for NB-IoT the lowest level, or NO_LEVEL."""

        gateway = self.site.gateway
        return self.devices.by_kind(lambda each, loss_db: each.radio.rate_needed(gateway, loss_db), self.total_loss_db)

    @property
    def snr_db(self) -> Floats:
        """The uplink's, against the noise in 125 kHz."""
        return self.rx_power_dbm - self.paths.view.scene.radio.noise_floor_dbm(self.site.gateway)

    @property
    def battery_years(self) -> Floats:
        """If this site were the only one. NaN with no link, or no traffic."""
        return self.devices.battery_years(self.rate_needed, self.snr_db)

    @cached_property
    def sigma_db(self) -> NDArray[np.float32]:
        return sigma_at_db(self.paths.view.scene, self.site, self.devices.lons, self.devices.lats)

    @property
    def probability(self) -> NDArray:
        """The chance that a packet arrives."""
        scene = self.paths.view.scene
        return delivery_probability(self.margin_db, scene.radio.fade_margin_db, scene.plan.model, self.sigma_db)


def evaluate_links(scene: Scene, site: Site, devices: Devices) -> Links:
    return Links.along(paths_to(scene, site, devices))


def links_within(
    scene: Scene, sites: Sequence[Site], devices: Devices, radius_m: float
) -> Iterator[tuple[int, NDArray[np.intp], Links]]:
    """For each site that has devices within the radius: its index, their rows, and its links to them."""
    for _, run in groupby(range(len(sites)), lambda index: (sites[index].lon, sites[index].lat)):
        indices = list(run)  # the heights or sectors of one place share their profiles
        if len(rows := np.flatnonzero(distances_m(sites[indices[0]], devices.lons, devices.lats) <= radius_m)):
            found = paths_from(scene, [sites[index] for index in indices], devices.where(rows))
            yield from ((index, rows, Links.along(paths)) for index, paths in zip(indices, found, strict=True))
