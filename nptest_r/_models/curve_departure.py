"""The columns and the noise from which one curve's departure is estimated."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.fit.errors import ErrorEstimate
from .._core.fit.functions import Eigenfunctions
from .._core.testing.departure import Departure, Noise, Parts
from .._core.testing.evidence import direction_count
from .._core.testing.null import Null
from .._types import Array
from .family_fitting import family_fit_of
from .specification import Specification

# Correlation is estimated beside a flexible curve, which takes some of it for signal.
_SERIAL_CAUTION = 0.5


def gaussian_model(result: Any) -> tuple[Specification, ErrorEstimate | None]:
    """For a family, the working model at its fit; at a stiff one if the curve separates the outcomes."""
    model, spec = result.model, result._spec
    if result.variance == "estimated" and result.calibration != "score":
        spec = replace(spec, variance="estimated")
    if spec.family is None:
        return spec, spec.estimate_errors()
    fit = family_fit_of(model, spec, "gml")
    if not fit.converged:
        fit = family_fit_of(model, spec, "df", spec.design.p + 0.5)
    return fit._spec, fit._errors


class CurveColumns:
    """`spec` is the Gaussian model behind the `result`, and `estimate` that of its errors."""

    def __init__(self, result: Any, spec: Specification, estimate: ErrorEstimate | None) -> None:
        self.spec, null, dfs = spec, result._null, result._band_dfs
        design = spec.design
        self.null = spec.read_null(null)[0] if isinstance(null, str) else Null()
        self.y = spec.y if isinstance(null, str) else spec.y - null
        self.level = float(self.y.mean()) if self.null.degree >= 0 else 0.0
        self._own = spec.smoother.own_covariates
        self.covariates = design.covariates - design.covariates.mean(axis=0) * (
            self.null.degree >= 0
        )
        count = direction_count(dfs.max())
        self._features = Eigenfunctions(design, count)
        rho = 0.0
        if (
            estimate is not None
            and estimate.correlations is not None
            and spec.errors.groups is None
        ):
            rho = max(float(estimate.correlations[0]), 0.0)
        noise = Noise(
            spec.design_under(estimate).covariance,
            spec.unit_sigma,
            result.variance == "estimated" or result.calibration == "wild",
            spec.errors.groups,
            (1 - rho)
            / (1 + rho)
            * (_SERIAL_CAUTION if spec.errors.times and not spec.errors.groups else 1),
        )
        self.departure = Departure(self.at_rows, self.y - self.level, noise, dfs, count)

    def at(self, x: Array, covariates: Array | None = None) -> Parts:
        """`x` is as the term takes it. Covariates are by default at their reference values."""
        term = self.spec.design.term
        if covariates is None:
            covariates = np.zeros((len(x), self.covariates.shape[1]))
        null = np.hstack([self.null.columns(term, x), covariates[:, : self._own]])
        unshrunk = term.polynomials(x, term.order - 1)[:, self.null.built_in(term) :]
        return Parts(null, covariates[:, self._own :], unshrunk, self._features(x))

    def at_rows(self, rows: Any) -> Parts:
        return self.at(self.spec.design.x[rows], self.covariates[rows])
