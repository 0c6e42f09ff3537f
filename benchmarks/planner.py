"""The live planner beside gdal_viewshed: ten sites of 10 km at 30 m, and the Moravian fields. Under two minutes.

python benchmarks/planner.py [--model NAME] [--no-browser]
"""

import argparse
import http.client
import json
import math
import shutil
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import rasterio
from measure import DATA, need, prepare, row, seconds_of, table_head, timed
from planner_page import drag, opened, serving

import covmap
from covmap.errors import SilentWarningLog
from covmap.scene.grids.area import grid_of_discs
from covmap.scene.scene import Scene

SOUTH, WEST, NORTH, EAST = 49.32, 16.44, 49.59, 16.85
"""Of the fields."""
VIEWPORT = {"south": SOUTH - 0.05, "west": WEST - 0.2, "north": NORTH + 0.05, "east": EAST + 0.2}
RADIUS_M, MAST_M, DEVICE_M = 10_000, 15, 2
MOVES_IN_A_DRAG = 50


def write_plan(folder: Path, count: int, model: str) -> Path:
    places = np.random.default_rng(0).uniform((SOUTH, WEST), (NORTH, EAST), (count, 2))
    path = folder / f"{count}.toml"
    path.write_text(
        f'terrain.dem = "{need(DATA / "dem" / "N49E016.hgt").as_posix()}"\n'
        f'area = {{ fields = "{need(DATA / "fields" / "moravia.geojson").as_posix()}", '
        f"radius_km = {RADIUS_M / 1000}, resolution_m = 30 }}\n"
        f'gateway.height_m = {MAST_M}\nmodel.name = "{model}"\n'
        + "".join(f"[[sites]]\nlat = {lat:.5f}\nlon = {lon:.5f}\n" for lat, lon in places)
    )
    return path


def viewshed_command(plan: Path) -> list[object]:
    """On the first site's disc, from a GeoTIFF of just those cells."""
    scene = Scene.of(covmap.load_plan(plan), SilentWarningLog())
    grid, site = grid_of_discs(scene, scene.sites[:1], RADIUS_M), scene.sites[0]
    with rasterio.open(
        plan.parent / "grid.tif", "w", "GTiff", *grid.shape[::-1], 1, grid.crs, grid.transform, "float32"
    ) as file:
        file.write(scene.surface(grid).terrain_m, 1)
    x, y = grid.xy(*grid.position(site.lon, site.lat))
    place = ["-ox", x, "-oy", y, "-oz", MAST_M, "-tz", DEVICE_M, "-md", RADIUS_M]
    return ["gdal_viewshed", "-q", "-cc", 0.75, *place, "grid.tif", "seen.tif"]


class Client:
    """Drags as the page does, and keeps the seconds from each request to the end of its answer."""

    def __init__(self, address: str) -> None:
        self._address = urlsplit(address)
        self.sites = self._ask("GET", "state")["state"]["sites"]
        self.seconds: dict[str, list[float]] = {"first": [], "move": [], "drop": []}

    def drag(self, number: int, moves: int) -> None:
        site = self.sites[number % 10]
        for step in range(moves):
            turn = number + step / 10
            place = {
                "lat": site["keys"]["lat"] + 0.02 * math.sin(turn),
                "lon": site["keys"]["lon"] + 0.03 * math.cos(turn),
            }
            move = {"id": site["id"], **place, "viewport": VIEWPORT}
            self._time("move" if step else "first", "preview", move)
        self._time("drop", "edit", {"do": "move", **move})

    def first_answer_share(self) -> float:
        """How much of a search has passed when its first answer's picture has come."""
        with ThreadPoolExecutor(1) as pool:
            revision, start = self._ask("GET", "state")["state"]["revision"], time.perf_counter()
            search = pool.submit(self._ask, "POST", "suggest")
            while self._ask("GET", "status")["revision"] < revision + 2 and not search.done():  # one is its start
                time.sleep(0.25)  # as the page does
            self._ask("GET", "state"), self._ask("POST", "picture", {"viewport": VIEWPORT})
            first_s = time.perf_counter() - start
            search.result()
        return first_s / (time.perf_counter() - start)

    def _time(self, kind: str, route: str, keys: object) -> None:
        self.seconds[kind].append(seconds_of(lambda: self._ask("POST", route, keys)["picture"]["url"]))

    def median_s(self, kind: str) -> float:
        return statistics.median(self.seconds[kind])

    def _ask(self, method: str, route: str, keys: object = None) -> Any:
        connection = http.client.HTTPConnection(self._address.netloc)
        connection.request(method, f"/api/{route}?{self._address.query}", keys and json.dumps(keys))
        answer = json.load(connection.getresponse())
        connection.close()
        assert "error" not in answer, answer
        return answer


def memory_mb(server: subprocess.Popen) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(server.pid)])) * 1024 / 1e6


def pictures_a_second(address: str) -> float:
    """New pictures that are on the page when Chromium paints, while the pointer moves for three seconds."""
    with opened(address, 1366, 800) as page:
        page.evaluate(
            """() => {
                window.painted = new Set();
                const look = () => {
                    painted.add(document.querySelector('.leaflet-coverage-pane img'));
                    requestAnimationFrame(look);
                };
                look();
            }"""
        )
        start = time.perf_counter()
        for _ in drag(page, "site-3", [(90 * math.sin(i / 15), 60 - 60 * math.cos(i / 15)) for i in range(10_000)]):
            if (seconds := time.perf_counter() - start) > 3:
                break
        return (page.evaluate("painted.size") - 1) / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="hata")
    parser.add_argument("--no-browser", action="store_true")
    options = parser.parse_args()
    prepare()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plans = [write_plan(folder, count, options.model) for count in (10, 100)]
        command = viewshed_command(plans[0]) if shutil.which("gdal_viewshed") else None
        with serving(plans[0]) as (server, address), serving(plans[1]) as (_, other_address):
            ten, hundred = Client(address), Client(other_address)
            viewsheds_s, memories_mb = [], []
            for number in range(1000 // MOVES_IN_A_DRAG):  # in turns, so that all meet the same load
                ten.drag(number, MOVES_IN_A_DRAG)
                memories_mb.append(memory_mb(server))
                if number % 2:
                    hundred.drag(number // 2, 10)
                    viewsheds_s.append(timed(command, folder).seconds if command else math.nan)
            rate = None if options.no_browser else pictures_a_second(address)
        covmap.demo(folder / "demo")
        with serving(folder / "demo" / "inputs" / "place.toml") as (_, address):
            first_share = Client(address).first_answer_share()

    def compared(what: str, seconds: float, base_s: float, most: float | None = None) -> None:
        target = (f"at most {most:g} ×", seconds <= most * base_s) if most and base_s == base_s else ()
        row(what, f"{seconds * 1000:.0f} ms, {seconds / base_s:.2f} ×", *target)

    viewshed_s, early_mb, late_mb = (
        statistics.median(viewsheds_s),
        memories_mb[100 // MOVES_IN_A_DRAG - 1],
        memories_mb[-1],
    )
    table_head()
    row("`gdal_viewshed` on one disc", f"{viewshed_s * 1000:.0f} ms" if command else "not installed")
    compared("From a move to its preview, against `gdal_viewshed`", ten.median_s("move"), viewshed_s, 1)
    compared("The first move of a drag, against `gdal_viewshed`", ten.median_s("first"), viewshed_s)
    compared(
        "From a drop to the full picture and figures, against `gdal_viewshed`", ten.median_s("drop"), viewshed_s, 1.5
    )
    compared("A move among 100 sites, against 10", hundred.median_s("move"), ten.median_s("move"), 1.5)
    compared("The first move among 100 sites, against 10", hundred.median_s("first"), ten.median_s("first"))
    compared("A drop among 100 sites, against 10", hundred.median_s("drop"), ten.median_s("drop"))
    growth = late_mb / early_mb - 1
    row("Memory after 1,000 moves, against 100", f"{late_mb:.0f} MB, {growth:+.1%}", "within 10%", growth <= 0.1)
    row(
        "From Suggest to a first answer, against the whole search",
        f"{first_share:.2f} ×",
        "at most 0.25 ×",
        first_share <= 0.25,
    )
    if rate is not None:
        row("Pictures a second in Chromium during a drag", f"{rate:.0f}", "25 or more", rate >= 25)


if __name__ == "__main__":
    main()
