"""A former name, until the planner and `place` take `Result`."""

from typing import Any

from covmap.export.result import Result
from covmap.export.wording import map_words


def sensor_lines(summary: dict[str, Any]) -> list[str]:
    return map_words.sensor_lines(Result.of(summary))
