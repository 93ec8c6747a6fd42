"""Levenberg-Marquardt from one start, and from more when the first result is in doubt."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.calibration.misfit import DIFFERENCE_STEP, UNPRICEABLE, Misfit, norm
from fasthedge.calibration.parameters import Parameters
from fasthedge.calibration.restraint import Restraint
from fasthedge.calibration.targets import Targets
from fasthedge.errors import InputError

# MINPACK's difference steps and trust region are relative to x, so x is kept away from zero.
_OFFSET = 100.0
_STOP_GAIN, _STOP_STEP = 3e-5, 1e-7
_OUT_OF_EVALUATIONS = 5
_TRIALS = 2  # evaluations for each iteration with an analytic Jacobian, as steps are often rejected
_EXTRA_STARTS = 4
# Costs are relative to the premiums. A fit is poor above the first, and exact below the second.
POOR, _EXACT = 0.25, 1e-4
# A restrained fit is retried without restraint if a usual range binds, or if its cost is within
# `_NEARLY_EXACT` times `Targets.least_error`. The free fit is kept if its cost is below
# `_REPRODUCED` times that error, as it is for prices that came from the model itself.
_NEARLY_EXACT, _REPRODUCED = 3.0, 0.01
# It is also kept if it is within the spreads, and below this share of the restrained fit's cost.
_DECISIVE = 0.1
_RELEASED_ITERATIONS = 50


class Fit(NamedTuple):
    """Where one descent ended. `cost` is the norm of the weighted residuals."""

    cost: float
    x: Array
    converged: bool


class Search:
    """The least-squares problem of one model class and one set of quotes."""

    def __init__(
        self,
        parameters: Parameters,
        targets: Targets,
        restraint: Restraint | None,
        max_iterations: int,
    ) -> None:
        self._parameters, self._targets, self._restraint = parameters, targets, restraint
        self._misfit, self._iterations = Misfit(parameters, targets, restraint), max_iterations

    @property
    def evaluations(self) -> int:
        """How many times the quotes were priced."""
        return self._misfit.evaluations

    def best(self, starts: int | None) -> Fit:
        """The best of `starts` descents, or of as many as seem needed."""
        own = np.array(self._parameters.start)
        fits: list[Fit] = []
        for x in self._valid_starts(own):
            self._misfit.anchor = x
            opening = norm(self._misfit.residuals(x + _OFFSET - _OFFSET))  # rounded as MINPACK will
            fits.append(self._descend(x))
            # Of two equally good fits keep the earlier, so parameters stay near yesterday's.
            least = min(fit.cost for fit in fits)
            best = next(fit for fit in fits if fit.cost <= 1.001 * least + 1e-9)
            if starts is not None:
                if len(fits) == starts:
                    break
                continue
            unproven = len(fits) == 1 and own.any() and opening > 2.0 * best.cost > _EXACT
            confirmed = sum(fit.cost <= 1.001 * least for fit in fits) > 1 and best.converged
            if confirmed or len(fits) > _EXTRA_STARTS or not (unproven or self._in_doubt(best)):
                break
        return self._released(best, self._restraint) if self._restraint else best

    def _released(self, fit: Fit, restraint: Restraint) -> Fit:
        """The unrestrained fit if it reproduces the quotes, and they outnumber the parameters."""
        least, count = self._targets.least_error, len(fit.x)
        hopeful = restraint.pressing(fit.x) or fit.cost < _NEARLY_EXACT * least
        if not (hopeful and len(self._targets.rows) > count + 1):
            return fit
        plain = Search(self._parameters, self._targets, None, _RELEASED_ITERATIONS)
        free = plain._descend(fit.x)
        enough = max(_REPRODUCED * least, min(self._targets.spread_error, _DECISIVE * fit.cost))
        # A binding tail limit can push the parameters so far along it that a descent from there
        # does not recover, so start afresh.
        if free.cost >= enough and restraint.holds_a_tail(fit.x):
            free = plain.best(1)
        self._misfit.evaluations += plain.evaluations
        return free if free.cost < enough else fit

    def _in_doubt(self, fit: Fit) -> bool:
        stranded = fit.cost > _EXACT and bool(self._parameters.extremes(fit.x.tolist()))
        return stranded or not fit.converged or fit.cost > POOR

    def _valid_starts(self, own: Array) -> Iterator[Array]:
        """The caller's start, the typical values, and then seeded random points around those."""

        def candidates() -> Iterator[Array]:
            yield from [own, 0.0 * own] if own.any() else [own]
            generator = np.random.default_rng(0)
            for n in range(1000 if len(own) else 0):
                yield (1.0 + n / 100) * generator.standard_normal(len(own))

        refusals, found = [], False
        for x in candidates():
            try:
                self._parameters.model(x.tolist())
            except InputError as error:
                refusals.append(error)
            else:
                found = True
                yield x
        if not found:
            raise InputError(f"fixed must leave a valid model, but {refusals[0]}")

    def _descend(self, x: Array) -> Fit:
        from scipy.optimize import leastsq

        misfit = self._misfit
        misfit.anchor = x
        if not len(x):
            return Fit(norm(misfit.residuals(x)), x, True)
        size, analytic = _OFFSET * len(x) ** 0.5, misfit.has_gradient
        found, _, info, _, status = leastsq(
            lambda shifted: misfit.residuals(shifted - _OFFSET),
            x + _OFFSET,
            Dfun=(lambda shifted: misfit.jacobian(shifted - _OFFSET)) if analytic else None,
            col_deriv=True,
            full_output=True,
            ftol=_STOP_GAIN,
            xtol=_STOP_STEP / size,
            maxfev=self._iterations * (_TRIALS if analytic else len(x) + 1),
            epsfcn=(DIFFERENCE_STEP / _OFFSET) ** 2,
            factor=1.0 / size,
            diag=np.ones(len(x)),
        )
        cost = norm(info["fvec"])
        converged = (status != _OUT_OF_EVALUATIONS or cost < _EXACT) and cost < UNPRICEABLE
        return Fit(cost, misfit.nearest_valid(found - _OFFSET), converged)
