"""Level farms to place gateways on, and cover problems made by hand."""

import numpy as np
import pandas as pd
from helpers import write_shapes
from shapely import box

import covmap
from covmap.jobs.placement.cover import CoverProblem

WEAK = {"radio.link": "uplink", "radio.spreading_factor": 7, "radio.fade_margin_db": 20, "output.layers": "margin,map"}
"""A 10 m mast then reaches 1.35 km on level ground, and a 35 m mast 2.28 km."""
FARMS = {"west": box(-4000, -300, -3400, 300), "middle": box(-300, -300, 300, 300), "east": box(3400, -300, 4000, 300)}


def farm_plan(shapes=FARMS, dem="flat", candidates=None, **changes):
    keys = {"terrain.dem": dem, "area.fields": write_shapes("farms.gpkg", shapes), **WEAK}
    if candidates is not None:
        pd.DataFrame(candidates).to_csv("candidates.csv", index=False)
        keys["place.candidates"] = "candidates.csv"
    return covmap.load_plan({}, keys | {key.replace("__", "."): value for key, value in changes.items()})


def cover_problem(covers, **changes):
    """Points of equal weight that need one gateway, and candidates of cost 1 at places of their own."""
    count, points = np.shape(covers)
    parts = {"weights": np.full(points, 1 / points), "needs": np.ones(points, int), "groups": np.zeros(points, int)}
    parts |= {"shape": (1, 1), "costs": np.ones(count), "places": np.arange(count)}
    parts |= {"penalties": np.zeros(count), "outlays": np.ones(count)}
    return CoverProblem(np.array(covers, bool), **parts | changes)
