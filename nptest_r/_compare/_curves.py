"""Estimate each group's own curve. No group borrows from another, so their differences are unbiased."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import InputError
from .._input.dataset import Dataset
from .._models.additive_fitting import AdditiveSearch
from .._models.family_fitting import family_fit_of
from .._models.fitted_curve import FittedCurve
from .._models.smoothers import Additive, Smooth, Spline
from .._models.specification import Specification
from .._types import Array
from ._model import Grouping


@dataclass(frozen=True, eq=False)
class _CurveForEach(Additive):
    """The predictors are x, and then each group's indicator."""

    nuisance_columns: int = 0

    def levels(self, x: Array) -> Array:
        return x[:, 1:].argmax(axis=1)

    def contrast(self, data: Dataset, number: int) -> str:
        return ""


def _with_levels(grouping: Grouping) -> Dataset:
    data, levels = grouping.spec.dataset, grouping.own_levels
    names = *data.covariate_names, *["level"] * levels.shape[1]
    return replace(data, covariates=np.hstack([data.covariates, levels]), covariate_names=names)


def common_fit(grouping: Grouping, shift: Array) -> Any:
    """For a family: one curve and a level for each group, beside a further offset."""
    spec, data = grouping.spec, _with_levels(grouping)
    offset = shift if data.offset is None else data.offset + shift
    data = replace(
        data, offset=offset, time=None, groups=None if data.has_subjects else data.groups
    )
    variance = "assumed" if spec.variance == "assumed" else "auto"
    pilot = replace(spec, dataset=data, correlation=None, variance=variance)
    return family_fit_of(None, pilot, "gml")


class GroupCurves:
    """The REML fit of a curve for each group, under errors of the kind that `tested` declares."""

    def __init__(self, grouping: Grouping, tested: Specification) -> None:
        spec, data, count = grouping.spec, _with_levels(grouping), len(grouping.labels)
        assert isinstance(spec.smoother, Spline)
        terms = tuple(
            Smooth(f"{data.x_names[0]}:{grouping.name}[{label}]", spec.smoother, 0, 1 + code)
            for code, label in enumerate(grouping.labels)
        )
        nuisance = spec.smoother.nuisance_columns + grouping.own_levels.shape[1]
        data = replace(data, x=np.hstack([data.x, np.eye(count)[grouping.codes]]))
        smoother = _CurveForEach(terms, nuisance_columns=nuisance)
        each = replace(spec, dataset=data, smoother=smoother, variance=tested.variance)
        fit = AdditiveSearch(each, None).result(None)
        if not fit.converged:
            raise InputError("The groups' own curves separate the outcomes.")
        self.curves = [FittedCurve(fit, spec, code) for code in range(count)]
        # Each curve is at its own rows' mean covariates, and a difference needs the same for all.
        covariates, slopes = spec.design.centred, fit._posterior[1][: spec.design.centred.shape[1]]
        self.shifts = [spec.mean_over(curve.rows, covariates) @ slopes for curve in self.curves]

    def at(self, code: int, x: Array) -> Array:
        """The values of one group's curve at mean covariates; NaN beyond its data."""
        curve = self.curves[code]
        values = curve.at(x) - self.shifts[code]
        if not curve.smooth.spline.periodic:
            values[(x < curve.ordered[0]) | (x > curve.ordered[-1])] = np.nan
        return values

    def gap(self, code: int, reference: int, x: Array, *, centred: bool) -> Array:
        """One group's curve less another's; if `centred`, less their mean gap over the rows too."""
        gap = self.at(code, x) - self.at(reference, x)
        if not centred:
            return gap
        supports = self.curves[code].support, self.curves[reference].support
        points, weights = map(np.concatenate, zip(*supports, strict=True))
        gaps = self.gap(code, reference, points, centred=False)
        shared = ~np.isnan(gaps[:, 0])
        return gap - weights[shared] @ gaps[shared] / (weights[shared].sum() + 1e-300)
