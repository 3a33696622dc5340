"""The `null` argument of a test."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core.testing.null import Null
from .._errors import AccuracyWarning, InputError, warn
from .._types import Array, Curve
from . import columns as cols
from . import expressions as ex
from .dataset import Dataset
from .formula import parse
from .frame import ModelFrame, new_frame
from .terms import Terms

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2, "cubic": 3}
_FOR_A_FIT = (
    "To test a fitted model's form, give its terms, as in null='~ x + I(x**2)', or pass the fit to "
    "npt.linearity."
)


def read_null(null: Any, dataset: Dataset, x: Array, used: Array | slice) -> tuple[Null, str]:
    """The null at the `used` rows, whose predictors are `x`, and what it says of the curve."""
    if isinstance(null, str):
        if null in DEGREES:
            return Null(degree=DEGREES[null]), null
        if null.lstrip().startswith("~"):
            unit = dataset.axes[0].unit if len(dataset.axes) == 1 else None
            words = f"of the form {null.strip()}" + (f" (counted in {unit})" if unit else "")
            try:
                return _from_formula(null, dataset, x), words
            except InputError as error:
                if not unit or not str(error).startswith("Cannot evaluate"):
                    raise
                raise InputError(
                    f"{error} In a null, {dataset.x_words} is a number of {unit}."
                ) from None
        raise InputError(
            f"null must be one of {', '.join(map(repr, DEGREES))}, a right-hand side such as "
            f"'~ x + np.log(x)', a function, a number or an array; got {null!r}."
        )
    if callable(null):
        curve = _checked_curve(null, dataset)
        name = getattr(null, "__name__", "<lambda>")
        words = "the given function" + ("" if name == "<lambda>" else f" {name}")
        return Null(offset=curve(x), curve=curve), words + _argument_words(null, dataset)
    if hasattr(type(null), "predict") or hasattr(null, "fittedvalues") and not cols.is_table(null):
        raise InputError(f"null cannot be a fitted model. {_FOR_A_FIT}")
    if null is None or np.ndim(null) == 0:
        if not cols.is_number(np.asarray(null).item()) or not np.isfinite(float(null)):
            raise InputError(f"null must be a finite number if it is a single value; got {null!r}.")
        curve = _checked_curve(lambda _: float(null), dataset)
        return Null(offset=curve(x), curve=curve), f"equal to {float(null):g}"
    return Null(offset=dataset.aligned(null, "null")[used]), "equal to the given values"


def _argument_words(function: Callable[[Any], Any], dataset: Dataset) -> str:
    """In "y ~ log(dose)" a function is given log(dose), whatever its parameter is called."""
    recipe = dataset.recipe
    if recipe is None or all(map(ex.column_name, recipe.predictors)):
        return ""
    try:
        parameter = next(iter(inspect.signature(function).parameters), None)
    except (TypeError, ValueError):
        parameter = None
    if parameter in recipe.predictor_columns and parameter not in dataset.x_names:
        warn(
            f"The null's parameter is called {parameter!r}, but it is given the curve's variable, "
            f"{dataset.x_words}. If the function is written for that, rename the parameter.",
            AccuracyWarning,
        )
    return f" of {dataset.x_words}"


def _checked_curve(function: Callable[[Any], Any], dataset: Dataset) -> Curve:
    def curve(x: Array) -> Array:
        argument = dataset.axes[0].restore(x.flatten()) if len(dataset.axes) == 1 else x
        try:
            return cols.called_at(function, argument, "null")
        except InputError as error:
            if getattr(function, "__name__", "") != "predict":
                raise
            raise InputError(f"{error} {_FOR_A_FIT}") from None

    return curve


def _from_formula(text: str, dataset: Dataset, x: Array) -> Null:
    places = {name: j for j, name in enumerate(dataset.x_names)}
    if len(places) == 1 and "x" not in dataset.covariate_names:
        recipe = dataset.recipe
        raw = [*recipe.predictor_columns] if recipe else []
        raw += list(recipe.covariates.training) if recipe and recipe.covariates else []
        # In "y ~ log(x)" the name x is taken; the curve's variable is then `log(x)`.
        if "x" not in raw:
            places["x"] = 0

    def table(points: Array) -> pd.DataFrame:
        points = points.reshape(len(points), -1)
        return pd.DataFrame({n: dataset.axes[j].from_zero(points[:, j]) for n, j in places.items()})

    training = table(x)
    formula = parse(text, training, response=False, offset=False, strict=True)
    try:
        ex.variables(formula.factors, places)
    except InputError:
        names = " or ".join(ex.quoted(name) for name in places)
        raise InputError(
            f"null={text!r} may use only the curve's variable, written {names}. Covariates stay in "
            "the model by themselves."
        ) from None
    if not formula.terms:
        if not formula.intercept:
            raise InputError(f"null={text!r} has no terms. For f = 0 use null=0.")
        return Null(degree=0)
    terms, first = (
        Terms.of(formula.terms, formula.intercept, ModelFrame(training)),
        int(formula.intercept),
    )
    at_rows = terms.matrix()[:, first:]
    means = at_rows.mean(axis=0) * first

    def columns(at: Array) -> Array:
        if np.array_equal(at, x):
            return at_rows - means
        frame = new_frame(table(at), terms.wanted)
        return terms.matrix(frame)[:, first:] - means

    return Null(degree=first - 1, terms=columns)
