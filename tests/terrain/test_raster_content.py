"""What a file holds decides how it is read, and whether it is believed."""

import gzip
import math
import os
import shutil
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from helpers import UTM, hills, texts, write_raster
from pyproj import CRS

from covmap import InputError
from covmap.errors import SilentWarningLog
from covmap.geo.grid import Grid
from covmap.plan.sections.land import DownloadKeys, TerrainKeys
from covmap.scene.grids.work_grid import utm_zone
from covmap.terrain.dem import Terrain
from covmap.terrain.rasters.finding import find_rasters

GRID = Grid(CRS(UTM), 500_000, 5_500_000, 30, 30, width=60, height=50)
GROUND = hills(*np.meshgrid(np.arange(60) * 30.0, np.arange(50) * -30.0)).round().astype("float32")


def terrain_of(dem, grid=GRID, **keys):
    return Terrain(TerrainKeys(dem=dem, **keys), DownloadKeys(), *grid.centre, SilentWarningLog(), lambda *_: None)


def read(dem, grid=GRID, **keys):
    land = terrain_of(dem, grid, **keys).read(grid, grid.cell_x)
    return land.terrain_m, " ".join(texts(land.warnings))


def grid_at(lon, lat, reach=30):
    lattice = Grid(utm_zone(lon, lat), 0, 0, 90, 90)
    return lattice.around(*lattice.position(lon, lat), reach)


def rough_ground():
    """Hills from 300 to 600 m, whose spectrum falls with the wavenumber as that of real ground does."""
    wavenumbers = np.hypot(*np.meshgrid(*[np.fft.fftfreq(200)] * 2))
    noise = np.fft.fft2(np.random.default_rng(4).normal(size=(200, 200)))
    heights = np.fft.ifft2(noise / (wavenumbers + 0.004) ** 1.9).real
    return (300 + 300 * (heights - heights.min()) / np.ptp(heights)).astype("float32")


def save_at(path, values, lon=16.4, lat=49.4):
    return write_raster(path, values, Affine(1 / 1200, 0, lon - 1 / 12, 0, -1 / 1200, lat + 1 / 12), "EPSG:4326")


def shading(heights_m):
    south, east = np.gradient(heights_m, 90)
    return (math.sqrt(0.5) + (east + south) / 2) / np.sqrt(1 + east**2 + south**2)


@pytest.mark.parametrize(
    "picture_of",
    [
        lambda ground: 255 * shading(ground),
        lambda ground: (255 * shading(ground)).astype("int16"),
        lambda ground: 255 * shading(ground / 10),
        lambda ground: (1500 * shading(ground)).astype("uint16"),
        shading,
        lambda ground: np.degrees(np.arctan2(*np.gradient(ground))) % 360,
    ],
    ids=["float", "integer", "of a plain", "16 bits", "0 to 1", "aspect"],
)
def test_a_picture_is_doubted_by_its_texture_and_passed_over_beside_its_dem(picture_of):
    grid = grid_at(16.4, 49.4)
    Path("dem").mkdir()
    picture, dem = save_at("dem/a.tif", picture_of(rough_ground())), save_at("dem/b.tif", rough_ground())
    assert "like a picture" in read(picture, grid)[1]
    assert not read(picture, grid, height_unit="m")[1]
    heights_m, said = read("dem", grid)
    assert np.array_equal(heights_m, read(dem, grid)[0]) and not said


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_three_like_bands_are_a_picture_and_quality_bands_are_not(dtype):
    profile = {"width": 60, "height": 50, "count": 3, "dtype": dtype, "crs": UTM, "transform": GRID.transform}
    for name, factors in (("photo.tif", [1, 1.4, 0.6]), ("layers.tif", [1, 0.02, 0.01])):
        with rasterio.open(name, "w", **profile) as file:
            file.write(np.multiply.outer(factors, GROUND).astype(dtype))
    with pytest.raises(InputError, match="colour picture"):
        read("photo.tif")
    np.testing.assert_allclose(read("layers.tif")[0], GROUND, atol=0.01)


@pytest.mark.parametrize(("lon", "lat"), [(16.4, 49.4), (-1.5, 52), (-5, 41), (36, 50), (147, -35), (-50, -20)])
def test_decimetres_are_not_credible_as_metres(lon, lat):
    grid = grid_at(lon, lat, reach=90)
    dem = save_at("dm.tif", rough_ground() * 10, lon, lat)
    assert "not credible" in read(dem, grid)[1]
    heights_m, said = read(dem, grid, height_unit="dm")
    expected_m, unsaid = read(save_at("m.tif", rough_ground(), lon, lat), grid)
    np.testing.assert_allclose(heights_m, expected_m, atol=0.01)
    assert not said and not unsaid


def test_real_ground_is_believed_in_every_clip(data):
    random = np.random.default_rng(2)
    for name in ("davos_30m.tif", "N44W072.hgt", "N49E016.hgt", "ulm/N48E010.hgt", "odd/aster_patagonia.tif"):
        with rasterio.open(data / "dem" / name) as file:
            values, t, crs = file.read(1, masked=True).astype("f4").filled(np.nan), file.transform, file.crs
            for top, left in random.integers(0, min(values.shape) - 150, (4, 2)).tolist():
                x, y = file.xy(top, left, offset="ul")
                write_raster("a.tif", values[top : top + 150, left : left + 150], Affine(t.a, 0, x, 0, t.e, y), crs)
                grid = Grid(CRS(crs), x, y, t.a, -t.e, width=150, height=150)
                assert not terrain_of("a.tif", grid).read(grid, 1).warnings, name


@pytest.mark.parametrize(("separator", "heading"), [(" ", ""), (",", "x,y,z\n"), (";", ""), ("\t", "X\tY\tHeight\n")])
@pytest.mark.parametrize("order", ["rows", "columns", "shuffled"])
def test_xyz_in_any_order_and_cut_at_a_border(order, separator, heading):
    rows, cols = np.nonzero(np.add(*np.indices(GRID.shape)) > 25)
    ranks = {"rows": rows, "columns": cols * 99 - rows, "shuffled": np.random.default_rng(1).random(len(rows))}
    points = np.c_[*GRID.xy(cols, rows), GROUND[rows, cols]][np.argsort(ranks[order], kind="stable")]
    text = "".join(separator.join(f"{value:.2f}" for value in point) + "\n" for point in points)
    with zipfile.ZipFile("tiles.zip", "w") as zipped:
        zipped.writestr("a.txt", heading + (text.replace(".", ",") if separator == ";" else text))
        zipped.writestr("a.prj", GRID.crs.to_wkt())
    expected_m = np.where(np.add(*np.indices(GRID.shape)) > 25, GROUND, np.nan)
    np.testing.assert_allclose(read("tiles.zip", max_void_m=0)[0], expected_m, atol=0.01)


def test_scattered_points_are_refused_when_named_and_passed_over_in_a_folder():
    Path("dem").mkdir()
    np.savetxt("dem/points.csv", np.random.default_rng(1).random((40, 3)) * 900, "%.3f", ",")
    with pytest.raises(InputError, match="not on a regular grid"):
        read("dem/points.csv", crs=UTM)
    write_raster("dem/a.tif", GROUND, GRID.transform, UTM)
    np.testing.assert_allclose(read("dem", crs=UTM)[0], GROUND, atol=0.01)


def pack(kind, source, path):
    if kind == "zip":
        with zipfile.ZipFile(path, "w") as zipped:
            zipped.write(source, "in/tile.bin")
    elif kind.startswith("w"):
        with tarfile.open(path, kind) as tar:
            tar.add(source, "in/tile")
    else:
        content = Path(source).read_bytes()
        Path(path).write_bytes(gzip.compress(content) if kind == "gzip" else content)


@pytest.mark.parametrize("kind", ["plain", "zip", "gzip", "w", "w:gz"])
@pytest.mark.parametrize("name", ["download", "a.zip", "a.tif", "a.gz"])
def test_any_packing_under_any_ending(kind, name):
    Path("dem").mkdir()
    pack(kind, write_raster("clean.tif", GROUND, GRID.transform, UTM), f"dem/{name}")
    for dem in ("dem", f"dem/{name}"):
        np.testing.assert_allclose(read(dem)[0], GROUND, atol=0.01)


def test_an_hgt_tile_without_its_ending():
    Path("dem").mkdir()
    np.full((61, 61), 432, ">i2").tofile("dem/N49E016.bin")
    assert read("dem", grid_at(16.5, 49.5))[0].min() == 432


ODD_FOLDERS = ["New!", "Farm [2]", "#1", "50%20", "a{b", "a}b {c}", "Žďár & it's", "old.zip"]


@pytest.mark.parametrize("folder", ODD_FOLDERS + (["why?", "*", 'a"b:c'] if os.name == "posix" else []))
def test_any_character_in_a_folders_name(folder):
    home = Path(folder).absolute()
    home.mkdir()
    clean = write_raster("clean.tif", GROUND, GRID.transform, UTM)
    for kind, name in (("plain", "a.tif"), ("zip", "a.zip"), ("gzip", "a.gz"), ("w:gz", "a.tgz"), ("zip", "packed")):
        pack(kind, clean, home / name)
    for driver, name in (("GPKG", "a.gpkg"), ("netCDF", "a.nc")):
        rasterio.shutil.copy(clean, name, driver=driver)
        shutil.move(name, home)
    for path in [*home.iterdir(), home, home / "*.tif", home / "**" / "a.z?p"]:
        for raster in find_rasters([str(path)], what="land-cover"):
            assert np.array_equal(raster.read(slice(0, 50), slice(0, 60)), GROUND), path


def write_vrt(path, *names):
    """Of files 30 pixels wide or wider, side by side."""
    width = 60 // len(names)
    sources = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename><SourceBand>1</SourceBand>'
        f'<SrcRect xOff="0" yOff="0" xSize="{width}" ySize="50"/>'
        f'<DstRect xOff="{number * width}" yOff="0" xSize="{width}" ySize="50"/></SimpleSource>'
        for number, name in enumerate(names)
    )
    Path(path).write_text(
        f'<VRTDataset rasterXSize="60" rasterYSize="50"><SRS>{UTM}</SRS>'
        "<GeoTransform>500000, 30, 0, 5500000, 0, -30</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1">{sources}</VRTRasterBand></VRTDataset>'
    )


def test_the_files_under_a_grid_include_those_behind_nested_vrts():
    for name, part in (("west.tif", GROUND[:, :30]), ("east.tif", GROUND[:, 30:])):
        write_raster(name, part, GRID.transform, UTM)
    write_vrt("inner.vrt", "west.tif", "east.tif")
    write_vrt("outer.vrt", "inner.vrt")
    np.testing.assert_allclose(read("outer.vrt")[0], GROUND, atol=0.01)
    files = terrain_of("outer.vrt").files_under(GRID.part(slice(0, 9), slice(40, 50)))
    assert {Path(file).name for file in files} == {"outer.vrt", "inner.vrt", "east.tif"}
