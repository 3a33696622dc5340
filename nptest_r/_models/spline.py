"""The smoothing-spline model."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from .._checks import require_positive
from .._core.response.family import Binomial, ExponentialFamily
from .._core.testing.settings import Settings
from .._errors import AccuracyWarning, InputError, warn
from .._input import dataset as datasets
from .._input import formula_data
from .._input.family import read_family
from .._input.sampling import is_survey
from .._input.smooth_calls import SmoothCall
from .._limits import ROWS_PER_ABSORBED_LEVEL
from .._types import Seed
from .additive_fitting import AdditiveSearch
from .curve_result import CurveResult, result_of
from .family_plan import plan_test
from .fit_result import SmoothFit
from .model import USUAL, Model
from .smoothers import Additive, Spline, smoother_for, term_number
from .term_tests import TermTest


def _rows_to_absorb(
    family: ExponentialFamily | None, errors: Any, correlation: Any, per_row: dict[str, Any]
) -> int:
    """How many rows a factor's levels must average to go without columns; zero if none can."""
    are_independent = correlation is None and per_row["groups"] is None and not is_survey(per_row)
    if not (isinstance(errors, str) and errors == "gaussian" and are_independent):
        return 0
    return 1 if family is None or family.is_linear else ROWS_PER_ABSORBED_LEVEL


class SmoothingSpline(Model, kind="spline model"):
    """The model y = f(x) + covariates·β + error, with f a smoothing spline or a sum of several.

    A fit minimises (1/n) Σ w (y − f − zβ)² + λ ∫₀¹ (f⁽ᵐ⁾)², with `domain` mapped to [0, 1] and the
    weights scaled to mean one. The bandwidth is h = λ^(1/2m). `from_formula` builds a sum of curves,
    each with its own λ.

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
    sampling_weights : array_like, optional
        A survey's weights, in any units. The curve is then the population's, and all variances come from
        the design, with `groups` as its primary sampling units.
    frequency_weights : array_like, optional
        How many like rows each row stands for. The rows are repeated so many times.
    strata : array_like, optional
        Each row's stratum in a survey. `groups` may be numbered within the strata.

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
        sampling_weights: Any = None,
        frequency_weights: Any = None,
        strata: Any = None,
    ) -> None:
        per_row = {"weights": weights, "time": time, "groups": groups, "offset": offset}
        per_row |= {"sampling_weights": sampling_weights, "frequency_weights": frequency_weights}
        per_row["strata"] = strata
        family = read_family(family)
        dataset = datasets.from_arrays(
            endog,
            exog,
            covariates,
            per_row,
            missing,
            binomial=isinstance(family, Binomial),
            absorb=_rows_to_absorb(family, errors, correlation, per_row),
        )
        if dataset.x.shape[1] != 1:
            raise InputError(
                f"exog must be one column; it has {dataset.x.shape[1]}. Pass the others as covariates= "
                "(without a constant), or give each a curve with from_formula('y ~ s(x) + s(z)', data)."
            )
        smoother = smoother_for(dataset, [SmoothCall(m, periodic, domain)])
        self._describe(dataset, smoother, sigma, errors, variance, correlation, family)
        self._check_errors()
        self._warn_of_guess(weights)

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
        sampling_weights: Any = None,
        frequency_weights: Any = None,
        strata: Any = None,
        subset: Any = None,
    ) -> "SmoothingSpline":
        """Build the model from a formula such as ``"y ~ x"`` or ``"log(y) ~ s(x) + s(w) + C(g)"``.

        Each ``s()`` is a curve. It may have its own options, as in ``s(hour, periodic=True,
        domain=(0, 24))`` or ``s(x, m=3)``; the arguments of those names are the defaults. ``s(x, by=g)``
        is a curve for each level of a factor, or a coefficient of a number g that changes with x.

        Rows with missing values are dropped, as in R. ``cbind(successes, failures)`` and ``offset()`` are
        as in R. `weights`, `time`, `groups` and the like may be columns' names. The formula is run as
        Python, so pass only ones you trust.

        `subset` is a condition such as ``"age >= 20"``, or a mask. In a survey use it, and not a filtered
        table: the units that have no such rows still count toward the variance.
        """
        per_row = {"weights": weights, "time": time, "groups": groups, "offset": offset}
        per_row |= {"sampling_weights": sampling_weights, "frequency_weights": frequency_weights}
        per_row["strata"] = strata
        rest = m, periodic, domain, sigma, errors, variance, correlation
        model = cls._unchecked(
            formula,
            data,
            per_row,
            missing,
            family,
            *rest,
            absorb=_rows_to_absorb(read_family(family), errors, correlation, per_row),
            subset=subset,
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
        subset: Any = None,
    ) -> "SmoothingSpline":
        """Its errors are not yet checked: series that are to be compared may share their times."""
        model, family = cls.__new__(cls), read_family(family)
        dataset, calls = formula_data.from_formula(
            formula,
            data,
            per_row,
            missing,
            SmoothCall(*rest[:3]),
            binomial=isinstance(family, Binomial),
            absorb=absorb,
            subset=subset,
        )
        sigma, errors, variance, correlation = rest[3:]
        smoother = smoother_for(dataset, calls)
        model._describe(dataset, smoother, sigma, errors, variance, correlation, family)
        model._warn_of_guess(per_row["weights"])
        return model

    def _warn_of_guess(self, weights: Any) -> None:
        """A single trial has no variance but its own, so its weight must mean something else."""
        spec, own = self._spec, self._spec.dataset.weights
        is_guess = weights is not None and spec.family and np.ptp(spec.y) and spec.is_binary
        if is_guess and own is not None and not np.isin(own, (0, 1)).all():
            warn(
                "With a 0/1 response, weights= could count rows or come from a survey, and the p-values "
                "differ greatly. Say which, with frequency_weights= or sampling_weights=.",
                AccuracyWarning,
            )

    @property
    def _spline(self) -> Spline:
        if not isinstance(self._spec.smoother, Spline):
            raise InputError("This needs a model with one curve, and no by=.")
        return self._spec.smoother

    @cached_property
    def _search(self) -> AdditiveSearch:
        """The REML fit of a sum of curves, from which the test of each one starts."""
        return AdditiveSearch(self._spec, None)

    def _term_pvalues(self, number: int, nulls: tuple[str, ...]) -> tuple[list[float], list[str]]:
        """The default tests' p-values and their caveats, without the rest of their results."""
        pvalues, notes = list[float](), list[str]()
        is_sum = isinstance(self._spec.smoother, Additive)
        plan = TermTest(self._search, number).plan if is_sum else partial(plan_test, self._spec)
        for null in nulls:
            try:
                outcome = plan(null, Settings()).run(self._spec.y[:, None])
                pvalues, notes = [*pvalues, float(outcome.pvalue[0])], [*notes, *outcome.notes]
            except InputError as error:
                pvalues, notes = [*pvalues, np.nan], [*notes, f"There is no p-value. {error}"]
        return pvalues, notes

    def _first_curve(self) -> "SmoothingSpline":
        """The model of the first curve, with any others as covariates."""
        if not isinstance(smoother := self._spec.smoother, Additive):
            return self
        if any(each.by is not None for each in smoother.terms):
            raise InputError("Leave by= out of the formula's s(), and pass it as by= beside it.")
        return self._with_spec(TermTest(self._search, 0).spec)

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
        self, h: str | float = USUAL, *, lam: float | None = None, df: float | None = None
    ) -> SmoothFit:
        """Fit the spline.

        Parameters
        ----------
        h : {"gcv", "gml", "ubr", "fs"} or float
            The rule that picks the bandwidth, or the bandwidth. "ubr" needs the model's `sigma`.
            With a family, `correlation` or `groups` the default is "gml". "reml" is another name for
            it, and the only rule for several curves.
        lam, df : float, optional
            λ, or the effective degrees of freedom (covariates included), in place of `h`. Several
            curves may be given one λ for all, but no `df`.
        """
        if (h != "gcv") + (lam is not None) + (df is not None) > 1:
            raise InputError("Give only one of h, lam and df.")
        if isinstance(self._spec.smoother, Additive):
            if df is not None or h is not USUAL and h not in ("gml", "reml"):
                raise InputError(
                    "A model with several curves chooses their smoothness by REML. Call fit() with no "
                    "argument, or give lam=."
                )
            fixed = (
                None if lam is None else AdditiveSearch(self._spec, require_positive("lam", lam))
            )
            return self._warned((fixed or self._search).result(self))
        if lam is not None:
            return self._fit("lam", lam, None)
        return self._fit("h", self._spline.rule("gml" if h == "reml" else h), df)

    def test(
        self,
        null: Any = "linear",
        *,
        term: str | None = None,
        method: str = "second-order",
        h: str | float = "adaptive",
        calibration: str = "auto",
        alpha: float = 0.05,
        beta: float = 0.05,
        radius: float = 1.0,
        norm: str = "empirical",
        n_resamples: int = 9999,
        rng: Seed = 0,
    ) -> CurveResult:
        """Test a hypothesis about the curve against any other smooth curve.

        With r the residuals under the null, S the smoother and H the projection on what the null
        leaves free, the default statistic is r'(S − H)r / (nσ²) − (m + Σ s) / n.

        Parameters
        ----------
        null : str, callable, float or array_like
            "constant", "linear", "quadratic", "cubic", or a right-hand side such as
            ``"~ x + np.log(x)"``; or one fully given curve: a function of x, a number, or a value
            for each row.
        term : str, optional
            Which curve to test, if there are several: its variable, or its name in the fit's
            `term_table`. The other curves stay in the model.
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
        smooths = self._spec.smoother.smooths(self._spec.dataset)
        number = term_number(smooths, term)
        rule = smooths[number].spline.rule(h)
        settings = Settings(rule, method, calibration, alpha, beta, radius, norm, n_resamples, rng)
        if isinstance(self._spec.smoother, Additive):
            return TermTest(self._search, number).result(self, null, settings)
        return result_of(self, self._spec, null, settings)
