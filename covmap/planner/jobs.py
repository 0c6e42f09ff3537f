"""The whole jobs that the page can start: `place` for a suggestion, and `run` for a download."""

import zipfile
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from covmap.errors import InputError
from covmap.jobs.coverage.run import run
from covmap.jobs.placement.place import DEFAULT_TARGET, place
from covmap.plan.key_types import Height, Number, Section
from covmap.plan.loading import load_plan
from covmap.plan.sections.stations import SiteKeys
from covmap.planner.live.mapper import Outcome
from covmap.progress import Progress


class Goal(Section):
    target_percent: Annotated[Number, Field(gt=0, le=100)] | None = None
    count: Annotated[int, Field(ge=1, le=100)] | None = None
    height_m: Height | None = None


def goal_form(outcome: Outcome) -> dict[str, str]:
    """What holds where the user gives no goal."""
    keys = outcome.plan.place
    heights_m = keys.heights_m or ([outcome.scene.radio.gateway.height_m] if outcome.scene else [])
    return {
        "percent": "" if keys.count else f"{(keys.target or DEFAULT_TARGET) * 100:g}",
        "count": str(keys.count or ""),
        "heights": " or ".join(f"{height_m:g}" for height_m in heights_m),
    }


def suggestion(outcome: Outcome, goal: Goal, progress: Progress) -> dict[str, Any]:
    """The gateways to add to the plan's own."""
    if not outcome.plan.area.fields:
        raise InputError("Add the fields or sensors to be covered first: drop a file on the map, or draw them.")
    plan = load_plan(outcome.plan, {"place.heights_m": [goal.height_m], "place.costs": None} if goal.height_m else {})
    target = None if goal.target_percent is None else goal.target_percent / 100
    summary = place(plan, target=target, count=goal.count, progress=progress).summary
    new = [row for row in summary["sites"] if row["status"] == "new"]
    kept = SiteKeys.model_fields.keys() - {"status"}  # a site that does not say is new
    return {
        "sites": [{key: value for key, value in row.items() if key in kept} for row in new],
        "bound": summary["bound_meaning"],
        "warnings": summary["warnings"],
    }


def download(outcome: Outcome, what: str, stem: str, folder: Path, progress: Progress) -> Path:
    """Made in the empty `folder`, so that the results of the saved plan stay as they are."""
    if not outcome.map:
        raise InputError(outcome.problem or "Add a gateway first.")
    if what == "proposal" and not outcome.fields:
        raise InputError("A proposal is about fields or sensors. Drop a file of them on the map, or draw them.")
    layers = list(outcome.map.result.layer_names) if what == "geotiffs" else [what]
    written = run(load_plan(outcome.plan, {"output.layers": layers}), progress=progress).write(
        folder, progress=progress
    )
    if what != "geotiffs":
        return (folder / f"{what}.html").rename(folder / f"{stem}-{what}.html")
    packed = folder / f"{stem}-geotiffs.zip"
    with zipfile.ZipFile(packed, "w") as archive:
        for path in written:
            archive.write(path, path.relative_to(folder))
    return packed
