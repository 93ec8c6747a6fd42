"""`optimal`: its arguments, and the steps from them to a portfolio."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fasthedge._checks import NON_NEGATIVE, POSITIVE, Range, choice, count, instance, number
from fasthedge._types import Objective, Scheme
from fasthedge.data.chain import Chain
from fasthedge.errors import InputError
from fasthedge.hedges.optimal import replicas
from fasthedge.hedges.optimal.candidates import (
    Candidates,
    as_candidates,
    usual_candidates,
    usual_forwards,
)
from fasthedge.hedges.optimal.fitting import OBJECTIVES, ROUNDING, Fitting
from fasthedge.hedges.optimal.leaving import spreads_on_leaving
from fasthedge.hedges.optimal.limits import as_limits
from fasthedge.hedges.optimal.problem import Amounts
from fasthedge.hedges.optimal.scenarios import Pool
from fasthedge.hedges.optimal.search import Sample, Shortlist, shortlist
from fasthedge.hedges.optimal.shortcomings import warn_if_risk_is_added
from fasthedge.instruments.base import Claim, Portfolio, as_target
from fasthedge.instruments.european import Bond
from fasthedge.market import Market, single_spot
from fasthedge.models.base import Model, as_model
from fasthedge.pricing.quotes import price
from fasthedge.simulation.replication import Replication
from fasthedge.simulation.setting import Setting, default_horizon
from fasthedge.simulation.spreads import Spreads
from fasthedge.simulation.strategies import Strategy
from fasthedge.simulation.threads import thread_count
from fasthedge.simulation.world import as_seed

# The shares of the paths in which candidates are screened, and in which the best are fitted.
_SCREENED, _FITTED = 0.05, 0.3
# How many options are fitted: each one needs tables of its own if it is hedged dynamically.
_STATIC_ROOM, _DYNAMIC_ROOM = 128, 24
_FORWARD_DUST = 1e5  # times a bond's: a solver leaves more noise than a sum does
_FRESH_PATHS = 20_000  # on which the hedge is compared with none


def optimal(
    target: Claim,
    model: Model,
    market: Market,
    *,
    instruments: Chain | Claim[ArrayLike] | Iterable[Claim[ArrayLike]] | None = None,
    world: Model | Sequence[Model] | Mapping[str, Model] | None = None,
    drift: float | None = None,
    horizon: float | None = None,
    objective: Objective = "variance",
    level: float = 0.01,
    max_legs: int | None = None,
    max_gross: float | None = None,
    leg_bounds: Sequence[float | None] | Mapping[Any, Sequence[float | None]] | None = None,
    lot: float | None = None,
    spread_cost: float = 1.0,
    stress: float = 1.0,
    dynamic: Strategy | None = None,
    seed: int = 0,
    paths: int = 250_000,
    steps: int | None = None,
    scheme: Scheme | None = None,
    threads: int | None = None,
    bridge: bool = True,
    revalue: bool = False,
) -> Portfolio:
    """The amounts of some instruments, fixed today, that best hedge a sold `target`.

    They are fitted on simulated close-out scenarios, which no backtest sees again. A bond and a
    forward are always allowed, and the limits count options only. The bond makes the hedge cost
    the target's price under `model`, except that a super-replication costs what it must.

    A target that the instruments replicate within the limits gets that replica, unless another
    hedge saves a third of its spreads.

    Args:
        target: any instrument or portfolio.
        model: values the target and the instruments, today and at close-out.
        market: today's spot and rates.
        instruments: a `Chain`, whose spreads on entering and on leaving are then a cost, or a list
            of any instruments. By default, calls and puts at round strikes that expire at the
            horizon, and for a barrier on eleven dates before it too.
        world: moves the paths; by default, `model`. Several worlds count as equally likely.
        drift: the worlds' expected return a year; by default, the interest rate.
        horizon: in years. By default the target's expiry, or for a European target the last expiry
            of the options if that comes first.
        objective: `"variance"` minimises the mean squared error about its mean, plus the square of
            the spreads paid. `"cvar"` minimises the expected shortfall plus the spreads.
            `"super-replication"` is the cheapest hedge that loses in none of the scenarios.
        level: the share of the scenarios in the shortfall.
        max_legs: the most options held.
        max_gross: the largest sum of the options' absolute quantities.
        leg_bounds: `(low, high)` for the quantity of every option, or a dict of such pairs by
            instrument. Each pair must allow zero; None leaves an end open.
        lot: each option's quantity is a whole multiple of this, in units of the underlying.
        spread_cost: the share of the way from the mid to the bid or ask that a trade pays.
        stress: multiplies the spreads expected on leaving, as in `backtest`. 0 leaves them out.
        dynamic: a strategy such as `MinimumVarianceHedge()` that will hedge what the options leave.
            Pass the result to it as `holding`. The fit ignores its `cost` and `limit`.
        seed, paths, scheme, threads: of the simulation in each world.
        steps, bridge: as for `backtest`, whose defaults they share.
        revalue: whether each world also sets the prices at close-out, in place of `model`. They
            must then agree on the prices of the options today.

    Returns:
        The options chosen, with any forwards and a bond.

    Raises:
        InputError: for instruments, limits or worlds that cannot be used.

    Warns:
        AccuracyWarning: if on fresh paths the hedge is worse than none, or if the target's value
            moves in too few scenarios to fit to.
        UserWarning: if `lot` is so large that the hedge holds no option.

    Example:
        >>> import fasthedge as fh
        >>> sold, model, market = fh.Call(100.0, 1.0), fh.BlackScholes(0.2), fh.Market(100.0)
        >>> listed = fh.Call([90.0, 110.0], 1.0)
        >>> hedge = fh.hedges.optimal(sold, model, market, instruments=listed, paths=20_000)
        >>> [(held.strike, round(amount, 1)) for held, amount in hedge if isinstance(held, fh.Call)]
        [(90.0, 0.6), (110.0, 0.6)]
    """
    book, model = as_target(target), as_model("model", model)
    single_spot(market)
    choice("objective", objective, OBJECTIVES)
    level = number("level", level, Range(0.0, 0.5, open_low=True))
    paths, seed, dynamic = count("paths", paths, least=1000), as_seed(seed), _as_dynamic(dynamic)
    offered = None if instruments is None else as_candidates(instruments)
    horizon = _horizon(book, offered, horizon)
    candidates = usual_candidates(book, model, market, horizon) if offered is None else offered
    share = number("spread_cost", spread_cost, NON_NEGATIVE)
    stress = number("stress", stress, NON_NEGATIVE)
    limits = as_limits(candidates, max_legs, max_gross, lot, leg_bounds)
    forwards = list(candidates.forwards) or usual_forwards(book, market, horizon)
    beside = [*candidates.for_steps(), *forwards]
    shared: dict[str, Any] = {"drift": drift, "horizon": horizon, "steps": steps, "scheme": scheme}
    shared |= {"bridge": bridge, "beside": beside, "threads": thread_count(threads)}
    choice("revalue", revalue, (False, True))
    settings = [
        Setting(book, each if revalue else model, market, world=each, **shared)
        for each in _as_worlds(world, model)
    ]
    if isinstance(instruments, Chain) and share and candidates.spread.any():
        later = Spreads(instruments, stress)
        leaving = np.mean([spreads_on_leaving(candidates, later, s) for s in settings], axis=0)
        candidates = replace(candidates, spread=candidates.spread + leaving)
    candidates = replace(candidates, spread=share * candidates.spread)

    premium = price(book, model, market)

    def funded(holding: Portfolio, dust: float, margin: float = 0.0) -> Portfolio:
        cash = premium + margin - price(holding, model, market)
        bond = cash / market.discount(horizon) * Bond(horizon)
        return holding if abs(cash) <= dust else bond + holding

    own = None
    if not isinstance(dynamic, Replication):
        own = replicas.from_own_contracts(book, candidates, forwards, limits, market, horizon)
    if own and not own.spreads:
        return funded(own.holding, ROUNDING * abs(premium))

    # A strategy that follows the delta would only trade a forward away again.
    follows_delta = dynamic is not None and not isinstance(dynamic, Replication)
    room = _DYNAMIC_ROOM if follows_delta else _STATIC_ROOM
    chosen = Shortlist(np.arange(len(candidates) if limits.legs and limits.gross else 0), {})
    pools = []
    if len(chosen.numbers) > room or not follows_delta:
        fixed_rule = None if follows_delta else dynamic
        pools = [Pool(s, candidates, forwards, paths, seed, fixed_rule) for s in settings]
    if len(chosen.numbers) > room:
        screened = limits._replace(legs=min(limits.legs, room))
        chosen = shortlist(Sample(pools, _SCREENED * paths, screened), room)
    if follows_delta:
        forwards, traded = [], tuple(chosen.numbers.tolist())
        pools = [Pool(s, candidates, forwards, paths, seed, dynamic, traded) for s in settings]

    sample = Sample(pools, paths if follows_delta else _FITTED * paths, limits)
    level = level if objective == "cvar" else 0.0
    best = Fitting(sample, forwards, premium, objective, level).best(chosen)
    if own and best.value >= replicas.WORTH_LEAVING * own.spreads:
        return funded(own.holding, ROUNDING * abs(premium))
    sample.check_reach(premium)

    held = np.flatnonzero(best.amounts.options)
    numbers, options = best.numbers[held], best.amounts.options[held]
    linear = best.amounts.forwards * (
        np.abs(best.amounts.forwards) * market.spot > _FORWARD_DUST * best.dust
    )
    pools = [pool.rerun(_FRESH_PATHS, seed ^ 1) for pool in pools]
    fresh = Sample(pools, _FRESH_PATHS, limits).problem(numbers, least_reach=0.0)
    spreads = float(candidates.spread[numbers] @ np.abs(options))
    warn_if_risk_is_added(fresh, Amounts(options, linear), spreads, level)
    legs = [*forwards, *(candidates[number] for number in numbers.tolist())]
    return funded(Portfolio(zip(legs, [*linear, *options], strict=True)), best.dust, best.margin)


def _as_dynamic(dynamic: object) -> Strategy | None:
    if dynamic is None:
        return None
    rule = instance("dynamic", dynamic, Strategy, "a strategy like MinimumVarianceHedge()")
    if rule.holding is not None:
        raise InputError(
            f"dynamic must have no holding, which is what is being chosen, got {rule.holding!r}; "
            f"subtract options already held from the target"
        )
    return replace(rule, cost=0.0, limit=None)


def _as_worlds(world: object, model: Model) -> list[Model]:
    if isinstance(world, Mapping):
        world = list(world.values())
    if not isinstance(world, list | tuple):
        return [model if world is None else as_model("world", world)]
    if not world:
        raise InputError(f"world must hold at least one model, got {world!r}")
    return [as_model("world", one) for one in world]


def _horizon(target: Portfolio, offered: Candidates | None, horizon: object) -> float:
    """The same default as a backtest's."""
    if horizon is not None:
        return number("horizon", horizon, POSITIVE)
    longest = [1.0 * offered[int(offered.expiry.argmax())]] if offered else []
    return number("target's expiry", default_horizon(target, longest), POSITIVE)
