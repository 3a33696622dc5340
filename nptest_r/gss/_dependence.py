"""The arguments `random` and `cov`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice, require_count
from .._core.terms.ridge_kernels import require_symmetric
from .._errors import InputError
from .._input import columns as cols
from .._input import expressions as ex
from .._input.factors import as_factor
from .._input.frame import Chosen
from .._input.rows import Rows
from .._limits import CROSSED_EFFECTS, DENSE_KERNEL, require_within
from ._covariances import ArmaErrors, Dependence, KnownErrors, Longitudinal, RandomTerms
from ._intercepts import Intercepts

_RANDOM = "random must be text such as '~1|id', '~group|id' or '~1|a + 1|b'"
_SUBJECTS = "cov's subjects"
_SLOPES = "For slopes use npt.SmoothingSpline with groups=."
_COV = "cov must be ('arma', (p, q)), ('long', subjects) or ('known', matrix)"


def _split(found: list[str], separator: str) -> list[list[str]]:
    parts, depth = [list[str]()], 0
    for token in found:
        depth += (token in "([") - (token in ")]")
        if token == separator and not depth:
            parts.append([])
        elif not token.isspace():
            parts[-1].append(token)
    return parts


def _read_random(text: Any, columns: pd.Index) -> list[tuple[str | None, str]]:
    """For each term, the code of the classes that have a variance of their own, and of the subjects."""
    if not isinstance(text, str):
        raise InputError(f"{_RANDOM}; got {type(text).__name__}.")
    terms = []
    for term in _split(ex.tokens(text.strip().removeprefix("~")), "+"):
        sides = _split(term[1:-1] if term[:1] == ["("] else term, "|")
        if len(sides) != 2 or not all(sides) or len(_split(sides[1], "/")) > 1 or ":" in sides[1]:
            nested = {"/", ":"} & set(term)
            hint = "Nested subjects each need a label of their own." if nested else _SLOPES
            raise InputError(f"{_RANDOM}; got {text!r}. {hint}")
        classes, subjects = (ex.pythonic("".join(side), columns) for side in sides)
        terms.append((None if classes == "1" else classes, subjects))
    return terms


def random_terms(
    kind: type[RandomTerms], text: str, terms: list[tuple[Any, pd.Series]]
) -> RandomTerms:
    """Each term is its classes, or None, and its subjects."""
    codes, owner, labels, names = [], list[int](), list[tuple[str, object]](), list[str]()
    for classes, subjects in terms:
        factor, name = as_factor(subjects, declared=True).cat, str(subjects.name)
        own, numbers = np.zeros(len(factor.categories), int), factor.codes.to_numpy(dtype=int)
        if not 1 < own.size < numbers.size:
            raise InputError(
                f"{name} has {own.size} subjects in {numbers.size} rows, so their variance cannot be "
                "told from the constant or from the errors. Leave it out."
            )
        variances = [name]
        if classes is not None:
            if classes.dtype.kind == "f" and (classes % 1).any():
                raise InputError(
                    f"In gss, '{classes.name}|{name}' is a variance for each level of a factor, not a "
                    f"random slope. For slopes use npt.SmoothingSpline with groups={name!r}."
                )
            levels = as_factor(classes, declared=True).cat
            own[numbers] = levels.codes
            if (own[numbers] != levels.codes).any():
                raise InputError(
                    f"Each {name} must lie in one level of {classes.name}, as in gss. {_SLOPES}"
                )
            variances = [f"{name}, {classes.name} = {level}" for level in levels.categories]
        codes.append(len(owner) + numbers)
        owner += (len(names) + own).tolist()
        labels += [(name, level) for level in factor.categories.tolist()]
        names += variances
    if len(terms) > 1:
        what, way_out = "The number of effects in several random terms", "One term has no limit."
        require_within(len(owner), CROSSED_EFFECTS, what, way_out)
    return kind(
        Intercepts(np.column_stack(codes), np.array(owner)), text, tuple(labels), tuple(names)
    )


@dataclass(frozen=True)
class Request:
    """What `random` or `cov` needs of the table, before rows are chosen."""

    table: pd.DataFrame
    random: Any
    cov: Any

    def __post_init__(self) -> None:
        if self.cov is not None:
            if not isinstance(self.cov, list | tuple) or len(self.cov) != 2:
                raise InputError(f"{_COV}.")
            require_choice("cov's kind", self.cov[0], ("arma", "long", "known"))

    @property
    def _terms(self) -> list[tuple[str | None, str]]:
        return [] if self.random is None else _read_random(self.random, self.table.columns)

    @property
    def codes(self) -> list[str]:
        return [code for term in self._terms for code in term if code]

    @property
    def per_row(self) -> dict[str, Any]:
        if not self.cov or self.cov[0] != "long":
            return {}
        # R takes subjects for the rows used, which are not known yet.
        fewer = np.ndim(self.cov[1]) == 1 and len(self.cov[1]) < len(self.table)
        return {} if fewer else {_SUBJECTS: self.cov[1]}

    def read(self, chosen: Chosen) -> Dependence | None:
        frame, count = chosen.frame, len(chosen.frame.index)
        if self.random is not None:
            terms = [
                (left and frame.column(left), frame.column(right)) for left, right in self._terms
            ]
            return random_terms(RandomTerms, self.random.strip(), terms)
        if self.cov is None:
            return None
        kind, given = self.cov
        if kind == "long":
            subjects = chosen.per_row.get(_SUBJECTS)
            if subjects is None:
                subjects = Rows(count, frame.index, "the rows used").column(given, _SUBJECTS)
                if subjects.isna().any():
                    raise InputError(f"{_SUBJECTS} are missing in rows that the model uses.")
            subjects = subjects.rename("subject" if subjects.name is None else subjects.name)
            return random_terms(Longitudinal, str(subjects.name), [(None, subjects)])
        if kind == "arma":
            if np.shape(given) != (2,):
                raise InputError(f"{_COV}.")
            p, q = (require_count("Each order in cov", order, 0) for order in given)
            if not 0 < p + q < count / 2:
                raise InputError(
                    f"ARMA({p}, {q}) needs 1 to {count // 2} terms. For none, use ssanova."
                )
            return ArmaErrors(p, q, count)
        return KnownErrors(self._matrix(given, frame.rows, frame.index))

    def _matrix(self, given: Any, kept: Any, index: pd.Index) -> Any:
        whole = np.shape(given) == (len(self.table),) * 2
        if not whole and np.shape(given) != (len(index),) * 2:
            raise InputError(
                f"cov's matrix must be {len(index)} by {len(index)}; it is {np.shape(given)}."
            )
        require_within(
            len(given), DENSE_KERNEL, "The side of cov's matrix", "Use 'arma' or 'long'."
        )
        rows = Rows.of(self.table) if whole else Rows(len(index), index, "the rows used")
        matrix = np.column_stack([cols.to_floats(c, "cov") for c in rows.columns(given, "cov")])
        matrix = matrix[np.ix_(kept, kept)] if whole and kept is not None else matrix
        if np.isnan(matrix).any():
            raise InputError("cov has missing values in rows that the model uses.")
        require_symmetric(matrix, "cov")
        return matrix
