"""The account of any product that `Terms` describe."""

import numpy as np

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME
from fasthedge.instruments.base import Portfolio
from fasthedge.instruments.terms import END, Terms, Triggered, terms_of
from fasthedge.market import discount_between
from fasthedge.pricing.products import value_surface
from fasthedge.pricing.slices import surface_times
from fasthedge.simulation.accounts import Account, Combined, Europeans, Scenarios, open_account
from fasthedge.simulation.setting import Setting
from fasthedge.simulation.triggers import Firings
from fasthedge.simulation.unwinding import is_sure


class _KnockedIn(Account):
    """What is left of a contract in a state that only fixed coupons act on.

    It is valued as the same options and bonds would be if they were held outright. So a knock-in
    comes out the same whether it is written as a change of state or as a `Barrier`.
    """

    def __init__(self, terms: Terms, state: int, setting: Setting) -> None:
        books = (payoff.book for payoff in terms.payoffs)
        payoff = Portfolio(zip(books, terms.weights[state].tolist(), strict=True))
        self.payoff = Europeans(payoff, setting)
        self.coupons: list[tuple[float, float]] = []  # dates, and cash in today's money
        self.stages = self.payoff.stages
        for trigger in (each for each in terms.triggers if each.acts_on(state)):
            dates = trigger.events()
            paid = trigger.moves[state].payments * trigger.cash_at(dates)
            self.coupons += zip(dates, paid * setting.market.discount(dates), strict=True)

    @staticmethod
    def suits(terms: Terms, state: int) -> bool:
        acting = (each for each in terms.triggers if each.acts_on(state))
        return all(is_sure(each) and each.moves[state].to == state for each in acting)

    def value(self, scenarios: Scenarios) -> Array:
        to_come = (cash * (scenarios.time < date - SAME_TIME) for date, cash in self.coupons)
        return sum(to_come, self.payoff.value(scenarios))


class ProductAccount(Account):
    """The cash that triggers pay, and then the payoff or the model's price. Not what is `held`."""

    def __init__(self, terms: Terms, setting: Setting) -> None:
        self.terms, self.setting, self.watch = terms, setting, setting.watch(terms)
        due = terms.expiry <= setting.horizon + SAME_TIME
        self.fixing = setting.fixing(terms.expiry) if due else None
        self.stages = [self.watch] if self.fixing is None else [self.watch, self.fixing]
        unwinding = setting.unwinding(terms)
        entered = sorted(unwinding.knocked_in) if unwinding else []
        self.knocked_in = {
            state: _KnockedIn(terms, state, setting)
            for state in entered
            if _KnockedIn.suits(terms, state)
        }
        # Otherwise a value surface prices it wherever it may be alive at a close-out: at the
        # horizon, at another contract's event, or just after a knock-in of its own.
        covered = len(self.knocked_in) == len(entered)
        dates, throughout = setting.closings(apart_from=terms if covered else None)
        times = surface_times(terms, np.append(dates, setting.horizon), throughout)
        self.sales = value_surface(terms, setting.spanning_states(), times)

    def value(self, scenarios: Scenarios) -> Array:
        terms, market = self.terms, self.setting.market
        total, state = self._until_close_out(scenarios)
        early = (state != END) & (scenarios.time < terms.expiry - SAME_TIME)
        if self.fixing is not None:
            paid = terms.payoff(scenarios.settlement(self.fixing, terms.expiry), state)
            total += np.where(early, 0.0, market.discount(terms.expiry) * paid)
        for entered, rest in self.knocked_in.items():
            if (some := early & (state == entered)).any():
                total[some] += rest.value(scenarios.take(some))
                early &= ~some
        if early.any():
            time, spot, variance = scenarios.states(early)
            sold = self.sales(time, spot, self.setting.seen(variance), state[early])
            total[early] += discount_between(market, 0.0, time) * sold
        return total

    def _until_close_out(self, scenarios: Scenarios) -> tuple[Array, Array]:
        """The cash that was paid, and the state, at close-out.

        If another contract stopped the path in mid-step, this one's later firings are undone.
        """
        last, (time, spot) = Firings.of(scenarios.outputs(self.watch)), scenarios[:2]
        elsewhere = (last.met != 0.0) & (last.time >= time) & (last.spot != spot)
        undone = scenarios.stopped & ((last.time > time + SAME_TIME) | elsewhere)
        cash = np.where(undone, last.old_cash, last.cash)
        state = np.where(undone, last.old_state, last.state).astype(int)
        some = scenarios.stopped & (state != END)
        if some.any():
            paid, state[some] = self.terms.outcome(
                time[some], spot[some], state[some], self.terms.continuous
            )
            cash[some] += discount_between(self.setting.market, 0.0, time[some]) * paid
        return cash, state


@open_account.register
def _product(product: Triggered, setting: Setting) -> Account:
    if product not in setting.shared:
        terms = terms_of(product)
        parts = [ProductAccount(terms, setting), Europeans(terms.held.book, setting)]
        setting.shared[product] = Combined([(part, 1.0) for part in parts])
    return setting.shared[product]
