"""The paper's choices of λ for a test, which do not look at the response."""

from math import exp, log, sqrt

import numpy as np
from scipy.optimize import brentq

from ..._types import Array
from ..linalg.search import global_minimum


def error_exponents(
    alpha: float, beta: float, composite: bool, *, first_order: bool = False
) -> tuple[float, float]:
    """M and L of Corollary 3.6; of 3.8 for a composite null; of 3.3 for the first-order test."""
    if first_order:
        return log(2 / alpha), log(2 / beta)
    return (log(24 / alpha), log(60 / beta)) if composite else (log(15 / alpha), log(30 / beta))


def leading_separation(
    lams: Array, squares: Array, n: float, exponents: tuple[float, float], radius: float
) -> Array:
    """The leading terms of (3.10), where `squares` is Σ 1/(1 + λρ)² over all eigenvalues."""
    M, L = exponents
    noise = np.sqrt(4 * np.sqrt(M * squares) / n + 2 * L / n)
    return radius * np.sqrt(lams) + sqrt(2 * L / n) + noise


def finite_sample_lam(
    eigenvalues: Array, unpenalised: int, n: int, exponents: tuple[float, float], radius: float
) -> float:
    """λ at h_FS, the minimiser of `leading_separation`."""

    def separation(lams: Array) -> Array:
        shrinkage = eigenvalues / (eigenvalues + lams[:, None])
        squares = unpenalised + np.einsum("ij,ij->i", shrinkage, shrinkage)
        return leading_separation(lams, squares, n, exponents, radius)

    # Past this the bias term alone exceeds the whole function's value at λ = 0.
    high = (separation(np.zeros(1))[0] / radius) ** 2
    return global_minimum(separation, min(1e-4 * eigenvalues[-1], 1e-4 * high), high, step=0.7)


def ridge_lam(eigenvalues: Array, n: float, M: float, zeta: float = 1.0) -> float:
    """The solution of (4.4): Σ s² / λ² = ζ²n² / 16M."""
    target = zeta * n / (4 * sqrt(M))

    def excess(u: float) -> float:
        s = eigenvalues / (eigenvalues + exp(u))
        return log(s @ s) / 2 - u - log(target)

    high = log(sqrt(eigenvalues.size) / target) + 1
    return exp(brentq(excess, min(high, log(eigenvalues.max())) - 40, high))
