"""A model's free parameters as unbounded coordinates, from the ranges that it declares."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

from fasthedge._checks import FINITE, Range, instance, number
from fasthedge.errors import InputError
from fasthedge.models.base import Model, Usual

# Coordinates are clipped to these, so that a parameter never reaches an open end or overflows.
_LOWEST, _HIGHEST = -25.0, 12.0
# Beyond this coordinate, towards an end of its range, a parameter hardly responds, so a start is
# moved in to here.
_NUMB = 5.0
_BESIDE = 1e-3  # a parameter this near, in coordinates, to breaking a joint rule is at a bound


class Coordinate:
    """Maps an unbounded coordinate to one parameter: linearly, by exp, or by a logistic curve.

    The choice depends on how many ends its range has. The coordinate is 0 at the `typical` value,
    and 1 is a large step.
    """

    def __init__(
        self, name: str, low: float, high: float, typical: float, usual: Usual | None
    ) -> None:
        self.name, self.usual = name, usual
        self.low, self.high, self.typical = low, high, typical
        self._ends = [end for end in (low, high) if math.isfinite(end)]
        self._unit = max(abs(typical), 0.1)
        if len(self._ends) == 2:
            self._logit = math.log((typical - low) / (high - typical))
            # If the range is far wider than the typical value, scale steps down so that 1 is not
            # huge.
            slope = (typical - low) * (high - typical) / (high - low)
            self._pace = min(1.0, max(abs(typical), 1.0) / slope)

    def value(self, x: float) -> float:
        if not self._ends:
            return self.typical + x * self._unit
        if len(self._ends) == 1:
            return self._ends[0] + (self.typical - self._ends[0]) * _bounded_exp(x)
        logit = min(max(self._logit + x * self._pace, _LOWEST), -_LOWEST)
        return self.low + (self.high - self.low) / (1.0 + math.exp(-logit))

    def slope(self, x: float) -> float:
        """The derivative of `value`, which is 0 where the coordinate is clipped."""
        if not self._ends:
            return self._unit
        if len(self._ends) == 1:
            moves = _LOWEST <= x <= _HIGHEST
            return (self.typical - self._ends[0]) * math.exp(x) if moves else 0.0
        logit = self._logit + x * self._pace
        density = 0.25 / math.cosh(0.5 * logit) ** 2 if abs(logit) <= -_LOWEST else 0.0
        return (self.high - self.low) * self._pace * density

    def coordinate(self, value: float, lowest: float = _LOWEST) -> float:
        """The inverse of `value`, with the log of the gap to an end kept above `lowest`."""
        if not self._ends:
            return (value - self.typical) / self._unit
        gaps = [math.log(max(gap, math.exp(lowest))) for gap in self._gaps(value)]
        return min(gaps[0], _HIGHEST) if len(gaps) == 1 else (gaps[0] - gaps[1]) / self._pace

    def is_extreme(self, value: float) -> bool:
        """Whether a value has run to an end of its range, or off towards infinity."""
        return not all(1e-3 < gap < 1e4 for gap in self._gaps(value))

    def is_unbounded_towards(self, x: float) -> bool:
        """Whether the range has no end on this coordinate's side of the typical value."""
        return math.isinf(self.high if self.value(x) > self.typical else self.low)

    def _gaps(self, value: float) -> list[float]:
        """The distance to each finite end, over that of the typical value."""
        return [(value - end) / (self.typical - end) for end in self._ends]


def _bounded_exp(x: float) -> float:
    return math.exp(_LOWEST if x < _LOWEST else _HIGHEST if x > _HIGHEST else x)


class Parameters:
    """The free parameters of a model class, and how to build the model from their coordinates.

    A field that holds another model, as in `TimeChanged`, contributes that model's parameters.
    `tied` says that the class may refuse, or alter, values that are each within their own ranges.
    `start` has the coordinates of the caller's start: zeros if there was none.
    """

    def __init__(self, model_class: Any, start: Any, fixed: Mapping[str, Any]) -> None:
        self.free: list[Coordinate] = []
        self._class = model_class
        self._constants: dict[str, Any] = {}
        self._inner: dict[str, Parameters] = {}
        self.start: list[float] = []
        self.names: list[str] = []
        self.tail_setters: list[str] = []
        if isinstance(start, Model):
            start = start._fields()
        for declared in fields(model_class):
            if declared.init:
                self._add(declared, start, fixed)
        self._own = list(self.free)
        built_in = model_class.__module__.startswith("fasthedge.")
        checked = model_class.__post_init__ is not Model.__post_init__
        self.tied = not built_in or checked or bool(self._inner or self.tail_setters)
        for inner in self._inner.values():
            self.free += inner.free
            self.start += inner.start
            self.names += inner.names
            self.tail_setters += inner.tail_setters

    def _add(self, declared: Any, start: Mapping[str, Any], fixed: Mapping[str, Any]) -> None:
        name, allowed = declared.name, declared.metadata.get("range", FINITE)
        self.names.append(name)
        typical = declared.metadata.get("start", declared.default)
        value = fixed.get(name, start.get(name, typical))
        if value is MISSING:
            if declared.default_factory is not MISSING:
                return
            raise InputError(
                f"model_class must declare a start for each parameter, but {name!r} of "
                f"{self._class.__name__} has none; declare it with parameter(), or pass start="
            )
        if isinstance(value, Model) and name not in fixed:
            self._inner[name] = Parameters(type(value), {**value._fields(), **start}, fixed)
        elif "range" not in declared.metadata and not isinstance(value, float):
            self._constants[name] = value
        elif name in fixed:
            self._constants[name] = number(f"fixed[{name!r}]", value, allowed)
        else:
            value = number(f"start[{name!r}]", value, allowed)
            typical = _inside(value if typical is MISSING else typical, allowed)
            usual = declared.metadata.get("usual")
            self.free.append(Coordinate(name, allowed.low, allowed.high, typical, usual))
            # A start at an end of its range is moved inwards, or the search could not leave it.
            self.start.append(self.free[-1].coordinate(value, -_NUMB))
            if declared.metadata.get("sets_tails"):
                self.tail_setters.append(name)

    def model(self, x: list[float]) -> Model:
        """The model at these coordinates. Raises `InputError` if they break a joint rule."""
        values = {own.name: own.value(at) for own, at in zip(self._own, x, strict=False)}
        used = len(self._own)
        models = {}
        for name, inner in self._inner.items():
            models[name] = inner.model(x[used:])
            used += len(inner.free)
        return self._class(**values, **models, **self._constants)

    def slopes(self, x: list[float]) -> list[float]:
        """Each parameter's derivative by its coordinate."""
        return [free.slope(at) for free, at in zip(self.free, x, strict=True)]

    def allows(self, x: list[float]) -> bool:
        """Whether these coordinates obey the model's joint rules."""
        if not self.tied:
            return True
        try:
            self.model(x)
        except InputError:
            return False
        return True

    def extremes(self, x: list[float]) -> tuple[str, ...]:
        """The parameters that have run to an end of their range, or into a joint rule."""
        return tuple(
            free.name
            for n, free in enumerate(self.free)
            if free.is_extreme(free.value(x[n])) or (self.tied and self._beside_a_rule(x, n))
        )

    def _beside_a_rule(self, x: list[float], n: int) -> bool:
        return not all(self.allows([*x[:n], x[n] + by, *x[n + 1 :]]) for by in (_BESIDE, -_BESIDE))


def _inside(value: float, allowed: Range) -> float:
    margin = 0.1 * min(1.0, allowed.high - allowed.low)
    return value + margin * ((value == allowed.low) - (value == allowed.high))


def free_parameters(model_class: Any, start: Any, fixed: Any) -> Parameters:
    """Check `calibrate`'s arguments. A model in place of its class is its own start."""
    start = instance("start", {} if start is None else start, (Model, Mapping), "a model or a dict")
    fixed = instance("fixed", {} if fixed is None else fixed, Mapping, "a dict of parameters")
    named = {"start": [] if isinstance(start, Model) else list(start), "fixed": list(fixed)}
    if isinstance(model_class, Model):
        start = model_class._fields() | dict(start._fields() if isinstance(start, Model) else start)
        model_class = type(model_class)
    if not (isinstance(model_class, type) and issubclass(model_class, Model)):
        raise InputError(f"model_class must be a model class, such as Heston, got {model_class!r}")
    if not is_dataclass(model_class) or not any(
        "range" in f.metadata or f.type in (float, "float") or "Model" in str(f.type)
        for f in fields(model_class)
    ):
        raise InputError(
            f"model_class must be a dataclass with numbers to fit, got {model_class.__name__}"
        )
    parameters = Parameters(model_class, start, fixed)
    for argument, names in named.items():
        if unknown := [name for name in names if name not in parameters.names]:
            raise InputError(f"{argument} must name only {parameters.names}, got {unknown}")
    return parameters
