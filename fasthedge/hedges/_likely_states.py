"""Weighted states of the market on a later date, and the values of options in them."""

from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME
from fasthedge.errors import InputError
from fasthedge.instruments.base import Claim, Portfolio
from fasthedge.instruments.european import Bond, PathIndependent, paid_by
from fasthedge.market import Market
from fasthedge.models.base import Model, dynamics_of
from fasthedge.pricing.european import option_greeks
from fasthedge.pricing.quotes import price
from fasthedge.pricing.select import FITS, method_for
from fasthedge.pricing.valuation import Valuation, evaluate, states
from fasthedge.simulation.paths import simulate
from fasthedge_kernels.black import VANILLA
from fasthedge_kernels.constants import TINY

# This much weight is spread evenly over the range of the strikes, so that a hedge also works at
# spots that the model thinks very unlikely.
_STRESS = 0.01
_PILOT_PATHS, _PILOT_STEPS, _NEIGHBOURS = 2**14, 24, 256
_VARIANCE_SHARES = np.array([0.0, 0.15, 0.35, 0.55, 0.75, 0.9, 0.98, 1.0])


class Weighted(NamedTuple):
    """A valuation in a list of states, and the weight of each."""

    request: Valuation
    weights: Array


def fitting_request(
    model: Model, market: Market, time: float, spots: Array, variances: Array | None = None
) -> Valuation:
    """A valuation that is accurate enough to fit amounts with."""
    return states(model, market, time, spots, variances, method=method_for(model, FITS))


def stressed(spots: Array, chances: Array, low: float, high: float) -> Array:
    """The probabilities, plus a small weight spread evenly in log spot from `low` to `high`."""
    even = np.gradient(np.log(spots)) * ((spots >= low) & (spots <= high))
    return chances + _STRESS * even / max(even.sum(), TINY)


def chances_nearest(points: Array, spots: Array, chances: Array) -> Array:
    """For each point, the probability that the spot ends nearer to it than to any other point."""
    from scipy.interpolate import PchipInterpolator

    order, middles = np.argsort(points), 0.5 * (spots[1:] + spots[:-1])
    edges = 0.5 * (points[order][1:] + points[order][:-1])
    below = PchipInterpolator(middles, np.cumsum(chances)[:-1])(np.clip(edges, *middles[[0, -1]]))
    return np.maximum(np.diff(below, prepend=0.0, append=1.0), 0.0)[np.argsort(order)]


def place_strikes(
    wanted: int, forward: float, width: float, breaks: Array, near: float, exact: Array
) -> Array:
    """`wanted` strikes: half over the likely range, and half clustered around `breaks`.

    `width` and `near` are the log distances over which the two halves spread. The `exact` strikes
    are included, if there are fewer of them than are wanted.
    """
    k = width * np.linspace(-6.0, 6.0, 1201)
    centres = np.clip(np.log(breaks / forward), -4.0 * width, 4.0 * width)[:, None]
    broad = np.exp(-0.5 * (k / (1.5 * width)) ** 2)
    close = np.exp(-0.5 * ((k - centres) / max(1.5 * near, 0.05 * width)) ** 2).sum(axis=0)
    shares = np.cumsum(broad / broad.sum() + close / max(close.sum(), TINY))
    exact = exact if len(exact) < wanted else exact[:0]
    places = (np.arange(wanted - len(exact)) + 0.5) / (wanted - len(exact)) * shares[-1]
    return np.union1d(forward * np.exp(np.interp(places, shares, k)), exact)


def with_variances(
    model: Model, market: Market, time: float, spots: Array, weights: Array
) -> Weighted:
    """States that split each spot's weight among the variances likely at that spot.

    A hedge fitted to these states is therefore penalised for its vega. The shares come from a short
    simulation with a fixed seed, by counting among the paths that end nearest each spot. A model
    with no variance keeps one state for each spot.
    """
    if dynamics_of(model).variance is None:
        return Weighted(fitting_request(model, market, time, spots), weights)
    steps = _PILOT_STEPS * int(np.ceil(time))
    pilot = simulate(model, market, time, steps, _PILOT_PATHS, seed=0, record="terminal", threads=1)
    by_spot = np.argsort(pilot.spot[:, 0])
    ends, variances = pilot.spot[by_spot, 0], pilot.variance[by_spot, 0]
    edges = np.quantile(variances, _VARIANCE_SHARES[1:-1])
    bins = np.searchsorted(edges, variances)
    members = bins == np.unique(bins)[:, None]
    levels = members @ variances / members.sum(axis=1)
    counts = np.pad(np.cumsum(members, axis=1), ((0, 0), (1, 0)))
    first = np.clip(np.searchsorted(ends, spots) - _NEIGHBOURS // 2, 0, len(ends) - _NEIGHBOURS)
    shares = (counts[:, first + _NEIGHBOURS] - counts[:, first]) / _NEIGHBOURS
    level, spot = np.nonzero(shares)
    request = fitting_request(model, market, time, spots[spot], levels[level])
    return Weighted(request, shares[level, spot] * weights[spot])


def values_at(book: Portfolio, request: Valuation) -> Array:
    """A European book's value at the request's spots. A spot of zero stays at zero."""
    total, positive = np.zeros(len(request.spot)), request.spot > 0.0
    later = Portfolio(p for p in book if p.instrument.expiry > request.time + SAME_TIME)
    if later and positive.any():
        total[positive] = evaluate(later, _only(request, positive))[0]
    for held, quantity in book:
        assert isinstance(held, PathIndependent)
        known = ~positive if held.expiry > request.time + SAME_TIME else np.full(len(total), True)
        with np.errstate(divide="ignore"):
            total[known] += (
                quantity * request.discount(held.expiry) * paid_by(held, request.spot[known])
            )
    if not np.isfinite(total).all():
        spot = request.spot[np.argmin(np.isfinite(total))]
        raise InputError(f"target must have a finite value in every state, but not at {spot:g}")
    return total


def vanilla_values(strikes: Array, sides: Array, expiry: float, request: Valuation) -> Array:
    """Calls (side 1) and puts (side -1) in the request's states, shaped (states, strikes)."""
    values = request.discount(expiry) * np.maximum(
        sides * (request.forward(expiry)[:, None] - strikes), 0
    )
    positive = request.spot > 0.0
    if expiry > request.time + SAME_TIME and positive.any():
        moving = _only(request, (positive, None))
        values[positive] = option_greeks(VANILLA, strikes, sides, expiry, moving)[0]
    return values


def at_fair_price(hedge: Portfolio, target: Claim, model: Model, market: Market) -> Portfolio:
    """The hedge, plus the bond that makes it cost the target's price, so its mean error is zero."""
    if not hedge:
        return hedge
    expiry = max(held.expiry for held, _ in hedge)
    return hedge + price(target - hedge, model, market) / market.discount(expiry) * Bond(expiry)


def _only(request: Valuation, index: np.ndarray | tuple[np.ndarray, None]) -> Valuation:
    variance = request.variance[index] if np.ndim(request.variance) else request.variance
    return request._replace(spot=request.spot[index], variance=variance)
