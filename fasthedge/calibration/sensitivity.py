"""How well the quotes determine each parameter near a fit, to first order."""

import math

import numpy as np

from fasthedge._checks import Array
from fasthedge.calibration.misfit import SEARCH_TOL, Misfit, norm
from fasthedge.calibration.parameters import Parameters
from fasthedge.calibration.targets import Targets

_BUMP = 1e-4
# A parameter is undetermined if halving or doubling it, with the others fitted again, moves the
# prices by less than this share of the fit's own error, or of the half spreads.
_DOUBLING, _NOTICED = math.log(2.0), 0.25


def undetermined(parameters: Parameters, targets: Targets, x: Array) -> tuple[str, ...]:
    """The parameters that could be far from their fitted values and match the quotes as well."""
    residuals, jacobian = _linearised(parameters, targets, x)
    noticed = _NOTICED * max(norm(residuals), targets.spread_error, targets.least_error)
    return tuple(
        free.name
        for n, free in enumerate(parameters.free)
        if _DOUBLING * _unexplained(jacobian[:, n], np.delete(jacobian, n, axis=1)) < noticed
    )


def error_after_refitting(parameters: Parameters, targets: Targets, x: Array) -> float:
    """The norm of the weighted residuals after the best Gauss-Newton step from `x`."""
    return _unexplained(*_linearised(parameters, targets, x))


def _linearised(parameters: Parameters, targets: Targets, x: Array) -> tuple[Array, Array]:
    """The weighted residuals, and a column of their derivatives for each coordinate."""

    def residuals_at(x: Array) -> Array:
        return targets.residuals(targets.prices(parameters.model(x.tolist()), SEARCH_TOL)[0])

    residuals, gradient = residuals_at(x), Misfit(parameters, targets, None).gradient(x)
    if gradient is not None:
        return residuals, gradient[:, : len(residuals)].T
    jacobian = np.zeros((len(residuals), len(x)))
    for n, direction in enumerate(np.eye(len(x))):
        for bump in (_BUMP, -_BUMP):  # a joint rule may forbid one of them
            if parameters.allows((moved := x + bump * direction).tolist()):
                jacobian[:, n] = np.nan_to_num(residuals_at(moved) - residuals) / bump
                break
    return residuals, jacobian


def _unexplained(vector: Array, columns: Array) -> float:
    """The norm of the residual from regressing the vector on the columns."""
    return norm(vector - columns @ np.linalg.lstsq(columns, vector)[0])
