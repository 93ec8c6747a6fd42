"""The exception and warning classes."""

import functools
import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """An argument breaks a rule. The message names the argument, its value and the rule.

    It is a `ValueError`. Every public function raises it for an argument of the wrong kind or out
    of range, besides the cases that its own docstring lists.

    Example:
        >>> import fasthedge as fh
        >>> fh.Call(-100.0, 1.0)
        Traceback (most recent call last):
        fasthedge.errors.InputError: strike must be finite and above 0, got -100.0
    """


class AccuracyWarning(UserWarning):
    """A result did not reach its tolerance, or does not exist.

    It is a `UserWarning`. Make it an error where no doubtful number may pass.

    Example:
        >>> import fasthedge as fh
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=fh.AccuracyWarning):
        ...     fh.greeks(fh.Call(100.0, 0.0), fh.BlackScholes(0.2), fh.Market(100.0))
        Traceback (most recent call last):
        fasthedge.errors.AccuracyWarning: ...
    """


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None:
        filename = frame.f_code.co_filename
        if not (filename.startswith(_PACKAGE) or filename == functools.__file__):
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
