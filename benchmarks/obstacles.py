"""What a height raster and 20,000 footprints add to the time of a map.

python benchmarks/obstacles.py

The map is one site's 10 km at 10 m, which is 3.1 million cells, on made-up hills. Trees stand on a fifth of the ground.
Each is the whole command, writing `rx_power` alone.
"""

import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from affine import Affine
from measure import COVMAP, median, prepare, row, table_head, timed
from pyproj import Transformer
from scipy.ndimage import gaussian_filter

CRS, MIDDLE, HALF_M, ROUNDS = "EPSG:32633", (500_000, 5_500_000), 10_100, 3
CLUTTER = {
    "bare": "",
    "heights": 'clutter.heights = "chm.tif"',
    "lidar": 'clutter.heights = "chm-1m.tif"',
    "footprints": 'clutter.polygons = "barns.gpkg"',
}


def write_raster(path: Path, values: np.ndarray, cell_m: float) -> None:
    half_m = len(values) * cell_m / 2
    transform = Affine(cell_m, 0, MIDDLE[0] - half_m, 0, -cell_m, MIDDLE[1] + half_m)
    with rasterio.open(path, "w", "GTiff", *values.shape, 1, CRS, transform, "float32", tiled=True) as file:
        file.write(values, 1)


def canopy_m(side: int, smoothing: float, random: np.random.Generator) -> np.ndarray:
    noise = gaussian_filter(random.standard_normal((side, side), np.float32), smoothing)
    return (noise > np.quantile(noise, 0.8)) * random.uniform(5, 20, noise.shape).astype(np.float32)


def make_inputs(folder: Path) -> None:
    random, side = np.random.default_rng(0), 2 * HALF_M // 10
    y, x = np.indices((side, side), np.float32) * 10
    write_raster(folder / "dtm.tif", 300 + 40 * np.sin(x / 900) * np.cos(y / 650) + 9 * np.sin((x + 2 * y) / 310), 10)
    write_raster(folder / "chm.tif", canopy_m(side, 3, random), 10)
    write_raster(folder / "chm-1m.tif", canopy_m(3000, 12, random), 1)
    corners = MIDDLE + random.uniform(-7000, 7000, (20_000, 2))
    barns = shapely.box(*corners.T, *(corners + random.uniform(8, 30, corners.shape)).T)
    gpd.GeoDataFrame({"building": ["barn"] * len(barns)}, geometry=barns, crs=CRS).to_file(folder / "barns.gpkg")
    lon, lat = Transformer.from_crs(CRS, 4326, always_xy=True).transform(*MIDDLE)
    plan = f'sites = [{{ lat = {lat}, lon = {lon}, height_m = 25 }}]\nterrain.dem = "dtm.tif"\narea.radius_km = 10\n'
    plan += 'output.layers = "rx_power"\n'
    for name, keys in CLUTTER.items():
        (folder / f"{name}.toml").write_text(plan + keys)


def main() -> None:
    prepare()
    table_head()
    with tempfile.TemporaryDirectory() as scratch:
        make_inputs(Path(scratch))
        commands = [[*COVMAP, "run", f"{name}.toml", "--out", name] for name in CLUTTER]
        rounds = [[timed(each, Path(scratch)) for each in commands] for _ in range(ROUNDS + 1)]
    bare, *others = map(median, zip(*rounds[1:], strict=True))
    row("The map with no obstacles", str(bare))
    cases = ("A 10 m height raster throughout", 1.5), ("9 km² of 1 m heights", 1.5), ("20,000 footprints", 2)
    for (what, most), cost in zip(cases, others, strict=True):
        ratio = cost.seconds / bare.seconds
        row(what, f"{ratio:.2f} × the time ({cost})", f"at most {most} ×", ratio <= most)


if __name__ == "__main__":
    main()
