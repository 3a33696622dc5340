"""The SmoothingSpline behind an ANOVA fit, with the fit's family and errors."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._mirrors.mirror import arma_options, covariance_options, spline_behind
from .._models.spline import SmoothingSpline
from .._types import Array
from ._covariances import ArmaErrors, KnownErrors, RandomTerms

if TYPE_CHECKING:
    from ._fit import SsanovaFit

_FAMILY_NAMES = {"Gamma": "gamma", "nbinomial": "negative-binomial"}


def _outermost(codes: Array) -> Array:
    """The codes of the random factor in which all the others are nested."""
    for own in codes.T:
        if all(
            len(np.unique([own, other], axis=1).T) == len(np.unique(other)) for other in codes.T
        ):
            return own
    raise InputError("The random terms are crossed, and a test needs independent groups.")


def spline_options(fit: "SsanovaFit") -> dict[str, Any]:
    """The options of a SmoothingSpline that has the fit's family, weights, and `random` or `cov`."""
    model, errors = fit._model, fit._model.dependence
    options: dict[str, Any] = {
        "weights": model.weights,
        "sigma": fit.sigma if fit.method == "u" else None,
    }
    if isinstance(errors, RandomTerms):
        options |= {"groups": _outermost(errors.effects.codes), "sigma": None}
    elif isinstance(errors, KnownErrors):
        options |= covariance_options(errors.matrix)
    elif isinstance(errors, ArmaErrors):
        options |= arma_options(errors.p, errors.q, np.arange(float(fit.nobs))) | {"sigma": None}
    if model.family != "gaussian":
        options |= {"family": _FAMILY_NAMES.get(model.family, model.family), "offset": model.offset}
    if model.family == "nbinomial" and (
        model.offset is not None or isinstance(model.size, np.ndarray)
    ):
        # gss's curve is the log of the size over the mean.
        options["offset"] = np.log(np.asarray(model.size)) - model.offset_values
    return options


def as_spline(fit: "SsanovaFit", errors: dict[str, Any]) -> SmoothingSpline:
    """`errors` are further options of the SmoothingSpline."""
    model, margin, index = fit._model, fit._model.margins[0], fit._model.y.index
    if len(model.margins) > 1 or not margin.is_curve:
        raise InputError(
            f"The fit has several terms or variables. Name one, as in test(term={model.terms[-1].label!r})."
        )
    return spline_behind(
        pd.Series(model.response, index, name=model.y.name) if fit.method else model.y,
        pd.Series(margin.axis.restore(margin.decode(model.x[:, 0])), index, name=margin.label),
        pd.DataFrame(model.partial_values, index, model.partial_names),
        m=margin.order,
        periodic=margin.is_periodic,
        domain=margin.limits if margin.is_periodic else None,
        **(spline_options(fit) | errors),
    )
