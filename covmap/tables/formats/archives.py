"""Zip, tar and gzip files, unpacked into a private folder so that their content is read like any other file."""

import gzip
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from covmap.errors import InputError
from covmap.text import check_size, read_bytes

MAX_FILES = 5_000
ZIP_MARK, GZIP_MARK = b"PK\x03\x04", b"\x1f\x8b"


def is_archive(start: bytes) -> bool:
    return start.startswith((ZIP_MARK, GZIP_MARK)) or (
        start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:100]
    )


@contextmanager
def open_archive(path: Path, source: str) -> Iterator[zipfile.ZipFile]:
    """zipfile never yields more than a member's stated size, so the stated sizes can be trusted."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(f"{source}, unpacked,", sum(member.file_size for member in archive.infolist()))
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(f"{source} has a password. Save it without one.")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OSError) as error:
        raise _damaged(source, error) from None


@contextmanager
def unpacked(path: Path, source: str) -> Iterator[Path]:
    """A folder with the archive's files, or the one file of a gzip. Links are left out."""
    start = read_bytes(path, first=4)
    with tempfile.TemporaryDirectory() as name:
        folder = content = Path(name)
        if start.startswith(ZIP_MARK):
            with open_archive(path, source) as archive:
                _check_count(source, len(archive.infolist()))
                for member in archive.infolist():
                    if not member.filename.endswith(("/", "\\")):
                        _store(archive.open(member), folder, member.filename)
        elif start.startswith(GZIP_MARK):
            content = folder / "content"
            content.write_bytes(_gunzipped(path, source))
        else:
            _untar(path, source, folder)
        yield content


def _gunzipped(path: Path, source: str) -> bytes:
    try:
        with gzip.open(path) as file:
            while file.read(1 << 20):  # a first pass that keeps nothing, since gzip's stated size wraps at 4 GB
                check_size(f"{source}, unpacked,", file.tell())
            file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error) as error:
        raise _damaged(source, error) from None


def files_in(folder: Path, source: str, most: int = MAX_FILES) -> list[Path]:
    """At any depth, without those that the system hides."""
    files: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        files += (Path(parent, name) for name in names if not name.startswith((".", "~$")))
        _check_count(source, len(files), most)
    return sorted(file for file in files if file.is_file())


def files_beside(path: Path) -> dict[str, Path]:
    """By name in lower case, since files made on Windows refer to each other in any case."""
    try:
        return {file.name.lower(): file for file in sorted(path.parent.iterdir()) if file.is_file()}
    except OSError:  # a folder that may be entered but not listed
        return {}


def _untar(path: Path, source: str, folder: Path) -> None:
    try:
        with tarfile.open(path, "r:") as archive:
            total_bytes = 0
            for count, member in enumerate(archive, 1):
                _check_count(source, count)
                check_size(f"{source}, unpacked,", total_bytes := total_bytes + member.size)
                if member.isfile() and (content := archive.extractfile(member)):
                    _store(content, folder, member.name)
    except (tarfile.TarError, OSError) as error:
        raise _damaged(source, error) from None


def _store(content: IO[bytes], folder: Path, name: str) -> None:
    """Inside `folder`, wherever the name points."""
    parts = [re.sub(r'[\x00-\x1f:*?"<>|]', "_", part) for part in re.split(r"[/\\]", name) if part.strip(". ")]
    target = folder.joinpath(*parts or ["content"])
    target.parent.mkdir(parents=True, exist_ok=True)
    with content, target.open("wb") as file:
        shutil.copyfileobj(content, file)


def _damaged(source: str, error: Exception) -> InputError:
    return InputError(f"{source} is damaged or cut short ({error}). Save or download it again.")


def _check_count(source: str, count: int, most: int = MAX_FILES) -> None:
    if count > most:
        raise InputError(f"{source} holds more than the limit of {most:,} files. Name the one that is meant.")
