"""Variance, corridor, gamma and volatility swaps: fair strikes, Greeks and replication."""

# Importing it registers the swaps with `valuation.evaluate`.
from fasthedge.pricing.swaps import sensitivities  # noqa: F401
