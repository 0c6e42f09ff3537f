"""The main job: coverage of the area around every site."""

import math
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing

from covmap.errors import WarningLog
from covmap.export.layers import MapSetup, refuse_absent_layers
from covmap.geo.grid import Grid
from covmap.jobs.coverage.coverage_map import CoverageMap
from covmap.jobs.coverage.demand import Demand
from covmap.jobs.coverage.field_report import field_report
from covmap.jobs.coverage.installation import installation_summary
from covmap.jobs.coverage.result import Coverage
from covmap.jobs.coverage.store import BestServerStore
from covmap.jobs.coverage.summary import summarise
from covmap.parallel.threads import two_at_a_time
from covmap.parallel.workers import Workers, workers_at
from covmap.plan.loading import PlanSource, load_plan
from covmap.plan.schema import Plan
from covmap.progress import Progress, silent
from covmap.scene.grids.area import radius_of_m, whole_grid, with_cells_that_fit
from covmap.scene.grids.work_grid import crs_reaching
from covmap.scene.mast_coverage import MastCoverage, SiteReach, cover_mast
from covmap.scene.masts import mast_numbers
from covmap.scene.scene import Scene
from covmap.scene.site_maps import SitePowers, each_alone, reach_in_frame, site_files
from covmap.tables.mapping import warn_of_absent_columns


def run(plan: PlanSource, *, scheduler: str | None = None, progress: Progress = silent) -> Coverage:
    """Map the coverage of a plan's sites. Nothing is written until `Coverage.write`.

    Args:
        plan: A TOML file, a mapping of the same shape, or a Plan.
        scheduler: The address of a Dask scheduler, to share the masts among its workers.
        progress: Called with a stage's name, the steps done and the steps in all.

    Returns:
        The layers, the fields' coverage and the summary. Powers are in dBm, margins in dB and areas in km².

    Examples:
        >>> import covmap
        >>> silo = {"name": "Silo", "lat": 49.42, "lon": 16.55, "height_m": 15}
        >>> coverage = covmap.run({"sites": [silo], "terrain": {"dem": "flat"}, "area": {"radius_km": 1}})
        >>> round(coverage.summary["covered_km2"], 1)
        3.1
        >>> float(coverage.layer("los", masked=True).mean())
        1.0
    """
    return Coverage(map_plan(load_plan(plan), scheduler, progress))


def map_plan(plan: Plan, scheduler: str | None, progress: Progress) -> CoverageMap:
    with workers_at(scheduler) as workers:
        progress("Reading terrain", 0, 1)
        warnings = WarningLog()
        scene = with_cells_that_fit(Scene.of(plan, warnings, progress), warnings)
        warn_of_absent_columns(plan, warnings)
        return map_scene(scene, workers, progress, warnings)


def checked_extent(scene: Scene) -> tuple[float, Grid]:
    """The radius in metres and the cells to compute. It refuses a map that could not be written."""
    refuse_absent_layers(MapSetup(scene.device.plan, scene.device.radio))
    radius_m = radius_of_m(scene)
    grid = whole_grid(scene, radius_m)
    if scene.frame:
        scene.frame.refuse_out_of_reach(
            [site.lon for site in scene.sites], [site.lat for site in scene.sites], radius_m
        )
    if scene.plan.output.vector_crs:
        crs_reaching(scene.plan.output.vector_crs, "output.vector_crs", *grid.centre)
    return radius_m, grid


def map_scene(scene: Scene, workers: Workers, progress: Progress, warnings: WarningLog) -> CoverageMap:
    radius_m, grid = checked_extent(scene)
    demand = Demand.of(scene.fields, scene.lattice, grid) if scene.fields else None
    if workers.is_local:
        scene = scene.with_surface_cached(grid)
    progress("Reading terrain", 1, 1)

    masts = masts_of(scene, radius_m)
    tasks = [([scene.sites[number - 1] for number in numbers], radius_m) for numbers in masts]

    def cover(index: int) -> tuple[int, MastCoverage]:
        return index, cover_mast(scene, *tasks[index])

    def swept() -> Generator[tuple[list[int], MastCoverage], None, None]:
        progress("Sweeping sites", 0, len(masts))
        # Masts overlap only on land that is read already, since reading may download.
        overlap = workers.is_local and scene.cached_surface is not None
        results = two_at_a_time(cover, range(len(tasks))) if overlap else workers.map(cover_mast, scene, tasks)
        done = 0  # not by `enumerate`, which holds each result until it has the next
        for index, found in results:
            yield masts[index], found
            del found  # before the next one is made
            done += 1  # noqa: SIM113
            progress("Sweeping sites", done, len(masts))

    with closing(swept()) as results:
        return fold_masts(scene, radius_m, demand, results, warnings)


def fold_masts(
    scene: Scene,
    radius_m: float,
    demand: Demand | None,
    results: Iterable[tuple[Sequence[int], MastCoverage]],
    warnings: WarningLog,
) -> CoverageMap:
    """The map from each mast's site numbers and result. They may come in any order, and are left unchanged."""
    store = BestServerStore(scene.lattice)
    reaches: dict[int, SiteReach] = {}
    powers = SitePowers(scene) if "sites" in (scene.plan.output.layers or ()) else None
    for numbers, found in results:
        store.add(found.grid, found.servers, numbers)
        reaches.update(zip(numbers, found.reaches, strict=True))
        warnings.add_all(found.warnings)
        if powers or scene.frame:
            for number, alone in zip(numbers, each_alone(scene, numbers, found, radius_m), strict=True):
                if powers:
                    powers.add(number, alone)
                if scene.frame:
                    reaches[number] = reach_in_frame(scene, scene.frame.grid, scene.sites[number - 1], alone)
                del alone
        del found
    summary = summarise(scene, radius_m, store, [reaches[number] for number in sorted(reaches)], warnings)
    if powers:
        for site, file in zip(summary["sites"], site_files(scene.sites), strict=True):
            site["file"] = file
    fields, population = None, None
    if demand:
        population = demand.population(scene, store)
        fields = field_report(scene, demand, population, warnings)
        summary |= fields.summary
    summary |= installation_summary(scene, demand, population, summary, warnings)
    return CoverageMap(scene, whole_grid(scene, radius_m), store, {**summary, **warnings.record()}, fields, powers)


def masts_of(scene: Scene, radius_m: float) -> list[list[int]]:
    """The numbers, from 1, of each mast's sites. In rows back and forth, so that the same blocks stay in use."""
    masts: dict[int, list[int]] = {}
    for number, mast in enumerate(mast_numbers(scene.sites), 1):
        masts.setdefault(mast, []).append(number)

    def turn(key: int) -> tuple[int, float]:
        first = scene.sites[masts[key][0] - 1]
        col, row = scene.lattice.position(first.lon, first.lat)
        band = math.floor(row * scene.lattice.cell_x / (2 * radius_m))
        return band, -col if band % 2 else col

    return [masts[key] for key in sorted(masts, key=turn)]
