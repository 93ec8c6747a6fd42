"""Least squares on a model's parameters, and the diagnosis of a doubtful fit."""

import math
from functools import partial

import numpy as np

from fasthedge.calibration.forwards import FreeForwards, distortion, model_free_shifts
from fasthedge.calibration.misfit import SEARCH_TOL, norm
from fasthedge.calibration.parameters import Parameters, free_parameters
from fasthedge.calibration.request import Request
from fasthedge.calibration.restraint import Restraint
from fasthedge.calibration.result import Calibration
from fasthedge.calibration.search import POOR, Search
from fasthedge.calibration.sensitivity import error_after_refitting, undetermined
from fasthedge.calibration.targets import Targets
from fasthedge.errors import InputError, warn

# The forward is blamed for a bad fit if freeing the forwards leaves less than `_CONVINCING` of the
# error. `_SUGGESTIVE` is enough if that brings prices inside the spreads, or if a parameter was
# running away. The refit is tried if a first-order estimate leaves less than `_PROMISING`.
_CONVINCING, _SUGGESTIVE, _PROMISING = 0.12, 0.6, 0.8
_SPARE_QUOTES = 4  # needed beyond the parameters and forwards, or any forward would fit


def fit_parameters(request: Request, *, judged: bool = True) -> Calibration:
    """`calibrate` for a model with a characteristic function.

    With `judged=False` a poor fit does not warn, which suits one that only starts another model.
    """
    parameters = free_parameters(request.model_class, request.start, request.fixed)
    targets = Targets(request.chain, request.weights)
    if len(targets.rows) < max(len(parameters.free), 1):
        raise InputError(
            f"chain must have at least as many quotes to fit as the {len(parameters.free)} free "
            f"parameters, got {len(targets.rows)}; hold some with fixed="
        )
    found = _Minimum(parameters, targets, request)
    model, fit = found.model, found.fit
    if not math.isfinite(found.error):
        raise InputError(f"model_class must give finite prices, but {model!r} does not")
    if not (fit.converged and found.priced):
        limit = f"within {request.max_iterations} iterations"
        warn(
            f"the calibration did not converge "
            f"{limit if found.priced else 'where prices are accurate'}; it stopped at {model!r}. "
            f"Fix a parameter that the quotes do not determine, or pass another start"
        )
    elif judged and (complaint := found.complaint()):
        warn(complaint)
    held = found.restraint.pressing(fit.x) if request.restrain else ()
    return Calibration(
        model=model,
        market=request.chain.market,
        rmse=targets.rmse(found.values),
        converged=fit.converged and found.priced,
        at_bounds=tuple(dict.fromkeys(parameters.extremes(fit.x.tolist()) + held)),
        evaluations=found.evaluations,
        _chain=request.chain,
        _targets=targets,
        _values=partial(targets.reported_prices, model),
        _undetermined=partial(undetermined, parameters, targets, fit.x),
    )


class _Minimum:
    """Runs a search and holds its result. `error` is the norm of the quotes' weighted residuals."""

    def __init__(self, parameters: Parameters, targets: Targets, request: Request) -> None:
        self._parameters, self._targets, self._request = parameters, targets, request
        self.restraint = Restraint(parameters, targets)
        applied = self.restraint if request.restrain else None
        search = Search(parameters, targets, applied, request.max_iterations)
        self.fit = search.best(request.starts)
        self.model, self.evaluations = parameters.model(self.fit.x.tolist()), search.evaluations
        self.values, errors = targets.prices(self.model, SEARCH_TOL)
        self.priced = bool(errors.max() <= 1e3)
        self.error = norm(targets.residuals(self.values))

    def complaint(self) -> str:
        """Why the fit should not be trusted, with the likeliest cause first, or ""."""
        request, x = self._request, self.fit.x
        # A model with one parameter cannot fit a smile, and the caller does not expect it to.
        poor = self.error > POOR and len(x) > 1
        wild = self.restraint.wild(x) if self.error > self._targets.least_error else ()
        shifts = model_free_shifts(request.chain, self._targets)
        distorted = distortion(request.chain, shifts)
        if not shifts and len(x) > 1 and (request.restrain or poor or wild):
            distorted = self._better_forward(poor=poor)
        if distorted:
            return distorted
        if poor:
            return (
                f"the fit is poor: {type(self.model).__name__} misses the quotes by "
                f"{self.error:.0%} of their premiums. Select fewer expiries and strikes, look for "
                f"stale quotes, or fit another model, such as LocalVol"
            )
        if wild and not request.restrain:
            return (
                f"{', '.join(wild)} of {self.model!r} ran far beyond the usual range, which "
                f"misprices what is not quoted. Pass restrain=True, or hold it with fixed="
            )
        return ""

    def _better_forward(self, *, poor: bool) -> str:
        """The `distortion` warning if other forwards explain most of the error, or else ""."""
        parameters, request, x = self._parameters, self._request, self.fit.x
        freed = FreeForwards(self._targets)
        spare = len(freed.rows) - len(x) - len(freed.expiries)
        if spare < _SPARE_QUOTES or self.error < freed.least_error:
            return ""
        running = bool(self.restraint.running_away(x))
        suspected = poor or running
        if not suspected and error_after_refitting(parameters, freed, x) > _PROMISING * self.error:
            return ""
        once = request._replace(restrain=True, starts=1)
        left = _Minimum(parameters, freed, once).error
        mended = left < freed.spread_error < self.error
        if not left < (_SUGGESTIVE if running or mended else _CONVINCING) * self.error:
            return ""
        distorted = distortion(request.chain, dict(zip(freed.expiries, freed.shifts, strict=True)))
        if not distorted or len(freed.expiries) == 1:
            return distorted
        # Shifted forwards can also make up for a term structure that the model lacks. That cannot
        # happen within one expiry, so test the most suspect expiry alone.
        suspect = freed.expiries[np.argmax(np.abs(freed.shifts) / np.sqrt(freed.expiries))]
        weights = freed.chain_weights(request.chain)
        weights[freed.rows[freed.expiry != suspect]] = 0.0
        alone = _Minimum(parameters, Targets(request.chain, weights), once)
        return alone._better_forward(poor=True)
