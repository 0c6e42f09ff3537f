"""The land round a survey as the calibrated plan sees it, and where another drive would teach most."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from covmap.errors import InputError, SilentWarningLog
from covmap.geo.grid import distances_from_m
from covmap.jobs.calibration.survey import Survey
from covmap.plan.schema import Plan
from covmap.scene.correction import REACH_LENGTHS
from covmap.scene.grids.work_grid import own_zone
from covmap.scene.links import evaluate_links
from covmap.scene.models.calibrated import correction_db, correction_of
from covmap.scene.paths import distances_m
from covmap.scene.scene import Scene

_POINTS_A_SIDE, _MARGIN_SHARE = 72, 0.12
_MOST_SITES_A_POINT = 4
_MOST_STOPS, _LEAST_DOUBT = 6, 0.01


def outlook_of(survey: Survey, plan: Plan) -> dict[str, Any] | None:
    """Arrays of lon, lat, correction_db, sigma_db and doubt on a coarse grid, and the best `stops`.

    Doubt is the chance that the map is wrong about whether a packet gets through, times the share of the variance
    that a measurement there could still remove.
    """
    if survey.scene is None or survey.scene.propagation.model.is_indoor:
        return None
    try:
        return _outlook(survey, Scene.of(plan, SilentWarningLog()))
    except InputError:  # the margin needs ground that cannot be had, which must not cost the calibration
        return None


def _outlook(survey: Survey, scene: Scene) -> dict[str, Any]:
    sites, places = survey.used_sites, survey.places
    fine = own_zone(scene.lattice, sites[0].lon, sites[0].lat)
    cells = max(fine.around(*fine.position(*places)).shape)
    cell_m = fine.cell_x * cells * (1 + 2 * _MARGIN_SHARE) / _POINTS_A_SIDE
    coarse = replace(fine, cell_x=cell_m, cell_y=cell_m)
    grid = coarse.around(*coarse.position(*places), reach=_MARGIN_SHARE * _POINTS_A_SIDE)
    lons, lats = (each.ravel() for each in grid.lon_lat(*np.meshgrid(np.arange(grid.width), np.arange(grid.height))))

    nearest = np.argsort([distances_m(site, lons, lats) for site in sites], 0)[:_MOST_SITES_A_POINT]
    spare_db, added_db, sigma_db = np.full((3, len(lons)), np.nan)
    for number, site in enumerate(sites):
        at = np.flatnonzero((nearest == number).any(0))
        if not len(at):
            continue
        links = evaluate_links(scene, site, scene.device.at(lons[at], lats[at]))
        own_db = links.margin_db + scene.radio.fade_margin_db
        wins = own_db > np.nan_to_num(spare_db[at], nan=-np.inf)
        at = at[wins]
        spare_db[at], added_db[at] = own_db[wins], correction_db(scene, links.paths)[wins]
        sigma_db[at] = links.sigma_db[wins]

    correction = correction_of(scene)
    covariance = correction.covariance if correction else None
    doubt = ndtr(-np.abs(spare_db) / sigma_db)
    if covariance:
        doubt *= np.clip(1 - (covariance.noise_db / sigma_db) ** 2, 0, 1)
    apart_m = max(cell_m * _POINTS_A_SIDE / 6, covariance.length_m * REACH_LENGTHS / 3 if covariance else 0)
    stops: list[dict[str, float]] = []
    left = np.nan_to_num(doubt)
    while len(stops) < _MOST_STOPS and left.max() > _LEAST_DOUBT:
        best = int(left.argmax())
        chance = float(ndtr(spare_db[best] / sigma_db[best]))
        stops.append({"lat": lats[best], "lon": lons[best], "chance": chance, "sigma_db": sigma_db[best]})
        left[distances_from_m(lons[best], lats[best], lons, lats) < apart_m] = 0
    columns = {"lon": lons, "lat": lats, "correction_db": added_db, "sigma_db": sigma_db, "doubt": doubt}
    return {**{name: values.reshape(grid.shape) for name, values in columns.items()}, "stops": stops}
