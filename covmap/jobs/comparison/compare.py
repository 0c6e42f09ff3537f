"""Setting one finished map against another: before and after, or LoRa against NB-IoT."""

import os
from collections import Counter
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import shapely

from covmap.errors import InputError, WarningLog
from covmap.export.result import Result, change_between, same_places
from covmap.export.style.colours import BOTH, GAINED, LOST, NOT_COMPARED
from covmap.export.wording.map_words import assumptions, title_of
from covmap.geo.regrid import even_pieces, part_with
from covmap.jobs.comparison.cell_changes import ChangeRasters, ComparedMap
from covmap.jobs.comparison.result import Comparison
from covmap.jobs.coverage.result import MapResult, StoredCoverage
from covmap.jobs.placement.result import Placement
from covmap.plan.paths import PATH_KEYS
from covmap.plan.sections.stations import GatewayKeys
from covmap.version import __version__

COMPARISON_FORMAT_VERSION = 1
_RAGGED_RIM_SHARE = 0.01  # the same circle on two grids differs by less than this


MapSource = str | os.PathLike[str] | MapResult | Placement


def compare(a: MapSource, b: MapSource) -> Comparison:
    """Find what changes from one map to another. Nothing is written until `Comparison.write`.

    Args:
        a: The map before: a folder of results, or what `run`, `place` or `load_result` returned.
        b: The map after, likewise.

    Returns:
        The ground gained and lost in km², the change of margin in dB, and the fields, sites and settings that differ.

    Examples:
        >>> import covmap
        >>> plan = {"sites": [{"lat": 49.42, "lon": 16.55}], "terrain": {"dem": "flat"}, "area": {"radius_km": 1}}
        >>> with_more_gain = covmap.load_plan(plan, {"device.gain_dbi": 5})
        >>> covmap.compare(covmap.run(plan), covmap.run(with_more_gain)).summary["mean_margin_change_db"]
        3.0
    """
    warnings = WarningLog()
    one, other = _opened("A", a, warnings), _opened("B", b, warnings)
    if one.folder and other.folder and one.folder.samefile(other.folder):
        warnings.warn(
            "same-folder", "A and B are the same folder. Did the second run replace the first? Give each its own --out."
        )
    changes = ChangeRasters(one, other, warnings)
    figures = _figures(changes)
    _warn(one, other, figures, warnings)
    change = change_between(one.result, other.result)
    if odd := change.unmatched_fields:
        warnings.warn(
            "fields-unmatched",
            f"{odd:,} of the fields are in only one of the results, and are left out of the list of fields.",
        )
    summary = {
        "format_version": COMPARISON_FORMAT_VERSION,
        "covmap_version": __version__,
        "a": _about(one),
        "b": _about(other),
        **figures,
        "resampled": changes.is_resampled,
        "settings_changed": _settings_changed(one.result, other.result),
        "sites": _sites_changed(one.result, other.result),
        "fields": [
            {"name": field.name, "covered_fraction_a": field.before, "covered_fraction_b": field.after}
            for field in change.fields
        ],
        "attribution": list(dict.fromkeys([*one.result.attribution, *other.result.attribution])),
        **warnings.record(),
    }
    return Comparison(changes, summary, [field.shape for field in change.fields])


def _opened(label: str, given: MapSource, warnings: WarningLog) -> ComparedMap:
    found = StoredCoverage(Path(given), warnings) if isinstance(given, str | os.PathLike) else given
    found = found.coverage if isinstance(found, Placement) else found
    if not isinstance(found, MapResult):
        raise InputError(f"{label} should be a folder of results, or what run, place or load_result returned.")
    folder = found.folder if isinstance(found, StoredCoverage) else None
    if "margin" not in found.layer_names:
        raise InputError(f'The map in {folder} has no margin.tif. Run it again with "margin" in output.layers.')
    return ComparedMap(label, found._result, found._rasters, folder)


def _figures(changes: ChangeRasters) -> dict[str, Any]:
    km2: Counter[str] = Counter()
    change_db_km2 = 0.0
    for window in changes.windows():
        cells = changes.cells(window)
        gained, lost, both = (cells.classes == kind for kind in (GAINED, LOST, BOTH))
        masks = {
            "gained_km2": gained,
            "lost_km2": lost,
            "both_km2": both,
            "compared_km2": cells.classes != NOT_COMPARED,
            "gained_beyond_radius_km2": gained & cells.beyond_radius,
            "lost_beyond_radius_km2": lost & cells.beyond_radius,
            "unmatched_km2": cells.unmatched,
        }
        live = part_with(window, masks["compared_km2"] | cells.unmatched)
        for piece, cell_km2 in even_pieces(live) if live else ():
            at = piece.slices_in(window)
            if masks["compared_km2"][at].any() or cells.unmatched[at].any():
                km2.update({key: cell_km2 * np.count_nonzero(mask[at]) for key, mask in masks.items()})
                change_db_km2 += cell_km2 * float(cells.margin_change_db[at][both[at]].sum(dtype=float))
    mean_db = round(float(change_db_km2 / km2["both_km2"]), 2) if km2["both_km2"] else None
    return {**{key: round(float(km2[key]), 4) for key in masks}, "mean_margin_change_db": mean_db}


def _warn(a: ComparedMap, b: ComparedMap, figures: dict[str, Any], warnings: WarningLog) -> None:
    for side, word in ((a, "gained"), (b, "lost")):
        km2 = figures[f"{word}_beyond_radius_km2"]
        is_cut_short = any(message.code == "cut-by-radius" for message in side.result.messages)
        if km2 > _RAGGED_RIM_SHARE * side.result.covered_km2 and is_cut_short:
            warnings.warn(
                "change-beyond-radius",
                f"{km2:,.2f} km² of the {word} ground lies beyond the radius of {side.label}, whose coverage goes on "
                f"past its {side.area.radius_km:g} km, so less may be {word}. Raise its area.radius_km.",
            )
    if km2 := figures["unmatched_km2"]:
        warnings.warn(
            "change-without-answer",
            f"{km2:,.2f} km² is covered in one map but has no answer in the other, for unknown terrain or another "
            "area. It counts as neither gained nor lost.",
        )
    fades_db = [each.result.settings.radio.fade_margin_db for each in (a, b)]
    if fades_db[0] != fades_db[1]:
        warnings.note(
            "fade-margins-differ",
            f"A keeps a fade margin of {fades_db[0]:g} dB and B of {fades_db[1]:g} dB, which is in the change.",
        )
    if a.result.covmap_version != b.result.covmap_version:
        versions = " and ".join(each.result.covmap_version for each in (a, b))
        warnings.note("versions-differ", f"The maps are from covmap {versions}, which may differ on the same plan.")


def _about(side: ComparedMap) -> dict[str, Any]:
    result = side.result
    return {
        "folder": side.folder and str(side.folder),
        "title": title_of(result),
        "assumptions": assumptions(result),
        "site_count": len(result.sites),
        "covered_km2": result.covered_km2,
        "covered_fraction": result.covered_fraction,
    }


def _settings_changed(a: Result, b: Result) -> list[dict[str, Any]]:
    one, other = (
        {
            f"{section}.{key}": value
            for section, keys in each.settings.record().items()
            if isinstance(keys, dict) and section not in ("output", "tables")
            for key, value in keys.items()
        }
        for each in (a, b)
    )
    if a.covmap_version != b.covmap_version:  # a key that one version lacks is no change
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


def _sites_changed(a: Result, b: Result) -> list[dict[str, Any]]:
    before, after = ([site.record() for site in each.sites] for each in (a, b))
    old_places, new_places = (shapely.points([(site.lon, site.lat) for site in each.sites]) for each in (a, b))
    pairs = same_places(old_places, [site.name for site in a.sites], new_places, [site.name for site in b.sites])
    rows = []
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
