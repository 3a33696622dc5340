"""What the public models share."""

from dataclasses import dataclass
from typing import Any

from .._checks import require_choice, require_positive
from .._core.fit.criteria import CRITERIA
from .._core.response.error_laws import read_law
from .._errors import AccuracyWarning, warn
from .._input.dataset import Dataset
from .._types import Array
from ..storage import Stored
from .fit_result import SmoothFit
from .fitting import fit_of
from .specification import Smoother, Specification


@dataclass(init=False, repr=False, eq=False)
class Model(Stored):
    _spec: Specification

    def _describe(self, dataset: Dataset, smoother: Smoother, sigma: Any, errors: Any) -> None:
        sigma = None if sigma is None else require_positive("sigma", sigma)
        self._spec = Specification(dataset, smoother, sigma, read_law(errors))
        _ = self._spec.design  # bad input should fail here, not at the first fit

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
        return list(self._spec.dataset.covariate_names)

    def _fit(self, knob: str, rule: Any, df: Any) -> SmoothFit:
        """`rule` is a rule's name or a value of λ, under the argument called `knob`."""
        if df is not None:
            fit = fit_of(self, self._spec, "df", require_positive("df", df))
        elif isinstance(rule, str):
            require_choice(f"{knob}, if not a number,", rule, (*CRITERIA, "fs"))
            fit = fit_of(self, self._spec, rule)
        else:
            fit = fit_of(self, self._spec, "lam", require_positive(knob, rule))
        for caveat in fit._caveats:
            warn(caveat, AccuracyWarning)
        return fit

    def __repr__(self) -> str:
        data = self._spec.dataset
        return (
            f"<{type(self).__name__} of {data.y_name} on {data.x_words}: "
            f"{self._spec.smoother.words}, {self.nobs} rows>"
        )
