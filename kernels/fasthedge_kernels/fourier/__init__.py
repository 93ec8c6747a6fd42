"""Option values from a cumulant function, by inversion along a flat or a bent contour."""
