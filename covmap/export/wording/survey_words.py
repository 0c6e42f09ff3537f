"""What `calibrate` says of a survey and its fit."""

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


def calibrated(keys: CalibrationKeys, fit_name: str, frequency_mhz: float, before_db: float) -> str:
    assert keys.distances_km
    assert keys.error_db is not None
    nearest_km, farthest_km = keys.distances_km
    sentences = [
        f"Calibrated on {keys.spots:,} spots, {nearest_km:.3g} to {farthest_km:.3g} km out, at "
        f"{frequency_mhz:g} MHz. The {fit_name} is {keys.error_db:.1f} dB off (RMSE) where it "
        f"was not fitted; uncalibrated, the plan is {before_db:.1f} dB off at the same spots."
    ]
    if keys.near_error_db is not None:
        sentences.append(f"Near the route, kriging the residuals brings that to {keys.near_error_db:.1f} dB.")
    elif before_db - keys.error_db < _WORTH_A_WORD_DB:
        sentences.append("So the survey confirms the plan's model rather than improving it.")
    return " ".join(sentences)
