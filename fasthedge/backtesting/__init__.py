"""Monte Carlo and historical hedging runs, and their results."""
