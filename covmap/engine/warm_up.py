"""Tiny jobs that compile the kernels of the formula models, in two shares that take about as long as each other.

Their arguments must have the types that real jobs give, or the real job would compile the kernel again.
"""

import numpy as np

from covmap.engine import best_server, loss_table, profile_kernels
from covmap.engine.profiles import exact_paths, ground_profile
from covmap.engine.radial import cells, radials
from covmap.engine.radial.layout import Terminals, TracedRadials
from covmap.engine.sweep import Disc, Mast, sectors_around
from covmap.radio.models.catalogue import MODELS
from covmap.radio.propagation import Propagation

MODULES = (best_server, cells, loss_table, profile_kernels, radials)

_SIDE = 16
_GROUND_M = np.zeros((_SIDE, _SIDE), np.float32)
_WHOLE = slice(0, _SIDE), slice(0, _SIDE)
_MAST = Mast(col=8.0, row=8.0, height_m=10.0, cell_m=30.0)
_ENDS = Terminals(site_ground_m=0.0, gateway_height_m=10.0, device_height_m=1.0, wavelength_m=0.3, earth_radius_m=8e6)
_DISC = Disc(_MAST, radius_m=90.0, site_ground_m=0.0, nu=_GROUND_M, height_over_mean_m=_GROUND_M, rise=None)
_SECTOR, _ = next(sectors_around(_MAST, _DISC.radius_m, _GROUND_M.shape, has_voids=False))


def compile_rays_and_paths() -> None:
    radials.trace_radials(_GROUND_M.ravel(), _SECTOR, _ENDS)
    one = np.ones(1)
    profile_kernels.ground_at(_GROUND_M, _MAST.col, _MAST.row)
    profile_kernels.profile_geometry(*ground_profile(_GROUND_M, _MAST, 1.0, 1.0, 1.0), *_ENDS[1:])
    exact_paths(_GROUND_M, _MAST, one, one, one, one, _ENDS.wavelength_m)
    servers = best_server.BestServer.empty(_GROUND_M.shape)
    servers.add_sector(_DISC, _WHOLE, 1, _GROUND_M, 0.0, {})
    servers.merge(_WHOLE, servers, _WHOLE, np.zeros(1, np.uint16))


def compile_cells_and_losses() -> None:
    found = np.empty((3, _GROUND_M.size), np.float32)
    cells.fill_cells(
        _GROUND_M.ravel(), _SECTOR, _ENDS, TracedRadials(*map(np.zeros_like, radials.untraced(_SECTOR))), True, *found
    )
    table = loss_table.LossTable.of([Propagation(MODELS["free-space"], "", 868.0)], _MAST.height_m, 1.0, _DISC.radius_m)
    table.loss_db(_DISC, *_WHOLE, None)
