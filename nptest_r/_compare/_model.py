"""The model in which groups' curves are compared: their common curve, and their differences."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.fit.differences import Differences
from .._core.linalg.spectrum import independent_of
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

_FEWEST_ROWS, _FEWEST_COMMON, _MOST_COMMON, _VISIBLE = 3, 3, 300, 0.02


@dataclass(frozen=True, eq=False)
class Comparison(Smoother, Stored, kind="comparison"):
    """The model's first covariates hold the common curve and, if `parallel`, each group's level."""

    spline: Spline
    by: str
    labels: tuple[Any, ...]
    parallel: bool
    common: int  # bends in the common curve
    own_covariates: int = 0

    @property
    def words(self) -> str:  # type: ignore[override]
        return f"a {self.spline.words} for each of {len(self.labels)} groups"

    def term(self, x: Array) -> Differences:
        return Differences(self.spline.term(x[:, 0]), x, self.common)

    def predictors(self, x: Array) -> Array:
        return self.spline.predictors(x[:, :1])

    def levels(self, x: Array) -> Array:
        return x[:, 1].astype(int)

    def own_columns(self, term: Any, x: Array) -> Array:
        levels = x[:, 1:] == np.arange(1, len(self.labels) * self.parallel)
        return np.hstack([term.common(x[:, 0]), levels])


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
    wanted = max(int(np.sum(fit.spectrum.shrinkage(fit.lam) > _VISIBLE)), _FEWEST_COMMON)
    room = min(spec.room(fit.design.p, 2), _MOST_COMMON)
    note = (
        f"The common curve may need more than the {room} bends that these data can bear. If the groups "
        "have different x, what is left of it can pass for a difference."
    )
    return min(wanted, room), [note] * (fit.edf - fit.design.p > room / 1.5)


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
    comparison, x = (
        Comparison(model._spline, name, labels, parallel, common),
        np.column_stack([data.x, codes]),
    )
    columns = comparison.own_columns(comparison.term(x[spec.used]), x)
    ones = np.ones((spec.y.size, 1))
    if not independent_of(columns[spec.used], ones).all():
        raise InputError(
            f"The groups of {name} share too few values of {data.x_words} to be compared."
        )
    kept = independent_of(spec.design.covariates, np.hstack([ones, columns[spec.used]]))
    names = *[name] * columns.shape[1], *np.array(data.covariate_names, dtype=object)[kept]
    covariates = np.hstack([columns, data.covariates[:, kept]])
    data = replace(
        data, x=x, axes=(*data.axes, Axis()), covariates=covariates, covariate_names=names
    )
    return replace(
        spec, dataset=data, smoother=replace(comparison, own_covariates=columns.shape[1])
    ), notes
