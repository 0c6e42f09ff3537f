"""`covmap range`: range tables, with no terrain."""

import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from covmap.cli.options import AsJson, NamedAnyway, OptionalPlanFile, Settings, check_out_file, plan_from
from covmap.cli.terminal import print_result, print_status, print_table
from covmap.errors import InputError
from covmap.limits import MAX_RANGE_ROWS

_PLOTS = (".png", ".svg", ".pdf")
Swept = list[str] | None


def _swept(text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="VALUES", help=text, show_default=False)


def range_command(
    plan_file: OptionalPlanFile = None,
    preset: Annotated[Swept, _swept("See covmap presets.")] = None,
    model: Annotated[Swept, _swept("See covmap models.")] = None,
    environment: Annotated[Swept, _swept("The model's, or 'all'.")] = None,
    frequency_mhz: Annotated[Swept, _swept("Default: the preset's.")] = None,
    spreading_factor: Annotated[Swept, _swept("LoRa: 7 to 12.", "--spreading-factor", "--sf")] = None,
    bandwidth_khz: Annotated[Swept, _swept("LoRa: 125, 250 or 500.")] = None,
    gateway_height_m: Annotated[Swept, _swept("The mast's height.")] = None,
    device_height_m: Annotated[Swept, _swept("The device's height.")] = None,
    depth_m: Annotated[Swept, _swept("How deep the device's antenna is buried.")] = None,
    fade_margin_db: Annotated[Swept, _swept("Kept in reserve.")] = None,
    max_loss_db: Annotated[Swept, _swept("A stated loss, in place of the preset's budget.")] = None,
    reliability: Annotated[Swept, _swept("A wanted chance such as 0.95, in place of the fade margin.")] = None,
    sigma_db: Annotated[Swept, _swept("The spread of shadowing.")] = None,
    distance_km: Annotated[Swept, _swept("Also give the loss and the chance of a connection here.")] = None,
    rain_mm_h: Annotated[Swept, _swept("Rain over the whole path, by ITU-R P.838.")] = None,
    rain_db_km: Annotated[Swept, _swept("Rain as a stated loss.")] = None,
    polarisation: Annotated[Swept, _swept("For rain: vertical (the default), horizontal or circular.")] = None,
    walls: Annotated[Swept, _swept("For the indoor model.")] = None,
    floors: Annotated[Swept, _swept("For the indoor model.")] = None,
    payload_bytes: Annotated[Swept, _swept("For time on air, with LoRaWAN's 13. Default: 23.")] = None,
    coding_rate: Annotated[Swept, _swept("LoRa: 4/5 (the default) to 4/8.")] = None,
    settings: Settings = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    out: Annotated[
        Path | None,
        typer.Option("--out", "--plot", metavar="FILE", help="Write .csv, .json, or a .png, .svg or .pdf plot."),
    ] = None,
    overwrite: NamedAnyway = False,
) -> None:
    """Range tables, with no terrain.

    VALUES is one value, a list such as 7,9,12, or steps such as 7:12 or 0:30:5. Every combination gets a row.
    """
    from covmap.jobs.ranges import range_rows

    flags = {
        "radio.preset": preset, "model.name": model, "model.environment": environment,
        "radio.frequency_mhz": frequency_mhz, "radio.bandwidth_khz": bandwidth_khz,
        "radio.spreading_factor": spreading_factor, "gateway.height_m": gateway_height_m,
        "device.height_m": device_height_m, "radio.fade_margin_db": fade_margin_db, "max_loss_db": max_loss_db,
        "reliability": reliability, "model.sigma_db": sigma_db, "rain_mm_h": rain_mm_h, "rain_db_km": rain_db_km,
        "polarisation": polarisation, "model.walls": walls, "model.floors": floors, "payload_bytes": payload_bytes,
        "coding_rate": coding_rate, "distance_km": distance_km, "device.depth_m": depth_m,
    }  # fmt: skip
    if out and out.suffix.lower() not in (".csv", ".json", *_PLOTS):
        raise InputError(f"--out takes a .csv, .json, .png, .svg or .pdf file, not {out}.")
    sweep = {key: _values(texts) for key, texts in flags.items() if texts}
    plan = plan_from(plan_file, settings)
    check_out_file(out, plan, plan_file)
    rows = range_rows(plan, sweep)
    if out:
        _write_rows(rows, list(sweep), out)
        print_status(f"Wrote {out}.")
    if as_json or as_csv:
        _dump_rows(rows, as_json, sys.stdout)
    elif not out or len(rows) <= 60:
        _print_rows(rows)


def _values(texts: list[str]) -> list[str]:
    values = []
    for part in (part.strip() for text in texts for part in text.split(",")):
        if ":" not in part:
            values.append(part)
            continue
        try:
            start, stop, step = [*map(float, part.split(":")), 1.0][:3]
            count = math.floor((stop - start) / step + 1e-9) + 1
        except (ValueError, ZeroDivisionError, OverflowError):
            count = 0
        if not 0 < count <= MAX_RANGE_ROWS or part.count(":") > 2:
            raise InputError(f"'{part}' should be START:STOP or START:STOP:STEP, with up to {MAX_RANGE_ROWS:,} steps.")
        values += [f"{start + i * step:.10g}" for i in range(count)]
    return values


def _dump_rows(rows: list[dict[str, Any]], as_json: bool, file: Any) -> None:
    from covmap.export.text_files import write_csv

    if as_json:
        print(json.dumps({"format_version": 1, "rows": rows}, indent=2), file=file)
    else:
        write_csv(file, list(rows[0]), [list(row.values()) for row in rows], decimals=6)


def _write_rows(rows: list[dict[str, Any]], swept: list[str], out: Path) -> None:
    from covmap.export.folders.staging import replacing_file
    from covmap.jobs.ranges import column_of

    with replacing_file(out) as path:
        if out.suffix.lower() in _PLOTS:
            from covmap.export.figures.charts import build_range_plot

            build_range_plot(rows, [column_of(key) for key in swept]).savefig(path)
        else:
            with path.open("w", encoding="utf-8", newline="") as file:
                _dump_rows(rows, out.suffix.lower() == ".json", file)


def _print_rows(rows: list[dict[str, Any]]) -> None:
    """What every row shares goes above the table."""

    def shown(key: str, value: Any) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        return (
            f"{value:.3f}" if key in ("range_km", "probability") else f"{value:.5g}" if value < 1e5 else f"{value:.0f}"
        )

    results = ("sensitivity_dbm", "bit_rate_bps", "time_on_air_ms", "max_loss_db", "range_km", "probability")
    columns = [key for key in rows[0] if key in results or len({row[key] for row in rows}) > 1]
    columns.sort(key=lambda key: not any(isinstance(row[key], str) for row in rows))
    print_result(
        ", ".join(f"{key} {shown(key, value)}" for key, value in rows[0].items() if key not in columns and value != "")
    )
    texts = sum(any(isinstance(row[key], str) for row in rows) for key in columns)
    print_table(columns, [[shown(key, row[key]) for key in columns] for row in rows], texts)
