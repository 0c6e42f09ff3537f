"""Results as a notebook uses them: in memory, or read back from their folder."""

import json
import pickle
from pathlib import Path
from typing import get_args

import geopandas as gpd
import numpy as np
import pytest
import rioxarray
import shapely
from helpers import plan, site_at, write_shapes

import covmap
from covmap.export.layers import LAYERS
from covmap.export.result import change_between
from covmap.plan.sections.output import OutputName

SHAPES = {
    "Near": shapely.box(100, 100, 300, 300),
    "Far": shapely.box(1500, 0, 1700, 200),
    "Well": shapely.Point(0, 400),
}


def farm(*more_sites):
    sites, layers = [site_at(name="A"), *more_sites], ["margin", "los", "best_site"]
    fields = write_shapes("farm.gpkg", SHAPES)
    return covmap.run(plan(sites=sites, area__radius_km=1, area__fields=fields, output__layers=layers))


def test_a_masked_layer_leaves_out_the_cells_beyond_the_radius():
    coverage = farm()
    in_sight = coverage.layer("los", masked=True)
    assert in_sight.mean() == 1 and coverage.layer("los").max() == 255
    assert in_sight.count() * 30**2 == pytest.approx(np.pi * 1000**2, rel=0.02)
    assert np.array_equal(coverage.layer("margin", masked=True).mask, in_sight.mask)


def test_a_dataset_lies_where_rioxarray_puts_the_geotiffs():
    coverage = farm()
    coverage.write("out")
    dataset = coverage.to_xarray()
    assert list(dataset) == list(coverage.layer_names) and dataset.margin.attrs["units"] == "dB"
    for name in ("margin", "los"):
        with rioxarray.open_rasterio(f"out/{name}.tif", masked=True) as written:
            assert (dataset[name].rio.crs, dataset[name].rio.transform()) == (written.rio.crs, written.rio.transform())
            np.testing.assert_allclose([*dataset.x.values, *dataset.y.values], [*written.x.values, *written.y.values])
            np.testing.assert_array_equal(dataset[name], written[0])


def test_a_loaded_result_equals_the_one_in_memory():
    coverage = farm()
    coverage.write("out")
    loaded = covmap.load_result("out")
    assert loaded.summary.items() >= coverage.summary.items() and loaded.layer_names == ("margin", "los", "best_site")
    assert loaded.to_xarray().equals(coverage.to_xarray()[list(loaded.layer_names)])
    assert gpd.pd.DataFrame(loaded.fields).equals(gpd.pd.DataFrame(coverage.fields))
    assert repr(loaded).replace("Stored", "") == repr(coverage)
    assert repr(coverage).startswith("<Coverage: 1 site, 3.14 km² covered, 66.6% of 3 fields")
    with pytest.raises(covmap.InputError, match="no layer 'rx_power'"):
        loaded.layer("rx_power")


def test_a_result_can_come_back_from_another_process():
    coverage = farm()
    coverage.write("out")
    for result in (coverage, covmap.load_result("out")):
        assert pickle.loads(pickle.dumps(result)).to_xarray().equals(result.to_xarray())


def test_a_summary_that_has_lost_a_figure_is_refused_by_its_key():
    farm().write("out")
    summary = json.loads(Path("out/summary.json").read_text("utf-8"))
    del summary["sites"][0]["lat"]
    Path("out/summary.json").write_text(json.dumps(summary))
    with pytest.raises(covmap.InputError, match=r"its sites\.0\.lat is missing"):
        covmap.load_result("out")


def test_maps_compare_alike_in_memory_and_in_folders():
    before, after = farm(), farm(site_at(1600, 0, name="B"))
    before.write("a")
    after.write("b")
    stored = covmap.compare("a", "b").summary
    assert [(each["name"], each["covered_fraction_a"], each["covered_fraction_b"]) for each in stored["fields"]] == [
        ("Near", 1, 1), ("Well", 1, 1), ("Far", 0, 1),
    ]  # fmt: skip
    for pair in ((before, after), (covmap.load_result("a"), after)):
        found = covmap.compare(*pair)
        assert found.summary | {"a": None, "b": None} == stored | {"a": None, "b": None}
    assert repr(found) == f"<Comparison: {stored['gained_km2']:.2f} km² gained, 0.00 km² lost>"
    assert len(found.write("change")) == 7
    from_nothing = change_between(None, before._result)
    assert [each.gain for each in from_nothing.fields] == [0, 1, 1]
    assert (
        from_nothing.covered_km2 == -change_between(before._result, None).covered_km2 == before.summary["covered_km2"]
    )


def test_a_map_shows_itself_in_a_notebook(open_page):
    Path("cell.html").write_text(
        f"<meta charset='utf-8'><link rel='icon' href='data:,'>{farm()._repr_html_()}", "utf-8"
    )
    frame = open_page(Path("cell.html").absolute()).frame_locator("iframe")
    assert "Just enough" in frame.locator("#covmap-legend").inner_text()


def test_a_plan_can_ask_for_every_layer_by_name():
    assert LAYERS.keys() <= set(get_args(OutputName))
