"""The command that checks a running network."""

import json
from pathlib import Path
from typing import Annotated

import typer

from covmap.cli.options import AsJson, OutFolder, Overwrite, PlanFile, Settings, plan_from
from covmap.cli.terminal import print_result, short, showing_progress


def health(
    plan_file: PlanFile,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Files or folders.", show_default=False)],
    settings: Settings = None,
    out: OutFolder = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Find faulty sensors and gateways in a network's history."""
    from covmap.jobs.health import check

    plan = plan_from(plan_file, settings, {"output.dir": out})
    check.health_destination(plan, logs, None, overwrite).check()
    with showing_progress() as progress:
        checked = check.health(plan, logs, progress=progress)
        written = checked.write(overwrite=overwrite)
    if as_json:
        print(json.dumps(checked.summary, indent=2))
        return
    print_result(checked.summary["verdict"])
    for text in checked.findings["text"]:
        print_result(f"- {text}")
    print_result(f"Open {short(written[0])}.")
