"""Choosing λ for a test without looking at the response: h_FS and the ladder."""

from math import log, sqrt

import numpy as np

from .._types import Array
from .search import global_minimum, lam_for_df

# Penalised degrees of freedom of the rungs that follow h_FS. benchmarks/ladder.py compares others.
LADDER_DF = (4.0, 10.0, 24.0)
_RUNG_SPACING = 1.5
_FINEST_OVER_FIRST = 2.0
# A rung that fits nearly every residual direction has none left to compare them with.
_FINEST_SHARE = 0.6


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


def ladder(eigenvalues: Array, first: float, residual_dof: int) -> Array:
    """λ at each rung: `first`, then finer scales as far as the design has room for them."""
    df = float(np.sum(eigenvalues / (eigenvalues + first)))
    finest = min(_FINEST_SHARE * residual_dof, 0.9 * eigenvalues.size)
    targets = [*LADDER_DF[:-1], max(LADDER_DF[-1], _FINEST_OVER_FIRST * df)]
    lams = [first]
    for target in np.minimum(targets, finest):
        if target >= _RUNG_SPACING * df:
            lams.append(lam_for_df(eigenvalues, target))
            df = target
    return np.array(lams)
