"""Work off the event loop: serial queues, their progress, and cancelling."""

import asyncio
import threading
import time
import weakref
from collections.abc import Callable, Hashable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

from numba.core import event

from covmap.errors import InputError, on_warning

T = TypeVar("T")


class Cancelled(InputError):
    def __init__(self) -> None:
        super().__init__("Cancelled.")


class Superseded(Exception):
    """A newer request has made this one pointless."""


class _Task:
    def __init__(self, work: Callable[[], Any], title: str) -> None:
        self.work, self.title = work, title
        self.answer = asyncio.get_running_loop().create_future()
        self.reported: dict[str, Any] | None = None
        self._start_s = time.monotonic()
        self.lock = threading.Lock()
        self.is_cancelled = self.is_committed = False

    @property
    def status(self) -> dict[str, Any] | None:
        """Slow work has one even if it reports nothing, so that the page offers to cancel it."""
        is_slow = self.title or time.monotonic() - self._start_s > 1
        return self.reported or ({"stage": self.title or "Working", "done": 0, "total": 0} if is_slow else None)

    def run(self) -> None:
        _running.set(self)
        try:
            settle, value = self.answer.set_result, self.work()
        except Exception as error:
            settle, value = self.answer.set_exception, error
        with suppress(RuntimeError):  # the server has stopped
            self.answer.get_loop().call_soon_threadsafe(lambda: self.answer.done() or settle(value))


_running: ContextVar[_Task | None] = ContextVar("running", default=None)


def report_progress(stage: str, done: int, total: int) -> None:
    """For the task on this thread, which ends here if it was cancelled."""
    if task := _running.get():
        if task.is_cancelled:
            raise Cancelled
        task.reported = {"stage": stage, "done": done, "total": total}


def commit_task(is_final: bool = True) -> None:
    """Call before changing what others see. A cancelled task ends here; if `is_final`, it cannot be cancelled later."""
    if task := _running.get():
        with task.lock:
            if task.is_cancelled:
                raise Cancelled
            task.is_committed = is_final


class _Worker:
    """A daemon thread, so that Ctrl-C waits for no solver and no download. It stays, since PROJ sets up per thread."""

    def __init__(self) -> None:
        self.tasks: SimpleQueue[_Task | None] = SimpleQueue()
        threading.Thread(target=self._work, args=(self.tasks,), daemon=True).start()
        weakref.finalize(self, self.tasks.put, None)

    @staticmethod
    def _work(tasks: SimpleQueue) -> None:
        on_warning.set(lambda message: None)  # the page shows them
        for task in iter(tasks.get, None):
            task.run()


class SerialQueue:
    """Work that is done one piece at a time, in the order in which it came."""

    def __init__(self) -> None:
        self._lock, self._worker = asyncio.Lock(), _Worker()
        self._newest: dict[Hashable, object] = {}
        self.task: _Task | None = None

    async def run(self, work: Callable[[], T], coalesce_by: Hashable = None, title: str = "") -> T:
        """Waiting work is dropped if more arrives with the same `coalesce_by`."""
        ticket = self._newest[coalesce_by] = object()
        async with self._lock:
            if coalesce_by is not None and self._newest.get(coalesce_by) is not ticket:
                raise Superseded
            self._newest.pop(coalesce_by, None)
            task = self.task = _Task(work, title)
            self._worker.tasks.put(task)
            try:
                return await task.answer
            finally:
                self.task = None

    def cancel(self) -> None:
        """Answers at once. The work may hang on a download, so its thread is left to end by itself."""
        if (task := self.task) and not task.answer.done():
            with task.lock:
                task.is_cancelled = not task.is_committed
            if task.is_cancelled:
                self._worker = _Worker()
                task.answer.set_exception(Cancelled())


class CompileListener(event.Listener):
    """The first map after installing takes a while, and the page says why."""

    _depth = 0

    @classmethod
    @cache
    def watched(cls) -> "CompileListener":
        event.register("numba:compile", listener := cls())
        return listener

    @property
    def status(self) -> dict[str, Any] | None:
        return {"stage": "Compiling the engine, this once", "done": 0, "total": 0} if self._depth else None

    def on_start(self, _: Any) -> None:
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
