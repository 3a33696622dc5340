"""A fitted statsmodels model as a response, columns, and the options of a SmoothingSpline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.fit.clusters import FEWEST_GROUPS
from .._errors import InputError
from .._limits import require_within
from .._types import Array

SUPPORTED = ("OLS", "WLS", "GLM", "Logit", "Probit", "Poisson", "NegativeBinomial", "MixedLM")
_INDEPENDENT = ("", "nonrobust", "fixed scale", "fixed_scale", "hc0", "hc1", "hc2", "hc3", "eim")
_MOST_REPEATED_ROWS = 20_000_000


@dataclass(frozen=True)
class Regression:
    kind: str
    y: pd.Series
    columns: Array
    names: list[str]
    options: dict[str, Any]
    notes: list[str]
    from_formula: bool


def _unique(names: list[str]) -> list[str]:
    return [
        f"{name} (column {j + 1})" if names.count(name) > 1 else name
        for j, name in enumerate(names)
    ]


def _dependence(results: Any, rows: int, notes: list[str]) -> dict[str, Any]:
    """What the fit's covariance type says of its errors."""
    kind, given = str(getattr(results, "cov_type", "")).lower(), getattr(results, "cov_kwds", {})
    if kind == "cluster":
        groups = np.asarray(given["groups"]).reshape(len(given["groups"]), -1)
        if groups.shape != (rows, 1):
            raise InputError(
                "The fit is clustered in two ways, or its groups do not match its rows. Refit it with "
                "one label for each row that it uses."
            )
        return {"groups": groups[:, 0]}
    if kind == "hac":
        notes.append("The fit has HAC errors, so its rows are taken as one evenly spaced series.")
        return {"correlation": "ar", "time": np.arange(rows)}
    if kind not in _INDEPENDENT:
        raise InputError(
            f"cov_type={results.cov_type!r} is not supported. Refit with cov_type='cluster' or 'HAC'."
        )
    return {}


def _family(kind: str, model: Any) -> Any:
    from statsmodels.genmod import families  # slow to import

    if kind == "GLM":
        return model.family
    if kind == "Probit":
        return families.Binomial(families.links.Probit())
    names = {"Logit": "binomial", "Poisson": "poisson", "NegativeBinomial": "negative-binomial"}
    return names.get(kind, "gaussian")


def _supported_model(results: Any) -> Any:
    model, fit = getattr(results, "model", None), type(results).__name__
    kind = type(model).__name__ if type(model).__module__.startswith("statsmodels") else fit
    if model is not None and kind in SUPPORTED and "Regularized" not in fit and "L1" not in fit:
        return model
    unfitted = " Call its fit() first." if fit in SUPPORTED else ""
    raise InputError(
        f"linearity does not support {fit if kind in SUPPORTED else kind}. It takes the unpenalised "
        f"fit of a statsmodels {', '.join(SUPPORTED[:-1])} or {SUPPORTED[-1]}.{unfitted}"
    )


def read_regression(results: Any) -> Regression:
    model = _supported_model(results)
    kind = type(model).__name__
    if model.exog is None or model.endog is None:
        raise InputError("The fit no longer holds its data. Refit it, without remove_data().")
    columns, notes = np.asarray(model.exog, dtype=float), list[str]()
    rows, options = len(columns), _dependence(results, len(columns), notes)
    if kind == "MixedLM":
        options["groups"] = np.asarray(model.groups)
    weights = np.ones(rows)
    for name in {"WLS": ["weights"], "GLM": ["var_weights", "n_trials"]}.get(kind, []):
        weights = weights * np.asarray(getattr(model, name), dtype=float)
    # statsmodels keeps the exposure as its logarithm.
    given = (getattr(model, name, None) for name in ("offset", "exposure"))
    shifts = [np.asarray(shift, dtype=float) for shift in given if shift is not None]
    options["offset"] = sum(shifts, np.zeros(rows)) if shifts else None
    y, family = np.asarray(model.endog, dtype=float), _family(kind, model)
    copies = np.asarray(getattr(model, "freq_weights", 1))
    if type(family).__name__ == "Binomial" and kind == "GLM":
        if (y % 1).any() and np.all(model.n_trials == 1):
            # A proportion with a frequency is that many trials, not that many like rows.
            weights, copies = weights * copies, np.ones(1)
        elif str(results.cov_type).upper().startswith("HC") and (model.var_weights != 1).any():
            notes.append(
                "With robust errors, var_weights are taken as sampling weights and left out."
            )
            weights = np.sign(weights) * model.n_trials
    options["weights"] = None if (weights == 1).all() else weights
    if (copies != 1).any():
        if (copies % 1).any() or "time" in options:
            raise InputError(
                "freq_weights must be whole numbers, without HAC errors. Use var_weights."
            )
        require_within(
            int(copies.sum()), _MOST_REPEATED_ROWS, "The sum of freq_weights", "Use var_weights."
        )
        repeated = np.repeat(np.arange(rows), copies.astype(int))
        y, columns = y[repeated], columns[repeated]
        options = {name: None if v is None else v[repeated] for name, v in options.items()}
    y_name = model.endog_names if isinstance(model.endog_names, str) else model.endog_names[0]
    names = _unique(list(map(str, model.exog_names[: columns.shape[1]])))
    if "groups" in options and (count := len(set(options["groups"]))) < FEWEST_GROUPS:
        raise InputError(
            f"The fit has {count} clusters, and at least {FEWEST_GROUPS} are needed to learn how they "
            "vary. Refit it with a level for each cluster in their place."
        )
    options["family"], from_formula = family, getattr(model, "formula", None) is not None
    return Regression(kind, pd.Series(y, name=y_name), columns, names, options, notes, from_formula)
