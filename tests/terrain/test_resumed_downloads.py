"""A tile is downloaded once, and continued where it broke off."""

import errno
import subprocess
import sys
from pathlib import Path

import filelock
import pytest
from helpers import wait_until
from provider import dem_tile, rolling_m

from covmap.errors import WarningLog
from covmap.plan.sections.land import DownloadKeys
from covmap.progress import silent
from covmap.terrain.download.copernicus import fetch_dem
from covmap.terrain.download.transfer import DownloadError

LAND = (16, 49)
JOB = """
from covmap.errors import WarningLog
from covmap.plan.sections.land import DownloadKeys
from covmap.terrain.download.copernicus import fetch_dem
fetch_dem([(16, 49)], DownloadKeys(timeout_s=600), WarningLog(), lambda *_: None)
"""


def whole():
    return dem_tile(*LAND, 360, rolling_m)


def fetched(progress=silent, **keys):
    return Path(fetch_dem([LAND], DownloadKeys(**keys), WarningLog(), progress).paths[0]).read_bytes()


def partial(provider):
    return provider.cache / "glo30" / "unfinished" / "N49E016.partial"


def break_off(provider):
    provider.fail(".tif", "cut", times=1)
    with pytest.raises(DownloadError, match="cut short"):
        fetched(retries=0)
    provider.statuses.clear()


@pytest.mark.parametrize("validator", ["etag", "date"])
def test_a_later_run_asks_only_for_the_rest(provider, validator):
    provider.validator = validator
    break_off(provider)
    kept = partial(provider).stat().st_size
    assert len(whole()) // 2 - 32_768 <= kept <= len(whole()) // 2
    assert fetched() == whole()
    assert (provider.statuses, provider.headers[-1]["Range"]) == ([206], f"bytes={kept}-")
    assert "If-Range" in provider.headers[-1]
    assert {path.suffix for path in partial(provider).parent.iterdir()} <= {".lock"}


def test_each_retry_goes_on_from_the_last(provider):
    provider.fail(".tif", "cut", times=2)
    assert fetched() == whole()
    second, third = (int(headers["Range"][6:-1]) for headers in provider.headers[-2:])
    assert 0 < second < third
    assert provider.statuses[-3:] == [200, 206, 206]


def test_an_outage_keeps_what_has_come(provider):
    break_off(provider)
    provider.fail(".tif", 503, times=1)
    assert (fetched(), provider.statuses) == (whole(), [206])


@pytest.mark.parametrize(
    ("ranges", "statuses"), [("ignored", [200]), ("misplaced", [206, 200]), ("refused", [416, 200])]
)
def test_a_server_that_is_bad_at_ranges_sends_it_all(provider, ranges, statuses):
    break_off(provider)
    provider.ranges = ranges
    assert (fetched(retries=0), provider.statuses) == (whole(), statuses)


@pytest.mark.parametrize("validator", ["etag", "date"])
@pytest.mark.parametrize("ranges", ["honoured", "unconditional"])
def test_two_versions_of_a_file_are_never_joined(provider, ranges, validator):
    provider.ranges, provider.validator = ranges, validator
    break_off(provider)
    edited = whole().replace(b"LAYOUT", b"layout")  # as long, and a join would pass the check
    assert edited[:1000] != whole()[:1000]
    provider.fail(".tif", edited)
    assert fetched(retries=0) == edited


@pytest.mark.parametrize("validator", ["weak", "fresh-date", None])
def test_without_a_strong_validator_nothing_is_kept(provider, validator):
    provider.validator = validator
    break_off(provider)
    assert not partial(provider).exists()
    assert (fetched(), provider.headers[-1]["Range"]) == (whole(), None)


def test_another_address_starts_afresh(provider):
    break_off(provider)
    assert (fetched(glo30_url=f"{provider.url}/other/../glo30"), provider.headers[-1]["Range"]) == (whole(), None)


@pytest.mark.parametrize("ending", [".partial", ".record"])
def test_the_damaged_part_of_a_partial_download_is_fetched_again(provider, ending):
    break_off(provider)
    file = partial(provider).with_suffix(ending)
    file.write_bytes(file.read_bytes()[:-5].ljust(file.stat().st_size, b"\0"))
    break_off(provider)
    assert provider.headers[-1]["Range"] == "bytes=32768-"
    assert fetched(retries=0) == whole()


def test_a_job_stopped_at_the_last_byte_needs_no_request(provider):
    def interrupt(stage, done, total):
        if "N49E016" in stage and done == total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fetched(interrupt)
    provider.stop()
    assert fetched() == whole()


def test_a_job_waits_for_another_process_and_goes_on_when_that_is_killed(provider):
    provider.fail(".tif", "stall", times=1)
    with subprocess.Popen([sys.executable, "-c", JOB]) as holder:
        try:
            wait_until(lambda: partial(provider).exists() and partial(provider).stat().st_size > 32_768)
            assert fetched(lambda stage, *_: holder.kill() if "Waiting" in stage else None) == whole()
        finally:
            holder.kill()
    assert provider.statuses == [200, 200, 206]  # the list, the killed job's start, and the rest


def test_a_suspended_job_is_not_waited_for_and_its_download_is_left_alone(provider):
    break_off(provider)
    before = partial(provider).read_bytes()
    with filelock.FileLock(partial(provider).with_suffix(".lock")):
        assert fetched(timeout_s=0.5) == whole()
    assert partial(provider).read_bytes() == before


def test_a_disk_without_locks_still_serves(provider, monkeypatch):
    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", no_locks)
    assert fetched() == whole()
