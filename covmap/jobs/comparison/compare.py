"""Setting one finished map against another: before and after, or LoRa against NB-IoT."""

import os
from collections import Counter
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import shapely

from covmap.errors import InputError, WarningLog
from covmap.export.result import MappedSite, Result, change_between, same_places
from covmap.export.style.colours import BOTH, GAINED, LOST, NOT_COMPARED
from covmap.export.wording.map_words import assumptions, extent_covered, title_of
from covmap.geo.regrid import even_pieces, part_with
from covmap.jobs.comparison.cell_changes import ChangeRasters, ComparedMap
from covmap.jobs.comparison.result import Comparison
from covmap.jobs.coverage.result import MapResult, StoredCoverage
from covmap.jobs.placement.result import Placement
from covmap.plan.paths import PATH_KEYS
from covmap.plan.schema import Plan
from covmap.plan.sections.stations import GatewayKeys
from covmap.version import __version__

COMPARISON_FORMAT_VERSION = 1
_FILLED_IN_SINCE_0_1 = ("radio.downlink_window", "terrain.surface")
_SITE_KEYS = {"pattern_sha256", "cost", "status", "mains"}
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
            | ({"device_type": field.device_type} if field.device_type else {})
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
    if (shown := [each.result.settings.device.type for each in (a, b)])[0] != shown[1]:
        types = " and ".join(name or "the plain device" for name in shown)
        warnings.warn(
            "types-differ", f"The maps are for {types}, which is in the change. Set device.type alike in both."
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
        "covers": " and ".join(extent_covered(result)) or None,
        "covered_ha": result.field_table and round(result.field_table.hectares.covered, 4),
        "covered_devices": result.devices and result.devices.covered,
        "device_types": result.shares_by_type,
    }


def _settings_changed(a: Result, b: Result) -> list[dict[str, Any]]:
    one, other = (
        _dotted(each.settings.model_dump(exclude_unset=True, exclude={"output", "tables"})) for each in (a, b)
    )
    if a.covmap_version != b.covmap_version:  # a default that one version does not record is no change
        defaults = _dotted(Plan().model_dump())
        for own, others in ((one, other), (other, one)):
            for key in own.keys() - others.keys():
                if key in _FILLED_IN_SINCE_0_1 or own[key] == defaults.get(key):
                    del own[key]
    return _differences(one, other)


def _dotted(keys: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _differences(one: dict[str, Any], other: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {"key": key, "a": one.get(key), "b": other.get(key)}
        for key in one | other
        if _plain(key, one.get(key)) != _plain(key, other.get(key))
    ]


def _plain(key: str, value: Any) -> Any:
    """A project keeps its files' names when it moves to another folder."""
    if value is None or not PATH_KEYS.keys() & {key, f"gateway.{key}"}:
        return value
    return [PurePath(each).name for each in (value if isinstance(value, list) else [value])]


def _sites_changed(a: Result, b: Result) -> list[dict[str, Any]]:
    """A site that has moved is one removed and one added."""
    old_places, new_places = (shapely.points([(site.lon, site.lat) for site in each.sites]) for each in (a, b))
    pairs = same_places(old_places, [(site.name,) for site in a.sites], new_places, [(site.name,) for site in b.sites])
    # Every release records all of a gateway's keys that have a value. The rest only later ones do.
    recorded = (set().union(*(site.record() for site in each.sites)) for each in (a, b))
    later = _SITE_KEYS if a.covmap_version == b.covmap_version else _SITE_KEYS.intersection(*recorded)
    keys = {"name", *GatewayKeys.model_fields, *later}

    def stated(site: MappedSite) -> dict[str, Any]:
        return {key: value for key, value in site.record().items() if key in keys}

    rows = []
    for index, site in enumerate(b.sites):
        changes = _differences(stated(a.sites[pairs[index]]), stated(site)) if index in pairs else []
        rows.append(_site_row(site, "added" if index not in pairs else "changed" if changes else "same", changes))
    return rows + [_site_row(a.sites[i], "removed", []) for i in sorted(set(range(len(a.sites))) - set(pairs.values()))]


def _site_row(site: MappedSite, state: str, changes: list[dict[str, Any]]) -> dict[str, Any]:
    place = {"name": site.name, "lat": site.lat, "lon": site.lon, "height_m": site.height_m}
    return {**place, "state": state, "changes": changes}
