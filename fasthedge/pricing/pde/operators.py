"""A `Generator` as differences on a grid, and the Greeks that follow from them."""

from functools import cached_property

import numpy as np

from fasthedge._checks import Array
from fasthedge.models.generator import Generator
from fasthedge.pricing.pde.jumps import JumpIntegral
from fasthedge_kernels.adi import Operator
from fasthedge_kernels.black import DECAY, DELTA, GAMMA, HEDGE, VALUE, VEGA

_TINY = 1e-100  # keeps a model that never moves from dividing by zero


class Differences:
    """Finite differences at nodes y in log spot.

    They are taken in the spot and not its log, so that bonds and forwards are exact. `flat_ends`
    says, for below and above the grid, whether values are flat there or linear.
    """

    def __init__(
        self, generator: Generator, y: Array, variances: Array, flat_ends: tuple[bool, bool]
    ) -> None:
        self.generator, self.y, self.flat_ends = generator, y, flat_ends
        spots, v = np.exp(y), variances
        first, second = _stencils(spots)
        self.slope, curve = spots * first, 0.5 * spots**2 * second
        # Time steps use the slope between the two neighbours instead. On uneven nodes only that
        # stencil is skew-symmetric, and so stable where there is drift but no diffusion, as at zero
        # variance.
        chord = np.zeros_like(first)
        chord[2, 1:-1] = spots[1:-1] / (spots[2:] - spots[:-2])
        chord[0] = -chord[2]
        along, mixed = np.zeros((2, 3, len(v)))
        if generator.variance is not None:
            _, kappa, theta, sigma, rho = generator.variance
            first, second = _stencils(v)
            mixed = rho * sigma * v * first
            # At the ends the variance drifts inwards, so one-sided differences need no boundary
            # condition.
            first[1:, 0], first[:2, -1] = np.array([-1.0, 1.0]) / [[v[1]], [v[-1] - v[-2]]]
            first[:, -1] *= theta < v[-1]
            along = kappa * (theta - v) * first + 0.5 * sigma**2 * v * second
        self.operator = Operator(chord, curve, v, along, mixed)

    @cached_property
    def _jump_integrals(self) -> list[JumpIntegral]:
        """The jump integral, and the same with each jump J weighted by exp(J)."""
        jumps = self.generator.jumps
        return [JumpIntegral(jumps, self.y, self.flat_ends, tilt) for tilt in (0, 1) if jumps]

    def greeks(self, greeks: tuple[int, ...], values: Array, vols: Array, live: Array) -> Array:
        """One state's Greeks, from its values, shaped (spots, variances), and each spot's leverage.

        DECAY is on the model's clock, and a one-factor model's VEGA is left at zero.
        """
        op, (_, variance, jumps), vols = self.operator, self.generator, vols[:, None]
        delta, gamma = _along(self.slope, values.T).T, 2.0 * _along(op.curve, values.T).T
        by_variance = np.zeros_like(values)
        if variance is not None:
            by_variance = np.asarray(np.gradient(values, op.variances, axis=1, edge_order=2))
        vega, local = 2.0 * np.sqrt(op.variances) * by_variance, vols**2 * op.variances
        found = {VALUE: values, DELTA: delta, GAMMA: gamma, VEGA: vega, HEDGE: delta}
        if HEDGE in greeks and variance is not None:
            found[HEDGE] = delta + variance.rho * variance.sigma / vols * by_variance
        if HEDGE in greeks and jumps:
            spread = jumps.moment(2.0) - 2.0 * jumps.moment(1.0) + 1.0
            plain, weighted = (integral(values) for integral in self._jump_integrals)
            covariance = local * found[HEDGE] + weighted - plain
            found[HEDGE] = covariance / (local + jumps.rate * spread + _TINY)
        if DECAY in greeks:
            decay = 0.5 * local * gamma + _along(op.along, values) + vols * _along(op.mixed, delta)
            if jumps:
                decay += self._jump_integrals[0](values) - jumps.drift * delta
            found[DECAY] = decay
        table = np.array([found[greek] for greek in greeks])
        # The end nodes have no central differences, so extrapolate the Greeks to them linearly.
        derived, y = [r for r, greek in enumerate(greeks) if greek not in (VALUE, VEGA)], self.y
        for end, inwards in zip(live.tolist(), (1, -1), strict=True):
            near, far = end + inwards, end + 2 * inwards
            share = (y[end] - y[near]) / (y[near] - y[far])
            table[derived, end] = (1.0 + share) * table[derived, near] - share * table[derived, far]
        return table


def _stencils(nodes: Array) -> tuple[Array, Array]:
    """Three-point first and second derivatives, shaped (3, nodes), and zero at the ends."""
    gaps = nodes[1:] - nodes[:-1]
    left, right = gaps[:-1], gaps[1:]
    first, second = np.zeros((2, 3, len(nodes)))
    second[0, 1:-1], second[2, 1:-1] = 2.0 / (left * (left + right)), 2.0 / (right * (left + right))
    first[0, 1:-1], first[2, 1:-1] = -0.5 * right * second[0, 1:-1], 0.5 * left * second[2, 1:-1]
    first[1], second[1] = -first[0] - first[2], -second[0] - second[2]
    return first, second


def _along(stencil: Array, values: Array) -> Array:
    """Apply a stencil along the last axis."""
    out = stencil[1] * values
    out[:, 1:] += stencil[0, 1:] * values[:, :-1]
    out[:, :-1] += stencil[2, :-1] * values[:, 1:]
    return out
