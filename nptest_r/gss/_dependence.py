"""The arguments `random` and `cov`."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice, require_count
from .._errors import InputError
from .._input import expressions as ex
from .._input.factors import as_factor
from .._input.frame import ChosenRows
from .._input.rows import Rows
from .._limits import CROSSED_EFFECTS, DENSE_KERNEL, require_within
from .._mirrors.reading import covariance_matrix, split_at
from ._covariances import ArmaErrors, Dependence, KnownErrors, Longitudinal, RandomTerms
from ._intercepts import Intercepts

_RANDOM = "random must be text such as '~1|id', '~group|id' or '~1|a + 1|b'"
_SUBJECTS = "cov's subjects"
_SLOPES = "For slopes use npt.SmoothingSpline with groups=."
_COV = "cov must be ('arma', (p, q)), ('long', subjects) or ('known', matrix)"


def _read_random(text: Any, columns: pd.Index) -> list[tuple[str | None, str]]:
    """Each term as two expressions: the classes with a variance of their own, and the subjects."""
    if not isinstance(text, str):
        raise InputError(f"{_RANDOM}; got {type(text).__name__}.")
    terms = []
    for term in split_at(text.strip().removeprefix("~"), "+"):
        sides = split_at(term[1:-1] if term.startswith("(") else term, "|")
        nested = len(split_at(sides[-1], "/")) > 1 or ":" in ex.tokens(sides[-1])
        if len(sides) != 2 or not all(sides) or nested:
            hint = "Nested subjects each need a label of their own." if nested else _SLOPES
            raise InputError(f"{_RANDOM}; got {text!r}. {hint}")
        classes, subjects = (ex.pythonic(side, columns) for side in sides)
        terms.append((None if classes == "1" else classes, subjects))
    return terms


def random_terms(
    kind: type[RandomTerms], text: str, terms: list[tuple[Any, pd.Series]]
) -> RandomTerms:
    """The random intercepts of these terms, each of which is its classes, or None, and its subjects."""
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


class DependenceRequest:
    """The arguments `random` and `cov`, before the rows are chosen.

    `codes` are the expressions, and `per_row` the values, that must be known in every row that is used.
    """

    def __init__(self, table: pd.DataFrame, random: Any, cov: Any) -> None:
        self._table, self._random, self._cov = table, random, cov
        self._terms = [] if random is None else _read_random(random, table.columns)
        self.codes = [code for term in self._terms for code in term if code]
        self.per_row: dict[str, Any] = {}
        if cov is not None:
            if not isinstance(cov, list | tuple) or len(cov) != 2:
                raise InputError(f"{_COV}.")
            require_choice("cov's kind", cov[0], ("arma", "long", "known"))
            # R takes subjects for the rows used, which are not known yet.
            if cov[0] == "long" and not (np.ndim(cov[1]) == 1 and len(cov[1]) < len(table)):
                self.per_row[_SUBJECTS] = cov[1]

    def read(self, chosen: ChosenRows) -> Dependence | None:
        frame, count = chosen.frame, len(chosen.frame.index)
        if self._random is not None:
            terms = [
                (left and frame.column(left), frame.column(right)) for left, right in self._terms
            ]
            return random_terms(RandomTerms, self._random.strip(), terms)
        if self._cov is None:
            return None
        (kind, given), used = self._cov, Rows(count, frame.index, "the rows used")
        if kind == "long":
            subjects = chosen.per_row[_SUBJECTS] if self.per_row else used.column(given, _SUBJECTS)
            if subjects.isna().any():
                raise InputError(f"{_SUBJECTS} are missing in rows that the model uses.")
            subjects = subjects.rename("subject" if subjects.name is None else subjects.name)
            return random_terms(Longitudinal, str(subjects.name), [(None, subjects)])
        if kind == "arma" and np.shape(given) == (2,):
            p, q = (require_count("Each order in cov", order, 0) for order in given)
            if not 0 < p + q < count / 2:
                raise InputError(
                    f"ARMA({p}, {q}) needs 1 to {count // 2} terms. For none, use ssanova."
                )
            return ArmaErrors(p, q, count)
        if kind == "arma" or np.ndim(given) != 2:
            raise InputError(f"{_COV}.")
        require_within(
            len(given), DENSE_KERNEL, "The side of cov's matrix", "Use 'arma' or 'long'."
        )
        rows = used if len(given) == count else Rows(len(given), None)
        rows = Rows.of(self._table) if len(given) == len(self._table) else rows
        return KnownErrors(
            covariance_matrix(rows.columns(given, "cov"), "cov", len(self._table), frame.rows)
        )
