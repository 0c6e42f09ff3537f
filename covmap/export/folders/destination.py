"""Where results go, and the one rule for what they may replace.

covmap replaces or removes only what it wrote itself and nobody has edited, unless told to overwrite, and never an
input. A job names its files in a `Destination`, calls `check` before the work, and writes through `writing`.
"""

import filecmp
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from covmap.atomic import flush_to_disk, unfinished_in
from covmap.errors import InputError, WarningLog, listing
from covmap.export.folders.records import Entry, Record, is_released_index, read_record, write_record
from covmap.export.folders.staging import (
    FileInUseError,
    check_folder,
    move_all_or_none,
    refuse_open_files,
    rescued,
    staging_in,
)

# QGIS keeps statistics, overviews and journals beside a file, and would apply the old ones to the new.
_SIDECARS = (".aux.xml", ".ovr", "-wal", "-shm", "-journal")
_WORKING_FILES = ("sites.csv", "calibrated.toml", "placed.toml")
"""Results that users edit and go on from. They claim nothing about a map, and are never simply removed."""


@dataclass
class _Changes:
    removed: list[str] = field(default_factory=list)
    backed_up: dict[str, str] = field(default_factory=dict)
    """With the reason."""
    kept_sha256: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Destination:
    folder: Path
    results: Mapping[str, Collection[str]]
    """Each record's name, and the files that it will list. A name may lie in a subfolder: "sites/1.tif"."""
    inputs: Collection[Path] = ()
    """Files, folders and globs."""
    overwrite: bool = False
    outdates: Collection[str] = ()
    """The records of other results, which would contradict these and so leave with their files."""

    def check(self) -> None:
        """Raise now what `writing` would raise after the work."""
        changes = self._changes(self._earlier_records())
        refuse_open_files(self.folder / name for name in (*changes.removed, *changes.backed_up))

    @contextmanager
    def writing(self, records: Mapping[str, Mapping[str, Any]]) -> Iterator[Path]:
        """Give a folder to write the named files to. They move in, with their `records`, if the block ends well.

        Records leave first and arrive last, so a folder that has one is complete. If an earlier file was opened
        meanwhile and cannot leave, the new ones are kept in a subfolder.
        """
        earlier = self._earlier_records()
        self._changes(earlier)
        with staging_in(self.folder) as (new, old):
            for name in self._arriving:
                (new / name).parent.mkdir(parents=True, exist_ok=True)
            yield new
            changes = self._changes(earlier + self._earlier_records())  # the folder may have changed meanwhile
            for name, files in self.results.items():
                write_record(new, name, records[name], files, changes.kept_sha256)
            for name in self._arriving:
                flush_to_disk(new / name)
            backups = {name: self._backup_of(name) for name in changes.backed_up}
            leaving = [(self.folder / name, old / name) for name in changes.removed]
            leaving += [(self.folder / name, backup) for name, backup in backups.items()]
            try:
                move_all_or_none(leaving, [(new / name, self.folder / name) for name in self._arriving])
            except FileInUseError as error:
                raise rescued(new, self.folder / "new-results", error) from None
        for name, reason in changes.backed_up.items():
            WarningLog().warn("backup-kept", f"The earlier {name} {reason}, so it is kept as {backups[name]}.")

    @property
    def _arriving(self) -> list[str]:
        return [*(name for files in self.results.values() for name in files), *self.results]

    def _earlier_records(self) -> list[tuple[str, Record]]:
        """Also those of a run that was killed while its files moved: they alone know which files are covmap's."""
        folders = [self.folder, *(each / part for each in unfinished_in(self.folder) for part in ("old", "new"))]
        found = [(name, read_record(folder / name)) for folder in folders for name in (*self.results, *self.outdates)]
        return [(name, record) for name, record in found if record]

    def _changes(self, earlier: list[tuple[str, Record]]) -> _Changes:
        check_folder(self.folder)
        arriving, changes, refused = set(self._arriving), _Changes(), []
        records = [name for name, _ in earlier if name in arriving or read_record(self.folder / name)]
        for subfolder in {(self.folder / name).parent for name in arriving} - {self.folder}:
            check_folder(subfolder)
        keeps_placed_plan = False
        listed = [name for _, record in earlier for name in (*record.files, *record.kept)]
        for name in dict.fromkeys([*records, *self._arriving, *listed]):
            path, is_replaced = self.folder / name, name in arriving
            if not is_replaced and not (path.is_file() and path.parent.resolve().is_relative_to(self.folder.resolve())):
                continue
            if path.is_dir():
                raise InputError(f"{path} is a folder, in the way of a result. Move it.")
            if not os.path.lexists(path):
                changes.removed += self._sidecars(name)
                continue
            entries = [entry for _, each in earlier for entry in (each.files.get(name), each.kept.get(name)) if entry]
            state = self._state(name, list(dict.fromkeys(entries)))
            is_working_file = name in _WORKING_FILES
            was_input = is_working_file and any(name in each.kept for _, each in earlier)  # so some plan names it
            if is_input(path, self.inputs, may_be_a_tile=state == "foreign") or (was_input and not is_replaced):
                if is_replaced or (not is_working_file and state != "edited"):
                    raise InputError(f"The results would replace the input {path}. Choose another output folder.")
                if state == "intact" and entries[0].sha256:
                    changes.kept_sha256[name] = entries[0].sha256
            elif is_working_file and not is_replaced:
                if state != "edited":
                    changes.backed_up[name] = "does not belong to the new results"
                keeps_placed_plan |= state == "edited" and name == "placed.toml"
            elif state in ("foreign", "edited") and not self.overwrite:
                refused.append(
                    f"{name} ({'edited' if state == 'edited' else f'not from an earlier {self._job_of(name)}'})"
                )
            elif is_working_file and state == "unproved":
                changes.backed_up[name] = "may have been edited"
            else:
                changes.removed += [name, *self._sidecars(name)]
        if refused:
            raise refusal(self.folder, refused)
        if keeps_placed_plan and "sites.csv" not in arriving:  # that plan names it
            changes.backed_up.pop("sites.csv", None)
        return changes

    def _state(self, name: str, entries: list[Entry]) -> str:
        path = self.folder / name
        if not path.is_file():
            return "foreign"
        if name in self.results or name in self.outdates:
            record = read_record(path)
            return "foreign" if record is None else "edited" if record.is_edited else "intact"
        if not entries:
            return "unproved" if is_released_index(path) else "foreign"
        return next((state for entry in entries if (state := entry.state_of(path)) != "edited"), "edited")

    def _job_of(self, name: str) -> str:
        record = next((record for record, files in self.results.items() if name in files), name)
        return {"summary.json": "run", "index.json": "batch"}.get(record, Path(record).stem)

    def _sidecars(self, name: str) -> list[str]:
        found = [name + ending for ending in _SIDECARS if (self.folder / (name + ending)).is_file()]
        return [each for each in found if not is_input(self.folder / each, self.inputs)]

    def _backup_of(self, name: str) -> Path:
        """A free name, or one that holds the same already. It keeps its ending, and its relative paths hold."""
        path = self.folder / name
        names = (path.with_stem(f"{path.stem}.backup{f'-{number}' * (number > 1)}") for number in count(1))
        return next(
            each for each in names if not os.path.lexists(each) or (each.is_file() and filecmp.cmp(each, path, False))
        )


def refusal(folder: Path, files: list[str]) -> InputError:
    return InputError(
        f"This would replace files of yours in {folder}: {listing(files)}. Choose another output folder, "
        "or give --overwrite (in Python, overwrite=True) to replace them."
    )


def check_named_file(path: Path, inputs: Collection[Path]) -> None:
    """A file named outright by --out may replace anything but an input."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file.")
    if is_input(path, inputs):
        raise InputError(f"--out would replace the input {path}. Name another file.")
    if not path.exists():
        check_folder(path.parent)
    refuse_open_files([path])


def is_input(path: Path, inputs: Collection[Path], may_be_a_tile: bool = False) -> bool:
    """By any name or link. A raster that covmap did not write also counts if an input folder or glob holds it."""
    if not path.is_file():
        return False
    for each in inputs:
        if os.path.isfile(each):  # noqa: PTH113 (Path's raises on a name that is too long)
            if path.samefile(each):
                return True
        elif may_be_a_tile and path.suffix == ".tif":
            from covmap.terrain.rasters.finding import paths_matching

            matches = [each] if each.is_dir() else paths_matching(str(each))
            if {match.resolve() for match in matches} & {path.resolve(), *path.resolve().parents}:
                return True
    return False
