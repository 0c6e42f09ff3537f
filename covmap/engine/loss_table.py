"""A mast's path loss for every cell, read from tables that the radio formulas fill.

The tables' axes are logarithmic, so the models, which are nearly straight lines in log distance and
log height, come back to a few thousandths of a dB. A new model therefore needs no compiled code.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled, inlined
from covmap.engine.sweep import Disc
from covmap.radio.diffraction import CLEAR_NU, bullington_loss_db
from covmap.radio.models.free_space import free_space_loss_db
from covmap.radio.propagation import BLOCKED_LOSS_DB, Propagation, apart_m, terrain_terms_db

Singles = NDArray[np.float32]
Pairs = NDArray[np.uint64]
"""Each is two float32: the value at a node, and the step to the next."""
f32, i32, u32, u64 = np.float32, np.int32, np.uint32, np.uint64

_NODES_AN_OCTAVE = 64
_HEIGHT_NODES_AN_OCTAVE = 32
_NU_OCTAVES = 20
_LONG_PATH_M = 1e5
_terrain_terms_db = inlined(terrain_terms_db)


@dataclass(frozen=True)
class LossTable:
    model_db: Pairs
    """By environment, effective height and distance."""
    flat_db: Pairs
    """Bullington's loss over level ground, in the same shape."""
    free_space_db: Pairs
    """By distance."""
    edge_db: Pairs
    """Bullington's loss at no distance, and its growth per metre, by ν."""
    nearest_m: float
    heights_m: tuple[float, float]
    weight: float
    blocked_db: float

    @classmethod
    def of(cls, models: Sequence[Propagation], mast_m: float, device_m: float, radius_m: float) -> "LossTable":
        """`models` differ in their environment only."""
        first = models[0]
        diffracts = first.terrain == "diffraction"
        nearest_m = float(apart_m(0.0, mast_m, device_m))
        highest_m = float(first.effective_height_m(math.inf, mast_m)) if diffracts else mast_m
        distances_m = _nodes(nearest_m, max(radius_m, nearest_m) * 1.01, _NODES_AN_OCTAVE)
        heights_m = _nodes(mast_m, highest_m, _HEIGHT_NODES_AN_OCTAVE)[:, None]
        shape = len(heights_m), len(distances_m)
        model_db = [np.broadcast_to(each.model_db(distances_m, heights_m, device_m), shape) for each in models]
        flat_db = [
            np.broadcast_to(each.flat_db(distances_m, mast_m, heights_m, device_m) if diffracts else 0.0, shape)
            for each in models
        ]
        free_space_db = free_space_loss_db(distances_m, first.frequency_mhz)
        nu = _nodes(1, 2**_NU_OCTAVES, _NODES_AN_OCTAVE) - 1 + CLEAR_NU
        near_db, far_db = (bullington_loss_db(nu, each) * diffracts for each in (0.0, _LONG_PATH_M))
        edge_db = [near_db, (far_db - near_db) / _LONG_PATH_M]
        tables = (_paired(np.array(each, np.float32)) for each in (model_db, flat_db, free_space_db, edge_db))
        blocked_db = BLOCKED_LOSS_DB if first.terrain == "los" else math.nan
        return cls(*tables, nearest_m, (mast_m, highest_m), first.diffraction_weight, blocked_db)  # type: ignore[call-arg]

    def loss_db(self, disc: Disc, rows: slice, cols: slice, environments: NDArray[np.uint8] | None) -> Singles:
        """For a window of the disc, with each cell's place in the list of models. NaN where ν is."""
        width = cols.stop - cols.start
        loss_db = np.empty((rows.stop - rows.start, width), np.float32)
        _, height_nodes, distance_nodes = self.model_db.shape
        _fill(
            disc.nu, disc.height_over_mean_m, rows.start, cols.start, *disc.squared_offsets_m2(rows, cols),
            np.zeros((0, 0), np.uint8) if environments is None else np.ascontiguousarray(environments),
            self.model_db.ravel(), self.flat_db.ravel(), height_nodes, distance_nodes, self.free_space_db, self.edge_db,
            np.array([self.nearest_m, *self.heights_m, CLEAR_NU, self.weight, self.blocked_db], np.float32),
            np.empty((4, width), f32), np.empty((3, width), i32), np.empty((7, width), u64), loss_db,
        )  # fmt: skip
        return loss_db


def _nodes(low: float, high: float, an_octave: int) -> NDArray[np.float64]:
    """From `low` to two past `high`, so that interpolation always has a next node."""
    return low * 2 ** (np.arange(int(math.log2(high / low) * an_octave) + 3) / an_octave)


def _paired(values: Singles) -> Pairs:
    """Along the last axis."""
    steps = np.diff(values, append=values[..., -1:])
    return values.view(u32).astype(u64) | steps.view(u32).astype(u64) << u64(32)


@inlined
def _along(pair: int, share: float) -> float:
    return u32(pair).view(f32) + u32(pair >> u64(32)).view(f32) * share


@inlined
def _log2(value: float) -> float:
    """To float32's precision for a value of 1 or more, in steps that vectorise as the library's call does not."""
    bits = f32(value).view(i32)
    exponent = i32(i32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa between 1/√2 and √2
    mantissa = i32(bits - (exponent << 23)).view(f32)
    z = (mantissa - f32(1)) / (mantissa + f32(1))
    square = z * z
    series = f32(1) + square * (f32(1 / 3) + square * (f32(1 / 5) + square * f32(1 / 7)))
    return f32(exponent) + f32(2 / math.log(2)) * z * series


@inlined
def _split(positions: Singles, count: int, nodes: NDArray[np.int32]) -> None:
    """Turn each position on an axis into its node and its share of the way to the next."""
    for j in range(count):
        nodes[j] = i32(positions[j])
        positions[j] -= f32(nodes[j])


@inlined
def _mix(first: float, second: float, share: float) -> float:
    return first + (second - first) * share


@compiled
def _fill(
    nu: Singles,
    height_over_mean_m: Singles,
    top: int,
    left: int,
    east_m2: Singles,
    south_m2: Singles,
    environments: NDArray[np.uint8],
    models: Pairs,
    flats: Pairs,
    height_nodes: int,
    distance_nodes: int,
    free_spaces: Pairs,
    edges: Pairs,
    settings: Singles,
    singles: Singles,
    wholes: NDArray[np.int32],
    pairs: Pairs,
    loss_db: Singles,
) -> None:
    """`models` and `flats` are flattened. `singles`, `wholes` and `pairs` are rows to work in."""
    nearest_m, lowest_m, highest_m, clear_nu, weight, blocked_db = settings
    height, width = loss_db.shape
    distances_m, by_distance, by_height, by_nu = singles[0], singles[1], singles[2], singles[3]
    distance_node, height_node, nu_node = wholes[0], wholes[1], wholes[2]
    last_distance, highest_nu = f32(distance_nodes - 2), f32(2**_NU_OCTAVES)
    for i in range(height):
        nus, heights_m, losses_db = (
            nu[top + i, left : left + width],
            height_over_mean_m[top + i, left : left + width],
            loss_db[i],
        )
        # Each comparison is written so that NaN takes the safe side.
        for j in range(width):
            distance_m = np.sqrt(east_m2[j] + south_m2[i])
            distances_m[j] = distance_m if distance_m > nearest_m else nearest_m
            position = _log2(distances_m[j] / nearest_m) * f32(_NODES_AN_OCTAVE)
            by_distance[j] = position if position < last_distance else last_distance
        for j in range(width):
            lifted_m = heights_m[j] if heights_m[j] > lowest_m else lowest_m
            by_height[j] = _log2((lifted_m if lifted_m < highest_m else highest_m) / lowest_m) * f32(
                _HEIGHT_NODES_AN_OCTAVE
            )
        for j in range(width):
            shifted = f32(1) + (nus[j] - clear_nu if nus[j] > clear_nu else f32(0))
            by_nu[j] = _log2(shifted if shifted < highest_nu else highest_nu) * f32(_NODES_AN_OCTAVE)
        _split(by_distance, width, distance_node)
        _split(by_height, width, height_node)
        _split(by_nu, width, nu_node)
        for j in range(width if len(environments) else 0):
            height_node[j] += environments[i, j] * height_nodes
        for j in range(width):
            height_node[j] = height_node[j] * distance_nodes + distance_node[j]

        # Scattered reads have a loop of their own, and fetch two values at once.
        for j in range(width):
            low, level, edge = u64(u32(height_node[j])), u64(u32(distance_node[j])), u64(u32(nu_node[j]))
            pairs[0, j], pairs[1, j] = models[low], models[low + u64(distance_nodes)]
            pairs[2, j], pairs[3, j] = flats[low], flats[low + u64(distance_nodes)]
            pairs[4, j], pairs[5, j], pairs[6, j] = edges[0, edge], edges[1, edge], free_spaces[level]
        for j in range(width):
            share = by_distance[j]
            model = _mix(_along(pairs[0, j], share), _along(pairs[1, j], share), by_height[j])
            flat = _mix(_along(pairs[2, j], share), _along(pairs[3, j], share), by_height[j])
            terrain = _along(pairs[4, j], by_nu[j]) + distances_m[j] * _along(pairs[5, j], by_nu[j])
            model, floor = _terrain_terms_db(model, _along(pairs[6, j], share), flat, terrain, weight)
            losses_db[j] = model if model > floor else floor
        for j in range(width):
            losses_db[j] = (blocked_db if (nus[j] > 0) & (blocked_db > 0) else losses_db[j]) + f32(0) * nus[j]
