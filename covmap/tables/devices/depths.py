"""The column that buries a point's or a field's antenna, and the columns that only look as if they did."""

import re
from collections.abc import Iterable

import numpy as np

from covmap.errors import WarningLog, listing
from covmap.plan.loading import checked
from covmap.plan.sections.radio import DeviceKeys
from covmap.radio.numbers import Floats
from covmap.tables.columns import squashed
from covmap.tables.table import Table

_DEPTH = re.compile(r"depth|buried|burial|tiefe|profond|profund|diepte|hloubk|hlbk|glebok|głebok|derinli|глубин")
_SOIL = re.compile(r"moisture|clay|surfaceloss")


def depth_heading(table: Table) -> str | None:
    """Only this very name, or one that the plan maps to it. Other depths are a probe's."""
    heading = table.find("depth_m")
    return heading if table.is_mapped("depth_m") or squashed(heading or "") == "depthm" else None


def depths_in(table: Table) -> Floats:
    """Each row's own depth_m; NaN where it has none."""
    heading = depth_heading(table)
    others = [
        name
        for name, cells in table.columns.items()
        if name != heading and _DEPTH.search(squashed(name)) and any(map(str.strip, cells))
    ]
    if others:
        advice = f"Only '{heading}' does" if heading else "If it is buried, give its depth in a column depth_m"
        table.warnings.warn(
            "unused-column",
            f"{table.source}: the column {listing(map(repr, others))} does not bury the antenna, since many probes "
            f"sense deep and send from a post. {advice}.",
        )
    depths_m = table.numbers("depth_m") if heading else np.full(len(table), np.nan)
    if not np.isnan(depths_m).all():
        for index in (int(np.nanargmin(depths_m)), int(np.nanargmax(depths_m))):
            checked(DeviceKeys, {"depth_m": float(depths_m[index])}, table.where(index))
    return depths_m


def warn_of_soil_columns(source: str, headings: Iterable[str], warnings: WarningLog) -> None:
    """For a table with buried rows, whose owner may expect each to have its own soil."""
    if unused := [name for name in headings if _SOIL.search(squashed(name))]:
        warnings.warn(
            "unused-column",
            f"{source}: the column {listing(map(repr, unused))} is not used. The plan's [soil] holds for every row, "
            "so give it the wettest and heaviest.",
        )
