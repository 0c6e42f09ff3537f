"""Mapping one item, unless its folder holds that very result: the task of a batch, here or on a cluster."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from covmap.atomic import clear_unfinished
from covmap.errors import Message, SilentWarningLog
from covmap.export.figures.thumbnail import write_thumbnail
from covmap.export.folders.records import intact_record
from covmap.jobs.coverage.run import map_scene
from covmap.parallel.workers import Workers
from covmap.plan.loading import input_paths
from covmap.plan.schema import Plan
from covmap.progress import silent
from covmap.scene.grids.area import radius_of_m, whole_grid, with_cells_that_fit
from covmap.scene.scene import Scene
from covmap.tables.reader import files_of
from covmap.version import __version__

BATCH_FORMAT_VERSION = 1
_LARGEST_HASHED_BYTES = 32_000_000
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".az", ".el", ".tfw", ".wld", ".hdr", ".blw")


def map_item(
    plan: Plan, folder: Path, earlier_warnings: list[Message], overwrite: bool = False
) -> tuple[dict[str, Any], bool]:
    """The item's summary, and whether it had to be made."""
    warnings = SilentWarningLog(earlier_warnings)  # they go into the summary and the index
    scene = with_cells_that_fit(Scene.of(plan, warnings), warnings)
    state = {"format_version": BATCH_FORMAT_VERSION, "fingerprint": _fingerprint(scene)}
    summary = intact_record(folder, "summary.json")
    if summary and summary.get("batch") == state:
        clear_unfinished(folder, older_than_s=0)
        return summary, False
    coverage = map_scene(scene, Workers(), silent, warnings)
    coverage.summary["batch"] = state
    coverage.write(
        folder, {"thumbnail.png": lambda path: write_thumbnail(path, coverage.content)}, {}, silent, overwrite=overwrite
    )
    clear_unfinished(folder, older_than_s=0)  # only now: a killed run's leftovers show which files are covmap's
    return json.loads((folder / "summary.json").read_text("utf-8")), True


def _fingerprint(scene: Scene) -> str:
    """Of the version, the plan, the files that it names, and only those tiles that this item touches."""
    grid = whole_grid(scene, radius_of_m(scene))
    tiles = [*scene.terrain.files_under(grid), *(scene.landcover.files_under(grid) if scene.landcover else ())]
    without_tiles = scene.plan.model_copy(update={"terrain": type(scene.plan.terrain)()})
    paths = {path for path in (*input_paths(without_tiles), *map(Path, tiles)) if path.is_file()}
    for table in filter(None, (scene.plan.area.fields, *(scene.plan.clutter.polygons or ()))):
        paths.update(files_of(Path(table)))
    paths |= {side for path in paths for ending in _SIDECARS if (side := path.with_suffix(ending)).is_file()}
    files = sorted((path.name, _digest(path, path.stat().st_size, path.stat().st_mtime_ns)) for path in paths)
    keys = scene.plan.model_dump(exclude={"download": True, "place": True, "output": {"dir"}}, exclude_defaults=True)
    return hashlib.sha256(json.dumps([__version__, keys, files], sort_keys=True).encode()).hexdigest()


@lru_cache(maxsize=4096)
def _digest(path: Path, size_bytes: int, changed_ns: int) -> str:
    if size_bytes > _LARGEST_HASHED_BYTES:
        return f"{size_bytes} {changed_ns}"
    return hashlib.sha256(path.read_bytes()).hexdigest()
