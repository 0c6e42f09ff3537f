"""Writes the manual's pages of plan keys, commands and Python names from the source: python docs/generate_reference.py

The pages are committed, so that they can be read as plain files. A test holds them equal to the source.
"""

import ast
import inspect
import json
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from typer.main import get_command

import covmap
from covmap.cli.main import app
from covmap.plan.key_types import nested_sections
from covmap.plan.schema import Plan
from covmap.plan.sections.radio import DeviceKeys
from covmap.plan.sections.stations import GatewayKeys

NOTICE = "<!-- Do not edit: docs/generate_reference.py writes this page from the source. -->"

KEYS_OPENING = """# Plan keys

In a [plan file](plan.md) a key stands under its section. On the command line it has a dotted name, as in
`--set device.height_m=0.5`. Where a key takes a list of any length, a single value will do.
"""

COMMANDS_OPENING = """# Commands

`covmap COMMAND --help` prints the same as this page.

- Paths on the command line are relative to the current folder.
- The exit status is 0 on success, 2 for a mistake in the input, and 1 for any other failure.
- Results go to standard output, and progress and warnings to standard error. Both are UTF-8 in a file or a pipe.
- The first run compiles the engine and keeps it. The variable `NUMBA_CACHE_DIR` says where, and `NUMBA_NUM_THREADS`
  limits the cores used. `covmap --version` prints the version.
"""

PYTHON_OPENING = """# Python

The functions do what the [commands](commands.md) do, and return objects. Results are written only when you call
`write`, except by `batch`, `demo` and `init`, which take a folder.

```python
import covmap, geopandas as gpd

plan = covmap.load_plan("farm/plan.toml", {"area.fields": gpd.read_file("parcels.gpkg").query("crop == 'maize'")})
placement = covmap.place(plan, target=0.95)
coverage = covmap.run(covmap.load_plan(plan, {"sites": placement.sites}))
coverage.to_xarray().margin.plot()
coverage.write("outputs/maize")
```

Any key that names a table takes a GeoDataFrame. The plan keeps a copy, which goes with it to a cluster and is saved
beside `placed.toml` or `calibrated.toml`.

A mistake in the input raises `InputError`. Warnings have the category `CovmapWarning`, and notes its subclass
`CovmapNote`.

## All public names

Later releases keep every name below. The built manual shows each one's arguments and an example, and so does
`help(covmap.run)`.
"""

EXTENDS = {"sites": GatewayKeys, "device_types": DeviceKeys}
EXPLAINED_IN = {
    "[terrain]": "terrain.md",
    "[download]": "downloads.md",
    "[tables]": "tables.md",
    "[radio]": "../methods/radio.md",
    "[gateway]": "antennas.md",
    "[device]": "../how-to/sensors.md",
    "[device_types]": "../how-to/sensors.md",
    "[model]": "../methods/models.md",
    "[calibration]": "../how-to/calibration.md",
    "[log]": "logs.md",
    "[soil]": "../how-to/sensors.md",
    "[traffic]": "../how-to/sensors.md",
    "[clutter]": "clutter.md",
    "[area]": "results.md",
    "[place]": "../how-to/placement.md",
    "[backhaul]": "../how-to/placement.md",
    "[quote]": "../how-to/placement.md",
    "[output]": "results.md",
    "serve": "../how-to/planner.md",
    "init": "plan.md",
    "run": "results.md",
    "compare": "../how-to/compare.md",
    "proposal": "../how-to/proposal.md",
    "predict": "../how-to/links.md",
    "link": "../how-to/links.md",
    "range": "../how-to/links.md",
    "calibrate": "../how-to/calibration.md",
    "health": "../how-to/health.md",
    "place": "../how-to/placement.md",
    "batch": "../how-to/batches.md",
    "fetch": "downloads.md",
    "models": "../methods/models.md",
    "presets": "../methods/radio.md",
}

# A key's name ends in its unit. The first ending that fits counts.
UNITS = {
    "_s_m": "S/m", "_m": "m", "_km": "km", "_db": "dB", "_dbm": "dBm", "_dbi": "dBi", "_mhz": "MHz", "_khz": "kHz",
    "_deg": "degrees", "_s": "s", "_min": "minutes", "_mah": "mAh", "_ma": "mA", "_mas": "mA·s", "_bytes": "bytes",
    "_percent": "%",
}  # fmt: skip

# pydantic names a bound in either way, depending on whether a validator comes before it.
BOUNDS = {"minimum": "ge", "exclusiveMinimum": "gt", "maximum": "le", "exclusiveMaximum": "lt"}


def docstrings_of(section: type[BaseModel]) -> dict[str, str]:
    """The string under each key, also of inherited keys. Python itself does not keep these."""
    found = {}
    for kind in reversed(section.__mro__):
        if kind.__module__.startswith("covmap."):
            for statement, following in pairwise(ast.parse(inspect.getsource(kind)).body[0].body):
                match statement, following:
                    case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                        found[key] = one_line(text)
    return found


def one_line(text: str) -> str:
    return " ".join(text.split())


def takes(schema: dict[str, Any], unit: str) -> str:
    """A key's JSON schema in words."""
    if "$ref" in schema:
        return "a table"
    if "anyOf" in schema:
        return "; or ".join(takes(option, unit) for option in schema["anyOf"] if option.get("type") != "null")
    if "enum" in schema:
        return f"{', '.join(f'`{json.dumps(choice)}`' for choice in schema['enum'])} {unit}".strip()
    match schema.get("type"):
        case "number" | "integer":
            return f"{span(schema)} {unit}".strip()
        case "array" if "$ref" in schema["items"]:
            return "tables, in double brackets"
        case "array":
            return f"a list{length(schema)}: {takes(schema['items'], unit)}"
        case "object" if isinstance(values := schema["additionalProperties"], dict) and values.get("type") == "number":
            return f"a table: {takes(values, unit)}"
        case "object":
            return "a table"
        case "boolean":
            return "true or false"
        case "string":
            return f"text, up to {schema['maxLength']} characters" if "maxLength" in schema else "text"
    raise ValueError(f"There are no words yet for {schema}.")


def span(schema: dict[str, Any]) -> str:
    schema = {BOUNDS.get(name, name): value for name, value in schema.items()}

    def bound(name: str, words: str) -> str:
        value = schema.get(name)
        return "" if value is None else words.format(f"{value:,.13g}".replace("-", "−"))

    low = bound("ge", "{}") or bound("gt", "over {}")
    high = bound("le", "{}") or bound("lt", "under {}")
    if low and high:
        return f"{low}, up to {high}" if "gt" in schema and "le" in schema else f"{low} to {high}"
    return f"at least {low}" if low else "numbers"


def length(schema: dict[str, Any]) -> str:
    if "maxItems" not in schema:
        return ""
    return f" of {'' if schema.get('minItems') == schema['maxItems'] else 'up to '}{schema['maxItems']}"


def key_list(section: type[BaseModel], keys: list[str]) -> str:
    """A default that the source does not hold as a value is the end of the key's docstring, after "Default:"."""
    docstrings, schemas = docstrings_of(section), section.model_json_schema()["properties"]
    lines = []
    for key in keys:
        if key not in docstrings:
            raise ValueError(f"{section.__name__}.{key} needs a docstring.")
        meaning, field = docstrings[key], section.model_fields[key]
        if field.is_required():
            meaning += " Required."
        elif field.default not in (None, {}):
            if " Default: " in meaning:
                raise ValueError(f"{section.__name__}.{key} has a default, so its docstring must not repeat it.")
            meaning += f" Default: `{json.dumps(field.default).removesuffix('.0')}`."
        unit = next((unit for ending, unit in UNITS.items() if key.endswith(ending)), "")
        lines.append(f"- `{key}` ({takes(schemas[key], unit)}): {meaning}\n")
    return "".join(lines)


def table(headings: list[str], rows: list[tuple[str, str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]]) + "\n"


def opening(name: str, docstring: str) -> str:
    more = f" [More]({EXPLAINED_IN[name]})." if name in EXPLAINED_IN else ""
    return f"{one_line(docstring)}{more}\n"


def keys_page() -> str:
    own = [key for key in Plan.model_fields if key not in nested_sections(Plan) or key == "sites"]
    parts = [KEYS_OPENING, "## Before the first section\n", key_list(Plan, own)]
    return "\n".join([*parts, *section_parts(Plan), NOTICE + "\n"])


def section_parts(kind: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """A section that extends another one lists only its own keys."""
    for key, section in nested_sections(kind).items():
        name, annotation = prefix + key, str(kind.model_fields[key].annotation)
        heading = f"[[{name}]]" if "list[" in annotation else f"[{name}.NAME]" if "dict[" in annotation else f"[{name}]"
        keys = [key for key in section.model_fields if name not in EXTENDS or key not in EXTENDS[name].model_fields]
        yield f"## `{heading}`\n"
        yield opening(f"[{name}]", section.__doc__)
        yield key_list(section, keys)
        yield from section_parts(section, f"{name}.")


def commands_page() -> str:
    """A flag that several commands share is explained once."""
    commands = get_command(app).commands
    rows_of = {name: [row for each in command.params if (row := flag_row(each))] for name, command in commands.items()}
    counts = Counter(row for rows in rows_of.values() for row in rows)
    shared = [row for row, count in counts.items() if count >= 3]
    parts = [COMMANDS_OPENING, table(["Shared", "Meaning"], shared)]
    for name, command in commands.items():
        words = [each.metavar for each in command.params if each.param_type_name == "argument"]
        flags = [row[0].strip("`").split()[0] for row in rows_of[name] if row in shared and row[0].startswith("`-")]
        parts += [f"## `{' '.join(['covmap', name, *words])}`\n", opening(name, command.help)]
        if flags:
            parts.append(f"Takes {', '.join(f'`{flag}`' for flag in flags)}.\n")
        if own := [row for row in rows_of[name] if row not in shared]:
            parts.append("".join(f"- {flag}: {meaning}\n" for flag, meaning in own))
    return "\n".join([*parts, NOTICE + "\n"])


def flag_row(parameter: Any) -> tuple[str, str] | None:
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar.strip('[]')}`", parameter.help
    flag = " ".join(filter(None, [", ".join(parameter.opts), parameter.metavar]))
    return None if parameter.hidden else (f"`{flag}`", parameter.help + " Required." * parameter.required)


def python_page() -> str:
    names = sorted((name for name in covmap.__all__ if not name.startswith("_")), key=lambda name: name[0].isupper())
    return "\n".join([PYTHON_OPENING, *(f"::: covmap.{name}\n" for name in names), NOTICE + "\n"])


PAGES = {"reference/keys.md": keys_page, "reference/commands.md": commands_page, "reference/python.md": python_page}

if __name__ == "__main__":
    for page, text_of in PAGES.items():
        (Path(__file__).parent / page).write_text(text_of(), "utf-8", newline="\n")
