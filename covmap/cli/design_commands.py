"""The commands that design a network: place and serve."""

import sys
import threading
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

import covmap
from covmap.cli.map_commands import drawing_process, print_devices
from covmap.cli.options import OutFolder, Overwrite, PlanFile, Scheduler, Settings, plan_from
from covmap.cli.terminal import print_result, print_status, print_table, short, showing_progress
from covmap.errors import InputError


def place(
    plan_file: PlanFile,
    target: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The share of the fields to cover. Default: 0.95.")
    ] = None,
    count: Annotated[int | None, typer.Option(metavar="N", help="Find the best N new gateways instead.")] = None,
    candidates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Possible sites. Default: high ground.")
    ] = None,
    settings: Settings = None,
    out: OutFolder = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the fewest or cheapest gateways that cover the plan's fields."""
    plan = plan_from(plan_file, settings, {"place.candidates": candidates, "output.dir": out})
    with drawing_process(plan) as second:
        from covmap.jobs.placement.place import find_placement, with_goal
        from covmap.jobs.placement.result import check_placement_folder, placement_folder, write_placement

        check_placement_folder(plan, overwrite)
        with showing_progress() as progress:
            placement = find_placement(with_goal(plan, target, count), scheduler, progress)
            write_placement(placement, placement_folder(plan), progress, overwrite, second)
    _print_placement(placement, placement_folder(plan))


def _print_placement(placement: "covmap.Placement", folder: Path) -> None:
    from covmap.export.result import Result
    from covmap.export.wording.placement_words import outcome_in_words, sites_table

    summary, result = placement.summary, Result.of(placement.coverage.summary)
    print_table(*sites_table(summary), 2)
    for line in (*outcome_in_words(summary, result.quote), summary["bound_meaning"]):
        print_result(line)
    print_devices(result)
    print_result(f"Results are in {short(folder)}; open proposal.html. To go on from these sites, use placed.toml.")


def serve(
    plan_file: Annotated[
        Path | None, typer.Argument(metavar="[PLAN]", help="Default: plan.toml here, which is begun if there is none.")
    ] = None,
    dem: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="Terrain: a file, folder, glob, 'flat' or 'auto' (a new plan's default)."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="0 picks a free one. Default: 8765 if it is free.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Plan in the browser: drag a gateway, and the coverage follows."""
    from covmap.planner.web import server

    if plan_file and not plan_file.exists():
        raise InputError(f"Cannot read {plan_file}: there is no such file. To begin a new plan, name none.")
    path = plan_file or Path("plan.toml")

    def announce(address: str) -> None:
        print_result(address)
        sys.stdout.flush()
        print_status(f"The planner has {path if path.exists() else 'a new plan'} at that address. Ctrl-C stops it.")
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    kept = server.serve(path, dem, port, announce)
    print_status(f"Stopped. The unsaved changes are in {kept}." if kept else "Stopped.")
