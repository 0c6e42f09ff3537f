"""Where tasks run: on this machine, or through the same functions on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from covmap.errors import InputError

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
        from covmap.parallel.processes import map_in_processes

        return map_in_processes(task, items)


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
