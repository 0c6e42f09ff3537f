"""The commands that read measurements."""

from pathlib import Path
from typing import Annotated, Any

import typer

import covmap
from covmap.cli.options import OutFolder, Overwrite, PlanFile, Settings, plan_from
from covmap.cli.terminal import print_result, print_table, short, showing_progress, to_type

_MOST_LISTED_MODELS, _FEWEST_SPOTS_TO_RANK = 5, 10


def calibrate(
    plan_file: PlanFile,
    log: Annotated[Path, typer.Argument(metavar="LOG", help="The survey's packets.", show_default=False)],
    settings: Settings = None,
    out: OutFolder = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit the model to a site survey, and say how wrong it is."""
    from covmap.jobs.calibration.result import calibration_destination

    plan = plan_from(plan_file, settings, {"output.dir": out})
    calibration_destination(plan, log, None, overwrite).check()
    with showing_progress() as progress:
        calibration = covmap.calibrate(plan, log, progress=progress)
        written = calibration.write(overwrite=overwrite)
    summary = calibration.summary
    for note in summary["readings"]["notes"]:
        print_result(note)
    print_result(f"{summary['rows']:,} rows gave {summary['packets']:,} packets at {summary['spots']:,} spots.")
    for reason, count in summary["dropped"].items():
        print_result(f"  Dropped {count:,}: {reason}")
    for source, count in summary["lost"].items():
        print_result(f"  Lost {count:,}: {source}")
    if summary["spots"] >= _FEWEST_SPOTS_TO_RANK:
        _print_ranking(summary)
    # A refusal was printed whole, as a warning.
    print_result(summary["verdict"] if summary["supported"] else summary["verdict"].partition(". ")[0] + ".")
    print_result(f"Open {short(written[1])}. To map with it: covmap run {to_type(written[0])}")


def _print_ranking(summary: dict[str, Any]) -> None:
    always = ("uncalibrated", summary["best"])
    models = [each for i, each in enumerate(summary["models"]) if i < _MOST_LISTED_MODELS or each["name"] in always]
    keys = ("bias_db", "scatter_db", "rmse_db", "cv_rmse_db")
    chosen = summary["best"] if summary["supported"] else None
    rows = [
        [each["name"] + " (chosen)" * (each["name"] == chosen), *(f"{each[key]:z.1f}" for key in keys)]
        for each in models
    ]
    print_table(["Model", "Bias dB", "Scatter", "RMSE", "Cross-validated"], rows)
    if chosen and models[0]["name"] != chosen:
        print_result("The chosen fit is the simplest one that explains unseen spots and lost packets well.")
