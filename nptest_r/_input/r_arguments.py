"""Arguments that the mirrors of gss and assist have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import require_choice, require_positive
from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._errors import InputError
from .._types import Array
from . import evaluation
from . import formula as fm

CRITERION_NAMES = {"v": "gcv", "m": "gml", "u": "ubr"}


def refuse_unsupported(
    function: str, arguments: Mapping[str, Any], defaults: Mapping[str, Any]
) -> None:
    """R's other arguments are accepted only at their R `defaults`, never ignored."""
    for name, value in arguments.items():
        if name not in defaults:
            hint = " Write underscores for R's dots." if "." in name else ""
            raise InputError(f"{function} has no argument {name!r}.{hint}")
        if type(value) is not type(defaults[name]) or value != defaults[name]:
            raise InputError(
                f"{function} does not support the R argument {name!r} (given {value!r}). Leave it "
                "out, or keep this fit in R."
            )


def criterion_for(
    argument: str, letter: Any, n: int, p: int, varht: Any, alpha: float = 1.0
) -> Criterion:
    require_choice(argument, letter, CRITERION_NAMES)
    variance = (
        require_positive(f"varht, which {argument}='u' needs,", varht) if letter == "u" else None
    )
    return Criterion(CRITERION_NAMES[letter], n, p, variance, alpha)


def subset_rows(subset: Any, table: pd.DataFrame) -> Array:
    """Row positions, from a condition as text, a boolean mask or 0-based row numbers."""
    if subset is None:
        return np.arange(len(table))
    if isinstance(subset, str):
        code = fm.pythonic(subset, table.columns, inside_call=True)
        frame = evaluation.select(table, fm.variables([code], table.columns))
        subset = np.asarray(evaluation.evaluate(code, frame)) & evaluation.complete_rows(frame)
    if isinstance(subset, pd.Series) and pd.api.types.is_bool_dtype(subset.dtype):
        if not subset.index.equals(table.index):
            raise InputError("subset and data have different pandas indexes. Align them.")
        subset = subset.to_numpy(dtype=bool, na_value=False)
    rows = np.asarray(subset)
    if rows.dtype == bool and rows.shape == (len(table),):
        return np.flatnonzero(rows)
    return row_numbers("subset", rows, len(table))


def row_numbers(argument: str, value: Any, count: int) -> Array:
    rows = np.asarray(value)
    if rows.ndim != 1 or rows.dtype.kind not in "iu" or not rows.size:
        raise InputError(f"{argument} must be a list of whole row numbers, counted from 0.")
    if rows.min() < 0 or rows.max() >= count:
        raise InputError(
            f"{argument} must lie in 0 to {count - 1}: rows count from 0, not 1 as in R."
        )
    return rows


def require_noise(design: Design, y: Array) -> None:
    design.reduced()  # a collinear term is the first thing to name
    size = np.sqrt(np.mean(design.covariance.whiten(y[:, None]) ** 2))
    if design.residual_size(y) <= 64 * np.finfo(float).eps * size:
        raise InputError(
            "The response has no noise: the unpenalised terms fit it to rounding error, so there "
            "is nothing to choose a smoothing parameter by."
        )
