"""Compiling with numba, and keeping the machine code for as long as its sources stay the same.

Machine code holds copies of the functions and constants that it uses, yet numba's cache watches only
the function's own file. Through numba's hook for cache locators, it is keyed here on that file and on every file of
the package that it imports, directly or not. So compiled code may be split into files like any other.
"""

import hashlib
import pickletools
import re
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar, cast

import numba
from numba.core import caching
from numba.extending import is_jitted, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# A pattern is far quicker than parsing, and a false match only watches one file too many.
_IMPORT = re.compile(r"^[ \t]*(?:from +(\.*)([\w.]*) +)?import +(\([^)]*\)|.*)", re.MULTILINE)
_LEAST_FREE_BYTES = 20_000_000


def _if_supported(**options: Any) -> dict[str, Any]:
    """Those of some undocumented options that this version of numba has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Compiled code allocates nothing, so it can do without reference counts, which cost an atomic step per array.
# That halves a sweep's CPU time (a disc of 1.5 million cells, numba 0.68). With no C wrapper it compiles sooner.
_OPTIONS = {"error_model": "numpy", **_if_supported(_nrt=False, no_cfunc_wrapper=True)}


def compiled(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code between runs.

    It cannot make arrays, since numba would compile each way of making one: its caller passes them in.
    """
    _note_source(function)
    try:
        with _our_locators():
            return cast(Function, numba.njit(function, cache=True, nogil=True, **_OPTIONS))
    except RuntimeError:  # no folder can take the cache: compile in every run instead
        return cast(Function, numba.njit(function, nogil=True, **_OPTIONS))


def inlined(function: Function) -> Function:
    """A helper of compiled functions, which becomes part of its callers. From Python it runs uncompiled."""
    _note_source(function)
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def awaits_compiling(module: ModuleType) -> bool:
    """Whether one of its functions has no machine code yet, and has a place to keep it."""
    return any(
        not each.signatures and each.stats.cache_path and not _cache_files(Path(each.stats.cache_path), each.py_func)
        for each in filter(is_jitted, vars(module).values())
    )


class _Source(NamedTuple):
    text: str
    imports: list[Path]
    """The files of the same package that it imports."""


_sources: dict[Path, _Source] = {}
"""Each file as it was when imported, since that is what gets compiled, whatever is edited later."""


def _note_source(function: Callable[..., Any]) -> None:
    path = Path(function.__code__.co_filename)
    with suppress(OSError):  # a zipped or frozen program
        if path not in _sources or _sources[path].text != path.read_text("utf-8"):
            _sources[path] = _read_source(path, _package_folder(function))


def _package_folder(function: Callable[..., Any]) -> Path:
    depth = (function.__globals__.get("__package__") or "").count(".")
    return Path(function.__code__.co_filename).parents[depth]


def _read_source(path: Path, package: Path) -> _Source:
    text, modules = path.read_text("utf-8"), []
    for dots, parent, names in _IMPORT.findall(re.sub("#.*", "", text)):
        start = path.parents[len(dots) - 1] if dots else package.parent
        for name in re.findall(r"[\w.]+|\*", names):
            parts = f"{parent}.{name}".strip(".").split(".")
            if dots or parts[0] == package.name:
                modules += [start.joinpath(*parts), start.joinpath(*parts[:-1])]  # a module, or a name in one
    files = (file for module in set(modules) for file in (Path(f"{module}.py"), module / "__init__.py"))
    return _Source(text, [file for file in files if file.is_file()])


def _fingerprint(path: Path, package: Path) -> str:
    """A hash of a file and of all that it imports from its package."""
    texts, waiting = {}, [path]
    while waiting:
        file = waiting.pop()
        if file not in texts:
            if file not in _sources:
                _sources[file] = _read_source(file, package)
            texts[file] = _sources[file].text
            waiting += _sources[file].imports
    return hashlib.sha256("\0".join(texts[file] for file in sorted(texts)).encode()).hexdigest()[:16]


def _cache_files(folder: Path, function: Callable[..., Any]) -> list[Path]:
    return list(folder.glob(f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}-*.nb[ic]"))


def _is_whole(file: Path) -> bool:
    """Whether its pickles run to their end: an index has two, and machine code one. Nothing is unpickled."""
    try:
        with file.open("rb") as stream:
            for _ in range(2 if file.suffix == ".nbi" else 1):
                list(pickletools.genops(stream))
    except (OSError, ValueError, MemoryError):
        return False
    return True


def _remove_unusable(folder: Path, function: Callable[..., Any], fingerprint: str) -> None:
    """Delete the function's machine code if it was cut short, and that of earlier versions and of removed files."""
    source, own = Path(function.__code__.co_filename), _cache_files(folder, function)
    unusable = [] if all(map(_is_whole, own)) else own
    for file in folder.glob("*.nb[ic]"):
        module = file.name.partition(".")[0]
        if fingerprint not in file.name if module == source.stem else not source.with_stem(module).exists():
            unusable.append(file)
    for file in unusable:
        with suppress(OSError):
            file.unlink()


class _KeyedOnImports:
    """Makes one of numba's cache locators watch a function's imports too."""

    fingerprint: str
    line: int

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Any:
        locator = cast(Any, super()).from_function(function, file) if Path(file) in _sources else None
        if locator is None:
            return None
        folder, locator.line = Path(locator.get_cache_path()), function.__code__.co_firstlineno
        locator.fingerprint = _fingerprint(Path(file), _package_folder(function))
        _remove_unusable(folder, function, locator.fingerprint)
        # On a full disk numba would fail the call, after compiling.
        return locator if shutil.disk_usage(folder).free > _LEAST_FREE_BYTES else None

    def get_source_stamp(self) -> str:
        return self.fingerprint

    def get_disambiguator(self) -> str:
        # In the file's name, so that numba never unpickles an old index, whose types may be gone.
        return f"{self.line}-{self.fingerprint}"


class _InChosenFolder(_KeyedOnImports, caching.UserProvidedCacheLocator):
    """Under NUMBA_CACHE_DIR, if that is set."""


class _BesideSource(_KeyedOnImports, caching.InTreeCacheLocator):
    """In `__pycache__`, if that is writable."""


class _InUsersCache(_KeyedOnImports, caching.UserWideCacheLocator):
    """For a read-only install."""


_decorating = threading.RLock()


@contextmanager
def _our_locators() -> Iterator[None]:
    """Set numba's NUMBA_CACHE_LOCATOR_CLASSES for one function, so that other libraries keep their own cache."""
    config: Any = numba.config
    ours = ",".join(f"{__name__}.{each.__name__}" for each in (_InChosenFolder, _BesideSource, _InUsersCache))
    with _decorating:
        before, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, ours
        try:
            yield
        finally:
            config.CACHE_LOCATOR_CLASSES = before
