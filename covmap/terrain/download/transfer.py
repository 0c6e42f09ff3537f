"""One file over HTTP: continued where it broke off, and checked once it is whole."""

import queue
import re
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import NamedTuple

from covmap.atomic import atomic_file, clear_unfinished
from covmap.plan.sections.land import DownloadKeys
from covmap.terrain.download.partial import HttpValidator, PartialDownload
from covmap.version import __version__

MAX_DOWNLOAD_BYTES = 500_000_000
FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 30.0
_PIECE_BYTES = 32_768
"""This much must arrive within each time-out, so that a trickle ends like a stall."""


class DownloadError(OSError):
    """Tiles could not be downloaded or stored. The message says why, and what to do."""


class TransferError(Exception):
    """Why a request failed, in words that never quote the address, which may hold a password."""

    def __init__(self, cause: str, *, may_pass: bool = True, status: int | None = None) -> None:
        super().__init__(cause)
        self.may_pass, self.status = may_pass, status


class _StalePartError(Exception):
    """What was kept does not go with what the server has now."""


class _Head(NamedTuple):
    status: int
    headers: Mapping[str, str]


@contextmanager
def storing(target: Path) -> Iterator[Path]:
    """Give an empty file to fill, which enters the cache as `target` only if the block ends well."""
    with writing_in(target.parent), atomic_file(target, any_copy_will_do=True) as part:
        part.touch()
        yield part


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Make a folder of the cache ready, and explain any failure to write there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        clear_unfinished(folder)
        clear_unfinished(folder, pattern=".*.part")  # as earlier releases named them
        yield
    except OSError as error:
        raise DownloadError(
            f"Cannot store downloads in {folder}: {error.strerror or error}. Make room or allow writing there, "
            "or name another folder in download.cache or COVMAP_CACHE."
        ) from None


def receive(
    url: str,
    download: PartialDownload,
    check: Callable[[], object],
    keys: DownloadKeys,
    on_bytes: Callable[[int, int], None],
    most_bytes: int,
) -> None:
    """Complete `download` from `url`, with retries. `check` raises TransferError if what arrived is unfit.

    `on_bytes` hears how many bytes have come, and how many were announced (0 if none were).
    """

    def complete() -> None:
        is_continued = _fill(url, download, keys.timeout_s, on_bytes, most_bytes)
        try:
            check()
        except TransferError:
            download.restart()
            if is_continued:
                raise _StalePartError from None
            raise

    # urllib3's Retry never sees a streamed body stall or fail its check, and tenacity's set-up is as long as this loop.
    for attempt in range(keys.retries + 1):
        try:
            try:
                complete()
            except _StalePartError:  # no fault of the server's, so it costs no retry
                download.restart()
                complete()
            return
        except TransferError as error:
            if not error.may_pass or attempt == keys.retries:
                raise
        time.sleep(min(FIRST_PAUSE_S * 2**attempt, _LONGEST_PAUSE_S))


def _fill(
    url: str, download: PartialDownload, timeout_s: float, on_bytes: Callable[[int, int], None], most_bytes: int
) -> bool:
    """One request for what the download lacks. Returns whether the whole rests on bytes that were kept."""
    kept = download.kept_bytes
    if kept and kept == download.validator.total_bytes:
        return True
    asked = {"Range": f"bytes={kept}-", "If-Range": download.validator.value} if kept else {}
    with closing(_answer(url, asked, timeout_s)) as answer:
        for item in answer:
            piece = b""
            if isinstance(item, bytes):
                piece = item
            elif item.status == 200:  # also from a server that ignores ranges, or whose file has changed
                kept = 0
                download.restart(_validator_in(item.headers))
            elif not _continues(item, kept, download.validator):
                raise _StalePartError
            if max(download.validator.total_bytes, download.size_bytes + len(piece)) > most_bytes:
                download.restart()
                raise TransferError(f"the answer is over {most_bytes / 1e6:g} MB", may_pass=False)
            download.add(piece)
            on_bytes(download.size_bytes, download.validator.total_bytes)
    if download.size_bytes < download.validator.total_bytes:
        raise TransferError("the answer was cut short")
    return bool(kept)


def _validator_in(headers: Mapping[str, str]) -> HttpValidator:
    """Only a strong validator may go in If-Range (RFC 9110, 13.1.5)."""
    length, tag, date = (headers.get(name, "") for name in ("Content-Length", "ETag", "Last-Modified"))
    if not length.isdecimal() or headers.get("Content-Encoding", "identity") != "identity":
        return HttpValidator()
    if tag:
        return HttpValidator("" if tag.startswith("W/") else tag, int(length))
    with suppress(ValueError, TypeError):  # a file that has only just changed may change again under the same date
        if (parsedate_to_datetime(headers.get("Date", "")) - parsedate_to_datetime(date)).total_seconds() >= 60:
            return HttpValidator(date, int(length))
    return HttpValidator("", int(length))


def _continues(head: _Head, kept_bytes: int, validator: HttpValidator) -> bool:
    """Whether a partial answer is the next part of the same file. Some servers take Range and overlook If-Range."""
    span = re.fullmatch(rf"bytes {kept_bytes}-\d+/{validator.total_bytes}", head.headers.get("Content-Range", ""))
    named = [head.headers[name] for name in ("ETag", "Last-Modified") if name in head.headers]
    return head.status == 206 and bool(span) and validator.value in named


def _answer(url: str, range_headers: dict[str, str], timeout_s: float) -> Generator[_Head | bytes, None, None]:
    """The head, and then the body in pieces.

    A thread does the waiting, because a socket's time-out bounds neither a name look-up nor a trickle.
    """
    import requests

    inbox: queue.SimpleQueue[_Head | bytes | TransferError | None] = queue.SimpleQueue()
    unwanted = threading.Event()

    def request() -> None:
        headers = {"User-Agent": f"covmap/{__version__}", "Accept-Encoding": "identity", **range_headers}
        try:
            with requests.get(url, headers=headers, stream=True, timeout=(timeout_s / 2, timeout_s)) as answer:
                if (status := answer.status_code) not in ((200, 206, 412, 416) if range_headers else (200,)):
                    may_pass = status >= 500 or status in (408, 429)
                    raise TransferError(f"the server answered HTTP {status}", may_pass=may_pass, status=status)
                inbox.put(_Head(status, answer.headers))
                piece = b""
                for more in answer.iter_content(_PIECE_BYTES):
                    if unwanted.is_set():
                        return
                    piece += more
                    if len(piece) >= _PIECE_BYTES:
                        inbox.put(piece)
                        piece = b""
                inbox.put(piece)
            inbox.put(None)
        except Exception as error:
            inbox.put(_explained(error, timeout_s))

    threading.Thread(target=request, daemon=True).start()
    try:
        while (item := inbox.get(timeout=timeout_s)) is not None:
            if isinstance(item, TransferError):
                raise item
            yield item
    except queue.Empty:
        raise _stalled(timeout_s) from None
    finally:
        unwanted.set()


def _stalled(timeout_s: float) -> TransferError:
    return TransferError(f"it timed out, with next to nothing received in {timeout_s:g} s (download.timeout_s)")


def _explained(error: Exception, timeout_s: float) -> TransferError:
    from requests import exceptions

    if isinstance(error, TransferError):
        return error
    if isinstance(error, exceptions.SSLError):
        cause = "the secure connection failed (behind a firewall, name its certificate in REQUESTS_CA_BUNDLE)"
        return TransferError(cause, may_pass=False)
    if isinstance(error, exceptions.ProxyError):
        return TransferError("the proxy could not be reached, or refused")
    if isinstance(error, exceptions.ConnectTimeout):  # what no network often looks like: do not wait for it again
        return TransferError(f"there was no connection in {timeout_s / 2:g} s", may_pass=False)
    if isinstance(error, exceptions.Timeout) or "timed out" in str(error):
        return _stalled(timeout_s)
    if isinstance(error, exceptions.ChunkedEncodingError):
        return TransferError("the answer was cut short")
    if isinstance(error, exceptions.ConnectionError):
        return TransferError("there is no connection to the server")
    return TransferError(f"the request failed ({type(error).__name__})", may_pass=False)
