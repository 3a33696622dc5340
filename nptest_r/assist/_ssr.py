"""Smoothing spline regression, with the arguments of assist::ssr."""

from typing import Any

import numpy as np

from .._checks import require_choice
from .._errors import InputError
from .._input.columns import unmasked
from .._mirrors.r_arguments import CRITERION_NAMES, refuse_unsupported, require_noise
from .._mirrors.r_calls import in_r_order
from .._mirrors.search_notes import SEARCHES
from ._anova import DEFAULT_LIMNLA
from ._fit import SsrFit
from ._read import read_model
from ._search import criterion_of, smoothing_parameters


def _read_limnla(limnla: Any) -> tuple[float, float]:
    limits = np.atleast_1d(unmasked(limnla))
    numeric = limits.dtype.kind in "iuf" and limits.shape in ((1,), (2,))
    if not numeric or not (np.abs(limits) < 100).all() or limits[0] > limits[-1]:
        raise InputError(
            f"limnla must be one value of log10(n*lambda) or (low, high); got {limnla!r}."
        )
    return float(limits[0]), float(limits[-1])


@in_r_order("formula rk data subset weights correlation family scale spar varht limnla control")
def ssr(
    formula: str,
    rk: str | list[str],
    data: Any,
    *,
    subset: Any = None,
    weights: Any = None,
    correlation: str | None = None,
    family: str = "gaussian",
    scale: bool = False,
    spar: str = "v",
    varht: float | None = None,
    limnla: Any = DEFAULT_LIMNLA,
    search: str = "local",
    **unsupported: Any,
) -> SsrFit:
    """Fit a smoothing spline as R's ``assist::ssr`` does. Arguments may be in R's order.

    Parameters
    ----------
    formula : str
        The response and the unpenalised terms, such as ``"y ~ x"``. It is run as Python.
    rk : str or list of str
        ``"cubic(x)"``, ``"list(cubic(x1), periodic(x2))"`` or a list. The kernels are linear, cubic,
        quintic and septic on [0, 1], their versions ending in 2 on [0, ∞), and periodic; tp,
        tp.pseudo and tp.linear, as in ``"tp(list(a, b))"``; shrink0, shrink1 and kron; and their
        products by rk.prod.
    data : DataFrame
        Missing values are an error.
    subset : str or array_like, optional
        A condition, a boolean mask or 0-based rows.
    weights : array_like or str, optional
        **Variances**, as in assist: the reciprocal of weights elsewhere. A matrix is the errors'
        covariance, up to σ².
    correlation : str, optional
        nlme's corAR1, corARMA or corCompSymm, such as ``"corAR1(form=~t|id)"``. It needs spar="m".
    family : {"gaussian", "binary", "binomial", "poisson"}
        The response of "binomial" is ``cbind(successes, failures)``.
    scale : bool
        Map the variables in `rk` to [0, 1], in the formula too.
    spar : {"v", "m", "u", "u~"}
        GCV, GML or UBR. For counts, "u~" is UBR with an estimated dispersion.
    varht : float, optional
        The error variance, for UBR. For counts it is the dispersion, and 1 by default.
    limnla : float or (low, high)
        log₁₀(nλ), or the range to search. For one kernel only.
    search : {"local", "global"}
        "local" follows R's search to R's fit. "global" also tries other valleys of the score, and
        keeps GCV from interpolating. The fit's `notes` say when that is clearly better.

    Examples
    --------
    >>> import nptest_r as npt
    >>> from statsmodels.datasets import nile
    >>> data = nile.load_pandas().data
    >>> fit = npt.assist.ssr("volume ~ year", rk="cubic(year)", data=data, scale=True, spar="m")
    >>> round(fit.df, 1)
    4.4
    """
    for short in ("cor", "corr"):  # R's manuals abbreviate it
        correlation = unsupported.pop(short, None) if correlation is None else correlation
    refuse_unsupported("ssr", unsupported, {"control": None})
    require_choice("search", search, SEARCHES)
    limits = _read_limnla(limnla)
    model = read_model(formula, rk, data, subset, weights, scale, family, correlation)
    counts = family != "gaussian"
    require_choice("spar", spar, [*CRITERION_NAMES, *["u~"] * counts])
    if varht is not None and spar != "u":
        raise InputError("varht is used only by spar='u'. Leave it out, or pass spar='u'.")
    varht = 1.0 if counts and spar == "u" and varht is None else varht
    if model.correlation and spar != "m":
        raise InputError("With correlation, λ is chosen by GML alone, as in R. Pass spar='m'.")
    criterion_of(spar, varht, model.design)
    if (len(model.kernels) > 1 or model.correlation) and limits != DEFAULT_LIMNLA:
        raise InputError(
            "limnla applies to a fit with one kernel and no correlation, as in R. Leave it out."
        )
    if not counts:
        require_noise(model.design, model.y.to_numpy())
    if limits[0] == limits[1]:
        fit = SsrFit(limits[0], np.zeros(1), spar, model, varht, None)
    else:
        nlaht, theta, zeta = smoothing_parameters(
            model, spar, varht, limits, wide=search == "global"
        )
        fit = SsrFit(nlaht, theta, spar, model, varht, limits, search, zeta)
    if model.counts:
        model.counts.likelihood.warn_if_separated(*fit._predictor)
    return fit
