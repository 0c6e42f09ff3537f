"""What sensor points and device types add to a map of ten gateways.

python benchmarks/devices.py
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import COVMAP, DATA, need, prepare, row, seconds_of, table_head, timed

import covmap

TYPES = {
    "probe": "height_m = 0.3",
    "station": "height_m = 3",
    "meter": 'building = "pit"',
    "valve": "downlinks_a_day = 8",
    "collar": "height_m = 1\ngain_dbi = -3",
}


def write_plans(folder: Path) -> None:
    random = np.random.default_rng(0)

    def places(count: int) -> pd.DataFrame:
        return pd.DataFrame({"lat": random.uniform(49.4, 49.5, count), "lon": random.uniform(16.4, 16.55, count)})

    places(10).assign(height_m=20).to_csv(folder / "sites.csv", index=False)
    points = places(10_000)
    points.to_csv(folder / "one.csv", index=False)
    points.assign(device_type=random.choice(list(TYPES), len(points))).to_csv(folder / "five.csv", index=False)
    dem = need(DATA / "dem" / "N49E016.hgt").as_posix()
    plan = f'sites = "sites.csv"\nterrain.dem = "{dem}"\ntraffic = {{}}\narea.radius_km = 15\n'
    types = "".join(f"[device_types.{name}]\n{keys}\n" for name, keys in TYPES.items())
    (folder / "map.toml").write_text(plan)
    (folder / "one.toml").write_text(f'{plan}area.fields = "one.csv"')
    (folder / "five.toml").write_text(f'{plan}area.fields = "five.csv"\n{types}')


def main() -> None:
    warnings.simplefilter("ignore", covmap.CovmapWarning)
    prepare()
    table_head()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_plans(folder)
        ways = {
            "covmap.run": lambda name: seconds_of(partial(covmap.run, folder / f"{name}.toml")),
            "whole process": lambda name: timed([*COVMAP, "run", f"{name}.toml"], folder).seconds,
        }
        for way, measure in ways.items():
            alone, one, five = np.min([[measure(name) for name in ("map", "one", "five")] for _ in range(3)], axis=0)
            what = f"10,000 points and 10 gateways against the map alone, {way}"
            row(what, f"{one / alone:.2f} × ({alone:.2f} s)", "at most 2 ×", one <= 2 * alone)
            row(f"Five types against one, {way}", f"{five / one:.2f} ×", "at most 1.5 ×", five <= 1.5 * one)


if __name__ == "__main__":
    main()
