"""Fits with several kernels at given weights, and what gss and assist report of them."""

from dataclasses import replace

import numpy as np

from .._core.fit.design import Design
from .._core.fit.fit import Fit
from .._core.terms.kernel import KernelBasis, KernelSum
from .._errors import InputError
from .._types import Array


def kernel_term(design: Design) -> KernelSum:
    assert isinstance(design.term, KernelSum)
    return design.term


def fit_at(design: Design, y: Array, theta: Array, lam: float | None = None) -> Fit:
    """The fit with these kernel weights; by default at nλ = 1, where u = log θ."""
    if design.n - design.p < 2:
        raise InputError(f"There are too few rows for {design.p} unpenalised terms and a curve.")
    return Fit.of(design, design.decomposed(theta=theta), y, lam or 1 / design.n)


def balance(design: Design, theta: Array) -> float:
    """log₁₀ of the factor on θ at which, as gss scales it, ‖R‖²/q = ‖S‖²/p."""
    term, model = kernel_term(design), design.reduced()
    kernel = model.features * theta[term.block] @ term.at_centres.T
    return float(np.log10(np.mean(model.unpenalised**2) / np.mean(kernel**2)) / 2)


def neutral_nlambda(design: Design, balanced_theta: Array) -> float:
    """log₁₀ of the nλ at which the penalty's matrix nλQ has the trace of R'R."""
    term = kernel_term(design)
    squares = len(term.at_centres) * np.sum(design.reduced().unpenalised ** 2) / design.p
    return float(np.log10(squares / (balanced_theta @ term.traces)))


def kernel_basis(fit: Fit) -> KernelBasis:
    assert isinstance(fit.decomposed.basis, KernelBasis)
    return fit.decomposed.basis


def kernel_part(fit: Fit, kernels: Array) -> Fit:
    """A copy of the fit that predicts only the flagged kernels."""
    basis = replace(kernel_basis(fit), shown=kernels)
    return replace(fit, decomposed=replace(fit.decomposed, basis=basis))


def penalties(fit: Fit) -> Array:
    """Each kernel's part of nλ c'Qc."""
    basis = kernel_basis(fit)
    stacked = basis.unshared(fit.coefficients[0])[:, 0]
    return fit.design.n * fit.lam * basis.term.by_kernel(stacked**2)


def centre_coefficients(fit: Fit) -> Array:
    """c, the coefficient of the weighted sum of kernels at each centre."""
    basis, n = kernel_basis(fit), fit.design.n
    if basis.term.all_rows:
        return fit.design.covariance.solved((fit.y - fit.fitted)[:, None])[:, 0] / (n * fit.lam)
    roots = basis.term.at_centres * np.sqrt(basis.theta[basis.term.block])
    return np.linalg.lstsq(roots.T, basis.unshared(fit.coefficients[0])[:, 0], rcond=None)[0]
