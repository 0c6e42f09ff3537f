"""Results on standard output; progress, warnings and errors on standard error."""

import os
import re
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from covmap.errors import Message
from covmap.progress import Progress

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_LOG_EVERY_S = 5.0
_ROUTINE_NOTES = ("outside-model-range", "cut-by-radius")
_WITHOUT_SUMMARY = ("predict", "range")


def harmless(text: str) -> str:
    """Show control characters from users' files instead of letting the terminal obey them."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def print_result(text: str) -> None:
    print(harmless(text).replace("\u00a0", " "))  # no-break spaces are for pages, and would defeat a search


def print_status(text: str) -> None:
    print(harmless(text), file=sys.stderr, flush=True)


def print_message(message: Message, command: str) -> None:
    """A note that nearly every run has is left to the summary, if the command writes one."""
    if message.code not in _ROUTINE_NOTES or message.level != "note" or command in _WITHOUT_SUMMARY:
        print_status(str(message))


def print_table(header: list[str], rows: list[list[str]], text_columns: int = 1) -> None:
    """Columns of text to the left, then columns of numbers to the right."""
    lines = [[harmless(cell).replace("\n", " ") for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = [cell.ljust(widths[i]) if i < text_columns else cell.rjust(widths[i]) for i, cell in enumerate(line)]
        print("  ".join(cells).rstrip())


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """Bars on a terminal, and a line now and then in a log."""
    with ExitStack() as stack:
        stack.enter_context(_compiling_openly())
        yield stack.enter_context(_bars()) if sys.stderr.isatty() else _log_lines()


@contextmanager
def _bars() -> Iterator[Progress]:
    from rich import progress as rich
    from rich.console import Console

    columns = rich.TextColumn("{task.description}"), rich.BarColumn(), rich.MofNCompleteColumn()
    console = Console(stderr=True, soft_wrap=True)
    with rich.Progress(*columns, rich.TimeRemainingColumn(), console=console, transient=True) as bars:
        tasks: dict[str, rich.TaskID] = {}

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total)

        yield show


def _log_lines() -> Progress:
    started: dict[str, float] = {}
    last_line = 0.0

    def show(stage: str, done: int, total: int) -> None:
        nonlocal last_line
        now = time.monotonic()
        if stage not in started:
            started[stage] = last_line = now
            print_status(f"{stage}...")
        elif now - last_line > _LOG_EVERY_S and 0 < done < total:
            last_line = now
            left_s = (now - started[stage]) * (total - done) / done
            print_status(f"{stage}: {done} of {total}, about {left_s:.0f} s left")

    return show


@contextmanager
def _compiling_openly() -> Iterator[None]:
    from numba.core import event

    class Announcer(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                print_status("Compiling the engine, once; later runs start at once.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


def short(path: Path) -> str:
    """From the current folder, if the path lies in it."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) and path != Path.cwd() else path)


def to_type(path: Path) -> str:
    """Ready to paste into a command, also with spaces in it."""
    return f'"{short(path)}"' if os.name == "nt" else shlex.quote(short(path))
