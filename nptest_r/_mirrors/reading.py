"""Arguments that gss and assist read alike."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.terms.ridge_kernels import require_symmetric
from .._errors import InputError
from .._input import columns as cols
from .._input import expressions as ex
from .._input.frame import ModelFrame
from .._types import Array


def split_at(text: str, mark: str) -> list[str]:
    """Split R code at the marks that stand outside brackets and quotes."""
    parts, depth = [""], 0
    for token in ex.tokens(text):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        parts[-1:] = [parts[-1], ""] if token == mark and not depth else [parts[-1] + token]
    return [part.strip() for part in parts]


def side_by_side(frame: ModelFrame, codes: Sequence[str], label: str) -> Array:
    """The columns that R's cbind would give. Each expression may be a number, a column or a matrix."""
    columns = []
    for code in codes:
        if ex.is_number(code):
            columns.append(np.full(len(frame.index), float(code)))
        else:
            parts = cols.split_columns(frame.columns(code), label)
            columns += [cols.to_floats(part, label) for part in parts]
    return np.column_stack(columns)


def response_and_trials(values: Array, name: str, family: str) -> tuple[Array, Array | None]:
    """A response from its columns. Successes and failures become proportions, with their trials."""
    if family != "gaussian" and (values < 0).any():
        raise InputError(f"{name} must be counts, but some are negative.")
    if family != "binomial" or values.shape[1] == 1:
        return values[:, 0], None
    trials = values.sum(axis=1)
    if not trials.all():
        raise InputError(f"{name} has rows with no trials. Leave them out with subset=.")
    return values[:, 0] / trials, trials


def covariance_matrix(columns: list[pd.Series], name: str, count: int, kept: Array | None) -> Array:
    """The errors' covariance at the rows `kept`, from a matrix over those rows or over all `count`."""
    matrix = np.column_stack([cols.to_floats(column, name) for column in columns])
    if kept is not None and matrix.shape == (count, count):
        matrix = matrix[np.ix_(kept, kept)]
    used = count if kept is None else kept.size
    if matrix.shape != (used, used):
        raise InputError(
            f"{name} is the errors' covariance, so it must be {used} by {used}; it is {matrix.shape}."
        )
    if np.isnan(matrix).any():
        raise InputError(f"{name} has missing values in rows that the model uses.")
    require_symmetric(matrix, name)
    return matrix
