"""The account of any product that `Terms` describe."""

import numpy as np

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME
from fasthedge.instruments.terms import END, Terms, Triggered, terms_of
from fasthedge.market import discount_between
from fasthedge.pricing.products import value_surface
from fasthedge.pricing.slices import surface_times
from fasthedge.simulation.accounts import Account, Combined, Europeans, Scenarios, open_account
from fasthedge.simulation.setting import Setting
from fasthedge.simulation.triggers import Firings


class ProductAccount(Account):
    """The cash that triggers pay, and then the payoff or the model's price. Not what is `held`."""

    def __init__(self, terms: Terms, setting: Setting) -> None:
        self.terms, self.setting, self.watch = terms, setting, setting.watch(terms)
        due = terms.expiry <= setting.horizon + SAME_TIME
        self.fixing = setting.fixing(terms.expiry) if due else None
        self.stages = [self.watch] if self.fixing is None else [self.watch, self.fixing]
        # It is sold where it is still alive: at the horizon, or when another contract ends.
        dates, throughout = setting.closings(apart_from=terms)
        times = surface_times(terms, np.append(dates, setting.horizon), throughout)
        self.sales = value_surface(terms, setting.spanning_states(), times)

    def value(self, scenarios: Scenarios) -> Array:
        terms, market = self.terms, self.setting.market
        total, state = self._until_close_out(scenarios)
        early = (state != END) & (scenarios.time < terms.expiry - SAME_TIME)
        if self.fixing is not None:
            paid = terms.payoff(scenarios.settlement(self.fixing, terms.expiry), state)
            total += np.where(early, 0.0, market.discount(terms.expiry) * paid)
        if early.any():
            time, spot, variance = scenarios.states(early)
            sold = self.sales(time, spot, self.setting.seen(variance), state[early])
            total[early] += discount_between(market, 0.0, time) * sold
        return total

    def _until_close_out(self, scenarios: Scenarios) -> tuple[Array, Array]:
        """The cash and the state. The stage saw the whole of the step in which a path stopped."""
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
