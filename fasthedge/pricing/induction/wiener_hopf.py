"""Time steps under continuous barriers, by Wiener-Hopf factorisation.

Over an exponentially distributed time, a Lévy process moves by its maximum plus an independent copy
of its minimum. An implicit step with a barrier is therefore two convolutions, with the barrier
applied between them (Kudryavtsev and Levendorskii, "Fast and Accurate Pricing of Barrier Options
under Lévy Processes"). Two such stages make one step of second order, by Alexander's L-stable
Runge-Kutta rule.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array
from fasthedge.instruments.terms import DOWN, UP, Terms, TriggerTerms
from fasthedge.pricing.induction.lattice import Lattice

STAGE = 1.0 - math.sqrt(0.5)  # the share of a step that each implicit stage takes
_BOOST = (1.0 - STAGE) / STAGE
_RINGING = 16  # nodes beyond a barrier in which shifting the values leaves oscillations
_SAME_DIGITS = 13  # steps that agree to so many decimals share their factors
_ROOTS, _WEIGHTS = (0.5 * a for a in np.polynomial.legendre.leggauss(12))
_ROOTS += 0.5


class BarrierStep(NamedTuple):
    """A continuous trigger over one step back in time.

    Attributes:
        late, early: the log of its level at the step's two ends.
        cash: in today's money, at the end of each stage.
    """

    trigger: TriggerTerms
    late: float
    early: float
    cash: tuple[float, float]


class Factors(NamedTuple):
    """The Wiener-Hopf factors of one stage.

    Attributes:
        extremes: the transforms of the maximum (`UP`) and the minimum (`DOWN`) on the lattice.
        inset: how far their means fall short of the model's own. Barriers are moved inwards by this
            much to compensate.
    """

    extremes: dict[float, Array]
    inset: float


class Stepper:
    """Steps each state's spectrum back in time. `exponent` is the cumulant over one year."""

    def __init__(self, terms: Terms, lattice: Lattice, exponent: Callable[[Array], Array]) -> None:
        self.terms, self.lattice = terms, lattice
        self.unresolved = 1.0 + 1j * math.pi / lattice.step / _ROOTS**2
        self.exponents = exponent(lattice.z), exponent(self.unresolved)
        self.factors = lru_cache(2)(self._factors)

    def step(
        self, spectrum: Array, span: float, growth: float, barriers: Sequence[BarrierStep]
    ) -> Array:
        """One step of `span` on the model's clock, in which the log forward rises by `growth`."""
        lattice, beside, free = self.lattice, [], []
        for barrier in barriers:
            # The step is taken in a frame that moves with the barrier.
            rise = barrier.late - barrier.early
            factors = self.factors(round(span, _SAME_DIGITS), round(growth - rise, _SAME_DIGITS))
            back = lattice.shift(rise) if rise else 1.0
            first = self._stage(spectrum, factors, barrier, barrier.cash[0])
            mixed = _BOOST * first + (1.0 - _BOOST) * spectrum
            beside.append(back * self._stage(mixed, factors, barrier, barrier.cash[1]))
            if len(barriers) > 1:
                both = factors.extremes[UP] * factors.extremes[DOWN]
                free.append(back * both * (_BOOST * both + 1.0 - _BOOST) * spectrum)
        if not free:
            return beside[0]
        # Two barriers: add the steps with each alone, and subtract the step with none. That misses
        # only paths that pass both barriers within one step.
        lower, upper = barriers
        values = lattice.values(beside[0] + beside[1] - free[0])
        if lower.late - lower.early != upper.late - upper.early:
            # Near each barrier, subtract the free step taken in the other barrier's frame.
            near_lower = np.interp(lattice.x, [lower.early, upper.early], [1.0, 0.0])
            values += near_lower * lattice.values(free[0] - free[1])
        # Reset the values beyond the barriers, or errors would grow where the FFT wraps around.
        for barrier in barriers:
            clear = barrier.early + barrier.trigger.side * _RINGING * lattice.step
            values = self.fire(values, barrier.trigger, clear, barrier.cash[1])
        return lattice.spectrum(values)

    def fire(self, values: Array, trigger: TriggerTerms, log_level: float, cash: float) -> Array:
        """Apply a trigger to the states' values, in place.

        The cell that holds the level is split.
        """
        lattice, (payments, targets) = self.lattice, np.array(trigger.moves[: len(values)]).T
        place = np.clip((log_level - lattice.x[0]) / lattice.step + 0.5, 0.0, len(lattice.x) - 1e-6)
        node, below = int(place), place % 1.0
        beyond, edge = (slice(node, None), 0) if trigger.side == UP else (slice(node + 1), -1)
        fired = cash * payments[:, None] + np.einsum(
            "st,ti->si", self.terms.weights[targets.astype(int)], values[:, beyond]
        )
        kept = below if trigger.side == UP else 1.0 - below
        fired[:, edge] += kept * (values[:, node] - fired[:, edge])
        values[:, beyond] = fired
        return values

    def _stage(self, spectrum: Array, factors: Factors, barrier: BarrierStep, cash: float) -> Array:
        lattice, side = self.lattice, barrier.trigger.side
        values = lattice.values(factors.extremes[-side] * spectrum)
        values = self.fire(values, barrier.trigger, barrier.late - side * factors.inset, cash)
        return factors.extremes[side] * lattice.spectrum(values)

    def _factors(self, span: float, growth: float) -> Factors:
        """Factorise one stage's transform.

        Its logarithm is the transform of a measure on the line. The parts of that measure above and
        below zero give the maximum's factor and the minimum's.
        """
        from scipy.fft import irfft, rfft

        lattice, half = self.lattice, len(self.lattice.x) // 2
        exact, unresolved = (
            _negative_log(1.0 - STAGE * (span * exponent + growth * z))
            for exponent, z in zip(self.exponents, (lattice.z, self.unresolved), strict=True)
        )
        # The transform on a lattice is periodic, so taper it to join smoothly at the highest
        # frequency.
        logs = exact[-2].real + lattice.resolved * (exact - exact[-2].real)
        masses = irfft(logs[:-1].conj())[:half]
        masses[0] = 0.0
        total = np.sum(masses * np.exp(-lattice.step * np.arange(half)))
        highest = np.exp(np.append(rfft(masses, 2 * half).conj() - total, 0.0))
        # Up to the drift, the mean of the maximum is ∫ -Re(log transform) / (π frequency²). The
        # inset is the difference between the model's integral and the lattice's.
        angles, top = lattice.angles[1:-1], exact[0].real
        gaps = (logs[1:-1].real - top) / (2.0 * np.sin(0.5 * angles)) ** 2
        gaps -= (exact[1:-1].real - top) / angles**2
        beyond = np.sum(2.0 * _ROOTS * _WEIGHTS * (unresolved.real - top)) / math.pi**2
        inset = lattice.step * ((gaps.sum() - 0.5 * gaps[-1]) / half - beyond)
        return Factors({UP: highest, DOWN: np.exp(logs) / highest}, inset)


def _negative_log(z: Array) -> Array:
    """-ln z. NumPy's complex logarithm is several times slower."""
    return -0.5 * np.log(z.real**2 + z.imag**2) - 1j * np.arctan2(z.imag, z.real)
