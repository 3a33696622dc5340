"""Test each continuous regressor, with the others allowed to curve."""

from dataclasses import replace
from functools import cache, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice
from .._core.fit.covariance_spec import VARIANCES
from .._core.linalg.spectrum import independent_of
from .._core.linalg.symmetric import triangle_of
from .._core.testing.settings import Settings
from .._errors import InputError
from .._input.dataset import from_arrays
from .._input.family import read_family
from .._input.smooth_calls import SmoothCall
from .._models.curve_result import CurveResult, result_of
from .._models.smoothers import smoother_for
from .._models.spline import SmoothingSpline
from .._models.term_tests import TermTest
from .._progress import tracked
from .._types import Array, Seed
from ._read import Regression, read_regression
from ._regressors import FEWEST_VALUES, Regressor, find_regressors
from ._result import Linearity

# Overdispersion is learnt from what a bend of this many degrees of freedom leaves of the residuals.
_BEND_DF, _FEWEST_DISPERSION_DF = 10, 3
_OWN_VARIANCE = (
    "With about one row for each value, overdispersion cannot be told from a bend. The test keeps the "
    "fit's own variance, so its p-value is too small if the counts vary more than that. To allow for "
    "it, fit a GLM with scale='X2'."
)
_CONSTRAINED = (
    "A constrained column is held to its line, as an offset is. If it bends, a regressor that is "
    "correlated with it may be blamed: test the unconstrained fit too."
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


def _additive_model(
    regression: Regression, curved: list[int], covariates: Array, variance: str
) -> SmoothingSpline:
    """The regression, with a curve in each of the `curved` columns."""
    options, names = dict(regression.options), [regression.columns[j].name for j in curved]
    family, sigma = read_family(options.pop("family")), options.pop("sigma", None)
    correlation, x = options.pop("correlation", None), regression.matrix[:, curved]
    data = from_arrays(regression.y, pd.DataFrame(x, columns=names), covariates, options, "raise")
    model = SmoothingSpline.__new__(SmoothingSpline)
    smoother = smoother_for(data, [SmoothCall(column=place) for place in range(len(curved))])
    model._describe(data, smoother, sigma, "gaussian", variance, correlation, family)
    return model


def _test(model: SmoothingSpline, number: int, straight: Array, settings: Settings) -> CurveResult:
    """Of one regressor, while those that are not flagged as `straight` may curve."""
    if straight.size == 1:
        result = result_of(model, model._spec, "linear", settings)
        return replace(result, _model_words="with the other regressors")
    test = TermTest(model._search, number, straight)
    curved = ", ".join(model._spec.dataset.x_names[j] for j in test.curved)
    words = "with the other regressors" + f", and curves in {curved}" * bool(curved)
    return replace(
        test.result(model, "linear", settings), _model_words=words, _shows_one_curve=True
    )


def _places_of(columns: Array, result: CurveResult) -> tuple[int, ...]:
    """Those of the result's covariates that are one of these columns, in any units."""
    covariates = result._spec.design.covariates
    correlations = np.corrcoef(columns, covariates, rowvar=False)[
        : columns.shape[1], columns.shape[1] :
    ]
    return tuple(np.flatnonzero(np.any(np.abs(correlations) > 1 - 1e-10, axis=0)).tolist())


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
    variance = "assumed" if regression.has_known_dispersion else variance
    columns, options = regression.matrix, regression.options
    weights = options.get("sampling_weights", options["weights"])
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
    family = read_family(regression.options["family"])
    if family.name == "binomial" and weights is not None and (regression.y % 1).any():
        notes.append(_GROUPED_TRIALS)
    if regression.constrained:
        notes.append(_CONSTRAINED)
    # A regressor with three values may bend too.
    few = [
        x == values[1]
        for x in columns.T
        if (values := np.unique(x[used])).size == FEWEST_VALUES - 1
    ]
    others = np.column_stack([np.delete(columns, tested, axis=1), *few])
    # Inner products decide which columns are collinear, and a QR triangle has the same ones.
    triangle = triangle_of(np.hstack([ones, columns[used], others[used]]))
    constant, own, beside = np.hsplit(triangle, [1, 1 + len(names)])
    if independent_of(np.hstack([own, constant]), own[:, :0])[-1]:
        notes.append("The fit has no constant. The tests allow one, lest its lack pass for a bend.")
    curved = list(compress(tested, independent_of(own[:, tested], constant)))
    covariates = others[:, independent_of(beside, np.hstack([constant, own[:, curved]]))]
    model_with = cache(partial(_additive_model, regression, curved, covariates))
    settings = Settings(alpha=alpha, n_resamples=n_resamples, rng=rng)
    found, aliases = {}, dict[str, str]()

    def test(regressor: Regressor) -> None:
        j, variable = regressor.place, regression.columns[regressor.place].variable
        rivals = np.delete(own, [j, *regressor.functions], axis=1)
        if not independent_of(np.hstack([rivals, own[:, [j]]]), constant)[-1]:
            skipped[names[j]] = "it is collinear with the other regressors"
            return
        # A curve in another term of the same variable would hide this one's bend.
        straight = [bool(variable) and regression.columns[k].variable == variable for k in curved]
        own_variance = variance == "auto" and _keeps_own_variance(
            regression, columns[used, j], 1 + len(curved) + covariates.shape[1]
        )
        model = model_with("assumed" if own_variance else variance)
        try:
            result = _test(model, curved.index(j), np.array(straight), settings)
        except InputError as error:
            skipped[names[j]] = str(error)
            return
        if own_variance:
            others_notes = [note for note in result._own_notes if "Overdispersion" not in note]
            result = replace(
                result, pvalue_assumed=result.pvalue, _own_notes=(_OWN_VARIANCE, *others_notes)
            )
        if terms := [names[k] for k in regressor.functions]:
            result = replace(
                result,
                null_hypothesis=f"{result.null_hypothesis} and {', '.join(terms)}",
                _terms_of_x=_places_of(columns[used][:, regressor.functions], result),
            )
            aliases.update(dict.fromkeys(terms, names[j]))
        found[names[j]] = replace(result, _model_words=f"{regression.kind} {result._model_words}")

    tracked(test, regressors, len(regressors))
    if not found:
        first = names[tested[0]]
        raise InputError(f"No regressor could be tested. {first}: {skipped[first]}")
    return Linearity(found, skipped, alpha, regression.kind, tuple(notes), tuple(aliases.items()))
