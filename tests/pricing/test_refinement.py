"""The estimate of a grid's error, on made-up solvers whose limit is 1."""

import numpy as np
import pytest

from fasthedge.pricing.methods import Mesh
from fasthedge.pricing.select import Refinement
from fasthedge.pricing.solving import _finer_meshes


def errors_and_estimates(error_at):
    found = _finer_meshes(
        lambda mesh: np.array([1.0 + error_at(mesh.refine)]), Refinement(Mesh(), 6, 0.0)
    )
    return np.array([[abs(best.item() - 1.0), estimate.item()] for best, estimate in found]).T


@pytest.mark.parametrize("order", [1.05, 1.5, 1.6, 2.5, 3.0, 4.0])
@pytest.mark.parametrize("size", [-3.0, 0.1, 3.0])
def test_the_estimate_covers_an_error_of_any_order_above_the_first(order, size):
    errors, estimates = errors_and_estimates(lambda n: 1.0 / n**2 + size / n**order)
    assert np.all(errors <= estimates)


def test_steady_convergence_halves_the_estimate_from_the_third_on():
    errors, estimates = errors_and_estimates(lambda n: 1.0 / n**2 + 1.0 / n**1.8)
    change = 2.0**1.8 - 1.0  # over what is left, for an error of that order
    assert estimates / errors == pytest.approx(change * np.array([1.0, 1.0, 0.5, 0.5, 0.5]))


@pytest.mark.parametrize("wanted", [[1.0, 0.1, 0.1, 0.0], [1.0, 0.2, 0.0125, 0.0125, 0.0]])
def test_a_chance_agreement_is_not_believed(wanted):
    off = {1: 0.0}  # each grid's error, such that the extrapolations err as wanted
    for n, error in enumerate([*wanted, 0.0, 0.0]):
        off[2 ** (n + 1)] = (3.0 * error + off[2**n]) / 4.0
    errors, estimates = errors_and_estimates(off.get)
    assert errors[: len(wanted) - 1] == pytest.approx(wanted[1:])
    assert np.all(errors <= estimates + 1e-15)
