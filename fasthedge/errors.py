"""The exception and warning classes."""

import functools
import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """An argument breaks a rule. The message names the argument, its value and the rule."""


class AccuracyWarning(UserWarning):
    """A result did not reach its tolerance, or does not exist."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    depth = level = 1
    while frame is not None:
        filename = frame.f_code.co_filename
        if filename.startswith(_PACKAGE):
            level = depth + 1
        elif filename != functools.__file__:
            break
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=level)
