"""The arguments of a model, checked together and cleared of missing rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._types import Array
from ..storage import Stored
from . import columns as cols
from . import evaluation
from . import formula as fm
from .columns import Axis
from .family import binomial_response
from .terms import Terms, parametric_terms


@dataclass(frozen=True)
class Recipe(Stored, kind="recipe"):
    """How a formula turns a table into x and covariates."""

    predictors: tuple[str, ...]
    predictor_columns: tuple[str, ...]
    covariates: Terms | None
    offset: str | None = None


@dataclass(frozen=True, eq=False)
class Dataset(Stored, kind="dataset"):
    y: Array
    x: Array  # one column for each predictor
    covariates: Array
    weights: Array | None
    y_name: str
    x_names: tuple[str, ...]
    covariate_names: tuple[str, ...]
    axes: tuple[Axis, ...]
    named: bool  # whether x came with names of its own
    index: pd.Index | None  # of the rows as given
    kept: Array | None  # which of those rows are complete, unless all are
    y_rounding: float
    x_rounding: float
    recipe: Recipe | None = None
    time: Array | None = None
    groups: Array | None = None  # a number for each group
    offset: Array | None = None

    @property
    def n_dropped(self) -> int:
        return 0 if self.kept is None else self.kept.size - self.y.size

    @property
    def x_words(self) -> str:
        return ", ".join(self.x_names) if len(self.x_names) <= 8 else f"{len(self.x_names)} columns"

    def labelled(self, values: Array) -> Any:
        """One value for each complete row, under the caller's index if there was one."""
        if self.index is None:
            return values
        return pd.Series(
            values, self.index if self.kept is None else self.index[self.kept], copy=False
        )

    def aligned(self, value: Any, argument: str) -> Array:
        """Floats for the complete rows, from a vector over either those or the rows as given."""
        values = cols.to_floats(cols.single_column(value, argument), argument)
        index = self.index
        if self.kept is not None and values.size == self.kept.size:
            values = values[self.kept]
        elif self.kept is not None and index is not None:
            index = index[self.kept]
        if values.size != self.y.size:
            raise InputError(
                f"{argument} has {values.size} values but the data have {self.y.size}."
            )
        cols.common_index({"the data": index, argument: cols.index_of(value)})
        if np.isnan(values).any():
            raise InputError(f"{argument} has missing values in rows that the model uses.")
        return values


def _names(columns: list[pd.Series], stem: str) -> tuple[str, ...]:
    defaults = [stem] if len(columns) == 1 else [f"{stem}{j + 1}" for j in range(len(columns))]
    pairs = zip(columns, defaults, strict=True)
    return tuple(default if column.name is None else str(column.name) for column, default in pairs)


def stack(columns: list[Array], rows: int) -> Array:
    if len(columns) == 1:
        return columns[0][:, None]
    return np.column_stack(columns) if columns else np.zeros((rows, 0))


def checked_weights(column: pd.Series) -> Array:
    weights = cols.to_floats(column, "weights")
    if (weights < 0).any():
        raise InputError(
            f"weights must not be negative; row {column.index[(weights < 0).argmax()]} is. Use 0 "
            "to leave a row out."
        )
    return weights


def _group_codes(column: pd.Series) -> Array:
    try:
        codes = pd.factorize(column)[0]
    except TypeError:
        raise InputError("groups must hold one label for each row: a number or a name.") from None
    return np.where(codes < 0, np.nan, codes)


_PER_ROW = {
    "weights": checked_weights,
    "time": lambda column: Axis.of(column).to_floats(column, "time"),
    "groups": _group_codes,
    "by": _group_codes,
    "offset": lambda column: cols.to_floats(column, "offset"),
}


def from_arrays(
    endog: Any,
    exog: Any,
    covariates: Any,
    per_row: dict[str, Any],
    missing: str,
    *,
    binomial: bool = False,
) -> Dataset:
    """`per_row` may hold weights, time, groups and an offset. Binomial trials multiply the weights."""
    endog, trials = binomial_response(endog) if binomial else (endog, None)
    if missing not in ("raise", "drop"):
        raise InputError(f"missing must be 'raise' or 'drop'; got {missing!r}.")
    given = {"endog": endog, "exog": exog, "covariates": covariates, **per_row}
    y = cols.single_column(endog, "endog")
    x = cols.split_columns(exog, "exog")
    z = [] if covariates is None else cols.split_columns(covariates, "covariates")
    own = {name: cols.single_column(v, name) for name, v in per_row.items() if v is not None}
    if not x:
        raise InputError("exog has no columns.")
    for argument, columns in (("exog", x), ("covariates", z), *((n, [c]) for n, c in own.items())):
        if columns and len(columns[0]) != len(y):
            raise InputError(f"{argument} has {len(columns[0])} rows but endog has {len(y)}.")
    index = cols.common_index({name: cols.index_of(value) for name, value in given.items()})
    if index is None and any(cols.is_table(value) for value in given.values()):
        index = pd.RangeIndex(len(y))

    def described(argument: str, column: pd.Series) -> str:
        return argument if column.name is None else f"{argument} ({column.name!r})"

    axes = tuple(Axis.of(column) for column in x)
    x_values = [axis.to_floats(c, described("exog", c)) for axis, c in zip(axes, x, strict=True)]
    arrays = {
        "endog": cols.to_floats(y, described("endog", y))[:, None],
        "exog": stack(x_values, len(y)),
        "covariates": stack([cols.to_floats(c, described("covariates", c)) for c in z], len(y)),
    } | {name: _PER_ROW[name](column)[:, None] for name, column in own.items()}
    if trials is not None:
        arrays["weights"] = arrays.get("weights", 1.0) * np.nan_to_num(trials)[:, None]
    kept = _complete(arrays, missing)
    if kept is not None:
        arrays = {name: values[kept] for name, values in arrays.items()}
    if not len(arrays["endog"]):
        raise InputError("The data have no complete rows.")
    values = {name: arrays[name][:, 0] if name in arrays else None for name in _PER_ROW}
    if "weights" in arrays and not arrays["weights"].any():
        raise InputError("weights are all zero, so no row is left.")
    return Dataset(
        y=arrays["endog"][:, 0],
        x=arrays["exog"],
        covariates=arrays["covariates"],
        weights=values["weights"],
        time=values["time"],
        groups=values["groups"],
        offset=values["offset"],
        y_name=_names([y], "y")[0],
        x_names=_names(x, "x"),
        covariate_names=_names(z, "z"),
        axes=axes,
        named=x[0].name is not None,
        index=index,
        kept=kept,
        y_rounding=cols.rounding_unit(y),
        x_rounding=max(cols.rounding_unit(column) for column in x),
    )


def _complete(arrays: dict[str, Array], missing: str) -> Array | None:
    kept = None
    for name, values in arrays.items():
        if np.isnan(values).any():
            absent = np.asarray(np.isnan(values).any(axis=1))
            if missing == "raise":
                raise InputError(
                    f"{name} is missing in {absent.sum()} rows, first at position "
                    f"{absent.argmax()}. Pass missing='drop' to leave such rows out."
                )
            kept = ~absent if kept is None else kept & ~absent
    return kept


def row_values(value: Any, frame: pd.DataFrame, argument: str) -> pd.Series:
    """A per-row argument, given as a column's name or as a vector."""
    if isinstance(value, str):
        if value not in frame.columns:
            raise InputError(f"{argument}={value!r} is not a column of the data.")
        return evaluation.select(frame, [value])[value]
    column = cols.single_column(value, argument)
    if len(column) != len(frame):
        raise InputError(f"{argument} has {len(column)} rows but the data have {len(frame)}.")
    cols.common_index({"data": frame.index, argument: cols.index_of(value)})
    return column.set_axis(frame.index)


def _split_terms(parsed: fm.Parsed, text: str, several: bool) -> tuple[list[str], list[Any]]:
    """The predictors inside s(), and the other terms."""
    calls = {code: fm.call_parts(code) for code in parsed.expressions}
    smooths = {code: call for code, call in calls.items() if call and call[0] == "s"}
    if not parsed.intercept:
        raise InputError(f"The curve includes the constant, so {text!r} cannot remove it.")
    if not smooths:
        if parsed.terms and all(len(term) == 1 for term in parsed.terms):  # noqa: SIM102
            if several or len(parsed.terms) == 1:
                return parsed.expressions, []
        raise InputError(f"Mark the curve's variable in {text!r} with s(), as in 'y ~ s(x) + z'.")
    (code, (_, arguments, keywords)), *others = smooths.items()
    interacts = any(code in term and len(term) > 1 for term in parsed.terms)
    if others or interacts or len(arguments) > 1 and not several:
        raise InputError(
            f"{text!r} has more than one smooth. Use npt.gss.ssanova for several terms, or "
            "npt.KernelRidge for one surface."
        )
    if keywords or not arguments:
        raise InputError("s() takes only the variable. Pass options such as m= to from_formula.")
    return arguments, [term for term in parsed.terms if term != (code,)]


def from_formula(
    text: str,
    data: Any,
    per_row: dict[str, Any],
    missing: str,
    *,
    several: bool,
    binomial: bool = False,
) -> Dataset:
    """`several` allows more than one predictor in the smooth."""
    table = cols.as_frame(data)
    parsed = fm.parse(text, table.columns)
    assert parsed.response is not None
    given = per_row.get("offset")
    given = fm.quoted(given) if isinstance(given, str) and given in table.columns else given
    terms_left, offset = fm.split_offset(parsed, given, table.columns)
    if offset and given is not None and not isinstance(given, str):
        raise InputError("Give the offset either in the formula or as offset=, not both.")
    predictors, linear = _split_terms(replace(parsed, terms=tuple(terms_left)), text, several)
    call = fm.call_parts(parsed.response)
    responses = call[1] if call and call[0] == "cbind" and binomial else [parsed.response]
    per_row = per_row | ({"offset": None} if offset else {})
    codes = [
        *responses,
        *filter(None, [offset]),
        *predictors,
        *(code for term in linear for code in term),
    ]
    frame = evaluation.select(table, fm.variables(codes, table.columns))
    kept = evaluation.complete_rows(frame)
    own = {name: row_values(v, table, name) for name, v in per_row.items() if v is not None}
    for column in own.values():
        kept = kept & column.notna().to_numpy()
    own = {name: column[kept] for name, column in own.items()}
    if not kept.all():
        if missing == "raise":
            raise InputError(
                f"{(~kept).sum()} rows have missing values, first row {frame.index[kept.argmin()]}. "
                "Pass missing='drop' to leave them out."
            )
        frame = frame[kept]
    if frame.empty:
        raise InputError("The data have no complete rows.")
    terms = covariates = None
    if linear:
        terms = parametric_terms(linear, True, frame)
        covariates = pd.DataFrame(terms.matrix()[:, 1:], frame.index, terms.names[1:])
    exog = {fm.label(code): evaluation.evaluate_column(code, frame) for code in predictors}
    endog = pd.concat([evaluation.evaluate_column(code, frame) for code in responses], axis=1)
    own |= {"offset": evaluation.evaluate_column(offset, frame)} if offset else {}
    dataset = from_arrays(endog, exog, covariates, own, missing, binomial=binomial)
    recipe = Recipe(
        tuple(predictors), tuple(fm.variables(predictors, table.columns)), terms, offset
    )
    return replace(dataset, index=table.index, kept=None if kept.all() else kept, recipe=recipe)
