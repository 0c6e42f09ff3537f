"""LoRa and NB-IoT coverage maps from gateway sites and terrain.

The names in `__all__` are the public interface. Everything in the submodules is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from covmap.errors import CovmapNote, CovmapWarning, InputError
from covmap.version import __version__

if TYPE_CHECKING:
    from covmap.jobs.batch import batch
    from covmap.jobs.calibration.calibrate import calibrate
    from covmap.jobs.calibration.result import Calibration
    from covmap.jobs.comparison.compare import compare
    from covmap.jobs.comparison.result import Comparison
    from covmap.jobs.coverage.result import Coverage
    from covmap.jobs.coverage.run import run
    from covmap.jobs.inputs import fetch
    from covmap.jobs.link import Link, link
    from covmap.jobs.placement.place import place
    from covmap.jobs.placement.result import Placement
    from covmap.jobs.predict import predict
    from covmap.jobs.ranges import range_table
    from covmap.jobs.starters import demo, init, models, presets
    from covmap.plan.loading import load_plan
    from covmap.plan.schema import Plan

__all__ = [
    "Calibration",
    "Comparison",
    "Coverage",
    "CovmapNote",
    "CovmapWarning",
    "InputError",
    "Link",
    "Placement",
    "Plan",
    "__version__",
    "batch",
    "calibrate",
    "compare",
    "demo",
    "fetch",
    "init",
    "link",
    "load_plan",
    "models",
    "place",
    "predict",
    "presets",
    "range_table",
    "run",
]

# Loaded on first use, so that `covmap --help` does not wait for numba and GDAL.
_HOMES = {
    "Calibration": "jobs.calibration.result",
    "Comparison": "jobs.comparison.result",
    "Coverage": "jobs.coverage.result",
    "Link": "jobs.link",
    "Placement": "jobs.placement.result",
    "Plan": "plan.schema",
    "batch": "jobs.batch",
    "calibrate": "jobs.calibration.calibrate",
    "compare": "jobs.comparison.compare",
    "demo": "jobs.starters",
    "fetch": "jobs.inputs",
    "init": "jobs.starters",
    "link": "jobs.link",
    "load_plan": "plan.loading",
    "models": "jobs.starters",
    "place": "jobs.placement.place",
    "predict": "jobs.predict",
    "presets": "jobs.starters",
    "range_table": "jobs.ranges",
    "run": "jobs.coverage.run",
}

if not TYPE_CHECKING:  # hidden from type checkers, so that they still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'covmap' has no attribute {name!r}")
        return getattr(import_module(f"covmap.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
