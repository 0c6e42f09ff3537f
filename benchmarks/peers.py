"""covmap beside gdal_viewshed, SPLAT! and an earlier commit of its own, on one job.

It installs nothing; a missing peer is left out.

python benchmarks/peers.py [--against 6a3320c] [--rounds 5] [--tile N44W072.hgt] [--no-splat]
"""

import argparse
import math
import shutil
import statistics
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
from measure import COVMAP, DATA, Cost, checkout, median, need, prepare, row, seconds_of, table_head, timed
from scipy.ndimage import zoom

import covmap
from covmap.errors import WarningLog
from covmap.parallel.threads import thread_limit
from covmap.scene.grids.area import grid_of_discs
from covmap.scene.mast_coverage import cover_mast
from covmap.scene.scene import Scene

LAT, LON, MAST_M, DEVICE_M, RADIUS_KM, CELL_M = 44.48, -71.503333, 15, 2, 30, 26.1
RELEASED_LAYERS = "rx_power,margin,bands,los,best_site,site_count,probability,min_sf,map,png,kmz,gpkg,geojson"
FIRST_DEMO_ROUNDS = 2
PLAN = f"""sites = "one.csv"
[terrain]
dem = "N44W072.hgt"
[gateway]
height_m = {MAST_M}
[area]
radius_km = {RADIUS_KM}
resolution_m = {CELL_M}
"""


def write_inputs(tile: Path, folder: Path) -> None:
    heights_m = np.fromfile(tile, ">i2").reshape(1201, 1201).astype(np.float32)
    zoom(heights_m, 3601 / 1201, order=1).round().astype(">i2").tofile(folder / "N44W072.hgt")
    (folder / "plan.toml").write_text(PLAN)
    offsets = [(0, 0), *np.random.default_rng(0).uniform(-0.1, 0.1, (19, 2))]
    lines = [f"S{i},{LAT + north},{LON + east}" for i, (north, east) in enumerate(offsets)]
    (folder / "one.csv").write_text("\n".join(["name,lat,lon", lines[0]]))
    (folder / "twenty.csv").write_text("\n".join(["name,lat,lon", *lines]))


def engine(folder: Path, cell_m: float = CELL_M, threads: int | None = None, model: str = "hata") -> Callable[[], Cost]:
    """From ready terrain to the finished margins: the sweep, the loss and the budget of every cell."""
    scene = Scene.of(
        covmap.load_plan(folder / "plan.toml", {"area.resolution_m": cell_m, "model.name": model}), WarningLog()
    )
    scene = replace(scene, cached_surface=scene.surface(grid_of_discs(scene, scene.sites, RADIUS_KM * 1000)))

    def once() -> Cost:
        limit = thread_limit.set(threads)
        seconds = seconds_of(lambda: cover_mast(scene, scene.sites[:1], RADIUS_KM * 1000))
        thread_limit.reset(limit)
        return Cost(seconds, 0)

    return once


def viewshed(folder: Path) -> Callable[[], Cost]:
    scene = Scene.of(covmap.load_plan(folder / "plan.toml"), WarningLog())
    land = scene.surface(grid_of_discs(scene, scene.sites, RADIUS_KM * 1000))
    grid = land.grid
    with rasterio.open(
        folder / "grid.tif", "w", "GTiff", grid.width, grid.height, 1, grid.crs, grid.transform, "float32"
    ) as file:
        file.write(land.terrain_m, 1)
    x, y = grid.xy(*grid.position(LON, LAT))
    place = ["-ox", x, "-oy", y, "-oz", MAST_M, "-tz", DEVICE_M, "-md", RADIUS_KM * 1000]
    return lambda: timed(["gdal_viewshed", "-q", "-cc", 0.75, *place, "grid.tif", "seen.tif"], folder)


def gaps_to_predict_db(folder: Path, model: str) -> np.ndarray:
    """How far the map is from the exact profile, at 5,000 of its cells."""
    plan = covmap.load_plan(folder / "plan.toml", {"model.name": model})
    coverage = covmap.run(plan)
    power_dbm = coverage.layer("rx_power")
    rows, cols = np.random.default_rng(0).choice(np.argwhere(np.isfinite(power_dbm)), 5000, replace=False).T
    places = gpd.points_from_xy(*rasterio.transform.xy(coverage.transform, rows, cols), crs=coverage.crs)
    exact = covmap.predict(plan, gpd.GeoDataFrame(geometry=places))
    return np.abs(power_dbm[rows, cols] - exact.rx_power_dbm.to_numpy())


def splat(folder: Path) -> tuple[Cost, Cost]:
    """The conversion of the tile, and the run."""
    (folder / "site.qth").write_text(f"Site\n{LAT}\n{-LON}\n{MAST_M} meters\n")
    (folder / "site.lrp").write_text("15\n0.005\n301\n868\n5\n1\n0.5\n0.5\n")
    conversion = timed(["srtm2sdf-hd", "N44W072.hgt"], folder)
    flags = ["-L", DEVICE_M, "-olditm", "-metric", "-R", RADIUS_KM, "-o", "splat.ppm"]
    return conversion, timed(["splat-hd", "-t", "site.qth", *flags], folder)


def first_demo(folder: Path, **variables: str) -> Cost:
    """With nothing compiled yet."""
    with tempfile.TemporaryDirectory(dir=folder) as empty:
        return timed([*COVMAP, "demo"], Path(empty), **variables | {"NUMBA_CACHE_DIR": str(Path(empty, "compiled"))})


def fresh_run(folder: Path, *settings: str, **variables: str) -> Cost:
    """Into an empty folder, so that no job pays for clearing away another's results."""
    with tempfile.TemporaryDirectory(dir=folder) as out:
        flags = [word for setting in settings for word in ("--set", setting)]
        return timed([*COVMAP, "run", "plan.toml", "--out", out, *flags], folder, **variables)


def in_rounds(jobs: dict[str, Callable[[], Cost]], count: int) -> list[dict[str, Cost]]:
    """Round by round, so that a busy moment falls on all alike."""
    return [{name: job() for name, job in jobs.items()} for _ in range(count)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="An earlier commit, to run beside this checkout.")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--tile", type=Path, default=DATA / "dem" / "N44W072.hgt", help="SRTM 3 arc-second")
    parser.add_argument("--no-splat", action="store_true", help="It takes about a minute.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", covmap.CovmapWarning)
    prepare()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(need(options.tile), folder)
        versions = {"": {"PYTHONPATH": str(Path(covmap.__file__).parents[1])}}
        if options.against:
            versions["earlier "] = checkout(options.against, folder / "earlier")
        power = partial(fresh_run, folder, "output.layers=rx_power")
        every = partial(fresh_run, folder, f"output.layers={RELEASED_LAYERS}")
        jobs: dict[str, Callable[[], Cost]] = {
            "engine": engine(folder),
            "one thread": engine(folder, threads=1),
            "two threads": engine(folder, threads=2),
            "ten times": engine(folder, CELL_M / math.sqrt(10)),
            "p1812": engine(folder, model="p1812"),
            "itm": partial(power, "model.name=itm", **versions[""]),
            "help": partial(timed, [*COVMAP, "--help"], folder, **versions[""]),
            "twenty": partial(power, "sites=twenty.csv", **versions[""]),
        }
        for what, job in (("power", power), ("every", every)):
            jobs |= {version + what: partial(job, **variables) for version, variables in versions.items()}
        if shutil.which("gdal_viewshed"):
            jobs["viewshed"] = viewshed(folder)
        in_rounds({name: job for name, job in jobs.items() if name not in ("ten times", "twenty")}, 1)  # to warm up
        rounds = in_rounds(jobs, options.rounds)
        demos = {f"{version}demo": partial(first_demo, folder, **variables) for version, variables in versions.items()}
        found = {
            name: median([each[name] for each in group])
            for group in (rounds, in_rounds(demos, min(options.rounds, FIRST_DEMO_ROUNDS)))
            for name in group[0]
        }
        if shutil.which("splat-hd") and not options.no_splat:
            found["conversion"], found["splat"] = splat(folder)
        further_s = statistics.median((each["twenty"].seconds - each["power"].seconds) / 19 for each in rounds)
        gaps_db = {model: gaps_to_predict_db(folder, model) for model in ("p1812", "itm")}
    table_head()
    report_waits(found, options.against)
    report_peers(found, further_s)
    report_profile_models(found, gaps_db)


def report_waits(found: dict[str, Cost], against: str | None) -> None:
    for name, what, most, most_mb in (
        ("every", "Whole process, the release's set of outputs", 0.5, 600),
        ("power", "Whole process, `rx_power` only", 0.75, None),
        ("demo", "The very first `covmap demo`, compile included", 0.6, None),
    ):
        own, earlier = found[name], found.get(f"earlier {name}")
        if not earlier:
            row(what, str(own))
            continue
        ratio = own.seconds / earlier.seconds
        target = f"at most {most:g} × 6a3320c" + (f", under {most_mb} MB" if most_mb else "")
        is_met = ratio <= most and own.peak_mb < (most_mb or math.inf)
        row(what, f"{own}: {ratio:.2f} × {against} ({earlier})", target, is_met)
    row("`covmap --help`", f"{found['help'].seconds:.2f} s", "under 0.4 s", found["help"].seconds < 0.4)


def report_peers(found: dict[str, Cost], further_s: float) -> None:
    seconds = {name: cost.seconds for name, cost in found.items()}
    row("gdal_viewshed (visibility only)", str(found.get("viewshed", "not run: it is in Debian's gdal-bin")))
    further, alone = "Each further site in a run of 20", "The engine alone, warm"
    if "viewshed" in seconds:
        ratio = further_s / seconds["viewshed"]
        row(further, f"{further_s:.3f} s: {ratio:.2f} × the viewshed", "at most 0.9 ×", ratio <= 0.9)
        row(alone, f"{seconds['engine']:.3f} s: {seconds['engine'] / seconds['viewshed']:.2f} × the viewshed")
    else:
        row(further, f"{further_s:.3f} s")
        row(alone, f"{seconds['engine']:.3f} s")
    row("The engine on ten times the cells", f"{seconds['ten times'] / seconds['engine']:.1f} × the time")
    row("The engine on two threads against one", f"{seconds['one thread'] / seconds['two threads']:.2f} ×")
    if "splat" in found:
        ratio = seconds["splat"] / seconds["every"]
        shown = f"{found['splat']}, after {seconds['conversion']:.3g} s to convert: {ratio:.1f} × the set of outputs"
        row("SPLAT! (Longley-Rice, a heavier model)", shown)
    else:
        row("SPLAT!", "not run: it is in Debian's splat")


def report_profile_models(found: dict[str, Cost], gaps_db: dict[str, np.ndarray]) -> None:
    what, itm = "`itm`, whole process, `rx_power` only", found["itm"]
    if "splat" in found:
        ratio = found["splat"].seconds / itm.seconds
        row(
            what, f"{itm}: {ratio:.1f} × faster than SPLAT!", "at least 10 ×, 700 MB", ratio >= 10 and itm.peak_mb < 700
        )
    else:
        row(what, str(itm))
    ratio = found["p1812"].seconds / found["engine"].seconds
    row("`p1812`, the engine alone", f"{found['p1812'].seconds:.3f} s: {ratio:.1f} × Hata's", "at most 4 ×", ratio <= 4)
    mean_db, high_db = gaps_db["p1812"].mean(), np.percentile(gaps_db["p1812"], 95)
    shown = f"{mean_db:.2f} dB on average, {high_db:.2f} dB at the 95th percentile"
    row("The `p1812` map against `predict`", shown, "0.3 and 1.5 dB", mean_db <= 0.3 and high_db <= 1.5)
    median_db, high_db = np.percentile(gaps_db["itm"], [50, 90])
    shown = f"{median_db:.2f} dB at the median, {high_db:.2f} dB at the 90th percentile"
    row("The `itm` map against `predict`", shown, "0.5 and 3 dB", median_db <= 0.5 and high_db <= 3)


if __name__ == "__main__":
    main()
