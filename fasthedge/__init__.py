"""Static hedging of options: which vanillas to buy once, what they cost, how well they hedge."""

from fasthedge.errors import AccuracyWarning, InputError
from fasthedge.instruments.base import Portfolio, Position
from fasthedge.instruments.european import (
    AssetDigital,
    Bond,
    Call,
    CashDigital,
    European,
    Forward,
    Power,
    Put,
)
from fasthedge.market import Curve, Market
