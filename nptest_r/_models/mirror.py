"""What the R mirrors share: a view of one fit, and the SmoothingSpline behind a one-variable one."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.linalg.spectrum import independent_columns
from .._input.nulls import DEGREES
from .._types import Array
from ..storage import Stored
from .spline import SmoothingSpline


class MirrorFit(Stored):
    _model: Any
    _fit: Any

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


def _polynomials(x: Array, count: int) -> Array:
    return np.vander((x - x.mean()) / np.ptp(x), count, increasing=True)


def spline_behind(
    y: pd.Series, x: pd.Series, fixed: pd.DataFrame, *, m: int, periodic: bool, **options: Any
) -> SmoothingSpline:
    """Those `fixed` columns that are not the spline's own polynomials become covariates."""
    own = _polynomials(x.to_numpy(), 1 if periodic else m)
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
