import json
import math
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from affine import Affine
from helpers import (
    REPOSITORY,
    cli_json,
    click_values,
    lon_lat_at,
    plan,
    site_at,
    value_at,
    warned,
    write_dem,
    write_raster,
    write_shapes,
)
from shapely import box

import covmap
from covmap import compare
from covmap.jobs.comparison import cell_changes


def mapped(folder, *sites, **keys):
    keys = {
        "area__radius_km": 2,
        "radio__fade_margin_db": 30,
        "radio__link": "uplink",
        "output__layers": "margin",
    } | keys
    coverage = covmap.run(plan(sites=list(sites), **keys))
    coverage.write(folder)
    return coverage.summary


def test_a_better_antenna_adds_its_gain_everywhere():
    a, b = mapped("a", site_at(gain_dbi=2)), mapped("b", site_at(gain_dbi=5))
    summary = cli_json("covmap compare a b --out change")
    with rasterio.open("change/margin_change.tif") as change, rasterio.open("a/margin.tif") as margin:
        assert (change.crs, change.transform) == (margin.crs, margin.transform)
        assert change.read(1) == pytest.approx(margin.read(1) * 0 + 3, abs=1e-4, nan_ok=True)
    assert summary["gained_km2"] == pytest.approx(b["covered_km2"] - a["covered_km2"], abs=2e-4)
    assert (summary["gained_km2"] > 0, summary["lost_km2"], summary["mean_margin_change_db"]) == (True, 0, 3)
    assert [site["state"] for site in summary["sites"]] == ["changed"]
    assert not summary["warnings"]
    polygons = gpd.read_file("change/coverage_change.gpkg")
    assert list(polygons.change) == ["gained"]
    assert polygons.area.sum() / 1e6 == pytest.approx(summary["gained_km2"], rel=2e-3)


@pytest.mark.parametrize("keys", [{}, {"area__crs": "EPSG:4326"}, {"area__resolution_m": 20}])
def test_a_moved_site_gains_and_loses_a_circle_less_a_lens(keys, monkeypatch):
    apart_km, a = 1.5, mapped("a", site_at())
    mapped("b", site_at(1000 * apart_km), **keys)
    radius_km = math.sqrt(a["covered_km2"] / math.pi)
    lens_km2 = 2 * radius_km**2 * math.acos(apart_km / 2 / radius_km) - apart_km / 2 * math.sqrt(
        4 * radius_km**2 - apart_km**2
    )
    whole = compare("a", "b")
    summary = whole.summary
    assert summary["both_km2"] == pytest.approx(lens_km2, rel=0.03)
    assert [summary["gained_km2"], summary["lost_km2"]] == pytest.approx([a["covered_km2"] - lens_km2] * 2, rel=0.02)
    assert summary["gained_beyond_radius_km2"] > 0 == summary["unmatched_km2"]
    assert summary["resampled"] == bool(warned(whole, "different cells")) == bool(keys)
    classes = whole.layer("coverage_change")
    monkeypatch.setattr(cell_changes, "WHOLE_CELLS", 5000)
    monkeypatch.setattr(cell_changes, "WINDOW_CELLS", 64)
    compare("a", "b").write("change")
    with rasterio.open("change/coverage_change.tif") as raster:
        assert np.array_equal(raster.read(1), classes)


def test_unknown_terrain_and_clipped_ground_are_not_lost():
    dem = write_dem("whole.tif", lambda east_m, north_m: 100, 80)
    mapped("a", site_at(), dem=dem)
    mapped("void", site_at(), dem=write_dem("void.tif", lambda east_m, _: np.where(east_m > 400, np.nan, 100), 80))
    clip = write_shapes("clip.gpkg", {"a": box(0, 0, 900, 900) - box(99, 99, 400, 400)})
    mapped("clipped", site_at(), dem=dem, area__clip=clip)
    for folder in ("void", "clipped"):
        comparison = compare("a", folder)
        assert comparison.summary["lost_km2"] == 0 < comparison.summary["unmatched_km2"]
        assert warned(comparison, "neither gained nor lost")


def test_a_grid_of_the_whole_earth_is_compared_where_the_sites_are():
    earth = write_raster("earth.tif", np.zeros((900, 1800), "uint8"), Affine(0.2, 0, -180, 0, -0.2, 90), "EPSG:4326")
    site, keys = {"lon": 15.1, "lat": 49.71}, {"area__resolution_m": 90}  # 1.1 km from the centre of a cell
    a = mapped("a", site, area__like=earth, radio__fade_margin_db=10, **keys)
    mapped("b", site, radio__fade_margin_db=5, **keys)
    comparison = compare("a", "b")
    assert comparison.summary["both_km2"] == pytest.approx(a["covered_km2"]) == pytest.approx(22.24 * 14.43, rel=0.01)
    assert comparison.summary["mean_margin_change_db"] == 5
    assert comparison.write("change")


def test_a_radius_that_hides_coverage_is_named():
    mapped("a", site_at(), area__radius_km=0.5)
    mapped("b", site_at())
    assert warned(compare("a", "b"), "beyond the radius of A")


def test_a_summary_of_the_release_is_understood():
    old = json.loads((REPOSITORY / "tests/stored/farm/batch/north/summary.json").read_text("utf-8"))
    mapped("new", *({key: site[key] for key in ("name", "lat", "lon")} for site in old["sites"]))
    shutil.copytree(REPOSITORY / "tests/stored/farm/batch/north", "old")
    size_bytes = Path(shutil.copy("new/margin.tif", "old")).stat().st_size
    old |= {"files": [*old["files"], "margin.tif"], "file_bytes": old["file_bytes"] | {"margin.tif": size_bytes}}
    Path("old/summary.json").write_text(json.dumps(old))
    comparison = compare("old", "new")
    assert (comparison.summary["a"]["covered_km2"], comparison.summary["lost_km2"]) == (old["covered_km2"], 0)
    assert "radio.fade_margin_db" in [row["key"] for row in comparison.summary["settings_changed"]]
    assert comparison.write("change")


def test_the_page_fits_a_phone_and_keeps_text_as_text(open_page, tmp_path):
    name = "<b>{{1+1}}${x}</script>"
    fields = write_shapes("fields.gpkg", {name: box(1300, 0, 1600, 300), "near": box(0, 0, 90, 90)})
    mapped("a", site_at(name="Yard"), area__fields=fields)
    keys = {"radio__preset": "nbiot-b20", "output__title": name, "output__vector_crs": "EPSG:3035"}
    mapped("b", site_at(name="Yard"), site_at(1500, name=name), area__fields=fields, **keys)
    comparison = compare("a", "b")
    assert [field["covered_fraction_b"] for field in comparison.summary["fields"]] == [1, 1]
    comparison.write("change")
    page = open_page(tmp_path / "change" / "comparison.html")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("[...document.querySelectorAll('html, main')].every(e => e.scrollWidth <= 390)")
    assert page.text_content("main").count(name) == 3
    assert f"{name} (added)" in page.locator(".leaflet-tooltip").all_text_contents()
    page.select_option("#covmap-layer", "margin")
    assert page.get_by_text("Within 1 dB").is_visible()
    assert not page.get_by_text("Covered in both").is_visible()


def test_a_click_gives_both_margins_and_the_field(open_page, tmp_path):
    fields = write_shapes("fields.gpkg", {"near": box(200, 200, 500, 500)})
    mapped("a", site_at(), area__fields=fields, area__radius_km=1)
    mapped("b", site_at(), site_at(1500), area__fields=fields, area__radius_km=1, device__gain_dbi=6)
    compare("a", "b").write("change")
    page, maps = open_page(tmp_path / "change" / "comparison.html"), [covmap.load_result(each) for each in "ab"]
    heading, shown = click_values(page, *lon_lat_at(300, 360))
    margins_db = [float(shown[f"Margin in {each}"].split()[0]) for each in "AB"]
    assert margins_db == pytest.approx([value_at(each, "margin", 300, 360) for each in maps], abs=0.051)
    assert (heading, shown["Change"], shown["near"]) == (
        "Covered in both",
        "+4.0 dB",
        "100.0% covered in A, 100.0% in B",
    )
    heading, shown = click_values(page, *lon_lat_at(1800, -90))
    assert (heading, shown["Margin in A"], "Change" in shown) == ("Covered in B", "not mapped", False)


def test_every_change_to_a_site_is_listed():
    def with_pattern(back_db):
        rows = "\n".join(f"{angle} {back_db if 90 < angle < 270 else 0}" for angle in range(360))
        Path("panel.msi").write_text(f"NAME panel\nGAIN 8 dBi\nHORIZONTAL 360\n{rows}\n")
        return site_at(900, name="Panel", pattern="panel.msi", azimuth_deg=0)

    def run(*sites):
        return covmap.run(plan(sites=[*sites, site_at(1200, name="Same")], area__radius_km=0.3))

    before = run(
        site_at(name="Omni"),
        site_at(300, name="Tilted", tilt_deg=3, vertical_beamwidth_deg=20),
        site_at(600, name="Silo"),
        with_pattern(20),
    )
    after = run(
        site_at(name="Omni", azimuth_deg=90, beamwidth_deg=65),
        site_at(300, name="Tilted"),
        site_at(600, name="Barn"),
        with_pattern(10),
    )
    sites = compare(before, after).summary["sites"]
    assert [site["state"] for site in sites] == ["changed"] * 4 + ["same"]
    assert [{row["key"] for row in site["changes"]} for site in sites] == [
        {"azimuth_deg", "beamwidth_deg"}, {"tilt_deg", "vertical_beamwidth_deg"}, {"name"}, {"pattern_sha256"}, set(),
    ]  # fmt: skip


def test_refusals_name_the_cause():
    mapped("runs/a", site_at())
    mapped("far", site_at(50_000))
    mapped("bare", site_at(), output__layers="los")
    shutil.copytree("runs/a", "cut")
    Path("cut/margin.tif").write_bytes(Path("cut/margin.tif").read_bytes()[:2000])
    causes = {
        "none": "does not exist",
        "runs": "Did you mean runs.a",
        "far": "no ground in common",
        "bare": '"margin" in output.layers',
        "cut": "cut short",
    }
    for folder, words in causes.items():
        with pytest.raises(covmap.InputError, match=words):
            compare("runs/a", folder)
    Path("runs/comparison.html").write_text("mine")
    with pytest.raises(covmap.InputError, match="files of yours"):
        compare("runs/a", "runs/a").write("runs")
