"""Test one curve of a sum. It is the test of a model with that curve alone, and the others as covariates."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.constants import ROWS_PER_BEND
from .._core.fit.additive_fit import NullModel
from .._core.fit.additive_term import AdditiveTerm
from .._core.linalg.symmetric import side_by_side
from .._core.testing.settings import Settings
from .._input.factors import Coding
from .._types import Array
from . import wording
from .additive_fitting import AdditiveSearch
from .curve_result import CurveResult, result_fields
from .family_plan import plan_test
from .plan import TestPlan
from .smoothers import TestedProduct, TestedSpline
from .specification import Specification


def one_curve_model(additive: Specification, number: int, nuisance: Array) -> Specification:
    """The model of one curve, with the term's columns that are flagged as `nuisance` as covariates."""
    data, term = additive.dataset, additive.design.term
    assert isinstance(term, AdditiveTerm)
    smooths = additive.smoother.smooths(data)
    smooth, others = smooths[number], term.columns.compress(nuisance, axis=1)
    if isinstance(additive.used, np.ndarray):  # rows of weight zero may have any values
        others = others[np.maximum(np.cumsum(additive.used) - 1, 0)]
    covariates = side_by_side(data.covariates, others)
    names = *data.covariate_names, *(f"s({smooths[j].name})" for j in term.owner[nuisance])
    own = data.of_predictor(smooth.column)
    data = replace(
        own,
        x=own.x if smooth.by is None else data.x[:, [smooth.column, smooth.by]],
        covariates=covariates,
        covariate_names=names,
        codings=(own.inputs[0], tuple(Coding(name, named=False) for name in names)),
        time=data.x[:, 0] if data.time is None else data.time,
    )
    spline, bends = smooth.spline, int(nuisance[term.order :].sum())
    smoother = TestedSpline(spline.m, spline.periodic, spline.interval, True, bends)
    if smooth.by is not None:
        contrast = additive.smoother.contrast(additive.dataset, number)
        smoother = TestedProduct(**vars(smoother), name=smooth.name, contrast_words=contrast)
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

    def _default_pvalue(self, null: str) -> float:
        return self._model._term_pvalues(self._number, (null,))[0][0]

    @cached_property
    def _found_notes(self) -> list[str]:
        return super(
            SmoothTestResult, copy(self)
        )._found_notes  # the copy takes the columns with it


class TermTest:
    """The tests of curve `number` of a fitted sum."""

    def __init__(self, search: AdditiveSearch, number: int, straight: Array | None = None) -> None:
        """Any curves that are flagged as `straight` are kept as their polynomials."""
        spec, term = search.spec, search.term
        straight = np.zeros(term.curve_count, bool) if straight is None else straight
        most_bends = spec.max_columns(spec.design.p, ROWS_PER_BEND)
        self._null_model = NullModel(search.fit, number, most_bends, straight)
        self._additive, self._number = search.as_fitted(spec), number
        self._nuisance = self._null_model.nuisance[spec.design.covariates.shape[1] :]
        self.spec = one_curve_model(self._additive, number, self._nuisance)
        self.curved = np.unique(term.owner[term.order :][self._nuisance[term.order :]])

    def plan(self, null: Any, settings: Settings) -> TestPlan:
        parsed, design = self.spec.read_null(null)[0], self.spec.design
        further = parsed.added_columns(design.term, design.x)
        null_fit = partial(self._null_model.likelihood_fit, parsed.degree, further)
        return plan_test(self.spec, null, settings, null_fit)

    def result(self, model: Any, null: Any, settings: Settings) -> SmoothTestResult:
        found, data = result_fields(self.plan(null, settings), null), self._additive.dataset
        smooth = self._additive.smoother.smooths(data)[self._number]
        if smooth.by is not None:
            found["null_hypothesis"] += f", in the curve that {data.x_names[smooth.by]} multiplies"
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
