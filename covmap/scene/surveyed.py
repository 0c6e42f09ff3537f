"""What a calibration's survey took in and its fit rests on, and the warnings for answers that depart from either."""

import glob
import hashlib
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from covmap.errors import InputError, SilentWarningLog, WarningLog, listing
from covmap.plan.loading import load_plan, plan_file
from covmap.plan.paths import PATH_KEYS
from covmap.plan.schema import Plan
from covmap.plan.sections.model import has_first_calibration
from covmap.radio.models.catalogue import Span, model_named
from covmap.radio.propagation import Propagation
from covmap.scene.radio_setup import radio_of
from covmap.scene.scene import Scene
from covmap.tables.network.sites import read_sites
from covmap.tables.reader import files_of

_FAR_FACTOR = 2.0
_FIRST_LINE = re.compile(rb"# Calibrated on [\d,]+ spots, (\d+\.?\d*) to (\d+\.?\d*) km out")
_WORDS = {
    "distances_km": ("distance_km", "a distance", "km"),
    "gateway_heights_m": ("gateway_height_m", "a mast", "m"),
    "device_heights_m": ("device_height_m", "a device", "m"),
}
_SAMPLES, _SAMPLE_BYTES = 64, 65_536
_TELLING_SHIFT_DB, _USUAL_RESERVE_DB = 4.0, 10.0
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


def warn_of_early_edge(plan: Plan, fade_margin_db: float, warnings: WarningLog) -> None:
    """Where the delivery curve's shift has used up much of the fade margin."""
    shift_db = plan.model.delivery_shift_db
    if shift_db > _TELLING_SHIFT_DB and fade_margin_db - shift_db < _USUAL_RESERVE_DB - _TELLING_SHIFT_DB:
        warnings.warn(
            "packets-stop-early",
            f"In the survey, packets stopped about {shift_db:.0f} dB short of the sensitivity. The chance of delivery "
            f"allows for that, but what is called covered does not: set radio.fade_margin_db = "
            f"{_USUAL_RESERVE_DB + shift_db:.0f}, or look for interference.",
            "The survey lost packets sooner than the radios should, so places at the edge of coverage are in doubt.",
        )


def basis_of(plan: Plan, scene: Scene | None, with_soil: bool) -> dict[str, dict[str, Any]]:
    """`calibration.rests_on`: by section, the keys that set a path's loss and are not at their defaults.

    Files stand as a digest of their content, so that moving them is no change. Of the DEM only the tiles under
    `calibration.centre` count, so that adding a neighbouring tile is none either.
    """
    sections = {"model"} if model_named(plan.model.name).is_indoor else {"model", "terrain", "clutter"}
    basis = plan.model_dump(include=sections, exclude_defaults=True, exclude_none=True)
    basis["soil"] = plan.soil.model_dump() if with_soil else {}
    for key in ("calibrated_for", "calibration_version"):
        basis.get("model", {}).pop(key, None)
    dem = basis.get("terrain", {}).pop("dem", None)
    for section, keys in basis.items():
        keys |= {key: _digest(value, plan) for key, value in keys.items() if f"{section}.{key}" in PATH_KEYS}
    if dem and scene and (centre := plan.calibration.centre):
        cell, stems = (
            scene.lattice.covering(np.array(centre[1:]), np.array(centre[:1])),
            tuple(each.partition("*")[0] for each in dem),
        )
        tiles = scene.terrain.files_under(cell)
        if scene.landcover:  # lidar's surface models may lie among the DEM's files
            tiles = sorted({*tiles, *(each for each in scene.landcover.files_under(cell) if each.startswith(stems))})
        basis["terrain"]["dem"] = _digest(tiles or [each for each in dem if each in ("flat", "auto")], plan)
    return {section: keys for section, keys in basis.items() if keys}


def warn_of_changed_basis(scene: Scene, warnings: WarningLog) -> None:
    plan, then = scene.plan, scene.plan.calibration.rests_on
    if then is None or plan.model.calibrated_for != scene.propagation.label:  # another model has its own warning
        return
    now, changes = basis_of(plan, scene, "soil" in then), []
    for section in sorted(then.keys() | now.keys()):
        old, new = then.get(section, {}), now.get(section, {})
        for key in sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key)):
            was = "other content" if f"{section}.{key}" in PATH_KEYS else f"was {old.get(key)}"
            how = "added" if key not in old else "removed" if key not in new else was
            changes.append(f"{section}.{key} ({how})")
    if changes:
        warnings.warn(
            "calibration-basis-changed",
            f"Changed since the calibration: {listing(changes)}. The fit already holds the loss of what stood there, "
            "so a loss may now count twice or not at all. Calibrate again, or undo the change.",
            "The plan was changed after it was fitted to the survey, so it is less sure than the survey suggests.",
        )


def _digest(paths: str | list[str], plan: Plan) -> str:
    """A word such as "auto" stands for itself."""
    parts = []
    for path in [paths] if isinstance(paths, str) else paths:
        if path in plan.tables.frames:
            parts.append(_content_digest(plan.tables.frames[path].encode()))
        elif not Path(path).is_absolute():
            parts.append(path)
        else:
            named = [path] if Path(path).exists() else glob.glob(path, recursive=True)  # noqa: PTH207 (it is absolute)
            files = {
                file
                for each in map(Path, named)
                for file in (each.rglob("[!.~]*") if each.is_dir() else files_of(each))
            }
            files = {file for file in files if file.is_file() and not file.name.endswith((".aux.xml", ".ovr", ".qix"))}
            parts += sorted(_file_digest(file, file.stat().st_size, file.stat().st_mtime_ns) for file in files)
    return parts[0] if len(parts) == 1 else _content_digest(" ".join(parts).encode())


@lru_cache(maxsize=4096)
def _file_digest(path: Path, size_bytes: int, changed_ns: int) -> str:
    """A large file is sampled."""
    with path.open("rb") as file:
        step = max(size_bytes // _SAMPLES, _SAMPLE_BYTES)
        samples = []
        for start in range(0, size_bytes, step):
            file.seek(start)
            samples.append(file.read(_SAMPLE_BYTES))
    return _content_digest(b"".join(samples))


def _content_digest(content: bytes) -> str:
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:12]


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
