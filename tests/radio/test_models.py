import math

import numpy as np
import pytest
from published import WORGU_KM

from covmap.plan.sections.model import ModelKeys
from covmap.radio.models.catalogue import MODELS
from covmap.radio.models.free_space import free_space_loss_db
from covmap.radio.models.hata import cost231_hata_loss_db, hata_loss_db
from covmap.radio.models.lee import lee_loss_db
from covmap.radio.propagation import PathGeometry, Propagation, extrapolation_warning
from covmap.scene.radio_setup import propagation_of


def range_km(frequency_mhz, mast_m, device_m, loss_db, **model):
    return propagation_of(ModelKeys(**model), frequency_mhz).range_m(loss_db, mast_m, device_m) / 1000


@pytest.mark.parametrize("loss_db", WORGU_KM)
def test_hata_gives_worgu_table_2(loss_db):
    found = [range_km(868, 40, 1, loss_db, environment=name) for name in ("open", "suburban", "urban", "large-city")]
    assert found == pytest.approx(WORGU_KM[loss_db], abs=0.0006)


@pytest.mark.parametrize(
    ("link", "expected_km"), [((868, 5, 2, 159.5), (19.90, 6.92, 3.89)), ((900, 25, 2, 164.5), (73.86, 22.34, 11.59))]
)
def test_hata_gives_the_ranges_of_soys_budgets(link, expected_km):
    found = [range_km(*link, environment=name, beyond_20km="straight") for name in ("rural", "suburban", "large-city")]
    assert found == pytest.approx(expected_km, abs=0.006)


def test_hata_bends_past_20_km_by_p529():
    assert range_km(900, 25, 2, 164.5, environment="open") == pytest.approx(51.38, abs=0.006)


def test_quasi_open_is_open_plus_5_db():
    assert hata_loss_db(5e3, 868, 30, 2, "quasi-open") - hata_loss_db(5e3, 868, 30, 2, "open") == pytest.approx(5)


def test_large_city_at_vhf_by_hand():
    # 69.55 + 26.16·2.17609 − 13.82·1.69897 − (8.29·0.66464² − 1.1)
    assert hata_loss_db(1000, 150, 50, 3, "large-city") == pytest.approx(100.435, abs=0.002)


def test_cost231_by_hand():
    # 46.3 + 33.9·3.25527 − 13.82·1.47712 − 0.04297 + 35.22486·0.69897
    assert cost231_hata_loss_db(5000, 1800, 30, 1.5, "urban") == pytest.approx(160.818, abs=0.002)
    assert cost231_hata_loss_db(5000, 1800, 30, 1.5, "large-city") == pytest.approx(163.818, abs=0.002)


def test_hata_becomes_cost231_above_1500_mhz():
    assert propagation_of(ModelKeys(), 1747.5).model is MODELS["cost231-hata"]
    assert propagation_of(ModelKeys(), 1500).model is MODELS["hata"]


@pytest.mark.parametrize(
    ("environment", "at_a_mile_db", "at_ten_miles_db"),
    [
        ("free-space", 95.3, 115.3),
        ("open", 99.3, 142.8),
        ("suburban", 112.0, 150.4),
        ("newark", 114.3, 157.4),
        ("philadelphia", 120.3, 157.1),
        ("tokyo", 134.3, 164.8),
    ],
)
def test_lee_under_his_standard_conditions(environment, at_a_mile_db, at_ten_miles_db):
    found = lee_loss_db(np.array([1609.344, 16093.44]), 900, 30.5, 3, environment)
    assert found == pytest.approx([at_a_mile_db, at_ten_miles_db])


@pytest.mark.parametrize(
    ("frequency_mhz", "mast_m", "device_m", "change_db"),
    [
        (900, 61, 3, -6.021),
        (900, 30.5, 1.5, 3.010),
        (900, 30.5, 6, -6.021),
        (1800, 30.5, 3, 9.031),
        (225, 30.5, 3, -12.041),
    ],
)
def test_lee_corrections_of_mohammed_eq_18_to_23(frequency_mhz, mast_m, device_m, change_db):
    assert lee_loss_db(1609.344, frequency_mhz, mast_m, device_m, "suburban") == pytest.approx(
        112 + change_db, abs=1e-3
    )


def test_lee_read_at_a_kilometre():
    assert lee_loss_db(1000, 900, 30.5, 3, "suburban", reference="km") == pytest.approx(112)


def test_free_space_by_the_textbook_constant():
    assert free_space_loss_db(2500, 868) == pytest.approx(32.448 + 20 * math.log10(868 * 2.5), abs=0.001)


@pytest.mark.parametrize("name", [name for name, model in MODELS.items() if not model.is_indoor])
def test_no_model_goes_below_free_space_or_widens_a_map(name):
    distance_m = np.geomspace(200, 2e5, 200, dtype="float32")
    for environment in MODELS[name].environments or ("suburban",):
        propagation = propagation_of(ModelKeys(name=name, environment=environment), 868.0)
        paths = PathGeometry(distance_m, np.full(200, -5, "float32"), np.full(200, 500, "float32"), np.zeros(200))
        for loss_db in (propagation.plain_loss_db(distance_m, 150.0, 9.0), propagation.loss_db(paths, 150.0, 9.0)):
            assert (loss_db >= free_space_loss_db(distance_m, 868) - 1e-4).all()
            assert (np.diff(loss_db) > 0).all()
            assert loss_db.dtype == np.float32


def test_extrapolation_is_named_in_one_sentence():
    hata = MODELS["hata"]
    assert extrapolation_warning([(hata, {"gateway_height_m": (30, 200), "distance_km": (1, 20)})]) is None
    warning = extrapolation_warning([(hata, {"gateway_height_m": (5, 40)}), (hata, {"distance_km": (2, 35)})])
    assert "mast height 5 m" in warning
    assert "distance 35 km" in warning


@pytest.mark.parametrize(("mast_m", "device_m"), [(42.0, 2.0), (2.0, 42.0)])
def test_at_the_foot_of_the_mast_the_ends_are_their_heights_apart(mast_m, device_m):
    # Free space over 40 m at 868 MHz: 31.218 + 32.041.
    propagation = Propagation(MODELS["free-space"], "", 868.0)
    assert propagation.plain_loss_db(0.0, mast_m, device_m) == pytest.approx(63.259, abs=0.001)


def test_a_calibrations_slope_turns_about_1_km():
    plain, tuned = (Propagation(MODELS["hata"], "urban", 868.0, offset_db=a, extra_slope_db=2 * a) for a in (0, 3))
    distances_m = np.array([100, 1000, 10_000])
    added_db = tuned.plain_loss_db(distances_m, 30, 2) - plain.plain_loss_db(distances_m, 30, 2)
    assert added_db == pytest.approx([3 - 6, 3, 3 + 6])
