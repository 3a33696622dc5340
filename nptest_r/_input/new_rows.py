"""Rows to predict at, read the way the model's own rows were."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._types import Array
from . import columns as cols
from .dataset import Dataset, Recipe, coded
from .factors import Coding
from .frame import new_frame
from .rows import Rows


@dataclass(frozen=True)
class NewRows:
    """`x` and `covariates` hold the rows flagged in `complete`."""

    x: Array
    covariates: Array
    complete: Array
    index: pd.Index | None
    levels: Array | None = None  # of an absorbed factor

    @property
    def rows(self) -> Rows:
        return Rows(self.complete.size, self.index, "exog")

    def spread(self, values: Array) -> Any:
        """Values for all rows, NaN where an input was missing."""
        full = np.full(self.complete.size, np.nan)
        full[self.complete] = values
        return full if self.index is None else pd.Series(full, self.index)

    def spread_table(self, table: pd.DataFrame) -> pd.DataFrame:
        """Likewise for a table."""
        table = table.set_axis(np.flatnonzero(self.complete)).reindex(range(self.complete.size))
        return table if self.index is None else table.set_axis(self.index)


def new_rows(dataset: Dataset, exog: Any, covariates: Any, *, needs_covariates: bool) -> NewRows:
    if exog is None:
        if covariates is not None:
            raise InputError("covariates were given without exog. Pass both, or neither.")
        index = cols.index_of(dataset.labelled(np.empty(dataset.y.size)))
        return NewRows(
            dataset.x, dataset.covariates, np.ones(dataset.y.size, bool), index, dataset.levels
        )
    if pd.api.types.is_scalar(exog):
        exog = [exog]
    needs_covariates = needs_covariates and bool(dataset.parameter_names)
    if covariates is not None and (dataset.recipe is not None or not dataset.parameter_names):
        raise InputError("covariates= is only for models that were given covariates= themselves.")
    if dataset.recipe is not None:
        return _through_formula(dataset, dataset.recipe, exog, needs_covariates)

    x_codings, z_codings = dataset.inputs
    z_codings = z_codings if needs_covariates else ()
    if z_codings and covariates is None:
        if not cols.is_table(exog):
            raise InputError(
                f"The model has covariates {[each.name for each in z_codings]}. Pass covariates=, or "
                "a DataFrame that holds them."
            )
        if shared := {each.name for each in x_codings} & {each.name for each in z_codings}:
            raise InputError(
                f"x and a covariate are both called {shared.pop()!r}, so one table cannot hold "
                "them. Pass covariates= too."
            )
    x = _matching(exog, cols.split_columns(exog, "exog"), x_codings, "exog")
    rows, z = Rows.shared_by({"exog": exog, "covariates": covariates}, len(x[0])), []
    if z_codings:
        source = exog if covariates is None else covariates
        columns = rows.columns(source, "covariates")
        z = _matching(source, columns, z_codings, "covariates", by_name=covariates is None)
    points = coded(x_codings, x, "exog", rows.count)
    others = coded(z_codings, z, "covariates", rows.count)
    complete = np.asarray(~np.isnan(np.hstack([points, others])).any(axis=1))
    others, levels = dataset.split(others[complete])
    return NewRows(points[complete], others, complete, rows.index, levels)


def _matching(
    value: Any,
    columns: list[Any],
    codings: tuple[Coding, ...],
    argument: str,
    by_name: bool = False,
) -> list[Any]:
    """A table's columns go by name, and those of one name by their order."""
    if cols.is_table(value):
        names, found = [coding.name for coding in codings], defaultdict(list)
        for column in columns:
            found[str(column.name)].append(column)
        wrong = [name for name in names if len(found[name]) != names.count(name)]
        if not wrong:
            return [found[name].pop(0) for name in names]
        if by_name or codings[0].named:
            have, need = len(found[wrong[0]]), names.count(wrong[0])
            if have == 0:
                raise InputError(f"{argument} has no column {wrong[0]!r}, which the model uses.")
            raise InputError(
                f"{argument} has {have} columns named {wrong[0]!r} but the model has {need}. Give "
                "each column a name of its own, or pass an array."
            )
    if len(columns) != len(codings):
        raise InputError(f"{argument} has {len(columns)} columns but the model has {len(codings)}.")
    return columns


def _through_formula(
    dataset: Dataset, recipe: Recipe, exog: Any, needs_covariates: bool
) -> NewRows:
    terms = recipe.covariates if needs_covariates else None
    factors = [recipe.factor] if recipe.factor and needs_covariates else []
    if cols.is_table(exog):
        table = cols.as_frame(exog, "exog")
    elif factors:
        raise InputError("Pass a DataFrame with the formula's columns.")
    else:
        names = [*dict.fromkeys([*recipe.predictor_columns, *(terms.training if terms else [])])]
        columns = cols.split_columns(exog, "exog")
        if len(columns) != len(names):
            raise InputError(f"Pass a DataFrame with the columns {names}.")
        table = pd.DataFrame(dict(zip(names, columns, strict=True)))
    wanted = dict.fromkeys([*recipe.predictors, *factors], recipe.frame) | (
        terms.wanted if terms else {}
    )
    frame = new_frame(table, wanted)
    x, count = [frame.column(code) for code in recipe.predictors], len(frame.index)
    others = np.zeros((count, 0)) if terms is None else terms.matrix(frame)[:, 1:]
    if factors and (found := dataset.factor):
        place, own = found[0], found[1].floats(frame.column(factors[0]), "exog")
        others = np.hstack([others[:, :place], own, others[:, place:]])
    points, (others, levels) = coded(dataset.inputs[0], x, "exog", count), dataset.split(others)
    return NewRows(points, others, frame.kept, cols.index_of(exog), levels)


def new_offset(dataset: Dataset, exog: Any, offset: Any, rows: Rows) -> Array:
    """As given, or from the table by the model's formula. NaN where it is missing."""
    recipe, table = dataset.recipe, cols.as_frame(exog, "exog") if cols.is_table(exog) else None
    if offset is not None:
        return cols.to_floats(replace(rows, table=table).each(offset, "offset"), "offset")
    if recipe and recipe.offset and table is not None:
        frame, values = new_frame(table, {recipe.offset: recipe.frame}), np.full(rows.count, np.nan)
        values[frame.kept] = frame.floats(recipe.offset, "offset")
        return values
    if dataset.offset is not None:
        raise InputError(
            "The model has an offset. Pass that of the new rows, or offset=0 for none."
        )
    return np.zeros(rows.count)
