"""The optimiser's searches and programs, against slow and obvious twins."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import fasthedge as fh
from fasthedge.hedges.optimal.charge import best_options
from fasthedge.hedges.optimal.kinked import KinkedProblem
from fasthedge.hedges.optimal.limits import Limits
from fasthedge.hedges.optimal.problem import Amounts, Problem
from fasthedge.hedges.optimal.squares import Squares
from fasthedge.hedges.optimal.tail_program import Program
from fasthedge.hedges.optimal.tails import Tail


def made_up(
    seed, count, cost=1e-6, legs=None, gross=math.inf, lot=0.0, bounds=(-math.inf, math.inf)
):
    random = np.random.default_rng(seed)
    x, weights = random.normal(size=800), random.uniform(0.5, 1.5, 800)
    values = np.maximum(x - np.linspace(-1.5, 1.5, count)[:, None], 0.0)
    owed = np.sin(2.0 * x + seed) + 0.1 * random.normal(size=800)
    weights /= weights.sum()
    x -= x @ weights
    values, owed = values - (values @ weights)[:, None], owed - owed @ weights + 0.05
    limits = Limits(legs or count, gross, lot, *(np.full(count, end) for end in bounds))
    return Problem(np.arange(count), values, x[None], owed, weights, np.full(count, cost), limits)


def squared_error(problem, amounts):
    left = (
        problem.owed - amounts @ problem.values - problem.forwards_for(amounts) @ problem.forwards
    )
    return np.cov(left, aweights=problem.weights, ddof=0) + (problem.costs @ np.abs(amounts)) ** 2


@pytest.mark.parametrize("seed", range(3))
def test_the_chosen_legs_are_the_best_of_all_subsets(seed):
    problem, errors = made_up(seed, 12, legs=3), []
    for subset in map(list, itertools.combinations(range(12), 3)):
        design = np.vstack([problem.values[subset], problem.forwards, np.ones(800)])
        root = np.sqrt(problem.weights)
        errors += [np.linalg.lstsq((design * root).T, problem.owed * root)[1][0]]
    assert squared_error(problem, problem.least_squares(40)) == pytest.approx(min(errors), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_spreads_and_limits_match_a_general_solver(seed):
    problem = made_up(seed, 6, cost=0.02, gross=3.0, bounds=(-1.0, 0.8))
    slow = minimize(
        lambda sizes: squared_error(problem, sizes[:6] - sizes[6:]),
        np.full(12, 0.1),
        bounds=[(0, 0.8)] * 6 + [(0, 1.0)] * 6,
        constraints={"type": "ineq", "fun": lambda sizes: 3.0 - sizes.sum()},
        tol=1e-10,
    )
    assert squared_error(problem, problem.least_squares(0)) == pytest.approx(slow.fun, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_whole_lots_are_the_best_of_all_combinations(seed):
    problem = made_up(seed, 4, gross=5.0, lot=1.0)
    every = (np.array(n) for n in itertools.product(range(-5, 6), repeat=4))
    least = min(squared_error(problem, lots) for lots in every if np.abs(lots).sum() <= 5)
    assert squared_error(problem, problem.least_squares(10)) == pytest.approx(least)


@pytest.mark.parametrize("level", [0.0, 0.05])
def test_the_dual_program_matches_rockafellar_and_uryasevs(level):
    problem = made_up(1, 6, cost=0.01, gross=4.0, bounds=(-1.5, 1.0))
    gains = np.vstack([problem.values, -problem.values, problem.forwards]).T
    excess = problem.weights / level if level else np.full(800, 1e6)
    # The variables: sizes bought and sold, the forward, the quantile, and each loss beyond it.
    slow = linprog(
        np.concatenate([np.full(12, 0.01), [0.0, 1.0], excess]),
        np.vstack([np.hstack([-gains, -np.ones((800, 1)), -np.eye(800)]), np.arange(814) < 12]),
        np.append(-problem.owed, 4.0),
        bounds=[(0, 1.0)] * 6 + [(0, 1.5)] * 6 + [(None, None)] * 2 + [(0, None)] * 800,
    )
    tail, start = Tail(problem, level), problem.least_squares(0)
    best = tail.best(Amounts(start, problem.forwards_for(start)), 0)
    assert tail.objective(best) == pytest.approx(slow.fun, rel=2e-3)


def counted(monkeypatch, owner, name):
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given[0]) or method(*given))
    return calls


def test_a_barriers_shortfall_needs_only_small_programs(monkeypatch):
    programs = counted(monkeypatch, Program, "solve")
    target = fh.Barrier(fh.Call(100.0, 0.02), 104.0, "up-and-out")
    listed = fh.Call(np.arange(99.0, 105.0, 0.5), np.array([[0.005], [0.01], [0.015], [0.02]]))
    market = fh.Market(100.0)
    fh.hedges.optimal(target, fh.BlackScholes(0.2), market, instruments=listed, objective="cvar")
    # Of 75,000 scenarios. Programs on single scenarios needed over 10,000 of them at once.
    assert max(len(program.losses) for program in programs) < 2000
    assert len(programs) < 100


def test_a_cap_of_many_legs_sets_off_no_search(monkeypatch):
    random, solved = np.random.default_rng(0), counted(monkeypatch, Squares, "solve")
    values = random.normal(size=(160, 800))
    owed = random.uniform(1.0, 2.0, 160) @ values
    problem = made_up(0, 160, legs=128)._replace(values=values, owed=owed)
    assert np.count_nonzero(problem.least_squares(12)) == 128
    assert len(solved) < 2 * 160


@pytest.mark.parametrize(
    "limits", [{}, {"max_legs": 6, "lot": 100}, {"max_legs": 5, "max_gross": 30_000}]
)
def test_rounding_does_not_choose_the_trades(limits):
    strikes, expiries = np.arange(70.0, 131.0, 5.0), np.array([[0.25], [0.5], [1.0]])
    listed = [fh.Call(strikes, expiries), fh.Put(strikes, expiries)]
    inputs = fh.BlackScholes(0.2), fh.Market(100.0, 0.02)

    def hedge(nudge):
        sold = 10_000 * fh.Barrier(fh.Put(100.0, 0.5), 85.0 * (1.0 + nudge), "down-and-in")
        found = fh.hedges.optimal(
            sold, *inputs, instruments=listed, paths=20_000, steps=20, **limits
        )
        return {held: q for held, q in found if isinstance(held, fh.Call | fh.Put)}

    first = hedge(0.0)
    for nudge in (1e-12, -1e-12, 1e-10):
        assert hedge(nudge) == pytest.approx(first, rel=1e-3)
    # Beside a forward, a call of the last expiry does what its put does.
    last = [held for held in first if held.expiry == 1.0]
    assert not any(held.payoff(inputs[1].forward(1.0)) for held in last)


def test_a_strike_on_the_barrier_is_valued_alike_on_either_side_of_it():
    model, market = fh.LocalVol([0.5], [80.0, 120.0], [[0.3, 0.15]]), fh.Market(100.0)

    def errors(nudge):
        sold = fh.OneTouch(90.0 * (1.0 + nudge), 0.5, "down")
        held = {"put": fh.Put(90.0, 0.5)}
        return fh.backtest(sold, held, model, market, paths=200, steps=20, seed=1).errors["put"]

    assert errors(1e-12) == pytest.approx(errors(-1e-12), abs=1e-8)


@pytest.mark.parametrize("margin", [0.3, 1.0, 5.0])
@pytest.mark.parametrize("seed", range(3))
def test_the_least_charge_matches_a_general_solver(seed, margin):
    problem = made_up(seed, 6, cost=0.02, bounds=(-2.0, 1.5))._replace(margin=margin)

    def charge(sizes):
        free = problem._replace(costs=0.0 * problem.costs)
        return 0.02 * sizes.sum() + margin * squared_error(free, sizes[:6] - sizes[6:]) ** 0.5

    bounds = [(0, 1.5)] * 6 + [(0, 2.0)] * 6
    slow = minimize(charge, np.full(12, 0.1), bounds=bounds, method="SLSQP", tol=1e-12)
    found = best_options(problem, 0)
    assert charge(np.maximum(np.append(found, -found), 0.0)) == pytest.approx(slow.fun, rel=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_costs_with_two_kinks_match_a_general_solver(seed):
    random, values = np.random.default_rng(seed), made_up(seed, 8).values
    gram = values @ values.T / 800
    closing, opening = random.uniform(0.0, 0.03, (2, 8))
    no_order = random.integers(-1, 2, 8) * random.uniform(0.2, 1.5, 8)
    ends = np.full(8, -1.0), np.full(8, 1.2)
    problem = KinkedProblem(gram, gram @ random.normal(size=8), closing, opening, no_order, *ends)
    # Two more unknowns for each amount bound its distances from the kinks.
    slow = minimize(
        lambda x: (
            x[:8] @ (0.5 * gram @ x[:8] - problem.cross) + np.append(closing, opening) @ x[8:]
        ),
        np.append(np.zeros(8), np.full(16, 2.0)),
        bounds=[(-1.0, 1.2)] * 8 + [(0, None)] * 16,
        constraints=[
            {"type": "ineq", "fun": lambda x, s=s: x[8:] - s * np.append(x[:8], x[:8] - no_order)}
            for s in (1, -1)
        ],
        tol=1e-13,
        options={"maxiter": 1000},
    )
    found = problem.solve(random.normal(size=8))
    assert problem.value(found) == pytest.approx(slow.fun, abs=1e-7)
    assert ((found >= -1.0) & (found <= 1.2)).all()
