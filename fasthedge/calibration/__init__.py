"""Fitting a model's parameters to a chain of quotes."""

from fasthedge.calibration.fit import calibrate
from fasthedge.calibration.result import Calibration

__all__ = ["Calibration", "calibrate"]
