"""Where tasks run: on this machine, or through the same functions on a Dask cluster."""

import atexit
import gc
import os
import pkgutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self

from covmap.errors import InputError
from covmap.parallel.threads import thread_count

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

Task = Callable[..., Any]


class Shared(Protocol):
    """What all of a job's tasks work on."""

    def recipe(self) -> Callable[[], Any]:
        """A small function that can be pickled, and that makes this again on a worker."""


class Workers:
    """This machine. Both methods give each item's index with its result, in any order."""

    is_local = True

    def map(self, task: Task, shared: Shared, items: Sequence[tuple]) -> Iterator[tuple[int, Any]]:
        """`task(shared, *item)`, for tasks that use all cores by themselves. A failure ends the job."""
        for index, item in enumerate(items):
            yield index, task(shared, *item)

    def map_apart(self, task: Task, items: Sequence[tuple]) -> Iterator[tuple[int, Any]]:
        """`task(*item)` in other processes. One that fails or crashes gives an exception as its result."""
        return _map_in_processes(task, items)


@contextmanager
def workers_at(scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        yield Workers()
        return
    try:
        from covmap.parallel.cluster import connected
    except ModuleNotFoundError as error:
        if error.name not in ("dask", "distributed"):
            raise
        raise InputError("--scheduler needs Dask. Install covmap's extra: pip install '.[dask]'.") from None
    with connected(scheduler) as workers:
        yield workers


class SecondProcess:
    """For jobs that hold the GIL, and that this process could also do. The `with` block ends when all are done.

    Until it is started, and if it dies, jobs are done here instead. So they must be safe to do twice.
    """

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._given: list[tuple[Future, tuple]] = []

    def start(self, *modules: str) -> Self:
        """If there is a core for it. It imports the `modules` while it waits for work."""
        # Inside another program, such as QGIS, sys.executable need not be Python.
        if thread_count() > 1 and Path(sys.executable or "").name.lower().startswith("python"):
            with suppress(OSError, NotImplementedError, AssertionError):  # no semaphores, or this process is a daemon
                pool = _one_process(threads=1)
                pool.submit(_import, modules)
                self._pool = pool
        return self

    def give(self, job: Task | str, *arguments: Any) -> None:
        """A job may be given as "module:function", so that this process need not import it."""
        if self._pool:
            with suppress(BrokenExecutor):
                self._given.append((self._pool.submit(_call, job, *arguments), (job, *arguments)))
                return
        _call(job, *arguments)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        try:
            while self._given and not error:
                future, call = self._given.pop(0)
                if future.exception():  # so that any error is that of a run with one process
                    _call(*call)
        finally:
            if self._pool:
                self._pool.shutdown(kill_workers=True)
                self._pool = None


def _import(modules: Sequence[str]) -> None:
    gc.set_threshold(1_000_000)  # the process ends after a few jobs
    for module in modules:
        pkgutil.resolve_name(module)


def _call(job: Task | str, *arguments: Any) -> None:
    (pkgutil.resolve_name(job) if isinstance(job, str) else job)(*arguments)


def _map_in_processes(task: Callable[..., Any], items: Sequence[tuple]) -> Iterator[tuple[int, Any]]:
    """A pool for each process, since a crash fails every task of its pool."""
    slots = max(1, min(thread_count(), len(items)))
    threads = thread_count() // slots
    idle, waiting = [_one_process(threads) for _ in range(slots)], list(enumerate(items))[::-1]
    running: dict[Future, tuple[int, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                pool = idle.pop()
                try:
                    future = pool.submit(task, *waiting[-1][1])
                except BrokenExecutor:
                    idle.append(_one_process(threads))
                    continue
                running[future] = waiting.pop()[0], pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                idle.append(pool)
                error = future.exception()
                if isinstance(error, BrokenExecutor):
                    error = ChildProcessError("Its process crashed or was killed, perhaps for want of memory.")
                yield index, error or future.result()
    finally:
        for pool in idle:
            pool.shutdown()
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)


def _one_process(threads: int) -> "ProcessPoolExecutor":
    from loky import ProcessPoolExecutor

    # PYTHONSAFEPATH keeps a user's script in the working folder from being imported in place of a library.
    env = {"NUMBA_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"}
    return ProcessPoolExecutor(1, initializer=_live_and_die_with, initargs=(os.getpid(),), env=env)


def _live_and_die_with(parent: int) -> None:
    """A worker left behind by a killed batch would write into the folders of the next one."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which ends its workers
    gc.set_threshold(200_000, 20, 20)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # spares the last collections a walk through every module
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
