"""Exact paths from a site to scattered places: all that a model may ask of them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from covmap.engine.obstacles import Obstacles, Obstruction
from covmap.engine.profiles import exact_paths, ground_profile
from covmap.geo.grid import distances_from_m
from covmap.limits import MAX_RADIUS_KM
from covmap.radio.diffraction import Profile
from covmap.radio.numbers import Floats, Selection
from covmap.radio.propagation import PathGeometry
from covmap.scene.devices.devices import Devices
from covmap.scene.grids.work_grid import own_zone, refuse_too_many_cells
from covmap.scene.scene import Scene
from covmap.scene.site_view import Clutter, SiteView
from covmap.tables.network.gateways import Site

LONGEST_PATH_M = MAX_RADIUS_KM * 1000


@dataclass(frozen=True)
class Paths:
    """From one site to each of some devices. ν is NaN over unknown terrain, and past LONGEST_PATH_M."""

    view: SiteView
    cols: Floats
    rows: Floats
    mast_heights_m: Floats
    devices: Devices
    geometry: PathGeometry
    """Of the terrain."""
    clutter: Clutter
    by_cover: bool = True
    """Whether each device's cover chooses the model's environment."""
    _obstructions: dict[Obstacles, Obstruction] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.cols)

    @property
    def device_heights_m(self) -> Floats:
        return self.devices.heights_m

    @property
    def antenna_loss_db(self) -> Floats:
        """How far below its full gain the site's antenna is on each path."""
        view = self.view
        off_beam_db = view.antenna_loss_db(view.site.gateway.antenna, self.geometry.rise, self.cols, self.rows)
        return np.zeros(len(self)) + off_beam_db

    @property
    def filled_cells(self) -> int:
        return int(np.count_nonzero(self.view.filled))

    @property
    def obstruction(self) -> Obstruction:
        """The trees and buildings on each path."""
        return self.behind(self.view.obstacles) if self.view.obstacles else Obstruction.none((len(self),))

    @property
    def nu(self) -> Floats:
        """The diffraction parameter of the terrain or of an obstacle on it, if that is higher. Up to 0 is in sight."""
        return np.maximum(self.geometry.nu, self.obstruction.nu)

    def behind(self, obstacles: Obstacles) -> Obstruction:
        if obstacles not in self._obstructions:
            cover = np.zeros(len(self), np.uint8) if self.clutter.cover is None else self.clutter.cover
            ends = self.cols, self.rows, self.mast_heights_m, self.device_heights_m
            self._obstructions[obstacles] = obstacles.on_paths(*ends, cover)
        return self._obstructions[obstacles]

    def profile(self, index: int) -> Profile:
        view, end = self.view, (self.cols[index], self.rows[index], self.geometry.distance_m[index])
        along_m, ground_m = ground_profile(view.terrain_m, view.mast, *end)
        surface_m = ground_profile(view.swept_m(self.device_heights_m[index]), view.mast, *end)[1]
        is_building = np.zeros(len(along_m), bool)
        if view.obstacles:
            shares, heights_m, shapes = view.obstacles.side_view(end[0], end[1], along_m / max(along_m[-1], 1e-9))
            ground_m, surface_m = (np.interp(shares * end[2], along_m, each) for each in (ground_m, surface_m))
            along_m, surface_m = shares * end[2], np.maximum(surface_m, ground_m + heights_m)
            is_building = np.append(view.surface.outlines.is_building if view.surface.outlines else [], 0)[shapes] > 0
        ends_m = float(self.mast_heights_m[index]), float(self.device_heights_m[index])
        return Profile(along_m, ground_m, surface_m, is_building, *ends_m, view.scene.propagation.wavelength_m)

    def where(self, chosen: Selection) -> "Paths":
        ends = self.cols[chosen], self.rows[chosen], self.mast_heights_m[chosen], self.devices.where(chosen)
        return Paths(self.view, *ends, self.geometry.where(chosen), self.clutter.where(chosen), self.by_cover)

    def at_heights(self, mast_heights_m: Floats, device_heights_m: Floats) -> "Paths":
        """The same ground and clutter between antennas at other heights."""
        ends = self.cols, self.rows, mast_heights_m[None], device_heights_m
        (geometry,) = _geometries(self.view, *ends, self.geometry.distance_m)
        geometry.nu[np.isnan(self.geometry.nu)] = np.nan
        devices = replace(self.devices, heights_m=device_heights_m)
        return replace(self, mast_heights_m=mast_heights_m, devices=devices, geometry=geometry)

    def without_land_cover(self) -> "Paths":
        """Every device in the model's own environment, but still behind its trees and walls."""
        return replace(self, by_cover=False)


def distances_m(site: Site, lons: Floats, lats: Floats) -> Floats:
    return distances_from_m(site.lon, site.lat, lons, lats)


def paths_to(scene: Scene, site: Site, devices: Devices) -> Paths:
    """On the same cells as the site's map."""
    return paths_from(scene, [site], devices)[0]


def paths_from(scene: Scene, sites: Sequence[Site], devices: Devices) -> list[Paths]:
    """From each of the antennas at one place. They share the ground and clutter, and each profile is traced once."""
    site, lons, lats = sites[0], devices.lons, devices.lats
    lengths_m = distances_m(site, lons, lats)
    too_far = lengths_m > LONGEST_PATH_M
    lons, lats = np.where(too_far, site.lon, lons), np.where(too_far, site.lat, lats)
    lattice = own_zone(scene.lattice, site.lon, site.lat)
    cols, rows = lattice.position(np.append(lons, site.lon), np.append(lats, site.lat))
    grid = lattice.around(cols, rows, reach=2)
    refuse_too_many_cells(grid, f"leave out the points that are far from site '{site.name}'")
    view = SiteView(scene, site, scene.surface(grid))

    cols, rows = cols[:-1] - (grid.col - lattice.col), rows[:-1] - (grid.row - lattice.row)
    cover = view.cover_under(cols, rows)
    if scene.landcover and cover is not None:
        cover = scene.landcover.at(lons, lats, cover, view.grid)
    clutter = view.clutter_at(cover, cols, rows, devices)
    masts_m = np.outer([each.gateway.height_m for each in sites], np.ones(len(lons)))
    geometries, found = _geometries(view, cols, rows, masts_m, devices.heights_m, lengths_m), []
    for each, mast_m, geometry in zip(sites, masts_m, geometries, strict=True):
        geometry.nu[too_far] = np.nan
        own = copy.copy(view)
        own.site, own.mast = each, replace(view.mast, height_m=each.gateway.height_m)
        found.append(Paths(own, cols, rows, mast_m, devices, geometry, clutter))
    return found


def _geometries(
    view: SiteView, cols: Floats, rows: Floats, masts_m: Floats, device_heights_m: Floats, lengths_m: Floats
) -> list[PathGeometry]:
    """For each row of `masts_m`."""
    wavelength_m = view.scene.propagation.wavelength_m
    whole = np.empty((len(masts_m), len(PathGeometry._fields), len(cols)))
    tiers = view.old_trees.tiers(device_heights_m) if view.old_trees else np.zeros(len(cols))
    for at in (tiers == tier for tier in np.unique(tiers)):
        ends = view.mast, cols[at], rows[at], lengths_m[at], device_heights_m[at], wavelength_m, masts_m[:, at]
        surface_m = view.swept_m(device_heights_m[at][0])
        geometries = exact_paths(surface_m, *ends)
        if surface_m is not view.terrain_m:
            for geometry, bare in zip(geometries, exact_paths(view.terrain_m, *ends), strict=True):
                np.maximum(geometry.nu, bare.nu, out=geometry.nu)
        whole[:, :, at] = geometries
    return [PathGeometry(*each) for each in whole]
