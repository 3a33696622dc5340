"""Model matrices of parametric terms, by formulaic."""

import warnings
from ast import literal_eval
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from .._errors import AccuracyWarning, InputError, warn
from .._types import Array
from ..storage import Stored
from . import expressions as ex
from .columns import Axis, as_times
from .factors import as_factor, is_absorbable, level_codes, levels_of, require_covariates_fit
from .formula import Product, factors_of
from .frame import ModelFrame, undefined_error


def _factor(code: str) -> Factor:
    if ex.is_number(code):
        return Factor(code, eval_method="literal")
    return Factor(ex.alias(code), eval_method="lookup")


def _axis(column: pd.Series) -> Axis:
    """Dates count in days from 1970, as in R."""
    if (times := as_times(column)) is None:
        return Axis()
    return Axis(pd.Timestamp(0, tz=times.dt.tz) if times.dtype.kind == "M" else pd.Timedelta(0))


def _numbers(column: pd.Series, name: str, axis: Axis) -> Array:
    if column.dtype.kind == "f" and (infinite := np.isinf(column.to_numpy(dtype=float))).any():
        raise undefined_error(name, infinite, column.index)
    return axis.to_floats(column, repr(name))


def _reference_first(code: str, factor: pd.Series) -> pd.Series | None:
    """Put first the reference level that a call of C() names.

    Return None if the call asks for other contrasts, or does not write its reference as a literal.
    """
    _, arguments, keywords = ex.call_parts(code)
    if keywords or len(arguments) != 2:
        return factor if len(arguments) == 1 and not keywords else None
    name, given, named = ex.call_parts(arguments[1])
    written, levels = [*given, *named.values()], factor.cat.categories.tolist()
    if name != "Treatment" or len(written) != 1 or named.keys() - {"reference"}:
        return None
    try:
        levels.insert(0, levels.pop(levels.index(literal_eval(written[0]))))
    except (ValueError, SyntaxError):
        return None
    return factor.cat.reorder_categories(levels)


@dataclass(frozen=True, eq=False)
class Terms(Stored, kind="parametric terms"):
    """Parametric terms, coded as they were on the `rows` of `training`."""

    terms: tuple[Product, ...]
    intercept: bool
    training: pd.DataFrame
    rows: Array | None = None
    given: int = 0  # how many of the first terms only decide the coding, and get no columns
    logical_factors: bool = False  # whether a condition is a factor, as in R, or a number

    @classmethod
    def unchecked(
        cls, terms: Iterable[Product], intercept: bool, frame: ModelFrame, given: Iterable[str] = ()
    ) -> "Terms":
        """The terms on a frame, without `of`'s warning of factors that have one level."""
        held = [(code,) for code in given]
        terms = (*held, *(term for term in terms if term not in held))
        part = frame.part(factors_of(terms))
        made = cls(terms, intercept, part.table, part.rows, len(held), True)
        vars(made)["frame"] = part
        return made

    @classmethod
    def of(
        cls, terms: Iterable[Product], intercept: bool, frame: ModelFrame, given: Iterable[str] = ()
    ) -> "Terms":
        made = cls.unchecked(terms, intercept, frame, given)
        for code, factor in made._factors.items():
            if len(levels := factor.cat.categories) == 1:
                warn(
                    f"{ex.label(code)} is {levels.tolist()[0]!r} in every row used. Check its "
                    "spelling, or remove it.",
                    AccuracyWarning,
                )
        return made

    @cached_property
    def frame(self) -> ModelFrame:
        return ModelFrame(self.training, self.rows)

    @property
    def wanted(self) -> dict[str, ModelFrame]:
        """Each expression with the frame that it was trained on, as `new_frame` takes them."""
        return {code: self.frame for code in factors_of(self.terms) if not ex.is_number(code)}

    def _is_plain_truth(self, code: str) -> bool:
        name = ex.column_name(code)
        return name in self.training and self.training[name].dtype == bool

    @cached_property
    def _factors(self) -> dict[str, pd.Series]:
        """The expressions that are factors, at the training rows."""
        found = {}
        for code in self.wanted:
            data, _, coding = self.frame.value(code)
            if isinstance(data, pd.DataFrame):
                continue
            declared = coding is not None and coding.kind.value == "categorical"
            logical = data.dtype.kind == "b" and (
                self.logical_factors or self._is_plain_truth(code)
            )
            if declared or logical or data.dtype.kind == "O":
                computed = declared and data.dtype.kind == "f" and self._is_arithmetic(code)
                found[code] = as_factor(
                    data.astype("category") if computed else data, declared=declared
                )
        return found

    def _is_arithmetic(self, code: str) -> bool:
        """Whether C() holds a formula in numbers. Its levels are then named as floats."""
        inner, names = ex.call_parts(code)[1][:1], ex.variables([code], self.training.columns)
        numeric = all(self.training[name].dtype.kind in "iuf" for name in names)
        return numeric and not all(map(ex.column_name, inner))

    def absorbable(self, rows_each: int) -> pd.Series | None:
        """The largest factor that can go without columns, named by its code. It must stand alone."""
        found = []
        for code, factor in self._factors.items():
            alone = [term for term in self.terms if code in term] == [(code,)]
            if alone and is_absorbable(factor, rows_each):
                is_plain = self.frame.whole(code).coding is None
                treated = factor if is_plain else _reference_first(code, factor)
                found += [] if treated is None else [treated.rename(code)]
        return max(found, key=lambda factor: len(factor.cat.categories), default=None)

    @cached_property
    def _levels(self) -> dict[str, tuple[Any, ...]]:
        return {code: levels_of(factor) for code, factor in self._factors.items()}

    def _values(self, frame: ModelFrame, code: str) -> Any:
        (data, _, coding), name = frame.value(code), ex.label(code)
        if code in self._levels:
            data = self._factors[code] if frame is self.frame else data
            levels = pd.Index(self._levels[code], tupleize_cols=False)
            data = pd.Series(pd.Categorical.from_codes(level_codes(data, levels, name), levels))
        elif isinstance(data, pd.DataFrame):
            data = {key: _numbers(column, name, _axis(column)) for key, column in data.items()}
        else:
            data = _numbers(data, name, _axis(self.frame.whole(code).data))
        return data if coding is None else FactorValues(data, metadata=coding)

    def _materialise(self, spec: ModelSpec, frame: ModelFrame) -> Any:
        values = {ex.alias(code): self._values(frame, code) for code in self.wanted}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return spec.get_model_matrix(pd.DataFrame(index=range(len(frame.index))), values)
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError, IndexError) as error:
            raise InputError(
                f"Cannot build the formula's terms: {ex.unaliased(ex.first_line(error), str)}"
            ) from None

    def _require_few_columns(self) -> None:
        """Refuse too wide a matrix from the numbers of levels, before formulaic builds any of it."""

        def width(code: str) -> int:
            if code in self._levels:
                return max(len(self._levels[code]) - 1, 1)
            return prod(self.frame.whole(code).data.shape[1:]) if code in self.wanted else 1

        require_covariates_fit(
            len(self.frame.index), sum(prod(map(width, term)) for term in self.terms)
        )

    @cached_property
    def _spec(self) -> ModelSpec:
        """formulaic's plan of the matrix. One row is enough, since levels and transforms are fixed."""
        self._require_few_columns()
        terms = [Term(map(_factor, term)) for term in [("1",)] * self.intercept + list(self.terms)]
        spec = ModelSpec(SimpleFormula(terms, _ordering="none"), na_action="ignore", output="numpy")
        spec = self._materialise(spec, self.frame.head()).model_spec
        require_covariates_fit(len(self.frame.index), len(spec.column_names) - self.intercept)
        return spec

    @cached_property
    def _columns(self) -> list[tuple[int, str, Product]]:
        """The place, name and term of each column that is kept."""
        columns, terms = list[tuple[int, str, Product]](), [()] * self.intercept + list(self.terms)
        for term, part in zip(terms, self._spec.structure or (), strict=True):
            for name in part.columns:
                for code in term:
                    if self._levels.get(code) == (False, True) and not self._keeps_level(code):
                        name = name.replace(f"{ex.alias(code)}[T.True]", ex.alias(code))
                columns.append((len(columns), ex.label(ex.unaliased(name, str)), term))
        return [column for column in columns if column[2] not in self.terms[: self.given]]

    def _keeps_level(self, code: str) -> bool:
        """Whether a logical term's column is named flag[T.True]. A condition goes by its own text."""
        return self._is_plain_truth(code) or self.frame.whole(code).coding is not None

    @property
    def names(self) -> list[str]:
        """The columns' names, the intercept first if there is one."""
        return [name for _, name, _ in self._columns]

    @property
    def column_terms(self) -> list[Product]:
        return [term for _, _, term in self._columns]

    @property
    def column_variables(self) -> list[set[str]]:
        """The data's columns that each column of the matrix depends on."""
        return [set(ex.variables(term, self.training.columns)) for term in self.column_terms]

    @property
    def _are_plain_columns(self) -> bool:
        """Whether each term is one of the data's numeric columns."""
        codes = [term[0] for term in self.terms if len(term) == 1 and ex.column_name(term[0])]
        plain = len(codes) == len(self.terms) > 0 and not self._factors
        return plain and all(self.frame.whole(code).data.ndim == 1 for code in codes)

    def table(self) -> pd.DataFrame:
        """The training rows' `matrix` without its intercept. It may share the frame's numbers."""
        if self._are_plain_columns and not self.given:
            columns = [self.frame.value(code).data for (code,) in self.terms]
            if all(
                each.dtype == np.float64 and np.isfinite(each.to_numpy()).all() for each in columns
            ):
                arrays = dict(enumerate(each.to_numpy() for each in columns))
                table = pd.DataFrame(arrays, self.frame.index, copy=False)
                table.columns = pd.Index(self.names[self.intercept :])
                return table
        values, names = self.matrix()[:, self.intercept :], self.names[self.intercept :]
        return pd.DataFrame(values, self.frame.index, names, copy=False)

    def matrix(self, frame: ModelFrame | None = None) -> Array:
        """The model matrix of a frame from `new_frame`, by default of the training rows."""
        frame = self.frame if frame is None else frame
        if not len(frame.index):
            return np.zeros((0, len(self._columns)))
        if self._are_plain_columns:
            # formulaic would stack them row by row, which takes most of a long table's time.
            columns = [self._values(frame, code) for (code,) in self.terms]
            values = np.array([np.ones(len(frame.index))] * self.intercept + columns).T
        else:
            values = np.asarray(self._materialise(self._spec, frame).__wrapped__, dtype=float)
        if self.given:
            values = values[:, [place for place, _, _ in self._columns]]
        if not np.isfinite(values).all():
            place = int(np.isfinite(values).all(axis=0).argmin())
            raise undefined_error(self.names[place], ~np.isfinite(values[:, place]), frame.index)
        return values
