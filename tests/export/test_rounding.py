"""Float rasters lose their noise, and no verdict with it."""

from pathlib import Path

import numpy as np
import rasterio
from helpers import plan

import covmap
from covmap.export.folders.destination import Destination
from covmap.export.layers import LAYERS
from covmap.export.pages.batch_index import INDEX_FILES, index_row, write_index
from covmap.export.result import Result
from covmap.radio.budget import band_of


def test_a_margin_keeps_its_sign_and_band():
    edges_db = np.float32([0, 10, 20, 30])
    near_db = [np.nextafter(edges_db, np.float32(side)) for side in (-np.inf, np.inf)]
    others_db = np.random.default_rng(0).uniform(-200, 150, 10_000).astype(np.float32)
    exact_db = np.concatenate([edges_db, *near_db, others_db])
    rounded_db = LAYERS["margin"].rounded(exact_db)
    assert rounded_db.dtype == np.float32
    assert np.array_equal(band_of(rounded_db), band_of(exact_db))
    assert 0 <= (exact_db - rounded_db).min() <= (exact_db - rounded_db).max() < 0.01


def test_the_files_hold_the_rounded_layers_with_overviews():
    coverage = covmap.run(plan(area__radius_km=9, output__layers="margin,rx_power,probability"))
    coverage.write("out")
    for name, steps in (("margin", 128), ("rx_power", 128), ("probability", 8192)):
        with rasterio.open(f"out/{name}.tif") as raster:
            values = raster.read(1)
            assert raster.overviews(1) == [4]
            assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert np.array_equal(values, coverage.layer(name), equal_nan=True)
        assert not (values[np.isfinite(values)] * steps % 1).any()
    assert np.array_equal(band_of(coverage.layer("margin")), coverage.layer("bands"))


def test_a_batch_index_rounds_a_share_down_as_the_map_does():
    coverage = covmap.run(plan(area__radius_km=0.2, output__layers="los"))
    coverage.write("farms/North")
    result = Result.of(coverage.summary | {"covered_fraction": 0.99996})
    write_index(Destination(Path("farms"), INDEX_FILES), [index_row("North", "North", result)], [])
    assert ">99.9%<" in Path("farms/index.html").read_text("utf-8")
    assert ",0.9999," in Path("farms/index.csv").read_text("utf-8")
