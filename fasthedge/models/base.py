"""What the library asks of a model, and the two classes from which users derive their own."""

import math
from collections.abc import Collection
from dataclasses import field
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasthedge._checks import FINITE, NON_NEGATIVE, Range, instance, number, numbers
from fasthedge._frozen import Frozen
from fasthedge.errors import InputError
from fasthedge.models.callbacks import PythonFormulas
from fasthedge.models.dynamics import Dynamics, timed_step
from fasthedge.models.generator import Generator, Part, rings
from fasthedge.models.transform import Formulas, Transform
from fasthedge_kernels.constants import TINY
from fasthedge_kernels.fourier.transform import strip_ends
from fasthedge_kernels.jit import Formula


def parameter(
    start: float, low: float = -math.inf, high: float = math.inf, *, closed: bool = True
) -> float:
    """Declare a field of your own model, which is then checked and can be calibrated.

    Args:
        start: where `calibrate` starts. It is not a default.
        low: the least value allowed.
        high: the greatest.
        closed: whether those ends themselves are allowed.

    Returns:
        A dataclass field, typed as the number that it will hold.

    Example:
        >>> import fasthedge as fh
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Mine(fh.LevyModel):
        ...     sigma: float = fh.parameter(start=0.2, low=0.0)
        >>> Mine(-0.1)
        Traceback (most recent call last):
        fasthedge.errors.InputError: sigma must be finite and at least 0, got -0.1
    """
    return ranged(Range(low, high, not closed, not closed), start)


class Usual(NamedTuple):
    """Where `calibrate` keeps a parameter, in units of the at-the-money vol to `vol_power`."""

    low: float
    high: float
    vol_power: int = 0


def ranged(
    allowed: Range, start: float, usual: Usual | None = None, *, sets_tails: bool = False
) -> Any:
    """A built-in model's field. Those marked `sets_tails` together determine `moment_range`."""
    metadata = {"range": allowed, "start": start, "usual": usual, "sets_tails": sets_tails}
    return field(metadata=metadata)


class Model(Frozen):
    """The base of all models. Derive from it to add one by its characteristic function.

    Such a model prices, calibrates, and builds hedges through its local-volatility projection. If
    its increments are independent and stationary, derive from `LevyModel` instead, and it also
    simulates. Write it as a frozen dataclass, and declare its fields with `parameter`.

    Attributes:
        analytic: set it to True in the class if the formula stays analytic for all u off the
            imaginary axis. The pricer may then bend its contour, which slowly decaying functions
            need.

    Example:
        >>> import fasthedge as fh
        >>> import numpy as np
        >>> class RisingVol(fh.Model):
        ...     def characteristic_function(self, u, t):
        ...         return np.exp(-0.5 * (0.2 * t) ** 2 * u**2)
        >>> call, market = fh.Call(100.0, 4.0), fh.Market(100.0)
        >>> round(fh.implied_vol(fh.price(call, RisingVol(), market), call, market), 6)
        0.4
    """

    analytic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for declared in getattr(self, "__dataclass_fields__", {}).values():
            if "range" in declared.metadata:
                name = declared.name
                self._set(name, number(name, getattr(self, name), declared.metadata["range"]))

    def characteristic_function(self, u: Any, t: float) -> complex | NDArray[np.complex128]:
        """E[exp(i u X)] for X = ln(S_t / F_t). An override's drift may be anything, as the pricer
        removes it.

        Args:
            u: real or complex; a number or an array. An override gets a complex array.
            t: in years.

        Returns:
            Complex values, in the shape of `u`.

        Raises:
            InputError: if the model has no characteristic function.
        """
        dynamics = self._inherited()
        if dynamics is None:
            raise InputError(f"model must define characteristic_function(u, t), got {self!r}")
        z = 1j * (np.asarray(u) if np.iscomplexobj(u) else numbers("u", u, FINITE))
        elapsed = dynamics.elapsed(0.0, number("t", t, NON_NEGATIVE))
        value = np.exp(_required(dynamics.transform, self).cumulant(z, elapsed))
        return value if value.ndim else complex(value)

    def moment_range(self, t: float) -> tuple[float, float]:
        """The range of p for which `E[S_t ** p]` is finite.

        Override it if it is wider than (0, 1): pricing is then faster, and powers have prices.

        Args:
            t: in years.

        Returns:
            Its lower and upper ends.
        """
        transform = self._dynamics.transform
        if transform is None or not transform.compiled:
            return 0.0, 1.0
        return transform.run(strip_ends, (), number("t", t, NON_NEGATIVE))

    def _describe(self) -> Dynamics | None:
        """What a built-in model offers the engines."""
        return None

    def _described(self) -> Dynamics | None:
        dynamics = self._describe()
        return None if dynamics is None else dynamics.consistent()

    def _inherited(self) -> Dynamics | None:
        """The dynamics that hold unless `characteristic_function` is overridden."""
        return self._described()

    @cached_property
    def _dynamics(self) -> Dynamics:
        # Overriding the characteristic function changes the whole law, so a built-in parent's
        # generator and step no longer apply.
        inherited = None if _overrides_its_law(self) else self._inherited()
        return inherited or _in_python(self, additive=False)


class LevyModel(Model):
    """A model whose log returns are independent and stationary. Derive from it to add one.

    Example:
        >>> import fasthedge as fh
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Brownian(fh.LevyModel):
        ...     sigma: float = fh.parameter(start=0.2, low=0.0)
        ...
        ...     def characteristic_exponent(self, u):
        ...         return -0.5 * self.sigma**2 * u**2
        >>> round(fh.price(fh.Call(100.0, 1.0), Brownian(0.2), fh.Market(100.0)), 4)
        7.9656
    """

    def characteristic_exponent(self, u: Any) -> complex | NDArray[np.complex128]:
        """ln E[exp(i u X)] for the log return X over one year, continuous in complex `u`.

        An override's drift may be anything, as the pricer removes it.

        Args:
            u: real or complex; a number or an array. An override gets a complex array.

        Returns:
            Complex values, in the shape of `u`.

        Raises:
            InputError: if a derived class has not defined it.
        """
        dynamics = self._described()
        if dynamics is None:
            raise InputError(f"model must define characteristic_exponent(u), got {self!r}")
        return _required(dynamics.transform, self).cumulant(1j * np.asarray(u), 1.0)

    def _inherited(self) -> Dynamics:
        overridden = type(self).characteristic_exponent is not LevyModel.characteristic_exponent
        described = None if overridden else self._described()
        return described or _in_python(self, additive=True)


def _overrides_its_law(model: Model) -> bool:
    """Whether its `characteristic_function` replaces what it would inherit.

    If a user's Lévy model defines both an exponent and a function, the exponent is used.
    """
    if type(model).characteristic_function is Model.characteristic_function:
        return False
    exponent = getattr(type(model), "characteristic_exponent", Model)
    return exponent.__module__.startswith("fasthedge.")


def _in_python(model: Any, *, additive: bool) -> Dynamics:
    cumulant = partial(_from_exponent if additive else _from_function, model)
    formulas = PythonFormulas(cumulant, model.moment_range, model.analytic, model)
    return Dynamics(Transform(formulas, additive=additive))


def _from_function(model: Model, z: Any, t: float) -> Any:
    return np.log(model.characteristic_function(-1j * z, t) + TINY)


def _from_exponent(model: LevyModel, z: Any, t: float) -> Any:
    return t * model.characteristic_exponent(-1j * z)


def _required(transform: Transform | None, model: Model) -> Transform:
    if transform is None:
        raise InputError(f"model must have a characteristic function for this, got {model!r}")
    return transform


def as_model(name: str, value: object) -> Model:
    """Check that an argument is a model."""
    return instance(name, value, Model, "a model, such as Heston(...)")


def dynamics_of(model: Model) -> Dynamics:
    """The model's descriptions."""
    return model._dynamics


def transform_of(model: Model) -> Transform:
    """The model's transform, for work that cannot be done without one."""
    return _required(model._dynamics.transform, model)


def require_only(model: Model, honoured: Collection[Part], work: str) -> None:
    """Refuse a model with a part that an engine would ignore. `work` reads as "to be simulated"."""
    if ignored := model._dynamics.parts_beyond(honoured):
        parts = " or ".join(part.value for part in ignored)
        raise InputError(f"model must not have {parts} {work}, got {model!r}")


def levy_dynamics(
    formulas: Formulas,
    params: tuple[float, ...],
    sampler: tuple[Formula, tuple[float, ...]] | None = None,
    generator: Generator | None = None,
    written_for: tuple[Part, ...] = (),
) -> Dynamics:
    """A built-in Lévy model. `sampler` is an exact step and its parameters."""
    ringing = generator is not None and rings(generator)
    transform = Transform(formulas, params, additive=True, ringing=ringing)
    step = partial(timed_step, *sampler) if sampler else None
    return Dynamics(transform, generator, step, written_for=written_for)
