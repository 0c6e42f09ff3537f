"""One planner's work: its plan file, its drafts for undo, and the outcome of the present one."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from covmap.errors import InputError
from covmap.planner.editing.draft import Draft, ScratchFolder
from covmap.planner.editing.edits import EditContext, Edited, moved_mast
from covmap.planner.editing.plan_file import PlanFile
from covmap.planner.editing.settings import settings_form
from covmap.planner.jobs import goal_form
from covmap.planner.live.drag import Drag, PreviewResolution
from covmap.planner.live.mapper import IncrementalMapper, Outcome
from covmap.planner.live.pictures import Viewport, framing, full_picture
from covmap.planner.live.report import change_report, map_report
from covmap.planner.tasks import Cancelled, TaskProgress

_MOST_UNDOS = 200


@dataclass(frozen=True)
class Step:
    draft: Draft
    description: str
    """Of the change that led to it."""


@dataclass(frozen=True)
class Snapshot:
    """Replaced as a whole, so that any thread may read it."""

    steps: tuple[Step, ...]
    at: int
    outcome: Outcome
    revision: int = 0
    change: dict[str, Any] | None = None
    suggested: tuple[Draft, Outcome] | None = None
    """With the gateways that wait to be accepted."""

    @property
    def draft(self) -> Draft:
        return self.steps[self.at].draft


class Session:
    """Only one thread at a time may change it or preview a drag."""

    def __init__(self, path: Path, dem: list[str] | None = None) -> None:
        self.scratch, self.task = ScratchFolder(path.absolute().parent), TaskProgress()
        self.file, self._dem = PlanFile(path, self.scratch, dem), dem
        self._mapper = IncrementalMapper(self.task.progress)
        self._drag: Drag | None = None
        self._resolution = PreviewResolution()
        self._saving, self._reloads = threading.Lock(), 0
        self.now = Snapshot((Step(self.file.opened, ""),), 0, Outcome(self.file.plan_of(self.file.opened)))

    def open(self) -> None:
        """Map the plan for the first time."""
        if not self.now.revision:
            self._go_to(self.now.steps, 0, None, may_fail=True)

    def reload(self) -> None:
        """Take the plan from disk. What was in the page is one undo away."""
        self.open()
        self.file, self._mapper = (
            PlanFile(self.file.path, self.scratch, self._dem),
            IncrementalMapper(self.task.progress),
        )
        self._reloads += 1
        self.now = replace(self.now, outcome=replace(self.now.outcome, scene=None, masts={}))
        self._add(Step(self.file.opened, f"Loaded {self.file.path.name} from disk"), may_fail=True)

    def edit(self, apply: Callable[[EditContext], Edited]) -> None:
        """A change that fails leaves all as it was. A plan that has no map anyway may be mended in several steps."""
        self.open()
        draft, description = apply(self._edit_context())
        if draft != self.now.draft:
            self._add(Step(draft, description), may_fail=self.now.outcome.problem is not None)

    def suggest(self, sites: list[dict[str, Any]], revision: int) -> tuple[Draft, Outcome]:
        if revision != self.now.revision:
            raise InputError("The plan changed meanwhile. Ask for a new suggestion.")
        draft = self.now.draft.with_new_sites(sites)
        suggested = draft, self._mapper.outcome_of(self.file.plan_of(draft), self.now.outcome)
        self.now = replace(self.now, suggested=suggested)
        return suggested

    def accept(self) -> None:
        if self.now.suggested is None:
            raise InputError("The plan has changed since that suggestion. Ask for a new one.")
        self._add(Step(self.now.suggested[0], "Accepted the suggested gateways"), may_fail=False)

    def picture(self, viewport: Viewport) -> dict[str, Any] | None:
        now = self.now
        return full_picture(now.suggested[1] if viewport.suggested and now.suggested else now.outcome, viewport)

    def step(self, by: int) -> None:
        """Undo with -1, and redo with 1."""
        steps, at = self.now.steps, self.now.at + by
        if 0 <= at < len(steps):
            self._go_to(
                steps, at, f"Undid: {steps[at + 1].description}" if by < 0 else steps[at].description, may_fail=True
            )

    def retry(self) -> None:
        """Map a plan again that had no map, such as after a failed download."""
        self._go_to(self.now.steps, self.now.at, None, may_fail=True)

    def preview(self, pin_id: int, lat: float, lon: float, viewport: Viewport) -> dict[str, Any]:
        self.open()
        context = self._edit_context()
        if not context.outcome.map or not context.draft.pin(pin_id).is_on:
            return {}
        pins, ids = moved_mast(context, pin_id, lat, lon), [pin.id for pin in context.draft.pins_on]
        numbers, drag = tuple(ids.index(pin.id) + 1 for pin in pins), self._drag
        if drag is None or (drag.numbers, drag.viewport) != (numbers, viewport):
            drag = self._drag = Drag(self._mapper, context.outcome, numbers, viewport)
        return drag.preview([(pin.keys["lat"], pin.keys["lon"]) for pin in pins], self._resolution)

    def save(self, overwrite: bool) -> str:
        with self._saving:
            return self.file.save(self.now.draft, overwrite)

    def close(self) -> Path | None:
        """Unsaved work is written beside the plan. Returns that file."""
        self.task.cancel()
        with self._saving:
            try:
                is_worked_on = len(self.now.steps) > 1 and self.file.is_unsaved(self.now.draft)
                return self.file.save_copy(self.now.draft) if is_worked_on else None
            finally:
                self.scratch.clear()

    def state(self) -> dict[str, Any]:
        now, file = self.now, self.file
        outcome = now.outcome
        in_effect = (
            outcome.map.summary["settings"] if outcome.map else outcome.scene.settings() if outcome.scene else {}
        )
        if traffic := outcome.map and outcome.map.summary.get("traffic"):  # the battery that was assumed
            in_effect = {**in_effect, "device": {**in_effect["device"], "battery_mah": traffic["battery_mah"]}}
        report = map_report(now.draft, outcome)
        if now.draft.pins == file.opened.pins:
            report["warnings"] = list(dict.fromkeys([*(each.text for each in file.warnings), *report["warnings"]]))
        return (
            report
            | framing(outcome)
            | {
                "revision": now.revision,
                "file": file.path.name,
                "unsaved": file.is_unsaved(now.draft),
                "leaves": file.file_left_by(now.draft),
                "undo": now.steps[now.at].description if now.at else None,
                "redo": now.steps[now.at + 1].description if now.at + 1 < len(now.steps) else None,
                "change": now.change,
                "settings": settings_form(now.draft, in_effect),
                "goal": goal_form(outcome),
                "fieldsId": str(hash((outcome.fields and outcome.fields.source, self._reloads))),
            }
        )

    def _edit_context(self) -> EditContext:
        return EditContext(self.now.draft, self.now.outcome, self.scratch)

    def _add(self, step: Step, may_fail: bool) -> None:
        steps = (*self.now.steps[: self.now.at + 1], step)[-_MOST_UNDOS - 1 :]
        self._go_to(steps, len(steps) - 1, step.description, may_fail)

    def _go_to(self, steps: tuple[Step, ...], at: int, description: str | None, may_fail: bool) -> None:
        plan, last = self.file.plan_of(steps[at].draft), self.now.outcome
        try:
            outcome = self._mapper.outcome_of(plan, last)
        except (InputError, OSError) as error:
            if not may_fail or (isinstance(error, Cancelled) and description):
                raise
            outcome = Outcome(plan, problem=str(error))
            with suppress(InputError):
                outcome = replace(outcome, fields=self._mapper.fields_of(plan)[0])
        change = {"description": description, **change_report(last, outcome)} if description else None
        self._drag, self.now = None, Snapshot(steps, at, outcome, self.now.revision + 1, change)
