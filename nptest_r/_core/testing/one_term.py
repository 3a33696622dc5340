"""Test one term of an additive model with the others kept.

The other terms' smooth parts become unpenalised columns: every direction of theirs that their
fitted smoothing leaves visible, which is several times their degrees of freedom. What is left of
them is then negligible beside the noise, and the usual ladder applies to the term's own kernel.
"""

import numpy as np

from ..._errors import InputError
from ..._types import Array
from ..fit.additive import kernel_basis
from ..fit.fit import Fit
from ..linalg.search import lam_for_df
from ..linalg.spectrum import Reduced, decompose, independent_columns
from .distance import Distance
from .null import NullProjection
from .scales import ladder
from .settings import Settings
from .statistics import PaperStatistic
from .test import Outcome, Test

_VISIBLE = 0.02
_LARGEST_SHARE = 0.7


def term_outcome(
    fit: Fit, kernels: Array, columns: Array, sigma: float | None, settings: Settings
) -> tuple[Outcome, int]:
    """Test the flagged kernels and unpenalised columns. Also returns the nuisance's dimension."""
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
    count = min(
        int(np.sum(nuisance.shrinkage(1 / n) > _VISIBLE)),
        int(_LARGEST_SHARE * (n - fixed.shape[1])),
    )
    directions = nuisance.unpenalised.join(
        np.zeros((nuisance.p, count)), nuisance.vectors[:, :count]
    )
    free = np.hstack([kept, directions])

    unpenalised = np.hstack([free, fixed[:, columns]])
    unpenalised = unpenalised[:, independent_columns(unpenalised, free.shape[1])]
    scaled = features[:, ~others] / np.sqrt(sizes[block[~others]])
    spectrum = decompose(Reduced(subspace, scaled, unpenalised))
    e = spectrum.eigenvalues
    if spectrum.p + e.size == free.shape[1]:
        raise InputError("The other terms can fit whatever this one can, so it cannot be tested.")
    inside = spectrum.unpenalised.triangle[:, : free.shape[1]]
    projection = NullProjection(spectrum, inside, lambda: subspace.expand(free), sigma)
    lams = ladder(e, lam_for_df(e, min(1.0, e.size / 2)), n - spectrum.p) if e.size else np.ones(1)
    sample = projection.observe(fit.design.covariance.whiten(fit.y[:, None]))
    statistic = PaperStatistic(Distance(projection), "second-order", lams)
    return Test(statistic, settings).run(sample), count
