"""Cross-check a SmoothingSpline against gss or assist."""

from typing import Any

import numpy as np

from .._core import kernels
from .._core.criteria import Criterion
from .._core.fitting import Smooth
from .._input.nulls import DEGREES
from .._models.spline import SmoothingSpline
from .._types import Array
from . import _baseline as baseline
from ._report import INTERPOLATES, CrossCheck, Curves, compared, report

_EIGENPAIRS = 6
_TOLERANCE = 1e-6
# With more than 500 distinct x the native basis is reduced, and is good to this.
_REDUCED_TOLERANCE = 1e-4
# R's golden section stops early where the score is flat.
_H_TOLERANCE = 1e-4


def _matched_functions(smooth: Smooth, root_w: Array, theirs: Array) -> Array:
    """The native eigenfunctions, given R's sign; within a repeated eigenvalue, R's rotation."""
    spectrum, count = smooth.spectrum, theirs.shape[1]
    e = spectrum.eigenvalues
    alike = np.abs(e[:, None] / e[:count] - 1) < 1e-3
    z = alike * spectrum.project(root_w[:, None] * theirs)[1]
    z *= np.sqrt(spectrum.n) / np.maximum(np.linalg.norm(z, axis=0), 1e-300)
    return spectrum.expand(np.zeros((spectrum.p, count)), z) / root_w[:, None]


def _why_h_differs(ours: float, at_r: float, r_fit: Smooth, criterion: Criterion) -> str | None:
    """A reason that is no fault of the native search, given its score at both bandwidths."""
    name = criterion.name.upper()
    if abs(ours - at_r) <= 1e-9 * at_r:
        return f"The two h give the same {name} score to nine digits: it is flat there."
    if ours < at_r:
        stiff = r_fit.edf < criterion.p + 0.05
        where = (
            "at the end of its search range" if stiff else "at a local optimum or a search limit"
        )
        return f"R stopped {where}. The native h has a better {name} score: {ours:.8g} against {at_r:.8g}."
    if r_fit.edf > criterion.largest_trace:
        return INTERPOLATES
    return None


def check_spline(model: SmoothingSpline, package: str, criterion: str) -> CrossCheck:
    design, problem = baseline.spline_design(model, package), model._problem
    theirs = baseline.r_fit(model, package, criterion)
    lam, variance = float(theirs["lambda"][0]), float(theirs["variance"][0])
    own, at_r = problem.smooth(criterion), problem.smooth("lam", lam)
    spectrum, basis = at_r.spectrum, at_r.decomposed.basis
    rule = Criterion(criterion, spectrum.n, spectrum.p)
    tolerance = _TOLERANCE if basis.complete else _REDUCED_TOLERANCE
    # R finds the residual degrees of freedom by subtraction, which loses digits near interpolation.
    cancelling = tolerance * max(1.0, 1 / at_r.df_resid)

    u = baseline.unit_points(design)
    kernel = kernels.periodic_spline if design.periodic else kernels.polynomial_spline
    system = baseline.eigensystem(model, package)
    count = min(_EIGENPAIRS, system.rho.size, spectrum.eigenvalues.size)
    root_w = np.ones(design.n) if design.root_w is None else design.root_w
    functions = _matched_functions(at_r, root_w, system.functions[:, :count])
    errors = at_r.variance(basis, design.x, design.covariates - design.covariate_means)
    h, r_h = (problem.smoother.bandwidth(value) for value in (own.lam, lam))
    null = list(DEGREES)[design.order - 1]
    r_plrt = baseline.plrt(model, null, package, criterion)
    plrt = model.test(null, method="plrt", h=r_plrt.h, calibration="asymptotic")
    fitted = at_r.fitted()[:, 0] / root_w + at_r.level

    rows: dict[str, dict[str, Any]] = {
        "kernel": compared(
            kernel(u[:, None], u, design.m), baseline.kernel_matrix(model, package), 1e-9
        ),
        "eigenvalues": compared(spectrum.eigenvalues[:count], 1 / system.rho[:count], tolerance),
        "eigenfunctions": compared(functions, system.functions[:, :count], 10 * tolerance),
        "h": compared(h, r_h, max(_H_TOLERANCE, 10 * tolerance)),
        "score": compared(at_r.score(rule), theirs["score"], cancelling),
        "fitted values": compared(fitted, theirs["fitted"], tolerance, np.ptp(problem.y)),
        "standard errors": compared(
            np.sqrt(at_r.error_variance(rule) * errors), theirs["se"], cancelling
        ),
        "sigma": compared(np.sqrt(at_r.error_variance(rule)), np.sqrt(variance), cancelling),
        "PLRT": compared(plrt.statistic, r_plrt.statistic, tolerance),
    }
    notes = [
        f"h is chosen by {criterion.upper()} on each side. The rows below it are compared at R's h."
    ]
    if not rows["h"]["passed"] and rows["score"]["passed"]:
        reason = _why_h_differs(own.score(rule), at_r.score(rule), at_r, rule)
        rows["h"]["passed"] = reason is not None
        notes.append(reason or "R found a better score than the native search did.")
    x = problem.dataset.axes[0].for_plot(design.x)
    curves = Curves(
        "Eigenfunctions", problem.dataset.x_names[0], x, functions[:, :4], system.functions[:, :4]
    )
    return report(package, rows, notes, curves)
