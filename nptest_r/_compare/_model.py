"""The model in which groups' curves are compared: their common curve, and their differences."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core import constants
from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._core.fit.differences import Differences
from .._core.fit.smoothing import first_fit, fit_with_criterion
from .._core.linalg.spectrum import independent_columns, independent_of
from .._core.linalg.symmetric import orthonormal, side_by_side
from .._core.response.covariance import Covariance
from .._core.testing.null import Null
from .._errors import InputError
from .._input.columns import Axis
from .._limits import COMMON_BENDS, COMPARED_GROUPS, require_within
from .._models.smoothers import Spline
from .._models.specification import Smoother, Specification
from .._types import Array
from ..storage import Stored

NULLS = ("equal", "parallel")
_FEWEST_ROWS = 3


@dataclass(frozen=True, eq=False)
class Comparison(Smoother, Stored, kind="comparison"):
    """The differences between groups' curves. The null is their common curve, at each group's own
    level if `parallel`.
    """

    spline: Spline
    by: str
    labels: tuple[Any, ...]
    parallel: bool
    common: int  # bends in the common curve
    null_columns: int = 0  # besides the constant
    own_covariates: int = 0  # in an old stored result, the null's columns were so many covariates
    lines_first: bool = False  # whether differences in level and slope are tested unshrunk

    @property
    def words(self) -> str:  # type: ignore[override]
        return f"a {self.spline.words} for each of {len(self.labels)} groups"

    def term(self, x: Array) -> Differences:
        kind = {"parallel": self.parallel, "lines_first": self.lines_first}
        return Differences(self.spline.term(x[:, 0]), x, self.common, **kind)

    def predictors(self, x: Array) -> Array:
        return self.spline.predictors(x[:, :1])

    def levels(self, x: Array) -> Array:
        return x[:, 1].astype(int)

    def accepted(self, null: Null) -> Null:
        return Null(degree=self.null_columns)


def indicators(codes: Array) -> Array:
    """Of each group but the first."""
    return 1.0 * (codes[:, None] == np.arange(1, codes.max() + 1))


@dataclass(frozen=True, eq=False)
class Grouping:
    """The model `spec` of one curve, whose complete rows are in the groups `codes` of the variable `name`."""

    spec: Specification
    name: str
    codes: Array
    labels: tuple[Any, ...]

    @classmethod
    def of(cls, spec: Specification, by: pd.Series) -> "Grouping":
        """`by` has a label for each row as given. Only rows of positive weight make a group."""
        name = "group" if by.name is None else str(by.name)
        by = by.iloc[spec.dataset.positions]
        try:
            labels = by[spec.used].astype("category").cat.remove_unused_categories().cat.categories
        except TypeError:
            raise InputError("by must hold one label for each row: a number or a name.") from None
        if len(labels) < 2:
            raise InputError(f"{name} has only one value, so there is nothing to compare.")
        what = f"The number of groups in {name}"
        require_within(len(labels), COMPARED_GROUPS, what, "For subjects, use groups=.")
        return cls(spec, name, np.maximum(labels.get_indexer(by), 0), tuple(labels.tolist()))

    def _require_comparable(self) -> None:
        spec = self.spec
        ranges = pd.Series(spec.design.x).groupby(self.codes[spec.used]).agg(["min", "max", "size"])
        for label, (low, high, size) in zip(self.labels, ranges.to_numpy(), strict=True):
            if size < _FEWEST_ROWS:
                raise InputError(
                    f"The group {label!r} has {size:.0f} rows, too few for a curve. Leave it out."
                )
            if np.sum((ranges["min"] <= high) & (ranges["max"] >= low)) < 2:
                raise InputError(
                    f"The range of {spec.dataset.x_words} in the group {label!r} meets that of no other, "
                    "so its curve cannot be compared. Leave it out."
                )

    @cached_property
    def _lines(self) -> Array:
        """The curve's unpenalised columns."""
        design = self.spec.design
        return design.term.polynomials(design.x, design.order - 1)

    @cached_property
    def own_levels(self) -> Array:
        """The indicators of those groups whose level the covariates do not already hold."""
        levels, given = indicators(self.codes), [self._lines, self.spec.design.covariates]
        return levels[:, independent_of(levels[self.spec.used], np.hstack(given))]

    def pair(self, first: int, second: int) -> "Grouping":
        """Two of the groups alone, without any covariates that are then collinear."""
        rows = np.isin(self.codes, (first, second))
        spec = replace(self.spec, dataset=self.spec.dataset.of_rows(rows))
        if isinstance(spec.correlation, np.ndarray):
            spec = replace(spec, correlation=spec.correlation[np.ix_(rows, rows)])
        kept = independent_of(spec.design.covariates, self._lines[rows[self.spec.used]])
        spec = replace(spec, dataset=spec.dataset.with_covariates(kept))
        labels = self.labels[first], self.labels[second]
        return Grouping(spec, self.name, 1 * (self.codes[rows] == second), labels)

    @cached_property
    def _common_design(self) -> Design:
        """One curve, and a level for each group. Correlated errors only add bends, which is the safe side."""
        self._require_comparable()
        design, levels = self.spec.design, self.own_levels[self.spec.used]
        names = *design.names, *["level"] * levels.shape[1]
        covariates = np.hstack([design.covariates, levels])
        return Design(design.term, covariates, names, design.covariance.independent)

    def _on_link_scale(self, y: Array) -> Array:
        """With a family, each response less its best line, by a transformation that keeps zeros finite."""
        family, design = self.spec.family, self._common_design
        if family is None:
            return y - y.mean(axis=0)
        responses = self.spec.responses(y)
        eta = responses.unpenalised_fit(orthonormal(side_by_side(self._lines, design.centred)))[0]
        with np.errstate(all="ignore"):
            own, line = (family.first_guess(v, responses.weights) for v in (y, family.mean(eta)))
        return np.nan_to_num(own - line, posinf=0.0, neginf=0.0)

    def common_bends(self, y: Array) -> tuple[Array, Array]:
        """For each column of y, the bends that the common curve needs, and whether it may need more.

        They are all that its GML fit leaves visible, rounded up so that many responses share a model.
        """
        design, left = self._common_design, self._on_link_scale(y)
        decomposed = design.accurate_to(None, constants.DIRECTIONS)
        spectrum, criterion = decomposed.spectrum, Criterion("gml", design.n, design.p)
        rotated = spectrum.rotate(design.covariance.whiten(left))
        lams = criterion.minimise_each(spectrum.eigenvalues, rotated.z, rotated.rest)
        visible, dfs, most = np.zeros((3, lams.size))
        for j, lam in enumerate(lams):
            shrinkage = spectrum.shrinkage(lam)
            if lam < 10 * spectrum.least_lam or design.next_size(decomposed, lam):
                fit = fit_with_criterion(first_fit(design, left[:, j]), criterion)
                shrinkage = fit.spectrum.shrinkage(fit.lam)
            visible[j], dfs[j] = np.sum(shrinkage > constants.VISIBLE_SHRINKAGE), shrinkage.sum()
            most[j] = min(self.spec.max_columns(design.p, 2, y[:, j]), COMMON_BENDS)
        steps = np.ceil(2 * np.log2(np.maximum(visible, constants.FEWEST_COMMON_BENDS) - 0.5))
        return np.minimum(np.round(2 ** (steps / 2)), most).astype(int), dfs > most / 1.5

    def compared(self, common: int, *, parallel: bool) -> Specification:
        """The model whose test for a constant is the comparison, with so many bends in the common curve."""
        spec, data, name = self.spec, self.spec.dataset, self.name
        if not parallel and self.own_levels.shape[1] < len(self.labels) - 1:
            raise InputError(
                f"The covariates already give each group of {name} its own level. Take {name} out of the "
                "formula, or use null='parallel'."
            )
        assert isinstance(spec.smoother, Spline)
        comparison = Comparison(
            spec.smoother, name, self.labels, parallel, common, lines_first=data.has_subjects
        )
        x = np.column_stack([data.x, self.codes])
        term = comparison.term(x[spec.used])
        model_alone = Design(term, np.zeros((spec.y.size, 0)), (), Covariance()).reduced()
        if not independent_columns(model_alone.unpenalised).all():
            raise InputError(
                f"The groups of {name} share too few values of {data.x_words} to be compared."
            )
        kept = model_alone.extended(spec.design.centred)[1]
        data = replace(data, x=x, axes=(*data.axes, Axis())).with_covariates(kept)
        comparison = replace(comparison, null_columns=term.null_size - 1)
        return replace(spec, dataset=data).with_term(comparison, term)

    def tested(self, *, parallel: bool) -> tuple[Specification, list[str]]:
        """`compared` for its own response, with any caveat."""
        if reason := self.spec.unusable(self.spec.y[:, None])[0]:
            raise InputError(reason)
        (common,), (is_short,) = self.common_bends(self.spec.y[:, None])
        note = (
            f"The common curve may need more than the {common} bends that these data can bear. If the "
            "groups have different x, what is left of it can pass for a difference."
        )
        return self.compared(int(common), parallel=parallel), [note] * int(is_short)
