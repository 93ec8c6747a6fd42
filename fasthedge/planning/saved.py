"""`SavedPlan`: what must be kept of a plan, and marking it on a later chain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from fasthedge._checks import NON_NEGATIVE, POSITIVE, choice, increasing, instance, number, vector
from fasthedge._frozen import ADDED_LATER, Frozen, storable
from fasthedge._lazy import pd
from fasthedge._types import WEIGHTINGS, DateLike, FloatArray
from fasthedge.calibration import calibrate
from fasthedge.data.chain import Chain
from fasthedge.data.dates import date_argument
from fasthedge.data.trades import is_quoted, on_listed_expiries, trade_list, with_offers
from fasthedge.data.venues import HOUR
from fasthedge.errors import InputError, warn
from fasthedge.instruments.base import Portfolio, as_book, as_target
from fasthedge.instruments.european import Bond, Forward, Vanilla
from fasthedge.instruments.seasoning import to_come
from fasthedge.market import Market, single_spot
from fasthedge.models.base import Model, as_model
from fasthedge.planning.charge import figures
from fasthedge.planning.coverage import ends_of, first_to_fit, last_fitted
from fasthedge.planning.interval import Interval
from fasthedge.planning.models import quotes_near
from fasthedge.planning.replay import replay_target, settle
from fasthedge.pricing.quotes import price

_Said: TypeAlias = bool | float | DateLike
Crossed: TypeAlias = _Said | Mapping[str, _Said | Sequence[_Said]] | None

# The quotes of a refit must cover at least this much of the share of the deal's life that the
# plan's quotes did. Otherwise the model would be extrapolated much further than it was.
_LEAST_SPAN_KEPT = 0.75
# A spot that has changed by this factor suggests a chain of another underlying, or in other units.
_SUSPECT_MOVE = 2.5


@dataclass(frozen=True, eq=False, repr=False)
class Mark:
    """A plan on a later day. Amounts are in that day's cash, and times count from that day.

    Attributes:
        elapsed: the years since the plan.
        state: such as "alive", "crossed on 2025-04-07" or "knocked in, owing 2 coupons", or the
            name of a `Contract`'s state. Those of several positions are joined by semicolons.
        target: what is left of the target.
        value: the value of that, by `model`.
        paid: the cash that the target has paid its holder, without interest.
        hedge: what is left of the hedge.
        hedge_value: what closing the hedge brings in, at the bids and asks.
        settled: the cash from the hedge's expired legs, without interest.
        orders: the trades that close the hedge, as from `trade_list`. `quoted` is False for the
            bond, the forward and any option that the chain lacks, which `model` prices.
        profit: since the plan, had the target been sold for its charge, or at its `price` if the
            file has no charge. It leaves out any dynamic trading.
        model: fitted to the later chain, or None if nothing needed one.

    Example:
        >>> import fasthedge as fh
        >>> chain, model = fh.data.sp500_2013(), fh.BlackScholes(0.2)
        >>> found = fh.plan(10_000 * fh.Call(1.0, 0.5), chain, model=model)
        >>> mark = found.mark(chain, model=model, elapsed=0.25)
        >>> mark.state, round(mark.value), list(mark.orders["side"])
        ('alive', 399, ['sell'])
    """

    elapsed: float
    state: str
    target: Portfolio
    value: float
    paid: float
    hedge: Portfolio
    hedge_value: float
    settled: float
    orders: pd.DataFrame
    profit: float
    model: Model | None

    def __repr__(self) -> str:
        return (
            f"Mark({self.state}: the target is worth {figures(self.value)}, the hedge closes for "
            f"{figures(self.hedge_value)}, and the profit is {figures(self.profit)})"
        )


@storable
@dataclass(frozen=True, eq=False)
class SavedPlan(Frozen):
    """What `save` writes of a `Plan`, and `load` gives back: its positions, but not its chain.

    Attributes:
        target: what was sold.
        hedge: the listed options, with any forward and bond.
        model: the one that the plan used.
        market: the spot and the curves of the plan's chain.
        price: the target's value by `model`.
        cost: what the hedge cost at the quotes.
        as_of: the chain's date, as text.
        time_to_close: the years from the chain's quotes to that day's close.
        lot: the units of the underlying in one contract, or None for any amount.
        fixed: the parameters that the fit held, with spaces between their names.
        charge: the total that the plan asked, from which a profit counts. None stands for `price`.
        weights: the name of the fit's weighting, or None if it was given one for each quote.
        fit_expiries: the expiries in the plan's `fit_to`, if it had one.
        fit_moneyness: the least and the greatest strike over forward in it.

    Example:
        >>> import fasthedge as fh
        >>> sold = 10_000 * fh.Call(1.0, 0.5)
        >>> fh.save(fh.plan(sold, fh.data.sp500_2013(), model=fh.BlackScholes(0.2)), "plan.json")
        >>> saved = fh.load("plan.json")
        >>> saved.as_of, round(saved.price)
        ('2013-05-15', 564)
    """

    target: Portfolio
    hedge: Portfolio
    model: Model
    market: Market
    price: float
    cost: float
    as_of: str | None = None
    time_to_close: float = 0.0
    lot: float | None = None
    fixed: str = ""
    charge: float | None = field(default=None, metadata=ADDED_LATER)
    weights: str | None = field(default="auto", metadata=ADDED_LATER)
    fit_expiries: FloatArray | None = field(default=None, metadata=ADDED_LATER)
    fit_moneyness: tuple[float, float] | None = field(default=None, metadata=ADDED_LATER)

    def __post_init__(self) -> None:
        self._set("target", as_target(self.target))
        self._set("hedge", as_book("hedge", self.hedge))
        for held, _ in self.hedge:
            instance("hedge", held, (Vanilla, Forward, Bond), "calls, puts, forwards and bonds")
        parameters = as_model("model", self.model)._fields()
        if not set(instance("fixed", self.fixed, str, "text").split()) <= set(parameters):
            raise InputError(f"fixed must name the model's parameters, got {self.fixed!r}")
        single_spot(self.market)
        for name in ("price", "cost", "time_to_close"):
            self._set(name, number(name, getattr(self, name)))
        if self.as_of is not None:
            self._set("as_of", str(date_argument("as_of", self.as_of)))
        if self.lot is not None:
            self._set("lot", number("lot", self.lot, POSITIVE))
        if self.charge is not None:
            self._set("charge", number("charge", self.charge))
        choice("weights", self.weights, (*WEIGHTINGS, None))
        if self.fit_expiries is not None:
            self._set("fit_expiries", increasing("fit_expiries", self.fit_expiries, NON_NEGATIVE))
        if self.fit_moneyness is not None:
            ends = vector("fit_moneyness", self.fit_moneyness, POSITIVE).tolist()
            if len(ends) != 2 or ends[0] > ends[1]:
                raise InputError(f"fit_moneyness must be a pair (low, high), got {ends}")
            self._set("fit_moneyness", tuple(ends))

    def mark(
        self,
        chain: Chain,
        *,
        crossed: Crossed | Sequence[Crossed] = None,
        fixings: Mapping[Any, float] | pd.Series | None = None,
        realised_vol: float | None = None,
        model: type[Model] | Model | None = None,
        elapsed: float | None = None,
    ) -> Mark:
        """The target's value and state on a later chain, and the orders that close the hedge.

        Args:
            chain: the later quotes.
            crossed: whether the spot has reached the target's barrier since the plan: False, True
                or the date. If it matters which, a dict by side, such as `{"up": date}`; a side
                left out was not crossed. For several positions with barriers, a list of answers.
            fixings: a dict or a Series of spots, by date or by years since the plan. They settle
                expired options, and decide coupons, calls, dated barriers and a swap's returns.
                A date with a time before noon gives that morning's settlement value.
            realised_vol: since the plan, for a swap that is sampled continuously; 20% is 0.2.
            model: a class to fit to `chain`, or a model to use as it is. By default the plan's
                model is fitted again, with its `fixed`, `weights` and `fit_to`.
            elapsed: the years since the plan, if either chain has no date.

        Returns:
            A `Mark`.

        Raises:
            InputError: if the result depends on something that was not given, which it names, or if
                what was given disagrees with the spots.

        Warns:
            UserWarning: if the chain lacks one of the hedge's options, seems to be of another
                underlying, or cannot be fitted as the plan's was.
        """
        market = instance("chain", chain, Chain, "a Chain, as read_chain gives").market
        if not (model is None or isinstance(model, type)):
            as_model("model", model)
        first_spot = self.market.spot
        interval = Interval(self.as_of, self.time_to_close, first_spot, chain, elapsed, fixings)
        if not 1.0 / _SUSPECT_MOVE < market.spot / first_spot < _SUSPECT_MOVE:
            moved = f"the spot has gone from {first_spot:g} to {market.spot:g}"
            warn(f"{moved}; check that the chain is of the plan's underlying", UserWarning)
        target = replay_target(self.target, interval, crossed, realised_vol)
        hedge = settle(self.hedge, interval)
        tradable = with_offers(chain)
        held = on_listed_expiries(hedge.left, tradable)
        options = [position for position in held if isinstance(position.instrument, Vanilla)]
        unquoted = Portfolio(p for p in options if not is_quoted(p.instrument, tradable))

        used = model if isinstance(model, Model) else None
        if used is None and (valued := Portfolio((h, 1.0) for h, _ in (*target.left, *unquoted))):
            last, first = float(ends_of(valued)[-1]), first_to_fit(target.left or valued, chain)
            if model is None:
                used = self._refitted(chain, interval.elapsed, last, first)
            else:
                used = calibrate(model, quotes_near(chain, last, since=first)).model
        value = 0.0 if used is None else price(target.left, used, market)
        orders = _closing_orders(held - unquoted, unquoted, used, tradable, self.lot, interval)
        proceeds = 0.0 - float(orders["premium"].sum())
        received = self.price if self.charge is None else self.charge
        gained, owed = proceeds + hedge.cash - self.cost, value + target.cash - received
        return Mark(
            elapsed=interval.elapsed,
            state=target.state,
            target=target.left,
            value=value,
            paid=target.cash,
            hedge=held,
            hedge_value=proceeds,
            settled=hedge.cash,
            orders=orders,
            profit=gained - owed,
            model=used,
        )

    def _refitted(self, chain: Chain, elapsed: float, expiry: float, since: float) -> Model:
        """Fit the later chain as the plan's was, since a change of method would show as profit."""
        if self.weights is None:
            warn("the plan's weights were for its own quotes, so 'auto' stands in", UserWarning)
        fixed = {name: getattr(self.model, name) for name in self.fixed.split()}
        options: dict[str, Any] = {"weights": self.weights or "auto", "fixed": fixed}
        if self.fit_expiries is not None or self.fit_moneyness is not None:
            try:
                return calibrate(self.model, self._fit_to(chain, elapsed, expiry), **options).model
            except InputError as error:
                problem = f"too little of the plan's fit_to is left ({error})"
                warn(f"{problem}, so the quotes near the target are fitted", UserWarning)
        quotes = quotes_near(chain, expiry, last_fitted(self.model) - elapsed + HOUR, since)
        return calibrate(self.model, quotes, **options).model

    def _fit_to(self, chain: Chain, elapsed: float, expiry: float) -> Chain:
        """The later quotes that match the plan's `fit_to`. Raises if they now end too early."""
        left = None if self.fit_expiries is None else to_come(self.fit_expiries, elapsed)
        quotes = chain.select(expiry=left, moneyness=self.fit_moneyness)
        if self.fit_expiries is not None:
            share, last = min(self.fit_expiries[-1] / (expiry + elapsed), 1.0), quotes.expiries[-1]
            if last < _LEAST_SPAN_KEPT * share * expiry:
                raise InputError(f"it ends at {last:.3g} years, and the deal at {expiry:.3g}")
        return quotes


def _closing_orders(
    listed: Portfolio,
    unquoted: Portfolio,
    model: Model | None,
    chain: Chain,
    lot: float | None,
    interval: Interval,
) -> pd.DataFrame:
    orders = trade_list(-listed, chain, lot=lot, unlisted=True)
    quoted = orders["kind"].isin(["call", "put"])
    orders = orders.assign(lots=orders["lots"].where(quoted), quoted=quoted)
    if model is None or not unquoted:
        return orders
    rows = []
    for held, quantity in -unquoted:
        assert isinstance(held, Vanilla)
        each = price(held, model, chain.market)
        due, date = f"{held.expiry:.4g}y", None
        if interval.day is not None:
            due = date = interval.name(interval.elapsed + held.expiry)
        rows.append(
            {"symbol": f"{due} {held.strike:.10g} {held.kind}", "quoted": False}
            | {"expiry_date": np.datetime64(date or "NaT", "s")}
            | {"side": "buy" if quantity > 0.0 else "sell", "lots": abs(quantity) / (lot or 1.0)}
            | {"price": each, "kind": held.kind, "strike": held.strike, "expiry": held.expiry}
            | {"quantity": quantity, "premium": quantity * each, "spread": 0.0}
        )
    names = ", ".join(str(row["symbol"]) for row in rows)
    warn(f"the chain does not quote {names}, so the model's price stands in", UserWarning)
    columns = orders.columns
    parts = [orders[quoted], pd.DataFrame(rows), orders[~quoted]]
    joined = pd.concat([part for part in parts if len(part)], ignore_index=True)
    return joined.reindex(columns=columns)
