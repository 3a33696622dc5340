"""Cross-check a SmoothingSpline against gss or assist."""

from typing import Any

import numpy as np

from .._core.fit.criteria import Criterion
from .._core.fit.fit import Fit
from .._core.terms import spline_kernels as kernels
from .._input.nulls import DEGREES
from .._models.spline import SmoothingSpline
from .._types import Array
from . import _baseline as baseline
from ._report import CHOSEN_FIT, CrossCheck, Curves, compared, compared_fits, report

_EIGENPAIRS = 6
_TOLERANCE = 1e-6
# With more than 500 distinct x the native basis is reduced, and is good to this.
_REDUCED_TOLERANCE = 1e-4
# R's golden section stops early where the score is flat.
_H_TOLERANCE = 1e-4


def _matched_functions(fit: Fit, theirs: Array) -> Array:
    """The native eigenfunctions, given R's sign; within a repeated eigenvalue, R's rotation."""
    spectrum, count, covariance = fit.spectrum, theirs.shape[1], fit.design.covariance
    e = spectrum.eigenvalues
    alike = np.abs(e[:, None] / e[:count] - 1) < 1e-3
    z = alike * spectrum.project(covariance.whiten(theirs))[1]
    z *= np.sqrt(spectrum.n) / np.maximum(np.linalg.norm(z, axis=0), 1e-300)
    return covariance.unwhiten(spectrum.expand(np.zeros((spectrum.p, count)), z))


def _about_h(own: Fit, at_r: Fit, criterion: Criterion, same_fit: bool) -> tuple[bool, str]:
    """Whether two different bandwidths are harmless, and what to say of them."""
    name, ours, theirs = criterion.name.upper(), own.score(criterion), at_r.score(criterion)
    scores = f"The {name} score is {ours:.8g} at the native h and {theirs:.8g} at R's."
    if same_fit:
        return ours <= theirs * (1 + 1e-9), f"The two h differ, but their fits agree. {scores}"
    return False, (
        f"The native search chose {own.edf:.1f} df and R's chose {at_r.edf:.1f}. {scores} A "
        "SmoothingSpline searches every h short of interpolation, and R searches locally. For R's "
        "fit, pass h=npt.r.bandwidth(model), or use npt.gss or npt.assist."
    )


def check_spline(model: SmoothingSpline, package: str, criterion: str) -> CrossCheck:
    term, spec, design = baseline.spline_term(model, package), model._spec, model._spec.design
    theirs = baseline.r_fit(model, package, criterion)
    lam, variance = float(theirs["lambda"][0]), float(theirs["variance"][0])
    own, at_r = spec.fit(criterion), spec.fit("lam", lam)
    spectrum, basis = at_r.spectrum, at_r.decomposed.basis
    rule = Criterion(criterion, spectrum.n, spectrum.p)
    tolerance = _TOLERANCE if basis.complete else _REDUCED_TOLERANCE
    # R finds the residual degrees of freedom by subtraction, which loses digits near interpolation.
    cancelling = tolerance * max(1.0, 1 / at_r.df_resid)

    u = baseline.unit_points(term)
    kernel = kernels.periodic_spline if term.periodic else kernels.polynomial_spline
    system = baseline.eigensystem(model, package)
    count = min(_EIGENPAIRS, system.rho.size, spectrum.eigenvalues.size)
    functions = _matched_functions(at_r, system.functions[:, :count])
    errors = at_r.variance(design.x, design.centred)
    h, r_h = (spec.smoother.bandwidth(value) for value in (own.lam, lam))
    null = list(DEGREES)[design.order - 1]
    r_plrt = baseline.plrt(model, null, package, criterion)
    plrt = model.test(null, method="plrt", h=r_plrt.h, calibration="asymptotic")

    rows: dict[str, dict[str, Any]] = {
        "kernel": compared(
            kernel(u[:, None], u, term.m), baseline.kernel_matrix(model, package), 1e-9
        ),
        "eigenvalues": compared(spectrum.eigenvalues[:count], 1 / system.rho[:count], tolerance),
        "eigenfunctions": compared(functions, system.functions[:, :count], 10 * tolerance),
        "h": compared(h, r_h, max(_H_TOLERANCE, 10 * tolerance)),
        "score": compared(at_r.score(rule), theirs["score"], cancelling),
        "fitted values": compared(at_r.fitted, theirs["fitted"], tolerance, np.ptp(spec.y)),
        "standard errors": compared(
            np.sqrt(at_r.error_variance(rule) * errors), theirs["se"], cancelling
        ),
        "sigma": compared(np.sqrt(at_r.error_variance(rule)), np.sqrt(variance), cancelling),
        "PLRT": compared(plrt.statistic, r_plrt.statistic, tolerance),
    }
    fits = rows[CHOSEN_FIT] = compared_fits(own.fitted, theirs["fitted"], theirs["se"])
    notes = [
        f"h is chosen by {criterion.upper()} on each side. The rows from the score to the PLRT are "
        "compared at R's h."
    ]
    if not (rows["h"]["passed"] and fits["passed"]) and rows["score"]["passed"]:
        harmless, note = _about_h(own, at_r, rule, fits["passed"])
        rows["h"]["passed"] |= harmless
        notes.append(note)
    x = spec.dataset.axes[0].for_plot(design.x)
    curves = Curves(
        "Eigenfunctions", spec.dataset.x_names[0], x, functions[:, :4], system.functions[:, :4]
    )
    return report(package, rows, notes, curves)
