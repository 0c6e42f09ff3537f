"""Arrays as images."""

import io
import math
import zlib
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from covmap.export.mercator import WEB_MERCATOR, View, from_mercator
from covmap.geo.resample import KNOT_STEP, Knots, knots_between, take

LEVEL_GREY = 214
_STRIP_ROWS = 4 * KNOT_STEP


def nearest(view: View, values: NDArray, outside: float) -> NDArray:
    """In strips, since the index of a whole picture would take four times its memory."""
    picture, source, knots = np.empty(view.pixels.shape, values.dtype), np.ascontiguousarray(values), _knots(view)
    for top in range(0, view.pixels.height, _STRIP_ROWS):
        rows, first = slice(top, min(top + _STRIP_ROWS, view.pixels.height)), top // KNOT_STEP
        strip = Knots(view.pixels.part(rows, slice(0, view.pixels.width)), knots.cols[first:], knots.rows[first:])
        picture[rows] = take(source, strip.nearest_index(view.source.shape), outside)
    return picture


def hillshade(view: View, heights_m: NDArray[np.float32]) -> NDArray[np.uint8]:
    """Grey relief lit from the north-west. Unknown ground is a plain light grey."""
    pixel_m = view.pixels.cell_x * math.cos(math.radians(view.centre[1]))
    towards_light = _rise_to_south_east(_knots(view).bilinear(heights_m, 0, 0))
    towards_light /= np.float32(pixel_m * 2**0.5)
    # Gentle farmland needs exaggerating and mountains do not, so scale by the relief that is there.
    sample = np.abs(towards_light[::4, ::4])
    typical = np.nanpercentile(sample, 90) if np.isfinite(sample).any() else 0
    shade = np.empty(view.pixels.shape, np.uint8)
    for rows in (slice(top, top + _STRIP_ROWS) for top in range(0, len(shade), _STRIP_ROWS)):
        lit = np.tanh(towards_light[rows] * np.float32(0.8 / max(typical, 0.04)))
        grey = LEVEL_GREY + np.minimum(41 * lit, 110 * lit)  # gentler on the lit side, which has less room
        grey[np.isnan(grey)] = 235
        shade[rows] = grey
    return shade


def _rise_to_south_east(heights_m: NDArray[np.float32]) -> NDArray[np.float32]:
    """The sum of np.gradient's two parts, without its four temporary arrays."""
    rise_m = np.zeros_like(heights_m)
    for along, ground_m in ((rise_m, heights_m), (rise_m.T, heights_m.T)):
        along[1:-1] += ground_m[2:]
        along[1:-1] -= ground_m[:-2]
        along[[0, -1]] += 2 * (ground_m[[1, -1]] - ground_m[[0, -2]])
    rise_m /= 2
    return rise_m


@lru_cache(maxsize=4)  # a page has several pictures in one view, and a drag asks again with every move
def _knots(view: View) -> Knots:
    if view.pixels.crs is not WEB_MERCATOR:
        return knots_between(view.pixels, view.source)
    return Knots.of(view.pixels, lambda cols, rows: view.source.position(*from_mercator(*view.pixels.xy(cols, rows))))


def encoded(image: Image.Image, kind: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def overlay_png(image: Image.Image) -> bytes:
    """Of a picture with a palette whose first colour is transparent."""
    return encoded(image, "png", transparency=0, compress_level=2)


def recoloured(png: bytes, palette: bytes) -> bytes:
    """The same PNG with another palette of the same length, which spares encoding it again."""
    start = png.index(b"PLTE")
    chunk = b"PLTE" + palette
    return png[:start] + chunk + zlib.crc32(chunk).to_bytes(4) + png[start + len(chunk) + 4 :]
