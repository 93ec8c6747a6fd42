"""The driver: one backward sweep of any `Terms` under an additive `Transform`.

Between two dates the value is a convolution, which is a product of transforms (Lord, Fang,
Bervoets and Oosterlee, "A Fast and Accurate FFT-Based Method for Pricing Early-Exercise Options
under Lévy Processes"). While a trigger is watched continuously, `walls` takes the steps.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fasthedge._checks import Array
from fasthedge._times import SAME_TIME
from fasthedge.instruments.terms import Terms, TriggerTerms
from fasthedge.market import curve_nodes, discount_between, growth_between
from fasthedge.models.base import transform_of
from fasthedge.pricing.induction.lattice import SHARP_ORDER, Lattice
from fasthedge.pricing.induction.walls import STAGE, Stepper, Wall
from fasthedge.pricing.methods import Mesh
from fasthedge.pricing.pde.extent import extent_of
from fasthedge.pricing.pde.stretches import Stretch, edges, stretches
from fasthedge.pricing.sampling import DatedTriggers, starting_values
from fasthedge.pricing.slices import Slice
from fasthedge.pricing.valuation import Valuation
from fasthedge_kernels.black import DECAY, VEGA

_LARGEST_SHIFT = 0.05  # deviations that the forward may drift from a wall in one unrefined step
_MOST_STEPS = 24  # that such a drift may ask for in one period
_SOFT_ORDER = 4  # of a filter that rings for only a few nodes beside a wall
_NO_VARIANCE = np.zeros(1)


class Induction:
    """`bump` raises the volatility, in the sense of `Greeks.vega`."""

    def __init__(self, terms: Terms, job: Valuation, mesh: Mesh, bump: float = 0.0) -> None:
        self.terms, self.job, self.mesh = terms, job, mesh
        self.lattice, transform = Lattice(terms, job, mesh), transform_of(job.model)

        def exponent(z: Array) -> Array:
            own, *vega = transform.cumulant_rows((VEGA,) if bump else (), z, 1.0)
            return own + bump * sum(vega)

        self.stepper = Stepper(terms, self.lattice, exponent)
        self.readers = transform.cumulant_rows(job.rows, self.lattice.z, 1.0)[1:]
        self.readers *= self.lattice.taper(_SOFT_ORDER if terms.continuous else SHARP_ORDER)
        self._free: tuple[float, float, Array] = (math.inf, math.inf, _NO_VARIANCE)

    def slices(self, times: Array) -> Iterator[Slice]:
        """The job's rows at `times`, which increase and precede the expiry; the latest first."""
        terms, job, lattice, pending = self.terms, self.job, self.lattice, times.tolist()
        periods = list(self._periods(times))
        dates = np.array([terms.expiry, *(steps[-1] for _, steps in periods)])
        discounts = discount_between(job.market, 0.0, dates)
        dated = DatedTriggers(terms, dates, discounts)
        spans = job.dynamics.elapsed(dates[1:], dates[:-1])
        growths = np.log(growth_between(job.market, dates[1:], dates[:-1]))
        acting = [t for t in terms.triggers if not periods[0][0].bounds_alone(t)]
        nodes = (lattice.spots, _NO_VARIANCE, float(np.median(job.spot)))
        final = starting_values(terms, dates[0], None, acting, *nodes)
        spectrum = lattice.spectrum(discounts[0] * final[:, :, 0])
        for n, (stretch, steps) in enumerate(periods):
            later = periods[n - 1][0]
            watched = (t for t in terms.continuous if t.watch.covers(dates[n]))
            instant = [t for t in watched if not (t in later.walls or stretch.bounds_alone(t))]
            if n and (dated.due[n] or instant):
                values = dated.act(n, lattice.spots, lattice.values(spectrum))
                for t in instant:
                    level, cash = math.log(t.level(dates[n])), t.cash(dates[n]) * discounts[n]
                    values = self.stepper.fire(values, t, level, cash)
                spectrum = lattice.spectrum(values)
            if stretch.walls:
                spectrum = self._beside_walls(spectrum, stretch, steps)
            else:
                spectrum = spectrum * self._free_step(spans[n], growths[n])
            while pending and pending[-1] >= dates[n + 1] - SAME_TIME:
                yield self._slice(pending.pop(), stretch, spectrum / discounts[n + 1])

    def work(self) -> int:
        """The nodes times the steps of a sweep to the job's times."""
        periods = self._periods(np.unique(self.job.time))
        return len(self.lattice.x) * sum(len(times) - 1 for _, times in periods)

    def _periods(self, wanted: Array) -> Iterator[tuple[Stretch, Array]]:
        """The times of the steps from each stop to the one before, the latest first."""
        terms, job, kinks = self.terms, self.job, self._kinks(wanted[0])
        for stretch in stretches(terms, job, extent_of(job, terms.expiry)):
            for event, before in pairwise(edges(stretch.early, stretch.late, terms.events)):
                cuts = np.append(wanted, kinks) if stretch.walls else wanted
                for late, early in pairwise(edges(before, event, cuts)):
                    ends, steps = np.array([late, early]), 1
                    if stretch.walls:
                        # Values change fastest just before an event, and errors fade with time.
                        share = np.diff(np.sqrt((event - ends) / (event - wanted[0]))).item()
                        needed = max(self.mesh.time * share, self._steps_for_drift(stretch, ends))
                        steps = self.mesh.refine * math.ceil(needed - 1e-9)
                    yield stretch, np.linspace(late, early, max(steps, 1) + 1)

    def _steps_for_drift(self, stretch: Stretch, ends: Array) -> float:
        """The unrefined steps that the forward's drift from the walls asks for; `ends` fall."""
        growth = math.log(growth_between(self.job.market, ends[1], ends[0]))
        logs = (self._logs(wall, stretch, ends) for wall in stretch.walls)
        drift = max(abs(growth - (late - early)) for late, early in logs)
        return min(drift / (_LARGEST_SHIFT * self.lattice.deviation), _MOST_STEPS)

    def _kinks(self, start: float) -> Array:
        """The nodes of the curves at which the carry changes enough for steps to land on them."""
        nodes = np.array(edges(start, self.terms.expiry, np.array(curve_nodes(self.job.market))))
        rates = np.diff(np.log(growth_between(self.job.market, 0.0, nodes))) / np.diff(nodes)
        bends = np.abs(np.diff(rates)) * (self.terms.expiry - start) / self.mesh.time
        return nodes[1:-1][bends > 0.1 * _LARGEST_SHIFT * self.lattice.deviation]

    def _logs(self, wall: TriggerTerms, stretch: Stretch, times: Array) -> Array:
        """Of a wall's level, which is drawn in to the lattice's ends."""
        return np.log(np.clip(wall.level(stretch.inside(times)), *self.lattice.spots[[0, -1]]))

    def _free_step(self, span: float, growth: float) -> Array:
        if abs(span - self._free[0]) + abs(growth - self._free[1]) > 1e-13:
            exponent = span * self.stepper.exponents[0] + growth * self.lattice.z
            self._free = span, growth, np.exp(exponent)
        return self._free[2]

    def _beside_walls(self, spectrum: Array, stretch: Stretch, times: Array) -> Array:
        market, late, early = self.job.market, times[:-1], times[1:]
        stages = np.column_stack([late + STAGE * (early - late), early])
        inside = np.clip(stages, times[-1] + 2.0 * SAME_TIME, None)
        discounts = discount_between(market, 0.0, stages)
        walls = []
        for wall in stretch.walls:
            logs, cash = self._logs(wall, stretch, times), wall.cash(inside) * discounts
            walls.append([Wall(wall, logs[n], logs[n + 1], cash[n]) for n in range(len(late))])
        spans, growths = self.job.dynamics.elapsed(early, late), growth_between(market, early, late)
        for span, growth, *beside in zip(spans, np.log(growths), *walls, strict=True):
            spectrum = self.stepper.step(spectrum, span, growth, beside)
        return spectrum

    def _slice(self, time: float, stretch: Stretch, spectrum: Array) -> Slice:
        lattice, rows = self.lattice, self.job.rows
        tables = lattice.values(self.readers * spectrum[:, None])
        if DECAY in rows:
            tables[:, rows.index(DECAY)] *= self.job.dynamics.pace(time)
        live = np.tile([0, len(lattice.x) - 1], (len(tables), 1))
        for wall in stretch.walls:
            node = np.searchsorted(lattice.x, self._logs(wall, stretch, np.array(time)))
            states = [state for state in range(len(live)) if wall.acts_on(state)]
            live[states, int(wall.side > 0)] = node - (wall.side > 0)
        return Slice(self.terms, lattice.spots, _NO_VARIANCE, tables[..., None], live[None])
