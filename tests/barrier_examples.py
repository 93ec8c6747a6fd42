"""Barriers of every kind, and the setting of Nalholm's paper."""

import math

import fasthedge as fh

_PRICING = (0.042, 2.772, 0.201096 / 2.772, 0.512, -0.586)
_REAL = (0.042, 4.788, 0.042, 0.512, -0.586)
HESTON, REAL_HESTON = fh.Heston(*_PRICING), fh.Heston(*_REAL)
BATES = fh.Bates(*_PRICING, 0.504, math.log(0.980) - 0.066**2 / 2, 0.066)
REAL_BATES = fh.Bates(*_REAL, 0.504, math.log(0.996) - 0.066**2 / 2, 0.066)
DRIFT, MARKET = 0.063984, fh.Market(100.0, 0.02)
UP_AND_OUT = fh.Barrier(fh.Call(110.0, 1.0), 130.0, "up-and-out")

FLAT = fh.BlackScholes(0.2)
SKEWED = fh.LocalVol([0, 1], [60, 100, 140], [[0.35, 0.2, 0.15], [0.3, 0.22, 0.18]])


def eight_kinds(strike=100.0, rebate=2.0, monitoring=None):
    return [
        fh.Barrier(option(strike, 1.0), level, f"{side}-and-{effect}", rebate, monitoring)
        for side, level in (("up", 120.0), ("down", 85.0))
        for effect in ("out", "in")
        for option in (fh.Call, fh.Put)
    ]
