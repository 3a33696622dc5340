"""What the R mirrors share: a view of one fit, and the SmoothingSpline behind a one-variable one."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.linalg.spectrum import independent_columns
from .._input.columns import Axis, index_of
from .._input.nulls import DEGREES
from .._models.plan import ERROR_OPTIONS
from .._models.spline import SmoothingSpline
from .._report.summary import Summarised
from .._types import Array
from ..storage import Stored


class MirrorFit(Summarised, Stored):
    """What the fits of gss and assist have in common."""

    _model: Any
    _fit: Any

    @property
    def _trace(self) -> float:
        return self._fit.edf

    def _by_row(self, values: Array) -> pd.Series:
        return pd.Series(values, self._model.y.index, copy=True)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._model.y)

    @property
    def d(self) -> pd.Series:
        """The unpenalised coefficients; per standard deviation for gss's `partial` columns."""
        return pd.Series(self._fit.coefficients[1][:, 0], list(self._fit.design.names), copy=True)


def error_options(options: dict[str, Any]) -> dict[str, Any]:
    """Take from a test's options those that belong to the model."""
    return {name: options.pop(name) for name in ERROR_OPTIONS if name in options}


def covariance_options(matrix: Array) -> dict[str, Any]:
    """The options of a SmoothingSpline whose errors have this covariance, up to a factor."""
    sd = np.sqrt(np.diag(matrix))
    return {"correlation": matrix / np.outer(sd, sd), "weights": 1 / sd**2}


def arma_options(p: int, q: int, time: Array) -> dict[str, Any]:
    """The options of a SmoothingSpline that allows for ARMA(p, q) errors, by an autoregression."""
    return {"correlation": "ar1" if (p, q) == (1, 0) else "ar", "time": time}


def _polynomials(x: Array, count: int) -> Array:
    return np.vander((x - x.mean()) / np.ptp(x), count, increasing=True)


def _at_rows(values: Any, rows: pd.Index) -> Any:
    """Columns of the data, less the rows that the fit dropped."""
    if isinstance(values, list):
        return [_at_rows(each, rows) for each in values]
    if (index := index_of(values)) is not None and index.is_unique and rows.isin(index).all():
        return values.loc[rows]
    return values


def spline_behind(
    y: pd.Series, x: pd.Series, fixed: pd.DataFrame, *, m: int, periodic: bool, **options: Any
) -> SmoothingSpline:
    """A SmoothingSpline whose covariates are the `fixed` columns, less its own polynomials."""
    for name in {"time", "groups"} & options.keys():
        options[name] = _at_rows(options[name], y.index)
    own = _polynomials(Axis.of(x).to_floats(x, str(x.name)), 1 if periodic else m)
    columns = np.hstack([own, fixed.to_numpy() - fixed.to_numpy().mean(axis=0)])
    further = independent_columns(columns, own.shape[1])[own.shape[1] :]
    covariates = fixed.loc[:, further] if further.any() else None
    return SmoothingSpline(y, x, m=m, periodic=periodic, covariates=covariates, **options)


def spanned_null(x: Array, fixed: Array, order: int) -> Any:
    """The polynomial null of highest degree below `order` that `fixed` spans; 0 if there is none."""
    polynomials, given = _polynomials(x, order), fixed.shape[1]
    missing = independent_columns(np.hstack([fixed, polynomials]), given)[given:]
    spanned = int(missing.argmax()) if missing.any() else order
    return list(DEGREES)[spanned - 1] if spanned else 0.0
