"""The ground and what stands on it."""

from typing import NamedTuple

import numpy as np

from covmap.compiled import inlined
from covmap.radio.models.p1812.terms import Singles


class Surfaces(NamedTuple):
    ground_m: Singles
    """NaN where unknown."""
    surface_m: Singles
    """With `raise_m` added, the top of the clutter. So clutter of one height needs no array of its own."""
    raise_m: float


class Surroundings(NamedTuple):
    """What stands around each of some devices."""

    clutter_m: Singles
    stand_m: Singles
    """The height of the wood or town that it is in, or 0. The clutter nearest to it is at least so high."""


@inlined
def height_between(flat: Singles, index: int, stride: int, share: float) -> float:
    """Between two cells of a flattened array. An unknown neighbour of no weight is ignored."""
    first_m, second_m = flat[np.uint32(index)], flat[np.uint32(index + stride)]
    return first_m + (second_m - first_m) * share if share > 0 else first_m
