"""Test one term of a mixture with the others kept.

The other terms' smooth parts become unpenalised columns: every direction of theirs that their
fitted smoothing leaves visible, which is several times their degrees of freedom. What is left of
them is then negligible beside the noise, and the usual ladder applies to the term's own kernel.
"""

import numpy as np

from .._errors import InputError
from .._types import Array
from .bandwidth import ladder
from .hypothesis import Hypothesis
from .mixture import MixtureFit
from .procedure import Outcome, Procedure
from .search import lam_for_df
from .settings import Settings
from .spectrum import decompose, independent_columns
from .statistic import Form

_VISIBLE = 0.02
_LARGEST_SHARE = 0.7


def term_outcome(
    fit: MixtureFit, kernels: Array, columns: Array, sigma: float | None, settings: Settings
) -> tuple[Outcome, int]:
    """Test the flagged kernels and unpenalised columns. Also returns the nuisance's dimension."""
    mixture, n = fit.mixture, fit.spectrum.n
    frame, features, fixed = mixture.framed
    block, nothing = mixture.dictionary.block, np.zeros((n, 0))
    outside = fit.spectrum.unpenalised.split(features)[1]
    sizes = np.maximum(mixture.dictionary.by_kernel(np.sum(outside**2, axis=0)), 1e-300)
    # A nuisance term that was smoothed away may still be there, so it keeps its first directions.
    weights = np.maximum(fit.theta / (n * fit.lam), 0.5 / sizes)
    others = ~kernels[block]
    kept = fixed[:, ~columns]
    nuisance = decompose(
        frame, features[:, others] * np.sqrt(weights[block[others]]), kept, nothing
    )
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
    spectrum = decompose(
        frame, features[:, ~others] / np.sqrt(sizes[block[~others]]), unpenalised, nothing
    )
    e = spectrum.eigenvalues
    if spectrum.p + e.size == free.shape[1]:
        raise InputError("The other terms can fit whatever this one can, so it cannot be tested.")
    inside = spectrum.unpenalised.triangle[:, : free.shape[1]]
    hypothesis = Hypothesis(spectrum, inside, lambda: frame.expand(free), sigma)
    lams = ladder(e, lam_for_df(e, min(1.0, e.size / 2)), n - spectrum.p) if e.size else np.ones(1)
    sample = hypothesis.standardise(*hypothesis.coordinates(fit.response))
    return Procedure(Form(hypothesis), settings, lams).run(fit.response, sample), count
