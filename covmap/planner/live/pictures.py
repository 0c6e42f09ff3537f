"""Pictures of the terrain and coverage in the browser's viewport. Their cost follows the viewport, not the map."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import Image
from pydantic import Field

from covmap.engine.best_server import BestServer
from covmap.errors import InputError
from covmap.export.layers import MapContent
from covmap.export.mercator import View
from covmap.export.pixels import encoded, hillshade, nearest
from covmap.export.result import Result
from covmap.export.style.colours import PALETTES, PRINT_COLOURS
from covmap.export.style.themes import Theme, band_theme, layer_theme, shown_layers
from covmap.export.text_files import data_url
from covmap.geo.grid import Grid, nearest_turn
from covmap.geo.regrid import regrid
from covmap.jobs.coverage.coverage_map import CoverageMap
from covmap.plan.key_types import Number, Section
from covmap.planner.editing.draft import Draft
from covmap.planner.live.mapper import Outcome, own_terrain
from covmap.scene.grids.frame import Frame
from covmap.scene.grids.work_grid import centre_of, utm_zone
from covmap.terrain.dem import Terrain

FULL_PIXELS, PREVIEW_PIXELS = 1400, 512
_FARTHEST_DEG = 5.0  # from the plan; a UTM zone means nothing much farther out
_AROUND_FIELDS_M = 3000
_WIDEST_DEG = 10
_BAND_TITLES = {
    "bands": "Uplink signal",
    "bands-classic": "Uplink, classic colours",
    "bands-colour-blind": "Uplink, colour-blind",
}


class Viewport(Section):
    """What the page looks at."""

    south: Number
    west: Number
    north: Number
    east: Number
    layer: Annotated[str, Field(max_length=60)] = ""


@dataclass(frozen=True)
class Canvas:
    """A part of a lattice with several of its cells taken as one, and the pixels that show it."""

    grid: Grid
    view: View

    @staticmethod
    @lru_cache(maxsize=4)  # a drag asks again with every move
    def of(home: Grid, viewport: Viewport, most_pixels: int, only: Grid | None = None) -> "Canvas | None":
        """`home` is a window of the lattice near the plan. `only` is all that there is to show."""
        lon, lat = home.centre
        turn = nearest_turn((viewport.west + viewport.east) / 2, lon) - (viewport.west + viewport.east) / 2
        lons = np.clip(np.linspace(viewport.west, viewport.east, 5) + turn, lon - _FARTHEST_DEG, lon + _FARTHEST_DEG)
        lats = np.clip([viewport.south, viewport.north], max(lat - _FARTHEST_DEG, -85), min(lat + _FARTHEST_DEG, 85))
        seen: Grid | None = home.around(*home.position(*np.meshgrid(lons, lats)), 2)
        if not (seen := seen.overlap(only) if seen and only else seen):
            return None
        stride = math.ceil(max(seen.shape) / most_pixels)
        top, left = seen.row // stride, seen.col // stride
        rows, cols = slice(top, top + seen.height // stride + 2), slice(left, left + seen.width // stride + 2)
        grid = coarser(seen, stride).part(rows, cols)
        return Canvas(grid, View.of(grid, most_pixels, pixels_per_cell=16))

    def sampled(self, parts: Iterable[tuple[Grid, BestServer]]) -> BestServer:
        """Parts that do not overlap, on this lattice at any stride."""
        whole = BestServer.empty(self.grid.shape)
        for grid, servers in parts:
            if found := self.cells_of(grid, servers):
                whole.put(*found)
        return whole

    def cells_of(self, grid: Grid, servers: BestServer) -> tuple[tuple[slice, slice], BestServer] | None:
        """Where a part falls on the canvas, and its values there."""
        own, scale = self.grid, self.grid.cell_x / grid.cell_x
        spans, picks = [], []
        for start, count, first, size in (
            (own.row, own.height, grid.row, grid.height),
            (own.col, own.width, grid.col, grid.width),
        ):
            index = np.floor((start + np.arange(count) + 0.5) * scale + 1e-6).astype(int) - first
            inside = np.flatnonzero((index >= 0) & (index < size))
            if not len(inside):
                return None
            spans.append(slice(inside[0], inside[-1] + 1))
            picks.append(index[inside])
        return (spans[0], spans[1]), BestServer._make(each.take(picks[0], 0).take(picks[1], 1) for each in servers)

    def picture(self, coverage: CoverageMap, servers: BestServer, layer: str) -> dict[str, Any]:
        if frame := coverage.scene.frame:
            is_kept = _kept_by(frame, self.grid)
            servers = BestServer._make(values * is_kept for values in servers)
        theme = _theme(coverage.layers.content_on(self.grid, servers, coverage.result), layer)
        png = encoded(theme.image(self.view), "png", transparency=0, compress_level=1)
        legend = {"key": theme.key, "entries": list(theme.entries.values()), "note": theme.note}
        return {"url": data_url(png, "png"), "bounds": self.view.bounds, "legend": legend}


def coarser(lattice: Grid, stride: int) -> Grid:
    return Grid(lattice.crs, lattice.anchor_x, lattice.anchor_y, lattice.cell_x * stride, lattice.cell_y * stride)


def full_picture(outcome: Outcome, viewport: Viewport) -> dict[str, Any] | None:
    if not (outcome.map and outcome.grid and (canvas := Canvas.of(outcome.grid, viewport, FULL_PIXELS, outcome.grid))):
        return None
    return canvas.picture(outcome.map, canvas.sampled(outcome.map.store.blocks()), viewport.layer)


def relief(terrain: Terrain, home: Grid, only: Grid | None, viewport: Viewport) -> dict[str, Any] | None:
    if terrain.is_flat or not (canvas := Canvas.of(home, viewport, 1100, only)):
        return None
    heights_m = terrain.read(canvas.grid, canvas.grid.cell_x).terrain_m
    known = nearest(canvas.view, np.isfinite(heights_m).view(np.uint8), 0)
    png = encoded(Image.fromarray(hillshade(canvas.view, heights_m) * known), "png", transparency=0, compress_level=1)
    return {"url": data_url(png, "png"), "bounds": canvas.view.bounds}


def layer_titles(result: Result) -> list[tuple[str, str]]:
    return [*_BAND_TITLES.items(), *shown_layers(result).items()]


@lru_cache(maxsize=2)  # a drag asks again with every move
def _kept_by(frame: Frame, grid: Grid) -> NDArray[np.bool_]:
    """The cells that area.like, area.bounds and area.clip leave in the map."""
    is_kept = np.zeros(grid.shape, bool)
    regrid(frame.grid, lambda window: [frame.inside(window)], grid, [is_kept], False)
    return is_kept


def _theme(content: MapContent, key: str) -> Theme:
    """The bands in the proposal's colours, unless the map has a layer of that key."""
    if key in shown_layers(content.result):
        return layer_theme(content, key)
    if (palette := key.removeprefix("bands-")) in PALETTES:
        return band_theme(content, palette)
    return replace(band_theme(content, "classic").recoloured(PRINT_COLOURS), key="bands")


def shown_terrain(outcome: Outcome) -> tuple[Terrain, Grid, Grid | None] | None:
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


def framing(draft: Draft, outcome: Outcome) -> dict[str, Any]:
    """Boxes of [[south, west], [north, east]] to look at, and a word that changes when the hillshade may."""
    scene, ground = outcome.scene, shown_terrain(outcome)
    own = None if scene else _own_terrain(outcome)
    shapes = [each.shape for each in draft.features.get("fields", ())]
    corners = (scene.home.corners if scene and scene.home else shapely.get_coordinates(shapes)).T
    home_lon = round(ground[1].centre[0]) if ground else None

    def box(lons: Any, lats: Any) -> list[list[float]]:
        lons = nearest_turn(lons, lons[0] if home_lon is None else home_lon)
        return [[float(lats.min()), float(lons.min())], [float(lats.max()), float(lons.max())]]

    return {
        "homeLon": home_lon,
        "fieldBounds": box(*corners) if corners.size else None,
        "terrainBounds": own and box(*own[1:]),
        "groundId": str(hash((repr(outcome.plan.terrain), ground and (ground[1].crs, ground[1].cell_x, ground[2])))),
    }


def _own_terrain(outcome: Outcome) -> tuple[Terrain, np.ndarray, np.ndarray] | None:
    with suppress(InputError):  # the outcome says what is wrong
        return own_terrain(outcome.plan)
    return None
