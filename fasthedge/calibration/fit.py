"""`calibrate`: weighted least squares on option prices."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fasthedge._checks import count, instance
from fasthedge.calibration.parameters import free_parameters
from fasthedge.calibration.result import Calibration
from fasthedge.calibration.search import SEARCH_TOL, Search
from fasthedge.calibration.targets import Targets
from fasthedge.data.chain import Chain
from fasthedge.errors import InputError, warn
from fasthedge.models.base import Model


def calibrate(
    model_class: type[Model] | Model,
    chain: Chain,
    *,
    weights: Any = "auto",
    start: Model | Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    starts: int | None = None,
    max_iterations: int = 200,
) -> Calibration:
    """Fit a model to the mids of a chain, in the chain's market.

    Minimises Σ (weight × (model price - mid))² within the ranges that the model declares. A fit
    that does not converge warns, and says so in `.converged`.

    Args:
        model_class: such as `Heston`. A model in place of its class is also the start.
        weights: "vega" is 1 / vega, so errors count in vol points, and "spread" is 1 / (ask - bid).
            "auto" is 1 / √((half the spread)² + (one vol point of vega)²). These three fit the
            out-of-the-money quotes. "price" is plain least squares on every quote. An array gives
            a weight for each row of `chain.quotes`.
        start: a model, such as yesterday's, or a dict of some parameters.
        fixed: a dict of parameters to hold, such as `{"kappa": 2.0}`.
        starts: how many starting points to try. By default more are tried only while the fit is
            poor, unconverged or at the end of a range.
        max_iterations: from each start.

    >>> from fasthedge import Heston, data
    >>> round(calibrate(Heston, data.sp500_2013(), weights="price").rmse, 6)
    0.000408
    """
    parameters = free_parameters(model_class, start, fixed)
    targets = Targets(instance("chain", chain, Chain, "a Chain, as read_chain gives"), weights)
    if len(targets.rows) < max(len(parameters.free), 1):
        raise InputError(
            f"chain must have at least as many quotes to fit as the {len(parameters.free)} free "
            f"parameters, got {len(targets.rows)}; hold some with fixed="
        )
    search = Search(parameters, targets, count("max_iterations", max_iterations))
    fit = search.best(None if starts is None else count("starts", starts))
    model = search.model(fit.x)
    values, errors = targets.prices(model, SEARCH_TOL)
    rmse = math.sqrt(np.mean(((values - targets.values) * targets.unit) ** 2))
    if not math.isfinite(rmse):
        raise InputError(f"model_class must give finite prices, but {model!r} does not")
    priced = bool(errors.max() <= 1e3)
    if not (fit.converged and priced):
        cause = f"within {max_iterations} iterations" if priced else "where prices are accurate"
        warn(
            f"the calibration did not converge {cause}; it stopped at {model!r}. Fix a parameter "
            f"that the quotes do not determine, or pass another start"
        )
    return Calibration(
        model=model,
        market=chain.market,
        rmse=rmse,
        converged=fit.converged and priced,
        at_bounds=search.extremes(fit.x),
        evaluations=search.evaluations,
        _chain=copy.copy(chain),
        _targets=targets,
    )
