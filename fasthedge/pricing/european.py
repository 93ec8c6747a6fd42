"""Routes each path-independent instrument, and portfolios, to a pricing method."""

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.instruments.base import Portfolio
from fasthedge.instruments.european import (
    AssetDigital,
    Bond,
    CashDigital,
    European,
    Forward,
    Option,
    Power,
)
from fasthedge.models.jump_diffusion import BlackScholes
from fasthedge.models.local_vol import LocalVol
from fasthedge.pricing import finite_difference, fourier, spanning
from fasthedge.pricing.finite_difference import Payoff
from fasthedge.pricing.methods import FiniteDifference, Fourier
from fasthedge.pricing.valuation import Valuation, evaluate
from fasthedge_kernels.black import ASSET, CASH, DELTA, HEDGE, VALUE, VANILLA


def _on_a_grid(job: Valuation) -> bool:
    """Whether the job goes to finite differences rather than Fourier inversion."""
    if isinstance(job.method, Fourier | FiniteDifference):
        return isinstance(job.method, FiniteDifference)
    return isinstance(job.model, LocalVol)


def _payoff_code(option: Option) -> int:
    if isinstance(option, CashDigital):
        return CASH
    return ASSET if isinstance(option, AssetDigital) else VANILLA


def option_rows(payoff: int, strike: Values, side: Values, expiry: Values, job: Valuation) -> Array:
    """Vanillas or digitals, of either side, by the job's method."""
    if not _on_a_grid(job):
        return fourier.option_rows(payoff, strike, side, expiry, job)
    signed, which = np.unique(np.multiply(strike, side), return_inverse=True)

    def numbered(number: int) -> Payoff:
        level, sign = abs(signed[number]), np.sign(signed[number])

        def pay(spots: Array) -> Array:
            size = (
                sign * (spots - level) if payoff == VANILLA else spots if payoff == ASSET else 1.0
            )
            return size * np.heaviside(sign * (spots - level), 0.5)

        return Payoff(pay, [level])

    which = which.reshape(np.broadcast(strike, side).shape)
    found = finite_difference.solve(numbered, which, expiry, job)
    expired = np.equal(expiry, job.time)
    if expired.any():
        # A grid would smear the strike of an option that has no time left.
        still = job._replace(model=BlackScholes(0.0), method=None, time=expiry)
        found = np.where(expired, fourier.option_rows(payoff, strike, side, expiry, still), found)
    return found


@evaluate.register
def _option(option: Option, job: Valuation) -> Array:
    return option_rows(_payoff_code(option), option.strike, option._side, option.expiry, job)


@evaluate.register
def _bond(bond: Bond, job: Valuation) -> Array:
    discount = job.discount(bond.expiry)
    return job.stack(*(discount * (row == VALUE) for row in job.rows))


@evaluate.register
def _forward(contract: Forward, job: Valuation) -> Array:
    discount, forward = job.discount(contract.expiry), job.forward(contract.expiry)
    found = {VALUE: forward - contract.strike, DELTA: forward, HEDGE: forward}
    return job.stack(*(discount * found.get(row, 0.0) + 0.0 * contract.strike for row in job.rows))


@evaluate.register
def _power(power: Power, job: Valuation) -> Array:
    if _on_a_grid(job):
        return finite_difference.solve(lambda _: Payoff(power._pay, []), 0, power.expiry, job)
    return fourier.power_rows(power, job)


@evaluate.register
def _european(claim: European, job: Valuation) -> Array:
    if _on_a_grid(job):
        breaks = spanning.break_spots(claim, float(np.median(job.market.spot)))
        return finite_difference.solve(lambda _: Payoff(claim._pay, breaks), 0, claim.expiry, job)
    return spanning.european_rows(claim, job)


@evaluate.register
def _portfolio(portfolio: Portfolio, job: Valuation) -> Array:
    """Options of one kind go in one call, so that those of one expiry share their work."""
    parts = [job.stack(*[0.0] * len(job.rows))]
    alike: dict[int, list[tuple[float, ...]]] = {}
    for held, quantity in portfolio:
        if isinstance(held, Option) and type(held.strike) is type(held.expiry) is float:
            terms = (held.strike, held._side, held.expiry, quantity)
            alike.setdefault(_payoff_code(held), []).append(terms)
        else:
            parts.append(quantity * evaluate(held, job))
    if alike:
        time, spot, variance = (
            np.expand_dims(state, -1) if np.ndim(state) else state
            for state in (job.time, job.spot, job.variance)
        )
        by_leg = job._replace(time=time, spot=spot, variance=variance)
        for payoff, legs in alike.items():
            strike, side, expiry, quantities = np.array(legs).T
            parts.append(option_rows(payoff, strike, side, expiry, by_leg) @ quantities)
    # Rows come first, so it is the shapes behind them that broadcast.
    return np.array([sum(part[r] for part in parts) for r in range(len(job.rows))])
