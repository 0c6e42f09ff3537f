"""One link: its budget line by line, its profile, and the mast that would mend it."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from covmap.errors import InputError, SilentWarningLog, WarningLog, listing, suggest
from covmap.export.folders.destination import Destination
from covmap.export.wording.words import mast_letter
from covmap.geo.grid import GEOD
from covmap.jobs.inputs import inputs_of
from covmap.jobs.remedies import HIGHEST_MAST_M, SpotAdvice, at_mast_heights, with_cell_centres
from covmap.limits import LOWEST_MAST_M, MAX_RADIUS_KM
from covmap.plan.loading import PlanSource, checked, load_plan
from covmap.plan.schema import Plan
from covmap.plan.sections.stations import SiteKeys
from covmap.progress import Progress, silent
from covmap.radio.budget import Budget
from covmap.radio.diffraction import Profile, bullington_loss_db
from covmap.radio.networks import nbiot
from covmap.radio.numbers import Floats
from covmap.radio.propagation import Propagation
from covmap.scene.caveats import warn_of_extrapolation, warn_of_filled_voids
from covmap.scene.devices import burial
from covmap.scene.devices.devices import Device, Devices
from covmap.scene.grids.area import with_cells_that_fit
from covmap.scene.links import Links, evaluate_links
from covmap.scene.masts import mast_numbers
from covmap.scene.models.choice import path_model
from covmap.scene.models.ducting import warn_of_ducting
from covmap.scene.models.interface import PathLoss
from covmap.scene.paths import LONGEST_PATH_M, Paths, distances_m
from covmap.scene.scene import Scene
from covmap.scene.surveyed import warn_outside_survey
from covmap.tables.network.gateways import Site
from covmap.tables.network.sites import sites_called

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LINK_FORMAT_VERSION = 1
_SWEEP_ERROR_DB = 0.02
"""A map's cell is this near the exact path to its centre in over 99% of cells."""
_FRESNEL_CLEAR_NU = -0.6 * math.sqrt(2)  # 60% of the first zone is free


def link_destination(plan: Plan, folder: str | os.PathLike[str] | None, overwrite: bool) -> Destination:
    target = Path(folder or plan.output.dir or "outputs/link")
    return Destination(target, {"link.json": ["link.png"]}, inputs_of(plan), overwrite)


class Link:
    """What `link` found. `summary` holds what link.json does."""

    def __init__(self, summary: dict[str, Any], profile: Profile, plan: Plan) -> None:
        self.summary, self._profile, self._plan = summary, profile, plan

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Link from {summary['site']!r}: {summary['distance_km']:.2f} km, margin {summary['margin_db']:.1f} dB>"

    def to_figure(self) -> "Figure":
        """The matplotlib figure of link.png."""
        from covmap.export.figures.charts import build_profile_figure

        return build_profile_figure(self._profile, self.summary)

    def write(self, folder: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> list[Path]:
        """Write link.png and link.json to `folder`, or else to the plan's `output.dir`."""
        destination = link_destination(self._plan, folder, overwrite)
        with destination.writing({"link.json": self.summary}) as staging:
            self.to_figure().savefig(staging / "link.png")
        return [destination.folder / name for name in ("link.png", "link.json")]


def link(plan: PlanSource, site: str | None, to: Sequence[float], *, progress: Progress = silent) -> Link:
    """Examine one link: its budget line by line, its profile, and the mast that it needs.

    Args:
        plan: A plan file, a mapping of the same shape, or a `Plan`.
        site: The site's name, or its letter in the proposal. With one mast it may be None.
        to: The device's latitude and longitude in degrees, and optionally its height above the ground in m.
        progress: Called with a stage's name, the steps done and the steps in all.

    Examples:
        >>> import covmap
        >>> plan = {"sites": [{"name": "Barn", "lat": 49.0, "lon": 16.0, "height_m": 30}], "terrain": {"dem": "flat"}}
        >>> covmap.link(plan, "Barn", (49.01, 16.0))
        <Link from 'Barn': 1.11 km, margin 27.0 dB>
    """
    warnings = WarningLog()
    scene = Scene.of(load_plan(plan), warnings, progress)
    return Link(*examine_link(scene, site, to, warnings), scene.plan)


def examine_link(
    scene: Scene, site: str | None, to: Sequence[float], warnings: WarningLog, device: Devices | None = None
) -> tuple[dict[str, Any], Profile]:
    """What link.json holds, and the path's side view. `device` is one sensor, in place of the map's device."""
    if scene.propagation.model.is_indoor:
        raise InputError("The indoor model counts walls, and has no profile. Use it in range or predict.")
    sectors = _sites_named(scene.sites, site, warnings)
    if len(to) not in (2, 3):
        raise InputError("The link's end should be (lat, lon) or (lat, lon, height_m).")
    end = checked(SiteKeys, dict(zip(("lat", "lon", "height_m"), to, strict=False)), "The link's end")
    lons, lats = np.array([end.lon]), np.array([end.lat])
    device = replace(device, lons=lons, lats=lats) if device else scene.device.at(lons, lats)
    if end.height_m:  # a stated height puts the device on a post
        device = replace(device, heights_m=np.array([end.height_m]), depths_m=np.zeros(1))
    kind, device_m, depth_m = device.kinds[device.kind[0]], float(device.heights_m[0]), float(device.depths_m[0])
    links = max((evaluate_links(scene, sector, device) for sector in sectors), key=lambda each: each.margin_db[0])
    warnings.add_all(links.warnings)
    start = links.site
    length_m = float(distances_m(start, lons, lats)[0])
    if not 1 <= length_m <= LONGEST_PATH_M:
        raise InputError(
            f"{end.lat}, {end.lon} is {length_m / 1000:,.3f} km from '{start.name}', and a link runs from 1 m to "
            f"{MAX_RADIUS_KM:g} km. Check that the latitude comes first."
        )
    path = links.paths
    profile = path.profile(0)
    if np.isnan(profile.surface_m).any():
        _refuse_unknown(path, profile.along_m[np.isnan(profile.surface_m)] / length_m, length_m)

    warn_of_extrapolation(scene, [start], (device_m, device_m), (length_m / 1000, length_m / 1000), warnings)
    warn_of_ducting(scene.propagation, [(start, length_m, device_m)], warnings)
    scene.terrain.warn_of_raised("point", [f"{end.lat}, {end.lon}"], lons, lats, warnings)
    warn_of_filled_voids(scene, path.filled_cells, warnings)
    budget = kind.radio.budget(start.gateway)
    loss = links.loss
    loss_db, antenna_db, margin_db = (float(each[0]) for each in (loss.total_db, links.off_beam_db, links.margin_db))
    if depth_m and margin_db >= 0:
        burial.warn_past_evidence(length_m, warnings)
    sigma_db = float(links.sigma_db[0])
    masts_m = _mast_heights_m(links)
    if advised_m := masts_m["mast_to_close_m"]:
        warn_outside_survey(scene.plan, {"gateway_height_m": (advised_m, advised_m)}, warnings, "The advised mast")
    summary = {
        "format_version": LINK_FORMAT_VERSION,
        "site": start.name,
        "device_type": kind.type_name,
        "to": {"lat": end.lat, "lon": end.lon, "height_m": device_m, "depth_m": depth_m},
        "height_m": start.gateway.height_m,
        "distance_km": length_m / 1000,
        "bearing_deg": GEOD.inv(start.lon, start.lat, end.lon, end.lat)[0] % 360,
        "los": bool(path.nu[0] <= 0),
        "path_loss_db": loss_db,
        **_loss_parts_db(path, loss),
        "diffraction_db": float(bullington_loss_db(path.geometry.nu[0], length_m)),
        "rx_power_dbm": float(links.rx_power_dbm[0]),
        "margin_db": margin_db,
        "deciding_direction": budget.deciding_direction,
        **{way: _budget_lines(budget, way, loss_db, antenna_db) for way in ("uplink", "downlink")},
        "probability": float(links.probability[0]),
        "sigma_db": sigma_db,
        **_device_needs(kind, links, depth_m, warnings),
        "obstacle": profile.obstacle(),
        **masts_m,
        **_spot_figures(scene, device),
        "lowest_mast_tried_m": LOWEST_MAST_M,
        "highest_mast_tried_m": max(HIGHEST_MAST_M, start.gateway.height_m),
        "settings": scene.settings(),
        "attribution": scene.credits,
        **warnings.record(),
    }
    return summary, profile


def _device_needs(device: Device, links: Links, depth_m: float, warnings: WarningLog) -> dict[str, Any]:
    """The rate that the link needs, the battery life at that rate, the soil, and what is assumed of both."""
    radio, needed = device.radio, int(links.rate_needed[0])
    found: dict[str, Any] = {
        "min_sf": None,
        **burial.soil_summary(device.plan, radio.frequency_mhz, depth_m),
    }
    found["assumed"] = [*found.get("assumed", ()), *device.assumed]
    if radio.preset.is_lora:
        found["min_sf"] = needed or None
    else:
        found["ce_level"] = None if needed == nbiot.NO_LEVEL else needed
    if traffic := device.traffic:
        years = float(links.battery_years[0])
        found["battery_years"] = None if math.isnan(years) else years
        if found["battery_years"]:  # with no link there is no battery life, and nothing rests on its figures
            found["assumed"] = [*found["assumed"], *traffic.assumed]
        used = traffic.rate_used(links.rate_needed, links.snr_db)
        found["rate_used"] = traffic.rates[used[0]].name if found["battery_years"] else None
        traffic.warn_of_limits(used, warnings)
    return found


def _spot_figures(scene: Scene, device: Devices) -> dict[str, Any]:
    """What all the gateways make of the spot, as the map would, and what would cover it."""
    advice = SpotAdvice(with_cells_that_fit(scene, SilentWarningLog()), device)
    return {
        "radius_km": advice.radius_m / 1000,
        "min_gateways": advice.min_gateways,
        "heard_by": advice.heard_by(),
        "remedies": advice.remedies(),
    }


def _sites_named(sites: list[Site], name: str | None, warnings: WarningLog) -> list[Site]:
    """Several for the sectors of one mast. A site's own name goes before a mast's letter in the proposal."""
    names, masts = [site.name for site in sites], mast_numbers(sites)
    if name is None:
        if any(masts):
            raise InputError(f"Say which site the link is from: {listing(names)}.")
        return sites
    named = [sites[index] for index in sites_called(sites, name)]
    lettered = [site for site, mast in zip(sites, masts, strict=True) if mast_letter(mast) == str(name).upper()]
    if not named and not lettered:
        raise InputError(f"The plan has no site '{name}'. {suggest(str(name), names)}")
    if named and lettered and named[0] not in lettered:
        warnings.note(
            "site-name-ambiguous",
            f"This is the site named '{named[0].name}'. A proposal's gateway {name} is '{lettered[0].name}'.",
        )
    return named or lettered


def _refuse_unknown(path: Paths, shares: Floats, length_m: float) -> None:
    view, mast, col, row = path.view, path.view.mast, path.cols[0], path.rows[0]
    places = view.grid.lon_lat(mast.col + (col - mast.col) * shares, mast.row + (row - mast.row) * shares)
    tiles = view.scene.terrain.missing_tiles(*places)
    remedy = f"Add tile {listing(tiles)} to terrain.dem." if tiles else "The DEM has a void there; see max_void_m."
    raise InputError(f"The terrain is unknown {shares[0] * length_m / 1000:.2f} km along the path. {remedy}")


def _budget_lines(budget: Budget, direction: str, loss_db: float, antenna_db: float) -> dict[str, float]:
    sender, receiver = budget.ends(direction)
    margin_db = budget.max_loss_of_db(direction) - loss_db - antenna_db
    return {
        "power_dbm": sender.power_dbm,
        "tx_loss_db": sender.loss_db,
        "tx_gain_dbi": sender.gain_dbi,
        "path_loss_db": loss_db,
        "off_beam_db": antenna_db,
        "rx_gain_dbi": receiver.gain_dbi,
        "rx_loss_db": receiver.loss_db,
        "rx_power_dbm": margin_db + receiver.sensitivity_dbm + budget.fade_margin_db,
        "sensitivity_dbm": receiver.sensitivity_dbm,
        "fade_margin_db": budget.fade_margin_db,
        "margin_db": margin_db,
    }


def _loss_parts_db(path: Paths, loss: PathLoss) -> dict[str, dict[str, float]]:
    """The parts of the path loss, and those of its terrain part. Each set adds up."""
    own = path.view.scene.propagation

    def bare_db(propagation: Propagation) -> float:
        return float(path_model(propagation).on_paths(path)._replace(clutter_db=0.0, obstacles_db=0.0).total_db[0])

    level_db, hilly_db = bare_db(replace(own, terrain="none")), bare_db(own)
    unlifted_db = bare_db(replace(own, model=replace(own.model, highest_effective_m=0)))
    clutter_db, soil_db = float(np.sum(loss.clutter_db)), float(np.sum(path.clutter.soil_db))
    parts_db = {"model": level_db, "terrain": hilly_db - level_db, "clutter": clutter_db - soil_db, "soil": soil_db}
    parts_db["obstacles"] = float(np.sum(loss.obstacles_db))
    parts_db["survey"] = float(loss.total_db[0]) - sum(parts_db.values())
    terrain_db = {"obstacles": unlifted_db - level_db, "high_ground": hilly_db - unlifted_db}
    return {"path_loss_parts_db": parts_db, "terrain_parts_db": terrain_db}


def _mast_heights_m(links: Links) -> dict[str, float | None]:
    """Every tenth of a metre is tried, since a higher mast is not always better: its beam may pass overhead."""
    path, scene = links.paths, links.paths.view.scene
    now_m = max(path.view.mast.height_m, LOWEST_MAST_M)
    heights_m = np.union1d(np.arange(10 * LOWEST_MAST_M, 10 * max(HIGHEST_MAST_M, now_m) + 1) / 10, [now_m])
    # The advice should also colour the map, which shows the middle of the spot's cell.
    with_centre = evaluate_links(scene, links.site, with_cell_centres(scene, links.devices))
    tried = at_mast_heights(with_centre, heights_m)
    (own_db, cell_db), own_nu = tried.margin_db.reshape(-1, 2).T, tried.paths.nu[::2]

    def lowest_m(works: np.ndarray) -> float | None:
        """The next height up that works, or if this one does, how far down the mast could go."""
        now = int(np.searchsorted(heights_m, now_m))
        if works[now]:
            return float(heights_m[max(np.flatnonzero(~works[:now]), default=-1) + 1])
        return next((float(heights_m[i]) for i in np.flatnonzero(works) if i > now), None)

    return {
        "mast_to_clear_m": lowest_m(own_nu <= 0),
        "mast_to_clear_fresnel_m": lowest_m(own_nu <= _FRESNEL_CLEAR_NU),
        "mast_to_close_m": lowest_m((own_db >= 0) & ~(cell_db < _SWEEP_ERROR_DB)),
    }
