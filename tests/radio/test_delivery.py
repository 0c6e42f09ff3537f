import numpy as np
import pytest
from helpers import plan

from covmap.radio.delivery import delivery_probability


@pytest.mark.plan_keys("model.delivery_ceiling", "model.delivery_shift_db", "model.fading_db")
def test_the_delivery_curve():
    """Φ(1) = 0.8413 and Φ(−1) = 0.1587."""
    margins_db = np.array([1.0, 90.0, np.nan])
    uncalibrated = delivery_probability(margins_db, 10, plan().model)
    np.testing.assert_allclose(uncalibrated, [0.95 * 0.8413, 0.95, np.nan], atol=1e-4)
    fitted = plan(model__sigma_db=4, model__fading_db=3, model__delivery_shift_db=6, model__delivery_ceiling=0.8).model
    assert delivery_probability(1.0, 10, fitted) == pytest.approx(0.8 * 0.8413, abs=1e-4)
    assert delivery_probability(-7.0, 10, fitted, sigma_db=0.0) == pytest.approx(0.8 * 0.1587, abs=1e-4)
