"""The health of a running network: what changed in its history, since when, and what to check."""

import json
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from covmap.errors import InputError, WarningLog, listing
from covmap.export.folders.destination import Destination
from covmap.export.text_files import write_csv
from covmap.export.wording.health_words import finding_text, health_verdict
from covmap.export.wording.words import counted
from covmap.jobs.health.tables import devices_of, gateway_table, predicted_levels_dbm, sensor_weeks
from covmap.jobs.inputs import inputs_of
from covmap.plan.loading import PlanSource, load_plan
from covmap.plan.schema import Plan
from covmap.progress import Progress, silent
from covmap.scene.radio_setup import radio_of
from covmap.tables.logs.devices import warn_of_unheard
from covmap.tables.logs.faults import Fault, faults_in
from covmap.tables.logs.history import History, NoTimesError, date_of, has_dates
from covmap.tables.logs.reading import Reading, read
from covmap.tables.logs.receptions import DAY_S, LogContext, no_usable_row
from covmap.tables.mapping import warn_of_absent_columns
from covmap.tables.network.gateways import Site
from covmap.tables.network.sites import all_sites
from covmap.version import __version__

FORMAT_VERSION = 1
_PAGE, _TABLE, _RECORD = "health.html", "health.csv", "health.json"
_FEWEST_DAYS, _STALE_DAYS = 10, 2
_FINDINGS = ["kind", "subject", "since", "change_db", "until", "text", "lat", "lon"]
Logs: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame


def health_destination(plan: Plan, log: Logs, folder: str | os.PathLike[str] | None, overwrite: bool) -> Destination:
    inputs = inputs_of(plan, *(log if isinstance(log, list | tuple) else [log]))
    return Destination(
        Path(folder or plan.output.dir or "outputs/health"), {_RECORD: (_PAGE, _TABLE)}, inputs, overwrite
    )


@dataclass(frozen=True, eq=False, repr=False)
class Health:
    """What `health` found. Days are in UTC.

    Attributes:
        findings: A row for each fault, those that last first: `kind`, `subject`, `since`, `change_db`, `until` (missing
            if it lasts), its `text`, and the subject's `lat` and `lon`.
        sensors: A row for each sensor and week, as in health.csv.
        gateways: A row for each gateway.
        summary: What health.json holds.
    """

    findings: pd.DataFrame
    sensors: pd.DataFrame
    gateways: pd.DataFrame
    summary: dict[str, Any]
    _plan: Plan
    _log: Logs
    _history: History
    _faults: list[Fault]

    def __repr__(self) -> str:
        return f"<Health: {self.summary['verdict']}>"

    def write(self, folder: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> list[Path]:
        """Write health.html, health.csv and health.json.

        Args:
            folder: Default: the plan's `output.dir`, or else outputs/health.
            overwrite: Also replace files that covmap did not write, or that were edited.

        Returns:
            The three files.
        """
        from covmap.export.pages.health_page import health_page

        destination = health_destination(self._plan, self._log, folder, overwrite)
        with destination.writing({_RECORD: self.summary}) as staging:
            (staging / _PAGE).write_text(health_page(self.summary, self._history, self._faults), "utf-8", "replace")
            with (staging / _TABLE).open("w", encoding="utf-8", errors="replace", newline="") as file:
                write_csv(file, list(self.sensors), (list(row.values()) for row in _records(self.sensors)), decimals=6)
        return [destination.folder / name for name in (_PAGE, _TABLE, _RECORD)]


def health(plan: PlanSource, log: Logs, *, progress: Progress = silent) -> Health:
    """Find the faults of a running network in its history, and compare each sensor with the plan.

    Args:
        plan: A plan file, a mapping of the same shape, or a `Plan`. Its sites and `log.devices` give names and places,
            and neither is needed.
        log: A server's uplinks, or a table with times: a file, a folder, a list of those, or a DataFrame.
        progress: Called with a stage's name, the steps done and the steps in all.

    Returns:
        The findings, and tables of the sensors and gateways. Nothing is written until `write` is called.

    Examples:
        >>> import covmap, pandas as pd
        >>> hours = pd.date_range("2025-05-01", "2025-05-20", freq="h")
        >>> log = pd.concat(
        ...     pd.DataFrame({"time": hours[:count], "device": name, "rssi": -90})
        ...     for name, count in [("trough", 450), ("gate", 300)]
        ... )
        >>> covmap.health({}, log).findings[["kind", "subject"]].values.tolist()
        [['sensor_silent', 'gate']]
    """
    warnings, plan = WarningLog(), load_plan(plan)
    radio = radio_of(plan, warnings)
    sites = all_sites(plan, radio.gateway, warnings)
    sites.sort(key=lambda site: not site.enabled)  # a scene has only those that are enabled
    context = LogContext(sites, is_lora=radio.preset.is_lora, needs_places=False)
    reading = read(log, context, plan.tables, plan.log, warnings, progress)
    warn_of_absent_columns(plan, warnings, "log", reading.heard.mapped)
    dropped = _checked(reading)
    progress("Searching for faults", 0, 1)
    history = History.of(reading, warnings)
    faults = sorted(faults_in(history), key=lambda fault: (bool(fault.until), not fault.is_of_gateway, fault.start_s))
    progress("Searching for faults", 1, 1)
    _note_limits(history, sites, warnings)

    devices, enabled = devices_of(reading.senders, plan), [site for site in sites if site.enabled]
    predicted_dbm = predicted_levels_dbm(history, devices, enabled, plan, warnings, progress)
    sensors, gateways = sensor_weeks(history, devices, predicted_dbm), gateway_table(history, sites, predicted_dbm)
    findings = _findings(faults, history, sites)
    summary = {
        "format_version": FORMAT_VERSION,
        "covmap_version": __version__,
        "log": Path(reading.heard.source).name,
        "first_day": str(date_of(history.period_s[0])),
        "last_day": str(date_of(history.period_s[1])),
        "packets": int(history.arrived.sum()),
        "verdict": health_verdict(faults, history),
        "findings": _records(findings),
        "sensors": _records(sensors.drop_duplicates("sensor", keep="last")),
        "gateways": _records(gateways),
        "gaps": [[_time_text(pd.Timestamp(int(end_s), unit="s", tz="UTC")) for end_s in gap] for gap in history.gaps_s],
        "dropped": dropped,
        **warnings.record(),
    }
    return Health(findings, sensors, gateways, summary, plan, log, history, faults)


def _checked(reading: Reading) -> dict[str, int]:
    """The rows that give no level, by reason."""
    heard = reading.heard
    if not has_dates(reading):
        raise NoTimesError(
            f"{heard.source} does not say on which day each packet was sent, so it has no history to check. "
            'If a column has the date and time, add time = "its heading" under [tables.columns.log].'
        )
    if not any(heard.devices) and not np.isfinite(heard["lat"]).any():
        raise InputError(
            f"{heard.source} does not say which sensor sent each row. "
            'If a column names them, add device = "its heading" under [tables.columns.log].'
        )
    dropped, kept = heard.dropped.copy(), np.ones(len(heard), bool)
    for reason, rows in (reading.indirect | reading.unreadable | reading.repeated).items():
        dropped[reason] += int((kept & rows).sum())
        kept &= ~rows
    if not kept.any():
        raise InputError(f"{no_usable_row(heard.source, +dropped)} Check those columns and their units.")
    return dict((+dropped).most_common())


def _findings(faults: list[Fault], history: History, sites: list[Site]) -> pd.DataFrame:
    senders, rows = history.reading.senders, []
    for fault in faults:
        if not fault.is_of_gateway:
            place = senders.lat[fault.index], senders.lon[fault.index]
        else:
            place = (sites[fault.index].lat, sites[fault.index].lon) if fault.index < len(sites) else (np.nan, np.nan)
        text = finding_text(fault, faults, history)
        rows.append((fault.kind, fault.subject, fault.since, round(fault.change_db, 1), fault.until, text, *place))
    kinds = {"since": "datetime64[s]", "until": "datetime64[s]", "change_db": float, "lat": float, "lon": float}
    return pd.DataFrame(rows, columns=_FINDINGS).astype(kinds)


def _note_limits(history: History, sites: list[Site], warnings: WarningLog) -> None:
    """What this log cannot show."""
    reading, heard = history.reading, history.reading.heard
    senders, is_heard = reading.senders, history.arrived.any(1)
    gateways = np.unique(history.gateway).tolist()
    warn_of_unheard(heard, senders, warnings)
    if unheard := [repr(site.name) for i, site in enumerate(sites) if site.enabled and i not in gateways]:
        logged = listing(repr(name[:60]) for name in reading.gateways[len(sites) :] if name)
        names = f"The log names {logged}: add those as the sites' ids" if logged else "If it is built, check it"
        if any(heard.gateways):
            warnings.warn("sites-unheard", f"{heard.source} has nothing from {listing(unheard)}. {names}.")
    if len(gateways) == 1:
        warnings.note(
            "one-gateway",
            "The log shows one gateway. Its failure cannot be told from a gap in the export, its slow weakening from "
            "the season, or a sensor's own fault from something in its path.",
        )
    if len(history.gaps_s):
        longest_s = max(history.gaps_s, key=np.ptp)
        warnings.note(
            "log-gaps",
            f"The log has {counted(len(history.gaps_s), 'gap')} in which nothing was heard, the longest of "
            f"{np.ptp(longest_s) / 3600:,.0f} hours from {date_of(longest_s[0])}. Packets sent then count as no loss.",
        )
    if (age_days := int((time.time() - history.period_s[1]) // DAY_S)) >= _STALE_DAYS:
        warnings.note(
            "log-is-old",
            f"The log ends {age_days:,} days ago. If it should be current, check the recorder and the gateways.",
        )
    if history.days < _FEWEST_DAYS:
        warnings.note("log-is-short", f"A change of level or delivery needs about {_FEWEST_DAYS} days of log to show.")
    if not history.counted.any():
        warnings.note("no-counters", "The log has no frame counters, so delivery is not known.")
    if moving := [repr(senders.names[i] or "the device") for i in np.flatnonzero(is_heard & ~senders.is_stationary)]:
        warnings.note("devices-move", f"These move, so their levels are not searched for faults: {listing(moving)}.")


def _time_text(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%SZ}" if time.tzinfo else f"{time:%Y-%m-%d}"


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """As JSON has them, with times and days in ISO 8601."""
    times = {key: table[key].map(_time_text, na_action="ignore") for key in table if table[key].dtype.kind == "M"}
    return json.loads(table.assign(**times).to_json(orient="records", date_format="iso", double_precision=6))
