"""The smoothers of a `SmoothingSpline`: one spline, a sum of them, and one curve of such a sum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice, require_positive
from .._core.constants import FIRST_BENDS
from .._core.fit.additive_term import AdditiveTerm, CoarseSpline, Curve
from .._core.terms.spline import SplineTerm
from .._core.terms.term import Term
from .._core.testing.estimated_law import direction_count
from .._core.testing.null import Null
from .._errors import AccuracyWarning, InputError, warn
from .._input.columns import Axis
from .._input.dataset import Dataset
from .._input.smooth_calls import SmoothCall
from .._types import Array
from ..storage import Stored
from .specification import Smoother


@dataclass(frozen=True)
class Spline(Smoother, Stored, kind="spline"):
    m: int
    periodic: bool
    interval: tuple[float, float]
    coarse: bool = False

    @property
    def words(self) -> str:  # type: ignore[override]
        words = f"{('linear', 'cubic', 'quintic', 'septic')[self.m - 1]} spline (m = {self.m})"
        period = self.interval[1] - self.interval[0]
        return f"periodic {words} of period {period:g}" if self.periodic else words

    @property
    def domains(self) -> dict[int, tuple[float, float]]:
        return {} if self.periodic else {0: self.interval}

    def smooths(self, data: Dataset) -> tuple["Smooth", ...]:
        return (Smooth(data.x_names[0], self, 0),)

    def points(self, x: Array) -> Array:
        return x[:, 0]

    def predictors(self, x: Array) -> Array:
        low, high = self.interval
        return low + (x - low) % (high - low) if self.periodic else x

    def term(self, x: Array) -> Term:
        return (CoarseSpline if self.coarse else SplineTerm)(
            x, self.m, self.periodic, self.interval
        )

    def bandwidth(self, lam: Any) -> Any:
        return lam ** (1 / (2 * self.m))

    def rule(self, h: Any) -> Any:
        """A rule's name as it is, and a number as λ."""
        if isinstance(h, str):
            return h
        if not 1e-12 <= require_positive("h", h) <= 1e12:
            raise InputError(f"h is a share of the domain, typically 0.01 to 1; got {h}.")
        return float(h) ** (2 * self.m)

    def accepted(self, null: Null) -> Null:
        if self.periodic and null.degree > 0:
            raise InputError(
                "A periodic curve cannot be a polynomial in x. Use null='constant', or a formula "
                "such as '~ sin(2*pi*x) + cos(2*pi*x)'."
            )
        return null


@dataclass(frozen=True)
class Smooth(Stored, kind="smooth"):
    """One s() term: a spline in one `column` of the predictors, perhaps times the column `by`."""

    name: str
    spline: Spline
    column: int
    by: int | None = None

    def rows(self, x: Array) -> Array | slice:
        """Those that the curve bears on."""
        return slice(None) if self.by is None else x[:, self.by] != 0

    def placed(self, x: Array, centre: Array) -> Curve:
        """On the rows `x`, with mean zero over the values `centre` of its variable."""
        spline, values = self.spline, x[self.rows(x), self.column]
        try:
            term = CoarseSpline(values, spline.m, spline.periodic, spline.interval)
        except InputError as error:
            raise InputError(str(error).replace("exog", self.name, 1)) from None
        return Curve(term, self.column, self.by, x, centre)


@dataclass(frozen=True, eq=False)
class Additive(Smoother, Stored, kind="additive"):
    """A sum of curves. Once it is fitted, it has each one's number of bends and its λ."""

    terms: tuple[Smooth, ...]
    counts: Array | None = None
    lams: Array | None = None

    @property
    def words(self) -> str:  # type: ignore[override]
        kinds: dict[str, list[str]] = {}
        for each in self.terms:
            kinds.setdefault(each.spline.words, []).append(each.name)
        return "; ".join(f"{kind} in {', '.join(names)}" for kind, names in kinds.items())

    @property
    def domains(self) -> dict[int, tuple[float, float]]:
        ends: dict[int, list[float]] = {}
        for each in self.terms:
            if not each.spline.periodic:
                ends.setdefault(each.column, []).extend(each.spline.interval)
        return {column: (min(own), max(own)) for column, own in ends.items()}

    def smooths(self, data: Dataset) -> tuple[Smooth, ...]:
        return self.terms

    def contrast(self, data: Dataset, number: int) -> str:
        smooth = self.terms[number]
        if smooth.by is None:
            return ""
        name, codings = data.x_names[smooth.by], data.inputs[0]
        if not [bool(each.levels) for each in codings for _ in range(each.width)][smooth.by]:
            return f"the coefficient of {name}"
        is_beside = any(each.by is None and each.column == smooth.column for each in self.terms)
        return f"the difference of {name} from the first level" * is_beside

    def predictors(self, x: Array) -> Array:
        splines = {each.column: each.spline for each in self.terms}
        return np.hstack([spline.predictors(x[:, [j]]) for j, spline in splines.items()])

    def term(self, x: Array) -> AdditiveTerm:
        # Every level's curve is centred over all the rows, so that its coefficient is adjusted for x.
        curves = [each.placed(x, x[:, each.column]) for each in self.terms]
        size = len(curves)
        counts = np.full(size, FIRST_BENDS) if self.counts is None else self.counts
        lams = np.full(size, np.nan) if self.lams is None else self.lams
        return AdditiveTerm(curves, x, counts, lams)


@dataclass(frozen=True)
class TestedSpline(Spline, kind="tested spline"):
    """One curve of a sum, in a model whose last covariates are the other curves' `nuisance_columns`."""

    nuisance_columns: int = 0

    def accepted(self, null: Null) -> Null:
        """The sum has one constant, so each of its curves is known only up to one."""
        return super().accepted(replace(null, degree=max(null.degree, 0)))


@dataclass(frozen=True)
class TestedProduct(TestedSpline, kind="tested product"):
    """The same for a curve that is multiplied by a variable, which is the second of the predictors."""

    name: str = ""
    contrast_words: str = ""

    def smooths(self, data: Dataset) -> tuple[Smooth, ...]:
        return (Smooth(self.name, self, 0, 1),)

    def contrast(self, data: Dataset, number: int) -> str:
        return self.contrast_words

    def points(self, x: Array) -> Array:
        """New values of x are given a multiplier of one."""
        return x if x.shape[1] == 2 else np.column_stack([x, np.ones(len(x))])

    def predictors(self, x: Array) -> Array:
        return super().predictors(x[:, :1])

    def term(self, x: Array) -> Term:
        curve = Smooth(self.name, self, 0, 1).placed(x, x[x[:, 1] != 0, 0])
        return AdditiveTerm([curve], x, np.array([direction_count(0)]), np.ones(1))

    def accepted(self, null: Null) -> Null:
        if null.terms or not null.composite:
            raise InputError(
                "For a curve with by=, null must be 'constant', 'linear', 'quadratic' or 'cubic'."
            )
        return super().accepted(null)


def term_number(smooths: tuple[Smooth, ...], term: Any) -> int:
    """The place of the curve that the user calls `term`, with or without s() around it."""
    names = [each.name for each in smooths]
    if term is None and len(names) == 1:
        return 0
    for number, name in enumerate(names):
        if term in (name, f"s({name})", f"`{name}`"):
            return number
    problem = "The model has several curves" if term is None else f"There is no curve {term!r}"
    raise InputError(f"{problem}. Name one with term=: {', '.join(map(repr, names))}.")


def _ends_may_differ(x: Array) -> bool:
    """Whether x runs in steps, as hours or months do, over a span that is not plainly a period."""
    distinct = np.unique(x)
    gaps, span = np.diff(distinct), np.ptp(distinct)
    if distinct.size > 2 and np.isclose(span, (1, 2 * np.pi)).any():
        return False
    steps = gaps / gaps.min()
    return (
        2 * distinct.size <= x.size
        or steps.max() < 50
        and np.abs(steps - steps.round()).max() < 0.12
    )


def _interval(x: Array, axis: Axis, call: SmoothCall, name: str) -> tuple[float, float]:
    if not x.size or x.min() == x.max():
        raise InputError(
            f"{name} is constant, so there is no curve to fit. It needs distinct values."
        )
    low, high, domain = float(x.min()), float(x.max()), call.domain
    if domain is None:
        if call.periodic and _ends_may_differ(x):
            step = np.diff(np.unique(x)).min()
            first, last, after = axis.restore(np.array([low, high, high + step]))
            first, last, after = (
                f"{v:g}" if isinstance(v, float) else f"'{v}'" for v in (first, last, after)
            )
            warn(
                f"With no domain the period is {high - low:g}, so {first} and {last} are the same "
                f"point. If they are not, as for months 1 to 12, pass domain=({first}, {after}).",
                AccuracyWarning,
            )
        return low, high
    if np.shape(domain) != (2,):
        raise InputError(f"domain must be a pair (low, high); got {domain!r}.")
    start, stop = axis.to_floats(pd.Series(list(domain)), "domain").tolist()
    if not start < stop:
        raise InputError(f"domain must run from low to high; got {domain!r}.")
    if not call.periodic and (low < start or high > stop):
        first, last = axis.restore(np.array([low, high]))
        raise InputError(f"{name} runs from {first} to {last}, beyond domain={domain!r}. Widen it.")
    return start, stop


def smoother_for(data: Dataset, calls: list[SmoothCall]) -> Spline | Additive:
    """The smoother of these s() terms, whose columns are among the predictors of `data`."""
    x, terms = data.x if data.weights is None else data.x[data.weights > 0], []
    is_alone = len(calls) == 1 and calls[0].by is None
    for call in calls:
        require_choice("m", call.m, (1, 2, 3, 4))
        name = data.x_names[call.column] + ("" if call.by is None else f":{data.x_names[call.by]}")
        # A periodic curve's period is the same in every group.
        rows = slice(None) if call.by is None or call.periodic else x[:, call.by] != 0
        subject = "exog" if is_alone else name
        if call.by is not None and (count := np.unique(x[rows, call.column]).size) <= call.m:
            raise InputError(
                f"The curve {name} has only {count} distinct values of {data.x_names[call.column]}, "
                "too few to bend. Leave out that level's rows, or merge it with another."
            )
        interval = _interval(x[rows, call.column], data.axes[call.column], call, subject)
        spline = Spline(int(call.m), bool(call.periodic), interval)
        terms.append(Smooth(name, spline, call.column, call.by))
    return terms[0].spline if is_alone else Additive(tuple(terms))
