"""What the library asks of a model, and the two classes from which users derive their own."""

import math
from collections.abc import Callable
from dataclasses import field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from fasthedge._checks import FINITE, NON_NEGATIVE, Array, Range, Values, instance, number, numbers
from fasthedge._frozen import Frozen
from fasthedge.errors import InputError
from fasthedge.models._callbacks import PythonTransform
from fasthedge_kernels.black import DECAY, HEDGE, VEGA
from fasthedge_kernels.fourier.transform import Transform, cumulant_rows, strip_ends
from fasthedge_kernels.jit import Formula

Result = TypeVar("Result")


def parameter(
    start: float, low: float = -math.inf, high: float = math.inf, *, closed: bool = True
) -> Any:
    """Declare a field of a model: where `calibrate` starts, and the values allowed.

    With `closed=False` the ends themselves are not allowed.
    """
    return ranged(Range(low, high, not closed, not closed), start)


def ranged(allowed: Range, start: float) -> Any:
    return field(metadata={"range": allowed, "start": start})


class Formulas(NamedTuple):
    """A built-in model's kernel formulas. `Transform` describes each, and its default."""

    cumulant: Formula
    envelope: Formula | None = None
    strip: Formula | None = None
    decay: Formula | None = None
    vega: Formula | None = None
    hedge: Formula | None = None
    gaussian: bool = False


class Step(NamedTuple):
    """A kernel stage that moves paths, its parameters, and its row of data for each step."""

    formula: Formula
    params: tuple[float, ...]
    rows: Array


class Model(Frozen):
    """The base of all models. Derive from it to add one by its characteristic function.

    Such a model prices, calibrates, and builds hedges through its local-volatility projection.
    If its increments are independent and stationary, derive from `LevyModel` instead, and it
    also simulates. Write it as a frozen dataclass, and declare its fields with `parameter`.

    Set `analytic = True` if the formula stays analytic for all u off the imaginary axis. The
    pricer may then bend its contour, which slowly decaying functions need.
    """

    analytic: ClassVar[bool] = False

    _formulas: ClassVar[Formulas | None] = None
    _one_factor: ClassVar[bool] = False  # the spot alone is the state
    _independent_increments: ClassVar[bool] = False
    _stochastic_variance: ClassVar[bool] = False  # the state is the spot and the variance
    _schemes: ClassVar[tuple[str, ...]] = ("euler",)  # the default comes first

    def __post_init__(self) -> None:
        for declared in getattr(self, "__dataclass_fields__", {}).values():
            if "range" in declared.metadata:
                name = declared.name
                self._set(name, number(name, getattr(self, name), declared.metadata["range"]))

    def characteristic_function(self, u: Any, t: float) -> Any:
        """E[exp(i u X)] for X = ln(S_t / F_t), at real or complex `u` and `t` years.

        An override gets a complex array. Its drift may be anything: the pricer removes it.
        """
        if self._formulas is None and not self._independent_increments:
            raise InputError(f"model must define characteristic_function(u, t), got {self!r}")
        z = 1j * (np.asarray(u) if np.iscomplexobj(u) else numbers("u", u, FINITE))
        elapsed = self._elapsed(0.0, number("t", t, NON_NEGATIVE))
        value = np.exp(self._cumulant(z, elapsed))
        return value if value.ndim else complex(value)

    def moment_range(self, t: float) -> tuple[float, float]:
        """The range of p for which E[S_t ** p] is finite.

        Override it if it is wider than (0, 1): pricing is then faster, and powers have prices.
        """
        if self._formulas is None:
            return 0.0, 1.0
        return self._run(strip_ends, (), self._elapsed(0.0, number("t", t, NON_NEGATIVE)))

    @property
    def _variance(self) -> float:
        """Today's variance, in a model that has it as a state."""
        return 0.0

    def _elapsed(self, start: Values, end: Values) -> Values:
        """The time from `start` to `end` on the model's own clock, which its formulas use."""
        return end - start

    def _pace(self, t: Values) -> Values:
        """How fast the model's clock runs at time t."""
        return 1.0

    def _jumps(self) -> tuple[float, float, float]:
        """The rate of lognormal jumps, and the mean and standard deviation of their logs."""
        return 0.0, 0.0, 0.0

    def _params(self) -> tuple[float, ...]:
        """What the kernel formulas read."""
        raise NotImplementedError

    def _step(self, times: Array, expected_spots: Array, scheme: str) -> Step | None:
        """How to move paths through `times`; None leaves it to inversion of the transform."""
        return None

    def _surface(self) -> tuple[Array, Array, Array] | None:
        """Times, spots and vols, if the model is a diffusion in the spot alone."""
        return None

    def _python_cumulant(self, z: Any, t: float) -> Any:
        """K(z), up to a drift, for a model without kernel formulas."""
        return np.log(self.characteristic_function(-1j * z, t) + 1e-300)

    @cached_property
    def _compiled(self) -> dict[tuple[int, ...], Transform]:
        return {}

    def _run(self, kernel: Callable[..., Result], rows: tuple[int, ...], *args: Any) -> Result:
        """Call a kernel with this model's transform, able to give `rows`, as its first argument."""
        formulas = self._formulas
        if formulas is None:
            return PythonTransform(self).run(kernel, *args)
        if rows not in self._compiled:
            # A formula compiles when its address is taken, so take only those that are needed.
            wanted = (
                *formulas[:3],
                formulas.decay if DECAY in rows else None,
                formulas.vega if VEGA in rows else None,
                formulas.hedge if HEDGE in rows else None,
            )
            addresses: Any = [formula.address if formula else 0 for formula in wanted]
            rate, mean, std = self._jumps()
            ringing = rate > 0.0 and 3.0 * std < abs(mean)
            self._compiled[rows] = Transform._make(
                [np.array(self._params()), *addresses, True, ringing, formulas.gaussian]
            )
        return kernel(self._compiled[rows], *args)

    def _cumulant(self, z: Any, elapsed: float, variance: float | None = None) -> Any:
        """K(z) = ln E[exp(z X)] over a span of the model's own time, in the shape of z."""
        return self._cumulant_rows((), z, elapsed, variance)[0]

    def _cumulant_rows(
        self, rows: tuple[int, ...], z: Any, elapsed: float, variance: float | None = None
    ) -> Any:
        """K(z), followed by the multiplier of each row."""
        state = self._variance if variance is None else variance
        points, codes = np.array(z, complex).ravel(), np.array(rows, np.int64)
        found = self._run(cumulant_rows, rows, codes, points, float(elapsed), float(state))
        return found.reshape(len(rows) + 1, *np.shape(z))

    def _width(self, start: float, end: float, spot: float) -> float:
        """The typical size of the log return from `start` to `end`, finite in every model."""
        return math.sqrt(max(-8.0 * self._cumulant(0.5, self._elapsed(start, end)).real, 0.0))


class LevyModel(Model):
    """A model whose log returns are independent and stationary. Derive from it to add one.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Brownian(LevyModel):
    ...     sigma: float = parameter(start=0.2, low=0.0)
    ...
    ...     def characteristic_exponent(self, u):
    ...         return -0.5 * self.sigma**2 * u**2
    """

    _one_factor = True
    _independent_increments = True

    def characteristic_exponent(self, u: Any) -> Any:
        """ln E[exp(i u X)] for the log return X over one year, continuous in complex `u`.

        An override gets a complex array. Its drift may be anything: the pricer removes it.
        """
        if self._formulas is None:
            raise InputError(f"model must define characteristic_exponent(u), got {self!r}")
        return self._cumulant(1j * np.asarray(u), 1.0)

    def _python_cumulant(self, z: Any, t: float) -> Any:
        return t * self.characteristic_exponent(-1j * z)


def as_model(name: str, value: object) -> Model:
    """Check that an argument is a model."""
    return instance(name, value, Model, "a model, such as Heston(...)")


def even_step(formula: Formula, params: tuple[float, ...], times: Array) -> Step:
    """A step that needs to know only how long it is."""
    return Step(formula, params, np.diff(times)[:, None])
