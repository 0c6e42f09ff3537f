import os
from functools import partial
from pathlib import Path

import pytest
from helpers import wait_until

from covmap.parallel.threads import thread_limit
from covmap.parallel.workers import SecondProcess

HERE = os.getpid()


def script(text):
    return partial(exec, f"import os, sys, time\n{text}", {})


def noting(name):
    return script(f"with open('{name}', 'w') as file: file.write(str(os.getpid()))")


def pid_in(name):
    return int(Path(name).read_text())


def started(threads=2):
    limit = thread_limit.set(threads)
    second = SecondProcess().start()
    thread_limit.reset(limit)
    return second


def test_jobs_are_done_in_one_other_process():
    with started() as second:
        second.give(noting("first"))
        second.give("builtins:exec", "import os; open('last', 'w').write(str(os.getpid()))")
    assert pid_in("first") == pid_in("last") != HERE


@pytest.mark.parametrize("fault", ["raise ValueError", "os._exit(1)"])
def test_what_it_fails_to_do_is_done_here(fault):
    with started() as second:
        second.give(script(f"if os.getpid() != {HERE}: {fault}\nopen('again', 'w').close()"))
        second.give(noting("next"))
    assert Path("again").exists() and Path("next").exists()


def test_an_error_is_that_of_a_run_without_it():
    with pytest.raises(FileNotFoundError, match="absent"), started() as second:
        second.give(Path("absent/map.png").write_bytes, b"")


@pytest.mark.parametrize(("threads", "program"), [(1, "python"), (2, "qgis-bin.exe")])
def test_with_one_core_or_inside_another_program_a_job_is_done_at_once(monkeypatch, threads, program):
    monkeypatch.setattr("sys.executable", program)
    started(threads).give(noting("done"))
    assert pid_in("done") == HERE


def test_an_interrupt_ends_it_and_drops_the_waiting_jobs():
    with pytest.raises(KeyboardInterrupt), started() as second:
        second.give(script("open('began', 'w').close(); time.sleep(60); open('done', 'w').close()"))
        second.give(Path("large").write_bytes, bytes(10_000_000))
        wait_until(Path("began").exists)
        raise KeyboardInterrupt
    assert not Path("done").exists() and not Path("large").exists()
