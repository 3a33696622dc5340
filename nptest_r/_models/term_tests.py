"""Test one curve of a sum. It is the test of a model with that curve alone, and the others as covariates."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.fit.additive_fit import NullModel
from .._core.fit.additive_term import AdditiveTerm
from .._core.testing.settings import Settings
from .._input import expressions as ex
from .._input.factors import Coding
from .._input.nulls import DEGREES
from .._types import Array
from . import wording
from .additive_fitting import AdditiveSearch
from .curve_result import CurveResult, result_fields
from .prepared import Prepared
from .prepared_family import prepared_for
from .smoothers import TestedProduct, TestedSpline
from .specification import Specification

_ROWS_PER_BEND = 3


def one_curve_model(additive: Specification, number: int, nuisance: Array) -> Specification:
    """The model of one curve, with the term's columns that are flagged as `nuisance` as covariates."""
    data, term = additive.dataset, additive.design.term
    assert isinstance(term, AdditiveTerm)
    smooths = additive.smoother.smooths(data)
    smooth, count = smooths[number], data.covariates.shape[1]
    covariates = np.zeros((data.y.size, count + nuisance.sum()), order="F")
    covariates[:, :count] = data.covariates
    for place, column in enumerate(np.flatnonzero(nuisance), count):
        covariates[additive.used, place] = term.columns[:, column]
    names = *data.covariate_names, *(f"s({smooths[j].name})" for j in term.owner[nuisance])
    recipe = data.recipe
    if recipe is not None:
        codes = (recipe.predictors[smooth.column],)
        columns = tuple(ex.variables(codes, recipe.predictor_columns))
        recipe = replace(recipe, predictors=codes, predictor_columns=columns, covariates=None)
    data = replace(
        data,
        x=data.x[:, [smooth.column] if smooth.by is None else [smooth.column, smooth.by]],
        x_names=(data.x_names[smooth.column],),
        axes=(data.axes[smooth.column],),
        covariates=covariates,
        covariate_names=names,
        codings=(
            (data.inputs[0][smooth.column],),
            tuple(Coding(name, named=False) for name in names),
        ),
        recipe=recipe,
        time=data.x[:, 0] if data.time is None else data.time,
    )
    kind, spline = TestedSpline if smooth.by is None else TestedProduct, smooth.spline
    bends = int(nuisance[term.order :].sum())
    smoother = kind(spline.m, spline.periodic, spline.interval, coarse=True, nuisance_columns=bends)
    single = replace(additive, dataset=data, smoother=smoother)
    return (
        single if smooth.by is not None else single.with_term(smoother, term.curves[number].spline)
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SmoothTestResult(CurveResult, kind="smooth test"):
    """The tests of one model share its columns, and build their own only when they are examined."""

    _model: Any = field(repr=False)
    _additive: Specification
    _number: int
    _nuisance: Array
    _shows_one_curve: bool = False  # whether `model` is that of the tested curve alone

    @cached_property
    def _spec(self) -> Specification:
        return one_curve_model(self._additive, self._number, self._nuisance)

    @property
    def model(self) -> Any:
        """The model that was tested."""
        return self._model._with_spec(self._spec) if self._shows_one_curve else self._model

    @cached_property
    def _found_notes(self) -> list[str]:
        return super(
            SmoothTestResult, copy(self)
        )._found_notes  # the copy takes the columns with it


class TermTest:
    """The test that curve `number` of a fitted sum follows the `null`."""

    def __init__(
        self, search: AdditiveSearch, number: int, null: Any, straight: Array | None = None
    ) -> None:
        """Any curves that are flagged as `straight` are kept as their polynomials."""
        spec, count = search.spec, search.term.curve_count
        self._additive, self._number, self._null = search.as_fitted(spec), number, null
        degree = DEGREES.get(null, 1) if isinstance(null, str) else 0
        straight = np.zeros(count, bool) if straight is None else straight
        most_bends = spec.room(spec.design.p, _ROWS_PER_BEND)
        self._model = NullModel(search.fit, number, degree, most_bends, straight)
        self._nuisance = self._model.nuisance[spec.design.covariates.shape[1] :]
        self.curved = np.unique(
            search.term.owner[search.term.order :][self._nuisance[search.term.order :]]
        )

    def prepared(self, settings: Settings) -> Prepared:
        spec = one_curve_model(self._additive, self._number, self._nuisance)
        further = spec.read_null(self._null)[0].added_columns(spec.design.term, spec.design.x)
        return prepared_for(
            spec, self._null, settings, partial(self._model.likelihood_fit, further)
        )

    def result(self, model: Any, settings: Settings) -> SmoothTestResult:
        found, data = result_fields(self.prepared(settings), self._null), self._additive.dataset
        smooth = self._additive.smoother.smooths(data)[self._number]
        where = (
            "" if smooth.by is None else f", in the curve that {data.x_names[smooth.by]} multiplies"
        )
        found["null_hypothesis"] += where
        found["_model_words"] = wording.model_words(self._additive)
        if self.curved.size and found["pvalue_kind"] != "bound":
            found["pvalue_kind"] = "approximate"  # the data chose the other curves' bends
        return SmoothTestResult(
            **found,
            _model=model,
            _additive=self._additive,
            _number=self._number,
            _nuisance=self._nuisance,
        )
