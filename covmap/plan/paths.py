"""The plan's keys that name files: anchoring them to a folder, and the data frames that may stand in for them."""

import copy
import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from covmap.errors import InputError
from covmap.limits import check_shape
from covmap.plan.key_types import PathRule, path_rules
from covmap.plan.schema import PLAN_FORMAT_VERSION, Plan
from covmap.plan.sections.stations import SiteKeys

PATH_KEYS = path_rules(Plan)
"""By dotted name."""
_SITE_PATH_KEYS = path_rules(SiteKeys)
_DRIVE = re.compile(r"[A-Za-z]:[\\/]|\\\\\w")


def path_slots(keys: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str, str]]:
    """The table, key and dotted name of each path key that is present."""
    sites = _site_tables(keys)
    for dotted in PATH_KEYS:
        section, _, key = dotted.rpartition(".")
        table = keys.get(section) if section else keys
        if isinstance(table, dict) and key in table and not (dotted == "sites" and sites):
            yield table, key, dotted
    yield from ((site, key, key) for site in sites for key in _SITE_PATH_KEYS if key in site)


def _site_tables(keys: dict[str, Any]) -> list[dict[str, Any]]:
    sites = keys.get("sites")
    return [site for site in sites if isinstance(site, dict)] if isinstance(sites, list | tuple) else []


def path_from(folder: Path, written: str | os.PathLike[str]) -> str:
    """A path as written in a file in `folder`. Backslashes separate folders on every system."""
    text = os.path.expanduser(written)  # noqa: PTH111 (Path's raises on "~name")
    if _is_foreign(text):
        return text
    if "\\" in text and not os.path.lexists(folder / text):
        text = text.replace("\\", "/")
    return os.path.normpath(folder / text)


def path_in(folder: Path, dotted: str, value: Any) -> Any:
    """The value of a path key, as if a plan in `folder` held it."""
    if isinstance(value, list | tuple):
        return [path_in(folder, dotted, item) for item in value]
    if isinstance(value, str) and value.strip().lower() in _rule(dotted).words:
        return value.strip().lower()
    return path_from(folder, value) if isinstance(value, str | os.PathLike) and str(value) else value


def anchor_paths(keys: dict[str, Any], folder: Path, where: str, held: Mapping[str, str]) -> dict[str, str]:
    """Make each path absolute, and give each data frame a file name.

    Returns the text of those files by name. `held` has the ones that `keys` may name already.
    """
    frames: dict[str, str] = {}

    def anchored(dotted: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [anchored(dotted, item) for item in value]
        if isinstance(value, str) and value in held:
            frames[value] = held[value]
            return value
        if _rule(dotted).is_table and (hasattr(value, "columns") or hasattr(value, "geom_type")):
            name, frames[name] = _as_file(value, dotted)
            return name
        if getattr(value, "ndim", 0) > 1:
            raise InputError(f"{where}: {dotted} takes a file, not a {type(value).__name__}. Save it as one.")
        if isinstance(value, str) and _is_foreign(value):
            raise InputError(f"{where}: {dotted} is the Windows path {value}. Give its path on this computer.")
        return path_in(folder, dotted, value)

    for table, key, dotted in path_slots(keys):
        table[key] = anchored(dotted, table[key])
    return frames


def portable_keys(plan: Plan, folder: Path) -> dict[str, Any]:
    """The keys that were set, for a plan file in `folder`. Save `plan.tables.frames` beside that file."""

    def relative(value: Any) -> Any:
        if isinstance(value, list):
            return [relative(item) for item in value]
        try:
            return Path(os.path.relpath(value, folder)).as_posix() if Path(value).is_absolute() else value
        except ValueError:  # on another drive
            return Path(value).as_posix()

    keys = {"format_version": PLAN_FORMAT_VERSION, **plan.model_dump(exclude_unset=True, exclude_none=True)}
    for table, key, _ in path_slots(keys):
        table[key] = relative(table[key])
    return keys


def with_sites_file(keys: dict[str, Any], name: str) -> dict[str, Any]:
    """A plan's keys with a sites file that covmap wrote, to which the lines for the user's own file do not apply."""
    tables = copy.deepcopy(keys.get("tables", {}))
    tables.get("columns", {}).pop("sites", None)
    if where := tables.get("where"):
        where["sites"] = {heading: [] for heading, wanted in where.items() if not isinstance(wanted, dict)}
    return keys | {"sites": name} | ({"tables": tables} if tables else {})


def input_paths(plan: Plan, *, with_tables: bool = True) -> list[Path]:
    """The files, folders and globs that the plan reads. A folder that is named as a table comes with its files."""
    keys = plan.model_dump(exclude={"output", "download"}, exclude_none=True)
    paths = []
    for table, key, dotted in path_slots(keys):
        if _rule(dotted).is_table and not with_tables:
            continue
        for path in filter(Path.is_absolute, map(Path, table[key] if isinstance(table[key], list) else [table[key]])):
            is_folder = _rule(dotted).is_table and os.path.isdir(path)  # noqa: PTH112 (Path's raises on a long name)
            paths += [path, *(path.glob("[!.~]*") if is_folder else ())]
    return paths


def _rule(dotted: str) -> PathRule:
    return PATH_KEYS.get(dotted) or _SITE_PATH_KEYS[dotted]


def _is_foreign(path: str) -> bool:
    return os.sep == "/" and bool(_DRIVE.match(path))


def _as_file(frame: Any, dotted: str) -> tuple[str, str]:
    """A name and the text. The name holds a hash, so that whatever compares plans notices another frame."""
    import geopandas as gpd

    if not hasattr(frame, "columns"):
        frame = gpd.GeoDataFrame(geometry=gpd.GeoSeries(frame).rename("geometry"))
    check_shape(f"The frame in {dotted}", *frame.shape)
    if not frame.columns.is_unique:
        raise InputError(f"The frame in {dotted} has several columns of one name. Rename them.")
    if named_levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named_levels)
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame.columns:
        in_wgs84 = frame.to_crs(4326) if frame.crs else frame
        text, ending = in_wgs84.to_json(drop_id=True, default=str, ensure_ascii=False), "geojson"
    else:
        text, ending = frame.to_csv(index=False, lineterminator="\n"), "csv"
    digest = hashlib.sha256(text.encode()).hexdigest()[:10]
    return f"{dotted.rpartition('.')[2]}-frame-{digest}.{ending}", text
