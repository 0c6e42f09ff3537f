"""The quick way to draw a picture puts it where matplotlib's own would."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from covmap.export.figures.map_figure import OpaqueImage

SQUARES = np.random.default_rng(0).integers(0, 256, (4, 5, 3), np.uint8)


def drawn(show, x_limits):
    figure = Figure(figsize=(5, 4), dpi=100)
    axes = figure.add_subplot()
    show(axes, SQUARES, extent=(10, 60, -20, 20))
    axes.set_xlim(x_limits)
    figure.savefig(buffer := io.BytesIO())
    return np.asarray(Image.open(buffer)).astype(int)


@pytest.mark.parametrize("x_limits", [(10, 60), (23, 47), (0, 90), (60, 10)])
def test_it_looks_like_imshow(x_limits):
    expected = drawn(lambda axes, rgb, extent: axes.imshow(rgb, extent=extent, interpolation="none"), x_limits)
    assert (np.abs(drawn(OpaqueImage.show, x_limits) - expected).max(axis=2) > 2).mean() < 0.01
