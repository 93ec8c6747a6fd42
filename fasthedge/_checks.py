"""Argument checks. Each returns the value in its working type, and each rejects NaN."""

import math
import reprlib
from collections.abc import Collection
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from fasthedge.errors import InputError

Array: TypeAlias = NDArray[Any]
Values: TypeAlias = Any
"""A float, or an array of floats that broadcasts as in NumPy."""

T = TypeVar("T")


class Range(NamedTuple):
    """The finite numbers from `low` to `high`; an open end is left out."""

    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False

    def holds(self, value: Values) -> Values:
        low, high, open_low, open_high = self
        above = value > low if open_low or low == -math.inf else value >= low
        below = value < high if open_high or high == math.inf else value <= high
        return above & below

    def __str__(self) -> str:
        rules = []
        if self.low > -math.inf:
            rules.append(f"{'above' if self.open_low else 'at least'} {self.low:g}")
        if self.high < math.inf:
            rules.append(f"{'below' if self.open_high else 'at most'} {self.high:g}")
        return " and ".join(rules if len(rules) == 2 else ["finite", *rules])


FINITE = Range()
POSITIVE = Range(0.0, open_low=True)
NON_NEGATIVE = Range(0.0)


def numbers(name: str, value: object, allowed: Range = FINITE) -> Values:
    """A float, or a read-only copy of an array, with every element in range."""
    if type(value) is float or type(value) is int:
        if not allowed.holds(value):
            raise InputError(f"{name} must be {allowed}, got {value!r}")
        return float(value)
    array = as_floats(name, value)
    if array.ndim == 0:
        return numbers(name, float(array), allowed)
    # Checking the least and the greatest is enough. If there is a NaN, both point to it.
    extremes = (array.argmin(), array.argmax()) if array.size else ()
    if not all(allowed.holds(array.item(place)) for place in extremes):
        index = tuple(int(i) for i in np.argwhere(~allowed.holds(array))[0])
        where = index[0] if array.ndim == 1 else index
        raise InputError(f"{name} must be {allowed}, got {float(array[index])!r} at index {where}")
    array.flags.writeable = False
    return array


def as_floats(name: str, value: object) -> Array:
    """An array of floats. Unlike the other checks, this one lets NaN through."""
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "iufO":
            return array.astype(np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a real number or an array of them, got {reprlib.repr(value)}")


def number(name: str, value: object, allowed: Range = FINITE) -> float:
    """One float in range."""
    if type(value) is float and allowed.low < value < allowed.high:
        return value  # the fast path, as a calibration builds thousands of models
    checked = numbers(name, value, allowed)
    if type(checked) is not float:
        raise InputError(f"{name} must be one number, got an array of shape {checked.shape}")
    return checked


def vector(name: str, value: object, allowed: Range = FINITE, *, least: int = 1) -> Array:
    """A read-only one-dimensional array of at least `least` numbers in range."""
    checked = numbers(name, value, allowed)
    if np.ndim(checked) != 1 or len(checked) < least:
        raise InputError(
            f"{name} must be a list of at least {least} numbers, got {reprlib.repr(value)}"
        )
    return checked


def increasing(name: str, value: object, allowed: Range = FINITE, *, least: int = 1) -> Array:
    """A `vector` that strictly increases."""
    checked = vector(name, value, allowed, least=least)
    falls = np.flatnonzero(np.diff(checked) <= 0)
    if falls.size:
        before, after = checked[falls[0] : falls[0] + 2].tolist()
        raise InputError(f"{name} must strictly increase, got {after!r} after {before!r}")
    return checked


def count(name: str, value: object, *, least: int = 1) -> int:
    """A whole number. A float such as 1e6 is accepted."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def choice(name: str, value: T, options: Collection[T]) -> T:
    """One of a few named options."""
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def instance(name: str, value: Any, kind: type | tuple[type, ...], wanted: str) -> Any:
    """An object of the right class; `wanted` describes that class to the user."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}, got {reprlib.repr(value)}")
    return value


def common_shape(**named: Values) -> tuple[int, ...]:
    """The shape to which the named values broadcast."""
    try:
        return np.broadcast(*named.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in named.items())
        raise InputError(f"shapes must broadcast together, got {shapes}") from None


def plain(value: Values) -> Values:
    """A Python float for a scalar, and the array otherwise."""
    return value if isinstance(value, np.ndarray) and value.ndim else float(value)
