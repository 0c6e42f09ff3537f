"""What `calibrate` says of a survey and its fit."""

import math
from typing import Any

from covmap.export.wording.words import counted
from covmap.plan.sections.model import CalibrationKeys

_WORTH_A_WORD_DB = 0.2
_DRIVE_ADVICE = (
    "For a better survey: drive out in at least three directions, from 200 m to well past where packets stop; "
    "take in hollows and the far sides of hills; keep the tracker outside the vehicle at the sensors' height, at one "
    "power and spreading factor (ADR off); log SNR with RSSI; and enter each gateway's true height and antenna."
)
_FIXED_ADVICE = "For a better survey, add sensors to log.devices, or carry one to more places, near and far."


def unsupported(reasons: list[str], has_fixed_devices: bool) -> str:
    advice = _FIXED_ADVICE if has_fixed_devices else _DRIVE_ADVICE
    return " ".join(["This survey cannot support a fit, so the plan is unchanged.", *reasons, advice])


def contradicted(reasons: list[str]) -> str:
    return " ".join(["The stated budget and the log cannot both be true, so the plan is unchanged.", *reasons])


def calibrated(keys: CalibrationKeys, summary: dict[str, Any], before_db: float) -> str:
    """`before_db` is the RMSE of the plan as it was."""
    change_db = summary["change_db"]
    reach = " to ".join(dict.fromkeys(f"{each:.3g}" for each in keys.distances_km or ()))
    doubt = f" ± {summary['offset_error_db']:.1f}" if summary["offset_error_db"] else ""
    sentences = [
        f"Calibrated on {counted(summary['spots'], 'spot')}, {reach} km out. The signal is "
        f"{abs(change_db):.1f}{doubt} dB {'weaker' if change_db > 0 else 'stronger'} than the plan said."
    ]
    if keys.offset_error_db:
        sentences.append(
            f"The survey supports only an offset, held back as far as its spots are few. Expect an error of about "
            f"{keys.error_db:.0f} dB; more spots, near and far, would lower it."
        )
    else:
        sentences.append(
            f"The {summary['best']} is {keys.error_db:.1f} dB off (RMSE) where it was not fitted; uncalibrated, the "
            f"plan is {before_db:.1f} dB off at the same spots."
        )
    gain_db = (keys.error_db or 0) - (keys.near_error_db or math.inf)
    if gain_db >= _WORTH_A_WORD_DB:
        sentences.append(f"Near the route, kriging the residuals brings that to {keys.near_error_db:.1f} dB.")
    elif not keys.offset_error_db and before_db - (keys.error_db or 0) < _WORTH_A_WORD_DB:
        sentences.append("So the survey confirms the plan's model rather than improving it.")
    return " ".join(sentences)
