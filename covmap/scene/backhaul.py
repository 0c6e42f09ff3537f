"""Each gateway's direct hop to the hub, checked over the surface for 60% clearance of the first Fresnel zone."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from covmap.errors import InputError, WarningLog, listing
from covmap.export.quote import Backhaul, BackhaulKind, Hop, HopProfile
from covmap.radio.diffraction import Profile
from covmap.radio.numbers import SPEED_OF_LIGHT_M_S, Floats
from covmap.scene.masts import ONE_MAST_WITHIN_M, mast_numbers
from covmap.scene.paths import distances_m, paths_to
from covmap.scene.scene import Scene, refuse_sites_off
from covmap.tables.network.gateways import Site

CLEAR_SHARE = 0.6
LONGEST_HOP_M = 50_000.0
"""No terrain is read for a longer one: its hub is more likely mistyped."""
_LEAST_POINTS, _MOST_STORED_POINTS = 33, 200


def by_mast(sites: Sequence[Site]) -> list[list[Site]]:
    """The sites of each mast. The highest is first, and stands for the mast."""
    masts: dict[int, list[Site]] = {}
    for number, site in zip(mast_numbers(sites), sites, strict=True):
        masts.setdefault(number, []).append(site)
    return [sorted(mast, key=lambda site: -site.gateway.height_m) for mast in masts.values()]


def hub_of(scene: Scene) -> Site | None:
    """None also for NB-IoT, whose towers are the operator's."""
    keys = scene.plan.backhaul
    if keys is None or not scene.radio.preset.is_lora:
        return None
    if keys.hub is None:
        if not keys.cellular:
            raise InputError("With backhaul.cellular = false, gateways need a hub. Set backhaul.hub.")
        return None
    hub = Site("backhaul.hub", keys.hub.lat, keys.hub.lon, replace(scene.radio.gateway, height_m=keys.hub.height_m))
    refuse_sites_off(scene.terrain, [hub])
    return hub


def hops_from(scene: Scene, sites: Sequence[Site], with_profiles: bool = True) -> list[Hop]:
    """One for each site, or none if the plan has no hub."""
    keys, hub = scene.plan.backhaul, hub_of(scene)
    if not (keys and hub and sites):
        return []
    lons, lats = np.array([(site.lon, site.lat) for site in sites]).T
    lengths_m = distances_m(hub, lons, lats)
    hops = []
    for site, length_m in zip(sites, lengths_m.tolist(), strict=True):
        is_at_hub = length_m <= ONE_MAST_WITHIN_M
        kind: BackhaulKind | None = "cable" if is_at_hub else "cellular" if keys.cellular else None
        hops.append(
            Hop(site.name, site.lat, site.lon, site.gateway.height_m, round(length_m / 1e3, 3), is_at_hub, kind)
        )
    checked = np.flatnonzero((lengths_m > ONE_MAST_WITHIN_M) & (lengths_m <= LONGEST_HOP_M))
    paths = paths_to(scene, hub, scene.device.at(lons[checked], lats[checked]))  # one window serves every hop
    for number, index in enumerate(checked.tolist()):
        profile = replace(paths.profile(number), wavelength_m=SPEED_OF_LIGHT_M_S / 1e6 / keys.frequency_mhz)
        if np.isfinite(profile.surface_m).all():
            hops[index] = _over(profile, hops[index], scene.lattice.cell_x, with_profiles)
    return hops


def _over(profile: Profile, hop: Hop, cell_m: float, with_profile: bool) -> Hop:
    """`hop` with its verdict. The profile starts at the hub."""
    length_m, clutter_m = profile.along_m[-1], profile.surface_m - profile.ground_m
    for from_end in (np.s_[:], np.s_[::-1]):  # the roof that carries an antenna is no obstacle to it
        is_near = abs(profile.along_m[from_end] - profile.along_m[from_end][0]) < max(cell_m, ONE_MAST_WITHIN_M)
        clutter_m[from_end][np.logical_and.accumulate(is_near & (clutter_m[from_end] > 0))] = 0
    between_m = np.linspace(0, length_m, _LEAST_POINTS)[1:-1]  # the zone is curved, even where the ground is not
    at = np.searchsorted(profile.along_m, between_m)
    along_m, ground_m, clutter_m = (
        np.insert(each, at, np.interp(between_m, profile.along_m, each))
        for each in (profile.along_m, profile.ground_m, clutter_m)
    )
    terrain_m = ground_m + profile.bulge_m(along_m)
    surface_m = terrain_m + clutter_m
    ends_m = terrain_m[0] + profile.gateway_height_m, terrain_m[-1] + hop.height_m
    ray_m = np.interp(along_m, (0, length_m), ends_m)
    fresnel_m = CLEAR_SHARE * profile.fresnel_radius_m(along_m)
    room_m = ray_m - fresnel_m - surface_m
    clearance_m = float(room_m[1:-1].min())
    # A metre more of mast lifts the ray by each point's share of the way.
    clear_from_m = max(hop.height_m - float((room_m[along_m > 0] * length_m / along_m[along_m > 0]).min()), 0)
    return replace(
        hop,
        is_clear=clearance_m >= 0,
        backhaul="hop" if clearance_m >= 0 else hop.backhaul,
        clearance_m=math.floor(clearance_m * 100) / 100,
        clear_from_m=math.ceil(clear_from_m * 10) / 10,
        profile=_thinned(room_m, along_m, terrain_m, surface_m, ray_m, fresnel_m) if with_profile else None,
    )


def _thinned(room_m: Floats, *columns: Floats) -> HopProfile:
    """Both ends, and the tightest point of each stretch between."""
    inner = np.arange(1, len(room_m) - 1)
    stretches = np.array_split(inner, min(len(inner), _MOST_STORED_POINTS - 2))
    kept = [0, *(each[room_m[each].argmin()] for each in stretches), -1]
    return HopProfile(*(column[kept].round(2).tolist() for column in columns))


def kind_without_hub(scene: Scene) -> BackhaulKind | None:
    return "cellular" if scene.plan.backhaul and scene.radio.preset.is_lora else None


def backhaul_of(scene: Scene, warnings: WarningLog) -> Backhaul | None:
    """The hop from the top of each of the scene's masts."""
    keys, hub = scene.plan.backhaul, hub_of(scene)
    if keys and not scene.radio.preset.is_lora:
        warnings.note("unused-setting", "[backhaul] has no effect with NB-IoT, whose towers are the operator's.")
    if not (keys and hub):
        return None
    hops = hops_from(scene, [mast[0] for mast in by_mast(scene.sites)])
    is_bare_ground = not (scene.terrain.is_surface or (scene.landcover and scene.landcover.has_obstacles))
    if is_bare_ground and any(hop.backhaul == "hop" for hop in hops):
        warnings.warn(
            "hops-over-bare-ground",
            "The hops to the hub were checked over bare ground only, and one tree or barn can block them. "
            "Add trees and buildings in [clutter], or check each hop on site.",
            "The links to the hub were checked over bare ground only. Trees and buildings are still to check on site.",
        )
    if unchecked := [hop.site for hop in hops if not hop.is_clear and not hop.profile]:
        warnings.warn(
            "hop-unchecked",
            f"The hop from {listing(unchecked)} crosses unknown terrain or is over {LONGEST_HOP_M / 1000:g} km long, "
            "so it counts as blocked. Check backhaul.hub and the DEM.",
        )
    if cut_off := [hop for hop in hops if hop.backhaul is None]:
        masts = (
            hop.site + (f" (clear from a mast of {hop.clear_from_m:g} m)" if hop.profile else "") for hop in cut_off
        )
        warnings.warn(
            "no-backhaul",
            f"There is no cellular, and no clear hop to the hub from {listing(masts)}. The map counts such a gateway, "
            "but it could pass nothing on. Raise it or the hub, or move it.",
            f"{listing(hop.site for hop in cut_off)} has no link to the internet yet, so its coverage cannot be used.",
        )
    return Backhaul(hub.lat, hub.lon, hub.gateway.height_m, keys.frequency_mhz, is_bare_ground, hops)
