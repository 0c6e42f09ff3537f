"""A download that is under way: who may write it, and whether it can be continued."""

import json
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

_RECORD_VERSION = 1
_POLL_S = 0.1


class HttpValidator(NamedTuple):
    """Which state of a server's file some bytes are from."""

    value: str = ""
    """Its strong ETag or its date, for If-Range. With neither, it cannot be continued."""
    total_bytes: int = 0
    """0 if the server did not say."""


class PartialDownload:
    """The start of a server's file. With a `record`, a later run can continue it too.

    The record is a line of JSON for the validator, and then a line with each piece's length and CRC-32.
    Reading every pixel does not find all that a power cut may do to a file, so only proven pieces are kept.
    """

    def __init__(self, file: BinaryIO, record: BinaryIO | None = None, address: str = "") -> None:
        self._file, self._record, self._address = file, record, address
        self.validator, self.size_bytes = HttpValidator(), 0
        if record:
            self._recover(record)

    @property
    def kept_bytes(self) -> int:
        """How much need not be asked for again."""
        return self.size_bytes if self.validator.value and self.size_bytes <= self.validator.total_bytes else 0

    def restart(self, validator: HttpValidator | None = None) -> None:
        self.validator, self.size_bytes = validator or HttpValidator(), 0
        _cut(self._file, 0)
        if self._record:
            _cut(self._record, 0)
            noted = {"validator": self.validator.value, "total_bytes": self.validator.total_bytes}
            self._note(json.dumps({"version": _RECORD_VERSION, "address": self._address, **noted}))

    def add(self, piece: bytes) -> None:
        self._file.write(piece)
        self._file.flush()
        self.size_bytes += len(piece)
        self._note(f"{len(piece)} {zlib.crc32(piece)}")

    def _note(self, line: str) -> None:
        if self._record:
            self._record.write(f"{line}\n".encode())
            self._record.flush()

    def _recover(self, record: BinaryIO) -> None:
        self._file.seek(0)
        record.seek(0)
        proven_to = 0
        with suppress(ValueError, KeyError, TypeError):
            noted = json.loads(record.readline())
            if (noted["version"], noted["address"]) == (_RECORD_VERSION, self._address):  # an ETag is one address's
                self.validator, proven_to = (
                    HttpValidator(str(noted["validator"]), int(noted["total_bytes"])),
                    record.tell(),
                )
                while (line := record.readline()).endswith(b"\n"):
                    length, crc = map(int, line.split())
                    piece = self._file.read(length)
                    if (len(piece), zlib.crc32(piece)) != (length, crc):
                        break
                    self.size_bytes, proven_to = self._file.tell(), record.tell()
        _cut(self._file, self.size_bytes)
        _cut(record, proven_to)


def _cut(file: BinaryIO, size_bytes: int) -> None:
    file.seek(size_bytes)
    file.truncate()


@contextmanager
def resumable_download(path: Path, address: str) -> Iterator[PartialDownload]:
    """It outlives a failure if it can be continued. Only the holder of its `download_lock` opens it."""
    record_path, download = path.with_suffix(".record"), None
    try:
        with path.open("a+b") as file, record_path.open("a+b") as record:
            yield (download := PartialDownload(file, record, address))
    except BaseException:
        if download and not download.kept_bytes:
            path.unlink(missing_ok=True)
            record_path.unlink(missing_ok=True)
        raise
    record_path.unlink(missing_ok=True)


@contextmanager
def download_lock(path: Path, patience_s: float, on_wait: Callable[[bool], None]) -> Iterator[bool]:
    """Wait until no other thread or process is downloading to `path`. The system frees a killed one's lock.

    Gives False if the lock cannot be had: the disk has no locks, they are another user's,
    or the holder has added nothing for `patience_s`, as when it is suspended.
    `on_wait` is called while waiting, and hears whether the wait is over.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(path.with_suffix(".lock"))
    size, grew_at, has_waited = 0, time.monotonic(), False
    with suppress(OSError, NotImplementedError):
        path.parent.mkdir(parents=True, exist_ok=True)
        while not lock.is_locked and time.monotonic() - grew_at < patience_s:
            try:
                lock.acquire(timeout=_POLL_S)
            except Timeout:
                has_waited = True
                on_wait(False)
                with suppress(FileNotFoundError):
                    if size != (size := path.stat().st_size):
                        grew_at = time.monotonic()
    try:
        if has_waited:
            on_wait(True)
        yield lock.is_locked
    finally:
        lock.release()
