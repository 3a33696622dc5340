"""The data and the model of an ssr call."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.fit.design import Design
from .._core.response.correlation import KnownMatrix
from .._core.response.covariance import Covariance
from .._core.response.family import FAMILIES
from .._core.terms.kernel import KernelSum
from .._errors import InputError
from .._input import columns as cols
from .._input.frame import ModelFrame, new_frame
from .._input.terms import Terms
from .._mirrors.likelihood import Likelihood
from .._types import Array
from ..storage import Stored
from ._correlation import CorStruct
from ._performance import CountProblem
from ._terms import PlateTerm, Rk, RkTerm

COMPLETE = "ssr does not allow them, as in R. Use data.dropna() first."
_POISSON_FLOOR = 0.1  # of assist's working weights, with one kernel


def scaled(frame: pd.DataFrame, ranges: dict[str, tuple[float, float]]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for name, (low, high) in ranges.items():
        frame[name] = (cols.to_floats(cols.select(frame, [name])[name], repr(name)) - low) / (
            high - low
        )
    return frame


@dataclass(frozen=True, eq=False)
class SsrModel(Stored, kind="ssr model"):
    formula: str
    y: pd.Series  # proportions, if there are `trials`
    terms: Terms
    kernels: tuple[Rk, ...]
    frame: pd.DataFrame  # the predictors, before any scaling
    ranges: dict[str, tuple[float, float]]  # of the variables that are scaled
    variances: Array | None
    source: ModelFrame | None = None  # for the kernels, after scaling
    family: str = "gaussian"
    trials: Array | None = None
    known: Array | None = None  # the errors' covariance matrix
    correlation: CorStruct | None = None

    @cached_property
    def _trained(self) -> ModelFrame:
        return self.source or ModelFrame(scaled(self.frame, self.ranges))

    def rows(self, newdata: Any = None) -> tuple[Array, Array, pd.Index]:
        """The kernels' arguments, the unpenalised columns and the index; by default of the data."""
        frame, new = self._trained, None
        if newdata is not None:
            wanted = {code: frame for term in self.kernels for code in term.codes}
            table = scaled(cols.as_frame(newdata, "newdata"), self.ranges)
            frame = new = new_frame(table, wanted | self.terms.wanted)
            if new.rows is not None:
                raise InputError(f"newdata has missing values. {COMPLETE}")
        x = [term.arguments(frame) for term in self.kernels]
        return np.hstack(x), self.terms.matrix(new), frame.index

    @property
    def weights(self) -> Array | None:
        return None if self.variances is None else 1 / self.variances

    @property
    def r_inflation(self) -> Array:
        """log₁₀ of R's kernel over ours. Its septic2 is 36 times too large, which rescales λ."""
        counts = [
            sum(isinstance(part, RkTerm) and part.kernel.name == "septic2" for part in term.factors)
            for term in self.kernels
        ]
        return np.log10(36.0) * np.array(counts)

    @property
    def pseudo_kernels(self) -> dict[int, PlateTerm]:
        plates = {k: term for k, term in enumerate(self.kernels) if isinstance(term, PlateTerm)}
        return {k: term for k, term in plates.items() if term.name == "tp.pseudo"}

    @cached_property
    def design(self) -> Design:
        """The design without any `correlation`, which each fit estimates."""
        x, fixed, _ = self.rows()
        for plate in self.pseudo_kernels.values():
            polynomials = plate.polynomials(x)
            if (
                np.abs(fixed @ np.linalg.lstsq(fixed, polynomials, None)[0] - polynomials).max()
                > 1e-6
            ):
                raise InputError(
                    f"{plate.label} needs the formula to hold every polynomial of degree below "
                    f"{plate.plate.order} in its variables. Add them, or use tp."
                )
        term = KernelSum(self.kernels, x, None, whole=True)
        known = () if self.known is None else (KnownMatrix(self.known, "weights"),)
        return Design(term, fixed, tuple(self.terms.names), Covariance(self.weights, known))

    @cached_property
    def counts(self) -> CountProblem | None:
        if self.family == "gaussian":
            return None
        poisson, ones = self.family == "poisson", np.ones(len(self.y))
        family, trials = FAMILIES["poisson" if poisson else "binomial"], self.trials
        likelihood = Likelihood(
            family, self.y.to_numpy(), ones if trials is None else trials, 0 * ones
        )
        return CountProblem(
            self.design, likelihood, _POISSON_FLOOR * (poisson and len(self.kernels) == 1)
        )
