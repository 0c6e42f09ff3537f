"""Spreading work over the cores."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from covmap.parallel.buffers import Buffers, shared_buffers

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 1024
thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_unwanted: ContextVar[threading.Event | None] = ContextVar("unwanted", default=None)


def thread_count() -> int:
    """All cores, or as many as NUMBA_NUM_THREADS or `thread_limit` says."""
    given = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return thread_limit.get() or (given.isdecimal() and int(given)) or cores or 1


def on_all_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` for each item, with the results in order.

    Plain threads instead of numba's `prange`: they compile faster, survive a fork, can be
    called from other threads, and let Ctrl-C through between items.
    """
    waiting, unwanted = deque(enumerate(items)), _unwanted.get()
    results: dict[int, Result] = {}
    errors: dict[int, Exception] = {}

    def work_through() -> None:
        while True:
            try:
                number, item = waiting.popleft()
            except IndexError:
                return
            try:
                if unwanted and unwanted.is_set():
                    raise CancelledError
                results[number] = work(item)
            except Exception as error:
                errors[number] = error
                waiting.clear()

    helpers = [_kept_threads().submit(work_through) for _ in range(min(thread_count(), len(waiting)) - 1)]
    try:
        work_through()
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():  # one that has not started is not waited for, so calls may nest
                helper.result()
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(results))]


@cache
def _kept_threads() -> ThreadPoolExecutor:
    """Kept, since PROJ and GDAL set themselves up anew in each thread. One starts only when none is idle."""
    return ThreadPoolExecutor(_MOST_THREADS, "covmap")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_kept_threads.cache_clear)


def two_at_a_time(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """For like items that use all cores for most of their time: each fills the other's gaps. Results come in order.

    The result that the caller holds counts as one of the two. Closing the iterator stops the work that is left.
    """
    if thread_count() == 1 or len(items) < 2:
        yield from map(work, items)
        return
    context, unwanted = copy_context(), threading.Event()
    context.run(_unwanted.set, unwanted)
    context.run(shared_buffers.set, Buffers())
    started: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(2) as pool:
        try:
            for item in items:
                started.append(pool.submit(context.copy().run, work, item))
                if len(started) == 2:
                    yield started.popleft().result()
            yield started.popleft().result()
        finally:
            unwanted.set()


def run_with_helper_thread(
    jobs: Sequence[Callable[[], object]], with_helper: bool, on_done: Callable[[int], None]
) -> None:
    """Do the jobs in order in this thread, while a helper thread works back from the last."""
    waiting, done = deque(jobs[1:]), []

    def work(take: Callable[[], Callable[[], object]], report: Callable[[int], None]) -> None:
        try:
            while True:
                try:
                    job = take()
                except IndexError:
                    return
                done.append(job())
                report(len(done))
        finally:
            waiting.clear()  # after a failure the other thread stops too

    with ThreadPoolExecutor(1) as pool:
        helper = pool.submit(work, waiting.pop, lambda _: None) if with_helper and thread_count() > 1 else None
        own = list(jobs[:1])
        work(lambda: own.pop() if own else waiting.popleft(), on_done)
    if helper:
        helper.result()
    on_done(len(jobs))
