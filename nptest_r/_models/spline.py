"""The smoothing-spline model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice, require_positive
from .._core.response.family import Binomial, ExponentialFamily
from .._core.terms.spline import SplineTerm
from .._core.terms.term import Term
from .._core.testing.null import Null
from .._core.testing.settings import Settings
from .._errors import AccuracyWarning, InputError, warn
from .._input import dataset as datasets
from .._input import formula_data
from .._input.dataset import Dataset
from .._input.family import read_family
from .._limits import ROWS_PER_ABSORBED_LEVEL
from .._types import Array, Seed
from ..storage import Stored
from .curve_result import CurveTestResult, result_of
from .fit_result import SmoothFit
from .model import Model
from .specification import Smoother


class _Usual(str):
    """A default that can be told from the same word given on purpose."""


_USUAL = _Usual("gcv")


@dataclass(frozen=True)
class Spline(Smoother, Stored, kind="spline"):
    m: int
    periodic: bool
    interval: tuple[float, float]

    @property
    def words(self) -> str:  # type: ignore[override]
        words = f"{('linear', 'cubic', 'quintic', 'septic')[self.m - 1]} spline (m = {self.m})"
        period = self.interval[1] - self.interval[0]
        return f"periodic {words} of period {period:g}" if self.periodic else words

    @property
    def domain(self) -> tuple[float, float] | None:  # type: ignore[override]
        return None if self.periodic else self.interval

    def points(self, x: Array) -> Array:
        return x[:, 0]

    def predictors(self, x: Array) -> Array:
        low, high = self.interval
        return low + (x - low) % (high - low) if self.periodic else x

    def term(self, x: Array) -> Term:
        return SplineTerm(x, self.m, self.periodic, self.interval)

    def bandwidth(self, lam: Any) -> Any:
        return lam ** (1 / (2 * self.m))

    def rule(self, h: Any) -> Any:
        """A rule's name as it is, and a number as λ."""
        if isinstance(h, str):
            return h
        if not 1e-12 <= require_positive("h", h) <= 1e12:
            raise InputError(f"h is a share of the domain, typically 0.01 to 1; got {h}.")
        return float(h) ** (2 * self.m)

    def check_null(self, null: Null) -> None:
        if self.periodic and null.degree > 0:
            raise InputError(
                "A periodic curve cannot be a polynomial in x. Use null='constant', or a formula "
                "such as '~ sin(2*pi*x) + cos(2*pi*x)'."
            )


def _ends_may_differ(x: Array) -> bool:
    """Whether x runs in steps, as hours or months do, over a span that is not plainly a period."""
    distinct = np.unique(x)
    gaps, span = np.diff(distinct), np.ptp(distinct)
    if distinct.size > 2 and np.isclose(span, (1, 2 * np.pi)).any():
        return False
    steps = gaps / gaps.min()
    return (
        2 * distinct.size <= x.size
        or steps.max() < 50
        and np.abs(steps - steps.round()).max() < 0.12
    )


def _interval(dataset: Dataset, domain: Any, periodic: bool) -> tuple[float, float]:
    x = dataset.x if dataset.weights is None else dataset.x[dataset.weights > 0]
    low, high = float(x.min()), float(x.max())
    if low == high:
        raise InputError("exog is constant, so there is no curve to fit. It needs distinct values.")
    if domain is None:
        if periodic and _ends_may_differ(x):
            step = np.diff(np.unique(x)).min()
            first, last, after = dataset.axes[0].restore(np.array([low, high, high + step]))
            first, last, after = (
                f"{v:g}" if isinstance(v, float) else f"'{v}'" for v in (first, last, after)
            )
            warn(
                f"With no domain the period is {high - low:g}, so {first} and {last} are the same "
                f"point. If they are not, as for months 1 to 12, pass domain=({first}, {after}).",
                AccuracyWarning,
            )
        return low, high
    if np.shape(domain) != (2,):
        raise InputError(f"domain must be a pair (low, high); got {domain!r}.")
    start, stop = dataset.axes[0].to_floats(pd.Series(list(domain)), "domain").tolist()
    if not start < stop:
        raise InputError(f"domain must run from low to high; got {domain!r}.")
    if not periodic and (low < start or high > stop):
        first, last = dataset.axes[0].restore(np.array([low, high]))
        raise InputError(f"exog runs from {first} to {last}, beyond domain={domain!r}. Widen it.")
    return start, stop


def _rows_to_absorb(
    family: ExponentialFamily | None, errors: Any, correlation: Any, groups: Any
) -> int:
    """How many rows a factor's levels must average to go without columns; zero if none can."""
    if not (
        isinstance(errors, str) and errors == "gaussian" and correlation is None and groups is None
    ):
        return 0
    return 1 if family is None or family.is_linear else ROWS_PER_ABSORBED_LEVEL


class SmoothingSpline(Model, kind="spline model"):
    """The model y = f(x) + covariates·β + error, with f a smoothing spline.

    A fit minimises (1/n) Σ w (y − f − zβ)² + λ ∫₀¹ (f⁽ᵐ⁾)², with `domain` mapped to [0, 1] and the
    weights scaled to mean one. The bandwidth is h = λ^(1/2m).

    Parameters
    ----------
    endog, exog : array_like
        The response and x. x may have ties, and may be dates.
    m : {1, 2, 3, 4}
        The derivative that is penalised; 2 gives the cubic spline.
    covariates : array_like, optional
        Columns that enter linearly. Leave out the constant.
    weights : array_like, optional
        Inverse variances, as in statsmodels' WLS. A row of weight zero is only predicted.
    periodic : bool
        Whether f repeats, with `domain` as one period.
    domain : (low, high), optional
        By default the range of x.
    sigma : float, optional
        The error's standard deviation at weight one, if known.
    errors : {"gaussian", "logistic", "hypsecant"}, scipy.stats distribution or callable
        The law of the errors, or its log density, which must be smooth and concave. Only its shape
        counts: it is standardised, and `sigma` sets its scale.
    missing : {"raise", "drop"}
    variance : {"auto", "assumed", "estimated"}
        "assumed" is one variance, or `weights`. "estimated" learns how it changes with x, the
        covariates and the mean, for fits, bands and tests. "auto" lets the data decide in the default
        test, and otherwise means "assumed".
    correlation : {"ar1", "ar"} or matrix, optional
        Serial correlation, to be estimated: "ar1" allows gaps and uneven times; "ar" needs even times
        and chooses its order. Or the errors' known correlation matrix.
    time : array_like, optional
        What orders the rows for `correlation`; by default x.
    groups : array_like, optional
        Each row's subject or cluster. Rows of one group may be correlated in any way. Several columns,
        as a list, a DataFrame or a 2-D array, stand for their combination.
    family : {"gaussian", "binomial", "poisson", "negative-binomial", "gamma"} or statsmodels family
        The curve and every null are then on the link's scale: the logit for "binomial", and otherwise
        the log. A binomial response is 0 and 1, booleans, two labels (the later is the event), two
        columns of successes and failures, or proportions with their trials as `weights`.
        Overdispersion is allowed for unless `variance` is "assumed".
    offset : array_like, optional
        Added to the curve on the link's scale, such as the log of an exposure.

    Examples
    --------
    >>> import nptest_r as npt
    >>> from statsmodels.datasets import engel
    >>> data = engel.load_pandas().data
    >>> model = npt.SmoothingSpline.from_formula("foodexp ~ income", data)
    >>> model.test("linear").reject
    True
    >>> round(model.fit(df=4).edf, 6)
    4.0
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        m: int = 2,
        covariates: Any = None,
        weights: Any = None,
        periodic: bool = False,
        domain: Any = None,
        sigma: float | None = None,
        errors: Any = "gaussian",
        missing: str = "raise",
        variance: str = "auto",
        correlation: Any = None,
        time: Any = None,
        groups: Any = None,
        family: Any = "gaussian",
        offset: Any = None,
    ) -> None:
        per_row = {"weights": weights, "time": time, "groups": groups, "offset": offset}
        family = read_family(family)
        dataset = datasets.from_arrays(
            endog,
            exog,
            covariates,
            per_row,
            missing,
            binomial=isinstance(family, Binomial),
            absorb=_rows_to_absorb(family, errors, correlation, groups),
        )
        self._set_up(dataset, m, periodic, domain, sigma, errors, variance, correlation, family)
        self._check_errors()

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        m: int = 2,
        weights: Any = None,
        periodic: bool = False,
        domain: Any = None,
        sigma: float | None = None,
        errors: Any = "gaussian",
        missing: str = "drop",
        variance: str = "auto",
        correlation: Any = None,
        time: Any = None,
        groups: Any = None,
        family: Any = "gaussian",
        offset: Any = None,
    ) -> "SmoothingSpline":
        """Build the model from a formula such as ``"y ~ x"`` or ``"log(y) ~ s(x) + z + C(g)"``.

        ``s()`` marks the curve's variable. Rows with missing values are dropped, as in R.
        ``cbind(successes, failures)`` and ``offset()`` are as in R. `weights`, `time`, `groups` and
        `offset` may be columns' names. The formula is run as Python, so pass only ones you trust.
        """
        per_row = {"weights": weights, "time": time, "groups": groups, "offset": offset}
        rest = m, periodic, domain, sigma, errors, variance, correlation
        model = cls._unchecked(
            formula,
            data,
            per_row,
            missing,
            family,
            *rest,
            absorb=_rows_to_absorb(read_family(family), errors, correlation, groups),
        )
        model._check_errors()
        return model

    @classmethod
    def _unchecked(
        cls,
        formula: str,
        data: Any,
        per_row: dict[str, Any],
        missing: str,
        family: Any,
        *rest: Any,
        absorb: int = 0,
    ) -> "SmoothingSpline":
        """Its errors are not yet checked: series that are to be compared may share their times."""
        model, family, (m, periodic, *_) = cls.__new__(cls), read_family(family), rest
        kinds = {"binomial": isinstance(family, Binomial), "has_slope": m != 1 and not periodic}
        model._set_up(
            formula_data.from_formula(formula, data, per_row, missing, absorb=absorb, **kinds),
            *rest,
            family,
        )
        return model

    def _set_up(self, dataset: Dataset, m: int, periodic: bool, domain: Any, *errors: Any) -> None:
        require_choice("m", m, (1, 2, 3, 4))
        if dataset.x.shape[1] != 1:
            raise InputError(
                f"exog must be one column; it has {dataset.x.shape[1]}. Pass the others as "
                "covariates= (without a constant), or use npt.KernelRidge."
            )
        spline = Spline(int(m), bool(periodic), _interval(dataset, domain, periodic))
        self._describe(dataset, spline, *errors)

    @property
    def _spline(self) -> Spline:
        assert isinstance(self._spec.smoother, Spline)
        return self._spec.smoother

    def _settings(self, h: Any = "adaptive", **options: Any) -> Settings:
        return Settings(self._spline.rule(h), **options)

    @property
    def m(self) -> int:
        """The order of the penalty."""
        return self._spline.m

    @property
    def domain(self) -> tuple[Any, Any]:
        """The interval that is mapped to [0, 1]."""
        low, high = self._spec.dataset.axes[0].restore(np.array(self._spline.interval)).tolist()
        return low, high

    def fit(
        self, h: str | float = _USUAL, *, lam: float | None = None, df: float | None = None
    ) -> SmoothFit:
        """Fit the spline.

        Parameters
        ----------
        h : {"gcv", "gml", "ubr", "fs"} or float
            The rule that picks the bandwidth, or the bandwidth. "ubr" needs the model's `sigma`.
            With a family the default is "gml", at the dispersion that the data show.
        lam, df : float, optional
            λ, or the effective degrees of freedom (covariates included), in place of `h`.
        """
        if (h != "gcv") + (lam is not None) + (df is not None) > 1:
            raise InputError("Give only one of h, lam and df.")
        if lam is not None:
            return self._fit("lam", lam, None)
        if h is _USUAL:
            h = "gml" if self._spec.family and not self._spec.family.is_linear else "gcv"
        return self._fit("h", self._spline.rule(h), df)

    def test(
        self,
        null: Any = "linear",
        *,
        method: str = "second-order",
        h: str | float = "adaptive",
        calibration: str = "auto",
        alpha: float = 0.05,
        beta: float = 0.05,
        radius: float = 1.0,
        norm: str = "empirical",
        n_resamples: int = 9999,
        rng: Seed = 0,
    ) -> CurveTestResult:
        """Test a hypothesis about the curve against any other smooth curve.

        With r the residuals under the null, S the smoother and H the projection on what the null
        leaves free, the default statistic is r'(S − H)r / (nσ²) − (m + Σ s) / n.

        Parameters
        ----------
        null : str, callable, float or array_like
            "constant", "linear", "quadratic", "cubic", or a right-hand side such as
            ``"~ x + np.log(x)"``; or one fully given curve: a function of x, a number, or a value
            for each row.
        method : {"second-order", "first-order", "plrt"}
            They differ only for a fully given curve, where the last two keep the penalty's bias.
        h : {"adaptive", "fs", "gcv", "gml"} or float
            "fs" is the paper's bandwidth h_FS. "adaptive" tries it and a few finer ones, and allows
            for having done so. "gcv" and "gml" are chosen again in every null draw.
        calibration : {"auto", "exact", "monte-carlo", "permutation", "wild", "asymptotic", "bound"}
            "auto" allows for the model's `variance`, `correlation` and `groups`.
        alpha, beta : float
            The level, and the type II error for which h_FS is chosen.
        radius : float
            √J(f)/σ of the departures for which h_FS is chosen.
        norm : {"empirical", "uniform"}
            Measure the distance at the data, or evenly over the domain as the paper does.
        n_resamples : int
        rng : int, Generator or None
            The default makes the result the same on every call.

        Returns
        -------
        TestResult
            It also has ``plot()`` and ``model``.
        """
        settings = Settings(
            self._spline.rule(h), method, calibration, alpha, beta, radius, norm, n_resamples, rng
        )
        return result_of(self, self._spec, null, settings)
