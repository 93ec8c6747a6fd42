"""A model as its cumulant function, K(z) = ln E[exp(z X)] for X = ln(spot / forward)."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fasthedge.models.callbacks import Callbacks, PythonFormulas
from fasthedge_kernels.black import DECAY, HEDGE, VEGA
from fasthedge_kernels.fourier.inversion import bent_greeks
from fasthedge_kernels.fourier.single import NOT_FLAT, invert_one
from fasthedge_kernels.fourier.transform import Transform as Addresses
from fasthedge_kernels.fourier.transform import cumulant_and_multipliers
from fasthedge_kernels.jit import Formula

Result = TypeVar("Result")


class Formulas(NamedTuple):
    """A built-in model's kernel formulas. The kernels' `Transform` describes each."""

    cumulant: Formula
    envelope: Formula | None = None
    strip: Formula | None = None
    decay: Formula | None = None
    vega: Formula | None = None
    hedge: Formula | None = None
    gaussian: bool = False


@functools.cache
def _addresses(formulas: Formulas, greeks: tuple[int, ...]) -> tuple[int, int, int, int, int, int]:
    """Taking a formula's address compiles it, so those that `greeks` do not need are left at 0."""
    wanted = (
        formulas.cumulant,
        formulas.envelope,
        formulas.strip,
        formulas.decay if DECAY in greeks else None,
        formulas.vega if VEGA in greeks else None,
        formulas.hedge if HEDGE in greeks else None,
    )
    return tuple(formula.address if formula else 0 for formula in wanted)  # type: ignore[return-value]


class Transform:
    """K over a span of the model's own clock.

    Attributes:
        params: what compiled formulas read.
        additive: whether increments are independent, so that K is proportional to the span.
        variance: today's, where K depends on it.
        ringing: whether jumps of nearly one size make the characteristic function oscillate.
    """

    def __init__(
        self,
        formulas: Formulas | PythonFormulas,
        params: tuple[float, ...] = (),
        *,
        additive: bool,
        variance: float = 0.0,
        ringing: bool = False,
    ) -> None:
        self.formulas, self.params, self.additive = formulas, params, additive
        self.variance, self.ringing = variance, ringing
        self.compiled = isinstance(formulas, Formulas)
        self._numbers = np.array(params, float)
        self._for_kernels: dict[tuple[int, ...], Addresses] = {}

    def __getstate__(self) -> dict[str, Any]:
        # Addresses of compiled code mean nothing in another process.
        return vars(self) | {"_for_kernels": {}}

    def run(self, kernel: Callable[..., Result], greeks: tuple[int, ...], *args: Any) -> Result:
        """Call a kernel with this transform, able to give `greeks`, as its first argument."""
        formulas = self.formulas
        if isinstance(formulas, PythonFormulas):
            return Callbacks(formulas, self.additive).run(kernel, *args)
        if greeks not in self._for_kernels:
            self._for_kernels[greeks] = Addresses(
                self._numbers, *_addresses(formulas, greeks), True, self.ringing, formulas.gaussian
            )
        return kernel(self._for_kernels[greeks], *args)

    def one_price(self, k: float, side: float, elapsed: float, v: float, tol: float) -> float:
        """A vanilla over the discounted forward, with the least overhead; NaN for a hard case."""
        formulas = self.formulas
        if isinstance(formulas, PythonFormulas):
            return math.nan
        cumulant, envelope, strip, _, _, _ = _addresses(formulas, ())
        numbers, gaussian = self._numbers, formulas.gaussian
        arguments = numbers, cumulant, envelope, strip, gaussian, k, side, elapsed, v, tol
        value = invert_one(*arguments, 0)
        if value != NOT_FLAT:
            return value
        # An oscillating transform needs many nodes on a flat contour, which only the general kernel
        # can hold.
        return math.nan if self.ringing else invert_one(*arguments, bent_greeks.address)

    def cumulant(self, z: Any, elapsed: float, variance: float | None = None) -> Any:
        """K(z), in the shape of z."""
        return self.cumulant_and_multipliers((), z, elapsed, variance)[0]

    def cumulant_and_multipliers(
        self, greeks: tuple[int, ...], z: Any, elapsed: float, variance: float | None = None
    ) -> Any:
        """K(z), followed by the multiplier of each greek."""
        state = self.variance if variance is None else variance
        points, codes = np.array(z, complex).ravel(), np.array(greeks, np.int64)
        found = self.run(
            cumulant_and_multipliers, greeks, codes, points, float(elapsed), float(state)
        )
        return found.reshape(len(greeks) + 1, *np.shape(z))
