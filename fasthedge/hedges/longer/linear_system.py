"""Amounts that minimise |C w - p|² + penalty × |w|², for three norms of w."""

import math
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np

from fasthedge._checks import Array, Values
from fasthedge.hedges.longer.l_curve import LCurve, diagonal_norms, ladder, with_corner
from fasthedge_kernels.constants import TINY

Norm: TypeAlias = Literal["ridge", "smooth", "gross"]
NORMS = get_args(Norm)
# Option values are good to about ten digits, so smaller singular values are noise.
_RESOLVED = 1e-10


class LinearSystem:
    """Options' values in some states against a target's, decomposed once for every penalty.

    Args:
        options: shaped (states, options), in order of strike.
        free: shaped (states, legs): the values of legs whose amounts are not penalised.
        wanted, weights: the target's value in each state, and the weight of its squared error.
        norm: one of `NORMS`.
        own_gross: the gross position that the target itself amounts to.
    """

    def __init__(
        self,
        options: Array,
        free: Array,
        wanted: Array,
        weights: Array,
        norm: str,
        own_gross: float,
    ) -> None:
        self.norm, self.own_gross = norm, own_gross
        roots = np.sqrt(weights)[:, None]
        columns = roots * np.column_stack([options, wanted])
        # Regress every column on the unpenalised legs, and fit the options to the residuals.
        self.explained = np.linalg.lstsq(roots * free, columns)[0]
        left = columns - roots * free @ self.explained
        size = options.shape[1]
        self.to_amounts: Values = np.eye(size)
        if norm == "smooth":
            # Second differences, with zeros beyond either end, are invertible, so solve for them
            # instead.
            self.to_amounts = np.linalg.inv(np.diff(np.eye(size + 2), 2)[1:-1].T)
        basis, singular, right = np.linalg.svd(left[:, :-1] @ self.to_amounts, full_matrices=False)
        scale = np.linalg.norm(columns[:, :-1] @ self.to_amounts)
        kept = singular > max(_RESOLVED * singular[0], 1e-3 * _RESOLVED * scale)
        self.singular, self.right = singular[kept], right[kept]
        self.coefficients = left[:, -1] @ basis[:, kept]
        self.unreachable = float(np.sum((left[:, -1] - basis[:, kept] @ self.coefficients) ** 2))

    def amounts(self, penalty: float) -> Array:
        """The options' amounts."""
        if self.norm == "gross" and penalty > 0.0 and self.singular.size:
            return self._sparse_amounts(penalty)
        shrunk = self.singular * self.coefficients / (self.singular**2 + penalty)
        return self.to_amounts @ (shrunk @ self.right)

    def _sparse_amounts(self, penalty: float) -> Array:
        """The amounts under the gross norm, by non-negative least squares.

        With w = long - short, the penalty (Σ|w|)² is one more row of that fit.
        """
        from scipy.optimize import nnls

        reduced = self.singular[:, None] * self.right
        size, unit = reduced.shape[1], np.linalg.norm(self.coefficients) + TINY
        rows = np.vstack([np.hstack([reduced, -reduced]), np.full(2 * size, math.sqrt(penalty))])
        wanted = np.append(self.coefficients / unit, 0.0)
        both = nnls(rows / self.singular[0], wanted, maxiter=200 * size)[0]
        return (both[:size] - both[size:]) * unit / self.singular[0]

    def free_amounts(self, amounts: Array) -> Array:
        """The free legs' amounts, given the options'."""
        return self.explained[:, -1] - self.explained[:, :-1] @ amounts

    @cached_property
    def curve(self) -> LCurve:
        """The L-curve, from penalties that change nothing to those that leave few options."""
        top, bottom = self.singular[[0, -1]] if self.singular.size else (1.0, 1.0)
        # Relative to the largest singular value, so that the choice is the same at any spot.
        penalties = top**2 * ladder(max(1e-8 * (bottom / top) ** 2, _RESOLVED**2), 10.0)
        amounts = np.array([self.amounts(penalty) for penalty in penalties])
        gross = np.abs(amounts).sum(axis=1)
        if self.norm == "gross":
            missed = amounts @ self.right.T * self.singular - self.coefficients
            errors, sizes = np.sqrt(np.sum(missed**2, axis=1) + self.unreachable), gross
        else:
            errors, sizes = diagonal_norms(
                penalties, self.singular**2, self.coefficients**2, self.unreachable
            )
        return with_corner(penalties, errors, sizes, gross[::-1], self.own_gross)
