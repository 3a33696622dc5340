"""Turn a fit made in R into the matching native one."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError
from .._input import formula as fm
from ..assist import SsrFit
from ..assist._anova import DEFAULT_LIMNLA
from ..assist._kernels import BY_NAME
from ..assist._model import read_model
from ._session import call


def from_r(fit: Any) -> Any:
    """The native fit with the same data, model and smoothing parameters as an R fit.

    Parameters
    ----------
    fit : rpy2 object or path
        A live result of ``ssr``, ``ssanova``, ``ssanova0`` or ``gssanova``, or a file written by
        ``saveRDS``. R reads the file, so open only files that you trust.

    Returns
    -------
    SsrFit or SsanovaFit
        Its fitted values have been checked against R's.
    """
    if isinstance(fit, str | os.PathLike):
        path = os.path.abspath(os.path.expanduser(os.fspath(fit)))
        if not os.path.isfile(path):
            raise InputError(
                f"There is no file {os.fspath(fit)!r}. Pass a saveRDS file or a live R fit."
            )
        described = call("describe_saved_fit", path=path)
    elif hasattr(fit, "rclass"):
        described = call("describe_fit", fit=fit)
    else:
        raise InputError(
            f"from_r needs an R object or a path; got {type(fit).__name__}. Fetch the fit from R "
            "with rpy2's default converter, outside any pandas2ri or numpy2ri context."
        )
    if described.get("unsupported") is not None:
        raise InputError(f"This R fit cannot be converted: {described['unsupported'][0]}.")
    native = _BUILDERS[described["kind"][0]](described)
    theirs = described["fitted"]
    if (
        np.abs(native.fittedvalues.to_numpy() - theirs).max()
        > 1e-4 * np.ptp(theirs) + 1e-9 * np.abs(theirs).max()
    ):
        raise InputError(
            "The converted fit does not reproduce R's fitted values. The R fit uses something that "
            "is not mirrored, or its variables have changed since it was made."
        )
    return native


def _ssr(described: dict[str, Any]) -> SsrFit:
    data, formula, rk = described["data"], described["formula"][0], list(described["rk"])
    for text in (formula, *rk):
        fm.require_arithmetic(text, data.columns, [*BY_NAME, "order"])
    variances = described["variances"]
    model = read_model(formula, rk, data, described["rows"] - 1, variances, described["scale"][0])
    spar, (low, high) = described["spar"][0], described["limnla"][[0, -1]].tolist()
    varht = float(described["varht"][0]) if spar == "u" else None
    searched = DEFAULT_LIMNLA if len(rk) > 1 else (low, high) if low < high else None
    fit = SsrFit(float(described["nlaht"][0]), described["theta"], spar, model, varht, searched)
    theta = fit.theta + model.r_inflation
    return (
        replace(fit, theta=theta)
        if len(rk) > 1
        else replace(fit, nlaht=fit.nlaht - float(theta[0]))
    )


_BUILDERS = {"ssr": _ssr}
