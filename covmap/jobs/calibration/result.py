"""The public face of a calibration, and its files."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from covmap.export.folders.destination import Destination
from covmap.export.text_files import write_plan
from covmap.jobs.calibration.outlook import outlook_of
from covmap.jobs.calibration.survey import Survey
from covmap.jobs.inputs import inputs_of
from covmap.plan.loading import load_plan
from covmap.plan.paths import portable_keys
from covmap.plan.schema import Plan
from covmap.scene.grids.work_grid import own_zone

if TYPE_CHECKING:
    import pandas as pd


_RELIEF_CELLS = 900
_FILES = ("calibrated.toml", "report.html")
_CORRECTION = "correction.json"


def calibration_destination(
    plan: Plan, log: str | Path, folder: str | os.PathLike[str] | None, overwrite: bool, with_correction: bool = True
) -> Destination:
    target = Path(folder or plan.output.dir or "outputs/calibration")
    files = (*_FILES, *[_CORRECTION] * with_correction, *plan.tables.frames)
    return Destination(target, {"calibration.json": files}, inputs_of(plan, log), overwrite)


class Calibration:
    """What `calibrate` found.

    Attributes:
        plan: The calibrated plan, ready to run. If the survey was refused, it is the plan that was given.
        summary: What calibration.json holds. Its losses and errors are in dB.

    Examples:
        >>> import covmap, numpy as np, pandas as pd
        >>> km = np.geomspace(0.2, 8, 60)
        >>> log = pd.DataFrame({"distance_km": km, "path_loss_db": 125 + 30 * np.log10(km) + 3 * np.sin(range(60))})
        >>> [path.name for path in covmap.calibrate({}, log).write("fit")]
        ['calibrated.toml', 'report.html', 'calibration.json']
    """

    def __init__(
        self, survey: Survey, given: Plan, plan: Plan, summary: dict[str, Any], columns: dict[str, Any]
    ) -> None:
        self.plan, self.summary, self._survey, self._given, self._columns = plan, summary, survey, given, columns

    def __repr__(self) -> str:
        summary = self.summary
        outcome = (
            f"best={summary['best']!r}, sigma_db={summary['sigma_db']}" if summary["supported"] else "supported=False"
        )
        return f"Calibration(log={summary['log']!r}, spots={summary['spots']}, {outcome})"

    @property
    def spots(self) -> "pd.DataFrame":
        """A row for each spot that was heard: its measured loss, and the predictions before, after and held out.

        `held_out_median_db` is the fit without the spot's block, and `held_out_db` what that expects of a packet that
        arrives.
        """
        import pandas as pd

        return pd.DataFrame(self._columns).query("packets > 0").reset_index(drop=True)

    def write(self, folder: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> list[Path]:
        """Write calibrated.toml, report.html, calibration.json and, if there is one, correction.json.

        Args:
            folder: Where they go. Default: the plan's `output.dir`.
            overwrite: Also replace files that covmap did not write, or that were edited since.
        """
        from covmap.export.pages.calibration_report import calibration_report

        survey, correction = self._survey, self.plan.calibration.correction_json
        destination = calibration_destination(self._given, survey.log.source, folder, overwrite, bool(correction))
        target = destination.folder
        changes: dict[str, Any] = {"output.dir": target / "calibrated"}
        if correction:
            changes |= {"calibration.correction": target / _CORRECTION, "calibration.correction_json": None}
        keys = portable_keys(load_plan(self.plan, changes), target)
        with destination.writing({"calibration.json": self.summary}) as staging:
            write_plan(staging / "calibrated.toml", keys, self.summary["verdict"])
            if correction:
                (staging / _CORRECTION).write_text(correction, "utf-8")
            for name, text in self.plan.tables.frames.items():
                (staging / name).write_text(text, "utf-8")
            outlook = outlook_of(survey, self._given, self.plan) if self.summary["supported"] else None
            page = calibration_report(self.summary, self._columns, self._relief(outlook), outlook)
            (staging / "report.html").write_text(page, "utf-8")
        names = *_FILES, "calibration.json", *[_CORRECTION] * bool(correction), *self.plan.tables.frames
        return [target / name for name in names]

    def _relief(self, outlook: dict[str, Any] | None) -> tuple[Any, Any] | None:
        """A coarse grid around the survey, and its heights."""
        scene = self._survey.scene
        if scene is None:
            return None
        sites, places = self._survey.used_sites, self._survey.places
        if outlook:
            places = outlook["lon"].ravel(), outlook["lat"].ravel()
        fine = own_zone(scene.lattice, sites[0].lon, sites[0].lat)
        cell_m = fine.cell_x * max(1, max(fine.around(*fine.position(*places)).shape) // _RELIEF_CELLS)
        lattice = replace(fine, cell_x=cell_m, cell_y=cell_m)
        grid = lattice.around(*lattice.position(*places), reach=2)
        return grid, scene.terrain.read(grid, cell_m).terrain_m
