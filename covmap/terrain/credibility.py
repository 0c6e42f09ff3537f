"""Whether values can be the heights of the ground where they lie."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from covmap.terrain.below_sea import Box
from covmap.terrain.cover_classes import SCHEMES, codes_in, scheme_kinds
from covmap.terrain.rasters.formats import StoredRaster

HIGHEST_M = 8900.0
UNIT_REMEDY = 'If they are in feet, decimetres or centimetres, set terrain.height_unit to "ft", "dm" or "cm".'
PROBE_PIXELS = 384
"""The side of the patch whose texture is judged."""
_PICTURE_REMEDY = 'Name the DEM it was made from. If it does hold heights, set terrain.height_unit = "m".'
_DERIVED = re.compile(
    r"hillshade|(?<![a-z])(hs|shade|slope|aspect|roughness|tri|tpi|chm|ndsm|ndvi|intensity|mask)"
    r"([-_ ]?(deg|degrees|pct|percent|\d+m?))*\.\w+$",
    re.IGNORECASE,
)
# Rough boxes, each with a height a little over its highest summit. Of those that hold a place, the lowest counts.
_CEILINGS_M = {
    "the Americas": (Box(-180, -60, -30, 85), 7100),
    "North America": (Box(-180, 13, -30, 85), 6300),
    "the contiguous United States": (Box(-125, 25, -66, 50), 4500),
    "North America east of the plains": (Box(-99, 26, -52, 62), 2100),
    "the Mississippi basin and the Great Lakes": (Box(-99, 28, -85.5, 60), 1000),
    "the Canadian prairies": (Box(-112.5, 49.1, -95, 60), 1600),
    "eastern South America": (Box(-62, -40, -30, 10), 3100),
    "the Pampas and the Chaco": (Box(-63, -40, -53, -20), 1500),
    "Europe, Africa and the Middle East": (Box(-30, -40, 66, 85), 6000),
    "Europe and North Africa": (Box(-30, 18, 36, 85), 4900),
    "Iberia": (Box(-10, 36, 4.5, 44), 3600),
    "western France": (Box(-5.5, 43.6, 4.9, 49), 2000),
    "northern Europe": (Box(-30, 48, 60, 85), 2800),
    "Europe from Brittany to Moravia": (Box(-11, 48.1, 18.8, 58), 1750),
    "the North European Plain": (Box(-2, 52, 56, 58), 1000),
    "the Low Countries and northern France": (Box(-2, 48.8, 6.8, 54), 900),
    "Finland and the Baltic": (Box(19, 55, 56, 66), 900),
    "the East European Plain": (Box(27, 45.5, 56, 66), 900),
    "the Danube basin and the Balkans": (Box(14.5, 35, 30, 49.5), 3050),
    "West and Central Africa": (Box(-18, -10, 28, 30), 4200),
    "West Africa": (Box(-18, 4, 8, 20), 2100),
    "southern Africa": (Box(10, -36, 51, -8), 3600),
    "northern Asia": (Box(60, 51, 180, 85), 4900),
    "West Siberia": (Box(61.5, 52.5, 84, 64), 1200),
    "peninsular India": (Box(68, 5, 90, 26.5), 2800),
    "East Asia": (Box(106, 18, 150, 51), 4100),
    "South-East Asia and Oceania": (Box(92, -50, 180, 24), 5000),
    "Australia": (Box(112, -44, 155, -11), 2350),
    "western and central Australia": (Box(112, -39, 144, -11), 1650),
    "New Zealand": (Box(165, -48, 179, -34), 3850),
}


def ceiling_m(lon: float, lat: float) -> float:
    """No ground in the region of that place is higher."""
    return min((top_m for box, top_m in _CEILINGS_M.values() if box.holds(lon, lat)), default=HIGHEST_M)


def is_named_as_derived(raster: StoredRaster) -> bool:
    """Such as the shadings, slopes and masks that lie in a folder beside a DEM."""
    return bool(_DERIVED.search(raster.stored.name))


def is_bytes(raster: StoredRaster) -> bool:
    return raster.dtype == "uint8" and (raster.scale, raster.offset, raster.unit) == (1, 0, "")


def holds_classes(raster: StoredRaster) -> bool:
    """Whether its values are all codes of one land-cover product."""
    codes = codes_in(raster) if "int" in raster.dtype else set()
    if is_bytes(raster):
        return bool(codes) and any(codes <= scheme_kinds(name).keys() for name in SCHEMES)
    return bool(codes) and any(codes <= SCHEMES[name].keys() for name in SCHEMES if name != "cdl")


def doubt_of_header(raster: StoredRaster) -> str | None:
    """A sentence without its subject, as are the other doubts."""
    if is_bytes(raster):
        return f"has only values from 0 to 255, like a picture. {_PICTURE_REMEDY}"
    if is_named_as_derived(raster):
        return f"is named like a picture or a layer made from a DEM. {_PICTURE_REMEDY}"
    return None


def doubt_of_texture(patch_m: NDArray[np.float32], pixel_m: float) -> str | None:
    """Ground differs more the further one goes: from 2 to 32 pixels, 3 to 13 times more in hills.

    A shading or an aspect follows the slopes, which change within a few pixels. So does a plain, but by little.
    """
    patch_m = np.where(patch_m == 0, np.nan, patch_m)  # sea or a margin
    known_m = patch_m[np.isfinite(patch_m)]
    if _is_land_cover(patch_m):
        return f"has only the class codes of a land-cover map, which belongs in clutter.landcover. {_PICTURE_REMEDY}"
    if known_m.size < 1000 or len(np.unique(known_m[:: known_m.size // 1000])) < 8:  # too small, or drawn
        return None
    low_m, middle_m, high_m = np.percentile(known_m, [0, 50, 100])
    if low_m >= -1 and high_m <= 1:
        return f"has only values from -1 to 1, like a picture or an index. {_PICTURE_REMEDY}"
    # A compass bearing leaps from 360 to 0 between neighbours on every north slope.
    if low_m >= -1 and 350 < high_m <= 360 and np.mean(_changes_m(patch_m, 1) > 330) > 0.001:
        return f"leaps between 0 and 360 from pixel to pixel, like a picture of aspect. {_PICTURE_REMEDY}"
    near_m = _mean_change_m(patch_m, 2)
    growth = _mean_change_m(patch_m, 32) / near_m if near_m and pixel_m < 200 else math.inf
    is_shading = (near_m > 3 and growth < (4 if high_m - low_m > 230 else 3)) or (
        growth < 3.5 and abs(middle_m - 180.3) < 1.5  # level ground under the usual sun, 45° high
    )
    if is_shading and low_m >= 0 and middle_m >= 100 and high_m <= 255:
        return f"has only values from 0 to 255, and looks like a picture of shaded relief. {_PICTURE_REMEDY}"
    if near_m > 12 and growth < 2.2:
        return f"is rough all over but has no hills or valleys, like a picture. {_PICTURE_REMEDY}"
    lag = math.ceil(30 / pixel_m)  # past the walls and trees of a fine surface model
    if _mean_change_m(patch_m, lag) > 0.8 * lag * pixel_m:  # the Patagonian Andes reach 0.5
        return f"has heights that are not credible: it is steeper all over than any mountains. {UNIT_REMEDY}"
    return None


def _is_land_cover(patch: NDArray[np.float32]) -> bool:
    """Ground in steps of 10 m has WorldCover's values too, but it passes through each on the way to the next."""
    codes = np.unique(patch[np.isfinite(patch)])
    if len(codes) < 4 or not any(np.isin(codes, list(SCHEMES[name])).all() for name in SCHEMES if name != "cdl"):
        return False
    steps = _changes_m(np.where(np.isfinite(patch), np.searchsorted(codes, patch), np.nan), 1)
    return bool(np.count_nonzero(steps > 1) > 0.2 * np.count_nonzero(steps))


def _mean_change_m(patch_m: NDArray[np.float32], lag: int) -> float:
    """NaN if no known pixels lie that far apart."""
    changes_m = _changes_m(patch_m, lag)
    return float(changes_m.mean()) if changes_m.size else math.nan


def _changes_m(patch_m: NDArray[np.floating], lag: int) -> NDArray[np.floating]:
    """Between known pixels that lie `lag` rows or columns apart."""
    changes_m = np.abs(np.concatenate([(each[lag:] - each[:-lag]).ravel() for each in (patch_m, patch_m.T)]))
    return changes_m[np.isfinite(changes_m)]
