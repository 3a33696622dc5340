"""Fitting one response: choose λ, and a basis fine enough for it."""

import numpy as np

from ..._errors import InputError
from ..._types import Array
from ..linalg.search import lam_for_df
from ..theory.bandwidth import error_exponents
from .criteria import Criterion
from .design import Design
from .fit import Fit


def fit_with_lam(design: Design, y: Array, lam: float | None) -> Fit:
    """By default at the λ that the composite test starts from."""
    exponents, rule = error_exponents(0.05, 0.05, composite=True), design.term.finite_sample_lam
    decomposed, lams = design.resolve(lambda e: np.array([lam or rule(e, exponents, 1.0)]))
    return Fit.of(design, decomposed, y, float(lams[0]))


def fit_with_df(design: Design, y: Array, df: float) -> Fit:
    p = design.p
    decomposed = design.decomposed(design.term.size_for(df - p))
    e = decomposed.spectrum.eigenvalues
    if not p <= df < p + e.size:
        raise InputError(f"df must be at least {p} and below {p + e.size} here; got {df}.")
    return Fit.of(design, decomposed, y, lam_for_df(e, max(df - p, 1e-10)))


def fit_with_criterion(design: Design, y: Array, criterion: Criterion) -> Fit:
    size, largest = None, design.term.largest_size
    while True:
        fit = Fit.of(design, design.decomposed(size), y).chosen_by(criterion)
        size = design.next_size(fit.decomposed, fit.lam)
        if size is None and fit.decomposed.size < largest and _hides_detail(fit):
            size = min(2 * fit.decomposed.size, largest)
        if size is None:
            return fit


def _hides_detail(fit: Fit) -> bool:
    """Whether there is signal too fine for the basis, which a criterion would take for noise.

    The subspace resolves more than the basis does, so such signal shows between the two.
    """
    spectrum, rotated = fit.spectrum, fit.rotated
    beyond = spectrum.n - spectrum.subspace.size
    between = spectrum.spare - beyond
    if fit.decomposed.basis.complete or min(beyond, between) < 30:
        return False
    noise = rotated.beyond[0] / beyond
    return bool((rotated.rest[0] - rotated.beyond[0]) / between > 2 * noise)
