"""A model's data and smoother, and the numerical design derived from them."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import Any, Protocol

import numpy as np

from .._core import diagnostics, fitting
from .._core.design import Design
from .._core.error_laws import ErrorLaw
from .._core.frames import weighted
from .._core.hypothesis import Null, Sample
from .._core.likelihood_procedure import LikelihoodProcedure, require_supported
from .._core.procedure import Outcome, Procedure, null_residuals, prepare
from .._core.settings import Settings
from .._core.spectrum import sum_of_squares
from .._errors import InputError
from .._input.dataset import Dataset
from .._input.nulls import read_null
from .._stored import Stored
from .._types import Array

NO_NOISE = (
    "endog follows the null exactly: the residuals are rounding error, so there is no noise to judge "
    "a departure by and no p-value."
)


def untestable(low: float, high: float) -> str | None:
    """Why a response with this range cannot be fitted or tested, if it cannot."""
    if low == high:
        return f"endog is constant ({low:g}), so there is nothing to fit or test."
    if high / 2 - low / 2 > 1e140 or high - low < 1e-140:
        return "endog is too large or too small to square. Change its units."
    return None


class Smoother(Protocol):
    """What tells one kind of model from another."""

    @property
    def words(self) -> str: ...

    @property
    def domain(self) -> tuple[float, float] | None:
        """Where a prediction needs no extrapolation; None if that is everywhere."""

    def points(self, x: Array) -> Array:
        """The table of predictors as the design takes it."""

    def design(
        self, x: Array, root_w: Array | None, z: Array, names: tuple[str, ...]
    ) -> Design: ...

    def bandwidth(self, lam: Any) -> Any:
        """h for this λ, or None if the smoother has no such thing."""

    def check_null(self, null: Null) -> None: ...


@dataclass(frozen=True, eq=False)
class Problem(Stored):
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
        root_w = None if data.weights is None else np.sqrt(data.weights[used] / self.mean_weight)
        x = self.smoother.points(data.x[used])
        return self.smoother.design(x, root_w, data.covariates[used], data.covariate_names)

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
        return (self.dataset.y_rounding if rounding is None else rounding) * np.maximum(
            -low, high
        ) + from_x

    def procedure(self, null: Null, settings: Settings) -> Procedure:
        if self.law is None:
            return prepare(self.design, null, self.unit_sigma, settings)
        require_supported(settings, self.design.n)
        gaussian = prepare(self.design, null, self.unit_sigma, settings, precise=True)
        return LikelihoodProcedure(**vars(gaussian), law=self.law)

    def observe(
        self, procedure: Procedure, null: Null, y: Array, rounding: Array | None = None
    ) -> tuple[Array, Sample, Array]:
        """The columns of y as `procedure` takes them, and which have any noise to judge by."""
        hypothesis = procedure.form.hypothesis
        responses = null_residuals(self.design, null, y)
        u, rest = hypothesis.coordinates(responses)
        noisy = (sum_of_squares(u) + rest) / len(y) > self.noise_floor(y, rounding) ** 2
        return responses, hypothesis.standardise(u, rest), noisy

    def test(self, null: Null, settings: Settings) -> Outcome:
        self._require_variation()
        procedure = self.procedure(null, settings)
        responses, sample, noisy = self.observe(procedure, null, self.y[:, None])
        if not noisy[0]:
            raise InputError(NO_NOISE)
        return procedure.run(responses, sample)

    def _require_variation(self) -> None:
        if reason := untestable(self.y.min(), self.y.max()):
            raise InputError(reason)

    @property
    def information(self) -> float:
        """A likelihood fit is as precise as a Gaussian one with variance σ² over this."""
        return 1.0 if self.law is None else self.law.information

    def criterion_variance(self) -> float | None:
        return self.unit_sigma and self.unit_sigma**2 / self.information

    def smooth(
        self, rule: str, value: float | None = None, y: Array | None = None
    ) -> fitting.Smooth:
        """The Gaussian fit. `rule` is a criterion, "fs", or "lam" or "df" with that `value`."""
        y = self.y if y is None else y
        if value is not None:
            fixed = fitting.smooth_with_df if rule == "df" else fitting.smooth_with_lam
            return fixed(self.design, y, value)
        if rule == "fs":
            return fitting.smooth_with_fs(self.design, y)
        if rule == "ubr" and self.sigma is None:
            raise InputError("'ubr' needs the error's sd. Give the model sigma=, or use 'gcv'.")
        self._require_variation()
        smooth = fitting.smooth_with_criterion(self.design, y, rule, self.criterion_variance())
        spectrum, rotated = smooth.spectrum, smooth.rotated
        if spectrum.n - spectrum.p < 2:
            raise InputError(f"{spectrum.n} rows are too few for {rule!r}. Give df= or lam=.")
        if self._is_rounding(sum_of_squares(rotated.z)[0] + rotated.rest[0]):
            raise InputError(
                "endog has no noise: the model's unpenalised part, such as a straight line, fits it "
                f"to rounding error, so {rule!r} has nothing to choose by. Give df= or lam=."
            )
        return smooth

    def _is_rounding(self, squares: float) -> bool:
        design, y = self.design, self.y[:, None]
        if squares > 1e-8 * design.n * np.var(y):
            return False
        # A large basis holds polynomials only to about 1e-8, so regress on them directly.
        columns = np.hstack([design.polynomials(design.x, design.order - 1), design.covariates])
        columns, response = (weighted(part, design.root_w) for part in (columns, y - y.mean()))
        basis = np.linalg.qr(columns)[0]
        residuals = response - basis @ (basis.T @ response)
        return bool(np.mean(residuals**2) <= self.noise_floor(y)[0] ** 2)

    @cached_property
    def findings(self) -> diagnostics.Findings:
        design = self.design
        spectrum = design.base_spectrum()
        response = weighted((self.y - self.y.mean() * (design.order > 0))[:, None], design.root_w)
        order = np.argsort(design.x.reshape(design.n, -1)[:, 0], kind="stable")
        return diagnostics.examine(spectrum, response, order)
