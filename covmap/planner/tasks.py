"""Work off the event loop: serial queues, one background job beside them, their progress, and cancelling."""

import asyncio
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

from numba.core import event

from covmap.errors import InputError, on_warning
from covmap.progress import Progress


class Cancelled(InputError):
    def __init__(self) -> None:
        super().__init__("Cancelled.")


class TaskProgress:
    """Work stops at its next report of progress."""

    def __init__(self) -> None:
        self.status: dict[str, Any] | None = None
        self.is_cancelled = False
        self._is_running = False

    @contextmanager
    def running(self) -> Iterator[None]:
        self._is_running = True
        try:
            yield
        finally:
            self.status, self.is_cancelled, self._is_running = None, False, False

    def progress(self, stage: str, done: int, total: int) -> None:
        if self.is_cancelled:
            raise Cancelled
        if self._is_running:
            self.status = {"stage": stage, "done": done, "total": total}

    def cancel(self) -> None:
        self.is_cancelled = self._is_running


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


T = TypeVar("T")


class Superseded(Exception):
    """A newer request has made this one pointless."""


class _Worker:
    """A daemon thread, so that Ctrl-C waits for no solver and no download. It stays, since PROJ sets up per thread."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[tuple[Future, Callable[[], object]] | None] = SimpleQueue()
        threading.Thread(target=self._work, args=(self._queue,), daemon=True).start()
        weakref.finalize(self, self._queue.put, None)

    async def run(self, work: Callable[[], T]) -> T:
        future: Future[T] = Future()
        self._queue.put((future, work))
        return await asyncio.wrap_future(future)

    @staticmethod
    def _work(queue: SimpleQueue) -> None:
        on_warning.set(lambda message: None)  # the page shows them
        for future, work in iter(queue.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except Exception as error:
                    future.set_exception(error)


class SerialQueue:
    """Work that is done one piece at a time, in the order in which it came."""

    def __init__(self) -> None:
        self._lock, self._worker = asyncio.Lock(), _Worker()
        self._newest: dict[Hashable, object] = {}

    async def run(self, work: Callable[[], T], coalesce_by: Hashable = None) -> T:
        """Waiting work is dropped if more arrives with the same `coalesce_by`."""
        ticket = self._newest[coalesce_by] = object()
        async with self._lock:
            if coalesce_by is not None and self._newest.get(coalesce_by) is not ticket:
                raise Superseded
            self._newest.pop(coalesce_by, None)
            return await self._worker.run(work)


class BackgroundJob:
    """The one long job. Cancelling answers at once, and its thread ends at its next report of progress."""

    def __init__(self) -> None:
        self.task: TaskProgress | None = None

    async def run(self, title: str, work: Callable[[Progress], T]) -> T:
        if self.task:
            raise InputError("Another job is still running. Wait for it, or cancel it.")
        task = self.task = TaskProgress()

        def watched() -> T:
            with task.running():
                task.progress(title, 0, 0)
                return work(task.progress)

        future = asyncio.ensure_future(_Worker().run(watched))
        try:
            while self.task is task:
                if (await asyncio.wait([future], timeout=0.1))[0]:
                    return future.result()
            raise Cancelled
        finally:
            future.cancel()
            task.cancel()
            if self.task is task:
                self.task = None

    def cancel(self) -> None:
        self.task = None
