"""The files that a job reads: downloading them, and keeping results from replacing them."""

import os
from contextlib import suppress
from pathlib import Path

from covmap.errors import InputError, SilentWarningLog, WarningLog
from covmap.plan.loading import PlanSource, load_plan, plan_file
from covmap.plan.paths import input_paths
from covmap.plan.schema import Plan
from covmap.progress import Progress, silent
from covmap.scene.grids.area import radius_of_m, whole_grid, with_cells_that_fit
from covmap.scene.scene import Scene


def inputs_of(plan: Plan, *tables: object) -> list[Path]:
    """The plan's own file, what it names, and those of the job's `tables` that are files."""
    sources = (plan_file(plan), *tables)
    named = [Path(each) for each in sources if isinstance(each, str | os.PathLike)]
    return [*named, *input_paths(plan), *_tiles_under_vrts(plan)]


def _tiles_under_vrts(plan: Plan) -> list[Path]:
    """A VRT may draw on files anywhere, the output folder included."""
    from covmap.terrain.rasters.finding import paths_matching
    from covmap.terrain.rasters.vrt import files_behind

    found = [path for pattern in input_paths(plan, with_tables=False) for path in paths_matching(str(pattern))]
    rasters = [each for path in found for each in (path.rglob("*.[vV][rR][tT]") if path.is_dir() else [path])]
    return [Path(tile) for raster in rasters for tile in files_behind(raster)]


def pattern_files(plan: Plan) -> list[Path]:
    """The antenna files of the plan's sites, which a sites table may name."""
    from covmap.scene.radio_setup import radio_of
    from covmap.tables.network.sites import all_sites

    with suppress(InputError):  # `range` needs no sites, and any other job will say what is wrong
        quiet = SilentWarningLog()
        patterns = [site.gateway.antenna.pattern for site in all_sites(plan, radio_of(plan, quiet).gateway, quiet)]
        return [Path(pattern.path) for pattern in patterns if pattern]
    return []


def fetch(plan: PlanSource, *, progress: Progress = silent) -> list[Path]:
    """Put in the cache all that `run` would download for the plan, so that it runs offline.

    Args:
        plan: A Plan, a plan file or a mapping. Tiles are asked for with "auto" in `terrain.dem` or `clutter.landcover`.
        progress: Called with a stage's name, its finished steps and its total.

    Returns:
        The tiles in the cache. A plan that asks for no download has none.

    Examples:
        >>> import covmap
        >>> covmap.fetch({"sites": [{"lat": 49.42, "lon": 16.55}], "terrain": {"dem": "flat"}})
        []
    """
    warnings = WarningLog()
    scene = with_cells_that_fit(Scene.of(load_plan(plan), warnings, progress), warnings)
    return scene.fetch(whole_grid(scene, radius_of_m(scene)), warnings)
