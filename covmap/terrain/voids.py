"""The holes of a DEM: telling a fill of 0 from the sea, and filling small voids."""

import threading
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray
from rasterio.fill import fillnodata

_BEACH_M, _CLIFF_M = 10.0, 50.0
_SHORE_SLOPE = 0.1
_FEW_LEVELS = 8
# rasterio hides a warning of its own by swapping the process's filters, which two threads at once would mix up.
_FILLING = threading.Lock()


class Shore(Enum):
    """What the ground beside a DEM's zeros says of them."""

    COAST = auto()
    INLAND = auto()
    UNCLEAR = auto()


def shore_of(heights_m: NDArray[np.float32], pixel_m: float) -> Shore:
    """Land comes down to the sea in most places, while a fill cuts it off at any height."""
    zero = heights_m == 0
    beside = _beside(zero)
    land = ~zero & ~np.isnan(heights_m)
    if not land.any():
        return Shore.COAST
    rise_m = _SHORE_SLOPE * pixel_m
    if not (beside & land).any():  # the sample missed the few zeros
        return Shore.INLAND if heights_m[land].min() > _BEACH_M + rise_m else Shore.COAST
    shore_m = np.abs(heights_m[beside & land])
    if np.mean(shore_m <= _BEACH_M + rise_m) < 0.02:
        # A drawn wall or plateau on level ground has few heights, and its zeros are meant.
        is_drawn = len(np.unique(heights_m[land])) < _FEW_LEVELS or (len(shore_m) > 100 and not np.ptp(shore_m))
        return Shore.UNCLEAR if is_drawn else Shore.INLAND
    return Shore.UNCLEAR if np.mean(shore_m > _CLIFF_M + 2 * rise_m) > 0.15 else Shore.COAST


def is_like_a_fill(heights_m: NDArray[np.float32], level_m: np.float32, pixel_m: float) -> bool:
    """Whether pixels of that one height are cut out of varied ground by cliffs. A lake has a low shore somewhere."""
    level = heights_m == level_m
    if np.count_nonzero(level) < _FEW_LEVELS:
        return False
    rim_m = heights_m[_beside(level) & ~level]
    rim_m = rim_m[np.abs(rim_m) > 0]
    return len(np.unique(rim_m)) >= _FEW_LEVELS and np.abs(rim_m - level_m).min() > 2 * _CLIFF_M + pixel_m / 2


def _beside(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    beside = np.zeros_like(mask)
    beside[1:] |= mask[:-1]
    beside[:-1] |= mask[1:]
    beside[:, 1:] |= mask[:, :-1]
    beside[:, :-1] |= mask[:, 1:]
    return beside


def far_from_lowland(heights_m: NDArray[np.float32], pixel_m: float) -> NDArray[np.bool_]:
    """Where high ground parts a pixel from all low land, so that a 0 there is a fill even in a DEM with a coast."""
    high = heights_m > 2 * (_CLIFF_M + _SHORE_SLOPE * pixel_m)
    if not high.any():
        return high
    from scipy import ndimage

    labels, count = ndimage.label(~high, np.ones((3, 3)))
    has_land = np.zeros(count + 1, bool)
    has_land[labels[~high & (np.abs(heights_m) > 0)]] = True
    # A sample breaks a fjord into pieces, which lie close together.
    far = ~ndimage.maximum_filter(has_land[labels], size=7)
    rim_m = heights_m[high & ndimage.maximum_filter(far & (heights_m == 0), size=3)]
    is_drawn = not has_land.any() or (rim_m.size and not np.ptp(rim_m))
    return np.zeros_like(far) if is_drawn else far


def grown_by_a_pixel(heights_m: NDArray[np.float32]) -> NDArray[np.float32]:
    """With each NaN that has a neighbour replaced by it."""
    grown = heights_m.copy()
    for view in (grown, grown.T):
        before = view.copy()
        np.copyto(view[1:], before[:-1], where=np.isnan(view[1:]))
        np.copyto(view[:-1], before[1:], where=np.isnan(view[:-1]))
    return grown


def fill_small_voids(heights_m: NDArray[np.float32], widest: tuple[int, int]) -> NDArray[np.bool_]:
    """Fill, in place, the NaN pixels of voids up to `widest` (rows, columns) across; return where.

    A void is too large wherever a box one pixel larger than that fits inside it. The test is local, so a pixel gets
    the same answer in every window. The outer `halo(widest)` pixels only serve the rest, and may stay unfilled.
    """
    void = np.isnan(heights_m)
    if void.all() or not void[halo(widest) : -halo(widest), halo(widest) : -halo(widest)].any():
        return np.zeros_like(void)
    large = opened(void, (widest[0] + 1, widest[1] + 1))
    edge = halo(widest) // 4 + 1  # where the window cuts a void, and so makes it look small
    small, judged = np.zeros_like(void), np.s_[edge:-edge, edge:-edge]
    small[judged] = (void & ~large)[judged]
    if not small.any():
        return small
    # GDAL would search for minutes from the pixels of large voids. So they are given as known, and then weigh nothing.
    with _FILLING:
        sums_m, weights = (
            fillnodata(values, ~small, max_search_distance=halo(widest))[small]
            for values in (np.where(void, 0, heights_m), (~void).astype(np.float32))
        )
    heights_m[small] = sums_m / np.where(weights > 0, weights, np.nan)
    return small & ~np.isnan(heights_m)


def opened(mask: NDArray[np.bool_], box: tuple[int, int]) -> NDArray[np.bool_]:
    """The morphological opening by a box. Loading scipy's would take a tenth of a small run."""
    mask = np.pad(mask, [(side - 1, side - 1) for side in box], "edge")
    for join in (np.logical_and, np.logical_or):
        for side in box:
            joined = 1
            while step := min(joined, side - joined):  # each pass doubles the run that is joined
                mask, joined = join(mask[:-step], mask[step:]), joined + step
            mask = mask.T
    return mask


def halo(widest: tuple[int, int]) -> int:
    return 2 * (max(widest) + 1)
