"""The commands that make maps: demo, run, compare, proposal, batch and fetch."""

import gc
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import covmap
from covmap.cli.options import (
    AsJson,
    OptionalPlanFile,
    OutFolder,
    Overwrite,
    PlanFile,
    Scheduler,
    Settings,
    place_from,
    plan_from,
)
from covmap.cli.terminal import print_result, print_status, print_table, short, showing_progress, to_type
from covmap.errors import InputError

if TYPE_CHECKING:
    from covmap.export.result import Result
    from covmap.parallel.workers import SecondProcess

_MOST_LISTED_SITES = 20
_SLOW_IMPORTS = {
    "png": ("covmap.export.figures.map_figure", "matplotlib.backends.backend_agg"),
    "proposal": ("covmap.export.proposal.drawing", "matplotlib.backends.backend_agg"),
    "map": ("covmap.export.pages.web_map",),
    "gpkg": ("covmap.export.gis.vectors", "pyogrio"),
    "geojson": ("covmap.export.gis.vectors", "pyogrio"),
}


def drawing_process(plan: "covmap.Plan") -> "SecondProcess":
    """The writers' libraries take longer to load than a map takes to compute, so this one loads them meanwhile."""
    from covmap.parallel.workers import SecondProcess

    gc.set_threshold(1_000_000)  # spares a walk through all that is imported; too rare for a batch or the planner
    modules = [module for name, own in _SLOW_IMPORTS.items() if plan.output.wants(name) for module in own]
    return SecondProcess().start(*modules) if modules else SecondProcess()


def print_devices(result: "Result") -> None:
    from covmap.export.wording.map_words import sensor_lines, types_table

    if result.device_types:
        print_table(*types_table(result))
    for line in sensor_lines(result, by_type=False):
        print_result(line)


def print_coverage(result: "Result", written: list[Path]) -> None:
    from covmap.export.wording.map_words import quote_lines, result_lines

    rows = [
        [
            site.name,
            *(f"{figure:,.1f}" for figure in (site.height_m, site.covered_km2, site.served_km2, site.farthest_km)),
        ]
        for site in result.sites[:_MOST_LISTED_SITES]
    ]
    print_table(["Site", "Mast m", "Covers km²", "Serves km²", "Farthest km"], rows)
    if len(result.sites) > len(rows):
        print_result(f"... and {len(result.sites) - len(rows):,} more in summary.json")
    shown = f", for the device type {kind}" if (kind := result.settings.device.type) else ""
    print_result(f"Covered: {result.covered_km2:,.1f} km² of {result.mapped_km2:,.1f} km² mapped{shown}.")
    for line in (*result_lines(result, by_type=False), *quote_lines(result.quote)):
        print_result(line)
    print_devices(result)
    pages = " or ".join(sorted({path.name for path in written} & {"map.html", "proposal.html"}))
    print_result(f"Results are in {short(written[0].parent)}" + (f"; open {pages}." if pages else "."))


def demo(out: OutFolder = None, overwrite: Overwrite = False) -> None:
    """Run the whole job on real terrain, offline, into outputs/demo."""
    folder = out or Path("outputs/demo")
    with showing_progress() as progress:
        coverage = covmap.demo(folder, progress=progress, overwrite=overwrite)
    print_coverage(coverage._map.result, [folder / "map.html"])
    plan = to_type(folder / "inputs" / "plan.toml")
    print_result(f"To drag this farm's gateways about in the planner: covmap serve {plan}")


def run(
    plan_file: OptionalPlanFile = None,
    site: Annotated[
        list[str] | None, typer.Option(metavar="LAT,LON,HEIGHT", help="A site, instead of the plan's. Repeatable.")
    ] = None,
    dem: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="A DEM file, folder or glob, 'flat', or 'auto' (the default with no plan)."),
    ] = None,
    settings: Settings = None,
    out: OutFolder = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Make the coverage maps. With --site it needs no plan, and writes to outputs/coverage."""
    if plan_file is None and not site:
        raise InputError("Give a plan (covmap run plan.toml) or a site (covmap run --site 49.42,16.55,15).")
    sites = [place_from(text, "--site") for text in site] if site else None
    plan = plan_from(
        plan_file, settings, {"sites": sites, "terrain.dem": dem or (None if plan_file else "auto"), "output.dir": out}
    )
    with drawing_process(plan) as second:
        from covmap.jobs.coverage.coverage_map import check_map_folder, map_folder
        from covmap.jobs.coverage.run import map_plan

        check_map_folder(plan, map_folder(plan), overwrite)
        with showing_progress() as progress:
            found = map_plan(plan, scheduler, progress)
            written = found.write(map_folder(plan), progress, overwrite, second)
    print_coverage(found.result, written)


def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="The folder of the first map: before.", show_default=False)],
    b: Annotated[Path, typer.Argument(metavar="B", help="The folder of the second: after.", show_default=False)],
    out: OutFolder = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Show what is gained and lost from one map to another."""
    from covmap.export.wording.map_words import comparison_lines
    from covmap.export.wording.words import km2_text
    from covmap.jobs.comparison.compare import compare as compare_maps
    from covmap.jobs.comparison.result import comparison_destination

    folder = out or Path("outputs/comparison")
    comparison_destination(folder, [a, b], overwrite).check()
    comparison = compare_maps(a, b)
    comparison.write(folder, overwrite=overwrite)
    summary = comparison.summary
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    for key in "ab":
        about = summary[key]
        print_result(
            f"{key.upper()}: {about['folder']}, {about['title']}"
            + ("" if about["covers"] else f", {km2_text(about['covered_km2'])}")
        )
    for line in comparison_lines(summary):
        print_result(line)
    print_result(f"Results are in {folder}; open comparison.html.")


def proposal(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDERS...", help="The folder of each option's map.", show_default=False)
    ],
    out: OutFolder = None,
    overwrite: Overwrite = False,
) -> None:
    """Set several designs side by side, as the options of one proposal."""
    from covmap.jobs.proposal import write_options

    print_result(f"Open {short(write_options(folders, out or Path('outputs/proposal'), overwrite))}.")


def batch(
    plan_file: PlanFile,
    surveys: Annotated[
        Path, typer.Argument(metavar="SURVEYS", help="Sites, with a survey column.", show_default=False)
    ],
    settings: Settings = None,
    out: OutFolder = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    place: Annotated[
        bool, typer.Option("--place", help="Place new gateways for each, and write its proposal.")
    ] = False,
) -> None:
    """Map each survey of a table into a folder. Running it again does only what is missing or changed."""
    from covmap.jobs.batch import run_batch

    plan = plan_from(plan_file, settings, {"output.dir": out})
    with showing_progress() as progress:
        rows, kept = run_batch(plan, surveys, None, scheduler, progress, overwrite, place)
    failed = [row for row in rows if row["status"] == "failed"]
    for row in failed:
        print_status(f"Failed: {row['survey']}: {row['error']}")
    warned = sum(bool(row["warnings"]) for row in rows)
    print_result(
        f"{len(rows) - len(failed) - kept} mapped, {kept} unchanged, {len(failed)} failed; {warned} with warnings."
    )
    print_result(f"Open {short(Path(plan.output.dir or '') / 'index.html')}.")
    if failed:
        raise typer.Exit(1)


def fetch(plan_file: PlanFile, settings: Settings = None) -> None:
    """Download the plan's terrain and land cover, for later use offline."""
    plan = plan_from(plan_file, settings)
    with showing_progress() as progress:
        paths = covmap.fetch(plan, progress=progress)
    for path in paths:
        print_result(str(path))
    if paths:
        size_mb = sum(path.stat().st_size for path in paths) / 1e6
        print_status(f"The plan can run offline. Its tiles in the cache: {len(paths)}, {size_mb:,.1f} MB.")
    else:
        print_status('The plan needs no tile. Downloads are asked for with "auto" in terrain.dem or clutter.landcover.')
