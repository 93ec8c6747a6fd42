"""Runs independent pieces of work on a pool of threads, in order and interruptibly.

The kernels release the GIL. A pool that lives for one call is safe under fork and under
concurrent callers, which Numba's own threading layers are not.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from fasthedge._checks import count
from fasthedge._container import cpu_quota
from fasthedge_kernels.paths.random import WIDTH

Item = TypeVar("Item")
Result = TypeVar("Result")

# Path steps in a piece, which takes about a tenth of a second at most: Ctrl-C is then prompt.
_STEPS_IN_A_PIECE, _MOST_STEPS = 2**22, 2**24
# With fewer blocks in a piece, the Python that values its close-outs would be a noticeable cost.
_FEWEST_BLOCKS, _MOST_BLOCKS = 16, 128


def thread_count(threads: int | None) -> int:
    """The `threads` argument, checked; by default every core that this process may use."""
    if threads is not None:
        return count("threads", threads)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))


def pieces(paths: int, steps: int) -> Iterator[range]:
    """Ranges of path numbers. They ignore the number of workers, so sums come out the same."""
    usual, most = (budget // (WIDTH * steps) for budget in (_STEPS_IN_A_PIECE, _MOST_STEPS))
    size = WIDTH * max(1, min(max(usual, _FEWEST_BLOCKS), most, _MOST_BLOCKS))
    return (range(first, min(first + size, paths)) for first in range(0, paths, size))


def in_order(
    submit: Callable[[Item], Any], items: Iterable[Item], ahead: int
) -> Generator[Any, None, None]:
    """The results of the futures that `submit` returns, with at most `ahead` of them pending."""
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def map_threads(
    task: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Result, None, None]:
    """`map` on threads. Close the iterator, or exhaust it, to end them."""
    if threads == 1:
        yield from map(task, items)
        return
    with ThreadPoolExecutor(threads, thread_name_prefix="fasthedge") as pool:
        yield from in_order(lambda item: pool.submit(task, item), items, 3 * threads)
