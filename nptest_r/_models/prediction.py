"""Predictions with Bayesian intervals."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .._checks import require_probability
from .._core.linalg.tube import band_multiplier
from .._errors import InputError
from .._types import Array
from ..storage import Stored


def t_quantile(alpha: float, df: float) -> float:
    """The multiplier of a two-sided interval. Infinite `df` gives the normal one."""
    return float(-stdtrit(min(df, 1e12), require_probability("alpha", alpha) / 2))


@dataclass(frozen=True, eq=False)
class Prediction(Stored, kind="prediction"):
    """The result of `SmoothFit.get_prediction`.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The estimate and its posterior standard deviation.
    se_obs : ndarray or None
        The standard error of a new observation; None for a derivative.
    df : float
        Degrees of freedom of the t quantiles; infinite if sigma was given.
    row_labels : Index or None
    """

    predicted_mean: Array
    se_mean: Array
    se_obs: Array | None
    df: float
    row_labels: Any
    _length: float = field(default=np.inf, repr=False, kw_only=True)  # for the tube formula
    _widening: Array | None = field(default=None, repr=False, kw_only=True)

    def conf_int(
        self, obs: bool = False, alpha: float = 0.05, *, simultaneous: bool = False
    ) -> Array:
        """Limits for the curve or, with `obs`, for a new observation.

        They are pointwise. With `simultaneous`, they hold the curve at all the predicted rows at once.
        """
        if obs and simultaneous:
            raise InputError("A simultaneous band is for the curve. Use obs=False.")
        error = self.se_obs if obs else self.se_mean
        if error is None:
            raise ValueError(
                "A derivative, or a family's mean, has no observation interval. Use obs=False."
            )
        multiplier = t_quantile(alpha, self.df)
        if simultaneous:
            error = error if self._widening is None else error * self._widening
            multiplier = band_multiplier(
                alpha, self.df, self._length, 1, max(np.isfinite(error).sum(), 1)
            )
        return self.predicted_mean[:, None] + multiplier * np.outer(error, [-1, 1])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates and their limits, under statsmodels' column names."""
        table = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        table["mean_ci_lower"], table["mean_ci_upper"] = self.conf_int(False, alpha).T
        if self.se_obs is not None:
            table["obs_ci_lower"], table["obs_ci_upper"] = self.conf_int(True, alpha).T
        return pd.DataFrame(table, index=self.row_labels)
