from dataclasses import replace

import numpy as np
from helpers import hills, landcover, plan, site_at, write_dem

import covmap
from covmap.errors import SilentWarningLog
from covmap.jobs.coverage.result import Coverage
from covmap.jobs.coverage.run import fold_masts
from covmap.scene.mast_coverage import cover_mast
from covmap.scene.scene import Scene


def test_a_mast_is_replaced_alone_and_takes_its_warnings_along():
    keys = {"area__radius_km": 1.5, "terrain__surface": True, "clutter__classes": "worldcover"}
    keys["clutter__landcover"] = landcover("cover.tif", lambda east, north: np.where(east < -500, 10, 40))
    dem, kept = write_dem("hills.tif", hills), site_at(600, 0, name="Kept")
    before = plan(dem, [site_at(-900, 0, name="Moved"), kept], **keys)
    after = plan(dem, [kept, site_at(0, 900, name="Moved")], **keys)
    scene = Scene.of(before, SilentWarningLog())
    in_wood, unmoved = (cover_mast(scene, [site], 1500) for site in scene.sites)
    assert "treetops" in in_wood.warnings[0].text

    scene = replace(scene, sites=Scene.of(after, SilentWarningLog()).sites)
    results = [([2], cover_mast(scene, scene.sites[1:], 1500)), ([1], unmoved)]
    folded, whole = Coverage(fold_masts(scene, 1500, None, results, SilentWarningLog())), covmap.run(after)
    for name in whole.layer_names:
        np.testing.assert_array_equal(folded.layer(name), whole.layer(name))
    assert folded.summary["warnings"] == whole.summary["warnings"]
    assert not any("treetops" in warning for warning in folded.summary["warnings"])
