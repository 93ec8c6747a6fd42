"""The cumulant function K(z) = ln E[exp(z X)] of each model, for X = ln(S / F)."""
