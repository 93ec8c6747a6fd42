"""The driver: one backward sweep of any `Terms` under an additive `Transform`.

Between two dates the value is a convolution, which is a product of transforms (Lord, Fang,
Bervoets and Oosterlee, "A Fast and Accurate FFT-Based Method for Pricing Early-Exercise Options
under Lévy Processes"). While a trigger is watched continuously, `wiener_hopf` takes the steps.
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
from fasthedge.pricing.induction.wiener_hopf import STAGE, BarrierStep, Stepper
from fasthedge.pricing.methods import Mesh
from fasthedge.pricing.pde.extent import extent_of
from fasthedge.pricing.pde.segments import Segment, edges, segments
from fasthedge.pricing.sampling import DatedTriggers, starting_values
from fasthedge.pricing.slices import Slice
from fasthedge.pricing.valuation import Valuation
from fasthedge_kernels.black import DECAY, VEGA

# deviations that the forward may drift against a barrier in an unrefined step
_LARGEST_SHIFT = 0.05
_MOST_STEPS = 24  # the most unrefined steps in a period that this rule may ask for
_SOFT_ORDER = 4  # the filter's order with barriers; a low order confines ringing to a few nodes
_NO_VARIANCE = np.zeros(1)


class Induction:
    """Fourier backward induction. `bump` raises the volatility, in the sense of `Greeks.vega`."""

    def __init__(self, terms: Terms, request: Valuation, mesh: Mesh, bump: float = 0.0) -> None:
        self.terms, self.request, self.mesh = terms, request, mesh
        self.lattice, transform = Lattice(terms, request, mesh), transform_of(request.model)

        def exponent(z: Array) -> Array:
            own, *vega = transform.cumulant_and_multipliers((VEGA,) if bump else (), z, 1.0)
            return own + bump * sum(vega)

        self.stepper = Stepper(terms, self.lattice, exponent)
        self.readers = transform.cumulant_and_multipliers(request.greeks, self.lattice.z, 1.0)[1:]
        self.readers *= self.lattice.taper(_SOFT_ORDER if terms.continuous else SHARP_ORDER)
        self._free: tuple[float, float, Array] = (math.inf, math.inf, _NO_VARIANCE)

    def slices(self, times: Array) -> Iterator[Slice]:
        """Yield the Greeks at `times`, latest first. `times` increase and precede the expiry."""
        terms, request, lattice, pending = self.terms, self.request, self.lattice, times.tolist()
        periods = list(self._periods(times))
        dates = np.array([terms.expiry, *(steps[-1] for _, steps in periods)])
        discounts = discount_between(request.market, 0.0, dates)
        dated = DatedTriggers(terms, dates, discounts)
        spans = request.dynamics.elapsed(dates[1:], dates[:-1])
        growths = np.log(growth_between(request.market, dates[1:], dates[:-1]))
        acting = [t for t in terms.triggers if not periods[0][0].bounds_alone(t)]
        nodes = (lattice.spots, _NO_VARIANCE, float(np.median(request.spot)))
        final = starting_values(terms, dates[0], None, acting, *nodes)
        spectrum = lattice.spectrum(discounts[0] * final[:, :, 0])
        for n, (segment, steps) in enumerate(periods):
            later = periods[n - 1][0]
            watched = (t for t in terms.continuous if t.watch.covers(dates[n]))
            # The later period has already applied its own barriers, but they must act before the
            # dated triggers, so on a date they are applied again.
            applied = () if dated.due[n] else later.barriers
            instant = [t for t in watched if not (t in applied or segment.bounds_alone(t))]
            if n and (dated.due[n] or instant):
                values = dated.act(n, lattice.spots, lattice.values(spectrum))
                for t in reversed(instant):
                    level, cash = math.log(t.level(dates[n])), t.cash(dates[n]) * discounts[n]
                    values = self.stepper.fire(values, t, level, cash)
                spectrum = lattice.spectrum(values)
            if segment.barriers:
                spectrum = self._beside_barriers(spectrum, segment, steps)
            else:
                spectrum = spectrum * self._free_step(spans[n], growths[n])
            while pending and pending[-1] >= dates[n + 1] - SAME_TIME:
                yield self._slice(pending.pop(), segment, spectrum / discounts[n + 1])

    def work(self) -> int:
        """The cost of a sweep to the request's times, in nodes × steps."""
        periods = self._periods(np.unique(self.request.time))
        return len(self.lattice.x) * sum(len(times) - 1 for _, times in periods)

    def _periods(self, wanted: Array) -> Iterator[tuple[Segment, Array]]:
        """The segment and step times of each period between events or `wanted` times."""
        terms, request, kinks = self.terms, self.request, self._kinks(wanted[0])
        for segment in segments(terms, request, extent_of(request, terms.expiry)):
            for event, before in pairwise(edges(segment.early, segment.late, terms.events)):
                cuts = np.append(wanted, kinks) if segment.barriers else wanted
                for late, early in pairwise(edges(before, event, cuts)):
                    ends, steps = np.array([late, early]), 1
                    if segment.barriers:
                        # Values change fastest just before an event, so steps are even in the root
                        # of the time to it.
                        share = np.diff(np.sqrt((event - ends) / (event - wanted[0]))).item()
                        needed = max(self.mesh.time * share, self._steps_for_drift(segment, ends))
                        steps = self.mesh.refine * math.ceil(needed - 1e-9)
                    yield segment, np.linspace(late, early, max(steps, 1) + 1)

    def _steps_for_drift(self, segment: Segment, ends: Array) -> float:
        """The unrefined steps needed for the forward's drift against the barriers in a period.

        `ends` holds the period's later time and then its earlier one.
        """
        growth = math.log(growth_between(self.request.market, ends[1], ends[0]))
        logs = (self._logs(barrier, segment, ends) for barrier in segment.barriers)
        drift = max(abs(growth - (late - early)) for late, early in logs)
        return min(drift / (_LARGEST_SHIFT * self.lattice.deviation), _MOST_STEPS)

    def _kinks(self, start: float) -> Array:
        """The curves' nodes at which the carry changes so much that a step must end there."""
        nodes = np.array(
            edges(start, self.terms.expiry, np.array(curve_nodes(self.request.market)))
        )
        rates = np.diff(np.log(growth_between(self.request.market, 0.0, nodes))) / np.diff(nodes)
        bends = np.abs(np.diff(rates)) * (self.terms.expiry - start) / self.mesh.time
        return nodes[1:-1][bends > 0.1 * _LARGEST_SHIFT * self.lattice.deviation]

    def _logs(self, barrier: TriggerTerms, segment: Segment, times: Array) -> Array:
        """The log of a barrier's level at `times`, clipped to the lattice."""
        return np.log(np.clip(barrier.level(segment.inside(times)), *self.lattice.spots[[0, -1]]))

    def _free_step(self, span: float, growth: float) -> Array:
        if abs(span - self._free[0]) + abs(growth - self._free[1]) > 1e-13:
            exponent = span * self.stepper.exponents[0] + growth * self.lattice.z
            self._free = span, growth, np.exp(exponent)
        return self._free[2]

    def _beside_barriers(self, spectrum: Array, segment: Segment, times: Array) -> Array:
        market, late, early = self.request.market, times[:-1], times[1:]
        stages = np.column_stack([late + STAGE * (early - late), early])
        inside = np.clip(stages, times[-1] + 2.0 * SAME_TIME, None)
        discounts = discount_between(market, 0.0, stages)
        barriers = []
        for barrier in segment.barriers:
            logs, cash = self._logs(barrier, segment, times), barrier.cash(inside) * discounts
            barriers.append(
                [BarrierStep(barrier, logs[n], logs[n + 1], cash[n]) for n in range(len(late))]
            )
        spans = self.request.dynamics.elapsed(early, late)
        growths = growth_between(market, early, late)
        for span, growth, *beside in zip(spans, np.log(growths), *barriers, strict=True):
            spectrum = self.stepper.step(spectrum, span, growth, beside)
        return spectrum

    def _slice(self, time: float, segment: Segment, spectrum: Array) -> Slice:
        lattice, greeks = self.lattice, self.request.greeks
        tables = lattice.values(self.readers * spectrum[:, None])
        if DECAY in greeks:
            tables[:, greeks.index(DECAY)] *= self.request.dynamics.pace(time)
        live = np.tile([0, len(lattice.x) - 1], (len(tables), 1))
        for barrier in segment.barriers:
            node = np.searchsorted(lattice.x, self._logs(barrier, segment, np.array(time)))
            states = [state for state in range(len(live)) if barrier.acts_on(state)]
            live[states, int(barrier.side > 0)] = node - (barrier.side > 0)
        return Slice(self.terms, lattice.spots, _NO_VARIANCE, tables[..., None], live[None])
