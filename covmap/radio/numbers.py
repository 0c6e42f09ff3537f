"""Helpers that let one formula serve a single link and a whole float32 map."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Values = float | NDArray[Any]
"""A float, or an array of them. Arrays broadcast, and float32 stays float32."""
Number = TypeVar("Number", float, NDArray[Any], Values)
"""For a function that gives a float for a float, and an array for an array."""
Selection = NDArray[np.bool_] | NDArray[np.intp]
"""A mask, or indices, which may repeat."""
Floats = NDArray[np.float64]

SPEED_OF_LIGHT_M_S = 299_792_458.0


def log10(value: Number) -> Number:
    # A numpy float64 scalar would widen every float32 array it meets; a Python float does not.
    if isinstance(value, int | float):
        return math.log10(value)
    # numpy vectorises the natural logarithm on more processors than it does log10.
    return np.log(value) * (1 / math.log(10))


def wavelength_m(frequency_mhz: float) -> float:
    return SPEED_OF_LIGHT_M_S / (frequency_mhz * 1e6)
