"""Fit a problem, and gather what the user should be told about the fit."""

from typing import Any

from .._core.criteria import CRITERIA, Criterion
from .._core.fitting import Smooth
from .._core.likelihood_fitting import fit_by_likelihood
from .._errors import InputError
from .fit_result import SmoothFit
from .problem import Problem

_NOT_CONVERGED = (
    "The likelihood fit did not converge. Fix the smoothing, or check for gross outliers."
)


def _overfits(smooth: Smooth) -> bool:
    n, p = smooth.spectrum.n, smooth.spectrum.p
    if smooth.edf - p < 0.4 * (n - p):
        return False
    steadier = smooth.spectrum.shrinkage(smooth.best_lam(Criterion("gml", n, p))).sum()
    return bool(smooth.edf - p > 2 * steadier)


def fit_of(model: Any, problem: Problem, rule: str, value: float | None = None) -> SmoothFit:
    smooth = problem.smooth(rule, value)
    spectrum, sigma = smooth.spectrum, problem.unit_sigma
    if sigma is None and smooth.df_resid < 1e-8:
        raise InputError(
            "The fit passes through every point, so sigma cannot be estimated. Smooth more, or "
            "give sigma."
        )
    rss, variance, working, converged = (
        smooth.rss,
        smooth.rss / max(smooth.df_resid, 1e-8),
        None,
        True,
    )
    if problem.law is not None:
        if problem.sigma is None and variance <= problem.noise_floor(problem.y[:, None])[0] ** 2:
            raise InputError("endog has no noise, so the scale of the errors cannot be estimated.")
        found = fit_by_likelihood(
            problem.design,
            problem.y,
            problem.law,
            sigma,
            # Outliers mislead a criterion until a first, stiff fit has tamed them.
            problem.smooth("fs") if rule in CRITERIA else smooth,
            lambda y: problem.smooth(rule, value, y),
        )
        smooth, rss, variance = found.smooth, found.rss, found.sigma**2
        working, converged = found.working, found.converged
    caveats = [] if converged else [_NOT_CONVERGED]
    if coarse := smooth.decomposed.coarseness(smooth.lam):
        caveats.append(f"{coarse} Fit parts of the range separately, or raise a kernel's rank.")
    if rule == "gcv" and _overfits(smooth):
        caveats.append(
            f"GCV chose {smooth.edf:.0f} degrees of freedom for {spectrum.n} rows, far more than GML "
            "would. It does so by chance in small samples, and sigma is then too small. Try 'gml'."
        )
    score = None
    if rule in CRITERIA:
        criterion = Criterion(rule, spectrum.n, spectrum.p, problem.criterion_variance())
        score = smooth.score(criterion) * problem.mean_weight
    fit = SmoothFit(
        h=problem.smoother.bandwidth(smooth.lam),
        lam=smooth.lam,
        edf=smooth.edf,
        df_resid=smooth.df_resid,
        scale=variance * problem.mean_weight if problem.sigma is None else problem.sigma**2,
        ssr=rss * problem.mean_weight,
        converged=converged,
        _caveats=tuple(caveats),
        _working=working,
        rule=rule,
        score=score,
        nobs=spectrum.n,
        model=model,
        _problem=problem,
        _basis_size=smooth.decomposed.size,
    )
    fit.__dict__["_smooth"] = smooth  # already computed, so fill the cache
    return fit
