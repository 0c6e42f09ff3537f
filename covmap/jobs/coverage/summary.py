"""The figures and warnings of a run, as they go into summary.json."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from covmap.engine.best_server import FILLED, IN_DOUBT, NO_GROUND, UNCLASSED, BestServer
from covmap.errors import WarningLog, listing
from covmap.export.result import SUMMARY_FORMAT_VERSION
from covmap.geo.grid import Grid
from covmap.jobs.coverage.sensors import sensors_without_fields
from covmap.jobs.coverage.store import BestServerStore
from covmap.radio.antenna import Pattern
from covmap.radio.budget import BAND_COUNT, BAND_STEP_DB
from covmap.scene.caveats import warn_of_extrapolation, warn_of_filled_voids, warn_of_gaps_in_cover
from covmap.scene.devices.burial import warn_past_evidence
from covmap.scene.grids.area import reach_m, terrain_reach_m, whole_grid
from covmap.scene.grids.delivery import Delivery
from covmap.scene.mast_coverage import SiteReach
from covmap.scene.masts import mast_numbers
from covmap.scene.models.ducting import warn_of_ducting
from covmap.scene.scene import Scene
from covmap.version import __version__

_SAMPLES_OF_MISSING_GROUND = 60  # a block


@dataclass
class _Totals:
    served_km2: np.ndarray
    at_least_km2: np.ndarray = field(default_factory=lambda: np.zeros(BAND_COUNT + 1))
    """With a margin of at least each band's lowest; the last stays 0."""
    mapped_km2: float = 0.0
    unknown_km2: float = 0.0
    covered_in_doubt: bool = False
    filled_cells: int = 0
    unclassed_cells: int = 0
    missing_tiles: set[str] = field(default_factory=set)

    def add(self, scene: Scene, block: Grid, servers: BestServer) -> None:
        cell_km2 = block.true_cell_m(*block.centre) ** 2 / 1e6  # within a block it varies by 0.1% at most
        covered = servers.site_count > 0
        margins_db = servers.margin_db[covered]
        self.at_least_km2[:-1] += [
            cell_km2 * np.count_nonzero(margins_db >= i * BAND_STEP_DB) for i in range(BAND_COUNT)
        ]
        self.served_km2 += cell_km2 * np.bincount(servers.strongest[covered], minlength=len(self.served_km2))
        self.mapped_km2 += cell_km2 * np.count_nonzero(servers.known())
        self.unknown_km2 += cell_km2 * np.count_nonzero(servers.unknown())
        self.covered_in_doubt |= bool((covered & servers.has(IN_DOUBT)).any())
        self.filled_cells += int(np.count_nonzero(servers.marks & FILLED))
        self.unclassed_cells += int(np.count_nonzero(servers.marks & UNCLASSED))
        if (no_ground := servers.has(NO_GROUND)).any():
            rows, cols = np.nonzero(no_ground)
            some = np.random.default_rng(0).integers(len(rows), size=_SAMPLES_OF_MISSING_GROUND)
            self.missing_tiles.update(scene.terrain.missing_tiles(*block.lon_lat(cols[some], rows[some])))


def summarise(
    scene: Scene, radius_m: float, store: BestServerStore, reaches: list[SiteReach], warnings: WarningLog
) -> dict[str, Any]:
    totals = _Totals(np.zeros(len(scene.sites) + 1))
    for block, servers in Delivery(scene, whole_grid(scene, radius_m), store).blocks():
        totals.add(scene, block, servers)
    _warn(scene, radius_m, totals, reaches, warnings)

    settings = scene.settings()
    settings["area"] |= {"radius_km": radius_m / 1000, "crs": scene.plan.area.crs or scene.lattice.crs.to_string()}
    if scene.frame and scene.plan.area.like:
        settings["area"]["crs"] = scene.frame.grid.crs.to_string()
    settings["output"].pop("basemap_url", None)  # it may hold a key, and only the page needs it
    sites: list[dict[str, Any]] = []
    for number, (site, reach, mast) in enumerate(zip(scene.sites, reaches, mast_numbers(scene.sites), strict=True), 1):
        budget = scene.radio.budget(site.gateway)
        purchase = {"status": "new" if site.is_new else site.status, "cost": site.cost, "mains": site.mains}
        sites.append(
            {
                "number": number,
                "name": site.name,
                "lat": site.lat,
                "lon": site.lon,
                **site.gateway.keys(),
                **_pattern_digest(site.gateway.antenna.pattern),
                "ground_m": round(reach.ground_m, 1),
                "max_loss_db": round(budget.max_loss_db, 3),
                "deciding_direction": budget.deciding_direction,
                **{f"{way}_max_loss_db": round(budget.max_loss_of_db(way), 3) for way in ("uplink", "downlink")},
                "eirp_dbm": round(site.gateway.eirp_dbm, 3),
                "edge_dbm": round(budget.edge_dbm, 3),
                "covered_km2": _km2(reach.covered_km2),
                "served_km2": _km2(totals.served_km2[number]),
                "farthest_km": round(reach.farthest_m / 1000, 3),
                "mast": mast + 1,
                **{key: value for key, value in purchase.items() if value is not None},
            }
        )
    directions = {site["deciding_direction"] for site in sites}
    return {
        "format_version": SUMMARY_FORMAT_VERSION,
        "covmap_version": __version__,
        "covered_km2": _km2(totals.at_least_km2[0]),
        "mapped_km2": _km2(totals.mapped_km2),
        "unknown_km2": _km2(totals.unknown_km2),
        "deciding_direction": directions.pop() if len(directions) == 1 else "mixed",
        "bands": [
            {"band": i + 1, "min_margin_db": i * BAND_STEP_DB, "area_km2": _km2(abs(area))}
            for i, area in enumerate(np.diff(totals.at_least_km2))
        ],
        "sites": sites,
        "terrain": {"surface": scene.terrain.is_surface, "surface_from": scene.terrain.surface_from},
        "settings": settings,
        "attribution": scene.credits,
        # With fields, their report speaks for the sensors.
        **({} if scene.fields else sensors_without_fields(scene, store, warnings)),
    }


def _pattern_digest(pattern: Pattern | None) -> dict[str, str]:
    """So that `compare` can tell a pattern file that was edited."""
    if not pattern:
        return {}
    return {"pattern_sha256": hashlib.sha256(repr((pattern.horizontal, pattern.vertical)).encode()).hexdigest()}


def _km2(area: float) -> float:
    return round(float(area), 4)


def _warn(scene: Scene, radius_m: float, totals: _Totals, reaches: list[SiteReach], warnings: WarningLog) -> None:
    device_m = scene.radio.device.height_m
    farthest_km = max(reach.farthest_m for reach in reaches) / 1000
    # Every map has cells right beside a mast; only a map with no others deserves a word on them.
    warn_of_extrapolation(scene, scene.sites, (device_m, device_m), (radius_m / 1000, farthest_km), warnings)
    reached = ((site, reach.farthest_m, device_m) for site, reach in zip(scene.sites, reaches, strict=True))
    warn_of_ducting(scene.propagation, reached, warnings)
    if scene.device.depth_m and not scene.fields:
        warn_past_evidence(farthest_km * 1000, warnings, says_how_far=True)
    warn_of_filled_voids(scene, totals.filled_cells, warnings)
    warn_of_gaps_in_cover(scene, totals.unclassed_cells, "cells", warnings)

    if totals.unknown_km2 or totals.covered_in_doubt:
        tiles = listing(sorted(totals.missing_tiles), most=12)
        remedy = f"Add tile {tiles} to terrain.dem." if tiles else "The DEM has voids too large to fill."
        rest = " Where another site covers such ground, the map shows that site alone." * totals.covered_in_doubt
        warnings.warn(
            "unknown-terrain",
            f"Terrain is unknown in part of the area: {totals.unknown_km2:,.2f} km² on or behind it is nodata."
            f"{rest} {remedy}",
        )

    # A rim in shadow does not prove that nothing is covered beyond it, so ask the plain model too.
    plain = scene.propagation.terrain != "los" and not scene.landcover
    kinds = {site.gateway: site for site in scene.sites}
    reaches_past = {gateway: plain and reach_m(scene, site, lifted=False) > radius_m for gateway, site in kinds.items()}
    cut = [
        site.name
        for site, reach in zip(scene.sites, reaches, strict=True)
        if reach.farthest_m > radius_m - 1.5 * scene.lattice.cell_x
        or (reaches_past[site.gateway] and not (scene.frame and scene.frame.lies_within(site.lon, site.lat, radius_m)))
    ]
    if cut and radius_m < terrain_reach_m(scene):
        say = warnings.note if scene.fields else warnings.warn  # the fields' report warns if they lose by it
        say(
            "cut-by-radius",
            f"The radius of {radius_m / 1000:g} km cuts coverage short at {listing(cut)}. "
            "Raise area.radius_km to see the rest.",
        )
    if not totals.at_least_km2[0]:
        warnings.warn("nothing-covered", "No cell is covered. Check the link budget and the heights.")
