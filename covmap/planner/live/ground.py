"""The terrain that the page can show, and where to look first."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from covmap.errors import InputError, SilentWarningLog
from covmap.geo.grid import Grid, nearest_turn
from covmap.plan.schema import Plan
from covmap.plan.sections.land import DownloadKeys, TerrainKeys
from covmap.planner.live.outcome import Outcome
from covmap.progress import silent
from covmap.scene.grids.work_grid import centre_of, utm_zone
from covmap.terrain.dem import Terrain

_AROUND_FIELDS_M = 3000
_WIDEST_DEG = 10


def shown_ground(outcome: Outcome) -> tuple[Terrain, Grid, Grid | None] | None:
    """The terrain, a window near the plan, and the limit to keep to: the DEM's, or what is downloaded anyway."""
    scene = outcome.scene
    if scene is None:
        if (found := _own_terrain(outcome)) is None:
            return None
        lattice = Grid(utm_zone(*centre_of(*found[1:])), 0, 0, 10, 10)
        return found[0], lattice.around(*lattice.position(*centre_of(*found[1:]))), _extent(lattice, *found[1:])
    home, lattice = outcome.grid, scene.lattice
    if home is None:
        assert scene.home
        home = lattice.around(*lattice.position(*scene.home.corners.T), _AROUND_FIELDS_M / lattice.cell_x)
    outline = scene.terrain.outline()
    return scene.terrain, home, _extent(lattice, *outline) if outline else home


def _extent(lattice: Grid, lons: Any, lats: Any) -> Grid | None:
    """None for a DEM so wide that its corners say nothing of its edges."""
    if max(np.ptp(nearest_turn(lons, lons[0])), np.ptp(lats)) > _WIDEST_DEG:
        return None
    return lattice.around(*lattice.position(lons, lats), 2)


def framing(outcome: Outcome) -> dict[str, Any]:
    """Boxes of [[south, west], [north, east]] to look at, and a word that changes when the hillshade may."""
    scene, ground = outcome.scene, shown_ground(outcome)
    own = None if scene else _own_terrain(outcome)
    corners: Any = scene.home.corners.T if scene and scene.home else outcome.fields and outcome.fields.corners
    home_lon = round(ground[1].centre[0]) if ground else None

    def box(lons: Any, lats: Any) -> list[list[float]]:
        lons = nearest_turn(lons, lons[0] if home_lon is None else home_lon)
        return [[float(lats.min()), float(lons.min())], [float(lats.max()), float(lons.max())]]

    return {
        "homeLon": home_lon,
        "fieldBounds": None if corners is None else box(*corners),
        "terrainBounds": own and box(*own[1:]),
        "groundId": str(hash((repr(outcome.plan.terrain), ground and (ground[1].crs, ground[1].cell_x, ground[2])))),
    }


def own_terrain(plan: Plan) -> tuple[Terrain, np.ndarray, np.ndarray] | None:
    """That of the plan's files, and the longitudes and latitudes of their corners."""
    files = [path for path in plan.terrain.dem or () if path not in ("auto", "flat")]
    return (
        _opened(plan.terrain.model_copy(update={"dem": files}).model_dump_json(exclude_unset=True)) if files else None
    )


def _own_terrain(outcome: Outcome) -> tuple[Terrain, np.ndarray, np.ndarray] | None:
    with suppress(InputError):  # the outcome says what is wrong
        return own_terrain(outcome.plan)
    return None


@lru_cache(maxsize=1)
def _opened(keys_json: str) -> tuple[Terrain, np.ndarray, np.ndarray] | None:
    keys = TerrainKeys.model_validate_json(keys_json)
    outline = Terrain(keys, DownloadKeys(), 0, 0, SilentWarningLog(), silent).outline()
    if outline is None:
        return None
    return Terrain(keys, DownloadKeys(), *centre_of(*outline), SilentWarningLog(), silent), *outline
