"""One term of an ANOVA fit as a model of its own, in which the other terms are covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._core.fit.fit import Fit
from .._core.fit.glm import Responses
from .._core.fit.newton import Columns
from .._core.linalg.search import lam_for_df
from .._core.linalg.spectrum import independent_of
from .._core.linalg.subspaces import spanned
from .._core.response.covariance import Covariance
from .._core.response.family import FAMILIES
from .._core.terms.term import Basis, Term
from .._errors import InputError
from .._input.columns import Axis
from .._input.dataset import Dataset
from .._mirrors.additive import fit_at, kernel_basis, kernel_term
from .._mirrors.likelihood import Likelihood, penalised_columns
from .._models.specification import Smoother, Specification
from .._types import Array
from ._covariances import ArmaErrors
from ._nuisance import kernel_sizes, nuisance_directions, on_enough_basis_rows
from ._spline import spline_options
from ._terms import Margin

if TYPE_CHECKING:
    from ._fit import SsanovaFit

# A factor's levels get a variance each if they have this many rows.
_FEWEST_ROWS = 5


@dataclass(eq=False)
class _TestedTerm(Term):
    """A term known only at the data. Its `unpenalised` columns begin with the constant."""

    x: Array
    unpenalised: Array
    features: Array
    smooth: bool  # if not, the features are tested without shrinkage, as by an F test
    centring = 0

    def __post_init__(self) -> None:
        self.order, self.largest_size = self.unpenalised.shape[1], self.features.shape[1]

    def basis(self, size: int, covariance: Covariance) -> Basis:
        subspace, coordinates = spanned(np.hstack([self.unpenalised, self.features]), covariance)
        return Basis(subspace, coordinates[:, : self.order], coordinates[:, self.order :], True)

    def polynomials(self, x: Array, degree: int) -> Array:
        return self.unpenalised[:, : degree + 1]

    def finite_sample_lam(
        self, eigenvalues: Array, exponents: tuple[float, float], radius: float
    ) -> float:
        """The paper has no rule for an ANOVA term, so the scales start at one degree of freedom."""
        if self.smooth:
            return lam_for_df(eigenvalues, min(1.0, eigenvalues.size / 2))
        return 1e-9 * eigenvalues.min()


@dataclass(frozen=True, eq=False)
class _TermSmoother(Smoother):
    tested: _TestedTerm
    compared_levels: Array | None
    nuisance_columns: int = 0

    def term(self, x: Array) -> Term:
        return self.tested

    def levels(self, x: Array) -> Array | None:
        return self.compared_levels


@dataclass(frozen=True, eq=False)
class TermModel:
    """The model behind the test of the term `label`. With `linear`, the null keeps the term's line."""

    fit: "SsanovaFit"
    label: str
    linear: bool

    @property
    def _null_columns(self) -> Array:
        """Flags for the unpenalised columns that the null keeps."""
        return ~self.fit._model.flags([self.label])[0] | self.linear

    @cached_property
    def _null_design(self) -> Columns:
        """The model without the tested term, at the fit's smoothing parameters."""
        design, theta = self.fit._model.design, kernel_basis(self.fit._fit).theta
        term, fixed = kernel_term(design), design.covariates[:, self._null_columns]
        others = ~self.fit._model.flags([self.label])[1][term.block]
        return penalised_columns(
            fixed, term.stacked[:, others] * np.sqrt(theta[term.block[others]])
        )

    def null_fit(self, responses: Responses) -> tuple[Array, Array]:
        """The linear predictor of one response's penalised fit without the term, and its convergence."""
        parts = (part[:, 0] for part in (responses.y, responses.weights, responses.offset))
        _, eta, converged = Likelihood(responses.family, *parts).fit(self._null_design)
        return eta[:, None], np.array([converged])

    @cached_property
    def pilot(self) -> Fit:
        """The Gaussian fit that chooses the directions: for a family, of the null's working response."""
        fit, model = self.fit, self.fit._model
        if fit._criterion:
            return on_enough_basis_rows(model, fit._fit, fit._criterion)
        likelihood = model.likelihood
        if (
            model.family == "binomial"
            and model.y.isin((0, 1)).all()
            and (likelihood.weights % 1).any()
        ):
            likelihood = replace(likelihood, weights=np.ones(fit.nobs))  # as the test takes them
        parts = (part[:, None] for part in (likelihood.y, likelihood.weights, likelihood.offset))
        responses = Responses(likelihood.family, *parts)
        eta = self.null_fit(responses)[0]
        residuals, weights = (part[:, 0] for part in responses.working(eta))
        errors = model.random.covariance(weights, fit.zeta) if model.random else Covariance(weights)
        working = eta[:, 0] - likelihood.offset + residuals
        return fit_at(model.design.under(errors), working, kernel_basis(fit._fit).theta)

    @cached_property
    def directions(self) -> Array:
        return nuisance_directions(self.fit._model, self.pilot, self.label, self._null_columns)

    @cached_property
    def null_span(self) -> Array:
        """All the null's columns, of which the first is the constant."""
        return np.hstack([self.pilot.design.covariates[:, self._null_columns], self.directions])

    @property
    def _partial(self) -> tuple[Array, Array]:
        """The tested `partial` columns, and the others."""
        model = self.fit._model
        tested = np.isin(model.partial_names, model.named(self.label, "term"))
        return model.partial_values[:, tested], model.partial_values[:, ~tested]

    @property
    def _margins(self) -> list[Margin]:
        return [
            m for term in self.fit._model.terms if term.label == self.label for m in term.margins
        ]

    def _predictors(self) -> Array:
        """The continuous variables, which the errors' variance may follow. The term's come first."""
        model = self.fit._model
        margins = [m for m in dict.fromkeys([*self._margins, *model.margins]) if not m.levels]
        x = np.hstack([self._partial[0], *(model.x[:, m.coordinates] for m in margins)])
        return x if x.size else model.x[:, :1]

    def _compared_levels(self) -> Array | None:
        """Each row's level of the term's factors, if the levels can have a variance each."""
        model, partial = self.fit._model, self._partial[0]
        indicators = partial[:, np.isin(partial, (0, 1)).all(axis=0)]
        factors = np.hstack([model.x[:, [m.column for m in self._margins if m.levels]], indicators])
        # Each level would be taken for a time series of its own.
        if not factors.size or isinstance(model.dependence, ArmaErrors):
            return None
        codes = np.unique(factors, axis=0, return_inverse=True)[1].ravel()
        return codes if np.bincount(codes).min() >= _FEWEST_ROWS else None

    def _covariates(self) -> tuple[Array, int]:
        """The null's columns but the constant, and how many come after those the variance may follow.

        Those are the other `partial` columns, and the indicators of any other factor of few levels.
        """
        model, constant = self.fit._model, self.null_span[:, :1]
        factors = [
            model.x[:, [m.column]] == np.arange(1, len(m.levels))
            for m in model.margins
            if m.label in model.labels
            and m.label != self.label
            and 2 * _FEWEST_ROWS * len(m.levels) <= len(constant)
        ]
        named = np.hstack([*factors, self._partial[1]])
        named = named[:, independent_of(named, constant)]
        curves = self.null_span[:, independent_of(self.null_span, np.hstack([constant, named]))]
        return np.hstack([named, curves]), curves.shape[1]

    def _tested_term(self, x: Array, covariates: Array) -> _TestedTerm:
        design, null = self.pilot.design, np.hstack([np.ones((len(x), 1)), covariates])
        term, kernels = kernel_term(design), self.fit._model.flags([self.label])[1]
        own = kernels[term.block]
        features = term.stacked[:, own] / np.sqrt(kernel_sizes(self.pilot)[term.block[own]])
        contrasts = design.covariates[:, ~self._null_columns]
        contrasts = contrasts[:, independent_of(contrasts, null)]
        if independent_of(features, np.hstack([null, contrasts])).any():
            return _TestedTerm(x, np.hstack([null[:, :1], contrasts]), features, smooth=True)
        if not contrasts.size:
            raise InputError(
                "The other terms can fit whatever this one can, so it cannot be tested."
            )
        return _TestedTerm(x, null[:, :1], contrasts, smooth=False)

    def specification(self, variance: str) -> Specification:
        """The model to test for a constant, with the fit's family, weights and kind of dependence."""
        model, options, x = self.fit._model, spline_options(self.fit), self._predictors()
        covariates, curve_count = self._covariates()
        dataset = Dataset(
            y=model.response if model.family == "gaussian" else model.y.to_numpy(),
            x=x,
            covariates=covariates,
            y_name=str(model.y.name),
            x_names=(self.label,) * x.shape[1],
            covariate_names=("another term",) * covariates.shape[1],
            axes=(Axis(),) * x.shape[1],
            named=True,
            index=None,
            kept=None,
            y_rounding=float(np.finfo(float).eps),
            x_rounding=0.0,
            weights=options.get("weights"),
            time=options.get("time"),
            groups=options.get("groups"),
            offset=options.get("offset"),
        )
        return Specification(
            dataset,
            _TermSmoother(self._tested_term(x, covariates), self._compared_levels(), curve_count),
            sigma=options["sigma"],
            law=None,
            variance=variance,
            correlation=options.get("correlation"),
            family=FAMILIES.get(options.get("family", "")),
        )
