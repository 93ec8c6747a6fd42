"""What positions fetch when a barrier closes a path out before they expire."""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import chebyshev

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME
from fasthedge.instruments.base import Portfolio
from fasthedge.models.local_vol import LocalVol
from fasthedge.pricing.barriers.dynamics import dynamics_of
from fasthedge.pricing.barriers.routes import Reader, european_slices
from fasthedge.pricing.methods import Fourier
from fasthedge.pricing.valuation import Valuation, evaluate
from fasthedge.simulation.passages import barriers_in
from fasthedge.simulation.setting import Setting
from fasthedge_kernels.black import VALUE

_TOLERANCE = 1e-7  # of the spot, for each option
_TIME_NODES, _VOL_NODES = 16, 14
_LAST_SHARE = 0.01  # of an option's life, in which its value bends too sharply for a polynomial


def spanning_states(setting: Setting, rows: tuple[int, ...] = (VALUE,)) -> Valuation:
    """A valuation whose states span those that the world's paths reach."""
    world, extent = setting.world, setting.extent
    spots = [
        world.expected.min() * np.exp(extent.low),
        world.spot,
        world.expected.max() * np.exp(extent.high),
    ]
    return setting.states(world.horizon, np.array(spots), extent.highest_vol**2, rows)


class StepReaders:
    """Values at some of the world's times, from one reader for each, given latest first."""

    def __init__(self, times: Array, readers: Iterable[Reader], setting: Setting) -> None:
        self.times, self.readers, self.setting = times, list(readers)[::-1], setting

    def __call__(self, time: Array, spot: Array, variance: Array) -> Array:
        if not self.setting.sees_variance:
            variance = np.full(len(time), self.setting.model._variance)
        order, out = np.argsort(time), np.empty(len(time))
        steps, starts = np.unique(
            np.searchsorted(self.times, time[order] - SAME_TIME), return_index=True
        )
        for step, paths in zip(steps, np.split(order, starts[1:]), strict=True):
            out[paths] = self.readers[step](spot[paths], variance[paths])[0]
        return out


class Liquidation:
    """The model's value of European positions of one expiry, in the states where paths stop."""

    def __init__(self, book: Portfolio, setting: Setting) -> None:
        self.book, self.setting, world = book, setting, setting.world
        self.slices: StepReaders | None = None
        self.along: list[_AlongBarrier] = []
        barriers, expiry = barriers_in(setting.target), book[0].instrument.expiry
        times = world.times[world.times < expiry - SAME_TIME]
        if not barriers or not len(times):
            return
        if isinstance(setting.model, LocalVol):
            near = float(barriers[0]._level_at(min(expiry, barriers[0].expiry)))
            slices = european_slices(book, spanning_states(setting), times, near)
            self.slices = StepReaders(times, slices, setting)
        elif setting.sees_variance and dynamics_of(world.model) is not None:
            levels = {b.level for b in barriers if b.monitoring is None and not callable(b.level)}
            self.along = [_AlongBarrier(self, level, expiry) for level in sorted(levels)]

    def __call__(self, time: Array, spot: Array, variance: Array) -> Array:
        if self.slices is not None:
            return self.slices(time, spot, variance)
        out = np.full(len(time), np.nan)
        for table in self.along:
            table.fill(out, time, spot, variance)
        rest = np.isnan(out)
        if rest.any():
            out[rest] = self.direct(time[rest], spot[rest], variance[rest])
        return out

    def direct(self, time: Array, spot: Array | float, variance: Array) -> Array:
        """By pricing in every state."""
        setting = self.setting
        method = None if setting.model._surface() else Fourier(_TOLERANCE)
        return evaluate(self.book, setting.states(time, spot, variance, method=method))[0]


class _AlongBarrier:
    """A Chebyshev series in the log of the time left and of the vol, for a spot on the barrier.

    Under stochastic variance no two paths share an inversion, and most of them stop here.
    """

    def __init__(self, sale: Liquidation, level: float, expiry: float) -> None:
        extent, self.level, self.expiry = sale.setting.extent, level, expiry
        shortest = max(_LAST_SHARE * expiry, expiry - sale.setting.horizon)
        self.low = np.log([[shortest], [0.25 * extent.typical_vol]])
        self.high = np.log([[expiry], [max(0.7 * extent.highest_vol, extent.typical_vol)]])
        nodes = [chebyshev.chebpts1(count) for count in (_TIME_NODES, _VOL_NODES)]
        left, vols = (
            np.exp(low + 0.5 * (x + 1.0) * (high - low))
            for x, low, high in zip(nodes, self.low, self.high, strict=True)
        )
        values = sale.direct(expiry - left[:, None], level, vols**2)
        by_time = chebyshev.chebfit(nodes[0], values, _TIME_NODES - 1)
        self.series = chebyshev.chebfit(nodes[1], by_time.T, _VOL_NODES - 1).T
        tail = max(np.abs(self.series[-2:]).max(), np.abs(self.series[:, -2:]).max())
        self.converged = tail <= _TOLERANCE * level * sum(abs(q) for _, q in sale.book)

    def fill(self, out: Array, time: Array, spot: Array, variance: Array) -> None:
        """Set `out` in the states that the series covers."""
        logs = np.log([self.expiry - time, np.sqrt(variance) + 1e-300])
        x = 2.0 * (logs - self.low) / (self.high - self.low) - 1.0
        covered = (spot == self.level) & (np.abs(x) <= 1.0).all(axis=0) & self.converged
        by_time = chebyshev.chebvander(x[0, covered], _TIME_NODES - 1) @ self.series
        out[covered] = np.sum(by_time * chebyshev.chebvander(x[1, covered], _VOL_NODES - 1), axis=1)
