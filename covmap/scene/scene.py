"""A plan made ready for work: its radio, model, sites and terrain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from covmap.engine.profile_kernels import ground_at
from covmap.engine.sweep import Mast
from covmap.errors import InputError, SilentWarningLog, WarningLog, listing
from covmap.geo.grid import Grid
from covmap.geo.outliers import Home, home_of
from covmap.plan.device_types import plan_for_type
from covmap.plan.schema import Plan
from covmap.progress import Progress, silent
from covmap.radio.clutter import NO_COVER, Cover
from covmap.radio.delivery import prediction_sigma_db
from covmap.radio.models.catalogue import name_of
from covmap.radio.networks.system import RadioSystem
from covmap.radio.propagation import Propagation
from covmap.scene.correction import with_learnt_noise
from covmap.scene.devices.devices import Device
from covmap.scene.first_compile import compile_engine
from covmap.scene.grids.frame import Frame, lattice_and_frame
from covmap.scene.grids.work_grid import centre_of
from covmap.scene.radio_setup import (
    propagation_of,
    radio_of,
    warn_of_model,
    warn_of_unused_keys,
)
from covmap.tables.network.gateways import Site, check_antenna
from covmap.tables.network.sites import read_sites
from covmap.terrain.dem import Terrain, tile_name
from covmap.terrain.surface import Surface

if TYPE_CHECKING:
    from covmap.scene.devices.rows import FieldDevices
    from covmap.tables.devices.fields import Fields
    from covmap.terrain.landcover import LandCover

_FOOT_M = 30.0  # finer pixels are averaged, or a mast would climb onto the roof beside it
_CENTRED_M = 0.2
MOST_CACHED_CELLS = 40_000_000


@dataclass(frozen=True)
class Scene:
    """It keeps no warnings: each job has its own log, and each mast's result its own share."""

    plan: Plan
    device: Device
    """The one that the map is for."""
    propagation: Propagation
    sites: list[Site]
    terrain: Terrain
    landcover: "LandCover | None"
    lattice: Grid
    fields: "FieldDevices | None" = None
    cached_surface: Surface | None = None
    """What was read already."""
    home: Home | None = None
    """The fields without their outliers."""
    candidates: Sequence[Site] | None = None
    """The listed places for more sites; None unless sites may be added."""
    frame: Frame | None = None
    """The cells to deliver, where the plan fixes them."""

    @classmethod
    def of(
        cls,
        plan: Plan,
        warnings: WarningLog,
        progress: Progress = silent,
        needs_sites: bool = True,
        candidates: Sequence[Site] = (),
        fields: "Fields | None" = None,
    ) -> "Scene":
        """`fields` are the plan's, if they were read already."""
        alone = plan_for_type(plan)
        radio = radio_of(alone, warnings)
        propagation = propagation_of(plan.model, radio.frequency_mhz)
        warn_of_unused_keys(plan.model, [propagation.model], warnings)
        warn_of_model(plan, radio, propagation, warnings)
        if propagation.model.is_indoor:  # a building's rooms need no terrain or land cover
            level = plan.terrain.model_copy(update={"dem": ["flat"]})
            plan = plan.model_copy(update={"terrain": level, "clutter": type(plan.clutter)()})
        sites = read_sites(plan, radio.gateway, warnings, needed=needs_sites)
        sites = with_learnt_noise(sites, plan.calibration, radio.frequency_mhz)
        for site in sites:
            check_antenna(site.name, site.gateway.antenna, radio.frequency_mhz, warnings)

        typed = None
        if plan.area.fields:
            from covmap.scene.devices.rows import FieldDevices
            from covmap.tables.devices.fields import read_fields

            fields = fields or read_fields(Path(plan.area.fields), plan.tables, warnings)
            typed = FieldDevices.of(fields, plan, warnings)
            typed.devices.warn_of_power(radio, warnings)
        listed = None if needs_sites else candidates
        home, terrain = _home_and_terrain(plan, sites, listed, fields, warnings, progress)
        for warning in radio.region_warnings({site.name: site.gateway for site in sites}):
            warnings.warn("over-power-limit", warning)
        landcover = None
        if plan.clutter.given() or terrain.clutter_files:
            from covmap.terrain.landcover import LandCover

            landcover = LandCover(plan, warnings, progress, terrain, fields)
        terrain.warn_of_raised("site", [site.name for site in sites], *_anchors(None, sites), warnings)
        if fields and len(points := np.flatnonzero(fields.dimensions == 0)):
            lons, lats = (each[points] for each in fields.middles)
            terrain.warn_of_raised("sensor", [fields.names[i] for i in points], lons, lats, warnings)
        lattice, frame = lattice_and_frame(plan, terrain, *_anchors(home, sites), warnings)
        compile_engine()  # only now, so that a faulty plan is refused without the wait
        device = Device(alone, radio)
        return cls(plan, device, propagation, sites, terrain, landcover, lattice, typed, None, home, listed, frame)

    @property
    def radio(self) -> RadioSystem:
        return self.device.radio

    @property
    def covers(self) -> list[Cover]:
        return self.landcover.covers if self.landcover else [NO_COVER]

    @property
    def credits(self) -> list[str]:
        return [*self.terrain.credits, *(self.landcover.credits if self.landcover else ())]

    def recipe(self) -> Callable[[], "Scene"]:
        """What a worker on another machine calls to get this scene. It opens the plan's files itself."""
        return partial(_on_worker, self.plan, self.lattice, self.candidates)

    def with_surface_cached(self, grid: Grid) -> "Scene":
        """With that grid's land read once for all its windows, unless it is large."""
        return (
            replace(self, cached_surface=self.surface(grid)) if grid.width * grid.height <= MOST_CACHED_CELLS else self
        )

    def surface(self, grid: Grid) -> Surface:
        if self.cached_surface and self.cached_surface.holds(grid):
            return self.cached_surface.part(grid)
        bare = self.terrain.read(grid, self.lattice.cell_x)
        return self.landcover.added_to(bare) if self.landcover else bare

    def fetch(self, grid: Grid, warnings: WarningLog) -> list[Path]:
        """Download what `surface` would for that grid."""
        paths = [
            *self.terrain.fetch(grid, warnings),
            *(self.landcover.fetch(grid, warnings)[0] if self.landcover else ()),
        ]
        return [Path(path) for path in paths]

    def mast(self, site: Site, ground: Surface) -> Mast:
        """The site's place on `ground`, which must know its height."""
        # Placed on the bare lattice first, so that rounding is the same in every window.
        grid = ground.grid
        col, row = replace(grid, col=0, row=0).position(site.lon, site.lat)
        cell_m = float(grid.true_cell_m(site.lon, site.lat))
        mast = Mast(col - grid.col, row - grid.row, site.gateway.height_m, cell_m)
        ground_m = ground_at(ground.terrain_m, mast.col, mast.row)
        if np.isnan(ground_m):
            raise InputError(
                f"Site '{site.name}' ({site.lat:.5f}, {site.lon:.5f}) stands where the DEM has no height: in a void "
                f"of tile {tile_name(site.lon, site.lat)} or on its very edge. Add a DEM that covers it, "
                "or raise terrain.max_void_m."
            )
        if grid.cell_x <= _FOOT_M and np.hypot(col - round(col), row - round(row)) * cell_m < _CENTRED_M:
            return mast  # its foot is that very cell
        # Cells seldom centre on a summit, so ask the DEM itself. It only lifts: a mast is never buried.
        left, top = replace(grid, col=0, row=0).xy(col - 0.5, row - 0.5)
        foot = Grid(grid.crs, left, top, grid.cell_x, grid.cell_y, 0, 0, 1, 1)
        foot_m = float(self.terrain.read(foot, min(grid.cell_x, _FOOT_M)).terrain_m[0, 0])
        return replace(mast, lift_m=round(foot_m - ground_m, 2)) if foot_m > ground_m else mast

    def settings(self) -> dict[str, Any]:
        """The plan with every default and preset value filled in."""
        alone = self.device.plan
        plan = self.plan.model_copy(update={name: getattr(alone, name) for name in ("device", "traffic", "area")})
        settings = plan.model_dump(exclude={"format_version", "sites", "download", "place"}, exclude_none=True)
        if settings.pop("device_types"):
            settings["device_types"] = {
                name: keys.model_dump(exclude_unset=True) for name, keys in plan.device_types.items()
            }
        for key in ("correction_json", "rests_on"):
            settings["calibration"].pop(key, None)
        radio = self.radio
        settings["radio"] |= {"frequency_mhz": radio.frequency_mhz, "fade_margin_db": radio.fade_margin_db}
        settings["radio"]["link"] = radio.link
        if radio.preset.is_lora:
            settings["radio"] |= {"spreading_factor": radio.spreading_factor, "bandwidth_khz": radio.bandwidth_khz}
            settings["radio"] |= {"downlink_window": radio.downlink_window, "server": radio.server}
        settings["gateway"] |= radio.gateway.keys()
        settings["device"] |= radio.device.keys()
        settings["model"]["name"] = name_of(self.propagation.model)
        settings["model"] |= {
            "environment": self.propagation.environment,
            "sigma_db": prediction_sigma_db(self.plan.model),
        }
        settings["terrain"]["surface"] = self.terrain.is_surface
        settings["area"]["resolution_m"] = self.lattice.cell_x
        return settings


def _home_and_terrain(
    plan: Plan,
    sites: Sequence[Site],
    candidates: Sequence[Site] | None,
    fields: "Fields | None",
    warnings: WarningLog,
    progress: Progress,
) -> tuple[Home | None, Terrain]:
    """The fields without their outliers, and the terrain around those or else around the sites."""

    def terrain_at(home: Home | None) -> Terrain:
        return Terrain(plan.terrain, plan.download, *centre_of(*_anchors(home, sites)), warnings, progress)

    masts = [(site.lon, site.lat) for site in (*sites, *(candidates or ()))]
    home = home_of(fields.shapes, masts, may_add_sites=candidates is not None) if fields else None
    terrain = terrain_at(home)
    refuse_sites_off(terrain, sites)
    if fields:
        _refuse_fields_off(terrain, fields)
    if fields and home and candidates is not None:  # only now is it known which fields have ground
        grounded = home_of(fields.shapes, masts, True, terrain.has_tile_at)
        if grounded and not np.array_equal(grounded.middles, home.middles):
            return grounded, terrain_at(grounded)
    return home, terrain


def _anchors(home: Home | None, sites: Sequence[Site]) -> tuple[list[float], list[float]]:
    """The fields fix the cells if they can, so that any choice of sites is judged on the same ones."""
    if home:
        return home.middles[:, 0].tolist(), home.middles[:, 1].tolist()
    return [site.lon for site in sites], [site.lat for site in sites]


def _on_worker(plan: Plan, lattice: Grid, candidates: Sequence[Site] | None) -> Scene:
    try:
        scene = Scene.of(plan, SilentWarningLog(), needs_sites=candidates is None, candidates=candidates or ())
        return replace(scene, lattice=lattice)
    except InputError as error:
        raise InputError(f"On a worker: {error} Workers must see the plan's files at the same paths.") from None


def _refuse_fields_off(terrain: Terrain, fields: "Fields") -> None:
    lons, lats = (values.tolist() for values in fields.middles)
    if not any(map(terrain.has_tile_at, lons, lats)) and not any(map(terrain.has_tile_at, *fields.corners)):
        raise InputError(
            f"The DEM covers none of {fields.source}, which begins at {lats[0]:.4f}, {lons[0]:.4f}. Add tile "
            f"{listing(terrain.missing_tiles(lons, lats), most=12)} to terrain.dem, or check the file."
        )


def refuse_sites_off(terrain: Terrain, sites: Sequence[Site]) -> None:
    off = [site for site in sites if not terrain.has_tile_at(site.lon, site.lat)]
    if not off:
        return
    places = listing(f"'{site.name}' ({site.lat:.5f}, {site.lon:.5f})" for site in off)
    tiles = listing(sorted({tile_name(site.lon, site.lat) for site in off}), most=12)
    message = f"The DEM does not cover site {places}. Add tile {tiles} to terrain.dem."
    if all(abs(site.lon) <= 90 and terrain.has_tile_at(site.lat, site.lon) for site in off):
        message += " Or are latitude and longitude swapped? The other way round, it is covered."
    raise InputError(message)
