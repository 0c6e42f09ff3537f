"""The part of a figure that comes from a map's cells. It needs no matplotlib, and the rest needs no cells."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from covmap.export.layers import MapContent
from covmap.export.mercator import View
from covmap.export.pixels import hillshade
from covmap.export.style.framing import main_frame
from covmap.export.style.themes import UNKNOWN_CLASS, Theme, band_theme

_FIGURE_PIXELS = 1400
_LEAST_SEEN_SHARE = 1e-4


def tinted_relief(content: MapContent, theme: Theme, view: View, relief: float = 1) -> tuple[NDArray[np.uint8], bool]:
    """As RGB, and whether any hatching can be seen. With `relief` under 1 the hills are paler."""
    # Relief is shaded at the DEM's own fineness and then enlarged, or a close-up would show every cell's facets.
    cell = content.ground_grid.cell_x / math.cos(math.radians(view.centre[1]))
    pixels = max(view.pixels.shape)
    coarse = View.framing(content.ground_grid, view.extent, min(pixels, math.ceil(pixels * view.pixels.cell_x / cell)))
    held = np.array(view.pixels.shape[::-1]) * view.pixels.cell_x / coarse.pixels.cell_x
    box = (0.0, 0.0, min(held[0], coarse.pixels.width), min(held[1], coarse.pixels.height))
    shade = Image.fromarray(hillshade(coarse, content.ground_m)).point(lambda grey: round(235 + (grey - 235) * relief))
    grey = np.asarray(shade.resize(view.pixels.shape[::-1], Image.Resampling.BICUBIC, box))
    classes = theme.picture(view)
    return theme.tinted(grey, classes), bool((classes == UNKNOWN_CLASS).mean() > _LEAST_SEEN_SHARE)


def figure_parts(content: MapContent) -> dict[str, Any]:
    """The arguments of `build_figure`."""
    theme = band_theme(content, content.result.settings.output.palette)
    view = View.framing(content.grid, main_frame(content), _FIGURE_PIXELS)
    rgb, is_hatched = tinted_relief(content, theme, view)
    return {
        "result": content.result,
        "view": view,
        "rgb": rgb,
        "swatches": theme.swatches(is_hatched),
        "is_hatched": is_hatched,
    }


_PIXELS = 320


def write_thumbnail(path: Path, content: MapContent) -> None:
    view = View.framing(content.grid, main_frame(content), _PIXELS)
    theme = band_theme(content, content.result.settings.output.palette)
    relief = hillshade(View(content.ground_grid, view.pixels), content.ground_m)
    Image.fromarray(theme.tinted(relief, theme.picture(view))).save(path)
