"""Scores of several smoothing parameters, with analytic gradients, and the wide search over them.

The unknowns are u = log(θₖ / nλ): a kernel's weight when the penalty is fixed at ‖γ‖².
"""

from collections.abc import Callable
from dataclasses import replace
from math import log

import numpy as np
from scipy.optimize import minimize

from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._core.fit.fit import Fit
from .._core.linalg.spectrum import HouseholderQR
from .._core.terms.kernel import KernelSum
from .._errors import AccuracyWarning, warn
from .._types import Array
from .additive import fit_at, kernel_basis, kernel_term, penalties
from .descent import Objective

# Relative to the weight at which a kernel's eigenvalues sum to one: from absent to all but free.
_BOUNDS = (-18.0, 22.0)
_PROBES = (-18.0, -1.0, 1.5, 4.0, 6.5, 9.0)


class Unguarded(Criterion):
    """A criterion as R has it: GCV may interpolate, and goes on past its pole at a trace of n/alpha."""

    largest_trace = np.inf

    def combine(self, loss: Array, complexity: Array) -> Array:
        if self.name != "gcv":
            return super().combine(loss, complexity)
        return self.n * loss / np.maximum((self.n - self.alpha * complexity) ** 2, 1e-200)


def unguarded(criterion: Criterion) -> Criterion:
    return Unguarded(**vars(criterion))


def weight_gradient(term: KernelSum, slope: Array, basis: Array) -> Array:
    """The chain rule to u, for features = scaled @ basis with `scaled` the stacked ones times √θ.

    `slope` is scaled' @ ∂score/∂features. The shared basis turns as the weights change, which gives
    the second term.
    """
    return term.by_kernel(np.sum((slope - basis @ (basis.T @ slope) / 2) * basis, axis=1))


class GaussianScore:
    """n·log(score) of GCV, GML or UBR.

    With features F, the residuals are Mz for M = (I + FF')⁻¹. The search needs no eigenvectors, so
    it inverts I + F'F or, when every row is a centre, I + FF'.
    """

    def __init__(self, design: Design, y: Array, criterion: Criterion) -> None:
        self._term, self._criterion = kernel_term(design), criterion
        model, response = design.reduced(), design.covariance.whiten(y[:, None])
        coordinates, split = model.subspace.reduce(response), HouseholderQR(model.unpenalised).split
        self._features, self.z = split(model.features)[1], split(coordinates)[1]
        self.rest = float(np.sum((response - model.subspace.expand(coordinates)) ** 2))
        self.sizes = self._term.by_kernel(np.sum(self._features**2, axis=0))
        if self._term.all_rows:
            blocks = (self._features[:, self._term.block == k] for k in range(self.sizes.size))
            self.kernels = np.array([block @ block.T for block in blocks])

    def __call__(self, u: Array, gradient: bool, alpha: float | None = None) -> tuple[float, Array]:
        term, theta, z = self._term, np.exp(u), self.z
        criterion = self._criterion if alpha is None else replace(self._criterion, alpha=alpha)
        if term.all_rows:
            system = np.tensordot(theta, self.kernels, 1)
        else:
            scaled, basis = self._features * np.sqrt(theta[term.block]), term.shared_basis(theta)
            features = scaled @ basis
            system = features.T @ features
        system += np.eye(len(system))
        inverse, gml = np.linalg.inv(system), criterion.name == "gml"
        # `turned` is Mz or F'Mz, whichever side was inverted.
        turned = inverse @ (z if term.all_rows else features.T @ z)
        residuals = turned if term.all_rows else z - features @ turned
        loss = self.rest + np.sum(residuals**2)
        complexity = criterion.p + len(inverse) - np.trace(inverse)
        if gml:
            loss += np.sum(residuals * (z - residuals) if term.all_rows else turned**2)
            complexity = np.linalg.slogdet(system)[1]
        if complexity > criterion.largest_trace:
            return 1e10 * complexity, np.ones(u.size)
        value = criterion.n * log(criterion.combine(np.array(loss), np.array(complexity)))
        if not gradient:
            return value, u

        # The derivative with respect to FF', times F if that side was inverted.
        by_loss, by_complexity = criterion.slopes(loss, complexity)
        slope = by_complexity * (inverse if gml else inverse @ inverse)
        slope = slope if term.all_rows else features @ slope
        if gml:
            slope -= by_loss * residuals @ turned.T
        else:
            echo = inverse @ turned
            twice = echo if term.all_rows else residuals - features @ echo
            slope -= by_loss * (twice @ turned.T + residuals @ echo.T)
        if term.all_rows:
            return value, criterion.n * theta * np.tensordot(self.kernels, slope)
        return value, criterion.n * weight_gradient(term, 2 * scaled.T @ slope, basis)


def descend(objective: Objective, start: Array, low: Array, high: Array) -> tuple[float, Array]:
    """The nearest local minimum."""
    found = minimize(
        objective,
        np.clip(start, low, high),
        args=(True,),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(low, high, strict=True)),
        options={"ftol": 1e-13, "gtol": 1e-5, "maxiter": 500},
    )
    if found.status == 1:
        warn("The search for the smoothing parameters did not converge.", AccuracyWarning)
    return float(found.fun), found.x


def minimise(objective: Objective, starts: list[Array], sizes: Array) -> Array:
    """Descend from each start, then move one kernel at a time to leave saddles and plateaus."""
    low, high = free_range(sizes)
    origin = low - _BOUNDS[0]
    value, u = min((descend(objective, start, low, high) for start in starts), key=lambda r: r[0])
    for _ in range(5):
        moves = [
            np.where(np.arange(u.size) == k, origin[k] + probe, u)
            for k in range(u.size)
            for probe in _PROBES
            if abs(origin[k] + probe - u[k]) > 1
        ]
        values = np.array([objective(move, False)[0] for move in moves])
        if values.min() > value - 1e-6:
            break
        value, u = descend(objective, moves[values.argmin()], low, high)
    return u


def in_proportion(norms: Array, traces: Array, least: float = 1e-25) -> Array:
    """Weights in proportion to the kernels' squared fitted norms, with a total trace of one."""
    return np.maximum(norms / (norms @ traces), least / traces)


def starting_weights(best_fit: Callable[[Array], Fit], traces: Array) -> list[Array]:
    """Gu's starting values of u: kernels at equal trace, then each in proportion to its fitted norm.

    `best_fit` gives the fit at the best λ for given kernel weights. One kernel has only one start.
    """
    fits = [best_fit(1 / traces)]
    if traces.size > 1:
        norms = kernel_basis(fits[0]).theta * penalties(fits[0])
        fits.append(best_fit(in_proportion(norms, traces, 1e-12)))
    return [np.log(kernel_basis(fit).theta / (fit.design.n * fit.lam)) for fit in fits]


def free_range(sizes: Array) -> tuple[Array, Array]:
    """The limits of u, for kernels whose matrices have these traces."""
    origin = -np.log(np.maximum(sizes, 1e-12 * sizes.max()))
    return origin + _BOUNDS[0], origin + _BOUNDS[1]


def gaussian_weights(design: Design, y: Array, criterion: Criterion, *, iterate: bool) -> Array:
    """The wide search for u, for a Gaussian response."""
    starts = starting_weights(
        lambda theta: fit_at(design, y, theta).chosen_by(criterion), kernel_term(design).traces
    )
    if len(starts) == 1 or not iterate:
        return starts[-1]
    score = GaussianScore(design, y, criterion)
    return minimise(score, starts, score.sizes)
