"""The cache of machine code, tried on a tiny package."""

import importlib
import shutil
import sys
from pathlib import Path

import numba
import pytest

from covmap import compiled

CALLER = """
from covmap.compiled import compiled
{statement}

@compiled
def answer():
    return {callee}()
"""
CALLEE = """
from covmap.compiled import inlined
from tiny.constants import FACTOR

@inlined
def helper():
    return FACTOR * 2
"""


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    package = tmp_path / "tiny"
    (package / "model").mkdir(parents=True)
    files = {
        "__init__.py": "",
        "constants.py": "FACTOR = 10",
        "unrelated.py": "",
        "model/__init__.py": "",
        "model/callee.py": CALLEE,
        "model/caller.py": CALLER.format(statement="from tiny.model.callee import helper", callee="helper"),
    }
    for name, text in files.items():
        (package / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return package


def run(module="tiny.model.caller"):
    """The answer as a new process would get it, and whether it was compiled or loaded."""
    importlib.invalidate_caches()
    try:
        answer = importlib.import_module(module).answer
        return answer(), "loaded" if answer.stats.cache_hits else "compiled"
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            compiled._sources.pop(Path(sys.modules.pop(name).__file__), None)


@pytest.mark.parametrize(
    ("statement", "callee"),
    [
        ("from tiny.model.callee import helper", "helper"),
        ("from tiny.model import (  # (a comment)\n    callee as other,\n)", "other.helper"),
        ("import math, tiny.model.callee", "tiny.model.callee.helper"),
        ("from . import callee", "callee.helper"),
        ("from ..model.callee import *", "helper"),
    ],
)
def test_an_edited_callee_in_another_file_is_compiled_again(tiny, statement, callee):
    (tiny / "model/caller.py").write_text(CALLER.format(statement=statement, callee=callee))
    assert run() == (20, "compiled")
    (tiny / "model/callee.py").write_text(CALLEE.replace("* 2", "* 3"))
    assert run() == (30, "compiled")


def test_a_callees_constant_is_watched_and_an_unrelated_file_is_not(tiny):
    assert run() == (20, "compiled")
    (tiny / "unrelated.py").write_text("EDITED = True")
    assert run() == (20, "loaded")
    (tiny / "constants.py").write_text("FACTOR = 11")
    assert run() == (22, "compiled")


DAMAGE = {
    "empty": lambda whole: b"",
    "cut": lambda whole: whole[: len(whole) // 2],
    "garbage": lambda whole: b"garbage" * 100,
    "last-byte": lambda whole: whole[:-1],
    "zeros": lambda whole: whole[:100] + bytes(len(whole) - 100),
}


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_rebuilt(tiny, ending, damage):
    run()
    (file,) = tiny.rglob(f"*.{ending}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [run(), run()] == [(20, "compiled"), (20, "loaded")]


def test_a_full_disk_only_costs_compiling_again(tiny, monkeypatch):
    full = shutil.disk_usage(tiny)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    assert [run(), run()] == [(20, "compiled")] * 2
    assert not list(tiny.rglob("*.nb?"))


def test_an_option_that_numba_lacks_is_left_out(monkeypatch):
    assert compiled._if_supported(_nrt=False, dropped_by_numba=True) == {"_nrt": False}
    monkeypatch.setitem(sys.modules, "numba.core.cpu", None)
    assert compiled._if_supported(_nrt=False) == {}


def test_a_module_awaits_compiling_until_its_code_is_cached(tiny):
    assert compiled.awaits_compiling(importlib.import_module("tiny.model.caller"))
    run()
    assert not compiled.awaits_compiling(importlib.import_module("tiny.model.caller"))
    assert run() == (20, "loaded")


def test_stale_machine_code_is_deleted(tiny):
    run()
    (tiny / "constants.py").write_text("FACTOR = 11")
    run()
    assert len(list(tiny.rglob("*.nb?"))) == 2  # one index, and its code
    (tiny / "model/caller.py").rename(tiny / "model/moved.py")
    run("tiny.model.moved")
    assert [entry.name.partition(".")[0] for entry in tiny.rglob("*.nb?")] == ["moved", "moved"]


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the user's cache on Linux alone")
@pytest.mark.parametrize("folder", ["chosen", "home", None])
def test_a_read_only_install_caches_elsewhere_or_not_at_all(tiny, tmp_path, monkeypatch, folder):
    blocked = tiny / "model/__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home" if folder else blocked))
    if folder == "chosen":
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert [run(), run()] == [(20, "compiled"), (20, "loaded" if folder else "compiled")]
    (tiny / "constants.py").write_text("FACTOR = 11")
    assert run() == (22, "compiled")
    assert {entry.relative_to(tmp_path).parts[0] for entry in tmp_path.rglob("*.nbi")} == {folder} - {None}


def test_other_code_keeps_numbas_own_cache(tiny):
    before = numba.config.CACHE_LOCATOR_CLASSES
    run()
    assert before == numba.config.CACHE_LOCATOR_CLASSES
    (tiny / "theirs.py").write_text("import numba\n@numba.njit(cache=True)\ndef answer():\n    return 1")
    run("tiny.theirs")
    assert list(tiny.glob("__pycache__/theirs.answer-2.py*.nbi"))
