"""The exception and warning classes."""

import sys
import warnings
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """An argument breaks a rule. The message names the argument, its value and the rule."""


class AccuracyWarning(UserWarning):
    """A result did not reach its tolerance, or does not exist."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
