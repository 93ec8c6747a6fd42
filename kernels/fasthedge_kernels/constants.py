"""Numbers that the kernels and the library share."""

TINY = 1e-300
"""Added to a divisor or to the argument of a logarithm, so that an exact zero stays finite.

It is just above the smallest normal double, so it changes no number of an ordinary size.
"""
