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

    def choose(eigenvalues: Array) -> Array:
        return np.array([lam or rule(eigenvalues, exponents, 1.0)])

    size = design.expected(choose)[0]
    decomposed, lams = design.resolve(choose, precise=not design.is_large(size))
    return Fit.of(design, decomposed, y, float(lams[0]))


def fit_with_df(design: Design, y: Array, df: float) -> Fit:
    p, size = design.p, design.term.size_for(df - design.p)
    decomposed = design.decomposed(size, precise=not design.is_large(size), rough=True)
    spectrum = decomposed.spectrum
    if not spectrum.precise and spectrum.shrinkage(spectrum.least_lam).sum() < df - p:
        decomposed = design.decomposed(size)
    e = decomposed.spectrum.eigenvalues
    if not p <= df < p + e.size:
        raise InputError(f"df must be at least {p} and below {p + e.size} here; got {df}.")
    return Fit.of(design, decomposed, y, lam_for_df(e, max(df - p, 1e-10)))


def fit_with_criterion(design: Design, y: Array, criterion: Criterion) -> Fit:
    size, largest = None, design.term.largest_size
    precise = not design.term.decays_slowly or bool(design.covariance.correlations)
    rough = False
    while True:
        fit = Fit.of(design, design.decomposed(size, precise=precise, rough=rough), y).chosen_by(
            criterion
        )
        if not precise and not _is_resolved(fit):
            precise, rough = rough or not design.is_large(size), True
            continue
        had_to_be_precise = precise and design.is_large(size)
        size = design.next_size(fit.decomposed, fit.lam)
        if size is None and fit.decomposed.size < largest and _hides_detail(fit):
            size = min(2 * fit.decomposed.size, largest)
        if size is None:
            return fit
        if design.is_large(size) and not had_to_be_precise:
            precise, rough = False, True


def _is_resolved(fit: Fit) -> bool:
    """Whether a Gram matrix's spectrum serves this λ, and has lost no direction that holds signal."""
    spectrum, rotated, e = fit.spectrum, fit.rotated, fit.spectrum.eigenvalues
    if spectrum.deflated and fit.decomposed.coarseness(fit.lam):
        return True  # the basis is the larger error, and has its caveat
    size = min(spectrum.subspace.size - spectrum.p, fit.decomposed.basis.features.shape[1])
    known, squares = int(np.sum(e > 1e-13 * spectrum.gram_scale)), rotated.z[:, 0] ** 2
    if fit.lam < 10 * spectrum.least_lam or known < 0.3 * size:
        return False
    left = squares[known:].sum() + rotated.rest[0] - rotated.beyond[0]
    count = spectrum.subspace.size - spectrum.p - known
    # The allowance keeps chance in a few directions from counting as signal.
    return bool(left <= (2 * count + 10) * squares[known // 2 : known].mean())


def _hides_detail(fit: Fit) -> bool:
    """Whether there is signal too fine for the basis, which a criterion would take for noise.

    The subspace resolves more than the basis does, so such signal shows between the two.
    """
    spectrum, rotated = fit.spectrum, fit.rotated
    beyond = spectrum.n - spectrum.subspace.lost - spectrum.subspace.size
    between = spectrum.spare - beyond
    if fit.decomposed.basis.complete or min(beyond, between) < 30:
        return False
    noise = rotated.beyond[0] / beyond
    return bool((rotated.rest[0] - rotated.beyond[0]) / between > 2 * noise)
