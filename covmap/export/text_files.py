"""Writing CSV, JSON, TOML, and the text in XML and pages."""

import base64
import csv
import json
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

import tomli_w

from covmap.export.wording.words import rounded_down

_HARMLESS = re.compile(r"[+-]?[\d.,\s°'\"′″:]*(e[+-]?\d+)?", re.IGNORECASE)


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]], decimals: int = 4) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([spreadsheet_safe(name) for name in header])
    writer.writerows([_cell(*pair, decimals) for pair in zip(header, row, strict=True)] for row in rows)


def spreadsheet_safe(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula. Numbers stay as they are."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")  # csv quotes only the line ending that it writes
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _HARMLESS.fullmatch(text.strip())
    return f"'{text}" if runs else text


def xml_text(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def _cell(heading: str, value: Any, decimals: int) -> Any:
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return rounded_down(value, decimals) if heading == "covered_fraction" else round(value, decimals)
    return spreadsheet_safe(value) if isinstance(value, str) else value


def write_json(path: Path, record: dict[str, Any]) -> None:
    # A path that is not UTF-8 holds lone surrogates. They become JSON's own escapes.
    path.write_text(json.dumps(record, indent=2, ensure_ascii=False) + "\n", "utf-8", "backslashreplace")


def write_plan(path: Path, keys: dict[str, Any], comment: str) -> None:
    path.write_text("".join(f"# {line}\n" for line in textwrap.wrap(comment, 110)) + tomli_w.dumps(keys), "utf-8")


def data_url(data: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
