"""What the subcommands share in talking to a terminal."""

import sys
from contextlib import AbstractContextManager

from fasthedge_kernels.jit import on_first_compile


def compile_notice() -> AbstractContextManager[object]:
    """Within this context, say so once if a kernel has to be compiled."""
    message = "Compiling kernels for this machine. They are cached, so later runs start at once."
    return on_first_compile(lambda: print(message, file=sys.stderr, flush=True))


def heading(text: str) -> None:
    print(f"\n{text}\n", flush=True)
