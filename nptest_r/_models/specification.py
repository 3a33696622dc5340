"""A model's data and smoother, and the numerical design derived from them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from .._core.fit.criteria import CRITERIA, Criterion
from .._core.fit.design import Design
from .._core.fit.fit import Fit
from .._core.fit.smoothing import fit_with_criterion, fit_with_df, fit_with_lam
from .._core.linalg.spectrum import sum_of_squares
from .._core.response.covariance import Covariance
from .._core.response.error_laws import ErrorLaw
from .._core.terms.term import Term
from .._core.testing import diagnostics
from .._core.testing.null import Null
from .._errors import InputError
from .._input.dataset import Dataset
from .._input.nulls import read_null
from .._types import Array
from ..storage import Stored


def untestable(low: float, high: float) -> str | None:
    """Why a response with this range cannot be fitted or tested, if it cannot."""
    if low == high:
        return f"endog is constant ({low:g}), so there is nothing to fit or test."
    if high / 2 - low / 2 > 1e140 or high - low < 1e-140:
        return "endog is too large or too small to square. Change its units."
    return None


class Smoother(ABC):
    """What tells one kind of model from another."""

    words: str
    domain: tuple[float, float] | None = None  # beyond which a prediction extrapolates

    @abstractmethod
    def term(self, x: Array) -> Term: ...

    @abstractmethod
    def check_null(self, null: Null) -> None: ...

    def points(self, x: Array) -> Array:
        """The table of predictors as the term takes it."""
        return x

    def bandwidth(self, lam: Any) -> Any:
        """h for this λ, if the smoother has such a thing."""
        return None


@dataclass(frozen=True, eq=False)
class Specification(Stored, kind="specification"):
    dataset: Dataset
    smoother: Smoother
    sigma: float | None
    law: ErrorLaw | None  # None for Gaussian errors

    @cached_property
    def used(self) -> Array | slice:
        """The rows of positive weight."""
        weights = self.dataset.weights
        return slice(None) if weights is None or weights.all() else weights > 0

    @cached_property
    def y(self) -> Array:
        return self.dataset.y[self.used]

    @cached_property
    def mean_weight(self) -> float:
        weights = self.dataset.weights
        return 1.0 if weights is None else float(weights[self.used].mean())

    @property
    def unit_sigma(self) -> float | None:
        """sigma at the mean weight, where the numerical layers put weight one."""
        return None if self.sigma is None else self.sigma / sqrt(self.mean_weight)

    @cached_property
    def design(self) -> Design:
        data, used = self.dataset, self.used
        weights = None if data.weights is None else data.weights[used] / self.mean_weight
        term = self.smoother.term(self.smoother.points(data.x[used]))
        return Design(term, data.covariates[used], data.covariate_names, Covariance(weights))

    def read_null(self, null: Any) -> tuple[Null, str]:
        parsed, words = read_null(null, self.dataset, self.design.x, self.used)
        self.smoother.check_null(parsed)
        return parsed, words

    def noise_floor(self, y: Array, rounding: Array | None = None) -> Array:
        """For each column of y, the residual size that rounding alone could give."""
        low, high, x = y.min(axis=0), y.max(axis=0), self.design.x
        x_low, x_high = x.min(axis=0), x.max(axis=0)
        spread = np.where(x_high > x_low, x_high - x_low, np.inf)
        offset = np.max(np.maximum(-x_low, x_high) / spread)
        # Rounding in x moves a curve by its slope times the error.
        from_x = self.dataset.x_rounding / 16 * offset * (high - low)
        unit = self.dataset.y_rounding if rounding is None else rounding
        return unit * np.maximum(-low, high) + from_x

    def require_variation(self) -> None:
        if reason := untestable(self.y.min(), self.y.max()):
            raise InputError(reason)

    @property
    def information(self) -> float:
        """A likelihood fit is as precise as a Gaussian one with variance σ² over this."""
        return 1.0 if self.law is None else self.law.information

    def criterion(self, name: str) -> Criterion:
        variance = self.unit_sigma and self.unit_sigma**2 / self.information
        return Criterion(name, self.design.n, self.design.p, variance)

    def fit(self, rule: str, value: float | None = None, y: Array | None = None) -> Fit:
        """The Gaussian fit. `rule` is a criterion, "fs", or "lam" or "df" with that `value`."""
        y = self.y if y is None else y
        if rule == "df" and value:
            return fit_with_df(self.design, y, value)
        if rule not in CRITERIA:
            return fit_with_lam(self.design, y, value)
        if rule == "ubr" and self.sigma is None:
            raise InputError("'ubr' needs the error's sd. Give the model sigma=, or use 'gcv'.")
        self.require_variation()
        fit = fit_with_criterion(self.design, y, self.criterion(rule))
        spectrum, rotated = fit.spectrum, fit.rotated
        if spectrum.n - spectrum.p < 2:
            raise InputError(f"{spectrum.n} rows are too few for {rule!r}. Give df= or lam=.")
        # A large basis holds polynomials only to about 1e-8, so look again at what is that small.
        small = sum_of_squares(rotated.z)[0] + rotated.rest[0] <= 1e-8 * y.size * np.var(y)
        if small and self.design.residual_size(y) <= self.noise_floor(y[:, None])[0]:
            raise InputError(
                "endog has no noise: the model's unpenalised part, such as a straight line, fits it "
                f"to rounding error, so {rule!r} has nothing to choose by. Give df= or lam=."
            )
        return fit

    @cached_property
    def findings(self) -> diagnostics.Findings:
        design = self.design
        spectrum = design.decomposed().spectrum
        response = design.covariance.whiten((self.y - design.level(self.y))[:, None])
        order = np.argsort(design.x.reshape(design.n, -1)[:, 0], kind="stable")
        return diagnostics.examine(spectrum, response, order)
