from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import GEOD, centres, hills, plan, predict_at, site_at, value_at, warned, write_dem
from hypothesis import given
from hypothesis import strategies as st

import covmap
from covmap import InputError
from covmap.radio.antenna import Antenna
from covmap.scene import site_view
from covmap.tables.network.antenna_files import read_pattern


def planet_text(horizontal, vertical, gain="10 dBd"):
    blocks = [("HORIZONTAL", horizontal), ("VERTICAL", vertical)]
    lines = ["NAME test", f"GAIN {gain}"]
    for name, values in blocks:
        lines += [f"{name} {len(values)}", *(f"{i * 360 / len(values):g}\t{value}" for i, value in enumerate(values))]
    return "\n".join(lines)


def test_a_sector_is_3_db_down_at_its_edges():
    sector = Antenna(azimuth_deg=350, beamwidth_deg=60, vertical_beamwidth_deg=10, tilt_deg=4)
    assert sector.attenuation_db(np.array([350, 350, 350, 170]), np.array([-4, 1, -9, 4])) == pytest.approx(
        [0, 3, 3, 25]
    )
    assert Antenna(azimuth_deg=350, beamwidth_deg=60).attenuation_db(np.array([20, 320]), 0) == pytest.approx([3, 3])


def test_an_omnis_tilt_is_the_same_all_round():
    omni = Antenna(vertical_beamwidth_deg=14, tilt_deg=2)
    assert omni.attenuation_db(np.array([0.0, 180.0]), -9) == pytest.approx([3, 3])


def test_azimuth_is_from_true_north_far_from_the_zones_meridian():
    site = {"lat": 70, "lon": 17.9, "azimuth_deg": 0, "beamwidth_deg": 20}  # grid north is 2.7° off here
    lons, lats, _ = GEOD.fwd([17.9] * 3, [70] * 3, [0, 10, 350], [2000] * 3)
    power_dbm = covmap.predict(plan(sites=[site]), pd.DataFrame({"lat": lats, "lon": lons})).rx_power_dbm
    assert list(power_dbm[0] - power_dbm) == pytest.approx([0, 3, 3], abs=0.02)


def test_the_vertical_beam_looks_at_the_ridge_that_hides_the_device():
    dem = write_dem("wall.tif", lambda x, y: 115.0 * (x == 1200))
    omni, narrow = (plan(dem, [site_at(**keys)], area__radius_km=4) for keys in ({}, {"vertical_beamwidth_deg": 10}))
    # The wall's top is atan(105/1200) = 5.0° up, the beam's edge; in the open the device is 0.15° down.
    lost_db = (
        predict_at(omni, (3000, 0), (-3000, 0)).rx_power_dbm - predict_at(narrow, (3000, 0), (-3000, 0)).rx_power_dbm
    )
    assert list(lost_db) == pytest.approx([3, 0], abs=0.02)


def test_map_and_predict_agree_on_a_tilted_panel_in_hills(data):
    panel = {"pattern": str(data / "antennas" / "B800A065-18-4E.pln"), "azimuth_deg": 200, "tilt_deg": 3}
    the_plan = plan(write_dem("hills.tif", hills), [site_at(height_m=40, **panel)], area__radius_km=4)
    coverage = covmap.run(the_plan)
    power_dbm = coverage.layer("rx_power")
    rows, cols = np.random.default_rng(5).permutation(np.argwhere(np.isfinite(power_dbm)))[:800].T
    error_db = power_dbm[rows, cols] - covmap.predict(the_plan, centres(coverage, rows, cols)).rx_power_dbm
    assert error_db.abs().mean() < 0.05


def test_sectors_share_one_sweep(monkeypatch):
    sweeps, sweep = [], site_view.sweep
    monkeypatch.setattr(site_view, "sweep", lambda *arguments: sweeps.append(1) or sweep(*arguments))
    sites = [site_at(name=f"S{azimuth}", azimuth_deg=azimuth, beamwidth_deg=65) for azimuth in (0, 120, 240)]
    coverage = covmap.run(plan(sites=sites, area__radius_km=3))
    assert len(sweeps) == 1
    assert [value_at(coverage, "best_site", *place) for place in [(0, 900), (900, -510), (-900, -510)]] == [1, 2, 3]


def test_planet_files_give_dbi_and_their_tilt(data):
    panel = read_pattern(data / "antennas" / "B800A065-18-4E.pln")
    assert panel.gain_dbi == pytest.approx(15.75)
    assert list(panel.horizontal.at([30, 180, -30])) == [2.6, 33.2, 2.4]
    assert list(panel.vertical.at([0, 4, 10, -8])) == [0.9, 0, 4.1, 15.4]
    assert read_pattern(data / "antennas" / "SV460-SF2SNM_0890_00T.msi").gain_dbi == pytest.approx(17.15)


def test_radio_mobile_and_splat_files(data):
    ant, az, el = (read_pattern(data / "antennas" / f"DB413-B.{ending}") for ending in ("ant", "az", "el"))
    assert list(ant.horizontal.at([0, 90, 180])) == [0, 4.9, 9.5]
    assert list(ant.vertical.at([0, 3, -3])) == [0, 2.9, 2.5]
    assert (az.horizontal, az.vertical) == (el.horizontal, el.vertical)
    # SPLAT! reads field strength: 20·log 0.3236 and 20·log 0.5129. Whoever made these two wrote power instead.
    assert (az.horizontal.at(90), az.vertical.at(3)) == pytest.approx((9.8, 5.8), abs=0.01)


def test_splat_files_bring_their_mounting():
    Path("a.az").write_text("90 ; east\n" + "".join(f"{a} {1 if a == 0 else 0.5}\n" for a in range(0, 360, 10)))
    Path("a.el").write_text("5 90\n-10 0.1\n0 1\n10 0.1\n90 0.1\n")
    antenna = Antenna(pattern=read_pattern(Path("a.az")))
    assert antenna.attenuation_db(np.array([90, 270]), np.array([-5, 5])) == pytest.approx([0, 6.02], abs=0.01)


@pytest.mark.parametrize(("gain", "dbi"), [("10 dBd", 12.15), ("10", 12.15), ("10,5 dBi", 10.5), ("10dBI", 10)])
def test_a_patterns_gain_is_the_sites_unless_one_stands_beside_it(gain, dbi):
    Path("omni.msi").write_text(planet_text([0] * 36, [0] * 36, gain))
    sites = [site_at(pattern="omni.msi"), site_at(9, pattern="omni.msi", gain_dbi=3), site_at(18)]
    summary = covmap.run(plan(sites=sites, gateway__gain_dbi=6, area__radius_km=0.3)).summary
    assert [site["gain_dbi"] for site in summary["sites"]] == [dbi, 3, 6]


@given(
    values=st.lists(st.integers(0, 400).map(lambda tenths: tenths / 10), min_size=12, max_size=12),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    mark=st.sampled_from(".,"),
    sign=st.sampled_from([1, -1]),
)
def test_planet_files_read_the_same_however_they_were_saved(tmp_path_factory, values, encoding, newline, mark, sign):
    path = tmp_path_factory.getbasetemp() / "saved.PLN"
    text = planet_text([sign * value for value in values], [0] * 12)
    path.write_bytes(text.replace(".", mark).replace("\n", newline).encode(encoding))
    assert list(read_pattern(path).horizontal.attenuation_db) == values


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.msi", planet_text([0] * 36, [0] * 36)[:-40], "cut short"),
        ("a.msi", planet_text([0, "x", *[0] * 34], [0] * 36), "line 5"),
        ("a.msi", planet_text([0] * 36, [0] * 36, "high"), "GAIN"),
        ("a.ant", "0\n" * 400, "400 values"),
        ("a.az", "0\n0 -3\n", "line 2"),
        ("a.az", "0\n0 1\n10 1\n", "all the way round"),
        ("a.pdf", "x", "no antenna pattern"),
    ],
)
def test_a_broken_pattern_is_named(name, text, words):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=words):
        read_pattern(Path(name))


def test_half_described_antennas_are_noticed():
    with pytest.raises(InputError, match="no azimuth_deg"):
        covmap.run(plan(gateway__beamwidth_deg=65))
    coverage = covmap.run(plan(gateway__azimuth_deg=65, gateway__tilt_deg=3, area__radius_km=0.3))
    assert len(warned(coverage, "has no effect")) == 2
