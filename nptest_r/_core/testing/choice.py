"""The one place where a test's null law is chosen."""

from typing import Literal

from ..._errors import InputError
from ..fit.covariance_spec import CovarianceSpec
from ..response.family import ExponentialFamily
from .statistics import PaperStatistic
from .test import Test

NullLaw = Literal["known", "sandwich", "reweighted", "serial", "groups", "survey", "score"]


def choose_null_law(
    plain: Test, errors: CovarianceSpec, family: ExponentialFamily | None, *, is_stated: bool
) -> NullLaw:
    """Return the law that suits the model's errors and the test's options.

    `plain` is the test for errors of known covariance. `is_stated` is whether the user gave sigma or the
    errors' distribution, which leaves the default test nothing to doubt.

    ============  =================================================================================
    "known"       The covariance is known up to σ. `plain` stands, with its own calibration.
    "sandwich"    Rows are weighted by an estimated variance. With "auto", only if one is refuted.
    "reweighted"  The same weights, for a statistic or a calibration that has to take them as known.
    "serial"      The law for a known autoregression, averaged over its plausible values.
    "groups"      Sign flips of whole groups.
    "survey"      The sampling weights as given, and the variance between a design's units.
    "score"       The limit law of a binary or count response's score.
    ============  =================================================================================
    """
    settings, statistic = plain.settings, plain.statistic
    assert isinstance(statistic, PaperStatistic)
    # The laws that allow for an estimate are those of a weighted sum of squares at fixed scales.
    is_usual = (
        settings.calibration == "auto" and statistic.lams.size and statistic.distance.diagonal
    )
    if errors.dependent and not is_usual:
        raise InputError(
            "With an estimated correlation, groups= or a survey, use the default method, norm and "
            f"calibration, and {settings.knob}='adaptive', 'fs' or a number. The other options need "
            "independent errors, or correlation= as a known matrix."
        )
    if errors.survey:
        return "survey"
    if errors.groups is not None:
        return "groups"
    if errors.times is not None:
        return "serial"
    if family is not None and family.counts and errors.variance != "estimated":
        return "score"
    may_doubt = errors.variance == "auto" and settings.is_default and not is_stated
    if errors.variance == "estimated" or may_doubt:
        return "sandwich" if is_usual else "reweighted"
    return "known"
