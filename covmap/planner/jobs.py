"""The whole jobs that the page can start: `place`, `calibrate`, `health`, and `run` for a download."""

import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import shapely

from covmap.errors import InputError, WarningLog
from covmap.jobs.coverage.run import run
from covmap.jobs.placement.place import find_placement
from covmap.jobs.proposal import proposal_html
from covmap.plan.loading import load_plan
from covmap.plan.schema import Plan
from covmap.plan.sections.stations import SiteKeys
from covmap.planner.editing.draft import free_name
from covmap.planner.editing.edits import with_types_stated
from covmap.planner.editing.settings import page_text
from covmap.planner.live.mapper import IncrementalMapper
from covmap.planner.session import Session
from covmap.planner.tasks import commit_task, report_progress

_STILL_SEARCHING = "This is a first answer, and the search goes on for a better one."
_CALIBRATED_KEYS = {"format_version": True, "model": True, "calibration": True}
_MOST_SHOWN_SPOTS = 2000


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


def suggest_correction(session: Session, source: str, device_type: str | None) -> None:
    """From the "readings" or the "log", measured with a device of that type."""
    from covmap.jobs.calibration.calibrate import calibrate

    asked, log = session.now, session.survey.log if source == "log" else session.survey.readings_path
    if not log or not log.exists():
        raise InputError("Type in some readings first, or drop a log.")
    if not asked.outcome.map:
        raise InputError("Add the gateways that were measured first, where they stood.")
    found = calibrate(_surveyed_plan(session, source, device_type), log, progress=report_progress)
    draft, summary, lines = asked.draft, found.summary, [found.summary["verdict"]]
    if summary["supported"]:
        keys = found.plan.model_dump(include=_CALIBRATED_KEYS, exclude_unset=True, exclude_none=True)
        if text := keys["calibration"].pop("correction_json", None):
            path = session.scratch.new_folder() / f"{asked.file.path.stem}-correction.json"
            path.write_text(text, "utf-8")
            keys["calibration"]["correction"] = str(path)
        draft = draft.with_keys(keys | {"clutter.loss_db": found.plan.clutter.loss_db})
        lines += ["It replaces the earlier correction."] * bool(asked.draft.get("calibration"))
    lines += [f"Left out: {count:,} ({reason})." for reason, count in summary["dropped"].items()]
    lines += [
        each["text"] for each in summary["messages"] if each["level"] == "warning" and each["code"] != "rows-dropped"
    ]
    spots = found.spots.assign(weaker_db=lambda each: each.measured_db - each.uncalibrated_db)
    spots = spots[["lat", "lon", "weaker_db"]].dropna()
    details = {
        "kind": "calibration",
        "lines": [page_text(line) for line in dict.fromkeys(lines)],
        "changeDb": summary["change_db"] if summary["supported"] else None,
        "spots": spots[:: len(spots) // _MOST_SHOWN_SPOTS + 1].to_dict("records"),
    }
    session.suggest(asked, draft, f"Corrected the map by {summary['spots']} spots", details)


def check_health(session: Session) -> None:
    """A log that is no history of fixed sensors has no findings."""
    from covmap.jobs.health.check import health
    from covmap.tables.logs.history import NoTimesError

    if not (log := session.survey.log):
        raise InputError("Drop a log first.")
    with suppress(NoTimesError):
        summary = health(_surveyed_plan(session, "log", None), log, progress=report_progress).summary
        commit_task()
        lines = [page_text(line) for line in (summary["verdict"], *summary["warnings"])]
        if summary["findings"] or summary["first_day"] != summary["last_day"]:  # or it is one day's drive
            session.survey.health = {"lines": lines, "findings": summary["findings"]}


def _surveyed_plan(session: Session, source: str, device_type: str | None) -> Plan:
    """The page's sensors give a log its places, unless the plan lists them itself."""
    file, draft = session.now.file, session.now.draft
    plan = file.plan_of(draft)
    if source == "readings":  # the planner wrote them, so no key for a user's log applies
        return load_plan(plan, {"log": {}, "tables.decimal": ".", "tables.columns": None, "device.type": device_type})
    if plan.log.devices:
        return plan
    features = with_types_stated(draft).features.get("fields", ())
    sensors = [each for each in features if isinstance(each.shape, shapely.Point)]
    devices = str(session.scratch.file_of("devices", sensors, plan.tables)) if sensors else None
    return load_plan(plan, {"log.devices": devices, "device.type": device_type})


def download(session: Session, what: str, folder: Path, warnings: WarningLog) -> Path:
    """Made in the empty `folder`, so that the results of the saved plan stay as they are."""
    file, shown = session.now.file, session.now.shown
    if not (result := shown.outcome.result):
        raise InputError(shown.outcome.problem or "Add a gateway first.")
    if what == "proposal":
        (page := folder / f"{file.path.stem}-proposal.html").write_text(_proposal(session, warnings), "utf-8")
        return page
    plan = load_plan(file.plan_of(shown.draft), {"output.layers": list(result.layer_names)})
    packed = folder / f"{file.path.stem}-geotiffs.zip"
    written = run(plan, progress=report_progress).write(folder, progress=report_progress)
    with zipfile.ZipFile(packed, "w") as archive:
        for path in written:
            archive.write(path, path.relative_to(folder))
    return packed


def _proposal(session: Session, warnings: WarningLog) -> str:
    """Of every option, and of the design in the page if it is none of them."""
    file, present, copies = session.now.file, session.now.shown, session.copies
    drafts = {name: copies.read(path.name, present.draft) for name, path in copies.options().items()}
    if present.draft not in drafts.values():
        drafts[free_name("Latest design", "", set(drafts)) if drafts else ""] = present.draft
    contents = {}
    for name, draft in drafts.items():
        found = IncrementalMapper(report_progress).outcome_of(file.plan_of(draft), present.outcome).map
        if not found or not found.result.fields:
            raise InputError(f"{name or 'A proposal'} needs gateways, and fields or sensors. Drop or draw them.")
        contents[name] = found.content
    return proposal_html(contents if len(contents) > 1 else {"": contents.popitem()[1]}, warnings)
