"""Setting one finished map against another: before and after, or LoRa against NB-IoT."""

import os
from collections import Counter
from typing import Any

import numpy as np

from covmap.errors import WarningLog
from covmap.export.gis.changes.page import BOTH, GAINED, LOST, NOT_COMPARED
from covmap.export.style.legend import assumptions, title_of
from covmap.geo.regrid import even_pieces, part_with
from covmap.jobs.comparison.cell_changes import Changes
from covmap.jobs.comparison.plan_changes import fields_changed, settings_changed, sites_changed
from covmap.jobs.comparison.result import Comparison
from covmap.jobs.comparison.stored_map import StoredMap
from covmap.version import __version__

COMPARISON_FORMAT_VERSION = 1
_RAGGED_RIM_SHARE = 0.01  # the same circle on two grids differs by less than this


def compare(a: str | os.PathLike[str], b: str | os.PathLike[str]) -> Comparison:
    """What changes from the map in folder `a` to that in `b`. Nothing is written until `Comparison.write`."""
    warnings = WarningLog()
    one, other = StoredMap.open("A", a, warnings), StoredMap.open("B", b, warnings)
    if one.folder.samefile(other.folder):
        warnings.warn(
            "same-folder", "A and B are the same folder. Did the second run replace the first? Give each its own --out."
        )
    changes = Changes(one, other, warnings)
    figures = _figures(changes)
    _warn(one, other, figures, warnings)
    fields, shapes = fields_changed(one, other, warnings)
    summary = {
        "format_version": COMPARISON_FORMAT_VERSION,
        "covmap_version": __version__,
        "a": _about(one),
        "b": _about(other),
        **figures,
        "resampled": changes.is_resampled,
        "settings_changed": settings_changed(one, other),
        "sites": sites_changed(one, other),
        "fields": fields,
        "attribution": list(dict.fromkeys([*one.summary["attribution"], *other.summary["attribution"]])),
        **warnings.record(),
    }
    return Comparison(changes, summary, shapes)


def _figures(changes: Changes) -> dict[str, Any]:
    km2: Counter[str] = Counter()
    change_db_km2 = 0.0
    for window in changes.windows():
        cells = changes.read(window)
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
    mean_db = round(change_db_km2 / km2["both_km2"], 2) if km2["both_km2"] else None
    return {**{key: round(float(km2[key]), 4) for key in masks}, "mean_margin_change_db": mean_db}


def _warn(a: StoredMap, b: StoredMap, figures: dict[str, Any], warnings: WarningLog) -> None:
    for stored, word in ((a, "gained"), (b, "lost")):
        km2 = figures[f"{word}_beyond_radius_km2"]
        if km2 > _RAGGED_RIM_SHARE * stored.summary["covered_km2"] and stored.is_cut_short:
            warnings.warn(
                "change-beyond-radius",
                f"{km2:,.2f} km² of the {word} ground lies beyond the radius of {stored.label}, whose coverage goes on "
                f"past its {stored.area_keys['radius_km']:g} km, so less may be {word}. Raise its area.radius_km.",
            )
    if km2 := figures["unmatched_km2"]:
        warnings.warn(
            "change-without-answer",
            f"{km2:,.2f} km² is covered in one map but has no answer in the other, for unknown terrain or another "
            "area. It counts as neither gained nor lost.",
        )
    fades_db = [each.summary["settings"]["radio"]["fade_margin_db"] for each in (a, b)]
    if fades_db[0] != fades_db[1]:
        warnings.note(
            "fade-margins-differ",
            f"A keeps a fade margin of {fades_db[0]:g} dB and B of {fades_db[1]:g} dB, which is in the change.",
        )
    if a.summary["covmap_version"] != b.summary["covmap_version"]:
        versions = " and ".join(each.summary["covmap_version"] for each in (a, b))
        warnings.note("versions-differ", f"The maps are from covmap {versions}, which may differ on the same plan.")


def _about(stored: StoredMap) -> dict[str, Any]:
    summary = stored.summary
    return {
        "folder": str(stored.folder),
        "title": title_of(summary),
        "assumptions": assumptions(summary),
        "site_count": len(summary["sites"]),
        "covered_km2": summary["covered_km2"],
        "covered_fraction": summary.get("covered_fraction"),
    }
