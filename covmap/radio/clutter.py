"""What stands on the ground: kinds of cover, and the loss in trees and through walls."""

import math
from dataclasses import dataclass, replace

import numpy as np

from covmap.radio.numbers import Values

DEEPEST_FOLIAGE_M = 500.0
"""Past this depth the loss has all but reached its limit."""
PIT_LOSS_DB = 20.0
"""Assumed for a meter pit. It is what NB-IoT adds to its normal coverage for such places; no measurement was found."""

# ITU-R P.833, a terminal in mixed woodland: MHz, dB per metre, and the most that it comes to.
_WOODLAND = ((105.9, 0.04, 9.4), (466.475, 0.12, 18.0), (949.0, 0.17, 26.5), (1852.2, 0.30, 29.0), (2117.5, 0.34, 34.1))
# ITU-R P.2109: the coefficients r, s, t, w and x of its traditional and thermally efficient buildings.
_WALLS = {"barn": (12.64, 3.72, 0.96, 9.1, -3.0), "metal-barn": (28.19, -3.0, 8.48, 27.8, -2.9)}


@dataclass(frozen=True)
class Cover:
    kind: str
    environment: str | None = None
    """In Hata's terms; None keeps the plan's."""
    canopy_m: float = 0.0
    foliage_share: float = 1.0
    """Of the loss in woodland."""
    building: str = "none"
    loss_db: float = 0.0
    is_outlined: bool = False
    """Its outline gives its place and height, so it does not fill the cell whose centre it holds."""


NO_COVER = Cover("unknown")
CROP = Cover("standing-crop", foliage_share=0.5)
"""No measured loss was found for maize or any other crop, so its share is assumed. clutter.crops gives its height."""
BUILDING_HEIGHTS_M = {"greenhouse": 0.0, "barn": 6.0, "metal-barn": 6.0}
"""Assumed, for a footprint with none of its own. Glass casts no shadow."""
LINE_WIDTHS_M = {"hedge": 2.0, "tree-row": 6.0}
"""Assumed."""
COVERS = {
    cover.kind: cover
    for cover in (
        Cover("water", "open"),
        # Rural surveys find Hata's quasi-open 6 to 15 dB too hopeful, so fields and woods keep the plan's environment.
        Cover("farmland"),
        CROP,
        Cover("shrub", canopy_m=2.5, foliage_share=0.25),
        Cover("hedge", canopy_m=2.5),
        Cover("tree-row", canopy_m=12.0),
        Cover("orchard", canopy_m=4.0, foliage_share=0.5),
        Cover("forest", canopy_m=15.0),  # the representative height of ITU-R P.2108
        Cover("suburban", "suburban"),
        Cover("urban", "urban"),
        Cover("dense-urban", "large-city"),
        Cover("greenhouse", building="greenhouse"),
        Cover("barn", building="barn"),
        Cover("metal-barn", building="metal-barn"),
    )
}
SECOND_COVERS = COVERS | {"hedge": COVERS["shrub"]}
FIRST_COVERS = SECOND_COVERS | {
    kind: replace(SECOND_COVERS[kind], environment="quasi-open")
    for kind in ("farmland", "shrub", "hedge", "orchard", "forest")
}
"""The tables that calibrations of versions 2 and 1 were fitted on."""


def foliage_loss_db(depth_m: Values, frequency_mhz: float) -> Values:
    """The extra loss in dB for a device inside woodland, from a mast outside it.

        L = Am·(1 − e^(−d·γ/Am))

    d is `depth_m`, the path's length among the trees in m. γ in dB/m and the limit Am in dB, which is the loss of the
    wave that runs over the treetops, are interpolated in the log of `frequency_mhz`, and held outside 106-2118 MHz.

    Source: Recommendation ITU-R P.833, its measurements in mixed woodland; second-hand.
    """
    frequencies, rates, limits = np.array(_WOODLAND).T
    rate_db_m, most_db = (float(np.interp(math.log(frequency_mhz), np.log(frequencies), of)) for of in (rates, limits))
    return most_db * (1 - np.exp(depth_m * (-rate_db_m / most_db)))


def entry_loss_db(building: str, frequency_mhz: float) -> float:
    """The median loss in dB into a building, on a level path.

        barn, metal-barn: L = 10·log(10^(A/10) + 10^(B/10) + 10^−0.3),  A = r + s·log f + t·(log f)²,  B = w + x·log f
        greenhouse:       L = 2 + 0.2·f

    f is `frequency_mhz`, in GHz in the equations. No source measured farm buildings: as `building`, a barn is taken
    to be a traditional building, a metal barn a thermally efficient one, and a greenhouse plain glass.

    Sources, both second-hand: Recommendation ITU-R P.2109, and 3GPP TR 38.901 for glass.
    """
    frequency_ghz = frequency_mhz / 1000
    if building == "none":
        return 0.0
    if building == "pit":
        return PIT_LOSS_DB
    if building == "greenhouse":
        return 2 + 0.2 * frequency_ghz  # plain glass, 3GPP TR 38.901
    r, s, t, w, x = _WALLS[building]
    log_f = math.log10(frequency_ghz)
    return 10 * math.log10(sum(10 ** (term / 10) for term in (r + s * log_f + t * log_f**2, w + x * log_f, -3.0)))
