"""correction.json: an offset for each surveyed gateway, and the weights of the kriged residuals."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from covmap.errors import InputError
from covmap.plan.key_types import Latitude, Longitude
from covmap.plan.sections.model import CalibrationKeys
from covmap.radio.budget import Station
from covmap.text import read_bytes

CORRECTION_FORMAT_VERSION = 1
REACH_LENGTHS = 6
"""At this many of its lengths the correlation is exactly 0."""
MOST_NODES_A_SIDE = 1500
_Node = Annotated[int, Field(ge=-MOST_NODES_A_SIDE, le=MOST_NODES_A_SIDE)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Variance = Annotated[float, Field(ge=0)]


def correlation(distance_m: NDArray, length_m: float) -> NDArray:
    """Gudmundson's exponential, times Wendland's (1 − r)⁴(4r + 1), which ends it and keeps it a valid covariance."""
    ratio = np.minimum(distance_m * (1 / (REACH_LENGTHS * length_m)), 1)
    return np.exp(ratio * -REACH_LENGTHS) * np.square(np.square(1 - ratio)) * (4 * ratio + 1)


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Covariance(_Part):
    """Of the shadowing: land_db² · correlation · (1 for one gateway, `shared` for two), and noise_db² on each spot."""

    land_db: Annotated[float, Field(ge=0)]
    noise_db: Annotated[float, Field(ge=0)]
    length_m: Annotated[float, Field(gt=0, le=10_000)]
    shared: _Share


class Gateway(_Part):
    """A mast as it was surveyed. Its sectors see the same land, and count as one."""

    names: list[str]
    lon: Longitude
    lat: Latitude
    height_m: float
    hardware: list[dict[str, Any]]
    """Of each sector."""
    offset_db: float
    nodes: list[tuple[_Node, _Node, float, _Variance, _Variance]] = []
    """Steps east and north, the kriging weight in dB, and how much variance (dB²) the survey explains there: for this
    gateway, and for any other."""


class Correction(_Part):
    format_version: Literal[1]
    model: str
    """The residuals are those of this model, environment and terrain mode."""
    frequency_mhz: Annotated[float, Field(gt=0)]
    lon: Longitude
    lat: Latitude
    step_m: Annotated[float, Field(ge=10)]
    """The nodes lie on a square lattice about that place."""
    covariance: Covariance | None
    """None where kriging did not help."""
    gateways: list[Gateway]

    def __hash__(self) -> int:
        return hash((self.lon, self.lat, self.model))


def hardware_of(gateway: Station) -> dict[str, Any]:
    """What an offset makes up for. Power and sensitivity change no path, so they are not part of it."""
    return {"gain_dbi": gateway.gain_dbi, "loss_db": gateway.loss_db, **gateway.antenna.keys()}


def read_correction(keys: CalibrationKeys) -> Correction | None:
    if not keys.correction:
        return _parsed(keys.correction_json, "calibration.correction_json") if keys.correction_json else None
    if not Path(keys.correction).exists():
        raise InputError(
            f"calibration.correction names {keys.correction}, which does not exist. Copy it along with the plan, or "
            "remove that key to use the fitted model alone."
        )
    return _parsed(read_bytes(Path(keys.correction)), keys.correction)


@lru_cache(maxsize=4)
def _parsed(text: str | bytes, source: str) -> Correction:
    try:
        keys = json.loads(text)
        version = keys.get("format_version") if isinstance(keys, dict) else None
    except (ValueError, RecursionError):
        keys = version = None
    if isinstance(version, int) and version > CORRECTION_FORMAT_VERSION:
        raise InputError(f"{source} has format_version {version}, from a newer covmap. Upgrade covmap to open it.")
    try:
        return Correction.model_validate(keys)
    except ValidationError:
        raise InputError(f"{source} is damaged, or is not a correction from `calibrate`. Calibrate again.") from None
