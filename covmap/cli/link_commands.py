"""The commands that answer for single paths: predict and link."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

import covmap
from covmap.cli.options import (
    AsJson,
    NamedAnyway,
    OutFolder,
    Overwrite,
    PlanFile,
    Settings,
    check_out_file,
    place_from,
    plan_from,
)
from covmap.cli.terminal import harmless, print_result, print_table, short, showing_progress
from covmap.errors import InputError


def predict(
    plan_file: PlanFile,
    points: Annotated[Path, typer.Argument(metavar="POINTS", help="A table with lat and lon.", show_default=False)],
    settings: Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Where to write. Default: the terminal.")] = None,
    overwrite: NamedAnyway = False,
) -> None:
    """Predict path loss, power and margin at points, from exact profiles."""
    from covmap.export.folders.staging import replacing_file
    from covmap.export.text_files import write_csv

    if out and out.suffix.lower() not in ("", ".csv", ".txt"):
        raise InputError(f"predict writes CSV, so --out should end in .csv, not {out.suffix}.")
    plan = plan_from(plan_file, settings)
    check_out_file(out, plan, plan_file, points)
    with showing_progress() as progress:
        frame = covmap.predict(plan, points, progress=progress).drop(columns="geometry")
    header = list(frame.columns)
    rows = frame.astype(object).where(frame.notna(), "").itertuples(index=False)
    if out is None:
        shown = ([harmless(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
        write_csv(sys.stdout, [harmless(name) for name in header], shown)
        return
    with replacing_file(out) as path, path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, header, rows)
    print_result(f"Wrote {len(frame):,} rows to {out}.")


_BUDGET_LINES = {
    "power_dbm": ("Transmitter power, dBm", 1),
    "tx_loss_db": ("Its cable, dB", -1),
    "tx_gain_dbi": ("Its antenna, dBi", 1),
    "path_loss_db": ("Path loss, dB", -1),
    "off_beam_db": ("Off the gateway's beam, dB", -1),
    "rx_gain_dbi": ("Receiver's antenna, dBi", 1),
    "rx_loss_db": ("Its cable, dB", -1),
    "rx_power_dbm": ("Received power, dBm", 1),
    "sensitivity_dbm": ("Sensitivity, dBm", 1),
    "fade_margin_db": ("Fade margin, dB", 1),
    "margin_db": ("Margin, dB", 1),
}


def link(
    plan_file: PlanFile,
    to: Annotated[str, typer.Option(metavar="LAT,LON[,HEIGHT]", help="Where the device is.", show_default=False)],
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Or its letter in the proposal. Needed if the plan has several.")
    ] = None,
    settings: Settings = None,
    out: OutFolder = None,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """One link: its budget, its profile, and what would cover a dark spot."""
    from covmap.export.wording.link_words import advice_words, loss_lines, mast_words, obstacle_words, verdict
    from covmap.jobs.link import link_destination

    plan = plan_from(plan_file, settings, {"output.dir": out})
    link_destination(plan, None, overwrite).check()
    with showing_progress() as progress:
        found = covmap.link(plan, site, list(place_from(to, "--to").values()), progress=progress)
        picture, _ = found.write(overwrite=overwrite)
    summary = found.summary
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    print_result(f"{summary['site']} to {to}: {summary['distance_km']:.3f} km at {summary['bearing_deg']:.0f}°\n")
    rows = [
        [label, *(f"{sign * summary[way][key] + 0.0:.2f}" for way in ("uplink", "downlink"))]
        for key, (label, sign) in _BUDGET_LINES.items()
        if key != "off_beam_db" or summary["uplink"][key]
    ]
    print_table(["", "Uplink", "Downlink"], rows)
    parts = [[label, f"{loss_db + 0.0:+.2f}"] for label, loss_db in loss_lines(summary)]
    print_result("")
    print_table(["Path loss, dB", f"{summary['path_loss_db']:.2f}"], [[f"  {label}", loss] for label, loss in parts])
    print_result("")
    for line in (
        verdict(summary),
        obstacle_words(summary),
        *advice_words(summary),
        *mast_words(summary),
        *summary["assumed"],
    ):
        print_result(line)
    print_result(f"The profile is in {short(picture)}.")
