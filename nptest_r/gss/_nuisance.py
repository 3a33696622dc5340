"""The columns that stand for the other terms while one term of an ANOVA fit is tested.

The other terms' curves become unpenalised columns: every direction of theirs that their fitted
smoothing leaves visible, which is several times their degrees of freedom. What is left of the curves
is then negligible beside the noise.

The fit's basis may be too small to hold such a curve, and the tested term would then stand in for it.
So each main effect is also fitted as a spline of its own, whose basis grows as it needs.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._core.constants import VISIBLE_SHRINKAGE
from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._core.fit.fit import Fit
from .._core.fit.smoothing import first_fit, fit_with_criterion
from .._core.linalg.spectrum import ReducedModel, decompose
from .._core.terms.spline import SplineTerm
from .._limits import DENSE_KERNEL, FEATURE_VALUES
from .._mirrors.additive import fit_at, kernel_basis, kernel_part, kernel_term
from .._mirrors.kernel_weights import gaussian_weights
from .._types import Array
from ._model import AnovaModel
from ._read import choose_basis

# The directions may take this share of the residual degrees of freedom.
_LARGEST_SHARE = 0.7
# The share of a random basis's size up to which it holds a spline's leading directions well.
_RESOLVED = 0.5


def on_enough_basis_rows(model: AnovaModel, fit: Fit, criterion: Criterion) -> Fit:
    """Refit on twice as many basis rows, and so on, until the fit uses at most half of them."""
    n, covariance = fit.design.n, fit.design.covariance
    while model.basis is not None and fit.edf - fit.design.p > _RESOLVED * model.basis.size:
        count = min(2 * model.basis.size, n)
        if count * len(model.kernel_labels) > min(DENSE_KERNEL, FEATURE_VALUES // n):
            break
        model = replace(model, basis=choose_basis(model.y.index, model.weights, None, count, 0))
        design = model.design.under(covariance)
        u = gaussian_weights(design, fit.y, criterion, iterate=False)
        fit = fit_at(design, fit.y, np.exp(u))
    return fit


def kernel_sizes(fit: Fit) -> Array:
    """The trace of each kernel's whitened matrix, outside the span of the unpenalised columns."""
    outside = fit.spectrum.unpenalised.split(fit.design.reduced().features)[1]
    return np.maximum(kernel_term(fit.design).by_kernel(np.sum(outside**2, axis=0)), 1e-300)


def _other_curves(model: AnovaModel, fit: Fit, label: str) -> Iterator[tuple[SplineTerm, Array]]:
    """Each untested main effect that the basis may be too small for, with its fitted values."""
    design = fit.design
    for term in model.terms:
        margin, x = term.margins[0], design.x[:, term.margins[0].column]
        many_values = np.unique(x).size > _RESOLVED * design.term.largest_size
        if term.is_curve and term.label != label and many_values:
            columns, kernels = model.flags([term.label])
            fitted = kernel_part(fit, kernels).predict(design.x, design.covariates * columns)
            domain = (float(x.min()), float(x.max())) if margin.plate else (0.0, 1.0)
            yield SplineTerm(x, min(margin.order, 4), margin.is_periodic, domain), fitted


def _finer_directions(fit: Fit, term: SplineTerm, partial_residuals: Array) -> Array:
    """The visible directions of a spline through a curve's partial residuals, if the fit lacks some."""
    n, covariance = fit.design.n, fit.design.covariance
    design = Design(term, np.zeros((n, 0)), (), covariance)
    criterion = Criterion("gcv", n, design.p, alpha=1.4)
    spline = fit_with_criterion(first_fit(design, partial_residuals), criterion)
    spectrum = spline.spectrum
    count = int(np.sum(spectrum.shrinkage(spline.lam) > VISIBLE_SHRINKAGE))
    if count <= _RESOLVED * fit.design.term.largest_size:
        return np.zeros((n, 0))
    if covariance.correlations:  # whose whitening cannot be undone
        spectrum = design.under(covariance.independent).decomposed(spline.decomposed.size).spectrum
    white = spectrum.expand(np.zeros((spectrum.p, count)), np.eye(spectrum.eigenvalues.size, count))
    return covariance.independent.unwhiten(white)


def nuisance_directions(model: AnovaModel, fit: Fit, label: str, kept: Array) -> Array:
    """The visible directions of all terms but `label`, beyond the unpenalised columns flagged `kept`."""
    design, kernels = fit.design, kernel_term(fit.design)
    reduced, whiten, n = design.reduced(), design.covariance.whiten, design.n
    # A term that was smoothed away may still be there, so it keeps its first directions.
    theta = np.maximum(kernel_basis(fit).theta / (n * fit.lam), 0.5 / kernel_sizes(fit))
    others = ~model.flags([label])[1][kernels.block]
    roots = np.sqrt(theta[kernels.block[others]])
    features = reduced.features[:, others] * roots
    spectrum = decompose(ReducedModel(reduced.subspace, features, reduced.unpenalised[:, kept]))
    most = int(_LARGEST_SHARE * (n - design.p))
    count = min(int(np.sum(spectrum.shrinkage(1 / n) > VISIBLE_SHRINKAGE)), most)
    mix = spectrum.loadings[:, :count] / np.sqrt(spectrum.eigenvalues[:count])
    directions = kernels.stacked[:, others] @ (roots[:, None] * mix)

    for term, fitted in _other_curves(model, fit, label):
        null = np.hstack([design.covariates[:, kept], directions])
        span, triangle = np.linalg.qr(whiten(null))
        residuals = fit.y - null @ np.linalg.solve(triangle, span.T @ whiten(fit.y[:, None]))[:, 0]
        finer = _finer_directions(fit, term, residuals + fitted)
        outside = finer - null @ np.linalg.solve(triangle, span.T @ whiten(finer))
        _, sizes, turn = np.linalg.svd(design.covariance.independent.whiten(outside), False)
        directions = np.hstack([directions, outside @ turn[sizes > 0.01].T])[:, :most]
    return directions
