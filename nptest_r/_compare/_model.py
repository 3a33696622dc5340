"""The model in which groups' curves are compared: their common curve, and their differences."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.constants import VISIBLE_SHRINKAGE
from .._core.fit.design import Design
from .._core.fit.differences import Differences
from .._core.linalg.spectrum import independent_columns, independent_of
from .._core.response.covariance import Covariance
from .._core.testing.null import Null
from .._errors import InputError
from .._input.columns import Axis
from .._limits import COMPARED_GROUPS, require_within
from .._models.family_fitting import family_fit_of
from .._models.fit_result import SmoothFit
from .._models.fitting import fit_of
from .._models.smoothers import Spline
from .._models.specification import Smoother, Specification
from .._models.spline import SmoothingSpline
from .._types import Array
from ..storage import Stored

_FEWEST_ROWS, _FEWEST_COMMON, _MOST_COMMON = 3, 3, 300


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

    @property
    def words(self) -> str:  # type: ignore[override]
        return f"a {self.spline.words} for each of {len(self.labels)} groups"

    def term(self, x: Array) -> Differences:
        return Differences(self.spline.term(x[:, 0]), x, self.common, parallel=self.parallel)

    def predictors(self, x: Array) -> Array:
        return self.spline.predictors(x[:, :1])

    def levels(self, x: Array) -> Array:
        return x[:, 1].astype(int)

    def accepted(self, null: Null) -> Null:
        return Null(degree=self.null_columns)


def _read_groups(model: SmoothingSpline, by: pd.Series, name: str) -> tuple[Array, tuple[Any, ...]]:
    """Each complete row's group, and the labels of those that have rows of positive weight."""
    spec = model._spec
    by = by if spec.dataset.kept is None else by[spec.dataset.kept]
    try:
        labels = by[spec.used].astype("category").cat.remove_unused_categories().cat.categories
    except TypeError:
        raise InputError("by must hold one label for each row: a number or a name.") from None
    if len(labels) < 2:
        raise InputError(f"{name} has only one value, so there is nothing to compare.")
    require_within(
        len(labels),
        COMPARED_GROUPS,
        f"The number of groups in {name}",
        "For subjects, use groups=.",
    )
    codes = np.maximum(labels.get_indexer(by), 0)
    ranges = pd.Series(spec.design.x).groupby(codes[spec.used]).agg(["min", "max", "size"])
    for label, (low, high, size) in zip(labels, ranges.to_numpy(), strict=True):
        if size < _FEWEST_ROWS:
            raise InputError(
                f"The group {label!r} has {size:.0f} rows, too few for a curve. Leave it out."
            )
        if np.sum((ranges["min"] <= high) & (ranges["max"] >= low)) < 2:
            raise InputError(
                f"The range of {spec.dataset.x_words} in the group {label!r} meets that of no other, so "
                "its curve cannot be compared. Leave it out."
            )
    return codes, tuple(labels.tolist())


def indicators(codes: Array) -> Array:
    return 1.0 * (codes[:, None] == np.arange(1, codes.max() + 1))


def common_fit(model: SmoothingSpline, levels: Array, shift: Array | None = None) -> SmoothFit:
    """One curve, and a level for each group. Correlated errors only add bends, which is the safe side."""
    spec, data = model._spec, model._spec.dataset
    levels = levels[:, _own_levels(spec, levels)]
    names = *data.covariate_names, *["level"] * levels.shape[1]
    data = replace(data, covariates=np.hstack([data.covariates, levels]), covariate_names=names)
    if shift is not None:
        data = replace(data, offset=shift if data.offset is None else data.offset + shift)
    variance = "assumed" if spec.variance == "assumed" else "auto"
    pilot = replace(
        spec, dataset=replace(data, time=None, groups=None), correlation=None, variance=variance
    )
    return (family_fit_of if spec.family else fit_of)(model, pilot, "gml")


def _own_levels(spec: Specification, levels: Array) -> Array:
    """Which groups' levels the covariates do not already hold."""
    design = spec.design
    given = np.hstack([design.term.polynomials(design.x, design.order - 1), design.covariates])
    return independent_of(levels[spec.used], given)


def _common_bends(model: SmoothingSpline, levels: Array) -> tuple[int, list[str]]:
    """How many bends the groups' common curve needs: all that its fit leaves visible."""
    spec, fit = model._spec, common_fit(model, levels)._solved
    wanted = max(int(np.sum(fit.spectrum.shrinkage(fit.lam) > VISIBLE_SHRINKAGE)), _FEWEST_COMMON)
    max_columns = min(spec.max_columns(fit.design.p, 2), _MOST_COMMON)
    note = (
        f"The common curve may need more than the {max_columns} bends that these data can bear. If the "
        "groups have different x, what is left of it can pass for a difference."
    )
    return min(wanted, max_columns), [note] * (fit.edf - fit.design.p > max_columns / 1.5)


def compared(
    model: SmoothingSpline, by: pd.Series, name: str, parallel: bool
) -> tuple[Specification, list[str]]:
    spec, data = model._spec, model._spec.dataset
    codes, labels = _read_groups(model, by, name)
    levels = indicators(codes)
    if not parallel and not _own_levels(spec, levels).all():
        raise InputError(
            f"The covariates already give each group of {name} its own level. Take {name} out of the "
            "formula, or use null='parallel'."
        )
    common, notes = _common_bends(model, levels)
    comparison = Comparison(model._spline, name, labels, parallel, common)
    x = np.column_stack([data.x, codes])
    term = comparison.term(x[spec.used])
    model_alone = Design(term, np.zeros((spec.y.size, 0)), (), Covariance()).reduced()
    if not independent_columns(model_alone.unpenalised).all():
        raise InputError(
            f"The groups of {name} share too few values of {data.x_words} to be compared."
        )
    kept = model_alone.extended(spec.design.centred)[1]
    data = replace(data, x=x, axes=(*data.axes, Axis())).with_covariates(kept)
    comparison = replace(comparison, null_columns=term.order - 1)
    return replace(spec, dataset=data).with_term(comparison, term), notes
