"""The whole engine is compiled in one go, on two cores, the first time that any of it is needed.

numba compiles one function at a time in a process, so a second process does half and leaves it in the cache.
"""

import numpy as np
from pyproj import CRS

from covmap.compiled import awaits_compiling
from covmap.engine import warm_up
from covmap.geo import resample
from covmap.geo.grid import Grid
from covmap.parallel.workers import SecondProcess


def compile_engine() -> None:
    if not any(map(awaits_compiling, (resample, *warm_up.MODULES))):
        return
    with SecondProcess().start() as second:
        second.give(warm_up.compile_cells_and_losses)
        _compile_resampling()
        warm_up.compile_rays_and_paths()


def _compile_resampling() -> None:
    knots = resample.Knots.of(Grid(CRS.from_epsg(3857), 0.0, 0.0, 1.0, 1.0, 0, 0, 2, 2), lambda *place: place)
    knots.bilinear(np.zeros((2, 2), np.float32), 0, 0)
    resample.take(np.zeros((2, 2), np.uint8), knots.nearest_index((2, 2)), 0)
