"""The columns and the noise from which one curve's departure is estimated."""

from math import sqrt
from typing import Any

import numpy as np

from .._core.fit.additive_term import AdditiveTerm
from .._core.fit.covariance_spec import ErrorEstimate
from .._core.fit.functions import Eigenfunctions
from .._core.linalg.subspaces import ExtendedSpace, PiecewiseRows
from .._core.linalg.symmetric import TALL, side_by_side
from .._core.testing.departure import Departure
from .._core.testing.departure_rows import Moments, Noise, Parts, Rows
from .._core.testing.estimated_law import direction_count
from .._core.testing.null import Null
from .._limits import batches
from .._types import Array
from .family_fitting import working_model
from .specification import Specification

# Correlation is estimated beside a flexible curve, which takes some of it for signal.
_SERIAL_CAUTION = 0.5


def with_tests_variance(result: Any) -> Specification:
    """The result's model, with an estimated variance if the test weighted the rows by one."""
    is_weighted = result.variance == "estimated" and result.calibration != "score"
    return result._spec.with_variance("estimated") if is_weighted else result._spec


def gaussian_model(result: Any) -> tuple[Specification, ErrorEstimate | None]:
    """For a family, the working model."""
    spec = with_tests_variance(result)
    if spec.family is not None:
        return working_model(spec)
    return spec, spec.estimate_errors(result._basis_size, result._weights)


class CurveColumns:
    """`spec` is the Gaussian model behind the `result`, and `estimate` that of its errors."""

    def __init__(self, result: Any, spec: Specification, estimate: ErrorEstimate | None) -> None:
        self.spec, null, dfs = spec, result._null, result._band_dfs
        design = spec.design
        self.null = (
            spec.read_null(null)[0] if isinstance(null, str) else spec.smoother.accepted(Null())
        )
        self.y = spec.y if isinstance(null, str) else spec.y - null
        self.level = float(self.y.mean()) if self.null.degree >= 0 else 0.0
        # Those that a curve with by= bears on.
        self.rows = (
            design.term.curves[0].rows if isinstance(design.term, AdditiveTerm) else slice(None)
        )
        self.covariates = design.covariates
        if self.null.degree >= 0:
            self.covariates = (
                design.centred if design.order else self.covariates - self.covariates.mean(axis=0)
            )
        count = direction_count(dfs.max())
        self._features = Eigenfunctions(design, count, result._basis_size)
        rho = 0.0
        if (
            estimate is not None
            and estimate.correlations is not None
            and spec.errors.groups is None
        ):
            rho = max(float(estimate.correlations[0]), 0.0)
        covariance = spec.errors.covariance(estimate) if estimate else design.covariance
        noise = Noise(
            covariance,
            spec.unit_sigma,
            result.variance == "estimated" or result.calibration == "wild",
            spec.errors.groups,
            (1 - rho)
            / (1 + rho)
            * (_SERIAL_CAUTION if spec.errors.times and not spec.errors.groups else 1),
            design.levels and design.levels.under(covariance.weights),
        )
        self._rows = rows = Rows(self.at_rows, self.y - self.level, noise)
        independent = not covariance.correlations and noise.groups is None
        # Moments would lose the noise beside a far larger null fit, and sooner if it is subtracted.
        most = result.sigma / sqrt(spec.mean_weight) * (1e4 if design.levels else 1e8)
        if (
            independent
            and (result._spec.family is not None or rows.y @ rows.y < rows.y.size * most**2)
            and design.n > TALL
            and isinstance(self._features.basis.subspace, PiecewiseRows)
        ):
            rows = self._by_moments(rows)
        self.departure = Departure(rows, dfs, count)

    def _by_moments(self, rows: Rows) -> Moments:
        design, basis = self.spec.design, self._features.basis
        inner, held = basis.subspace, np.zeros((0, 0))
        dense = [self.null.added_columns(design.term, design.x), self.covariates, rows.y[:, None]]
        whole = self._features.spectrum.subspace
        if isinstance(whole, ExtendedSpace) and not design.levels and dense[1] is design.centred:
            inner, held, dense[1] = whole, whole.coordinates, dense[1][:, :0]
        columns = side_by_side(*dense)
        space = ExtendedSpace(inner, design.covariance.whiten(columns))
        splines = np.hstack([basis.built_in, self._features.coordinates])
        null, bends = np.hsplit(space.padded(splines), [self.null.built_in(design.term)])
        own, response = np.hsplit(space.coordinates, [-1])
        coordinates = np.hstack([null, own, space.padded(held), bends, response])
        return Moments(rows, design.covariance.weights, space, coordinates)

    def beside_curve(self, fit: Array, rows: Array) -> Array:
        """What the covariates add at these rows, in the fit with these coefficients."""
        added = self.covariates[rows] @ fit[self.departure.others]
        if levels := self._rows.noise.levels:
            parts = (np.hstack(self.at_rows(some)) @ fit for some in batches(self.y.size, fit.size))
            left = self._rows.y - np.concatenate(list(parts))
            effects = np.bincount(levels.codes, levels.weights * left) / levels.totals
            added += effects[levels.codes[rows]]
        return added

    def at(self, x: Array, covariates: Array | None = None) -> Parts:
        """`x` is as the term takes it. Covariates are by default at their reference values."""
        term = self.spec.design.term
        if covariates is None:
            covariates = np.zeros((len(x), self.covariates.shape[1]))
        unshrunk = term.polynomials(x, term.order - 1)[:, self.null.built_in(term) :]
        return Parts(self.null.columns(term, x), covariates, unshrunk, self._features(x))

    def at_rows(self, rows: Any) -> Parts:
        return self.at(self.spec.design.x[rows], self.covariates[rows])
