"""Hedges with options of the target's own expiry (Carr and Madan)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import Array
from fasthedge.errors import InputError
from fasthedge.hedges._likely_states import Weighted, fitting_request
from fasthedge.hedges._shared import as_strikes, breaks_in, distribution, strip
from fasthedge.hedges._useless import check_european
from fasthedge.instruments.base import Claim, Portfolio, as_target, by_expiry, of_kind
from fasthedge.instruments.european import (
    Bond,
    PathIndependent,
    Vanilla,
    as_linear_piece,
    paid_by,
)
from fasthedge.instruments.swaps import Swap
from fasthedge.instruments.terms import Payoff
from fasthedge.market import Market, single_spot
from fasthedge.models.base import Model, as_model, dynamics_of
from fasthedge.pricing.quotes import price
from fasthedge.pricing.swaps.replication import ideal_hedge, replicated_strike
from fasthedge_kernels.elementary import EPSILON

DEFAULT_STRIKES = 100
# a swap's carry term is small, so each of its dates gets this many times fewer strikes
_CARRY_SHARE = 8
_STILL = 1e-6  # a deviation below which there is no risk to compare
_SPREAD = 0.01  # a jump's call spread reaches this many standard deviations to either side


def span(
    target: Claim, model: Model, market: Market, *, strikes: ArrayLike | None = None
) -> Portfolio:
    """A bond, a forward and out-of-the-money options that pay what the target pays.

    Carr and Madan, "Towards a Theory of Volatility Trading". For any κ::

        f(S) = f(κ) + f'(κ) (S - κ) + ∫₀^κ f''(K) (K - S)⁺ dK + ∫_κ^∞ f''(K) (S - K)⁺ dK

    The hedge matches the payoff at every strike and is linear in between, so on given strikes it
    does not depend on the model. A target with several expiries gets a strip for each.

    For a swap it is the static part of the replication, which `Replication` completes by trading.
    Where rate and dividend differ, a corridor or a gamma swap also needs options of twelve shorter
    expiries. When it chooses the strikes itself, the bond also makes up the strip's mean error, so
    that the hedge costs what `fair_strike(..., replicated=True)` says.

    Args:
        target: European instruments or swaps.
        model: tells where the spot is likely to end, and so where strikes are needed.
        market: today's spot and rates.
        strikes: a list of at least two, or how many to place on the payoff's curved parts (by
            default 100). With a count, it adds a strike at each kink and a tight spread at each
            jump.

    Returns:
        Puts and calls of the target's own expiry, with a bond and a forward.

    Raises:
        InputError: for a barrier, a touch or a note.

    Warns:
        AccuracyWarning: if on the given strikes the hedge is worse than none.

    Example:
        >>> import fasthedge as fh
        >>> inputs = fh.Power(2.0, 1.0), fh.BlackScholes(0.2), fh.Market(100.0)
        >>> hedge = fh.hedges.span(*inputs, strikes=[80.0, 90.0, 100.0, 110.0, 120.0])
        >>> hedge.payoff([90.0, 95.0, 100.0]).round()
        array([ 8100.,  9050., 10000.])
    """
    book, model = as_target(target), as_model("model", model)
    single_spot(market)
    chosen, hedge = as_strikes(strikes, DEFAULT_STRIKES, least=2), Portfolio()
    plain = of_kind(book, PathIndependent)
    for held, amount in book - plain:
        if not isinstance(held, Swap):
            raise InputError(
                f"target must be a European payoff or a swap for hedges.span, got {held!r}"
            )
        hedge += amount * _span_swap(held, model, market, chosen)
    for expiry, due in by_expiry(plain).items():
        spanned = _span_payoffs(due, expiry, model, market, chosen)
        if strikes is not None and dynamics_of(model).deviation(0.0, expiry, market.spot) > _STILL:
            spots, probabilities = distribution(model, market, expiry)
            likely = Weighted(fitting_request(model, market, expiry, spots), probabilities)
            check_european(due, spanned, likely, "Add strikes where the payoff bends")
        hedge += spanned
    return hedge


def _span_swap(swap: Swap, model: Model, market: Market, strikes: Array | int) -> Portfolio:
    ideal, hedge = ideal_hedge(swap, market), Portfolio()
    if not isinstance(strikes, int):
        _require_cover(swap, strikes)
    for held, quantity in ideal:
        if isinstance(held, Bond) or (isinstance(held, Vanilla) and isinstance(strikes, int)):
            hedge += quantity * held
            continue
        assert isinstance(held, PathIndependent)
        expiry, chosen = held.expiry, strikes
        if isinstance(chosen, int):
            wanted = chosen if expiry == swap.expiry else max(chosen // _CARRY_SHARE, 2)
            chosen = _swap_strikes(swap, held, model, market, wanted)
        hedge += quantity * interpolate(
            partial(paid_by, held), chosen, expiry, market.forward(expiry)
        )
    if isinstance(strikes, int) and swap.expiry:
        fair = swap.notional * (replicated_strike(swap, model, market) - swap.strike)
        cost = price(hedge, model, market) / market.discount(swap.expiry)
        hedge += (fair - cost) * Bond(swap.expiry)
    return hedge


def _require_cover(swap: Swap, strikes: Array) -> None:
    lower, upper = swap._corridor
    if np.count_nonzero(swap._inside(strikes)) < 2:
        raise InputError(
            f"strikes must include at least two in the corridor from {lower:g} to {upper:g}, got "
            f"{len(strikes)} from {strikes[0]:g} to {strikes[-1]:g} that do not"
        )


def _swap_strikes(
    swap: Swap, held: PathIndependent, model: Model, market: Market, wanted: int
) -> Array:
    """Strikes over a payoff's curved part, with the corridor's bounds and any straddle's strike."""
    kinks = np.array(getattr(held, "breaks", ()))
    bounds = [bound for bound in swap._corridor if 0.0 < bound < np.inf]
    pay = partial(paid_by, held)
    if kinks.size:
        pay = partial(breaks_in(held, market.spot).remove, pay)
    curved = curved_strikes(pay, held.expiry, model, market, wanted)
    return np.unique(np.concatenate([curved[swap._inside(curved)], kinks, bounds]))


def _span_payoffs(
    due: Portfolio, expiry: float, model: Model, market: Market, strikes: Array | int
) -> Portfolio:
    legs = [(held, amount, breaks_in(held, market.spot)) for held, amount in Payoff.of(due).legs]
    places, steps, _ = np.hstack([breaks for _, _, breaks in legs])
    kinks, jumps = places[steps == 0.0], places[steps != 0.0]
    curved = [leg for leg in legs if as_linear_piece(leg[0]) is None]

    def pay(spots: Array) -> Array:
        # At a jump, take the mean of the two sides, which centres the call spread on it.
        gap = 1e-10 * spots * np.isclose(spots[:, None], jumps, rtol=1e-11, atol=0.0).any(axis=1)
        return 0.5 * (due.payoff(spots - gap) + due.payoff(spots + gap))

    def smooth_part(spots: Array) -> Array:
        """The payoff without its kinks and jumps, up to a straight line."""
        parts = (n * breaks.remove(partial(paid_by, held), spots) for held, n, breaks in curved)
        return sum(parts, np.zeros(len(spots)))

    if isinstance(strikes, int):
        half = _SPREAD * min(max(dynamics_of(model).deviation(0.0, expiry, market.spot), 1e-3), 1.0)
        own = [kinks, np.outer(jumps, [1.0 - half, 1.0 + half]).ravel()]
        if curved:
            own.append(curved_strikes(smooth_part, expiry, model, market, strikes))
        strikes = np.unique(np.concatenate(own))
    return interpolate(pay, strikes, expiry, market.forward(expiry))


def curved_strikes(
    pay: Callable[[Array], Array], expiry: float, model: Model, market: Market, wanted: int
) -> Array:
    """Strikes for a smooth payoff, spaced to minimise the mean error; none if it is linear."""
    spots, chances = distribution(model, market, expiry)
    values = pay(spots)
    slopes = np.diff(values) / np.diff(spots)
    bends = np.abs(np.diff(slopes))
    bends[bends < 1e-8 * (np.abs(values[1:-1]) / spots[1:-1] + np.abs(slopes).max())] = 0.0
    # A gap h between strikes gives a mean error of f'' h² / 12. With p the spot's density, the best
    # density of strikes is therefore (f'' p) ** (1/3).
    shares = np.append(0.0, np.cumsum(np.cbrt(bends * chances[1:-1] * np.gradient(spots)[1:-1])))
    if shares[-1] == 0.0:
        return np.empty(0)
    places = (np.arange(wanted) + 0.5) / wanted * shares[-1]
    return np.interp(places, shares, 0.5 * (spots[1:] + spots[:-1]))


def interpolate(
    pay: Callable[[Array], Array], strikes: Array, expiry: float, forward: float
) -> Portfolio:
    """The strip that equals `pay` at the increasing strikes, and one gap beyond either end.

    Those two outer points set the end strikes' amounts, as in Demeterfi, Derman, Kamal and Zou.
    """
    strikes = strikes if len(strikes) else np.array([forward])
    gaps = np.diff(strikes) if len(strikes) > 1 else 0.1 * strikes
    spots = np.concatenate(
        [[max(strikes[0] - gaps[0], 0.5 * strikes[0])], strikes, [strikes[-1] + gaps[-1]]]
    )
    values = pay(spots)
    slopes = np.diff(values) / np.diff(spots)
    # Where the payoff is linear, any change in slope is rounding error, and must not become a
    # position.
    sizes = np.abs(values[1:]) + np.abs(values[:-1]) + np.abs(slopes) * spots[1:]
    noise = 8.0 * EPSILON * sizes / np.diff(spots)
    amounts = np.where(np.abs(np.diff(slopes)) > noise[1:] + noise[:-1], np.diff(slopes), 0.0)
    piece = int(np.searchsorted(strikes, forward))
    level = values[piece] + slopes[piece] * (forward - spots[piece])
    return strip(expiry, forward, level, slopes[piece], strikes, amounts)
