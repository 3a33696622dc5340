"""Fit a model, and gather what the user should be told about the fit."""

from functools import partial
from math import sqrt
from typing import Any

from .._core.fit.covariance_spec import ErrorEstimate
from .._core.fit.criteria import CRITERIA, Criterion
from .._core.fit.error_law import fit_by_likelihood
from .._core.fit.fit import Fit
from .._core.fit.smoothing import fit_with_criterion
from .._errors import InputError
from .._limits import DRAWN_BASIS
from .fit_result import SmoothFit
from .specification import Specification

# A GCV fit is far rougher than GML's if it has twice the bends, and ten more or 0.4 of the rows' df.
_MORE_DF, _ROUGH_SHARE = 10, 0.4


def _smoother_by_gml(fit: Fit) -> float | None:
    """GML's degrees of freedom, if a GCV fit has far more."""
    n, p = fit.design.n, fit.design.p
    is_rough = fit.edf - p >= _ROUGH_SHARE * (n - p)
    if fit.edf - p < _MORE_DF and not is_rough:
        return None
    edf = fit.chosen_by(Criterion("gml", n, p)).edf
    return edf if fit.edf - p > 2 * (edf - p) and (is_rough or fit.edf > edf + _MORE_DF) else None


def fit_of(
    model: Any,
    spec: Specification,
    rule: str,
    value: float | None = None,
    errors: ErrorEstimate | None = None,
    size: int | None = None,
) -> SmoothFit:
    """A test's alternative starts from the basis of the test's `size`, and grows only a little."""
    errors, sigma, converged = errors or spec.estimate_errors(), spec.unit_sigma, True
    smooth = spec.fit(rule, value, design=spec.design_under(errors), size=size)
    if size:
        smooth = fit_with_criterion(smooth, spec.criterion(rule, smooth.design), DRAWN_BASIS)
    if sigma is None and smooth.df_resid < 1e-8:
        raise InputError(
            "The fit passes through every point, so sigma cannot be estimated. Smooth more, or "
            "give sigma."
        )
    rss, sd = smooth.rss, sqrt(smooth.rss / max(smooth.df_resid, 1e-8))
    if spec.law is not None:
        if sigma is None and sd <= spec.noise_floor(spec.y[:, None])[0]:
            raise InputError("endog has no noise, so the scale of the errors cannot be estimated.")
        # Outliers mislead a criterion until a first, stiff fit has tamed them.
        start = spec.fit("fs") if rule in CRITERIA else smooth
        refit = partial(spec.fit, rule, value)
        smooth, sd, rss, converged = fit_by_likelihood(spec.law, sigma, start, refit)
    if errors or smooth.design.covariance.correlations:
        rss = float(spec.design.covariance.row_weights(spec.y.size) @ (spec.y - smooth.fitted) ** 2)
    failed = "The likelihood fit did not converge. Fix the smoothing, or check for gross outliers."
    caveats = [] if converged else [failed]
    if coarse := smooth.decomposed.coarseness(smooth.lam):
        caveats.append(f"{coarse} Fit parts of the range separately, or raise a kernel's rank.")
    if rule == "gcv" and (edf := _smoother_by_gml(smooth)):
        caveats.append(
            f"GCV chose {smooth.edf:.0f} degrees of freedom for {smooth.design.n} rows, and GML would "
            f"choose {edf:.0f}. GCV follows noise by chance, and when the errors are correlated; sigma is "
            "then too small. Try fit('gml')."
        )
    score = smooth.score(spec.criterion(rule)) * spec.mean_weight if rule in CRITERIA else None
    fit = SmoothFit(
        h=spec.smoother.bandwidth(smooth.lam),
        lam=smooth.lam,
        edf=smooth.edf,
        df_resid=smooth.df_resid,
        scale=sd**2 * spec.mean_weight if spec.sigma is None else spec.sigma**2,
        ssr=rss * spec.mean_weight,
        converged=converged,
        _caveats=tuple(caveats),
        _working=None if spec.law is None else smooth.y,
        rule=rule,
        score=score,
        nobs=smooth.design.n,
        model=model,
        _spec=spec,
        _errors=errors,
        _basis_size=smooth.decomposed.size,
        _precise=smooth.spectrum.precise,
    )
    fit.__dict__["_solved"] = smooth  # already computed, so fill the cache
    return fit
