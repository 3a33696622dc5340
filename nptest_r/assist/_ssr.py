"""Smoothing spline regression, with the arguments of assist::ssr."""

from typing import Any

import numpy as np

from .._checks import require_choice
from .._errors import InputError
from .._input.r_arguments import criterion_for, refuse_unsupported, require_noise
from .._models.search_notes import SEARCHES
from ._anova import DEFAULT_LIMNLA
from ._fit import SsrFit
from ._model import read_model
from ._search import smoothing_parameters

_R_DEFAULTS = {"correlation": None, "family": "gaussian", "control": None}


def _read_limnla(limnla: Any) -> tuple[float, float]:
    limits = np.atleast_1d(limnla)
    numeric = limits.dtype.kind in "iuf" and limits.shape in ((1,), (2,))
    if not numeric or not (np.abs(limits) < 100).all() or limits[0] > limits[-1]:
        raise InputError(
            f"limnla must be one value of log10(n*lambda) or (low, high); got {limnla!r}."
        )
    return float(limits[0]), float(limits[-1])


def ssr(
    formula: str,
    rk: str | list[str],
    data: Any,
    *,
    subset: Any = None,
    weights: Any = None,
    scale: bool = False,
    spar: str = "v",
    varht: float | None = None,
    limnla: Any = DEFAULT_LIMNLA,
    search: str = "local",
    **unsupported: Any,
) -> SsrFit:
    """Fit a smoothing spline as R's ``assist::ssr`` does.

    Parameters
    ----------
    formula : str
        The response and the unpenalised terms, such as ``"y ~ x"``. It is run as Python.
    rk : str or list of str
        ``"cubic(x)"``, ``"list(cubic(x1), periodic(x2))"`` or a list. The kernels are linear, cubic,
        quintic and septic on [0, 1], their versions ending in 2 on [0, ∞), and periodic.
    data : DataFrame
        Missing values are an error.
    subset : str or array_like, optional
        A condition, a boolean mask or 0-based rows.
    weights : array_like or str, optional
        **Variances**, as in assist: the reciprocal of weights elsewhere.
    scale : bool
        Map the variables in `rk` to [0, 1], in the formula too.
    spar : {"v", "m", "u"}
        GCV, GML or UBR.
    varht : float, optional
        The error variance, for UBR.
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
    refuse_unsupported("ssr", unsupported, _R_DEFAULTS)
    require_choice("search", search, SEARCHES)
    limits = _read_limnla(limnla)
    model = read_model(formula, rk, data, subset, weights, scale)
    y, n, kernels = model.y.to_numpy(), len(model.y), len(model.kernels)
    criterion = criterion_for("spar", spar, n, len(model.terms.names), varht)
    if varht is not None and spar != "u":
        raise InputError("varht is used only by spar='u'. Leave it out, or pass spar='u'.")
    if kernels > 1 and limits != DEFAULT_LIMNLA:
        raise InputError("limnla applies to a fit with one kernel, as in R. Leave it out.")
    require_noise(model.design, y)
    if limits[0] == limits[1]:
        return SsrFit(limits[0], np.zeros(1), spar, model, varht, None)
    chosen = smoothing_parameters(model, criterion, limits, search)
    return SsrFit(*chosen, spar, model, varht, limits, search)
