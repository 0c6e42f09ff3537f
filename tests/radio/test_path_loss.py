"""The public `path_loss`."""

import math

import numpy as np
import pytest

from covmap import CovmapNote, InputError
from covmap.radio.models.catalogue import MODELS
from covmap.radio.propagation import path_loss


def test_it_broadcasts_over_distance_and_frequency():
    found_db = path_loss("free-space", [[1], [10]], [100, 1000, math.nan], 10, 10)
    np.testing.assert_allclose(found_db, [[72.45, 92.45, math.nan], [92.45, 112.45, math.nan]], atol=0.01)


def test_numbers_give_hatas_value_by_hand_as_a_float():
    found_db = path_loss("hata", 10, 900, 30, 1.5, "urban")
    assert type(found_db) is float
    assert found_db == pytest.approx(69.55 + 77.28 - 20.41 - 0.02 + 35.22, abs=0.02)
    assert found_db - path_loss("hata", 10, 900, 30, 1.5) == pytest.approx(9.94, abs=0.01)  # suburban


@pytest.mark.parametrize("model", MODELS)
def test_every_model_takes_arrays(model):
    each_db = [path_loss(model, 2, 868, height_m, 0.1) for height_m in (12, 40)]
    np.testing.assert_allclose(path_loss(model, 2, 868, [12, 40], 0.1), each_db)


def test_extrapolation_gets_a_note():
    with pytest.warns(CovmapNote, match="mast height 10 m"):
        path_loss("hata", 5, 868, [10, 40], 1.5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("hatta", 1, 868, 30, 1), "Did you mean 'hata'"),
        (("hata", 1, 868, 30, 1, "jungle"), "no environment 'jungle'"),
        (("hata", [1, -2], 868, 30, 1), "distance_km must be finite and above 0, not -2"),
        (("hata", 1, 868e6, 30, 1), "Is it in MHz"),
        (("hata", 1, "high", 30, 1), "frequency_mhz must be a number"),
        (("hata", [1, 2], 868, [30, 40, 50], 1), "do not broadcast"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        path_loss(*arguments)
