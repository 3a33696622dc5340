"""Piecewise polynomials in which the roughness penalty is a plain sum of squares.

Between neighbouring knots f⁽ᵐ⁾ is expanded in m orthonormal Legendre polynomials, so that
J(f) = ‖γ‖². The features are their m-fold integrals. Integrating never divides by the gap between
two knots, so nearly tied x cost no accuracy, and the penalty matrix is never formed.
"""

from functools import cached_property
from math import comb, factorial, perm

import numpy as np

from ..._types import Array
from ..linalg.ordering import places_among


def power_rows(offsets: Array, width: int, derivative: int = 0) -> Array:
    """Derivatives of 1, t, ..., t^(width−1) at each offset."""
    rows, powers = np.zeros((offsets.size, width)), np.ones(offsets.size)
    for power in range(derivative, width):
        rows[:, power] = powers * perm(power, derivative) if derivative else powers
        powers = powers * offsets if power + 1 < width else powers
    return rows


def _integral(m: int, j: int, k: int) -> float:
    """The coefficient of t^(m+j) in the m-fold integral of Legendre polynomial k on [0, 1]."""
    return (-1) ** (k + j) * comb(k, j) * comb(k + j, j) * (2 * k + 1) ** 0.5 / perm(m + j, m)


class PiecewiseSpace:
    """The features on sorted `knots`, which have the middle of the data at zero.

    Piece 0 lies left of the first knot and the last piece right of the last one. There every
    function continues as a polynomial of degree below m, as a natural spline does.
    """

    def __init__(self, knots: Array, m: int, periodic: bool, bulk: float) -> None:
        self.knots, self.m, self.periodic = knots, m, periodic
        self.gaps = np.diff(knots)
        self.order = 1 if periodic else m
        self.origins = np.append(knots[0], knots)
        # Polynomials are scaled to the bulk of the data, whatever the outliers do.
        self.bulk = bulk
        self._integrals = np.array([[_integral(m, j, k) for k in range(m)] for j in range(m)])

    def _free_states(self, derivative: int, at: Array) -> Array:
        """A derivative of the features at the knots numbered `at`, before any periodic constraint.

        Integration runs outward from zero, so features stay small where the data are dense.
        """
        beyond = at[:, None] > np.arange(self.gaps.size)
        m, distance = self.m, self.knots[at, None] - self.knots[1:]
        # [knot, Legendre polynomial, cell]: what each integral from the left becomes past its cell.
        states = np.empty((at.size, m, self.gaps.size))
        for order in range(m - 1, derivative - 1, -1):  # Horner's rule, in place
            at_end = [perm(m + j, order) for j in range(m)] @ self._integrals
            term = at_end[:, None] * self.gaps ** (m - order - 0.5) / factorial(order - derivative)
            if order == m - 1:
                states[:] = term
            else:
                states *= distance[:, None, :]
                states += term
        states *= (beyond.view(np.int8) - (self.knots[:-1] < 0).view(np.int8))[:, None, :]
        return states.reshape(at.size, -1)

    @cached_property
    def _periodic_constraint(self) -> tuple[Array, Array]:
        """The direction that γ must avoid, and the polynomials that close the other gaps."""
        ends = np.array([0, self.gaps.size])
        jumps = np.vstack([np.diff(self._free_states(d, ends), axis=0) for d in range(self.m)])
        monomials = np.vstack(
            [np.diff(power_rows(self.knots[ends], self.m, d), axis=0) for d in range(self.m)]
        )
        closing = -np.linalg.solve(monomials[:-1, 1:], jumps[:-1])
        return jumps[-1] / np.linalg.norm(jumps[-1]), closing

    def _constrained(self, features: Array, monomials: Array) -> Array:
        if not self.periodic:
            return features
        forbidden, closing = self._periodic_constraint
        features = features + monomials[..., 1:] @ closing
        return features - (features @ forbidden)[..., None] * forbidden

    def values_at_knots(self) -> Array:
        free = self._free_states(0, np.arange(self.knots.size))
        return self._constrained(free, power_rows(self.knots, self.m))

    def polynomials(self, t: Array) -> Array:
        """The unpenalised functions at t."""
        return power_rows(t / self.bulk, self.order)

    @cached_property
    def _monomial_taylor(self) -> Array:
        rows = [power_rows(self.origins, self.m, d) / factorial(d) for d in range(2 * self.m)]
        return np.stack(rows, axis=1)

    def polynomial_taylor(self) -> Array:
        """[piece, power, function]: the unpenalised functions about each piece's origin."""
        return self._monomial_taylor[:, :, : self.order] / self.bulk ** np.arange(self.order)

    def turned(self, turn: Array) -> Array:
        """Apply `turn` to the features' Taylor coefficients in each cell. Return [cell, row, feature]."""
        m, cell = self.m, np.arange(self.gaps.size)
        states = np.stack([self._free_states(d, cell) for d in range(m)], axis=1)
        features = turn[..., :m] / [factorial(d) for d in range(m)] @ states
        own = turn[..., m:] @ self._own_taylor
        for k in range(m):
            features[cell, :, k * cell.size + cell] += own[..., k]
        return self._constrained(features, turn @ self._monomial_taylor[1:-1])

    @cached_property
    def _own_taylor(self) -> Array:
        """[cell, power less m, Legendre polynomial]: each cell's own features about its left knot."""
        return self._integrals * self.gaps[:, None, None] ** -(np.arange(self.m)[:, None] + 0.5)

    def pieces(self, gamma: Array) -> Array:
        """[piece, power, column]: the functions with these coefficients about each piece's origin."""
        m, gaps, count = self.m, self.gaps[:, None], gamma.shape[1]
        pieces = np.zeros((self.origins.size, 2 * m, count))
        if self.periodic:
            forbidden, closing = self._periodic_constraint
            gamma = gamma - np.outer(forbidden, forbidden @ gamma)
        by_cell = gamma.reshape(m, gaps.size, count).swapaxes(0, 1)
        pieces[1:-1, m:], middle = self._own_taylor @ by_cell, int(np.sum(self.knots[:-1] < 0))
        for d in range(m - 1, -1, -1):
            # What this coefficient gains over each cell, summed outward from zero.
            powers = np.arange(d + 1, 2 * m)
            factors = [comb(power, d) for power in powers] * gaps ** (powers - d)
            gains = np.einsum("ij,ijk->ik", factors, pieces[1:-1, d + 1 :])
            pieces[middle + 2 :, d] = np.cumsum(gains[middle:], axis=0)
            pieces[1 : middle + 1, d] = -np.cumsum(gains[:middle][::-1], axis=0)[::-1]
        pieces[0, :m] = pieces[1, :m]
        return (
            pieces + self._monomial_taylor[..., 1:] @ (closing @ gamma) if self.periodic else pieces
        )

    def locate(self, t: Array) -> tuple[Array, Array]:
        """The piece of each t, and the distance from that piece's origin."""
        piece = places_among(self.knots, t)
        return piece, t - self.origins[piece]

    def unresolved_variance(self, piece: Array, offset: Array, derivative: int) -> Array:
        """Prior variance of f⁽ᵈ⁾ that the features miss: between knots and beyond the last."""
        m, smoothness = self.m, self.m - derivative
        power = 2 * smoothness - 1
        variance = np.abs(offset) ** power / (power * factorial(smoothness - 1) ** 2)
        inner = (piece > 0) & (piece < self.knots.size)
        gap = self.gaps[piece[inner] - 1]
        own = power_rows(offset[inner] / gap, 2 * m, derivative)[:, m:] @ self._integrals
        variance[inner] -= gap**power * np.sum(own**2, axis=1)
        return np.maximum(variance, 0.0)
