"""Windows lets no file be renamed or replaced while QGIS or Excel has it open."""

import os
from pathlib import Path

import pytest
from helpers import plan

import covmap
from covmap.export.folders.destination import check_named_file
from covmap.export.folders.staging import replacing_file
from covmap.jobs.coverage.coverage_map import check_map_folder


@pytest.fixture
def held_open(monkeypatch):
    paths = []

    def guarded(move):
        def move_unless_open(source, target):
            if {Path(source).resolve(), Path(target).resolve()} & {Path(each).resolve() for each in paths}:
                raise PermissionError(13, "The process cannot access the file")
            move(source, target)

        return move_unless_open

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return paths


def small(radius_km):
    return plan(area__radius_km=radius_km, output__layers="los,margin")


def test_an_open_result_is_named_before_the_work(held_open):
    covmap.run(small(0.3)).write("out")
    held_open += ["out/margin.tif", "out/los.tif"]
    with pytest.raises(covmap.InputError, match=r"out.margin\.tif, out.los\.tif: open in another program"):
        check_map_folder(small(0.5), Path("out"), overwrite=True)


def test_a_result_opened_during_the_work_costs_neither_map(held_open):
    covmap.run(small(0.3)).write("out")
    coverage = covmap.run(small(0.5))
    held_open.append("out/los.tif")
    for kept in ("new-results", "new-results-2"):
        with pytest.raises(covmap.InputError, match=rf"out.los\.tif: open in .* is kept in out.{kept}\."):
            coverage.write("out")
    radii_km = [
        covmap.load_result(each).summary["settings"]["area"]["radius_km"] for each in ("out", "out/new-results")
    ]
    assert radii_km == [0.3, 0.5]


def test_an_open_spreadsheet_is_named_and_the_new_one_is_kept(held_open):
    Path("points.csv").write_text("old")
    held_open.append("points.csv")
    with pytest.raises(covmap.InputError, match=r"points\.csv: open in"):
        check_named_file(Path("points.csv"), [])
    with pytest.raises(covmap.InputError, match="points-new"), replacing_file(Path("points.csv")) as draft:
        draft.write_text("new")
    assert [Path(name).read_text() for name in ("points.csv", "points-new.csv")] == ["old", "new"]
