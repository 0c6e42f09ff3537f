"""Predictions at given points, from the exact profile of each path."""

import os
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog, listing
from covmap.limits import MAX_RADIUS_KM
from covmap.plan.loading import PlanSource, load_plan
from covmap.progress import Progress, silent
from covmap.radio.networks import nbiot
from covmap.scene.caveats import warn_of_extrapolation, warn_of_filled_voids, warn_of_gaps_in_cover
from covmap.scene.devices.burial import (
    soil_summary,
    warn_of_unused_soil,
    warn_past_evidence,
)
from covmap.scene.devices.devices import Devices
from covmap.scene.devices.rows import devices_in
from covmap.scene.links import evaluate_links
from covmap.scene.models.ducting import warn_of_ducting
from covmap.scene.paths import LONGEST_PATH_M
from covmap.scene.radio_setup import warn_of_unused_walls
from covmap.scene.scene import Scene
from covmap.tables.devices.columns import FIGURE_KEYS, devices_and_sites, walls_and_floors, warn_of_soil_columns
from covmap.tables.mapping import lines_found, table_for, warn_of_absent_columns
from covmap.tables.table import Table
from covmap.tables.unused_columns import warn_of_plan_keys


def predict(
    plan: PlanSource, points: str | os.PathLike[str] | pd.DataFrame, *, progress: Progress = silent
) -> gpd.GeoDataFrame:
    """Predict the link from each site to each point, from its exact profile.

    Args:
        plan: A plan file, a mapping of the same shape, or a `Plan`.
        points: A table file or a (Geo)DataFrame, with `lat` and `lon` in degrees or a geometry. A `site` column picks
            the site and `device_type` the device. A column such as `height_m` or `power_dbm` gives a row's own figure.
        progress: Called with a stage's name, the steps done and the steps in all.

    Returns:
        A row per point, type and site, in the order of `points`. The point's columns come first, then site,
        distance_km, path_loss_db, rx_power_dbm, margin_db, los and spreading_factor_needed; for NB-IoT rsrp_dbm and
        ce_level; with buried points soil_loss_db; with [traffic] battery_years; and last the probability that a packet
        arrives. Results are missing where the terrain is unknown.

    Examples:
        >>> import covmap, pandas as pd
        >>> plan = {"sites": [{"name": "Barn", "lat": 49.0, "lon": 16.0, "height_m": 30}], "terrain": {"dem": "flat"}}
        >>> covmap.predict(plan, pd.DataFrame({"lat": [49.01, 49.05], "lon": 16.0})).margin_db.round().tolist()
        [27.0, 2.0]
    """
    warnings = WarningLog()
    scene = Scene.of(load_plan(plan), warnings, progress)
    table = table_for("points", points, scene.plan.tables, warnings)
    warn_of_absent_columns(scene.plan, warnings, "points", lines_found(table))
    if not len(table):
        raise InputError(f"{table.source} lists no points.")
    warn_of_plan_keys(table, read=("height_m", "depth_m", "walls", "floors", "spreading_factor", *FIGURE_KEYS))
    lons, lats = table.lon_lat()
    # Names only serve a warning here, so of two rival columns either will do.
    given = next((table.columns[match.heading] for match in table.matches("name")), [""] * len(table))
    names = [name.strip() or f"{table.row_word} {n}" for name, n in zip(given, table.row_numbers, strict=True)]
    scene.terrain.warn_of_raised("point", names, lons, lats, warnings)
    row_of, devices = devices_in(table, lons, lats, scene.plan)
    devices.warn_of_power(scene.radio, warnings)
    walls = walls_and_floors(table, scene.plan.model) if scene.propagation.model.is_indoor else {}
    warn_of_unused_walls(replace(scene.propagation, options=walls), warnings)
    devices = replace(devices, partitions={key: counts[row_of] for key, counts in walls.items()})
    device_of, site_of = devices_and_sites(table, row_of, scene.plan.tables, scene.sites)
    heights_m, depths_m, point_of = devices.heights_m, devices.depths_m, row_of[device_of]

    distance_m, loss_db, rx_dbm, margin_db, probability, snr_db, in_sight = np.empty((7, len(point_of)))
    needed = np.zeros(len(point_of), np.uint8)
    used, filled_cells = np.unique(site_of), 0
    unclassed: set[int] = set()
    reached = []
    for done, index in enumerate(used):
        progress("Walking profiles", done, len(used))
        site, rows = scene.sites[index], site_of == index
        at = device_of[rows]
        links = evaluate_links(scene, site, devices.where(at))
        warnings.add_all(links.warnings)
        paths, geometry = links.paths, links.paths.geometry
        loss_db[rows], needed[rows], snr_db[rows] = links.loss.total_db, links.rate_needed, links.snr_db
        rx_dbm[rows], margin_db[rows], probability[rows] = links.rx_power_dbm, links.margin_db, links.probability
        distance_m[rows], in_sight[rows] = geometry.distance_m, np.where(np.isnan(paths.nu), np.nan, paths.nu <= 0)
        answered = ~np.isnan(links.total_loss_db)
        reached.append((site, geometry.distance_m[answered], heights_m[at][answered]))
        filled_cells = max(filled_cells, paths.filled_cells)
        if paths.clutter.cover is not None:
            unclassed.update(at[paths.clutter.cover == 0])
    progress("Walking profiles", len(used), len(used))

    spans = (heights_m.min(), heights_m.max()), (distance_m.min() / 1000, distance_m.max() / 1000)
    warn_of_extrapolation(scene, [scene.sites[index] for index in used], *spans, warnings)
    warn_of_ducting(scene.propagation, reached, warnings)
    warn_of_filled_voids(scene, filled_cells, warnings)
    warn_of_gaps_in_cover(scene, len(unclassed), "points", warnings)
    devices = devices.where(device_of)
    _warn_of_blanks(scene, table, devices, point_of, np.isnan(loss_db), distance_m > LONGEST_PATH_M)

    results: dict[str, Any] = {
        "site": np.array([site.name for site in scene.sites], object)[site_of],
        "distance_km": distance_m / 1000,
        "path_loss_db": loss_db,
        "rx_power_dbm": rx_dbm,
        "margin_db": margin_db,
        "los": pd.array(in_sight, dtype="Int8"),
        "spreading_factor_needed": _whole(needed * scene.radio.preset.is_lora, none=0),
    }
    radio = scene.radio
    if not radio.preset.is_lora:
        carriers_dbm = [site.gateway.power_dbm for site in scene.sites]
        results["rsrp_dbm"] = nbiot.rsrp_dbm(
            np.take(carriers_dbm, site_of), devices.each(lambda each: each.radio.device.power_dbm) - rx_dbm
        )
        results["ce_level"] = _whole(needed, none=nbiot.NO_LEVEL)
    assumed = soil_summary(scene.plan, radio.frequency_mhz, depths_m).get("assumed", [])
    assumed += [line for each in devices.kinds for line in each.assumed]
    warn_of_unused_soil(scene.plan, bool(depths_m.any()), warnings)
    if depths_m.any():
        warn_of_soil_columns(table.source, table.columns, warnings)
        results["soil_loss_db"] = devices.enclosure.soil_db
        warn_past_evidence(distance_m[(devices.depths_m > 0) & (margin_db >= 0)].max(initial=0), warnings)
    if traffics := [each.traffic for each in devices.kinds if each.traffic]:
        results["battery_years"] = devices.battery_years(needed, snr_db)
        fastest = np.full(len(row_of), len(traffics[0].rates), np.uint8)  # a device suits its best site
        np.minimum.at(fastest, device_of, traffics[0].rate_used(needed, snr_db))
        for place, traffic in enumerate(traffics):
            traffic.warn_of_limits(fastest[device_of[devices.kind == place]], warnings)
            assumed += traffic.assumed
    results["probability"] = probability
    if assumed:
        warnings.note("assumptions", " ".join(dict.fromkeys(assumed)))
    given = points if isinstance(points, pd.DataFrame) and len(points) == len(table) else pd.DataFrame(table.columns)
    if isinstance(given, gpd.GeoDataFrame):
        given = pd.DataFrame(given.drop(columns=given.geometry.name))
    frame = given.iloc[point_of].reset_index(drop=True)
    if scene.plan.device_types:
        frame[table.find("device_type") or "device_type"] = devices.type_names
    # A survey log has its own path_loss_db: keep it beside the prediction.
    for name in (*list(results)[1:], "geometry"):
        kept = name
        while kept in frame.columns:
            kept += "_input"
        frame = frame.rename(columns={name: kept})
    places = gpd.points_from_xy(devices.lons, devices.lats)
    return gpd.GeoDataFrame(frame.assign(**results), geometry=places, crs="EPSG:4326")


def _whole(values: NDArray[np.uint8], none: int) -> Any:
    return pd.array(np.where(values == none, np.nan, values), dtype="Int8")


def _warn_of_blanks(
    scene: Scene,
    table: Table,
    devices: Devices,
    point_of: NDArray[np.int64],
    blank: NDArray[np.bool_],
    too_far: NDArray[np.bool_],
) -> None:
    if too_far.any():
        table.warnings.warn(
            "paths-too-long",
            f"{too_far.sum():,} paths are longer than {MAX_RADIUS_KM:g} km and were left empty, first at "
            f"{table.where(point_of[too_far][0])}. Are latitude and longitude swapped there?",
        )
    unknown = point_of[blank & ~too_far]
    if len(unknown):
        some = np.flatnonzero(blank & ~too_far)[:: max(1, len(unknown) // 2000)]
        tiles = scene.terrain.missing_tiles(devices.lons[some], devices.lats[some])
        remedy = f" Add tile {listing(tiles, most=12)} to terrain.dem." if tiles else ""
        table.warnings.warn(
            "unknown-terrain",
            f"{len(unknown):,} paths cross unknown terrain and were left empty, first at "
            f"{table.where(unknown[0])}.{remedy}",
        )
