"""What a calibration's survey took in, and the warning for answers that lie far outside it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from covmap.errors import InputError, SilentWarningLog, WarningLog
from covmap.plan.loading import load_plan, plan_file
from covmap.plan.schema import Plan
from covmap.plan.sections.model import has_first_calibration
from covmap.radio.models.catalogue import Span
from covmap.radio.propagation import Propagation
from covmap.scene.radio_setup import radio_of
from covmap.tables.network.sites import read_sites

_FAR_FACTOR = 2.0
_FIRST_LINE = re.compile(rb"# Calibrated on [\d,]+ spots, (\d+\.?\d*) to (\d+\.?\d*) km out")
_WORDS = {
    "distances_km": ("distance_km", "a distance", "km"),
    "gateway_heights_m": ("gateway_height_m", "a mast", "m"),
    "device_heights_m": ("device_height_m", "a device", "m"),
}
_PLAINLY = (
    "This plan goes well beyond the distances or heights that were surveyed, so it is less sure than the survey "
    "suggests."
)


def surveyed_keys(plan: Plan) -> dict[str, list[float]]:
    """The [calibration] keys that say what was surveyed. For a calibration of covmap 0.1 its own file tells."""
    keys = {key: span for key in _WORDS if (span := getattr(plan.calibration, key))}
    if not keys and has_first_calibration(plan.model) and (path := plan_file(plan)) and path.is_file():
        return _of_released_file(path, path.stat().st_mtime_ns)
    return keys


def not_surveyed(plan: Plan, propagation: Propagation, used: Mapping[str, Span]) -> dict[str, Span]:
    """The quantities that no survey speaks for. For the rest, the model's published range no longer matters."""
    is_fitted = plan.model.calibrated_for == propagation.label
    surveyed = {_WORDS[key][0] for key in surveyed_keys(plan)} if is_fitted else set()
    return {name: span for name, span in used.items() if name not in surveyed}


def warn_outside_survey(
    plan: Plan, used: Mapping[str, Span], warnings: WarningLog, subject: str = "This answer"
) -> None:
    """`used` has the least and the most of any of distance_km, gateway_height_m and device_height_m."""
    model = plan.model
    if model.calibrated_for and model.name == "log-distance" and not model.mast_slope_db:
        words = (
            "This calibration has no term for the mast's height, so it holds only for masts as high as the survey's "
            "and cannot say what another height would do. Calibrate again to get that term."
        )
        warnings.warn(
            "calibration-without-height-term",
            words,
            "The survey behind this plan cannot say what a mast of another height would do.",
        )
    parts = []
    for key, (low, high) in surveyed_keys(plan).items():
        name, what, unit = _WORDS[key]
        least, most = used.get(name, (low, high))
        if name == "distance_km":  # every map has cells beside its masts, and they are in no doubt
            least = most
        if beyond := [least] * bool(0 < least < low / _FAR_FACTOR) + [most] * bool(most > high * _FAR_FACTOR):
            span = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (low, high)))
            parts.append(f"{what} of {' and '.join(f'{each:.3g}' for each in beyond)} {unit} (surveyed: {span} {unit})")
    if parts:
        words = (
            f"{subject} rests on going far outside the calibration's survey: {'; '.join(parts)}. "
            "Its stated error does not hold there."
        )
        warnings.warn("outside-survey", words, _PLAINLY)


@lru_cache(maxsize=8)
def _of_released_file(path: Path, changed_ns: int) -> dict[str, list[float]]:
    """covmap 0.1 wrote the distances in a comment. Its plan describes the survey, and so gives the masts."""
    surveyed: dict[str, list[float]] = {}
    if found := _FIRST_LINE.search(path.read_bytes()):
        surveyed["distances_km"] = [float(found[1]), float(found[2])]
    with suppress(InputError):
        plan, quiet = load_plan(path), SilentWarningLog()
        usual = radio_of(plan, quiet).gateway
        gateways = [site.gateway for site in read_sites(plan, usual, quiet)] if plan.sites else [usual]
        surveyed["gateway_heights_m"] = [extreme(each.height_m for each in gateways) for extreme in (min, max)]
    return surveyed
