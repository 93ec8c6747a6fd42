"""Tools for loops so short that an allocation, or the latency of a result, doubles their cost."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
"""Iterations that an interleaved loop takes at once under AVX2. Any left over run one by one."""


@intrinsic(prefer_literal=True)
def scratch(_typing: Any, size: Any, dtype: Any) -> Any:
    """`np.empty(size, dtype)` on the stack, for a constant size.

    Never return it from a function.
    """
    if not isinstance(size, types.IntegerLiteral):
        return None
    kind = types.Array(dtype.instance_type, 1, "C")

    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        width = context.get_constant(types.intp, context.get_abi_sizeof(element))
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=cgutils.alloca_once(builder, element, size.literal_value),
            shape=[context.get_constant(types.intp, size.literal_value)],
            strides=[width],
            itemsize=width,
            meminfo=None,
        )
        return array._getvalue()

    return kind(size, dtype), generate


@intrinsic
def interleave(_typing: Any) -> Any:
    """As a loop's last statement, asks LLVM to process two vectors at once. Results are the same.

    A long formula stalls on its own intermediate results, and the CPU cannot see as far ahead as
    the next iteration to fill the wait.
    """

    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        module = builder.module
        hints = (
            module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(2)]),
            module.add_metadata(["llvm.loop.unroll.disable"]),
        )
        # LLVM takes loop hints from a self-referring metadata node on the branch back to the top.
        loop = ir.MDValue(module, (), name=str(len(module.metadata)))
        loop.operands = (loop, *hints)

        def jump_back(target: Any) -> Any:
            del builder.branch
            jump = builder.branch(target)
            jump.set_metadata("llvm.loop", loop)
            return jump

        builder.branch = jump_back
        return context.get_dummy_value()

    return types.void(), generate
