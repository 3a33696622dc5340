"""The result of ssanova, ssanova0, ssanova9 and gssanova."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import exp, sqrt
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._checks import require_choice
from .._core.fit.criteria import Criterion
from .._core.fit.fit import Fit
from .._core.response.covariance import Covariance
from .._errors import InputError
from .._mirrors.additive import centre_coefficients, kernel_part, penalties
from .._mirrors.mirror import MirrorFit, error_options
from .._mirrors.r_arguments import criterion_for
from .._mirrors.r_calls import spelt_out
from .._mirrors.search_notes import BLURRED, search_notes
from .._models.result import TestResult
from .._models.spline import SmoothingSpline
from .._types import Array, Figure
from ._count_scores import score_divisor
from ._covariances import ArmaErrors
from ._diagnostics import term_diagnostics
from ._local_search import ChosenRows, Solution
from ._model import AnovaModel
from ._plot import plot_terms
from ._project import Projection, project
from ._read import read_new
from ._search import smoothing_parameters, target_of
from ._spline import as_spline
from ._summary import summary_of
from ._terms import CONTINUOUS
from ._testing import check_term

_SHORT = {"se": "se_fit", "se.fit": "se_fit", "inc": "include"}


@dataclass(frozen=True, eq=False)
class SsanovaFit(MirrorFit, kind="anova fit"):
    """A smoothing-spline ANOVA fit. For counts, everything is on the link scale.

    Attributes
    ----------
    nlambda : float
    theta : ndarray
        As in R, the fit minimises the deviance plus 10^nlambda c'Qc, with kernel Σ 10^theta R.
        Only their differences matter; `lam` has those.
    method : str or None
        "v", "m" or "u"; None for counts.
    alpha : float
    """

    nlambda: float
    theta: Array
    method: str | None
    alpha: float
    _model: AnovaModel = field(repr=False)
    _varht: float | None = field(repr=False)
    _skip_iter: bool = field(repr=False)
    _search: str = field(default="local", repr=False)
    _zeta: tuple[float, ...] = field(default=(), repr=False)
    _free_size: bool = field(default=False, repr=False)

    def _at(self, chosen: ChosenRows) -> "SsanovaFit":
        """The same model at other smoothing parameters."""
        model, zeta = self._model, chosen.extra.tolist()
        model = model.with_size(exp(zeta.pop(0))) if self._free_size else model
        return replace(
            self, nlambda=chosen.nlambda, theta=chosen.theta, _model=model, _zeta=tuple(zeta)
        )

    @property
    def _criterion(self) -> Criterion | None:
        if self.method is None:
            return None
        p = len(self._model.column_labels)
        return criterion_for("method", self.method, self.nobs, p, self._varht, self.alpha)

    @cached_property
    def _solved(self) -> Solution:
        target = target_of(self._model, self._criterion, self.alpha)
        return target.solution(ChosenRows(self.nlambda, self.theta, self.zeta).point)

    @property
    def _fit(self) -> Fit:
        return self._solved.fit

    @property
    def _trace(self) -> float:
        return self.edf

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        """The random effects, and their sum at each row."""
        random, fit = self._model.random, self._fit
        if random is None:
            return np.zeros(0), np.zeros(self.nobs)
        left = fit.design.covariance.solved((fit.y - self._part(self._model.labels))[:, None])[:, 0]
        b = random.ratios(self.zeta)[random.effects.owner] * (random.effects.matrix.T @ left)
        return b, random.effects.matrix @ b

    @property
    def _noise(self) -> Covariance:
        """The covariance of the residuals' errors, without any random effects."""
        covariance = self._fit.design.covariance
        return covariance.independent if self._model.random else covariance

    @property
    def _penalties(self) -> Array:
        """The penalty on each kernel, and then that on any random effects."""
        own, random = penalties(self._fit), self._model.random
        if random is None:
            return own
        return np.append(
            own, self._effects[0] ** 2 @ (1 / random.ratios(self.zeta)[random.effects.owner])
        )

    def _part(
        self, labels: list[str], x: Any = None, fixed: Any = None, *, error: bool = False
    ) -> Array:
        """The sum of these terms, without the offset, or its standard error. By default at the data."""
        (columns, kernels), design = self._model.flags(labels), self._fit.design
        x, fixed = (design.x, design.covariates) if x is None else (x, fixed)
        part, fixed = kernel_part(self._fit, kernels), fixed * columns
        return np.sqrt(self.varht * part.variance(x, fixed)) if error else part.predict(x, fixed)

    @cached_property
    def _fitted(self) -> Array:
        return self._part(self._model.labels) + self._model.offset_values + self._effects[1]

    @property
    def _residuals(self) -> Array:
        return self._fit.y - (self._fitted - self._model.offset_values)

    def _centred(self, *columns: Array) -> Array:
        """The columns, centred and whitened so that their dot products are weighted covariances."""
        white = self._noise.whiten(np.column_stack([np.ones(self.nobs), *columns]))
        one, values = white[:, :1], white[:, 1:]
        return values - one @ (one.T @ values) / np.sum(one**2)

    @property
    def family(self) -> str:
        """One of "gaussian", "binomial", "poisson", "nbinomial" and "Gamma"."""
        return self._model.family

    @property
    def term_labels(self) -> list[str]:
        """The names that `include` takes; "1" is the constant."""
        return self._model.labels

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """The domain of each continuous variable."""
        return {m.label: m.limits for m in self._model.margins if m.kind in CONTINUOUS}

    @property
    def id_basis(self) -> Array:
        """The basis rows, counted from 0 among the rows used."""
        return np.arange(self.nobs) if self._model.basis is None else self._model.basis.copy()

    @property
    def lam(self) -> pd.Series:
        """λ of each kernel, 10^(nlambda − theta) / n, labelled by its term."""
        return pd.Series(10 ** (self.nlambda - self.theta) / self.nobs, self._model.kernel_labels)

    @property
    def score(self) -> float:
        """The value of the criterion."""
        return self._solved.score

    @property
    def varht(self) -> float:
        """The variance at weight one, or of ARMA innovations; Gamma's dispersion; 1 for counts."""
        return self._solved.variance

    @property
    def sigma(self) -> float:
        """The square root of `varht`."""
        return sqrt(self.varht)

    @property
    def edf(self) -> float:
        """The trace of the smoother, with any random effects."""
        return self._solved.trace

    @property
    def zeta(self) -> Array:
        """R's parameters of `cov` or of `random`, where they are log₁₀ of a variance over `varht`."""
        return np.array(self._zeta)

    @property
    def b(self) -> pd.Series | None:
        """The random effects by level; with several terms, by factor and level."""
        if (random := self._model.random) is None:
            return None
        index = pd.MultiIndex.from_tuples(random.labels)
        if random.effects.codes.shape[1] == 1:
            index = index.get_level_values(1).rename(random.labels[0][0])
        return pd.Series(self._effects[0], index, copy=True)

    @property
    def nu(self) -> float | None:
        """The negative binomial's size, unless the response gave one for each row."""
        size = self._model.size
        return size if isinstance(size, float) else None

    def para_arma(self) -> dict[str, Array]:
        """The coefficients `a` and `b` of eₜ − Σ aⱼeₜ₋ⱼ = εₜ − Σ bⱼεₜ₋ⱼ. R's `arima` has −b."""
        if not isinstance(errors := self._model.dependence, ArmaErrors):
            raise InputError("para_arma is for a fit of ssanova9 with cov=('arma', (p, q)).")
        return dict(zip("ab", errors.coefficients(self.zeta), strict=True))

    @property
    def c(self) -> Array:
        """The kernel's coefficient at each basis row."""
        return centre_coefficients(self._fit) / 10**self.nlambda

    @property
    def fittedvalues(self) -> pd.Series:
        """The fit at the data, with any offset and random effects."""
        return self._by_row(self._fitted)

    @property
    def resid(self) -> pd.Series:
        """The residuals; for counts, the working ones."""
        return self._by_row(self._residuals)

    def residuals(self, type: str = "working") -> pd.Series:
        """The "working" or the "deviance" residuals."""
        require_choice("type", type, ("working", "deviance"))
        return self.resid if type == "working" else np.sign(self.resid) * np.sqrt(self._deviances)

    @property
    def _deviances(self) -> Array:
        return self._model.likelihood.deviances(self._fitted)

    @property
    def deviance(self) -> float:
        """The residual deviance."""
        return self.rss if self.family == "gaussian" else float(self._deviances.sum())

    @property
    def null_deviance(self) -> float:
        """The deviance of the constant, with any offset."""
        if self.family == "gaussian":
            return float(np.sum(self._centred(self._model.response) ** 2))
        likelihood = self._model.likelihood
        return float(likelihood.deviances(likelihood.unpenalised_fit()).sum())

    @property
    def rss(self) -> float:
        """The weighted sum of squared working residuals."""
        return float(np.sum(self._noise.whiten(self._residuals[:, None]) ** 2))

    @property
    def rsquared(self) -> float:
        """gss's R²: the variance of the fit over that of the response. It is not 1 − RSS/TSS."""
        both = self._centred(self._fitted, self._fitted + self._residuals)
        return float(np.divide(*np.sum(both**2, axis=0)))

    @property
    def penalty(self) -> float:
        """10^nlambda c'Qc, plus that on any random effects."""
        return float(self._penalties.sum())

    @property
    def _blurred(self) -> bool:
        """Whether gss's early stop of each fit can send its search elsewhere."""
        searched = self.theta.size + len(self._zeta) + self._free_size
        return self.family in ("Gamma", "nbinomial") and searched > 1

    @cached_property
    def _notes(self) -> list[str]:
        model, criterion = self._model, self._criterion

        def wide_search() -> "SsanovaFit":
            free = model.with_size(None) if self._free_size else model
            return self._at(
                smoothing_parameters(free, criterion, self.alpha, self._skip_iter, "global")
            )

        if criterion is None:
            total = score_divisor(model.likelihood) / self.varht
            return search_notes(self, None, wide_search, total) + [BLURRED] * self._blurred
        if model.dependence and not model.random and self.method != "m":
            return search_notes(self, None, wide_search, self.nobs / 2)  # the score is a logarithm
        return search_notes(self, criterion, wide_search)

    @property
    def notes(self) -> list[str]:
        """Says if ``search="global"`` scores clearly better. The first use runs that search."""
        return [] if self._search == "global" else list(self._notes)

    def diagnostics(self) -> pd.DataFrame:
        """gss's diagnostics: a row for each term, then for the fit, the response and the residuals.

        `pi` is a term's share of the fit, `kappa` its collinearity with the other terms, `roughness`
        its share of the penalty, and `cos_y` and `cos_e` its cosines with response and residuals.
        """
        return term_diagnostics(self)

    def predict(
        self, newdata: Any = None, se_fit: bool = False, include: Any = None, **short: Any
    ) -> Any:
        """Predict on the link scale, without any random effects. R's `se` and `inc` are understood.

        Parameters
        ----------
        newdata : DataFrame, optional
            It needs only the variables of the included terms, each within its domain.
        se_fit : bool
        include : str or list of str, optional
            The terms to add up; by default all, with the constant "1" and any "offset".

        Returns
        -------
        Series or DataFrame
            With `se_fit`, the columns `fit` and `se_fit`. NaN where an input is missing.
        """
        if short:
            given = {"se_fit": se_fit, "include": include} | spelt_out("predict", short, _SHORT)
            return self.predict(newdata, **given)
        model = self._model
        labels = model.labels if include is None else model.named(include, "include")
        x = fixed = None
        offset = self._by_row(model.offset_values * ("offset" in labels))
        complete = np.ones(self.nobs, bool)
        if newdata is not None:
            x, fixed, offset, complete = read_new(model, newdata, labels)
        table = pd.DataFrame({"fit": offset, "se_fit": np.nan})
        table.loc[complete, "fit"] = offset.to_numpy()[complete] + self._part(labels, x, fixed)
        if not se_fit:
            return table["fit"]
        table.loc[complete, "se_fit"] = self._part(labels, x, fixed, error=True)
        return table

    def project(self, include: Any = None, *, inc: Any = None) -> Projection:
        """Project the fit on the constant and the terms in `include`, or `inc`."""
        include = inc if include is None else include
        return project(self, self._model.named(include, "include"))

    def to_spline(self) -> SmoothingSpline:
        """A one-variable fit's data as a SmoothingSpline, with `partial` as covariates."""
        return as_spline(self, {})

    def test(self, null: Any = None, *, term: str | None = None, **options: Any) -> TestResult:
        """Test the fit; for counts, on the link's scale.

        Parameters
        ----------
        null
            Without `term`, as in `SmoothingSpline.test`; by default "linear" for a cubic term and
            otherwise "constant". With `term`, "absent" (the default) or "linear".
        term : str, optional
            The term to test, with all others kept in the model. The test allows for the fit's family,
            and for its `random` or `cov`. The p-value is approximate.
        **options
            Those of `SmoothingSpline.test`, and a SmoothingSpline's variance, correlation, time and
            groups. With `term`, only alpha, calibration, n_resamples, rng and variance.
        """
        if term is not None:
            return check_term(self, term, "absent" if null is None else null, options)
        if self.family == "nbinomial" and not (null is None or isinstance(null, str)):
            raise InputError(
                "This fit's curve is log(size / mean), but a test's is the log of the mean. Name a "
                "form, such as 'linear', or give the null's log mean to npt.SmoothingSpline with "
                "family='negative-binomial'."
            )
        default = "linear" if self._model.margins[0].kind in ("cubic", "tp") else "constant"
        spline = as_spline(self, error_options(options))
        return spline.test(default if null is None else null, **options)

    def summary(self, diagnostics: bool = False) -> Summary:
        """A statsmodels Summary, with `diagnostics` if asked for."""
        return summary_of(self, diagnostics)

    def plot(self, include: Any = None) -> Figure:
        """Draw each term with a pointwise 95% band, and an interaction of two curves as a surface."""
        labels = self._model.labels if include is None else self._model.named(include, "include")
        return plot_terms(self, labels)
