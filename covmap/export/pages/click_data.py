"""Cell values packed into a page, for `web/cells.js` to read when the map is clicked."""

import base64
import zlib
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covmap.export.mercator import View, from_mercator
from covmap.parallel.threads import on_all_cores

_TILE = 256
_KNOTS = 49
_FINENESS = [(0.1, 1), (0.2, 1), (0.5, 1), (1.0, 1), *((1.0, stride) for stride in (2, 3, 4, 6, 8, 12, 16, 32))]
"""Steps of dB and strides of cells, tried in turn until the data fits."""
_SAMPLE_TILES = 24
_MOST_DB = 600  # a margin is minus infinity where the model allows no path


def pack_cells(
    view: View, levels_db: Sequence[NDArray], codes: Sequence[NDArray[np.uint8]], most_bytes: int, thinned_by: int = 1
) -> dict[str, Any]:
    """Planes on the view's source grid, in tiles that are deflated one by one. A first code of 0 means no cell.

    A level is stored in steps, less the sum of its left and upper neighbours and plus the one between them. That
    leaves small numbers, which deflate well. `thinned_by` is how many of the GeoTIFFs' cells each one stands for.
    """
    for step_db, stride in _FINENESS:
        height, width = codes[0][stride // 2 :: stride, stride // 2 :: stride].shape
        corners = [(top, left) for top in range(0, height, _TILE) for left in range(0, width, _TILE)]

        @cache
        def pack(corner: tuple[int, int], step_db: float = step_db, stride: int = stride) -> str:
            window = tuple(slice(at * stride + stride // 2, (at + _TILE) * stride, stride) for at in corner)
            return _tile(step_db, [each[window] for each in levels_db], [each[window] for each in codes])

        sample = [corners[i] for i in np.random.default_rng(0).permutation(len(corners))[:_SAMPLE_TILES]]
        if len(sample) < len(corners) and np.mean([*map(len, on_all_cores(pack, sample))]) * len(corners) > most_bytes:
            continue
        tiles = on_all_cores(pack, corners)
        if sum(map(len, tiles)) <= most_bytes:
            break

    left, right, bottom, top = view.extent
    knots = np.meshgrid(np.linspace(left, right, _KNOTS), np.linspace(top, bottom, _KNOTS))
    cols, rows = view.source.position(*from_mercator(*knots))
    return {
        "extent": [left, right, bottom, top],
        "knotCols": cols.round(4).tolist(),
        "knotRows": rows.round(4).tolist(),
        "width": width,
        "height": height,
        "stride": stride,
        "cellsAcross": stride * thinned_by,
        "stepDb": step_db,
        "tileSide": _TILE,
        "levelCount": len(levels_db),
        "tiles": tiles,
    }


def _tile(step_db: float, levels_db: list[NDArray], codes: list[NDArray]) -> str:
    if not codes[0].any():
        return ""
    planes = []
    for level_db in levels_db:
        steps = np.rint(np.clip(np.where(np.isnan(level_db), 0, level_db), -_MOST_DB, _MOST_DB) / step_db)
        residual = np.diff(np.diff(steps.astype(np.int16), axis=0, prepend=np.int16(0)), axis=1, prepend=np.int16(0))
        zigzag = ((residual << 1) ^ (residual >> 15)).view(np.uint16)
        planes += [zigzag.astype(np.uint8), (zigzag >> 8).astype(np.uint8)]
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    # A block per plane, so that each gets a Huffman code of its own.
    blocks = [packer.compress(plane.tobytes()) + packer.flush(zlib.Z_BLOCK) for plane in (*planes, *codes)]
    return base64.b64encode(b"".join(blocks) + packer.flush()).decode()
