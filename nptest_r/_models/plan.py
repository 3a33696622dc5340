"""A model's test of one null, ready for its own response or for any others on the same rows."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.linalg.spectrum import sum_of_squares
from .._core.response.covariance import Covariance
from .._core.testing.choice import choose_null_law
from .._core.testing.null import Null
from .._core.testing.robust import RobustTest
from .._core.testing.settings import Settings
from .._core.testing.statistics import PaperStatistic
from .._core.testing.test import Outcome, Test, prepare
from .._errors import InputError
from .._types import Array
from .specification import Specification

ERROR_OPTIONS = ("variance", "correlation", "time", "groups")
SAMPLING_OPTIONS = ("sampling_weights", "frequency_weights", "strata")
MODEL_OPTIONS = (
    "family",
    "offset",
    "m",
    "covariates",
    "weights",
    "periodic",
    "domain",
    "sigma",
    "errors",
    *ERROR_OPTIONS,
    *SAMPLING_OPTIONS,
)
TEST_OPTIONS = ("h", *(f.name for f in fields(Settings) if f.name not in ("rule", "knob")))
NO_NOISE = (
    "endog follows the null exactly: the residuals are rounding error, so there is no noise to judge "
    "a departure by and no p-value."
)


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of a SmoothingSpline and those of its test, from the two together."""
    for name in options:
        if name not in MODEL_OPTIONS + TEST_OPTIONS:
            raise InputError(
                f"There is no option {name!r}. The options are {', '.join(MODEL_OPTIONS + TEST_OPTIONS)}."
            )
    model, test = (
        {k: options[k] for k in names if k in options} for names in (MODEL_OPTIONS, TEST_OPTIONS)
    )
    return model, test


def _under(spec: Specification, null: Null, settings: Settings, covariance: Covariance) -> Test:
    # Sign flips take up what estimated weights miss.
    if settings.calibration == "auto":
        settings = replace(settings, calibration="wild")
    return prepare(spec.design.under(covariance), null, None, settings, None)


def suits_absorbing(spec: Specification, null: Null, settings: Settings) -> bool:
    """The null must hold the constant, and no draw may be made row by row."""
    by_rows = settings.calibration in ("permutation", "wild")
    by_rows |= spec.variance == "estimated" and (
        settings.calibration != "auto" or settings.from_response
    )
    plain = settings.norm == "empirical" and settings.calibration != "bound"
    return null.degree >= 0 and plain and not by_rows


class TestPlan:
    """The test of a Gaussian response. `plain` is that for a known covariance, and `law` may replace it."""

    def __init__(self, spec: Specification, null: Any, settings: Settings) -> None:
        self.null, self.words = spec.read_null(null)
        self.spec = spec = spec if suits_absorbing(spec, self.null, settings) else spec.dense
        self.plain = prepare(spec.design, self.null, spec.unit_sigma, settings, spec.law)
        is_stated = spec.sigma is not None or spec.law is not None
        self.law = choose_null_law(self.plain, spec.errors, spec.family, is_stated=is_stated)

    @cached_property
    def _test(self) -> Test | RobustTest:
        under = partial(_under, self.spec, self.null, self.plain.settings)
        return (
            self.plain
            if self.law == "known"
            else RobustTest(self.plain, self.spec.errors, self.law, under)
        )

    @property
    def basis_size(self) -> int:
        statistic = self.plain.statistic
        assert isinstance(statistic, PaperStatistic) and statistic.distance.model
        return statistic.distance.model[1].size

    def run_each(
        self, y: Array, rounding: Array | None = None, *, polish: bool = True
    ) -> tuple[Outcome | None, Array]:
        """The outcome for the columns of y that can be tested, and for each column why it cannot."""
        reasons, projection = self.spec.unusable(y), self.plain.projection
        usable = np.flatnonzero(reasons == "")
        if not usable.size:
            return None, reasons
        if usable.size < reasons.size:
            y, rounding = y[:, usable], None if rounding is None else rounding[usable]
        departures = self.null.departures(self.spec.design, y)
        u, rest = projection.coordinates(departures)
        noisy = (sum_of_squares(u) + rest) / len(y) > self.spec.noise_floor(y, rounding) ** 2
        reasons[usable[~noisy]], sample = NO_NOISE, projection.standardise(u, rest, departures)
        if not noisy.any():
            return None, reasons
        return self._test.run(
            sample if noisy.all() else sample.columns(noisy), polish=polish
        ), reasons

    def run(self, y: Array, *, polish: bool = True) -> Outcome:
        outcome, reasons = self.run_each(y, polish=polish)
        if outcome is None or any(reasons):
            raise InputError(next(filter(None, reasons)))
        return outcome
