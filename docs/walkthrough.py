"""Follows a page of the manual as its reader would: saves its files, types its commands, and notes what they print."""

import contextlib
import io
import os
import re
import runpy
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from covmap.cli.main import app

DOCS = Path(__file__).resolve().parent
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_FILE_TO_WRITE = re.compile(r"(as|to\s+the\s+end\s+of)\s+`([^`]+)`:\s*$")


@dataclass
class Walk:
    text: str
    printed: dict[str, str] = field(default_factory=dict)
    """By command."""
    quotes: list[tuple[str, str]] = field(default_factory=list)
    """Each line that the page shows as output, with the command before it."""


def follow(page: str) -> Walk:
    """Starts in the current folder, and ends in the reader's."""
    walk = Walk((DOCS / page).read_text("utf-8"))
    command = ""
    for block in _BLOCK.finditer(walk.text):
        kind, body = block.groups()
        if kind == "sh":
            for command in body.splitlines():
                walk.printed[command] = _type(command)
        elif kind == "text":
            walk.quotes += [(line, command) for line in body.splitlines()]
        else:
            told = _FILE_TO_WRITE.search(walk.text[: block.start()])
            assert told, f"{page} does not say where to save:\n{body}"
            with Path(told[2]).open("w" if told[1] == "as" else "a", encoding="utf-8") as file:
                file.write(body)
    return walk


def _type(command: str) -> str:
    program, *arguments = shlex.split(command)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if program == "cd":
            os.chdir(*arguments)
        elif arguments[0] == "serve":
            pass  # it would wait for its user; draw_pictures.py plays that part
        elif program == "python":
            runpy.run_path(*arguments, run_name="__main__")
        else:
            assert program == "covmap", command
            assert not app(arguments, prog_name="covmap", standalone_mode=False), command
    return printed.getvalue()
