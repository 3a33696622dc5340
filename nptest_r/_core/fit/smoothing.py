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
    """Fit at this λ, or by default at the one that the test of a composite null starts from."""
    exponents, rule = error_exponents(0.05, 0.05, composite=True), design.term.finite_sample_lam

    def choose(eigenvalues: Array) -> Array:
        return np.array([lam or rule(eigenvalues, exponents, 1.0)])

    decomposed, lams = design.resolve(choose)
    return Fit.of(design, decomposed, y, float(lams[0]))


def fit_with_df(design: Design, y: Array, df: float) -> Fit:
    """Fit with `df` degrees of freedom in all, counting the unpenalised ones."""
    p = design.p
    decomposed = design.decomposed(design.term.size_for(df - p))
    e = decomposed.spectrum.eigenvalues
    if not p <= df < p + e.size:
        raise InputError(f"df must be at least {p} and below {p + e.size} here; got {df}.")
    return Fit.of(design, decomposed, y, lam_for_df(e, max(df - p, 1e-10)))


def first_fit(design: Design, y: Array) -> Fit:
    """Rotate y on the smallest basis. The result has no λ yet."""
    precise = not design.term.decays_slowly or bool(design.covariance.correlations)
    return Fit.of(design, design.decomposed(precise=precise), y)


def fit_with_criterion(first: Fit, criterion: Criterion, enough: int | None = None) -> Fit:
    """Choose λ, starting from `first_fit`. The basis grows, and an SVD is used, as the choice needs.

    A basis that has reached the size `enough` grows no further.
    """
    design, fit, largest = first.design, first.chosen_by(criterion), first.design.term.largest_size
    while True:
        size = fit.decomposed.size
        if not (fit.spectrum.precise or _is_resolved(fit)):
            decomposed = design.decomposed(size, precise=True)
        elif enough and size >= enough:
            return fit
        elif larger := design.next_size(fit.decomposed, fit.lam):
            decomposed = design.decomposed(larger, precise=fit.spectrum.precise)
        elif size < largest and _hides_detail(fit):
            decomposed = design.decomposed(min(2 * size, largest), precise=fit.spectrum.precise)
        else:
            return fit
        fit = Fit.of(design, decomposed, first.y).chosen_by(criterion)


def _is_resolved(fit: Fit) -> bool:
    """Whether a Gram matrix's spectrum serves this λ, and has lost no direction that holds signal."""
    spectrum, rotated, e = fit.spectrum, fit.rotated, fit.spectrum.eigenvalues
    size = min(spectrum.subspace.size - spectrum.p, fit.decomposed.basis.features.shape[1])
    known, squares = int(np.sum(e > 1e-13 * e[0])), rotated.z[:, 0] ** 2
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
    excess = (rotated.rest[0] - rotated.beyond[0]) / between
    if excess <= 2 * rotated.beyond[0] / beyond:
        return False
    # Rows with no noise, such as those that a likelihood has decided, must not dilute the others'.
    y = spectrum.subspace.within(fit.design.whitened(fit.y))
    squares = (y - spectrum.subspace.expand(spectrum.subspace.reduce(y))) ** 2
    beyond -= int(np.sum(squares < 1e-6 * squares.mean()))
    return bool(beyond >= 30 and excess > 2 * rotated.beyond[0] / beyond)
