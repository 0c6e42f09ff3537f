"""A raster's pixels, in GDAL's formats and in those that covmap reads itself: SRTM's .hgt and XYZ text."""

import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.enums import MaskFlags
from rasterio.errors import RasterioError
from rasterio.windows import Window

from covmap.errors import InputError
from covmap.geo.crs import EARTH_RADIUS_M
from covmap.terrain.rasters.archives import Stored
from covmap.terrain.rasters.vrt import files_behind

_NUMBER = r"[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?|nan"
_HEADINGS = (r"x|lon.*|east.*|rechts.*", r"y|lat.*|north.*|hoch.*", r"z|alt.*|elev.*|height.*|h.{1,2}he")
_MOST_PIXELS_PER_POINT = 200
_OFF_GRID_PIXELS = 0.1


class NotAGrid(ValueError):
    """The message says why, as a sentence without its subject."""


def layout_of(head: bytes) -> tuple[str, int, list[int]] | None:
    """From a file's first bytes: its separator, its lines of headings, and the columns of x, y and z."""
    lines = head.decode("utf-8-sig", "replace").lower().splitlines()[:-1]
    if len(lines) < 2:
        return None
    for separator in (";", r"\s+", ","):
        first, *rows = ([cell.strip(' "') for cell in re.split(separator, line.strip())] for line in lines)
        if all(len(row) >= 3 and all(re.fullmatch(_NUMBER, cell) for cell in row) for row in rows):
            if all(re.fullmatch(_NUMBER, cell) for cell in first):
                return (separator, 0, [0, 1, 2]) if len(first) == 3 else None
            columns = [i for heading in _HEADINGS for i, cell in enumerate(first) if re.fullmatch(heading, cell)]
            return (separator, 1, columns) if len(columns) == 3 else None
    return None


def grid_of(content: bytes, head: bytes) -> tuple[NDArray[np.float32], Affine]:
    """The values, north up and with NaN where there is no point, and their transform."""
    import pandas as pd

    separator, headings, columns = layout_of(head) or (r"\s+", 0, [0, 1, 2])
    if separator != ",":
        content = content.replace(b",", b".")
    try:
        table = pd.read_csv(
            io.BytesIO(content), sep=separator, header=None, skiprows=headings, dtype=float, encoding_errors="replace"
        )
        x, y, z = table[columns].to_numpy().T
    except (ValueError, KeyError) as error:
        raise NotAGrid(f"has a line that is not x, y and z: {str(error).strip()}") from None
    if not np.isfinite(x + y).all():
        raise NotAGrid("has a line that lacks its x or y. If it is a download, fetch it again.")
    (cols, across), (rows, down) = _places(x), _places(-y)
    height, width = int(rows.max()) + 1, int(cols.max()) + 1
    if height * width > _MOST_PIXELS_PER_POINT * len(z):
        raise _scattered()
    values = np.full((height, width), np.nan, np.float32)
    with np.errstate(over="ignore"):
        values[rows, cols] = z
    return values, Affine(across, 0, x.min() - across / 2, 0, -down, y.max() + down / 2)


def _places(coordinates: NDArray[np.float64]) -> tuple[NDArray[np.int64], float]:
    """Each point's number along one axis, and the spacing."""
    lines, of_points = np.unique(coordinates, return_inverse=True)
    if len(lines) < 2:
        raise _scattered()
    # Counted gap by gap, since the error of a rounded spacing would add up.
    gaps = np.diff(lines)
    numbers = np.append(0, np.cumsum(np.round(gaps / np.median(gaps))))
    spacing = float((lines[-1] - lines[0]) / numbers[-1])
    if np.abs((lines - lines[0]) / spacing - numbers).max() > _OFF_GRID_PIXELS:
        raise _scattered()
    return numbers.astype(np.int64)[of_points], spacing


def _scattered() -> NotAGrid:
    return NotAGrid("has points that are not on a regular grid. Make a raster of them in a GIS.")


_SEQUENTIAL_DRIVERS = ("AAIGrid", "GRASSASCIIGrid", "GSAG", "USGSDEM", "XYZ")
_MOST_KEPT_PIXELS = 30_000_000
_unpacking = threading.Lock()


class NotARaster(InputError):
    """A sound file of another kind, which a search of a folder passes over."""


@dataclass(frozen=True)
class RasterFile:
    path: str
    crs: CRS
    transform: Affine
    width: int
    height: int

    @property
    def file(self) -> str:
        """What is on disk: for a raster in an archive, the archive."""
        return self.path

    @property
    def pixel_m(self) -> float:
        """Roughly: by the unit of its CRS, and not its scale at any place."""
        unit = self.crs.axis_info[0].unit_conversion_factor  # in metres, or in radians
        return abs(self.transform.determinant) ** 0.5 * unit * (EARTH_RADIUS_M if self.crs.is_geographic else 1)

    def files_under(self, rows: slice, cols: slice) -> list[str]:
        """The files on disk that give those pixels."""
        return [self.file]

    def read(self, rows: slice, cols: slice) -> NDArray[np.float32]:
        """The first band, with NaN for nodata."""
        raise NotImplementedError


@dataclass(frozen=True)
class StoredRaster(RasterFile):
    stored: Stored
    changed_ns: int
    """Keeps a file that was rewritten from being served from memory."""
    gdal_path: str
    driver: str
    dtype: str
    nodata: float | None
    unit: str = ""
    """Of the values, as the band or the vertical CRS names it."""
    scale: float = 1.0
    offset: float = 0.0
    is_picture: bool = False
    is_result: bool = False
    """Written by covmap."""
    keeps_zeros: bool = False
    """Gives 0, not NaN, for a nodata value of 0."""

    @property
    def file(self) -> str:
        return str(self.stored.file)

    def files_under(self, rows: slice, cols: slice) -> list[str]:
        window = cols.start, rows.start, cols.stop, rows.stop
        return [self.file, *(files_behind(self.stored.file, window) if self.driver == "VRT" else ())]

    def read(self, rows: slice, cols: slice) -> NDArray[np.float32]:
        is_slow = self.stored.packing or self.driver in _SEQUENTIAL_DRIVERS
        if is_slow and self.width * self.height <= _MOST_KEPT_PIXELS:
            with _unpacking:
                return _kept_whole(self)[rows, cols].copy()
        return self.read_afresh(rows, cols)

    def read_afresh(self, rows: slice, cols: slice) -> NDArray[np.float32]:
        with opened(self.gdal_path, self.path) as raster:
            values = raster.read(1, window=Window.from_slices(rows, cols), masked=True)
            if self.keeps_zeros and MaskFlags.nodata in raster.mask_flag_enums[0]:
                values = values.data
        with np.errstate(over="ignore"):
            return np.ma.filled(values.astype(np.float32), np.nan)


class HgtRaster(StoredRaster):
    """SRTM's bare big-endian integers. GDAL reads them only under a few exact names."""

    def read_afresh(self, rows: slice, cols: slice) -> NDArray[np.float32]:
        if self.stored.packing:
            whole = np.frombuffer(self.stored.unpacked(), ">i2").reshape(self.height, self.width)
        else:
            try:
                whole = np.memmap(self.stored.file, ">i2", "r", shape=(self.height, self.width))
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot read {self.path}: {error}.") from None
        values = np.array(whole[rows, cols], np.float32)
        values[values == self.nodata] = np.nan
        return values


class XyzRaster(StoredRaster):
    """GDAL reads such text only in some orders, and fills missing points with 0."""

    def read_afresh(self, rows: slice, cols: slice) -> NDArray[np.float32]:
        return xyz_grid(self.stored, self.changed_ns)[0][rows, cols].copy()


@lru_cache(maxsize=6)
def xyz_grid(stored: Stored, changed_ns: int) -> tuple[NDArray[np.float32], Affine]:
    try:
        return grid_of(stored.unpacked(), stored.head)
    except NotAGrid as error:
        raise InputError(f"{stored.shown} {error}") from None


@lru_cache(maxsize=6)
def _kept_whole(raster: StoredRaster) -> NDArray[np.float32]:
    """Packed files and text can only be read from their start, which is too slow to do for every window."""
    return raster.read_afresh(slice(0, raster.height), slice(0, raster.width))


@contextmanager
def opened(source: str, shown: str) -> Iterator[rasterio.DatasetReader]:
    try:
        with (
            rasterio.Env(GTIFF_REPORT_COMPD_CS="YES", CPL_VSIL_GZIP_WRITE_PROPERTIES="NO"),
            rasterio.open(source) as raster,
        ):
            yield raster
    except (RasterioError, UnicodeError) as error:
        raise InputError(f"Cannot read {shown} as a raster: {error.__cause__ or error}") from None
