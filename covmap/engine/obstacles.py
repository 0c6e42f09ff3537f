"""The trees and buildings between a mast and its devices.

One walk serves both questions. It follows a radial cell by cell, and lists what stands there: the heights of the cells,
and the chords that the radial cuts through outlines, which keep a hedge or a barn at its true place whatever the size
of a cell. A path is a radial with one device at its end. A map has radials under a cell apart, and each cell takes the
answer for the nearest point of the nearest one.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.compiled import compiled, inlined
from covmap.engine.profile_kernels import LOWEST_NU, Floats, Heights, ground_at
from covmap.engine.sweep import Mast
from covmap.parallel.threads import on_all_cores
from covmap.radio.diffraction import EFFECTIVE_EARTH_RADIUS_M

f32: Any = np.float32
i32: Any = np.int32

_NEAREST_M = 5.0
"""A nearer edge counts as this far from an antenna, since the Fresnel zone has no width there."""
_WIDEST_GAP_M = 5.0
"""A stand of trees goes on across it."""
_SAMPLE_M = 10.0
"""On finer cells, only the highest of the obstacles along this length is kept."""
_SLIVER = 1e-4  # cells
_RADIALS_A_CALL = 1024
_BLOCK = 16
"""Edges are scanned in whole blocks, since the rest of a vectorised loop is slow."""
_FEWEST_RADIALS_A_SIDE = 2048
"""For outlines, on a map of few cells."""

_RADIAL = np.dtype(
    [(name, float) for name in ("col_step", "row_step", "steps", "antenna_m", "device_m", "cover", "measured_m")]
)
"""A step is one cell along the nearer axis. `antenna_m` is on the terrain's datum. The last two are at the device."""
_STAND = np.dtype([("start_m", float), ("end_m", float), ("last_m", float), ("tallest_m", float), ("first", np.int64)])
"""The latest stretch of obstacles that are taller than the device, and the place of its first among the `_Edges`."""


class Obstruction(NamedTuple):
    """What stands on each path."""

    nu: Heights
    """The highest diffraction parameter of any obstacle outside the device's own stand, and at least −1 if there is
    one. Only its height above the ground counts, since the model has the hill under it."""
    stand_m: Heights
    """The length of the path in the stand of trees, or the building, that is over the device; 0 in the open."""
    depth_m: Heights
    """The length of the direct ray below the tops of the other obstacles."""

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Obstruction":
        return cls(np.full(shape, LOWEST_NU, f32), np.zeros(shape, f32), np.zeros(shape, f32))

    def part(self, index: Any) -> "Obstruction":
        return Obstruction(*(each[index] for each in self))


class ObstacleCells(NamedTuple):
    """The heights that cells hold. An array of cells is empty if there is no such layer."""

    terrain_m: Heights
    measured_m: Heights
    """NaN where the class's height stands in."""
    cover: NDArray[np.uint8]
    assumed_m: Heights
    """By cover, as are the next two."""
    least_m: Heights
    """A crop grows, whatever was measured."""
    casts_shadow: NDArray[np.bool_]
    """False for woods that the terrain or the model holds already."""


class Chords(NamedTuple):
    """Where radials run inside outlines, in steps from the mast. They are in order of radial and then of start."""

    firsts: NDArray[np.intp]
    """Each radial's first chord, and then the end of the last one's."""
    starts: Floats
    ends: Floats
    shapes: NDArray[np.intp]
    heights_m: Heights


@dataclass(frozen=True)
class OutlineEdges:
    """The sides of closed shapes, as a mast sees them."""

    offsets: Floats
    """Rows of column, row, column and row, counted from the mast."""
    shapes: NDArray[np.int32]
    heights_m: Heights
    """By shape."""

    def chords(self, col_steps: Floats, row_steps: Floats) -> Chords:
        radial, edge = self._crossings(np.arctan2(row_steps, col_steps))
        col, row, end_col, end_row = self.offsets[edge].T
        turn = col_steps[radial] * (end_row - row) - row_steps[radial] * (end_col - col)
        along = np.divide(col * end_row - row * end_col, turn, out=np.zeros(len(edge)), where=turn != 0)
        pair = radial * len(self.heights_m) + self.shapes[edge]
        order = np.lexsort((along, pair))
        pair, along = pair[order], along[order]
        # A radial's last crossing of a shape leaves it. If there is none before that to enter by, the mast is inside.
        exits = np.flatnonzero((np.searchsorted(pair, pair, "right") - np.arange(len(pair))) % 2)
        starts = np.where((exits > 0) & (pair[exits - 1] == pair[exits]), along[exits - 1], 0.0)
        radial, shapes = np.divmod(pair[exits], max(len(self.heights_m), 1))
        order = np.lexsort((starts, radial))
        firsts = np.searchsorted(radial, np.arange(len(col_steps) + 1))
        return Chords(firsts, starts[order], along[exits[order]], shapes[order], self.heights_m[shapes[order]])

    def _crossings(self, angles: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Each pair of a radial and an edge that cross. A radial through a corner crosses one of its two edges."""
        by_angle = np.argsort(angles)
        low, high = np.searchsorted(angles[by_angle], self._angles)
        wraps = self._angles[1] - self._angles[0] > math.pi
        counts = np.where(wraps, len(angles) - high + low, high - low)
        edge = np.repeat(np.arange(len(counts)), counts)
        places = np.arange(len(edge)) + (np.where(wraps, high, low) - np.cumsum(counts) + counts)[edge]
        return by_angle[places % len(angles)], edge

    @cached_property
    def _angles(self) -> Floats:
        """The lower and the higher of each edge's two."""
        first, second = np.arctan2(self.offsets[:, 1::2], self.offsets[:, ::2]).T
        return np.array([np.minimum(first, second), np.maximum(first, second)])


@dataclass(frozen=True, eq=False)
class Obstacles:
    """All that stands around one mast."""

    cells: ObstacleCells
    outlines: OutlineEdges
    mast: Mast
    wavelength_m: float

    def on_paths(
        self, cols: Floats, rows: Floats, mast_heights_m: Floats, device_heights_m: Floats, cover: NDArray[np.uint8]
    ) -> Obstruction:
        """To devices at those positions, which lie two cells inside the arrays, and in that cover."""
        east, south = cols - self.mast.col, rows - self.mast.row
        steps = np.maximum(np.maximum(abs(east), abs(south)), 1e-9)
        columns = east / steps, south / steps, steps, self._foot_m + mast_heights_m, device_heights_m, cover
        measured_m, at = self.cells.measured_m, np.rint([rows, cols]).astype(np.intp)
        radials = (
            np.column_stack([*columns, measured_m[*at] if len(measured_m) else steps * np.nan]).view(_RADIAL).ravel()
        )
        order, found = np.argsort(np.arctan2(south, east)), Obstruction.none(cols.shape)
        self._walk(radials[order], 0, found)
        return found.part(np.argsort(order))

    def over_disc(self, radius_m: float, device_m: float) -> Obstruction:
        """For a device in every cell. The arrays must hold the disc and its rim."""
        radius, found = radius_m / self.mast.cell_m, Obstruction.none(self.cells.terrain_m.shape)
        fewest = min(8 * radius, _FEWEST_RADIALS_A_SIDE) if len(self.outlines.shapes) else 0
        count = int(max(2 * radius + 4, fewest)) | 1
        across, one = (np.arange(count) + 0.5) * 2 / count - 1, np.ones(count)
        radials = np.zeros(4 * count, _RADIAL)
        steps = np.hstack([(one, across), (-one, across), (across, one), (across, -one)])
        radials["col_step"], radials["row_step"] = steps
        radials["steps"] = radius / np.hypot(*steps) + 0.5
        radials["antenna_m"], radials["device_m"] = self._foot_m + self.mast.height_m, device_m
        self._walk(radials, count, Obstruction(*(each.ravel() for each in found)))
        return found

    def side_view(self, col: float, row: float, shares: Floats) -> tuple[Floats, Floats, NDArray[np.intp]]:
        """The obstacles on one path, at those shares of its length and on both sides of each wall.

        Returns the shares, the height at each, and the outline that gives it, or −1.
        """
        cells, east, south = self.cells, col - self.mast.col, row - self.mast.row
        chords = self.outlines.chords(np.array([east]), np.array([south]))  # with one step for the whole path

        def heights_at_m(shares: Floats) -> Floats:
            at = np.rint([self.mast.row + south * shares, self.mast.col + east * shares]).astype(int)
            cover = cells.cover[*at] if len(cells.cover) else np.zeros(len(shares), np.uint8)
            measured_m = cells.measured_m[*at] if len(cells.measured_m) else np.nan
            least_m = np.where(np.isnan(measured_m), cells.assumed_m[cover], cells.least_m[cover])
            heights_m = np.fmax(measured_m, least_m)
            return heights_m * cells.casts_shadow[cover] * (at != at[:, :1]).any(axis=0)

        fine = np.linspace(0, 1, 8 * len(shares))
        changes = np.flatnonzero(np.diff(heights_at_m(fine)))
        walls = np.add.outer(np.append(chords.starts, chords.ends), [-1e-7, 1e-7]).ravel()
        shares = np.unique(np.concatenate([shares, fine[changes], fine[changes + 1], walls[(walls > 0) & (walls < 1)]]))
        heights_m, shapes = heights_at_m(shares), np.full(len(shares), -1)
        for start, end, shape, height_m in zip(*chords[1:], strict=True):
            inside = (shares >= start) & (shares <= end) & (heights_m <= height_m)
            heights_m[inside], shapes[inside] = height_m, shape
        return shares, heights_m, shapes

    @cached_property
    def at_mast_m(self) -> float:
        """The height of what was measured or outlined at the mast's foot."""
        chords, measured_m = self.outlines.chords(np.ones(1), np.zeros(1)), self.cells.measured_m
        own_m = measured_m[round(self.mast.row), round(self.mast.col)] if len(measured_m) else 0.0
        return float(np.fmax(own_m, chords.heights_m[chords.starts == 0].max(initial=0)))

    @property
    def _foot_m(self) -> float:
        return ground_at(self.cells.terrain_m, float(self.mast.col), float(self.mast.row)) + self.mast.lift_m

    def _walk(self, radials: NDArray[Any], radials_a_side: int, found: Obstruction) -> None:
        place = float(self.mast.col), float(self.mast.row), float(self.mast.cell_m)

        def walk(first: int) -> None:
            some = radials[first : first + _RADIALS_A_CALL]
            chords = self.outlines.chords(some["col_step"], some["row_step"])
            in_chords = np.diff(np.append(0, np.cumsum(chords.ends - chords.starts + 2))[chords.firsts])
            edges = _Edges(*np.zeros((5, 2 * int(some["steps"].max() + in_chords.max()) + 8 + _BLOCK), f32))
            own = found if radials_a_side else found.part(np.s_[first:])
            _walk(self.cells, chords, *place, self.wavelength_m, some, radials_a_side, edges, np.empty(1, _STAND), own)

        on_all_cores(walk, range(0, len(radials), _RADIALS_A_CALL))


class _Edges(NamedTuple):
    """The obstacles that a radial has passed, each as a knife edge at its far side."""

    along_m: Heights
    tops_m: Heights
    """Above the antenna, less the Earth's drop."""
    heights_m: Heights
    nearness: Heights
    """1 over the distance from the mast to its near side."""
    lengths_m: Heights


@compiled
def _walk(
    cells: ObstacleCells, chords: Chords, col: float, row: float, cell_m: float, wavelength_m: float,
    radials: NDArray[Any], radials_a_side: int, edges: _Edges, stands: NDArray[Any], found: Obstruction,
) -> None:  # fmt: skip
    """Fill in `found` by radial, or with `radials_a_side` by cell. `edges` and `stands` are room to work in."""
    stand = stands[0]
    for number in range(len(radials)):
        radial, chord, last_chord = radials[number], chords.firsts[number], chords.firsts[number + 1]
        step_m = cell_m * math.hypot(radial.col_step, radial.row_step)
        origin = col * radial.col_step if abs(radial.col_step) == 1 else row * radial.row_step
        count, reach_m, stand.end_m, stand.first = 0, -1.0, -math.inf, 0
        middle, start = math.floor(origin + 0.5) - origin, 0.0
        while start < radial.steps:
            # One stretch: as far as the cell's edge, or a device in it.
            at_col, at_row = int(col + radial.col_step * middle + 0.5), int(row + radial.row_step * middle + 0.5)
            end, index = min(middle + 0.5, radial.steps), -1
            cover = cells.cover[at_row, at_col] if len(cells.cover) else 0
            height_m = cells.measured_m[at_row, at_col] if len(cells.measured_m) else math.nan
            if not radials_a_side:
                if end == radial.steps:  # the device may be in a neighbouring cell, which decides what is over it
                    cover = int(radial.cover)
                    if start < end - _SLIVER:
                        end -= _SLIVER
                    else:
                        index, height_m = number, radial.measured_m
            elif start < middle <= end and _is_nearest(radial, at_col - col, at_row - row, radials_a_side):
                end, index = middle, at_row * cells.terrain_m.shape[1] + at_col
            height_m = cells.assumed_m[cover] if math.isnan(height_m) else max(height_m, cells.least_m[cover])

            while chord < last_chord and chords.ends[chord] <= start:
                chord += 1
            # The cell first, and then each chord. In the mast's own cell, the tallest thing may be on any side.
            following, near, far, casts = chord, start, end, cells.casts_shadow[cover] and middle > 0.5
            while True:
                if height_m > 0 and far > near:
                    near_m, far_m = near * step_m, far * step_m
                    if height_m > radial.device_m:
                        _extend_stand(stand, near_m, far_m, height_m, count)
                    if casts:
                        top_m = _level_m(cells.terrain_m, col, row, radial, far, step_m) + height_m
                        count = _add_edge(edges, count, stand.first, reach_m, near_m, far_m, top_m, height_m)
                        reach_m = max(reach_m, far_m)
                if following == last_chord or chords.starts[following] >= end:
                    break
                near, far = max(chords.starts[following], start), min(chords.ends[following], end)
                height_m, casts, following = chords.heights_m[following], True, following + 1

            if index >= 0:
                length_m, passed = end * step_m, count
                if stand.end_m >= length_m:
                    found.stand_m[index] = length_m - stand.start_m
                    if stand.tallest_m <= 2 * stand.last_m:  # a belt beside a crop is not part of the crop
                        passed = stand.first
                if passed:
                    sight = (_level_m(cells.terrain_m, col, row, radial, end, step_m) + radial.device_m) / length_m
                    found.nu[index], found.depth_m[index] = _scan(edges, passed, length_m, sight, wavelength_m)
            start, middle = end, middle + (end >= middle + 0.5)


@inlined
def _is_nearest(radial: Any, east: float, south: float, radials_a_side: int) -> bool:
    """Whether a cell belongs to this radial. The diagonals go to the sides that run along the rows."""
    if abs(radial.col_step) == 1:
        own, gradient, on_side = radial.row_step, south / abs(east), abs(south) <= abs(east)
    else:
        own, gradient, on_side = radial.col_step, east / abs(south), abs(east) < abs(south)
    half = radials_a_side / 2
    return on_side and min(int((gradient + 1) * half), radials_a_side - 1) == int((own + 1) * half)


@inlined
def _level_m(terrain_m: Heights, col: float, row: float, radial: Any, steps: float, step_m: float) -> float:
    """The ground above the antenna, less the Earth's drop."""
    ground_m = ground_at(terrain_m, col + radial.col_step * steps, row + radial.row_step * steps)
    return ground_m - radial.antenna_m - (steps * step_m) ** 2 * (0.5 / EFFECTIVE_EARTH_RADIUS_M)


@inlined
def _extend_stand(stand: Any, near_m: float, far_m: float, height_m: float, count: int) -> None:
    if near_m > stand.end_m + _WIDEST_GAP_M:
        stand.start_m, stand.tallest_m, stand.first = near_m, 0.0, count
    if far_m >= stand.end_m:
        stand.end_m, stand.last_m = far_m, height_m
    stand.tallest_m = max(stand.tallest_m, height_m)


@inlined
def _add_edge(
    edges: _Edges, count: int, fixed: int, reach_m: float, near_m: float, far_m: float, top_m: float, height_m: float
) -> int:
    """Join it to the last edge, if they touch and that is not among the `fixed` first. Returns the new count."""
    if math.isnan(top_m):
        return count
    last = count - 1
    if count <= fixed or near_m > reach_m or edges.lengths_m[last] > max(_SAMPLE_M, 1.5 * (far_m - near_m)):
        last = count
        edges.nearness[last], edges.lengths_m[last], edges.heights_m[last] = 1 / max(near_m, _NEAREST_M), 0, 0
    edges.lengths_m[last] += max(far_m - max(near_m, reach_m), 0.0)  # where obstacles overlap, they count once
    if height_m >= edges.heights_m[last]:
        edges.along_m[last], edges.tops_m[last], edges.heights_m[last] = far_m, top_m, height_m
    return last + 1


@inlined
def _scan(edges: _Edges, count: int, length_m: float, sight: float, wavelength_m: float) -> tuple[float, float]:
    """ν and the depth, from the first edges. Both are gathered as integers, which lets the loop be vectorised."""
    along_m, tops_m, heights_m, nearness, lengths_m = edges
    end_m, slope, scale, highest, depth_cm = f32(length_m), f32(sight), f32(2 / wavelength_m), i32(0), i32(0)
    for i in range(-(-count // _BLOCK) * _BLOCK):
        above_m, far_m = tops_m[i] - slope * along_m[i] if i < count else f32(np.nan), end_m - along_m[i]
        own_m = heights_m[i] if heights_m[i] < above_m else above_m
        far_m = far_m if far_m > f32(_NEAREST_M) else f32(_NEAREST_M)
        square = own_m * abs(own_m) * scale * (nearness[i] + f32(1) / far_m)
        bits = f32(square + f32(1) if square > f32(-1) else f32(0)).view(i32)  # positive floats sort as their bits do
        highest = bits if bits > highest else highest
        share = f32(1) if above_m > f32(1) else above_m if above_m > f32(0) else f32(0)  # over the top metre
        depth_cm = i32(depth_cm + i32(lengths_m[i] * share * f32(100)))
    square = i32(highest).view(f32) - 1
    return math.copysign(math.sqrt(abs(square)), square), depth_cm / 100
