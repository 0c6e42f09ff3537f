"""A log's files, folders and archives, read a block at a time and in spite of parts that are broken."""

import gzip
import io
import json
import os
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

from covmap.errors import InputError, WarningLog, listing
from covmap.limits import MAX_LOG_FILES
from covmap.plan.sections.tables import TableKeys
from covmap.progress import Progress, silent
from covmap.tables.columns import key_called
from covmap.tables.formats import kinds
from covmap.tables.formats.archives import GZIP_MARK, ZIP_MARK, files_in, is_archive, open_archive, unpacked
from covmap.tables.formats.delimited import read_delimited
from covmap.tables.formats.folders import main_file
from covmap.tables.formats.json_tables import as_objects, flattened, records_in
from covmap.tables.formats.rows import named_part
from covmap.tables.formats.workbooks import COMPOUND_FILE_MARK
from covmap.tables.json_paths import dotted
from covmap.tables.logs.columns import one_row_each, read_columns
from covmap.tables.logs.formats import format_of, read_format
from covmap.tables.logs.messages import BROKEN, nested, read_uplinks
from covmap.tables.logs.receptions import LEVELS, LogContext, Receptions, joined
from covmap.tables.mapping import check_own_lines, keys_for, lines_found, with_paths, without_mast_heights
from covmap.tables.reader import read_table, rows_wanted, table_of
from covmap.tables.table import Table
from covmap.text import check_size, decode, marked_encoding, read_bytes

_SNIFFED_BYTES = 500_000
_JSON_BLOCK, _TABLE_BLOCK, _RECORDS = 200_000, 20_000_000, 50_000
_DEEPEST_PACKING = 4
_DOCUMENT_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype", "doc.kml"}
_TOPIC = r"(?:[^\s{\[\",/]+/\S{1,300} (?=\{))?"  # as mosquitto_sub -v writes it before each message
_JSON_LINE = re.compile(rf"^[ \t\x1e\[]*{_TOPIC}\{{", re.MULTILINE)
_BETWEEN = re.compile(rf"[\s,\[\]\x1e\x1a\0\ufeff]*(?:(?=\{{)|(?:```\w*\s*)?{_TOPIC})")
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_MESSAGE = re.compile(r'"(uplink_message|end_device_ids|rxInfo|rx_info|deviceInfo)\\?"\s*:')
_MESSAGE_HEADING = re.compile(r"(^|\.)(uplink_message(\.rx_metadata)?|rxInfo|rx_info)$")
_GEOJSON = re.compile(r'"type"\s*:\s*"Feature(Collection)?"')
_TTN_MAPPER_FOOTER = re.compile(r"\nNumber of rows dumped: \d+\s*\Z")
_MESHTASTIC_HEADINGS = re.compile(r"\W*time,from,.*,rx rssi\s*\n")


class _File(NamedTuple):
    path: Path
    name: str
    """What the user calls it, since `path` may be an unpacked copy."""
    holds: Literal["messages", "records", "text", "other"]
    encoding: str
    is_named: bool
    """If not it was found in a folder or an archive, and need not be a log."""


def read_receptions(
    source: Any, keys: TableKeys, warnings: WarningLog, context: LogContext, progress: Progress = silent
) -> Receptions:
    """From a (Geo)DataFrame, or from one or several files, folders and archives."""
    reader = _LogReader(keys, keys_for("log", keys), warnings, context, progress)
    if hasattr(source, "columns"):
        table = replace(table_of(source, reader.keys, warnings, holds="points", lenient=True), source="The log")
        return joined(table.source, reader.from_table(table))
    paths = [Path(source)] if isinstance(source, str | os.PathLike) else list(map(Path, source))
    if not paths:
        raise InputError("No log was given. Name a file or a folder.")
    name = f"{paths[0]} and {len(paths) - 1:,} more" if paths[1:] else str(paths[0])
    with ExitStack() as stack:
        files = [file for path in paths for file in _files(path, str(path), reader.keys, stack)]
        return joined(name, reader.from_files(name, files))


def _files(path: Path, name: str, keys: TableKeys, stack: ExitStack, depth: int = 0) -> Iterator[_File]:
    if path.is_dir():
        found = list(dict.fromkeys(map(main_file, files_in(path, name, MAX_LOG_FILES))))
        if chosen := named_part([file.stem for file in found], keys.layer):
            found = [file for file in found if file.stem == chosen]
        for file in found:
            own = f"{name}, {file.relative_to(path).as_posix()}" if found[1:] else name
            yield from _files(file, own, keys, stack, depth + 1)
        return
    start = read_bytes(path, first=_SNIFFED_BYTES)
    if start.startswith(GZIP_MARK):
        try:
            start = zlib.decompressobj(31).decompress(start, _SNIFFED_BYTES)
        except zlib.error:
            start = b"\0"  # the reader of tables says what is wrong
    if is_archive(start) and depth < 2 * _DEEPEST_PACKING and not _is_document(path, name):
        yield from _files(stack.enter_context(unpacked(path, name)), name, keys, stack, depth + 1)
        return
    encoding = marked_encoding(start) or "utf-8"
    text = start.decode(encoding, "replace").lstrip("\ufeff")
    is_binary = start.startswith((ZIP_MARK, COMPOUND_FILE_MARK, b"\0")) or kinds.marked_format(start)
    json_lines = len(_JSON_LINE.findall(text))
    if is_binary or kinds.xml_root(text) is not None:
        yield _File(path, name, "other", encoding, not depth)
    elif json_lines and _MESSAGE.search(text):
        yield _File(path, name, "messages", encoding, not depth)
    elif _JSON_LINE.match(text.lstrip()) or kinds.is_json(text) or 2 * json_lines > text.count("\n"):
        is_drawing = _GEOJSON.search(text) or kinds.json_format(text)
        yield _File(path, name, "other" if is_drawing else "records", encoding, not depth)
    else:
        yield _File(path, name, "other" if "\0" in text.rstrip("\0") else "text", encoding, not depth)


def _is_document(path: Path, name: str) -> bool:
    """Workbooks and KMZs are zip files too."""
    if read_bytes(path, first=4) != ZIP_MARK:
        return False
    with open_archive(path, name) as archive:
        return not _DOCUMENT_PARTS.isdisjoint(archive.namelist())


@dataclass
class _LogReader:
    plan_keys: TableKeys
    keys: TableKeys
    """With only the lines for a log."""
    warnings: WarningLog
    context: LogContext
    progress: Progress
    dropped: Counter[str] = field(default_factory=Counter)
    read_bytes: int = 0
    total_bytes: int = 0

    def from_files(self, name: str, files: list[_File]) -> Iterator[Receptions]:
        """Files of JSON are read as one, since each may hold a single message."""
        self.total_bytes = sum(file.path.stat().st_size for file in files)
        groups = [[file for file in files if file.holds == holds] for holds in ("messages", "records")]
        groups = [*filter(None, groups), *([file] for file in files if file.holds in ("text", "other"))]
        refused: dict[str, InputError] = {}
        for group in groups:
            first, is_started = group[0], False
            try:
                for part in self._from_group(name if group[1:] else first.name, group):
                    is_started = True
                    part.dropped.update(self.dropped)
                    self.dropped.clear()
                    yield part
            except InputError as error:
                if is_started or first.is_named:
                    raise
                refused[first.name] = error
        if not groups:
            raise InputError(f"{name} holds no file.")
        if len(refused) == len(groups):
            raise refused[max(files, key=lambda file: (file.name in refused, file.path.stat().st_size)).name]
        if refused:
            self.warnings.warn(
                "files-left-out",
                f"These are no logs, or cannot be read, and were left out: {listing(refused)}. "
                "Give one by itself to see why.",
            )
        yield Receptions.empty(name, self.dropped)

    def _from_group(self, name: str, files: list[_File]) -> Iterator[Receptions]:
        if files[0].holds in ("text", "other"):
            for table in self._tables(files[0]):
                yield from self.from_table(table)
            return
        documents: Iterator[dict[str, Any]] = chain.from_iterable(
            _documents(file.name, self._blocks(file, _JSON_BLOCK), self.dropped) for file in files
        )
        if files[0].holds == "messages":
            first = list(islice(documents, 1000)) if _names_the_level(self.keys) else []
            documents = chain(first, documents)
            if not first or not _has_named_level(self._table_of(name, chain(*map(self._records, first)))):
                yield from read_uplinks(name, documents, self.keys)
                return
        records = chain.from_iterable(map(self._records, documents))
        while len(table := self._table_of(name, islice(records, _RECORDS))):
            yield from self.from_table(rows_wanted(table))

    def _records(self, document: dict[str, Any]) -> list[Any]:
        """The records in a page of an answer. Paths to the level may start from the page, or from a record."""
        lines = self.keys.shared_columns
        for path in [dotted(path) for ours in lines if key_called(ours) in LEVELS for path in lines[ours]]:
            name, _, rest = path.partition(".")
            if isinstance(document.get(name), list):
                members = as_objects(document[name])
                inner = rest.partition(".")[0]
                if not any(isinstance(member.get(inner), list) for member in members):
                    return [document]
                return [{key: each[key] for key in each if key != inner} | {name: each} for each in members]
        return records_in(document)

    def _table_of(self, name: str, records: Iterable[Any]) -> Table:
        flat = [flattened(record) for record in records if isinstance(record, dict)]
        return Table.of_records(name, flat, self.keys, self.warnings)

    def _tables(self, file: _File) -> Iterator[Table]:
        """A long text comes in parts, each under the first one's headings."""
        blocks = self._blocks(file, _TABLE_BLOCK) if file.holds == "text" else iter(())
        text = next(blocks, "")
        needs_repair = _MESHTASTIC_HEADINGS.match(text) or _TTN_MAPPER_FOOTER.search(text[-100:])
        if len(text) < _TABLE_BLOCK / 2 and not needs_repair:
            yield read_table(file.path, self.keys, self.warnings, holds="points", lenient=True, source=file.name)
            return
        headings = ""
        while text:
            while text.count('"') % 2 and (more := next(blocks, "")):  # a cell runs on
                check_size(file.name, len(text := text + more))
            text = _TTN_MAPPER_FOOTER.sub("\n", headings + text.lstrip("\ufeff"))
            if _MESHTASTIC_HEADINGS.match(text):  # its firmware writes a row's RSSI after the newline
                text = re.sub(r"\n(-?\d{1,3}(?:\.\d*)?),", r",\1\n", text)
            table = read_delimited(file.name, text, self.keys, self.warnings, lenient=True)
            if len(table) and not headings:
                headings = "".join(islice(io.StringIO(text), table.row_numbers[0] - 1))
            yield rows_wanted(table)
            text = next(blocks, "")

    def from_table(self, whole: Table) -> Iterator[Receptions]:
        if any(map(_MESSAGE_HEADING.search, whole.columns)) and not _has_named_level(whole):
            yield from read_uplinks(whole.source, nested(whole.columns), self.keys)
            return
        table = with_paths(whole)
        check_own_lines("log", self.plan_keys, table)
        found = frozenset(lines_found(table))
        table = without_mast_heights("log", self.plan_keys, table)
        if form := format_of(whole):
            yield replace(read_format(form, replace(whole, keys=table.keys), self.context), mapped=found)
        else:
            yield replace(read_columns(one_row_each(table, self.context), self.context), mapped=found)

    def _blocks(self, file: _File, characters: int) -> Iterator[str]:
        """Whole lines, unless one is longer than a block."""
        before = self.read_bytes
        with file.path.open("rb") as raw:
            content = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP_MARK) else raw
            errors = "surrogateescape" if file.encoding == "utf-8" else "replace"
            stream = io.TextIOWrapper(content, file.encoding, errors)
            try:
                while block := stream.read(characters) + stream.readline(characters):
                    if not block.isascii() and re.search("[\udc80-\udcff]", block):  # a code page
                        data = block.replace("\0", "").encode(errors=errors)
                        block = decode(data, file.name, self.keys.encoding, self.warnings)
                    self.read_bytes = before + raw.tell()
                    self.progress("Reading the log", self.read_bytes >> 20, (self.total_bytes >> 20) + 1)
                    yield block
            except (OSError, EOFError, zlib.error) as error:
                if self.read_bytes == before and file.is_named:
                    raise InputError(f"{file.name} is damaged or cut short ({error}). Save it again.") from None
                self.warnings.warn("log-cut-short", f"{file.name} is damaged or cut short, and only its start is read.")


def _names_the_level(keys: TableKeys) -> bool:
    return any(key_called(ours) in LEVELS for ours in keys.shared_columns)


def _has_named_level(table: Table) -> bool:
    """If so the plan describes the log, even one of a known format."""
    return _names_the_level(table.keys) and any(map(with_paths(table).is_mapped, LEVELS))


def _documents(name: str, blocks: Iterator[str], dropped: Counter[str]) -> Iterator[dict[str, Any]]:
    """The objects in JSON lines, arrays, or objects run together. After a broken one, reading goes on at the next."""
    parse = json.JSONDecoder(strict=False).raw_decode
    skip: Callable[[str, int], Any] = _BETWEEN.match
    text, position = "", 0
    while True:
        start = skip(text, position).end()
        try:
            document, position = parse(text, start)
        except (ValueError, RecursionError) as error:
            stop = error.pos if isinstance(error, json.JSONDecodeError) else start
            # A string's start is given as the place of the fault, and nothing else is as long as a topic.
            is_unfinished = stop > len(text) - 400 or (text[stop] == '"' and not _STRING.match(text, stop))
            more = "".join(islice(blocks, 1 + (len(text) - start) // _JSON_BLOCK)) if is_unfinished else ""
            if more:
                check_size(f"One object in {name}", len(text) - start)
                text, position = text[max(position, start - 100) :] + more, 0
                continue
            if start == len(text):
                return
            dropped[BROKEN] += 1
            indent = text[text.rfind("\n", 0, start) + 1 : start]
            following = re.compile(rf"\n(?={indent if indent.isspace() else ''}{_TOPIC}\{{)")
            while not (found := following.search(text, start)):
                if not (more := next(blocks, "")):
                    return
                text, start = text[-1:] + more, 0
            position = found.start()
        else:
            if isinstance(document, dict):
                yield document
