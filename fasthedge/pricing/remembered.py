"""A cache that lets the stages of one plan share costly solves.

A plan values its target when it chooses the trades, in each backtest and in its report. Outside
`remembering`, nothing is kept.
"""

import functools
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np

from fasthedge._checks import Array
from fasthedge.instruments.european import Option
from fasthedge.instruments.terms import Terms

Solve = TypeVar("Solve", bound=Callable[..., Array])


class Memory(dict[Hashable, tuple[Array, object]]):
    """Results by key. Keys use `id`, so each entry also keeps its arguments alive."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()  # pickle as empty, since the ids would mean nothing in a copy


_MEMORY: ContextVar[Memory | None] = ContextVar("memory", default=None)


@contextmanager
def remembering(memory: Memory) -> Iterator[None]:
    """Within this context and on this thread, `remembered` functions use that memory."""
    token = _MEMORY.set(memory)
    try:
        yield
    finally:
        _MEMORY.reset(token)


def remembered(solve: Solve) -> Solve:
    """Cache a pure function of arrays, numbers and immutable objects, inside `remembering`."""

    @functools.wraps(solve)
    def recall(*arguments: Any) -> Array:
        if (memory := _MEMORY.get()) is None:
            return solve(*arguments)
        key = _key((solve, *arguments))
        if key not in memory:
            memory[key] = solve(*arguments), arguments
        return memory[key][0].copy()

    return cast(Solve, recall)


def _key(value: object) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.char, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    if isinstance(value, Terms) and not value.triggers:  # made anew for each price of an option
        return _key((value.expiry, value.payoffs))
    return value if isinstance(value, int | float | Option) else ("object", id(value))
