"""Coordinate systems, and places as points in space."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from pyproj.exceptions import ProjError

from covmap.errors import InputError
from covmap.geo.grid import Coordinates


def map_crs(given: Any, label: str) -> CRS:
    """A geographic or projected CRS, from anything that pyproj takes. `label` is the key or file that gives it."""
    try:
        crs = CRS.from_user_input(given)
        if crs.is_geographic or crs.is_projected:
            return crs
    except ProjError:
        pass
    raise InputError(f"{label}: '{str(given)[:60]}' is no known coordinate system for a map. Try one like EPSG:32633.")


EARTH_RADIUS_M = 6_371_000.0


def in_space_m(lons: Coordinates, lats: Coordinates) -> NDArray[np.float64]:
    """Points in three dimensions, whose distances hold across the antimeridian and near the poles."""
    lon, lat = np.radians(lons), np.radians(lats)
    return EARTH_RADIUS_M * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
