"""Longley-Rice against the results of NTIA's reference program."""

import numpy as np
import pandas as pd
import pytest

from covmap.radio.models.free_space import free_space_loss_db
from covmap.radio.models.itm import series
from covmap.radio.models.itm.loss import level_loss_db, losses_db
from covmap.radio.models.itm.profile import new_paths, read_profiles
from covmap.radio.models.itm.settings import CLIMATES, settings_of


def path_over(heights_m, step_m, gateway_m, device_m, refractivity=301):
    paths = new_paths([step_m * (len(heights_m) - 1)], gateway_m, device_m)
    read_profiles(np.array(heights_m, float), np.array([0, len(heights_m)]), float(refractivity), paths)
    return paths


def loss_db(paths, frequency_mhz, case, refractivity, time=50, location=50, situation=50, mode=12):
    climate, polarisation = list(CLIMATES)[case.climate - 1], ("horizontal", "vertical")[case.pol]
    ground = case.epsilon, case.sigma
    settings = settings_of(frequency_mhz, climate, *ground, refractivity, polarisation, time, location, situation, mode)
    return losses_db(paths, settings)[0]


@pytest.fixture(scope="module")
def cases(data):
    table = pd.read_csv(data / "reference/itm/lpwan_cases.csv")
    assert len(table) == 300
    return [
        (case, path_over(case.profile_m.split(), case.spacing_m, case.h_tx_m, case.h_rx_m, case.n0))
        for case in table.itertuples()
    ]


def test_ntias_five_cases(data):
    profiles = (data / "reference/itm/pfls.csv").read_text().split()
    table, found_db = pd.read_csv(data / "reference/itm/p2p.csv"), []
    for case, line in zip(table.itertuples(), profiles, strict=True):
        _, step_m, *heights_m = map(float, line.strip(",").split(","))
        paths = path_over(heights_m, step_m, case.h_tx__meter, case.h_rx__meter, case.N_0)
        found_db.append(
            loss_db(paths, case.f__mhz, case, case.N_0, case.time, case.location, case.situation, case.mdvar)
        )
    assert found_db == pytest.approx(list(table.A__db), abs=0.01)


@pytest.mark.parametrize(
    ("column", "wanted"),
    [
        ("loss_50_db", (50, 50, 50, 12)),
        ("loss_90_mdvar12_db", (90, 90, 90, 12)),
        ("loss_90_mdvar3_db", (90, 90, 90, 3)),
        ("loss_t90_l90_s50_mdvar2_db", (90, 90, 50, 2)),
    ],
)
def test_lpwan_losses(cases, column, wanted):
    errors_db = {
        case.id: loss_db(paths, case.f_mhz, case, case.n0, *wanted) - getattr(case, column) for case, paths in cases
    }
    assert {case.id: errors_db[case.id] for case, _ in cases if not abs(errors_db[case.id]) <= 0.02 + case.tie_db} == {}


def test_lpwan_profiles_are_read_as_ntia_reads_them(cases):
    for case, (path,) in cases:
        assert (path["irregularity_m"], path["refractivity"]) == pytest.approx((case.delta_h_m, case.n_s), abs=0.01)
        if not case.tie_db:
            expected = case.h_tx_m, case.he_tx_m, case.d_hzn_tx_m, case.theta_tx_rad
            assert tuple(path["gateway"]) == pytest.approx(expected, rel=1e-3), case.id
            expected = case.h_rx_m, case.he_rx_m, case.d_hzn_rx_m, case.theta_rx_rad
            assert tuple(path["device"]) == pytest.approx(expected, rel=1e-3), case.id


def test_each_percentage_counts_by_default(cases):
    paths = cases[0][1]
    median_db = losses_db(paths, settings_of(868))[0]
    for key in ("time_percent", "location_percent", "situation_percent"):
        lucky_db, unlucky_db = (losses_db(paths, settings_of(868, **{key: percent}))[0] for percent in (10, 90))
        assert lucky_db + 0.1 < median_db < unlucky_db - 0.1


def test_modes_that_merge_the_spreads_add_their_variances(cases):
    """With z for 90% in each, the deviations of modes 1 and 0 follow from those of the three parts alone."""
    paths = cases[0][1]

    def deviation_db(mode, time=50, location=50, situation=50):
        keys = {"time_percent": time, "location_percent": location, "situation_percent": situation}
        return (losses_db(paths, settings_of(868, variability_mode=mode, **keys)) - losses_db(paths, settings_of(868)))[
            0
        ]

    time_db, place_db = deviation_db(3, time=90), deviation_db(3, location=90)
    doubt_db = deviation_db(3, 90, 90, 90) - time_db - place_db
    assert deviation_db(1, 90, 50, 90) == pytest.approx(time_db + np.hypot(place_db, doubt_db))
    assert deviation_db(0, 50, 50, 90) == pytest.approx(np.linalg.norm([time_db, place_db, doubt_db]))
    assert deviation_db(33, 50, 90, 90) == pytest.approx(0)


@pytest.mark.parametrize("distance_m", [300, 5_000, 20_000, 40_000, 150_000])
def test_the_level_loss_is_that_of_a_level_profile(distance_m):
    paths = path_over(np.zeros(5001), distance_m / 5000, 15, 2)
    assert level_loss_db(distance_m, 868, 15, 2, "") == pytest.approx(losses_db(paths, settings_of(868))[0], abs=0.02)


def test_the_level_loss_broadcasts_and_starts_at_free_space():
    distances_m = np.geomspace(10, 1e10, 400, dtype=np.float32)
    found_db = level_loss_db(distances_m, 868, np.array([[3], [30]], np.float32), 1.5, "")
    assert (found_db.shape, found_db.dtype) == ((2, 400), np.float32)
    assert found_db[:, 0] == pytest.approx(free_space_loss_db(10, 868), abs=0.01)
    assert (np.diff(found_db) > 0).all()


@pytest.mark.parametrize("frequency_mhz", [433, 868, 915])
def test_over_level_ground_a_lower_device_never_gains(frequency_mhz):
    """Farther out the method itself has steps of up to 0.5 dB, where it changes from one formula to another."""
    distances_m, masts_m = np.geomspace(10, 60e3, 100), np.array([2, 5, 15, 40, 100])[:, None]
    found_db = level_loss_db(distances_m[:, None, None], frequency_mhz, masts_m, np.geomspace(0.5, 10, 40), "")
    gains_db = found_db - np.minimum.accumulate(found_db, axis=-1)
    assert gains_db[distances_m < 3000].max() < 0.01
    assert gains_db.max() < 0.5


def test_any_ground_gives_a_loss():
    """Cliffs beside an antenna, steps of a metre and sea water take the method far outside its fitted curves."""
    random = np.random.default_rng(0)
    for _ in range(2000):
        step_m, steps = 10 ** random.uniform(-0.5, 2.5), random.integers(1, 60)
        heights_m = np.cumsum(random.normal(0, step_m * 10 ** random.uniform(-3, 0), steps + 1))
        paths = path_over(heights_m, step_m, *10 ** random.uniform(-0.3, 2.5, 2))
        ground = [(15, 0.005), (81, 5), (1.5, 1e-4)][random.integers(3)]
        polarisation = random.choice(["vertical", "horizontal"])
        settings = settings_of(10 ** random.uniform(1.5, 4), "desert", *ground, 301, polarisation, 90)
        assert 0 < losses_db(paths, settings)[0] < 1000


def test_the_series_agree_with_numpy():
    for x in np.geomspace(1e-30, 1e30, 500):
        assert series.log(x) == pytest.approx(np.log(x), abs=2e-9)
    for x in np.linspace(-300, 300, 501):
        assert series.exp(x) == pytest.approx(np.exp(x), rel=1e-9, abs=0)
    for angle in np.linspace(0, np.pi, 100):
        assert series.sine_and_cosine(angle) == pytest.approx((np.sin(angle), np.cos(angle)), abs=2e-8)
    assert series.exp(-1e6) == pytest.approx(0, abs=1e-300)
