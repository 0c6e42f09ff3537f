"""What was measured on the farm: readings that are typed in, and a log that was dropped.

They are no part of the plan, so each reading goes at once into PLAN-readings.csv, which `covmap calibrate` reads too.
"""

import io
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from covmap.errors import InputError, SilentWarningLog
from covmap.export.folders.staging import write_files
from covmap.export.text_files import write_csv
from covmap.plan.key_types import Height, Latitude, Longitude, Number, Section
from covmap.plan.loading import checked
from covmap.plan.sections.tables import TableKeys
from covmap.planner.editing.edits import Name, typed_place
from covmap.planner.editing.settings import typed
from covmap.tables.reader import read_table

_MOST_READINGS = 500


class TypedReading(Section):
    lat: Latitude
    lon: Longitude
    site: Name
    height_m: Height
    rssi_dbm: Annotated[Number, Field(ge=-160, le=0)] | None = None
    """None if the gateway did not hear it."""
    snr_db: Annotated[Number, Field(ge=-30, le=30)] | None = None


_HEADINGS = [*TypedReading.model_fields, "received"]


class SurveyInputs:
    def __init__(self, plan_path: Path) -> None:
        self.readings_path = plan_path.absolute().with_name(f"{plan_path.stem}-readings.csv")
        self.log: Path | None = None
        self.health: dict[str, Any] | None = None
        """The verdict and findings of that log, if it is a history."""

    def readings(self) -> list[dict[str, str]]:
        if not self.readings_path.is_file():
            return []
        table = read_table(self.readings_path, TableKeys(), SilentWarningLog())
        if list(table.columns) != _HEADINGS or len(table) > _MOST_READINGS:
            raise InputError(f"{self.readings_path.name} is not the planner's own. Rename it, and drop it as a log.")
        return [dict(zip(_HEADINGS, row, strict=True)) for row in zip(*table.columns.values(), strict=True)]

    def add_reading(self, boxes: dict[str, Any]) -> None:
        """`boxes` has the page's text, with lat and lon as one `place`."""
        keys = {key: value for key in boxes if key != "place" and (value := typed(key, boxes[key])) is not None}
        keys["lat"], keys["lon"] = typed_place(str(boxes.get("place", "")))
        reading = checked(TypedReading, keys, "The plan").model_dump()
        row = {key: "" if value is None else str(value) for key, value in reading.items()}
        row["received"] = "no" if reading["rssi_dbm"] is None else "yes"
        if row in (rows := self.readings()):
            raise InputError("That reading is there already.")
        if len(rows) == _MOST_READINGS:
            raise InputError(f"The page takes up to {_MOST_READINGS} typed readings. Drop a log instead.")
        self._write([*rows, row])

    def remove_reading(self, row: object) -> None:
        self._write([each for each in self.readings() if each != row])

    def report(self) -> dict[str, Any]:
        try:
            readings = self.readings()
        except InputError:  # adding one says why
            readings = []
        return {"readings": readings, "log": self.log and self.log.name, "health": self.health}

    def _write(self, rows: list[dict[str, str]]) -> None:
        if not rows:
            return self.readings_path.unlink(missing_ok=True)
        write_csv(text := io.StringIO(newline=""), _HEADINGS, (list(row.values()) for row in rows))
        write_files(self.readings_path.parent, {self.readings_path.name: text.getvalue().encode()})
