"""Files that are dropped on the page: fields, sensors, gateways or an antenna pattern."""

import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from covmap.errors import InputError, SilentWarningLog, WarningLog
from covmap.export.wording.words import counted
from covmap.planner.editing.draft import Draft
from covmap.planner.editing.edits import EditContext, Edited
from covmap.planner.editing.features import features_of, with_features
from covmap.planner.editing.plan_file import site_keys_in, with_currency
from covmap.tables.devices.fields import read_fields
from covmap.tables.mapping import table_for
from covmap.tables.network.antenna_files import read_pattern
from covmap.tables.network.sites import prices_in

MOST_BYTES = 100_000_000
MOST_FILES = 50
KINDS = ("auto", "fields", "sites", "antenna")


class OnlyPoints(InputError):
    """The file could hold sensors or gateways."""


def checked_file_name(name: str) -> str:
    if not re.fullmatch(r'[^.\x00-\x1f/\\:*?"<>|][^\x00-\x1f/\\:*?"<>|]{0,150}', name):
        raise InputError(f"'{name[:80]}' is not a plain file name. Rename the file.")
    if name.lower().endswith(".toml"):
        raise InputError(f"To open a plan, start the planner with it: covmap serve {name}")
    if name.lower().endswith((".tif", ".tiff", ".hgt", ".asc", ".vrt")):
        raise InputError(f"To use terrain of your own, start the planner with it: covmap serve --dem {name}")
    return name


@dataclass(frozen=True)
class Upload:
    folder: Path
    """It holds the files and nothing else."""
    kind: str
    pin_id: int | None
    warnings: WarningLog

    def apply(self, context: EditContext) -> Edited:
        files = sorted(self.folder.iterdir())
        if self.kind == "antenna":
            return self._antenna(context.draft, files)
        source, plan = files[0] if len(files) == 1 else self.folder, context.outcome.plan
        if self.kind != "sites":
            warnings = SilentWarningLog()
            fields = read_fields(source, plan.tables, warnings)
            if self.kind == "auto" and not fields.dimensions.any():
                raise OnlyPoints(f"{files[0].name} holds points. Are they gateways, or sensors to be covered?")
            self.warnings.add_all(warnings)
            features = features_of(context.outcome.readable_fields()) + features_of(fields)
            description = f"Added {counted(len(fields.names), 'field' if fields.dimensions.any() else 'sensor')}"
            return with_features(context.draft, plan, features, context.scratch), description
        table = table_for("sites", source, plan.tables, self.warnings)
        if not len(table):
            raise InputError(f"{files[0].name} lists no sites.")
        for pattern in filter(None, table.texts("pattern")):
            if (
                pattern != PureWindowsPath(pattern).name
                or pattern.startswith("~")
                or self.folder / pattern not in files
            ):
                raise InputError(
                    f"{files[0].name} names the antenna file '{pattern}', and the planner reads only what is dropped "
                    "on it. Clear that column and choose each gateway's antenna file, or name the table in the plan."
                )
        sites = site_keys_in(table, plan, self.folder)
        draft = with_currency(context.draft, prices_in(table)[1])
        return draft.with_new_sites(sites), f"Added {counted(len(sites), 'gateway')}"

    def _antenna(self, draft: Draft, files: list[Path]) -> Edited:
        pin = draft.pin(self.pin_id or 0)
        if len(files) > 1:
            raise InputError("Choose one antenna file.")
        read_pattern(files[0])
        keys = dict.fromkeys(("beamwidth_deg", "vertical_beamwidth_deg", "gain_dbi"))
        changed = pin.changed({**keys, "pattern": str(files[0]), "azimuth_deg": pin.keys.get("azimuth_deg", 0.0)})
        return draft.with_pins([changed]), f"Gave {pin.name} the antenna {files[0].name}"
