"""Reproducing kernels, as elementwise functions of two arrays that broadcast."""

from functools import cache
from math import comb, factorial

import numpy as np
from scipy.special import bernoulli

from ..._types import Array


@cache
def _centred_coefficients(order: int) -> tuple[float, ...]:
    """B_order / order! in powers of (u − ½)², highest first; an odd order has one more factor."""
    numbers = bernoulli(order)
    return tuple(
        comb(order, k) * (2.0 ** (1 - k) - 1) * numbers[k] / factorial(order)
        for k in range(0, order + 1, 2)
    )


def scaled_bernoulli(order: int, u: Array) -> Array:
    """k_order(u) = B_order(u) / order! on [0, 1]."""
    centred = u - 0.5
    first, *others = _centred_coefficients(order)
    squared, value = centred * centred, np.full(centred.shape, first)
    for coefficient in others:
        value *= squared
        value += coefficient
    return value * centred if order % 2 else value


def polynomial_spline(s: Array, t: Array, m: int) -> Array:
    """The kernel of ∫₀¹ (f⁽ᵐ⁾)² among functions whose lower derivatives integrate to zero."""
    value = scaled_bernoulli(2 * m, np.abs(s - t))
    product = scaled_bernoulli(m, s) * scaled_bernoulli(m, t)
    return product + value if m % 2 else product - value


def periodic_spline(s: Array, t: Array, m: int) -> Array:
    """The same for functions of period one and mean zero."""
    return (-1) ** (m - 1) * scaled_bernoulli(2 * m, (s - t) % 1.0)


def anchored_spline(s: Array, t: Array, m: int) -> Array:
    """The same on [0, ∞) among functions whose lower derivatives vanish at zero."""
    nearer, gap = np.minimum(s, t), np.abs(s - t)
    terms = (comb(m - 1, j) * gap ** (m - 1 - j) * nearer ** (m + j) / (m + j) for j in range(m))
    return sum(terms, np.zeros(gap.shape)) / factorial(m - 1) ** 2
