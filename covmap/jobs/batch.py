"""Batches: a map or a placement for each item of a table, resumed where it stopped, here or on a cluster."""

import hashlib
import json
import os
import re
import time
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from covmap.atomic import clear_unfinished
from covmap.errors import InputError, Message, SilentWarningLog, WarningLog, listing
from covmap.export.folders.destination import Destination
from covmap.export.folders.records import intact_record, read_record
from covmap.export.folders.staging import FileInUseError
from covmap.export.pages.batch_index import INDEX_FILES, index_row, write_index
from covmap.export.result import Result
from covmap.geo.grid import rims
from covmap.jobs.coverage.coverage_map import check_map_folder
from covmap.jobs.coverage.run import map_scene
from covmap.jobs.inputs import inputs_of
from covmap.jobs.placement.result import check_placement_folder, write_placement
from covmap.limits import DEFAULT_RADIUS_CAP_KM
from covmap.parallel.workers import Workers, workers_at
from covmap.plan.loading import PlanSource, load_plan
from covmap.plan.paths import input_paths
from covmap.plan.schema import Plan
from covmap.plan.sections.place import PlaceKeys
from covmap.progress import Progress, silent
from covmap.scene.grids.area import radius_of_m, whole_grid, with_cells_that_fit
from covmap.scene.radio_setup import radio_of
from covmap.scene.scene import Scene
from covmap.tables.batch_items import item_plan, items_in, overriding_columns, rows_with_sites, with_sites
from covmap.tables.mapping import lines_found, table_for, warn_of_absent_columns
from covmap.tables.reader import files_of
from covmap.tables.table import Table
from covmap.version import __version__

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_BYTES = 100
_UNSAFE = re.compile(r"[^\w .,()+&=-]")  # also ~, which only the suffix below may hold
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)|index\.(csv|html|json)$")


def folder_names(names: Sequence[str]) -> list[str]:
    """A name stays as it is if it can. Otherwise it is tidied and gains a digest of its exact text."""
    alike = Counter(map(_as_a_disk_sees_it, names))
    folders = []
    for name in names:
        seen = _as_a_disk_sees_it(name)
        tidy = _UNSAFE.sub("_", unicodedata.normalize("NFC", name))
        tidy = tidy.encode()[:_LONGEST_BYTES].decode(errors="ignore").strip(" .").lstrip("-=+ .")
        if tidy != name or not tidy or alike[seen] > 1 or _RESERVED.match(seen):
            digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:12]
            tidy = f"{tidy.replace('.', '_') or 'survey'}~{digest}"
        folders.append(tidy)
    return folders


def _as_a_disk_sees_it(name: str) -> str:
    """Windows and macOS ignore letter case, and macOS how an accent is composed."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).upper().casefold())


BATCH_FORMAT_VERSION = 1
_LARGEST_HASHED_BYTES = 32_000_000
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".az", ".el", ".tfw", ".wld", ".hdr", ".blw")


def map_item(
    plan: Plan, folder: Path, earlier_warnings: list[Message], overwrite: bool = False, is_placing: bool = False
) -> tuple[Result, bool]:
    """The item's result, and whether it had to be made."""
    warnings = SilentWarningLog(earlier_warnings)  # they go into the summary and the index
    scene = with_cells_that_fit(Scene.of(plan, warnings, needs_sites=not is_placing), warnings)
    state = {"format_version": BATCH_FORMAT_VERSION, "fingerprint": _fingerprint(scene, is_placing)}
    summary = intact_record(folder, "summary.json")
    is_whole = not is_placing or intact_record(folder, "placement.json")
    is_due = not (summary and is_whole and summary.get("batch") == state)
    if is_due:
        _check_folder(plan, folder, overwrite, is_placing)
        if is_placing:
            from covmap.jobs.placement.place import find_placement  # its solver is slow to load

            warnings = SilentWarningLog(earlier_warnings)
            placement = find_placement(plan, warnings=warnings)
            placement.coverage.summary |= {"batch": state} | warnings.record()  # the search's too, for the index
            write_placement(placement, folder, silent, overwrite)
            summary = placement.coverage.summary
        else:
            coverage = map_scene(scene, Workers(), silent, warnings)
            summary = coverage.summary = coverage.summary | {"batch": state}
            coverage.write(folder, overwrite=overwrite)
    clear_unfinished(folder, older_than_s=0)  # only now: a killed run's leftovers show which files are covmap's
    assert summary
    return Result.of(summary), is_due


def _check_folder(plan: Plan, folder: Path, overwrite: bool, is_placing: bool, tables: Collection[Path] = ()) -> None:
    if is_placing:
        check_placement_folder(plan, overwrite, folder)
    else:
        check_map_folder(plan, folder, overwrite, ["thumbnail.png"], tables=tables)


def _fingerprint(scene: Scene, is_placing: bool = False) -> str:
    """Of the version, the plan, the files that it names, and only those tiles that this item touches."""
    plan = scene.plan
    if scene.fields and is_placing:  # a mast may stand a radius from the fields, and reach as far again
        lons = np.append(scene.fields.middles[0], [site.lon for site in scene.sites])
        lats = np.append(scene.fields.middles[1], [site.lat for site in scene.sites])
        grid = scene.lattice.covering(*rims(lons, lats, 2000 * (plan.area.radius_km or DEFAULT_RADIUS_CAP_KM)))
    else:
        grid = whole_grid(scene, radius_of_m(scene))
        plan = plan.model_copy(update={"place": PlaceKeys(currency=plan.place.currency, mains=plan.place.mains)})
    tiles = [*scene.terrain.files_under(grid), *(scene.landcover.files_under(grid) if scene.landcover else ())]
    without_tiles = plan.model_copy(update={"terrain": type(plan.terrain)()})
    paths = {path for path in (*input_paths(without_tiles), *map(Path, tiles)) if path.is_file()}
    for table in filter(None, (plan.area.fields, *(plan.clutter.polygons or ()))):
        paths.update(files_of(Path(table)))
    paths |= {side for path in paths for ending in _SIDECARS if (side := path.with_suffix(ending)).is_file()}
    files = sorted((path.name, _digest(path, path.stat().st_size, path.stat().st_mtime_ns)) for path in paths)
    keys = plan.model_dump(exclude={"download": True, "output": {"dir"}}, exclude_defaults=True)
    return hashlib.sha256(json.dumps([__version__, keys, files, is_placing], sort_keys=True).encode()).hexdigest()


@lru_cache(maxsize=4096)
def _digest(path: Path, size_bytes: int, changed_ns: int) -> str:
    if size_bytes > _LARGEST_HASHED_BYTES:
        return f"{size_bytes} {changed_ns}"
    return hashlib.sha256(path.read_bytes()).hexdigest()


_INDEX_EVERY_S = 10.0


def batch(
    plan: PlanSource,
    surveys: "str | os.PathLike[str] | pd.DataFrame",
    folder: str | os.PathLike[str] | None = None,
    *,
    scheduler: str | None = None,
    progress: Progress = silent,
    overwrite: bool = False,
    place: bool = False,
) -> "pd.DataFrame":
    """Map each survey of a table into a folder of its own. Running it again does only what is missing or changed.

    Args:
        plan: What the surveys share: a TOML file, a mapping of the same shape, or a Plan.
        surveys: A table of sites with a `survey` column. A column named after a plan key sets it for that survey.
        folder: Where the surveys' folders and the index go. Default: the plan's `output.dir`.
        scheduler: The address of a Dask scheduler, to share the surveys among its workers.
        progress: Called with a stage's name, the steps done and the steps in all.
        overwrite: Whether to replace files that covmap did not write, or that were edited.
        place: Whether to place new gateways for each survey, and write its proposal. A survey then needs no sites.

    Returns:
        The rows of index.csv. A survey that fails has the status "failed" and an "error"; nothing is raised for it.

    Examples:
        >>> import covmap, pandas as pd
        >>> surveys = pd.DataFrame({"survey": ["North farm"], "lat": [49.42], "lon": [16.55]})
        >>> plan = {"terrain": {"dem": "flat"}, "area": {"radius_km": 1}, "output": {"layers": ["margin"]}}
        >>> covmap.batch(plan, surveys, "farms")[["survey", "status"]].values.tolist()
        [['North farm', 'ok']]
    """
    import pandas as pd

    return pd.DataFrame(run_batch(load_plan(plan), surveys, folder, scheduler, progress, overwrite, place)[0])


def run_batch(
    plan: Plan,
    surveys: Any,
    folder: str | os.PathLike[str] | None,
    scheduler: str | None,
    progress: Progress,
    overwrite: bool = False,
    is_placing: bool = False,
) -> tuple[list[dict[str, Any]], int]:
    """The index's rows, and how many surveys were finished already."""
    target = Path(folder or plan.output.dir or "outputs/batch").absolute()
    warnings = WarningLog()
    table = table_for("batch", surveys, plan.tables, warnings, lenient=True)
    warn_of_absent_columns(plan, warnings, "batch", lines_found(table))
    source = Path.cwd() / ("frame" if hasattr(surveys, "columns") else surveys)
    index_files = Destination(target, INDEX_FILES, inputs_of(plan, source), overwrite)
    index_files.check()
    columns, groups = overriding_columns(table, plan, is_placing), items_in(table)
    names, folders = list(groups), folder_names(list(groups))
    rows = [index_row(name, each) for name, each in zip(names, folders, strict=True)]

    tasks = {}
    for index, (name, group) in enumerate(groups.items()):
        try:
            tasks[index] = (
                _plan_of(plan, name, group, columns, source.parent, is_placing),
                target / folders[index],
                list(group.warnings),
                overwrite,
                is_placing,
            )
        except InputError as error:
            rows[index] = index_row(name, folders[index], error=str(error))

    for own_plan, own_folder, *_ in tasks.values():
        if own_folder.is_dir():
            with suppress(FileInUseError):  # it matters only if that survey has changed
                _check_folder(own_plan, own_folder, overwrite, is_placing, index_files.inputs)

    indices, kept, written_at = list(tasks), 0, time.monotonic()
    with workers_at(scheduler) as workers:
        # First of all, so that an earlier batch's index cannot speak for this one.
        write_index(index_files, rows, warnings)
        clear_unfinished(target, older_than_s=0)
        progress("Mapping surveys", 0, len(tasks))
        try:
            for done, (position, outcome) in enumerate(workers.map_apart(map_item, list(tasks.values())), 1):
                index = indices[position]
                if isinstance(outcome, BaseException):
                    rows[index] = index_row(names[index], folders[index], error=_reason(outcome))
                else:
                    rows[index] = index_row(names[index], folders[index], outcome[0])
                    kept += not outcome[1]
                progress("Mapping surveys", done - kept, len(tasks) - kept)  # those kept say nothing of the time left
                if time.monotonic() - written_at > _INDEX_EVERY_S:
                    with suppress(OSError, InputError):  # it may be open in a spreadsheet; the last write will tell
                        index_files.check()
                        write_index(index_files, rows, warnings)
                    written_at = time.monotonic()
            _warn_of_earlier_maps(target, rows, warnings)
        finally:
            write_index(index_files, rows, warnings)
    return rows, kept


def _warn_of_earlier_maps(target: Path, rows: list[dict[str, Any]], warnings: WarningLog) -> None:
    """A survey that now fails, or has left the table, keeps its map, which must not pass for this batch's."""
    current = {row["folder"] for row in rows if row["status"] == "ok"}
    others = [path for path in sorted(target.glob("*/summary.json")) if path.parent.name not in current]
    if earlier := [path.parent.name for path in others if (record := read_record(path)) and "batch" in record.keys]:
        warnings.warn(
            "earlier-batch-folders",
            f"These folders hold maps of an earlier batch, which this one did not make: {listing(earlier)}.",
        )
    for row in rows:
        if row["folder"] in earlier:
            row["warnings"] = "Its folder still holds the map of an earlier batch, which may no longer be right."


def _plan_of(plan: Plan, name: str, group: Table, columns: dict[str, str], folder: Path, is_placing: bool) -> Plan:
    titled = load_plan(plan, {"output.title": f"{plan.output.title}: {name}" if plan.output.title else name})
    own, sites = item_plan(titled, group, columns, folder)
    return with_sites(
        own, rows_with_sites(sites) if is_placing else sites, radio_of(own, group.warnings).gateway, folder
    )


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
