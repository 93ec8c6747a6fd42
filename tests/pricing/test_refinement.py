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
    # A cubic error falls eightfold, so the last change is seven times what is left.
    errors, estimates = errors_and_estimates(lambda n: 1.0 / n**2 + 1.0 / n**3)
    assert estimates / errors == pytest.approx([7.0, 7.0, 3.5, 3.5, 3.5])


def test_a_chance_agreement_is_not_believed():
    # The extrapolations from (2, 4) and (4, 8) are both 1.1, and the later ones exactly 1.
    off = {1: 1.0, 2: 1.0, 4: 0.325, 8: 0.15625}
    errors, estimates = errors_and_estimates(lambda n: off.get(n, 10.0 / n**2))
    assert errors[:3] == pytest.approx([0.1, 0.1, 0.0])
    assert np.all(estimates[:2] >= errors[:2])
