"""Static hedges. Each function takes `(target, model, market)` and returns a `Portfolio`."""

from fasthedge.hedges._classic import calendar_spread, strike_spread
from fasthedge.hedges._least_squares import least_squares
from fasthedge.hedges._longer import band_limited, tikhonov
from fasthedge.hedges._optimal.hedge import optimal
from fasthedge.hedges._semi_static import semi_static
from fasthedge.hedges._shorter import collocation, gauss_hermite, gauss_legendre
from fasthedge.hedges._span import span
from fasthedge.hedges._unified import barrier_svd

__all__ = [
    "band_limited",
    "barrier_svd",
    "calendar_spread",
    "collocation",
    "gauss_hermite",
    "gauss_legendre",
    "least_squares",
    "optimal",
    "semi_static",
    "span",
    "strike_spread",
    "tikhonov",
]
