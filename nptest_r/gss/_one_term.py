"""Test one term of an additive model with the others kept.

The other terms' smooth parts become unpenalised columns: every direction of theirs that their
fitted smoothing leaves visible, which is several times their degrees of freedom. What is left of
them is then negligible beside the noise, and the usual ladder applies to the term's own kernel.

The fit's basis may be too small to hold such a curve, and the tested term would then stand in for it.
So each of them is also fitted as a spline of its own, whose basis grows as it needs.
"""

import numpy as np

from .._core.constants import FINEST_SHARE
from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._core.fit.fit import Fit
from .._core.fit.smoothing import first_fit, fit_with_criterion
from .._core.linalg.search import lam_for_df
from .._core.linalg.spectrum import Reduced, Reflection, decompose, independent_columns
from .._core.linalg.subspaces import ExtendedSpace
from .._core.terms.spline import SplineTerm
from .._core.testing.distance import Distance
from .._core.testing.null import NullProjection
from .._core.testing.scales import ladder
from .._core.testing.settings import Settings
from .._core.testing.statistics import PaperStatistic
from .._core.testing.test import Test
from .._errors import InputError
from .._mirrors.additive import kernel_basis
from .._types import Array

_VISIBLE = 0.02
_LARGEST_SHARE = 0.7
# The share of a random basis's size up to which it holds a spline's leading directions well.
_RESOLVED = 0.5


def _finer_directions(fit: Fit, term: SplineTerm, residuals: Array, own: Array) -> Array:
    """Those of a spline through a curve's partial residuals, if they improve on its `own` fit."""
    design = Design(term, np.zeros((own.size, 0)), (), fit.design.covariance)
    partial = design.covariance.unwhiten(residuals)[:, 0] + own
    spline = fit_with_criterion(
        first_fit(design, partial), Criterion("gcv", design.n, design.p, alpha=1.4)
    )
    spectrum = spline.spectrum
    count = int(np.sum(spectrum.shrinkage(spline.lam) > _VISIBLE))
    if count <= _RESOLVED * fit.design.term.largest_size:
        return np.zeros((own.size, 0))
    return spectrum.expand(np.zeros((spectrum.p, count)), np.eye(spectrum.eigenvalues.size, count))


def _widened(model: Reduced, columns: Array, most: int) -> Reduced:
    """With up to `most` of what these orthonormal n-vectors add to the unpenalised columns."""
    subspace = ExtendedSpace(model.subspace, columns)
    free = subspace.padded(model.unpenalised)
    reflection = Reflection(free)
    vectors, sizes, _ = np.linalg.svd(
        reflection.split(subspace.coordinates)[1], full_matrices=False
    )
    vectors = vectors[:, sizes > 0.01][:, :most]
    added = reflection.join(np.zeros((free.shape[1], vectors.shape[1])), vectors)
    return Reduced(subspace, subspace.padded(model.features), np.hstack([free, added]))


def term_test(
    fit: Fit,
    kernels: Array,
    columns: Array,
    curves: list[tuple[SplineTerm, Array]],
    sigma: float | None,
    settings: Settings,
) -> tuple[Test, int]:
    """The test of the flagged kernels and unpenalised columns, and the nuisance's dimension.

    `curves` has each other main effect as a spline, with its fitted values.
    """
    basis, model, n = kernel_basis(fit), fit.design.reduced(), fit.design.n
    subspace, features, fixed = model.subspace, model.features, model.unpenalised
    block = basis.term.block
    outside = fit.spectrum.unpenalised.split(features)[1]
    sizes = np.maximum(basis.term.by_kernel(np.sum(outside**2, axis=0)), 1e-300)
    # A nuisance term that was smoothed away may still be there, so it keeps its first directions.
    weights = np.maximum(basis.theta / (n * fit.lam), 0.5 / sizes)
    others = ~kernels[block]
    kept = fixed[:, ~columns]
    scaled = features[:, others] * np.sqrt(weights[block[others]])
    nuisance = decompose(Reduced(subspace, scaled, kept))
    most = int(_LARGEST_SHARE * (n - fixed.shape[1]))
    count = min(int(np.sum(nuisance.shrinkage(1 / n) > _VISIBLE)), most)
    directions = nuisance.unpenalised.join(
        np.zeros((nuisance.p, count)), nuisance.vectors[:, :count]
    )
    null = Reduced(subspace, np.hstack([features, fixed]), np.hstack([kept, directions]))
    response = fit.design.covariance.whiten(fit.y[:, None])
    for term, own in curves:
        inside = np.linalg.qr(null.unpenalised)[0]
        fitted = null.subspace.expand(inside @ (inside.T @ null.subspace.reduce(response)))
        finer = _finer_directions(fit, term, response - fitted, own)
        if finer.shape[1] and count < most:
            null = _widened(null, finer, most - count)
            count = null.unpenalised.shape[1] - kept.shape[1]
    subspace, free = null.subspace, null.unpenalised
    features, fixed = np.hsplit(null.features, [block.size])

    unpenalised = np.hstack([free, fixed[:, columns]])
    unpenalised = unpenalised[:, independent_columns(unpenalised, free.shape[1])]
    scaled = features[:, ~others] / np.sqrt(sizes[block[~others]])
    spectrum = decompose(Reduced(subspace, scaled, unpenalised))
    e = spectrum.eigenvalues
    if spectrum.p + e.size == free.shape[1]:
        raise InputError("The other terms can fit whatever this one can, so it cannot be tested.")
    inside = spectrum.unpenalised.triangle[:, : free.shape[1]]
    projection = NullProjection(spectrum, inside, lambda: subspace.expand(free), sigma)
    lams = np.ones(1)
    if e.size:
        lams = ladder(e, lam_for_df(e, min(1.0, e.size / 2)), FINEST_SHARE * (n - spectrum.p))
    return Test(PaperStatistic(Distance(projection), "second-order", lams), settings), count
