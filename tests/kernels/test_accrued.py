from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from fasthedge.models.leverage import Leverage


@pytest.mark.parametrize("shape", [(5, 4), (1, 4), (5, 1), (1, 1)])
@pytest.mark.parametrize("spot", [10.0, 80.0, 95.0, 500.0])
def test_the_accrued_variance_is_the_integral_of_the_squared_vol(shape, spot):
    times, spots = np.array([0.1, 0.2, 0.5, 0.51, 1.0]), np.array([50.0, 80.0, 100.0, 150.0])
    times, spots = times[: shape[0]], spots[: shape[1]]
    vols = np.random.default_rng(0).uniform(0.1, 0.6, shape)
    column = [np.interp(spot, spots, row) for row in vols]
    edges = np.array([0.0, 0.05, 0.2, 0.2, 0.7, 1.5])
    expected = [
        quad(lambda t: np.interp(t, times, column) ** 2, *ends, points=times)[0]
        for ends in pairwise(edges)
    ]
    assert Leverage(times, spots, vols).accrued(edges, spot)[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(6, 9), (1, 9), (6, 1), (1, 1)])
def test_each_step_may_have_spots_of_its_own_in_any_order(shape):
    rng = np.random.default_rng(1)
    times, spots = np.sort(rng.uniform(0, 1, shape[0])), np.sort(rng.uniform(50, 150, shape[1]))
    vols, edges = rng.uniform(0.1, 0.6, shape), np.array([0.0, 0.3, 0.35, 0.9, 1.2])
    wanted = rng.uniform(30, 170, (4, 5))

    def integral(step, spot):
        column = [np.interp(spot, spots, row) for row in vols]
        ends = edges[step : step + 2]
        return quad(lambda t: np.interp(t, times, column) ** 2, *ends, points=times)[0]

    expected = [[integral(step, spot) for spot in row] for step, row in enumerate(wanted)]
    assert Leverage(times, spots, vols).accrued(edges, wanted) == pytest.approx(np.array(expected))
