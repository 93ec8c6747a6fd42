"""Compiles each kernel, with all that it calls, as one private unit.

By default Numba optimises every callee and generates its machine code, and does both again in each
caller. It also links callees as weak symbols. A freshly compiled kernel then calls the stand-alone
builds while a cached kernel calls its own copies, and the two differ in the last bit. Here a callee
is compiled only as far as LLVM's intermediate code, and each kernel takes a private copy of that.

This rests on Numba's private hooks. If one is missing, Numba's own compiler is used.
"""

import contextlib
import gc
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUContext

_HOOKS = (
    (JITCodeLibrary, "_finalized"),
    (JITCodeLibrary, "_optimize_final_module"),
    (JITCodeLibrary, "_finalize_final_module"),
    (CPUContext, "get_executable"),
    (CPUContext, "compile_internal"),
    (Compiler, "compile_extra"),
)


def _product(z: complex, w: complex) -> complex:
    return complex(z.real * w.real - z.imag * w.imag, z.real * w.imag + z.imag * w.real)


class _UnitContext(CPUContext):
    def compile_internal(self, builder: Any, function: Any, *args: Any, **options: Any) -> Any:
        # From Python 3.14, Numba's complex product checks for infinities, which stops loops
        # vectorising.
        function = _product if function.__name__ == "complex_mul" else function
        return super().compile_internal(builder, function, *args, **options)


class _PartContext(_UnitContext):
    def get_executable(self, *_: Any) -> Any:
        """A stand-in entry point.

        Numba never calls it, but uses it as a key and needs a built-in.
        """
        return object().__sizeof__


class _PartLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _UnitLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and not function.name.startswith("NRT_"):
                function.linkage = "internal"
        super()._optimize_final_module()


class _Part(Compiler):
    """For a function that only compiled code calls."""

    # Numba would compile it again for each set of flags among its callers, though ours are fixed.
    _compiled: dict[tuple[Any, ...], Any] = {}  # noqa: RUF012

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state, key = self.state, (function, *self.state.args)
        if key not in self._compiled:
            state.library = _PartLibrary(state.targetctx.codegen(), function.__qualname__)
            state.targetctx.__class__ = _PartContext  # safe, as this compilation has its own copy
            self._compiled[key] = super().compile_extra(function)
        return self._compiled[key]._replace(metadata={})


class _Unit(Compiler):
    """For a function that Python calls, or whose address it takes."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _UnitLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        self.state.targetctx.__class__ = _UnitContext
        with _collector_paused():
            return super().compile_extra(function)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause garbage collection, which takes 8% of compile time and finds little to free."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def compilers() -> tuple[type, type]:
    """Numba's `pipeline_class` for a unit, and for a part of one."""
    missing = [name for owner, name in _HOOKS if not hasattr(owner, name)]
    if not missing:
        return _Unit, _Part
    warnings.warn(
        f"this release of Numba lacks {', '.join(missing)}: kernels will compile slowly, and fresh "
        f"and cached ones may differ in the last bit",
        RuntimeWarning,
        stacklevel=2,
    )
    return Compiler, Compiler
