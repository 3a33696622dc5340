"""The `null` argument of a test."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core.testing.null import Null
from .._errors import InputError
from .._types import Array, Curve
from . import columns as cols
from . import formula as fm
from .dataset import Dataset
from .terms import parametric_terms

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2, "cubic": 3}


def read_null(null: Any, dataset: Dataset, x: Array, used: Array | slice) -> tuple[Null, str]:
    """The null at the `used` rows, whose predictors are `x`, and what it says of the curve."""
    if isinstance(null, str):
        if null in DEGREES:
            return Null(degree=DEGREES[null]), null
        if null.lstrip().startswith("~"):
            return _from_formula(null, dataset, x), f"of the form {null.strip()}"
        raise InputError(
            f"null must be one of {', '.join(map(repr, DEGREES))}, a right-hand side such as "
            f"'~ x + np.log(x)', a function, a number or an array; got {null!r}."
        )
    if callable(null):
        curve = _checked_curve(null, dataset)
        name = getattr(null, "__name__", "<lambda>")
        words = "the given function" + ("" if name == "<lambda>" else f" {name}")
        return Null(offset=curve(x), curve=curve), words
    if null is None or np.ndim(null) == 0:
        if not cols.is_number(np.asarray(null).item()) or not np.isfinite(float(null)):
            raise InputError(f"null must be a finite number if it is a single value; got {null!r}.")
        curve = _checked_curve(lambda _: float(null), dataset)
        return Null(offset=curve(x), curve=curve), f"equal to {float(null):g}"
    return Null(offset=dataset.aligned(null, "null")[used]), "equal to the given values"


def _checked_curve(function: Callable[[Any], Any], dataset: Dataset) -> Curve:
    def curve(x: Array) -> Array:
        argument = dataset.axes[0].restore(x.flatten()) if len(dataset.axes) == 1 else x.copy()
        with np.errstate(all="ignore"):
            try:
                result = function(argument)
            except (TypeError, ValueError):
                result = [function(point) for point in argument]  # written for one x at a time
        return cols.at_each(result, argument, "null")

    return curve


def _from_formula(text: str, dataset: Dataset, x: Array) -> Null:
    places = {name: j for j, name in enumerate(dataset.x_names)}
    if len(places) == 1 and "x" not in dataset.covariate_names:
        raw = dataset.recipe.predictor_columns if dataset.recipe else ()
        # In "y ~ log(x)" the name x is taken; the curve's variable is then `log(x)`.
        if "x" not in raw:
            places["x"] = 0
    parsed = fm.parse(text, places, response=False)
    try:
        fm.variables(parsed.expressions, places)
    except InputError:
        names = " or ".join(fm.quoted(name) for name in places)
        raise InputError(
            f"null={text!r} may use only the curve's variable, written {names}. Covariates stay in "
            "the model by themselves."
        ) from None
    if not parsed.terms:
        if not parsed.intercept:
            raise InputError(f"null={text!r} has no terms. For f = 0 use null=0.")
        return Null(degree=0)

    def table(points: Array) -> pd.DataFrame:
        points = points.reshape(len(points), -1)
        return pd.DataFrame({name: points[:, j] for name, j in places.items()})

    terms = parametric_terms(parsed.terms, parsed.intercept, table(x))
    first = int(parsed.intercept)
    means = terms.matrix()[:, first:].mean(axis=0) * first
    return Null(degree=first - 1, terms=lambda at: terms.matrix(table(at))[:, first:] - means)
