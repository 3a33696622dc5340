"""Predictions with Bayesian intervals."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .._checks import require_probability
from .._core.fit.fit import Fit
from .._core.fit.linear import LinearPart
from .._core.linalg.tube import arc_length, band_multiplier
from .._errors import InputError
from .._types import Array, Curve
from ..storage import Stored

_BAND_POINTS = 400


def grid_through(x: Array) -> Array:
    """Even steps, and quantiles, which follow a skewed x where it is dense."""
    sample = np.sort(x[:: max(1, x.size // 20_000)])
    places = np.linspace(0, sample.size - 1, 200)[1:-1]
    quantiles = np.interp(places, np.arange(sample.size), sample)
    return np.union1d(np.linspace(x.min(), x.max(), 200), quantiles)


def t_quantile(alpha: float, df: float) -> float:
    """The multiplier of a two-sided interval. Infinite `df` gives the normal one."""
    return float(-stdtrit(min(df, 1e12), require_probability("alpha", alpha) / 2))


def simultaneous_tube(
    fit: Fit,
    as_points: Curve,
    x: Array,
    centred: Array,
    derivative: int,
    levels: Array | None,
    roots: list[Array],
) -> tuple[float, Array]:
    """The length of the path through these rows, and the factor on each one's error.

    The factor is for the `roots` of the fit's covariance, which may allow for the choice of λ.
    """
    if not len(x):
        return 0.0, np.ones(0)
    many = len(x) > _BAND_POINTS
    one_level = levels is None or not np.ptp(levels)
    on_curve = x.shape[1] == 1 and one_level and not np.ptp(centred, axis=0).any()
    rows = np.argsort(x[:, 0])[:: (len(x) - 1) // _BAND_POINTS + 1]
    at = grid_through(x[:, 0])[:, None] if many and on_curve else x[rows]
    others = centred[:1].repeat(len(at), axis=0) if on_curve else centred[rows]
    points, (curve, linear) = as_points(at), roots
    own = fit.decomposed.basis.evaluate(points, curve, derivative) + others @ linear
    if levels is None:
        usual = fit.variance(points, others, derivative)
    else:
        codes = levels[:1].repeat(len(at)) if on_curve else levels[rows]
        part = LinearPart(fit)
        own = part.beside_levels((curve, linear), own, codes)
        usual = part.variance_at(points, others, codes)
    ratios = np.sqrt(np.maximum(np.sum(own**2, axis=1) / (usual + 1e-300), 1))
    if not many:
        return arc_length(own) if one_level else np.inf, ratios[np.argsort(rows)]
    if on_curve:
        return arc_length(own), np.interp(x[:, 0], at[:, 0], ratios)
    return np.inf, np.full(len(x), ratios.max())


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
    # Gives those two when they are first wanted, which is seldom.
    _tube: Callable[[], tuple[float, Array]] | None = field(default=None, repr=False, kw_only=True)

    def _stored(self) -> dict[str, Any]:
        values = super()._stored()
        if tube := values.pop("tube"):
            values["length"], values["widening"] = tube()
        return values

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
            length, widening = self._tube() if self._tube else (self._length, self._widening)
            error = error if widening is None else error * widening
            multiplier = band_multiplier(
                alpha, self.df, length, 1, max(np.isfinite(error).sum(), 1)
            )
        return self.predicted_mean[:, None] + multiplier * np.outer(error, [-1, 1])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates and their limits, under statsmodels' column names."""
        table = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        table["mean_ci_lower"], table["mean_ci_upper"] = self.conf_int(False, alpha).T
        if self.se_obs is not None:
            table["obs_ci_lower"], table["obs_ci_upper"] = self.conf_int(True, alpha).T
        return pd.DataFrame(table, index=self.row_labels)
