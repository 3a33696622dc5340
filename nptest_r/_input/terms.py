"""Model matrices of parametric terms, by formulaic."""

import ast
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS

from .._errors import InputError
from .._types import Array
from ..storage import Stored
from . import formula as fm
from .columns import to_floats
from .evaluation import as_factor, for_arithmetic, require_defined


@dataclass(frozen=True, eq=False)
class Terms(Stored, kind="parametric terms"):
    """Parametric terms, coded as they were on `training`."""

    terms: tuple[tuple[str, ...], ...]
    intercept: bool
    training: pd.DataFrame

    def _prepared(self, frame: pd.DataFrame) -> pd.DataFrame:
        codes = {code for term in self.terms for code in term}
        calls = {code: fm.call_parts(code) for code in codes}
        wrapped = {
            code: call[1][0]
            for code, call in calls.items()
            if call and call[0] in ("C", "factor") and call[1]
        }
        columns = {}
        for name, trained in self.training.items():
            uses = {code for code in codes if name in fm.variables([code], self.training.columns)}
            declared = {code for code in uses if wrapped.get(code) == fm.quoted(name)}
            column, kind = frame[name], trained.dtype.kind
            if (
                getattr(trained.dtype, "ordered", False)
                and fm.quoted(name) not in uses
                and not declared
            ):
                column = column.astype(trained.dtype)  # comparisons need every level
            elif (
                kind == "O"
                or uses == declared
                or kind == "b"
                and uses <= {fm.quoted(name), *declared}
            ):
                column = as_factor(column, declared=bool(declared) or frame is not self.training)
            elif kind == "b":
                column = for_arithmetic(column, uses)
            else:
                column = pd.Series(to_floats(column, repr(name)))
            columns[fm.alias(name)] = column.array
        return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))

    def _hidden(self, code: str) -> str:
        """With every column under an alias, none can clash with a function or the intercept."""
        tree = fm.syntax_tree(code)
        for node in fm.value_names(tree):
            if (name := fm.unaliased(node.id, str)) in self.training.columns:
                node.id = fm.alias(name)
        return ast.unparse(tree)

    def _materialise(self, spec: Any, frame: pd.DataFrame) -> Any:
        prepared, context = self._prepared(frame), {**fm.FUNCTIONS, "factor": TRANSFORMS["C"]}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return formulaic.model_matrix(spec, prepared, context=context, na_action="ignore")
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError, IndexError) as error:
            unseen = re.search(r"outside of the nominated levels.*?(\{.*\})", str(error))
            if unseen:
                raise InputError(f"The fit never saw the factor levels {unseen[1]}.") from None
            raise InputError(
                f"Cannot build the formula's terms: {fm.unaliased(fm.first_line(error))}"
            ) from None

    @cached_property
    def _fitted(self) -> Any:
        products = (":".join(map(self._hidden, term)) for term in self.terms)
        text = " + ".join(["1" if self.intercept else "0", *products])
        return self._materialise(formulaic.Formula(text, _ordering="none"), self.training)

    @property
    def names(self) -> list[str]:
        """The columns' names, the intercept first if there is one."""
        return [fm.unaliased(name, str) for name in self._fitted.columns]

    @property
    def column_variables(self) -> list[set[str]]:
        """The data's columns that each column of the matrix depends on."""
        return [
            set(
                fm.variables(
                    [fm.factor_code(factor) for factor in term.factors], self.training.columns
                )
            )
            for term, places in self._fitted.model_spec.term_indices.items()
            for _ in places
        ]

    def matrix(self, frame: pd.DataFrame | None = None) -> Array:
        """The model matrix of `frame`, by default the training rows."""
        if frame is not None and not frame.equals(self.training):
            fm.require_rowwise(code for term in self.terms for code in term)
        table = self._fitted if frame is None else self._materialise(self._fitted.model_spec, frame)
        values = np.array(table, dtype=float)
        index = (self.training if frame is None else frame).index
        for name, column in zip(self.names, values.T, strict=True):
            require_defined(name, ~np.isfinite(column), index)
        return values


def parametric_terms(
    terms: Iterable[tuple[str, ...]], intercept: bool, frame: pd.DataFrame
) -> Terms:
    terms = tuple(terms)
    used = fm.variables([code for term in terms for code in term], frame.columns)
    return Terms(terms, intercept, frame[used])
