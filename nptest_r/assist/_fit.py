"""The result of ssr."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import exp, sqrt
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._checks import generator, require_count
from .._core.fit.criteria import Criterion
from .._core.fit.fit import Fit
from .._core.response.correlation import KnownMatrix
from .._core.response.covariance import Covariance
from .._errors import AccuracyWarning, InputError, warn
from .._input.columns import as_array
from .._limits import RESAMPLES, require_within
from .._mirrors.additive import centre_coefficients, kernel_part
from .._mirrors.mirror import MirrorFit, error_options
from .._mirrors.search_notes import search_notes
from .._models.result import TestResult
from .._models.spline import SmoothingSpline
from .._report import summary as tables
from .._types import Array, Figure, Seed
from ._anova import SsrAnova, anova_table
from ._model import SsrModel
from ._performance import Working
from ._plot import plot_fit
from ._restricted import log_volume
from ._search import criterion_of, smoothing_parameters
from ._testing import as_spline, default_null


@dataclass(frozen=True, eq=False)
class SsrFit(MirrorFit, kind="ssr fit"):
    """A fit from `ssr`.

    Attributes
    ----------
    nlaht : float
        log₁₀(nλ).
    theta : ndarray
        log₁₀ of each kernel's weight; 0 with one kernel.
    spar : str
    """

    nlaht: float
    theta: Array
    spar: str
    _model: SsrModel = field(repr=False)
    _varht: float | None = field(repr=False)
    _limnla: tuple[float, float] | None = field(repr=False)  # None if λ was given
    _search: str = field(default="local", repr=False)
    _zeta: tuple[float, ...] = field(default=(), repr=False)  # of the correlation

    @cached_property
    def _predictor(self) -> tuple[Array, bool]:
        assert self._model.counts
        return self._model.counts.solved((self.nlaht, self.theta))

    @cached_property
    def _correlation(self) -> KnownMatrix | None:
        structure = self._model.correlation
        return KnownMatrix(structure.errors.matrix(np.array(self._zeta))) if structure else None

    @cached_property
    def _working(self) -> Working:
        model, design = self._model, self._model.design
        if model.counts:
            return model.counts.working(self._predictor[0])
        if self._correlation:
            design = design.under(Covariance(None, (self._correlation,)))
        return Working(design, model.y.to_numpy(), 1.0)

    @cached_property
    def _fit(self) -> Fit:
        return self._working.fit((self.nlaht, self.theta))

    @property
    def _fitted(self) -> Array:
        return self._fit.fitted

    @property
    def _criterion(self) -> Criterion:
        return criterion_of(self.spar, self._varht, self._model.design, self._working.pearson)

    @property
    def family(self) -> str:
        """The family, under R's name."""
        return self._model.family

    @property
    def cor_est(self) -> pd.Series | None:
        """The parameters of `correlation`, under nlme's names; None if the fit has none."""
        structure = self._model.correlation
        return structure.estimates(np.array(self._zeta)) if structure else None

    @property
    def lam(self) -> Any:
        """R's ``lambda``: a float, or an array with one value for each kernel."""
        lam = 10 ** (self.nlaht - self.theta) / self.nobs
        return float(lam[0]) if lam.size == 1 else lam

    @property
    def df(self) -> float:
        """The trace of the hat matrix."""
        return self._fit.edf

    @property
    def sigma(self) -> float:
        """The error's standard deviation at variance weight one; for counts, the dispersion's root."""
        return sqrt(self._fit.error_variance(self._criterion))

    @property
    def score(self) -> float:
        """The value of the criterion. With `correlation` it has the determinant of that matrix too."""
        score, design = self._fit.score(self._criterion), self._fit.design
        if self._correlation is None:
            return score
        volume = log_volume(design, self._correlation.log_determinant)
        return score * exp(volume / (design.n - design.p))

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`; for counts, Pearson's residuals."""
        residuals = (self._fit.y - self._fit.fitted)[:, None]
        whiten = self._fit.design.covariance.whiten
        return self._by_row((whiten(residuals) if self._model.counts else residuals)[:, 0])

    @property
    def fittedvalues(self) -> pd.Series:
        """R's ``fit``: the mean of the response, so for "binomial" that of the successes."""
        if (problem := self._model.counts) is None:
            return self._by_row(self._fit.fitted)
        return self._by_row(
            problem.likelihood.weights * problem.likelihood.family.mean(self._fit.fitted)
        )

    @cached_property
    def _leftovers(self) -> dict[int, Array]:
        """For each tp.pseudo, the part of its component that the solver counts among the terms."""
        model, design = self._model, self._model.design
        return {
            k: np.linalg.lstsq(design.covariates, term.leftover(design.x, self.c.to_numpy()), None)[
                0
            ]
            * 10 ** self.theta[k]
            for k, term in model.pseudo_kernels.items()
        }

    @property
    def d(self) -> pd.Series:
        """The coefficients of the formula's terms."""
        return super().d - sum(self._leftovers.values())

    @property
    def c(self) -> pd.Series:
        """The coefficient of the kernel at each row."""
        return self._by_row(centre_coefficients(self._fit))

    @property
    def hat_diag(self) -> pd.Series:
        """The diagonal of `hat`."""
        return self._by_row(np.diag(self.hat()))

    def hat(self) -> pd.DataFrame:
        """The hat matrix, as R's ``hat.ssr`` gives it.

        With weights, correlation or counts it is the symmetric one of the whitened problem: if the
        errors' covariance is LL', with L lower triangular, it maps L⁻¹y to L⁻¹ times the fit.
        """
        spectrum, index = self._fit.spectrum, self._model.y.index
        fixed, z = spectrum.project(np.eye(self.nobs))
        shrunk = spectrum.shrinkage(self._fit.lam)[:, None] * z
        return pd.DataFrame(fixed.T @ fixed + z.T @ shrunk, index, index)

    @property
    def term_names(self) -> list[str]:
        """What each entry of `predict`'s `terms` stands for."""
        return [*self._model.terms.names, *(term.label for term in self._model.kernels)]

    @cached_property
    def _notes(self) -> list[str]:
        model, limnla, notes = self._model, self._limnla, []
        if model.counts and (floor := model.counts.floor) > self.fittedvalues.min():
            notes.append(
                f"As in R, {np.sum(self.fittedvalues < floor)} rows whose mean is below {floor} are "
                f"weighted as if it were {floor}, so pstd is too small there. npt.gss.gssanova does not."
            )
        if limnla is None:
            return notes
        bounded = self.theta.size == 1 and not model.correlation
        if bounded and min(abs(self.nlaht - limit) for limit in limnla) < 1e-6:
            stiff = self.df < len(self.d) + 0.01
            end = "the fit is the formula's terms alone" if stiff else "widen it"
            notes.append(f"The search ended at the edge of limnla={limnla}: {end}.")

        def wide_search() -> "SsrFit":
            nlaht, theta, zeta = smoothing_parameters(
                model, self.spar, self._varht, limnla, wide=True
            )
            return replace(self, nlaht=nlaht, theta=theta, _zeta=zeta)

        # The scores of counts belong to different working responses, and cannot be compared.
        if self._search == "local" and not model.counts:
            notes += search_notes(self, self._criterion, wide_search)
        return notes

    @property
    def notes(self) -> list[str]:
        """Says if λ is at a limit, or ``search="global"`` scores clearly better, which it runs."""
        return list(self._notes)

    def predict(self, newdata: Any = None, terms: Any = None, pstd: bool = True) -> pd.DataFrame:
        """Predict the curve, or some of its components. For counts it is on the link's scale.

        Parameters
        ----------
        newdata : DataFrame, optional
            On the original scale. By default the data.
        terms : sequence of 0 and 1, optional
            A mask over `term_names`. Several masks, one to a row, give columns numbered by mask.
        pstd : bool
            Whether to add the posterior standard deviation.

        Returns
        -------
        DataFrame
            Columns `fit` and `pstd`.
        """
        names = self.term_names
        mask = np.ones(len(names)) if terms is None else as_array(terms, "terms")
        if (
            mask.ndim not in (1, 2)
            or mask.shape[-1] != len(names)
            or not np.isin(mask, (0, 1)).all()
        ):
            raise InputError(f"terms must hold a 0 or a 1 for each of {names}.")
        if mask.ndim == 2:
            parts = {place: self.predict(newdata, row, pstd) for place, row in enumerate(mask)}
            return pd.concat(parts, axis=1).swaplevel(axis=1).sort_index(axis=1)
        x, fixed, index = self._model.rows(newdata)
        p = fixed.shape[1]
        part, shown = kernel_part(self._fit, mask[p:] == 1), fixed * mask[:p]
        errors = {"pstd": self.sigma * np.sqrt(part.variance(x, shown))} if pstd else {}
        mean = part.predict(x, shown)
        shift = sum(
            ((mask[p + k] * fixed - shown) @ d for k, d in self._leftovers.items()), 0 * mean
        )
        if pstd and (np.abs(shift) > 0.1 * errors["pstd"]).any():
            warn(
                "These terms split tp.pseudo from its polynomials, so they have no posterior variance. "
                "pstd is that of the same terms under tp, whose fit differs by up to "
                f"{np.abs(shift).max():.3g}. Fit with tp for a band.",
                AccuracyWarning,
            )
        return pd.DataFrame({"fit": mean + shift, **errors}, index)

    def _require_one_kernel(self, what: str) -> None:
        if len(self._model.kernels) > 1:
            raise InputError(
                f"{what} needs a fit with one kernel. To test one term among several, use "
                "npt.gss.ssanova(...).test(term=...), or gssanova for counts."
            )

    def anova(self, simu_size: int = 9999, *, rng: Seed = 0) -> SsrAnova:
        """The LMP, GCV and GML tests that f lies in the span of the formula's terms.

        Each of the last two is taken at its own criterion's λ. Unlike R's, they use the weights.
        """
        self._require_one_kernel("anova")
        structure = self._model.correlation
        if self._model.counts or structure and not structure.fixed:
            raise InputError(
                "anova needs Gaussian errors whose correlation is known, as in R. Use fit.test(), "
                f"which allows for the {'correlation' if structure else 'family'}."
            )
        count = require_count("simu_size", simu_size, 19)
        require_within(count, RESAMPLES, "simu_size", "For very small p-values use fit.test().")
        table = anova_table(self._fit, self.spar, self._limnla, count, generator(rng))
        null = f"the mean of {self._model.y.name} is a combination of {', '.join(self.d.index)}"
        return SsrAnova(table, null, count if self._limnla else None)

    def to_spline(self) -> SmoothingSpline:
        """The same data as a SmoothingSpline, with the formula's other terms as covariates."""
        self._require_one_kernel("to_spline")
        return as_spline(self, {})

    def test(self, null: Any = None, **options: Any) -> TestResult:
        """The paper's tests; see `SmoothingSpline.test`. The default null is that of `anova`.

        The test allows for the fit's family and its kind of correlation, which it estimates afresh. If
        there is none, the options may be a SmoothingSpline's variance, correlation, time and groups.
        """
        self._require_one_kernel("test")
        null = default_null(self._model) if null is None else null
        return as_spline(self, error_options(options)).test(null, **options)

    def summary(self) -> Summary:
        """A statsmodels Summary."""
        model, name = self._model, self._criterion.name.upper()
        given = self._limnla is None
        head = [
            ("Formula", model.formula),
            ("Kernels", ", ".join(term.label for term in model.kernels)),
            ("Smoothing", "given" if given else f"chosen by {name}"),
        ]
        if model.counts:
            head.insert(1, ("Family", model.family))
        if model.correlation or model.known is not None:
            head.append(
                ("Errors", model.correlation.text if model.correlation else "known covariance")
            )
        left = [("No. Observations", self.nobs), ("Equivalent df", self.df), ("Sigma", self.sigma)]
        if (estimates := self.cor_est) is not None:
            told = "fixed" if model.correlation and model.correlation.fixed else "estimated"
            left += [(f"{parameter}, {told}", value) for parameter, value in estimates.items()]
        lams = zip(model.kernels, np.atleast_1d(self.lam), strict=True)
        right = [(f"lambda, {term.label}", lam) for term, lam in lams] + [
            (f"{name} score", self.score)
        ]
        if self._limnla and len(model.kernels) == 1:
            right.append(("log10(n lambda)", self.nlaht))
        parts = [
            tables.statements(head, "Smoothing Spline Regression"),
            tables.side_by_side(left, right),
        ]
        if len(self.d):
            parts.append(tables.frame_table(self.d.to_frame("coefficient (d)")))
        return tables.TextSummary(parts, self.notes)

    def plot(self) -> Figure:
        """For each kernel's variables, all the terms in them alone: curves with 95% bands, or a surface."""
        return plot_fit(self)


def hat_ssr(fit: SsrFit) -> pd.DataFrame:
    """R's ``hat.ssr``: the same as `SsrFit.hat`."""
    if not isinstance(fit, SsrFit):
        raise InputError(f"hat_ssr needs a fit from ssr; got {type(fit).__name__}.")
    return fit.hat()
