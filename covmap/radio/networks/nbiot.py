"""NB-IoT's coverage levels, and what its modems report."""

import math

import numpy as np
from numpy.typing import NDArray

from covmap.radio.numbers import Values

LEVEL_COUPLING_LOSSES_DB = (144.0, 154.0, 164.0)
"""The nominal reach of levels 0, 1 and 2, from connector to connector. Second-hand, from 3GPP's design targets."""
LEVELS_POWER_DBM = 23.0
"""The device power that those figures are for."""
NO_LEVEL = 255
SUBCARRIERS_DB = 10 * math.log10(12)
"""RSRP is the power of one of the 12 subcarriers of a 180 kHz block, which is an NB-IoT carrier."""


def level_needed(coupling_loss_db: Values, fade_margin_db: float) -> NDArray[np.uint8]:
    """The lowest coverage level that bears the loss and the fade margin; NO_LEVEL if none does, or the loss is NaN."""
    needed_db = np.asarray(coupling_loss_db + fade_margin_db)
    levels = np.full(needed_db.shape, NO_LEVEL, np.uint8)
    for level, most_db in reversed(list(enumerate(LEVEL_COUPLING_LOSSES_DB))):
        levels[needed_db <= most_db] = level
    return levels


def rsrp_dbm(carrier_dbm: Values, coupling_loss_db: NDArray) -> NDArray:
    """The power received in one of the downlink's 12 subcarriers: the carrier's, less 10.8 dB and the loss."""
    return carrier_dbm - SUBCARRIERS_DB - coupling_loss_db
