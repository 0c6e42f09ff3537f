"""The geometry of a mast's disc, which every model's map starts from."""

import numpy as np

from covmap.engine.sweep import Disc, sweep
from covmap.scene.site_view import SiteView


def sweep_disc(view: SiteView, radius_m: float, device_m: float, with_rise: bool) -> Disc:
    surface_m, ends = view.swept_m(device_m), (view.mast, radius_m, device_m, view.scene.propagation.wavelength_m)
    disc = sweep(surface_m, *ends, with_rise)
    if surface_m is not view.terrain_m:
        np.maximum(disc.nu, sweep(view.terrain_m, *ends).nu, out=disc.nu)
    return disc
