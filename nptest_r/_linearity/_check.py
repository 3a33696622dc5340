"""Test each continuous regressor, with the others allowed to curve."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.linalg.spectrum import independent_of
from .._core.response.covariance import Covariance
from .._core.testing.neighbours import Neighbours, curve_directions
from .._errors import InputError
from .._models.spline import SmoothingSpline
from .._types import Array, Seed
from ._read import Regression, read_regression
from ._result import Linearity

_FEWEST_VALUES = 4


def _why_skipped(name: str, x: Array, regression: Regression) -> str | None:
    outside = re.sub(r"\[.*\]|\(.*?\)|`.*?`", "", name)
    distinct = np.unique(x).size
    if distinct == 1:
        return "it is constant"
    if ":" in outside and (regression.from_formula or set(name.split(":")) <= {*regression.names}):
        return "it is an interaction"
    if re.search(r"\)\[.*\]$|\[T\..*\]$", name):
        return "it is a factor or a basis"
    if distinct == 2:
        return "it has two values, so any effect is linear"
    return f"it has only {distinct} values" if distinct < _FEWEST_VALUES else None


def _smooth_span(x: Array) -> Array:
    """Orthonormal columns that hold any smooth function of x, such as its square or its logarithm."""
    curves = curve_directions(x, min(24, x.size // 3))[0]
    return np.linalg.qr(np.column_stack([np.ones(x.size), x - x.mean(), curves]))[0]


def _chosen(columns: Array, regression: Regression) -> tuple[list[int], dict[str, str]]:
    """The columns to test, and why each other one is not."""
    names = regression.names
    reasons = [_why_skipped(name, x, regression) for name, x in zip(names, columns.T, strict=True)]
    centred = columns - columns.mean(axis=0)
    squares = np.sum(centred**2, axis=0)
    for j, name in enumerate(names):
        if reasons[j] is None and None in reasons[j + 1 :]:
            left = squares - np.sum((_smooth_span(columns[:, j]).T @ centred) ** 2, axis=0)
            for k in np.flatnonzero(left < 1e-5 * squares):
                if k > j and reasons[k] is None:
                    reasons[k] = f"it is a function of {name}, and stays in the null of that test"
    tested = [j for j, reason in enumerate(reasons) if reason is None]
    return tested, {name: reason for name, reason in zip(names, reasons, strict=True) if reason}


def _working_model(regression: Regression, first: int, linear: Array) -> tuple[Array, Array, int]:
    """The linear fit's working response and weights, and how many more columns the data can bear."""
    spec = SmoothingSpline(regression.y, regression.columns[:, first], **regression.options)._spec
    room = spec.room(linear.shape[1], 3)
    if spec.family is None:
        return spec.y, spec.design.covariance.row_weights(spec.y.size), room
    responses = spec.responses(spec.y[:, None])
    eta, converged = responses.unpenalised_fit(np.linalg.qr(linear)[0])
    if (
        reason := spec.unusable(responses.y)[0]
        or responses.failures(eta, converged, linear.shape[1])[0]
    ):
        raise InputError(reason)
    residuals, weights = responses.working(eta)
    return residuals[:, 0], weights[:, 0], room


def linearity(
    results: Any,
    *,
    alpha: float = 0.05,
    variance: str = "auto",
    n_resamples: int = 9999,
    rng: Seed = 0,
) -> Linearity:
    """Test whether each continuous regressor of a fitted statsmodels model enters linearly.

    The fit's rows, weights, offset, exposure, link and clusters are honoured. While one regressor is
    tested the others may curve, so that a bend is not blamed on a correlated neighbour.

    Parameters
    ----------
    results
        From the ``fit`` of an OLS, WLS, GLM, Logit, Probit, Poisson, NegativeBinomial or MixedLM,
        built from a formula or from arrays.
    alpha : float
        The level, for all the regressors together.
    variance, n_resamples, rng
        As for `SmoothingSpline` and its `test`.

    Examples
    --------
    >>> import nptest_r as npt
    >>> import statsmodels.formula.api as smf
    >>> from statsmodels.datasets import fair
    >>> data = fair.load_pandas().data.eval("affair = 1 * (affairs > 0)")
    >>> fit = smf.logit("affair ~ yrs_married + children", data).fit(disp=False)
    >>> npt.linearity(fit)["yrs_married"].reject
    True
    """
    regression = read_regression(results)
    columns, names, weights = regression.columns, regression.names, regression.options["weights"]
    used = np.ones(len(columns), dtype=bool) if weights is None else weights > 0
    tested, skipped = _chosen(columns[used], regression)
    if not tested:
        reasons = "; ".join(f"{name}: {why}" for name, why in skipped.items())
        raise InputError(f"The model has no continuous regressor to test ({reasons}).")
    ones, notes = np.ones((int(used.sum()), 1)), regression.notes
    if independent_of(ones, columns[used][:, independent_of(columns[used], ones[:, :0])])[0]:
        notes = [
            *notes,
            "The fit has no constant. The tests allow one, lest its lack pass for a bend.",
        ]
    # A regressor with three values may bend too.
    few = [x for x in columns.T if np.unique(x[used]).size == _FEWEST_VALUES - 1]
    columns = np.column_stack([columns, *(x == np.unique(x[used])[1] for x in few)])
    linear = np.hstack([ones, columns[used][:, independent_of(columns[used], ones)]])
    y, weights, room = _working_model(regression, tested[0], linear)
    neighbours = Neighbours(
        linear, columns[used][:, tested], y, Covariance(weights / weights.mean())
    )

    found = {}
    for place, j in enumerate(tested):
        kept, others = (
            neighbours.kept_beside(place, room),
            np.delete(np.arange(columns.shape[1]), j),
        )
        covariates = np.zeros((len(columns), others.size + kept.size))
        covariates[used] = np.hstack([columns[used][:, others], neighbours.columns[:, kept]])
        own, x = np.column_stack([ones, columns[used, j]]), pd.Series(columns[:, j], name=names[j])
        if not independent_of(
            np.hstack([columns[used][:, others[others < len(names)]], own[:, 1:]]), ones
        )[-1]:
            skipped[names[j]] = "it is collinear with the other regressors"
            continue
        options: dict[str, Any] = regression.options | {
            "covariates": covariates[:, independent_of(covariates[used], own)]
        }
        try:
            model = SmoothingSpline(regression.y, x, variance=variance, **options)
            result = model.test(alpha=alpha, n_resamples=n_resamples, rng=rng)
        except InputError as error:
            skipped[names[j]] = str(error)
            continue
        curved = ", ".join(names[tested[k]] for k in np.unique(neighbours.owner[kept]))
        words = f"{regression.kind} with the other regressors"
        if curved:
            result, words = (
                replace(result, pvalue_kind="approximate"),
                f"{words}, and curves in {curved}",
            )
        found[names[j]] = replace(result, _model_words=words)
    if not found:
        raise InputError(f"No regressor could be tested. {skipped[names[tested[0]]]}")
    return Linearity(found, skipped, alpha, regression.kind, tuple(notes))
