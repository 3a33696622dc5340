"""Fit a sum of curves by REML, and find what a test of one curve must keep of the others."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..._limits import CURVE_BENDS, batches
from ..._types import Array
from .. import constants
from ..linalg.gram import whitened_gram
from ..response.covariance import Covariance
from .additive_term import AdditiveTerm
from .glm import Responses
from .newton import LongColumns
from .reml import NormalEquations, PenalisedSolution

# In log likelihood. The score is orthogonal to the null's columns, so their fit need not be exact.
_NULL_FIT_GAIN = 1e-3


@dataclass(frozen=True)
class AdditiveFit:
    """A penalised least-squares fit. Its columns are the centred `covariates`, then the term's."""

    term: AdditiveTerm
    covariates: Array
    solution: PenalisedSolution
    level: float  # taken out of the response first

    @classmethod
    def of(
        cls,
        term: AdditiveTerm,
        covariates: Array,
        y: Array,
        covariance: Covariance,
        variance: float | None,
        *,
        choose: bool,
    ) -> "AdditiveFit":
        """At the term's smoothing parameters or, to `choose`, at REML's with those as the start."""
        level, unpenalised = float(y.mean()), covariates.shape[1] + term.order
        gram = whitened_gram(covariance, covariates, term.columns, (y - level)[:, None])
        curve = np.append(np.full(unpenalised, -1), term.owner[term.order :])
        eigenvalues = np.append(np.zeros(unpenalised), term.eigenvalues / y.size)
        equations = NormalEquations(gram, curve, eigenvalues, y.size, variance)
        solution = (equations.reml if choose else equations.solve)(-np.log(term.lams))
        term = copy(term)
        term.lams = np.exp(-solution.log_theta)
        return cls(term, covariates, solution, level)

    @property
    def owner(self) -> Array:
        """For each column the number of its curve, or −1."""
        return np.append(np.full(self.covariates.shape[1], -1), self.term.owner)

    def combination(self, coefficients: Array) -> Array:
        linear, own = np.split(coefficients, [self.covariates.shape[1]])
        return self.level + self.covariates @ linear + self.term.columns @ own

    def grown(self, scores: Array) -> AdditiveTerm | None:
        """The term with more bends for each curve that needs them; None if none does.

        `scores` are the residuals times the inverse of their covariance.
        """
        term, counts = self.term, self.term.counts.copy()
        last = self.solution.shrinkage[np.cumsum(counts) - 1]
        for number, curve in enumerate(term.curves):
            sums = np.cumsum(curve.scores_beyond(counts[number], scores) ** 2)
            has_detail = np.any(
                chdtrc(np.arange(1, sums.size + 1), sums) < constants.HIDDEN_DETAIL_LEVEL
            )
            if has_detail or sums.size and last[number] > constants.SATURATED_SHRINKAGE:
                counts[number] = max(min(2 * counts[number], CURVE_BENDS), counts[number])
        if (counts == term.counts).all():
            return None
        # A curve that had been smoothed to a line starts afresh.
        lams = np.where(
            (counts > term.counts) & (last < constants.VISIBLE_SHRINKAGE), np.nan, term.lams
        )
        return AdditiveTerm(term.curves, term.x, counts, lams)

    def columns(self, kept: Array, further: Array) -> Array:
        """The flagged columns, and then the `further` ones."""
        linear, own = np.split(kept, [self.covariates.shape[1]])
        columns = np.empty((len(further), kept.sum() + further.shape[1]), order="F")
        for rows in batches(len(columns), kept.size):  # a long table has no room for a second copy
            parts = self.covariates[rows, linear], self.term.columns[rows, own], further[rows]
            columns[rows] = np.hstack(parts)
        return columns


class NullModel:
    """The additive model in which the `tested` curve has no bends.

    The other curves' smoothing parameters are chosen again, since the full fit may have given the tested
    curve a share of a neighbour's shape. The test then leaves unpenalised each of their bends that this
    fit does not shrink away. What is left of them is negligible beside the noise.
    """

    def __init__(self, fit: AdditiveFit, tested: int, most_bends: int, straight: Array) -> None:
        """The curves that are flagged as `straight` get no bends either."""
        self._fit, owner, equations = fit, fit.owner, fit.solution.equations
        is_candidate = equations.penalised & (owner != tested) & ~straight[owner]
        solution = equations.of_columns(is_candidate | ~equations.penalised).reml(
            fit.solution.log_theta
        )
        bends, self._log_theta = np.flatnonzero(is_candidate), solution.log_theta
        self._powers = np.flatnonzero((owner == tested) & ~equations.penalised)
        self._kept = ~equations.penalised & (owner != tested)
        self._kept[bends[self._needed(bends, solution.prior, tested)[:most_bends]]] = True
        self.nuisance = self._kept & (owner >= 0)

    def _needed(self, bends: Array, prior: Array, tested: int) -> Array:
        """The places among the `bends` of those that the test must keep, the most important first."""
        equations, owner = self._fit.solution.equations, self._fit.owner
        gram, offset = equations.projected, np.sum(~equations.penalised)
        own = np.flatnonzero(owner[offset:] == tested)[: constants.COMPARED_BENDS]
        others, curve = bends - offset, owner[bends]
        sizes, across = np.diag(gram)[others], gram[np.ix_(own, others)]
        shrinkage = 1 - 1 / (1 + prior * sizes)
        shared = np.sum(across * (np.linalg.pinv(gram[np.ix_(own, own)]) @ across), axis=0)
        is_alike = (
            shared > (constants.VISIBLE_SHRINKAGE + 2 * own.size / equations.df_resid) * sizes
        )
        # A slight curve is no more than chance gives, and matters only if it resembles the tested one.
        is_clear = np.bincount(curve, shrinkage)[curve] > constants.CLEAR_DF
        place = np.arange(curve.size) - np.searchsorted(curve, curve)
        needed = (shrinkage > constants.VISIBLE_SHRINKAGE) & (is_alike | is_clear)
        needed = np.flatnonzero(needed | is_alike & (place < constants.ALIKE_BENDS))
        needed = needed[np.lexsort([place[needed], -np.round(shrinkage[needed], 2)])]
        # A bend may add nothing, as when x has few values and x² is a covariate.
        while needed.size:
            norms = np.sqrt(np.diag(equations.gram)[bends[needed]])
            values, axes = np.linalg.eigh(
                gram[np.ix_(others[needed], others[needed])] / norms / norms[:, None]
            )
            if values[0] > 1e-9:
                break
            needed = np.delete(needed, np.abs(axes[:, 0]).argmax())
        return needed

    def likelihood_fit(
        self, degree: int, further: Array, responses: Responses
    ) -> tuple[Array, Array]:
        """η with the bends penalised, and whether it converged.

        The tested curve is a polynomial of this `degree`, plus the `further` columns.
        """
        fit, kept = self._fit, self._kept.copy()
        kept[self._powers[:degree]] = True
        solution, matrix = (
            fit.solution.equations.of_columns(kept).solve(self._log_theta),
            fit.columns(kept, further),
        )
        start, penalty = np.zeros((2, matrix.shape[1], 1))
        start[: solution.coefficients.size, 0] = solution.coefficients
        start[fit.covariates.shape[1]] += fit.level
        flat = np.zeros(start.shape)
        flat[fit.covariates.shape[1]] = responses.level - responses.offset.mean()
        # One step from the full fit can land far off, if the tested curve is steep.
        start = min(flat, start, key=lambda a: responses.loss(responses.offset + matrix @ a)[0])
        information = responses.working(responses.offset + matrix @ start)[1].mean()
        penalty[np.flatnonzero(solution.equations.penalised), 0] = information / solution.prior
        return responses.penalised_fit(LongColumns(matrix, penalty, _NULL_FIT_GAIN), start)
