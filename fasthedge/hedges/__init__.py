"""Static hedges. Each function takes `(target, model, market)` and returns a `Portfolio`."""

from fasthedge.hedges._shorter import collocation, gauss_hermite, gauss_legendre
from fasthedge.hedges._span import span

__all__ = ["collocation", "gauss_hermite", "gauss_legendre", "span"]
