"""What differs between two results besides their cells: settings, sites and fields."""

from pathlib import PurePath
from typing import Any

import shapely
from pyproj import CRS

from covmap.errors import InputError, WarningLog
from covmap.geo.grid import WGS84, in_crs
from covmap.jobs.comparison.stored_map import StoredMap
from covmap.plan.loading import PATH_KEYS
from covmap.plan.sections.stations import GatewayKeys
from covmap.tables.formats.gis.private_copy import private_copy
from covmap.tables.formats.kinds import GEOPACKAGE

_SAME_PLACE_DEG = 1e-5  # about a metre


def settings_changed(a: StoredMap, b: StoredMap) -> list[dict[str, Any]]:
    one, other = (
        {
            f"{section}.{key}": value
            for section, keys in each.summary["settings"].items()
            if isinstance(keys, dict) and section not in ("output", "tables")
            for key, value in keys.items()
        }
        for each in (a, b)
    )
    if a.summary["covmap_version"] != b.summary["covmap_version"]:  # a key that one version lacks is no change
        one, other = ({key: each[key] for key in one if key in other} for each in (one, other))
    return [
        {"key": key, "a": one.get(key), "b": other.get(key)}
        for key in one | other
        if _plain(key, one.get(key)) != _plain(key, other.get(key))
    ]


def _plain(key: str, value: Any) -> Any:
    """A project keeps its files' names when it moves to another folder."""
    if key not in PATH_KEYS or value is None:
        return value
    return [PurePath(each).name for each in (value if isinstance(value, list) else [value])]


def sites_changed(a: StoredMap, b: StoredMap) -> list[dict[str, Any]]:
    before, after = a.summary["sites"], b.summary["sites"]
    pairs, rows = _pairs(before, after), []
    for index, site in enumerate(after):
        state = "added"
        if index in pairs:
            old = before[pairs[index]]
            keys = site.keys() & old.keys() & GatewayKeys.model_fields.keys()
            is_same = all(_plain(f"gateway.{key}", site[key]) == _plain(f"gateway.{key}", old[key]) for key in keys)
            state = "same" if is_same else "changed"
        rows.append(_site_row(site, state))
    return rows + [_site_row(before[i], "removed") for i in sorted(set(range(len(before))) - set(pairs.values()))]


def _site_row(site: dict[str, Any], state: str) -> dict[str, Any]:
    return {**{key: site[key] for key in ("name", "lat", "lon", "height_m")}, "state": state}


def fields_changed(a: StoredMap, b: StoredMap, warnings: WarningLog) -> tuple[list[dict[str, Any]], list[Any]]:
    """The fields that both results have, with the greatest loss first; and their shapes."""
    if "fields" not in a.summary or "fields" not in b.summary:
        return [], []
    before, after = _fields_of(a, warnings), _fields_of(b, warnings)
    if not before or not after:
        return [], []
    pairs = [(before[old], after[new]) for new, old in _pairs(before, after).items()]
    pairs.sort(key=lambda pair: (pair[1]["share"] - pair[0]["share"], pair[1]["name"]))
    if odd := len(before) + len(after) - 2 * len(pairs):
        warnings.warn(
            "fields-unmatched",
            f"{odd:,} of the fields are in only one of the results, and are left out of the list of fields.",
        )
    rows = [
        {"name": new["name"], "covered_fraction_a": old["share"], "covered_fraction_b": new["share"]}
        for old, new in pairs
    ]
    return rows, [new["shape"] for _, new in pairs]


def _pairs(before: list[dict[str, Any]], after: list[dict[str, Any]]) -> dict[int, int]:
    """For each of `after`, the index of the one in `before` at the same place. Names only break ties."""
    olds, news = (shapely.points([(each["lon"], each["lat"]) for each in rows]) for rows in (before, after))
    near = shapely.STRtree(olds).query(shapely.buffer(news, _SAME_PLACE_DEG, quad_segs=1)).T.tolist()
    pairs, taken = {}, set()
    for new, old in sorted(near, key=lambda pair: after[pair[0]]["name"] != before[pair[1]]["name"]):
        if new not in pairs and old not in taken:
            pairs[new] = old
            taken.add(old)
    return pairs


def _fields_of(stored: StoredMap, warnings: WarningLog) -> list[dict[str, Any]]:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    path, fields = (stored.folder / "fields.gpkg").absolute(), []
    try:
        with private_copy(path, GEOPACKAGE, str(path)) as copy:
            names = [name for name, _ in pyogrio.list_layers(copy)]
            layers = [pyogrio.raw.read(copy, name, columns=["name", "covered_fraction"]) for name in names]
        for meta, _, wkb, values in layers:
            columns = dict(zip(meta["fields"], values, strict=True))
            if len(columns) < 2 or wkb is None:  # QGIS may have added a table of styles
                continue
            shapes = in_crs(shapely.from_wkb(wkb), CRS(meta["crs"]), WGS84)
            for name, shape, share in zip(columns["name"], shapes, columns["covered_fraction"].tolist(), strict=True):
                if shape and share >= 0:  # a row that was added in a GIS has no share
                    middle = shape.centroid
                    fields.append({"name": str(name), "shape": shape, "share": share, "lon": middle.x, "lat": middle.y})
    except (DataLayerError, DataSourceError, InputError):
        warnings.warn("fields-unreadable", f"{path} cannot be read, so the fields are not compared one by one.")
        return []
    return fields
