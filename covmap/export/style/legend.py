"""Former names, until the planner takes `Result`."""

from typing import Any

from covmap.export.result import Result
from covmap.export.style.colours import PALETTES, rgba  # noqa: F401
from covmap.export.wording import map_words


def assumptions(summary: dict[str, Any]) -> list[str]:
    return map_words.assumptions(Result.of(summary))


def direction_line(summary: dict[str, Any]) -> str:
    return map_words.direction_line(Result.of(summary))
