"""What the public models share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_softmax

from .._checks import require_choice, require_positive
from .._core.fit.covariance_spec import VARIANCES
from .._core.fit.criteria import CRITERIA
from .._core.response.error_laws import read_law
from .._core.response.family import ExponentialFamily
from .._errors import AccuracyWarning, InputError, warn
from .._input.correlation import read_correlation
from .._input.dataset import Dataset
from .._types import Array
from ..storage import Stored
from .family_fitting import family_fit_of
from .fit_result import SmoothFit
from .fitting import fit_of
from .specification import Smoother, Specification


class _Usual(str):
    """A default that can be told from the same word given on purpose."""


USUAL = _Usual("gcv")


def _is_unlogged(data: Dataset) -> bool:
    """Whether the offset's logarithm shares out the events far better than the offset does."""
    if data.offset is None or data.offset.min() <= 0 or not 0 <= data.y.min() < data.y.max():
        return False
    gain = log_softmax(np.log(data.offset)) - log_softmax(data.offset)
    return bool(data.y @ gain > 0.25 * data.y.sum())


@dataclass(init=False, repr=False, eq=False)
class Model(Stored):
    _spec: Specification

    def _describe(
        self,
        dataset: Dataset,
        smoother: Smoother,
        sigma: Any,
        errors: Any,
        variance: Any,
        correlation: Any,
        family: ExponentialFamily | None = None,
    ) -> None:
        sigma = None if sigma is None else require_positive("sigma", sigma)
        require_choice("variance", variance, VARIANCES)
        law, correlation = read_law(errors), read_correlation(correlation, dataset)
        stated = {"sigma=": sigma is not None, "errors=": law is not None}
        stated["A correlation matrix"] = isinstance(correlation, np.ndarray)
        learnt = {
            "groups=" if dataset.strata is None else "a survey's design": dataset.groups
            is not None,
            "correlation=": isinstance(correlation, str),
        }
        learnt["variance='estimated'"] = variance == "estimated"
        if any(stated.values()) and any(learnt.values()):
            first, second = (next(filter(each.get, each)) for each in (stated, learnt))
            raise InputError(
                f"{first} states what the errors are, and {second} estimates it. Leave one of them out."
            )
        if dataset.strata is not None and (correlation is not None or variance == "estimated"):
            raise InputError(
                "A survey's design gives its variance, and its weights must stay as they are. Leave out "
                "correlation= and variance=."
            )
        if dataset.copies is not None and correlation is not None:
            raise InputError(
                "frequency_weights= repeat rows, so they cannot be a series. Leave one out."
            )
        if law is not None and correlation is not None:
            raise InputError("A correlation matrix needs errors='gaussian'.")
        family = None if family is None or family.is_linear and dataset.offset is None else family
        if family and (law or not family.is_linear and any(stated.values())):
            raise InputError(
                "A family or an offset does not go with errors=, nor a family with sigma= or a correlation "
                "matrix. To fix a count's dispersion at one, use variance='assumed'."
            )
        self._spec = Specification(dataset, smoother, sigma, law, variance, correlation, family)
        if family and (reason := self._spec.outside_family(self._spec.y[:, None])[0]):
            raise InputError(reason)
        if family and family.link.name == "log" and _is_unlogged(dataset):
            warn(
                "The offset looks like an exposure, but it is added on the log scale. Pass its logarithm.",
                AccuracyWarning,
            )

    def _with_spec(self, spec: Specification) -> Any:
        model = type(self).__new__(type(self))
        model._spec = spec
        return model

    def _check_errors(self) -> None:
        _ = self._spec.errors  # bad input should fail here, not at the first fit

    @property
    def nobs(self) -> int:
        """The number of complete rows of positive weight."""
        return self._spec.y.size

    @property
    def endog(self) -> Array:
        """A copy of the response in the complete rows."""
        return self._spec.dataset.y.copy()

    @property
    def exog(self) -> Array:
        """A copy of x in the complete rows, as floats."""
        return self._spec.smoother.points(self._spec.dataset.x).copy()

    @property
    def endog_names(self) -> str:
        """The response's name."""
        return self._spec.dataset.y_name

    @property
    def exog_names(self) -> list[str]:
        """The names of a fit's `params`, as in statsmodels: those of the covariates."""
        return list(self._spec.dataset.parameter_names)

    def _fit(self, knob: str, rule: Any, df: Any) -> SmoothFit:
        """`rule` is a rule's name or a value of λ, under the argument called `knob`."""
        spec = self._spec
        fitted = family_fit_of if spec.family else fit_of
        # GCV takes correlated noise for signal, and a family's sparse outcomes too.
        is_dependent = spec.errors.dependent or spec.correlation is not None
        if rule is USUAL and (is_dependent or spec.family and not spec.family.is_linear):
            rule = "gml"
        if df is not None:
            fit = fitted(self, self._spec, "df", require_positive("df", df))
        elif isinstance(rule, str):
            require_choice(f"{knob}, if not a number,", rule, (*CRITERIA, "fs"))
            fit = fitted(self, self._spec, rule)
        else:
            fit = fitted(self, self._spec, "lam", require_positive(knob, rule))
        return self._warned(fit)

    @staticmethod
    def _warned(fit: SmoothFit) -> SmoothFit:
        for caveat in fit._caveats:
            warn(caveat, AccuracyWarning)
        return fit

    def __repr__(self) -> str:
        data = self._spec.dataset
        return (
            f"<{type(self).__name__} of {data.y_name} on {data.x_words}: "
            f"{self._spec.smoother.words}, {self.nobs} rows>"
        )
