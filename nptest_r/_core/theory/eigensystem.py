"""The eigenpairs of Assumption A1 for the uniform design, in closed form.

They solve (−1)ᵐ φ⁽²ᵐ⁾ = ρφ on [0, 1], with derivatives m to 2m − 1 zero at both ends. With
ρ = β²ᵐ, each is a wave in β(x − ½) plus m − 1 exponentials that decay away from the ends.
"""

from functools import cache, partial
from math import pi, sin, sqrt

import numpy as np
from scipy.optimize import brentq

from ..._types import Array

# Past this the ends no longer feel each other, and β is its asymptotic value to rounding error.
_SOLVED_ROOTS = 20
_SUMMED_TERMS = 20_000


def _solutions(m: int, index: int, beta: float, x: Array, derivative: int) -> Array:
    """[x, solution]: m real solutions with the symmetry of eigenfunction `index`, over βᵈ."""
    odd = (m + index - 1) % 2
    columns = [np.cos(beta * (x - 0.5) + (derivative - odd) * pi / 2)]
    for k in range(1, m // 2 + 1):
        root = np.exp(1j * (pi / 2 + pi * k / m))
        mirrored = (-1) ** (odd + derivative) * np.exp(root * beta * (1 - x))
        pair = root**derivative * (np.exp(root * beta * x) + mirrored)
        columns += [pair.real] if 2 * k == m else [pair.real, pair.imag]
    return np.column_stack(columns)


def _boundary_conditions(m: int, index: int, beta: float) -> Array:
    return np.vstack([_solutions(m, index, beta, np.zeros(1), d) for d in range(m, 2 * m)])


@cache
def _root(m: int, index: int) -> float:
    near = pi * (index + (m - 1) / 2)
    if index > _SOLVED_ROOTS:
        return near
    conditions = partial(_boundary_conditions, m, index)
    return brentq(lambda beta: np.linalg.det(conditions(beta)), near - 1, near + 1, xtol=1e-14)


def uniform_rho(m: int, count: int, periodic: bool) -> Array:
    """The first `count` positive eigenvalues."""
    index = np.arange(1, count + 1)
    if periodic:
        return (2 * pi * ((index + 1) // 2)) ** (2 * m)
    beta = pi * (index + (m - 1) / 2)
    beta[:_SOLVED_ROOTS] = [_root(m, int(j)) for j in index[:_SOLVED_ROOTS]]
    return beta ** (2 * m)


def uniform_function(m: int, index: int, x: Array, periodic: bool) -> Array:
    """The eigenfunction of positive eigenvalue number `index`, counted from 1."""
    if periodic:
        return sqrt(2) * (np.cos if index % 2 else np.sin)(2 * pi * ((index + 1) // 2) * x)
    beta = _root(m, index)
    combination = np.linalg.svd(_boundary_conditions(m, index, beta))[2][-1]
    values = _solutions(m, index, beta, np.append(0.0, x), 0) @ combination
    # With ∫φ² = 1, every eigenfunction has φ(0)² = 2m.
    return sqrt(2 * m) * values[1:] / values[0]


def uniform_sums(m: int, h: float, periodic: bool) -> tuple[float, float, float]:
    """Σ s and Σ s² over all eigenvalues, zeros included, and the largest K(x, x)."""
    if h < 1e-3:
        # The terms change so slowly that the sums equal their integrals, less the missing first terms.
        power, missing = 1 / (2 * m), 1.0 if periodic else m / 2
        integral = power / (h * sin(pi * power))
        trace, squares = integral - missing, (1 - power) * integral - missing
    else:
        s = 1 / (1 + h ** (2 * m) * uniform_rho(m, _SUMMED_TERMS, periodic))
        # The rest of the series, as an integral from midway to the next term.
        edge = pi * h * (_SUMMED_TERMS + (1.0 if periodic else m / 2))
        tails = [edge ** (1 - 2 * m * j) / (pi * h * (2 * m * j - 1)) for j in (1, 2)]
        trace, squares = float(s.sum() + tails[0] - tails[1]), float(s @ s + tails[1])
    if periodic:
        return 1 + trace, 1 + squares, 1 + trace
    # K(x, x) peaks at the ends, where the Legendre polynomials contribute 1 + 3 + ... = m².
    return m + trace, m + squares, m**2 + 2 * m * trace
