"""The density of longer-dated calls whose value is a given payoff, by Fourier deconvolution.

Mayer, Packham and Schmidt, "Static Hedging under Maturity Mismatch". With x the log spot and k the
log strike, each over its own forward, the damped payoff p̃(x) = exp(-(1 + β) x) p(x) is the
convolution of the damped call price γ with g̃(k) = exp((1 - β) k) g(k) (Eq. 12). All transforms
here are taken at z = 1 + β - iξ, where that of γ is E[exp(z X)] / (z (z - 1)) (Eq. 6).
"""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fasthedge._checks import Array, number
from fasthedge.errors import InputError, warn
from fasthedge.hedges._shared import breaks_in, return_width
from fasthedge.hedges.longer.close_out import CloseOut
from fasthedge.hedges.longer.l_curve import LCurve, diagonal_norms, ladder, with_corner
from fasthedge.instruments.european import (
    PathIndependent,
    as_linear_piece,
    paid_by,
)
from fasthedge.market import discount_between
from fasthedge.models.base import dynamics_of, transform_of
from fasthedge.pricing.breaks import Breaks
from fasthedge.pricing.select import needs_grid
from fasthedge_kernels.constants import TINY

_FIRST_PERIOD = 32.0  # in log strike
_MOST_POINTS = 2**20
_FARTHEST_FADE, _SLOWEST_FADE = 4.0, 0.7  # beyond these, damping would magnify the tails too much
# As shares of the density's peak: the most that may wrap around the FFT's period, the most that may
# lie in its top frequencies, and the level of either that warns.
_WRAPPED, _CUT_OFF, _TOLERATED = 1e-9, 1e-5, 1e-3


class Line(NamedTuple):
    """level + slope × S / F, in cash at the target's expiry."""

    level: float
    slope: float


class DensityTable(NamedTuple):
    """g̃ on an even grid of log strikes, in cash. One with no `penalty` is band-limited."""

    k: Array
    damped: Array
    line: Line
    penalty: float | None


def choose_damping(close: CloseOut, damping: float | None) -> float:
    """The paper's β = 1, which needs a second moment, and otherwise -1/2, which needs none."""
    model = close.model
    if needs_grid(model):
        raise InputError(
            f"model must have a characteristic function for a deconvolution, got {model!r}; use "
            f"hedges.least_squares"
        )
    limit = model.moment_range(close.last - close.time)[1] - 1.0
    if damping is None:
        return 1.0 if limit > 1.02 else -0.5
    damping = number("damping", damping)
    if not (-1.0 < damping < 0.0 or 0.0 < damping < limit):
        raise InputError(
            f"damping must be above -1, not 0, and below {limit:g}, where the moments of {model!r} "
            f"end, got {damping!r}"
        )
    return damping


def fade(close: CloseOut) -> tuple[float, float]:
    """Where a payoff's curvature is faded out, so that any payoff has a transform.

    Returns the log distance from the forward at which the curvature is halved, and the width of the
    fade. A fade sharper than the calls' own smoothing could not be deconvolved, and would make the
    density oscillate.
    """
    last = max([close.time, *(held.expiry for held, _ in close.book)])
    width = dynamics_of(close.model).deviation(0.0, last, close.market.spot)
    scale = min(max(1.8 * close.blur, 0.5 * width), _SLOWEST_FADE)
    return min(4.0 * width + 2.5 * scale, _FARTHEST_FADE), scale


class Spectrum:
    """The transforms of γ and p̃ for an FFT of `points` log strikes over one `period`.

    Attributes:
        line: the part of the payoff that is left to a bond and a forward (the paper's Remark 4).
    """

    def __init__(self, close: CloseOut, damping: float, period: float, points: int) -> None:
        self.close, self.damping, self.period, self.points = close, damping, period, points
        self.k = (np.arange(points) - points // 2) * (period / points)
        self.frequencies = np.arange(points // 2 + 1) * (2.0 * math.pi / period)
        self.z = 1.0 + damping - 1j * self.frequencies
        self.kernel = call_transform(close, self.z)
        self.payoff, line = np.zeros(len(self.z), complex), np.zeros(2)
        for held, quantity in close.book:
            assert isinstance(held, PathIndependent)
            transform, own_line = self._payoff(held)
            if held.expiry > close.time:
                transform = transform * _moments(close, self.z, held.expiry)
            amount = quantity * discount_between(close.market, close.time, held.expiry)
            self.payoff += amount * transform
            line += amount * own_line
        self.line = Line(*line.tolist())

    def _payoff(self, held: PathIndependent) -> tuple[Any, Array]:
        """One payoff as calls and digital calls, whose transforms are known, and a line."""
        z, forward = self.z, self.close.market.forward(held.expiry)
        breaks = breaks_in(held, self.close.market.spot)
        calls, digitals = np.zeros((2, len(z)), complex)
        for spot, jump, kink in zip(*breaks, strict=True):
            shift = np.exp(-z * math.log(spot / forward))
            calls += kink * spot * shift
            digitals += jump * shift
        if (piece := as_linear_piece(held)) is not None:
            # Below its strike, a put is linear and a call is zero.
            line = (piece.side < 0.0) * np.array([piece.cash, piece.units * forward])
        else:
            bends, line = self._smooth_part(held, breaks, forward)
            damped = bends * np.exp(-self.damping * np.where(bends == 0.0, 0.0, self.k))
            calls += np.fft.rfft(np.fft.ifftshift(damped)).conj()
            breaks = breaks._replace(kinks=np.append(breaks.kinks, bends / forward))
        if self.damping < 0.0:
            # On this side of the pole at z = 1, the transform is that of a call less the spot.
            line[1] += breaks.kinks.sum() * forward
        return calls / (z * (z - 1.0)) + digitals / z, line

    def _smooth_part(
        self, held: PathIndependent, breaks: Breaks, forward: float
    ) -> tuple[Array, Array]:
        """The smooth part as calls at the grid's strikes, faded out far away, and a line."""
        from scipy.special import erfc

        centre, scale = fade(self.close)
        near = np.flatnonzero(np.abs(self.k) < centre + 5.0 * scale)
        spots = np.exp(self.k[near])
        values = breaks.remove(partial(paid_by, held), forward * spots)
        slopes, inner = np.diff(values) / np.diff(spots), near[1:-1]
        bends = np.zeros(self.points)
        bends[inner] = np.diff(slopes) * 0.5 * erfc((np.abs(self.k[inner]) - centre) / scale)
        middle, below = self.points // 2 - near[0], inner[self.k[inner] <= 0.0]
        slope = slopes[middle] - bends[below].sum()
        level = values[middle] - slope + bends[below] @ np.expm1(self.k[below])
        return bends, np.array([level, slope])

    def filtered(self, penalty: float) -> Any:
        """The transform of g̃ (Eq. 18)."""
        return self.kernel.conj() * self.payoff / (np.abs(self.kernel) ** 2 + penalty)

    def table(self, penalty: float) -> DensityTable:
        """g̃ over the period."""
        damped = np.fft.fftshift(np.fft.irfft(self.filtered(penalty).conj(), self.points))
        return DensityTable(self.k, damped * (self.points / self.period), self.line, penalty)


def _moments(close: CloseOut, z: Any, end: float) -> Any:
    """E[exp(z X)] from close-out to `end`. Under stochastic volatility, from today's variance."""
    elapsed = dynamics_of(close.model).elapsed(close.time, end)
    return np.exp(transform_of(close.model).cumulant(z, elapsed))


def call_transform(close: CloseOut, z: Any) -> Any:
    """The transform of γ."""
    return _moments(close, z, close.expiry) / (z * (z - 1.0))


class Deconvolution:
    """A target's strike density at any penalty. One pair of transforms serves them all."""

    def __init__(self, close: CloseOut, damping: float | None) -> None:
        if close.expiry <= close.first:
            raise InputError(
                f"expiry must be after the target's expiry {close.first:g}, got {close.expiry!r}; "
                f"use hedges.span for the same expiry, and hedges.gauss_legendre for a shorter one"
            )
        self.close, self.damping = close, choose_damping(close, damping)
        self.blur = min(return_width(close.model, close.market, close.time, close.expiry), 1.0)
        self.own_gross = close.own_gross()
        # Converts the paper's normalised call prices to cash at close-out.
        self.unit = close.forward * discount_between(close.market, close.time, close.expiry)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The first grid, with some 25 points to a standard deviation."""
        points = 2 ** math.ceil(math.log2(_FIRST_PERIOD * 25.0 / self.blur))
        return Spectrum(self.close, self.damping, _FIRST_PERIOD, min(points, _MOST_POINTS))

    def gross(self, penalty: float) -> float:
        """The number of options at strikes that the spot can plausibly reach."""
        (low, high), table = self.close.reach, self.spectrum.table(penalty)
        near = (table.k > low - 2.0 * self.blur) & (table.k < high + 2.0 * self.blur)
        density = np.abs(table.damped[near]) * np.exp(self.damping * table.k[near])
        return float(density.sum() * (table.k[1] - table.k[0]) / self.unit)

    @cached_property
    def curve(self) -> LCurve:
        """The L-curve, whose norms are those of Eq. 19 by Parseval's identity."""
        spectrum = self.spectrum
        gains, frequencies = np.abs(spectrum.kernel) ** 2, spectrum.frequencies
        powers = np.abs(spectrum.payoff) ** 2 * (2.0 / spectrum.period)
        powers[0] *= 0.5
        # The power spectrum of a jump falls only as 1 / ξ², so add the part beyond the grid.
        top = slice(3 * len(gains) // 4, None)
        beyond = np.mean(powers[top] * frequencies[top] ** 2) / (frequencies[1] * frequencies[-1])
        resolved = frequencies < min(5 / self.blur, frequencies[-1] / 4)
        penalties = ladder(max(gains[resolved].min(), 1e-24), gains[0])
        errors, sizes = diagonal_norms(penalties, gains, powers, beyond)
        grosses = map(self.gross, penalties[::-1])
        return with_corner(penalties, errors, sizes, grosses, self.own_gross)

    def regularised(self, penalty: float) -> DensityTable:
        """g̃, on a grid widened until nothing wraps around, and refined until it is resolved."""
        spectrum = self.spectrum
        while True:
            table, sizes = spectrum.table(penalty), np.abs(spectrum.filtered(penalty))
            ends = np.abs(table.damped[np.abs(table.k) > 0.45 * spectrum.period]).max()
            cut_off = sizes[len(sizes) // 2 :].sum() / (sizes.sum() + TINY)
            wrapped = ends / (np.abs(table.damped).max() + TINY)
            # A truncated spectrum leaves oscillations that look like wrapping, so refine before
            # widening.
            widen = cut_off <= _CUT_OFF and wrapped > max(_WRAPPED, 0.1 * cut_off)
            if not (widen or cut_off > _CUT_OFF) or spectrum.points >= _MOST_POINTS:
                break
            period = spectrum.period * (2.0 if widen else 1.0)
            spectrum = Spectrum(self.close, self.damping, period, 2 * spectrum.points)
        if max(wrapped, cut_off) > _TOLERATED:
            warn(
                f"the strike density is resolved only to {max(wrapped, cut_off):.1g} of its peak; "
                f"the likely cause is a tiny penalty, a damping near its limits, or an expiry just "
                f"after the target's"
            )
        return table
