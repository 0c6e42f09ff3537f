"""One planner's work: its plan file, its drafts for undo, the map of the present one, and its recovery copy."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from covmap.errors import InputError, listing
from covmap.planner.editing.copies import PlanCopies
from covmap.planner.editing.draft import Draft, new_id
from covmap.planner.editing.edits import Change, EditContext, Edited, MoveSite, SnapSite, moved_mast
from covmap.planner.editing.plan_file import ChangedOnDisk, PlanFile, ScratchFolder
from covmap.planner.editing.survey import SurveyInputs
from covmap.planner.live.drag import Drag, PreviewResolution
from covmap.planner.live.mapper import IncrementalMapper, Outcome
from covmap.planner.live.pictures import Viewport
from covmap.planner.live.report import change_report, plan_report
from covmap.planner.tasks import Cancelled, commit_task, report_progress

_MOST_UNDOS = 200


@dataclass(frozen=True)
class UndoStack:
    steps: tuple[Edited, ...]
    at: int = 0

    @property
    def draft(self) -> Draft:
        return self.steps[self.at][0]

    def with_step(self, step: Edited) -> "UndoStack":
        steps = (*self.steps[: self.at + 1], step)[-_MOST_UNDOS - 1 :]
        return UndoStack(steps, len(steps) - 1)

    def description(self, at: int) -> str | None:
        return self.steps[at][1] if 0 < at < len(self.steps) else None


@dataclass(frozen=True)
class Suggestion:
    """A job's answer, which the page shows in place of the plan until it is accepted or rejected."""

    base: Draft
    draft: Draft
    outcome: Outcome
    description: str
    details: Mapping[str, Any]
    id: int = field(default_factory=new_id)

    def apply(self, context: EditContext) -> Edited:
        if context.draft != self.base:
            raise InputError("The plan has changed since that suggestion. Ask for a new one.")
        return self.draft, self.description


@dataclass(frozen=True)
class Snapshot:
    """Replaced as a whole, so that any thread may read it."""

    file: PlanFile
    history: UndoStack
    outcome: Outcome
    revision: int = 0
    change: dict[str, Any] | None = None
    suggestions: tuple[Suggestion, ...] = ()
    """The last is shown. Those before it are the same search's earlier answers, which a page may still accept."""

    @property
    def draft(self) -> Draft:
        return self.history.draft

    @property
    def shown(self) -> "Snapshot | Suggestion":
        """What the map, the figures, the card and the downloads all answer for."""
        return self.suggestions[-1] if self.suggestions else self

    @property
    def context(self) -> EditContext:
        scene = self.outcome.scene
        sites = zip((pin.id for pin in self.draft.pins_on), scene.sites if scene else (), strict=False)
        return EditContext(self.draft, scene, dict(sites))


class Session:
    """One thread at a time makes changes and previews. Others may read it, keep the recovery copy and suggest."""

    def __init__(self, path: Path, dem: list[str] | None = None) -> None:
        self.scratch, self._dem = ScratchFolder(path.absolute().parent), dem
        self.copies, file = PlanCopies(path, self.scratch), PlanFile(path, self.scratch, dem)
        self.survey = SurveyInputs(path)
        unmapped = Outcome(file.plan_of(file.opened), problem="The plan has not been mapped yet.")
        self.now = Snapshot(file, UndoStack(((file.opened, ""),)), unmapped)
        self.pending: dict[object, Change | int] = {}
        """Changes that wait to be mapped, by their tickets. -1 is an undo, and 1 a redo."""
        self._mapper, self._resolution = IncrementalMapper(report_progress), PreviewResolution()
        self._drag: Drag | None = None
        self._committing, self._writing = threading.Lock(), threading.RLock()
        self._is_opened = self._is_closed = False
        self._recovery_problem: str | None = None

    def open(self) -> None:
        """Map the plan for the first time."""
        if not self._is_opened:
            self._is_opened = True
            self.retry()

    def complete(self) -> None:
        """Make the check that the last move left for later."""
        self.open()
        if not (last := self.now.outcome).is_checked:
            outcome = self._mapper.outcome_of(last.plan, last)
            with self._committing:
                commit_task(is_final=False)
                self.now = replace(self.now, outcome=outcome)

    def retry(self) -> None:
        """Map a plan again that had no map, such as after a failed download."""
        self._go_to(self.now.history, None)

    def edit(self, ticket: object) -> None:
        """A change that fails leaves all as it was. A plan that has no map anyway may be mended in several steps."""
        self.open()
        now, change = self.now, self.pending[ticket]
        history, description = self._after(now.history, change)
        if history is not now.history:
            self._go_to(history, description, isinstance(change, int) or bool(now.outcome.problem), ticket)

    def reload(self) -> None:
        """Take the plan from disk. What was in the page is one undo away, and stays in its recovery copy."""
        if self.now.file.is_missing:
            raise InputError(f"{self.now.file.path.name} is no longer there. Save writes it again.")
        file = PlanFile(self.now.file.path, self.scratch, self._dem)
        self._set_aside()
        description = f"Loaded {file.path.name} from disk"
        self._go_to(self.now.history.with_step((file.opened, description)), description, file=file)

    def restore(self, file_name: str, is_confirmed: bool) -> None:
        """Take up a recovery copy or an option."""
        option = self.copies.option_in(file_name)
        draft = self.copies.read(file_name, self.now.draft)
        if not option and not is_confirmed:
            self._ask_before_restoring(file_name, draft)
        if not self.copies.option_like(self.now.draft):
            self._set_aside()
        description = f"Switched to {option}" if option else "Restored the unsaved changes"
        self._go_to(self.now.history.with_step((draft, description)), description)
        self.keep_recovery()
        if not option and not self._recovery_problem:
            self.copies.remove(file_name, is_in_use=True)

    def suggest(self, asked: Snapshot, draft: Draft, description: str, details: Mapping[str, Any]) -> None:
        """Show an answer of the job that was started on `asked`."""
        last = self.now.shown.outcome
        outcome = IncrementalMapper(report_progress).outcome_of(asked.file.plan_of(draft), last)
        with self._committing:
            commit_task(is_final=False)
            if self.now.history is not asked.history:
                raise InputError("The plan changed meanwhile. Ask again.")
            suggestions = *self.now.suggestions, Suggestion(asked.draft, draft, outcome, description, details)
            self.now = replace(self.now, revision=self.now.revision + 1, suggestions=suggestions)

    def suggestion(self, suggestion_id: object) -> Suggestion:
        for each in self.now.suggestions:
            if each.id == suggestion_id:
                return each
        raise InputError("That suggestion is no longer on offer. Ask for a new one.")

    def reject(self) -> None:
        with self._committing:
            self.now = replace(self.now, revision=self.now.revision + 1, suggestions=())

    def preview(self, pin_id: int, lat: float, lon: float, viewport: Viewport) -> dict[str, Any]:
        self.open()
        outcome, context = self.now.outcome, self.now.context
        if not outcome.map or not context.draft.pin(pin_id).is_on:
            return {}
        pins, ids = moved_mast(context, pin_id, lat, lon), list(context.sites)
        numbers, drag = tuple(ids.index(pin.id) + 1 for pin in pins), self._drag
        if drag is None or drag.outcome is not outcome or (drag.numbers, drag.viewport) != (numbers, viewport):
            drag = self._drag = Drag(self._mapper, outcome, numbers, viewport)
        return drag.preview([(pin.keys["lat"], pin.keys["lon"]) for pin in pins], self._resolution)

    def save(self, overwrite: bool) -> str:
        if self.now.shown.draft != self.now.draft:
            raise InputError("Accept or reject the suggestion first.")
        commit_task()
        with self._writing:
            return self.now.file.save(self.now.draft, overwrite)

    def keep_option(self, name: str) -> None:
        commit_task()
        self.copies.keep_option(self.now.file, self.now.shown.draft, name)

    def keep_recovery(self) -> None:
        """Write the plan as it will be once the pending changes are made, unless that is what its file holds."""
        with self._writing:
            with self._committing:
                now, pending = self.now, list(self.pending.values())
            history = now.history
            for change in pending:
                if not isinstance(change, SnapSite):  # it reads terrain, which may be what the others wait for
                    with suppress(InputError):
                        history = self._after(history, change)[0]
            is_unsaved = (len(history.steps) > 1 or now.file.is_missing) and now.file.is_unsaved(history.draft)
            try:
                if not self._is_closed:
                    self.copies.keep_recovery(now.file, history.draft if is_unsaved else None)
                self._recovery_problem = None
            except (InputError, OSError) as error:
                self._recovery_problem = f"No recovery copy of your changes could be written. {error}"

    def close(self) -> Path | None:
        """Returns the file that holds the unsaved work, if there is any."""
        with self._writing:
            kept = self._set_aside()
            self._is_closed = True
            self.scratch.clear()
            return kept

    def state(self) -> dict[str, Any]:
        now = self.now
        file, history, shown = now.file, now.history, now.shown
        messages = file.warnings if now.draft.pins == file.opened.pins else ()
        suggestion = None
        if isinstance(shown, Suggestion):
            suggestion = {"id": shown.id, "changesPlan": shown.draft != now.draft, **shown.details}
            suggestion |= change_report(now.outcome, shown.outcome)
        return plan_report(shown.draft, shown.outcome, messages) | {
            "revision": now.revision,
            "isChecked": now.outcome.is_checked,
            "file": file.path.name,
            "unsaved": file.is_unsaved(now.draft),
            "leaves": file.file_left_by(now.draft),
            "undo": history.description(history.at),
            "redo": history.description(history.at + 1),
            "change": now.change,
            "suggestion": suggestion,
            "suggestedSites": sorted({pin.id for pin in shown.draft.pins} - {pin.id for pin in now.draft.pins}),
            "options": [{"name": name, "file": path.name} for name, path in self.copies.options().items()],
            "survey": self.survey.report(),
            "option": self.copies.option_like(shown.draft),
        }

    def status(self) -> dict[str, Any]:
        """What may change with no request from the page."""
        now = self.now
        return {
            "revision": now.revision,
            "unsaved": now.file.is_unsaved(now.draft),
            "changedOnDisk": now.file.changed_on_disk(),
            "isMissing": now.file.is_missing,
            "recoverable": self.copies.recoverable(),
            "recoveryProblem": self._recovery_problem,
        }

    def _after(self, history: UndoStack, change: Change | int) -> tuple[UndoStack, str | None]:
        if isinstance(change, int):
            description = history.description(max(history.at, history.at + change))
            moved = replace(history, at=history.at + change) if description else history
            return moved, f"Undid: {description}" if change < 0 else description
        draft, description = change.apply(replace(self.now.context, draft=history.draft))
        return history if draft == history.draft else history.with_step((draft, description)), description

    def _ask_before_restoring(self, file_name: str, draft: Draft) -> None:
        """The plan or its tables may have gained something since the copy was made."""
        path, lost = self.now.file.path, sorted(self.now.draft.names - draft.names)
        is_newer = path.exists() and path.stat().st_mtime > path.with_name(file_name).stat().st_mtime
        doubts = [f"{path.name} has changed since that copy was made."] * is_newer
        if doubts := doubts + [f"That copy lacks {listing(lost)}, which would leave the plan."] * bool(lost):
            raise ChangedOnDisk(" ".join(doubts))

    def _set_aside(self) -> Path | None:
        with self._writing:
            self.keep_recovery()
            if self._recovery_problem:
                raise InputError(self._recovery_problem)
            return self.copies.set_aside(self.now.file)

    def _go_to(
        self,
        history: UndoStack,
        description: str | None,
        may_fail: bool = True,
        ticket: object = None,
        file: PlanFile | None = None,
    ) -> None:
        last = self.now.outcome
        plan = (file or self.now.file).plan_of(history.draft)
        in_haste = isinstance(self.pending.get(ticket), MoveSite)
        try:
            outcome = self._mapper.outcome_of(plan, Outcome(plan) if file else self.now.shown.outcome, in_haste)
        except (InputError, OSError) as error:
            if not may_fail or isinstance(error, Cancelled):
                raise
            outcome = Outcome(plan, problem=str(error))
        change = {"description": description, **change_report(last, outcome)} if description else None
        with self._committing:
            commit_task()
            self.pending.pop(ticket, None)
            self._drag, self.now = (
                None,
                Snapshot(file or self.now.file, history, outcome, self.now.revision + 1, change),
            )
