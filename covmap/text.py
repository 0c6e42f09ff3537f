"""Reading a text file, however it was saved."""

import codecs
import re
from pathlib import Path

from covmap.errors import InputError, WarningLog

MAX_FILE_BYTES = 300_000_000
"""For a table, a plan or a pattern; for an archive, what it unpacks to."""

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def read_text(path: Path, encoding: str | None = None, warnings: WarningLog | None = None) -> str:
    return decode(read_bytes(path), str(path), encoding, warnings)


def read_bytes(path: Path, first: int | None = None) -> bytes:
    try:
        with path.open("rb") as file:
            if first is None:
                check_size(str(path), path.stat().st_size)
            return file.read(first or -1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def check_size(source: str, size_bytes: int) -> None:
    if size_bytes > MAX_FILE_BYTES:
        raise InputError(
            f"{source} holds more than the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB. "
            "Split it, or export only the part that you need."
        )


def decode(data: bytes, source: str, encoding: str | None = None, warnings: WarningLog | None = None) -> str:
    """Text with \\n line ends. Unicode shows itself, so `encoding` names only the code page of other files."""
    marked = marked_encoding(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if marked:
            raise InputError(f"{source} is damaged {marked.upper()} text. Save it again as UTF-8.") from None
        text = _from_code_page(data, source, encoding, warnings)
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if "\x00" in text:
        raise InputError(f"{source} is not a text file, or is damaged. Save it again as UTF-8 text.")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    fenced = re.fullmatch(r"```\w*(\n.*\n)```\s*", text, re.DOTALL)  # copied from Markdown
    return fenced[1] if fenced else text


def is_unicode(data: bytes) -> bool:
    return bool(marked_encoding(data)) or data.decode(errors="ignore").encode() == data


def marked_encoding(data: bytes) -> str | None:
    """From a byte-order mark, or from the zeros in every other byte of UTF-16."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    start = data[:200]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(data: bytes, source: str, encoding: str | None, warnings: WarningLog | None) -> str:
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeError:
            raise InputError(f"{source} is neither UTF-8 nor {encoding}. Correct tables.encoding.") from None
    mixed = data.decode(errors="surrogateescape")
    if len(re.findall("[\x80-\udc7f\udd00-\uffff]", mixed)) > 2 * len(_STRAY_BYTE.findall(mixed)):
        text = _STRAY_BYTE.sub(lambda found: bytes([ord(found[0]) & 0xFF]).decode("cp1252", "replace"), mixed)
        if warnings is not None:
            warnings.warn(
                "encoding-guessed",
                f"{source} mixes UTF-8 with another encoding. Check its names, and save it as UTF-8.",
            )
        return text
    text = data.decode("cp1252", errors="replace")
    # The degree sign is the same in every Windows code page.
    doubtful = re.search(r"[^\x00-\x7f°]", text)
    if warnings is not None and doubtful and "\x00" not in text:
        before, after = text[max(doubtful.start() - 20, 0) : doubtful.start()], text[doubtful.start() :][:20]
        word = re.split(r'[,;\t\r\n"]', before)[-1] + re.split(r'[,;\t\r\n"]', after)[0]
        warnings.warn(
            "encoding-guessed",
            f"{source} is not UTF-8 and was read as Western European text, giving '{word}'. "
            'If that is misspelt, set tables.encoding, such as "cp1250" or "cp1254".',
        )
    return text
