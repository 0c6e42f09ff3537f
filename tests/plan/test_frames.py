"""Data frames in place of a plan's files."""

import pickle
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from helpers import CENTRE_XY, UTM, plan, predict_at, site_at
from shapely import Point, box

import covmap


def frame(shapes, **columns):
    shapes = gpd.GeoSeries(shapes, crs=UTM).translate(*CENTRE_XY)
    return gpd.GeoDataFrame(columns, geometry=shapes)


MASTS = frame([Point(0, 0), Point(300, 0)], name=["Silo", "Kůlna"], height_m=[20, np.nan])
FIELDS = frame([box(100, 100, 250, 250)], name=["Meadow"], sown=[pd.Timestamp("2024-04-02")])
WOOD = frame([box(-400, -400, -100, -100)], **{"class": ["forest"]})


def farm(sites=MASTS, fields=FIELDS, wood=WOOD):
    keys = {"sites": sites, "area.fields": fields, "clutter.polygons": wood}
    return covmap.load_plan(plan(area__radius_km=0.6, output__layers=["margin"]), keys)


def test_frames_give_the_map_that_their_files_give():
    for name, each in {"masts": MASTS, "fields": FIELDS, "wood": WOOD}.items():
        each.to_file(f"{name}.gpkg")
    held, read = covmap.run(farm()), covmap.run(farm("masts.gpkg", "fields.gpkg", ["wood.gpkg"]))
    np.testing.assert_array_equal(held.layer("margin"), read.layer("margin"))
    assert [site["name"] for site in held.summary["sites"]] == ["Silo", "Kůlna"]
    assert held.fields.name.tolist() == ["Meadow"]


@pytest.mark.parametrize(
    "sites",
    [MASTS[:1].set_index("name"), pd.DataFrame([site_at(name="Silo", height_m=20)])],
    ids=["named by its index", "with no geometry"],
)
def test_other_forms_of_frame(sites):
    listed = predict_at(farm([site_at(name="Silo", height_m=20)]), (500, 0))
    found = predict_at(farm(sites), (500, 0))
    assert (found.site[0], found.path_loss_db[0]) == ("Silo", pytest.approx(listed.path_loss_db[0]))


def test_a_plan_carries_its_own_copy_through_overrides_and_to_other_machines():
    masts = MASTS.copy()
    held = farm(masts)
    masts["height_m"] = 3
    assert held == farm() != farm(masts)
    sent = pickle.loads(pickle.dumps(covmap.load_plan(held, {"tables.decimal": "."})))
    pd.testing.assert_frame_equal(predict_at(sent, (500, 0)), predict_at(farm(), (500, 0)))
    assert len(covmap.load_plan(held, {"sites": None}).tables.frames) == 2


def test_a_placement_takes_candidates_and_its_sites_go_into_a_plan():
    empty = covmap.load_plan(farm(), {"sites": None, "place.candidates": MASTS.assign(cost=[5, 2])})
    placement = covmap.place(empty)
    assert placement.sites.name.tolist() == ["Kůlna"]
    again = covmap.run(covmap.load_plan(empty, {"sites": placement.sites}))
    np.testing.assert_array_equal(again.layer("margin"), placement.coverage.layer("margin"))


def test_a_frame_is_no_raster():
    with pytest.raises(covmap.InputError, match="dem takes a file, not a GeoDataFrame"):
        plan(dem=FIELDS)


def test_a_plans_repr_is_one_short_line():
    covmap.init()
    loaded = covmap.load_plan("plan.toml", {"terrain.dem": "flat"})
    assert repr(loaded) == "Plan(file='plan.toml', sites='sites.csv', dem='flat', radio='lora-eu868', model='hata')"
    assert loaded == covmap.load_plan(loaded.model_dump(exclude_unset=True))


def test_frames_are_saved_beside_the_plans_that_covmap_writes():
    placement = covmap.place(covmap.load_plan(farm(), {"sites": None, "place.candidates": MASTS}))
    placement.write("placed")
    np.testing.assert_array_equal(covmap.run("placed/placed.toml").layer("margin"), placement.coverage.layer("margin"))

    km = np.geomspace(0.2, 8, 40)
    calibration = covmap.calibrate(farm(), pd.DataFrame({"distance_km": km, "path_loss_db": 125 + 30 * np.log10(km)}))
    calibration.write("fitted")
    saved, held = (predict_at(each, (-250, -250)) for each in ("fitted/calibrated.toml", calibration.plan))
    pd.testing.assert_frame_equal(saved, held)


def test_a_batch_is_mapped_again_only_when_a_frame_changes(one_worker):
    pd.DataFrame([site_at(name="north")]).to_csv("farms.csv", index=False)

    def mapped_at_ns(fields):
        covmap.batch(covmap.load_plan(farm(fields=fields), {"sites": None}), "farms.csv", "out")
        return Path("out/north/margin.tif").stat().st_mtime_ns

    assert mapped_at_ns(FIELDS) == mapped_at_ns(FIELDS.copy()) != mapped_at_ns(FIELDS.assign(name="Paddock"))
