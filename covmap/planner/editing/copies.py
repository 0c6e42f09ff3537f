"""Plans beside the plan: the recovery copy of unsaved work, and the designs that are kept as options."""

import glob
import re
import shutil
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from covmap.errors import InputError
from covmap.planner.editing.draft import FEATURE_KEYS, Draft
from covmap.planner.editing.features import is_planners_copy
from covmap.planner.editing.plan_file import SCRATCH_NAME, PlanFile, ScratchFolder, free_path

_ABANDONED_AFTER_S = 7 * 24 * 3600
_OF_ALL_OPTIONS = ("quote.customer", "quote.prepared_by", "quote.valid_until")


class PlanCopies:
    def __init__(self, path: Path, scratch: ScratchFolder) -> None:
        self._path, self._scratch = path.absolute(), scratch
        self._recovery: tuple[Path, Draft | None] | None = None
        self._drafts: dict[Path, tuple[int, Draft]] = {}
        for folder in self._path.parent.glob(".covmap-planner-*"):  # of planners that were killed
            with suppress(OSError):
                if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_S and not self._is_named(folder):
                    shutil.rmtree(folder)

    def keep_recovery(self, file: PlanFile, draft: Draft | None) -> None:
        """PLAN-unsaved.toml holds the draft from now on. None removes it."""
        path, held = self._recovery or (free_path(self._named("unsaved")), None)
        if draft is None and held is not None:
            path.unlink(missing_ok=True)
        elif draft is not None and (draft != held or not path.exists()):
            self._recovery = path, held  # so that it is never offered while it is first written
            file.save_copy(draft, path, stands_alone=False)
        self._recovery = None if draft is None else (path, draft)

    def set_aside(self, file: PlanFile) -> Path | None:
        """Leave the recovery copy for the user, with all that it needs. Later work gets another."""
        path, draft = self._recovery or (None, None)
        if not path or not draft:
            return None
        file.save_copy(draft, path, stands_alone=True)
        self._recovery = None
        return path

    def recoverable(self) -> list[dict[str, str]]:
        """Unsaved work that was set aside, or left by an earlier planner. The newest comes first."""
        own = self._recovery and self._recovery[0]
        paths = [
            path for name, path in self._listed("unsaved").items() if re.fullmatch(r"(-\d+)?", name) and path != own
        ]
        times = sorted(((datetime.fromtimestamp(path.stat().st_mtime), path.name) for path in paths), reverse=True)
        return [{"file": name, "time": f"{written:%Y-%m-%d %H:%M}"} for written, name in times]

    def options(self) -> dict[str, Path]:
        """By name, oldest first."""
        return dict(sorted(self._listed("option-").items(), key=lambda option: option[1].stat().st_mtime_ns))

    def keep_option(self, file: PlanFile, draft: Draft, name: str) -> None:
        if not re.fullmatch(r'[^\x00-\x1f/\\:*?"<>|]{1,60}', name):
            raise InputError('An option needs a name of up to 60 letters, without / \\ : * ? " < > or |.')
        if (path := self._named(f"option-{name}")).exists():
            raise InputError(f"There is an option called {name} already. Remove it first, or give another name.")
        file.save_copy(draft, path, stands_alone=True)
        self._drafts[path] = path.stat().st_mtime_ns, draft

    def option_in(self, file_name: str) -> str | None:
        return next((name for name, path in self.options().items() if path.name == file_name), None)

    def option_like(self, draft: Draft) -> str | None:
        for name, path in self.options().items():
            with suppress(InputError):
                if self.read(path.name, draft) == draft:
                    return name
        return None

    def read(self, file_name: str, present: Draft) -> Draft:
        """An option is for the same customer as the `present` design."""
        path = self._found(file_name)
        if self._drafts.get(path, (None,))[0] != (written := path.stat().st_mtime_ns):
            self._drafts[path] = written, PlanFile(self._path, self._scratch, copy=path).saved
        shared = _OF_ALL_OPTIONS if self.option_in(file_name) else ()
        return self._drafts[path][1].with_keys({key: present.get(key) for key in shared})

    def remove(self, file_name: str, is_in_use: bool = False) -> None:
        """With its shapes and unsaved files. Those of a copy that `is_in_use` stay until the planner stops."""
        path = self._found(file_name)
        text = path.read_text("utf-8", "replace")
        path.unlink()
        for shapes in (each for kind in FEATURE_KEYS for each in path.parent.glob(f"{glob.escape(path.stem)}-{kind}*")):
            if shapes.name in text and not self._is_named(shapes) and is_planners_copy(shapes):
                shapes.unlink()
        for folder in {path.parent / name for name in SCRATCH_NAME.findall(text)} - {self._scratch.root}:
            if is_in_use:
                self._scratch.adopted.add(folder)
            elif not self._is_named(folder):
                shutil.rmtree(folder, ignore_errors=True)

    def _is_named(self, path: Path) -> bool:
        """By any plan in the folder."""
        return any(plan.is_file() and path.name.encode() in plan.read_bytes() for plan in path.parent.glob("*.toml"))

    def _named(self, ending: str) -> Path:
        return self._path.with_name(f"{self._path.stem}-{ending}.toml")

    def _listed(self, kind: str) -> dict[str, Path]:
        start = f"{self._path.stem}-{kind}"
        return {path.stem.removeprefix(start): path for path in self._path.parent.glob(f"{glob.escape(start)}*.toml")}

    def _found(self, file_name: str) -> Path:
        """A request can name only a copy that is on offer."""
        names = [*(each["file"] for each in self.recoverable()), *(path.name for path in self.options().values())]
        if file_name not in names:
            raise InputError("That copy of the plan is no longer there.")
        return self._path.with_name(file_name)
