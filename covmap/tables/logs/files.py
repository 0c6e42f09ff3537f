"""Telling a log of messages from a table, and reading either although parts of it are broken."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from covmap.errors import InputError, WarningLog
from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import key_called
from covmap.tables.formats.archives import GZIP_MARK, ZIP_MARK, gunzipped
from covmap.tables.formats.delimited import read_delimited
from covmap.tables.formats.json_tables import flattened, json_documents
from covmap.tables.formats.workbooks import COMPOUND_FILE_MARK
from covmap.tables.logs.columns import one_row_each, read_columns
from covmap.tables.logs.formats import format_of, read_format
from covmap.tables.logs.messages import nested, read_uplinks
from covmap.tables.logs.receptions import LEVELS, LogContext, Receptions
from covmap.tables.mapping import check_own_lines, keys_for, lines_found, with_paths, without_mast_heights
from covmap.tables.reader import table_of
from covmap.tables.table import Table
from covmap.text import decode, read_bytes

BROKEN = "broken JSON"
_GEOJSON = re.compile(rb'"type"\s*:\s*"Feature(Collection)?"')
_SNIFFED_BYTES = 2_000_000
_BLOCK_CHARACTERS = 100_000
_TOPIC = r"[^\s{\[\",/]+/\S{1,300} (?=\{)"  # as mosquitto_sub -v writes it before each message
_JSON_LINE = re.compile(rf"^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[ \t\x1e\[]*(?:{_TOPIC})?\{{".encode(), re.MULTILINE)
_MESSAGE = re.compile(rb'"(uplink_message|end_device_ids|rxInfo|rx_info|deviceInfo)\\?"\s*:')
_MESSAGE_HEADING = re.compile(r"(^|\.)(uplink_message(\.rx_metadata)?|rxInfo|rx_info)$")
_TTN_MAPPER_FOOTER = re.compile(rb"\nNumber of rows dumped: \d+\s*\Z")


def read_receptions(source: Any, plan_keys: TableKeys, warnings: WarningLog, context: LogContext) -> Receptions:
    dropped: Counter[str] = Counter()
    keys = keys_for("log", plan_keys)
    data = b"" if hasattr(source, "columns") else _plain_bytes(Path(source))
    start = data[:_SNIFFED_BYTES].replace(b"\0", b"")  # so that UTF-16 shows its words too
    is_json = bool(_JSON_LINE.search(start))

    def documents(counted: Counter[str] = dropped) -> Iterator[dict[str, Any]]:
        return _documents(decode(data, str(source), keys.encoding, warnings), str(source), counted)

    def by_paths(table: Table) -> Receptions:
        whole, table = table, with_paths(table)
        check_own_lines("log", plan_keys, table)
        found = frozenset(lines_found(table))
        table = without_mast_heights("log", plan_keys, table)
        if form := format_of(whole):
            return replace(read_format(form, replace(whole, keys=table.keys), context, dropped), mapped=found)
        return replace(read_columns(one_row_each(table, context), dropped, context), mapped=found)

    if is_json and _names_the_level(keys) and not _GEOJSON.search(start):
        broken: Counter[str] = Counter()
        table = _table_of(str(source), documents(broken), keys, warnings)
        if _has_named_level(table):
            dropped += broken
            return by_paths(table)
    if is_json and _MESSAGE.search(start):
        messages, data = documents(), b""  # frees the bytes
        return read_uplinks(str(source), messages, dropped, keys)
    if footer := _TTN_MAPPER_FOOTER.search(data, max(len(data) - 100, 0)):
        text = decode(data[: footer.start()], str(source), keys.encoding, warnings)
        return by_paths(read_delimited(str(source), text, keys, warnings, lenient=True))
    try:
        table = table_of(source, keys, warnings, holds="points", lenient=True)
    except InputError:
        if not is_json:
            raise
        table = _table_of(str(source), documents(), keys, warnings)
        if not len(table) or not (dropped or re.search(f"(?m)^{_TOPIC}".encode(), start)):
            raise
    if any(map(_MESSAGE_HEADING.search, table.columns)) and not _has_named_level(table):
        return read_uplinks(table.source, nested(table.columns), dropped, keys)
    return by_paths(table)


def _table_of(source: str, documents: Iterator[dict[str, Any]], keys: TableKeys, warnings: WarningLog) -> Table:
    return Table.of_records(source, [flattened(document) for document in documents], keys, warnings)


def _names_the_level(keys: TableKeys) -> bool:
    return any(key_called(ours) in LEVELS for ours in keys.shared_columns)


def _has_named_level(table: Table) -> bool:
    """If so the plan describes the log, even one of a known format."""
    return _names_the_level(table.keys) and any(map(with_paths(table).is_mapped, LEVELS))


def _plain_bytes(path: Path) -> bytes:
    """Nothing for the formats that are not text."""
    if path.is_dir():
        return b""
    start = read_bytes(path, first=16)
    if start.startswith((ZIP_MARK, b"SQLite format 3", COMPOUND_FILE_MARK)):
        return b""
    return gunzipped(path) if start.startswith(GZIP_MARK) else read_bytes(path)


def _documents(text: str, source: str, dropped: Counter[str]) -> Iterator[dict[str, Any]]:
    """A block at a time, since parsed messages take many times the memory of their text."""
    if re.search(f"(?m)^{_TOPIC}", text[:_BLOCK_CHARACTERS]):
        text = re.sub(f"(?m)^{_TOPIC}", "", text)
    if array := re.match(r"\s*\[\s*?(\n[ \t]*)?(?=\{)", text):
        # Without its brackets and indent, an array that is cut short or damaged still gives up its other members.
        text = re.sub(r"\}\s*\](?:\s*\[\s*(?=\{)|\s*\Z)", "}\n", text[array.end() :])
        text = text.replace(f"{array[1]}{{", "\n{") if array[1] else text
    divisible = not re.match(r'\s*\{\n"', text) and not re.match(r'\s*\{\s*"\w+"\s*:\s*\[\s*\n\{', text)
    position = 0
    while position < len(text):
        end = (divisible and text.find("\n{", position + _BLOCK_CHARACTERS) + 1) or len(text)
        broken: list[int] = []
        yield from (each for each in json_documents(text[position:end], source, broken) if isinstance(each, dict))
        if broken:
            dropped[BROKEN] += len(broken)
        position = end
