"""Read a fitted statsmodels model: its response, its columns and what it says of the errors.

statsmodels keeps any keyword that a model is given, whether or not its class uses it. So each class's
own arguments are listed here, and nothing else is read.
"""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from .._core.constants import FEWEST_GROUPS
from .._errors import InputError
from .._input.family import read_family
from .._limits import REPEATED_ROWS, require_within
from .._types import Array
from ._regressors import Column, describe_columns

_SHIFTS = ("offset", "exposure")  # statsmodels keeps the exposure as its logarithm
_WEIGHTS = ("weights", "var_weights", "n_trials")
_ARGUMENTS_USED = {
    "OLS": (),
    "WLS": ("weights",),
    "GLM": (*_SHIFTS, "var_weights", "n_trials", "freq_weights"),
    "GEE": (*_SHIFTS, "weights"),
    "Logit": ("offset",),
    "Probit": ("offset",),
    "Poisson": _SHIFTS,
    "NegativeBinomial": _SHIFTS,
    "MixedLM": (),
}
# These classes do not mark a penalised fit, but leave out an attribute.
_SET_BY_PLAIN_FIT = {"MixedLM": "reml", "GEE": "score_norm"}
_INDEPENDENT = ("nonrobust", "fixed scale", "fixed_scale", "hc0", "hc1", "hc2", "hc3", "eim")
_ROBUST = ("hc", "cluster", "robust", "bias_reduced")
_SAMPLED = (
    "The fit has weights and robust errors, so it is read as a survey: the weights are sampling weights, "
    "and any clusters are its units. If they are inverse variances or counts, refit without robust errors."
)


@dataclass(frozen=True)
class Regression:
    """A fitted regression, in the terms of a `SmoothingSpline`, whose `options` it holds."""

    kind: str
    y: pd.Series
    matrix: Array
    columns: list[Column]  # one for each column of `matrix`
    options: dict[str, Any]
    notes: list[str]
    constrained: list[str]  # the names of the columns that a constraint took out of `matrix`
    trusts_family: bool  # whether the fit takes its variance from the family alone
    has_known_dispersion: bool  # whether the user fixed that of counts; the weights then hold it


def _supported_model(results: Any) -> Any:
    model, fit = getattr(results, "model", None), type(results).__name__
    kind = type(model).__name__ if type(model).__module__.startswith("statsmodels") else fit
    if model is None or kind not in _ARGUMENTS_USED:
        *others, last = _ARGUMENTS_USED
        unfitted = " Call its fit() first." * (fit in _ARGUMENTS_USED)
        raise InputError(
            f"linearity does not support {kind}. It takes the fit of a statsmodels "
            f"{', '.join(others)} or {last}.{unfitted}"
        )
    if (
        "Regularized" in fit
        or "L1" in fit
        or getattr(results, "regularized", False)
        or getattr(model, "fe_pen", None) is not None
        or not hasattr(results, _SET_BY_PLAIN_FIT.get(kind, "params"))
    ):
        raise InputError(
            f"linearity takes an unpenalised fit, and this {kind} is penalised. Refit it with fit(), "
            "on the regressors that you keep."
        )
    if model.exog is None or model.endog is None:
        raise InputError("The fit no longer holds its data. Refit it, without remove_data().")
    if not (np.isfinite(model.exog).all() and np.isfinite(model.endog).all()):
        raise InputError("The fit's data have missing values. Refit it with missing='drop'.")
    return model


def _row_arguments(model: Any, kind: str, notes: list[str]) -> dict[str, Array]:
    """The offsets and weights that the model's class used. Any others are named in `notes`."""
    found = {}
    for name in (*_SHIFTS, *_WEIGHTS, "freq_weights"):
        value: Any = getattr(model, name, None)
        # A GLM writes its own working weights over any that it was given.
        overwritten = (kind, name) == ("GLM", "weights")
        if value is not None and name in _ARGUMENTS_USED[kind]:
            found[name] = np.asarray(value, dtype=float) * np.ones(len(model.endog))
        elif name in model._init_keys if overwritten else np.unique(value).size > 1:
            notes.append(f"statsmodels' {kind} ignores {name}, and so do these tests.")
    return found


def _dependence(results: Any, model: Any, notes: list[str]) -> dict[str, Any]:
    """The options for errors that the model, or its covariance type, takes to be correlated."""
    if type(model).__name__ in ("GEE", "MixedLM"):
        return {"groups": np.asarray(model.groups)}
    kind, given, rows = results.cov_type.lower(), results.cov_kwds, len(model.endog)
    if kind in _INDEPENDENT:
        return {}
    if kind == "hac":
        notes.append("The fit has HAC errors, so its rows are taken as one evenly spaced series.")
        return {"correlation": "ar", "time": np.arange(rows)}
    if kind == "hac-panel" and given["groups"] is None:
        time = np.asarray(given["time"])  # a new panel starts wherever the time falls
        groups = np.append(0, np.cumsum(time[1:] < time[:-1]))
    elif kind in ("cluster", "cluster-jk", "cluster-crv3", "hac-panel"):
        groups = np.asarray(given["groups"])
    elif kind == "hac-groupsum" and given["maxlags"] == 0:
        groups = np.asarray(given["time"])
    else:
        raise InputError(
            f"cov_type={results.cov_type!r} is not supported: the tests need one series, or groups "
            "that are independent of each other. Refit with 'cluster', 'hac-panel' or 'HAC'."
        )
    if groups.size != rows:
        raise InputError(
            "The fit is clustered in two ways, or its groups do not match its rows. Refit it with "
            "one label for each row that it uses."
        )
    return {"groups": groups.ravel()}


def _require_enough_groups(groups: Array, model: Any) -> None:
    count = pd.unique(groups).size
    if count < FEWEST_GROUPS and getattr(model, "k_vc", 0):
        raise InputError(
            "The MixedLM has crossed effects, or other variance components within a few groups, and "
            f"the tests need at least {FEWEST_GROUPS} independent groups. Refit it with one factor as "
            "groups=, and the others among the fixed effects."
        )
    if count < FEWEST_GROUPS:
        raise InputError(
            f"The fit has {count} clusters, and at least {FEWEST_GROUPS} are needed to learn how they "
            "vary. Refit it with a level for each cluster in their place."
        )


def _family(kind: str, model: Any, variance: str) -> Any:
    from statsmodels.genmod import families  # slow to import

    law = getattr(model, "loglike_method", None) if kind == "NegativeBinomial" else None
    if law == "nb1" and variance == "assumed":
        raise InputError(
            "variance='assumed' does not support loglike_method='nb1'. The default allows for it."
        )
    if law is not None:
        return families.NegativeBinomial(alpha=1.0) if law == "geometric" else "negative-binomial"
    if kind == "Probit":
        return families.Binomial(families.links.Probit())
    if kind in ("GLM", "GEE"):
        return model.family
    return {"Logit": "binomial", "Poisson": "poisson"}.get(kind, "gaussian")


def _fixed_scale(results: Any) -> float | None:
    """The error variance, if the user gave it to `fit`."""
    if getattr(results, "cov_type", "").startswith("fixed"):
        return float(results.cov_kwds["scale"])
    # The model remembers only its latest fit's `scale`.
    given = getattr(results.model, "scaletype", None)
    return given if isinstance(given, float) and given == results.scale else None


def _constrained(
    results: Any, matrix: Array, columns: list[Column]
) -> tuple[Array, list[Column], Array, list[str]]:
    """Solve any constraints Rβ = q.

    Returns the columns that are left free, the offset that the constraints amount to, and the names of
    the columns that they replace.
    """
    if (gee := getattr(results.model, "constraint", None)) is not None:
        R, q = np.atleast_2d(gee.lhs), gee.rhs
    elif (given := getattr(results, "constraints", None)) is not None:
        R, q = given.coefs, np.ravel(given.constants)
    else:
        return matrix, columns, np.zeros(len(matrix)), []
    bound = np.asarray(R.any(axis=0))
    combinations = matrix[:, bound] @ null_space(R[:, bound])
    free = [column for column, is_bound in zip(columns, bound, strict=True) if not is_bound]
    return (
        np.hstack([matrix[:, ~bound], combinations]),
        free + [Column("", "it is constant")] * combinations.shape[1],
        matrix @ np.linalg.pinv(R) @ q,
        [column.name for column in columns if column not in free],
    )


def _is_sampled(results: Any, y: Array, given: dict[str, Array]) -> bool:
    """Whether it has unequal weights and robust errors, which is how statsmodels fits a survey."""
    own = [values for name, values in given.items() if name.endswith("weights")]
    weights = np.prod([np.ones(y.size), *own], axis=0)
    kind = getattr(results, "cov_type", "").lower()
    if (
        _is_proportion(results, y, given)
        or not kind.startswith(_ROBUST)
        or np.unique(np.extract(weights, weights)).size < 2
    ):
        return False
    if not (_is_binomial(results, given) and "hc" in kind):
        return True
    # With one row for each outcome at each x, the weights are plainly counts.
    exog = results.model.exog
    is_table = (
        1.5 * len(np.unique(exog, axis=0)) <= y.size == len(np.unique(np.c_[exog, y], axis=0))
    )
    if is_table and (given["var_weights"] != 1).any():
        raise InputError(
            "The fit has one row for each outcome at each x, so its var_weights look like counts. "
            "With robust errors they would be sampling weights. Pass them as freq_weights."
        )
    return not is_table


def _is_binomial(results: Any, given: dict[str, Array]) -> bool:
    return "n_trials" in given and type(results.model.family).__name__ == "Binomial"


def _is_proportion(results: Any, y: Array, given: dict[str, Array]) -> bool:
    """Whether a binomial response came as proportions, whose weights are then their trials."""
    return bool(_is_binomial(results, given) and (y % 1).any() and (given["n_trials"] == 1).all())


def _weights_and_copies(
    results: Any, y: Array, given: dict[str, Array], *, is_sampled: bool
) -> tuple[Array, Array]:
    """Each row's weight, and how many like rows it stands for."""
    ones = np.ones(y.size)
    weights = np.prod([given.get(name, ones) for name in _WEIGHTS], axis=0)
    copies = given.get("freq_weights", ones)
    # A proportion with a frequency is that many trials, not that many like rows.
    if is_sampled or _is_proportion(results, y, given):
        return weights * copies, ones
    return weights, copies


def _repeated_rows(copies: Array, is_series: bool) -> Array | slice:
    if (copies == 1).all():
        return slice(None)
    if (copies % 1).any() or is_series:
        raise InputError("freq_weights must be whole numbers, without HAC errors. Use var_weights.")
    total = int(copies.sum())
    require_within(total, REPEATED_ROWS, "The sum of freq_weights", "Use var_weights.")
    return np.repeat(np.arange(copies.size), copies.astype(int))


def read_regression(results: Any, variance: str) -> Regression:
    model, notes = _supported_model(results), list[str]()
    kind, y = type(model).__name__, np.asarray(model.endog, dtype=float)
    given = _row_arguments(model, kind, notes)
    matrix, columns, shift, constrained = _constrained(
        results, np.asarray(model.exog, dtype=float), describe_columns(model)
    )
    offset = shift + sum(given.get(name, 0.0) for name in _SHIFTS)
    if getattr(model, "constraint", None) is not None:
        offset = model._offset_exposure * np.ones(y.size)  # a GEE's holds its constraint's already
    # `fit_constrained` keeps its covariance type and scale with the fit of the reduced model.
    results = getattr(results, "results_constrained", results)
    is_sampled = _is_sampled(results, y, given)
    weights, copies = _weights_and_copies(results, y, given, is_sampled=is_sampled)
    options: dict[str, Any] = _dependence(results, model, notes) | {
        "weights": None if (weights == 1).all() else weights,
        "offset": offset if offset.any() else None,
    }
    rows = _repeated_rows(copies, "time" in options)
    options = {name: v[rows] if isinstance(v, np.ndarray) else v for name, v in options.items()}
    if is_sampled:
        options["sampling_weights"], options["weights"] = options["weights"], None
        notes.append(_SAMPLED)
    if "groups" in options:
        _require_enough_groups(options["groups"], model)
    options["family"], scale = _family(kind, model, variance), _fixed_scale(results)
    independent = not {"groups", "time", "sampling_weights"} & options.keys()
    family, is_binary = read_family(options["family"]), np.isin(y, (0, 1)).all()
    is_known = bool(scale) and independent and variance != "estimated"
    has_known_dispersion = is_known and family.counts and (scale == 1 or not is_binary)
    if scale and has_known_dispersion:
        options["weights"] = weights[rows] / scale
    elif scale and is_known and family.is_linear:
        options["sigma"] = sqrt(scale)
    elif scale:
        notes.append(f"The fit fixes its scale at {scale:g}, which these tests do not use.")
    y_name = model.endog_names if isinstance(model.endog_names, str) else model.endog_names[0]
    trusts_family = (
        independent
        and kind != "NegativeBinomial"
        and results.cov_type in ("nonrobust", "eim")
        and results.scale == 1
    )
    response = pd.Series(y[rows], name=y_name)
    return Regression(
        kind,
        response,
        matrix[rows],
        columns,
        options,
        notes,
        constrained,
        trusts_family,
        has_known_dispersion,
    )
