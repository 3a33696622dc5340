"""Fit a model with several curves: their smoothing by REML, the errors' covariance and any family."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.fit.additive_fit import AdditiveFit
from .._core.fit.additive_term import AdditiveTerm
from .._core.fit.covariance_spec import ErrorEstimate
from .._core.linalg.spectrum import independent_of
from .._errors import InputError
from .._limits import CURVE_BENDS
from .._progress import rounds
from .._types import Array
from .family_fitting import FamilySearch
from .fit_result import SmoothFit
from .fitting import fit_of
from .smoothers import Additive
from .specification import Specification

_MOST_HALVINGS = 30


class _LikelihoodSearch(FamilySearch):
    """Penalised quasi-likelihood: each Newton step chooses the smoothing for its working response."""

    def __init__(self, additive: "AdditiveSearch") -> None:
        super().__init__(additive.spec)
        self._additive, self._bends = additive, np.zeros(additive.term.largest_size)
        # The result takes one more step, and REML's λ is no more precise than this.
        self.tolerance = 1e-7 if additive.lam else 1e-4

    def _newton_step(
        self, working: Specification, rule: str, value: Any, size: int | None
    ) -> tuple[Array, Any, float]:
        fit = self._additive.least_squares(working, value, known_scale=rule == "reml")
        solution, responses = fit.solution, self.responses
        eta = responses.offset + fit.combination(solution.coefficients)[:, None]
        bends = solution.coefficients[solution.equations.penalised]

        def objective(eta: Array, bends: Array) -> float:
            penalty = working.mean_weight * np.sum(bends**2 / solution.prior)
            return float(2 * responses.loss(eta)[0] + penalty)

        # Under an estimated covariance there is no likelihood to judge a step by.
        if self.errors is None and bends.size == self._bends.size:
            before = objective(self.eta, self._bends)
            for _ in range(_MOST_HALVINGS):
                if objective(eta, bends) <= before + 1e-9 * abs(before):
                    break
                eta, bends = (eta + self.eta) / 2, (bends + self._bends) / 2
        self._bends = bends
        return eta, fit.term.lams, solution.residual_variance


class AdditiveSearch:
    """The fit of `spec`, with `lam` for every curve if that is given.

    The fit and the errors' covariance are estimated in turn, and again whenever a curve gets more bends.
    """

    fit: AdditiveFit

    def __init__(self, spec: Specification, lam: float | None) -> None:
        assert isinstance(spec.design.term, AdditiveTerm)
        self.spec, self.lam, self.term = spec, lam, spec.design.term
        self.errors: ErrorEstimate | None = None
        self._require_identified()
        self._likelihood = _LikelihoodSearch(self) if spec.family else None
        with rounds(0.6) as begin:
            while True:
                begin()
                self._settle()
                if spec.errors.are_estimated:
                    self.errors = self.working.errors.estimate(self.working.fit("lam", 1.0))
                    self._settle()
                if (grown := self._grown()) is None:
                    break
                for term in (self.term, self.fit.term, spec.design.term):
                    vars(term).pop("columns", None)  # in a long table they are most of the memory
                self.term = grown

    def _require_identified(self) -> None:
        spec, design = self.spec, self.spec.design
        spec.require_variation()
        if design.n - design.p < 2:
            raise InputError(
                f"{design.n} rows are too few for {design.p} unpenalised terms. Use fewer curves."
            )
        columns = np.hstack([self.term.columns[:, : design.order], design.centred])
        if not (independent := independent_of(columns, columns[:, :0])).all():
            smooths = spec.smoother.smooths(spec.dataset)
            names = [f"s({smooths[number].name})" for number in self.term.owner[: design.order]]
            name = [*names, *design.names][independent.argmin()]
            raise InputError(
                f"{name!r} is collinear with the terms before it, such as the curves' own slopes. "
                "Remove it."
            )
        if spec.family is None and self.lam is None:
            spec.require_noise(spec.y, "reml")

    def least_squares(self, working: Specification, lam: Any, *, known_scale: bool) -> AdditiveFit:
        """Fit a Gaussian response: at `lam` if that is given, and otherwise by REML."""
        term, sigma = copy(self.term), working.unit_sigma
        if lam is not None:
            term.lams = np.broadcast_to(lam, term.lams.shape)
        covariance = working.design_under(self.errors).covariance
        variance = sigma**2 if sigma and known_scale else covariance.design_variance
        self.fit = AdditiveFit.of(
            term, self.spec.design.centred, working.y, covariance, variance, choose=lam is None
        )
        self.term = self.fit.term
        return self.fit

    def _settle(self) -> None:
        """Fit under the present errors. `working` is then the Gaussian model whose fit that is."""
        working, self.converged = self.spec, True
        if likelihood := self._likelihood:
            likelihood.errors = self.errors
            self.converged = likelihood.settle("lam" if self.lam else "gml", self.lam)
            (working, gain), self.term = likelihood.final(), copy(self.term)
            self.term.lams = likelihood.lam / gain
        else:
            self.least_squares(working, self.lam, known_scale=True)
        self.working = self.as_fitted(working)

    def as_fitted(self, spec: Specification) -> Specification:
        """The model with the bends and the smoothing that were found."""
        assert isinstance(spec.smoother, Additive)
        smoother = replace(spec.smoother, counts=self.term.counts, lams=self.term.lams)
        return spec.with_term(smoother, self.term)

    def _grown(self) -> AdditiveTerm | None:
        residuals = self.working.y - self.fit.combination(self.fit.solution.coefficients)
        covariance = self.working.design_under(self.errors).covariance
        return (
            self.fit.grown(covariance.solved(residuals[:, None])[:, 0]) if self.converged else None
        )

    def result(self, model: Any) -> SmoothFit:
        fit = fit_of(model, self.working, "lam", 1.0, self.errors)
        last = self.fit.solution.shrinkage[np.cumsum(self.term.counts) - 1]
        caveats = [
            f"The curve in {smooth.name} needs more than the {CURVE_BENDS} bends that a curve in a sum "
            "may have, so it is too smooth. Give a cycle a periodic term of its own."
            for smooth, count, shrinkage in zip(fit._smooths, self.term.counts, last, strict=True)
            if count == CURVE_BENDS and shrinkage > 0.1
        ]
        rule = "lam" if self.lam else "reml"
        fit = fit._changed(
            rule=rule, lam=self.lam or np.nan, _working_lam=1.0, _caveats=(*fit._caveats, *caveats)
        )
        likelihood = self._likelihood
        return likelihood.result(fit, rule, converged=self.converged) if likelihood else fit
