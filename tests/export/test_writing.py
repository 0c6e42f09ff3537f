import os
import re
import sys
import warnings
from pathlib import Path

import geopandas as gpd
import pytest
from helpers import hills, plan, write_dem

import covmap
from covmap.jobs.coverage import layers
from covmap.parallel.threads import thread_limit
from covmap.parallel.workers import SecondProcess

FINISHED = ["png", "map", "gpkg", "geojson"]
NOTE_MODULES = "import sys, pathlib; pathlib.Path('loaded').write_text(' '.join(sys.modules))"


@pytest.fixture
def hilly():
    return plan(write_dem("hills.tif", hills), area__radius_km=2, output__layers=[*FINISHED, "bands"])


def test_a_second_process_writes_the_same_files_and_loads_no_engine(hilly, monkeypatch):
    coverage = covmap.run(hilly)
    coverage.write("alone")
    limit = thread_limit.set(2)
    second = SecondProcess().start()
    give = second.give
    monkeypatch.setattr(second, "give", lambda *job: (give(*job), give(exec, NOTE_MODULES, {})))
    with pytest.MonkeyPatch.context() as patch:
        for module in ("covmap.export.figures.map_figure", "covmap.export.pages.web_map", "pyogrio"):
            patch.setitem(sys.modules, module, None)  # so that this process cannot do them
        coverage._map.write(Path("beside"), second=second)
    thread_limit.reset(limit)

    for name in ("map.png", "bands.geojson", "map.html"):
        alone, beside = (re.sub(rb"_[0-9a-f]{32}", b"", Path(each, name).read_bytes()) for each in ("alone", "beside"))
        assert alone == beside, name  # but for folium's random names
    for layer in ("bands", "sites"):
        assert gpd.read_file("beside/bands.gpkg", layer=layer).equals(gpd.read_file("alone/bands.gpkg", layer=layer))
    loaded = set(Path("loaded").read_text().split())
    assert "matplotlib" in loaded and not loaded & {"numba", "rasterio"}


def test_writing_leaves_the_callers_warning_filters_alone(hilly):
    coverage, before = covmap.run(hilly), list(warnings.filters)
    coverage.write("out")
    assert warnings.filters == before


def test_a_plan_that_asks_for_no_file_it_can_have_gets_its_summary():
    written = covmap.run(plan(area__radius_km=1, output__layers="proposal")).write("out")
    assert [path.name for path in written] == ["summary.json"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("is_large", [False, True])
def test_a_folder_whose_name_is_not_utf8(hilly, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr(layers, "WHOLE_CELLS", 5000)
        monkeypatch.setattr(layers, "WINDOW_CELLS", 64)
    folder = Path(os.fsdecode(b"M\xfcller"))
    coverage = covmap.run(covmap.load_plan(hilly, {"output.dir": str(folder)}))
    for each in ("plain", folder, folder):
        coverage.write(each)
    assert (folder / "bands.tif").read_bytes() == Path("plain/bands.tif").read_bytes()
