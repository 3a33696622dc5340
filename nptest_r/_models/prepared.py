"""A model's test of one null, ready for its own response or for any others on the same rows."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

from .._core.linalg.spectrum import sum_of_squares
from .._core.response.covariance import Covariance
from .._core.testing.null import Sample
from .._core.testing.robust import RobustTest
from .._core.testing.settings import Settings
from .._core.testing.test import Outcome, Test, prepare
from .._errors import InputError
from .._types import Array
from .specification import Specification

ERROR_OPTIONS = ("variance", "correlation", "time", "groups")
MODEL_OPTIONS = (
    "m",
    "covariates",
    "weights",
    "periodic",
    "domain",
    "sigma",
    "errors",
    *ERROR_OPTIONS,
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


class Prepared:
    def __init__(self, spec: Specification, null: Any, settings: Settings) -> None:
        self.spec, (self.null, self.words) = spec, spec.read_null(null)
        self.test: Test | RobustTest
        self.test = plain = prepare(spec.design, self.null, spec.unit_sigma, settings, spec.law)
        stated = spec.sigma is not None or spec.law is not None
        if errors := spec.errors.for_test(settings.is_default and not stated):
            self.test = RobustTest(plain, errors, partial(self._under, settings))

    def _under(self, settings: Settings, covariance: Covariance) -> Test:
        # Sign flips take up what estimated weights miss.
        if settings.calibration == "auto":
            settings = replace(settings, calibration="wild")
        return prepare(self.spec.design.under(covariance), self.null, None, settings, None)

    def observe(self, y: Array, rounding: Array | None = None) -> tuple[Sample, Array]:
        """The columns of y as the test takes them, and which have any noise to judge by."""
        departures = self.null.departures(self.spec.design, y)
        u, rest = self.test.projection.coordinates(departures)
        noisy = (sum_of_squares(u) + rest) / len(y) > self.spec.noise_floor(y, rounding) ** 2
        return self.test.projection.standardise(u, rest, departures), noisy

    def run(self, y: Array, *, polish: bool = True) -> Outcome:
        sample, noisy = self.observe(y)
        if not noisy.all():
            raise InputError(NO_NOISE)
        return self.test.run(sample, polish=polish)
