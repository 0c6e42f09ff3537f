"""The whole jobs that the page can start: `place` for a suggestion, and `run` for a download."""

import zipfile
from pathlib import Path
from typing import Any

from covmap.errors import InputError
from covmap.jobs.coverage.run import run
from covmap.jobs.placement.place import find_placement
from covmap.plan.loading import load_plan
from covmap.plan.sections.stations import SiteKeys
from covmap.planner.editing.settings import page_text
from covmap.planner.session import Session
from covmap.planner.tasks import report_progress

_STILL_SEARCHING = "This is a first answer, and the search goes on for a better one."


def suggest_gateways(session: Session) -> None:
    asked = session.now
    plan = asked.file.plan_of(asked.draft)
    if not plan.area.fields:
        raise InputError("Add the fields or sensors to be covered first: drop a file on the map, or draw them.")

    def show(rows: list[dict[str, Any]], lines: list[str]) -> None:
        sites = [{key: value for key, value in row.items() if key in SiteKeys.model_fields} for row in rows]
        details = {"kind": "gateways", "lines": list(map(page_text, lines))}
        session.suggest(asked, asked.draft.with_new_sites(sites), "Accepted the suggested gateways", details)

    summary = find_placement(plan, None, report_progress, lambda rows: show(rows, [_STILL_SEARCHING])).summary
    show(summary["sites"][len(asked.draft.pins_on) :], [summary["bound_meaning"], *summary["warnings"]])


def download(session: Session, what: str, folder: Path) -> Path:
    """Made in the empty `folder`, so that the results of the saved plan stay as they are."""
    file, shown = session.now.file, session.now.shown
    if not (result := shown.outcome.result):
        raise InputError(shown.outcome.problem or "Add a gateway first.")
    if what == "proposal" and not result.fields:
        raise InputError("A proposal is about fields or sensors. Drop a file of them on the map, or draw them.")
    layers = list(result.layer_names) if what == "geotiffs" else [what]
    coverage = run(load_plan(file.plan_of(shown.draft), {"output.layers": layers}), progress=report_progress)
    written = coverage.write(folder, progress=report_progress)
    if what != "geotiffs":
        return (folder / f"{what}.html").rename(folder / f"{file.path.stem}-{what}.html")
    packed = folder / f"{file.path.stem}-geotiffs.zip"
    with zipfile.ZipFile(packed, "w") as archive:
        for path in written:
            archive.write(path, path.relative_to(folder))
    return packed
