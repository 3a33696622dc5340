"""Test each continuous regressor, with the others allowed to curve."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice
from .._core.fit.errors import VARIANCES
from .._core.linalg.spectrum import independent_of
from .._core.response.covariance import Covariance
from .._core.testing.neighbours import Neighbours
from .._errors import InputError
from .._input.family import read_family
from .._models.spline import SmoothingSpline
from .._types import Array, Seed
from ._read import Regression, read_regression
from ._regressors import FEWEST_VALUES, find_regressors
from ._result import Linearity

# Overdispersion is learnt from what a bend of this many degrees of freedom leaves of the residuals.
_BEND_DF, _FEWEST_DISPERSION_DF = 10, 3
_OWN_VARIANCE = (
    "With about one row for each value, overdispersion cannot be told from a bend. The test keeps the "
    "fit's own variance, so its p-value is too small if the counts vary more than that. To allow for "
    "it, fit a GLM with scale='X2'."
)
_GROUPED_TRIALS = (
    "Each row holds several trials. The rows set the test's scales and can show overdispersion, so the "
    "same data with a row for each trial would give other p-values."
)


def _keeps_own_variance(regression: Regression, x: Array, parameters: int) -> bool:
    """Whether these are counts that leave too few degrees of freedom to estimate a dispersion."""
    family, weights = read_family(regression.options["family"]), regression.options["weights"]
    events = regression.y * (1 if weights is None else weights)
    is_binary = family.name == "binomial" and regression.y.isin((0, 1)).all()
    spare = x.size - parameters - min(np.unique(x).size - 2, _BEND_DF)
    return (
        regression.trusts_family
        and family.counts
        and not is_binary
        and np.allclose(events, events.round())
        and spare < _FEWEST_DISPERSION_DF
    )


def _working_model(regression: Regression, first: int, linear: Array) -> tuple[Array, Array, int]:
    """The linear fit's working response and weights, and how many more columns the data can bear."""
    spec = SmoothingSpline(regression.y, regression.matrix[:, first], **regression.options)._spec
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

    The fit's rows, weights, offset, exposure, link, constraints and clusters are honoured. While one
    regressor is tested the others may curve, so that a bend is not blamed on a correlated neighbour.
    Terms of one variable, such as ``x + np.log(x)``, get one test of whether together they suffice.

    Parameters
    ----------
    results
        From the ``fit`` of an OLS, WLS, GLM, GEE, Logit, Probit, Poisson, NegativeBinomial or
        MixedLM, built from a formula or from arrays.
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
    require_choice("variance", variance, VARIANCES)
    regression = read_regression(results, variance)
    columns, weights = regression.matrix, regression.options["weights"]
    names = [column.name for column in regression.columns]
    used = np.ones(len(columns), dtype=bool) if weights is None else weights > 0
    regressors, reasons = find_regressors(columns[used], regression.columns)
    tested = [each.place for each in regressors]
    skipped = {names[j]: why for j, why in reasons.items() if names[j]}
    skipped |= dict.fromkeys(regression.constrained, "its coefficient is constrained")
    if not tested:
        listed = "; ".join(f"{name}: {why}" for name, why in skipped.items())
        raise InputError(f"The model has no continuous regressor to test ({listed}).")
    ones, notes = np.ones((int(used.sum()), 1)), list(regression.notes)
    if independent_of(ones, columns[used][:, independent_of(columns[used], ones[:, :0])])[0]:
        notes.append("The fit has no constant. The tests allow one, lest its lack pass for a bend.")
    family = read_family(regression.options["family"])
    if family.name == "binomial" and weights is not None and (regression.y % 1).any():
        notes.append(_GROUPED_TRIALS)
    # A regressor with three values may bend too.
    few = [x for x in columns.T if np.unique(x[used]).size == FEWEST_VALUES - 1]
    columns = np.column_stack([columns, *(x == np.unique(x[used])[1] for x in few)])
    linear = np.hstack([ones, columns[used][:, independent_of(columns[used], ones)]])
    y, weights, room = _working_model(regression, tested[0], linear)
    neighbours = Neighbours(
        linear, columns[used][:, tested], y, Covariance(weights / weights.mean())
    )

    found, aliases = {}, dict[str, str]()
    for place, regressor in enumerate(regressors):
        j, variable = regressor.place, regression.columns[regressor.place].variable
        kept, others = (
            neighbours.kept_beside(place, room),
            np.delete(np.arange(columns.shape[1]), j),
        )
        # A curve in another term of the same variable would hide this one's bend.
        apart = [not variable or regression.columns[k].variable != variable for k in tested]
        kept = kept[np.array(apart)[neighbours.owner[kept]]]
        covariates = np.zeros((len(columns), others.size + kept.size))
        covariates[used] = np.hstack([columns[used][:, others], neighbours.columns[:, kept]])
        own, x = np.column_stack([ones, columns[used, j]]), pd.Series(columns[:, j], name=names[j])
        rivals = np.setdiff1d(others[others < len(names)], regressor.functions)
        if not independent_of(np.hstack([columns[used][:, rivals], own[:, 1:]]), ones)[-1]:
            skipped[names[j]] = "it is collinear with the other regressors"
            continue
        options: dict[str, Any] = regression.options | {
            "covariates": covariates[:, independent_of(covariates[used], own)]
        }
        own_variance = variance == "auto" and _keeps_own_variance(
            regression, columns[used, j], linear.shape[1]
        )
        try:
            model = SmoothingSpline(
                regression.y, x, variance="assumed" if own_variance else variance, **options
            )
            result = model.test(alpha=alpha, n_resamples=n_resamples, rng=rng)
        except InputError as error:
            skipped[names[j]] = str(error)
            continue
        if own_variance:
            others_notes = [note for note in result._own_notes if "Overdispersion" not in note]
            result = replace(
                result, pvalue_assumed=result.pvalue, _own_notes=(_OWN_VARIANCE, *others_notes)
            )
        if terms := [names[k] for k in regressor.functions]:
            result = replace(
                result, null_hypothesis=f"{result.null_hypothesis} and {', '.join(terms)}"
            )
            aliases |= dict.fromkeys(terms, names[j])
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
    return Linearity(found, skipped, alpha, regression.kind, tuple(notes), tuple(aliases.items()))
