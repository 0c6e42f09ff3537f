"""Link budgets, and what a margin means for the chance of a connection.

Source: Soy 2023, "Coverage analysis of LoRa and NB-IoT technologies on LPWAN-based agricultural vehicle tracking
application", Sensors 23(21) 8859, doi:10.3390/s23218859.
"""

from dataclasses import dataclass, field
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.radio.antenna import Antenna
from covmap.radio.numbers import Values

BAND_STEP_DB = 10.0
BAND_COUNT = 4
_TABLED_SIGMAS, _STEPS_A_SIGMA = 6, 2000


@dataclass(frozen=True)
class Station:
    """One end of a link: a gateway or a device."""

    height_m: float
    power_dbm: float
    gain_dbi: float
    loss_db: float
    sensitivity_dbm: float
    antenna: Antenna = field(default_factory=Antenna)
    server_eirp_dbm: float | None = None
    """What a network server has this gateway radiate, whatever its antenna. `power_dbm` then follows from it."""
    noise_floor_dbm: float | None = None
    """In 125 kHz, where it is stated or was measured."""
    snr_limit_db: float | None = None
    """With a noise floor, `sensitivity_dbm` follows from it. None where the sensitivity is stated, and for NB-IoT."""

    def __post_init__(self) -> None:
        if self.server_eirp_dbm is not None:
            object.__setattr__(self, "power_dbm", round(self.server_eirp_dbm + self.loss_db - self.gain_dbi, 9))
        if self.noise_floor_dbm is not None and self.snr_limit_db is not None:
            object.__setattr__(self, "sensitivity_dbm", self.noise_floor_dbm + self.snr_limit_db)

    def keys(self) -> dict[str, Any]:
        """As plan keys, for a summary."""
        hidden = ("antenna", "server_eirp_dbm", "snr_limit_db")
        own = {key: value for key, value in vars(self).items() if key not in hidden and value is not None}
        return own | self.antenna.keys()

    @property
    def eirp_dbm(self) -> float:
        if self.server_eirp_dbm is not None:
            return self.server_eirp_dbm
        return self.power_dbm - self.loss_db + self.gain_dbi


def lossless_rx_dbm(sender: Station, receiver: Station) -> float:
    """Received power in dBm before path loss, with both antennas at full gain (Soy 2023, eq. 1).

    P = sender's (power_dbm − loss_db + gain_dbi) + receiver's (gain_dbi − loss_db)
    """
    return sender.eirp_dbm + receiver.gain_dbi - receiver.loss_db


@dataclass(frozen=True)
class Budget:
    gateway: Station
    device: Station
    fade_margin_db: float
    link: str
    """'uplink', 'downlink', or 'both', where the weaker decides."""

    @property
    def lossless_uplink_dbm(self) -> float:
        return lossless_rx_dbm(self.device, self.gateway)

    def ends(self, direction: str) -> tuple[Station, Station]:
        """The sender and the receiver."""
        return (self.device, self.gateway) if direction == "uplink" else (self.gateway, self.device)

    def max_loss_of_db(self, direction: str) -> float:
        """The most path loss in dB that the "uplink" or "downlink" allows, with no interference (Soy 2023, eq. 2).

        Lmax = received power before path loss − receiver's sensitivity − fade margin
        """
        sender, receiver = self.ends(direction)
        return lossless_rx_dbm(sender, receiver) - receiver.sensitivity_dbm - self.fade_margin_db

    @property
    def deciding_direction(self) -> str:
        return min(("uplink", "downlink"), key=self.max_loss_of_db) if self.link == "both" else self.link

    @property
    def max_loss_db(self) -> float:
        return self.max_loss_of_db(self.deciding_direction)

    @property
    def edge_dbm(self) -> float:
        """The uplink power received from the edge of coverage, whichever direction sets that edge."""
        return self.lossless_uplink_dbm - self.max_loss_db


def connection_probability(margin_db: Values, fade_margin_db: float, sigma_db: Values) -> NDArray:
    """The chance, 0 to 1, that log-normal shadowing leaves the signal above sensitivity (Soy 2023, eq. 12).

        p = Φ((M + F)/σ), where Φ is the standard normal distribution

    Args:
        margin_db: M in dB, the most path loss less the median path loss.
        fade_margin_db: F in dB. It is the reserve kept for this very shadowing, so it is added back.
        sigma_db: σ, the shadowing's standard deviation in dB.
    """
    deviations = (margin_db + fade_margin_db) * (1 / sigma_db)
    if np.size(deviations) == 1:
        return np.full(np.shape(deviations), NormalDist().cdf(np.asarray(deviations).item()))
    nearest = np.fmin(np.fmax(deviations, -_TABLED_SIGMAS), _TABLED_SIGMAS)
    return np.take(_normal_table(), ((nearest + _TABLED_SIGMAS) * _STEPS_A_SIGMA + 0.5).astype(np.int32))


@cache
def _normal_table() -> NDArray[np.float32]:
    """Whole maps are read from it, to within 0.0001, which is quicker than even importing scipy's function."""
    steps = range(-_TABLED_SIGMAS * _STEPS_A_SIGMA, _TABLED_SIGMAS * _STEPS_A_SIGMA + 1)
    return np.array([*map(NormalDist(sigma=_STEPS_A_SIGMA).cdf, steps)], np.float32)


def band_of(margin_db: Values) -> NDArray[np.uint8]:
    """0 where uncovered or unknown, then 1 to 4 in 10 dB steps up from the edge of coverage."""
    bands = np.zeros(np.shape(margin_db), np.uint8)
    for step in range(BAND_COUNT):
        bands += margin_db >= step * BAND_STEP_DB
    return bands
