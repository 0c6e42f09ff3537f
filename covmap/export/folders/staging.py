"""Replacing results so that a failure or an interrupt leaves the earlier ones whole."""

import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import count
from pathlib import Path

from covmap.atomic import flush_to_disk, scratch_in
from covmap.errors import InputError, listing

Moves = list[tuple[Path, Path]]


class FileInUseError(InputError, PermissionError):
    """Windows does not let a file be replaced while another program has it open."""


def in_use(paths: Iterable[Path]) -> FileInUseError:
    return FileInUseError(
        f"Cannot replace {listing(map(str, paths))}: open in another program, such as QGIS or Excel. "
        "Close it there, or choose another place for the results."
    )


def refuse_open_files(paths: Iterable[Path]) -> None:
    """Renaming a file to its own name changes nothing, and fails where replacing it would."""
    locked = []
    for path in filter(Path.is_file, paths):
        try:
            path.rename(path)
        except PermissionError:
            locked.append(path)
    if locked:
        raise in_use(locked)


def check_folder(folder: Path) -> None:
    """Whether it could be made and written in, without making it."""
    nearest = next(each for each in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir():
        raise InputError(f"Cannot make the output folder {folder}: {nearest} is not a folder.")
    if os.name != "nt" and not os.access(nearest, os.W_OK | os.X_OK):  # on Windows only trying tells
        raise InputError(f"Cannot write in the output folder {folder}: Permission denied.")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the output folder {folder}: {error.strerror}.") from None


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Give a path to write to, which becomes `path` only if the block ends well."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file.")
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        yield path
        return
    path = path.resolve()
    with staging_in(path.parent) as (new, _):
        yield (draft := new / path.name)
        flush_to_disk(draft)
        try:
            draft.replace(path)
        except PermissionError:
            raise rescued(draft, path.with_stem(f"{path.stem}-new"), in_use([path])) from None


def rescued(finished: Path, wanted: Path, error: FileInUseError) -> FileInUseError:
    """Move finished work to a free name, and say so in the error that kept it from its place."""
    names = (wanted.with_stem(wanted.stem + f"-{number}" * (number > 1)) for number in count(1))
    kept = finished.rename(next(name for name in names if not os.path.lexists(name)))
    return FileInUseError(f"{error} The finished work is kept in {kept}.")


@contextmanager
def staging_in(folder: Path) -> Iterator[tuple[Path, Path]]:
    """Hidden folders for the files that will arrive in `folder`, and for those that will leave it."""
    with _writing_in(folder, scratch_in(folder)) as scratch:
        (scratch / "new").mkdir()
        yield scratch / "new", scratch / "old"


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """All of them or none."""
    with staging_in(folder) as (new, old):
        for name, content in contents.items():
            (new / name).write_bytes(content)
            flush_to_disk(new / name)
        leaving = [(folder / name, old / name) for name in contents if (folder / name).is_file()]
        move_all_or_none(leaving, [(new / name, folder / name) for name in contents])


def move_all_or_none(leaving: Moves, arriving: Moves) -> None:
    done: Moves = []
    with _signals_held():
        try:
            for source, target in leaving + arriving:
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
                done.append((source, target))
        except BaseException as error:
            for source, target in reversed(done):
                target.replace(source)
            if isinstance(error, PermissionError) and len(done) < len(leaving):
                raise in_use([leaving[len(done)][0]]) from None
            raise


@contextmanager
def _signals_held() -> Iterator[None]:
    """Let Ctrl-C and a polite kill take effect only after the block."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    kinds = (signal.SIGINT, signal.SIGTERM)
    before = {kind: signal.signal(kind, lambda number, _: caught.append(number)) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
        for number in caught:
            signal.raise_signal(number)


@contextmanager
def _writing_in(folder: Path, writer: AbstractContextManager[Path]) -> Iterator[Path]:
    """Start `writer`, taking an output folder that cannot be used as a mistake in the input."""
    make_folder(folder)
    with ExitStack() as stack:
        try:
            path = stack.enter_context(writer)
        except PermissionError as error:
            raise InputError(f"Cannot write in {folder}: {error.strerror}.") from None
        yield path
