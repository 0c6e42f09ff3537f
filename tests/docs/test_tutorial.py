"""The tutorial and the how-to pages that walk through a job work to the letter, and their figures are the product's.

When a figure changes, correct the page and run docs/draw_pictures.py.
"""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from helpers import REPOSITORY


@pytest.fixture
def follow(monkeypatch):
    """Follows a page, and checks its quoted output, its bold figures and the files that it names."""
    monkeypatch.syspath_prepend(REPOSITORY / "docs")
    import walkthrough

    def checked(page):
        walk = walkthrough.follow(page)
        for line, command in walk.quotes:
            assert line in walk.printed[command].splitlines()
        shown = [*walk.printed.values(), *(path.read_text("utf-8") for path in Path().glob("options/proposal.html"))]
        for figure in re.findall(r"\*\*(\$?\d[^*]*)\*\*", walk.text):
            assert re.search(rf"(?<![\d.]){re.escape(figure)}(?!\d)", "\n".join(shown)), figure
        for name in re.findall(r"`(\w+/[\w/]+\.\w+)`", walk.text):
            assert Path(name).is_file(), name
        return walk

    return checked


def test_the_tutorial(follow):
    walk = follow("tutorial.md")
    assert len(walk.quotes) == 2
    orchard = gpd.read_file("fields.geojson").set_index("name").geometry["Orchard"]
    assert orchard.contains(gpd.points_from_xy([-84.207], [36.573])[0])
    assert "What we assumed" in Path("placed/proposal.html").read_text("utf-8")


def test_the_tutorial_names_only_what_the_planner_shows():
    scripts = "".join(path.read_text("utf-8") for path in (REPOSITORY / "covmap/planner/static").rglob("*.js"))
    labels = re.findall(r"\*\*([A-Z][^*]*)\*\*", (REPOSITORY / "docs/tutorial.md").read_text("utf-8"))
    assert len(labels) > 10
    assert [label for label in labels if f'{label}"' not in scripts] == []


def test_the_gis_page(follow):
    assert len(follow("how-to/gis.md").quotes) == 3
    with rasterio.open("lora/margin.tif") as lora, rasterio.open("nbiot/margin.tif") as nbiot:
        assert (lora.crs.to_epsg(), lora.res) == (32616, (60, 60))
        assert (nbiot.crs, nbiot.transform, nbiot.shape) == (lora.crs, lora.transform, lora.shape)
        difference_db = nbiot.read(1) - lora.read(1)
    with rasterio.open("change/margin_change.tif") as change:
        np.testing.assert_allclose(change.read(1), difference_db, atol=0.02)
    fields = gpd.read_file("lora/fields.gpkg")
    assert fields.crs.to_epsg() == 32616
    assert "covered_fraction" in fields
    assert Path("lora/margin.qml").is_file()


def test_the_survey_page(follow):
    walk = follow("how-to/calibration.md")
    before, far, near = re.findall(r"\| \*\*([\d.]+ dB)\*\*", walk.text)
    verdict = walk.printed["covmap calibrate plan.toml drive.csv --out survey"]
    assert re.search(rf"is {far} off .* uncalibrated, the plan is {before} off .* brings that to {near}", verdict)
    assert "(chosen)" in verdict
    assert "To map with it: covmap run " + str(Path("survey/calibrated.toml")) in verdict.replace('"', "")
    assert "No survey has checked" not in Path("checked/proposal.html").read_text("utf-8")
