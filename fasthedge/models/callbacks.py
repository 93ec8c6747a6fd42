"""Lets the compiled inversion call a characteristic function written in Python."""

import _thread
import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fasthedge.errors import InputError
from fasthedge_kernels.fourier.transform import Transform

_ADDRESS, _REAL = ctypes.c_void_p, ctypes.c_double
_OF_Z = ctypes.CFUNCTYPE(None, _ADDRESS, _REAL, _REAL, _ADDRESS, _ADDRESS, ctypes.c_int64)
_OF_T = ctypes.CFUNCTYPE(None, _ADDRESS, _REAL, _ADDRESS)


def _view(address: int, count: int) -> Any:
    return np.frombuffer(memoryview((_REAL * (2 * count)).from_address(address)), complex)


class PythonFormulas(NamedTuple):
    """A model's own functions: K(z, t) up to a drift, and the strip in which that exists."""

    cumulant: Callable[[Any, float], Any]
    moment_range: Callable[[float], tuple[float, float]]
    analytic: bool
    model: object  # for messages


class Callbacks:
    """Holds the callbacks for one call of a kernel, and whatever they raised."""

    def __init__(self, formulas: PythonFormulas, additive: bool) -> None:
        self._formulas, self._model, self._additive = formulas, formulas.model, additive
        self._error: BaseException | None = None
        self._callbacks = [
            _OF_Z(self._filling(self._cumulant)),
            _OF_T(self._strip),
            _OF_Z(self._filling(self._decay)),
        ]

    def run(self, kernel: Callable[..., Any], *args: Any) -> Any:
        """Call the kernel with the transform as its first argument."""
        cumulant, strip, decay = (ctypes.cast(c, _ADDRESS).value or 0 for c in self._callbacks)
        if self._additive:
            decay = 0
        flags = self._formulas.analytic, False, False
        transform = Transform(np.zeros(2), cumulant, 0, strip, decay, 0, 0, *flags)
        results: list[Any] = []
        self._on_another_thread(lambda: results.append(kernel(transform, *args)))
        if self._error is not None:
            raise self._error
        self._callbacks.clear()
        return results[0]

    def _on_another_thread(self, task: Callable[[], None]) -> None:
        """Run the kernel off the main thread, so that Ctrl-C is never lost.

        On the main thread it could arrive just as a callback starts, where ctypes swallows it. It
        can also be lost inside the Python code of `threading`, so this waits on a bare lock.
        """
        running, begun = _thread.allocate_lock(), False

        # This holds `self`, so the callbacks live on even if the caller stops waiting.
        def work() -> None:
            nonlocal begun
            begun = True
            try:
                if self._error is None:
                    task()
            except BaseException as error:
                self._error = self._error or error
            finally:
                running.release()

        running.acquire()
        try:
            _thread.start_new_thread(work, ())
            with running:
                pass
        except BaseException as error:
            self._error = error
            if begun:
                with running:  # the kernel now gives up quickly
                    pass

    def _cumulant(self, z: Any, t: float) -> Any:
        found = np.asarray(self._formulas.cumulant(np.append(z, [0.0, 1.0]), t), complex)
        if found.shape != (len(z) + 2,):
            raise InputError(
                f"model must return one value for each of {len(z) + 2} values of u, got shape "
                f"{found.shape} from {self._model!r}"
            )
        if not (abs(found[-2]) < 1e-8 and np.isfinite(found[-1])):
            raise InputError(
                f"model must have a characteristic function that is 1 at u = 0 and finite at "
                f"u = -i, got {np.exp(found[-2]):g} and {np.exp(found[-1]):g} from {self._model!r}"
            )
        return found[:-2] - z * found[-1].real

    def _decay(self, z: Any, t: float) -> Any:
        step = 1e-5 * t
        change = self._cumulant(z, t + step) - self._cumulant(z, t - step)
        # The logarithm of a characteristic function may jump by 2πi between the two times.
        return (change - 2j * np.pi * np.rint(change.imag / (2 * np.pi))) / (2.0 * step)

    def _filling(self, function: Callable[[Any, float], Any]) -> Callable[..., None]:
        def fill(_params: int, t: float, _v: float, z: int, out: int, count: int) -> None:
            # An exception cannot cross compiled code. NaN makes the kernel give up quickly.
            try:
                results = _view(out, count)
                results[:] = np.nan
                if self._error is None:
                    with np.errstate(all="ignore"):
                        results[:] = function(_view(z, count), t)
            except BaseException as error:
                self._error = error

        return fill

    def _strip(self, _params: int, t: float, out: int) -> None:
        ends = (_REAL * 2).from_address(out)
        ends[0], ends[1] = 0.0, 1.0
        try:
            lower, upper = self._formulas.moment_range(t)
            if not (lower <= 0.0 and upper >= 1.0):
                raise InputError(f"moment_range must include 0 and 1, got {(lower, upper)}")
            ends[0], ends[1] = lower, upper
        except BaseException as error:
            self._error = error
