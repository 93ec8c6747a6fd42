"""Static hedges. Each function takes `(target, model, market)` and returns a `Portfolio`."""

from fasthedge.hedges._least_squares import least_squares
from fasthedge.hedges._longer import band_limited, tikhonov
from fasthedge.hedges._semi_static import semi_static
from fasthedge.hedges._shorter import collocation, gauss_hermite, gauss_legendre
from fasthedge.hedges._span import span

__all__ = [
    "band_limited",
    "collocation",
    "gauss_hermite",
    "gauss_legendre",
    "least_squares",
    "semi_static",
    "span",
    "tikhonov",
]
