"""First passages: when, where and at what variance simulated paths cross a barrier."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fasthedge._checks import Array, count, instance
from fasthedge._memory import require_memory
from fasthedge.errors import InputError
from fasthedge.instruments.barrier import Barrier, among
from fasthedge.instruments.base import Claim, as_book
from fasthedge.market import Market
from fasthedge.models.base import Model, as_model
from fasthedge.pricing.barriers.dynamics import dynamics_of
from fasthedge.simulation.stages import Stage, make_stage
from fasthedge.simulation.threads import map_threads, pieces, thread_count
from fasthedge.simulation.world import World, as_seed
from fasthedge_kernels.paths.barriers import BEYOND, WATCH_OUTPUTS, watch


@dataclass(frozen=True, eq=False)
class Passages:
    """The first crossings of one barrier, with an element for each path that crossed.

    Attributes:
        times: in years.
        spots: the level itself, unless the path overshot it.
        variances: a year.
        overshot: whether the path crossed by a jump, or was found beyond a monitoring date's level.
        paths: how many were simulated.
    """

    times: Array
    spots: Array
    variances: Array
    overshot: np.ndarray
    paths: int


def watch_stage(barrier: Barrier, world: World, *, stops: bool) -> Stage:
    """The stage that finds a single barrier's first crossing among the world's times."""
    steps = np.flatnonzero(barrier._watched_at(world.times))
    times, expected = world.times[steps], world.expected[steps]
    levels = barrier._level_at(times)
    meets = np.zeros(len(steps), bool)
    if barrier.monitoring is None and dynamics_of(world.model) is not None:
        meets = (steps > 0) & ~among(times, barrier._level_jumps())
    thresholds = barrier._side * np.log(levels / expected)
    rows = np.column_stack([thresholds, times, levels, expected, meets])
    return make_stage(watch, steps, rows, params=(barrier._side, stops), outputs=WATCH_OUTPUTS)


def barriers_in(book: Iterable[tuple[Claim, float]]) -> list[Barrier]:
    """The barriers among some positions."""
    return [held for held, _ in book if isinstance(held, Barrier)]


def first_passages(
    barriers: Claim | Sequence[Barrier],
    model: Model,
    market: Market,
    *,
    drift: float | None = None,
    steps: int | None = None,
    paths: int = 50_000,
    seed: int = 0,
    scheme: str | None = None,
    threads: int | None = None,
) -> dict[Barrier, Passages]:
    """The first crossings of several barriers, all from one simulation.

    Pass the result to `hedges.barrier_svd` as `passages`, to build many hedges from it.

    Args:
        barriers: a barrier, a list of them, or a portfolio.
        model: moves the paths; for hedging, the real-world model.
        steps: even steps to the last expiry. By default 1,000, or more if the first expiry would
            otherwise get fewer than 250.

    The other arguments are as for `simulate`.
    """
    if not isinstance(barriers, Claim):
        listed = instance("barriers", barriers, Iterable, "a Barrier, a list or a Portfolio")
        chosen = barriers_in(position for held in listed for position in as_book("barriers", held))
    else:
        chosen = barriers_in(as_book("barriers", barriers))
    expiries = [barrier.expiry for barrier in chosen if barrier.expiry > 0.0]
    if not expiries:
        raise InputError(f"barriers must hold a Barrier that has not expired, got {barriers!r}")
    if steps is None:
        steps = min(max(1000, math.ceil(250 * max(expiries) / min(expiries))), 20_000)
    paths, seed = count("paths", paths), as_seed(seed)
    require_memory(4.0 * len(chosen) * paths, f"paths={paths}", "use fewer")
    dates = [date for barrier in chosen for date in barrier._dates()]
    world = World(as_model("model", model), market, max(expiries), steps, drift, scheme, dates)
    stages = {barrier._trigger: watch_stage(barrier, world, stops=False) for barrier in chosen}
    run = world.run(list(stages.values()))
    out = run.allocate(paths)
    work = pieces(paths, len(world.times))
    list(
        map_threads(lambda p: run.fill(out, seed, 0, p.start, p.stop), work, thread_count(threads))
    )
    found = {}
    for barrier in chosen:
        outputs = run.outputs(stages[barrier._trigger], out)[:, :paths]
        how, times, spots, variances = outputs[:, outputs[0] != 0.0]
        found[barrier] = Passages(times, spots, variances, how == BEYOND, paths)
    return found
