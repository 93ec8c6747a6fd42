"""Prices, Greeks, and implied and local volatilities."""

# Importing a pricer registers its instruments with `valuation.evaluate`.
from fasthedge.pricing import european  # noqa: F401
from fasthedge.pricing.barriers import routes  # noqa: F401
