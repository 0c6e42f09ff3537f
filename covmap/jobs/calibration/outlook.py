"""What the calibrated plan says of the sensors and of the land round the survey, and where to measure next."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from covmap.errors import InputError, SilentWarningLog
from covmap.geo.crs import in_space_m
from covmap.jobs.calibration.survey import Survey
from covmap.jobs.survey_stops import best_stops, chance_of_turning
from covmap.plan.schema import Plan
from covmap.radio.numbers import Floats
from covmap.scene.devices.devices import Devices
from covmap.scene.devices.rows import devices_in
from covmap.scene.grids.work_grid import own_zone
from covmap.scene.links import evaluate_links
from covmap.scene.models.calibrated import correction_db, correction_of
from covmap.scene.paths import distances_m
from covmap.scene.scene import Scene
from covmap.tables.logs.devices import listed_names

_POINTS_A_SIDE, _MARGIN_SHARE = 72, 0.12
_MOST_SITES_A_POINT = 4
_MOST_SENSORS = 5000


class BestLinks(NamedTuple):
    """Of each device's best site. NaN where none has an answer."""

    site: Floats
    margin_db: Floats
    probability: Floats
    sigma_db: Floats
    loss_db: Floats
    correction_db: Floats

    @classmethod
    def of(cls, scene: Scene, devices: Devices) -> "BestLinks":
        best = np.full((len(cls._fields), len(devices)), np.nan)
        nearest = np.argsort([distances_m(site, devices.lons, devices.lats) for site in scene.sites], 0)
        for number in np.unique(nearest[:_MOST_SITES_A_POINT]).tolist():
            at = np.flatnonzero((nearest[:_MOST_SITES_A_POINT] == number).any(0))
            links = evaluate_links(scene, scene.sites[number], devices.where(at))
            losses_db = links.total_loss_db, correction_db(scene, links.paths)
            own = number + 0 * at, links.margin_db, links.probability, links.sigma_db, *losses_db
            wins = links.margin_db > np.nan_to_num(best[1, at], nan=-np.inf)
            best[:, at[wins]] = np.array(own)[:, wins]
        return cls(*best)


def outlook_of(survey: Survey, given: Plan, plan: Plan) -> dict[str, Any] | None:
    """The `sensors`, the best `stops`, and arrays of lon, lat, correction_db and doubt on a coarse grid.

    Doubt is the chance that the map is wrong about whether a place is covered, times the share of the variance that a
    measurement there could still remove.
    """
    if survey.scene is None or survey.scene.propagation.model.is_indoor:
        return None
    try:
        scene = Scene.of(plan, SilentWarningLog())
        return {**_outlook(survey, scene), "sensors": _sensors(survey, given, scene)}
    except InputError:  # it needs ground that cannot be had, which must not cost the calibration
        return None


def _sensors(survey: Survey, given: Plan, scene: Scene) -> list[dict[str, Any]]:
    """The sensors of log.devices, or else the plan's fields at their middles, the weakest first."""
    fixed, log = survey.fixed, survey.log
    if log.fixed_devices and (table := log.devices_table):
        rows, devices = devices_in(table, *table.lon_lat(lenient=True), scene.plan)
        listed, first = np.unique(rows, return_index=True)
        is_placed = np.isfinite(devices.lats[first])
        listed, devices = listed[is_placed], devices.where(first[is_placed])
        every = listed_names(table)
        known = dict(zip(log.device_row.tolist(), log.sensor, strict=True))
        names = [known.get(row) or next(iter(every[row]), "") for row in listed.tolist()]
    elif scene.fields and len(scene.fields.names) <= _MOST_SENSORS:
        devices = scene.fields.devices
        typed = zip(scene.fields.names, (devices.kinds[kind].type_name for kind in devices.kind), strict=True)
        names = [f"{name} ({kind})" if kind else name for name, kind in typed]
    else:
        return []
    before, after = (BestLinks.of(each, devices) for each in (Scene.of(given, SilentWarningLog()), scene))
    links = {link: row for row, link in enumerate(zip(log.device_row[fixed.log_row], fixed.site, strict=True))}
    heard = set(log.device_row[log.received > 0].tolist())
    delivered, sensors = np.where(fixed.is_counted, fixed.delivered, np.nan), []
    for i in sorted(np.flatnonzero(np.isfinite(after.site)), key=after.margin_db.__getitem__):
        site = int(after.site[i])
        row = {"name": names[i], "site": scene.sites[site].name, "is_field": not links}
        row |= {"before_db": before.margin_db[i], "margin_db": after.margin_db[i], "probability": after.probability[i]}
        row["is_unheard"] = bool(links) and listed[i] not in heard
        if links and (own := links.get((listed[i], site))) is not None:
            row |= {
                "measured_db": after.margin_db[i] + after.loss_db[i] - fixed.loss_db[own],
                "delivered": delivered[own],
            }
        sensors.append(row)
    return sensors


def _outlook(survey: Survey, scene: Scene) -> dict[str, Any]:
    sites, places = survey.used_sites, survey.places
    fine = own_zone(scene.lattice, sites[0].lon, sites[0].lat)
    cells = max(fine.around(*fine.position(*places)).shape)
    cell_m = fine.cell_x * cells * (1 + 2 * _MARGIN_SHARE) / _POINTS_A_SIDE
    coarse = replace(fine, cell_x=cell_m, cell_y=cell_m)
    grid = coarse.around(*coarse.position(*places), reach=_MARGIN_SHARE * _POINTS_A_SIDE)
    lons, lats = (each.ravel() for each in grid.lon_lat(*np.meshgrid(np.arange(grid.width), np.arange(grid.height))))

    best, correction = BestLinks.of(scene, scene.device.at(lons, lats)), correction_of(scene)
    nugget_db = correction.covariance.noise_db if correction and correction.covariance else 0.0
    removable = np.nan_to_num(np.clip(1 - (nugget_db / best.sigma_db) ** 2, 0, 1))
    rows = best_stops(in_space_m(lons, lats), best.margin_db, removable**2, best.sigma_db, is_calibrated=True)
    stops = [
        {"lat": lats[i], "lon": lons[i], "margin_db": best.margin_db[i], "chance": best.probability[i]} for i in rows
    ]
    doubt = chance_of_turning(best.margin_db, best.sigma_db) * removable
    columns = {"lon": lons, "lat": lats, "correction_db": best.correction_db, "doubt": doubt}
    return {**{name: values.reshape(grid.shape) for name, values in columns.items()}, "stops": stops}
