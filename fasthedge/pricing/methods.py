"""The numerical methods that `price` and `greeks` accept."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fasthedge._checks import Array, Range, choice, count, instance, number
from fasthedge._frozen import Frozen
from fasthedge._memory import require_memory


class Method(Frozen):
    """A numerical method and its settings: `Fourier`, `FiniteDifference` or `MonteCarlo`."""


@dataclass(frozen=True, eq=False)
class Fourier(Method):
    """Inversion of the characteristic function, as a `method` for `price` and `greeks`.

    Args:
        tol: the error allowed, as a share of the spot. A result whose estimated error is larger
            warns with `AccuracyWarning`.

    Example:
        >>> import fasthedge as fh
        >>> inputs = fh.Call(100.0, 1.0), fh.BlackScholes(0.2), fh.Market(100.0)
        >>> round(fh.price(*inputs, method=fh.Fourier(tol=1e-8)), 4)
        7.9656
    """

    tol: float = 1e-10

    def __post_init__(self) -> None:
        self._set("tol", number("tol", self.tol, Range(0.0, 0.1, open_low=True)))


@dataclass(frozen=True, eq=False)
class FiniteDifference(Method):
    """One Crank-Nicolson solve on this grid, with a Rannacher start. Its error is not checked.

    Args:
        space_steps: in the spot; at least 8.
        time_steps: to the expiry; at least 2.
        extrapolate: whether a second solve with twice the steps removes the leading error
            (Richardson).

    Raises:
        InputError: for a grid that does not fit in memory.

    Example:
        >>> import fasthedge as fh
        >>> inputs = fh.Call(100.0, 1.0), fh.BlackScholes(0.2), fh.Market(100.0)
        >>> round(fh.price(*inputs, method=fh.FiniteDifference(200, 50, extrapolate=True)), 3)
        7.966
    """

    space_steps: int = 800
    time_steps: int = 200
    extrapolate: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self._set("space_steps", count("space_steps", self.space_steps, least=8))
        self._set("time_steps", count("time_steps", self.time_steps, least=2))
        choice("extrapolate", self.extrapolate, (False, True))
        require_memory(
            128.0 * (self.space_steps + self.time_steps), repr(self), "use a coarser grid"
        )


class Mesh(NamedTuple):
    """A grid's numbers of steps. `refine` splits each of them, and errors fall as 1 / refine²."""

    space: int = 48
    time: int = 12
    refine: int = 1


def on_given_grid(method: FiniteDifference, solve: Callable[[Mesh], Array]) -> Array:
    """A solver's result on the method's grid."""
    mesh = Mesh(method.space_steps, method.time_steps)
    coarse = solve(mesh)
    return richardson(coarse, solve(mesh._replace(refine=2))) if method.extrapolate else coarse


def richardson(coarse: Array, fine: Array) -> Array:
    """The limit of two results, where halving the steps quarters the error."""
    return fine + (fine - coarse) / 3.0


class Extrapolation(NamedTuple):
    """One Richardson extrapolation.

    Attributes:
        best: the extrapolated result.
        change: its distance from the previous extrapolation.
        gap: the distance between the results on its two grids.
    """

    best: Array
    change: Array
    gap: Array


def extrapolations(solve: Callable[[int], Array], doublings: int) -> Iterator[Extrapolation]:
    """From grids that are refined 1, 2, 4, ... times. The first `change` is infinite."""
    fine, best = solve(1), np.array(np.inf)
    for doubling in range(1, doublings + 1):
        coarse, fine = fine, solve(2**doubling)
        previous, best = best, richardson(coarse, fine)
        yield Extrapolation(best, np.abs(best - previous), np.abs(fine - coarse))


def as_method(value: object) -> Method | None:
    """Check the `method` argument."""
    if value is None:
        return None
    return instance("method", value, Method, "Fourier(...), FiniteDifference(...) or None")
