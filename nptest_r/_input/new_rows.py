"""Rows to predict at, read the way the model's own rows were."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._types import Array
from . import columns as cols
from . import evaluation
from . import formula as fm
from .dataset import Dataset, Recipe, stack


@dataclass(frozen=True)
class NewRows:
    """`x` and `covariates` hold the rows flagged in `complete`."""

    x: Array
    covariates: Array
    complete: Array
    index: pd.Index | None

    def spread(self, values: Array) -> Any:
        """Values for all rows, NaN where an input was missing."""
        full = np.full(self.complete.size, np.nan)
        full[self.complete] = values
        return full if self.index is None else pd.Series(full, self.index)


def new_rows(dataset: Dataset, exog: Any, covariates: Any, *, needs_covariates: bool) -> NewRows:
    if exog is None:
        if covariates is not None:
            raise InputError("covariates were given without exog. Pass both, or neither.")
        index = cols.index_of(dataset.labelled(np.empty(dataset.y.size)))
        return NewRows(dataset.x, dataset.covariates, np.ones(dataset.y.size, bool), index)
    if pd.api.types.is_scalar(exog):
        exog = [exog]
    needs_covariates = needs_covariates and bool(dataset.covariate_names)
    if covariates is not None and (dataset.recipe is not None or not dataset.covariate_names):
        raise InputError("covariates= is only for models that were given covariates= themselves.")
    if dataset.recipe is not None:
        return _through_formula(dataset, dataset.recipe, exog, needs_covariates)

    index = cols.common_index(
        {"exog": cols.index_of(exog), "covariates": cols.index_of(covariates)}
    )
    x = _matching(exog, dataset.x_names, "exog", by_name=dataset.named)
    z: list[pd.Series] = []
    if needs_covariates:
        if covariates is None and not cols.is_table(exog):
            raise InputError(
                f"The model has covariates {list(dataset.covariate_names)}. Pass covariates=, or a "
                "DataFrame that holds them."
            )
        source = exog if covariates is None else covariates
        named = covariates is None or dataset.covariate_names[0] not in ("z", "z1")
        z = _matching(source, dataset.covariate_names, "covariates", by_name=named)
        if len(z[0]) != len(x[0]):
            raise InputError(f"covariates has {len(z[0])} rows but exog has {len(x[0])}.")
    points = _floats(dataset, x)
    others = stack([cols.to_floats(column, "covariates") for column in z], len(points))
    complete = np.asarray(~np.isnan(np.hstack([points, others])).any(axis=1))
    return NewRows(points[complete], others[complete], complete, index)


def _floats(dataset: Dataset, columns: list[pd.Series]) -> Array:
    pairs = zip(dataset.axes, columns, strict=True)
    return stack([axis.to_floats(column, "exog") for axis, column in pairs], len(columns[0]))


def _matching(value: Any, names: tuple[str, ...], argument: str, *, by_name: bool) -> list[Any]:
    columns = cols.split_columns(value, argument)
    if cols.is_table(value):
        found = {str(column.name): column for column in columns}
        absent = [name for name in names if name not in found]
        if not absent:
            return [found[name] for name in names]
        if by_name:
            raise InputError(f"{argument} has no column {absent[0]!r}, which the model uses.")
    if len(columns) != len(names):
        raise InputError(f"{argument} has {len(columns)} columns but the model has {len(names)}.")
    return columns


def _through_formula(
    dataset: Dataset, recipe: Recipe, exog: Any, needs_covariates: bool
) -> NewRows:
    names = list(recipe.predictor_columns)
    terms = recipe.covariates if needs_covariates else None
    if terms is not None:
        names += [name for name in terms.training.columns if name not in names]
    if cols.is_table(exog):
        table = cols.as_frame(exog, "exog")
    else:
        columns = cols.split_columns(exog, "exog")
        if len(columns) != len(names):
            raise InputError(f"Pass a DataFrame with the columns {names}.")
        table = pd.DataFrame(dict(zip(names, columns, strict=True)))
    fm.require_rowwise(recipe.predictors)
    frame = evaluation.select(table, names)
    complete = evaluation.complete_rows(frame)
    frame = frame[complete]
    points = _floats(
        dataset, [evaluation.evaluate_column(code, frame) for code in recipe.predictors]
    )
    others = np.zeros((len(frame), 0)) if terms is None else terms.matrix(frame)[:, 1:]
    return NewRows(points, others, complete, cols.index_of(exog))


def new_offset(dataset: Dataset, exog: Any, offset: Any, rows: int) -> Array:
    """As given, or from the table by the model's formula. NaN where it is missing."""
    code = dataset.recipe.offset if dataset.recipe else None
    if offset is None and code and cols.is_table(exog):
        table = cols.as_frame(exog, "exog")
        fm.require_rowwise([code])
        frame = evaluation.select(table, fm.variables([code], table.columns))
        complete, values = evaluation.complete_rows(frame), np.full(rows, np.nan)
        values[complete] = cols.to_floats(
            evaluation.evaluate_column(code, frame[complete]), "offset"
        )
        return values
    if offset is None:
        if dataset.offset is not None:
            raise InputError(
                "The model has an offset. Pass that of the new rows, or offset=0 for none."
            )
        return np.zeros(rows)
    cols.common_index({"exog": cols.index_of(exog), "offset": cols.index_of(offset)})
    values = cols.to_floats(
        cols.single_column(offset if np.ndim(offset) else [offset], "offset"), "offset"
    )
    if values.size not in (1, rows):
        raise InputError(f"offset has {values.size} values for {rows} predictions.")
    return np.broadcast_to(values, rows)
