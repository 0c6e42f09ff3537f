"""Why one spot is covered or dark: `link` from its best gateway, with a profile that the page can draw."""

from typing import Any

import numpy as np

from covmap.errors import InputError, SilentWarningLog
from covmap.export.wording.link_words import loss_lines, mast_words, obstacle_words, verdict
from covmap.geo.grid import GEOD
from covmap.jobs.link import examine_link
from covmap.planner.live.outcome import Outcome

_MOST_POINTS = 500
_FARTHEST_M = 60_000


def spot_report(outcome: Outcome, lat: float, lon: float, site_name: str | None) -> dict[str, Any]:
    if not outcome.map or not outcome.scene:
        raise InputError("Add a gateway first. Then click any spot to see its path and budget.")
    sites = outcome.scene.sites
    nearest = min(sites, key=lambda site: GEOD.inv(site.lon, site.lat, lon, lat)[2])
    strongest, away_m = 0, GEOD.inv(nearest.lon, nearest.lat, lon, lat)[2]
    if away_m > max(2 * outcome.radius_m, _FARTHEST_M):  # or a stray click would download the terrain on the way
        raise InputError(f"That spot is {away_m / 1000:,.0f} km from the nearest gateway. Choose a nearer one.")
    if away_m <= outcome.radius_m:
        col, row = outcome.scene.lattice.position(lon, lat)
        strongest = int(outcome.map.store.at(np.array([round(row)]), np.array([round(col)])).strongest[0])
    name = site_name or (sites[strongest - 1] if strongest else nearest).name
    summary, profile = examine_link(outcome.scene, name, (lat, lon), SilentWarningLog())
    along_m = profile.along_m
    # The highest of each group of points, so that thinning hides no obstacle.
    groups = np.array_split(np.arange(1, len(along_m) - 1), max(1, min(_MOST_POINTS, len(along_m) - 2)))
    picked = [0, *(each[profile.surface_m[each].argmax()] for each in groups if len(each)), len(along_m) - 1]
    along_m, bulge_m = along_m[picked], profile.bulge_m(along_m[picked])
    lines = {
        "alongKm": along_m / 1000,
        "groundM": profile.ground_m[picked] + bulge_m,
        "topsM": profile.surface_m[picked] + bulge_m,
        "rayM": profile.ray_m(along_m),
        "fresnelM": profile.fresnel_radius_m(along_m),
    }
    is_beyond = summary["distance_km"] * 1000 > outcome.radius_m
    beyond = [f"The spot lies beyond the map's radius of {outcome.radius_m / 1000:g} km, so the map leaves it blank."]
    return {
        "link": {key: value for key, value in summary.items() if key != "settings"},
        "verdict": verdict(summary),
        "reasons": [obstacle_words(summary), *beyond * is_beyond],
        "losses": loss_lines(summary),
        "masts": mast_words(summary)[: 1 if summary["margin_db"] >= 0 else None],
        "profile": {key: np.round(values, 3).tolist() for key, values in lines.items()},
    }
