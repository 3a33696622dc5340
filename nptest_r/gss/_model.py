"""A smoothing-spline ANOVA model: its data, terms and basis rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.fit.design import Design
from .._core.response.covariance import Covariance
from .._core.response.family import FAMILIES, ExponentialFamily
from .._core.response.links import Link
from .._core.terms.kernel import KernelSum, require_kernels_fit
from .._errors import InputError
from .._input import expressions as ex
from .._input.frame import ModelFrame
from .._input.terms import Terms
from .._mirrors.likelihood import Likelihood
from .._types import Array
from ..storage import Stored
from ._covariances import Dependence, RandomTerms
from ._families import Gamma, OddsNegativeBinomial
from ._terms import AnovaTerm, Margin


@dataclass(frozen=True, eq=False)
class AnovaModel(Stored, kind="anova model"):
    """All that a call of ssanova or gssanova says, except how to choose the smoothing."""

    formula: str
    family: str
    y: pd.Series  # for the binomial family, proportions
    weights: Array | None  # for the binomial family, times the trials
    offset: Array | None
    offset_code: str | None
    margins: tuple[Margin, ...]
    terms: tuple[AnovaTerm, ...]
    x: Array
    partial: Terms | None
    basis: Array | None  # None for all rows
    whole: bool  # ssanova0's prior, in place of ssanova's
    n_dropped: int
    frame: ModelFrame = ModelFrame()  # for the margins and the offset
    dependence: Dependence | None = None
    size: Array | float | None = None  # of the negative binomial; None until it is estimated

    @property
    def random(self) -> RandomTerms | None:
        dependence = self.dependence
        return dependence if isinstance(dependence, RandomTerms) and dependence.predicts else None

    def with_size(self, size: float | None) -> "AnovaModel":
        model = replace(self, size=size)
        vars(model)["design"] = self.design
        return model

    @property
    def row_counts(self) -> list[tuple[str, Any]]:
        """The lines of a summary that count rows."""
        dropped = [("Dropped as missing", self.n_dropped)] if self.n_dropped else []
        return [("No. Observations", len(self.y)), *dropped]

    @property
    def partial_names(self) -> list[str]:
        return [] if self.partial is None else self.partial.names[1:]

    @property
    def partial_terms(self) -> dict[str, list[str]]:
        """The names of each partial term's columns, of which a factor has several."""
        found: dict[str, list[str]] = {}
        terms = [] if self.partial is None else self.partial.column_terms[1:]
        for term, name in zip(terms, self.partial_names, strict=True):
            found.setdefault(":".join(map(ex.label, term)), []).append(name)
        return found

    @property
    def column_labels(self) -> list[str]:
        """The term of each unpenalised column."""
        own = (term.label for term in self.terms for _ in range(term.contrast_count))
        return ["1", *own, *self.partial_names]

    @property
    def kernel_labels(self) -> list[str]:
        return [term.label for term in self.terms for _ in term.kernels]

    @property
    def labels(self) -> list[str]:
        offset = [] if self.offset is None else ["offset"]
        return ["1", *(term.label for term in self.terms), *self.partial_names, *offset]

    def named(self, names: Any, argument: str) -> list[str]:
        """The labels that `names` mean, with a partial term as its columns."""
        terms, partial = self.terms_named(names, argument), self.partial_terms
        return [
            name for term in terms for name in ([term] if term in self.labels else partial[term])
        ]

    def terms_named(self, names: Any, argument: str) -> list[str]:
        """The terms that `names` mean, whatever the spacing or the order in an interaction."""

        def key(name: Any) -> frozenset[str]:
            return frozenset(ex.label(str(name)).replace(" ", "").replace("^", "**").split(":"))

        known = {key(label): label for label in (*self.partial_terms, *self.labels)}
        names = (
            list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        )
        for name in names:
            if key(name) not in known:
                raise InputError(
                    f"{argument}: {name!r} is not a term. The terms are {self.labels}."
                )
        return [known[key(name)] for name in names]

    def flags(self, labels: list[str]) -> tuple[Array, Array]:
        """Which unpenalised columns and which kernels belong to these terms."""
        labels = [name for label in labels for name in self.partial_terms.get(label, [label])]
        return np.isin(self.column_labels, labels), np.isin(self.kernel_labels, labels)

    @cached_property
    def partial_values(self) -> Array:
        return np.zeros((len(self.y), 0)) if self.partial is None else self.partial.matrix()[:, 1:]

    def fixed(self, x: Array, partial: Array | None = None) -> Array:
        """The unpenalised columns. `partial` ones are standardised, and zero if not given."""
        training = self.partial_values
        standard = np.zeros((len(x), training.shape[1]))
        if partial is not None:
            spread = training.std(axis=0, ddof=1)
            standard = (partial - training.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
        contrasts = (term.contrasts(x) for term in self.terms)
        return np.column_stack([np.ones(len(x)), *contrasts, standard])

    @cached_property
    def design(self) -> Design:
        kernels = [kernel for term in self.terms for kernel in term.kernels]
        centres = None if self.basis is None else self.x[self.basis]
        way_out = "Use ssanova with a smaller nbasis, or fewer interactions."
        require_kernels_fit(
            len(self.x), len(self.x if centres is None else centres), len(kernels), way_out
        )
        term = KernelSum(kernels, self.x, centres, whole=self.whole)
        fixed = self.fixed(self.x, self.partial_values)
        return Design(term, fixed, tuple(self.column_labels), Covariance(self.weights))

    @property
    def offset_values(self) -> Array:
        return np.zeros(len(self.y)) if self.offset is None else self.offset

    @property
    def response(self) -> Array:
        """What a Gaussian fit is fitted to."""
        return self.y.to_numpy() - self.offset_values

    @property
    def likelihood(self) -> Likelihood:
        weights = self.design.covariance.row_weights(len(self.y))
        family: ExponentialFamily = Gamma() if self.family == "Gamma" else FAMILIES["gaussian"]
        if self.family == "nbinomial":
            sizes = np.ones(weights.size) * (1.0 if self.size is None else self.size)
            family = OddsNegativeBinomial("nbinomial", Link("logit"), sizes)
        return Likelihood(
            FAMILIES.get(self.family, family), self.y.to_numpy(), weights, self.offset_values
        )
