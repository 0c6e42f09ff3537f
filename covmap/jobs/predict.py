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
from covmap.plan.schema import Plan
from covmap.progress import Progress, silent
from covmap.radio.networks import nbiot
from covmap.radio.numbers import Floats
from covmap.scene.caveats import warn_of_extrapolation, warn_of_filled_voids, warn_of_gaps_in_cover
from covmap.scene.devices.burial import (
    heights_at_m,
    plan_depth_m,
    soil_summary,
    warn_of_unused_soil,
    warn_past_evidence,
)
from covmap.scene.links import evaluate_links
from covmap.scene.models.ducting import warn_of_ducting
from covmap.scene.paths import LONGEST_PATH_M
from covmap.scene.radio_setup import warn_of_unused_walls
from covmap.scene.scene import Scene
from covmap.tables.devices.depths import depths_in, warn_of_soil_columns
from covmap.tables.devices.points import device_heights_m, points_and_sites, walls_and_floors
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
            the site, and `height_m` or `depth_m` places the device's antenna.
        progress: Called with a stage's name, the steps done and the steps in all.

    Returns:
        A row per point and site, in the order of `points`. The point's columns come first, then site, distance_km,
        path_loss_db, rx_power_dbm, margin_db, los and spreading_factor_needed; for NB-IoT rsrp_dbm and ce_level; with
        buried points soil_loss_db; with [traffic] battery_years; and last the probability that a packet arrives.
        Results are missing where the terrain is unknown.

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
    lons, lats = table.lon_lat()
    warn_of_plan_keys(table, read=("height_m", "depth_m", "walls", "floors"))
    heights_m, depths_m = _antennas_m(table, scene.plan)
    messages = scene.device.traffic
    walls = walls_and_floors(table, scene.plan.model) if scene.propagation.model.is_indoor else {}
    warn_of_unused_walls(replace(scene.propagation, options=walls), warnings)
    point_of, site_of = points_and_sites(table, scene.plan.tables, scene.sites)
    devices = replace(scene.device.at(lons, lats, depths_m), heights_m=heights_m, partitions=walls)

    distance_m, loss_db, rx_dbm, margin_db, probability, in_sight = np.empty((6, len(point_of)))
    needed = np.zeros(len(point_of), np.uint8)
    used, filled_cells = np.unique(site_of), 0
    unclassed: set[int] = set()
    reached = []
    for done, index in enumerate(used):
        progress("Walking profiles", done, len(used))
        site, rows = scene.sites[index], site_of == index
        at = point_of[rows]
        links = evaluate_links(scene, site, devices.where(at))
        warnings.add_all(links.warnings)
        paths, geometry = links.paths, links.paths.geometry
        loss_db[rows], needed[rows] = links.loss.total_db, links.rate_needed
        rx_dbm[rows], margin_db[rows], probability[rows] = links.rx_power_dbm, links.margin_db, links.probability
        distance_m[rows], in_sight[rows] = (
            geometry.distance_m,
            np.where(np.isnan(geometry.nu), np.nan, geometry.in_sight),
        )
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
    _warn_of_blanks(scene, table, lons, lats, point_of, np.isnan(loss_db), distance_m > LONGEST_PATH_M)

    results = {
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
        results["rsrp_dbm"] = nbiot.rsrp_dbm(np.take(carriers_dbm, site_of), radio.device.power_dbm - rx_dbm)
        results["ce_level"] = _whole(needed, none=nbiot.NO_LEVEL)
    assumed = soil_summary(scene.plan, radio.frequency_mhz, depths_m).get("assumed", [])
    warn_of_unused_soil(scene.plan, bool(depths_m.any()), warnings)
    if depths_m.any():
        warn_of_soil_columns(table.source, table.columns, warnings)
        results["soil_loss_db"] = np.take(devices.enclosure.soil_db, point_of)
        warn_past_evidence(distance_m[(depths_m[point_of] > 0) & (margin_db >= 0)].max(initial=0), warnings)
    if messages:
        results["battery_years"] = messages.battery_years(needed)
        fastest = np.full(len(table), len(messages.rates))  # a device suits its best site, not each of them
        np.minimum.at(fastest, point_of, messages.rate_used(needed))
        messages.warn_of_limits(fastest, warnings)
        assumed += messages.assumed
    results["probability"] = probability
    if assumed:
        warnings.note("assumptions", " ".join(assumed))
    given = points if isinstance(points, pd.DataFrame) and len(points) == len(table) else pd.DataFrame(table.columns)
    if isinstance(given, gpd.GeoDataFrame):
        given = pd.DataFrame(given.drop(columns=given.geometry.name))
    frame = given.iloc[point_of].reset_index(drop=True)
    # A survey log has its own path_loss_db: keep it beside the prediction.
    for name in (*list(results)[1:], "geometry"):
        kept = name
        while kept in frame.columns:
            kept += "_input"
        frame = frame.rename(columns={name: kept})
    places = gpd.points_from_xy(lons[point_of], lats[point_of])
    return gpd.GeoDataFrame(frame.assign(**results), geometry=places, crs="EPSG:4326")


def _whole(values: NDArray[np.uint8], none: int) -> Any:
    return pd.array(np.where(values == none, np.nan, values), dtype="Int8")


def _antennas_m(table: Table, plan: Plan) -> tuple[Floats, Floats]:
    """Each point's height and depth. A row's own depth decides, then its own height, then the plan."""
    depths_m, given_m = depths_in(table), table.numbers("height_m")
    on_posts = np.isnan(depths_m) & (given_m > 0)
    if plan.device.depth_m and on_posts.any():
        table.warnings.warn(
            "points-above-ground",
            f"{table.source}: points with a height of their own are taken as above ground, although the plan's device "
            f"is buried, first at {table.where(int(on_posts.argmax()))}. Give them a depth_m to bury them.",
        )
    depths_m = np.where(on_posts, 0.0, np.nan_to_num(depths_m, nan=plan_depth_m(plan)))
    heights_m = heights_at_m(plan, depths_m)
    if len(above := np.flatnonzero(depths_m == 0)):
        heights_m[above] = device_heights_m(table.subset(above), float(heights_at_m(plan, 0)))
    return heights_m, depths_m


def _warn_of_blanks(
    scene: Scene,
    table: Table,
    lons: Floats,
    lats: Floats,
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
        some = unknown[:: max(1, len(unknown) // 2000)]
        tiles = scene.terrain.missing_tiles(lons[some], lats[some])
        remedy = f" Add tile {listing(tiles, most=12)} to terrain.dem." if tiles else ""
        table.warnings.warn(
            "unknown-terrain",
            f"{len(unknown):,} paths cross unknown terrain and were left empty, first at "
            f"{table.where(unknown[0])}.{remedy}",
        )
