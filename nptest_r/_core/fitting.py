"""Fitting one response: choose λ, and a basis fine enough for it."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import InputError
from .._types import Array
from .bandwidth import error_exponents
from .criteria import Criterion
from .design import Decomposed, Design
from .frames import weighted
from .posterior import Posterior
from .search import lam_for_df


@dataclass(frozen=True)
class Smooth(Posterior):
    """A fit to y − level."""

    decomposed: Decomposed
    level: float


def smooth_at(design: Design, y: Array, decomposed: Decomposed, lam: float) -> Smooth:
    level = float(y.mean()) if design.order else 0.0
    response = weighted((y - level)[:, None], design.root_w)
    return Smooth(decomposed.spectrum, decomposed.spectrum.rotate(response), lam, decomposed, level)


def smooth_with_lam(design: Design, y: Array, lam: float) -> Smooth:
    decomposed, _ = design.resolve(lambda _: np.array([lam]), precise=True)
    return smooth_at(design, y, decomposed, lam)


def smooth_with_fs(design: Design, y: Array) -> Smooth:
    """At the λ that the default composite test starts from."""
    exponents = error_exponents(0.05, 0.05, composite=True)
    decomposed, lams = design.resolve(
        lambda e: np.array([design.finite_sample_lam(e, exponents, 1.0)]), precise=True
    )
    return smooth_at(design, y, decomposed, float(lams[0]))


def smooth_with_df(design: Design, y: Array, df: float) -> Smooth:
    p = design.order + design.covariates.shape[1]
    decomposed = design.decomposed(design.size_for(df - p), precise=True)
    e = decomposed.spectrum.eigenvalues
    if not p <= df < p + e.size:
        raise InputError(f"df must be at least {p} and below {p + e.size} here; got {df}.")
    lam = lam_for_df(e, max(df - p, 1e-10))
    return smooth_at(design, y, decomposed, lam)


def smooth_with_criterion(design: Design, y: Array, name: str, variance: float | None) -> Smooth:
    size: int | None = design.size_for(0.0)
    while size is not None:
        decomposed = design.decomposed(size, precise=True)
        start = smooth_at(design, y, decomposed, np.inf)
        lam = start.best_lam(Criterion(name, start.spectrum.n, start.spectrum.p, variance))
        size = design.next_size(decomposed, lam)
        if size is None and decomposed.size < design.largest_size and _hides_detail(start):
            size = min(2 * decomposed.size, design.largest_size)
    return replace(start, lam=lam)


def _hides_detail(smooth: Smooth) -> bool:
    """Whether there is signal too fine for the basis, which a criterion would take for noise.

    The frame resolves more than the basis does, so such signal shows in the space between them.
    """
    spectrum, rotated = smooth.spectrum, smooth.rotated
    beyond = spectrum.n - spectrum.frame.size
    between = spectrum.spare - beyond
    if smooth.decomposed.basis.complete or min(beyond, between) < 30:
        return False
    noise = rotated.beyond_frame[0] / beyond
    return bool((rotated.rest[0] - rotated.beyond_frame[0]) / between > 2 * noise)
