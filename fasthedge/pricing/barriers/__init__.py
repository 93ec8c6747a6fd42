"""Barrier options: a closed form, finite differences, and Fourier backward induction."""
