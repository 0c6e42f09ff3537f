import numpy as np
from scipy.spatial.distance import pdist

from covmap.jobs.survey_stops import best_stops

EAST_M, NORTH_M = (each.ravel() for each in np.meshgrid(*[np.arange(-6000.0, 6000, 50)] * 2))
PLACES_M = np.column_stack([EAST_M, NORTH_M])
MARGINS_DB = 35 * np.log10(4000 / np.maximum(np.hypot(EAST_M, NORTH_M), 1))


def test_stops_spread_along_the_edge_of_coverage_where_there_is_demand():
    stops = best_stops(PLACES_M, MARGINS_DB, 1.0 * (EAST_M > 0), 11.0, False)
    assert 5 <= len(stops) <= 10
    assert np.abs(MARGINS_DB[stops[:5]]).max() < 1
    assert np.abs(MARGINS_DB[stops]).max() < 11 / 2
    assert pdist(PLACES_M[stops]).min() > 700
    assert (EAST_M[stops] > 0).all()
    assert np.ptp(NORTH_M[stops]) > 5000


def test_a_farm_that_is_well_covered_is_tested_at_its_weakest_and_few_sensors_are_all_named():
    stops = best_stops(
        PLACES_M, np.where(np.hypot(EAST_M, NORTH_M) < 600, MARGINS_DB, np.nan), 1 + 0 * EAST_M, 11.0, False
    )
    assert len(stops) >= 5
    assert (np.hypot(EAST_M, NORTH_M)[stops] > 450).all()
    three = best_stops(np.array([[0.0, 0], [900, 0], [0, 900]]), np.array([25.0, 1, -9]), np.ones(3), 11.0, False)
    assert three == [1, 2, 0]
