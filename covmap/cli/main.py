"""The `covmap` command: its list of subcommands, and its exit statuses."""

import gc
import io
import os
import signal
import sys
from functools import partial
from typing import Annotated

import typer

from covmap.cli.design_commands import place, serve
from covmap.cli.health_command import health
from covmap.cli.link_commands import link, predict
from covmap.cli.map_commands import batch, compare, demo, fetch, proposal, run
from covmap.cli.range_command import range_command
from covmap.cli.starter_commands import init, models, presets
from covmap.cli.survey_commands import calibrate
from covmap.cli.terminal import print_message, print_status
from covmap.errors import InputError, on_warning
from covmap.version import __version__

# Plain help, since rich's takes longer to import than all the rest.
app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    demo,
    serve,
    init,
    run,
    compare,
    proposal,
    predict,
    link,
    range_command,
    calibrate,
    health,
    place,
    batch,
    fetch,
    models,
    presets,
):
    app.command(command.__name__.removesuffix("_command"))(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"covmap {__version__}")
        raise typer.Exit


@app.callback()
def _covmap(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """LoRa and NB-IoT coverage maps from gateway sites and terrain."""


def main() -> None:
    # Imports make many objects and little garbage. In a 3 s run this cut the time in collections from 0.5 s to 0.1 s.
    # Only a map can wait longer still: the planner and batches run on, and their garbage holds large arrays.
    command = "".join(sys.argv[1:2])
    gc.set_threshold(2_000_000 if command in ("run", "demo") else 200_000, 20, 20)
    # A thread back from numpy or GDAL otherwise waits 5 ms each time for one that is importing or drawing.
    sys.setswitchinterval(0.0002)
    # OpenBLAS's idle threads otherwise spin on the cores that ours need: a quarter of a large calibration's time.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    os.environ["PYTHONSAFEPATH"] = "1"  # or loky's helpers would import a user's random.py from the working folder
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A legacy console cannot show every name. A file or a pipe can, but would get Windows' code page.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that unfinished files are cleared away
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")  # Dask logs tracebacks for errors that we explain
    on_warning.set(partial(print_message, command=command))
    try:
        app(prog_name="covmap")
    except InputError as error:
        print_status(f"Error: {error}")
        sys.exit(2)
    except (OSError, MemoryError) as error:
        print_status(f"Error: {str(error) or 'Out of memory.'}")
        sys.exit(1)
    except SystemExit as stop:
        if stop.code == 130:  # typer's answer to Ctrl-C
            print_status("Interrupted.")
            sys.exit(1)
        raise
    finally:
        gc.freeze()  # spares the last collections a walk through every module: about 0.4 s of that same run
