"""The argument `correlation`."""

from typing import Any

import numpy as np

from .._checks import require_choice
from .._core.terms.ridge_kernels import require_symmetric
from .._errors import InputError
from .._limits import DENSE_KERNEL, require_within
from .._types import Array
from . import columns as cols
from .dataset import Dataset


def read_correlation(correlation: Any, dataset: Dataset) -> str | Array | None:
    """A name, or a matrix cut down to the complete rows."""
    if correlation is None or isinstance(correlation, str):
        if correlation is not None:
            require_choice("correlation, if not a matrix,", correlation, ("ar1", "ar"))
        elif dataset.time is not None:
            raise InputError("time= orders the rows for correlation=. Pass correlation='ar1' too.")
        return correlation
    if dataset.time is not None or dataset.groups is not None:
        raise InputError("A correlation matrix says it all, so leave out time= and groups=.")
    rows = dataset.y.size + dataset.n_dropped
    if np.shape(correlation) != (rows, rows):
        raise InputError(
            f"correlation must be 'ar1', 'ar', or a matrix with a row and a column for each of the "
            f"{rows} rows; its shape is {np.shape(correlation)}."
        )
    require_within(
        rows, DENSE_KERNEL, "The side of the correlation matrix", "Use 'ar1', 'ar' or groups=."
    )
    columns = dataset.rows.columns(correlation, "correlation")
    matrix = np.column_stack([cols.to_floats(column, "correlation") for column in columns])
    matrix = matrix if dataset.kept is None else matrix[np.ix_(dataset.kept, dataset.kept)]
    if np.isnan(matrix).any():
        raise InputError("correlation has missing values in rows that the model uses.")
    require_symmetric(matrix, "correlation")
    if not np.allclose(np.diag(matrix), 1.0):
        raise InputError(
            "correlation must have ones on its diagonal. For a covariance matrix V with "
            "sd = sqrt(diag(V)), pass correlation=V / np.outer(sd, sd) and weights=1 / sd**2."
        )
    return matrix
