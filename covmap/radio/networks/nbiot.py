"""NB-IoT's coverage levels, and what its modems report."""

import math

from numpy.typing import NDArray

from covmap.radio.numbers import Values

LEVEL_COUPLING_LOSSES_DB = (144.0, 154.0, 164.0)
"""The nominal reach of levels 0, 1 and 2, from connector to connector. Second-hand, from 3GPP's design targets."""
LEVELS_POWER_DBM = 23.0
"""The device power that those figures are for."""
NO_LEVEL = 255
SUBCARRIERS_DB = 10 * math.log10(12)
"""RSRP is the power of one of the 12 subcarriers of a 180 kHz block, which is an NB-IoT carrier."""


def sensitivity_dbm(level: int) -> float:
    """The weakest uplink that a cell receives at a coverage level."""
    return LEVELS_POWER_DBM - LEVEL_COUPLING_LOSSES_DB[level]


def rsrp_dbm(carrier_dbm: Values, coupling_loss_db: NDArray) -> NDArray:
    """The power received in one of the downlink's 12 subcarriers: the carrier's, less 10.8 dB and the loss."""
    return carrier_dbm - SUBCARRIERS_DB - coupling_loss_db
