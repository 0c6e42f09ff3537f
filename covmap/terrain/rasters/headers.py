"""What a raster file is and where it lies, by its content."""

import re
import warnings
from contextlib import suppress

import numpy as np
import rasterio
from affine import Affine
from pyproj import CRS
from pyproj.exceptions import CRSError
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning
from rasterio.transform import array_bounds
from rasterio.windows import Window

from covmap.errors import InputError, listing
from covmap.geo.grid import WGS84
from covmap.terrain.rasters.archives import Stored
from covmap.terrain.rasters.formats import HgtRaster, NotARaster, StoredRaster, XyzRaster, layout_of, opened, xyz_grid

_HEIGHT_VARIABLES = ("elevation", "elev", "height", "z", "dem", "dtm", "dsm", "topo", "altitude", "band1")
_TILE_NAME = re.compile(r"([NS])(\d\d)_?([EW])(\d{3})(?!\d)", re.IGNORECASE)
_HGT_SHAPES = {2 * side**2: (side, side) for side in range(61, 10_802, 60)} | {2 * 3601 * 1801: (3601, 1801)}
# The first bytes of TIFF, ESRI and GRASS text, VRT, Erdas, netCDF, HDF5, JPEG 2000, DTED, Surfer and BT.
_SIGNATURE = re.compile(
    rb"II[*+]\0|MM\0[*+]|\s*(?i:ncols\s|north:)|\s*(<\?xml[^>]*>\s*)?<VRTDataset|EHFA_HEADER|CDF[\1\2]|\x89HDF"
    rb"|\0\0\0\x0cjP  |UHL1|DS(AA|BB|RB)|binterr"
)


def shows_a_raster(stored: Stored) -> bool:
    return bool(_SIGNATURE.match(stored.head) or layout_of(stored.head)) or _is_hgt(stored)


def _is_hgt(stored: Stored) -> bool:
    """It has no header: only a size, and a corner in its name."""
    if _SIGNATURE.match(stored.head):
        return False
    if stored.name.lower().endswith(".hgt"):
        return True
    is_tile = stored.size in _HGT_SHAPES and bool(_TILE_NAME.search(stored.name))
    # NASADEM's other layers have a tile's size too.
    is_other_layer = stored.name.lower().endswith((".slope", ".aspect", ".planc", ".profc", ".err", ".bil"))
    return is_tile and not is_other_layer and not stored.beside(".hdr")


def header_of(stored: Stored, crs: CRS | None, crs_key: str | None) -> StoredRaster:
    """`crs` is for a file that has none, and `crs_key` is the plan key that gives it."""
    if _is_hgt(stored):
        return _hgt_header(stored)
    if layout_of(stored.head) and not stored.beside(".aux.xml"):  # in which GDAL keeps what the text cannot say
        return _xyz_header(stored, crs, crs_key)
    # Not in `opened`: threads call that, and changing the warning filters is not thread-safe.
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        source = _source_of(stored)
        with opened(source, stored.shown) as raster:
            is_picture = _is_picture(raster)
            if raster.transform.is_identity or not raster.transform.determinant:
                kind = NotARaster if is_picture else InputError
                raise kind(f"{stored.shown} does not say where it lies. Is its world file (.tfw) or header missing?")
            own = CRS.from_user_input(raster.crs) if raster.crs else None
            try:
                crs = _crs_of(stored, raster.transform, raster.shape, own, crs, crs_key)
            except InputError as error:
                raise (NotARaster if is_picture else InputError)(str(error)) from None
            heights = [axis.unit_name for axis in crs.axis_info if axis.direction == "up"]
            return StoredRaster(
                path=stored.shown,
                crs=crs.to_2d() if heights else crs,
                transform=raster.transform,
                width=raster.width,
                height=raster.height,
                stored=stored,
                changed_ns=stored.file.stat().st_mtime_ns,
                gdal_path=source,
                driver=raster.driver,
                dtype=raster.dtypes[0],
                nodata=raster.nodata,
                unit=_unit_of(raster, heights),
                scale=raster.scales[0],
                offset=raster.offsets[0],
                is_picture=is_picture,
                is_result="COVMAP_LAYER" in raster.tags(),
            )


def _is_picture(raster: rasterio.DatasetReader) -> bool:
    """The colours of a picture have like values, unlike heights and their quality layers."""
    if ColorInterp.red in raster.colorinterp or (raster.count >= 3 and raster.dtypes[0] == "uint8"):
        return True
    if raster.count < 3 or raster.units[0] or (raster.descriptions[0] or "").lower() in _HEIGHT_VARIABLES:
        return False
    middle = Window(raster.width // 2, raster.height // 2, min(raster.width // 2, 128), min(raster.height // 2, 128))
    bands = np.ma.masked_invalid(raster.read([1, 2, 3], window=middle, masked=True).astype(float))
    levels = [np.abs(band.compressed()).mean() if band.count() else 0 for band in bands]
    return bool(max(levels) <= 8 * min(levels))


def _crs_of(
    stored: Stored, transform: Affine, shape: tuple[int, int], own: CRS | None, given: CRS | None, key: str | None
) -> CRS:
    crs = own if own and (own.is_projected or own.is_geographic) else given
    left, bottom, right, top = array_bounds(*shape, transform)
    if crs is None:
        in_degrees = max(abs(left), abs(right)) <= 361 and max(abs(bottom), abs(top)) <= 91 and abs(transform.a) < 0.2
        code = '"EPSG:4326", as its coordinates look like degrees' if in_degrees else 'its code, such as "EPSG:32633"'
        remedy = f"Set {key} to {code}." if key else "Put its .prj file beside it, or assign one in a GIS."
        if left == bottom == 0:
            remedy += " Its corner is at 0, 0, so it may also lack its true position."
        raise InputError(f"{stored.shown} has no coordinate system. {remedy}")
    if crs.is_geographic and abs(top + bottom) / 2 > 90:
        raise InputError(
            f"{stored.shown} reaches y = {top:,.0f}, which is no latitude, so its coordinate "
            f"system is not {crs.name}. Correct {'the file' if own or not key else key}."
        )
    return crs


def _xyz_header(stored: Stored, crs: CRS | None, crs_key: str | None) -> XyzRaster:
    changed_ns = stored.file.stat().st_mtime_ns
    values, transform = xyz_grid(stored, changed_ns)
    height, width = values.shape
    own = None
    if prj := stored.beside(".prj"):
        with suppress(CRSError):
            own = CRS.from_user_input(prj.unpacked().decode("utf-8-sig", "replace"))
    crs = _crs_of(stored, transform, (height, width), own, crs, crs_key)
    unit = next((axis.unit_name for axis in crs.axis_info if axis.direction == "up"), "")
    crs = crs.to_2d() if unit else crs
    return XyzRaster(stored.shown, crs, transform, width, height, stored, changed_ns, "", "XYZ", "float32", None, unit)


def _unit_of(raster: rasterio.DatasetReader, of_crs: list[str]) -> str:
    tags = {key.lower(): value for key, value in (raster.tags() | raster.tags(1)).items()}
    named = [raster.units[0], *of_crs, *(tags.get(key) for key in ("units", "unit", "zunits", "vertical_units"))]
    return next((unit for unit in named if unit and unit.lower() not in ("unknown", "unspecified", "none")), "")


def _source_of(stored: Stored) -> str:
    """The file, or in a container of several rasters such as netCDF, the one with the heights."""
    with opened(stored.gdal_path, stored.shown) as raster:
        if raster.count:
            return stored.gdal_path
        parts = [value for key, value in raster.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
    names = {re.split("[:/]", part)[-1].lower(): part for part in parts}
    for name in _HEIGHT_VARIABLES:
        if name in names:
            return names[name]
    raise InputError(f"{stored.shown} holds the rasters {listing(names)}. Save the one you mean as a GeoTIFF.")


def _hgt_header(stored: Stored) -> HgtRaster:
    place = _TILE_NAME.search(stored.name) or _TILE_NAME.search(stored.file.name)
    if place:
        south = int(place[2]) * (-1 if place[1] in "Ss" else 1)
        west = int(place[4]) * (-1 if place[3] in "Ww" else 1)
    if not place or not (-90 <= south < 90 and -180 <= west <= 180):
        raise InputError(
            f"{stored.shown}: only its name says where an .hgt tile lies. "
            "Give it back the name of its south-west corner, such as N49E016.hgt."
        )
    if stored.size not in _HGT_SHAPES:
        raise InputError(
            f"Cannot read {stored.shown}: it has {stored.size:,} bytes, and a whole .hgt tile has "
            f"{2 * 1201**2:,} or {2 * 3601**2:,}. If it is a download, fetch it again."
        )
    height, width = _HGT_SHAPES[stored.size]
    across, down = 1 / (width - 1), 1 / (height - 1)
    transform = Affine(across, 0, west - across / 2, 0, -down, south + 1 + down / 2)
    changed_ns = stored.file.stat().st_mtime_ns
    return HgtRaster(
        stored.shown, WGS84, transform, width, height, stored, changed_ns, "", "SRTMHGT", "int16", -32768, "m"
    )
